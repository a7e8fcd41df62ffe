//! The tiles that a camera needs.

use super::Set;
use crate::geometry::{Perspective, Tile};
use crate::model::{MAX_ZOOM, ScreenCamera};

/// Tiles are taken this many pixels beyond the screen, and others are asked for once they reach only so far.
const MARGIN: f64 = 160.0;
const LEAST_MARGIN: f64 = 32.0;
/// They last until the camera has come so many times nearer, which is half a zoom.
const ZOOM_RESERVE: f64 = std::f64::consts::SQRT_2;
/// A screen that would need more takes coarser ones.
pub(super) const MOST_TILES: usize = 384;

/// Tiles that do not overlap, and are fine enough for a camera and for those near it.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Cover {
    pub tiles: Set<Tile>,
    /// The highest whole zoom that they are for.
    pub zoom: u8,
    /// The tiles that were too coarse.
    divided: Set<Tile>,
    /// How many pixels across a tile may be drawn.
    largest: f64,
}

fn size_of(tile: Tile, view: &Perspective) -> Option<f64> {
    view.apparent_size(tile.bounds().centre(), tile.side())
}

fn whole(zoom: f64) -> u8 {
    (zoom as u8).min(MAX_ZOOM)
}

impl Cover {
    pub fn of(camera: &ScreenCamera) -> Self {
        let (view, mut largest) = (camera.perspective().widened(MARGIN), Tile::PIXELS);
        loop {
            let mut cover = Self { zoom: whole(camera.zoom + 0.5), largest, ..Self::default() };
            if cover.add(Tile::WORLD, &view) {
                return cover;
            }
            largest *= ZOOM_RESERVE;
        }
    }

    /// Returns whether there was room for all.
    fn add(&mut self, tile: Tile, view: &Perspective) -> bool {
        let Some(size) = size_of(tile, view) else { return true };
        if size * ZOOM_RESERVE > self.largest && tile.z < Tile::HIGHEST_Z {
            self.divided.insert(tile);
            return tile.children().into_iter().all(|child| self.add(child, view));
        }
        self.tiles.insert(tile);
        self.tiles.len() <= MOST_TILES
    }

    pub fn suits(&self, camera: &ScreenCamera) -> bool {
        whole(camera.zoom) <= self.zoom && self.covers(Tile::WORLD, &camera.perspective().widened(LEAST_MARGIN))
    }

    fn covers(&self, tile: Tile, view: &Perspective) -> bool {
        match size_of(tile, view) {
            None => true,
            Some(size) if self.tiles.contains(&tile) => size <= self.largest || tile.z == Tile::HIGHEST_Z,
            Some(_) => {
                self.divided.contains(&tile) && tile.children().into_iter().all(|child| self.covers(child, view))
            }
        }
    }

    /// Whether a tile shares ground with any of these.
    pub fn overlaps(&self, tile: Tile) -> bool {
        self.divided.contains(&tile) || tile.ancestors().any(|ancestor| self.tiles.contains(&ancestor))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Point, Size, mercator};

    #[test]
    fn it_suits_its_own_camera_and_has_every_point_in_view_once() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let centre = Point::new(rng.f64() * 360.0 - 180.0, rng.f64() * 170.0 - 85.0);
            let size = Size { width: 1.0 + 8000.0 * rng.f64().powi(3), height: 1.0 + 8000.0 * rng.f64().powi(3) };
            let (bearing, pitch) = (rng.f64() * 360.0, rng.f64() * 85.0);
            let camera = ScreenCamera { bearing, pitch, ..ScreenCamera::new(centre, rng.f64() * 26.0 - 2.0, size) };
            let (cover, view) = (Cover::of(&camera), camera.perspective());
            assert!(cover.suits(&camera) && cover.tiles.len() <= MOST_TILES, "{camera:?}");
            for _ in 0..20 {
                let ground = view.unproject(Point::new(rng.f64() * size.width, rng.f64() * size.height));
                let ground = Point::new(ground.x.rem_euclid(1.0), ground.y);
                let count = cover.tiles.iter().filter(|tile| tile.bounds().meets(&ground.into())).count();
                let is_labelled = view.pixel_in_view(ground).is_some() && (0.0..1.0).contains(&ground.y);
                assert!(
                    count == 1 || !is_labelled,
                    "{count} tiles have {:?} under {camera:?}",
                    mercator::unproject(ground)
                );
            }
        }
    }
}
