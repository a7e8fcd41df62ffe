//! A zoom range in one layer. Each label has one offset and an *active range*: it is shown from its first zoom on.
//!
//! Two labels conflict if they do at the later of their first zooms. So a label may have to wait for one that appears
//! after it, and memory does not grow with the length of the range. A candidate sees all else in pixels of the screen,
//! measured from its anchor.

use std::ops::{ControlFlow::Continue, Range};

use super::flat::between_the_poles;
use crate::engine::{
    label::{Budget, Key, Site, Standing, Step},
    room::{Candidate, Flow, Influence, LabelSpace, Layer, Neighbour, TerrainView, Visit},
};
use crate::geometry::{Point, Rect, Span};
use crate::model::{Effort, Settings, Slot};
use crate::solve::Text;

pub(super) fn budget(settings: &Settings) -> Budget {
    let mut budget = Budget::unlimited(settings.effort);
    // Once new names have been filled in zoom by zoom, further chains win next to nothing, and take five times as long.
    budget.names.has_chains_for_new = settings.effort == Effort::Thorough;
    budget
}

#[derive(Debug)]
pub(super) struct Zooms(pub Layer);

/// Where a neighbour stands when both it and a label that appears at `scale` are first shown.
#[inline]
fn position(other: &Neighbour, scale: f64) -> Point {
    other.apart.times(scale.max(other.scale))
}

impl Zooms {
    #[inline]
    fn neighbour(
        &self,
        (slot, near): Key,
        site: &Site,
        (key, other, across_date_line): (Key, &Site, Point),
    ) -> Option<Neighbour> {
        let place = other.place.as_ref().filter(|_| key.0 != slot)?;
        let apart = other.location(key.1).plus(across_date_line).minus(site.location(near));
        let (scale, bounds) = (self.0.rules.steps.scale(place.from), other.bounds(place.variant, &place.shape));
        Some(Neighbour { near, slot: key.0, is_namesake: false, across_date_line, apart, scale, bounds })
    }

    /// Visits the shown labels that come into the reach of an anchor.
    #[inline]
    fn neighbours(&self, own: Key, site: &Site, reach: &Influence, mut visit: impl FnMut(Neighbour) -> Flow) -> Flow {
        let is_in_reach = |other: &Neighbour| other.bounds.shifted(position(other, reach.scale)).meets(&reach.around);
        self.0.shapes_near(reach, |key, other, shift| {
            self.neighbour(own, site, (key, other, shift)).filter(is_in_reach).map_or(Continue(()), &mut visit)
        })
    }

    fn namesakes(&self, own: Key, site: &Site, text: Text, visit: impl FnMut(Neighbour) -> Flow) -> Flow {
        let found = self
            .0
            .namesakes(Standing::Shown, text, site.location(own.1))
            .filter_map(|found| self.neighbour(own, site, found));
        found.map(|neighbour| Neighbour { is_namesake: true, ..neighbour }).try_for_each(visit)
    }
    fn visit<'a>(&'a self, other: &Neighbour, scale: f64, visit: Visit<'_, 'a, Slot>) -> Flow {
        self.0.site(other.slot).map_or(Continue(()), |site| visit(other.slot, site, position(other, scale)))
    }
}

impl LabelSpace for Zooms {
    fn layer(&self) -> &Layer {
        &self.0
    }

    fn layer_mut(&mut self) -> &mut Layer {
        &mut self.0
    }

    fn area(&self, own: &Candidate) -> Option<Rect> {
        let y = own.site.location(own.variant.anchor).y;
        between_the_poles(own, Span::new(-y * own.scale, (self.0.terrain.height() - y) * own.scale))
    }

    fn terrains<'a>(&'a self, own: &Candidate, visit: &mut dyn FnMut(TerrainView<'a>)) {
        visit(self.0.terrain.seen_from(own.site.location(own.variant.anchor), own.scale));
    }

    /// A label on a line has so many anchors, and most are so soon found blocked, that it asks the index each time.
    fn gather(&self, slot: Slot, site: &Site, anchors: Range<u32>, within: Option<Rect>, from: Step) -> Vec<Neighbour> {
        if site.is_on_line() {
            return Vec::new();
        }
        let mut neighbours = Vec::with_capacity(32);
        let mut add = |neighbour| {
            neighbours.push(neighbour);
            Continue(())
        };
        for anchor in anchors {
            let area = within.unwrap_or_else(|| site.reach(anchor, &self.0.rules));
            let reach = Influence::of_area(site, anchor, area, from, &self.0.rules);
            let _ = self.neighbours(
                (slot, anchor),
                site,
                &reach.grown(2.0 * self.0.rules.settings.hysteresis_length()),
                &mut add,
            );
            let _ = site.texts().try_for_each(|text| self.namesakes((slot, anchor), site, text, &mut add));
        }
        neighbours
    }

    fn labels_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Slot>) -> Flow {
        if own.site.is_on_line() {
            let anchor = own.variant.anchor;
            let reach = Influence::of_area(own.site, anchor, *area, own.from, own.rules());
            return self.neighbours((own.slot, anchor), own.site, &reach, |other| self.visit(&other, own.scale, visit));
        }
        let meets =
            |other: &&Neighbour| !other.is_namesake && other.bounds.shifted(position(other, own.scale)).meets(area);
        own.neighbours.iter().filter(meets).try_for_each(|other| self.visit(other, own.scale, visit))
    }

    fn labels_named<'a>(&'a self, own: &Candidate, text: Text, visit: Visit<'_, 'a, Slot>) -> Flow {
        if own.site.is_on_line() {
            return self.namesakes((own.slot, own.variant.anchor), own.site, text, |other| {
                self.visit(&other, own.scale, visit)
            });
        }
        own.neighbours
            .iter()
            .filter(|other| other.is_namesake)
            .try_for_each(|other| self.visit(other, own.scale, visit))
    }
}
