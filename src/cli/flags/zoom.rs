//! The `--zoom` flag, and the range that is used without it.

use crate::engine::zooms_of_fit;
use crate::geometry::{Point, Rect, mercator};
use crate::model::{Camera, Feature, MAX_ZOOM, Placement, Settings, Space};

/// The pixels into which the whole map fits at its lowest zoom.
const SCREEN: f64 = 1000.0;
/// Points this many pixels apart can all be labelled.
const ROOM: f64 = 40.0;
/// One in so many labels may find no room at the highest zoom.
const LEFT_OUT: usize = 50;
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

/// From the zoom at which the features fit a screen, to the one at which nearly all labels at points have room, and nearly
/// all lines and areas are large enough for their names.
pub(super) fn suiting(features: &[Feature], settings: &Settings) -> Space {
    let is_at_point = |feature: &&Feature| settings.placement_of(feature) == Placement::Point;
    let geometries = features.iter().filter(|feature| !is_at_point(feature)).filter_map(Feature::geometry);
    let vertices = geometries.flat_map(|geometry| geometry.parts()).flatten().copied();
    let extent =
        Rect::enclosing(projected(features.iter().map(Feature::point).chain(vertices)).into_iter().map(Rect::from));
    let extent = extent.unwrap_or_default();
    let min = zoom_for(SCREEN, extent.width().max(extent.height())).floor().clamp(0.0, HIGHEST - 4.0);

    let for_points = zoom_with_room(&projected(features.iter().filter(is_at_point).map(Feature::point)));
    let mut for_names = zooms_of_fit(features, settings);
    for_names.sort_unstable_by(|a, b| b.total_cmp(a));
    let max = for_points.into_iter().chain(for_names.get(for_names.len() / LEFT_OUT).copied()).fold(min, f64::max);
    Space::Zooms { min: min as u8, max: max.ceil().min(HIGHEST) as u8 }
}

/// The zoom at which a length in Web Mercator's unit square is so many pixels.
fn zoom_for(pixels: f64, length: f64) -> f64 {
    (pixels / mercator::world_size(0.0) / length).log2()
}

/// In Web Mercator's unit square, with a map across the antimeridian in one piece.
fn projected(places: impl Iterator<Item = Point>) -> Vec<Point> {
    let places: Vec<_> = places.filter(|place| place.x.is_finite() && place.y.is_finite()).collect();
    let west = mercator::west_edge(places.iter().map(|place| place.x));
    places.into_iter().map(|place| mercator::project(Point::new(mercator::unwrapped(place.x, west), place.y))).collect()
}

/// The zoom at which nearly all points have room. Unset if there are not two.
fn zoom_with_room(points: &[Point]) -> Option<f64> {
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
    gaps.get(gaps.len() / LEFT_OUT).map(|&gap| zoom_for(ROOM, gap))
}
