//! An hour of ships in New York harbour.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{fill, ticks};
use crate::client::{Client, ErrorKind, Session};
use crate::formats::read::read_styles;
use crate::geometry::{Point, Rect, mercator};
use crate::model::{Edit, Feature, Preset, Settings, Space, Value};

const SHIPS: &[u8] = include_bytes!("../../../data/harbor-ships.csv.gz");
const STYLES: &[u8] = include_bytes!("../../../data/harbor-styles.json");
const HARBOR: Rect = Rect { x0: -74.25, y0: 40.55, x1: -73.85, y1: 40.82 };

#[derive(Default)]
struct Ship {
    name: String,
    /// Seconds since 1970, and where it was.
    reports: Vec<(f64, Point)>,
    /// Where the session has it.
    shown_at: Option<Point>,
}

impl Ship {
    /// Between two reports it moves in a straight line. Before the first and after the last it waits.
    fn at(&self, time: f64) -> Point {
        let next = self.reports.partition_point(|report| report.0 <= time);
        let ((t0, from), (t1, to)) =
            (self.reports[next.saturating_sub(1)], self.reports[next.min(self.reports.len() - 1)]);
        let share = if t1 > t0 { (time - t0) / (t1 - t0) } else { 0.0 };
        Point::new(from.x + (to.x - from.x) * share, from.y + (to.y - from.y) * share)
    }

    /// Ships that are under way matter most.
    fn weight(&self) -> f64 {
        let travelled: f64 = self.reports.windows(2).map(|pair| pair[0].1.distance(pair[1].1)).sum();
        if travelled > 0.02 { 5.0 } else { 1.0 }
    }
}

fn ships() -> Result<BTreeMap<String, Ship>> {
    let mut ships = BTreeMap::<_, Ship>::new();
    for row in csv::Reader::from_reader(flate2::read::GzDecoder::new(SHIPS)).deserialize() {
        let (time, id, name, lon, lat): (f64, String, String, f64, f64) = row?;
        ships.entry(id).or_insert_with(|| Ship { name, ..Ship::default() }).reports.push((time, Point::new(lon, lat)));
    }
    ships.values_mut().for_each(|ship| ship.reports.sort_by(|a, b| a.0.total_cmp(&b.0)));
    ships.retain(|_, ship| !ship.name.is_empty());
    Ok(ships)
}

/// Makes the session, with those of the cities that lie around the harbour.
pub(super) async fn open(client: &Client, cities: &[Feature]) -> Result<Session> {
    let ashore = cities.iter().filter(|city| HARBOR.meets(&city.point().into()) && city.weight() >= 60_000.0);
    let ashore = ashore.map(|city| city.clone().with_style("town").with_weight(city.weight() / 1e6));
    let settings = Settings {
        space: Space::Zooms { min: 10, max: 16 },
        clearance: 0.0,
        spacing: 0.0,
        stability: 2.0,
        styles: read_styles(STYLES.to_vec())?,
        ..Preset::Readable.over(Settings::default())
    };
    fill(client, "harbor", settings, ashore).await
}

/// Plays the hour forwards and backwards, so that no ship ever jumps.
pub(super) async fn sail(mut harbor: Session, speed: f64, ready: impl FnOnce() -> std::io::Result<()>) -> Result<()> {
    let (mut ships, mut ready) = (ships()?, Some(ready));
    let times = ships.values().flat_map(|ship| &ship.reports).map(|report| report.0);
    let (first, last) = times.fold((f64::MAX, f64::MIN), |(first, last), time| (first.min(time), last.max(time)));
    let mut ticks = ticks();
    let start = ticks.tick().await;
    loop {
        let phase = (start.elapsed().as_secs_f64() * speed) % (2.0 * (last - first));
        let time = last - (phase - (last - first)).abs();
        let edit = |(id, ship): (&String, &mut Ship)| {
            let point = ship.at(time);
            let way = mercator::project(point).minus(mercator::project(ship.shown_at.unwrap_or(point)));
            let heading = (way.x.atan2(way.y).to_degrees() / 15.0).round() * 15.0;
            let edit = match ship.shown_at {
                // Moored ships drift by a few metres, which is not worth an edit.
                Some(old) if old.distance(point) < 5e-5 => return None,
                Some(_) => Edit::MoveHeading(id.into(), point, heading),
                None => {
                    let feature = Feature::new(id, point.x, point.y).with_text(&ship.name).with_weight(ship.weight());
                    Edit::Upsert(
                        feature.with_style("ship").with_properties([("heading".into(), Value::Number(heading))]),
                    )
                }
            };
            ship.shown_at = Some(point);
            Some(edit)
        };
        match harbor.apply(ships.iter_mut().filter_map(edit).collect::<Vec<_>>()).await {
            // Somebody has deleted a ship in the viewer, so all come back.
            Err(error) if error.edit().is_some() && error.kind() == ErrorKind::NotFound => {
                ships.values_mut().for_each(|ship| ship.shown_at = None);
            }
            answer => drop(answer?),
        }
        ready.take().map_or(Ok(()), |ready| ready())?;
        ticks.tick().await;
    }
}
