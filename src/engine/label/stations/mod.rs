//! The *stations* of a line or an area: the points of it at which a label may have its middle. To the rest of the engine
//! they are anchors.

mod along;
mod estimate;
mod fit;
mod inside;
mod layout;
mod smooth;

use std::sync::Arc;

pub(in crate::engine) use along::{junction_reach, station_on_path};
pub(crate) use estimate::{NAME_BYTES, bytes_of_further_names, further_names};
use fit::{Fit, Wanted};
pub(in crate::engine) use layout::Layout;

use super::{curve::Curve, rules::Rules, steps::Step};
use crate::geometry::{Point, Size};
use crate::model::Placement;
use crate::sort;

/// Lines are drawn this true, in heights of the text.
pub(in crate::engine) const TOLERANCE: f64 = 0.01;
/// Points that are this near differ only by the rounding of longitudes and latitudes.
pub(in crate::engine) const ROUNDING: f64 = 1e-3 * TOLERANCE;
/// A label keeps its very point while that is this near to its line, in heights of the text. Two simplifications of one
/// line differ by less.
const STEADY: f64 = 2.5 * TOLERANCE;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::engine) struct Station {
    pub location: Point,
    /// The share of its weight that a label is worth here. It is more where the line is straight, and near its middle.
    pub share: f32,
    /// The part of that which is due to its [`Ground`].
    pub ground_share: f32,
    pub fit: Fit,
    /// Unset for a level label.
    pub curve: Option<Curve>,
    /// Whether the curve is smoother than the line, and so may stray from that by nearly half the text's height.
    pub is_smoothed: bool,
    /// Whether it is there only because a label has been standing at its point.
    pub is_extra: bool,
}

impl Station {
    fn level(location: Point, share: f64, fit: Fit) -> Self {
        Self { location, share: share as f32, fit, ground_share: 1.0, curve: None, is_smoothed: false, is_extra: false }
    }
}

/// What the pieces of a line, and a screen's camera, have to say about one point of it.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Ground {
    /// The share of its weight that a label is worth there.
    pub share: f64,
    /// The step from which all that lies under the label is drawn.
    pub drawn_from: Step,
}

/// The part of a line or an area that one repeat may label.
pub(in crate::engine) struct Stretch<'a> {
    pub layout: Arc<Layout>,
    pub repeat: u32,
    /// Where other lines meet it, as far as that may concern the repeat.
    pub junctions: Vec<Point>,
    /// Unset where no label may be.
    pub ground_at: Box<dyn Fn(Point) -> Option<Ground> + 'a>,
}

impl Stretch<'_> {
    /// The station at the point where the repeat's label stands, if it can stay there.
    pub fn station_at(&self, point: Point, sizes: &[Size], rules: &Rules) -> Option<Station> {
        let wanted = Wanted::for_staying(sizes, rules);
        if self.layout.placement == Placement::Area {
            return inside::Outline::new(&self.layout.lines).station(point, wanted);
        }
        let (part, distance) = self.layout.locate(self.repeat, point, sizes[0].height)?;
        let mut station = along::station(self, part, distance, wanted)?;
        if station.location.distance(point) <= STEADY * sizes[0].height {
            station.location = point;
        }
        Some(station)
    }

    /// The stations at which some text fits, the best first. If the label can stay at one of `present`, also returns the
    /// number of the station there.
    pub fn stations(&self, sizes: &[Size], present: &[Point], rules: &Rules) -> (Vec<Station>, Option<usize>) {
        let wanted = Wanted { is_cautious: rules.budget.names.is_cautious, ..Wanted::for_staying(sizes, rules) };
        let stations = match self.layout.placement {
            Placement::Area => inside::Outline::new(&self.layout.lines).stations(wanted),
            _ => along::stations(self, wanted),
        };
        self.ranked(stations, present, &|point| self.station_at(point, sizes, rules), sizes[0].height)
    }

    /// The same for a label that must show although it fits nowhere. It is level, and has only its middle on the line or in
    /// the area. If only a sliver of an area is in sight, that is on its outline.
    pub(super) fn level_stations(
        &self,
        sizes: &[Size],
        present: &[Point],
        rules: &Rules,
    ) -> (Vec<Station>, Option<usize>) {
        let height = sizes[0].height;
        let fit = Wanted::for_staying(sizes, rules).fit(|_, _| Some(rules.steps.max));
        let level = |(location, share)| Station::level(location, share, fit);
        let is_open = |point| (self.ground_at)(point).is_some();
        let mut innermost = None;
        if self.layout.placement == Placement::Area {
            innermost = inside::Outline::new(&self.layout.lines).innermost(sizes[0], &is_open);
        }
        let places = innermost.map_or_else(|| along::evenly(&self.layout, &is_open), |point| vec![(point, 1.0)]);
        let staying = |point| self.layout.can_keep(0, point, height).then(|| level((point, 1.0)));
        self.ranked(places.into_iter().map(level).collect(), present, &staying, height)
    }

    /// Sorts stations by what they are worth, and returns the number of the one at which the label stands. If that is none
    /// of them, `staying` may make one for it.
    fn ranked(
        &self,
        mut stations: Vec<Station>,
        present: &[Point],
        staying: &dyn Fn(Point) -> Option<Station>,
        height: f64,
    ) -> (Vec<Station>, Option<usize>) {
        let is_present = |location: &Point| present.iter().any(|point| point.distance(*location) <= ROUNDING * height);
        let mut location = stations.iter().map(|station| station.location).find(is_present);
        if location.is_none()
            && let Some(extra) = present.iter().find_map(|&point| staying(point))
        {
            location = Some(extra.location);
            stations.retain(|other| other.location.distance(extra.location) > TOLERANCE * height);
            stations.push(Station { is_extra: true, ..extra });
        }
        stations.retain_mut(|station| {
            let Some(Ground { share, drawn_from }) = (self.ground_at)(station.location) else { return false };
            station.share *= share as f32;
            station.ground_share = share as f32;
            station.fit.whole_from = station.fit.whole_from.map(|from| from.max(drawn_from));
            true
        });
        sort::by(&mut stations, |a, b| b.share.total_cmp(&a.share));
        let number = stations.iter().position(|station| Some(station.location) == location);
        (stations, number)
    }
}
