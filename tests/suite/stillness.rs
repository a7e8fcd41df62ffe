//! A screen comes to rest, and loses nothing that has to be drawn.

use std::io::Read;

use labeld::{
    Batch, Edit, Feature, Fonts, Marker, Model, Obstacle, Offset, Pin, Point, Preset, Rect, ScreenCamera, Settings,
    Size, Space, Style, Viewport,
    client::{ErrorKind, Session},
};

use crate::{
    kinds::{KINDS, Kind, Map},
    process::Shell,
    screens::{city, frame, looking_at, open, place, shop},
    transcript::*,
};

const SCREEN: Kind = Kind::Screen;

fn cities() -> Vec<Feature> {
    let mut text = String::new();
    flate2::read::GzDecoder::new(&include_bytes!("../../data/world-cities.csv.gz")[..])
        .read_to_string(&mut text)
        .unwrap();
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let header = reader.headers().unwrap().clone();
    let [name, lon, lat, weight] =
        ["name", "lon", "lat", "population"].map(|name| header.iter().position(|column| column == name).unwrap());
    let city = |(k, row): (usize, Result<csv::StringRecord, _>)| {
        let row: csv::StringRecord = row.unwrap();
        let number = |column: usize| row[column].parse().unwrap();
        Feature::new(k.to_string(), number(lon), number(lat)).with_text(&row[name]).with_weight(number(weight))
    };
    reader.records().enumerate().map(city).collect()
}

async fn labelled(screen: &Session) -> Vec<String> {
    let labels = screen.query(Viewport::default(), &[]).await.unwrap().labels;
    let mut ids: Vec<_> = labels.iter().map(|record| record.feature().id().to_string()).collect();
    ids.sort();
    ids
}

/// A label's box in pixels, from the screen's centre with y upward.
fn pixels(map: &Map, id: &str, x: f64, y: f64) -> Rect {
    map.label(id).unwrap().rect.shifted(Point::new(x, y))
}

#[test]
fn the_cities_of_europe_stand_still() {
    let mut camera = ScreenCamera::new(Point::new(10.0, 50.0), 3.0, Size { width: 1000.0, height: 700.0 });
    let mut map = SCREEN.map(|settings| {
        *settings = Preset::Readable.over(settings.clone());
        settings.space = Space::Screen(camera);
    });
    let mut edits = upserts(cities());
    Fonts::default().measure_all(&mut edits, map.engine.settings());
    map.apply(edits);
    // It stands still from the start, and again after the camera has moved.
    for moving_frames in [0, 20] {
        for _ in 0..moving_frames {
            (camera.center.x, camera.zoom) = (camera.center.x + 0.2, camera.zoom + 0.02);
            map.apply([Edit::SetScreen(camera)]);
        }
        let changes: Vec<_> = (0..200).map(|_| map.apply([Edit::SetScreen(camera)]).labels().count()).collect();
        assert_eq!((changes[30..].iter().sum::<usize>(), map.engine.next_review()), (0, None));
        assert!(map.engine.totals().shown() > 100);
    }
}

#[test]
fn traffic_moves_no_name_of_a_higher_tier() {
    let mut map = SCREEN.map(|settings| {
        let town = with(|style: &mut Style| (style.priority, style.ignores.symbols) = (1, vec!["bus".into()]));
        let bus = with(|style: &mut Style| style.marker = Some(Marker::always(8.0)));
        settings.styles = [("town".into(), town.into()), ("bus".into(), bus.into())].into();
    });
    let mut rng = fastrand::Rng::with_seed(1);
    let mut anywhere = |id: String| SCREEN.feature(&id, rng.f64() * 380.0 - 190.0, rng.f64() * 280.0 - 140.0);
    map.settle(upserts((0..150).map(|k| anywhere(format!("town {k}")).with_style("town"))));
    let mut named_buses = 0;
    for _ in 0..40 {
        map.time += 500;
        let delta =
            map.apply(upserts((0..30).map(|k| anywhere(format!("bus {k}")).with_style("bus").with_weight(1e6))));
        let town = delta.labels().find(|change| change.id().starts_with("town"));
        assert!(town.is_none(), "{town:?}");
        named_buses += delta.labels().count();
    }
    assert!(named_buses > 40);
}

#[test]
fn labels_that_must_show_count_towards_the_cap_and_pass_it_only_by_themselves() {
    let at = |id: &str, row: u8| SCREEN.feature(id, 0.0, f64::from(row) * 40.0 - 100.0);
    let mut map = SCREEN.map(|settings| settings.max_labels = Some(2));
    map.settle(upserts((0..5).map(|row| at(&row.to_string(), row).with_must_show(true))));
    assert!(map.engine.records().all(|record| record.label().is_some_and(|label| !label.is_overlapping())));

    let mut map = SCREEN.map(|settings| settings.max_labels = Some(2));
    map.settle(upserts([
        at("alarm", 0).with_must_show(true),
        at("heavy", 1).with_weight(9.0),
        at("next", 2).with_weight(8.0),
    ]));
    assert_eq!((shown(&map.engine), map.label("alarm").unwrap().is_overlapping()), (vec!["alarm", "heavy"], false));
}

