//! Looks for room that a label should have taken: *maximal*, *priority*, *fair*, precedence, and fuller texts.

use std::f64::consts::SQRT_2;

use labeld::{Feature, Id, Offset, Point, Positions, Rect, Segment, Space};

use super::{
    map::Shown,
    names::Name,
    picture::{Drawn, Figure, Picture, distance, length, relative, square},
    styling::*,
};

/// More than rounding can account for.
pub const HAIR: f64 = 2e-4;
/// What each name of a line is worth after the first, as a share of its weight.
pub const REPEAT_SHARE: f64 = 0.4;

/// What a label is worth at least at the last of its ranked anchors.
const LEAST_AT_LATER_ANCHOR: f64 = 0.7;

/// A label that is hidden, although it is entitled to a position.
pub struct Missing {
    pub id: Id,
    pub reason: String,
}

/// A position that the label of a point might take.
#[derive(Clone, Copy)]
struct Trial<'a> {
    feature: &'a Feature,
    text: u8,
    at: Point,
    rect: Rect,
    hysteresis: f64,
}

/// A label in the way of a position.
pub struct Rival<'a> {
    feature: &'a Feature,
    label: &'a Shown,
    /// No less than it is worth.
    worth: f64,
}

/// The labels in the way of a position, if none of them has to stay.
#[derive(Default)]
pub struct Rivals {
    /// What those of the same tier are worth.
    pub equals: Vec<f64>,
    has_lower_tier: bool,
}

impl<'a> Picture<'a> {
    /// Whether a label has to leave room for those that appear after it.
    fn looks_ahead(&self) -> bool {
        let has_names = self.settings.along_lines || self.settings.inside_areas;
        self.is_range() && (self.settings.continuous || self.settings.precedence.is_some() || has_names)
    }

    /// How far a label at a corner lies from its point, with the session's marker.
    fn usual_distance(&self) -> f64 {
        gap_box(&Feature::new("", 0.0, 0.0), self.settings).x1 * SQRT_2
    }

    /// What a label keeps others out of. In a zoom range that includes its point, towards which it shrinks.
    pub fn shape(&self, feature: &Feature, at: Point, rect: Rect) -> Rect {
        let margin = padding_of(feature, self.settings) / 2.0;
        let padded = rect.grown(margin, margin);
        if self.is_range() { padded.union(&square(at, 0.0)) } else { padded }
    }

    /// With clearance, a label that may lie farther from its point than usual keeps that much farther from other points.
    fn marker_margin(&self, feature: &Feature) -> f64 {
        let (settings, inner) = (self.settings, gap_box(feature, self.settings));
        let away = |text, offset| distance(&relative(feature, text, offset, settings), Point::default());
        let farthest = match (feature.pin(), positions_of(feature, settings)) {
            _ if settings.clearance == 0.0 => return 0.0,
            (Some(pin), _) => away(0, pin.offset),
            (None, Positions::Custom(segments)) => {
                let ends = segments.iter().flat_map(|segment| [segment.from, segment.to]);
                ends.flat_map(|end| texts_of(feature).map(move |text| away(text, end))).fold(0.0, f64::max)
            }
            (None, _) => inner.x0.abs().max(inner.x1.abs()).hypot(inner.y0.abs().max(inner.y1.abs())),
        };
        let excess = (farthest - self.usual_distance()).max(0.0);
        (excess + (settings.padding - padding_of(feature, settings)) / 2.0).max(0.0)
    }

    /// The box around a drawn point that the shapes of another feature stay out of.
    pub fn marker_box(&self, owner: &Feature, at: Point, other: &Feature) -> Option<Rect> {
        let for_clearance = 2.0 * (self.usual_distance() + self.settings.clearance) - self.settings.padding;
        let symbol = marker_of(owner, self.settings).map(|marker| marker.bounds().shifted(at));
        let has_point = symbol.is_some() && self.is_range();
        let around = (self.settings.clearance > 0.0).then_some(for_clearance.max(0.0)).or(has_point.then_some(0.0));
        let margin = self.marker_margin(other) + HAIR;
        Some(Rect::enclosing(symbol.into_iter().chain(around.map(|side| square(at, side))))?.grown(margin, margin))
    }

