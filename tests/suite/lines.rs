//! Names along lines, shields, and names inside areas.

use labeld::{
    Blocker, Edit, Engine, Feature, Geometry, Placement, Point, Record, Settings, Solver, SolverOptions, Space, Style,
    Viewport,
    client::{Client, ErrorKind, Lifetime},
};

use crate::{
    kinds::{KINDS, Kind, Map},
    process::Shell,
    screens::looking_at,
    transcript::*,
};

pub type Corners<'a> = &'a [(f64, f64)];

pub fn vertices(kind: Kind, corners: Corners) -> Vec<Point> {
    corners.iter().map(|&(x, y)| kind.point(x, y)).collect()
}

pub fn named(id: &str, text: &str, geometry: Geometry) -> Feature {
    Feature::new(id, 0.0, 0.0).with_text(text).with_size(50.0, 10.0).with_geometry(geometry)
}

pub fn street(kind: Kind, id: &str, text: &str, corners: Corners) -> Feature {
    named(id, text, Geometry::Lines(vec![vertices(kind, corners)]))
}

pub fn area(kind: Kind, id: &str, rings: &[Corners]) -> Feature {
    named(id, id, Geometry::Area(rings.iter().map(|ring| vertices(kind, ring)).collect()))
}

pub fn square(x: f64, y: f64, half: f64) -> [(f64, f64); 4] {
    [(x - half, y - half), (x + half, y - half), (x + half, y + half), (x - half, y + half)]
}

pub fn ask_for_names(settings: &mut Settings) {
    (settings.along_lines, settings.inside_areas) = (true, true);
    settings.styles =
        [("route".into(), with(|style: &mut Style| style.placement = Some(Placement::Shield)).into())].into();
}

pub fn settled(kind: Kind, features: impl IntoIterator<Item = Feature>) -> Map {
    let mut map = kind.map(ask_for_names);
    map.settle(upserts(features));
    map
}

pub fn names(engine: &Engine) -> Vec<&Record> {
    engine.records().filter(|record| record.label().is_some()).collect()
}

/// Where a label stands, in the units of `Kind::point`.
pub fn spot(kind: Kind, record: &Record) -> (f64, f64) {
    let (origin, step, at) = (kind.point(0.0, 0.0), kind.point(1.0, 1.0), record.anchor());
    ((at.x - origin.x) / (step.x - origin.x), (at.y - origin.y) / (step.y - origin.y))
}

#[test]
fn a_lone_line_is_named_in_its_middle_and_a_hairpin_on_one_leg() {
    for kind in KINDS {
        let map = settled(kind, [street(kind, "a", "West St", &[(80.0, 0.0), (-80.0, 0.0)])]);
        let [name] = names(&map.engine)[..] else { panic!("{kind:?}: {:?}", names(&map.engine)) };
        assert!(spot(kind, name).0.abs() < 12.0 && !name.feature().path().is_empty(), "{kind:?}: {name:?}");

        let map = settled(kind, [street(kind, "a", "Pass", &[(-70.0, -8.0), (70.0, 0.0), (-70.0, 8.0)])]);
        assert!(!names(&map.engine).is_empty());
        assert!(names(&map.engine).iter().all(|name| spot(kind, name).0 <= 45.5), "{kind:?}");
    }
}

