//! Bearer tokens, and what they allow.

use std::{
    str::FromStr,
    sync::{Arc, atomic::AtomicUsize},
};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use http::header::AUTHORIZATION;
use subtle::ConstantTimeEq;
use tokio::sync::watch;
use tonic::{Status, metadata::AsciiMetadataValue};

use super::{StartError, failure::refusal};
use crate::model::Refusal;
use crate::session::{Screen, Seat};

/// A shorter token could be guessed.
const SHORTEST: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    Read,
    Write,
}

/// What a caller may do.
#[derive(Clone, Debug, Default)]
pub(super) struct Grant {
    /// Each is for the sessions that start with its prefix.
    rights: Arc<[(Access, String)]>,
    /// Counts the screens that the token has open.
    pub screens: Arc<AtomicUsize>,
    /// The same for its streams and its watchers.
    pub streams: Arc<AtomicUsize>,
    pub watchers: Arc<AtomicUsize>,
    /// The header that shows the token to another node. It is marked as sensitive, so it is never printed.
    pub credential: Option<AsciiMetadataValue>,
}

impl Grant {
    pub fn of(extensions: &http::Extensions) -> Self {
        extensions.get().cloned().unwrap_or_default()
    }

    pub fn may_write(&self) -> bool {
        self.rights.iter().any(|(access, _)| *access == Access::Write)
    }

    pub fn is_for_everything(&self) -> bool {
        self.rights.iter().any(|(access, prefix)| *access == Access::Write && prefix.is_empty())
    }

    /// The prefixes of the sessions that it may read, of those that start with `wanted`.
    pub fn readable_within(&self, wanted: &str) -> Vec<String> {
        let narrower = |(_, own): &(Access, String)| match own.starts_with(wanted) {
            true => Some(own.clone()),
            false => wanted.starts_with(own).then(|| wanted.to_owned()),
        };
        self.rights.iter().filter_map(narrower).collect()
    }

    /// Takes one of a daemon's `most` streams or watchers. A token that is not for everything may have half of them.
    pub fn take_share(&self, own: &Arc<AtomicUsize>, flag: &str, most: usize) -> Result<Seat, Refusal> {
        let max = if self.is_for_everything() { usize::MAX } else { most.div_ceil(2) };
        let refusal =
            || Refusal::Limit { limit: flag.into(), what: "of these for one token, which may have half".into(), max };
        Seat::take(own, |count| if count > max { Err(refusal()) } else { Ok(()) })
    }

    /// A token may do anything with the screens that it has opened.
    pub fn allow_screen(&self, screen: &Screen) -> Result<(), Status> {
        if self.is_for_everything() || screen.belongs_to(&self.screens) {
            return Ok(());
        }
        Err(Status::permission_denied("the screen was opened with another token"))
    }

    pub fn allow(&self, access: Access, session: &str) -> Result<(), Status> {
        let granted =
            self.rights.iter().filter(|(_, prefix)| session.starts_with(prefix)).map(|(access, _)| *access).max();
        if granted >= Some(access) {
            return Ok(());
        }
        let prefixes: Vec<_> =
            self.rights.iter().filter(|(own, _)| *own >= access).map(|(_, prefix)| format!("{prefix:?}")).collect();
        Err(Status::permission_denied(match granted {
            _ if prefixes.is_empty() => "the token is read-only".into(),
            Some(_) => "the token is read-only for this session".into(),
            None => format!("the token is only for sessions that start with {}", prefixes.join(" or ")),
        }))
    }
}

/// The tokens that a daemon accepts. It has no `Debug`, so that they cannot be logged.
///
/// They are parsed from lines of `TOKEN read|write [PREFIX]`. Further pairs of `read|write PREFIX` may follow a prefix. A line
/// that starts with `#` is a comment.
#[derive(Clone)]
pub struct Tokens(Arc<[(String, Grant)]>);

impl FromStr for Tokens {
    type Err = StartError;

    fn from_str(text: &str) -> Result<Self, StartError> {
        let mut tokens: Vec<(String, Grant)> = Vec::new();
        for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
            // No message quotes the line: any word of it may be a secret.
            let fault = |problem: &str| Err(StartError(format!("line {number}: {problem}")));
            let words: Vec<_> = line.split_whitespace().collect();
            let (token, pairs) = match words[..] {
                [] => continue,
                [first, ..] if first.starts_with('#') => continue,
                [token, ref pairs @ ..] if pairs.len() == 1 || (!pairs.is_empty() && pairs.len() % 2 == 0) => {
                    (token, pairs)
                }
                _ => {
                    return fault(
                        "expected TOKEN read|write [PREFIX], and then any further pairs of read|write PREFIX",
                    );
                }
            };
            let mut rights = Vec::new();
            for pair in pairs.chunks(2) {
                let access = match pair[0] {
                    "read" => Access::Read,
                    "write" => Access::Write,
                    _ if rights.is_empty() => return fault("the second word must be read or write"),
                    _ => return fault("the word before each prefix must be read or write"),
                };
                rights.push((access, pair.get(1).copied().unwrap_or_default().to_owned()));
            }

            if token.len() < SHORTEST || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
                return fault(&format!("a token must be at least {SHORTEST} printable ASCII characters"));
            }
            if tokens.iter().any(|known| known.0 == token) {
                return fault("this token is listed twice");
            }
            let mut credential = format!("Bearer {token}").parse::<AsciiMetadataValue>().ok();
            credential.iter_mut().for_each(|credential| credential.set_sensitive(true));
            tokens.push((token.into(), Grant { rights: rights.into(), credential, ..Grant::default() }));
        }
        if tokens.is_empty() { Err(StartError("there is no token in it".into())) } else { Ok(Self(tokens.into())) }
    }
}

impl Tokens {
    /// These tokens, of which each that `old` has too keeps its screens and its share of the streams.
    pub(super) fn following(&self, old: &Self) -> Self {
        let carried = |(token, grant): &(String, Grant)| {
            let known = old.0.iter().find(|(other, _)| other == token).map_or(grant, |(_, known)| known);
            (token.clone(), Grant { rights: grant.rights.clone(), ..known.clone() })
        };
        Self(self.0.iter().map(carried).collect())
    }

    fn grant(&self, request: &Request) -> Result<Grant, Status> {
        let header = request.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let bearer = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let (_, given) = bearer
            .ok_or_else(|| Status::unauthenticated("this daemon needs a token: send `authorization: Bearer TOKEN`"))?;
        // Every token is compared, so the time taken does not tell which one matched.
        let matches = self.0.iter().filter(|(token, _)| token.as_bytes().ct_eq(given.trim().as_bytes()).into());
        matches
            .fold(None, |_, (_, grant)| Some(grant.clone()))
            .ok_or_else(|| Status::unauthenticated("the token is not known"))
    }
}

/// Gives a request its [`Grant`], or refuses it.
pub(super) async fn authenticate(
    State(tokens): State<watch::Receiver<Option<Tokens>>>,
    mut request: Request,
    next: Next,
) -> Response {
    let everything = || Ok(Grant { rights: [(Access::Write, String::new())].into(), ..Grant::default() });
    let tokens = tokens.borrow().clone();
    match tokens.map_or_else(everything, |tokens| tokens.grant(&request)) {
        Ok(grant) => {
            request.extensions_mut().insert(grant);
            next.run(request).await
        }
        Err(status) => refusal(request.headers(), status),
    }
}
