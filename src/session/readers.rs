//! The memory that readers hold: tiles that are being made, snapshots, and replies that have not been read.
//!
//! Readers share a budget of their own. So under pressure they wait for each other, and writers do not notice.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use tokio::sync::{Mutex, Notify};

use super::memory::{give_back, resident};
use crate::model::Refusal;

/// The readers' share of the memory limit. The sessions may have the rest.
pub(super) const READERS_SHARE: f64 = 0.15;
/// How long a reader waits for its turn.
const WAIT: Duration = Duration::from_secs(5);
/// When so much is freed at once, it is given back to the system. Each thread would otherwise keep what it once needed.
const LARGE: usize = 4 << 20;

pub(crate) struct Readers {
    /// The limit of the whole process.
    most: usize,
    held: AtomicUsize,
    released: Notify,
    /// Readers are admitted in the order in which they came, so that small ones cannot keep a large one out.
    turn: Mutex<()>,
}

/// A part of the readers' budget, until this is dropped.
#[derive(Default)]
pub(crate) struct Holding(Option<(Arc<Readers>, usize)>);

impl Drop for Holding {
    fn drop(&mut self) {
        if let Some((readers, bytes)) = &self.0 {
            if *bytes >= LARGE {
                give_back();
            }
            readers.held.fetch_sub(*bytes, Ordering::Relaxed);
            readers.released.notify_one();
        }
    }
}

impl Readers {
    pub(super) fn new(most: usize) -> Self {
        Self { most, held: AtomicUsize::new(0), released: Notify::new(), turn: Mutex::new(()) }
    }

    pub(super) fn held(&self) -> usize {
        self.held.load(Ordering::Relaxed)
    }

    /// Counts memory that a reader has already, even if that is past the budget. Later readers then wait.
    pub fn hold(self: &Arc<Self>, bytes: usize) -> Holding {
        self.held.fetch_add(bytes, Ordering::Relaxed);
        Holding(Some((self.clone(), bytes)))
    }

    /// Waits until there is room for a reader. One that needs more than the whole budget gets what the sessions leave free.
    pub async fn admit(self: &Arc<Self>, bytes: usize) -> Result<Holding, Refusal> {
        let budget = (self.most as f64 * READERS_SHARE) as usize;
        let fits =
            || self.held() + bytes <= budget || (bytes > budget && resident() + self.held() + bytes <= self.most);
        let admission = async {
            let _turn = self.turn.lock().await;
            while !fits() {
                self.released.notified().await;
            }
            self.hold(bytes)
        };
        tokio::time::timeout(WAIT, admission).await.map_err(|_| Refusal::Limit {
            limit: "max-memory".into(),
            what: "bytes of memory in use, and readers have taken their share of that: try again".into(),
            max: self.most,
        })
    }
}
