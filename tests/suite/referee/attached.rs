//! *Attached:* each label has its size, and a position that its feature allows.

use labeld::{Feature, Offset, Point, Settings};

use super::{
    map::{Map, Shown},
    picture::{distance, relative},
    styling::*,
};

pub fn check(map: &Map) {
    let settings = &map.settings;
    for label in &map.labels {
        let feature = map.features.iter().find(|feature| *feature.id() == label.owner).unwrap();
        assert!(!label.is_overlapping || must_show(feature, settings), "{label:?} overlaps without having asked");
        if is_point(feature) {
            let anchor = feature.anchors().nth(label.anchor_index as usize).unwrap();
            assert_eq!(label.anchor, anchor, "{label:?} is not at its point");
            check_position(feature, label, settings);
        } else {
            let size = text_of(feature, label.text).0;
            let error = (label.rect.width() - size.width).abs() + (label.rect.height() - size.height).abs();
            assert!(error <= 1e-6 * size.width, "{label:?} should be {size:?}");
        }
    }
}

fn check_position(feature: &Feature, label: &Shown, settings: &Settings) {
    let Offset { x, y } = label.offset;
    let wanted = relative(feature, label.text, label.offset, settings);
    let is_allowed = if let Some(pin) = feature.pin() {
        pin.offset == label.offset && pin.anchor == label.anchor_index
    } else if label.has_leader {
        let away = distance(&wanted, Point::default());
        away > 0.0 && away <= leader_of(feature, settings) + 1e-6
    } else {
        let between = |value: f64, a: f64, b: f64| a.min(b) - 1e-9 <= value && value <= a.max(b) + 1e-9;
        let mut segments = positions_of(feature, settings).segments().iter();
        segments.any(|segment| between(x, segment.from.x, segment.to.x) && between(y, segment.from.y, segment.to.y))
    };
    assert!(is_allowed, "{label:?} is at no allowed position");

    let wanted = if settings.space.is_geographic() { wanted } else { wanted.shifted(label.anchor) };
    let rect = label.rect;
    let across = (wanted.x0 - rect.x0).abs().max((wanted.x1 - rect.x1).abs()) / wanted.width();
    let upward = (wanted.y0 - rect.y0).abs().max((wanted.y1 - rect.y1).abs()) / wanted.height();
    assert!(across.max(upward) <= 1e-6, "{label:?} should be at {wanted:?}");
}
