//! Keeps the names on a screen with their lines, as those are edited, joined and cut, and as the camera moves along them.

use std::sync::Arc;

use super::{
    label::{ScreenLabel, StyledFeature},
    scene::Scene,
};
use crate::engine::select::{Line, Selected, Selector, SourceState};
use crate::model::{Departure, Slot};
use crate::sort;

/// The line that a name is on now: that of the piece under it, or else the one that still has its id.
fn line_of(label: &ScreenLabel, old: &Line, selector: &mut Selector, source: SourceState) -> Option<Arc<Line>> {
    let under = label.point_on_line().and_then(|point| old.piece_at(point));
    under.into_iter().chain([&old.owner]).find_map(|piece| {
        let line = selector.line_with(source, source.find(piece.slot, piece.feature.id())?)?;
        let is_same_name = line.owner.name == old.owner.name && line.feature.text() == old.feature.text();
        (is_same_name || line.feature.id() == old.feature.id()).then_some(line)
    })
}

impl Scene {
    /// Brings the names of a source up to date with it. Returns the slots of those that have changed, or have left.
    pub fn follow_lines(
        &mut self,
        number: usize,
        source: SourceState,
        has_changed: bool,
        is_restyled: bool,
    ) -> Vec<Slot> {
        if !has_changed && source.index.joined.is_empty() {
            return Vec::new();
        }
        let Self { camera, labels, inputs, old_keys, .. } = self;
        let input = &mut inputs[number];
        let mut edited = Vec::new();
        let mut departures = Vec::new();
        let mut renamed = Vec::new();
        for (slot, label) in labels.iter_mut() {
            let (Selected::Line(old), Some(repeat)) = (&label.selected, label.key.repeat) else { continue };
            if label.key.feature.source != input.name
                || (!has_changed && !is_restyled && input.selector.is_current(old))
            {
                continue;
            }
            let departure = if source.find(old.owner.slot, old.feature.id()).is_none() {
                Departure::Deleted
            } else if !has_changed && !label.is_in_view(camera) {
                Departure::LeftViewport
            } else {
                Departure::Hidden
            };
            let Some(line) = line_of(label, old, &mut input.selector, source) else {
                departures.push((slot, departure));
                continue;
            };
            let selected = Selected::Line(line.clone());
            if line.feature.id() != old.feature.id() {
                if std::mem::take(&mut label.is_recorded) {
                    old_keys.push((label.key.clone(), departure));
                }
                renamed.push((repeat, slot, line));
            } else if is_restyled || !selected.is_same(&label.selected) {
                label.edit(StyledFeature::of_repeat(&line, repeat, &input.selector));
                edited.push(slot);
            }
            label.selected = selected;
        }

        for (slot, departure) in departures {
            self.remove(slot, departure);
            edited.push(slot);
        }
        renamed.iter().for_each(|&(_, slot, _)| self.labels.unlist(slot));
        // So a first name stays a first name if it can.
        sort::by_key(&mut renamed, |&(repeat, slot, _)| (repeat, slot));
        let input = &self.inputs[number];
        for (_, slot, line) in renamed {
            let repeat = self.labels.relist(slot, input.key(line.feature.id()));
            self.labels[slot].edit(StyledFeature::of_repeat(&line, repeat, &input.selector));
            edited.push(slot);
        }
        edited
    }
}
