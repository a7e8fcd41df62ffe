//! Markers, obstacles, pins, zoom and text.

use std::time::Duration;

use labeld::{
    Batch, Blocker, Camera, Departure, Edit, Feature, Fonts, Marker, Model, Obstacle, Offset, Point, Rect, Refusal,
    Settings, SolverOptions, Space,
};

use crate::{
    referee::{check, check_among},
    transcript::*,
};

#[test]
fn a_label_steps_off_a_marker_in_either_order_of_insertion() {
    let features = [point("A", 0.0, 0.0), point("B", 20.0, 5.0).with_marker(Marker::always(6.0))];
    for order in [[0, 1], [1, 0]] {
        let mut map = engine(|_| {});
        order.into_iter().for_each(|k| _ = map.apply(upserts([features[k].clone()])).unwrap());
        assert_eq!(shown(&map), ["A", "B"]);
        assert_ne!(offset(&map, "A"), Offset::UP_RIGHT);
        check(&map);
    }
}

#[test]
fn labels_keep_off_a_marker_that_appears_above_the_zoom_range() {
    let mut map = engine(|settings| settings.space = Space::Zooms { min: 5, max: 6 });
    let late = point("B", 10.2, 50.03).with_marker(Marker::always(6.0)).with_lowest_zoom(6.5);
    map.apply(upserts([point("A", 10.0, 50.0), late])).unwrap();
    assert_eq!(shown(&map), ["A"]);
    assert_ne!(offset(&map, "A"), Offset::UP_RIGHT);
    check(&map);
}

#[test]
fn a_points_own_marker_never_blocks_it() {
    for (gap, marker) in
        [0.0, 4.0].into_iter().flat_map(|gap| [(gap, Marker::always(6.0)), (gap, Marker::with_label(6.0))])
    {
        let mut map = engine(|settings| (settings.gap, settings.marker) = (gap, Some(marker)));
        map.apply(upserts([point("A", 0.0, 0.0)])).unwrap();
        assert_eq!(map.get("A").unwrap().label().unwrap().rect, Rect::new(gap, gap, gap + 40.0, gap + 10.0));
    }
}

#[test]
fn markers_may_overlap_each_other() {
    let mut map = engine(|settings| {
        (settings.positions, settings.gap, settings.marker) =
            (Model::OnePosition.into(), 4.0, Some(Marker::always(6.0)));
    });
    map.apply(upserts([point("A", 0.0, 0.0), point("B", 3.0, 0.0)])).unwrap();
    assert_eq!((map.totals().features(), map.totals().shown()), (2, 1));
}

#[test]
fn a_label_stays_in_the_frame_and_off_a_route() {
    let mut map = engine(|settings| settings.frame = Some(Rect::new(0.0, 0.0, 100.0, 100.0)));
    map.apply(upserts([point("A", 95.0, 50.0), point("far", 10.0, 10.0)])).unwrap();
    check(&map);
    let middle = map.get("A").unwrap().label().unwrap().rect.centre();
    let route = Obstacle::Line { points: vec![Point::new(0.0, middle.y), Point::new(100.0, middle.y)], width: 2.0 };
    assert_eq!(changed(&map.apply([Edit::UpsertObstacle("route".into(), route.clone())]).unwrap()), ["A"]);
    check_among(&map, &[route]);
    assert_eq!(changed(&map.apply([Edit::DeleteObstacle("route".into())]).unwrap()), [""; 0]);
    assert_eq!(shown(&map), ["A", "far"]);
}

#[tokio::test]
async fn labels_and_viewports_cross_the_date_line() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "pacific", |settings| settings.space = Space::Zooms { min: 3, max: 3 }).await;
    map.apply(upserts([point("west", 179.99, 0.0), point("east", -179.99, 0.0), point("far", 0.0, 0.0)]))
        .await
        .unwrap();
    let labels = map.query(area(179.0, -1.0, -179.0, 1.0), &[]).await.unwrap().labels;
    let [west, east] = [0, 1].map(|k| labels[k].label().unwrap().rect);
    assert_eq!(labels.len(), 2);
    assert!(!west.overlaps(&east.shifted(Point::new(0.02 / 360.0 * 4096.0, 0.0)).grown(-1e-6, -1e-6)));
}

