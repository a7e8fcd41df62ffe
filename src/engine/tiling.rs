//! The search over a whole map, in tiles that are solved side by side. The seams lie elsewhere in
//! each pass.

use fastrand::Rng;
use rayon::prelude::*;

use super::{
    layer::{Layer, anchors_in_play},
    site::Site,
    window::{Cut, Member, Window},
};
use crate::geometry::{Axis, Rect, Span};
use crate::model::{Effort, Slot};
use crate::solve::anneal::{self, Plan};

/// Smaller tiles fit the cache and spread over more threads, but have more seam.
const TILE_SITES: usize = 2500;
/// A tile is not split once it is only this many reaches across.
const NARROWEST: f64 = 6.0;
/// For each effort, how many hidden labels of a pile take part. The lighter ones hardly ever win.
pub(super) const DEPTH: [usize; 3] = [3, 6, 16];
/// For each effort, the passes over the map and the sweeps in all of them together. Each doubling
/// of the sweeps wins about a third of the weight that is still to be had.
const PASSES: [(u32, f64); 3] = [(1, 0.25), (3, 14.0), (12, 800.0)];
/// A map with fewer sites gets more sweeps.
const SMALL: f64 = 40_000.0;
/// The first and last temperature. Equal weights would like it cooler, and mixed ones hotter. It need
/// not end cold, because splicing keeps the best.
const HOT: f64 = 0.4;
const COLD: f64 = 0.15;

pub(super) const EVERYWHERE: Rect = Rect::new(f64::MIN, f64::MIN, f64::MAX, f64::MAX);

pub(super) struct Tile {
    pub zone: Rect,
    pub members: Vec<Member>,
}

/// The plan of each pass over a map with this many sites. Small maps get more sweeps, which cost
/// them next to nothing.
pub(super) fn passes(effort: Effort, sites: usize, toll: f64, seed: u64) -> impl Iterator<Item = Plan> {
    let (count, sweeps) = PASSES[effort as usize];
    let sweeps = sweeps * (SMALL / sites as f64).clamp(1.0, 3.0) / f64::from(count);
    let heat = move |pass: u32| HOT * (COLD / HOT).powf(f64::from(pass) / f64::from(count));
    (0..count).map(move |pass| {
        let seed = seed.wrapping_add(u64::from(pass) << 32);
        Plan { sweeps, most_kicks: usize::MAX, heat: [heat(pass), heat(pass + 1)], toll, seed }
    })
}

impl Layer {
    /// One pass over every site. It needs no index of labels, and leaves those stale.
    pub fn search_everywhere(&mut self, plan: &Plan) {
        let tiles = self.tiles(self.everyone(), plan.seed);
        let solve = |layer: &Self, (number, tile): (usize, Tile)| {
            if layer.is_stopped() {
                return Vec::new();
            }
            let role = |_: Slot, _: &Site| Some(true);
            let cut = Cut {
                zone: tile.zone,
                depth: DEPTH[layer.rules.settings.effort as usize],
                most_hidden: usize::MAX,
                homesick: plan.toll > 0.0,
                role: &role,
            };
            let window = Window::new(layer, tile.members, &cut);
            let (labeling, steps) = anneal::solve(
                &window.problem,
                &Plan { seed: plan.seed.wrapping_add(number as u64), ..*plan },
                &layer.stop,
            );
            layer.count_work(steps);
            window.moves(&labeling)
        };
        let mut tiles = tiles.into_iter().enumerate().peekable();
        // Committing now and then bounds the memory that moves take.
        while tiles.peek().is_some() && !self.is_stopped() {
            let round: Vec<_> = tiles.by_ref().take(64).collect();
            let moves: Vec<_> = round.into_par_iter().with_max_len(1).map(|tile| solve(self, tile)).collect();
            self.commit(moves.into_iter().flatten());
        }
    }

