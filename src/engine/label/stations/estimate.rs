//! How many labels a line will have and what they take, before anything is laid out.

use super::layout::{MOST_STRETCHES, stretches_in};
use crate::engine::label::budget::Budget;
use crate::geometry::Point;
use crate::model::{Feature, Geometry, Placement, Settings};

/// What one of them takes on a map, shown or hidden. On a line that winds very much it is more.
pub(crate) const NAME_BYTES: usize = 3 << 10;

/// About the memory for the names after the first. Each is stored with the feature's text and properties.
pub(crate) fn bytes_of_further_names(feature: &Feature, settings: &Settings) -> usize {
    let vertices = feature.geometry().map_or(0, Geometry::vertices) * size_of::<Point>();
    further_names(feature, settings) * (NAME_BYTES + feature.bytes().saturating_sub(vertices))
}

/// About how many names or shields a map with these settings gives a feature after its first, whether or not they are shown.
pub(crate) fn further_names(feature: &Feature, settings: &Settings) -> usize {
    let Some(geometry) = feature.geometry() else { return 0 };
    let is_repeated = matches!(settings.placement_of(feature), Placement::Line | Placement::Shield);
    // A screen names only what is in view.
    if !is_repeated || settings.source_only || settings.space.is_screen() {
        return 0;
    }
    let lens = settings.space.lens(*settings.space.levels().end());
    let stretch = Budget::unlimited(settings.effort).names.stretch * settings.spacing_along(feature);
    let mut count = 0_usize;
    for part in lens.project_parts(geometry.parts(), geometry.is_area()) {
        let length = part.windows(2).map(|ends| ends[0].distance(ends[1])).sum();
        count = count.saturating_add(stretches_in(length, stretch) as usize);
    }
    count.min(MOST_STRETCHES)
}