#[test]
fn a_label_that_must_show_loses_the_least_to_the_edge_and_the_panels() {
    let mut map = SCREEN.map(|_| {});
    map.settle(upserts([SCREEN.feature("wide", -150.0, 0.0).with_size(519.0, 10.0).with_must_show(true)]));
    let wide = pixels(&map, "wide", -150.0, 0.0);
    assert!(wide.x0 <= -199.9 && wide.x1 >= 199.9, "{wide:?}");

    let panels = vec![Rect::new(0.0, 0.0, 195.0, 300.0), Rect::new(236.0, 0.0, 400.0, 300.0)];
    let mut map = SCREEN.map(|settings| settings.panels = panels);
    let cover = SCREEN.feature("cover", 15.0, 0.0).with_size(40.0, 100.0).with_pin(Pin::new(Offset::CENTER, 0));
    map.settle(upserts([cover, SCREEN.feature("alarm", 10.0, 0.0).with_must_show(true)]));
    let alarm = pixels(&map, "alarm", 10.0, 0.0);
    assert!(alarm.x0 >= -5.001 && alarm.x1 <= 36.001, "{alarm:?}");
}

#[test]
fn a_crowd_that_must_show_is_shown_whole() {
    let (mut map, mut rng) = (SCREEN.map(|_| {}), fastrand::Rng::with_seed(1));
    let alarm = |k: u8| SCREEN.feature(&k.to_string(), rng.f64() * 100.0, rng.f64() * 100.0).with_must_show(true);
    map.settle(upserts((0..200).map(alarm)));
    assert_eq!(map.engine.totals().shown(), 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_symbol_that_is_always_drawn_is_reported_or_counted() {
    let ((_server, client), mut rng) = (daemon(|_| {}).await, fastrand::Rng::with_seed(1));
    let mut vehicle = |k: u32| {
        let (x, y) = if k < 40 { (0.0, 0.0) } else { (rng.f64() * 380.0 - 190.0, rng.f64() * 280.0 - 140.0) };
        shop(&k.to_string(), x, y).with_marker(Marker::always(2.0))
    };
    let mut fleet = city(&client, "fleet", (0..2000).map(&mut vehicle).collect::<Vec<_>>()).await;
    let mut screen = open(&client, "wall", &["fleet"], |_| {}).await.unwrap();
    let answer = screen.apply(with(|batch: &mut Batch| batch.include_hidden = true)).await.unwrap().update;
    assert_eq!((answer.labels.len() + answer.hidden.len(), answer.totals.omitted_symbols()), (2000, 0));
    let snapshot = screen.query(everything(), &[]).await.unwrap();
    assert_eq!(snapshot.labels.len() + snapshot.hidden.len(), 2000);

    fleet.apply(upserts((2000..5300).map(vehicle))).await.unwrap();
    let totals = screen.apply([]).await.unwrap().update.totals;
    assert!(totals.features() >= 5000 && totals.omitted_symbols() == 300, "{totals:?}");
}

#[tokio::test]
async fn a_new_feature_does_not_inherit_the_rest_of_a_deleted_one() {
    let (_server, client) = daemon(|_| {}).await;
    let mut shops = city(&client, "shops", [shop("old", 0.0, 0.0)]).await;
    let patient = |settings: &mut Settings| {
        (settings.positions, settings.rest) = (Model::OnePosition.into(), Some(std::time::Duration::from_secs(60)));
    };
    let mut screen = open(&client, "car", &["shops"], patient).await.unwrap();
    shops.apply(upserts([shop("heavy", 1.0, 1.0).with_priority(1)])).await.unwrap();
    screen.apply([]).await.unwrap();
    assert_eq!(labelled(&screen).await, ["shops/heavy"]);
    shops.apply([Edit::Delete("old".into())]).await.unwrap();
    shops.apply(upserts([shop("new", 100.0, 100.0)])).await.unwrap();
    screen.apply([]).await.unwrap();
    assert_eq!(labelled(&screen).await, ["shops/heavy", "shops/new"]);
}

#[tokio::test]
async fn a_screen_refuses_pins_in_conflict_and_shows_its_own_feature_as_it_comes_into_view() {
    let (_server, client) = daemon(|_| {}).await;
    let mut screen = open(&client, "car", &[], |_| {}).await.unwrap();
    let pinned = |id| shop(id, 0.0, 0.0).with_pin(Pin::new(Offset::UP_RIGHT, 0));
    assert_eq!(screen.apply(upserts([pinned("A"), pinned("B")])).await.unwrap_err().kind(), ErrorKind::Conflict);

    screen.apply(upserts([shop("turn", 900.0, 0.0)])).await.unwrap();
    screen.apply(frame(looking_at(1.0, 0.0), 1_000_000)).await.unwrap();
    let mut moved = frame(looking_at(2.0, 0.0), 1_000_020);
    moved.edits.push(Edit::Move("turn".into(), place(50.0, 0.0)));
    assert_eq!(screen.apply(moved).await.unwrap().update.labels.len(), 1);
}

#[tokio::test]
async fn the_clock_runs_on_from_the_last_time_that_a_batch_gave() {
    let (_server, client) = daemon(|_| {}).await;
    let mut shops = city(&client, "shops", [shop("A", 0.0, 0.0)]).await;
    let mut screen = open(&client, "car", &["shops"], |_| {}).await.unwrap();
    let lake = Obstacle::Line { points: vec![place(1.0, -50.0), place(1.0, 50.0)], width: 200.0 };
    screen.apply(frame(looking_at(0.0, 0.0), 5)).await.unwrap();
    shops.apply([Edit::UpsertObstacle("lake".into(), lake)]).await.unwrap();
    until(async || labelled(&screen).await.is_empty()).await;
    shops.apply([Edit::DeleteObstacle("lake".into())]).await.unwrap();
    until(async || labelled(&screen).await == ["shops/A"]).await;
}

#[tokio::test]
async fn a_style_ignores_an_obstacle_by_the_id_that_explain_prints() {
    let (_server, client) = daemon(|_| {}).await;
    let mut roads = city(&client, "roads", []).await;
    let route = Obstacle::Line { points: vec![place(1.0, -50.0), place(1.0, 50.0)], width: 200.0 };
    roads.apply([Edit::UpsertObstacle("route".into(), route)]).await.unwrap();
    let shield = with(|style: &mut Style| style.ignores.obstacles = vec!["roads/route".into()]);
    let styled = |settings: &mut Settings| settings.styles = [("shield".into(), shield.into())].into();
    let mut screen = open(&client, "car", &["roads"], styled).await.unwrap();
    screen.apply(upserts([shop("A1", 0.0, 0.0).with_style("shield"), shop("inn", 0.0, 30.0)])).await.unwrap();
    assert_eq!(labelled(&screen).await, ["A1"]);
}

#[test]
fn the_command_line_warns_of_a_setting_that_is_unused() {
    let shell = Shell::new();
    shell.write("map.csv", "id,x,y,width,height\na,0,0,4,1\n");
    assert!(shell.ok("place map.csv --continuous").err.contains("continuous has no effect"));
    assert!(!shell.ok("place map.csv --preset readable").err.contains("warning"));
}

/// The threads of each pool are numbered from 0.
#[test]
#[cfg(target_os = "linux")]
fn one_thread_is_all_that_measures_and_restores() {
    let shell = Shell::new();
    let rows: String = (0..20_000).map(|k| format!("{k},Place {k},{},{}\n", k % 200 * 90, k / 200 * 20)).collect();
    shell.write("map.csv", format!("id,name,x,y\n{rows}"));
    let workers = |daemon: &crate::process::Daemon| {
        let name =
            |task: std::io::Result<std::fs::DirEntry>| std::fs::read_to_string(task.ok()?.path().join("comm")).ok();
        let tasks = std::fs::read_dir(format!("/proc/{}/task", daemon.child.id())).unwrap();
        tasks
            .filter_map(name)
            .filter_map(|name| name.trim().strip_prefix("search-")?.parse::<usize>().ok())
            .max()
            .unwrap()
            + 1
    };
    for threads in [1, 3] {
        let mut daemon = shell.serve(&format!("--data store-{threads} --threads {threads}"));
        shell.ok(&format!("load map.csv --server {} --session map", daemon.address));
        assert_eq!(workers(&daemon), threads, "after a load");
        daemon.kill();
        let daemon = shell.serve(&format!("--data store-{threads} --threads {threads}"));
        shell.ok(&format!("load map.csv --server {} --session map", daemon.address));
        assert_eq!(workers(&daemon), threads, "after a restore");
    }
}

#[test]
fn an_obstacle_displaces_a_label_whose_weight_changes_in_the_same_batch() {
    for kind in KINDS {
        let mut map = kind.map(|_| {});
        map.settle(upserts([kind.feature("shop", 0.0, 0.0), kind.feature("other", 150.0, 100.0)]));
        let (low, high) = (kind.point(-100.0, -50.0), kind.point(100.0, 50.0));
        let wall = labeld::Obstacle::Rect(labeld::Rect::new(low.x, low.y, high.x, high.y));
        map.apply([Edit::SetWeight("shop".into(), 2.0), Edit::UpsertObstacle("wall".into(), wall)]);
        assert_eq!(map.label("shop"), None, "{kind:?}");
    }
}
