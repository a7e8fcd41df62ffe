//! The `--zoom` flag, and the range that is used without it.

use crate::geometry::{Point, Rect, mercator};
use crate::model::{Camera, MAX_ZOOM, Space};

/// The pixels into which the whole map fits at its lowest zoom.
const SCREEN: f64 = 1000.0;
/// Points this many pixels apart can all be labelled.
const ROOM: f64 = 40.0;
const HIGHEST: f64 = 18.0;

pub(super) fn parse(text: &str) -> Result<Space, String> {
    let space = match text.split_once("..") {
        Some((min, max)) => min
            .parse()
            .ok()
            .zip(max.parse().ok())
            .filter(|&(min, max)| min <= max && max <= MAX_ZOOM)
            .map(|(min, max)| Space::Zooms { min, max }),
        None => text.parse().ok().map(|zoom| Space::Camera(Camera::new(zoom, 0.0))),
    };
    space.ok_or_else(|| format!("expected MIN..MAX, whole numbers from 0 to {MAX_ZOOM} such as 2..12, or one number"))
}

/// From the zoom at which the places fit a screen, to the one at which nearly all have room.
pub(super) fn suiting(places: impl Iterator<Item = Point>) -> (u8, u8) {
    let mut points: Vec<_> = places.filter(|place| place.x.is_finite() && place.y.is_finite()).collect();
    let west = mercator::west_edge(points.iter().map(|place| place.x));
    points
        .iter_mut()
        .for_each(|place| *place = mercator::project(Point::new(mercator::unwrapped(place.x, west), place.y)));
    let zoom_for = |pixels: f64, length: f64| (pixels / mercator::world_size(0.0) / length).log2();
    let extent = Rect::enclosing(points.iter().map(|&point| point.into())).unwrap_or_default();
    let min = zoom_for(SCREEN, extent.width().max(extent.height())).floor().clamp(0.0, HIGHEST - 4.0);
    let mut distinct: Vec<_> = points.iter().map(|point| [point.x, point.y]).collect();
    distinct.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    distinct.dedup();
    let sample: Vec<_> = distinct.iter().copied().step_by(distinct.len() / 1000 + 1).collect();
    let tree = rstar::RTree::bulk_load(distinct);
    let mut gaps: Vec<_> = sample
        .into_iter()
        .filter_map(|point| Some(tree.nearest_neighbor_iter_with_distance_2(point).nth(1)?.1.sqrt()))
        .collect();
    gaps.sort_unstable_by(f64::total_cmp);
    let max = gaps.get(gaps.len() / 50).map_or(min, |&gap| zoom_for(ROOM, gap).ceil());
    (min as u8, max.clamp(min, HIGHEST) as u8)
}
