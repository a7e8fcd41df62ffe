//! Small requests that once took gigabytes or hours. A real daemon answers or refuses each, within a cap on its memory.
#![cfg(target_os = "linux")]

use labeld::{
    Edit, Feature, Geometry, Marker, Point, ScreenCamera, Settings, Size, Space,
    client::{Client, ErrorKind, Lifetime, Session},
};

use crate::{
    extremes::long_lines::{AT_ONE_ZOOM, ZOOM, line, place, settings},
    guards::{TOKENS, holding},
    process::{Daemon, Shell},
    transcript::*,
};

/// With no `--max-memory`.
const MOST_MIB: usize = 150;

async fn serve(shell: &Shell, flags: &str) -> (Daemon, Client) {
    shell.write("tokens", TOKENS);
    let daemon = shell.serve(&format!("--memory --threads 2 --tokens tokens {flags}"));
    let client = holding(&daemon.address, "admin").await;
    (daemon, client)
}

async fn screen(client: &Client, name: &str, sources: &[&str]) -> Session {
    let mut settings = settings(Space::Screen(camera()));
    settings.sources = sources.iter().map(|&source| source.into()).collect();
    let screen = client.session(&format!("screen/{name}"));
    screen.create(&settings, Lifetime::Ephemeral(None)).await.unwrap();
    screen
}

fn camera() -> ScreenCamera {
    ScreenCamera::new(place(0.0, 0.0), ZOOM, Size { width: 800.0, height: 800.0 })
}

/// From one side of a square to the other and back, again and again.
fn zigzag(id: &str, vertices: u32, side: f64, is_turned: bool) -> Feature {
    let vertex = |k: u32| {
        let along = side * (f64::from(k) / f64::from(vertices) - 0.5);
        let across = side * (f64::from(k % 2) - 0.5);
        if is_turned { (across, along) } else { (along, across) }
    };
    line(id, id, (0..vertices).map(vertex))
}

