//! Screens on other sessions: against a plain scan, under each token, and across nodes.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;
use labeld::{
    Batch, Blocker, Camera, Edit, Feature, Inset, Marker, Model, Obstacle, Offset, Pin, Point, Record, Rect,
    ScreenCamera, Settings, Size, Space, Viewport,
    client::{Client, Error, ErrorKind, Event, Lifetime, Session, Update},
    mercator,
};

use crate::{
    guards::{TOKENS, holding},
    postgres::Cluster,
    process::Shell,
    transcript::*,
};

const ZOOM: f64 = 14.0;

/// Pixels from a place on the date line.
pub fn place(x: f64, y: f64) -> Point {
    let size = mercator::world_size(ZOOM);
    mercator::unproject(Point::new((x / size).rem_euclid(1.0), 0.6 + y / size))
}

pub fn shop(id: &str, x: f64, y: f64) -> Feature {
    point(id, 0.0, 0.0).at(place(x, y))
}

pub fn looking_at(x: f64, y: f64) -> ScreenCamera {
    ScreenCamera::new(place(x, y), ZOOM, Size { width: 400.0, height: 300.0 })
}

pub async fn city(client: &Client, name: &str, features: impl IntoIterator<Item = Feature>) -> Session {
    let mut city = session(client, name, |settings| settings.space = Space::Camera(Camera::new(ZOOM, 0.0))).await;
    city.apply(upserts(features)).await.unwrap();
    city
}

pub async fn open(
    client: &Client,
    name: &str,
    sources: &[&str],
    change: impl FnOnce(&mut Settings),
) -> Result<Session, Error> {
    let screen = client.session(&format!("screen/{name}"));
    let settings = with(|settings: &mut Settings| {
        settings.space = Space::Screen(looking_at(0.0, 0.0));
        settings.sources = sources.iter().map(|&source| source.into()).collect();
        change(settings);
    });
    screen.create(&settings, Lifetime::Ephemeral(None)).await.map(|_| screen)
}

pub fn frame(camera: ScreenCamera, time: u64) -> Batch {
    let mut batch = Batch::from([Edit::SetScreen(camera)]);
    batch.time = time;
    batch
}

async fn ids(screen: &Session) -> Vec<String> {
    let labels = screen.query(Viewport::default(), &[]).await.unwrap().labels;
    let mut ids: Vec<_> = labels.iter().map(|record| record.feature().id().to_string()).collect();
    ids.sort();
    ids
}

/// The labels as a client has them that only ever saw answers.
#[derive(Default, PartialEq, Debug)]
pub struct Mirror(pub BTreeMap<String, Record>);

impl Mirror {
    pub fn follow(&mut self, update: Update) {
        update.removed.iter().for_each(|(id, _)| assert!(self.0.remove(id.as_str()).is_some(), "{id} was not shown"));
        self.0.extend(update.labels.into_iter().map(|record| (record.feature().id().to_string(), record)));
    }

    /// Each label's point and box, in pixels from the upper left corner.
    pub fn drawn(&self, camera: &ScreenCamera) -> Vec<(&Record, Point, Rect)> {
        let drawn = self.0.values().map(|record| {
            let (at, rect) = (camera.project(record.anchor()).unwrap(), record.label().unwrap().rect);
            (record, at, Rect::new(rect.x0, -rect.y1, rect.x1, -rect.y0).shifted(at))
        });
        drawn.collect()
    }
}

const PANEL: Rect = Rect::new(250.0, 200.0, 400.0, 300.0);

fn check_frame(mirror: &Mirror, camera: &ScreenCamera, truth: &BTreeMap<String, Feature>) {
    let (drawn, inset) = (mirror.drawn(camera), camera.inset);
    let free = Rect::new(inset.left, inset.top, camera.size.width - inset.right, camera.size.height - inset.bottom);
    for (k, (record, _, rect)) in drawn.iter().enumerate() {
        let (id, inner) = (record.feature().id().as_str(), rect.grown(-1e-5, -1e-5));
        assert_eq!(record.feature().point(), truth[id].point(), "{id} is out of date");
        assert!(truth[id].lowest_zoom().is_none_or(|lowest| lowest <= camera.zoom), "{id} is below its lowest zoom");
        assert!(free.contains(&inner) && !PANEL.overlaps(&inner), "{id} is cut or covered");
        assert!(drawn[..k].iter().all(|other| !other.2.overlaps(&inner)), "{id} overlaps another");
    }
}

