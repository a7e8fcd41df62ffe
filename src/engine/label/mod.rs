//! A feature as the engine sees it: its positions, what it keeps clear, and the rule for a conflict.

mod conflict;
mod positions;
mod projection;
mod rules;
mod site;
mod steps;

pub(super) use conflict::{Barrier, bars_line, exclusions};
pub(super) use projection::Projection;
pub(super) use rules::Rules;
pub(super) use site::{Key, Place, Rank, Site, Standing, Variant, rank_of};
pub(super) use steps::{Step, Steps, ZOOM};
