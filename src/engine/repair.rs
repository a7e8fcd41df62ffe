//! The search around a few edits.

use rayon::prelude::*;

use super::{
    layer::Layer,
    site::Site,
    window::{Cut, Move, Window},
};
use crate::geometry::{Index, Point, Rect};
use crate::model::{Settings, Slot};
use crate::solve::anneal::{self, Plan, knob};

/// A window lets in this many hidden labels. More would find better swaps in piles, and take longer.
const MOST_HIDDEN: usize = 96;
/// A label this many times wider or higher than the disturbed room does not widen the window.
const OUTSIZE: f64 = 24.0;
/// From this many windows on, threads gain more than it costs to wake them.
const MANY: usize = 16;

/// What a visible change costs, as a share of the median weight in its window. Even without
/// stability it costs a trifle, so that nothing moves for no gain at all.
pub(super) fn toll(settings: &Settings) -> f64 {
    (knob(10, 0.1) * settings.stability).max(1e-6)
}

/// A disturbed spot and the zone in which labels may move to make the most of it.
struct Job {
    zone: Rect,
    eager: Vec<Slot>,
}

impl Layer {
    /// Searches around each of the `spots`.
    pub fn repair(&mut self, spots: &[Rect], seed: u64) {
        self.sync();
        let jobs: Vec<_> = match spots.len() < MANY {
            true => spots.iter().filter_map(|spot| self.job(spot)).collect(),
            false => spots.par_iter().filter_map(|spot| self.job(spot)).collect(),
        };
        for wave in waves(jobs) {
            let solve = |(number, job): &(u64, Job)| self.solve(job, seed.wrapping_add(*number));
            let moves: Vec<_> = match wave.len() < MANY {
                true => wave.iter().map(solve).collect(),
                false => wave.par_iter().map(solve).collect(),
            };
            self.commit(moves.into_iter().flatten());
            self.sync();
        }
    }

    /// Only hidden labels can add weight, so a spot with none near needs no search.
    fn job(&self, spot: &Rect) -> Option<Job> {
        let (mut zone, mut eager, mut extent) = (*spot, Vec::new(), Point::default());
        let near = spot.grown(spot.width() * knob(11, 0.0), spot.height() * knob(11, 0.0));
        self.near(false, &near, |(slot, anchor), site, shift| {
            let reach = site.reach(anchor, &self.rules);
            let outsize = reach.width() > OUTSIZE * spot.width() && reach.height() > OUTSIZE * spot.height();
            if shift == Point::default() && !outsize && !site.is_held() {
                zone = zone.union(&reach);
                extent = Point::new(extent.x.max(reach.width()), extent.y.max(reach.height()));
                eager.push(slot);
            }
        });
        eager.sort_unstable();
        let margin = extent.times(knob(12, 0.5));
        (!eager.is_empty()).then(|| Job { zone: zone.grown(margin.x, margin.y), eager })
    }

    fn solve(&self, job: &Job, seed: u64) -> Vec<Move> {
        if job.eager.iter().all(|&slot| self.site(slot).is_some_and(|site| site.place.is_some())) {
            return Vec::new();
        }
        let settings = &self.rules.settings;
        let role = |slot: Slot, _: &Site| Some(job.eager.binary_search(&slot).is_ok());
        let cut = Cut { zone: job.zone, most_hidden: MOST_HIDDEN, homesick: true, role: &role };
        let window = Window::new(self, self.members(&job.zone), &cut);
        let (sweeps, most_kicks) = [(1.0, 4), (knob(13, 4.0), knob(14, 16.0) as usize), (40.0, 200)][settings.effort as usize];
        let plan = Plan { sweeps, most_kicks, heat: [0.0; 2], toll: toll(settings), seed };
        let (labeling, steps) = anneal::solve(&window.problem, &plan);
        self.count_work(steps);
        window.moves(&labeling)
    }
}

/// Numbers the jobs, and puts each in the first wave that has no zone which overlaps its own.
fn waves(jobs: Vec<Job>) -> Vec<Vec<(u64, Job)>> {
    if jobs.len() < MANY {
        return (0..).zip(jobs).map(|job| vec![job]).collect();
    }
    let mut waves: Vec<(Index<()>, Vec<(u64, Job)>)> = Vec::new();
    // On a pile every zone overlaps every other, so only the latest waves are tried.
    const TRIED: usize = 32;
    for (number, job) in (0..).zip(jobs) {
        let is_clear = |&k: &usize| waves[k].0.try_visit(&job.zone, |()| std::ops::ControlFlow::Break(())).is_continue();
        let wave = (waves.len().saturating_sub(TRIED)..waves.len()).find(is_clear).unwrap_or(waves.len());
        waves.resize_with(waves.len().max(wave + 1), Default::default);
        waves[wave].0.insert(&job.zone, ());
        waves[wave].1.push((number, job));
    }
    waves.into_iter().map(|wave| wave.1).collect()
}
