//! A session as screens read it. One index serves all the screens on it.

use std::{
    collections::VecDeque,
    sync::{
        Arc, Mutex, PoisonError, Weak,
        atomic::{AtomicU64, Ordering},
    },
};

use super::{
    points::Points,
    subset::{Subset, SubsetQuota},
};
use crate::engine::{joined::JoinedFeatures, room::Terrain};
use crate::geometry::{Lens, Point, Rect};
use crate::model::{Delta, Feature, Id, MAX_ZOOM, Obstacle, Obstacles, Record, Records, Settings, Slot, View};

/// The most subsets of one source that have trees of their own, since each edit has to be entered in all. Together they
/// have at most so many times its points.
const MOST_SUBSETS: usize = 64;
const MOST_COPIES: usize = 16;
const RECENT_SUBSETS: usize = 8;
/// So many of the latest changes to obstacles are remembered, and as many to lines.
const CHANGES: usize = 64;

/// A session that a screen labels.
pub(crate) trait ReadSource: Send + Sync {
    /// Calls `reader` with the session's last revision, unless there is no such geographic session now.
    fn read(&self, reader: &mut dyn FnMut(SourceState));
}

/// A source at one revision.
#[derive(Clone, Copy)]
pub(crate) struct SourceState<'a> {
    pub settings: &'a Arc<Settings>,
    pub records: &'a Records,
    pub index: &'a SourceIndex,
}

impl SourceState<'_> {
    /// The slot of a feature that last had another. A source that has moved to another node has its features in other slots.
    pub fn find(&self, last_slot: Slot, id: &Id) -> Option<Slot> {
        let is_in_place = self.records.get(last_slot).is_some_and(|record| record.feature.id() == id);
        if is_in_place { Some(last_slot) } else { self.records.find(id).map(|(slot, _)| slot) }
    }
}

#[derive(Debug)]
pub(crate) struct SourceIndex {
    pub(super) points: Points,
    /// Screens add to them while they read.
    subsets: Mutex<Vec<Weak<Subset>>>,
    /// The subsets that devices have asked for lately. A device calls anew whenever it needs other tiles.
    recent_subsets: Mutex<VecDeque<Arc<Subset>>>,
    quota: Arc<SubsetQuota>,
    pub(in crate::engine) joined: JoinedFeatures,
    pub(super) obstacles: Obstacles,
    pub(in crate::engine) terrain: Arc<Terrain>,
    /// It grows with each change, and no two indexes share one.
    pub version: u64,
    obstacle_changes: ChangeLog,
    /// Where the names of lines may have changed, although no piece there has.
    line_changes: ChangeLog,
}

/// Where something has changed in Web Mercator's unit square, and with which version. It is complete after the first entry.
#[derive(Debug)]
struct ChangeLog(VecDeque<(u64, Rect)>);

impl ChangeLog {
    fn new(version: u64) -> Self {
        Self([(version, Rect::EVERYWHERE)].into())
    }

    fn add(&mut self, version: u64, ground: Rect) {
        self.0.push_back((version, ground));
        if self.0.len() > CHANGES {
            self.0.pop_front();
            self.0[0].1 = Rect::EVERYWHERE;
        }
    }

    /// With the copies across the date line.
    fn after(&self, version: u64) -> impl Iterator<Item = Rect> {
        let changes = self.0.iter().filter(move |(changed, _)| *changed > version);
        changes.flat_map(|(_, ground)| [-1.0, 0.0, 1.0].map(|turns| ground.shifted(Point::new(turns, 0.0))))
    }
}

fn next_version() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) + 1
}

impl SourceIndex {
    /// A source's frame is its own affair, so only a screen's is given.
    pub fn new<'a>(
        records: impl Iterator<Item = (Slot, &'a Arc<Record>)>,
        obstacles: &Obstacles,
        frame: Option<Rect>,
    ) -> Self {
        let mut joined = JoinedFeatures::new(true);
        let mut records = records.inspect(|(slot, record)| joined.set(*slot, Some(&record.feature)));
        let points = Points::new(&mut records, None, &|_, _| true);
        drop(records);
        joined.rejoin();
        let terrain = Terrain::of(Lens::globe(MAX_ZOOM.into(), 0.0), frame, obstacles);
        let version = next_version();
        Self {
            points,
            subsets: Mutex::default(),
            recent_subsets: Mutex::default(),
            quota: Arc::default(),
            joined,
            obstacles: obstacles.clone(),
            terrain: Arc::new(terrain),
            version,
            obstacle_changes: ChangeLog::new(version),
            line_changes: ChangeLog::new(0),
        }
    }

