//! Plans for the next labels in a row on several threads, while the plans are still carried out one by one.
//!
//! With active ranges nearly all of a step's time goes into gathering a label's neighbours and weighing them. Labels that
//! follow each other in rank seldom lie near each other, so most plans still hold when their turn comes. Those that a
//! change may have overtaken are made again. The result does not depend on the number of threads.

use std::vec;

use super::draft::{Draft, MANY};
use crate::engine::{
    label::{Place, Rules},
    room::Influence,
};
use crate::geometry::Rect;
use crate::model::Slot;
use crate::parallel::*;

/// How many labels are planned for at once. More would wake the threads less often, and have more plans overtaken.
const AT_ONCE: usize = 256;

/// What is to be done for a label.
pub(super) trait Plan: Send {
    /// The plan holds as long as neither its label changes, nor any other that meets this place.
    fn depends_on(&self) -> &Place;
}

impl Plan for Place {
    fn depends_on(&self) -> &Place {
        self
    }
}

/// Some labels in the order of their turns.
pub(super) struct Lookahead<P> {
    unplanned: vec::IntoIter<Slot>,
    planned: vec::IntoIter<(Slot, P)>,
    is_parallel: bool,
}

impl<P: Plan> Lookahead<P> {
    pub fn new(draft: &Draft, slots: Vec<Slot>) -> Self {
        let is_parallel = HAS_THREADS && slots.len() >= MANY && draft.rules().has_active_ranges();
        Self { unplanned: slots.into_iter(), planned: Vec::new().into_iter(), is_parallel }
    }

    /// The next label for which `plan` finds something to do. One may be passed over that the plans just before it have
    /// made room for: the draft notes that room, and it is offered when the layer is next settled.
    pub fn next(&mut self, draft: &mut Draft, plan: &(dyn Fn(&Draft, Slot) -> Option<P> + Sync)) -> Option<(Slot, P)> {
        while !draft.is_stopped() {
            let (slot, current) = if !(HAS_THREADS && self.is_parallel) {
                let slot = self.unplanned.next()?;
                (slot, plan(draft, slot))
            } else if let Some((slot, planned)) = self.planned.next() {
                if is_overtaken(draft, slot, planned.depends_on()) {
                    (slot, plan(draft, slot))
                } else {
                    (slot, Some(planned))
                }
            } else if self.unplanned.len() > 0 {
                self.plan_ahead(draft, plan);
                continue;
            } else {
                break;
            };
            if let Some(current) = current {
                return Some((slot, current));
            }
        }
        draft.changes = None;
        None
    }

    fn plan_ahead(&mut self, draft: &mut Draft, plan: &(dyn Fn(&Draft, Slot) -> Option<P> + Sync)) {
        draft.changes = Some(Vec::new());
        let draft = &*draft;
        let slots: Vec<_> = self.unplanned.by_ref().take(AT_ONCE).collect();
        let planned: Vec<_> = slots.into_par_iter().filter_map(|slot| Some((slot, plan(draft, slot)?))).collect();
        self.planned = planned.into_iter();
    }
}

/// A place that a label has taken or left since the plans were made.
pub(super) struct Change {
    slot: Slot,
    influence: Influence,
    /// The most that it covers. Few others meet even that. Unset if it reaches across the date line.
    ground: Option<Rect>,
}

impl Change {
    pub fn new(slot: Slot, influence: Influence, rules: &Rules) -> Self {
        let ground = Some(influence.cover(0.0)).filter(|ground| !rules.lens.crosses_date_line(ground));
        Self { slot, influence, ground }
    }

    fn may_concern(&self, other: &Self) -> bool {
        if self.slot == other.slot || self.influence.has_text_of(&other.influence) {
            return true;
        }
        match (&self.ground, &other.ground) {
            (Some(a), Some(b)) => a.meets(b) && self.influence.meets(&other.influence),
            _ => true,
        }
    }
}

fn is_overtaken(draft: &Draft, slot: Slot, place: &Place) -> bool {
    let Some(site) = draft.site(slot) else { return true };
    let rules = draft.rules();
    // A label's box and its marker both keep the hysteresis.
    let influence = Influence::of_place(site, place, rules).grown(2.0 * rules.settings.hysteresis_length());
    let own = Change::new(slot, influence, rules);
    draft.changes.iter().flatten().any(|change| change.may_concern(&own))
}
