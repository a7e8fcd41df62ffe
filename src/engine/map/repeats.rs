//! Keeps a record for each label that a line or an area may have.

use std::sync::Arc;

use super::Map;
use crate::engine::{
    batch::{NetEffect, Touched},
    joined::{Joined, JoinedFeatures, name_of},
    label::{Layout, Projection, Rules, Stretch, TOLERANCE},
};
use crate::geometry::{Edge, Point};
use crate::model::{Departure, Feature, Id, Placement, Record, Slot, repeat_id};

/// The lines and areas of a session that is no screen. It is empty unless the settings ask for their names.
#[derive(Debug)]
pub(super) struct Geometries {
    pub joined: JoinedFeatures,
    /// By the slot of each repeat.
    pub stretches: foldhash::HashMap<Slot, Stretch>,
}

impl Geometries {
    pub fn new(is_geographic: bool) -> Self {
        Self { joined: JoinedFeatures::new(is_geographic), stretches: Default::default() }
    }

    /// Unset if it is labelled at its point, or not at all.
    fn layout(&self, joined: &Joined, rules: &Rules) -> Option<Arc<Layout>> {
        let lens = rules.lens;
        let scale = lens.pixel_of(Point::new(1.0, 0.0)).distance(Point::default());
        let in_pixels = |points: Vec<Point>| points.into_iter().map(|point| lens.pixel_of(point)).collect::<Vec<_>>();
        let placement = Some(rules.settings.placement_of(&joined.owner)).filter(|&one| one != Placement::Point)?;
        let finest = TOLERANCE * joined.owner.size()?.height / scale;
        let lines = joined.paths.iter().map(|path| in_pixels(path.simplified(|chord: &Edge| chord.radius <= finest)));
        let junctions = in_pixels(self.joined.junctions(joined));
        Some(Arc::new(Layout::new(&joined.owner, placement, lines.collect(), junctions, rules)))
    }
}

/// A repeat that is to be there, and the shown one whose label it takes over.
struct Wanted {
    feature: Feature,
    stretch: Stretch,
    old: Option<Arc<Record>>,
}

impl Wanted {
    fn can_keep(&self, old: &Record, rules: &Rules) -> bool {
        let (Stretch { layout, repeat }, height) = (&self.stretch, self.feature.size().unwrap_or_default().height);
        Projection(rules).copies(old.anchor()).any(|pixel| layout.can_keep(*repeat, pixel, height))
    }

    fn record(self) -> Record {
        match self.old {
            Some(old) => Record::new(self.feature.along(old.anchor(), old.feature.path().into()), old.label().copied()),
            None => Record::new(self.feature, None),
        }
    }
}

impl Map {
    /// The rules of the one layer that a session has if it labels lines or areas.
    fn rules_for_geometries(&self) -> Option<Rules> {
        if !self.contents.settings.has_placements() {
            return None;
        }
        Some(self.spaces.first()?.layer().rules.clone())
    }

    /// Finds the stretch of each repeat that the records have, and changes none.
    pub(super) fn restore_geometries(&mut self) {
        self.geometries = Geometries::new(self.contents.settings.space.is_geographic());
        let Some(rules) = self.rules_for_geometries() else { return };
        self.contents.records.iter().for_each(|(slot, record)| self.geometries.joined.set(slot, Some(&record.feature)));
        for joined in self.geometries.joined.rejoin().new {
            let Some(layout) = self.geometries.layout(&joined, &rules) else { continue };
            let repeats = self.contents.records.repeats_of(joined.owner.id()).zip(0..);
            self.geometries
                .stretches
                .extend(repeats.map(|((slot, _), repeat)| (slot, Stretch { layout: layout.clone(), repeat })));
        }
    }