#[tokio::test]
async fn zooming_in_shows_each_label_once_and_never_moves_it() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "city", |settings| {
        (settings.space, settings.positions) = (Space::Zooms { min: 1, max: 6 }, Model::OnePosition.into());
    })
    .await;
    map.apply(upserts([
        point("city", 10.0, 50.0).with_weight(9.0),
        point("near", 10.6, 50.0),
        point("farther", 13.0, 50.0),
    ]))
    .await
    .unwrap();
    let mut seen = Vec::new();
    for step in 20..=120 {
        let labels = map
            .query(with(|viewport: &mut labeld::Viewport| viewport.zoom = Some(f64::from(step) / 20.0)), &[])
            .await
            .unwrap()
            .labels;
        assert!(seen.iter().all(|label| labels.contains(label)));
        assert!(step > 20 || labels.len() == 1);
        seen = labels;
    }
    assert_eq!(seen.len(), 3);
}

#[test]
fn a_camera_turn_changes_only_the_labels_that_have_to_move() {
    let mut map = engine(|settings| settings.space = Space::Camera(Camera::new(10.0, 0.0)));
    map.apply(upserts([point("A", 10.0, 0.0), point("B", 10.0, 0.012), point("far", 11.0, 0.0)])).unwrap();
    assert_eq!(changed(&map.apply([Edit::SetCamera(Camera::new(10.0, 5.0))]).unwrap()), [""; 0]);
    assert_eq!(changed(&map.apply([Edit::SetCamera(Camera::new(10.0, 90.0))]).unwrap()).len(), 1);
    assert_eq!(shown(&map).len(), 3);
    check(&map);
}

#[test]
fn a_latitude_beyond_90_asks_whether_the_columns_are_swapped() {
    let mut map = engine(|settings| settings.space = Space::Zooms { min: 2, max: 4 });
    assert!(map.apply(upserts([point("A", 35.0, 139.0)])).unwrap_err().to_string().contains("swapped"));
    assert_eq!(map.apply(upserts([point("pole", 0.0, 90.0)])).unwrap().totals().shown(), 1);
}

#[test]
fn a_repeated_text_is_shown_once_until_that_one_goes() {
    let mut map = engine(|settings| settings.repeat_distance = 100.0);
    map.apply(upserts([point("A", 0.0, 0.0).with_text("Main St"), point("B", 60.0, 0.0).with_text("Main St")]))
        .unwrap();
    let [first] = shown(&map)[..] else { panic!("both are shown") };
    map.apply([Edit::Delete(first.into())]).unwrap();
    assert_eq!(shown(&map).len(), 1);
}

#[test]
fn a_pin_never_moves_and_refuses_a_second_on_top_of_it() {
    let mut map = engine(|_| {});
    map.apply([Edit::Upsert(point("first", 0.0, 0.0).with_weight(0.0))]).unwrap();
    map.apply([Edit::Pin("first".into(), None)]).unwrap();
    map.apply(upserts(crowd(20, 1).into_iter().map(|feature| feature.with_priority(5)))).unwrap();
    assert_eq!(offset(&map, "first"), Offset::UP_RIGHT);
    let refusal =
        map.apply(upserts([point("second", 5.0, 5.0).with_pin(labeld::Pin::new(Offset::UP_RIGHT, 0))])).unwrap_err();
    assert!(matches!(refusal, Refusal::PinConflict { .. }) && refusal.to_string().contains("\"first\""), "{refusal}");
    assert!(map.get("second").is_none());
    check(&map);
}

#[test]
fn a_displaced_label_returns_only_on_optimize_or_without_stability() {
    for stability in [1.0, 0.0] {
        let mut map = engine(|settings| settings.stability = stability);
        map.apply(upserts([point("A", 0.0, 0.0)])).unwrap();
        map.apply([Edit::UpsertObstacle("wall".into(), Obstacle::Rect(Rect::new(5.0, 1.0, 30.0, 9.0)))]).unwrap();
        map.apply([Edit::DeleteObstacle("wall".into())]).unwrap();
        assert_eq!(offset(&map, "A") == Offset::UP_RIGHT, stability == 0.0);
        map.optimize(SolverOptions::default()).unwrap();
        assert_eq!(offset(&map, "A"), Offset::UP_RIGHT);
    }
}

