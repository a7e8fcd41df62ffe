//! The mean and the worst frame of a desktop map with streets. `STREETS=FILE` and `TRACK=FILE` name others than Helsinki's.

use std::time::Instant;

use labeld::{
    Batch, Edit, Point, ScreenCamera, Settings, Size, Space,
    client::{Client, Lifetime},
};

use crate::{daemon::connect, process::Shell};

const SIZE: Size = Size { width: 1920.0, height: 1080.0 };
/// Each frame counts with its quickest pass, so that the machine's noise makes no worst frame.
const PASSES: usize = 7;

/// The cameras of a track, each with its time in seconds.
fn track() -> Vec<(f64, ScreenCamera)> {
    let Ok(path) = std::env::var("TRACK") else {
        // Six seconds in which a hand pans, and then zooms in.
        let camera = |seconds: f64| {
            let middle = Point::new(24.93 + 0.005 * seconds.min(3.0), 60.17);
            (seconds, ScreenCamera::new(middle, 15.0 + 0.4 * (seconds - 3.0).max(0.0), SIZE))
        };
        return (0..360).map(|frame| camera(f64::from(frame) / 60.0)).collect();
    };
    let row = |row: csv::Result<[f64; 6]>| {
        let [seconds, longitude, latitude, zoom, bearing, pitch] = row.unwrap();
        let mut camera = ScreenCamera::new(Point::new(longitude, latitude), zoom, SIZE);
        camera.bearing = bearing;
        camera.pitch = pitch;
        (seconds, camera)
    };
    csv::Reader::from_path(path).unwrap().into_deserialize().map(row).collect()
}

/// The milliseconds of each frame, with the round trip.
async fn play(client: &Client, track: &[(f64, ScreenCamera)]) -> Vec<f64> {
    let mut settings = Settings::default();
    settings.space = Space::Screen(track[0].1);
    settings.sources = vec!["city".into()];
    settings.gap = 3.0;
    settings.padding = 4.0;
    let mut screen = client.session("screen/desktop");
    screen.create(&settings, Lifetime::Ephemeral(None)).await.unwrap();
    let mut times = Vec::new();
    for &(seconds, camera) in track {
        let mut batch = Batch::from([Edit::SetScreen(camera)]);
        batch.time = 1000 + (1000.0 * seconds).round() as u64;
        let began = Instant::now();
        screen.apply(batch).await.unwrap();
        times.push(1000.0 * began.elapsed().as_secs_f64());
    }
    screen.delete().await.unwrap();
    times
}

pub async fn frames() {
    let helsinki = concat!(env!("CARGO_MANIFEST_DIR"), "/data/helsinki.geojson.gz");
    let streets = std::path::absolute(std::env::var("STREETS").unwrap_or(helsinki.into())).unwrap();
    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    shell.write("streets.geojson.gz", std::fs::read(streets).unwrap());
    let flags = "--session city --source-only --along-lines --zoom 15";
    shell.ok(&format!("load streets.geojson.gz --server {} {flags}", daemon.address));
    let client = connect(&daemon).await;
    let mut track = track();
    // The same camera again, once it is taken to stand still.
    let (seconds, camera) = track[track.len() - 1];
    track.push((seconds + 0.5, camera));
    let mut quickest = vec![f64::INFINITY; track.len()];
    for _ in 0..PASSES {
        for (quickest, time) in quickest.iter_mut().zip(play(&client, &track).await) {
            *quickest = quickest.min(time);
        }
    }
    let [_, moving @ .., stop] = &quickest[..] else { panic!("the track is empty") };
    let mean = moving.iter().sum::<f64>() / moving.len() as f64;
    let worst = moving.iter().copied().fold(0.0, f64::max);
    println!(
        "a desktop map: {mean:.2} ms a frame, {worst:.2} ms for the worst, and {stop:.1} ms for the one after it stops"
    );
}
