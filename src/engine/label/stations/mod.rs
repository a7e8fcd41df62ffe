//! The *stations* of a line or an area: the points of it at which a label may have its middle. To the rest of the engine
//! they are anchors.

mod along;
mod inside;
mod smooth;

use std::sync::Arc;

use smallvec::SmallVec;

pub(in crate::engine) use along::station_on_path;

use super::{
    curve::Curve,
    rules::Rules,
    steps::{Step, Steps},
};
use crate::geometry::{Point, Polyline, Rect, Size, Span};
use crate::model::{Feature, Placement};
use crate::sort;

/// Lines are drawn this true, in heights of the text.
pub(in crate::engine) const TOLERANCE: f64 = 0.01;
/// What each name of a line is worth after the first, as a share of its weight. It is under a half, so that *fair* lets
/// another street's first name evict it.
const REPEAT_SHARE: f64 = 0.4;
/// A line that would have more has them farther apart.
const MOST_STRETCHES: f64 = 1024.0;
/// A label keeps its very point while that is this near to its line, in heights of the text. Two simplifications of one
/// line differ by less.
const STEADY: f64 = 2.5 * TOLERANCE;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::engine) struct Station {
    pub location: Point,
    /// The share of its weight that a label is worth here. It is more where the line is straight, and near its middle.
    pub share: f64,
    /// For each text, the step from which it fits here.
    pub fits_from: SmallVec<[Option<Step>; 2]>,
    /// Unset for a level label.
    pub curve: Option<Curve>,
    /// Whether the curve is smoother than the line, and so may stray from that by nearly half the text's height.
    pub is_smoothed: bool,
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
    /// Whether the map is on the move, so that a label needs more than to fit just now.
    is_cautious: bool,
}

