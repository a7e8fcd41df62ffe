//! A screen's camera, and how it moves.

use crate::engine::select::unit_point;
use crate::geometry::{Perspective, Point, Rect, mercator};
use crate::model::{Callout, ScreenCamera, Settings, Space};

/// A camera that has not changed for this many milliseconds is taken to stand still.
const MOTION_TIME: u64 = 400;
/// Cameras that are more milliseconds apart than this say nothing about its speed.
const LONGEST_STEP: u64 = 2000;
/// A place that the camera will take out of view at once is worth this share less than one that stays for so many seconds.
const LEAVING_COST: f64 = 0.3;
const LONG_STAY: f64 = 15.0;

/// What the camera has done since the last frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    None,
    Moved,
    /// Too far for a viewer to follow. Labels then neither rest nor wait for a review.
    Jumped,
}

#[derive(Clone, Debug)]
pub(super) struct Camera {
    pub view: Perspective,
    pub zoom: f64,
    /// With y upward from the lower edge, as all pixels here.
    pub panels: Vec<Rect>,
    height: f64,
    pub is_moving: bool,
    /// While its speed is known, the view before its last change, and the seconds since then.
    motion: Option<(Perspective, f64)>,
    /// A box around the velocities of all in view, to a fair approximation. It holds that of a callout, which is zero.
    pub velocities: Rect,
    /// When it last changed, in milliseconds. Unset before the first frame.
    changed: Option<u64>,
}

impl Camera {
    pub fn new(settings: &Settings) -> Self {
        let camera = match settings.space {
            Space::Screen(camera) => camera,
            _ => ScreenCamera::new(Point::default(), 0.0, Default::default()),
        };
        let height = camera.size.height;
        let upright = |panel: &Rect| Rect { y0: height - panel.y1, y1: height - panel.y0, ..*panel };
        Self {
            view: camera.perspective(),
            zoom: camera.zoom,
            panels: settings.panels.iter().map(upright).collect(),
            height,
            is_moving: false,
            motion: None,
            velocities: Rect::default(),
            changed: None,
        }
    }

    pub fn follow(&mut self, settings: &Settings, time: u64) -> Change {
        let old = std::mem::replace(self, Self { changed: Some(time), ..Self::new(settings) });
        let Some(changed) = old.changed else { return Change::Jumped };
        if old.view == self.view {
            self.changed = old.changed;
            if time < self.still_from() {
                self.is_moving = old.is_moving;
                self.motion = old.motion;
                self.velocities = old.velocities;
            }
            return Change::None;
        }
        if self.view.is_cut_from(&old.view) {
            return Change::Jumped;
        }
        self.is_moving = true;
        if (1..=LONGEST_STEP).contains(&(time - changed)) {
            self.motion = Some((old.view, (time - changed) as f64 / 1000.0));
            let area = self.view.area;
            let pixels = area.corners().into_iter().chain([area.centre()]);
            self.velocities = pixels.fold(Rect::default(), |all, pixel| all.union(&self.velocity_at(pixel).into()));
        }
        Change::Moved
    }

    /// The time from which it is taken to stand still, unless it changes again.
    pub fn still_from(&self) -> u64 {
        self.changed.unwrap_or(0) + MOTION_TIME
    }

    /// Whether a pixel is in view and under no panel.
    pub fn is_in_sight(&self, pixel: Point) -> bool {
        self.view.area.meets(&pixel.into()) && !self.panels.iter().any(|panel| panel.overlaps(&pixel.into()))
    }

    /// Where a point of Web Mercator's unit square is drawn, if that is in sight.
    #[inline]
    pub fn pixel(&self, point: Point) -> Option<Point> {
        self.view.project(point).filter(|&pixel| self.is_in_sight(pixel))
    }

    /// The same for a longitude and a latitude.
    pub fn pixel_of_place(&self, place: Point) -> Option<Point> {
        self.pixel(unit_point(place))
    }

    /// The longitude and the latitude under a pixel.
    pub fn place_at(&self, pixel: Point) -> Point {
        mercator::unproject(self.view.unproject(pixel))
    }

    /// Where a callout stands for a point that is out of sight: on the way to it from the centre, short of the first panel
    /// or of the edge by `margin`.
    pub fn callout(&self, point: Point, margin: f64) -> (Point, Callout) {
        let direction = self.view.direction_to(point);
        let whole = self.view.area;
        let area = whole.grown(-margin.min(whole.width() / 2.0), -margin.min(whole.height() / 2.0));
        let start = area.nearest(self.view.middle);
        let is_free = |pixel: &Point| {
            area.meets(&(*pixel).into())
                && !self.panels.iter().any(|panel| panel.grown(margin, margin).overlaps(&(*pixel).into()))
        };
        // A point under a panel is called out from this side of it.
        let to_point = self.view.project(point).map_or(f64::INFINITY, |pixel| pixel.distance(start));
        let farthest = to_point.min(time_within(&area, start, direction)).min(area.width() + area.height());
        let way = (0..=farthest as u32).map(|step| start.plus(direction.times(step.into())));
        let pixel = way.rev().find(is_free).unwrap_or(start);
        let pixel = area.nearest(Point::new(pixel.x.round(), pixel.y.round()));
        let direction = libm::atan2(direction.x, direction.y).to_degrees().round();
        (pixel, Callout { pixel: Point::new(pixel.x, self.height - pixel.y), direction })
    }

    /// In pixels a second, as far as the camera causes it.
    #[inline]
    pub fn velocity(&self, point: Point, pixel: Point) -> Point {
        let Some((earlier, seconds)) = &self.motion else { return Point::default() };
        earlier.project(point).map_or(Point::default(), |then| pixel.minus(then).times(1.0 / seconds))
    }

    /// The same for the ground under a pixel.
    pub fn velocity_at(&self, pixel: Point) -> Point {
        if self.motion.is_some() { self.velocity(self.view.unproject(pixel), pixel) } else { Point::default() }
    }

    /// The share of its weight that a name is worth at a pixel, by how long that ground will stay in view. Unset if it is out of sight.
    pub fn share_at(&self, pixel: Point) -> Option<f64> {
        if !self.is_in_sight(pixel) {
            return None;
        }
        let stay = time_within(&self.view.area, pixel, self.velocity_at(pixel));
        Some(1.0 - LEAVING_COST * (1.0 - (stay / LONG_STAY).clamp(0.0, 1.0)))
    }

    /// What a weight is multiplied by, if the nearest of some pixels counts.
    pub fn weight_factor(&self, nearness: f64, pixels: impl Iterator<Item = Point>) -> f64 {
        if nearness == 0.0 {
            return 1.0;
        }
        let depths = pixels.map(|pixel| self.view.depth_at(self.view.area.nearest(pixel)));
        libm::pow(depths.reduce(f64::min).unwrap_or(1.0), -nearness)
    }
}

/// How long something takes to leave an area at a velocity.
fn time_within(area: &Rect, at: Point, velocity: Point) -> f64 {
    let along = |at: f64, speed: f64, low: f64, high: f64| {
        let way = if speed > 0.0 { high - at } else { at - low };
        way.max(1e-9) / speed.abs()
    };
    along(at.x, velocity.x, area.x0, area.x1).min(along(at.y, velocity.y, area.y0, area.y1))
}
