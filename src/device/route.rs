//! The tiles that a camera will need as it follows a route.

use std::collections::VecDeque;

use super::{Map, cover::Cover};
use crate::geometry::{Lens, Point, Tile, mercator};
use crate::model::{Invalid, ScreenCamera, Space};

/// The camera is tried at stops this many pixels apart, and there in so many directions.
const STOP_DISTANCE: f64 = 160.0;
const DIRECTIONS: u32 = 6;
const MOST_STOPS: usize = 500_000;

#[derive(Debug)]
pub(super) struct Route {
    camera: ScreenCamera,
    /// In Web Mercator's unit square.
    stops: Vec<Point>,
    /// How many stops the device has left behind, and how many have had their tiles listed.
    passed: usize,
    listed: usize,
    /// For each listed tile that is not behind, the last stop that needs it.
    last_stops: Map<Tile, usize>,
    /// The listed tiles that the device may lack, each with the first stop that needs it.
    missing: VecDeque<(Tile, usize)>,
    pub zoom: u8,
}

impl Route {
    pub fn new(points: &[Point], camera: ScreenCamera) -> Result<Self, Invalid> {
        camera.check().map_err(|fault| fault.within("camera"))?;
        Space::Screen(camera).check_path(points, 1)?;
        let (path, step) = (Lens::UNIT.project_path(points), STOP_DISTANCE / mercator::world_size(camera.zoom));
        let (mut stops, mut ahead) = (Vec::new(), 0.0);
        for ends in path.windows(2) {
            let length = ends[0].distance(ends[1]);
            while ahead < length && stops.len() <= MOST_STOPS {
                stops.push(ends[0].plus(ends[1].minus(ends[0]).times(ahead / length)));
                ahead += step;
            }
            ahead -= length;
        }
        if stops.len() > MOST_STOPS {
            return Err(Invalid::new("points", "make a route that is too long for its zoom: give it in parts"));
        }
        stops.extend(path.last());
        let zoom = Cover::of(&camera).zoom;
        Ok(Self { camera, stops, passed: 0, listed: 0, last_stops: Map::default(), missing: VecDeque::new(), zoom })
    }

    /// Takes the device to be at the stop that is nearest to a place, if that is within a screen of it.
    pub fn pass(&mut self, place: Point) {
        let (here, size) = (mercator::project(place), self.camera.size);
        let reach = size.width.max(size.height) / mercator::world_size(self.camera.zoom);
        let distance = |stop: &Point| {
            Point::new((stop.x - here.x + 0.5).rem_euclid(1.0) - 0.5, stop.y - here.y).distance(Point::default())
        };
        // A route may come by the same place again later.
        let distances = self.stops.iter().map(distance).enumerate().take(self.listed).skip(self.passed);
        let near = distances.skip_while(|stop| stop.1 > reach).take_while(|stop| stop.1 <= reach);
        self.passed = near.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(self.passed, |stop| stop.0);
        self.last_stops.retain(|_, last| *last >= self.passed);
    }

    pub fn needs(&self, tile: Tile) -> bool {
        self.last_stops.contains_key(&tile)
    }

    /// Lists the tiles anew from where the device is, as after a change of what they have to hold.
    pub fn start_again(&mut self) {
        self.listed = self.passed;
        self.last_stops.clear();
        self.missing.clear();
    }

    /// The next `most` tiles that the device lacks.
    pub fn next_tiles(&mut self, is_held: impl Fn(Tile) -> bool, most: usize) -> Vec<Tile> {
        self.missing.retain(|(tile, _)| self.last_stops.contains_key(tile) && !is_held(*tile));
        while let Some(&stop) = self.stops.get(self.listed).filter(|_| self.missing.len() < most) {
            for direction in 0..DIRECTIONS {
                let bearing = self.camera.bearing + f64::from(360 * direction / DIRECTIONS);
                let camera = ScreenCamera { center: mercator::unproject(stop), bearing, ..self.camera };
                for tile in Cover::of(&camera).tiles {
                    if self.last_stops.insert(tile, self.listed).is_none() && !is_held(tile) {
                        self.missing.push_back((tile, self.listed));
                    }
                }
            }
            self.listed += 1;
        }
        self.missing.iter().take(most).map(|(tile, _)| *tile).collect()
    }

    /// Up to which share of its length the device had all tiles when `next_tiles` last looked.
    pub fn share_held(&self) -> f64 {
        self.missing.front().map_or(self.listed, |(_, stop)| *stop) as f64 / self.stops.len() as f64
    }
}
