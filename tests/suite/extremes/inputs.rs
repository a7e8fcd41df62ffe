//! Ordinary inputs that have one extreme trait, each with its twin that lacks it.

use fastrand::Rng;
use labeld::{
    Batch, Edit, Engine, Feature, Fonts, Marker, Obstacle, Point, Preset, ScreenCamera, Settings, Size, Space,
};

pub struct Case {
    pub name: &'static str,
    /// How many times the twin's cost it may have.
    pub most: f64,
    /// An engine and the batches whose cost counts, with the trait or without.
    pub make: fn(bool) -> (Engine, Vec<Batch>),
}

pub const ALL: [Case; 8] = [
    Case { name: "moves beside a smooth line", most: 2.0, make: |has| moves(has.then(|| line(100_000))) },
    Case { name: "moves beside a smooth polygon", most: 2.0, make: |has| moves(has.then(|| lake(100_000))) },
    Case { name: "frames with a smooth line", most: 2.0, make: |has| frames(has.then(|| line(100_000))) },
    Case { name: "a first frame with leader 60", most: 5.0, make: |has| first_frame(if has { 60.0 } else { 0.0 }) },
    Case { name: "a first frame with leader 150", most: 5.0, make: |has| first_frame(if has { 150.0 } else { 0.0 }) },
    Case { name: "a first frame with leader 300", most: 5.0, make: |has| first_frame(if has { 300.0 } else { 0.0 }) },
    Case { name: "a pile of markers with leader 60", most: 5.0, make: |has| markers(if has { 60.0 } else { 0.0 }) },
    Case { name: "deletes in a pile that must show", most: 5.0, make: deletes },
];

fn engine(change: impl FnOnce(&mut Settings)) -> Engine {
    let mut settings = Settings::default();
    change(&mut settings);
    Engine::new(settings).unwrap()
}

/// Within so many degrees of (10, 50).
fn towns(count: u32, degrees: f64) -> Vec<Edit> {
    let mut rng = Rng::with_seed(1);
    let town = |k: u32| {
        let [x, y] = [10.0, 50.0].map(|middle| middle + degrees * (2.0 * rng.f64() - 1.0));
        Edit::Upsert(
            Feature::new(k.to_string(), x, y)
                .with_size(30.0 + 40.0 * rng.f64(), 12.0)
                .with_weight(1.0 / (1.0 - rng.f64())),
        )
    };
    (0..count).map(town).collect()
}

fn line(vertices: u32) -> Obstacle {
    let along = (0..vertices).map(|k| 4.0 * f64::from(k) / f64::from(vertices) - 2.0);
    Obstacle::Line { points: along.map(|x| Point::new(10.0 + x, 50.0 + (2.0 * x).sin())).collect(), width: 2.0 }
}

fn lake(vertices: u32) -> Obstacle {
    let angles = (0..vertices).map(|k| std::f64::consts::TAU * f64::from(k) / f64::from(vertices));
    Obstacle::Polygon(vec![angles.map(|angle| Point::new(10.0 + angle.cos(), 50.0 + 0.6 * angle.sin())).collect()])
}

fn load(mut engine: Engine, obstacle: Option<Obstacle>) -> Engine {
    let obstacle = obstacle.map(|obstacle| Edit::UpsertObstacle("water".into(), obstacle));
    engine.apply(towns(500, 2.0).into_iter().chain(obstacle)).unwrap();
    engine
}

fn moves(obstacle: Option<Obstacle>) -> (Engine, Vec<Batch>) {
    let mut rng = Rng::with_seed(2);
    let step =
        |k: u32| [Edit::Move(k.to_string().into(), Point::new(8.0 + 4.0 * rng.f64(), 48.0 + 4.0 * rng.f64()))].into();
    (load(engine(|settings| settings.space = Space::Zooms { min: 5, max: 12 }), obstacle), (0..200).map(step).collect())
}

fn frames(obstacle: Option<Obstacle>) -> (Engine, Vec<Batch>) {
    let camera = |frame: u32| {
        let mut camera = ScreenCamera::new(
            Point::new(10.0 + 0.004 * f64::from(frame), 50.0),
            7.0,
            Size { width: 1000.0, height: 700.0 },
        );
        (camera.bearing, camera.pitch) = (0.1 * f64::from(frame), 40.0);
        camera
    };
    let frame = |number: u32| {
        let mut batch = Batch::from([Edit::SetScreen(camera(number))]);
        batch.time = 100 * u64::from(number);
        batch
    };
    (load(engine(|settings| settings.space = Space::Screen(camera(0))), obstacle), (1..60).map(frame).collect())
}

fn first_frame(leader: f64) -> (Engine, Vec<Batch>) {
    let camera = |x: f64| ScreenCamera::new(Point::new(x, 45.0), 3.5, Size { width: 1920.0, height: 1080.0 });
    let mut settings = Preset::Readable.over(Settings::default());
    (settings.space, settings.leader) = (Space::Screen(camera(-150.0)), leader);
    let file = std::fs::File::open(concat!(env!("CARGO_MANIFEST_DIR"), "/data/world-cities.csv.gz")).unwrap();
    let rows = csv::Reader::from_reader(flate2::read::GzDecoder::new(file)).into_deserialize();
    let city = |(k, row): (usize, std::collections::HashMap<String, String>)| {
        let [x, y, population] = ["lon", "lat", "population"].map(|name| row[name].parse().unwrap());
        Edit::Upsert(Feature::new(k.to_string(), x, y).with_text(&row["name"]).with_weight(population))
    };
    let mut cities: Vec<_> = rows.map(Result::unwrap).enumerate().map(city).collect();
    Fonts::default().measure_all(&mut cities, &settings);
    let mut engine = Engine::new(settings).unwrap();
    engine.apply(cities).unwrap();
    let mut jump = Batch::from([Edit::SetScreen(camera(10.0))]);
    jump.time = 10_000;
    (engine, vec![jump])
}

fn pile(count: u32) -> impl Iterator<Item = Feature> {
    (0..count).map(|k| Feature::new(k.to_string(), 0.0, 0.0).with_size(40.0, 10.0).with_weight(f64::from(1 + k % 9)))
}

fn markers(leader: f64) -> (Engine, Vec<Batch>) {
    let engine =
        engine(|settings| (settings.leader, settings.marker, settings.gap) = (leader, Some(Marker::always(4.0)), 3.0));
    (engine, vec![pile(3000).map(Edit::Upsert).into()])
}

fn deletes(must_show: bool) -> (Engine, Vec<Batch>) {
    let mut engine = engine(|_| {});
    engine.apply(pile(30_000).map(|feature| Edit::Upsert(feature.with_must_show(must_show)))).unwrap();
    // Some of these have room, and others have none.
    let placed = engine.records().filter(|record| record.label().is_some_and(|label| !label.is_overlapping()));
    let batches = placed
        .chain(engine.records().take(4))
        .map(|record| [Edit::Delete(record.feature().id().clone())].into())
        .collect();
    (engine, batches)
}