/// Once the camera rests, no label is hidden that has a corner with room to spare.
fn check_settled(mirror: &Mirror, camera: &ScreenCamera, truth: &BTreeMap<String, Feature>) {
    let (drawn, inset) = (mirror.drawn(camera), camera.inset);
    let free = Rect::new(inset.left, inset.top, camera.size.width - inset.right, camera.size.height - inset.bottom);
    for (id, feature) in
        truth.iter().filter(|(id, feature)| !mirror.0.contains_key(*id) && feature.lowest_zoom().is_none())
    {
        let Some(at) = camera.project(feature.point()) else { continue };
        for (x, y) in [(0.0, 0.0), (-40.0, 0.0), (0.0, -10.0), (-40.0, -10.0)] {
            let rect = Rect::new(x, y, x + 40.0, y + 10.0).shifted(at).grown(2.1, 2.1);
            let is_blocked =
                !free.contains(&rect) || PANEL.meets(&rect) || drawn.iter().any(|other| other.2.meets(&rect));
            assert!(is_blocked, "{id} is hidden, but has room at {rect:?}");
        }
    }
}

/// Returns the labels at the end.
async fn play(seed: u64) -> Mirror {
    let ((_server, client), mut rng) = (daemon(|_| {}).await, Rng::with_seed(seed));
    let mut sources = [city(&client, "towns", []).await, city(&client, "ships", []).await];
    let mut screen = open(&client, "car", &["towns", "ships"], |settings| settings.panels = vec![PANEL]).await.unwrap();
    let (mut truth, mut mirror, mut camera) = (BTreeMap::new(), Mirror::default(), looking_at(0.0, 0.0));
    let mut centre = Point::default();
    for step in 1..=120 {
        for _ in 0..if step == 1 { 150 } else { rng.u8(..3) } {
            let (source, id) = (&mut sources[rng.usize(..2)], rng.u8(..100).to_string());
            let feature = shop(&id, rng.f64() * 800.0 - 400.0, rng.f64() * 800.0 - 400.0)
                .with_weight(rng.u8(1..10).into())
                .with_lowest_zoom((rng.u8(..8) == 0).then_some(ZOOM));
            let name = format!("{}/{id}", source.name());
            if rng.u8(..5) == 0 {
                truth.remove(&name);
                source.apply([Edit::Delete(id.into())]).await.unwrap();
            } else {
                truth.insert(name, feature.clone());
                source.apply(upserts([feature])).await.unwrap();
            }
        }
        let boldness = if rng.u8(..25) == 0 { 30.0 } else { 1.0 };
        let mut shake = |most: f64| (rng.f64() * 2.0 - 1.0) * most * boldness;
        centre = Point::new(centre.x * 0.98 + shake(8.0), centre.y * 0.98 + shake(8.0));
        (camera.center, camera.bearing) = (place(centre.x, centre.y), camera.bearing + shake(3.0));
        camera.zoom = (camera.zoom + shake(0.02)).clamp(ZOOM - 0.3, ZOOM + 1.0);
        camera.pitch = (camera.pitch + shake(2.0)).clamp(0.0, 45.0);
        camera.inset = Inset { top: (step / 40 * 20) as f64, ..Inset::default() };
        mirror.follow(screen.apply(frame(camera, step * 100)).await.unwrap().update);
        check_frame(&mirror, &camera, &truth);
    }
    for second in 13..20 {
        mirror.follow(screen.apply(frame(camera, second * 1000)).await.unwrap().update);
    }
    check_settled(&mirror, &camera, &truth);
    assert!(mirror.0.keys().eq(&ids(&screen).await), "the answers do not add up to the labels");
    mirror
}

