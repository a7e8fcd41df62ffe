//! Looks for a better labeling around what a batch has disturbed.
//!
//! `plan` chooses the `regions`. `run` cuts a bounded problem out of each, has a solver work on it, and carries out the
//! moves. That problem is a `window` of a flat layer or a screen, or a `range_window` where labels have active ranges.

mod plan;
mod range_window;
mod regions;
mod run;
mod tiling;
mod waves;
mod window;

pub(super) use plan::Occasion;
pub(in crate::engine) use plan::{Search, search_by_tier, search_ranges, search_spots};
pub(in crate::engine) use range_window::{RangeWindow, range_passes, range_tiles};
pub(in crate::engine) use regions::passes;
pub(super) use run::commit;
pub(in crate::engine) use tiling::tiles;
pub(in crate::engine) use window::{Choice, History, PILE_DEPTH, Window, members};
