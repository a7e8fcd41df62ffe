//! Lays a session's coordinates out flat for a picture: a map across the antimeridian in one piece, and one round the world
//! cut there.

use super::Labels;
use crate::geometry::{Lens, Point, Rect, clip_to_rect, mercator};
use crate::model::{Geometry, Record};

#[derive(Clone, Copy)]
pub(super) struct Chart {
    /// From the session's coordinates to the picture's pixels, and to the plane or Web Mercator's unit square.
    lens: Lens,
    unit: Lens,
    /// The longitude at which it begins.
    west: f64,
    /// What it shows of that plane or square, if it has a frame.
    frame: Option<Rect>,
}

fn bounds_of(parts: &[Vec<Point>]) -> Option<Rect> {
    Rect::enclosing(parts.iter().flatten().map(|&vertex| vertex.into()))
}

impl Chart {
    pub fn new(labels: &Labels, lens: Lens) -> Self {
        let frame = labels.settings.frame;
        if lens == Lens::Plane {
            return Self { lens, unit: lens, west: 0.0, frame };
        }
        let geometries = || labels.records.iter().filter_map(|record| record.feature.geometry());
        let is_wide = |geometry: &Geometry| {
            bounds_of(&Lens::UNIT.project_parts(geometry.parts(), geometry.is_area()))
                .is_some_and(|all| all.width() > 0.5)
        };
        let west = if let Some(frame) = frame {
            frame.x0
        } else if geometries().any(is_wide) {
            -180.0
        } else {
            let vertices = geometries().flat_map(|geometry| geometry.parts()).flatten().copied();
            mercator::west_edge(
                labels.records.iter().map(|record| record.anchor()).chain(vertices).map(|place| place.x),
            )
        };
        let frame = frame.map(|Rect { x0, y0, x1, y1 }| {
            let east = if x1 < x0 { x1 + 360.0 } else { x1 };
            Rect::from(mercator::project(Point::new(x0, y0))).union(&mercator::project(Point::new(east, y1)).into())
        });
        Self { lens, unit: Lens::UNIT, west, frame }
    }

    fn unwrapped(self, place: Point, west: f64) -> Point {
        if self.lens == Lens::Plane { place } else { Point::new(mercator::unwrapped(place.x, west), place.y) }
    }

    /// Where a record's anchor is drawn.
    pub fn project(self, record: &Record) -> Point {
        self.lens.project(self.unwrapped(record.anchor(), self.west))
    }

    /// A place that belongs to a record, in the same copy of the world as its anchor.
    pub fn project_near(self, record: &Record, place: Point) -> Point {
        let west = self.unwrapped(record.anchor(), self.west).x - 180.0;
        self.lens.project(self.unwrapped(place, west))
    }

    pub fn shows_anchor(self, record: &Record) -> bool {
        self.frame
            .is_none_or(|frame| frame.meets(&self.unit.project(self.unwrapped(record.anchor(), self.west)).into()))
    }

    /// The lines or the rings of a geometry, as far as they are in the picture.
    pub fn parts(self, geometry: &Geometry) -> Vec<Vec<Point>> {
        let parts = self.unit.project_parts(geometry.parts(), geometry.is_area());
        let Some(bounds) = bounds_of(&parts) else { return parts };
        let west = mercator::project(Point::new(self.west, 0.0)).x;
        let whole = if self.lens == Lens::Plane { bounds } else { Rect::new(west, -1.0, west + 1.0, 2.0) };
        let window = self.frame.unwrap_or(whole);
        let mut shown = Vec::new();
        for shift in self.unit.shifts() {
            // What only touches the window from another copy of the world would stretch the picture to its far side.
            let copy = bounds.shifted(shift);
            let is_beside = copy.x1 <= window.x0 + 1e-12 || copy.x0 >= window.x1 - 1e-12;
            if is_beside && !window.grown(1e-12, 0.0).contains(&copy) {
                continue;
            }
            let shifted = parts.iter().map(|part| part.iter().map(|vertex| vertex.plus(shift)).collect());
            shown.extend(clip_to_rect(shifted.collect(), geometry.is_area(), &window.grown(1e-12, 0.0)));
        }
        shown.iter_mut().flatten().for_each(|vertex| *vertex = self.lens.pixel_of(*vertex));
        shown
    }

    /// A box around the frame, or else around all anchors, lines and areas.
    pub fn area(self, labels: &Labels) -> Option<Rect> {
        if let Some(frame) = self.frame {
            return Rect::enclosing(frame.corners().map(|corner| self.lens.pixel_of(corner).into()));
        }
        let bounds = |record: &&Record| match record.feature.geometry() {
            Some(geometry) => bounds_of(&self.parts(geometry)),
            None => Some(self.project(record).into()),
        };
        Rect::enclosing(labels.records.iter().filter_map(bounds))
    }
}
