//! About at which zoom lines and areas are large enough for their names.

use super::{Joined, JoinedFeatures};
use crate::geometry::{Lens, Size, hypot, mercator};
use crate::model::{Feature, Placement, Settings};

/// A line has to be so many times as long as its name, since its bends and its neighbours take some of it.
const LENGTH_FOR_NAME: f64 = 1.5;

/// One zoom for each joined line and each area among some features in longitude and latitude, if it has a name.
pub(crate) fn zooms_of_fit(features: &[Feature], settings: &Settings) -> Vec<f64> {
    let mut joined = JoinedFeatures::new(true);
    for (slot, feature) in (0..).zip(features) {
        if settings.placement_of(feature) != Placement::Point {
            joined.set(slot, Some(feature));
        }
    }
    joined.rejoin();
    let zoom_of_fit = |line: &Joined| {
        let owner = line.owner();
        let Size { width, height } = owner.feature.size()?;
        // The readers put the point of a polygon in the middle of the widest circle that it holds.
        let (pixels, room) = if settings.placement_of(&owner.feature) == Placement::Area {
            let middle = mercator::project(owner.feature.point());
            (hypot(width, height) / 2.0, owner.distance(middle, f64::INFINITY, Lens::UNIT)?)
        } else {
            (LENGTH_FOR_NAME * width, line.length)
        };
        Some(libm::log2(pixels / mercator::world_size(0.0) / room))
    };
    joined.lines().filter_map(zoom_of_fit).collect()
}