    fn is_always_drawn(&self, feature: &Feature) -> bool {
        marker_of(feature, self.settings).is_some_and(|marker| !marker.with_label)
    }

    /// Where a point lies, seen from `at`, once a zoom is reached.
    fn once_at(&self, zoom: f64, point: Point, at: Point) -> Point {
        let factor = if self.is_range() { (zoom - self.zoom).max(0.0).exp2() } else { 1.0 };
        Point::new(at.x + (point.x - at.x) * factor, at.y + (point.y - at.y) * factor)
    }

    /// Whether something that never gives way takes a shape. A point's label is seen from its anchor, `at`. Without that, all
    /// that is drawn only from a higher zoom on counts as it would lie at this one.
    pub fn is_barred(&self, feature: &Feature, at: Option<Point>, shape: &Rect) -> bool {
        let hysteresis = self.hysteresis_of(feature);
        let widened = shape.grown(hysteresis, hysteresis);
        let has_mark_there = |other: &Figure| {
            let is_there = self.is_range() || self.is_drawn(other.feature);
            let from = self.drawn_from(other.feature);
            let points = other.anchors.iter().map(|&point| self.once_at(from, point, at.unwrap_or(point)));
            let mut boxes = points.filter_map(|point| self.marker_box(other.feature, point, feature));
            let minds = minds_symbols(feature, other.feature, self.settings)
                || (other.feature.pin().is_some() && !self.is_drawn(other.feature));
            is_there && minds && self.is_always_drawn(other.feature) && boxes.any(|mark| mark.overlaps(&widened))
        };
        // By whole zooms, a pin that is drawn from a higher zoom on keeps its place clear, whatever the styles ignore.
        let has_pin_there = |other: &Figure| {
            other.later.filter(|_| other.feature.pin().is_some() && !self.looks_ahead()).is_some_and(|pin| {
                let pin = self.meeting(pin, at.unwrap_or(pin.at));
                let margin = self.marker_margin(feature) + self.marker_margin(other.feature);
                let label = self.shape(other.feature, pin.at, pin.rect).grown(margin, margin);
                self.marker_box(other.feature, pin.at, feature)
                    .into_iter()
                    .chain([label])
                    .any(|area| area.overlaps(&widened))
            })
        };
        let mut others = self.figures.iter().filter(|other| other.feature.id() != feature.id());
        self.free_area.is_some_and(|area| !area.contains(&widened))
            || self.is_on_terrain(feature, shape)
            || others.any(|other| has_mark_there(other) || has_pin_there(other))
    }

    /// Whether a shape leaves the frame, or lies on an obstacle or under a panel.
    fn is_on_terrain(&self, feature: &Feature, shape: &Rect) -> bool {
        let hysteresis = self.hysteresis_of(feature);
        let is_on_obstacle = || self.obstacles.iter().any(|obstacle| obstacle.meets(shape, hysteresis));
        self.frame.as_ref().is_some_and(|frame| !frame.holds(shape, hysteresis))
            || (minds_obstacles(feature, self.settings) && is_on_obstacle())
            || self.panels.iter().any(|panel| panel.overlaps(&shape.grown(hysteresis, hysteresis)))
    }

    /// With `clear_symbols`, a marker that comes with its label has to be off the terrain too.
    fn has_barred_symbol(&self, feature: &Feature, at: Point) -> bool {
        if !self.settings.clear_symbols || must_show(feature, self.settings) {
            return false;
        }
        let Some(marker) = marker_of(feature, self.settings) else { return false };
        marker.with_label && self.is_on_terrain(feature, &marker.bounds().shifted(at).grown(HAIR, HAIR))
    }

