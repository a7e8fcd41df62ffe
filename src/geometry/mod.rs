//! Rectangles, the tracks that they slide on, outlines, Web Mercator and a spatial index.

mod antimeridian;
mod clip;
mod curve;
mod index;
mod lens;
pub mod mercator;
mod numbers;
mod outline;
mod path;
mod perspective;
mod pile;
mod polyline;
mod rect;
mod rtree;
mod tile;
mod track;

pub(crate) use clip::clip_to_rect;
pub(crate) use curve::z_curve;
pub(crate) use index::{Index, Update};
pub(crate) use lens::Lens;
pub(crate) use numbers::hypot;
use numbers::{greater, lesser};
pub(crate) use outline::Edge;
pub(crate) use path::{Path, Run};
pub(crate) use perspective::Perspective;
pub(crate) use pile::pile_of;
pub(crate) use polyline::Polyline;
pub(crate) use rect::{Axis, Span};
pub use rect::{Point, Rect, Size};
pub(crate) use tile::Tile;
pub(crate) use track::{Track, Tracks, cut};
