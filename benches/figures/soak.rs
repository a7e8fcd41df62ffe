//! Whether a daemon's memory stays flat under a steady load of every kind. `SOAK_MINUTES` says for how long: 30 if unset.

use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::join_all;
use labeld::{
    Device, Edit, Feature, Filter, Marker, Point, Preset, Ruler, ScreenCamera, Settings, Size, Space, Value, View,
    Viewport,
    client::{Client, Lifetime, Session},
};
use prost::Message;
use tokio::time::{MissedTickBehavior, interval};

use crate::{
    country::long_lines::{self, ZOOM, place},
    daemon::{connect, memory},
    process::{Daemon, Shell, fetch},
    wire::pb,
};

const VEHICLES: u32 = 2000;
const STREET_PIECES: u32 = 3000;
const SCREENS: u64 = 4;
const DEVICES: u64 = 4;
/// Everything lies within so many pixels of the town's middle.
const RADIUS: f64 = 2500.0;
const SOURCES: [&str; 2] = ["fleet", "streets"];

fn ticks(millis: u64) -> tokio::time::Interval {
    let mut ticks = interval(Duration::from_millis(millis));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

/// Where one of many is on its circle round the town, after some seconds.
fn on_circle(number: u64, seconds: f64) -> Point {
    let mut rng = Rng::with_seed(number);
    let radius = RADIUS * rng.f64().sqrt();
    let (sin, cos) = (7.0 * rng.f64() + 15.0 * seconds / radius).sin_cos();
    place(radius * cos, radius * sin)
}

/// Every vehicle reports each second. Every two minutes it takes a new id, and the old one expires.
async fn fleet(mut session: Session, began: Instant) {
    let mut ticks = ticks(250);
    for round in 0_u32.. {
        ticks.tick().await;
        let seconds = began.elapsed().as_secs_f64();
        let report = |number: u32| {
            let trip = (seconds as u32 + number) / 120;
            let vehicle = Feature::new(format!("{number}-{trip}"), 0.0, 0.0).at(on_circle(number.into(), seconds));
            let route = [("route".into(), Value::Integer((number % 40).into()))];
            Edit::Upsert(vehicle.with_text(&format!("Bus {number}")).with_properties(route))
        };
        session.apply((round % 4..VEHICLES).step_by(4).map(report)).await.unwrap();
    }
}

/// A piece goes and comes back. Each edit is from a new writer, as those of a command are.
async fn roadworks(client: &Client, pieces: &[Edit]) {
    let mut rng = Rng::with_seed(1);
    let mut ticks = ticks(500);
    loop {
        let piece = &pieces[rng.usize(..pieces.len())];
        let Edit::Upsert(feature) = piece else { continue };
        for edit in [Edit::Delete(feature.id().clone()), piece.clone()] {
            ticks.tick().await;
            client.session("streets").apply([edit]).await.unwrap();
        }
    }
}

/// A screen drives for 20 seconds, and then another opens with another filter.
async fn screens(client: &Client, number: u64, began: Instant) {
    let camera = || {
        let middle = on_circle(number, 4.0 * began.elapsed().as_secs_f64());
        ScreenCamera::new(middle, ZOOM, Size { width: 390.0, height: 844.0 })
    };
    let mut ticks = ticks(200);
    for visit in 0_i64.. {
        let mut view = View::default();
        view.filter =
            Some(Filter::OneOf("route".into(), vec![Value::Integer(visit % 40), Value::Integer(number as i64)]));
        let mut settings = Settings::default();
        settings.space = Space::Screen(camera());
        settings.sources = SOURCES.map(Into::into).into();
        settings.views = [("fleet".into(), view.into())].into();
        let mut screen = client.session(&format!("screen/{number}-{visit}"));
        screen.create(&settings, Lifetime::Ephemeral(Some(Duration::from_secs(5)))).await.unwrap();
        for _ in 0..100 {
            ticks.tick().await;
            screen.apply([Edit::SetScreen(camera())]).await.unwrap();
        }
    }
}

/// A device connects anew every ten seconds, somewhere else.
async fn devices(daemon: &Daemon, number: u64) {
    for visit in 0.. {
        let Point { x, y } = on_circle(number + DEVICES * visit, 0.0);
        let size = Some(pb::Size { width: 390.0, height: 844.0 });
        let camera = pb::Screen { center: Some(pb::Point { x, y }), zoom: ZOOM, size, ..Default::default() };
        let space = Some(pb::settings::Space::Screen(camera));
        let settings = pb::Settings { space, sources: SOURCES.map(Into::into).into(), ..Default::default() };
        let mut device = Device::new(&settings.encode_to_vec(), Ruler::default(), 1 << 24).unwrap();
        device.apply(&[], 0).unwrap();
        let request = pb::WatchTilesRequest::decode(&device.request().unwrap()[..]).unwrap();
        let address = format!("http://{}", daemon.address);
        let mut api = pb::label_service_client::LabelServiceClient::connect(address).await.unwrap();
        let mut replies = api.watch_tiles(request).await.unwrap().into_inner();
        let connected = Instant::now();
        while connected.elapsed() < Duration::from_secs(10) {
            replies.message().await.unwrap().unwrap();
        }
    }
}

/// A watcher of the fleet starts again every 100 events, and fetches a tile then.
async fn readers(daemon: &Daemon, client: &Client) {
    loop {
        let mut watch = client.session("fleet").watch(Viewport::default());
        for _ in 0..100 {
            watch.next().await.unwrap();
        }
        assert_eq!(fetch(&daemon.address, "GET /tiles/streets/14/8683/5734.mvt", &[]).status, 200);
    }
}

/// The median of each minute, in MB.
async fn measure(daemon: &Daemon, minutes: usize) -> Vec<f64> {
    let mut ticks = ticks(1000);
    let mut medians = Vec::new();
    for minute in 1..=minutes {
        let mut samples = Vec::new();
        for _ in 0..60 {
            ticks.tick().await;
            samples.push(memory(daemon, "VmRSS"));
        }
        samples.sort_by(f64::total_cmp);
        println!("minute {minute}: {:.1} MB", samples[30]);
        medians.push(samples[30]);
    }
    medians
}

/// By least squares, for values that are one apart.
fn slope(values: &[f64]) -> f64 {
    let middle = (values.len() - 1) as f64 / 2.0;
    let offsets = || (0..values.len()).map(|number| number as f64 - middle);
    offsets().zip(values).map(|(x, y)| x * y).sum::<f64>() / offsets().map(|x| x * x).sum::<f64>()
}

pub async fn run() {
    let minutes: usize = std::env::var("SOAK_MINUTES").map_or(30, |minutes| minutes.parse().unwrap());
    let shell = Shell::new();
    let daemon = shell.serve("");
    let client = connect(&daemon).await;
    let range = Space::Zooms { min: 14, max: 16 };
    let mut streets = client.session("streets");
    let pieces = long_lines::town(STREET_PIECES);
    streets.create(&long_lines::settings(range), Lifetime::Stored).await.unwrap();
    streets.apply(pieces.clone()).await.unwrap();
    let mut settings = Preset::Readable.over(Settings::default());
    settings.space = range;
    settings.marker = Some(Marker::always(6.0));
    settings.time_to_live = Some(Duration::from_secs(5));
    let vehicles = client.session("fleet");
    vehicles.create(&settings, Lifetime::Stored).await.unwrap();

    let began = Instant::now();
    let load = async {
        tokio::join!(
            fleet(vehicles, began),
            roadworks(&client, &pieces),
            join_all((0..SCREENS).map(|number| screens(&client, number, began))),
            join_all((0..DEVICES).map(|number| devices(&daemon, number))),
            readers(&daemon, &client),
        )
    };
    let medians = tokio::select! {
        medians = measure(&daemon, minutes) => medians,
        _ = load => unreachable!("the load has no end"),
    };
    let last = &medians[minutes / 3..];
    println!(
        "over the last {} minutes: {:+.3} MB a minute; at most {:.0} MB",
        last.len(),
        slope(last),
        memory(&daemon, "VmHWM")
    );
}
