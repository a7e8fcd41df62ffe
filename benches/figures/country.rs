//! What long lines and a country's worth of pieces cost. `STREETS=FILE` names other GeoJSON lines than Helsinki's for the load.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/suite/extremes/long_lines.rs"]
pub mod long_lines;

use std::process::Command;

use labeld::{Edit, Engine, Space};
use long_lines::*;

use crate::timed;

/// The seconds that one edit to a river takes in a zoom range.
fn edit_in_range(pieces: u32, style: &str) -> f64 {
    let mut engine = Engine::new(settings(Space::Zooms { min: 10, max: 16 })).unwrap();
    engine.apply(river(pieces, style)).unwrap();
    let edits: Vec<_> = nudges(pieces, style).collect();
    let count = edits.len() as f64;
    timed(|| edits.into_iter().for_each(|edit| drop(engine.apply([edit]).unwrap()))).0 / count
}

/// The same in a source, with the frame of a screen that looks at the river.
fn edit_in_source(pieces: u32, style: &str) -> f64 {
    let mut watched = Watched::new(river(pieces, style), 1000.0, 200.0);
    let edits: Vec<_> = nudges(pieces, style).collect();
    let count = edits.len() as f64;
    timed(|| edits.into_iter().for_each(|edit| watched.edit(edit))).0 / count
}

/// The seconds that a frame takes over so many pieces, of which a tenth are those of long roads and a river.
fn frame(pieces: u32) -> f64 {
    const FRAMES: u32 = 300;
    let roads = ring_roads(3000.0 + f64::from(pieces) / 12.0, pieces / 125);
    let edits: Vec<Edit> = [town(pieces * 9 / 10), roads, river(pieces / 50, "")].concat();
    let mut watched = Watched::new(edits, 0.0, 0.0);
    timed(|| watched.drive(FRAMES)).0 / f64::from(FRAMES)
}

fn load() {
    let usual = concat!(env!("CARGO_MANIFEST_DIR"), "/data/helsinki.geojson.gz");
    let file = std::env::var("STREETS").unwrap_or(usual.into());
    let mut command = Command::new("/usr/bin/time");
    command.args([
        "-f",
        "%e s, %M kB",
        env!("CARGO_BIN_EXE_labeld"),
        "place",
        &file,
        "--along-lines",
        "--zoom",
        "12..18",
    ]);
    let output = command.output().unwrap();
    let report = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{report}");
    println!("{file} over zooms 12 to 18: {}", report.lines().last().unwrap());
}

pub fn all() {
    let places = [("a zoom range", edit_in_range as fn(u32, &str) -> f64), ("a source", edit_in_source)];
    for (place, edit) in places {
        for (labels, style) in [("names", ""), ("shields", "shield")] {
            let [short, long] = [50, 5000].map(|pieces| 1e3 * edit(pieces, style));
            println!("an edit in {place}, with {labels}: {short:.2} ms for 50 pieces, {long:.2} ms for 5,000");
        }
    }
    let [town, country] = [10_000, 300_000].map(|pieces| 1e3 * frame(pieces));
    println!("a frame: {town:.3} ms over 10,000 pieces, {country:.3} ms over 300,000");
    load();
}
