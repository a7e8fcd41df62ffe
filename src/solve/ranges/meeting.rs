//! The last scale at which two labels meet.
//!
//! This is the rule of `footprint.rs`, solved for the scale. It only proposes: the engine checks each result by the rule itself.
//!
//! A shape holds its own point. So as the points move apart, two shapes part once and for good: as soon as the points'
//! distance along one axis exceeds what the shapes reach towards each other.

use wide::f32x8;

use super::{Item, Problem};
use crate::geometry::{Index, Rect, hypot};
use crate::solve::{Base, Text};

/// Shapes are taken as this much smaller, so that labels which touch do not seem to overlap.
const SHRINKAGE: f32 = 5e-4;
/// Stands for one over a distance of 0.
const HUGE: f32 = 1e20;

/// How far a shape reaches from its point: to the left and right, and down and up.
pub(super) type Extents<T> = [[T; 2]; 2];

pub(super) fn extents(shape: &Rect) -> Extents<f32> {
    let shrunk = |end: f64| end as f32 - SHRINKAGE;
    [[shrunk(-shape.x0), shrunk(shape.x1)], [shrunk(-shape.y0), shrunk(shape.y1)]]
}

/// So little that nothing meets it.
const NOTHING: Extents<f32> = [[-1e9; 2]; 2];

pub(super) fn marker_extents(item: &Item) -> Extents<f32> {
    item.base.marker.as_ref().map_or(NOTHING, extents)
}

/// How early a scale is: one over its square root, so 1 at the highest zoom. A label that is never shown has the lead 0.
pub(super) fn lead_of(scale: f64) -> f32 {
    1.0 / (scale as f32).sqrt()
}

/// From one item to another that it may meet.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub to: usize,
    /// For each axis, the side on which the other lies, and one over the distance.
    sides: [u8; 2],
    nearness: [f32; 2],
    /// Whether the two shapes count for each other, the first's marker for the other, and the other's for the first.
    minds: [bool; 3],
    /// Until this scale the two are within the spacing or the repeat distance. Items of one feature always exclude each other.
    excluded_until: f32,
    /// They cannot meet unless both have more lead than this.
    pub safe_lead: f32,
}

impl Link {
    fn new(from: &Item, to: usize, other: &Item) -> Self {
        let apart = other.point.minus(from.point);
        let is_namesake = from.base.text.zip(other.base.text).filter(|(a, b)| a.repeats(*b));
        let (own, others) = (&from.base.group, &other.base.group);
        let minds = [own.minds_labels(others), others.minds_symbols(own), own.minds_symbols(others)];
        let spacing = if minds[0] { from.base.spacing.max(other.base.spacing) } else { 0.0 };
        let distance = spacing.max(is_namesake.map_or(0.0, |(text, _)| text.repeat_distance));
        let excluded_until = if from.base.feature.is_some() && from.base.feature == other.base.feature {
            HUGE
        } else if distance > 0.0 {
            (distance / hypot(apart.x, apart.y)) as f32
        } else {
            0.0
        };
        let mut link = Self {
            to,
            minds,
            sides: [apart.x, apart.y].map(|along| u8::from(along >= 0.0)),
            nearness: [apart.x, apart.y].map(|along| (1.0 / along.abs() as f32).min(HUGE)),
            excluded_until,
            safe_lead: 0.0,
        };
        let scale = link.parting(&extents(&from.reach), &extents(&other.reach)).max(link.excluded_until);
        link.safe_lead = 1.0 / scale.sqrt();
        link
    }

    /// The scale at which a shape of the first item and one of the other part.
    #[inline]
    pub fn parting(&self, own: &Extents<f32>, other: &Extents<f32>) -> f32 {
        let along = |axis: usize| {
            let side = usize::from(self.sides[axis] & 1);
            (own[axis][side] + other[axis][1 - side]) * self.nearness[axis]
        };
        along(0).min(along(1)).max(0.0)
    }

