//! Vehicles that each drive in a circle through one city, with a tilted phone screen.

use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;
use futures_util::{StreamExt, TryStreamExt, stream};
use hdrhistogram::Histogram;
use tokio::time::Instant;

use super::Bench;
use crate::cli::report;
use crate::client::{Client, Lifetime, Session};
use crate::geometry::{Point, Size, mercator};
use crate::model::{Batch, Camera, Edit, Effort, Feature, ScreenCamera, Settings, Space};

const ZOOM: f64 = 17.0;
/// The square pixels for each place, which is about as dense as the middle of Helsinki.
const AREA: f64 = 2500.0;
/// From one frame to the next: pixels driven, degrees turned, and milliseconds.
const STRIDE: f64 = 4.0;
const TURN: f64 = 0.2;
const FRAME_TIME: u64 = 100;

fn place(pixel: Point) -> Point {
    mercator::unproject(pixel.times(1.0 / mercator::world_size(ZOOM)).plus(Point::new(0.5, 0.5)))
}

struct Vehicle {
    pixel: Point,
    bearing: f64,
    time: u64,
}

impl Vehicle {
    fn camera(&self) -> ScreenCamera {
        let camera = ScreenCamera::new(place(self.pixel), ZOOM, Size { width: 390.0, height: 844.0 });
        ScreenCamera { bearing: self.bearing, pitch: 55.0, ..camera }
    }

    fn next_frame(&mut self) -> Batch {
        let (east, north) = self.bearing.to_radians().sin_cos();
        self.pixel = self.pixel.plus(Point::new(east, north).times(STRIDE));
        (self.bearing, self.time) = (self.bearing + TURN, self.time + FRAME_TIME);
        Batch { time: self.time, ..[Edit::SetScreen(self.camera())].into() }
    }
}

impl Bench {
    pub(super) async fn measure_screens(
        &self,
        clients: &[Client],
        city: &Session,
        count: usize,
    ) -> Result<(Histogram<u64>, Duration)> {
        let (progress, mut rng) = (report::progress("loading", None), Rng::with_seed(0));
        let side = (self.features.get() as f64 * AREA).sqrt();
        let somewhere = |rng: &mut Rng| Point::new(rng.f64() * side, rng.f64() * side);
        let source =
            Settings { space: Space::Camera(Camera::new(ZOOM, 0.0)), effort: Effort::Fast, ..Settings::default() };
        city.create(&source, if self.ephemeral { Lifetime::Ephemeral(None) } else { Lifetime::Stored }).await?;
        let upsert = |k: usize| {
            let feature = Feature::new(k.to_string(), 0.0, 0.0).at(place(somewhere(&mut rng)));
            Edit::Upsert(feature.with_size(40.0 + 80.0 * rng.f64(), 14.0).with_weight(rng.u8(1..=10).into()))
        };
        let (batches, mut answers) = city.stream();
        batches.send((0..self.features.get()).map(upsert)).await?;
        answers.next().await.context("the stream ended")??;

        progress.set_message("opening screens");
        let vehicles: Vec<_> =
            (0..count).map(|_| Vehicle { pixel: somewhere(&mut rng), bearing: 360.0 * rng.f64(), time: 0 }).collect();
        let open = |(k, mut vehicle): (usize, Vehicle)| async move {
            let mut screen = clients[k % clients.len()].session(&format!("screen/{}-{k}", city.name()));
            let (space, sources) = (Space::Screen(vehicle.camera()), vec![city.name().into()]);
            let settings = Settings { space, sources, gap: 3.0, padding: 4.0, clearance: 2.0, ..Settings::default() };
            screen.create(&settings, Lifetime::Ephemeral(Some(Duration::from_secs(120)))).await?;
            screen.apply(vehicle.next_frame()).await?;
            anyhow::Ok((screen, move || vehicle.next_frame()))
        };
        let began = Instant::now();
        let screens = stream::iter(vehicles.into_iter().enumerate()).map(open).buffered(8).try_collect().await?;
        report::say(format_args!(
            "opened {} in {:.2} s",
            report::count(count, "screen"),
            began.elapsed().as_secs_f64()
        ));
        progress.set_message("driving");
        let result = self.send(screens, true).await;
        let delete = |k: usize| async move {
            _ = clients[k % clients.len()].session(&format!("screen/{}-{k}", city.name())).delete().await;
        };
        stream::iter(0..count).for_each_concurrent(16, delete).await;
        result
    }
}
