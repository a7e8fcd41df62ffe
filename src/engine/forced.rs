//! Labels that must show, where they have no room.
//!
//! To the search such a label is hidden, or appears at a higher zoom, so it takes room as soon as there is any. Only its record
//! says that it is shown, and overlapping.

use std::{collections::BTreeMap, ops::ControlFlow::Continue};

use super::{
    Engine,
    projection::Projection,
    room::{Candidate, Surroundings, stop_if},
    site::Place,
};
use crate::geometry::{Index, Rect, Track, Tracks};
use crate::model::{Label, Offset, Record, Slot, Space};

/// A label stays where it is until it covers this many times as much as it might.
const PATIENCE: f64 = 1.25;
/// In a pile, only so many of the things under it count.
const MOST_COVERED: usize = 64;

/// The features that must show, by the pixels around them at the highest zoom.
#[derive(Debug, Default)]
pub(super) struct Forced {
    areas: BTreeMap<Slot, Rect>,
    index: Index<Slot>,
}

impl Forced {
    fn set(&mut self, slot: Slot, area: Option<Rect>) {
        self.areas.remove(&slot).iter().for_each(|old| self.index.remove(old, slot));
        if let Some(area) = area {
            self.index.insert(&area, slot);
            self.areas.insert(slot, area);
        }
    }
}

/// The place at one anchor that covers least of labels and markers, and the area that it covers. It is clear of obstacles and
/// markers if any is.
pub(super) fn least_covering<'a>(
    candidate: Candidate<'a, impl Surroundings<'a>>,
    previous: Option<Offset>,
) -> Option<(f64, Place, Offset)> {
    let (Candidate { site, anchor, .. }, rules) = (candidate, candidate.rules());
    let (all, bounds) = (site.tracks(anchor, rules), candidate.surroundings.area(site));
    let inside: Tracks =
        all.iter().filter_map(|track| bounds.map_or(Some(*track), |bounds| track.inside(&bounds))).collect();
    let tracks = [candidate.tracks(), inside, all].into_iter().find(|tracks| !tracks.is_empty())?;
    let (area, mut covered) = (Rect::enclosing(tracks.iter().map(Track::sweep))?, Vec::new());
    let _ = candidate.obstructions(&area, |other| {
        covered.extend(other.area);
        stop_if(covered.len() >= MOST_COVERED)
    });
    let _ = candidate.marks(&area, |_, _, mark| {
        covered.push(mark);
        if covered.len() >= 2 * MOST_COVERED { stop_if(true) } else { Continue(()) }
    });
    covered.sort_by(|a, b| a.x0.total_cmp(&b.x0).then(a.y0.total_cmp(&b.y0)));
    let cover = |shape: &Rect| {
        let parts = covered.iter().filter(|other| other.overlaps(shape)).map(|other| other.intersection(shape));
        parts.map(|part| part.width() * part.height()).sum::<f64>()
    };
    // Along a track, the cover is least at an end or where the label just touches something.
    let stops = tracks.iter().flat_map(|track| {
        let touching =
            |other: &Rect| [track.starting_at(other.span(track.axis).hi), track.ending_at(other.span(track.axis).lo)];
        [track.last_rect(), track.first_rect()].into_iter().chain(covered.iter().flat_map(touching))
    });
    let (least, shape) = stops.map(|shape| (cover(&shape), shape)).min_by(|a, b| a.0.total_cmp(&b.0))?;
    if let Some(offset) = previous.filter(|&offset| site.allows(anchor, offset, rules)) {
        let shape = site.shape(anchor, offset, rules);
        let is_open = tracks.iter().any(|track| track.nearest(&shape).deviation(&shape) <= site.slack(rules));
        if is_open && cover(&shape) <= PATIENCE * least + site.slack(rules) * shape.width() {
            return Some((cover(&shape) / PATIENCE, Place { shape, anchor }, offset));
        }
    }
    let place = Place { shape, anchor };
    Some((least, place, site.offset(&place, rules)))
}

