//! What a daemon takes in time, memory and disk.

use std::time::Instant;

use labeld::{
    Camera, Edit, Effort, Feature, Marker, Point, Preset, Rect, ScreenCamera, Settings, Size, Space, Viewport,
    client::{Client, Lifetime, Session},
};

use crate::{
    crowd::Crowd,
    process::{Daemon, Shell},
    timed,
};

/// In MB: `VmRSS` is what is resident now, and `VmHWM` the most so far.
pub fn memory(daemon: &Daemon, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    status
        .lines()
        .find(|line| line.starts_with(field))
        .unwrap()
        .split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        * 1024.0
        / 1e6
}

/// Pipelines batches. Returns the seconds that they took, and the weight that is shown afterwards.
pub async fn send(session: &Session, batches: Vec<Vec<Edit>>) -> (f64, f64) {
    let ((input, mut answers), began, mut weight) = (session.stream(), Instant::now(), 0.0);
    tokio::spawn(async move {
        for batch in batches {
            input.send(batch).await.unwrap();
        }
    });
    while let Some(answer) = answers.next().await {
        weight = answer.unwrap().update.totals.shown_weight();
    }
    (began.elapsed().as_secs_f64(), weight)
}

/// The session, and the seconds that loading took.
async fn load(client: &Client, name: &str, crowd: &mut Crowd) -> (Session, f64) {
    let session = client.session(name);
    session.create(&Settings::default(), Lifetime::Stored).await.unwrap();
    let (seconds, _) = send(&session, vec![crowd.upserts()]).await;
    (session, seconds)
}

pub async fn connect(daemon: &Daemon) -> Client {
    Client::connect([&daemon.address]).await.unwrap()
}

/// Microseconds for each of 20,000 pipelined single moves.
async fn per_edit(session: &Session, crowd: &mut Crowd) -> f64 {
    send(session, (0..20_000).map(|_| crowd.moves(1)).collect()).await.0 * 50.0
}

pub async fn scale() {
    for size in [100_000, 1_000_000] {
        let (shell, mut crowd) = (Shell::new(), Crowd::new(size));
        let mut daemon = shell.serve("");
        let (session, seconds) = load(&connect(&daemon).await, "map", &mut crowd).await;
        let (micros, peak) = (per_edit(&session, &mut crowd).await, memory(&daemon, "VmHWM"));
        let disk = shell.path().join("labeld-data/labeld.redb").metadata().unwrap().len() / 1_000_000;
        daemon.kill();
        let (restart, daemon) = timed(|| shell.serve(""));
        let resident = memory(&daemon, "VmRSS");
        println!(
            "{size} features: loaded in {seconds:.1} s, {micros:.0} µs an edit, at most {peak:.0} MB, {disk} MB on disk; after kill -9 back in {restart:.2} s with {resident:.0} MB"
        );
    }
}

pub async fn latency() {
    let (shell, mut crowd) = (Shell::new(), Crowd::new(10_000));
    let daemon = shell.serve("--memory");
    let client = connect(&daemon).await;
    let (mut session, _) = load(&client, "map", &mut crowd).await;
    let mut micros = [Vec::new(), Vec::new(), Vec::new()];
    for _ in 0..10_000 {
        let began = Instant::now();
        client.is_serving().await.unwrap();
        let checked = began.elapsed();
        let answer = session.apply(crowd.moves(1)).await.unwrap();
        micros[0].push(checked.as_micros());
        micros[1].push((began.elapsed() - checked).as_micros());
        micros[2].push(answer.repair_time.as_micros());
    }
    for (what, mut micros) in ["a health check", "one edit by Apply", "its repair"].into_iter().zip(micros) {
        micros.sort_unstable();
        println!("{what}: p50 {} µs, p99 {} µs", micros[5000], micros[9900]);
    }
}

pub async fn fanout() {
    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    let client = connect(&daemon).await;
    for size in [0, 100] {
        let before = memory(&daemon, "VmRSS");
        for k in 0..1000 {
            load(&client, &format!("idle-{size}-{k}"), &mut Crowd::new(size)).await;
        }
        println!("an idle session with {size} features: {:.1} kB", memory(&daemon, "VmRSS") - before);
    }
    let mut crowd = Crowd::new(10_000);
    let (session, _) = load(&client, "watched", &mut crowd).await;
    println!("no watchers: {:.0} µs an edit", per_edit(&session, &mut crowd).await);
    for (place, shift) in [("elsewhere", 1e6), ("that tile the map", 0.0)] {
        let (mut watchers, client) = (tokio::task::JoinSet::new(), connect(&daemon).await);
        for k in 0..1000 {
            let (x, y, mut viewport) =
                (shift + f64::from(k % 32) * 90.0, f64::from(k / 32) * 90.0, Viewport::default());
            viewport.area = Some(Rect::new(x, y, x + 90.0, y + 90.0));
            let mut watch = client.session("watched").watch(viewport);
            watch.next().await.unwrap();
            watchers.spawn(async move { while watch.next().await.is_ok() {} });
        }
        println!("1,000 watchers of viewports {place}: {:.0} µs an edit", per_edit(&session, &mut crowd).await);
    }
}

pub async fn endurance() {
    let (shell, mut crowd) = (Shell::new(), Crowd::new(10_000));
    let (stored, in_memory) = (shell.serve(""), shell.serve("--memory"));
    let (other, _) = load(&connect(&in_memory).await, "map", &mut Crowd::new(10_000)).await;
    let (session, _) = load(&connect(&stored).await, "map", &mut crowd).await;
    let micros = [per_edit(&other, &mut crowd).await, per_edit(&session, &mut crowd).await];
    println!("pipelined edits: {:.0} µs in memory, {:.0} µs on disk", micros[0], micros[1]);
    for round in 1..=5 {
        let (_, weight) = send(&session, (0..20_000).map(|_| crowd.moves(10)).collect()).await;
        let disk = shell.path().join("labeld-data/labeld.redb").metadata().unwrap().len() as f64 / 1e6;
        println!(
            "after {} moves: weight {weight:.0}, {:.0} MB resident, {disk:.0} MB on disk",
            round * 200_000,
            memory(&stored, "VmRSS")
        );
    }
}

