//! Looks for room that a hidden label should have taken: *maximal*, *priority*, *fair* and precedence.

use std::f64::consts::SQRT_2;

use labeld::{Feature, Offset, Point, Rect, Space};

use super::{Figure, Screen, distance, relative, spot, styling::*};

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
        hub(&Feature::new("", 0.0, 0.0), self.settings).x1 * SQRT_2
    }

    /// What a label keeps others out of. In a zoom range that includes its point, towards which it shrinks. With
    /// clearance, a label that may lie farther from its point than usual keeps that much farther from everything.
    fn shape(&self, feature: &Feature, at: Point, rect: Rect) -> Rect {
        let segments = positions_of(feature, self.settings).segments();
        let offsets = segments.iter().flat_map(|one| [one.from, one.to]).chain(feature.pin().map(|pin| pin.offset));
        let texts = 0..=feature.short_texts().len() as u8;
        let hub = hub(feature, self.settings);
        let distances = offsets.flat_map(|offset| {
            texts.clone().map(move |text| distance(&relative(feature, text, offset, self.settings), Point::default()))
        });
        let distances = distances.chain([hub.x0.abs().max(hub.x1.abs()).hypot(hub.y0.abs().max(hub.y1.abs()))]);
        let excess = (distances.fold(0.0, f64::max) - self.usual_distance()).max(0.0);
        let least = if self.settings.clearance > 0.0 { self.settings.padding / 2.0 + excess } else { 0.0 };
        let margin = least.max(padding_of(feature, self.settings) / 2.0);
        let padded = rect.grown(margin, margin);
        if self.is_range() { padded.union(&spot(at, 0.0)) } else { padded }
    }

    /// The square around a drawn point that other shapes stay out of, and whether it is there without the label too.
    fn square(&self, feature: &Feature, at: Point) -> Option<(Rect, bool)> {
        let marker = marker_of(feature, self.settings);
        let for_clearance = 2.0 * (self.usual_distance() + self.settings.clearance) - self.settings.padding;
        let symbol = marker.map(|marker| marker.bounds().shifted(at).union(&spot(at, 0.0)));
        let all = Rect::enclosing(
            symbol.into_iter().chain((self.settings.clearance > 0.0).then(|| spot(at, for_clearance.max(0.0)))),
        )?;
        Some((all.grown(1e-4, 1e-4), marker.is_some_and(|marker| !marker.with_label)))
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
        let (settings, spare) = (self.settings, self.settings.hysteresis.unwrap_or(0.0));
        let (feature, hair) = (figure.feature, 1e-5 * rect.height() + spare);
        let shape = self.shape(feature, at, rect).grown(hair, hair);
        let own_square = self.square(feature, at).filter(|(_, is_always_there)| !is_always_there);
        let own_square = own_square.map(|(square, _)| square.grown(spare, spare));
        let repeat_margin = if self.settings.repeat_distance > 0.0 { 1e-4 } else { 0.0 };
        let mut rivals = Vec::new();
        for other in self.figures.iter().filter(|other| other.feature.id() != feature.id()) {
            let squares = other.anchors.iter().filter_map(|&anchor| self.square(other.feature, anchor));
            let marks: Vec<_> = squares.filter(|(_, is_always_there)| *is_always_there).collect();
            let (is_pinned, is_drawn) = (other.feature.pin().is_some(), self.is_drawn(other.feature));
            let is_near = other.anchors.iter().any(|&anchor| spot(anchor, 200.0).meets(&shape));
            let comes_later = self.is_range() && !is_drawn && is_near && (is_pinned || !marks.is_empty());
            if comes_later
                || (is_drawn
                    && minds_symbols(feature, other.feature, settings)
                    && marks.iter().any(|(mark, _)| mark.overlaps(&shape)))
            {
                return None;
            }
            let Some((there, rect)) = self.meeting(other, at) else { continue };
            let taken = self.shape(other.feature, there, rect);
            let is_crossed = |area: &Rect| other.line().is_some_and(|line| passes_through(line, area));
            let is_crowded =
                settings.spacing > 0.0 && distance(&spot(at, 0.0), there) < settings.spacing + spare + 1e-4;
            let clashes = (minds_labels(feature, other.feature, settings)
                && (taken.overlaps(&shape) || is_crossed(&shape) || is_crowded))
                || (minds_symbols(feature, other.feature, settings)
                    && self.square(other.feature, there).is_some_and(|(square, _)| square.overlaps(&shape)))
                || own_square.is_some_and(|square| square.overlaps(&taken) || is_crossed(&square))
                || self.repeats(feature, at, other.feature, there, repeat_margin);
            // One that must show takes no room, unless it has some from a higher zoom on.
            if other.is_overlapping() {
                if clashes && self.is_range() { return None } else { continue }
            }
            let (tier, other_tier) = (tier_of(feature, settings), tier_of(other.feature, settings));
            let is_inherited =
                self.is_range() && !self.looks_ahead() && other.label.is_some_and(|label| label.2 < self.zoom);
            if clashes && (is_inherited || is_pinned || other_tier > tier) {
                return None;
            }
            if clashes && other_tier == tier {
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
            (figure.label.is_none() || (figure.is_overlapping() && !self.is_range()))
                && figure.feature.size().is_some()
                && self.is_drawn(figure.feature)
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
                let has_lower_tiers = self
                    .figures
                    .iter()
                    .any(|other| tier_of(other.feature, self.settings) < tier_of(feature, self.settings));
                assert!(
                    has_lower_tiers || rivals != Some(Vec::new()),
                    "{} waits at zoom {} for nothing",
                    feature.id(),
                    self.zoom
                );
                continue;
            }
            let is_highest = !matches!(self.settings.space, Space::Zooms { max, .. } if self.zoom < max.into());
            for text in 0..=if is_highest { feature.short_texts().len() as u8 } else { 0 } {
                for offset in samples_of(positions_of(feature, self.settings).segments()) {
                    figure.anchors.iter().for_each(|&at| self.check_position(figure, at, text, offset));
                }
            }
        }
        self.figures.iter().filter(|_| !self.looks_ahead()).for_each(|figure| self.check_makeshift(figure));
    }

    /// A label has a leader line or a short text only if nothing better is free at its point.
    fn check_makeshift(&self, figure: &Figure) {
        let (feature, Some((label, (at, ..)))) = (figure.feature, figure.recorded.zip(figure.label)) else { return };
        let is_better = |text: &u8| label.has_leader || text_of(feature, *text).1 > text_of(feature, label.text).1;
        let has_lower_tiers =
            self.figures.iter().any(|other| tier_of(other.feature, self.settings) < tier_of(feature, self.settings));
        for text in (0..=feature.short_texts().len() as u8)
            .filter(is_better)
            .filter(|_| !has_lower_tiers && !figure.is_overlapping())
        {
            for offset in samples_of(positions_of(feature, self.settings).segments()) {
                let rivals = self.rivals(figure, at, relative(feature, text, offset, self.settings).shifted(at));
                assert!(
                    rivals != Some(Vec::new()),
                    "{} makes do, but its text {text} has room at {offset}",
                    feature.id()
                );
            }
        }
    }

    fn check_position(&self, figure: &Figure, at: Point, text: u8, offset: Offset) {
        let (feature, settings) = (figure.feature, self.settings);
        let Some(rivals) = self.rivals(figure, at, relative(feature, text, offset, settings).shifted(at)) else {
            return;
        };
        let worth = feature.weight() * text_of(feature, text).1;
        let is_unfair = settings.stability <= 1.0 && rivals.iter().sum::<f64>() < worth / 2.0;
        let outranks = |ratio: f64| rivals.iter().all(|weight| *weight < worth / ratio);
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
