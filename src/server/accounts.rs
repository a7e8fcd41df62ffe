//! What the daemon knows of each token: the rights that it has now, and what it has open.

use std::sync::{Arc, atomic::AtomicUsize};

use http::{HeaderMap, header::AUTHORIZATION};
use parking_lot::RwLock;
use subtle::ConstantTimeEq;
use tokio::sync::watch;
use tonic::{Status, metadata::AsciiMetadataValue};

use super::tokens::{Rights, Token, Tokens};
use crate::model::Refusal;
use crate::session::{ReaderShare, Seat};

/// It lasts for as long as its token is accepted, through any change of its rights.
#[derive(Default)]
pub(super) struct Account {
    /// Unset once the token has been revoked.
    rights: watch::Sender<Option<Rights>>,
    /// Counts the screens that the token has open.
    pub screens: Arc<AtomicUsize>,
    /// The same for its streams and its watchers.
    pub streams: Arc<AtomicUsize>,
    pub watchers: Arc<AtomicUsize>,
    readers: Arc<ReaderShare>,
    /// The header that shows the token to another node. It is marked as sensitive, so it is never printed.
    pub credential: Option<AsciiMetadataValue>,
}

impl Account {
    fn of(token: &Token) -> Self {
        let mut credential = format!("Bearer {}", token.secret).parse::<AsciiMetadataValue>().ok();
        credential.iter_mut().for_each(|credential| credential.set_sensitive(true));
        Self { credential, ..Self::default() }
    }

    pub fn rights(&self) -> Result<Rights, Status> {
        self.rights.borrow().clone().ok_or_else(|| Status::unauthenticated("the token has been revoked"))
    }

    pub fn changes(&self) -> watch::Receiver<Option<Rights>> {
        self.rights.subscribe()
    }

    pub fn is_for_everything(&self) -> bool {
        self.rights.borrow().as_ref().is_some_and(Rights::are_for_everything)
    }

    /// Takes one of a daemon's `most` streams or watchers. A token that is not for everything may have half of them.
    pub fn take_share(&self, own: &Arc<AtomicUsize>, flag: &str, most: usize) -> Result<Seat, Refusal> {
        let max = if self.is_for_everything() { usize::MAX } else { most.div_ceil(2) };
        let refusal =
            || Refusal::Limit { limit: flag.into(), what: "of these for one token, which may have half".into(), max };
        Seat::take(own, |count| if count > max { Err(refusal()) } else { Ok(()) })
    }

    /// The same goes for the readers' memory. Unset for a token that may have all of that.
    pub fn reader_share(&self) -> Option<&Arc<ReaderShare>> {
        (!self.is_for_everything()).then_some(&self.readers)
    }
}

enum Callers {
    Anyone(Arc<Account>),
    WithTokens(Vec<(Token, Arc<Account>)>),
}

pub(super) struct Accounts(RwLock<Callers>);

impl Accounts {
    /// Without tokens, anyone may do anything.
    pub fn new(tokens: Option<&Tokens>) -> Self {
        let anyone = Account { rights: watch::Sender::new(Some(Rights::everything())), ..Account::default() };
        let accounts = Self(RwLock::new(Callers::Anyone(Arc::new(anyone))));
        if let Some(tokens) = tokens {
            accounts.set_tokens(tokens);
        }
        accounts
    }

    /// Each token that stays keeps its account. The others are revoked.
    pub fn set_tokens(&self, tokens: &Tokens) {
        let mut callers = self.0.write();
        let mut old = foldhash::HashMap::default();
        match &*callers {
            Callers::Anyone(account) => _ = account.rights.send_replace(None),
            Callers::WithTokens(all) => old.extend(all.iter().map(|(token, account)| (&token.secret, account.clone()))),
        }
        let mut new = Vec::new();
        for token in tokens.0.iter() {
            let account = old.remove(&token.secret).unwrap_or_else(|| Arc::new(Account::of(token)));
            account.rights.send_replace(Some(token.rights.clone()));
            new.push((token.clone(), account));
        }
        for account in old.into_values() {
            account.rights.send_replace(None);
        }
        *callers = Callers::WithTokens(new);
    }

    /// The account of a request with these headers, and the name of its token if it needs one.
    pub fn find(&self, headers: &HeaderMap) -> Result<(Arc<Account>, Option<Arc<str>>), Status> {
        let callers = self.0.read();
        let all = match &*callers {
            Callers::Anyone(account) => return Ok((account.clone(), None)),
            Callers::WithTokens(all) => all,
        };
        let header = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let bearer = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (_, given) = bearer
            .ok_or_else(|| Status::unauthenticated("this daemon needs a token: send `authorization: Bearer TOKEN`"))?;
        // Every token is compared, so the time taken does not tell which one matched.
        let matches = all.iter().filter(|(token, _)| token.secret.as_bytes().ct_eq(given.trim().as_bytes()).into());
        matches
            .fold(None, |_, (token, account)| Some((account.clone(), Some(token.name.clone()))))
            .ok_or_else(|| Status::unauthenticated("the token is not known"))
    }
}
