//! Explain on a screen, for any feature of its own or of its sources.

use super::{
    frame::State,
    key::FeatureKey,
    label::Admission,
    read::Sources,
    scene::{Entry, Scene},
};
use crate::engine::{
    explain::{Owner, nowhere, or_unfit, pin_blocker, positions},
    label::Standing,
    repair::Cause,
    room::LabelSpace,
    select::{Selected, SourceState},
};
use crate::model::{Blocker, Explanation, Id, Position, Refusal, Slot};

/// What a source says about one of its features.
struct Found {
    /// Unset if the view leaves it out.
    selected: Option<Selected>,
    /// The limit that has left it out, if one has.
    limit: Option<&'static str>,
}

impl State {
    /// Unset if there is no such feature.
    pub fn explain(&self, key: &FeatureKey, sources: Sources) -> Option<Explanation> {
        let mut scene = self.scene.clone();
        let number = scene.inputs.iter().position(|input| input.name == key.source)?;
        let mut found = None;
        for other in 0..scene.inputs.len() {
            sources(scene.inputs[other].name.clone().as_ref(), &mut |source| {
                scene.inputs[other].terrain = Some(source.index.terrain.clone());
                if other == number {
                    found = scene.find(number, source, &key.id, self.is_thorough);
                }
            });
        }
        let Found { selected, limit } = found?;
        let input = &scene.inputs[number];
        let members = input.selector.members_of_cluster(&key.id).iter().map(|id| input.key(id).spelled()).collect();
        let (shown, positions) =
            selected.map(|selected| scene.positions_of(number, selected, limit)).unwrap_or_default();
        Some(Explanation { shown, positions, members })
    }
}

impl Scene {
    fn find(&mut self, number: usize, source: SourceState, id: &Id, is_thorough: bool) -> Option<Found> {
        let (slot, _) = source.records.find(id)?;
        let selector = &mut self.inputs[number].selector;
        selector.follow(source);
        selector.look_at(source, &self.camera.view, self.camera.zoom);
        let selected = selector.line_with(source, slot).map(Selected::Line).or_else(|| selector.select(source, slot));
        let Some(selected) = selected else { return Some(Found { selected: None, limit: None }) };

        let review = self.select(number, source, is_thorough);
        let selector = &mut self.inputs[number].selector;
        let (feature, limit, is_selected) = match &selected {
            Selected::Point(slot, record) => {
                let feature = selector.point(*slot, record);
                let is_symbol = feature.as_ref().and_then(|feature| selector.marker_of(feature));
                let is_symbol =
                    is_symbol.is_some_and(|marker| marker.is_always_drawn()) && selector.omitted.symbols > 0;
                let is_selected = review.points.iter().any(|point| point.selected.slot() == *slot);
                (feature, if is_symbol { "symbols" } else { "points" }, is_selected)
            }
            Selected::Line(line) => {
                let is_selected = review.lines.iter().any(|other| other.owner.slot == line.owner.slot);
                (Some(line.feature.clone()), "lines", is_selected || selector.omitted.lines == 0)
            }
        };
        let Some(feature) = feature.filter(|feature| feature.is_drawn_at(self.camera.zoom)) else {
            return Some(Found { selected: None, limit: None });
        };
        let limit = if feature.is_callout() && selector.omitted.callouts > 0 {
            Some("callouts")
        } else {
            (!is_selected).then_some(limit)
        };
        Some(Found { selected: Some(selected), limit })
    }

    /// Whether a feature's label is shown, and its positions. For a line or an area they are those of its first name.
    fn positions_of(&mut self, number: usize, selected: Selected, limit: Option<&str>) -> (bool, Vec<Position>) {
        let key = self.inputs[number].key(selected.id());
        let is_line = matches!(selected, Selected::Line(_));
        let is_shown = self.labels.of(&key).iter().any(|&slot| self.labels[slot].label.is_some());
        let mut changes = Vec::new();
        self.add(
            number,
            selected,
            Entry { cause: Cause::Retried, admission: Admission::New, is_kept: false },
            &mut changes,
        );
        self.put_on_layer(changes);
        let limit = limit.map(|name| Blocker::Limit(name.into()));
        let Some(&slot) = self.labels.of(&key).iter().min_by_key(|&&slot| self.labels[slot].key.repeat) else {
            return match limit {
                Some(Blocker::Limit(name)) if name == "callouts" => (false, nowhere(Blocker::Limit(name))),
                _ => (false, or_unfit(Vec::new(), is_line)),
            };
        };
        self.add_stations(slot);

        let rules = &self.layer.rules;
        let gone = self.inputs[number].gone.get(&key.id);
        let is_resting = gone.is_some_and(|gone| self.time < gone.rested(&rules.settings));
        let labels = self.layer.counts(Standing::Shown).all + self.layer.counts(Standing::Hidden).must_show;
        let is_capped = rules.settings.max_labels.is_some_and(|cap| labels >= cap as usize);
        let mut positions = positions(self, slot, 0, &|other| self.id_of(other));
        for position in &mut positions {
            position.anchor = self.labels[slot].own_anchor(position.anchor);
            if !is_shown {
                position.blockers.extend(is_resting.then_some(Blocker::Rest));
                position.blockers.extend(is_capped.then_some(Blocker::Cap));
                position.blockers.extend(limit.clone());
            }
        }
        (is_shown, positions)
    }

    fn id_of(&self, slot: Slot) -> Id {
        self.labels[slot].key.feature.spelled()
    }

    /// The first of a screen's own pins that is new or was shown, and has no place. The sources change by themselves, so only
    /// their pins count against one, and only against a new one.
    pub fn pin_conflict(&self, new_pins: &[Id]) -> Option<Refusal> {
        let mut waiting = self.layer.sites().filter(|(_, site)| site.pin().is_some() && site.is_waiting());
        waiting.find_map(|(slot, _)| {
            let label = &self.labels[slot];
            let is_new = new_pins.contains(&label.key.feature.id);
            let was_shown = label.label.is_some_and(|label| !label.is_overlapping());
            if !label.key.is_own() || !(is_new || was_shown) {
                return None;
            }
            let counts = |blocker: &Blocker, owner: Owner| {
                let is_own = match owner {
                    Owner::Feature(other) => self.labels[other].key.feature.source.is_none(),
                    Owner::Session => true,
                    Owner::Source | Owner::Space => false,
                };
                match blocker {
                    Blocker::Label(_) | Blocker::Repeat(_) | Blocker::Spacing(_) => is_new || is_own,
                    Blocker::Marker(_) | Blocker::Clearance(_) | Blocker::Obstacle(_) => is_own,
                    _ => false,
                }
            };
            let other = pin_blocker(self, slot, &|slot| self.id_of(slot), &counts)?;
            Some(Refusal::PinConflict { pin: self.id_of(slot), other })
        })
    }
}
