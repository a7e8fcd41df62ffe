//! Checks the invariants in every kind of session by a plain scan, with geometry of its own.
//!
//! It allows only what the docs do. Where rounding leaves a case in doubt, it takes a position for blocked.

mod changes;
mod disjoint;
mod lines;
mod picture;
mod room;
mod styling;

pub use changes::{check_higher_tiers_stay, check_hysteresis};
use labeld::{Engine, Obstacle, Offset, Point, Space};
use picture::{Picture, distance, relative};
use styling::*;

pub fn is_required(record: &labeld::Record, settings: &labeld::Settings) -> bool {
    must_show(record.feature(), settings)
}

pub fn check(engine: &Engine) {
    check_among(engine, &[]);
}

/// A screen is held to *maximal*, *priority* and *fair* only while it is at rest. The referee cannot tell those three among
/// lines and areas, or with `clear_symbols` or `nearness`.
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
    let has_only_points = engine.records().all(|record| is_point(record.feature()));
    let knows_room = has_only_points && !engine.settings().clear_symbols && engine.settings().nearness == 0.0;
    for (zoom, tests_room) in zooms {
        let picture = Picture::new(engine.settings(), engine.records(), obstacles, zoom);
        picture.check_disjoint();
        picture.check_lines();
        picture.check_cap();
        if !has_only_points {
            picture.check_lines_and_areas(engine);
        }
        if tests_room && knows_room {
            picture.check_room();
        }
    }
    check_attached(engine);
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

fn check_attached(engine: &Engine) {
    let settings = engine.settings();
    for (record, label) in engine.records().filter_map(|record| Some((record, record.label()?))) {
        if !is_point(record.feature()) {
            continue;
        }
        let (feature, Offset { x, y }) = (record.feature(), label.offset);
        let between = |value: f64, a: f64, b: f64| a.min(b) - 1e-9 <= value && value <= a.max(b) + 1e-9;
        let segments = positions_of(feature, settings).segments();
        let is_allowed = segments
            .iter()
            .any(|segment| between(x, segment.from.x, segment.to.x) && between(y, segment.from.y, segment.to.y));
        let away = distance(&relative(feature, label.text, label.offset, settings), Point::default());
        let is_allowed =
            if label.has_leader { away > 0.0 && away <= leader_of(feature, settings) + 1e-6 } else { is_allowed };
        assert!(!label.is_overlapping() || must_show(feature, settings), "{record:?} overlaps without having asked");
        assert!(
            feature.pin().map_or(is_allowed, |pin| (pin.offset, pin.anchor) == (label.offset, label.anchor)),
            "{record:?} is at no allowed position"
        );
        let origin = if settings.space.is_geographic() { Point::default() } else { record.anchor() };
        let (wanted, rect) = (relative(feature, label.text, label.offset, settings).shifted(origin), label.rect);
        let error = [wanted.x0 - rect.x0, wanted.x1 - rect.x1].map(|d| d.abs() / wanted.width()).into_iter();
        let error = error
            .chain([wanted.y0 - rect.y0, wanted.y1 - rect.y1].map(|d| d.abs() / wanted.height()))
            .fold(0.0, f64::max);
        assert!(error <= 1e-6, "{record:?} is {error} of its size from {wanted:?}");
    }
}
