//! Keeps the daemon within `--max-memory`.
//!
//! What is in use is measured, as the process's resident size. What a call is about to take is
//! estimated, and reserved until the call has taken it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use super::{
    Need, cgroup,
    interrupt::Interrupt,
    readers::{Holding, ReaderShare, Readers},
    resident::resident,
};
use crate::engine::SubsetQuota;
use crate::model::Refusal;

/// The share of the limit that readers have. The sessions may have the rest.
const READERS_SHARE: f64 = 0.15;
/// Of that rest, the share of the limit that the indexes for screens' filters may take.
const SUBSETS_SHARE: f64 = 0.05;
/// Above this share of the limit, sessions that nobody is using are unloaded, and screens may not grow.
const CROWDED: f64 = 0.75;
/// No session may grow past this share. The rest is for edits to what is there already, and for readers.
const FULL: f64 = 1.0 - READERS_SHARE;
/// Above this share, sessions give up the deltas that they keep for retries and for watchers that resume.
const OVERFULL: f64 = 0.92;
/// Less working memory than this is never refused, so that small edits go on whatever happens.
const TRIFLE: usize = 1 << 20;
/// How often the memory is measured during a batch that is guarded.
const GUARD_TIME: Duration = Duration::from_millis(5);

pub(crate) struct Memory {
    most: usize,
    /// What the process had before any session.
    idle: usize,
    /// What it cannot pass without being killed.
    hard_limit: usize,
    /// Whether a session has been loaded although it does not fit.
    is_exceeded: AtomicBool,
    reserved: Arc<AtomicUsize>,
    readers: Readers,
}

/// Memory that is spoken for, until this is dropped.
#[derive(Default)]
pub(crate) struct Reservation(Option<(Arc<AtomicUsize>, usize)>);

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some((reserved, bytes)) = &self.0 {
            reserved.fetch_sub(*bytes, Ordering::Relaxed);
        }
    }
}

impl Memory {
    pub fn new(most: usize) -> Self {
        let hard_limit = cgroup::memory_limit("/".as_ref()).and_then(|limit| usize::try_from(limit).ok());
        Self {
            most,
            idle: resident(),
            hard_limit: hard_limit.unwrap_or(usize::MAX).max(most),
            is_exceeded: AtomicBool::new(false),
            reserved: Arc::default(),
            readers: Readers::new((most as f64 * READERS_SHARE) as usize),
        }
    }

    pub fn subset_quota(&self) -> SubsetQuota {
        SubsetQuota::of_bytes(self.share(SUBSETS_SHARE))
    }

    /// Waits until a reader may take so much memory. It counts for a token's share too, if one is given.
    pub async fn admit(&self, token: Option<&Arc<ReaderShare>>, bytes: usize) -> Result<Holding, Refusal> {
        self.readers.admit(token, bytes, self.most_for_work()).await
    }

    /// Refuses a reader that has grown past what all readers may have together.
    pub fn check_reader(&self, bytes: usize) -> Result<(), Refusal> {
        if bytes > self.share(READERS_SHARE) { Err(self.refusal()) } else { Ok(()) }
    }

    /// Counts memory that a reader has.
    pub fn hold(&self, token: Option<&Arc<ReaderShare>>, bytes: usize) -> Holding {
        self.readers.hold(token, bytes)
    }

    pub(super) fn try_reserve(&self, need: Need) -> Result<Reservation, Refusal> {
        if need.growth == 0 && need.working < TRIFLE {
            return Ok(Reservation::default());
        }
        let bytes = need.growth.saturating_add(need.working).min(self.most);
        let used = resident() + self.reserved.fetch_add(bytes, Ordering::Relaxed);
        let reservation = Reservation(Some((self.reserved.clone(), bytes)));
        // What readers hold within their share is no reason to refuse a writer.
        let used = used.saturating_sub(self.readers.held());
        let room = self.share(if need.is_for_screen { CROWDED } else { FULL });
        if used + bytes > self.most_for_work() || (need.growth > 0 && used.saturating_add(need.growth) > room) {
            return Err(self.refusal());
        }
        Ok(reservation)
    }

    fn refusal(&self) -> Refusal {
        let what = "bytes of memory in use, and this would take the daemon too near to that".into();
        Refusal::Limit { limit: "max-memory".into(), what, max: self.most }
    }

    /// A session that does not fit can be made smaller only if calls on it may take memory for a while.
    fn most_for_work(&self) -> usize {
        if self.is_exceeded.load(Ordering::Relaxed) { self.hard_limit } else { self.most }
    }

    /// Whether a session may be loaded although there is no room for it. That goes for one that would crowd the daemon all by
    /// itself, while the limit is not exceeded, and if the process survives it.
    pub(super) fn may_exceed_for(&self, session: Need) -> bool {
        let is_too_large = self.idle.saturating_add(session.growth) > self.share(CROWDED);
        is_too_large && resident().saturating_add(session.growth) <= self.hard_limit
    }

    /// Notes that such a session is being loaded. Returns whether it is the only one.
    pub(super) fn exceed(&self) -> bool {
        !self.is_exceeded.swap(true, Ordering::Relaxed)
    }

    pub(super) fn end_excess(&self) {
        self.is_exceeded.store(false, Ordering::Relaxed);
    }

    /// Runs `work`, and interrupts it if the memory runs out meanwhile. It is for work whose need cannot be estimated well.
    pub(super) fn guard<T>(&self, interrupt: &Interrupt, work: impl FnOnce() -> T) -> T {
        if self.is_exceeded.load(Ordering::Relaxed) {
            return work();
        }
        // Work that takes little is not to blame for what others have taken.
        let most = self.share(OVERFULL).max(resident() + self.share(1.0 - OVERFULL) / 2);
        let (working, done) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while done.recv_timeout(GUARD_TIME) == Err(RecvTimeoutError::Timeout) {
                    if resident() > most {
                        return interrupt.raise(self.refusal());
                    }
                }
            });
            let _working = working;
            work()
        })
    }

    pub(super) fn is_crowded(&self) -> bool {
        resident() > self.share(CROWDED)
    }

    pub(super) fn is_overfull(&self) -> bool {
        resident() > self.share(OVERFULL)
    }

    pub(super) fn could_ever_hold(&self, need: Need) -> bool {
        need.growth <= self.share(FULL) && need.growth.saturating_add(need.working) <= self.most
    }

    fn share(&self, share: f64) -> usize {
        (self.most as f64 * share) as usize
    }
}
