//! The search around a few edits.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::{
    layer::Layer,
    site::Site,
    waves::waves,
    window::{Cut, Move, Window},
};
use crate::geometry::{Point, Rect, z_curve};
use crate::model::{Effort, Settings, Slot};
use crate::solve::anneal::{self, Plan};

/// A label this many times wider or higher than the disturbed room does not widen the window.
const OUTSIZE: f64 = 24.0;
/// From this many windows on, threads gain more than it costs to wake them.
const MANY: usize = 16;
/// From this many on, it pays to take them in spatial order, which keeps their sites in the cache.
const SCATTERED: usize = 512;

/// The toll at stability 1. Twice this saves a quarter of the changes, and costs about a percent of the weight.
const TOLL: f64 = 0.2;

/// What a visible change costs, as a share of the median weight in its window. Even without
/// stability it costs a trifle, so that nothing moves for no gain at all.
pub(super) fn toll(settings: &Settings) -> f64 {
    (TOLL * settings.stability).max(1e-6)
}

/// How far a repair looks.
struct Scope {
    /// Hidden labels are eager if they reach the spot, grown by this share of its size.
    radius: f64,
    /// At most so many, the highest in rank. Three times as many hidden labels take part.
    eager: usize,
    /// Shown labels may move this many reaches beyond those of the eager ones.
    margin: f64,
    sweeps: f64,
    kicks: usize,
}

impl Scope {
    /// Looking farther finds small gains, which are only worth a change without stability.
    fn of(settings: &Settings) -> Self {
        match settings.effort {
            Effort::Fast => Self { radius: 0.0, eager: 6, margin: 0.25, sweeps: 1.0, kicks: 4 },
            Effort::Normal if settings.stability > 0.0 => {
                Self { radius: 0.0, eager: 10, margin: 0.5, sweeps: 4.0, kicks: 16 }
            }
            Effort::Normal => Self { radius: 0.5, eager: 24, margin: 0.75, sweeps: 5.0, kicks: 32 },
            Effort::Thorough => Self { radius: 1.0, eager: 64, margin: 1.0, sweeps: 20.0, kicks: 300 },
        }
    }
}

/// A disturbed spot and the zone in which labels may move to make the most of it.
struct Job {
    zone: Rect,
    eager: Vec<Slot>,
}

impl Layer {
    /// Searches around each of the `spots`.
    pub fn repair(&mut self, mut spots: Vec<Rect>, seed: u64) {
        self.sync();
        if spots.len() >= SCATTERED {
            let along = z_curve(&mut spots.iter().map(Rect::centre));
            spots.sort_by_cached_key(|spot| along(spot.centre()));
        }
        let jobs: Vec<_> = match spots.len() < MANY {
            true => spots.iter().filter_map(|spot| self.job(spot)).collect(),
            false => spots.par_iter().filter_map(|spot| self.job(spot)).collect(),
        };
        let waves = match jobs.len() < MANY {
            true => (0..jobs.len()).map(|number| vec![number]).collect(),
            false => waves(&jobs.iter().map(|job| job.zone).collect::<Vec<_>>()),
        };
        for wave in waves {
            let solve = |&number: &usize| self.solve(&jobs[number], seed.wrapping_add(number as u64));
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
        let (scope, mut hidden) = (Scope::of(&self.rules.settings), Vec::new());
        let near = spot.grown(spot.width() * scope.radius, spot.height() * scope.radius);
        self.near(false, &near, |key, site, shift| {
            hidden.extend((shift == Point::default() && !site.is_held()).then(|| (Reverse(site.rank()), key)));
        });
        if hidden.len() > scope.eager {
            hidden.select_nth_unstable(scope.eager);
            hidden.truncate(scope.eager);
        }
        let is_outsize =
            |reach: &Rect| reach.width() > OUTSIZE * spot.width() && reach.height() > OUTSIZE * spot.height();
        let (mut zone, mut eager, mut extent) = (*spot, Vec::with_capacity(hidden.len()), Point::default());
        for (_, (slot, anchor)) in hidden {
            let reach = self.site(slot)?.reach(anchor, &self.rules);
            if !is_outsize(&reach) {
                zone = zone.union(&reach);
                extent = Point::new(extent.x.max(reach.width()), extent.y.max(reach.height()));
                eager.push(slot);
            }
        }
        eager.sort_unstable();
        let margin = extent.times(scope.margin);
        eager.first()?;
        zone = zone.grown(margin.x, margin.y);
        // The labels on the spot itself can take any of their positions.
        self.near(true, spot, |(_, anchor), site, shift| {
            let (reach, is_in_the_way) =
                (site.reach(anchor, &self.rules), site.place.is_some_and(|place| place.shape.overlaps(spot)));
            if is_in_the_way && shift == Point::default() && !site.is_held() && !is_outsize(&reach) {
                zone = zone.union(&reach);
            }
        });
        Some(Job { zone, eager })
    }

    fn solve(&self, job: &Job, seed: u64) -> Vec<Move> {
        if self.is_stopped() || job.eager.iter().all(|&slot| self.site(slot).is_some_and(|site| site.place.is_some())) {
            return Vec::new();
        }
        let settings = &self.rules.settings;
        let Scope { eager, sweeps, kicks: most_kicks, .. } = Scope::of(settings);
        let role = |slot: Slot, _: &Site| Some(job.eager.binary_search(&slot).is_ok());
        let cut = Cut { zone: job.zone, depth: usize::MAX, most_hidden: 3 * eager, homesick: true, role: &role };
        let window = Window::new(self, self.members(&job.zone), &cut);
        let plan = Plan { sweeps, most_kicks, heat: [0.0; 2], toll: toll(settings), seed };
        let (labeling, steps) = anneal::solve(&window.problem, &plan, &self.stop);
        self.count_work(steps);
        window.moves(&labeling)
    }
}
