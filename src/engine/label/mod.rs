//! A feature as the engine sees it: its positions, what it keeps clear, and the rule for a conflict.

mod budget;
mod conflict;
mod curve;
mod positions;
mod projection;
mod rules;
mod site;
mod stations;
mod steps;

pub(super) use budget::{Budget, NameBudget};
pub(super) use conflict::{Barrier, bars_line, exclusions, shared_scale};
pub(super) use curve::CurvedText;
pub(super) use projection::Projection;
pub(super) use rules::Rules;
pub(super) use site::{Key, Place, Rank, Site, Standing, Variant, rank, rank_of};
pub(super) use stations::{Ground, Layout, ROUNDING, Station, Stretch, TOLERANCE, junction_reach, station_on_path};
pub(crate) use stations::{NAME_BYTES, bytes_of_further_names, further_names};
pub(super) use steps::{Step, Steps, ZOOM};
