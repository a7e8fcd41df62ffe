//! Durable state. A session is a small head and a log of numbered parts, both opaque to the store.

#[cfg(test)]
mod conformance;
mod embedded;
pub(crate) mod format;
mod group;
pub(crate) mod postgres;

use std::ops::Range;

pub(crate) use embedded::Embedded;

/// The version of everything that is stored: the tables, the parts and backup files.
pub(crate) const FORMAT: u32 = 2;
/// A caller puts about this much into one [`Append`] at most, and a commit takes about twice as much.
pub(crate) const APPEND_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("a session of this name exists")]
    Exists,
    #[error("another node owns the session")]
    Elsewhere,
    #[error("the disk is full")]
    Full,
    /// Nothing was written.
    #[error("the store failed: {0}")]
    Failed(String),
    /// Nothing was written, and it is worth waiting for that to change.
    #[error("{0}")]
    Away(String),
    /// The write may or may not have happened.
    #[error("the store did not answer: {0}")]
    Uncertain(String),
    #[error("the stored data is damaged ({0}): restore it from a backup")]
    Damaged(String),
    #[error("it was written in format {0} by a newer release, and this one reads up to {FORMAT}: upgrade labeld")]
    Newer(u32),
    #[error("it uses something that a newer release added: upgrade labeld")]
    UnknownField,
    #[error("nodes of release 1 still use the database ({0}), and cannot read what this release writes: stop them all")]
    OldNodes(String),
    #[error("another labeld is using it: stop that one, or give this one another directory with --data")]
    Locked,
}

/// The right to write a session. Taking a session over ends the rights given out before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Claim {
    /// The [`Store::term`] in which it was given.
    pub term: i64,
    pub epoch: i64,
}

/// One atomic change to a session.
#[derive(Clone, Debug, Default)]
pub(crate) struct Append {
    /// Parts count only once a head names them. So a large batch goes in several appends, and the head in the last.
    pub head: Option<Vec<u8>>,
    /// The number of the first of `parts`. They replace any that have their numbers.
    pub first: u64,
    pub parts: Vec<Vec<u8>>,
    /// These parts are no longer needed, even if this change is undone.
    pub obsolete: Range<u64>,
}

impl Append {
    pub fn bytes(&self) -> usize {
        self.head.iter().chain(&self.parts).map(Vec::len).sum()
    }
}

/// Takes each part of a session's log in order, with its number.
pub(crate) type Reader<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<(), StoreError>;

/// Every method blocks, and returns once its change is durable.
pub(crate) trait Store: Send + Sync {
    /// Makes a session with no parts. An ephemeral one is listed only while the daemon that made it lives.
    fn create(&self, name: &str, head: Vec<u8>, is_ephemeral: bool) -> Result<Claim, StoreError>;

    /// Takes a session over, if there is one, and returns its head.
    fn open(&self, name: &str) -> Result<Option<(Claim, Vec<u8>)>, StoreError>;

    /// Reads the log, starting at the part `first`.
    fn read(&self, name: &str, first: u64, reader: Reader) -> Result<(), StoreError>;

    /// Calls that come at the same time share one commit.
    fn append(&self, name: &str, claim: Claim, append: Append) -> Result<(), StoreError>;

    fn delete(&self, name: &str, claim: Claim) -> Result<(), StoreError>;

    /// The names and heads of the first `limit` sessions that come after `after` and start with `prefix`.
    fn list(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<(String, Vec<u8>)>, StoreError>;

    /// Whether other daemons use this store too.
    fn is_shared(&self) -> bool {
        false
    }

    /// The term of this daemon's lease, while it is sure to hold it. Claims of other terms are void.
    /// This alone does not block.
    fn term(&self) -> Option<i64> {
        Some(0)
    }

    /// Lets another daemon take a session.
    fn release(&self, _name: &str, _claim: Claim) {}
}
