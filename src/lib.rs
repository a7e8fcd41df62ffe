//! labeld places labels on live maps: it keeps them free of overlap, shows as much weight as it
//! can, and repairs only the neighbourhood of each edit.
//!
//! [`Engine`] is the labeling itself, and needs no daemon:
//!
//! ```
//! use labeld::{Edit, Engine, Feature, Point, Settings};
//!
//! let mut engine = Engine::new(Settings::default())?;
//! let town = |id, x| Edit::Upsert(Feature::new(id, x, 0.0).with_size(40.0, 10.0));
//! engine.apply([town("Ulm", 0.0), town("Neu-Ulm", 10.0)])?;
//! assert_eq!(engine.totals().shown(), 2);
//!
//! let delta = engine.apply([Edit::Move("Ulm".into(), Point::new(-100.0, 0.0))])?;
//! let changed: Vec<_> = delta.labels().map(|change| change.id()).collect();
//! assert_eq!(changed, ["Ulm"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! An engine whose space is a [screen](ScreenCamera) labels what one camera sees of some [`Source`]s. With the feature `device`,
//! `Device` is such a screen whose sources may come from a daemon.
//!
//! `client::Client` talks to a daemon, and `server::Server` is one. Both belong to the feature `daemon`, which
//! is on by default.
#![cfg_attr(
    not(feature = "daemon"),
    allow(dead_code, unused_imports, reason = "only the daemon uses some of the model")
)]

// These give the same labels on every machine, so `clippy.toml` bars them from what would not.
#[cfg_attr(not(test), warn(clippy::disallowed_methods))]
mod engine;
#[cfg_attr(not(test), warn(clippy::disallowed_methods))]
mod geometry;
#[cfg_attr(not(test), warn(clippy::disallowed_methods))]
mod model;
mod parallel;
#[cfg(feature = "daemon")]
mod postgres;
#[cfg_attr(not(test), warn(clippy::disallowed_methods))]
mod solve;
mod sort;
mod text;
#[cfg(feature = "daemon")]
mod tls;

#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "daemon")]
pub mod client;
#[cfg(feature = "device")]
mod device;
#[cfg(feature = "daemon")]
mod formats;
#[cfg(all(feature = "daemon", any(test, fuzzing)))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "daemon")]
pub mod server;
#[cfg(feature = "daemon")]
mod session;
#[cfg(feature = "daemon")]
mod store;
#[cfg(feature = "device")]
mod wire;

#[cfg(feature = "device")]
pub use device::Device;
pub use engine::{Engine, Source};
pub use geometry::{Point, Rect, Size, mercator};
pub use model::{
    Appearance, Batch, Blocker, Callout, Camera, Change, Delta, Departure, Edit, Effort, Explanation, Feature, Filter,
    Geometry, Guarantee, Id, Ignores, Inset, Invalid, Label, MAX_ZOOM, Marker, Model, Obstacle, Offset, Outcome,
    Override, Piles, Pin, Placement, Position, Positions, Preset, Properties, Record, Refusal, ScreenCamera, Segment,
    Settings, Shape, ShortText, SizeByWeight, Solver, SolverOptions, Space, Style, Styles, Totals, UnusedSetting,
    Value, View, Viewport,
};
pub use text::{Fonts, NotAFont, Ruler};
