//! The streets, parks and places of central Helsinki, and a car that drives through them.

use anyhow::Result;

use super::{fill, ticks};
use crate::client::{Client, Session};
use crate::formats::read::{Options, read_map, read_styles, read_track};
use crate::geometry::{Point, Size};
use crate::model::{Edit, Effort, Feature, Preset, ScreenCamera, Settings, Space, Value};

const CITY: &[u8] = include_bytes!("../../../data/helsinki.geojson.gz");
const STYLES: &[u8] = include_bytes!("../../../data/helsinki-styles.json");
const TRACK: &[u8] = include_bytes!("../../../data/helsinki-drive.csv");

pub(super) async fn open(client: &Client) -> Result<Session> {
    let features = read_map(CITY.to_vec(), &Options { keeps_geometry: true, ..Options::default() })?.features;
    let settings = Settings {
        space: Space::Zooms { min: 14, max: 17 },
        effort: Effort::Fast,
        along_lines: true,
        inside_areas: true,
        styles: read_styles(STYLES.to_vec())?,
        ..Preset::Readable.over(Settings::default())
    };
    fill(client, "helsinki", settings, features.into_iter()).await
}

/// Drives the track again and again.
pub(super) async fn drive(mut city: Session) -> Result<()> {
    let track = read_track(TRACK.to_vec(), ScreenCamera::new(Point::default(), 0.0, Size { width: 1.0, height: 1.0 }))?;
    let mut ticks = ticks();
    for pose in track.iter().cycle() {
        let ScreenCamera { center, bearing, .. } = pose.camera;
        let car = Feature::new("car", center.x, center.y).with_style("car");
        city.apply([Edit::Upsert(car.with_properties([("heading".into(), Value::Number(bearing))]))]).await?;
        ticks.tick().await;
    }
    Ok(())
}
