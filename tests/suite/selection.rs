//! What a screen selects from a crowded source: its view comes first, and what cannot be shown takes nobody's turn.

use std::collections::BTreeSet;

use fastrand::Rng;
use labeld::{
    Blocker, Camera, Edit, Feature, Filter, Geometry, Override, ScreenCamera, Settings, Size, Source, Space, Style,
    Value, View,
};

use crate::{
    phone_screen::{Screen, place, source},
    transcript::*,
};

fn of_kind(feature: Feature, kind: &str) -> Feature {
    feature.with_style(kind).with_properties([("kind".into(), Value::Text(kind.into()))])
}

fn is_kind(kind: &str) -> Filter {
    Filter::OneOf("kind".into(), vec![Value::Text(kind.into())])
}

/// Thirty in view, with room for all.
fn cafes() -> Vec<Feature> {
    let cafe = |number: u8| {
        let at = place(f64::from(number % 3) * 110.0 - 110.0, f64::from(number / 3) * 70.0 - 320.0);
        of_kind(point(&format!("cafe {number}"), 0.0, 0.0).at(at), "cafe")
    };
    (0..30).map(cafe).collect()
}

/// Heavier than the cafés, and all over a screen whose middle is `x` pixels to the east.
fn crowd(count: usize, kind: &str, x: f64) -> Vec<Feature> {
    let mut rng = Rng::with_seed(1);
    let one = |number| {
        let at = place(x + (rng.f64() - 0.5) * 390.0, (rng.f64() - 0.5) * 844.0);
        of_kind(point(&format!("{kind} in crowd {number}"), 0.0, 0.0).at(at), kind).with_weight(2.0 + rng.f64())
    };
    (0..count).map(one).collect()
}

fn viewing(source: &Source, change: impl FnOnce(&mut View)) -> Screen {
    Screen::new(source, |settings| settings.views = [("city".into(), with(change).into())].into())
}

fn cafes_on(screen: &Screen) -> usize {
    screen.labels().filter(|record| record.feature().id().starts_with("city/cafe ")).count()
}

#[test]
fn a_filter_keeps_its_labels_when_a_crowd_comes_later() {
    let city = source(|_| {}, cafes());
    let mut screen = viewing(&city, |view| view.filter = Some(is_kind("cafe")));
    city.apply(upserts(crowd(20_000, "bar", 0.0))).unwrap();
    screen.frame(100);
    assert_eq!(cafes_on(&screen), 30);
    screen.rest();
    assert_eq!((cafes_on(&screen), screen.labels().count()), (30, 30));
}

#[test]
fn a_filter_that_keeps_much_of_a_source_still_finds_the_few_in_view() {
    let city = source(|_| {}, [cafes(), crowd(5000, "bar", 0.0), crowd(6000, "cafe", 9000.0)].concat());
    for filter in [is_kind("cafe"), Filter::Not(is_kind("bar").into())] {
        let screen = viewing(&city, |view| view.filter = Some(filter));
        assert_eq!((cafes_on(&screen), screen.engine.totals().omitted_features()), (30, 0));
    }
}

#[test]
fn there_may_be_more_filters_than_a_source_has_indexes() {
    let city = source(|_| {}, [cafes(), crowd(5000, "bar", 0.0)].concat());
    let open = |number| {
        let filter = Filter::Any(vec![is_kind("cafe"), is_kind(&format!("kind {number}"))]);
        viewing(&city, |view| {
            view.filter = Some(filter);
            view.styles.insert("cafe".into(), with(|change: &mut Override| change.style.priority = number % 2));
        })
    };
    let screens: Vec<_> = (0..80).map(open).collect();
    assert!(screens.iter().all(|screen| cafes_on(screen) == 30));
}

#[test]
fn a_view_without_an_index_costs_what_is_in_sight_and_gives_the_same_labels() {
    let city = source(|_| {}, [cafes(), crowd(500, "bar", 0.0), crowd(10_000, "shop", 9000.0)].concat());
    let open = |priority| {
        let change = with(|change: &mut Override| change.style.priority = priority);
        viewing(&city, |view| view.styles = [("cafe".into(), change)].into())
    };
    // Each ranks all points anew, so the source has room for the indexes of sixteen.
    let mut screens: Vec<_> = (1..=20).map(open).collect();
    let mut frame = |number: usize| {
        let screen = &mut screens[number];
        let before = screen.engine.work();
        screen.pan_to(5.0, 0.0, 400);
        let labels: BTreeSet<_> = screen.labels().map(|record| record.feature().id().clone()).collect();
        (labels, screen.engine.work() - before)
    };
    let (labels_with_index, work_with_index) = frame(0);
    let (labels, work) = frame(19);
    assert_eq!(labels, labels_with_index);
    assert!((work_with_index + 1..work_with_index + 2000).contains(&work), "{work} against {work_with_index}");
}

#[test]
fn a_views_priority_and_must_show_count_in_a_crowd() {
    let city = source(|_| {}, [cafes(), crowd(20_000, "bar", 0.0)].concat());
    let changes: [fn(&mut Style); 2] = [|style| style.must_show = true, |style| style.priority = 1];
    for change in changes {
        let change = with(|over: &mut Override| change(&mut over.style));
        let mut screen = viewing(&city, |view| view.styles = [("cafe".into(), change)].into());
        assert_eq!(cafes_on(&screen), 30);
        screen.rest();
        assert_eq!(cafes_on(&screen), 30);
    }
}

