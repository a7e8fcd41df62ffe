//! Checks the invariants in every kind of session by a plain scan, with geometry of its own.
//!
//! It allows only what the docs do. Where rounding leaves a case in doubt, it takes a position for blocked.

mod attached;
mod changes;
mod clusters;
mod disjoint;
mod map;
mod names;
mod picture;
mod room;
mod room_for_names;
mod screen;
mod styling;

pub use changes::{check_higher_tiers_stay, check_hysteresis};
use labeld::{Engine, Obstacle, Space};
use map::Map;
use picture::Picture;
pub use screen::{Drawing, SourceData, check_screen};
use styling::*;

pub fn is_required(record: &labeld::Record, settings: &labeld::Settings) -> bool {
    must_show(record.feature(), settings)
}

pub fn check(engine: &Engine) {
    check_among(engine, &[]);
}

/// A screen is held to *maximal*, *priority* and *fair* only while it is at rest.
pub fn check_among(engine: &Engine, obstacles: &[Obstacle]) {
    let zooms = match engine.settings().space {
        _ if engine.settings().source_only => {
            assert!(engine.records().all(|record| record.label().is_none()), "a source has a label");
            Vec::new()
        }
        Space::Zooms { min, max } if engine.settings().continuous => {
            let firsts = engine.records().filter_map(|record| Some(record.label()?.from_zoom()));
            let thirds = (3 * min..=3 * max + 3).map(|thirds| (f64::from(thirds) / 3.0 * 100.0).round() / 100.0);
            let tests_room = |zoom| (zoom, zoom <= f64::from(max));
            thirds.map(tests_room).chain(firsts.map(|zoom| (zoom, false))).collect()
        }
        Space::Zooms { min, max } => (2 * min..=2 * max + 2)
            .map(|halves| (f64::from(halves) / 2.0, halves % 2 == 0 && halves <= 2 * max))
            .collect(),
        Space::Camera(camera) => vec![(camera.zoom, true)],
        Space::Screen(camera) => vec![(camera.zoom, engine.next_review().is_none())],
        _ => vec![(f64::INFINITY, true)],
    };
    let map = Map::of(engine, obstacles);
    for (zoom, tests_room) in zooms {
        let picture = Picture::new(&map, zoom);
        picture.check_frame();
        if tests_room {
            let missing = picture.missing_labels();
            assert!(missing.is_empty(), "{}", missing[0].reason);
        }
    }
    attached::check(&map);
    check_totals(engine);
}

fn check_totals(engine: &Engine) {
    let shown = || engine.records().filter_map(|record| Some((record.feature(), record.label()?)));
    let totals = engine.totals();
    let features = engine.records().filter(|record| record.feature().repeat().is_none());
    assert_eq!((totals.features(), totals.shown()), (features.count() as u64, shown().count() as u64));

    let weight: f64 = shown().map(|(feature, label)| feature.weight() * text_of(feature, label.text).1).sum();
    assert!((totals.shown_weight() - weight).abs() <= 1e-9 * weight.max(1.0));
}
