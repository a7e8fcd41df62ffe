//! Web Mercator on the unit square: x runs east from the date line, y north from the southern limit.

use std::f64::consts::TAU;

use super::Point;

/// The latitude, in degrees, at which the projected world is square. Latitudes beyond it are clamped.
pub const MAX_LATITUDE: f64 = 85.051_128_779_806_59;

/// The width of the world in pixels at a zoom level.
pub fn world_size(zoom: f64) -> f64 {
    512.0 * libm::exp2(zoom)
}

/// From longitude and latitude to the unit square.
pub fn project(place: Point) -> Point {
    let latitude = place.y.clamp(-MAX_LATITUDE, MAX_LATITUDE).to_radians();
    Point::new((place.x + 180.0) / 360.0, 0.5 + libm::asinh(libm::tan(latitude)) / TAU)
}

/// From the unit square to longitude and latitude.
pub fn unproject(unit: Point) -> Point {
    Point::new(unit.x * 360.0 - 180.0, libm::atan(libm::sinh((unit.y - 0.5) * TAU)).to_degrees())
}

/// The longitude at which a map of these begins, if it lies across the date line and not round the world. Otherwise -180.
pub(crate) fn west_edge(longitudes: impl Iterator<Item = f64>) -> f64 {
    let (mut west, mut east) = (f64::INFINITY, f64::NEG_INFINITY);
    for longitude in longitudes.map(|longitude| unwrapped(longitude, -180.0)) {
        if longitude >= 0.0 { west = west.min(longitude) } else { east = east.max(longitude) }
    }
    if (180.0..=360.0).contains(&(west - east)) { west } else { -180.0 }
}

/// The longitude, turned to lie within 360 degrees east of `west`.
pub(crate) fn unwrapped(longitude: f64, west: f64) -> f64 {
    if (west..west + 360.0).contains(&longitude) { longitude } else { west + (longitude - west).rem_euclid(360.0) }
}
