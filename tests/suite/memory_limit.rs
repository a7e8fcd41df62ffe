//! A real daemon under `--max-memory`, by the peak of its resident memory.
#![cfg(target_os = "linux")]

use std::io::Write;

use labeld::{
    Feature, Marker, Point, ScreenCamera, Settings, Size, Space,
    client::{Client, ErrorKind, Lifetime, Session},
};

use crate::{
    process::{Daemon, Shell, dial, fetch},
    transcript::*,
};

const LIMIT_MIB: usize = 120;

#[track_caller]
fn has_kept_its_limit(daemon: &Daemon, after: &str) {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let peak = peak.trim_end_matches("kB").trim().parse::<usize>().unwrap() / 1024;
    assert!(peak <= LIMIT_MIB * 11 / 10, "{peak} MiB after {after}");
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
