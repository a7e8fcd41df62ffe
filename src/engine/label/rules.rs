use std::sync::Arc;

use super::{budget::Budget, steps::Steps};
use crate::geometry::Lens;
use crate::model::{Offset, Positions, Settings, Space};

/// A session's settings, as they apply to one layer.
#[derive(Clone, Debug)]
pub(in crate::engine) struct Rules {
    pub settings: Arc<Settings>,
    /// From the session's coordinates to the layer's. With active ranges, those are the pixels of the highest zoom.
    pub lens: Lens,
    pub steps: Steps,
    pub budget: Budget,
    /// In a zoom range a label keeps clear the hull of itself and its point. That shrinks into
    /// itself as one zooms in, so labels that are disjoint stay so.
    pub uses_hulls: bool,
    has_active_ranges: bool,
    pub(super) extreme_offsets: [Offset; 2],
}

impl Rules {
    pub fn new(settings: &Arc<Settings>, level: u8, budget: Budget) -> Self {
        let has_active_ranges = settings.has_active_ranges();
        let uses_hulls = matches!(settings.space, Space::Zooms { .. });
        let lowest = if has_active_ranges { *settings.space.levels().start() } else { level };
        Self {
            settings: settings.clone(),
            lens: settings.space.lens(level),
            steps: Steps::new(lowest, level, settings.has_fractions()).in_range(uses_hulls),
            budget,
            uses_hulls,
            has_active_ranges,
            extreme_offsets: extreme_offsets(&settings.positions),
        }
    }

    /// Whether the layer serves a whole zoom range, in which each label has its own first zoom.
    #[inline]
    pub fn has_active_ranges(&self) -> bool {
        self.has_active_ranges
    }

    /// Whether no layer of the session is for a higher zoom.
    pub fn is_highest(&self) -> bool {
        self.steps.level() == *self.settings.space.levels().end()
    }
}

/// The least and the greatest offset, along each axis by itself.
pub(super) fn extreme_offsets(positions: &Positions) -> [Offset; 2] {
    let (mut low, mut high) = (Offset::new(f64::MAX, f64::MAX), Offset::new(f64::MIN, f64::MIN));
    for offset in positions.segments().iter().flat_map(|segment| [segment.from, segment.to]) {
        low = Offset::new(low.x.min(offset.x), low.y.min(offset.y));
        high = Offset::new(high.x.max(offset.x), high.y.max(offset.y));
    }
    [low, high]
}