impl<'a> Wanted<'a> {
    /// What a label that is shown needs in order to stay.
    fn for_staying(sizes: &'a [Size], rules: &Rules) -> Self {
        Self { sizes, steps: rules.steps, is_cautious: false }
    }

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
        let spacing = rules.settings.spacing_along(feature);
        let total: f64 = lines.iter().map(|line| line.length()).sum();
        let usual = rules.budget.names.stretch * spacing;
        let least = rules.budget.names.shortest_stretch * spacing;
        let mut stretches = Vec::new();
        if placement != Placement::Area && total >= usual {
            for (number, line) in lines.iter().enumerate().filter(|(_, line)| line.length() >= least) {
                let count = (line.length() / usual.max(total / MOST_STRETCHES) + 0.75).floor();
                let end = |k: u32| line.length() * f64::from(k) / count;
                stretches.extend((0..count as u32).map(|k| (number, Span::new(end(k), end(k + 1)))));
            }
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
    fn locate(&self, repeat: u32, point: Point, height: f64) -> Option<(usize, f64)> {
        let places = self.parts(repeat).into_iter().map(|(number, span)| {
            (number, self.lines[number].nearest(point, Span::new(span.lo - self.spacing, span.hi + self.spacing)))
        });
        let (number, (distance, off)) = places.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
        (off <= height / 2.0).then_some((number, distance))
    }

    pub fn can_keep(&self, repeat: u32, point: Point, height: f64) -> bool {
        match self.placement {
            Placement::Area => inside::contains(&self.lines, point),
            _ => self.locate(repeat, point, height).is_some(),
        }
    }

    /// The repeat whose stretch a point lies on.
    pub fn repeat_at(&self, point: Point, height: f64) -> Option<u32> {
        let (line, distance) = self.locate(0, point, height)?;
        let holds = |(number, span): &(usize, Span)| *number == line && (span.lo..=span.hi).contains(&distance);
        self.stretches.iter().position(holds).map(|stretch| stretch as u32 + 1)
    }

    pub fn vertices(&self) -> impl Iterator<Item = Point> {
        self.lines.iter().flat_map(|line| line.part(line.whole()))
    }

    pub fn bounds(&self) -> Option<Rect> {
        Rect::enclosing(self.vertices().map(Rect::from))
    }

    /// The station at the point where a repeat's label stands, if it can stay there.
    pub fn station_at(&self, repeat: u32, point: Point, sizes: &[Size], rules: &Rules) -> Option<Station> {
        let wanted = Wanted::for_staying(sizes, rules);
        if self.placement == Placement::Area {
            return inside::Outline::new(&self.lines).station(point, wanted);
        }
        let (number, distance) = self.locate(repeat, point, sizes[0].height)?;
        let own = self.parts(repeat).into_iter().find(|part| part.0 == number);
        let part = own.unwrap_or((number, self.lines[number].whole()));
        let mut station = along::station(self, part, distance, wanted)?;
        if station.location.distance(point) <= STEADY * sizes[0].height {
            station.location = point;
        }
        Some(station)
    }

    /// The stations of a repeat at which some text fits, the best first. If its label can stay at one of `present`, also
    /// returns the number of the station there.
    pub fn stations(
        &self,
        repeat: u32,
        sizes: &[Size],
        present: &[Point],
        share_at: &dyn Fn(Point) -> Option<f64>,
        rules: &Rules,
    ) -> (Vec<Station>, Option<usize>) {
        let wanted = Wanted { sizes, steps: rules.steps, is_cautious: rules.budget.names.is_cautious };
        let stations = match self.placement {
            Placement::Area => inside::Outline::new(&self.lines).stations(wanted),
            _ => along::stations(self, &self.parts(repeat), repeat == 0, wanted, &|at| share_at(at).is_some()),
        };
        let kept = present.iter().find_map(|&point| self.station_at(repeat, point, sizes, rules));
        ranked(stations, kept, share_at, sizes[0].height)
    }

    /// The same for a label that must show although it fits nowhere. It is level, and has only its middle on the line or in
    /// the area. If only a sliver of an area is in sight, that is on its outline.
    pub(super) fn level_stations(
        &self,
        sizes: &[Size],
        present: &[Point],
        share_at: &dyn Fn(Point) -> Option<f64>,
        rules: &Rules,
    ) -> (Vec<Station>, Option<usize>) {
        let height = sizes[0].height;
        let fits_from: SmallVec<_> = sizes.iter().map(|_| Some(rules.steps.max)).collect();
        let level = |(location, share)| Station {
            location,
            share,
            fits_from: fits_from.clone(),
            curve: None,
            is_smoothed: false,
        };
        let is_open = |point| share_at(point).is_some();
        let mut innermost = None;
        if self.placement == Placement::Area {
            innermost = inside::Outline::new(&self.lines).innermost(sizes[0], &is_open);
        }
        let places = innermost.map_or_else(|| along::evenly(self, &is_open), |point| vec![(point, 1.0)]);
        let kept = present.iter().find(|&&point| self.can_keep(0, point, height)).map(|&point| level((point, 1.0)));
        ranked(places.into_iter().map(level).collect(), kept, share_at, height)
    }
}

/// Sorts stations by what they are worth, and returns the number that the `kept` one has among them.
fn ranked(
    mut stations: Vec<Station>,
    kept: Option<Station>,
    share_at: &dyn Fn(Point) -> Option<f64>,
    height: f64,
) -> (Vec<Station>, Option<usize>) {
    let location = kept.as_ref().map(|kept| kept.location);
    if let Some(kept) = kept {
        stations.retain(|other| other.location.distance(kept.location) > TOLERANCE * height);
        stations.push(kept);
    }
    stations.retain_mut(|station| {
        let share = share_at(station.location);
        station.share *= share.unwrap_or(0.0);
        share.is_some()
    });
    sort::by(&mut stations, |a, b| b.share.total_cmp(&a.share));
    let number = stations.iter().position(|station| Some(station.location) == location);
    (stations, number)
}