#[test]
fn a_view_calls_out_points_that_are_off_the_screen() {
    let city = source(|_| {}, [crowd(5, "cafe", 9000.0), crowd(5000, "bar", 0.0)].concat());
    let change = with(|change: &mut Override| change.style.callout = true);
    let screen = viewing(&city, |view| view.styles = [("cafe".into(), change)].into());
    assert_eq!(screen.labels().filter(|record| record.label().unwrap().callout().is_some()).count(), 5);
}

#[test]
fn a_crowd_beyond_its_zooms_takes_no_turns() {
    let past = with(|style: &mut Style| style.highest_zoom = Some(15.5));
    let city = source(|settings| settings.styles = [("bar".into(), past.into())].into(), cafes());
    city.apply(upserts(crowd(20_000, "bar", 0.0))).unwrap();
    city.apply(upserts(crowd(20_000, "kiosk", 0.0).into_iter().map(|kiosk| kiosk.with_lowest_zoom(16.5)))).unwrap();
    let screen = Screen::new(&city, |_| {});
    assert_eq!((cafes_on(&screen), screen.labels().count()), (30, 30));
}

#[test]
fn what_thinning_leaves_out_is_counted_and_explained() {
    let city = source(|_| {}, [cafes(), crowd(20_000, "bar", 0.0)].concat());
    let mut screen = Screen::new(&city, |_| {});
    screen.rest();
    assert!((10_000..20_000).contains(&screen.engine.totals().omitted_features()), "{:?}", screen.engine.totals());
    let explanation = screen.engine.explain("city/cafe 13", None).unwrap();
    assert!(explanation.positions[0].blockers.contains(&Blocker::Limit("points".into())), "{explanation:?}");
}

fn named(id: &str, geometry: Geometry) -> Feature {
    Feature::new(id, 0.0, 0.0).at(geometry.parts()[0][0]).with_geometry(geometry).with_text(id).with_size(70.0, 14.0)
}

fn ask_for_names(settings: &mut Settings) {
    settings.along_lines = true;
    settings.inside_areas = true;
}

#[test]
fn areas_that_are_too_small_for_their_names_take_no_turns() {
    let street = named("street", Geometry::Lines(vec![vec![place(-150.0, 0.0), place(150.0, 0.0)]]));
    let pond = |number: u16| {
        let corner = |(x, y): (f64, f64)| {
            place(f64::from(number % 30) * 12.0 - 180.0 + x, f64::from(number / 30) * 8.0 - 400.0 + y)
        };
        let ring = [(0.0, 0.0), (10.0, 0.0), (10.0, 6.0), (0.0, 6.0)].map(corner);
        named(&format!("pond {number}"), Geometry::Area(vec![ring.into()])).with_weight(5.0)
    };
    let city = source(ask_for_names, (0..3000).map(pond).chain([street]));
    let screen = Screen::new(&city, |_| {});
    let named: BTreeSet<_> = screen.labels().map(|record| record.feature().owner_id()).collect();
    assert_eq!(named, ["city/street"].into());
}

#[test]
fn at_rest_a_screen_names_whatever_a_camera_session_does() {
    let parallel = [-300.0, 0.0, 300.0].map(|y| vec![place(-100.0, y), place(100.0, y)]);
    let zigzag = (0..34).map(|k| place(f64::from(k) * 9.0 - 150.0, f64::from(k % 2) * 3.0));
    // It reaches past its ends by less than half its height.
    let short = vec![place(-30.0, 0.0), place(30.0, 0.0)];
    for (parts, names) in [(parallel.into(), 3), (vec![zigzag.collect()], 1), (vec![short], 1)] {
        let line = named("line", Geometry::Lines(parts));
        let mut session = engine(|settings| {
            settings.space = Space::Camera(Camera::new(16.0, 0.0));
            ask_for_names(settings);
        });
        session.apply([Edit::Upsert(line.clone())]).unwrap();
        assert!(session.totals().shown() >= names);

        let city = source(ask_for_names, [line.clone()]);
        assert_eq!(Screen::new(&city, |_| {}).engine.totals().shown(), session.totals().shown());

        // After a pan, in which it has been cautious, a name stays on its spot even if that leaves no room for a second.
        let city = source(ask_for_names, []);
        let mut screen = Screen::new(&city, |_| {});
        screen.pan_to(-6.0, 0.0, 100);
        city.apply([Edit::Upsert(line)]).unwrap();
        screen.pan_to(-3.0, 0.0, 300);
        screen.pan_to(0.0, 0.0, 300);
        screen.rest();
        assert!(screen.engine.totals().shown() >= names);
    }
}

#[test]
fn a_first_frame_makes_room_for_the_names_of_all_light_streets() {
    // Each lane has one place for its name, and that is where its avenue's name likes best to stand.
    let mut streets = Vec::new();
    for number in 0..144 {
        let x = f64::from(number % 12) * 260.0 - 1430.0;
        let y = f64::from(number / 12) * 100.0 - 550.0;
        let avenue = Geometry::Lines(vec![vec![place(x - 120.0, y), place(x + 120.0, y)]]);
        let lane = Geometry::Lines(vec![vec![place(x, y - 36.0), place(x, y + 36.0)]]);
        streets.push(named(&format!("avenue {number}"), avenue).with_weight(3.0));
        streets.push(named(&format!("lane {number}"), lane));
    }
    let city = source(ask_for_names, streets);
    let size = Size { width: 3200.0, height: 1300.0 };
    let screen = Screen::new(&city, |settings| {
        settings.space = Space::Screen(ScreenCamera::new(place(0.0, 0.0), 16.0, size));
    });
    let named: BTreeSet<_> = screen.labels().map(|record| record.feature().owner_id()).collect();
    assert_eq!(named.len(), 2 * 144);
}