#[test]
fn the_order_of_preference_never_costs_a_label() {
    let mut map = engine(|settings| settings.preferred = vec![Offset::LEFT]);
    map.apply(upserts([
        point("A", 0.0, 0.0),
        point("B", 500.0, 0.0),
        only(point("C", 455.0, -5.0), &[Offset::UP_RIGHT]).with_weight(0.0),
    ]))
    .unwrap();
    assert_eq!((offset(&map, "A"), shown(&map).len()), (Offset::LEFT, 3));
    assert_ne!(offset(&map, "B"), Offset::LEFT);
}

#[test]
fn explain_names_what_blocks_each_position() {
    let mut map = engine_in(Model::OnePosition);
    map.apply(upserts(crate::streaming::row([3.0, 2.0, 1.0]))).unwrap();
    let explanation = map.explain("B", None).unwrap();
    assert!(!explanation.shown && explanation.positions.len() == 1);
    assert_eq!(explanation.positions[0].blockers, [Blocker::Label("A".into()), Blocker::Label("C".into())]);
}

#[test]
fn a_feature_expires_unless_it_is_edited() {
    let mut map = engine(|settings| settings.time_to_live = Some(Duration::from_secs(10)));
    let mut at = |time: u64, edits: Vec<Edit>| {
        map.apply(with(|batch: &mut Batch| (batch.time, batch.edits) = (time * 1000, edits))).unwrap()
    };
    at(0, upserts([point("A", 0.0, 0.0), point("B", 100.0, 0.0)]));
    at(8, vec![move_to("B", 100.0, 0.0)]);
    let delta = at(11, vec![Edit::Expire]);
    assert_eq!(
        delta.labels().map(|change| (change.id(), change.departure())).collect::<Vec<_>>(),
        [("A", Some(Departure::Expired))]
    );
}

fn measured(text: &str, settings: &Settings) -> Feature {
    Fonts::default().measure(Feature::new("A", 0.0, 0.0).with_text(text), settings)
}

#[test]
fn texts_are_shaped_and_missing_glyphs_are_estimated_openly() {
    let measure = |text| measured(text, &Settings::default());
    let size = |text| measure(text).size().unwrap();
    assert!(size("Jaj").height >= 12.0 * 1.164 && size("iii").width < size("WWW").width / 2.0);
    assert!(measure("東京都").is_estimated() && (36.0..42.0).contains(&size("東京都").width));
    assert!(!measure("תל אביב").is_estimated() && size("תל אביב").width > 30.0);
    assert_eq!(size("\u{e9}"), size("e\u{301}"));
    assert_eq!(
        (size("New\nYork").width, size("New\nYork").height),
        (size("New").width.max(size("York").width), 2.0 * size("New").height)
    );
}

#[test]
fn a_long_text_wraps_between_words() {
    let feature = measured("Frankfurt am Main", &with(|settings: &mut Settings| settings.max_text_width = Some(70.0)));
    assert_eq!(feature.wrapped_text(), Some("Frankfurt\nam Main"));
    assert!(feature.size().unwrap().width <= 70.0);
}

#[test]
fn a_feature_without_text_or_size_takes_no_room_but_keeps_its_marker() {
    let (mut map, settings) = (engine(|_| {}), Settings::default());
    let bare = Feature::new("bare", 0.0, 0.0).with_text("").with_weight(9.0);
    map.apply(upserts([Fonts::default().measure(bare.clone(), &settings), measured("B", &settings)])).unwrap();
    assert_eq!((shown(&map), offset(&map, "A")), (vec!["A"], Offset::UP_RIGHT));
    map.apply(upserts([bare.at(Point::new(5.0, 5.0)).with_marker(Marker::always(4.0))])).unwrap();
    assert_ne!(offset(&map, "A"), Offset::UP_RIGHT);
}
