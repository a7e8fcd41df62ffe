//! A screen as the repair sees it: a flat layer in pixels, whose points may be on the move.

use std::ops::ControlFlow::Continue;

use super::{input::bits_of, label::Admission, scene::Scene};
use crate::engine::{
    label::{Key, Site, Standing},
    room::{Candidate, Flow, Influence, LabelSpace, Layer, Margins, TerrainView, Visit, stop_if},
    select::unit_point,
};
use crate::geometry::{Index, Point, Rect};
use crate::model::Slot;
use crate::sort;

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
/// At stability 1, a label of this many times the median weight is worth a jump that may not last.
const HEAVY: f64 = 3.0;
/// While the camera moves, a label gives up its place under the cap only to one that is worth this many times as much.
const CAP_FACTOR: f64 = 2.0;

impl Scene {
    fn is_young(&self, slot: Slot) -> bool {
        let label = &self.labels[slot];
        label.label.is_some() && self.time < label.since.saturating_add(self.layer.rules.settings.rest_millis())
    }

    /// Finds the weight from which a label counts as heavy.
    pub fn weigh_labels(&mut self) {
        let shown = self.layer.sites().filter(|(_, site)| site.place.is_some());
        let mut weights: Vec<_> = shown.map(|(_, site)| site.weight).collect();
        sort::by(&mut weights, f64::total_cmp);
        self.heavy = HEAVY * self.layer.rules.settings.stability * weights.get(weights.len() / 2).unwrap_or(&0.0);
    }

    /// The room of the labels that were young at an earlier time and no longer are. Another may have waited for that.
    pub fn come_of_age(&self, earlier: u64) -> impl Iterator<Item = Influence> {
        let rules = &self.layer.rules;
        let lately = earlier + 1..=self.time;
        let aged =
            self.labels.iter().filter(move |(_, label)| lately.contains(&(label.since + rules.settings.rest_millis())));
        aged.filter_map(|(slot, _)| Influence::of_label(self.layer.site(slot)?, rules))
    }

    fn velocity(&self, own: &Candidate) -> Point {
        self.labels[own.slot].velocity(own.variant.anchor)
    }

    fn looks_ahead(&self, own: &Candidate) -> bool {
        self.camera.is_moving && own.margins.foresight > 0.0
    }

    /// How far something with a velocity moves beside a candidate, in the time that that looks ahead.
    #[inline]
    fn drift(&self, own: &Candidate, velocity: Point) -> Point {
        let Point { x, y } = velocity.minus(self.velocity(own)).times(own.margins.foresight);
        Point::new(x.clamp(-FARTHEST_DRIFT, FARTHEST_DRIFT), y.clamp(-FARTHEST_DRIFT, FARTHEST_DRIFT))
    }

    /// Where all is now that may meet an area in that time.
    fn search_area(&self, own: &Candidate, area: &Rect) -> Rect {
        if !self.looks_ahead(own) {
            return *area;
        }
        let Rect { x0, y0, x1, y1 } = self.camera.velocities;
        let least = self.drift(own, Point::new(x0, y0));
        let most = self.drift(own, Point::new(x1, y1));
        area.union(&Rect::new(area.x0 - most.x, area.y0 - most.y, area.x1 - least.x, area.y1 - least.y))
    }

    /// Visits where another feature stands now and, if that is elsewhere, where it will: each as a shift.
    #[inline]
    fn positions(&self, own: &Candidate, (other, anchor): Key, mut visit: impl FnMut(Point) -> Flow) -> Flow {
        visit(Point::default())?;
        if !self.looks_ahead(own) {
            return Continue(());
        }
        visit(self.drift(own, self.labels[other].velocity(anchor)))
    }
}

impl LabelSpace for Scene {
    fn layer(&self) -> &Layer {
        &self.layer
    }

    fn layer_mut(&mut self) -> &mut Layer {
        &mut self.layer
    }

    fn area(&self, own: &Candidate) -> Option<Rect> {
        let Margins { hysteresis, foresight } = own.margins;
        let label = &self.labels[own.slot];
        let border = match (&label.label, label.admission) {
            _ if !self.looks_ahead(own) || own.site.station(0).is_none() => Point::default(),
            (Some(_), _) => JUMP_BORDER,
            (None, Admission::Returns) => RETURN_BORDER,
            (None, _) => NEW_BORDER,
        };
        let now = self.camera.view.area.grown(-hysteresis - border.x, -hysteresis - border.y);
        Some(now.intersection(&now.shifted(self.velocity(own).times(-foresight))))
    }

    fn terrains<'a>(&'a self, _: &Candidate, visit: &mut dyn FnMut(TerrainView<'a>)) {
        if !self.layer.terrain.is_empty() {
            visit(self.layer.terrain.seen_from(Point::default(), 1.0));
        }
        for input in &self.inputs {
            if let Some(terrain) = &input.terrain {
                visit(terrain.seen_through(&self.camera.view, input.name.as_ref()));
            }
        }
    }

