//! One frame of a screen: a flat layer in pixels, whose points are on the move.

use std::{ops::ControlFlow::Continue, sync::Arc};

use super::feature::ScreenFeature;
use crate::engine::{
    label::{Key, Site, Standing},
    room::{Candidate, Flow, Influence, LabelSpace, Layer, Margins, Terrain, TerrainView, Visit},
};
use crate::geometry::{Perspective, Point, Rect};
use crate::model::Slot;

/// The eye takes a shift of up to two pixels a frame for part of the map's own motion.
const GLIDE: f64 = 1.95;
/// A label begins to glide this many seconds before something would reach it.
const WARNING: f64 = 0.3;
/// It jumps only to a place that stays free for this many seconds, or it would soon jump again.
const JUMP_FORESIGHT: f64 = 0.3;
/// A label appears only at a place that stays free for this many seconds.
pub(super) const FORESIGHT: f64 = 0.8;
/// The same for the name of a line or an area, wherever it goes.
const LINE_FORESIGHT: f64 = 1.5;
/// While the camera moves, such a name keeps this far from the screen's edges when it is new, returns or jumps. A compass
/// that wobbles would otherwise take it off and on. Wider borders name a street later.
const NEW_BORDER: Point = Point::new(8.0, 0.0);
const RETURN_BORDER: Point = Point::new(20.0, 0.0);
const JUMP_BORDER: Point = Point::new(14.0, 14.0);
/// Looking ahead, a label meets only what is within this many pixels now.
const FARTHEST_DRIFT: f64 = 16.0;
/// A label that has been shown for less than the rest counts this many times its weight, as its going would be a flicker.
const YOUTH: f64 = 2.0;

/// Whether a hidden label may appear in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    Waits,
    /// For the first time, so it needs no hysteresis.
    New,
    Returns,
}

#[derive(Debug)]
pub(in crate::engine) struct Frame {
    /// Its terrain has the panels.
    pub(super) layer: Layer,
    /// One for each slot of the layer.
    pub features: Vec<ScreenFeature>,
    pub(super) admissions: Vec<Admission>,
    /// Those that are not empty, each with the number of its source.
    pub(super) terrains: Vec<(usize, Arc<Terrain>)>,
    pub(super) view: Perspective,
    pub(super) is_moving: bool,
    pub(super) time: u64,
    /// From this weight on, a label is worth a jump that may not last.
    pub(super) heavy: f64,
}

impl Frame {
    fn is_young(&self, feature: &ScreenFeature) -> bool {
        feature.label.is_some() && self.time < feature.since.saturating_add(self.layer.rules.settings.rest_millis())
    }

    fn velocity(&self, own: &Candidate) -> Point {
        self.features[own.slot as usize].velocity(own.variant.anchor)
    }

    fn looks_ahead(&self, own: &Candidate) -> bool {
        self.is_moving && own.margins.foresight > 0.0
    }

    fn search_area(&self, own: &Candidate, area: &Rect) -> Rect {
        if self.looks_ahead(own) { area.grown(FARTHEST_DRIFT, FARTHEST_DRIFT) } else { *area }
    }

    /// Visits where another feature stands now and, if that is elsewhere, where it will: each as a shift.
    #[inline]
    fn positions(&self, own: &Candidate, (other, anchor): Key, mut visit: impl FnMut(Point) -> Flow) -> Flow {
        visit(Point::default())?;
        if !self.looks_ahead(own) {
            return Continue(());
        }
        let (own_velocity, velocity) = (self.velocity(own), self.features[other as usize].velocity(anchor));
        let Point { x, y } = velocity.minus(own_velocity).times(own.margins.foresight);
        visit(Point::new(x.clamp(-FARTHEST_DRIFT, FARTHEST_DRIFT), y.clamp(-FARTHEST_DRIFT, FARTHEST_DRIFT)))
    }
}

impl LabelSpace for Frame {
    fn layer(&self) -> &Layer {
        &self.layer
    }

    fn layer_mut(&mut self) -> &mut Layer {
        &mut self.layer
    }

    fn area(&self, own: &Candidate) -> Option<Rect> {
        let Margins { hysteresis, foresight } = own.margins;
        let is_wary = self.looks_ahead(own) && own.site.station(0).is_some();
        let border = match (self.features[own.slot as usize].label, self.admissions[own.slot as usize]) {
            _ if !is_wary => Point::default(),
            (Some(_), _) => JUMP_BORDER,
            (None, Admission::Returns) => RETURN_BORDER,
            (None, _) => NEW_BORDER,
        };
        let now = self.view.area.grown(-hysteresis - border.x, -hysteresis - border.y);

        Some(now.intersection(&now.shifted(self.velocity(own).times(-foresight))))
    }

    fn terrains<'a>(&'a self, _: &Candidate, visit: &mut dyn FnMut(TerrainView<'a>)) {
        visit(self.layer.terrain.seen_from(Point::default(), 1.0));
        for (source, terrain) in &self.terrains {
            let name = source.checked_sub(1).map(|source| &self.layer.rules.settings.sources[source]);
            visit(terrain.seen_through(&self.view, name));
        }
    }

    fn labels_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Slot>) -> Flow {
        self.layer.near(
            Standing::Shown,
            &Influence::of_ground(self.search_area(own, area)),
            |key @ (slot, _), site: &'a Site, _| {
                let Some(bounds) = site.place.map(|place| site.bounds(place.variant, &place.shape)) else {
                    return Continue(());
                };
                self.positions(own, key, |shift| {
                    if bounds.shifted(shift).meets(area) { visit(slot, site, shift) } else { Continue(()) }
                })
            },
        )
    }

    fn marks_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Key>) -> Flow {
        self.layer.marks_near((own.site, own.variant.anchor), &self.search_area(own, area), 1.0, |key, owner, _| {
            self.positions(own, key, |shift| visit(key, owner, shift))
        })
    }

    fn margins(&self, slot: Slot, _: bool) -> Option<Margins> {
        let (feature, hysteresis) = (&self.features[slot as usize], self.layer.rules.settings.hysteresis_length());
        match (feature.label, self.admissions[slot as usize]) {
            // The name of a line has many places to choose from, and waits for one that lasts.
            (label, admission) if feature.is_repeat() && (label.is_some() || admission != Admission::Waits) => {
                let hysteresis = if admission == Admission::Returns && label.is_none() { hysteresis } else { 0.0 };
                Some(Margins { hysteresis, foresight: LINE_FORESIGHT })
            }
            // A label that would flicker if it went, or that is heavy, takes any place that is free.
            (Some(label), _)
                if label.text == 0
                    && !label.has_leader
                    && (label.anchor == 0 || !feature.record.feature.has_ranked_anchors()) =>
            {
                let is_precious = self.is_young(feature) || feature.record.feature.weight() >= self.heavy;
                Some(Margins { hysteresis: 0.0, foresight: if is_precious { 0.0 } else { JUMP_FORESIGHT } })
            }
            (Some(_), _) | (None, Admission::Returns) => Some(Margins { hysteresis, foresight: FORESIGHT }),
            (None, Admission::New) => Some(Margins { hysteresis: 0.0, foresight: FORESIGHT }),
            (None, Admission::Waits) => None,
        }
    }

    fn glide(&self) -> (f64, f64) {
        (GLIDE, if self.is_moving { WARNING } else { 0.0 })
    }

    fn weight_factor(&self, slot: Slot) -> f64 {
        if self.is_young(&self.features[slot as usize]) { YOUTH } else { 1.0 }
    }
}