    /// What the other item, as it stands, puts in the way of the first. `markers` are the first's and the other's.
    #[inline]
    pub fn obstacle(&self, markers: [&Extents<f32>; 2], other: &Extents<f32>) -> Obstacle {
        let minded = |k: usize, extents| if self.minds[k] { extents } else { &NOTHING };
        let sides = [usize::from(self.sides[0] & 1), usize::from(self.sides[1] & 1)];
        let towards = |extents: &Extents<f32>| [extents[0][1 - sides[0]], extents[1][1 - sides[1]]];
        Obstacle {
            sides,
            nearness: self.nearness,
            shape: towards(minded(0, other)),
            marker: towards(minded(2, markers[1])),
            excluded_until: self.excluded_until.max(self.parting(minded(1, markers[0]), other)).max(1.0 / HUGE),
        }
    }
}

/// A shown label as one neighbour sees it, whichever shape that takes. Each pair is for the two axes.
#[derive(Clone, Copy)]
pub(super) struct Obstacle {
    sides: [usize; 2],
    nearness: [f32; 2],
    /// How far they reach towards the neighbour.
    shape: [f32; 2],
    marker: [f32; 2],
    excluded_until: f32,
}

impl Obstacle {
    /// The scale at which a shape of the neighbour parts from it.
    #[inline]
    pub fn parting(&self, own: &Extents<f32>) -> f32 {
        let (x, y) = (own[0][self.sides[0] & 1], own[1][self.sides[1] & 1]);
        let from = |other: [f32; 2]| ((x + other[0]) * self.nearness[0]).min((y + other[1]) * self.nearness[1]);
        from(self.shape).max(from(self.marker)).max(self.excluded_until)
    }

    /// The same for eight shapes.
    #[inline]
    pub fn partings(&self, own: &Extents<f32x8>) -> f32x8 {
        let (x, y) = (own[0][self.sides[0] & 1], own[1][self.sides[1] & 1]);
        let from = |other: [f32; 2]| ((x + other[0]) * self.nearness[0]).fast_min((y + other[1]) * self.nearness[1]);
        from(self.shape).fast_max(from(self.marker)).fast_max(f32x8::splat(self.excluded_until))
    }
}

/// A problem is not searched if it has more pairs of items that may meet. Their links would take hundreds of megabytes.
const MOST_PAIRS: usize = 4 << 20;

/// For each item that may move, its links. `most_leads` says how early each item can be. Unset if there would be too many.
pub(super) fn links(Problem { items, .. }: &Problem, most_leads: &[f32]) -> Option<Vec<Vec<Link>>> {
    let ground = |i: usize| items[i].reach.times(f64::from(most_leads[i]).powi(2)).shifted(items[i].point);
    let index: Index<usize> = (0..items.len()).map(|i| (ground(i), i)).collect();
    // Items can also meet from afar if they share a text or a feature.
    let ties = |i: usize| {
        let Base { text, feature, .. } = items[i].base;
        text.into_iter().flat_map(Text::hashes).chain(feature.map(u64::from))
    };
    let mut by_tie: Vec<_> = (0..items.len()).flat_map(|i| ties(i).map(move |tie| (tie, i))).collect();
    by_tie.sort_unstable();
    let mut pairs = 0;
    let links_of = |i: usize| {
        if items[i].choices.is_empty() {
            return Some(Vec::new());
        }
        let mut near = Vec::new();
        index.visit(&ground(i), |j| near.push(j));
        for tie in ties(i) {
            let tied = by_tie[by_tie.partition_point(|entry| entry.0 < tie)..].iter();
            near.extend(tied.take_while(|entry| entry.0 == tie).map(|entry| entry.1));
        }
        near.sort_unstable();
        near.dedup();
        pairs += near.len();
        if pairs > MOST_PAIRS {
            return None;
        }
        let all = near.into_iter().filter(|&j| j != i).map(|j| Link::new(&items[i], j, &items[j]));
        Some(all.filter(|link| link.safe_lead < most_leads[i].min(most_leads[link.to])).collect())
    };
    (0..items.len()).map(links_of).collect()
}
