//! Which pieces are one line, and what each of them decides.

use std::collections::BTreeSet;

use labeld::{
    Edit, Engine, Feature, Filter, Geometry, Obstacle, Offset, Placement, Settings, Source, Space, Style, Value, View,
    client::{Client, Lifetime},
};

use crate::{
    kinds::{KINDS, Kind, Map},
    lines::*,
    process::Shell,
    screens::{looking_at, open},
    transcript::*,
};

/// A name of 150 fits on two pieces of 130, and not on one.
fn long_name(feature: Feature) -> Feature {
    feature.with_size(150.0, 10.0)
}

fn owners(engine: &Engine) -> BTreeSet<&str> {
    names(engine).into_iter().map(|name| name.feature().owner_id()).collect()
}

/// Where the names stand from west to east, in the units of `Kind::point`.
fn places(kind: Kind, engine: &Engine) -> Vec<f64> {
    let mut places: Vec<_> = names(engine).into_iter().map(|name| spot(kind, name).0).collect();
    places.sort_by(f64::total_cmp);
    places
}

fn text(name: &str, value: &str) -> (labeld::Id, Value) {
    (name.into(), Value::Text(value.into()))
}

/// A screen with a view on a source of these features.
fn watching(features: impl IntoIterator<Item = Feature>, view: View) -> (Source, Map) {
    let source = Source::new(with(ask_for_names)).unwrap();
    source.apply(upserts(features)).unwrap();
    let mut screen = Kind::Screen.map(|settings| {
        settings.sources = vec!["map".into()];
        settings.views = [("map".into(), view.into())].into();
    });
    screen.engine.set_source("map", Some(&source));
    rest(&mut screen);
    (source, screen)
}

fn rest(screen: &mut Map) {
    for _ in 0..4 {
        screen.time += 2000;
        screen.apply([]);
    }
}

/// A tunnel in the west, which weighs more, and an open road in the east.
fn tunnel_and_road() -> [Feature; 2] {
    let piece = |id, x: f64| street(Kind::Screen, id, "Pass Road", &[(x, 0.0), (x + 190.0, 0.0)]);
    [
        piece("tunnel", -190.0).with_weight(2.0).with_properties([text("tunnel", "yes"), text("name:de", "Passweg")]),
        piece("open", 0.0).with_properties([text("tunnel", "no")]),
    ]
}

#[test]
fn a_filter_holds_for_each_piece() {
    for (kept, id, side) in [("no", "map/open", 1.0), ("yes", "map/tunnel", -1.0)] {
        let filter = Filter::OneOf("tunnel".into(), vec![Value::Text(kept.into())]);
        let (_, screen) = watching(tunnel_and_road(), with(|view: &mut View| view.filter = Some(filter)));
        assert_eq!(owners(&screen.engine), [id].into());
        assert!(places(Kind::Screen, &screen.engine).iter().all(|x| side * x > 20.0), "{kept}");
    }
}

#[test]
fn a_translation_holds_for_the_piece_that_has_it() {
    let (_, screen) = watching(tunnel_and_road(), with(|view: &mut View| view.text_from = vec!["name:de".into()]));
    let sides = names(&screen.engine).into_iter().map(|name| (name.text().unwrap(), spot(Kind::Screen, name).0 > 0.0));
    assert_eq!(sides.collect::<BTreeSet<_>>(), [("Passweg", false), ("Pass Road", true)].into());
}

#[test]
fn a_lowest_zoom_holds_for_the_piece_that_has_it() {
    let kind = Kind::WholeZooms;
    for lowest_zoom in [16.0, 13.0] {
        let mut map =
            kind.map(|settings| (settings.along_lines, settings.space) = (true, Space::Zooms { min: 10, max: 14 }));
        let piece = |id, from, to| street(kind, id, "Long Road", &[(from, 0.0), (to, 0.0)]);
        let bridge = piece("bridge", -8.0, 8.0).with_weight(2.0).with_lowest_zoom(lowest_zoom);
        map.settle(upserts([bridge, piece("west", -1500.0, -8.0), piece("east", 8.0, 1500.0)]));
        let first_zoom = |name: &&labeld::Record| name.label().unwrap().from_zoom();
        assert_eq!(names(&map.engine).iter().map(first_zoom).reduce(f64::min), Some(10.0));
        for name in names(&map.engine).iter().filter(|name| first_zoom(name) < lowest_zoom) {
            let reach = 25.0 * (14.0 - first_zoom(name)).exp2();
            assert!(spot(kind, name).0.abs() >= reach, "{name:?} lies on the bridge");
        }
    }
}

