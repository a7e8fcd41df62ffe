//! Hysteresis, short texts, must-show, styles and stability mean the same in every kind of session.

use labeld::{Edit, Marker, Model, Obstacle, Offset, Preset, Rect, Settings, ShortText, Style};

use crate::{
    kinds::{KINDS, Kind},
    transcript::*,
};

fn one_position(settings: &mut Settings) {
    settings.positions = Model::OnePosition.into();
}

fn one_style(settings: &mut Settings, change: impl FnOnce(&mut Style)) {
    settings.styles = [("own".into(), with(change).into())].into();
}

fn short(text: &str, width: f64) -> [ShortText; 1] {
    [ShortText::new(text, 0.5).with_size(width, 10.0)]
}

#[test]
fn a_label_that_wobbles_and_changes_its_weight_goes_once() {
    for (kind, precedence) in KINDS.into_iter().flat_map(|kind| [(kind, None), (kind, Some(2.0))]) {
        let mut map = kind.map(|settings| {
            one_position(settings);
            (settings.hysteresis, settings.precedence) = (Some(2.0), precedence);
        });
        map.settle(upserts([kind.feature("A", 0.0, 0.0).with_weight(3.0), kind.feature("B", 40.1, 0.0)]));
        assert_eq!(shown(&map.engine), ["A", "B"], "{kind:?}");
        for tick in 0..20 {
            let weight = 1.005_f64.powi(tick + 1);
            map.settle(upserts([kind.feature("B", [39.9, 40.1][tick as usize % 2], 0.0).with_weight(weight)]));
            assert_eq!(shown(&map.engine), ["A"], "{kind:?} with precedence {precedence:?}, tick {tick}");
        }
        map.settle(upserts([kind.feature("B", 42.5, 0.0)]));
        assert_eq!(shown(&map.engine), ["A", "B"], "{kind:?}");
    }
}

#[test]
fn a_short_text_gives_way_to_the_whole_one_once_that_has_room() {
    for kind in KINDS {
        let mut map = kind.map(|settings| {
            one_position(settings);
            settings.hysteresis = Some(0.5);
        });
        let west = kind.feature("west", -21.0, 0.0).with_size(20.0, 10.0).with_weight(50.0);
        let heavy = kind.feature("heavy", 20.0, 0.0).with_weight(50.0);
        map.settle(upserts([west, heavy, kind.feature("B", 0.0, 0.0).with_short_texts(short("B", 10.0))]));
        assert_eq!(map.label("B").unwrap().text, 1, "{kind:?}");
        map.settle([Edit::Delete("heavy".into())]);
        assert_eq!(map.label("B").unwrap().text, 0, "{kind:?}");
    }
}

#[test]
fn the_search_of_a_continuous_range_sees_every_anchor_and_text() {
    // Neither gains enough to be entitled to its place, so only the search can find these.
    let kind = Kind::Continuous;
    let mut map = kind.map(one_position);
    let two_anchors = kind.feature("anchors", 0.0, 0.0).with_more_anchors(vec![kind.point(0.0, 100.0)]);
    let two_texts =
        kind.feature("texts", 0.0, -100.0).with_short_texts([ShortText::new("T", 0.9).with_size(9.0, 10.0)]);
    let neighbours = [kind.feature("east", 10.0, 0.0), kind.feature("south-east", 10.0, -100.0).with_weight(9.0)];
    map.settle(upserts([two_anchors.with_weight(1.5), two_texts.with_weight(10.0)].into_iter().chain(neighbours)));
    assert_eq!(shown(&map.engine), ["anchors", "east", "south-east", "texts"]);
}

#[test]
fn forced_labels_on_one_point_spread_over_its_positions() {
    for kind in KINDS {
        let mut map = kind.map(|settings| settings.positions = Model::FourPosition.into());
        map.settle(upserts((0..8).map(|k| kind.feature(&k.to_string(), 0.0, 0.0).with_must_show(true))));
        for corner in [Offset::UP_RIGHT, Offset::UP_LEFT, Offset::DOWN_LEFT, Offset::DOWN_RIGHT] {
            let there = map.engine.records().filter(|record| record.label().unwrap().offset == corner);
            assert_eq!(there.count(), 2, "{kind:?}");
        }
    }
}

