//! A line or an area in the pixels of one layer, and the stretches into which a line is divided for its names.

use std::sync::Arc;

use crate::engine::label::rules::Rules;
use crate::geometry::{Point, Polyline, Rect, Span};
use crate::model::{Feature, Placement};

/// What each name of a line is worth after the first, as a share of its weight. It is under a half, so that *fair* lets
/// another street's first name evict it.
const REPEAT_SHARE: f64 = 0.4;
/// A layout that would have more has them farther apart.
pub(super) const MOST_STRETCHES: usize = 1024;

/// Into how many stretches of about one length a part of a line is divided.
pub(super) fn stretches_in(part: f64, stretch: f64) -> i32 {
    (part / stretch + 0.75) as i32
}

/// About twice as many as there is room for names that are `apart`, in the box of some lines. Only a line that goes back and
/// forth over the same ground is long enough for more.
fn most_stretches(lines: &[Polyline], apart: f64) -> usize {
    let bounds = Rect::enclosing(lines.iter().flat_map(Polyline::edges).map(|edge| edge.bounds())).unwrap_or_default();
    let room = (bounds.width() / apart + 1.0) * (bounds.height() / apart + 1.0);
    ((16.0 + 2.0 * room) as usize).min(MOST_STRETCHES)
}

/// Some length of one of a layout's lines.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Part {
    /// The number of the line.
    pub line: usize,
    pub span: Span,
    /// For one of several stretches that follow each other, how many it is after the middle one.
    pub(super) from_middle: i32,
}

#[derive(Debug)]
pub(in crate::engine) struct Layout {
    pub placement: Placement,
    /// The lines, or the rings.
    pub(super) lines: Vec<Arc<Polyline>>,
    /// The length of the longest.
    pub(super) longest: f64,
    /// Where the names have their middles. The rest of the lines is there for their ends to lie on.
    own: Vec<Part>,
    /// One for each repeat after the first.
    stretches: Vec<Part>,
    pub spacing: f64,
}

impl Layout {
    pub fn new(feature: &Feature, placement: Placement, lines: Vec<Vec<Point>>, rules: &Rules) -> Self {
        let lines: Vec<_> = lines.into_iter().filter_map(Polyline::new).collect();
        let own = lines.iter().map(Polyline::whole).enumerate().collect();
        Self::of_parts(feature, placement, lines, own, rules)
    }

    /// For names that have their middles only on some parts, each given by the number of its line.
    pub fn of_parts(
        feature: &Feature,
        placement: Placement,
        lines: Vec<Polyline>,
        own: Vec<(usize, Span)>,
        rules: &Rules,
    ) -> Self {
        let own: Vec<_> = own.into_iter().map(|(line, span)| Part { line, span, from_middle: 0 }).collect();
        let spacing = rules.settings.spacing_along(feature);
        let usual = rules.budget.names.stretch * spacing;
        let least = rules.budget.names.shortest_stretch * spacing;
        let mut stretches = Vec::new();
        if placement != Placement::Area && lines.iter().map(Polyline::length).sum::<f64>() >= usual {
            let most = most_stretches(&lines, spacing.max(feature.size().unwrap_or_default().height));
            let length = usual.max(own.iter().map(|part| part.span.length()).sum::<f64>() / most as f64);
            for &Part { line, span, .. } in own.iter().filter(|part| part.span.length() >= least) {
                let count = stretches_in(span.length(), length);
                let end = |k: i32| span.lo + span.length() * f64::from(k) / f64::from(count);
                let stretch = |k| Part { line, span: Span::new(end(k), end(k + 1)), from_middle: k - count / 2 };
                stretches.extend((0..count).map(stretch));
            }
            if stretches.len() > most {
                // Each of very many short parts has one.
                let stride = stretches.len().div_ceil(most);
                stretches = stretches.into_iter().step_by(stride).collect();
            }
        }
        let longest = lines.iter().map(Polyline::length).fold(0.0, f64::max);
        Self { placement, lines: lines.into_iter().map(Arc::new).collect(), longest, own, stretches, spacing }
    }

    /// How many labels it may have. The first may stand anywhere on it, and each other has its own stretch.
    pub fn repeats(&self) -> u32 {
        1 + self.stretches.len() as u32
    }

    pub fn share_of(repeat: u32) -> f64 {
        if repeat == 0 { 1.0 } else { REPEAT_SHARE }
    }

    /// Where a repeat may have its middle.
    pub fn parts(&self, repeat: u32) -> &[Part] {
        match repeat as usize {
            0 => &self.own,
            number => self.stretches.get(number - 1..number).unwrap_or_default(),
        }
    }

    /// The part and the distance along its line, if a repeat can keep its label at a point. One that is shown may stay a
    /// little beyond its stretch, since stretches shift when a line grows.
    pub(super) fn locate(&self, repeat: u32, point: Point, height: f64) -> Option<(Part, f64)> {
        let places = self.parts(repeat).iter().map(|&part| {
            let around = Span::new(part.span.lo - self.spacing, part.span.hi + self.spacing);
            (part, self.lines[part.line].nearest(point, around))
        });
        let (part, (distance, off)) = places.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        (off <= height / 2.0).then_some((part, distance))
    }

    pub fn can_keep(&self, repeat: u32, point: Point, height: f64) -> bool {
        match self.placement {
            Placement::Area => super::inside::contains(&self.lines, point),
            _ => self.locate(repeat, point, height).is_some(),
        }
    }

    /// The repeat whose stretch a point lies on.
    pub fn repeat_at(&self, point: Point, height: f64) -> Option<u32> {
        let (Part { line, .. }, distance) = self.locate(0, point, height)?;
        let holds = |part: &Part| part.line == line && (part.span.lo..=part.span.hi).contains(&distance);
        self.stretches.iter().position(holds).map(|stretch| stretch as u32 + 1)
    }

    /// Those of a repeat's parts.
    pub fn vertices(&self, repeat: u32) -> impl Iterator<Item = Point> {
        self.parts(repeat).iter().flat_map(|part| self.lines[part.line].part(part.span))
    }

    pub fn bounds(&self, repeat: u32) -> Option<Rect> {
        Rect::enclosing(self.vertices(repeat).map(Rect::from))
    }
}
