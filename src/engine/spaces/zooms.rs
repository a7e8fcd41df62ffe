//! A zoom range in one layer. Each label has one offset and an *active range*: it is shown from its first zoom on.
//!
//! Two labels conflict if they do at the later of their first zooms. So a label may have to wait for one that appears
//! after it, and memory does not grow with the length of the range. A candidate sees all else in pixels of the screen,
//! measured from its anchor.

use std::ops::{ControlFlow::Continue, Range};

use super::flat::between_the_poles;
use crate::engine::{
    label::{Key, Site, Standing, Step},
    room::{Candidate, Flow, Influence, LabelSpace, Layer, Neighbour, TerrainView, Visit},
};
use crate::geometry::{Point, Rect, Span};
use crate::model::Slot;
use crate::solve::Text;

#[derive(Debug)]
pub(super) struct Zooms(pub Layer);

/// Where a neighbour stands when both it and a label that appears at `scale` are first shown.
#[inline]
fn position(other: &Neighbour, scale: f64) -> Point {
    other.apart.times(scale.max(other.scale))
}

impl Zooms {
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

    fn gather(&self, slot: Slot, site: &Site, anchors: Range<u32>, from: Step) -> Vec<Neighbour> {
        let (Self(layer), rules, mut neighbours) = (self, &self.0.rules, Vec::with_capacity(32));
        for near in anchors {
            let neighbour = |key: Key, other: &Site, across_date_line: Point, is_namesake| {
                let place = other.place.as_ref().filter(|place| key.0 != slot && place.variant.anchor == key.1)?;
                let apart = other.location(key.1).plus(across_date_line).minus(site.location(near));
                let (scale, bounds) = (rules.steps.scale(place.from), other.bounds(place.variant, &place.shape));
                Some(Neighbour { near, slot: key.0, is_namesake, across_date_line, apart, scale, bounds })
            };
            let reach = Influence::of_reach(site, near, from, rules).grown(2.0 * rules.settings.hysteresis_length());
            let is_in_reach =
                |other: &Neighbour| other.bounds.shifted(position(other, reach.scale)).meets(&reach.around);
            layer.each_near(Standing::Shown, &reach, |key, other, shift| {
                neighbours.extend(neighbour(key, other, shift, false).filter(is_in_reach));
            });
            let namesakes = site.texts().flat_map(|text| layer.namesakes(Standing::Shown, text, site.location(near)));
            neighbours.extend(namesakes.filter_map(|(key, other, shift)| neighbour(key, other, shift, true)));
        }
        neighbours
    }

    fn labels_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Slot>) -> Flow {
        let meets =
            |other: &&Neighbour| !other.is_namesake && other.bounds.shifted(position(other, own.scale)).meets(area);
        own.neighbours.iter().filter(meets).try_for_each(|other| self.visit(other, own.scale, visit))
    }

    fn labels_named<'a>(&'a self, own: &Candidate, _: Text, visit: Visit<'_, 'a, Slot>) -> Flow {
        own.neighbours
            .iter()
            .filter(|other| other.is_namesake)
            .try_for_each(|other| self.visit(other, own.scale, visit))
    }
}
