//! A Z curve: what is near on it is near in the plane.

use super::{Point, Rect};

/// Tells how far a point lies along a curve that covers all of `points`.
pub(crate) fn z_curve(points: &mut dyn Iterator<Item = Point>) -> impl Fn(Point) -> u64 + use<> {
    let area = Rect::enclosing(points.map(Rect::from)).unwrap_or_default();
    let cell = |value: f64, low: f64, extent: f64| interleaved(((value - low) / extent * f64::from(u32::MAX)) as u32);
    move |point| cell(point.x, area.x0, area.width()) | cell(point.y, area.y0, area.height()) << 1
}

/// Spreads the bits of a number over the even places.
fn interleaved(value: u32) -> u64 {
    [16, 8, 4, 2, 1]
        .into_iter()
        .fold(value.into(), |bits, shift| (bits | bits << shift) & (u64::MAX / ((1 << shift) + 1)))
}
