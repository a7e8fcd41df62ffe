//! Finds the labels and marks that are near a place at some zoom.
//!
//! A label covers less ground the later it appears, and only so many appear at each zoom. So there is one index for each
//! *band* of a whole zoom, and a search finds a few labels in each, however many the map has.

use std::{collections::BTreeMap, ops::ControlFlow};

use super::entry::{Entry, Step, Steps, ZOOM};
use crate::engine::{layer::Key, site::Rules};
use crate::geometry::{Index, Lens, Point, Rect, Update};
use crate::model::Slot;
use crate::solve::{Namesakes, Text};

/// What a label, a mark or an obstacle keeps clear from some scale on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    /// In pixels at the highest zoom.
    pub ground: Rect,
    /// What it reaches beyond that, in pixels of the screen. It holds (0, 0).
    pub around: Rect,
    pub scale: f64,
    pub text: Option<Text>,
}

impl Claim {
    pub fn of_label(entry: &Entry) -> Option<Self> {
        let place = entry.site.place?;
        Some(Self {
            ground: entry.points[place.anchor as usize].into(),
            around: entry.bounds,
            scale: entry.scale,
            text: entry.site.text(),
        })
    }

    pub fn of_marks(entry: &Entry, rules: &Rules, steps: Steps) -> impl Iterator<Item = Self> {
        entry.site.mark_bounds(rules).map(move |(anchor, around)| Self {
            ground: entry.points[anchor as usize].into(),
            around,
            scale: steps.scale(entry.lowest),
            text: None,
        })
    }

    /// Of all that a label might take from a step on.
    pub fn of_reach(entry: &Entry, anchor: u32, scale: f64, rules: &Rules) -> Self {
        let (ground, around) = (entry.points[anchor as usize].into(), entry.site.reach(anchor, rules));
        Self { ground, around, scale, text: entry.site.text() }
    }

    pub fn grown(self, margin: f64) -> Self {
        Self { around: self.around.grown(margin, margin), ..self }
    }

    /// The ground that it covers at a scale.
    fn cover(&self, scale: f64) -> Rect {
        sum(&self.ground, &self.around.times(1.0 / scale.max(self.scale)))
    }

    /// What it covers of the screen at a scale, measured from a point.
    pub fn seen_from(&self, point: Point, scale: f64) -> Rect {
        sum(&self.ground.shifted(point.times(-1.0)).times(scale.max(self.scale)), &self.around)
    }
}

fn sum(a: &Rect, b: &Rect) -> Rect {
    Rect::new(a.x0 + b.x0, a.y0 + b.y0, a.x1 + b.x1, a.y1 + b.y1)
}

/// The labels whose deadlines lie within one zoom, or those that are hidden. It has all their anchors.
#[derive(Debug)]
struct Band {
    /// At the start of that zoom.
    scale: f64,
    reaches: Index<Key>,
    namesakes: Namesakes<Key>,
}

impl Band {
    /// With the repeat distance as a length on the ground.
    fn text(&self, text: Text) -> Text {
        Text { repeat_distance: text.repeat_distance / self.scale, ..text }
    }
}

/// Marks are kept by the whole zoom from which they are drawn, and the binary exponent of their size.
type MarkKind = (Step, u16);

#[derive(Debug, Default)]
struct Marks {
    points: Index<Key>,
    /// The farthest that any has reached from its point.
    extent: f64,
}

#[derive(Debug)]
pub(super) struct Indexes {
    steps: Steps,
    lens: Lens,
    /// The last is that of the hidden labels.
    bands: Vec<Band>,
    marks: BTreeMap<MarkKind, Marks>,
    /// The number of features that want a label.
    pub population: usize,
}

/// One anchor of a feature in a band.
struct Listing {
    band: usize,
    key: Key,
    point: Point,
    reach: Rect,
    text: Option<Text>,
}

/// What the indexes are to lose and to gain.
pub(super) struct Changes {
    steps: Steps,
    /// Those that go, and those that come.
    listings: [Vec<Listing>; 2],
    marks: BTreeMap<MarkKind, (Update<Key>, f64)>,
}

fn band_of(entry: &Entry, steps: Steps) -> Option<usize> {
    let band = match entry.showing {
        Some(showing) => (entry.deadline(Some(showing.first), steps) - steps.min) / ZOOM,
        None => (steps.max - steps.min) / ZOOM + 1,
    };
    entry.site.wants_label().then_some(band.into())
}

fn listings(band: Option<usize>, slot: Slot, entry: &Entry, rules: &Rules) -> impl Iterator<Item = Listing> {
    (0..).zip(&entry.points).filter_map(move |(anchor, &point)| {
        let (reach, text) = (entry.site.reach(anchor, rules), entry.site.text());
        Some(Listing { band: band?, key: (slot, anchor), point, reach, text })
    })
}

