use std::sync::Arc;

use super::{Id, Obstacle, Record, Settings, Slot};

/// Why a label went away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Departure {
    /// Its feature was deleted.
    Deleted,
    /// Its feature is still there, but the label has no room.
    Hidden,
    /// Its feature's time to live ran out.
    Expired,
    /// It is no longer in the watched viewport.
    LeftViewport,
}

/// One feature before and after a batch.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Change {
    pub(crate) slot: Slot,
    pub(crate) before: Option<Arc<Record>>,
    pub(crate) after: Option<Arc<Record>>,
    pub(crate) expired: bool,
    /// On a screen, why a source's feature is no longer drawn.
    #[cfg_attr(feature = "daemon", serde(skip))]
    pub(crate) leaving: Option<Departure>,
}

impl Change {
    /// The feature's id.
    pub fn id(&self) -> &str {
        self.after().or(self.before()).map_or("", |record| record.feature.id())
    }

    /// The feature and its label before the batch, unless it is new.
    pub fn before(&self) -> Option<&Record> {
        self.before.as_deref()
    }

    /// The feature and its label after the batch, unless it is gone.
    pub fn after(&self) -> Option<&Record> {
        self.after.as_deref()
    }

    /// Why the label went away, if one was shown and none is now.
    pub fn departure(&self) -> Option<Departure> {
        (shown(self.before()) && !shown(self.after())).then(|| self.cause())
    }

    /// Why there is no label after the change.
    pub(crate) fn cause(&self) -> Departure {
        match self.after {
            Some(_) => Departure::Hidden,
            None if self.expired => Departure::Expired,
            None => self.leaving.unwrap_or(Departure::Deleted),
        }
    }

    /// Whether a client can tell. A renewed time to live, for one, is stored but not reported.
    pub(crate) fn is_visible(&self) -> bool {
        [self.before(), self.after()].into_iter().flatten().any(Record::is_reported)
            && !self.before().zip(self.after()).is_some_and(|(before, after)| before.looks_like(after))
    }

    /// Whether a label appeared, went away, or shifted relative to its point.
    pub(crate) fn is_jump(&self) -> bool {
        let place = |record: Option<&Record>| record?.label().map(|label| (label.anchor, label.offset, label.text));
        self.after.is_some() && place(self.before()) != place(self.after())
    }
}

fn shown(record: Option<&Record>) -> bool {
    record.is_some_and(|record| record.label.is_some())
}

/// What one batch did.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Delta {
    pub(crate) revision: u64,
    /// Every record that differs, whether or not a client can tell.
    pub(crate) changes: Vec<Change>,
    pub(crate) obstacles: Vec<(Id, Option<Arc<Obstacle>>)>,
    /// The settings, if they changed.
    pub(crate) settings: Option<Arc<Settings>>,
    /// Whether that is only a screen's camera, which readers are not told.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub(crate) is_frame: bool,
    pub(crate) totals: Totals,
    #[cfg_attr(feature = "daemon", serde(default))]
    pub(crate) unknown_ids: Vec<Id>,
}

impl Delta {
    /// With [`Batch::skip_unknown`](crate::Batch::skip_unknown), the ids whose edits were skipped, up to 10,000.
    pub fn unknown_ids(&self) -> &[Id] {
        &self.unknown_ids
    }

    /// The revision that the batch took.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The labels that appeared, went away, or changed in place or in content.
    pub fn labels(&self) -> impl Iterator<Item = &Change> {
        self.features().filter(|change| shown(change.before()) || shown(change.after()))
    }

    /// The same, together with the changes to features that stayed hidden.
    pub fn features(&self) -> impl Iterator<Item = &Change> {
        self.changes.iter().filter(|change| change.is_visible())
    }

    /// The session's figures after the batch.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// Whether it has settings that readers have to learn of.
    pub(crate) fn has_new_settings(&self) -> bool {
        self.settings.is_some() && !self.is_frame
    }

