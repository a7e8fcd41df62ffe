//! Where a label is free, and what it is entitled to.

mod anchor_index;
mod band;
mod candidate;
mod entitlement;
mod influence;
mod layer;
mod marks;
mod outline;
mod space;
mod terrain;

pub(super) use candidate::{Vicinity, stop_if};
pub(super) use entitlement::{cheapest, entitlement, favourite, offer, upgrade};
pub(super) use influence::Influence;
pub(super) use layer::Layer;
pub(super) use outline::Outline;
pub(super) use space::{Candidate, Flow, LabelSpace, Margins, Neighbour, Visit};
pub(super) use terrain::{Reshaping, Terrain, TerrainView};
