//! The *stations* of a line or an area: the points of it at which a label may have its middle. To the rest of the engine
//! they are anchors.

mod along;
mod inside;
mod smooth;

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    curve::Curve,
    rules::Rules,
    steps::{Step, Steps},
};
use crate::geometry::{Point, Polyline, Size, Span};
use crate::model::{Feature, Placement, Space};
use crate::sort;

/// Lines are drawn this true, in heights of the text.
pub(in crate::engine) const TOLERANCE: f64 = 0.01;
/// What each name of a line is worth after the first, as a share of its weight. It is under a half, so that *fair* lets
/// another street's first name evict it.
const REPEAT_SHARE: f64 = 0.4;
/// The length of line that each of those is for, in repeat distances. In a zoom range the names of lower zooms stand
/// anywhere, and the gaps between them need more choice. A screen needs fewer, since each one that comes and goes is seen.
const STRETCH: f64 = 1.5;
const STRETCH_IN_RANGE: f64 = 1.0;
const STRETCH_ON_SCREEN: f64 = 5.0;

/// A line that would have more has them farther apart.
const MOST_STRETCHES: f64 = 1024.0;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::engine) struct Station {
    pub location: Point,
    /// The share of its weight that a label is worth here. It is more where the line is straight, and near its middle.
    pub share: f64,
    /// For each text, the step from which it fits here.
    pub fits_from: SmallVec<[Option<Step>; 2]>,
    /// Unset for a level label.
    pub curve: Option<Curve>,
}

/// A line or an area in the pixels of one layer.
#[derive(Debug)]
pub(in crate::engine) struct Layout {
    placement: Placement,
    /// The lines, or the rings.
    lines: Vec<Arc<Polyline>>,
    /// The length of the longest.
    longest: f64,
    junctions: Vec<Point>,
    /// For each repeat after the first: the number of a line, and the stretch of it.
    stretches: Vec<(usize, Span)>,
    spacing: f64,
}

/// What the stations of one label have to suit.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    /// Of the whole text, and of each short one.
    sizes: &'a [Size],
    steps: Steps,
    /// Whether the map is on the move, so that a new label needs more than to fit just now.
    is_cautious: bool,
    /// Whether a name may follow a smoother line than its own. On a screen that would differ from frame to frame.
    may_smooth: bool,
}

impl Wanted<'_> {
    /// The first step at which the layer is drawn at least at a scale, if any is.
    fn first_step(&self, scale: f64) -> Option<Step> {
        (scale <= 1.0).then(|| self.steps.first_at(scale))
    }
}

impl Layout {
    pub fn new(
        feature: &Feature,
        placement: Placement,
        lines: Vec<Vec<Point>>,
        junctions: Vec<Point>,
        rules: &Rules,
    ) -> Self {
        let lines: Vec<_> = lines.into_iter().filter_map(Polyline::new).map(Arc::new).collect();
        let (spacing, total) =
            (rules.settings.spacing_along(feature), lines.iter().map(|line| line.length()).sum::<f64>());
        let (usual, least) = match rules.settings.space {
            Space::Screen(_) => (STRETCH_ON_SCREEN * spacing, STRETCH_ON_SCREEN * spacing),
            Space::Zooms { .. } => (STRETCH_IN_RANGE * spacing, 0.0),
            _ => (STRETCH * spacing, 0.0),
        };
        let mut stretches = Vec::new();
        for (number, line) in lines.iter().enumerate().filter(|_| placement != Placement::Area && total >= usual) {
            let count = if line.length() < least {
                0.0
            } else {
                (line.length() / usual.max(total / MOST_STRETCHES) + 0.75).floor()
            };
            let end = |k: u32| line.length() * f64::from(k) / count;
            stretches.extend((0..count as u32).map(|k| (number, Span::new(end(k), end(k + 1)))));
        }

        let longest = lines.iter().map(|line| line.length()).fold(0.0, f64::max);
        Self { placement, lines, longest, junctions, stretches, spacing }
    }

    /// How many labels it may have. The first may stand anywhere on it, and each other has its own stretch.
    pub fn repeats(&self) -> u32 {
        1 + self.stretches.len() as u32
    }

    pub fn share_of(repeat: u32) -> f64 {
        if repeat == 0 { 1.0 } else { REPEAT_SHARE }
    }

    fn parts(&self, repeat: u32) -> Vec<(usize, Span)> {
        match repeat.checked_sub(1) {
            Some(stretch) => self.stretches.get(stretch as usize).copied().into_iter().collect(),
            None => self.lines.iter().map(|line| line.whole()).enumerate().collect(),
        }
    }

    /// The number of a line and the distance along it, if a repeat can keep its label at a point. One that is shown may stay
    /// a little beyond its stretch, since stretches shift when a line grows.
    fn locate(&self, repeat: u32, point: Point, height: f64, is_anywhere: bool) -> Option<(usize, f64)> {
        let places = self.parts(if is_anywhere { 0 } else { repeat }).into_iter().map(|(number, span)| {
            (number, self.lines[number].nearest(point, Span::new(span.lo - self.spacing, span.hi + self.spacing)))
        });
        let (number, (distance, off)) = places.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        (off <= height / 2.0).then_some((number, distance))
    }

    pub fn can_keep(&self, repeat: u32, point: Point, height: f64) -> bool {
        match self.placement {
            Placement::Area => inside::contains(&self.lines, point),
            _ => self.locate(repeat, point, height, false).is_some(),
        }
    }

    /// The stations of a repeat at which some text fits, the best first. If its label can stay at one of `present`, also
    /// returns the number of the station there.
    pub(super) fn stations(
        &self,
        repeat: u32,
        sizes: &[Size],
        present: &[Point],
        share_at: impl Fn(Point) -> f64,
        rules: &Rules,
    ) -> (Vec<Station>, Option<usize>) {
        let is_screen = rules.is_screen();
        let (wanted, height) =
            (Wanted { sizes, steps: rules.steps, is_cautious: is_screen, may_smooth: !is_screen }, sizes[0].height);
        let lenient = Wanted { is_cautious: false, ..wanted };
        let (mut stations, kept) = if self.placement == Placement::Area {
            let outline = inside::Outline::new(&self.lines);
            (outline.stations(wanted), present.iter().find_map(|&point| outline.station(point, lenient)))
        } else {
            let kept = present.iter().find_map(|&point| self.locate(repeat, point, height, is_screen));
            let parts = self.parts(repeat);
            let kept = kept.and_then(|(number, distance)| {
                let own = parts.iter().find(|part| part.0 == number).map_or(self.lines[number].whole(), |part| part.1);
                along::station(self, (number, own), distance, lenient)
            });
            (along::stations(self, &parts, repeat == 0, wanted), kept)
        };
        let location = kept.as_ref().map(|kept| kept.location);
        if let Some(kept) = kept {
            stations.retain(|other| other.location.distance(kept.location) > TOLERANCE * height);
            stations.push(kept);
        }
        stations.iter_mut().for_each(|station| station.share *= share_at(station.location));
        sort::by(&mut stations, |a, b| b.share.total_cmp(&a.share));
        let number = stations.iter().position(|station| Some(station.location) == location);
        (stations, number)
    }
}
