//! The labels of lines and areas on a screen.
//!
//! A name that is shown keeps only the station at which it stands, and in most frames only its own path is projected. Its
//! line is laid out, and its other stations are made, when it needs another place.

use std::sync::Arc;

use super::camera::Camera;
use crate::engine::{
    label::{Ground, Layout, Rules, Site, Station, Stretch, TOLERANCE, station_on_path},
    select::{Line, unit_point},
};
use crate::geometry::{Lens, Path, Point, Rect, Size, hypot, mercator};
use crate::model::{Feature, Placement};

/// Lines are followed this many pixels beyond the screen, so that a path reaches well past its name.
const BEYOND: f64 = 80.0;
/// A path is cut from its line again once the map is drawn so many times as large there, or it would stray from the line.
const MOST_GROWTH: f64 = 8.0;
const MOST_GROWTH_IF_SMOOTHED: f64 = 1.05;

/// The part of a line or an area that is in view, for its first name. Unset if there is none.
pub(super) fn stretch_in_view<'a>(line: &'a Line, camera: &'a Camera, rules: &Rules) -> Option<Stretch<'a>> {
    // A label that must show goes wherever it has a station, so there it has none out of sight.
    let margin = if line.placement == Placement::Area || line.feature.is_must_show() { 0.0 } else { BEYOND };
    stretch_within(line, &camera.view.area.grown(margin, margin), camera, rules)
}

fn stretch_within<'a>(line: &'a Line, pixels: &Rect, camera: &'a Camera, rules: &Rules) -> Option<Stretch<'a>> {
    let tolerance = TOLERANCE * line.feature.size()?.height;
    let parts = camera.view.project_paths(&line.paths, line.placement == Placement::Area, pixels, tolerance);
    if parts.is_empty() {
        return None;
    }
    let junctions = line.junctions.iter().filter_map(|&junction| camera.view.project(junction));
    let ground_at = |pixel: Point| {
        let share = camera.share_at(pixel)? * line.share_at(|| camera.view.unproject(pixel));
        Some(Ground { share, drawn_from: 0 })
    };
    Some(Stretch {
        layout: Arc::new(Layout::new(&line.feature, line.placement, parts, rules)),
        repeat: 0,
        junctions: junctions.filter(|&junction| pixels.distance(junction) <= BEYOND).collect(),
        ground_at: Box::new(ground_at),
    })
}

/// The longitude and latitude of the point of a line that is nearest to the middle of the screen.
pub(super) fn nearest_place(line: &Line, camera: &Camera) -> Point {
    let middle = camera.view.unproject(camera.view.middle);
    let on_path = |path: &Path| {
        let middle = middle.plus(Lens::UNIT.shift_towards(middle, path.chord(path.whole()).bounds().centre()));
        let point = path.nearest(middle);
        (point, point.distance(middle))
    };
    let nearest = line.paths.iter().map(on_path).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(middle, |(point, _)| point);
    mercator::unproject(Point::new(nearest.x.rem_euclid(1.0), nearest.y))
}

/// Where a name stands on the ground, in Web Mercator's unit square.
#[derive(Clone, Debug)]
pub(super) struct NamePosition {
    pub middle: Point,
    /// Empty for a level label.
    path: Vec<Point>,
    /// The number of the middle among its vertices.
    middle_vertex: usize,
    /// The ground that was a pixel to the right of the middle, and a pixel above it, when the path was cut.
    steps: [Point; 2],
    is_smoothed: bool,
    /// What its station is worth, apart from how long it will stay in view.
    share: f64,
}

impl NamePosition {
    /// `feature` has its point and its path at the station.
    pub fn new(feature: &Feature, station: &Station, camera: &Camera) -> Self {
        let step = |x, y| camera.view.unproject(station.location.plus(Point::new(x, y)));
        Self {
            middle: unit_point(feature.point()),
            path: feature.path().iter().map(|&vertex| unit_point(vertex)).collect(),
            middle_vertex: feature.path().iter().position(|&vertex| vertex == feature.point()).unwrap_or(0),
            steps: [step(1.0, 0.0), step(0.0, 1.0)],
            is_smoothed: station.is_smoothed,
            share: f64::from(station.share) / camera.share_at(station.location).unwrap_or(1.0),
        }
    }

    /// The station of the label that a site has, under another camera. Also returns whether its path has been cut anew.
    /// Unset if the label cannot stay.
    pub fn station(&self, line: &Line, site: &Site, camera: &Camera, rules: &Rules) -> Option<(Station, bool)> {
        let text = site.place?.variant.text;
        let pixel = camera.pixel(self.middle)?;
        let sizes = site.sizes();
        let fits = |station: &Station| station.fit.has_text(text, 0) && station.curve.is_some() == site.is_curved();
        // On a still screen a short text looks at its line again, which may have room for the whole one.
        let on_path = if text == 0 || camera.is_moving { self.on_path(pixel, &sizes, camera, rules) } else { None };
        let on_path = on_path.filter(fits);
        let is_cut_anew = on_path.is_none();
        let on_line = || {
            let radius = 2.0 * site.radius(rules);
            let stretch = stretch_within(line, &Rect::around(pixel, radius), camera, rules)?;
            stretch.station_at(pixel, &sizes, rules).filter(fits)
        };
        let mut station = on_path.or_else(on_line)?;
        station.share = (self.share * camera.share_at(pixel)?) as f32;
        station.is_smoothed |= self.is_smoothed && !is_cut_anew;
        Some((station, is_cut_anew))
    }

    fn on_path(&self, pixel: Point, sizes: &[Size], camera: &Camera, rules: &Rules) -> Option<Station> {
        let most_growth = if self.is_smoothed { MOST_GROWTH_IF_SMOOTHED } else { MOST_GROWTH };
        if self.path.is_empty() || self.growth(pixel, camera)? > most_growth {
            return None;
        }
        let path: Option<Vec<_>> = self.path.iter().map(|&vertex| camera.view.project(vertex)).collect();
        station_on_path(path?, self.middle_vertex, sizes, rules)
    }

    /// The most that a length at the middle has grown since the path was cut, in any direction.
    fn growth(&self, pixel: Point, camera: &Camera) -> Option<f64> {
        let right = camera.view.project(self.steps[0])?.minus(pixel);
        let up = camera.view.project(self.steps[1])?.minus(pixel);
        // The larger singular value of the matrix with these columns.
        Some((hypot(right.x + up.y, right.y - up.x) + hypot(right.x - up.y, right.y + up.x)) / 2.0)
    }
}