#[test]
fn a_styles_padding_holds_under_any_clearance() {
    for (kind, clearance) in KINDS.into_iter().flat_map(|kind| [(kind, 0.0), (kind, 0.5)]) {
        let mut map = kind.map(|settings| {
            one_position(settings);
            one_style(settings, |style| style.padding = Some(0.0));
            (settings.padding, settings.clearance) = (10.0, clearance);
        });
        map.settle(upserts(
            [("A", 0.0, 0.0), ("B", -30.0, 10.5)].map(|(id, x, y)| kind.feature(id, x, y).with_style("own")),
        ));
        assert_eq!(shown(&map.engine), ["A", "B"], "{kind:?} with clearance {clearance}");
    }
}

#[test]
fn a_label_with_a_gap_stands_beside_the_route_that_its_point_is_on() {
    for kind in [Kind::Plane, Kind::Camera, Kind::Screen] {
        for gap in [10.0, 40.0] {
            let mut map = kind.map(|settings| {
                *settings = Preset::Readable.over(settings.clone());
                one_style(settings, |style| style.gap = Some(gap));
            });
            let route = Obstacle::Line { points: vec![kind.point(0.0, -140.0), kind.point(0.0, 140.0)], width: 8.0 };
            let stop = kind.feature("stop", 0.0, 0.0).with_style("own").with_marker(Marker::with_label(4.0));
            map.apply([Edit::UpsertObstacle("route".into(), route), Edit::Upsert(stop)]);
            assert_eq!(shown(&map.engine), ["stop"], "{kind:?} with gap {gap}");
        }
    }
}

#[test]
fn at_stability_0_a_label_returns_to_the_position_that_an_obstacle_has_left() {
    for kind in KINDS {
        let mut map = kind.map(|settings| (settings.positions, settings.stability) = (Model::FourPosition.into(), 0.0));
        let (low, high) = (kind.point(5.0, 2.0), kind.point(30.0, 8.0));
        let wall = Obstacle::Rect(Rect::new(low.x, low.y, high.x, high.y));
        map.apply([Edit::UpsertObstacle("wall".into(), wall), Edit::Upsert(kind.feature("A", 0.0, 0.0))]);
        assert_ne!(offset(&map.engine, "A"), Offset::UP_RIGHT, "{kind:?}");
        map.settle([Edit::DeleteObstacle("wall".into())]);
        assert_eq!(offset(&map.engine, "A"), Offset::UP_RIGHT, "{kind:?}");
    }
}

#[test]
fn short_texts_count_as_repeats() {
    for kind in KINDS {
        let mut map = kind.map(|settings| {
            one_position(settings);
            settings.repeat_distance = 100.0;
        });
        let church = |text, y| kind.feature(text, 0.0, y).with_text(text).with_short_texts(short("St Mary", 15.0));
        let walls = [0.0, 15.0].map(|y| kind.feature(&format!("wall {y}"), 20.0, y).with_weight(50.0));
        map.settle(upserts(
            [church("St Mary's Church", 0.0), church("St Mary's School", 15.0)].into_iter().chain(walls),
        ));
        assert_eq!(map.engine.records().filter(|record| record.text() == Some("St Mary")).count(), 1, "{kind:?}");
    }
}

#[test]
fn a_short_text_is_tried_on_a_leader_line() {
    for kind in [Kind::Plane, Kind::Camera, Kind::Screen] {
        let mut map = kind.map(|settings| {
            one_position(settings);
            settings.leader = 40.0;
        });
        let wall = |id: &str, [x0, y0, x1, y1]: [f64; 4]| {
            let (low, high) = (kind.point(x0, y0), kind.point(x1, y1));
            Edit::UpsertObstacle(id.into(), Obstacle::Rect(Rect::new(low.x, low.y, high.x, high.y)))
        };
        let walls = [
            wall("beside", [1.0, 4.0, 9.0, 9.0]),
            wall("east", [60.0, -140.0, 190.0, 140.0]),
            wall("west", [-190.0, -140.0, -60.0, 140.0]),
        ];
        let long = kind.feature("long", 0.0, 0.0).with_size(150.0, 10.0).with_short_texts(short("L", 15.0));
        map.apply(walls.into_iter().chain(upserts([long])));
        assert_eq!(map.label("long").map(|label| (label.text, label.has_leader)), Some((1, true)), "{kind:?}");
    }
}

#[test]
fn a_label_that_must_show_takes_its_short_text_if_that_covers_less() {
    for kind in KINDS {
        let mut map = kind.map(one_position);
        let alarm = kind.feature("alarm", 0.0, 0.0).with_must_show(true).with_short_texts(short("!", 10.0));
        map.settle(upserts([kind.feature("town", 0.0, 0.0).with_priority(1), alarm]));
        assert_eq!(map.label("alarm").map(|label| (label.text, label.is_overlapping())), Some((1, true)), "{kind:?}");
    }
}
