//! Decides which features of a source a screen may label, in the daemon and in a device's tiles alike.
//!
//! A source has one `index` for all its screens: its `points` in `quadtree`s, and its joined lines. Each screen has a
//! `selector` for it. That applies the screen's view first, and only then ranks, thins and makes `clusters`. So nothing that
//! the view leaves out takes another feature's turn.

mod applied_view;
mod clusters;
mod index;
mod line;
mod lines;
mod points;
mod quadtree;
mod region;
mod selector;
mod subset;
mod tile;

pub(super) use clusters::ScreenMapping;
pub(crate) use index::{ReadSource, SourceIndex, SourceState};
pub(super) use line::Line;
pub(super) use points::unit_point;
pub(crate) use selector::Omitted;
pub(super) use selector::{MOST_SYMBOLS, Sampled, Selected, Selector};
pub(crate) use subset::SubsetQuota;
pub(crate) use tile::{FeatureTile, Item, TileReader};
