//! Names what is in a label's way.

use super::{Engine, layer::Layer, room::Hindrance};
use crate::model::{Blocker, Explanation, Position, Record, Refusal, Slot, Space};

impl Engine {
    /// What blocks each position of a feature's label, if there is such a feature. In a zoom range
    /// that is at `zoom`, or else at the highest.
    pub fn explain(&self, id: &str, zoom: Option<f64>) -> Option<Explanation> {
        let (slot, _) = self.records.find(id)?;
        let below = |layer: &&Layer| zoom.is_none_or(|zoom| f64::from(layer.rules.level) <= zoom);
        let layer = self.layers.iter().rfind(below).or(self.layers.first())?;
        let shown = layer.site(slot).is_some_and(|site| site.place.is_some());
        Some(Explanation { shown, positions: self.positions(layer, slot) })
    }

    fn positions(&self, layer: &Layer, slot: Slot) -> Vec<Position> {
        let Some(site) = layer.site(slot).filter(|site| site.wants_label()) else { return Vec::new() };
        let segments = site.anchors().flat_map(|a| site.segments(a, &layer.rules).into_iter().map(move |s| (a, s)));
        let position = |(anchor, segment)| {
            let hindrances = layer.hindrances((slot, anchor), site, &site.track(anchor, &segment, &layer.rules));
            let mut blockers: Vec<_> = hindrances.into_iter().map(|hindrance| self.name(hindrance)).collect();
            blockers.sort_unstable();
            blockers.dedup();
            Position { anchor, segment, blockers }
        };
        segments.map(position).collect()
    }

    fn name(&self, hindrance: Hindrance) -> Blocker {
        let id = |slot| self.records.get(slot).map(|record| record.feature.id().clone()).unwrap_or_default();
        match hindrance {
            Hindrance::Label(slot) | Hindrance::OverMarker(slot) => Blocker::Label(id(slot)),
            Hindrance::Marker(slot) => Blocker::Marker(id(slot)),
            Hindrance::Repeat(slot) => Blocker::Repeat(id(slot)),
            Hindrance::Obstacle(id) => Blocker::Obstacle(id),
            Hindrance::Frame => Blocker::Frame,
        }
    }

    /// The first pin to which the batch in progress leaves no place: of those that it touched, or of `all`.
    pub(super) fn pin_conflict(&self, all: bool) -> Option<Refusal> {
        self.journal.slots().chain(0..if all { self.records.end() } else { 0 }).find_map(|slot| {
            let record = self.records.get(slot)?;
            let pin = record.feature.pin()?;
            let layer = self.layers.iter().find(|layer| layer.site(slot).is_some_and(|site| site.wants_label()))?;
            // A pin that the camera has hidden may stay so.
            let was_hidden = |before: &Record| before.label.is_none() && before.feature.pin() == Some(pin);
            let was_hidden =
                self.journal.get(slot).is_none_or(|touched| touched.before.as_deref().is_some_and(was_hidden));
            if layer.site(slot)?.place.is_some() || (was_hidden && matches!(self.settings.space, Space::Camera(_))) {
                return None;
            }
            let blockers = self.positions(layer, slot).into_iter().flat_map(|position| position.blockers);
            let in_words = |blocker: &Blocker| match blocker {
                Blocker::Label(id) => self.get(id)?.feature.pin().map(|_| format!("the pinned label {id:?}")),
                Blocker::Repeat(id) => self.get(id)?.feature.pin().map(|_| blocker.to_string()),
                other => Some(other.to_string()),
            };
            let other = blockers.collect::<Vec<_>>().iter().find_map(in_words);
            Some(Refusal::PinConflict {
                pin: record.feature.id().clone(),
                other: other.unwrap_or("a label of a lower zoom".into()),
            })
        })
    }
}
