//! What phone screens take on one large source.

use std::time::{Duration, Instant};

use fastrand::Rng;
use labeld::{
    Batch, Camera, Edit, Effort, Feature, Filter, Point, ScreenCamera, Settings, Size, Space, Value, View, Viewport,
    client::{Client, Lifetime, Session},
    mercator,
};

use crate::{
    daemon::{connect, memory, send},
    process::Shell,
};

pub const ZOOM: f64 = 17.0;

/// Pixels from the middle of the city.
pub fn place(x: f64, y: f64) -> Point {
    let size = mercator::world_size(ZOOM);
    mercator::unproject(Point::new(0.5 + x / size, 0.5 + y / size))
}

/// The camera after so many tenths of a second, on a drive that begins at `start`.
pub fn camera(start: Point, zoom: f64, frame: u32) -> ScreenCamera {
    let driven = 4.0 * f64::from(frame) * (ZOOM - zoom).exp2();
    let mut camera = ScreenCamera::new(place(start.x, start.y + driven), zoom, Size { width: 390.0, height: 844.0 });
    (camera.bearing, camera.pitch) = (0.1 * f64::from(frame), 55.0);
    camera
}

pub fn frame(camera: ScreenCamera, number: u32) -> Batch {
    let mut batch = Batch::from([Edit::SetScreen(camera)]);
    batch.time = 1 + 100 * u64::from(number);
    batch
}

async fn open(client: &Client, name: &str, camera: ScreenCamera) -> Session {
    let (mut screen, mut settings) = (client.session(&format!("screen/{name}")), Settings::default());
    (settings.space, settings.sources) = (Space::Screen(camera), vec!["city".into()]);
    (settings.gap, settings.padding, settings.clearance) = (3.0, 4.0, 2.0);
    screen.create(&settings, Lifetime::Ephemeral(Some(Duration::from_secs(3600)))).await.unwrap();
    screen.apply(frame(camera, 0)).await.unwrap();
    screen
}

/// Microseconds for each frame, sent one at a time.
async fn drive(screen: &mut Session, start: Point, zoom: f64, frames: u32) -> f64 {
    let began = Instant::now();
    for number in 1..=frames {
        screen.apply(frame(camera(start, zoom, number), number)).await.unwrap();
    }
    began.elapsed().as_secs_f64() * 1e6 / f64::from(frames)
}

pub async fn all() {
    for size in [100_000, 1_000_000] {
        let (shell, mut rng, side) = (Shell::new(), Rng::with_seed(1), (f64::from(size) * 2500.0).sqrt());
        let daemon = shell.serve("--memory");
        let (client, mut settings) = (connect(&daemon).await, Settings::default());
        (settings.space, settings.effort) = (Space::Camera(Camera::new(ZOOM, 0.0)), Effort::Fast);
        let city = client.session("city");
        city.create(&settings, Lifetime::Stored).await.unwrap();
        let somewhere = |rng: &mut Rng, side: f64| Point::new((rng.f64() - 0.5) * side, (rng.f64() - 0.5) * side);
        let mut upsert = |k: u32| {
            let at = somewhere(&mut rng, side);
            let feature =
                Feature::new(k.to_string(), 0.0, 0.0).at(place(at.x, at.y)).with_size(40.0 + 80.0 * rng.f64(), 14.0);
            Edit::Upsert(feature.with_weight(rng.u8(1..=10).into()))
        };
        // Small batches leave little freed memory, in which the screens would fit unseen.
        send(&city, (0..size / 5000).map(|part| (part * 5000..(part + 1) * 5000).map(&mut upsert).collect()).collect())
            .await;
        let mut edits = async || send(&city, (0..10_000).map(|k| vec![upsert(k)]).collect()).await.0 * 100.0;
        let alone = edits().await;

        let mut whole = open(&client, "whole", camera(Point::default(), (400.0 / side).log2() + ZOOM, 0)).await;
        let overview = drive(&mut whole, Point::default(), (400.0 / side).log2() + ZOOM, 100).await;
        whole.delete().await.unwrap();

        let mut rng = Rng::with_seed(2);
        let starts: Vec<_> = (0..1000).map(|_| somewhere(&mut rng, 0.7 * side)).collect();
        let (before, began, mut screens) = (memory(&daemon, "VmRSS"), Instant::now(), Vec::new());
        for (k, &start) in starts.iter().enumerate() {
            screens.push(open(&client, &k.to_string(), camera(start, ZOOM, 0)).await);
        }
        let (opening, mut usual) = (began.elapsed().as_secs_f64() * 1e3, 0.0);
        for (screen, &start) in screens.iter_mut().zip(&starts).take(100) {
            usual += drive(screen, start, ZOOM, 80).await / 100.0;
        }
        let each = memory(&daemon, "VmRSS") - before;
        let labels = screens[0].query(Viewport::default(), &[]).await.unwrap().labels.len();
        println!(
            "{size} features, 1,000 screens of about {labels} labels: {each:.0} kB each, {opening:.0} µs to open, {usual:.0} µs a frame, \
             {overview:.0} µs with the whole source in view; an edit {alone:.0} µs without screens and {:.0} µs with them",
            edits().await
        );
    }
}

/// A screen that keeps one feature in a thousand, beside one that keeps all, at the zoom at which each shows about as many.
pub async fn filter() {
    let (shell, mut rng, side) = (Shell::new(), Rng::with_seed(1), 50_000.0);
    let daemon = shell.serve("--memory");
    let (client, mut settings) = (connect(&daemon).await, Settings::default());
    (settings.space, settings.source_only) = (Space::Camera(Camera::new(ZOOM, 0.0)), true);
    let city = client.session("city");
    city.create(&settings, Lifetime::Stored).await.unwrap();
    let mut upsert = |k: u32| {
        let feature =
            Feature::new(k.to_string(), 0.0, 0.0).at(place((rng.f64() - 0.5) * side, (rng.f64() - 0.5) * side));
        let feature = feature.with_size(40.0 + 80.0 * rng.f64(), 14.0).with_weight(rng.u8(1..=10).into());
        Edit::Upsert(feature.with_properties([("kind".into(), Value::Integer((k % 1000).into()))]))
    };
    send(&city, (0..200).map(|part| (part * 5000..(part + 1) * 5000).map(&mut upsert).collect()).collect()).await;
    let mut view = View::default();
    view.filter = Some(Filter::OneOf("kind".into(), vec![Value::Integer(7)]));
    settings.views = [("city".into(), view.into())].into();
    for zoom in [ZOOM, ZOOM - 5.0] {
        let first = camera(Point::default(), zoom, 0);
        let (mut usual, mut filtered) = (open(&client, "usual", first).await, open(&client, "filtered", first).await);
        let began = Instant::now();
        filtered.update(&settings, &["views"]).await.unwrap();
        let setting = began.elapsed().as_secs_f64() * 1e3;
        let all = drive(&mut usual, Point::default(), zoom, 300).await;
        let few = drive(&mut filtered, Point::default(), zoom, 300).await;
        println!(
            "zoom {zoom}: {all:.0} µs a frame without the filter and {few:.0} µs with it; {setting:.0} ms to set it"
        );
        usual.delete().await.unwrap();
        filtered.delete().await.unwrap();
    }
}
