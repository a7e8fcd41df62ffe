//! A smoother line for a name whose own is too wiggly. It passes through the station, and keeps within half a text's height
//! of the true line wherever the text covers it, at any zoom.

use crate::geometry::{Point, Polyline, Size};

/// How far it may stray, in heights of the text.
const MOST_DEVIATION: f64 = 0.45;
/// Each round pulls every vertex towards the line between its neighbours. More rounds would pull it taut everywhere.
const ROUNDS: usize = 8;
/// It is this many times as long as the text.
const SURPLUS: f64 = 1.3;

/// Where a smoother line has its vertices.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sampling {
    /// Half the text's height apart, for a single zoom.
    Even,
    /// For a zoom range: the first is this share of the text's width from the station, and each other so many times as far
    /// as the one before.
    Growing { first: f64, growth: f64 },
}

impl Sampling {
    /// Those to try in turn. Few vertices pass over small wiggles and take little memory, but only more follow a hairpin.
    pub fn all(is_range: bool) -> &'static [Self] {
        if is_range {
            &[Self::Growing { first: 0.125, growth: 1.5 }, Self::Growing { first: 0.06, growth: 1.35 }]
        } else {
            &[Self::Even]
        }
    }

    /// How far from the station the vertex after another is. The station has 0.
    fn next(self, distance: f64, size: Size) -> f64 {
        match self {
            Self::Even => distance + size.height / 2.0,
            Self::Growing { first, growth } => (distance * growth).max(first * size.width),
        }
    }
}

/// `reach` is the most of the line that the text may take on each side. Returns the station's distance along the new line.
pub(super) fn smoothed(
    line: &Polyline,
    middle: f64,
    reach: f64,
    size: Size,
    sampling: Sampling,
) -> Option<(Polyline, f64)> {
    let arm = |room: f64| {
        let mut distances = Vec::new();
        let mut distance = sampling.next(0.0, size);
        // The last edge is never so short that its direction is chance.
        while distance * 1.1 < room.min(SURPLUS * reach) {
            distances.push(distance);
            distance = sampling.next(distance, size);
        }
        distances.push(room.min(SURPLUS * reach));
        distances
    };
    let behind = arm(middle);
    let mut distances: Vec<_> = behind.iter().rev().map(|distance| middle - distance).collect();
    distances.push(middle);
    distances.extend(arm(line.length() - middle).into_iter().map(|distance| middle + distance));
    let exact: Vec<_> = distances.iter().map(|&distance| line.at(distance)).collect();
    let station = behind.len();

    // A point is under the text until the map is so large that it is half the text's width from the station.
    let allowed = |k: usize| {
        let share = exact[k].distance(exact[station]) / (size.width / 2.0 + MOST_DEVIATION * size.height);
        MOST_DEVIATION * size.height * if sampling == Sampling::Even { 1.0 } else { share }
    };
    // The most that an edge can be from the piece of line that it cuts off.
    let cut_off = |k: usize| {
        ((distances[k + 1] - distances[k]).powi(2) - exact[k].distance(exact[k + 1]).powi(2)).max(0.0).sqrt() / 2.0
    };
    let strays = |k: usize| cut_off(k) > allowed(k).midpoint(allowed(k + 1));
    let first = (0..station).rfind(|&k| strays(k)).map_or(0, |k| k + 1);
    let last = (station..exact.len() - 1).find(|&k| strays(k)).unwrap_or(exact.len() - 1);
    let free = || (first + 1..last).filter(|&k| k != station);
    let mut freedom = vec![0.0; exact.len()];
    free().for_each(|k| freedom[k] = (allowed(k) - cut_off(k - 1).max(cut_off(k))).max(0.0));

    let mut vertices = exact.clone();
    for k in (0..ROUNDS).flat_map(|_| free()) {
        let share = (distances[k] - distances[k - 1]) / (distances[k + 1] - distances[k - 1]);
        let pull = vertices[k - 1].plus(vertices[k + 1].minus(vertices[k - 1]).times(share)).minus(exact[k]);
        vertices[k] = exact[k].plus(pull.times((freedom[k] / pull.distance(Point::default())).min(1.0)));
    }
    let middle = vertices[first..=station].windows(2).map(|ends| ends[0].distance(ends[1])).sum();
    Some((Polyline::new(vertices[first..=last].into())?, middle))
}