/// What the second 100,000 features add. By then the answers that are kept for retries have stopped growing.
pub async fn bytes_for_each_feature() {
    let (one_zoom, zooms) = (Space::Camera(Camera::new(14.0, 0.0)), Space::Zooms { min: 10, max: 14 });
    let mut dots = Settings::default();
    dots.marker = Some(Marker::with_label(4.0));
    for (what, mut settings, space) in [
        ("bare rectangles", Settings::default(), one_zoom),
        ("texts, a style and dots", dots.clone(), one_zoom),
        ("the same over five zooms", dots, zooms),
        ("the same with the preset", Preset::Readable.over(Settings::default()), zooms),
    ] {
        let (shell, mut rng, is_named) = (Shell::new(), fastrand::Rng::with_seed(1), settings.marker.is_some());
        let daemon = shell.serve("--memory");
        (settings.space, settings.effort, settings.styles) =
            (space, Effort::Fast, [("place".into(), Default::default())].into());
        let mut session = connect(&daemon).await.session("map");
        session.create(&settings, Lifetime::Stored).await.unwrap();
        let mut upsert = |k: u32| {
            let feature = Feature::new(k.to_string(), rng.f64(), rng.f64()).with_weight(1.0 / (1.0 - rng.f64()));
            Edit::Upsert(if is_named {
                feature.with_text(&format!("Place {k}")).with_style("place")
            } else {
                feature.with_size(40.0, 10.0)
            })
        };
        let mut resident = Vec::new();
        for batch in 0..100 {
            session.apply((2000 * batch..2000 * (batch + 1)).map(&mut upsert)).await.unwrap();
            resident.push(memory(&daemon, "VmRSS"));
        }
        println!("{what}: {:.0} bytes a feature", (resident[99] - resident[49]) * 1e6 / 100_000.0);
    }
}

/// A fleet that labels itself and one that is only a source, and a million features in either kind of session.
pub async fn sources() {
    for source_only in [false, true] {
        let (shell, mut rng, mut settings) = (Shell::new(), fastrand::Rng::with_seed(1), Settings::default());
        let daemon = shell.serve("");
        (settings.space, settings.source_only) = (Space::Camera(Camera::new(14.0, 0.0)), source_only);
        let session = connect(&daemon).await.session("map");
        session.create(&settings, Lifetime::Stored).await.unwrap();
        let upsert =
            |k: u32| Edit::Upsert(Feature::new(k.to_string(), 1.2 * rng.f64(), 1.2 * rng.f64()).with_size(50.0, 12.0));
        let (seconds, _) = send(&session, vec![(0..1_000_000).map(upsert).collect()]).await;
        println!(
            "source_only {source_only}: a million features in {seconds:.1} s, at most {:.0} MB",
            memory(&daemon, "VmHWM")
        );
        drive_fleet(source_only).await;
    }
}

pub async fn fleet() {
    drive_fleet(false).await;
}

/// 10,000 vehicles in a city of about 20 by 20 kilometres, each at ten metres a second. A screen looks at a source.
async fn drive_fleet(source_only: bool) {
    let (shell, mut rng) = (Shell::new(), fastrand::Rng::with_seed(1));
    let daemon = shell.serve("--memory");
    let mut settings = Preset::Readable.over(Settings::default());
    (settings.space, settings.source_only) = (Space::Zooms { min: 10, max: 16 }, source_only);
    let session = connect(&daemon).await.session("fleet");
    session.create(&settings, Lifetime::Stored).await.unwrap();
    if source_only {
        let (camera, mut screen) = (
            ScreenCamera::new(Point::new(13.3, 52.5), 14.0, Size { width: 900.0, height: 600.0 }),
            Settings::default(),
        );
        (screen.space, screen.sources) = (Space::Screen(camera), vec!["fleet".into()]);
        connect(&daemon).await.session("screen/wall").create(&screen, Lifetime::Ephemeral(None)).await.unwrap();
    }
    let vehicle = |_| (Point::new(13.2 + 0.3 * rng.f64(), 52.4 + 0.18 * rng.f64()), std::f64::consts::TAU * rng.f64());
    let vehicles: Vec<_> = (0..10_000).map(vehicle).collect();
    let upsert = |(k, (start, _)): (usize, &(Point, f64))| {
        let feature = Feature::new(k.to_string(), start.x, start.y).with_text(&format!("Van {k}"));
        Edit::Upsert(feature.with_weight(rng.u8(1..=10).into()))
    };
    let (loading, _) = send(&session, vec![vehicles.iter().enumerate().map(upsert).collect()]).await;
    let moves_at = |second: u8| {
        let driven = f64::from(second);
        let moved = |(k, (start, heading)): (usize, &(Point, f64))| {
            let to = Point::new(start.x + 1.5e-4 * driven * heading.cos(), start.y + 9e-5 * driven * heading.sin());
            Edit::Move(k.to_string().into(), to)
        };
        vehicles.iter().enumerate().map(moved).collect()
    };
    let (seconds, _) = send(&session, (1..=10).map(moves_at).collect()).await;
    println!("loaded in {loading:.2} s, then {:.0} moves a second", 100_000.0 / seconds);
}