#[tokio::test(flavor = "multi_thread")]
async fn random_cameras_and_edits_keep_the_invariants_and_replay_alike() {
    for seed in 0..8 {
        println!("seed {seed}");
        assert!(!play(seed).await.0.is_empty());
    }
    assert_eq!(play(0).await, play(0).await);
}

#[tokio::test]
async fn a_frame_says_nothing_of_labels_that_keep_their_offsets() {
    let (_server, client) = daemon(|_| {}).await;
    city(&client, "city", [shop("A", 0.0, 0.0), shop("far", 5000.0, 0.0)]).await;
    let mut screen = open(&client, "car", &["city"], |_| {}).await.unwrap();
    let first = screen.apply(frame(looking_at(0.0, 0.0), 1)).await.unwrap().update;
    assert_eq!((first.labels[0].feature().id().as_str(), first.totals.features()), ("city/A", 1));
    let next = screen.apply(frame(looking_at(9.0, 4.0), 100)).await.unwrap().update;
    assert!(next.labels.is_empty() && next.removed.is_empty() && next.settings.is_none());
}

#[tokio::test]
async fn a_watcher_sees_a_source_change_and_go_and_come_back() {
    let (_server, client) = daemon(|_| {}).await;
    let mut ships = city(&client, "ships", [shop("A", 0.0, 0.0)]).await;
    let mut screen = open(&client, "bridge", &["ships"], |_| {}).await.unwrap();
    let (mut watch, mut mirror) = (screen.watch(Viewport::default()), Mirror::default());
    let mut wait_for = async |wanted: &[&str], missing: usize| loop {
        if let Event::Snapshot(_, update) | Event::Delta(update) = soon(watch.next()).await.unwrap() {
            let totals = update.totals;
            mirror.follow(update);
            if mirror.0.keys().eq(wanted) && totals.missing_sources().count() == missing {
                return;
            }
        }
    };
    wait_for(&["ships/A"], 0).await;
    ships.apply(upserts([shop("B", 50.0, 50.0)])).await.unwrap();
    wait_for(&["ships/A", "ships/B"], 0).await;
    ships.delete().await.unwrap();
    wait_for(&[], 1).await;
    city(&client, "ships", [shop("C", 0.0, 0.0)]).await;
    wait_for(&["ships/C"], 0).await;
    // The next answer has all that happened since the one before.
    let answer = screen.apply([]).await.unwrap().update;
    assert_eq!((answer.labels.len(), answer.removed.len()), (1, 0));
}

#[tokio::test]
async fn an_edit_out_of_sight_takes_no_frame() {
    let (_server, client) = daemon(|_| {}).await;
    let mut city = city(&client, "city", [shop("A", 0.0, 0.0)]).await;
    let mut screen = open(&client, "car", &["city"], |_| {}).await.unwrap();
    for second in 1..4 {
        screen.apply(frame(looking_at(0.0, 0.0), second * 1000)).await.unwrap();
    }
    let revision = async || screen.query(Viewport::default(), &[]).await.unwrap().revision;
    let before = revision().await;
    city.apply(upserts([shop("far", 9000.0, 0.0)])).await.unwrap();
    assert_eq!(revision().await, before);
    city.apply(upserts([shop("near", 90.0, 0.0)])).await.unwrap();
    assert_eq!(revision().await, before + 1);
}