    fn labels_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Slot>) -> Flow {
        let around = Influence::of_ground(self.search_area(own, area));
        self.layer.near(Standing::Shown, &around, |key @ (slot, _), site: &'a Site, _| {
            let Some(place) = site.place.as_ref().filter(|_| slot != own.slot) else { return Continue(()) };
            let bounds = site.bounds(place.variant, &place.shape);
            if !bounds.meets(&around.ground) {
                return Continue(());
            }
            self.positions(own, key, |shift| {
                if bounds.shifted(shift).meets(area) { visit(slot, site, shift) } else { Continue(()) }
            })
        })
    }

    fn marks_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Key>) -> Flow {
        self.layer.marks_near((own.site, own.variant.anchor), &self.search_area(own, area), 1.0, |key, owner, _| {
            self.positions(own, key, |shift| visit(key, owner, shift))
        })
    }

    fn margins(&self, slot: Slot, _: bool) -> Option<Margins> {
        let label = &self.labels[slot];
        let is_shown = label.label.is_some();
        if !is_shown && label.admission == Admission::Waits {
            return None;
        }
        let hysteresis = self.layer.rules.settings.hysteresis_length();
        let returns = !is_shown && label.admission == Admission::Returns;
        if label.key.repeat.is_some() {
            // The name of a line has many places to choose from, and waits for one that lasts.
            return Some(Margins { hysteresis: if returns { hysteresis } else { 0.0 }, foresight: LINE_FORESIGHT });
        }
        if label.is_at_its_best() {
            // A label that would flicker if it went, or that is heavy, takes any place that is free.
            let is_precious = self.is_young(slot) || label.styled.feature.weight() >= self.heavy;
            return Some(Margins { hysteresis: 0.0, foresight: if is_precious { 0.0 } else { JUMP_FORESIGHT } });
        }
        Some(Margins { hysteresis: if is_shown || returns { hysteresis } else { 0.0 }, foresight: FORESIGHT })
    }

    fn glide(&self) -> (f64, f64) {
        (GLIDE, if self.camera.is_moving { WARNING } else { 0.0 })
    }

    fn weight_factor(&self, slot: Slot) -> f64 {
        if self.is_young(slot) { YOUTH } else { 1.0 }
    }

    fn may_move_others(&self, slot: Slot) -> bool {
        self.labels[slot].key.repeat.is_none_or(|repeat| repeat == 0)
    }

    /// If a line's first name took the place of a further one, a viewer would only see that jump.
    fn spares(&self, slot: Slot, other: Slot) -> bool {
        let other = &self.labels[other];
        other.label.is_some() && other.key.repeat.is_some() && other.key.feature == self.labels[slot].key.feature
    }

    fn cap_factor(&self, slot: Slot) -> Option<f64> {
        if self.is_young(slot) {
            return None;
        }
        Some(if self.camera.is_moving && self.labels[slot].label.is_some() { CAP_FACTOR } else { 1.0 })
    }

    fn add_hidden_near(&mut self, freed: &[Influence]) -> Vec<Slot> {
        if self.inputs.iter().all(|input| input.tried.iter().all(|tried| tried.is_on_layer)) {
            return Vec::new();
        }
        let settings = &self.layer.rules.settings;
        // A label's box and its marker both keep the hysteresis.
        let margin = 2.0 * settings.hysteresis_length();
        let room: Index<Slot> = freed.iter().map(|influence| (influence.ground.grown(margin, margin), 0)).collect();
        let texts = freed.iter().filter_map(|influence| influence.text).fold(0, |bits, (text, _)| bits | bits_of(text));
        // Under a cap, a label that goes makes room anywhere.
        let is_anywhere = settings.max_labels.is_some();
        self.retry(&|tried| {
            tried.reach.is_some_and(|reach| {
                is_anywhere || tried.texts & texts != 0 || room.try_visit(&reach, |_| stop_if(true)).is_break()
            })
        })
    }

    fn add_stations(&mut self, slot: Slot) {
        let Some(site) = self.layer.site(slot) else { return };
        if let Some(site) = self.labels[slot].with_all_stations(site, &self.camera, &self.layer.rules) {
            self.layer.count_work(site.stations().len() as u64);
            self.layer.edit(|editor| _ = editor.replace(slot, Some(site)));
        }
    }

    fn distance(&self, place: Point, pixel: Point) -> f64 {
        self.camera.view.project(unit_point(place)).map_or(f64::INFINITY, |drawn| drawn.distance(pixel))
    }

    fn unproject(&self, pixel: Point) -> Point {
        self.camera.place_at(pixel)
    }
}
