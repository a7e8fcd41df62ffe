//! Splits a large region into tiles, which are solved side by side. The seams lie elsewhere for each seed.

use fastrand::Rng;

use super::window::Member;
use crate::engine::room::Layer;
use crate::geometry::{Axis, Rect, Span};
use crate::parallel::*;
use crate::solve::Choices;

/// Smaller tiles fit the cache and spread over more threads, but have more seam.
pub(super) const TILE_SITES: usize = 2500;
/// A tile is not split once it is only this many reaches across.
pub(super) const NARROWEST: f64 = 6.0;
/// A seam is chosen by a sample of this many members.
const SAMPLE: usize = 128;

pub(in crate::engine) struct Tile {
    pub zone: Rect,
    pub members: Vec<Member>,
}

pub(in crate::engine) fn tiles(layer: &Layer, zone: Rect, mut members: Vec<Member>, seed: u64) -> Vec<Tile> {
    if members.len() <= TILE_SITES {
        return vec![Tile { zone, members }];
    }
    // The order in which an index gives them depends on its history.
    members.par_sort_unstable_by_key(|(key, shift)| (*key, (shift.x + 0.0).to_bits()));
    // Looking each site up again at every split would miss the cache on a large map.
    let with_reach = |member @ ((slot, anchor), shift): Member| {
        (member, layer.site(slot).map_or(Rect::default(), |site| site.reach(anchor, &layer.rules).shifted(shift)))
    };
    split(zone, members.into_par_iter().with_min_len(TILE_SITES).map(with_reach).collect(), Rng::with_seed(seed))
}

/// Halves a zone again and again. Each member comes with its reach, and goes to every tile that this meets.
/// So one on a seam is in both tiles, and may move only in the one that its label lies in.
fn split(zone: Rect, mut members: Vec<(Member, Rect)>, mut rng: Rng) -> Vec<Tile> {
    let Some((axis, at)) = seam(&zone, &members, &mut rng) else {
        return vec![Tile { zone, members: members.iter().map(|&(member, _)| member).collect() }];
    };
    let high = members.iter().copied().filter(|(_, reach)| reach.span(axis).hi >= at).collect();
    members.retain(|(_, reach)| reach.span(axis).lo <= at);
    members.shrink_to_fit();
    let (along, other) = (zone.span(axis), rng.fork());
    let part = |lo, hi| Rect::from_spans(axis, Span::new(lo, hi), zone.span(axis.other()));
    let (mut low, high) = join(|| split(part(along.lo, at), members, rng), || split(part(at, along.hi), high, other));
    low.extend(high);
    low
}

/// Where to cut a zone, unless it is small enough or no cut would help. The cut runs across the axis along which
/// the members spread over the most reaches, and leaves between one and two thirds of them on its low side.
fn seam(zone: &Rect, members: &[(Member, Rect)], rng: &mut Rng) -> Option<(Axis, f64)> {
    if members.len() <= TILE_SITES {
        return None;
    }
    let sample: Vec<_> = (0..SAMPLE).map(|_| members[rng.below(members.len())].1).collect();
    let low_side = 44 + rng.below(40);
    let sorted = |axis: Axis, value: fn(Span) -> f64| {
        let mut values: Vec<_> = sample.iter().map(|reach| value(reach.span(axis))).collect();
        values.sort_unstable_by(f64::total_cmp);
        values
    };
    let [x, y] = Axis::BOTH.map(|axis| {
        let (middles, lengths) = (sorted(axis, |span| span.lo.midpoint(span.hi)), sorted(axis, Span::length));
        // A few outliers at either end do not count.
        let spread = (middles[SAMPLE - 8] - middles[7]) / lengths[SAMPLE / 2];
        (spread, axis, middles[low_side])
    });
    let (spread, axis, at) = if x.0 >= y.0 { x } else { y };
    let low = members.iter().filter(|(_, reach)| reach.span(axis).lo <= at).count();
    let high = members.iter().filter(|(_, reach)| reach.span(axis).hi >= at).count();
    let (is_lopsided, along) = (low.max(high) > members.len() * 9 / 10, zone.span(axis));
    let is_futile = spread < NARROWEST || is_lopsided || !(along.lo..along.hi).contains(&at);
    (!is_futile).then_some((axis, at))
}