#[test]
fn a_picture_sets_a_name_from_left_to_right_and_as_one_text() {
    let shell = Shell::new();
    let arc: Vec<_> = (0..=20).map(|k| f64::from(k) / 20.0 + 1.1).map(|a| [300.0 * a.cos(), 300.0 * a.sin()]).collect();
    let line = serde_json::json!({ "type": "LineString", "coordinates": arc });
    let feature = serde_json::json!({ "type": "Feature", "properties": { "name": "شارع 26 يوليو" }, "geometry": line });
    shell.write("street.geojson", feature.to_string());
    let picture = shell.ok("place street.geojson --plane --along-lines --format svg").out;
    assert!(picture.contains(r#"direction="rtl""#) && picture.contains(">شارع 26 يوليو</textPath>"), "{picture}");
    let curve = picture.split(r#"id="c1" d="M"#).nth(1).unwrap().split('"').next().unwrap();
    let numbers: Vec<f64> = curve.split([' ', 'Q']).map(|number| number.parse().unwrap()).collect();
    assert!(numbers[0] < numbers[numbers.len() - 2], "{curve}");
}

#[test]
fn pieces_and_carriageways_are_one_road() {
    for kind in KINDS {
        let mut map = kind.map(ask_for_names);
        for k in [3, 0, 6, 1, 7, 4, 2, 5] {
            let x = f64::from(k) * 20.0 - 80.0;
            map.settle(upserts([street(kind, &k.to_string(), "Main St", &[(x, 0.0), (x + 20.0, 0.0)])]));
        }
        assert_eq!(names(&map.engine).len(), 1, "{kind:?}");
        map.settle(upserts([street(kind, "back", "Main St", &[(80.0, 16.0), (-80.0, 16.0)])]));
        assert_eq!(names(&map.engine).len(), 1, "{kind:?}");
        map.settle(
            [Edit::Delete("back".into())].into_iter().chain([1, 3, 5].map(|k| Edit::Delete(k.to_string().into()))),
        );
        assert!(names(&map.engine).is_empty(), "{kind:?}");
    }
    let parts = (0..5).map(|k| f64::from(k) * 400.0).map(|x| vertices(Kind::Plane, &[(x, 0.0), (x + 400.0, 0.0)]));
    let map = settled(Kind::Plane, [named("river", "River", Geometry::Lines(parts.collect()))]);
    let has_name_in = |part: u8| names(&map.engine).iter().any(|name| (name.anchor().x / 400.0) as u8 == part);
    assert!((0..5).all(has_name_in));
}

#[test]
fn shields_stand_away_from_a_crossing() {
    for kind in KINDS {
        let shield = |id, corners| street(kind, id, id, corners).with_size(20.0, 12.0).with_style("route");
        let map =
            settled(kind, [shield("A1", &[(-130.0, 0.0), (130.0, 0.0)]), shield("B2", &[(0.0, -130.0), (0.0, 130.0)])]);
        for road in ["A1", "B2"] {
            assert!(names(&map.engine).iter().any(|name| name.feature().owner_id() == road), "{kind:?}");
        }
        for name in names(&map.engine) {
            let (x, y) = spot(kind, name);
            assert!(x.hypot(y) > 20.0 && name.feature().path().is_empty(), "{kind:?}: {name:?}");
        }
    }
}

#[test]
fn a_screen_names_the_part_that_is_in_view_and_the_name_stays_on_its_spot() {
    let kind = Kind::Screen;
    let islands = [&square(-3000.0, 0.0, 1000.0)[..], &square(0.0, 0.0, 100.0)];
    for feature in [
        street(kind, "road", "Road", &[(-700.0, 0.0), (9000.0, 0.0)]),
        area(kind, "park", &[&square(2000.0, 2000.0, 2400.0)]),
        area(kind, "islands", &islands),
    ] {
        let mut map = settled(kind, [feature]);
        let central =
            names(&map.engine).into_iter().min_by_key(|name| spot(kind, name).0.abs() as u32).unwrap().clone();
        map.settle([Edit::SetScreen(looking_at(5010.0, 5.0))]);
        assert!(names(&map.engine).iter().any(|name| name.anchor() == central.anchor()), "{central:?}");
    }
}

#[test]
fn a_name_lies_in_an_arm_of_an_area_and_off_its_hole() {
    let corner =
        [(-140.0, -140.0), (140.0, -140.0), (140.0, -105.0), (-105.0, -105.0), (-105.0, 140.0), (-140.0, 140.0)];
    for kind in KINDS {
        for rings in [&[&corner[..]][..], &[&square(0.0, 0.0, 140.0), &square(0.0, 0.0, 105.0)]] {
            // The referee finds a name that sticks out.
            assert_eq!(names(&settled(kind, [area(kind, "wood", rings)]).engine).len(), 1, "{kind:?}");
        }
    }
}

#[test]
fn an_area_is_named_once_it_is_large_enough_and_the_larger_first() {
    let kind = Kind::WholeZooms;
    let mut map =
        kind.map(|settings| (settings.inside_areas, settings.space) = (true, Space::Zooms { min: 2, max: 16 }));
    map.settle(upserts([
        area(kind, "plot", &[&square(0.0, 0.0, 8.0)]),
        area(kind, "forest", &[&square(0.0, 0.0, 3000.0)]),
    ]));
    let first_zoom = |id: &str| {
        let own = names(&map.engine).into_iter().filter(|name| name.feature().owner_id() == id);
        own.map(|name| name.label().unwrap().min_zoom).min()
    };
    assert_eq!((first_zoom("forest"), first_zoom("plot")), (Some(8), Some(16)));
}

#[test]
fn a_point_of_a_higher_tier_makes_a_name_slide_along_its_line() {
    for kind in KINDS {
        let mut map = settled(kind, [street(kind, "a", "Main St", &[(-190.0, 0.0), (190.0, 0.0)])]);
        let (x, y) = spot(kind, names(&map.engine)[0]);
        map.settle(upserts([only(kind.feature("town", x, y), &[labeld::Offset::CENTER]).with_priority(1)]));
        assert!(map.label("town").is_some() && names(&map.engine).len() > 1, "{kind:?}");
    }
}

#[test]
fn a_line_that_is_too_short_says_so_and_so_does_a_solver_that_cannot_take_it() {
    let kind = Kind::Plane;
    let mut map = settled(
        kind,
        [
            street(kind, "a", "Lane", &[(0.0, 0.0), (20.0, 0.0)]),
            street(kind, "b", "Road", &[(0.0, 50.0), (200.0, 50.0)]),
        ],
    );
    let why = map.engine.explain("a", None).unwrap();
    assert!(!why.shown && why.positions.iter().any(|position| position.blockers.contains(&Blocker::Fit)), "{why:?}");
    let refusal = map.engine.optimize(with(|options: &mut SolverOptions| options.solver = Solver::Exact)).unwrap_err();
    assert!(refusal.to_string().contains("line"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn lines_are_checked_and_stored_with_their_names() {
    let (shell, kind) = (Shell::new(), Kind::Continuous);
    let mut daemon = shell.serve("--max-vertices 100");
    let mut city = Client::connect([&daemon.address]).await.unwrap().session("city");
    let mut settings = kind.settings();
    ask_for_names(&mut settings);
    city.create(&settings, Lifetime::Stored).await.unwrap();
    let good = [
        street(kind, "a", "Main St", &[(-900.0, 0.0), (900.0, 90.0)]),
        area(kind, "park", &[&square(0.0, 300.0, 99.0)]),
    ];
    city.apply(upserts(good)).await.unwrap();
    let long: Vec<_> = (0..101).map(|k| (f64::from(k), 0.0)).collect();
    for corners in [&[(0.0, 0.0)][..], &[(0.0, 0.0), (f64::NAN, 1.0)], &long] {
        let error = city.apply([Edit::Clear, Edit::Upsert(street(kind, "b", "Bad", corners))]).await.unwrap_err();
        assert!(error.kind() != ErrorKind::Unavailable && error.edit() == Some(1), "{error}");
    }
    let address = daemon.address.clone();
    let all = async || {
        let city = Client::connect([&address]).await.unwrap().session("city");
        let mut update = city.query(with(|viewport: &mut Viewport| viewport.include_hidden = true), &[]).await.unwrap();
        update.labels.sort_by_key(|record| record.feature().id().clone());
        update.hidden.sort_by_key(|feature| feature.id().clone());
        (update.labels, update.hidden)
    };
    let before = all().await;
    assert!(before.0.len() > 3 && before.1.len() == 2);
    daemon.kill();
    let _again = shell.serve_at(&daemon.address, "");
    assert_eq!(all().await, before);
}
