//! A feature as the active ranges see it, and the zooms at which its label may appear.

use smallvec::SmallVec;

use crate::engine::{
    projection::Projection,
    site::{Place, Rules, Site},
};
use crate::geometry::{Point, Rect};
use crate::model::{Label, Offset, Record, Settings};

/// A zoom, in hundredths.
pub(super) type Step = u16;
pub(super) const ZOOM: Step = 100;

/// The steps at which labels appear.
#[derive(Clone, Copy, Debug)]
pub(super) struct Steps {
    pub min: Step,
    pub max: Step,
    /// From one to the next.
    pub stride: Step,
    /// A label changes its offset, or delays others, if it can then appear this much earlier. Less would make labels restless.
    pub patience: Step,
}

impl Steps {
    pub fn new(settings: &Settings) -> Self {
        let (min, max) = settings.space.levels().into_inner();
        let (stride, patience) = if settings.continuous { (1, ZOOM / 4) } else { (ZOOM, ZOOM) };
        Self { min: Step::from(min) * ZOOM, max: Step::from(max) * ZOOM, stride, patience }
    }

    /// How large the map is, compared with the highest zoom.
    pub fn scale(self, step: Step) -> f64 {
        ((f64::from(step) - f64::from(self.max)) / f64::from(ZOOM)).exp2()
    }

    /// The first step at a zoom or after it.
    pub fn not_before(self, zoom: f64) -> Step {
        ((zoom * f64::from(ZOOM) - 1e-9).ceil() as Step).max(self.min).next_multiple_of(self.stride)
    }

    /// The last step at a zoom or before it, within the range.
    pub fn not_after(self, zoom: f64) -> Step {
        ((zoom * f64::from(ZOOM) + 1e-9) as Step).clamp(self.min, self.max) / self.stride * self.stride
    }

    /// The earliest step from `low` to `high` at which something holds. It must hold at `high`, and after any at which it does.
    pub fn earliest(self, low: Step, high: Step, holds: impl Fn(Step) -> bool) -> Step {
        let (mut low, mut high) = (low / self.stride, high / self.stride);
        // Most often nothing has changed.
        if low < high && !holds((high - 1) * self.stride) {
            return high * self.stride;
        }
        while low < high {
            let middle = low.midpoint(high);
            if holds(middle * self.stride) { high = middle } else { low = middle + 1 }
        }
        high * self.stride
    }
}

/// Where a label stands, and from when.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Showing {
    pub anchor: u32,
    pub offset: Offset,
    pub first: Step,
}

impl Showing {
    pub(super) fn is_at(&self, other: &Self) -> bool {
        (self.anchor, self.offset) == (other.anchor, other.offset)
    }
}

#[derive(Debug)]
pub(super) struct Entry {
    /// It has every anchor at (0, 0), so its shapes are the same at all zooms.
    pub site: Site,
    /// The anchors, in pixels at the highest zoom.
    pub points: SmallVec<[Point; 1]>,
    /// The step from which the feature is drawn.
    pub lowest: Step,
    pub showing: Option<Showing>,
    /// At the label's first step.
    pub scale: f64,
    /// Around all that the label takes where it stands. Every neighbour asks for it.
    pub bounds: Rect,
    /// Whether the batch in progress has brought it.
    pub is_new: bool,
}

impl Entry {
    /// The entry of a record, with its label where the record has it, unless the feature has no bearing on any label.
    pub fn new(record: &Record, rules: &Rules, steps: Steps) -> Option<Self> {
        let projection = Projection { level: (steps.max / ZOOM) as u8, rules };
        let site = projection.centred_site(&record.feature, rules.settings.marker_of(&record.feature))?;
        let mut points: SmallVec<_> = record.feature.anchors().map(|anchor| projection.point(anchor)).collect();
        for anchor in site.anchors().skip(points.len()) {
            points.push(points[site.split(anchor).0 as usize]);
        }
        let lowest = steps.not_before(record.feature.lowest_zoom().unwrap_or(0.0));
        let label =
            record.placed().filter(|label| !label.has_leader).and_then(|label| Some((label, site.anchor_of(&label)?)));
        let label = label.filter(|(label, anchor)| site.wants_label() && site.allows(*anchor, label.offset, rules));
        let showing = label.map(|(label, anchor)| Showing {
            anchor,
            offset: label.offset,
            first: steps.not_before(label.from_zoom()).max(lowest).min(steps.max),
        });
        let mut entry =
            Self { site, points, lowest, showing: None, scale: 1.0, bounds: Rect::default(), is_new: false };
        entry.show(showing, rules, steps);
        Some(entry)
    }

    pub fn show(&mut self, showing: Option<Showing>, rules: &Rules, steps: Steps) {
        self.site.place = showing.map(|showing| self.place(showing, rules));
        self.bounds = self.site.place.map_or(Rect::default(), |place| self.site.bounds(&place));
        self.scale = showing.map_or(1.0, |showing| steps.scale(showing.first));
        self.showing = showing;
    }

    pub fn place(&self, Showing { anchor, offset, .. }: Showing, rules: &Rules) -> Place {
        Place { shape: self.site.shape(anchor, offset, rules), anchor }
    }

    /// How the label is shown if it takes `place` from a step on.
    pub fn showing_at(&self, place: &Place, first: Step, rules: &Rules) -> Showing {
        let slack = self.site.slack(rules);
        let is_there = |own: Place| own.anchor == place.anchor && own.shape.deviation(&place.shape) <= slack / 4.0;
        match self.showing.filter(|_| self.site.place.is_some_and(is_there)) {
            Some(showing) => Showing { first, ..showing },
            None => Showing { anchor: place.anchor, offset: self.site.offset(place, rules), first },
        }
    }

    /// Whether it has a label that could be shown earlier, if there were room.
    pub fn is_waiting(&self) -> bool {
        self.site.wants_label() && self.showing.is_none_or(|showing| showing.first > self.lowest)
    }

    /// The step at which it must not be entitled to any place, if it is first shown at `first`.
    pub fn deadline(&self, first: Option<Step>, steps: Steps) -> Step {
        first.map_or(steps.max, |first| first.saturating_sub(steps.patience)).max(self.lowest)
    }

    pub fn first(&self) -> Option<Step> {
        self.showing.map(|showing| showing.first)
    }

    pub fn label(&self, rules: &Rules) -> Option<Label> {
        let (showing, place) = self.showing.zip(self.site.place)?;
        Some(Projection { level: 0, rules }.label(&self.site, &place, showing.offset).with_first_step(showing.first))
    }
}
