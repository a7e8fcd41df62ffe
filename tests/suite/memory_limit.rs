//! A real daemon under `--max-memory`, by the peak of its resident memory.
#![cfg(target_os = "linux")]

use std::io::Write;

use labeld::{
    Edit, Feature, Geometry, Marker, Point, ScreenCamera, Settings, Size, Space,
    client::{Client, ErrorKind, Lifetime, Session},
};

use crate::{
    extremes::long_lines,
    guards::{TOKENS, holding},
    process::{Daemon, Shell, dial, fetch},
    transcript::*,
};

const LIMIT_MIB: usize = 120;

#[track_caller]
fn has_kept_its_limit(daemon: &Daemon, after: &str) {
    is_within_a_tenth_of(LIMIT_MIB, daemon, after);
}

#[track_caller]
fn is_within_a_tenth_of(limit_mib: usize, daemon: &Daemon, after: &str) {
    assert!(daemon.peak_mib() <= limit_mib * 11 / 10, "{} MiB after {after}", daemon.peak_mib());
}

fn towns(numbers: std::ops::Range<u64>) -> impl Iterator<Item = Feature> {
    numbers.map(|number| {
        let mut rng = fastrand::Rng::with_seed(number);
        let note = [("note".into(), labeld::Value::Text(format!("{number:0100}").into()))];
        point(&number.to_string(), rng.f64() * 40.0, rng.f64() * 40.0).with_properties(note)
    })
}

async fn limited(shell: &Shell, flags: &str) -> (Daemon, Client) {
    let daemon = shell.serve(&format!("--memory --threads 2 --max-memory {LIMIT_MIB}MiB {flags}"));
    let client = Client::connect([&daemon.address]).await.unwrap();
    (daemon, client)
}