    /// Brings the repeats in line with the pieces that the batch has touched, or with all if the spaces `are_new`. Returns
    /// whether there was anything to do.
    pub(super) fn update_repeats(&mut self, are_new: bool) -> bool {
        let (rules, mut old) = (self.rules_for_geometries(), Vec::new());
        if are_new {
            self.geometries = Geometries::new(self.contents.settings.space.is_geographic());
            old.extend(self.contents.records.iter().filter(|(_, record)| record.feature.repeat().is_some()));
        }
        if rules.is_some() {
            let all = 0..if are_new { self.contents.records.end() } else { 0 };
            for slot in all.chain(self.contents.journal.slots()) {
                self.geometries.joined.set(slot, self.contents.records.get(slot).map(|record| &record.feature));
            }
        }
        let rejoined = self.geometries.joined.rejoin();
        old.extend(rejoined.gone.iter().flat_map(|joined| self.contents.records.repeats_of(joined.owner.id())));
        let old: Vec<_> = old.into_iter().map(|(slot, record)| (slot, record.clone())).collect();
        let wanted = rules.map_or(Vec::new(), |rules| self.wanted(&rejoined.new, &old, &rules));

        let departure = |touched: &Touched| Some((touched.before.as_ref()?.feature.id().clone(), touched.departure?));
        let mut departures = foldhash::HashMap::default();
        if !old.is_empty() {
            let journal = &self.contents.journal;
            departures.extend(journal.slots().filter_map(|slot| departure(journal.get(slot)?)));
        }
        let mut ids: Vec<Id> = wanted.iter().map(|one| one.feature.id().clone()).collect();
        ids.sort_unstable();
        for (slot, record) in old.iter().filter(|(_, record)| ids.binary_search(record.feature.id()).is_err()) {
            let departure = departures.get(record.feature.owner_id()).copied();
            self.geometries.stretches.remove(slot);
            self.contents.write(record.feature.id(), NetEffect::Gone(departure.unwrap_or(Departure::Hidden)));
        }
        for one in wanted {
            let (id, stretch) = (one.feature.id().clone(), one.stretch.clone());
            self.contents.write(&id, NetEffect::Set(Arc::new(one.record())));
            if let Some((slot, _)) = self.contents.records.find(&id) {
                // Its site is made anew even if its record is the same.
                self.contents.touch(slot);
                self.geometries.stretches.insert(slot, stretch);
            }
        }
        !(rejoined.gone.is_empty() && rejoined.new.is_empty())
    }

    /// The repeats of some lines. Each label among the `old` goes to one that can keep it: its own, or else any of its name.
    fn wanted(&self, lines: &[Arc<Joined>], old: &[(Slot, Arc<Record>)], rules: &Rules) -> Vec<Wanted> {
        let shown = old.iter().map(|(_, record)| record).filter(|record| record.label().is_some());
        let mut shown: indexmap::IndexMap<_, _, foldhash::fast::RandomState> =
            shown.map(|record| (record.feature.id().clone(), record.clone())).collect();
        let mut wanted = Vec::new();
        for joined in lines {
            let Some(layout) = self.geometries.layout(joined, rules) else { continue };
            for repeat in 0..layout.repeats() {
                let feature = joined.owner.repeated(repeat, Layout::share_of(repeat));
                let mut one = Wanted { feature, stretch: Stretch { layout: layout.clone(), repeat }, old: None };
                let id = repeat_id(joined.owner.id(), repeat);
                if shown.get(&id).is_some_and(|old| one.can_keep(old, rules)) {
                    one.old = shown.swap_remove(&id);
                }
                wanted.push(one);
            }
        }
        let mut by_name = foldhash::HashMap::<u64, Vec<Arc<Record>>>::default();
        for record in shown.into_values() {
            by_name.entry(name_of(&record.feature)).or_default().push(record);
        }
        for one in wanted.iter_mut().filter(|one| one.old.is_none()) {
            let Some(others) = by_name.get_mut(&name_of(&one.feature)) else { continue };
            one.old = others.iter().position(|old| one.can_keep(old, rules)).map(|number| others.swap_remove(number));
        }
        wanted
    }
}