    /// About how much its records and obstacles take, those from before the batch included.
    pub(crate) fn bytes(&self) -> usize {
        let records = self.changes.iter().flat_map(|change| change.before().into_iter().chain(change.after()));
        let obstacles = self.obstacles.iter().filter_map(|(_, obstacle)| obstacle.as_deref());
        records.map(Record::bytes).sum::<usize>() + obstacles.map(Obstacle::bytes).sum::<usize>()
    }
}

/// How much a session holds and shows. In a zoom range, shown means at the highest zoom.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Totals {
    pub(crate) all: Tally,
    pub(crate) shown: Tally,
    /// A bit for each source of a screen.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub(crate) missing_sources: u32,
    #[cfg_attr(feature = "daemon", serde(default))]
    pub(crate) omitted_symbols: u64,
    #[cfg_attr(feature = "daemon", serde(default))]
    pub(crate) omitted_features: u64,
}

impl Totals {
    /// The number of features.
    pub fn features(&self) -> u64 {
        self.all.count
    }

    /// The number of labels that are shown.
    pub fn shown(&self) -> u64 {
        self.shown.count
    }

    /// The weight of all features.
    pub fn weight(&self) -> f64 {
        self.all.weight()
    }

    /// The weight of the labels that are shown. One with a short text counts its share.
    pub fn shown_weight(&self) -> f64 {
        self.shown.weight()
    }

    /// The sources of a screen that are not there now, by their places in its settings.
    pub fn missing_sources(&self) -> impl Iterator<Item = u32> + use<> {
        let bits = self.missing_sources;
        (0..u32::BITS).filter(move |source| bits >> source & 1 != 0)
    }

    /// On a screen, how many symbols that are always drawn lie in view, but are past the limit for their source.
    pub fn omitted_symbols(&self) -> u64 {
        self.omitted_symbols
    }

    /// On a screen, about how many features got no try at a label because of a [limit](crate::Blocker::Limit).
    pub fn omitted_features(&self) -> u64 {
        self.omitted_features
    }

    /// The totals with these numbers and weights, each of all features and of the shown.
    pub(crate) fn new(counts: [u64; 2], weights: [f64; 2]) -> Self {
        let [all, shown] = [0, 1].map(|k| Tally { count: counts[k], sum: weights[k], error: 0.0 });
        Self { all, shown, ..Self::default() }
    }

    /// The same figures, without the rounding errors that only further sums need.
    pub(crate) fn rounded(&self) -> Self {
        let rounded = Self::new([self.features(), self.shown()], [self.weight(), self.shown_weight()]);
        Self { all: rounded.all, shown: rounded.shown, ..*self }
    }

    pub(crate) fn replace(&mut self, before: Option<&Record>, after: Option<&Record>) {
        for (record, sign) in [(before, -1), (after, 1)] {
            let Some(record) = record else { continue };
            if record.feature.repeat().is_none() {
                self.all.add(record.feature.weight(), sign);
            }
            if record.label.is_some() {
                self.shown.add(record.worth(), sign);
            }
        }
    }
}

/// A running sum that keeps its rounding error, so that a huge weight can come and go without
/// wiping out the small ones.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Tally {
    pub count: u64,
    pub sum: f64,
    pub error: f64,
}

impl Tally {
    fn weight(&self) -> f64 {
        (self.sum + self.error).max(0.0)
    }

    fn add(&mut self, weight: f64, sign: i32) {
        // The cap keeps the sum finite.
        let term = weight.min(1e298) * f64::from(sign);
        let sum = self.sum + term;
        let (large, small) = if self.sum.abs() >= term.abs() { (self.sum, term) } else { (term, self.sum) };
        *self = match self.count.saturating_add_signed(sign.into()) {
            0 => Self::default(),
            count => Self { count, sum, error: self.error + ((large - sum) + small) },
        };
    }
}