#[test]
fn a_weight_holds_for_the_piece_that_has_it() {
    for kind in KINDS {
        let piece = |id, x: f64| street(kind, id, "Main St", &[(x, 0.0), (x + 90.0, 0.0)]);
        let block =
            |id, x, weight| only(kind.feature(id, x, 0.0), &[Offset::CENTER]).with_size(88.0, 10.0).with_weight(weight);
        let road = [piece("light", -90.0), piece("heavy", 0.0).with_weight(100.0)];
        let map = settled(kind, road.clone());
        assert!(places(kind, &map.engine).iter().any(|&x| x >= 0.0), "{kind:?}");
        // With the heavy piece taken, the road cannot use its weight on the light one.
        let map = settled(kind, road.into_iter().chain([block("palace", 45.0, 1000.0), block("shop", -45.0, 10.0)]));
        assert!(map.label("shop").is_some(), "{kind:?}");
    }
}

#[test]
fn pieces_are_joined_across_a_small_gap_and_where_they_overlap() {
    for kind in KINDS {
        for (start, aside) in [(0.01, 0.0), (0.0, 0.01), (-0.5, 0.0), (-8.0, 0.05), (-16.0, 0.0)] {
            let west = street(kind, "a", "Main St", &[(-130.0, 0.0), (0.0, 0.0)]);
            for corners in [[(start, aside), (start + 130.0, aside)], [(start + 130.0, aside), (start, aside)]] {
                let map = settled(kind, [west.clone(), street(kind, "b", "Main St", &corners)].map(long_name));
                assert_eq!(owners(&map.engine), ["a"].into(), "{kind:?}, {corners:?}");
            }
        }
    }
}

#[test]
fn parallel_streets_and_those_with_a_wide_gap_are_not_joined() {
    for kind in KINDS {
        for corners in [[(-130.0, 3.0), (0.0, 3.0)], [(-16.0, 3.0), (114.0, 3.0)], [(3.0, 0.0), (133.0, 0.0)]] {
            let pieces =
                [street(kind, "a", "Main St", &[(-130.0, 0.0), (0.0, 0.0)]), street(kind, "b", "Main St", &corners)];
            assert!(names(&settled(kind, pieces.map(long_name)).engine).is_empty(), "{kind:?}, {corners:?}");
        }
    }
}

#[test]
fn a_loop_is_named_across_the_place_where_it_begins() {
    for kind in KINDS {
        let corners = [(0.0, 0.0), (90.0, 0.0), (0.0, 60.0), (-90.0, 0.0), (0.0, 0.0)];
        let map = settled(kind, [long_name(street(kind, "ring", "Ring Road", &corners))]);
        assert!(matches!(places(kind, &map.engine)[..], [x] if x.abs() < 20.0), "{kind:?}");
    }
}

/// Forty pieces, of which the last ranks highest and lies far to the east.
fn long_road(kind: Kind) -> impl Iterator<Item = Feature> {
    (0..40).map(move |k| {
        let x = 100.0 * f64::from(k) - 300.0;
        street(kind, &format!("{:02}", 39 - k), "Long Road", &[(x, 0.0), (x + 100.0, 0.0)])
    })
}

