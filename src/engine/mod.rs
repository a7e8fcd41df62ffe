//! One live labeling: apply a batch, repair, return a delta.
//!
//! Each folder imports only from those before it. `label` is a feature as the engine sees it, `joined` has the lines that
//! pieces make, and `room` says where a label is free. `repair` has each step that a batch goes through, written once for
//! all kinds of space. `batch` keeps the records. `select` decides which features of a source a screen may label. An
//! [`Engine`] is a `map` or a `screen`. `docs/architecture.md` follows one edit through them.

mod batch;
mod explain;
mod joined;
mod label;
mod map;
mod repair;
mod room;
mod screen;
mod select;
mod slot_map;
mod source;
pub(crate) mod threads;

use std::{
    fmt,
    num::NonZeroUsize,
    sync::{Arc, atomic::AtomicBool},
};

use batch::Contents;
pub(crate) use batch::{Capacity, Snapshot};
#[cfg(feature = "daemon")]
pub(crate) use joined::zooms_of_fit;
#[cfg(feature = "daemon")]
pub(crate) use label::{NAME_BYTES, bytes_of_further_names, further_names};
pub(crate) use map::Optimizer;
use map::{Map, Proposal, Task};
pub(crate) use screen::{Screen, Tries};
pub(crate) use select::{FeatureTile, Item, Omitted, ReadSource, SourceIndex, SourceState, SubsetQuota, TileReader};
pub use source::Source;

use crate::model::{
    Batch, Delta, Edit, Explanation, Feature, Id, Invalid, Obstacles, Outcome, Record, Records, Refusal, Settings,
    SolverOptions, Totals,
};
use crate::text::Ruler;

/// A map's features and their labels, kept free of overlap under edits.
///
/// The engine is synchronous and pure: the same batches and settings give the same labels, on any
/// number of threads. The [crate's front page](crate) has an example.
pub struct Engine(Kind);

enum Kind {
    Map(Box<Map>),
    Screen(Box<Screen>),
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("settings", self.settings())
            .field("revision", &self.revision())
            .field("totals", &self.totals())
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// An empty map at revision 0.
    pub fn new(settings: Settings) -> Result<Self, Invalid> {
        settings.check()?;
        Ok(Self::restore(Snapshot { settings: Arc::new(settings), ..Snapshot::default() }, None))
    }

    pub(crate) fn restore(snapshot: Snapshot, threads: Option<NonZeroUsize>) -> Self {
        if snapshot.settings.space.is_screen() {
            Self(Kind::Screen(Box::new(Screen::restore(snapshot))))
        } else {
            Self(Kind::Map(Box::new(Map::restore(snapshot, threads))))
        }
    }

    /// What a daemon would have after a restart: an engine that is made from the records alone. It is for tests.
    #[doc(hidden)]
    pub fn restarted(&self) -> Self {
        let Contents { settings, revision, records, obstacles, totals, .. } = self.contents();
        let snapshot = Snapshot {
            settings: settings.clone(),
            revision: *revision,
            records: records.clone(),
            obstacles: obstacles.clone(),
            totals: *totals,
        };
        Self::restore(snapshot, None)
    }

    fn contents(&self) -> &Contents {
        match &self.0 {
            Kind::Map(map) => &map.contents,
            Kind::Screen(screen) => &screen.contents,
        }
    }

    fn contents_mut(&mut self) -> &mut Contents {
        match &mut self.0 {
            Kind::Map(map) => &mut map.contents,
            Kind::Screen(screen) => &mut screen.contents,
        }
    }

    /// Applies a batch as one revision, or refuses it and changes nothing.
    pub fn apply(&mut self, batch: impl Into<Batch>) -> Result<Delta, Refusal> {
        match &mut self.0 {
            Kind::Map(map) => map.apply(batch.into()),
            Kind::Screen(screen) => screen.apply(batch.into()),
        }
    }

    /// Takes a revision that changes nothing.
    pub(crate) fn skip(&mut self) -> Delta {
        self.contents_mut().conclude()
    }

    /// What blocks each position of a feature's label, if there is such a feature. In a zoom range
    /// that is at `zoom`, or else at the highest.
    pub fn explain(&self, id: &str, zoom: Option<f64>) -> Option<Explanation> {
        match &self.0 {
            Kind::Map(map) => map.explain(id, zoom),
            Kind::Screen(screen) => screen.explain(id),
        }
    }

    /// Runs a solver on the present labels. Each slice that changes a label takes a revision.
    pub fn optimize(&mut self, options: SolverOptions) -> Result<(Vec<Delta>, Outcome), Invalid> {
        let mut optimizer = self.optimizer(options)?;
        let mut deltas = Vec::new();
        while let Some(task) = self.next_task(&mut optimizer) {
            deltas.extend(self.adopt(task.solve(&AtomicBool::new(false)), &mut optimizer));
        }
        Ok((deltas, optimizer.outcome))
    }

