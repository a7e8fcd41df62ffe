//! Piles: things of about one size at about one place.

use super::{Point, Size};

/// Names the cell that a point is in, of a grid whose cells have about this size. Its sides are powers of two.
pub(crate) fn pile_of(point: Point, size: Size) -> u64 {
    let along = |place: f64, length: f64| {
        let exponent = length.to_bits() >> 52;
        let cell = (place / f64::from_bits(exponent << 52)).floor() as i64;
        u64::from((cell as u32).wrapping_add((exponent as u32) << 21))
    };
    along(point.x, size.width) << 32 | along(point.y, size.height)
}
