//! Web Mercator on the unit square: x runs east from the date line, y north from the southern limit.

use std::f64::consts::TAU;

use super::Point;

/// The latitude, in degrees, at which the projected world is square. Latitudes beyond it are clamped.
pub const MAX_LATITUDE: f64 = 85.051_128_779_806_59;

/// The width of the world in pixels at a zoom level.
pub fn world_size(zoom: f64) -> f64 {
    512.0 * zoom.exp2()
}

/// From longitude and latitude to the unit square.
pub fn project(place: Point) -> Point {
    let latitude = place.y.clamp(-MAX_LATITUDE, MAX_LATITUDE).to_radians();
    Point::new((place.x + 180.0) / 360.0, 0.5 + latitude.tan().asinh() / TAU)
}

/// From the unit square to longitude and latitude.
pub fn unproject(unit: Point) -> Point {
    Point::new(unit.x * 360.0 - 180.0, ((unit.y - 0.5) * TAU).sinh().atan().to_degrees())
}