#[tokio::test]
async fn pins_markers_obstacles_and_the_cap_count_and_are_explained() {
    let (_server, client) = daemon(|_| {}).await;
    let pinned = shop("pin", 0.0, 0.0).with_pin(Pin::new(Offset::UP_RIGHT, 0));
    let dot = Feature::new("dot", 0.0, 0.0).at(place(-90.0, 55.0)).with_marker(Marker::always(4.0));
    let shops = [
        ("under", 5.0, 5.0, 9.0),
        ("dotted", -100.0, 50.0, 1.0),
        ("routed", 100.0, -50.0, 1.0),
        ("heavy", 0.0, 100.0, 5.0),
        ("light", 0.0, -100.0, 1.0),
    ];
    city(
        &client,
        "city",
        shops.map(|(id, x, y, weight)| shop(id, x, y).with_weight(weight)).into_iter().chain([pinned, dot]),
    )
    .await;
    let one_position =
        |settings: &mut Settings| (settings.positions, settings.max_labels) = (Model::ALL[0].into(), Some(2));
    let mut screen = open(&client, "car", &["city"], one_position).await.unwrap();
    let route = Obstacle::Line { points: vec![place(120.0, -200.0), place(120.0, 200.0)], width: 6.0 };
    screen.apply([Edit::UpsertObstacle("route".into(), route)]).await.unwrap();
    assert_eq!(ids(&screen).await, ["city/heavy", "city/pin"]);
    for (id, blocker) in [
        ("city/under", Blocker::Label("city/pin".into())),
        ("city/dotted", Blocker::Marker("city/dot".into())),
        ("city/routed", Blocker::Obstacle("route".into())),
        ("city/light", Blocker::Cap),
    ] {
        assert!(screen.explain(id, None).await.unwrap().positions[0].blockers.contains(&blocker), "{id}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_overtaken_cameras_that_ask_for_it_are_skipped() {
    let (_server, client) = daemon(|_| {}).await;
    city(&client, "city", (0..2000).map(|k| shop(&k.to_string(), f64::from(k % 50) * 9.0, f64::from(k / 50) * 9.0)))
        .await;
    for skippable in [false, true] {
        let screen = open(&client, &skippable.to_string(), &["city"], |_| {}).await.unwrap();
        let (batches, mut answers) = screen.stream();
        for k in 1..=200 {
            let mut batch = frame(looking_at(k as f64, 0.0), k * 1000);
            batch.skippable = skippable;
            batches.send(batch).await.unwrap();
        }
        drop(batches);
        let mut skipped = Vec::new();
        while let Some(answer) = answers.next().await {
            skipped.push(answer.unwrap().skipped);
        }
        assert_eq!((skipped.len(), skipped.contains(&true), skipped[199]), (200, skippable, false));
        assert_eq!(screen.info().await.unwrap().settings.space, Space::Screen(looking_at(200.0, 0.0)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_needs_to_read_the_sources_and_has_only_its_own_screens() {
    let (server, _) = daemon(|config| {
        config.tokens = Some(TOKENS.parse().unwrap());
        (config.limits.reader_screens, config.limits.screen_features) = (2, 1);
    })
    .await;
    let address = server.address().to_string();
    let [admin, reader, fleet] =
        [holding(&address, "admin").await, holding(&address, "reader").await, holding(&address, "fleet").await];
    city(&admin, "city", [shop("A", 0.0, 0.0)]).await;
    session(&admin, "plane", |_| {}).await;
    let refusal = async |client, source| open(client, "refused", &[source], |_| {}).await.err().unwrap();
    assert_eq!(refusal(&fleet, "city").await.kind(), ErrorKind::Denied);
    assert_eq!(refusal(&reader, "nowhere").await.kind(), ErrorKind::NotFound);
    assert!(refusal(&reader, "plane").await.to_string().contains("sources[0]"));

    let mut first = open(&reader, "1", &["city"], |_| {}).await.unwrap();
    first.apply(upserts([shop("turn", 50.0, 50.0)])).await.unwrap();
    assert_eq!(ids(&first).await, ["city/A", "turn"]);
    assert!(
        first.apply(upserts([shop("more", 0.0, 50.0)])).await.unwrap_err().to_string().contains("max-screen-features")
    );
    assert!(first.apply([Edit::Delete("city/A".into())]).await.is_err() && first.backup().await.is_err());
    assert_eq!(fleet.session("screen/1").info().await.unwrap_err().kind(), ErrorKind::Denied);
    assert!(reader.sessions("screen/").await.unwrap().is_empty());
    assert_eq!((admin.sessions("").await.unwrap().len(), admin.sessions("screen/").await.unwrap().len()), (2, 1));

    open(&reader, "2", &["city"], |_| {}).await.unwrap();
    assert!(refusal(&reader, "city").await.to_string().contains("max-reader-screens"));
    first.delete().await.unwrap();
    until(async || open(&reader, "3", &["city"], |_| {}).await.is_ok()).await;
}

#[test]
fn with_hysteresis_a_wobbling_label_goes_once() {
    let changes = |hysteresis| {
        let mut engine =
            engine(|settings| (settings.positions, settings.hysteresis) = (Model::ALL[0].into(), hysteresis));
        engine.apply(upserts([point("A", 0.0, 0.0).with_weight(2.0), point("B", 40.1, 0.0)])).unwrap();
        let wobble = |tick: usize| {
            let change = engine.apply([move_to("B", [39.9, 40.1][tick % 2], 0.0)]).unwrap();
            change.labels().count()
        };
        (0..20).map(wobble).sum::<usize>()
    };
    assert_eq!((changes(None), changes(Some(2.0))), (20, 1));
}

#[test]
fn drive_writes_frames_a_film_and_a_still() {
    let shell = Shell::new();
    shell.write("places.csv", "id,name,lon,lat\na,A <b>,24.9400,60.17\nb,Bee,24.9460,60.17\n");
    let cameras: String =
        (0..40).map(|k| format!("{},{},60.17,16,0,30\n", f64::from(k) / 4.0, 24.94 + f64::from(k) * 1.5e-4)).collect();
    shell.write("track.csv", format!("t,lon,lat,zoom,bearing,pitch\n{cameras}"));
    let drive = "drive places.csv --track track.csv --screen 400x300";
    let frames = shell.ok(&format!("{drive} --stats stats.json")).out;
    assert!(
        frames.starts_with("frame,id,x0,y0,x1,y1\n0,a,") && frames.contains(",b,") && frames.contains(",a,,,,"),
        "{frames}"
    );
    assert!(shell.read("stats.json").contains("\"frames\": 39"));
    shell.ok(&format!("{drive} --out film.svg"));
    assert!(shell.read("film.svg").contains("<animateTransform") && shell.read("film.svg").contains("A &lt;b&gt;"));
    shell.ok(&format!("{drive} --out still.svg --frame-number 39"));
    assert!(shell.read("still.svg").contains("Bee") && !shell.read("still.svg").contains("<animate"));
    shell.write("track.csv", "t,lon,lat,zoom,pitch\n0,24,60,16,0\n1,24,60,16,89\n");
    shell.fails(drive, &["track.csv", "line 3", "pitch"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn screens_on_other_nodes_follow_a_source_through_a_failover() {
    let mut cluster = Cluster::start(Shell::new(), "").await;
    let named = |id, x| Feature::new(id, 0.0, 0.0).at(place(x, 0.0)).with_text("Harbour");
    let mut ships = city(&cluster.clients().await[0], "ships", [named("A", 0.0)]).await;
    let (owner, mut screens) = (cluster.owner("ships").await, Vec::new());
    for node in (0..3).filter(|&node| node != owner) {
        for name in ["1", "2"] {
            screens.push(open(&cluster.direct(node).await, name, &["ships"], |_| {}).await.unwrap());
        }
    }
    let metrics = crate::process::fetch(&cluster.nodes[owner].0.address, "GET /metrics", &[]);
    assert!(metrics.text().contains("labeld_watchers 2\n"), "each node has one replica");
    assert_eq!(crate::postgres::query(&cluster.database, "SELECT name FROM labeld.sessions").await.len(), 1);
    for (id, x, wanted) in [("B", 90.0, &["ships/A", "ships/B"][..]), ("C", -90.0, &["ships/A", "ships/B", "ships/C"])]
    {
        ships.apply(upserts([named(id, x)])).await.unwrap();
        for screen in &screens {
            until(async || ids(screen).await == wanted).await;
        }
        cluster.nodes[owner].0.kill();
        tokio::time::sleep(Duration::from_millis(300)).await;
        assert_eq!(ids(&screens[0]).await, wanted);
    }
}
