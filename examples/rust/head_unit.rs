//! A car's screen with no daemon: `cargo run --example head_unit --no-default-features`.
//!
//! The town and a bus are sources, and the screen labels what its camera sees of them.

use std::error::Error;

use labeld::{
    Batch, Edit, Engine, Feature, Fonts, Geometry, Marker, Point, Preset, Ruler, ScreenCamera, Settings, Size, Source,
    Space,
};

const FRAME_MILLISECONDS: u64 = 100;
const FRAMES: u32 = 300;

/// So many metres east and north of the town's middle, which lies on the equator.
fn place(east: f64, north: f64) -> Point {
    Point::new(10.0 + east / 111_320.0, north / 111_320.0)
}

fn street(name: &str, from: Point, to: Point) -> Feature {
    Feature::new(name, from.x, from.y)
        .with_text(name)
        .with_weight(5.0)
        .with_geometry(Geometry::Lines(vec![vec![from, to]]))
}

fn town() -> Vec<Feature> {
    let mut features = vec![street("High Street", place(0.0, -200.0), place(0.0, 900.0))];
    for (block, (name, shop)) in
        (0..).zip([("Mill Lane", "Bakery"), ("Church Road", "Library"), ("Quay Side", "Ferry")])
    {
        let north = 100.0 + 250.0 * f64::from(block);
        features.push(street(name, place(-300.0, north), place(300.0, north)));
        features.push(Feature::new(shop, 0.0, 0.0).at(place(35.0, north + 60.0)).with_text(shop));
    }
    features
}

/// A source has its texts measured before it takes them. A platform's own text engine fits in through `Ruler::new`.
fn source(features: Vec<Feature>, settings: &Settings, ruler: &Ruler) -> Result<Source, Box<dyn Error>> {
    let (source, mut edits) = (Source::new(settings.clone())?, Vec::from_iter(features.into_iter().map(Edit::Upsert)));
    ruler.measure_all(&mut edits, settings);
    source.apply(edits)?;
    Ok(source)
}

/// The car drives north at 20 metres a second.
fn camera(frame: u32) -> ScreenCamera {
    let mut camera = ScreenCamera::new(place(0.0, 2.0 * f64::from(frame)), 17.0, Size { width: 800.0, height: 480.0 });
    camera.pitch = 50.0;
    camera
}

/// Returns each name when it first appears, with the frame.
fn drive() -> Result<Vec<(u32, String)>, Box<dyn Error>> {
    let (ruler, mut settings) = (Ruler::from(Fonts::default()), Preset::Readable.over(Settings::default()));
    settings.along_lines = true;
    let bus = Feature::new("bus", 0.0, 0.0).at(place(-8.0, 500.0)).with_text("Bus 7").with_marker(Marker::always(10.0));
    let (town, traffic) = (source(town(), &settings, &ruler)?, source(vec![bus], &settings, &ruler)?);

    (settings.space, settings.sources) = (Space::Screen(camera(0)), vec!["town".into(), "traffic".into()]);
    let mut screen = Engine::new(settings)?;
    screen.set_source("town", Some(&town));
    screen.set_source("traffic", Some(&traffic));
    screen.set_ruler(ruler);

    let mut names = Vec::<(u32, String)>::new();
    for frame in 0..FRAMES {
        traffic.apply([Edit::Move("bus".into(), place(-8.0, 500.0 - f64::from(frame)))])?;
        // A camera that stands still needs a batch only after an edit, and at `screen.next_review()`.
        let mut batch = Batch::from([Edit::SetScreen(camera(frame))]);
        batch.time = u64::from(frame) * FRAME_MILLISECONDS;
        screen.apply(batch)?;

        // A renderer would draw each label's `rect` from `camera.project(record.anchor())`, or along the feature's `path()`.
        for text in screen.records().filter(|record| record.label().is_some()).filter_map(|record| record.drawn_text())
        {
            if names.iter().all(|(_, known)| *known != text) {
                names.push((frame, text.into()));
            }
        }
    }
    Ok(names)
}

fn main() -> Result<(), Box<dyn Error>> {
    for (frame, name) in drive()? {
        println!("frame {frame:3}: {name}");
    }
    Ok(())
}

#[test]
fn every_name_is_shown_on_the_way() {
    assert_eq!(drive().unwrap().len(), town().len() + 1);
}