#[tokio::test(flavor = "multi_thread")]
async fn shields_on_lines_that_cross_each_other_very_often_are_cheap() {
    let shell = Shell::new();
    let (daemon, admin) = serve(&shell, "").await;
    let reader = holding(&daemon.address, "reader").await;
    for vertices in [1000, 5000] {
        let lines = [zigzag("A", vertices, 700.0, false), zigzag("B", vertices, 700.0, true)];
        let edits = upserts(lines.map(|line| line.with_style("shield")));
        let map = session(&admin, &format!("map{vertices}"), |own| *own = settings(AT_ONE_ZOOM)).await;
        for mut session in [screen(&reader, &vertices.to_string(), &[]).await, map] {
            assert!(soon(session.apply(edits.clone())).await.unwrap().update.totals.shown() > 0);
        }
    }
    assert!(daemon.peak_mib() < MOST_MIB, "{}", daemon.peak_mib());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_very_long_name_stands_where_its_line_is_straight_and_a_line_has_at_most_1025() {
    let shell = Shell::new();
    let (daemon, client) = serve(&shell, "").await;
    let mut plane = session(&client, "plane", |own| *own = settings(Space::Plane)).await;
    let corner = vec![Point::new(0.0, 0.0), Point::new(5e5, 0.0), Point::new(5e5, 5e5)];
    let hair = Feature::new("hair", 0.0, 0.0).with_size(4e5, 0.01).with_geometry(Geometry::Lines(vec![corner]));
    assert!(soon(plane.apply(upserts([hair]))).await.unwrap().update.totals.shown() > 0);

    for (name, space) in [("one", AT_ONE_ZOOM), ("range", Space::Zooms { min: 10, max: 16 })] {
        let mut map = session(&client, name, |own| *own = settings(space)).await;
        let wiggle = line("", "", (0..20_000).map(|k| (9.0 * f64::from(k), 3.0 * f64::from(k % 2))));
        let essay =
            Feature::new("essay", 0.0, 0.0).with_text(&"W".repeat(4096)).with_geometry(wiggle.geometry().cloned());
        soon(map.apply(upserts([essay]))).await.unwrap();

        let part = |k: u32| [0.0, 200.0].map(|x| place(x, 400.0 * f64::from(k + 1))).to_vec();
        let parts = line("parts", "Many", [(0.0, 0.0)]).with_geometry(Geometry::Lines((0..3900).map(part).collect()));
        let names = soon(map.apply(upserts([parts]))).await.unwrap().update.totals.shown();
        assert!((512..=1025).contains(&names), "{names}");
    }
    assert!(daemon.peak_mib() < MOST_MIB, "{}", daemon.peak_mib());
}

#[tokio::test(flavor = "multi_thread")]
async fn lines_that_would_have_millions_of_names_are_refused_and_a_screen_names_only_some() {
    let shell = Shell::new();
    let (daemon, client) = serve(&shell, "").await;
    let lines = || {
        let row = |k: u32| line(&k.to_string(), &k.to_string(), [-2e5, 2e5].map(|x| (x, f64::from(k) / 4.0 - 300.0)));
        upserts((0..2500).map(row))
    };
    let mut map = session(&client, "map", |own| *own = settings(AT_ONE_ZOOM)).await;
    assert!(map.apply(lines()).await.unwrap_err().to_string().contains("--max-repeats"));

    let mut source = with(|own: &mut Settings| *own = settings(AT_ONE_ZOOM));
    source.source_only = true;
    source.repeat_distance = 0.01;
    map.update(&source, &["*"]).await.unwrap();
    map.apply(lines()).await.unwrap();
    let refusal = map.update(&settings(AT_ONE_ZOOM), &["source_only"]).await.unwrap_err();
    assert!(refusal.to_string().contains("--max-repeats"), "{refusal}");
    let frame = soon(screen(&client, "wall", &["map"]).await.apply([Edit::SetScreen(camera())])).await;
    assert!(frame.unwrap().update.totals.shown() > 0);
    assert!(daemon.peak_mib() < MOST_MIB, "{}", daemon.peak_mib());
}

/// Every label has to be tested against every edge of the obstacle. Left alone, that takes many minutes.
fn endless_batch(count: u32) -> Vec<Edit> {
    let Some(Geometry::Lines(rings)) = zigzag("", 100_000, 700.0, false).geometry().cloned() else { unreachable!() };
    let anchors: Vec<_> = (0..255).map(|k| place(f64::from(k), 360.0)).collect();
    let label =
        |k: u32| point(&k.to_string(), 0.0, 0.0).at(place(0.0, 0.0)).with_size(300.0, 49.0 - f64::from(k) / 99.0);
    let mut edits = upserts((0..count).map(|k| label(k).with_more_anchors(anchors.clone())));
    edits.push(Edit::UpsertObstacle("thicket".into(), labeld::Obstacle::Polygon(rings)));
    edits
}

#[tokio::test(flavor = "multi_thread")]
async fn work_that_takes_too_long_is_stopped_and_leaves_no_trace() {
    let shell = Shell::new();
    let (_daemon, client) = serve(&shell, "--max-batch-seconds 1 --max-frame-seconds 1").await;
    let map = session(&client, "map", |own| own.space = AT_ONE_ZOOM).await;
    let (batches, mut answers) = map.stream();
    let far = |id| upserts([point(id, 0.0, 0.0)]);
    for batch in [far("before"), endless_batch(900), far("after")] {
        batches.send(batch).await.unwrap();
    }
    soon(answers.next()).await.unwrap().unwrap();
    let refusal = soon(answers.next()).await.unwrap().unwrap_err();
    assert!(refusal.to_string().contains("--max-batch-seconds"), "{refusal}");
    let after = soon(answers.next()).await.unwrap().unwrap().update;
    assert_eq!((after.revision, after.totals.features(), after.totals.shown()), (2, 2, 2));

    let mut wall = screen(&client, "wall", &["map"]).await;
    let refusal = soon(wall.apply(endless_batch(900))).await.unwrap_err();
    assert!(refusal.to_string().contains("--max-frame-seconds"), "{refusal}");
    assert_eq!(wall.info().await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_cannot_multiply_what_a_session_has() {
    let shell = Shell::new();
    let (daemon, client) = serve(&shell, "--max-device-bytes 1000000").await;
    let mut map = session(&client, "map", |own| *own = settings(AT_ONE_ZOOM)).await;
    map.apply(upserts([line("road", "Road", [(0.0, 900.0), (3e5, 900.0)])])).await.unwrap();
    let names = soon(map.query(Default::default(), &vec!["road"; 500_000])).await.unwrap().labels.len();
    assert_eq!(names, 1025);

    let at_origin = |id: &str| point(id, 0.0, 0.0).at(place(0.0, 0.0));
    let marker = |k: u32| Feature::new(k.to_string(), 0.0, 0.0).at(place(5.0, 0.0)).with_marker(Marker::always(90.0));
    let everywhere = at_origin("many").with_more_anchors(vec![place(1.0, 1.0); 255]);
    map.apply(upserts((0..20_000).map(marker).chain([everywhere]))).await.unwrap();
    let positions = soon(map.explain("many", None)).await.unwrap().positions;
    assert!(positions.len() == 1024 && positions.iter().all(|position| !position.blockers.is_empty()));

    // Each piece crosses all the tiles, and each tile needs its own copy of some.
    let x_of = |piece: u32, k: u32| 40.0 * f64::from(if piece.is_multiple_of(2) { k } else { 2000 - k });
    let y_of = |piece: u32, k: u32| f64::from(2000 * piece + k) / 200.0 + f64::from(k % 2);
    let piece = |n: u32| line(&format!("piece {n}"), "River", (0..=2000).map(|k| (x_of(n, k), y_of(n, k))));
    let mut source = settings(AT_ONE_ZOOM);
    source.source_only = true;
    session(&client, "river", |own| *own = source).await.apply(upserts((0..20).map(piece))).await.unwrap();
    let tiles = (0..150).map(|x| pb::Tile { z: 16, x: 34_734 + x, y: 22_937, ..Default::default() }).collect();
    let source = pb::watch_tiles_request::Source { session: "river".into(), tiles, ..Default::default() };
    let mut request = tonic::Request::new(pb::WatchTilesRequest { sources: vec![source], ..Default::default() });
    request.metadata_mut().insert("authorization", "Bearer reader-0123456789abcdef".parse().unwrap());
    let mut replies = stock(&daemon.address).await.watch_tiles(request).await.unwrap().into_inner();
    assert!(soon(replies.message()).await.unwrap_err().message().contains("--max-device-bytes"));
    assert!(daemon.peak_mib() < MOST_MIB, "{}", daemon.peak_mib());
}
