//! The memory that readers hold: tiles that are being made, snapshots, devices, and replies that have not been read.
//!
//! Readers share a budget of their own. So under pressure they wait for each other, and writers do not notice.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use tokio::sync::{Mutex, MutexGuard, Notify};

use super::resident::{give_back, resident};
use crate::model::Refusal;

/// How long a reader waits for its turn.
const WAIT: Duration = Duration::from_secs(5);
/// When so much is freed at once, it is given back to the system. Each thread would otherwise keep what it once needed.
const LARGE: usize = 4 << 20;

/// What some readers hold: all of them, or those of one token.
#[derive(Default)]
pub(crate) struct ReaderShare {
    held: AtomicUsize,
    released: Notify,
    /// Readers are admitted in the order in which they came, so that small ones cannot keep a large one out.
    turn: Mutex<()>,
}

impl ReaderShare {
    /// Waits until there is room, given what is held. No other reader is admitted until the result is dropped.
    async fn wait_for(&self, has_room: impl Fn(usize) -> bool) -> MutexGuard<'_, ()> {
        let turn = self.turn.lock().await;
        while !has_room(self.held.load(Ordering::Relaxed)) {
            self.released.notified().await;
        }
        turn
    }

    /// Also returns what was held before.
    fn take(self: &Arc<Self>, bytes: usize) -> (Part, usize) {
        (Part { share: self.clone(), bytes }, self.held.fetch_add(bytes, Ordering::Relaxed))
    }
}

struct Part {
    share: Arc<ReaderShare>,
    bytes: usize,
}

impl Drop for Part {
    fn drop(&mut self) {
        self.share.held.fetch_sub(self.bytes, Ordering::Relaxed);
        self.share.released.notify_one();
    }
}

/// A part of the readers' budget and of a token's share of that, until this is dropped.
#[derive(Default)]
pub(crate) struct Holding {
    bytes: usize,
    _parts: [Option<Part>; 2],
}

impl Holding {
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        if self.bytes >= LARGE {
            give_back();
        }
    }
}

pub(super) struct Readers {
    budget: usize,
    all: Arc<ReaderShare>,
}

impl Readers {
    pub fn new(budget: usize) -> Self {
        Self { budget, all: Arc::default() }
    }

    /// What they hold within their budget.
    pub fn held(&self) -> usize {
        self.all.held.load(Ordering::Relaxed).min(self.budget)
    }

    /// Counts memory that a reader has already, even if that is past the budget. Later readers then wait. What a token
    /// holds beyond its half keeps only its own readers waiting.
    pub fn hold(&self, token: Option<&Arc<ReaderShare>>, bytes: usize) -> Holding {
        let own = token.map(|share| share.take(bytes));
        let counted = own.as_ref().map_or(bytes, |(_, before)| bytes.min((self.budget / 2).saturating_sub(*before)));
        Holding { bytes, _parts: [own.map(|(part, _)| part), Some(self.all.take(counted).0)] }
    }

    /// Waits until there is room for a reader. One that needs more than it may ever have gets what is free of the `most`
    /// that the process may use.
    pub async fn admit(&self, token: Option<&Arc<ReaderShare>>, bytes: usize, most: usize) -> Result<Holding, Refusal> {
        let deadline = tokio::time::Instant::now() + WAIT;
        let refusal = |who: &str| Refusal::Limit {
            limit: "max-memory".into(),
            what: format!("bytes of memory in use, and {who} have taken their share of that: try again"),
            max: most,
        };
        let allowed = if token.is_some() { self.budget / 2 } else { self.budget };
        let is_large = bytes > allowed;
        let mut _own_turn = None;
        if let Some(share) = token {
            let has_room = |held| held + bytes <= allowed || (is_large && held <= allowed);
            let turn = tokio::time::timeout_at(deadline, share.wait_for(has_room)).await;
            _own_turn = Some(turn.map_err(|_| refusal("this token's readers"))?);
        }
        let has_room = |held| held + bytes <= self.budget || (is_large && resident() + held + bytes <= most);
        let _turn =
            tokio::time::timeout_at(deadline, self.all.wait_for(has_room)).await.map_err(|_| refusal("readers"))?;
        Ok(self.hold(token, bytes))
    }
}
