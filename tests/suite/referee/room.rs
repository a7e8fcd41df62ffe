//! Looks for room that a label should have taken: *maximal*, *priority*, *fair*, precedence, and fuller texts.

use std::f64::consts::SQRT_2;

use labeld::{Feature, Offset, Point, Positions, Rect, Segment, Space};

use super::{
    picture::{Drawn, Figure, Picture, distance, relative, square},
    styling::*,
};

/// More than rounding can account for.
const HAIR: f64 = 2e-4;

/// A position that a label might take.
#[derive(Clone, Copy)]
struct Trial<'a> {
    feature: &'a Feature,
    text: u8,
    at: Point,
    rect: Rect,
    hysteresis: f64,
}

/// The labels in the way of a position, if none of them has to stay.
#[derive(Default)]
struct Rivals {
    /// What those of the same tier are worth.
    equals: Vec<f64>,
    has_lower_tier: bool,
}

impl Picture<'_> {
    /// Whether a label has to leave room for those that appear after it.
    fn looks_ahead(&self) -> bool {
        self.is_range() && (self.settings.continuous || self.settings.precedence.is_some())
    }

    /// How far a label at a corner lies from its point, with the session's marker.
    fn usual_distance(&self) -> f64 {
        gap_box(&Feature::new("", 0.0, 0.0), self.settings).x1 * SQRT_2
    }

    /// What a label keeps others out of. In a zoom range that includes its point, towards which it shrinks.
    fn shape(&self, feature: &Feature, at: Point, rect: Rect) -> Rect {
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
    fn marker_box(&self, owner: &Feature, at: Point, other: &Feature) -> Option<Rect> {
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

    /// Whether something that never gives way takes a position.
    fn is_barred(&self, trial: Trial, shape: &Rect) -> bool {
        let Trial { feature, at, hysteresis, .. } = trial;
        let widened = shape.grown(hysteresis, hysteresis);
        let has_mark_there = |other: &Figure| {
            let is_there = self.is_range() || self.is_drawn(other.feature);
            let points = other.anchors.iter().map(|&point| self.once_at(self.drawn_from(other.feature), point, at));
            let mut boxes = points.filter_map(|point| self.marker_box(other.feature, point, feature));
            let minds = minds_symbols(feature, other.feature, self.settings)
                || (other.feature.pin().is_some() && !self.is_drawn(other.feature));
            is_there && minds && self.is_always_drawn(other.feature) && boxes.any(|mark| mark.overlaps(&widened))
        };
        // By whole zooms, a pin that is drawn from a higher zoom on keeps its place clear, whatever the styles ignore.
        let has_pin_there = |other: &Figure| {
            other.later.filter(|_| other.feature.pin().is_some() && !self.looks_ahead()).is_some_and(|pin| {
                let pin = self.meeting(pin, at);
                let margin = self.marker_margin(feature) + self.marker_margin(other.feature);
                let label = self.shape(other.feature, pin.at, pin.rect).grown(margin, margin);
                self.marker_box(other.feature, pin.at, feature)
                    .into_iter()
                    .chain([label])
                    .any(|area| area.overlaps(&widened))
            })
        };
        let mut others = self.figures.iter().filter(|other| other.feature.id() != feature.id());
        others.any(|other| has_mark_there(other) || has_pin_there(other))
            || self.frame.as_ref().is_some_and(|frame| !frame.holds(shape, hysteresis))
            || (minds_obstacles(feature, self.settings)
                && self.obstacles.iter().any(|one| one.meets(shape, hysteresis)))
            || self.free_area.is_some_and(|area| !area.contains(&widened))
            || self.panels.iter().any(|panel| panel.overlaps(&widened))
    }

    /// A label as it lies, seen from `at`, when it is first shown.
    fn meeting<'b>(&self, drawn: Drawn<'b>, at: Point) -> Drawn<'b> {
        let there = self.once_at(drawn.label.from_zoom(), drawn.at, at);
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

    fn rivals(&self, trial: Trial) -> Option<Rivals> {
        let Trial { feature, at, rect, .. } = trial;
        let shape = self.shape(feature, at, rect).grown(HAIR, HAIR);
        let (tier, mut rivals) = (tier_of(feature, self.settings), Rivals::default());
        for other in self.figures.iter().filter(|other| other.feature.id() != feature.id()) {
            let later = other.later.filter(|_| self.looks_ahead()).map(|later| self.meeting(later, at));
            let Some(there) = other.shown.or(later) else { continue };
            // A label that must show takes no room. But in a zoom range it may have some from a zoom that is not told.
            if !self.clashes(trial, &shape, other.feature, there) || (there.label.is_overlapping() && !self.is_range())
            {
                continue;
            }
            let other_tier = tier_of(other.feature, self.settings);
            let is_inherited = self.is_range() && !self.looks_ahead() && there.label.from_zoom() < self.zoom;
            if is_inherited || there.label.is_overlapping() || other.feature.pin().is_some() || other_tier > tier {
                return None;
            }
            rivals.has_lower_tier |= other_tier < tier;
            rivals.equals.extend(
                (other_tier == tier).then(|| other.feature.weight() * text_of(other.feature, there.label.text).1),
            );
        }
        (!self.is_barred(trial, &shape)).then_some(rivals)
    }

    fn trial<'b>(&self, feature: &'b Feature, text: u8, at: Point, offset: Offset) -> Trial<'b> {
        let usual = if self.settings.space.is_screen() { 2.0 } else { 0.0 };
        let hysteresis =
            if must_show(feature, self.settings) { 0.0 } else { self.settings.hysteresis.unwrap_or(usual) };
        Trial { feature, text, at, rect: relative(feature, text, offset, self.settings).shifted(at), hysteresis }
    }

    /// Whether the cap leaves no room for a label of this worth. A leader line costs up to 15% of one.
    fn is_capped(&self, feature: &Feature, worth: f64) -> bool {
        let outranks = |other: &&Figure| {
            other.shown.is_some_and(|drawn| {
                let other_worth = other.feature.weight() * text_of(other.feature, drawn.label.text).1;
                must_show(other.feature, self.settings)
                    || other.feature.pin().is_some()
                    || (tier_of(other.feature, self.settings), other_worth) >= (tier_of(feature, self.settings), worth)
            })
        };
        let is_full = |cap: u32| self.figures.iter().filter(outranks).count() >= cap as usize;
        !must_show(feature, self.settings) && self.settings.max_labels.is_some_and(is_full)
    }

    pub fn check_room(&self) {
        let is_highest = !matches!(self.settings.space, Space::Zooms { max, .. } if self.zoom < max.into());
        for figure in self.figures.iter().filter(|figure| self.wants_label(figure)) {
            match (figure.shown, figure.later) {
                (None, _) if figure.feature.pin().is_some() => {
                    let is_camera = matches!(self.settings.space, Space::Camera(_) | Space::Screen(_));
                    assert!(is_camera, "the pin {} is hidden", figure.feature.id());
                }
                // With continuous zoom, a label takes no other position to gain less than a quarter of a zoom.
                (_, Some(later)) if self.settings.continuous && later.label.from_zoom() < self.zoom + 0.249 => {
                    let trial = self.trial(figure.feature, later.label.text, later.at, later.label.offset);
                    let is_free =
                        self.rivals(trial).is_some_and(|rivals| rivals.equals.is_empty() && !rivals.has_lower_tier);
                    assert!(
                        !is_free || later.label.text > 0,
                        "{} waits at zoom {} for nothing",
                        figure.feature.id(),
                        self.zoom
                    );
                }
                (Some(drawn), _) if !drawn.label.is_overlapping() => self.check_fallback(figure.feature, drawn),
                (Some(_), _) if self.is_range() || figure.feature.pin().is_some() => {}
                _ => {
                    for text in texts_of(figure.feature).filter(|&text| text == 0 || is_highest) {
                        for offset in samples_of(positions_of(figure.feature, self.settings).segments()) {
                            figure
                                .anchors
                                .iter()
                                .for_each(|&at| self.check_position(self.trial(figure.feature, text, at, offset)));
                        }
                    }
                }
            }
        }
    }

    /// A label has a leader line or a short text only if more than lower tiers is in the way of all that is better.
    fn check_fallback(&self, feature: &Feature, Drawn { at, label, .. }: Drawn) {
        let is_better = |text: &u8| label.has_leader || text_of(feature, *text).1 > text_of(feature, label.text).1;
        for text in texts_of(feature).filter(is_better) {
            for offset in samples_of(positions_of(feature, self.settings).segments()) {
                let has_room =
                    self.rivals(self.trial(feature, text, at, offset)).is_some_and(|rivals| rivals.equals.is_empty());
                assert!(!has_room, "{} makes do, but its text {text} has room at {offset}", feature.id());
            }
        }
    }

    fn check_position(&self, trial @ Trial { feature, text, rect, .. }: Trial) {
        let worth = feature.weight() * text_of(feature, text).1;
        let Some(Rivals { equals, .. }) = self.rivals(trial).filter(|_| !self.is_capped(feature, worth)) else {
            return;
        };
        let is_unfair = self.settings.stability <= 1.0 && equals.iter().sum::<f64>() < worth / 2.0 - 1e-9;
        let outranks = |ratio: f64| equals.iter().all(|weight| *weight < worth / ratio - 1e-9);
        assert!(
            !equals.is_empty() && !is_unfair && !self.settings.precedence.is_some_and(outranks),
            "{} of worth {worth} is hidden at zoom {}, but at {rect:?} only {equals:?} are in its way",
            feature.id(),
            self.zoom
        );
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
