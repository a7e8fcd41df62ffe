//! How many features one frame tries, and what its repair may spend. Budgets and caution are for motion.

use super::plan::Plan;
use crate::engine::label::{Budget, NameBudget};
use crate::model::Effort;

/// Once the camera stands still, a point takes part for so many square pixels before any crowd is thinned.
const AREA_FOR_POINT: f64 = 50.0;
/// One line or area takes part for so many square pixels, besides a few on any screen.
const AREA_FOR_LINE: f64 = 200.0;
const AREA_FOR_LINE_IN_MOTION: f64 = 3000.0;
const FEW_LINES: usize = 16;
/// A still screen that is larger tries no more features than one of this size, so that a frame stays within seconds.
const LARGEST_AREA: f64 = 3840.0 * 2160.0;

/// How many features of each source get a try at a label.
pub(crate) struct Tries {
    /// Beyond so many, crowds are thinned.
    pub points: usize,
    pub lines: usize,
}

impl Tries {
    /// For a screen of so many square pixels.
    pub(super) fn of(area: f64, is_moving: bool, is_thorough: bool) -> Self {
        let area_at_rest = area.min(LARGEST_AREA);
        let points = if is_thorough { area_at_rest / AREA_FOR_POINT } else { 0.0 };
        let lines = if is_moving { area / AREA_FOR_LINE_IN_MOTION } else { area_at_rest / AREA_FOR_LINE };
        Self { points: points as usize, lines: FEW_LINES + lines as usize }
    }

    /// A screen tries most once its camera has stood still for a while.
    pub fn at_rest(area: f64) -> Self {
        Self::of(area, false, true)
    }
}

/// While a screen of so many square pixels has this many names, shown or being tried, a line gets no more than its first.
pub(super) fn most_names(area: f64) -> usize {
    1024 + 2 * Tries::at_rest(area).lines
}

pub(super) fn budget(effort: Effort, is_moving: bool, plan: Plan) -> Budget {
    let unlimited = Budget::unlimited(effort);
    let still = Budget {
        // A daemon has many screens, and a device no threads to spare.
        is_parallel: false,
        // Traffic must not shake the map.
        holds_higher_tiers: true,
        // Each camera has all labels entered anew, and each of them asks for its neighbours.
        indexes_shapes: true,
        most_chain_loss: f64::INFINITY,
        callout_leader: Some(60.0),
        leader_chains: if plan.is_thorough { 512 } else { 24 },
        retries_hidden: plan.is_projected,
        names: NameBudget {
            // On a blank screen no viewer sees names make room for each other, so the light ones get their chains too. That
            // takes five times as long, and after a pan it would name only about a hundredth more streets.
            chains: if plan.is_blank { 1024 } else { 96 },
            // A viewer sees each name that jumps.
            penalty: 6.0,
            // So a path seldom has to be sent again as the camera moves.
            path_surplus: 1.6,
            is_indexed_whole: true,
            ..unlimited.names
        },
    };
    if !is_moving {
        return still;
    }
    // A frame has a few milliseconds. And a line gets fewer names, since each one that comes and goes is seen.
    let names = NameBudget {
        chains: 2,
        effort: Effort::Fast,
        evicting_moves: 1,
        stretch: 5.0,
        shortest_stretch: 5.0,
        is_cautious: true,
        ..still.names
    };
    Budget { most_chain_loss: 0.2, retries_hidden: true, names, ..still }
}
