//! What is near one anchor from some zoom on. It is gathered once, and then asked about many zooms.

use std::ops::ControlFlow;

use super::{
    Ranges,
    entry::{Entry, Step},
    indexes::Claim,
};
use crate::engine::{
    layer::Key,
    room::{Candidate, Surroundings, between_the_poles},
    site::{Rules, Site},
    terrain::TerrainView,
};
use crate::geometry::{Point, Rect, Span};
use crate::model::Slot;
use crate::solve::Text;

/// A shown label.
#[derive(Clone, Copy)]
pub(super) struct Neighbour<'a> {
    pub key: Key,
    pub entry: &'a Entry,
    /// What brings it here from across the date line.
    pub shift: Point,
    /// From the vicinity's point to its own, at the highest zoom.
    apart: Point,
    scale: f64,
    bounds: Rect,
}

impl Neighbour<'_> {
    /// Where it stands when both it and a label that appears at `scale` are first shown.
    #[inline]
    fn position(&self, scale: f64) -> Point {
        self.apart.times(scale.max(self.scale))
    }
}

pub(super) struct Vicinity<'a> {
    ranges: &'a Ranges,
    key: Key,
    entry: &'a Entry,
    point: Point,
    pub neighbours: Vec<Neighbour<'a>>,
    pub namesakes: Vec<Neighbour<'a>>,
}

impl<'a> Vicinity<'a> {
    /// It holds for `step` and all later ones.
    pub fn new(ranges: &'a Ranges, key @ (slot, anchor): Key, entry: &'a Entry, step: Step) -> Self {
        let claim = Claim::of_reach(entry, anchor, ranges.steps.scale(step), &ranges.rules);
        let claim = claim.grown(2.0 * ranges.rules.settings.spare());
        let (point, mut steps) = (entry.points[anchor as usize], 1);
        let mut neighbour = |key: Key, shift: Point| {
            steps += 1;
            let entry = ranges.entry(key.0).filter(|_| key.0 != slot)?;
            entry.showing.filter(|showing| showing.anchor == key.1)?;
            let apart = entry.points[key.1 as usize].plus(shift).minus(point);
            Some(Neighbour { key, entry, shift, apart, scale: entry.scale, bounds: entry.bounds })
        };
        let (mut neighbours, mut namesakes) = (Vec::with_capacity(32), Vec::new());
        let is_in_reach = |other: &Neighbour| other.bounds.shifted(other.position(claim.scale)).meets(&claim.around);
        ranges.indexes.near(&claim, false, |key, shift| neighbours.extend(neighbour(key, shift).filter(is_in_reach)));
        ranges.indexes.namesakes(&claim, false, |key, shift| namesakes.extend(neighbour(key, shift)));
        ranges.count_work(steps);
        Self { ranges, key, entry, point, neighbours, namesakes }
    }

    /// The label, if it were shown from a step on.
    pub fn from(&self, step: Step) -> Candidate<'_, Outlook<'_>> {
        Candidate::new(Outlook { vicinity: self, scale: self.ranges.steps.scale(step) }, self.key, &self.entry.site)
    }

    /// The same for a label that takes more room than it has. Unless it is new, it needs some to spare.
    pub fn returning(&self, step: Step) -> Candidate<'_, Outlook<'_>> {
        self.from(step).with_spare(if self.entry.is_new { 0.0 } else { self.ranges.rules.settings.spare() })
    }
}

/// A vicinity from one scale on, in pixels of the screen around its point.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Outlook<'a> {
    vicinity: &'a Vicinity<'a>,
    scale: f64,
}

impl<'a> Surroundings<'a> for Outlook<'a> {
    fn rules(self) -> &'a Rules {
        &self.vicinity.ranges.rules
    }

    fn area(self, site: &Site) -> Option<Rect> {
        let Vicinity { ranges, point, key: (_, anchor), .. } = *self.vicinity;
        // A label keeps its text at all higher zooms, so a short text has room only at the highest.
        if self.scale < 1.0 && site.split(anchor).1 > 0 {
            return Some(Rect::default());
        }
        let latitudes = Span::new(-point.y * self.scale, (ranges.terrain.height() - point.y) * self.scale);
        between_the_poles(site, &ranges.rules, latitudes)
    }

    fn terrains(self, mut visit: impl FnMut(TerrainView<'a>)) {
        visit(self.vicinity.ranges.terrain.seen_from(self.vicinity.point, self.scale));
    }

    fn has_marks(self) -> bool {
        self.vicinity.ranges.indexes.has_marks()
    }

    fn has_leaders(self) -> bool {
        false
    }

    fn count_work(self, steps: u64) {
        self.vicinity.ranges.count_work(steps);
    }

    #[inline]
    fn labels_near(
        self,
        area: &Rect,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        for other in &self.vicinity.neighbours {
            let position = other.position(self.scale);
            if other.bounds.shifted(position).meets(area) {
                visit(other.key.0, &other.entry.site, position)?;
            }
        }
        ControlFlow::Continue(())
    }

    fn labels_named(
        self,
        _: Text,
        _: Point,
        mut visit: impl FnMut(Slot, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut namesakes = self.vicinity.namesakes.iter();
        namesakes.try_for_each(|other| visit(other.key.0, &other.entry.site, other.position(self.scale)))
    }

    fn marks_near(
        self,
        area: &Rect,
        _: Point,
        mut visit: impl FnMut(Key, &'a Site, Point) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Vicinity { ranges, point, .. } = *self.vicinity;
        let claim = Claim { ground: point.into(), around: area.union(&Rect::default()), scale: self.scale, text: None };
        let mut steps = 1;
        let flow = ranges.indexes.marks_near(&claim, |key, shift| {
            steps += 1;
            let Some(owner) = ranges.entry(key.0) else { return ControlFlow::Continue(()) };
            let apart = owner.points[key.1 as usize].plus(shift).minus(point);
            visit(key, &owner.site, apart.times(self.scale.max(ranges.steps.scale(owner.lowest))))
        });
        ranges.count_work(steps);
        flow
    }
}

impl Ranges {
    /// Whether a feature's label is shown at a zoom, or else at the highest. Visits it there at each of its anchors.
    pub fn inspect(&self, slot: Slot, zoom: Option<f64>, mut visit: impl FnMut(Candidate<'_, Outlook<'_>>)) -> bool {
        let step = zoom.map_or(self.steps.max, |zoom| self.steps.not_after(zoom));
        let Some(entry) = self.entry(slot).filter(|entry| entry.site.wants_label() && entry.lowest <= step) else {
            return false;
        };
        for anchor in entry.site.anchors() {
            visit(Vicinity::new(self, (slot, anchor), entry, step).from(step));
        }
        entry.first().is_some_and(|first| first <= step)
    }

    /// The zoom from which a feature is drawn, if its label is not shown there.
    pub fn waits_at(&self, slot: Slot) -> Option<f64> {
        self.entry(slot).filter(|entry| entry.is_waiting()).map(|entry| f64::from(entry.lowest) / 100.0)
    }
}
