//! Piles: things of about one size at about one place.

use super::{Point, Rect, Size};

/// Fewer areas than this cost less to search one by one than to merge.
const FEW: usize = 16;

/// Names the cell that a point is in, of a grid whose cells have about this size. Its sides are powers of two.
pub(crate) fn pile_of(point: Point, size: Size) -> u64 {
    let along = |place: f64, length: f64| {
        let exponent = length.to_bits() >> 52;
        let cell = (place / f64::from_bits(exponent << 52)).floor() as i64;
        u64::from((cell as u32).wrapping_add((exponent as u32) << 21))
    };
    along(point.x, size.width) << 32 | along(point.y, size.height)
}

/// One box around each pile of areas, so that a search does not go over what lies under a pile again and again.
/// Areas count as at least `least` wide and high.
pub(crate) fn merge_piles(mut areas: Vec<Rect>, least: f64) -> Vec<Rect> {
    if areas.len() < FEW {
        return areas;
    }
    let pile = |area: &Rect| {
        pile_of(area.centre(), Size { width: area.width().max(least) / 2.0, height: area.height().max(least) / 2.0 })
    };
    areas.sort_by_cached_key(pile);
    areas.chunk_by(|a, b| pile(a) == pile(b)).filter_map(|pile| Rect::enclosing(pile.iter().copied())).collect()
}
