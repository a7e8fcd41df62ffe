//! A session as all the screens on one node see it: a copy of its list of records, with an index.
//!
//! The records themselves are shared. The session's writer leaves each delta here, and applies it only if no frame is
//! reading. Otherwise the last reader does. So a slow frame holds up other frames, but never the writer.

use std::sync::{Arc, atomic::AtomicBool};

use parking_lot::{Mutex, RwLock, RwLockWriteGuard};

use super::{
    Need, Session,
    audience::Audience,
    backlog::Backlog,
    replica::{Replica, Tidings},
};
use crate::engine::{ReadSource, Snapshot, SourceIndex, SourceState, SubsetQuota};
use crate::geometry::Rect;
use crate::model::{Delta, Id, Refusal, Settings};
use crate::text::Fonts;

enum Origin {
    /// The tenure of a session on this node.
    Local(u64),
    Replica(Replica),
}

struct Supply {
    origin: Origin,
    state: Snapshot,
    /// Unset unless the session is geographic.
    index: Option<SourceIndex>,
}

pub(crate) struct Source {
    pub name: Id,
    /// Unset while the session is missing.
    supply: RwLock<Option<Supply>>,
    backlog: Mutex<Backlog>,
    audience: Mutex<Audience>,
    /// Those of the supply, for readers that must not wait.
    summary: Mutex<Option<Summary>>,
    quota: Arc<SubsetQuota>,
}

/// What a source has, in short.
#[derive(Clone)]
pub(super) struct Summary {
    pub settings: Arc<Settings>,
    pub features: usize,
}

impl Supply {
    fn new(origin: Origin, state: Snapshot, quota: &Arc<SubsetQuota>) -> Self {
        let mut supply = Self { origin, state, index: None };
        supply.make_index(quota);
        supply
    }

    fn make_index(&mut self, quota: &Arc<SubsetQuota>) {
        let Snapshot { settings, records, obstacles, .. } = &self.state;
        let index = || SourceIndex::new(records.iter(), obstacles, None).with_quota(quota.clone());
        self.index = settings.space.is_geographic().then(index);
    }

    fn summary(&self) -> Summary {
        Summary { settings: self.state.settings.clone(), features: self.state.records.len() }
    }
}

impl ReadSource for Source {
    fn read(&self, reader: &mut dyn FnMut(SourceState)) {
        self.catch_up();
        if let Some(Supply { state, index: Some(index), .. }) = &*self.supply.read() {
            reader(SourceState { settings: &state.settings, records: &state.records, index });
        }
        self.catch_up_unless_read();
    }
}

/// The methods that supply it may block.
impl Source {
    pub fn new(name: Id, quota: Arc<SubsetQuota>) -> Self {
        let (supply, backlog, audience, summary) = Default::default();
        Self { name, supply, backlog, audience, summary, quota }
    }

    pub(super) fn summary(&self) -> Option<Summary> {
        self.summary.lock().clone()
    }

    /// Whether screens can read it.
    pub fn is_readable(&self) -> bool {
        self.summary().is_some_and(|summary| summary.settings.space.is_geographic())
    }

    /// Follows a session on this node from now on. Its writer goes on while the index is made.
    pub fn attach(self: &Arc<Self>, session: &Session) -> Result<(), Refusal> {
        let view = session.view.read();
        *self.backlog.lock() = Backlog::of(session.tenure, view.state.revision);
        session.feed.lock().source = Arc::downgrade(self);
        let state = view.state.clone();
        drop(view);
        let _reserved = session.reserve(|| Need::of_index(state.records.iter().map(|(_, record)| record.feature())))?;
        self.replace(Some(Supply::new(Origin::Local(session.tenure), state, &self.quota)));
        Ok(())
    }

    pub fn detach(&self) {
        *self.backlog.lock() = Backlog::default();
        self.replace(None);
    }

