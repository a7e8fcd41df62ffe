//! A screen's camera, and how it moves.

use crate::geometry::{Perspective, Point, Rect};
use crate::model::{Callout, ScreenCamera, Settings, Space};

/// A camera that has not changed for this many milliseconds is taken to stand still.
const MOTION_TIME: u64 = 400;
/// Cameras that are more milliseconds apart than this say nothing about its speed.
const LONGEST_STEP: u64 = 2000;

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
    /// With y upward from the lower edge, as all pixels here.
    pub panels: Vec<Rect>,
    height: f64,
    /// While it moves, the view before its last change, and the seconds since then.
    motion: Option<(Perspective, f64)>,
    /// When it last changed, in milliseconds. Unset before the first frame.
    moved: Option<u64>,
}

impl Camera {
    pub fn new(settings: &Settings) -> Self {
        let camera = match settings.space {
            Space::Screen(camera) => camera,
            _ => ScreenCamera::new(Point::default(), 0.0, Default::default()),
        };
        let upright =
            |panel: &Rect| Rect { y0: camera.size.height - panel.y1, y1: camera.size.height - panel.y0, ..*panel };
        Self {
            view: camera.perspective(),
            panels: settings.panels.iter().map(upright).collect(),
            height: camera.size.height,
            motion: None,
            moved: None,
        }
    }

    pub fn follow(&mut self, settings: &Settings, time: u64) -> Change {
        let old = std::mem::replace(self, Self { moved: Some(time), ..Self::new(settings) });
        let Some(moved) = old.moved else { return Change::Jumped };
        if old.view == self.view {
            (self.moved, self.motion) = (old.moved, old.motion.filter(|_| time < moved + MOTION_TIME));
            return Change::None;
        }
        if self.view.is_cut_from(&old.view) {
            return Change::Jumped;
        }
        self.motion = (1..=LONGEST_STEP).contains(&(time - moved)).then(|| (old.view, (time - moved) as f64 / 1000.0));
        Change::Moved
    }

    /// While it moves, when it will be taken to stand still.
    pub fn moving_until(&self) -> Option<u64> {
        self.motion.and(self.moved).map(|moved| moved + MOTION_TIME)
    }

    /// Where a point of Web Mercator's unit square is drawn, if it is in view and under no panel.
    pub fn pixel(&self, point: Point) -> Option<Point> {
        self.view.pixel_in_view(point).filter(|&pixel| !self.panels.iter().any(|panel| panel.overlaps(&pixel.into())))
    }

    /// Where a callout stands for a point that is out of sight: on the way to it from the centre, short of the first panel
    /// or of the edge by `margin`.
    pub fn callout(&self, point: Point, margin: f64) -> (Point, Callout) {
        let (direction, area) = (self.view.direction_to(point), self.view.area);
        let area = area.grown(-margin.min(area.width() / 2.0), -margin.min(area.height() / 2.0));
        let start = area.nearest(self.view.middle);
        let is_free = |pixel: &Point| {
            area.meets(&(*pixel).into())
                && !self.panels.iter().any(|panel| panel.grown(margin, margin).overlaps(&(*pixel).into()))
        };
        // A point under a panel is called out from this side of it.
        let farthest = self
            .view
            .project(point)
            .map_or(f64::INFINITY, |pixel| pixel.distance(start))
            .min(area.width() + area.height());
        let way = (0..=farthest as u32).map(|step| start.plus(direction.times(step.into())));
        let pixel = way.rev().find(is_free).unwrap_or(start);
        let pixel = area.nearest(Point::new(pixel.x.round(), pixel.y.round()));
        let direction = libm::atan2(direction.x, direction.y).to_degrees().round();
        (pixel, Callout { pixel: Point::new(pixel.x, self.height - pixel.y), direction })
    }

    /// In pixels a second, as far as the camera causes it.
    pub fn velocity(&self, point: Point, pixel: Point) -> Point {
        let velocity =
            |(from, seconds): (Perspective, f64)| Some(pixel.minus(from.project(point)?).times(1.0 / seconds));
        self.motion.and_then(velocity).unwrap_or_default()
    }
}
