//! How many labels a line will have, before anything is laid out.

use super::layout::{MOST_STRETCHES, stretches_in};
use crate::engine::label::budget::Budget;
use crate::model::{Feature, Placement, Settings};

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