    /// Takes in what a watch of the session on another node has sent.
    pub fn replicate(&self, mut tidings: Tidings, fonts: &Fonts) {
        if tidings.is_snapshot {
            tidings.measure(None, fonts);
            let mut replica = Replica::default();
            let mut state = Snapshot::default();
            state.advance(&replica.delta(tidings, &state.records));
            *self.backlog.lock() = Backlog::default();
            return self.replace(Some(Supply::new(Origin::Replica(replica), state, &self.quota)));
        }
        let Some(Summary { settings, .. }) = self.summary() else { return };
        tidings.measure(Some(&settings), fonts);
        if let Some(supply) = &mut *self.supply.write()
            && let Origin::Replica(replica) = &mut supply.origin
        {
            let delta = replica.delta(tidings, &supply.state.records);
            self.apply(supply, &delta);
        }
    }

    fn replace(&self, new: Option<Supply>) {
        let mut supply = self.supply.write();
        let old = std::mem::replace(&mut *supply, new);
        *self.summary.lock() = supply.as_ref().map(Supply::summary);
        if old.is_some() || supply.is_some() {
            self.audience.lock().start_afresh(supply.as_ref().and_then(|supply| supply.index.as_ref()));
        }
        self.apply_backlog(supply);
    }

    /// Takes the deltas that a session has committed during a tenure. It waits for no reader.
    pub(super) fn receive<'a>(&self, tenure: u64, deltas: impl Iterator<Item = &'a Arc<Delta>>) {
        let mut backlog = self.backlog.lock();
        if backlog.tenure == tenure {
            deltas.for_each(|delta| backlog.push(delta));
        }
        drop(backlog);
        self.catch_up_unless_read();
    }

    /// Whether some deltas have yet to be applied, and to be announced to the screens.
    pub(super) fn is_behind(&self) -> bool {
        self.backlog.lock().first().is_some()
    }

    /// Applies all deltas that have been committed, once the frames that are reading have ended.
    pub(super) fn catch_up(&self) {
        if self.is_behind() {
            self.apply_backlog(self.supply.write());
        }
    }

    /// What is left over is for the next reader, the next commit or the next sweep.
    pub fn catch_up_unless_read(&self) {
        if self.is_behind()
            && let Some(supply) = self.supply.try_write()
        {
            self.apply_backlog(supply);
        }
    }

    /// Only as far as it goes now. A writer that is faster than the index would otherwise keep a reader here for ever.
    fn apply_backlog(&self, mut supply: RwLockWriteGuard<Option<Supply>>) {
        let Some(supply) = &mut *supply else { return };
        let last = self.backlog.lock().last_revision();
        while supply.state.revision < last {
            let backlog = self.backlog.lock();
            // While a session is being attached, its deltas are not for the supply that is there.
            let is_own = matches!(supply.origin, Origin::Local(tenure) if tenure == backlog.tenure);
            let Some(delta) = backlog.first().filter(|_| is_own).cloned() else { return };
            drop(backlog);
            self.apply(supply, &delta);
            // It stays in the backlog until the screens know of it, so that each sees the one or the other.
            self.backlog.lock().remove(&delta);
        }
    }

    fn apply(&self, supply: &mut Supply, delta: &Delta) {
        supply.state.advance(delta);
        match &mut supply.index {
            Some(index) if supply.state.settings.space.is_geographic() => _ = index.advance(delta),
            _ => supply.make_index(&self.quota),
        }
        *self.summary.lock() = Some(supply.summary());
        self.audience.lock().announce(delta, supply.index.as_ref());
    }

    /// Has `flag` set by the edits on one piece of ground in place of another.
    pub fn listen(&self, flag: &Arc<AtomicBool>, old: Option<Rect>, new: Option<Rect>) {
        self.audience.lock().listen(flag, old, new);
    }

    pub(super) fn is_restless(&self) -> bool {
        self.audience.lock().has_had_recent_edit()
    }
}
