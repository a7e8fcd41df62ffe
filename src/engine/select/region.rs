//! The ground that a selector is asked about: what a screen sees, or one tile.

use super::line::Window;
use crate::geometry::{Perspective, Point, Rect, Tile};

/// Lines are followed at least so many pixels beyond a screen, and so many tiles beyond a tile.
const SCREEN_MARGIN: f64 = 400.0;
const TILES_IN_BLOCK: f64 = 16.0;

/// Some ground, and how large it is drawn.
pub(in crate::engine) trait Region {
    /// How many pixels across a square is drawn, unless none of it is in view.
    fn apparent_size(&self, middle: Point, side: f64) -> Option<f64>;

    fn pixel_in_view(&self, point: Point) -> Option<Point>;

    /// A box around it in Web Mercator's unit square, and the most pixels that the width of the world takes there.
    fn ground(&self) -> (Rect, f64);

    /// How far around it long lines are followed.
    fn window(&self, zoom: f64) -> Window;
}

impl Region for Perspective {
    fn apparent_size(&self, middle: Point, side: f64) -> Option<f64> {
        Perspective::apparent_size(self, middle, side)
    }

    #[inline]
    fn pixel_in_view(&self, point: Point) -> Option<Point> {
        Perspective::pixel_in_view(self, point)
    }

    fn ground(&self) -> (Rect, f64) {
        (self.footprint(), self.largest_scale())
    }

    fn window(&self, zoom: f64) -> Window {
        let (ground, scale) = self.ground();
        let needed = ground.grown(SCREEN_MARGIN / scale, SCREEN_MARGIN / scale);
        // So the camera can move for a while before any line is made anew.
        let spare = needed.width().max(needed.height()) / 4.0;
        Window { needed, wanted: needed.grown(spare, spare), zoom, is_for_device: false }
    }
}

impl Region for Tile {
    fn apparent_size(&self, middle: Point, side: f64) -> Option<f64> {
        self.bounds().overlaps(&Rect::around(middle, side / 2.0)).then(|| side * self.scale())
    }

    fn pixel_in_view(&self, point: Point) -> Option<Point> {
        // Rounding puts the poles just outside of the unit square.
        let point = Point::new(point.x, point.y.clamp(0.0, 1.0));
        self.bounds().meets(&point.into()).then(|| point.times(self.scale()))
    }

    fn ground(&self) -> (Rect, f64) {
        (self.bounds(), self.scale())
    }

    /// It depends on the tile alone, so that all nodes send the same. The tiles of one block share it.
    fn window(&self, zoom: f64) -> Window {
        let side = TILES_IN_BLOCK * self.side();
        let start = |coordinate: f64| (coordinate / side).floor() * side;
        let corner = Point::new(start(self.bounds().centre().x), start(self.bounds().centre().y));
        let ground = Rect::new(-side, -side, 2.0 * side, 2.0 * side).shifted(corner);
        Window { needed: ground, wanted: ground, zoom, is_for_device: true }
    }
}
