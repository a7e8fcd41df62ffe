//! Ends a frame: the labels take the places that the repair has found, and those that are hidden leave the layer.

use super::{input::Gone, label::Admission, scene::Scene};
use crate::engine::repair::{Notes, Placed};
use crate::model::{Departure, Slot};
use crate::sort;

impl Scene {
    /// Returns the slots of all labels that may differ from their records, and whether any has come or gone.
    pub fn finish(&mut self, notes: &mut Notes, has_jumped: bool, is_review: bool) -> (Vec<Slot>, bool) {
        let mut has_label_come_or_gone = false;
        let mut went = Vec::new();
        for (slot, origin) in notes.origins.take() {
            let label = &self.labels[slot];
            if label.departure.is_some() {
                continue;
            }
            let placed = Placed::of(self, slot, &origin, &label.styled.feature, label.label.as_ref());
            if placed.is_some() != label.label.is_some() {
                has_label_come_or_gone = true;
                self.labels[slot].since = self.time;
                self.labels[slot].admission = Admission::Waits;
                if placed.is_none() {
                    went.push(slot);
                }
            }
            self.labels[slot].relabel(placed, self.layer.site(slot), &self.camera);
            self.touched.push(slot);
        }
        let mut touched = std::mem::take(&mut self.touched);
        sort::ascending(&mut touched);
        touched.dedup();
        for &slot in &touched {
            let label = &self.labels[slot];
            if label.label.is_some() && label.departure.is_some_and(|departure| departure != Departure::Deleted) {
                has_label_come_or_gone = true;
                went.push(slot);
            }
        }
        self.send_to_rest(&went, has_jumped);
        self.drop_hidden(&touched, is_review);
        (touched, has_label_come_or_gone)
    }

    /// Has the features of the labels that went wait for their rest. After a jump of the camera they need none.
    fn send_to_rest(&mut self, went: &[Slot], has_jumped: bool) {
        let gone = Gone { went: (!has_jumped).then_some(self.time), is_selected: true };
        for input in &mut self.inputs {
            let keys = went.iter().map(|&slot| &self.labels[slot].key.feature).filter(|key| key.source == input.name);
            let ids: foldhash::HashSet<_> = keys.map(|key| &key.id).collect();
            if !ids.is_empty() {
                input.tried.retain(|tried| !ids.contains(tried.selected.id()));
                input.gone.extend(ids.into_iter().map(|id| (id.clone(), gone)));
            }
        }
    }

    /// Takes off the layer those of some labels that are hidden, and need not stay.
    fn drop_hidden(&mut self, slots: &[Slot], is_review: bool) {
        let mut dropped = Vec::new();
        for &slot in slots {
            let label = &self.labels[slot];
            if label.departure.is_none() && label.label.is_none() && !label.is_kept {
                self.labels[slot].departure = Some(Departure::Hidden);
                self.labels.unlist(slot);
                dropped.push(slot);
            }
        }
        self.layer.edit(|editor| dropped.into_iter().for_each(|slot| _ = editor.replace(slot, None)));
        if self.camera.is_moving && is_review {
            self.labels.iter_mut().for_each(|(_, label)| label.admission = Admission::Waits);
        }
        for input in &mut self.inputs {
            input.terrain = None;
            input.tried.iter_mut().for_each(|tried| tried.is_on_layer = false);
        }
    }

    /// Ends a frame, once the records have all that has happened to these labels.
    pub fn vacate(&mut self, mut touched: Vec<Slot>) {
        touched.retain(|&slot| self.labels[slot].departure.is_some());
        if let Some(old_slots) = self.labels.vacate(&touched) {
            self.layer.renumber(&old_slots);
        }
    }
}
