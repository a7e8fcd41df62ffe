//! What a kind of space lets the repair spend, and how careful it has it be.

use crate::model::Effort;

/// Each space makes its own. The steps of the repair read it, and never ask which space they serve.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Budget {
    /// Whether a large step may use several threads.
    pub is_parallel: bool,
    /// Whether a label stays where it is when one of a lower tier wants its room.
    pub holds_higher_tiers: bool,
    /// Whether a label that could do no better is indexed by what it keeps clear, and not by all that it could reach. It is
    /// then found less often, but has to be entered again whenever it slides.
    pub indexes_shapes: bool,
    /// The search gives up a chain of evictions that has lost this share of its first label's worth. Few recover from that.
    pub most_chain_loss: f64,
    /// The longest leader line of a callout whose style has none. Unset where a callout is only a label that must show.
    pub callout_leader: Option<f64>,
    /// The most eviction chains in one repair that look for a place on a leader line.
    pub leader_chains: usize,
    /// Whether a label that was hidden before the batch gets as many eviction chains as a new one.
    pub retries_hidden: bool,
    pub names: NameBudget,
}

/// The same for the names of lines and areas.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct NameBudget {
    /// The most eviction chains in one repair.
    pub chains: usize,
    /// The moves of such a chain that may evict.
    pub evicting_moves: usize,
    /// How many more rounds new labels get.
    pub effort: Effort,
    /// Whether new names get any chain.
    pub has_chains_for_new: bool,
    /// Moving a label that has been seen costs this many times as much as usual.
    pub penalty: f64,
    /// The length of line that each name after the first is for, in repeat distances.
    pub stretch: f64,
    /// No part of a line that is shorter has such a name.
    pub shortest_stretch: f64,
    /// Whether a new name has to fit with some room to spare, and on the line as it is, because the map is on the move.
    pub is_cautious: bool,
    /// A name's path is this many times as long as the name.
    pub path_surplus: f64,
    /// Whether a hidden name is indexed by one box around all its stations. That is quicker to make, and finds it more often
    /// than need be.
    pub is_indexed_whole: bool,
}

impl Budget {
    /// Nothing is cut short. The spaces start from this.
    pub fn unlimited(effort: Effort) -> Self {
        let names = NameBudget {
            chains: usize::MAX,
            evicting_moves: 4,
            effort,
            has_chains_for_new: true,
            penalty: 1.0,
            stretch: 1.5,
            shortest_stretch: 0.0,
            is_cautious: false,
            path_surplus: 1.0,
            is_indexed_whole: false,
        };
        Self {
            is_parallel: true,
            holds_higher_tiers: false,
            indexes_shapes: false,
            most_chain_loss: f64::INFINITY,
            callout_leader: None,
            leader_chains: usize::MAX,
            retries_hidden: false,
            names,
        }
    }
}