    pub fn hysteresis_of(&self, feature: &Feature) -> f64 {
        let usual = if self.settings.space.is_screen() { 2.0 } else { 0.0 };
        if must_show(feature, self.settings) { 0.0 } else { self.settings.hysteresis.unwrap_or(usual) }
    }

    /// A label as it lies, seen from `at`, when it is first shown.
    fn meeting<'b>(&self, drawn: Drawn<'b>, at: Point) -> Drawn<'b> {
        let there = self.once_at(drawn.label.from_zoom, drawn.at, at);
        Drawn { at: there, rect: drawn.rect.shifted(Point::new(there.x - drawn.at.x, there.y - drawn.at.y)), ..drawn }
    }

    fn clashes(&self, trial: Trial, shape: &Rect, other: &Feature, there: Drawn) -> bool {
        let (Trial { feature, text, at, hysteresis, .. }, settings) = (trial, self.settings);
        let (shape, taken) = (shape.grown(hysteresis, hysteresis), self.shape(other, there.at, there.rect));
        let is_crossed = |area: &Rect| there.line().is_some_and(|line| passes_through(line, area));
        let is_crowded =
            settings.spacing > 0.0 && distance(&square(at, 0.0), there.at) < settings.spacing + hysteresis + HAIR;
        let own_marker = self.marker_box(feature, at, other).filter(|_| !self.is_always_drawn(feature));
        let own_marker = own_marker.map(|marker| marker.grown(hysteresis, hysteresis));
        (minds_labels(feature, other, settings) && (taken.overlaps(&shape) || is_crossed(&shape) || is_crowded))
            || (minds_symbols(feature, other, settings)
                && self.marker_box(other, there.at, feature).is_some_and(|marker| marker.overlaps(&shape)))
            || (minds_symbols(other, feature, settings)
                && own_marker.is_some_and(|marker| marker.overlaps(&taken) || is_crossed(&marker)))
            || self.repeats((feature, text, at), (other, there.label.text, there.at), HAIR)
    }

    fn clashes_with_name(&self, trial: Trial, shape: &Rect, name: &Name) -> bool {
        let Trial { feature, at, hysteresis, .. } = trial;
        let is_covered = |area: Rect| name.cover.iter().any(|part| part.overlaps(&area.grown(hysteresis, hysteresis)));
        let is_crowded = self.settings.spacing > 0.0 && length(at, name.at) < self.settings.spacing + hysteresis + HAIR;
        let has_own_marker = !self.is_always_drawn(feature) && minds_symbols(name.feature, feature, self.settings);
        (minds_labels(feature, name.feature, self.settings) && (is_covered(*shape) || is_crowded))
            || (has_own_marker && self.marker_box(feature, at, name.feature).is_some_and(is_covered))
    }

    pub fn rival_at_point(&self, figure: &Figure<'a>, label: &'a Shown) -> Rival<'a> {
        Rival { feature: figure.feature, label, worth: self.weight_of(figure) * text_of(figure.feature, label.text).1 }
    }

    /// Its line may be as near as the lower edge of the screen.
    pub fn rival_on_line(&self, &Name { feature, label, .. }: &Name<'a>) -> Rival<'a> {
        let share = if label.repeat == Some(0) { 1.0 } else { REPEAT_SHARE };
        let nearest = self.free_area.map_or(1.0, |area| self.nearness_at(Point::new(area.x0, area.y0)));
        Rival { feature, label, worth: feature.weight() * share * nearest }
    }

    /// Unset if one of them has to stay.
    pub fn weigh(&self, feature: &Feature, in_the_way: impl Iterator<Item = Rival<'a>>) -> Option<Rivals> {
        let tier = tier_of(feature, self.settings);
        let mut rivals = Rivals::default();
        for Rival { feature: other, label, worth } in in_the_way {
            let other_tier = tier_of(other, self.settings);
            // A label that must show takes no room, but for a callout's from lower tiers. And in a zoom range it may have
            // some from a zoom that is not told.
            let is_callout_above =
                is_callout(other, self.settings) && other_tier > tier && !must_show(feature, self.settings);
            if label.is_overlapping && !self.is_range() && !is_callout_above {
                continue;
            }
            let is_inherited = self.is_range() && !self.looks_ahead() && label.from_zoom < self.zoom;
            if is_inherited || label.is_overlapping || other.pin().is_some() || other_tier > tier {
                return None;
            }
            if other_tier == tier {
                rivals.equals.push(worth);
            } else {
                rivals.has_lower_tier = true;
            }
        }
        Some(rivals)
    }

    fn rivals(&self, trial: Trial) -> Option<Rivals> {
        let Trial { feature, at, rect, .. } = trial;
        let shape = self.shape(feature, at, rect).grown(HAIR, HAIR);
        let at_points = self.labelled().filter(|other| other.feature.id() != feature.id()).filter_map(|other| {
            let there = match other.later {
                Some(later) if self.looks_ahead() => self.meeting(later, at),
                _ => other.shown?,
            };
            self.clashes(trial, &shape, other.feature, there).then(|| self.rival_at_point(other, there.label))
        });
        let names = self.names.iter().filter(|name| self.clashes_with_name(trial, &shape, name));
        self.weigh(feature, at_points.chain(names.map(|name| self.rival_on_line(name))))
    }

    fn is_open(&self, Trial { feature, at, rect, .. }: Trial) -> bool {
        let shape = self.shape(feature, at, rect).grown(HAIR, HAIR);
        !self.is_barred(feature, Some(at), &shape) && !self.has_barred_symbol(feature, at)
    }

    fn trial<'b>(&self, feature: &'b Feature, text: u8, at: Point, offset: Offset) -> Trial<'b> {
        let rect = relative(feature, text, offset, self.settings).shifted(at);
        Trial { feature, text, at, rect, hysteresis: self.hysteresis_of(feature) }
    }

    /// Whether the cap leaves no room for a label of this worth.
    fn is_capped(&self, feature: &Feature, worth: f64) -> bool {
        let Some(cap) = self.settings.max_labels else { return false };
        let outranks = |other: &Rival| {
            must_show(other.feature, self.settings)
                || other.feature.pin().is_some()
                || (tier_of(other.feature, self.settings), other.worth + 1e-9)
                    >= (tier_of(feature, self.settings), worth)
        };
        let at_points = self.labelled().filter_map(|figure| Some(self.rival_at_point(figure, figure.shown?.label)));
        let shown = at_points.chain(self.names.iter().map(|name| self.rival_on_line(name)));
        !must_show(feature, self.settings) && shown.filter(outranks).count() >= cap as usize
    }

    /// Whether a label that is worth so much has the right to evict some rivals.
    pub fn is_entitled(&self, feature: &Feature, worth: f64, Rivals { equals, .. }: &Rivals) -> bool {
        let is_unfair = self.settings.stability <= 1.0 && equals.iter().sum::<f64>() < worth / 2.0 - 1e-9;
        let outranks = |ratio: f64| equals.iter().all(|weight| *weight < worth / ratio - 1e-9);
        let has_right = equals.is_empty() || is_unfair || self.settings.precedence.is_some_and(outranks);
        has_right && !self.is_capped(feature, worth)
    }

    /// With continuous zoom, a label takes no other position to gain less than a quarter of a zoom.
    pub fn comes_soon(&self, label: &Shown) -> bool {
        self.settings.continuous && label.from_zoom < self.zoom + 0.249
    }

    pub fn is_highest_zoom(&self) -> bool {
        !matches!(self.settings.space, Space::Zooms { max, .. } if self.zoom < max.into())
    }

    pub fn missing_labels(&self) -> Vec<Missing> {
        let mut missing = self.missing_names();
        for figure in self.figures.iter().filter(|figure| is_point(figure.feature) && self.wants_label(figure.feature))
        {
            let id = figure.feature.id();
            match (figure.shown, figure.later) {
                (None, _) if figure.feature.pin().is_some() => {
                    let is_camera = matches!(self.settings.space, Space::Camera(_) | Space::Screen(_));
                    assert!(is_camera, "the pin {id} is hidden");
                }
                (_, Some(later)) if self.comes_soon(later.label) => {
                    let trial = self.trial(figure.feature, later.label.text, later.at, later.label.offset);
                    let is_free =
                        self.rivals(trial).is_some_and(|rivals| rivals.equals.is_empty() && !rivals.has_lower_tier);
                    let waits_for_nothing = is_free && later.label.text == 0 && self.is_open(trial);
                    assert!(!waits_for_nothing, "{id} waits at zoom {} for nothing", self.zoom);
                }
                (Some(drawn), _) if !drawn.label.is_overlapping => self.check_fallback(figure.feature, drawn),
                (Some(_), _) if self.is_range() || figure.feature.pin().is_some() => {}
                _ => missing.extend(self.find_position(figure)),
            }
        }
        missing
    }

    /// A label has a leader line or a short text only if more than lower tiers is in the way of all that is better.
    fn check_fallback(&self, feature: &Feature, Drawn { at, label, .. }: Drawn) {
        let is_better = |text: &u8| label.has_leader || text_of(feature, *text).1 > text_of(feature, label.text).1;
        for text in texts_of(feature).filter(is_better) {
            for offset in samples_of(positions_of(feature, self.settings).segments()) {
                let trial = self.trial(feature, text, at, offset);
                let has_room = self.rivals(trial).is_some_and(|rivals| rivals.equals.is_empty()) && self.is_open(trial);
                assert!(!has_room, "{} makes do, but its text {text} has room at {offset}", feature.id());
            }
        }
    }

    /// Whether a point could have a label like one that it had, with nothing in its way.
    pub fn has_room_for(&self, feature: &Feature, label: &Shown) -> bool {
        let at = self.project(label.anchor);
        let trial = self.trial(feature, label.text, at, label.offset);
        let is_free = self.rivals(trial).is_some_and(|rivals| rivals.equals.is_empty() && !rivals.has_lower_tier);
        is_free && self.is_in_view(at) && self.is_open(trial)
    }

    /// Looks for a position to which a hidden label is entitled.
    fn find_position(&self, figure: &Figure) -> Option<Missing> {
        let feature = figure.feature;
        let texts = if self.is_highest_zoom() { texts_of(feature) } else { 0..=0 };
        for text in texts {
            let worth = self.weight_of(figure) * text_of(feature, text).1;
            for offset in samples_of(positions_of(feature, self.settings).segments()) {
                for (number, &at) in figure.anchors.iter().enumerate() {
                    let is_lesser = number > 0 && feature.has_ranked_anchors();
                    let worth = if is_lesser { LEAST_AT_LATER_ANCHOR * worth } else { worth };
                    let trial = self.trial(feature, text, at, offset);
                    let Some(rivals) = self.rivals(trial) else { continue };
                    if self.is_entitled(feature, worth, &rivals) && self.is_open(trial) {
                        return Some(self.missing(feature, worth, trial.rect, &rivals));
                    }
                }
            }
        }
        None
    }

    pub fn missing(&self, feature: &Feature, worth: f64, rect: Rect, rivals: &Rivals) -> Missing {
        let id = feature.id();
        let reason = format!(
            "{id} of worth {worth} is hidden at zoom {}, but at {rect:?} only {:?} are in its way",
            self.zoom, rivals.equals
        );
        Missing { id: id.clone(), reason }
    }
}

fn texts_of(feature: &Feature) -> std::ops::RangeInclusive<u8> {
    0..=feature.short_texts().len() as u8
}

fn samples_of(segments: &[Segment]) -> Vec<Offset> {
    const STEPS: u8 = 24;
    let mut offsets = Vec::new();
    for Segment { from, to } in segments {
        for step in 0..=if from == to { 0 } else { STEPS } {
            let share = f64::from(step) / f64::from(STEPS);
            offsets.push(Offset::new(from.x + (to.x - from.x) * share, from.y + (to.y - from.y) * share));
        }
    }
    offsets
}
