//! Looks for room that a hidden label should have taken: *maximal*, *priority*, *fair* and precedence.

use std::f64::consts::SQRT_2;

use labeld::{Feature, Offset, Point, Rect, Space};

use super::{Figure, Screen, distance, gap, relative, spot};

impl Screen<'_> {
    fn is_range(&self) -> bool {
        matches!(self.settings.space, Space::Zooms { .. })
    }

    /// Whether a label has to leave room for those that appear after it.
    fn looks_ahead(&self) -> bool {
        self.is_range() && (self.settings.continuous || self.settings.precedence.is_some())
    }

    /// How far a label at a corner lies from its point, with the session's marker.
    fn usual_distance(&self) -> f64 {
        gap(&Feature::new("", 0.0, 0.0), self.settings) * SQRT_2
    }

    /// What a label keeps others out of. In a zoom range that includes its point, towards which it shrinks. With
    /// clearance, a label that may lie farther from its point than usual keeps that much farther from everything.
    fn shape(&self, feature: &Feature, at: Point, rect: Rect) -> Rect {
        let segments = feature.positions().unwrap_or(&self.settings.positions).segments();
        let offsets = segments.iter().flat_map(|one| [one.from, one.to]).chain(feature.pin().map(|pin| pin.offset));
        let distances = offsets.map(|offset| distance(&relative(feature, offset, self.settings), Point::default()));
        let excess = (distances.fold(0.0, f64::max) - self.usual_distance()).max(0.0);
        let margin = self.settings.padding / 2.0 + if self.settings.clearance > 0.0 { excess } else { 0.0 };
        let padded = rect.grown(margin, margin);
        if self.is_range() { padded.union(&spot(at, 0.0)) } else { padded }
    }

    /// The square around a drawn point that other shapes stay out of, and whether it is there without the label too.
    fn square(&self, feature: &Feature, at: Point) -> Option<(Rect, bool)> {
        let marker = feature.marker().or(self.settings.marker).filter(|marker| marker.size > 0.0);
        let for_clearance = 2.0 * (self.usual_distance() + self.settings.clearance) - self.settings.padding;
        let sides =
            [marker.map(|marker| marker.size), (self.settings.clearance > 0.0).then_some(for_clearance.max(0.0))];
        let side = sides.into_iter().flatten().reduce(f64::max)?;
        Some((spot(at, side + 1e-4), marker.is_some_and(|marker| !marker.with_label)))
    }

    /// Another figure's anchor and rectangle when both it and a label at `at` are first shown.
    fn meeting(&self, other: &Figure, at: Point) -> Option<(Point, Rect)> {
        let Some((there, rect, zoom)) = other.later.filter(|_| self.looks_ahead()) else {
            return other.label.map(|(there, rect, _)| (there, rect));
        };
        let factor = (zoom - self.zoom).exp2();
        let there = Point::new(at.x + (there.x - at.x) * factor, at.y + (there.y - at.y) * factor);
        Some((there, rect.shifted(there)))
    }

    /// The weights of the labels of the same tier that are in the way, unless something stronger is too.
    /// Doubtful cases count as in the way.
    fn rivals(&self, figure: &Figure, at: Point, rect: Rect) -> Option<Vec<f64>> {
        let (feature, hair) = (figure.feature, 1e-5 * rect.height());
        let shape = self.shape(feature, at, rect).grown(hair, hair);
        let own_square = self.square(feature, at).filter(|(_, is_always_there)| !is_always_there);
        let repeat_margin = if self.settings.repeat_distance > 0.0 { 1e-4 } else { 0.0 };
        let mut rivals = Vec::new();
        for other in self.figures.iter().filter(|other| other.feature.id() != feature.id()) {
            let squares = other.anchors.iter().filter_map(|&anchor| self.square(other.feature, anchor));
            let marks: Vec<_> = squares.filter(|(_, is_always_there)| *is_always_there).collect();
            let (is_pinned, is_drawn) = (other.feature.pin().is_some(), self.is_drawn(other.feature));
            let is_near = other.anchors.iter().any(|&anchor| spot(anchor, 200.0).meets(&shape));
            let comes_later = self.is_range() && !is_drawn && is_near && (is_pinned || !marks.is_empty());
            if comes_later || (is_drawn && marks.iter().any(|(mark, _)| mark.overlaps(&shape))) {
                return None;
            }
            let Some((there, rect)) = self.meeting(other, at) else { continue };
            let taken = self.shape(other.feature, there, rect);
            let clashes = taken.overlaps(&shape)
                || self.square(other.feature, there).is_some_and(|(square, _)| square.overlaps(&shape))
                || own_square.is_some_and(|(square, _)| square.overlaps(&taken))
                || (self.settings.spacing > 0.0 && distance(&spot(at, 0.0), there) < self.settings.spacing + 1e-4)
                || self.repeats(feature, at, other.feature, there, repeat_margin);
            let is_inherited =
                self.is_range() && !self.looks_ahead() && other.label.is_some_and(|label| label.2 < self.zoom);
            if clashes && (is_inherited || is_pinned || other.feature.priority() > feature.priority()) {
                return None;
            }
            if clashes && other.feature.priority() == feature.priority() {
                rivals.push(other.feature.weight());
            }
        }
        let flat = Rect::enclosing(self.samples(&shape).map(|point| spot(point, 0.0))).unwrap();
        let is_on_open_ground = self.settings.frame.is_none_or(|frame| self.flat_area(&frame).contains(&flat))
            && !self.obstacles.iter().any(|obstacle| self.bounds(obstacle).meets(&flat));
        is_on_open_ground.then_some(rivals)
    }

    pub(super) fn check_maximal(&self) {
        let is_waiting = |figure: &&Figure| {
            figure.label.is_none() && figure.feature.size().is_some() && self.is_drawn(figure.feature)
        };
        for figure in self.figures.iter().filter(is_waiting) {
            let feature = figure.feature;
            if feature.pin().is_some() {
                assert!(matches!(self.settings.space, Space::Camera(_)), "the pin {} is hidden", feature.id());
                continue;
            }
            // With continuous zoom, a label takes no other position to gain less than a quarter of a zoom.
            if self.settings.continuous && figure.later.is_some_and(|later| later.2 < self.zoom + 0.249) {
                let (at, rect, _) = figure.later.unwrap();
                let rivals = self.rivals(figure, at, rect.shifted(at));
                let has_lower_tiers = self.figures.iter().any(|other| other.feature.priority() < feature.priority());
                assert!(
                    has_lower_tiers || rivals != Some(Vec::new()),
                    "{} waits at zoom {} for nothing",
                    feature.id(),
                    self.zoom
                );
                continue;
            }
            for offset in samples_of(feature.positions().unwrap_or(&self.settings.positions).segments()) {
                for &at in &figure.anchors {
                    self.check_position(figure, at, offset);
                }
            }
        }
    }

    fn check_position(&self, figure: &Figure, at: Point, offset: Offset) {
        let (feature, settings) = (figure.feature, self.settings);
        let Some(rivals) = self.rivals(figure, at, relative(feature, offset, settings).shifted(at)) else { return };
        let is_unfair = settings.stability <= 1.0 && rivals.iter().sum::<f64>() < feature.weight() / 2.0;
        let outranks = |ratio: f64| rivals.iter().all(|weight| *weight < feature.weight() / ratio);
        assert!(
            !rivals.is_empty() && !is_unfair && !settings.precedence.is_some_and(outranks),
            "{} of weight {} is hidden at zoom {}, but at {offset} only {rivals:?} are in its way",
            feature.id(),
            feature.weight(),
            self.zoom
        );
    }
}

fn samples_of(segments: &[labeld::Segment]) -> Vec<Offset> {
    const STEPS: u8 = 24;
    let mut offsets = Vec::new();
    for labeld::Segment { from, to } in segments {
        for step in 0..=if from == to { 0 } else { STEPS } {
            let share = f64::from(step) / f64::from(STEPS);
            offsets.push(Offset::new(from.x + (to.x - from.x) * share, from.y + (to.y - from.y) * share));
        }
    }
    offsets
}