    pub(crate) fn optimizer(&self, options: SolverOptions) -> Result<Optimizer, Invalid> {
        match &self.0 {
            Kind::Map(map) => map.optimizer(options),
            Kind::Screen(_) => {
                Err(Invalid::new("session", "is a screen, which searches as it goes: raise its effort instead"))
            }
        }
    }

    pub(crate) fn next_task(&self, optimizer: &mut Optimizer) -> Option<Task> {
        let Kind::Map(map) = &self.0 else { return None };
        map.next_task(optimizer)
    }

    pub(crate) fn adopt(&mut self, proposal: Proposal, optimizer: &mut Optimizer) -> Option<Delta> {
        let Kind::Map(map) = &mut self.0 else { return None };
        map.adopt(proposal, optimizer)
    }

    /// Sets how many threads a large batch may use. The default is one for each core.
    pub fn set_threads(&mut self, threads: Option<NonZeroUsize>) {
        if let Kind::Map(map) = &mut self.0 {
            map.threads = threads;
        }
    }

    pub(crate) fn set_capacity(&mut self, capacity: Capacity) {
        self.contents_mut().capacity = capacity;
    }

    /// Once `stop` is set, a batch in progress returns soon, and leaves the engine fit only to be dropped.
    pub(crate) fn set_stop(&mut self, stop: Arc<AtomicBool>) {
        self.contents_mut().stop = stop;
    }

    /// Gives a screen one of the sources that its settings list, or with `None` takes it away. Its next batch shows that,
    /// as it does the source's edits. An engine that is no screen has no use for sources.
    pub fn set_source(&mut self, name: &str, source: Option<&Source>) {
        if let Kind::Screen(screen) = &mut self.0 {
            screen.set_source(name, source.map(Source::reader));
        }
    }

    /// Replaces all of a screen's sources.
    pub(crate) fn set_sources(&mut self, sources: Vec<(Id, Arc<dyn ReadSource>)>) {
        if let Kind::Screen(screen) = &mut self.0 {
            screen.sources = sources;
        }
    }

    /// Has a screen measure the texts of its piles and views with this, from its next batch on.
    pub fn set_ruler(&mut self, ruler: Ruler) {
        if let Kind::Screen(screen) = &mut self.0 {
            screen.set_ruler(ruler);
        }
    }

    /// When a screen would like an empty batch, on the clock of the batches, so that labels which wait may appear. Unset
    /// once it is at rest.
    pub fn next_review(&self) -> Option<u64> {
        let Kind::Screen(screen) = &self.0 else { return None };
        screen.next_review()
    }

    /// The time of a screen's last frame.
    pub(crate) fn frame_time(&self) -> u64 {
        let Kind::Screen(screen) = &self.0 else { return 0 };
        screen.time()
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.contents().settings
    }

    pub(crate) fn shared_settings(&self) -> Arc<Settings> {
        self.contents().settings.clone()
    }

    /// The number of batches that were accepted.
    pub fn revision(&self) -> u64 {
        self.contents().revision
    }

    /// How much the map holds and shows.
    pub fn totals(&self) -> Totals {
        self.contents().totals
    }

    /// One feature and its label.
    pub fn get(&self, id: &str) -> Option<&Record> {
        self.contents().get(id)
    }

    /// Every feature and its label. Each label of a line or an area is a record of its own, with a [repeat](crate::Feature::repeat).
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.slots().iter().map(|(_, record)| &**record).filter(|record| record.is_reported())
    }

    /// For each joined line and each area that a map may name, the piece whose id its labels have.
    #[cfg(feature = "daemon")]
    pub(crate) fn owners_of_lines(&self) -> Vec<&Feature> {
        let Kind::Map(map) = &self.0 else { return Vec::new() };
        map.owners_of_lines().collect()
    }

    /// The edits that set the settings. Their upserts are of the features that have to be measured again.
    pub(crate) fn change_of_settings(&self, settings: &Settings) -> Vec<Edit> {
        self.contents().change_of_settings(settings)
    }

    /// Those of its own features whose sizes come from their texts.
    pub(crate) fn measured_features(&self) -> impl Iterator<Item = &Feature> {
        self.contents().measured_features()
    }

    pub(crate) fn slots(&self) -> &Records {
        &self.contents().records
    }

    pub(crate) fn obstacles(&self) -> &Obstacles {
        &self.contents().obstacles
    }

    /// The steps taken so far: a measure of cost that does not depend on the machine. Only its
    /// growth from batch to batch means anything, and only within one release.
    pub fn work(&self) -> u64 {
        self.contents().work
    }

    /// The earliest time at which [`Edit::Expire`](crate::Edit::Expire) would remove a feature.
    pub fn next_expiry(&self) -> Option<u64> {
        self.contents().next_expiry()
    }
}