    /// Has its subsets share a quota with those of other sources.
    pub fn with_quota(self, quota: Arc<SubsetQuota>) -> Self {
        Self { quota, ..self }
    }

    /// Returns the number of steps that joining pieces has taken.
    pub fn advance(&mut self, delta: &Delta) -> u64 {
        if delta.settings.is_some() {
            self.version = next_version();
        }
        for change in &delta.changes {
            let [old, new] = [change.before(), change.after()].map(|record| record.map(|record| &record.feature));
            self.set_feature(change.slot, old, new);
        }
        let work = self.join_pieces();
        for (id, obstacle) in &delta.obstacles {
            self.set_obstacle(id, obstacle.as_ref());
        }
        work
    }

    /// Has to follow `set_feature`, before the next screen reads the index. Returns the number of steps taken.
    pub fn join_pieces(&mut self) -> u64 {
        let mut rejoined = self.joined.rejoin();
        rejoined.far_effects.dedup();
        rejoined.far_effects.into_iter().for_each(|ground| self.line_changes.add(self.version, ground));
        rejoined.work
    }

    pub fn set_feature(&mut self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>) {
        let [old, new] = [old, new].map(|feature| feature.filter(|feature| feature.repeat().is_none()));
        if old == new {
            return;
        }
        self.joined.set(slot, new);
        self.version = next_version();
        self.points.replace(slot, old, new, None);
        let subsets = self.subsets.get_mut().unwrap_or_else(PoisonError::into_inner);
        subsets.retain(|subset| subset.upgrade().inspect(|subset| subset.replace(slot, old, new)).is_some());
    }

    /// The points as a selection leaves them. The first screen that asks goes over all the records.
    pub(super) fn subset(&self, selection: &View, records: &Records) -> Arc<Subset> {
        let mut subsets = self.subsets.lock().unwrap_or_else(PoisonError::into_inner);
        subsets.retain(|subset| subset.strong_count() > 0);
        let all = || subsets.iter().filter_map(Weak::upgrade);
        if let Some(known) = all().find(|subset| subset.selection == *selection && !subset.is_outdated(records)) {
            return known;
        }
        let sizes: Vec<_> = all().filter_map(|subset| subset.len()).collect();
        let mut room = (MOST_COPIES * (records.len() + 1)).saturating_sub(sizes.iter().sum());
        if sizes.len() >= MOST_SUBSETS {
            room = 0;
        }
        let subset = Arc::new(Subset::new(selection.clone(), records, room, &self.quota));
        subsets.push(Arc::downgrade(&subset));
        subset
    }

    /// Keeps a subset up to date for a while, although no screen may have it.
    pub(super) fn remember(&self, subset: &Arc<Subset>) {
        let mut recent = self.recent_subsets.lock().unwrap_or_else(PoisonError::into_inner);
        recent.retain(|other| !Arc::ptr_eq(other, subset));
        recent.push_front(subset.clone());
        recent.truncate(RECENT_SUBSETS);
    }

    /// A screen holds the terrain only during a frame, so it is seldom copied.
    pub fn set_obstacle(&mut self, id: &Id, obstacle: Option<&Arc<Obstacle>>) {
        self.obstacles.set(id.clone(), obstacle.cloned());
        let change = Arc::make_mut(&mut self.terrain).set(id, obstacle.map(Arc::as_ref), f64::INFINITY);
        let ground = Rect::enclosing(change.left.into_iter().chain(change.taken)).unwrap_or_default();
        self.version = next_version();
        self.obstacle_changes.add(self.version, ground.times(1.0 / self.terrain.height()));
    }

    /// The ground on which obstacles may have changed after a version, with its copies across the date line.
    pub fn obstacle_changes(&self, after: u64) -> impl Iterator<Item = Rect> {
        self.obstacle_changes.after(after)
    }

    /// The same for all ground that an edit may concern although no feature there has changed.
    #[cfg(feature = "daemon")]
    pub fn far_changes(&self, after: u64) -> impl Iterator<Item = Rect> {
        self.obstacle_changes(after).chain(self.line_changes.after(after))
    }
}
