//! One source as one screen reads it for one frame: through its view, and with its piles.

use std::sync::{Arc, PoisonError};

use super::{
    feature::{Identity, identity},
    piles::Piling,
    points::{Points, Search, Selected},
    quadtree::Region,
    source_index::SourceView,
};
use crate::model::{Feature, Id, Record, Slot, View};
use crate::text::Ruler;

#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    /// 0 is the screen itself, which has no name.
    pub number: usize,
    pub name: &'a Id,
    pub source: SourceView<'a>,
    pub view: Option<&'a View>,
    pub ruler: &'a Ruler,
}

impl Reading<'_> {
    pub fn identity(&self, id: &str) -> Identity {
        identity(self.name, id)
    }

    pub fn shows(&self, feature: &Feature) -> bool {
        self.view.is_none_or(|view| view.shows(feature))
    }

    pub fn measured(&self, feature: Feature) -> Feature {
        self.ruler.measure_as_styled(feature, self.source.settings)
    }

    pub fn viewed(&self, feature: &Feature) -> Feature {
        self.view.map_or(feature.clone(), |view| {
            view.apply(feature, self.source.settings, &|feature| self.measured(feature))
        })
    }
}

/// What a screen has made of its sources' features, so that it does not measure their texts in every frame.
#[derive(Clone, Debug, Default)]
pub(super) struct Viewed {
    /// Each with the source's feature that it was made from.
    records: foldhash::HashMap<Identity, (Arc<Record>, Arc<Record>)>,
    /// By the number of the source. They last only while some screen has them.
    selections: foldhash::HashMap<usize, Arc<Selected>>,
    pub piling: Piling,
}

impl Viewed {
    /// Forgets what depends on the settings. The selections stay until they are replaced, in case they are the same.
    pub fn restyle(&mut self) {
        self.records.clear();
        self.piling.restyle();
    }

    pub fn keep_only(&mut self, is_needed: impl Fn(&Identity) -> bool) {
        self.records.retain(|identity, _| is_needed(identity));
    }

    /// A record as the view has it, unless that hides it.
    pub fn through_view(&mut self, reading: Reading, record: &Arc<Record>) -> Option<Arc<Record>> {
        let Some(view) = reading.view else { return Some(record.clone()) };
        if !view.shows(&record.feature) {
            return None;
        }
        let identity = reading.identity(record.feature.id());
        match self.records.get(&identity) {
            Some((original, viewed)) if Arc::ptr_eq(original, record) => Some(viewed.clone()),
            _ => {
                let feature = reading.viewed(&record.feature);
                let viewed =
                    if feature == record.feature { record.clone() } else { Arc::new(Record::new(feature, None)) };
                self.records.insert(identity, (record.clone(), viewed.clone()));
                Some(viewed)
            }
        }
    }

    /// A record as the screen draws it. In a pile, one stands for all and the others are not drawn.
    pub fn record(&mut self, reading: Reading, record: &Arc<Record>) -> Option<Arc<Record>> {
        match self.piling.pile_of(reading.identity(record.feature.id())) {
            Some(pile) => (pile.record.feature.id() == record.feature.id()).then(|| pile.record.clone()),
            None => self.through_view(reading, record),
        }
    }

    /// Finds the points that a source's view keeps.
    pub fn select(&mut self, reading: Reading) -> Option<Arc<Selected>> {
        let selection = reading.view.and_then(View::selection);
        let selected = selection.map(|selection| reading.source.index.select(selection, reading.source.records));
        self.selections.remove(&reading.number);
        self.selections.extend(selected.clone().map(|selected| (reading.number, selected)));
        selected
    }
}

/// Calls `ask` with the points that a screen has to look at.
pub(super) fn search<R: Region, T>(
    SourceView { settings, records, index }: SourceView,
    selected: Option<&Selected>,
    (view, zoom): (R, f64),
    ask: impl FnOnce(&Points, Search<R>) -> T,
) -> T {
    let all = Search { source: settings, view, zoom, keeps: &|_| true, share: 1.0 };
    match selected {
        None => ask(&index.points, all),
        Some(Selected { points: Some(points), .. }) => ask(&points.read().unwrap_or_else(PoisonError::into_inner), all),
        Some(Selected { selection, share, .. }) => {
            let keeps = |slot: Slot| records.get(slot).is_some_and(|record| selection.keeps(&record.feature));
            ask(&index.points, Search { keeps: &keeps, share: *share, ..all })
        }
    }
}
