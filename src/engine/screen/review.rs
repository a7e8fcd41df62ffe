//! Gives the hidden features that a selector has chosen their try at a label.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{
    input::Tried,
    label::Admission,
    plan::Plan,
    read::Review,
    scene::{Entry, Scene},
    space::FORESIGHT,
};
use crate::engine::{
    label::{Site, Standing},
    repair::{Cause, Disturbance, Notes, SiteChange},
    room::{Influence, stop_if},
    select::{Sampled, Selected},
};
use crate::model::Slot;
use crate::sort;

/// While the camera moves, a frame tries at least so many lines. A large screen spreads the rest over the frames up to its
/// next review. To spread a few would have names come at every frame, and some flicker.
const LINES_IN_FRAME: usize = 32;

/// What a review leaves for the repair.
pub(super) struct ReviewOutput<'a> {
    pub changes: Vec<SiteChange>,
    pub notes: &'a mut Notes,
    pub disturbance: &'a mut Disturbance,
    pub stop: &'a AtomicBool,
}

impl Scene {
    /// `is_searched` says that something has happened which calls for a search, and not only that time has passed.
    pub fn review(&mut self, number: usize, review: Review, plan: Plan, is_searched: bool, output: &mut ReviewOutput) {
        let Review { mut points, lines } = review;
        let was_admitted = self.close_admissions(number);
        let input = &mut self.inputs[number];
        input.gone.values_mut().for_each(|gone| gone.is_selected = false);
        let mut earlier = std::mem::take(&mut input.tried);
        sort::by_key(&mut earlier, |tried| tried.selected.slot());
        let mut selected = Vec::new();
        if self.camera.is_moving {
            for line in &lines {
                self.meet(number, &Selected::Line(line.clone()));
            }
            self.inputs[number].untried_lines = lines.into();
            points.retain(|point| self.meet(number, &point.selected) && !self.is_hopeless(point));
        } else {
            // A feature with several anchors comes once for each.
            sort::by_key(&mut points, |point| point.selected.slot());
            points.dedup_by_key(|point| point.selected.slot());
            points.retain(|point| self.meet(number, &point.selected));
            selected.extend(lines.into_iter().map(Selected::Line).filter(|line| self.meet(number, line)));
        }

        output.changes.reserve(points.len() + selected.len());
        for selected in points.into_iter().map(|point| point.selected).chain(selected) {
            if output.stop.load(Ordering::Relaxed) {
                return;
            }
            let input = &self.inputs[number];
            let has_gone = input.gone.contains_key(selected.id());
            let place = earlier.binary_search_by_key(&selected.slot(), |tried| tried.selected.slot());
            let tried = place.ok().map(|place| &earlier[place]).filter(|tried| tried.selected.id() == selected.id());
            let cause = match tried {
                _ if plan.is_projected => Cause::Camera,
                _ if has_gone && tried.is_none() || !is_searched => Cause::Retried,
                Some(_) => Cause::Changed,
                None => Cause::Inserted,
            };
            let admission = if has_gone || tried.is_some() { Admission::Returns } else { Admission::New };
            if let (Selected::Point(..), &[slot]) = (&selected, self.labels.of(&input.key(selected.id()))) {
                // It is on the layer already, with its label or as a symbol.
                let was_admitted = was_admitted.binary_search(&slot).is_ok() && !plan.is_projected;
                self.admit_symbol(
                    slot,
                    if was_admitted { Admission::Returns } else { admission },
                    was_admitted,
                    cause,
                    output,
                );
                continue;
            }
            let tried = match tried {
                Some(tried) if tried.selected.is_same(&selected) => Tried { selected, ..*tried },
                _ => self.add(number, selected, Entry { cause, admission, is_kept: false }, &mut output.changes),
            };
            if !self.camera.is_moving {
                self.inputs[number].tried.push(tried);
            }
        }
        self.inputs[number].tried.shrink_to_fit();
        self.inputs[number]
            .gone
            .retain(|_, gone| gone.is_selected || self.time < gone.rested(&self.layer.rules.settings));
    }

    /// Has all hidden symbols of an input wait. Returns the slots of those that did not, in order.
    fn close_admissions(&mut self, number: usize) -> Vec<Slot> {
        let source = &self.inputs[number].name;
        let mut admitted = Vec::new();
        for (slot, label) in self.labels.iter_mut() {
            if label.admission != Admission::Waits && label.key.feature.source == *source {
                label.admission = Admission::Waits;
                admitted.push(slot);
            }
        }
        admitted
    }

    fn admit_symbol(
        &mut self,
        slot: Slot,
        admission: Admission,
        was_admitted: bool,
        cause: Cause,
        output: &mut ReviewOutput,
    ) {
        let label = &mut self.labels[slot];
        if label.label.is_some() || label.admission != Admission::Waits {
            return;
        }
        label.admission = admission;
        match cause {
            _ if was_admitted => {}
            Cause::Retried => output.notes.recheck(slot),
            _ => output.disturbance.carry_hidden(output.notes, slot),
        }
    }

    /// Notes that a feature has been selected. Returns whether it has had its rest.
    fn meet(&mut self, number: usize, selected: &Selected) -> bool {
        let all_gone = &mut self.inputs[number].gone;
        let Some(gone) = all_gone.get_mut(selected.id()) else { return true };
        gone.is_selected = true;
        self.time >= gone.rested(&self.layer.rules.settings)
    }

    /// While the camera moves, a label is not worth a look if it would soon leave, or lies under a higher one.
    fn is_hopeless(&self, &Sampled { point, pixel, rank, .. }: &Sampled) -> bool {
        let ahead = pixel.plus(self.camera.velocity(point, pixel).times(FORESIGHT));
        let is_under = |_, other: &Site, _| {
            stop_if(other.rank() > rank && other.place.is_some_and(|place| place.shape.overlaps(&pixel.into())))
        };
        !self.camera.view.area.meets(&ahead.into())
            || self.layer.near(Standing::Shown, &Influence::of_ground(pixel.into()), is_under).is_break()
    }

    /// While the camera moves, gives their try to this share of the lines that wait for one.
    pub fn try_lines(&mut self, number: usize, share: f64, changes: &mut Vec<SiteChange>) {
        let waiting = self.inputs[number].untried_lines.len();
        for _ in 0..LINES_IN_FRAME.max((share * waiting as f64).ceil() as usize) {
            let Some(line) = self.inputs[number].untried_lines.pop_front() else { return };
            let line = Selected::Line(line);
            if self.meet(number, &line) {
                let has_gone = self.inputs[number].gone.contains_key(line.id());
                let admission = if has_gone { Admission::Returns } else { Admission::New };
                self.add(number, line, Entry { cause: Cause::Camera, admission, is_kept: false }, changes);
            }
        }
    }
}
