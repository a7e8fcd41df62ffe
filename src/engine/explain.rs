//! Names what is in a label's way.

use std::ops::ControlFlow::Continue;

use super::{Engine, layer::Layer, room::Candidate};
use crate::geometry::Track;
use crate::model::{Blocker, Explanation, Id, Position, Record, Refusal, Slot, Space};
use crate::solve::Conflict;

impl Engine {
    /// What blocks each position of a feature's label, if there is such a feature. In a zoom range
    /// that is at `zoom`, or else at the highest.
    pub fn explain(&self, id: &str, zoom: Option<f64>) -> Option<Explanation> {
        let (slot, _) = self.records.find(id)?;
        let is_below = |&index: &usize| zoom.is_none_or(|zoom| f64::from(self.level(index)) <= zoom);
        let layer = &self.layers[(0..self.layers.len()).rfind(is_below).unwrap_or(0)];
        let shown = layer.site(slot).is_some_and(|site| site.place.is_some());
        Some(Explanation { shown, positions: self.positions(layer, slot) })
    }

    fn positions(&self, layer: &Layer, slot: Slot) -> Vec<Position> {
        let Some(site) = layer.site(slot).filter(|site| site.wants_label()) else { return Vec::new() };
        let mut positions = Vec::new();
        for anchor in site.anchors() {
            for segment in site.segments(anchor, layer.rules()) {
                let track = site.track(anchor, &segment, layer.rules());
                let blockers = self.blockers(Candidate::new(layer, (slot, anchor), site), &track);
                positions.push(Position { anchor, segment, blockers });
            }
        }
        positions
    }

    /// Everything that takes a position from a track.
    fn blockers(&self, candidate: Candidate, track: &Track) -> Vec<Blocker> {
        let id = |slot| self.records.get(slot).map(|record| record.feature.id().clone()).unwrap_or_default();
        let (layer, area, mut blockers) = (candidate.layer, track.sweep(), Vec::new());
        let _ = candidate.obstructions(&area, |other| {
            blockers.push(match other.conflict {
                Conflict::Shape | Conflict::OverMarker | Conflict::SameFeature => Blocker::Label(id(other.slot)),
                Conflict::Marker => Blocker::Marker(id(other.slot)),
                Conflict::Repeat => Blocker::Repeat(id(other.slot)),
            });
            Continue(())
        });
        let _ = candidate.marks(&area, |slot, _| {
            let is_later_pin = layer.site(slot).is_some_and(|owner| owner.later_scale().and(owner.pin()).is_some());
            blockers.push(if is_later_pin { Blocker::Label(id(slot)) } else { Blocker::Marker(id(slot)) });
            Continue(())
        });
        let named = |id: &Option<Id>| id.clone().map_or(Blocker::Frame, Blocker::Obstacle);
        layer.terrain.edges(&area, |outline, edge| blockers.extend(edge.blocks(track).map(|_| named(&outline.id))));
        blockers.extend(layer.terrain.swallows(track, &mut 0).map(|outline| named(&outline.id)));
        blockers.sort_unstable();
        blockers.dedup();
        blockers
    }

    /// The first pin among `slots` to which the batch in progress leaves no place.
    pub(super) fn pin_conflict(&self, mut slots: impl Iterator<Item = Slot>) -> Option<Refusal> {
        slots.find_map(|slot| {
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
