//! What the fuzz targets in `fuzz/` run. Each takes any bytes, and a finding is a panic.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a finding is a panic")]

mod engine;
mod extremes;
mod parsers;

use std::sync::LazyLock;

pub use engine::engine;
pub use parsers::{files, requests, stored};

use crate::Fonts;

static FONTS: LazyLock<Fonts> = LazyLock::new(Fonts::default);