impl Engine {
    /// Around all that a record's label might cover.
    fn area_of(&self, record: &Record) -> Option<Rect> {
        let (size, rules) = (record.feature.size()?, self.ranges.as_ref().map(|ranges| &ranges.rules));
        let projection = Projection { level: 0, rules: rules.or(self.layers.last().map(|layer| layer.rules()))? };
        let around =
            record.label().map_or(size.width + size.height, |label| 2.0 * (label.shape.width() + label.shape.height()));
        let away = record
            .label()
            .filter(|label| label.has_leader)
            .map_or(0.0, |label| around * label.offset.x.hypot(label.offset.y));
        Rect::enclosing(record.feature.anchors().map(|anchor| Rect::around(projection.point(anchor), around + away)))
    }

    pub(super) fn list_forced(&mut self) {
        let mut forced = Forced::default();
        for (slot, record) in self.records.iter().filter(|(_, record)| record.feature.insists()) {
            forced.set(slot, self.area_of(record));
        }
        self.forced = forced;
    }

    /// Looks after the labels that must show, near the batch's changes or else `everywhere`.
    pub(super) fn force_labels(&mut self, everywhere: bool) {
        let mut slots: Vec<_> = self.forced.areas.keys().copied().take_while(|_| everywhere).collect();
        for slot in self.journal.slots() {
            let record = self.records.get(slot).map(|record| &**record);
            let before = self.journal.get(slot).and_then(|touched| touched.before.as_deref());
            if record.is_some_and(|record| record.feature.insists())
                || self.forced.areas.contains_key(&slot)
                || record.and_then(Record::label).is_some_and(Label::is_overlapping)
            {
                slots.push(slot);
            }
            if !self.forced.areas.is_empty() && !everywhere {
                for area in before.into_iter().chain(record).filter_map(|record| self.area_of(record)) {
                    self.forced.index.visit(&area, |near| slots.push(near));
                }
            }
        }
        slots.sort_unstable();
        slots.dedup();
        for slot in slots {
            let Some(record) = self.records.get(slot) else {
                self.forced.set(slot, None);
                continue;
            };
            let label = if record.feature.insists() { self.forced_label(slot, record) } else { record.placed() };
            if label.as_ref() != record.label() {
                self.relabel(slot, label);
            }
            let area = self
                .records
                .get(slot)
                .filter(|record| record.feature.insists())
                .and_then(|record| self.area_of(record));
            self.forced.set(slot, area);
        }
    }

    fn forced_label(&self, slot: Slot, record: &Record) -> Option<Label> {
        let lowest = match self.settings.space {
            Space::Zooms { min, .. } => {
                let step = (record.feature.lowest_zoom().unwrap_or(0.0).max(min.into()) * 100.0 - 1e-9).ceil() as u16;
                if self.settings.continuous { step } else { step.next_multiple_of(100) }
            }
            _ => 0,
        };
        match record.placed() {
            Some(label) if label.first_step() <= lowest => Some(label),
            Some(label) => Some(Label { clear_from: label.first_step(), ..label.with_first_step(lowest) }),
            None => {
                Some(Label { clear_from: Label::NEVER, ..self.least_covering_label(slot)?.with_first_step(lowest) })
            }
        }
    }

    fn least_covering_label(&self, slot: Slot) -> Option<Label> {
        fn offer<'a>(
            candidate: Candidate<'a, impl Surroundings<'a>>,
            previous: Option<&Label>,
        ) -> Option<(f64, Label)> {
            let (Candidate { site, anchor, .. }, rules) = (candidate, candidate.rules());
            let previous = previous.filter(|label| site.anchor_of(label) == Some(anchor)).map(|label| label.offset);
            let (cover, place, offset) =
                site.points().contains(&anchor).then(|| least_covering(candidate, previous))??;
            Some((cover, Projection { level: 0, rules }.label(site, &place, offset)))
        }
        let before = self.journal.get(slot).map_or(self.records.get(slot), |touched| touched.before.as_ref());
        let (previous, mut offers) = (before.and_then(|record| record.label()), Vec::new());
        if let Some(ranges) = &self.ranges {
            ranges.inspect(slot, None, |candidate| offers.extend(offer(candidate, previous)));
        } else {
            let layer = self.layers.last()?;
            let site = layer.site(slot).filter(|site| site.wants_label())?;
            offers
                .extend(site.points().filter_map(|point| offer(Candidate::new(layer, (slot, point), site), previous)));
        }
        offers.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, label)| label)
    }
}