impl Changes {
    pub fn note(&mut self, slot: Slot, old: Option<&Entry>, new: Option<&Entry>, rules: &Rules) {
        for (is_new, entry) in [(false, old), (true, new)] {
            let Some(entry) = entry else { continue };
            self.listings[usize::from(is_new)].extend(listings(band_of(entry, self.steps), slot, entry, rules));
            for (anchor, bounds) in entry.site.mark_bounds(rules) {
                let farthest = bounds.x1.max(bounds.y1).max(-bounds.x0).max(-bounds.y0);
                let kind = (entry.lowest / ZOOM * ZOOM, (farthest.to_bits() >> 52) as u16);
                let (update, extent) = self.marks.entry(kind).or_default();
                let change = if is_new { Update::insert } else { Update::remove };
                change(update, &entry.points[anchor as usize].into(), (slot, anchor));
                *extent = extent.max(farthest);
            }
        }
    }
}

impl Indexes {
    pub fn new(steps: Steps, lens: Lens) -> Self {
        let band = |step| Band { scale: steps.scale(step), reaches: Index::default(), namesakes: Namesakes::default() };
        let bands = (steps.min..=steps.max).step_by(ZOOM.into()).chain([steps.max]).map(band).collect();
        Self { steps, lens, bands, marks: BTreeMap::new(), population: 0 }
    }

    pub fn changes(&self) -> Changes {
        Changes { steps: self.steps, listings: Default::default(), marks: BTreeMap::new() }
    }

    pub fn update(&mut self, Changes { listings: [gone, new], marks, .. }: Changes) {
        let mut updates: Vec<_> = self.bands.iter().map(|_| Update::default()).collect();
        for listing in gone {
            updates[listing.band].remove(&self.unlist(&listing), listing.key);
        }
        for listing in new {
            updates[listing.band].insert(&self.list(&listing), listing.key);
        }
        for (update, band) in updates.into_iter().zip(&mut self.bands) {
            band.reaches.update(update);
        }
        for (kind, (update, extent)) in marks {
            let marks = self.marks.entry(kind).or_default();
            marks.points.update(update);
            marks.extent = marks.extent.max(extent);
        }
    }

    pub fn band_of(&self, entry: &Entry) -> Option<usize> {
        band_of(entry, self.steps)
    }

    /// Follows a change of the label's first step.
    pub fn move_from(&mut self, old_band: Option<usize>, slot: Slot, entry: &Entry, rules: &Rules) {
        let band = self.band_of(entry);
        if band == old_band {
            return;
        }
        for listing in listings(old_band, slot, entry, rules) {
            let ground = self.unlist(&listing);
            self.bands[listing.band].reaches.remove(&ground, listing.key);
        }
        for listing in listings(band, slot, entry, rules) {
            let ground = self.list(&listing);
            self.bands[listing.band].reaches.insert(&ground, listing.key);
        }
    }

    /// Does all but enter the reach. Returns the ground that this covers.
    fn list(&mut self, &Listing { band, key, point, reach, text }: &Listing) -> Rect {
        let band = &mut self.bands[band];
        self.population += usize::from(key.1 == 0);
        if let Some(text) = text {
            band.namesakes.insert(band.text(text), point, key);
        }
        reach.times(1.0 / band.scale).shifted(point)
    }

    fn unlist(&mut self, &Listing { band, key, point, reach, text }: &Listing) -> Rect {
        let band = &mut self.bands[band];
        self.population -= usize::from(key.1 == 0);
        if let Some(text) = text {
            band.namesakes.remove(band.text(text), point, key);
        }
        reach.times(1.0 / band.scale).shifted(point)
    }

    fn bands(&self, with_hidden: bool) -> impl Iterator<Item = &Band> {
        self.bands[..self.bands.len() - usize::from(!with_hidden)].iter().filter(|band| !band.reaches.is_empty())
    }

    /// Visits the anchors whose reach may meet a claim at their deadline or later, each with its shift across the date line.
    pub fn near(&self, claim: &Claim, with_hidden: bool, mut visit: impl FnMut(Key, Point)) {
        for band in self.bands(with_hidden) {
            let cover = claim.cover(band.scale);
            for shift in self.lens.shifts() {
                band.reaches.visit(&cover.shifted(shift.times(-1.0)), |key| visit(key, shift));
            }
        }
    }

    /// The same for those that may repeat its text.
    pub fn namesakes(&self, claim: &Claim, with_hidden: bool, mut visit: impl FnMut(Key, Point)) {
        let (Some(text), point) = (claim.text, claim.ground.centre()) else { return };
        for band in self.bands(with_hidden) {
            let text = band.text(text);
            let wraps = self.lens.crosses_date_line(&Rect::around(point, text.repeat_distance));
            for shift in self.lens.shifts().filter(|&shift| wraps || shift == Point::default()) {
                band.namesakes.near(text, point.minus(shift)).for_each(|key| visit(key, shift));
            }
        }
    }

    pub fn has_marks(&self) -> bool {
        self.marks.values().any(|marks| !marks.points.is_empty())
    }

    /// The same for the anchors whose marks may meet it.
    pub fn marks_near(&self, claim: &Claim, mut visit: impl FnMut(Key, Point) -> ControlFlow<()>) -> ControlFlow<()> {
        for (&(step, _), Marks { points, extent }) in &self.marks {
            let cover = claim.grown(*extent).cover(self.steps.scale(step));
            for shift in self.lens.shifts() {
                points.try_visit(&cover.shifted(shift.times(-1.0)), |key| visit(key, shift))?;
            }
        }
        ControlFlow::Continue(())
    }
}
