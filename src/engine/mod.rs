//! One live labeling: apply a batch, repair, return a delta.
//!
//! Each folder imports only from those before it. `label` is a feature as the engine sees it, `joined` has the lines
//! that pieces make, and `room` says where a label is free.
//! `repair` has each step that a batch goes through, written once for all the `spaces`: flat maps, zoom ranges and
//! screens. `batch` keeps the records. `docs/architecture.md` follows one edit through them.

mod batch;
mod explain;
mod joined;
mod label;
mod optimize;
mod repair;
mod room;
mod slot_map;
mod source;
mod spaces;
pub(crate) mod threads;

use std::{
    collections::BTreeSet,
    fmt,
    num::NonZeroUsize,
    sync::{Arc, atomic::AtomicBool},
};

pub(crate) use batch::Snapshot;
use batch::{Geometries, Touched};
pub(crate) use optimize::Optimizer;
use repair::Notes;
use room::LabelSpace;
use slot_map::SlotMap;
pub use source::Source;
use spaces::Screen;
pub(crate) use spaces::{Excerpt, Item, ReadSource, Reader, SourceIndex, SourceView};

use crate::model::{Edit, Feature, Invalid, Obstacles, Record, Records, Settings, Slot, Style, Totals, is_borrowed};
use crate::text::needs_measuring;

/// Whether every engine is a screen or a source. The JavaScript package is compiled so, which leaves out the code for flat
/// maps and zoom ranges. It is no feature of the crate, because a feature may only add.
const SCREENS_ONLY: bool = cfg!(labeld_screens_only);

/// How much an engine takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub features: usize,
    pub obstacles: usize,
    pub obstacle_bytes: usize,
}

/// A map's features and their labels, kept free of overlap under edits.
///
/// The engine is synchronous and pure: the same batches and settings give the same labels, on any
/// number of threads. The [crate's front page](crate) has an example.
pub struct Engine {
    settings: Arc<Settings>,
    revision: u64,
    records: Records,
    obstacles: Obstacles,
    /// One for each whole zoom of a range, or else one. A screen has none here, but makes one for each frame.
    spaces: Vec<Box<dyn LabelSpace>>,
    screen: Option<Box<Screen>>,
    geometries: Geometries,
    /// How many records no client has put there.
    generated: usize,
    totals: Totals,
    /// The empty slots below the end of the records.
    vacant: BTreeSet<Slot>,
    expiries: BTreeSet<(u64, Slot)>,
    /// What the batch in progress has touched.
    journal: SlotMap<Touched>,
    notes: Notes,
    threads: Option<NonZeroUsize>,
    work: u64,
    pub(crate) capacity: Capacity,
    /// Once this is set, a batch in progress returns soon, and leaves the engine fit only to be dropped.
    pub(crate) stop: Arc<AtomicBool>,
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { settings, revision, totals, .. } = self;
        f.debug_struct("Engine")
            .field("settings", settings)
            .field("revision", revision)
            .field("totals", totals)
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// An empty map at revision 0.
    pub fn new(settings: Settings) -> Result<Self, Invalid> {
        settings.check()?;
        Ok(Self::restore(Snapshot { settings: Arc::new(settings), ..Snapshot::default() }, None))
    }

    /// Sets how many threads a large batch may use. The default is one for each core.
    pub fn set_threads(&mut self, threads: Option<NonZeroUsize>) {
        self.threads = threads;
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn shared_settings(&self) -> Arc<Settings> {
        self.settings.clone()
    }

    /// The number of batches that were accepted.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// How much the map holds and shows.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// One feature and its label.
    pub fn get(&self, id: &str) -> Option<&Record> {
        self.records.find(id).map(|(_, record)| &**record)
    }

    /// Every feature and its label. Each label of a line or an area is a record of its own, with a [repeat](crate::Feature::repeat).
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().map(|(_, record)| &**record).filter(|record| record.is_reported())
    }

    /// Those of the features that clients have put there.
    pub(crate) fn own_records(&self) -> impl Iterator<Item = &Record> {
        self.records().filter(|record| !self.is_generated(record))
    }

    /// The edits that set the settings. Their upserts are of the features that have to be measured again.
    pub(crate) fn change_of_settings(&self, settings: &Settings) -> Vec<Edit> {
        let mut edits = vec![Edit::SetSettings(Box::new(settings.clone()))];
        let (is_all, plain) = (!settings.same_typography(&self.settings), Style::default());
        if is_all || settings.styles != self.settings.styles {
            let is_restyled = |feature: &Feature| {
                let new = feature.style().and_then(|name| settings.styles.get(name));
                !feature.resolved_style().unwrap_or(&plain).same_typography(new.map_or(&plain, |style| style))
            };
            edits.extend(
                self.measured_features().filter(|feature| is_all || is_restyled(feature)).cloned().map(Edit::Upsert),
            );
        }
        edits
    }

    /// Those of its own whose sizes come from their texts.
    pub(crate) fn measured_features(&self) -> impl Iterator<Item = &Feature> {
        self.own_records().map(Record::feature).filter(|feature| needs_measuring(feature))
    }

    /// Whether a record is a repeat, or a screen has it from a source.
    fn is_generated(&self, record: &Record) -> bool {
        record.feature.repeat().is_some() || (self.settings.space.is_screen() && is_borrowed(record.feature.id()))
    }

    pub(crate) fn slots(&self) -> &Records {
        &self.records
    }

    pub(crate) fn obstacles(&self) -> &Obstacles {
        &self.obstacles
    }

    /// The steps taken so far: a measure of cost that does not depend on the machine. Only its
    /// growth from batch to batch means anything, and only within one release.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// The earliest time at which [`Edit::Expire`](crate::Edit::Expire) would remove a feature.
    pub fn next_expiry(&self) -> Option<u64> {
        self.expiries.first().map(|&(time, _)| time)
    }
}
