//! Names what is in a label's way.

use std::ops::ControlFlow::Continue;

use super::{
    Engine,
    room::{Candidate, Surroundings},
    terrain::Outline,
};
use crate::geometry::Track;
use crate::model::{Blocker, Explanation, Id, Position, Record, Refusal, Slot, Space};
use crate::solve::Conflict;

impl Engine {
    /// What blocks each position of a feature's label, if there is such a feature. In a zoom range
    /// that is at `zoom`, or else at the highest.
    pub fn explain(&self, id: &str, zoom: Option<f64>) -> Option<Explanation> {
        if self.screen.is_some() {
            return self.explain_on_screen(id);
        }
        let (slot, record) = self.records.find(id)?;
        let explanation = self.explain_slot(slot, zoom);
        let is_forced =
            |label: &crate::Label| label.is_overlapping() && zoom.is_none_or(|zoom| label.from_zoom() <= zoom);
        Some(Explanation { shown: explanation.shown || record.label().is_some_and(is_forced), ..explanation })
    }

    fn explain_slot(&self, slot: Slot, zoom: Option<f64>) -> Explanation {
        let id = &|slot| self.records.get(slot).map(|record| record.feature.id().clone()).unwrap_or_default();
        let mut positions = Vec::new();
        if let Some(ranges) = &self.ranges {
            let shown = ranges.inspect(slot, zoom, |candidate| positions.extend(self.positions(candidate, id)));
            return Explanation { shown, positions };
        }
        let is_below = |&index: &usize| zoom.is_none_or(|zoom| f64::from(self.level(index)) <= zoom);
        let layer = &self.layers[(0..self.layers.len()).rfind(is_below).unwrap_or(0)];
        let site = layer.site(slot).filter(|site| site.wants_label());
        for (site, anchor) in site.iter().flat_map(|&site| site.anchors().map(move |anchor| (site, anchor))) {
            positions.extend(self.positions(Candidate::new(layer, (slot, anchor), site), id));
        }
        Explanation { shown: site.is_some_and(|site| site.place.is_some()), positions }
    }

    /// `id` names the features that the surroundings have numbers for.
    pub(super) fn positions<'a>(
        &self,
        candidate: Candidate<'a, impl Surroundings<'a>>,
        id: &dyn Fn(Slot) -> Id,
    ) -> Vec<Position> {
        let Candidate { site, anchor, .. } = candidate;
        let position = |segment| {
            let blockers = self.blockers(candidate, &site.track(anchor, &segment, candidate.rules()), id);
            let (point, text) = site.split(anchor);
            Position { anchor: point, text, segment, blockers }
        };
        site.segments(anchor, candidate.rules()).into_iter().map(position).collect()
    }

    /// Everything that takes a position from a track.
    fn blockers<'a>(
        &self,
        candidate: Candidate<'a, impl Surroundings<'a>>,
        track: &Track,
        id: &dyn Fn(Slot) -> Id,
    ) -> Vec<Blocker> {
        // Clearance is kept by markers that are larger than those which are drawn.
        let has_clearance = self.settings.clearance > 0.0;
        let marker = |slot| if has_clearance { Blocker::Clearance(id(slot)) } else { Blocker::Marker(id(slot)) };
        let (area, mut blockers) = (track.sweep(), Vec::new());
        let _ = candidate.obstructions(&area, |other| {
            blockers.push(match other.conflict {
                Conflict::OverMarker if has_clearance => marker(other.slot),
                Conflict::Shape | Conflict::OverMarker | Conflict::SameFeature => Blocker::Label(id(other.slot)),
                Conflict::Marker => marker(other.slot),
                Conflict::Leader => Blocker::Leader(id(other.slot)),
                Conflict::Repeat => Blocker::Repeat(id(other.slot)),
                Conflict::Spacing => Blocker::Spacing(id(other.slot)),
            });
            Continue(())
        });
        let _ = candidate.marks(&area, |slot, owner, _| {
            let is_later_pin = owner.later_scale().and(owner.pin()).is_some();
            blockers.push(if is_later_pin { Blocker::Label(id(slot)) } else { marker(slot) });
            Continue(())
        });
        candidate.surroundings.terrains(|view| {
            let view = view.for_group(candidate.site.group());
            let named = |outline: &Outline| match (&outline.id, view.source) {
                (None, _) => Blocker::Frame,
                (Some(id), None) => Blocker::Obstacle(id.clone()),
                (Some(id), Some(source)) => Blocker::Obstacle(format!("{source}/{id}").into()),
            };
            let _ = view.edges(&area, &mut 0, |outline, edge| {
                blockers.extend(edge.blocks(track).map(|_| named(outline)));
                Continue(())
            });
            blockers.extend(view.swallows(track, &mut 0).map(named));
        });
        if candidate.surroundings.area(candidate.site).is_some_and(|bounds| !bounds.contains(&area)) {
            blockers.push(Blocker::Frame);
        }
        blockers.sort_unstable();
        blockers.dedup();
        blockers
    }

    /// The zoom from which a feature is drawn, if its label is not shown there.
    fn waits_at(&self, slot: Slot) -> Option<f64> {
        if let Some(ranges) = &self.ranges {
            return ranges.waits_at(slot);
        }
        let index = self.layers.iter().position(|layer| layer.site(slot).is_some_and(|site| site.wants_label()))?;
        self.layers[index].site(slot)?.place.is_none().then(|| self.level(index).into())
    }

    /// The first pin among `slots` to which the batch in progress leaves no place.
    pub(super) fn pin_conflict(&self, mut slots: impl Iterator<Item = Slot>) -> Option<Refusal> {
        slots.find_map(|slot| {
            let record = self.records.get(slot)?;
            let (pin, zoom) = (record.feature.pin()?, self.waits_at(slot)?);
            // A pin that the camera has hidden may stay so.
            let was_hidden = |before: &Record| before.placed().is_none() && before.feature.pin() == Some(pin);
            let was_hidden =
                self.journal.get(slot).is_none_or(|touched| touched.before.as_deref().is_some_and(was_hidden));
            if was_hidden && matches!(self.settings.space, Space::Camera(_)) {
                return None;
            }
            let positions = self.explain_slot(slot, Some(zoom)).positions;
            let in_words = |blocker: &Blocker| match blocker {
                Blocker::Label(id) => self.get(id)?.feature.pin().map(|_| format!("the pinned label {id:?}")),
                Blocker::Repeat(id) | Blocker::Spacing(id) => self.get(id)?.feature.pin().map(|_| blocker.to_string()),
                other => Some(other.to_string()),
            };
            let other = positions.iter().flat_map(|position| &position.blockers).find_map(in_words);
            Some(Refusal::PinConflict {
                pin: record.feature.id().clone(),
                other: other.unwrap_or("a label of a lower zoom".into()),
            })
        })
    }
}
