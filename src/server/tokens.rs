//! The file of bearer tokens, and the rights that it gives.

use std::{str::FromStr, sync::Arc};

use tonic::Status;

use super::StartError;

/// A shorter token could be guessed.
const SHORTEST: usize = 16;
/// No session's name has an equals sign, so no prefix is taken for this.
const NAME: &str = "name=";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    Read,
    Write,
}

/// Each is for the sessions that start with its prefix.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Rights(Arc<[(Access, String)]>);

impl Rights {
    pub fn everything() -> Self {
        Self([(Access::Write, String::new())].into())
    }

    pub fn may_write(&self) -> bool {
        self.0.iter().any(|(access, _)| *access == Access::Write)
    }

    pub fn are_for_everything(&self) -> bool {
        self.0.iter().any(|(access, prefix)| *access == Access::Write && prefix.is_empty())
    }

    /// The prefixes of the sessions that may be read, of those that start with `wanted`.
    pub fn readable_within(&self, wanted: &str) -> Vec<String> {
        let narrower = |(_, own): &(Access, String)| match own.starts_with(wanted) {
            true => Some(own.clone()),
            false => wanted.starts_with(own).then(|| wanted.to_owned()),
        };
        self.0.iter().filter_map(narrower).collect()
    }

    pub fn allow(&self, access: Access, session: &str) -> Result<(), Status> {
        let granted = self.0.iter().filter(|(_, prefix)| session.starts_with(prefix)).map(|(access, _)| *access).max();
        if granted >= Some(access) {
            return Ok(());
        }
        let prefixes: Vec<_> =
            self.0.iter().filter(|(own, _)| *own >= access).map(|(_, prefix)| format!("{prefix:?}")).collect();
        Err(Status::permission_denied(match granted {
            _ if prefixes.is_empty() => "the token is read-only".into(),
            Some(_) => "the token is read-only for this session".into(),
            None => format!("the token is only for sessions that start with {}", prefixes.join(" or ")),
        }))
    }
}

/// It has no `Debug`, so that it cannot be logged.
#[derive(Clone, PartialEq)]
pub(super) struct Token {
    pub secret: String,
    /// For the log. If it has none, this says on which line it stands.
    pub name: Arc<str>,
    pub rights: Rights,
}

/// The tokens that a daemon accepts. It has no `Debug`, so that they cannot be logged.
///
/// They are parsed from lines of `TOKEN read|write [PREFIX] [name=NAME]`. Further pairs of `read|write PREFIX` may follow a
/// prefix. A line that starts with `#` is a comment.
#[derive(Clone, PartialEq)]
pub struct Tokens(pub(super) Arc<[Token]>);

impl FromStr for Tokens {
    type Err = StartError;

    fn from_str(text: &str) -> Result<Self, StartError> {
        let mut tokens: Vec<Token> = Vec::new();
        let lines = text.trim_start_matches('\u{feff}').lines().flat_map(|line| line.split('\r'));
        for (number, line) in (1..).zip(lines) {
            let mut words = line.split_whitespace();
            let Some(secret) = words.next().filter(|first| !first.starts_with('#')) else { continue };
            // No message quotes the line: any word of it may be a secret.
            let fault = |problem: &str| StartError(format!("line {number}: {problem}"));
            let (names, pairs): (Vec<_>, Vec<_>) = words.partition(|word| word.starts_with(NAME));
            let name = match names[..] {
                [] => format!("line {number}"),
                [word] if word != NAME => word[NAME.len()..].to_owned(),
                _ => return Err(fault("a token may have one name, which is written name=NAME with no space in it")),
            };
            let rights = rights(&pairs).map_err(fault)?;
            if secret.len() < SHORTEST || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                return Err(fault(&format!("a token must be at least {SHORTEST} printable ASCII characters")));
            }
            if tokens.iter().any(|known| known.secret == secret) {
                return Err(fault("this token is listed twice"));
            }
            tokens.push(Token { secret: secret.into(), name: name.into(), rights });
        }
        if tokens.is_empty() { Err(StartError("there is no token in it".into())) } else { Ok(Self(tokens.into())) }
    }
}

fn rights(words: &[&str]) -> Result<Rights, &'static str> {
    if words.is_empty() || (words.len() > 1 && words.len() % 2 == 1) {
        return Err(
            "expected TOKEN read|write [PREFIX], then any further pairs of read|write PREFIX, and any name=NAME",
        );
    }
    let mut rights = Vec::new();
    for pair in words.chunks(2) {
        let access = match pair[0] {
            "read" => Access::Read,
            "write" => Access::Write,
            _ if rights.is_empty() => return Err("the second word must be read or write"),
            _ => return Err("the word before each prefix must be read or write"),
        };
        rights.push((access, pair.get(1).copied().unwrap_or_default().to_owned()));
    }
    Ok(Rights(rights.into()))
}
