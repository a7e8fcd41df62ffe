//! Groups of flags that several subcommands share.

mod connection;
mod input;
mod output;
mod settings;
mod solver;
mod view;
mod zoom;

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
pub(super) use connection::Connection;
pub(super) use input::{FontFiles, Input, Source, bytes_of, name_of};
pub(super) use output::{Output, Sink};
pub(super) use settings::SettingFlags;
pub(super) use solver::SolverFlags;
pub(super) use view::ViewFlags;

use crate::geometry::Rect;

pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

pub(super) fn positive(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|number| (1e-6..=1e9).contains(number)).ok_or_else(|| "expected a number above 0".into())
}

pub(super) fn seconds(text: &str) -> Result<Duration, String> {
    positive(text).map(Duration::from_secs_f64)
}

pub(super) fn rect(text: &str) -> Result<Rect, String> {
    match text.split(',').map(|edge| edge.trim().parse()).collect::<Result<Vec<f64>, _>>().as_deref() {
        Ok(&[x0, y0, x1, y1]) => Ok(Rect { x0, y0, x1, y1 }),
        _ => Err("expected four numbers: X0,Y0,X1,Y1 or WEST,SOUTH,EAST,NORTH".into()),
    }
}