async fn writer_goes_on(map: &mut Session, first: u64) {
    map.apply(upserts(towns(first..first + 100))).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_wait_or_are_refused_and_the_writer_goes_on() {
    let shell = Shell::new();
    let font = std::fs::read(std::env::current_exe().unwrap()).unwrap();
    shell.write("large.ttf", [dejavu::sans::regular(), &font[..8 << 20]].concat());
    let (daemon, client) = limited(&shell, "--font large.ttf").await;
    let mut map = session(&client, "map", |settings| settings.space = Space::Zooms { min: 0, max: 1 }).await;
    map.apply(upserts(towns(0..20_000))).await.unwrap();

    std::thread::scope(|scope| {
        for _ in 0..24 {
            scope.spawn(|| {
                let tile = fetch(&daemon.address, "GET /tiles/map/0/0/0.mvt", &[]);
                assert!(
                    tile.status == 200 || tile.status == 503 && tile.header("retry-after").is_some(),
                    "{}",
                    tile.status
                );
            });
        }
    });
    has_kept_its_limit(&daemon, "tiles");

    let unread = |request: &str, body: &[u8]| {
        let mut socket = dial(&daemon.address);
        let head =
            format!("host: localhost\r\ncontent-type: application/grpc-web+proto\r\ncontent-length: {}", body.len());
        socket.write_all(&[format!("{request} HTTP/1.1\r\n{head}\r\n\r\n").as_bytes(), body].concat()).unwrap();
        socket
    };
    let viewport = Some(pb::Viewport { include_hidden: true, ..Default::default() });
    let watch = framed(&pb::WatchRequest { session: "map".into(), viewport, ..Default::default() });
    let query = framed(&pb::QueryRequest { session: "map".into(), viewport, ..Default::default() });
    let mut sockets: Vec<_> = (0..25).map(|_| unread("GET /viewer/fonts/0", &[])).collect();
    for _ in 0..75 {
        sockets.extend([
            unread("POST /labeld.v1.LabelService/Watch", &watch),
            unread("POST /labeld.v1.LabelService/Query", &query),
        ]);
    }
    // Each has been answered, or refused.
    sockets.iter().for_each(|socket| _ = socket.peek(&mut [0]).unwrap());
    writer_goes_on(&mut map, 20_000).await;
    has_kept_its_limit(&daemon, "replies that nobody reads");
    drop(sockets);

    let camera = |width, height| ScreenCamera::new(Point::new(20.0, 20.0), 6.0, Size { width, height });
    let small = with(|settings: &mut Settings| {
        (settings.space, settings.sources) = (Space::Screen(camera(9.0, 9.0)), vec!["map".into()]);
    });
    let mut refusal = None;
    for number in 0..200 {
        let mut screen = client.session(&format!("screen/{number}"));
        let grown = async {
            screen.create(&small, Lifetime::Ephemeral(None)).await?;
            screen.apply([labeld::Edit::SetScreen(camera(3840.0, 2160.0))]).await
        };
        refusal = grown.await.err().map(|error| error.kind());
        if refusal.is_some() {
            break;
        }
    }
    assert_eq!(refusal, Some(ErrorKind::Limit));
    writer_goes_on(&mut map, 21_000).await;
    has_kept_its_limit(&daemon, "screens");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_screen_is_refused_if_the_features_that_it_would_try_do_not_fit() {
    let shell = Shell::new();
    let (daemon, client) = limited(&shell, "").await;
    let mut map = session(&client, "map", |settings| {
        settings.space = Space::Zooms { min: 0, max: 0 };
        settings.source_only = true;
    })
    .await;
    for batch in 0..14 {
        map.apply(upserts(towns(batch * 5000..(batch + 1) * 5000))).await.unwrap();
    }
    let settings = |width, height, sources: &[&str]| {
        with(|settings: &mut Settings| {
            settings.space = Space::Screen(ScreenCamera::new(Point::new(20.0, 20.0), 5.0, Size { width, height }));
            settings.sources = sources.iter().map(|&name| name.into()).collect();
        })
    };
    let phone = settings(390.0, 844.0, &["map"]);
    let wall = settings(3840.0, 2160.0, &["map"]);
    let empty_wall = settings(3840.0, 2160.0, &[]);

    let refusal = client.session("screen/wall").create(&wall, Lifetime::Ephemeral(None)).await.unwrap_err();
    assert!(refusal.to_string().contains("--max-memory"), "{refusal}");
    for (name, first) in [("screen/phone", phone), ("screen/empty", empty_wall)] {
        let screen = client.session(name);
        screen.create(&first, Lifetime::Ephemeral(None)).await.unwrap();
        assert_eq!(screen.update(&wall, &["screen", "sources"]).await.unwrap_err().kind(), ErrorKind::Limit);
    }
    has_kept_its_limit(&daemon, "screens");
}

#[tokio::test(flavor = "multi_thread")]
async fn markers_over_five_zooms_and_a_huge_message_stay_within_it() {
    let shell = Shell::new();
    let (daemon, client) = limited(&shell, "--max-message-bytes 200000000").await;
    let mut map = session(&client, "map", |settings| {
        (settings.space, settings.marker) = (Space::Zooms { min: 8, max: 12 }, Some(Marker::always(4.0)));
    })
    .await;
    let mut refusal = None;
    for batch in 0..100 {
        refusal = map.apply(upserts(towns(batch * 5000..(batch + 1) * 5000))).await.err().map(|error| error.kind());
        if refusal.is_some() {
            break;
        }
    }
    assert_eq!(refusal, Some(ErrorKind::Limit));
    has_kept_its_limit(&daemon, "markers");

    let batch = raw_batch(vec![raw_upsert(&"x".repeat(LIMIT_MIB << 20), 0.0, 1.0)], None);
    stock(&daemon.address).await.apply(pb::ApplyRequest { session: "map".into(), batch }).await.unwrap_err();
    has_kept_its_limit(&daemon, "a huge message");
}

#[tokio::test(flavor = "multi_thread")]
async fn one_token_cannot_take_every_watcher() {
    let shell = Shell::new();
    shell.write("tokens", "admin-0123456789abcdef write\ngreedy-0123456789abcdef read map\n");
    let daemon = shell.serve("--memory --tokens tokens --max-watchers 4");
    let [admin, greedy] = [
        crate::guards::holding(&daemon.address, "admin").await,
        crate::guards::holding(&daemon.address, "greedy").await,
    ];
    let map = session(&admin, "map", |_| {}).await;
    let mut watches: Vec<_> = (0..4).map(|_| greedy.session("map").watch(everything())).collect();
    let mut refusals = Vec::new();
    for watch in &mut watches {
        refusals.extend(watch.next().await.err().map(|error| error.kind()));
    }
    assert_eq!(refusals, [ErrorKind::Limit; 2]);
    map.watch(everything()).next().await.unwrap();
}

/// Each has the most names that a line can have. Those that wind take many times what the daemon expects of a name.
fn long_line(number: u32, winds: bool) -> Feature {
    let y = 300.0 * f64::from(number);
    let (vertices, step) = if winds { (12_000, 9.0) } else { (2, 370_000.0) };
    let pixels = (0..vertices).map(|k| (step * f64::from(k), y + 4.0 * f64::from(k % 2)));
    long_lines::line(&number.to_string(), &format!("Road {number}"), pixels)
        .with_size(if winds { 400.0 } else { 60.0 }, 12.0)
}

#[tokio::test(flavor = "multi_thread")]
async fn names_along_lines_count_also_after_a_restart() {
    for (space, winds) in [(Space::Zooms { min: 10, max: 16 }, false), (long_lines::AT_ONE_ZOOM, true)] {
        let shell = Shell::new();
        let flags = "--threads 2 --max-memory 100MiB";
        let daemon = shell.serve(flags);
        let client = Client::connect([&daemon.address]).await.unwrap();
        let mut map = session(&client, "map", |settings| *settings = long_lines::settings(space)).await;
        let count = if winds { 6 } else { 40 };
        let refusal = map.apply(upserts((0..count).map(|number| long_line(number, winds)))).await.unwrap_err();
        assert!(refusal.to_string().contains("--max-memory"), "{refusal}");
        assert_eq!(map.info().await.unwrap().revision, 0);
        let mut accepted = 0;
        while accepted < count && map.apply(upserts([long_line(accepted, winds)])).await.is_ok() {
            accepted += 1;
        }
        assert!((1..count).contains(&accepted), "{accepted}");
        is_within_a_tenth_of(100, &daemon, "lines");
        drop(daemon);

        let daemon = shell.serve(flags);
        let info = Client::connect([&daemon.address]).await.unwrap().session("map").info().await.unwrap();
        assert_eq!(info.totals.features(), u64::from(accepted));
        is_within_a_tenth_of(100, &daemon, "a restart");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn so_do_the_names_that_a_setting_would_add_and_a_screens_own_lines() {
    let shell = Shell::new();
    let (daemon, client) = limited(&shell, "").await;
    let mut map = session(&client, "map", |settings| settings.space = long_lines::AT_ONE_ZOOM).await;
    map.apply(upserts((0..60).map(|number| long_line(number, false)))).await.unwrap();
    let refusal = map.update(&long_lines::settings(long_lines::AT_ONE_ZOOM), &["along_lines"]).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Limit);

    let mut screen = crate::screens::open(&client, "own", &[], |settings| settings.along_lines = true).await.unwrap();
    let stub = |number: u32| long_line(number, true).with_geometry(Geometry::Lines(vec![vec![Point::default(); 2]]));
    screen.apply(upserts((0..200).map(stub))).await.unwrap();
    let mut accepted = 0;
    while accepted < 200 && screen.apply(upserts([long_line(accepted, true)])).await.is_ok() {
        accepted += 1;
    }
    assert!((1..200).contains(&accepted), "{accepted}");
    has_kept_its_limit(&daemon, "a screen's lines");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_that_is_larger_than_the_limit_opens_for_a_writer_and_can_be_made_smaller() {
    let shell = Shell::new();
    shell.write("tokens", TOKENS);
    let daemon = shell.serve("");
    let settings = long_lines::settings(long_lines::AT_ONE_ZOOM);
    let mut map = session(&Client::connect([&daemon.address]).await.unwrap(), "map", |own| *own = settings).await;
    map.apply(upserts((0..24).map(|number| long_line(number, false)))).await.unwrap();
    drop(daemon);

    let daemon = shell.serve("--tokens tokens --max-memory 64MiB");
    let for_reader = holding(&daemon.address, "reader").await.session("map");
    assert_eq!(for_reader.info().await.unwrap_err().kind(), ErrorKind::Limit);
    is_within_a_tenth_of(64, &daemon, "a reader's call");
    let mut map = holding(&daemon.address, "admin").await.session("map");
    assert_eq!(map.query(everything(), &[]).await.unwrap().totals.features(), 24);
    assert!(!map.backup().await.unwrap().is_empty());
    assert_eq!(map.apply(upserts([long_line(24, false)])).await.unwrap_err().kind(), ErrorKind::Limit);
    map.apply((2..24).map(|number: u32| Edit::Delete(number.to_string().into()))).await.unwrap();
    until(async || map.apply(upserts([long_line(24, false)])).await.is_ok()).await;
    assert_eq!(for_reader.info().await.unwrap().totals.features(), 3);
}

/// A call for so many tiles in a row, through `towns`. It is read until it falls silent. Unset if it is refused.
async fn idle_device(
    daemon: &Daemon,
    token: &str,
    view: pb::View,
    tiles: u32,
) -> Option<tonic::Streaming<pb::WatchTilesResponse>> {
    let tile = |number| pb::Tile { z: 7, x: 64 + number % 14, y: 50 + number / 14, ..Default::default() };
    let tiles = (0..tiles).map(tile).collect();
    let source =
        pb::watch_tiles_request::Source { session: "map".into(), view: Some(view), tiles, ..Default::default() };
    let mut request = tonic::Request::new(pb::WatchTilesRequest { sources: vec![source], ..Default::default() });
    request.metadata_mut().insert("authorization", format!("Bearer {token}-0123456789abcdef").parse().unwrap());
    let call = async {
        let mut replies = stock(&daemon.address).await.watch_tiles(request).await?.into_inner();
        while replies.message().await?.unwrap().more {}
        Ok::<_, tonic::Status>(replies)
    };
    call.await.inspect_err(|status| assert!(status.message().contains("--max-memory"), "{status}")).ok()
}

async fn source_of_towns(shell: &Shell, limit_mib: usize, count: u64) -> (Daemon, Session) {
    shell.write("tokens", TOKENS);
    let daemon = shell.serve(&format!("--memory --threads 2 --tokens tokens --max-memory {limit_mib}MiB"));
    let mut map = session(&holding(&daemon.address, "admin").await, "map", |settings| {
        settings.space = Space::Zooms { min: 0, max: 0 };
        settings.source_only = true;
    })
    .await;
    for batch in 0..count / 5000 {
        let towns = towns(batch * 5000..(batch + 1) * 5000);
        map.apply(upserts(towns.map(|town| town.with_properties([])))).await.unwrap();
    }
    (daemon, map)
}

#[tokio::test(flavor = "multi_thread")]
async fn devices_with_a_filter_each_leave_room_for_the_writer() {
    let shell = Shell::new();
    let (daemon, mut map) = source_of_towns(&shell, 150, 200_000).await;
    let view = |priority| {
        let style = Some(pb::Style { priority, ..Default::default() });
        pb::View {
            styles: [("*".into(), pb::view::Override { style, ..Default::default() })].into(),
            ..Default::default()
        }
    };
    let calls =
        futures_util::future::join_all((1..=64).map(|number| idle_device(&daemon, "reader", view(number), 2))).await;
    assert!(calls.iter().flatten().count() >= 32);
    writer_goes_on(&mut map, 200_000).await;
    is_within_a_tenth_of(150, &daemon, "filters");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_idle_devices_of_one_token_leave_room_for_other_readers() {
    let shell = Shell::new();
    let (daemon, map) = source_of_towns(&shell, 200, 100_000).await;
    let mut calls = Vec::new();
    while let Some(call) = idle_device(&daemon, "reader", pb::View::default(), 64).await {
        calls.push(call);
        assert!(calls.len() < 100);
    }
    assert!(calls.len() >= 8, "{}", calls.len());
    assert!(!map.backup().await.unwrap().is_empty());
    assert_eq!(map.query(everything(), &[]).await.unwrap().hidden.len(), 100_000);
    is_within_a_tenth_of(200, &daemon, "devices");
}