    /// Every site that has or wants a label, and copies of the labels that cross the date line.
    pub fn everyone(&self) -> Vec<Member> {
        let (lens, mut members) = (self.rules.lens, Vec::with_capacity(self.population));
        for (slot, site) in self.sites() {
            for anchor in anchors_in_play(site) {
                let crosses = site.place.is_some() && lens.crosses_date_line(&site.reach(anchor, &self.rules));
                members.extend(
                    lens.shifts().take(if crosses { usize::MAX } else { 1 }).map(|shift| ((slot, anchor), shift)),
                );
            }
        }
        members
    }

    pub fn tiles(&self, members: Vec<Member>, seed: u64) -> Vec<Tile> {
        // Looking each site up again at every split would miss the cache on a large map.
        let with_reach = |member @ ((slot, anchor), shift): Member| {
            (member, self.site(slot).map_or(Rect::default(), |site| site.reach(anchor, &self.rules).shifted(shift)))
        };
        split(
            EVERYWHERE,
            members.into_par_iter().with_min_len(TILE_SITES).map(with_reach).collect(),
            Rng::with_seed(seed),
        )
    }

    /// The reaches of hidden labels that are so large that they may have fitted no tile.
    pub fn giants(&self) -> Vec<Rect> {
        if self.population <= TILE_SITES {
            return Vec::new();
        }
        let size = |reach: &Rect| reach.width() * reach.height();
        let reaches = |step| self.sites().step_by(step).map(|(_, site)| (site, site.reach(0, &self.rules)));
        let mut sizes: Vec<_> = reaches(self.population / 255).map(|(_, reach)| size(&reach)).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let limit = sizes[sizes.len() * 9 / 10] * NARROWEST * NARROWEST;
        reaches(1).filter(|(site, reach)| site.place.is_none() && size(reach) > limit).map(|(_, reach)| reach).collect()
    }
}

/// Halves a zone again and again. Each member comes with its reach, and goes to every tile that this meets.
fn split(zone: Rect, mut members: Vec<(Member, Rect)>, mut rng: Rng) -> Vec<Tile> {
    let Some((axis, at)) = seam(&zone, &members, &mut rng) else {
        return vec![Tile { zone, members: members.iter().map(|&(member, _)| member).collect() }];
    };
    let high = members.iter().copied().filter(|(_, reach)| reach.span(axis).hi >= at).collect();
    members.retain(|(_, reach)| reach.span(axis).lo <= at);
    members.shrink_to_fit();
    let (along, other) = (zone.span(axis), rng.fork());
    let part = |lo, hi| Rect::from_spans(axis, Span::new(lo, hi), zone.span(axis.other()));
    let (mut low, high) =
        rayon::join(|| split(part(along.lo, at), members, rng), || split(part(at, along.hi), high, other));
    low.extend(high);
    low
}

/// Where to cut a zone, unless it is small enough or no cut would help.
fn seam(zone: &Rect, members: &[(Member, Rect)], rng: &mut Rng) -> Option<(Axis, f64)> {
    if members.len() <= TILE_SITES {
        return None;
    }
    let sample: Vec<_> = (0..128).map(|_| members[rng.usize(..members.len())].1).collect();
    let share = 44 + rng.usize(..40);
    // Along each axis: how many reaches the middle of the sample spans, and where to cut it.
    let survey = |axis: Axis| {
        let sorted = |value: &dyn Fn(Span) -> f64| {
            let mut values: Vec<_> = sample.iter().map(|reach| value(reach.span(axis))).collect();
            values.sort_unstable_by(f64::total_cmp);
            values
        };
        let (middles, lengths) = (sorted(&|span| span.lo.midpoint(span.hi)), sorted(&Span::length));
        ((middles[120] - middles[7]) / lengths[64], axis, middles[share])
    };
    let [x, y] = Axis::BOTH.map(survey);
    let (spread, axis, at) = if x.0 >= y.0 { x } else { y };
    let (low, high) = members
        .iter()
        .map(|(_, reach)| reach.span(axis))
        .fold((0, 0), |(low, high), span| (low + usize::from(span.lo <= at), high + usize::from(span.hi >= at)));
    let (is_lopsided, along) = (low.max(high) > members.len() * 9 / 10, zone.span(axis));
    let is_futile = spread < NARROWEST || is_lopsided || !(along.lo..along.hi).contains(&at);
    (!is_futile).then_some((axis, at))
}
