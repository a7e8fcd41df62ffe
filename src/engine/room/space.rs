//! What the repair asks of a kind of space. The defaults are those of a flat map.

use std::ops::{ControlFlow, Range};

use super::{influence::Influence, layer::Layer, terrain::TerrainView};
use crate::engine::label::{Key, Projection, Site, Standing, Step, Variant};
use crate::geometry::{Point, Rect};
use crate::model::Slot;
use crate::solve::Text;

pub(in crate::engine) type Flow = ControlFlow<()>;

/// Is given each site that is found, with the shift that brings its shapes into the coordinates of the one that asks.
pub(in crate::engine) type Visit<'v, 'a, K> = &'v mut dyn FnMut(K, &'a Site, Point) -> Flow;

/// What a label needs beyond a free place, so that it will not soon have to change again.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::engine) struct Margins {
    /// How much farther than usual it keeps from everything.
    pub hysteresis: f64,
    /// For how many seconds the camera's motion has to leave the place free.
    pub foresight: f64,
}

/// A shown label near an anchor, gathered once so that it can be asked about at many zooms.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Neighbour {
    /// The anchor that it is near.
    pub near: u32,
    pub slot: Slot,
    /// Whether it was found by its text, and not by its place.
    pub is_namesake: bool,
    pub across_date_line: Point,
    /// From that anchor to its own, at the highest zoom.
    pub apart: Point,
    /// At its first step.
    pub scale: f64,
    pub bounds: Rect,
}

/// One variant of one site, if it were shown from a step on.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Candidate<'a> {
    pub space: &'a dyn LabelSpace,
    pub layer: &'a Layer,
    pub slot: Slot,
    pub site: &'a Site,
    pub variant: Variant,
    pub from: Step,
    pub scale: f64,
    pub margins: Margins,
    pub neighbours: &'a [Neighbour],
}

/// A layer, and how its sites see each other: flat, over a range of zooms, or on a moving screen.
///
/// It says where things are, what is near, and what a place is worth. All else is the same for every kind of session.
pub(in crate::engine) trait LabelSpace: Send + Sync {
    fn layer(&self) -> &Layer;
    fn layer_mut(&mut self) -> &mut Layer;

    /// The area that a candidate's shapes stay inside.
    fn area(&self, own: &Candidate) -> Option<Rect>;

    /// Visits the obstacles, as a candidate sees them.
    fn terrains<'a>(&'a self, _own: &Candidate, visit: &mut dyn FnMut(TerrainView<'a>)) {
        visit(self.layer().terrain.seen_from(Point::default(), 1.0));
    }

    /// What the candidates at some anchors will be asked about from a step on, in the order of the anchors. That is all
    /// in their reach, or only what is `within` an area. A space whose index is quick enough gathers nothing.
    fn gather(
        &self,
        _slot: Slot,
        _site: &Site,
        _anchors: Range<u32>,
        _within: Option<Rect>,
        _from: Step,
    ) -> Vec<Neighbour> {
        Vec::new()
    }

    /// Visits the shown labels that may keep clear some part of `area`.
    fn labels_near<'a>(&'a self, _own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Slot>) -> Flow {
        let (layer, area) = (self.layer(), Influence::of_ground(*area));
        layer.near(Standing::Inherited, &area, |(slot, _), site, shift| visit(slot, site, shift))?;
        layer.near(Standing::Shown, &area, |(slot, _), site, shift| visit(slot, site, shift))
    }

    /// Visits the shown labels that may repeat a candidate's text.
    fn labels_named<'a>(&'a self, own: &Candidate, text: Text, visit: Visit<'_, 'a, Slot>) -> Flow {
        for standing in [Standing::Inherited, Standing::Shown] {
            for ((slot, _), site, shift) in self.layer().namesakes(standing, text, own.site.point(own.variant.anchor)) {
                visit(slot, site, shift)?;
            }
        }
        Flow::Continue(())
    }

    /// Visits the anchors whose marks may meet `area`.
    fn marks_near<'a>(&'a self, own: &Candidate, area: &Rect, visit: Visit<'_, 'a, Key>) -> Flow {
        self.layer().marks_near((own.site, own.variant.anchor), area, own.scale, visit)
    }

    /// What a label needs in order to take a new place. Unset if it may take none for now.
    fn margins(&self, _slot: Slot, is_new: bool) -> Option<Margins> {
        let hysteresis = if is_new { 0.0 } else { self.layer().rules.settings.hysteresis_length() };
        Some(Margins { hysteresis, foresight: 0.0 })
    }

    /// How far a label may slide without a viewer taking it for a jump, and how many seconds before it has to.
    fn glide(&self) -> (f64, f64) {
        (self.layer().rules.settings.hysteresis_length() / 2.0, 0.0)
    }

    /// How many times its weight it costs to hide a label.
    fn weight_factor(&self, _slot: Slot) -> f64 {
        1.0
    }

    /// Whether a name is worth so much to a viewer that labels which have been seen may move for it.
    fn may_move_others(&self, _slot: Slot) -> bool {
        true
    }

    /// Whether a label never evicts another, whatever they weigh.
    fn spares(&self, _slot: Slot, _other: Slot) -> bool {
        false
    }

    /// How many times its worth another label needs in order to take its place under the cap. Unset if none may for now.
    fn cap_factor(&self, _slot: Slot) -> Option<f64> {
        Some(1.0)
    }

    /// Puts on the layer the hidden labels that it has kept off it, as far as some room that was freed may concern them.
    /// Returns their slots.
    fn add_hidden_near(&mut self, _freed: &[Influence]) -> Vec<Slot> {
        Vec::new()
    }

    /// Gives a name that has lost its place the stations that it has done without. Those that it has keep their numbers.
    fn add_stations(&mut self, _slot: Slot) {}

    /// How far from a point of the layer a place in the session's coordinates is drawn.
    fn distance(&self, place: Point, pixel: Point) -> f64 {
        let copies = Projection(&self.layer().rules).copies(place);
        copies.map(|copy| copy.distance(pixel)).fold(f64::INFINITY, f64::min)
    }

    /// From a point of the layer to the session's coordinates.
    fn unproject(&self, pixel: Point) -> Point {
        self.layer().rules.lens.unproject(pixel)
    }
}
