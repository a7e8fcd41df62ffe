//! What the repair may spend on one frame. Budgets and caution are for motion.

use crate::engine::label::{Budget, NameBudget};
use crate::model::Effort;

/// `is_thorough` says that the camera has stood still for a while, and `is_projected` that it or the settings have disturbed
/// every label.
pub(super) fn budget(effort: Effort, is_moving: bool, is_thorough: bool, is_projected: bool) -> Budget {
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
        leader_chains: if is_thorough { 512 } else { 24 },
        retries_hidden: is_projected,
        names: NameBudget {
            // Ten times as many name about a hundredth more streets on a desktop map, and take five times as long.
            chains: 96,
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