#[test]
fn names_take_another_id_and_keep_their_places_when_the_top_piece_goes_or_the_line_is_cut() {
    for kind in KINDS {
        let mut map = settled(kind, long_road(kind));
        let in_the_west =
            |engine: &Engine| Vec::from_iter(places(kind, engine).into_iter().filter(|x| x.abs() < 500.0));
        let before = in_the_west(&map.engine);
        assert!(!before.is_empty() && owners(&map.engine) == ["00"].into(), "{kind:?}");
        map.settle([Edit::Delete("00".into())]);
        assert_eq!((owners(&map.engine), in_the_west(&map.engine)), (["01"].into(), before.clone()), "{kind:?}");
        map.settle([Edit::Delete("10".into())]);
        assert!(owners(&map.engine).contains("11") && in_the_west(&map.engine) == before, "{kind:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_still_screen_follows_when_the_top_piece_is_deleted_out_of_view() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = client.session("map");
    let settings =
        with(|settings: &mut Settings| (settings.along_lines, settings.space) = (true, Kind::Camera.settings().space));
    map.create(&settings, Lifetime::Ephemeral(None)).await.unwrap();
    map.apply(upserts(long_road(Kind::Screen))).await.unwrap();
    let camera = Space::Screen(looking_at(5000.0, 0.0));
    let screen = open(&client, "wall", &["map"], |settings| settings.space = camera).await.unwrap();
    let has_only = async |id: &str| {
        let labels = screen.query(Default::default(), &[]).await.unwrap().labels;
        !labels.is_empty() && labels.iter().all(|label| label.feature().owner_id() == id)
    };
    until(async || has_only("map/00").await).await;
    // Its last frame comes when its labels have had their rest.
    tokio::time::sleep(std::time::Duration::from_millis(1500)).await;
    map.apply([Edit::Delete("00".into())]).await.unwrap();
    until(async || has_only("map/01").await).await;
}

#[test]
fn the_labels_do_not_depend_on_the_order_of_equal_pieces() {
    let labels = |pieces: Vec<Feature>| {
        let (_, screen) = watching(pieces, View::default());
        Vec::from_iter(names(&screen.engine).into_iter().cloned())
    };
    let pieces: Vec<_> = long_road(Kind::Screen).collect();
    assert!(!labels(pieces.clone()).is_empty());
    assert_eq!(labels(pieces.iter().rev().cloned().collect()), labels(pieces));
}

/// A street is extended, and a point comes and moves along it. Returns the labels.
async fn extend_and_disturb(restarts: bool) -> Vec<labeld::Record> {
    let (shell, kind) = (Shell::new(), Kind::Plane);
    let mut daemon = shell.serve("");
    let address = daemon.address.clone();
    let session = async || Client::connect([&address]).await.unwrap().session("city");
    session().await.create(&with(ask_for_names), Lifetime::Stored).await.unwrap();
    let town = only(kind.feature("town", 15.0, 0.0), &[Offset::CENTER]).with_size(20.0, 10.0).with_priority(1);
    let main = |end| street(kind, "a", "Main St", &[(0.0, 0.0), (end, 0.0)]);
    for feature in [main(100.0), main(113.0), town] {
        session().await.apply([Edit::Upsert(feature)]).await.unwrap();
    }
    session()
        .await
        .apply(upserts(long_road(kind).map(|piece| piece.with_style("route").with_text("A1"))))
        .await
        .unwrap();
    session().await.apply([Edit::Move("town".into(), kind.point(60.0, 0.0))]).await.unwrap();
    if restarts {
        daemon.kill();
        daemon = shell.serve_at(&address, "");
    }
    let edits = [Edit::Move("town".into(), kind.point(95.0, 0.0)), Edit::Delete("20".into())];
    session().await.apply(edits).await.unwrap();
    let mut labels = session().await.query(Default::default(), &[]).await.unwrap().labels;
    labels.sort_by_key(|label| label.feature().id().clone());
    drop(daemon);
    labels
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_changes_no_later_label() {
    let labels = extend_and_disturb(false).await;
    assert!(labels.len() > 10);
    assert_eq!(extend_and_disturb(true).await, labels);
}

fn beside_lines(settings: &mut Settings) {
    settings.along_lines = true;
    let beside = |offset| with(|style: &mut Style| style.appearance.line_offset = offset).into();
    settings.styles = [("above".into(), beside(10.0)), ("below".into(), beside(-10.0))].into();
}

#[test]
fn a_name_with_an_offset_takes_room_on_its_own_side_unless_it_is_nearly_vertical() {
    for kind in KINDS {
        for (ends, shown) in
            [([(-45.0, 0.0), (45.0, 0.0)], 2), ([(45.0, 20.0), (-45.0, 0.0)], 2), ([(0.0, -45.0), (1.0, 45.0)], 1)]
        {
            let mut map = kind.map(beside_lines);
            map.settle(upserts(["above", "below"].map(|side| street(kind, side, side, &ends).with_style(side))));
            assert_eq!(names(&map.engine).len(), shown, "{kind:?}, {ends:?}");
        }
        let mut map = kind.map(beside_lines);
        let ends = [(-45.0, 0.0), (45.0, 0.0)];
        let road = Obstacle::Line { points: vertices(kind, &ends), width: 2.0 };
        map.apply([
            Edit::UpsertObstacle("road".into(), road),
            Edit::Upsert(street(kind, "a", "a", &ends).with_style("above")),
        ]);
        assert_eq!(names(&map.engine).len(), 1, "{kind:?}");
    }
}

#[test]
fn a_name_stands_beside_a_crossing() {
    for kind in KINDS {
        let lane = street(kind, "lane", "Mill Lane", &[(-90.0, 0.0), (90.0, 0.0)]);
        let map = settled(kind, [lane, street(kind, "road", "High Road", &[(0.0, -20.0), (0.0, 140.0)])]);
        let name = names(&map.engine).into_iter().find(|name| name.feature().owner_id() == "lane").unwrap();
        assert!(spot(kind, name).0.abs() >= 25.0, "{kind:?}: {name:?}");
    }
}

#[test]
fn a_repeat_distance_of_0_lets_house_numbers_repeat() {
    for kind in KINDS {
        for (repeat_distance, shown) in [(Some(0.0), 2), (None, 1)] {
            let style = with(|style: &mut Style| {
                (style.placement, style.repeat_distance) = (Some(Placement::Area), repeat_distance);
            });
            let mut map = kind.map(|settings| settings.styles = [("house".into(), style.into())].into());
            let house =
                |id, x| named(id, "1", Geometry::Area(vec![vertices(kind, &square(x, 0.0, 28.0))])).with_style("house");
            map.settle(upserts([house("a", -60.0), house("b", 60.0)]));
            assert_eq!(names(&map.engine).len(), shown, "{kind:?}");
        }
    }
}
