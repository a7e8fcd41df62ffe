//! Explain in a plane, under a camera and in a zoom range.

use super::Map;
use crate::engine::explain::{or_unfit, positions};
#[cfg(feature = "daemon")]
use crate::model::Feature;
use crate::model::{Explanation, Id, MAX_ZOOM, Record, Slot};

impl Map {
    pub fn explain(&self, id: &str, zoom: Option<f64>) -> Option<Explanation> {
        let records = &self.contents.records;
        let (slot, record) = records.find(id)?;
        let zoom = zoom.unwrap_or(f64::INFINITY);
        let repeats: Vec<_> = match self.geometries.joined.of(slot) {
            Some(joined) => records.repeats_of(joined.owner().feature.id()).collect(),
            None => Vec::new(),
        };
        let below = self.spaces.iter().rfind(|space| f64::from(space.layer().rules.steps.level()) <= zoom);
        let space = &**below.or(self.spaces.first())?;
        let step = space.layer().rules.steps.not_after(zoom);
        let is_shown = |record: &Record| record.label().is_some_and(|label| label.first_step() <= step);
        let shown = is_shown(record) || repeats.iter().any(|(_, repeat)| is_shown(repeat));
        let positions = positions(space, repeats.first().map_or(slot, |first| first.0), step, &|slot| self.id_of(slot));
        let highest = zoom.min(self.contents.settings.space.zoom(MAX_ZOOM));
        let is_drawn = record.feature.lowest_zoom().is_none_or(|lowest| lowest <= highest);
        Some(Explanation {
            shown,
            positions: or_unfit(positions, !repeats.is_empty() && is_drawn),
            members: Vec::new(),
        })
    }

    #[cfg(feature = "daemon")]
    pub fn owners_of_lines(&self) -> impl Iterator<Item = &Feature> {
        self.geometries.joined.lines().map(|line| &line.owner().feature)
    }

    pub(super) fn id_of(&self, slot: Slot) -> Id {
        self.contents.records.get(slot).map(|record| record.feature.owner_id().into()).unwrap_or_default()
    }
}
