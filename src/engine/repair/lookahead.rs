//! Plans for the next labels in a row on several threads, while the plans are still carried out one by one.
//!
//! With active ranges nearly all of a step's time goes into gathering a label's neighbours and weighing them. Labels that
//! follow each other in rank seldom lie near each other, so most plans still hold when their turn comes. Those that a
//! change may have overtaken are made again. The result does not depend on the number of threads.

use std::vec;

use super::draft::{Draft, Move};
use crate::engine::{
    label::{Place, Rules, Site},
    room::Influence,
};
use crate::geometry::Rect;
use crate::model::Slot;
use crate::parallel::*;

/// The threads divide one round of planning into at least so many shares, since some plans take far longer than others.
const SHARES: usize = 32;

/// What is to be done when a label's turn comes.
pub(super) trait Planned: Send {
    /// How many labels are planned for at once. More would wake the threads less often, and have more plans overtaken.
    const AT_ONCE: usize = 256;

    /// Some labels, each with a place. The plan holds until one of them changes, or another label that meets such a place.
    fn depends_on(&self, slot: Slot) -> impl Iterator<Item = Move>;
}

impl Planned for Place {
    fn depends_on(&self, slot: Slot) -> impl Iterator<Item = Move> {
        std::iter::once(Move { slot, to: Some(*self) })
    }
}

type Planner<'a, P> = &'a (dyn Fn(&Draft, Slot) -> Option<P> + Sync);

/// Some labels in the order of their turns.
pub(super) struct Lookahead<P> {
    unplanned: vec::IntoIter<Slot>,
    planned: vec::IntoIter<(Slot, P)>,
    is_parallel: bool,
}

impl<P: Planned> Lookahead<P> {
    pub fn new(draft: &Draft, slots: Vec<Slot>) -> Self {
        let is_parallel = slots.len() >= P::AT_ONCE / 2 && draft.rules().has_active_ranges();
        Self { unplanned: slots.into_iter(), planned: Vec::new().into_iter(), is_parallel }
    }

    /// The next label for which `plan` finds something to do. One may be passed over that the plans just before it have
    /// made room for: the draft notes that room, and it is offered when the layer is next settled.
    pub fn next(&mut self, draft: &mut Draft, plan: Planner<P>) -> Option<(Slot, P)> {
        if HAS_THREADS && self.is_parallel {
            return self.next_in_parallel(draft, plan);
        }
        let mut slots = self.unplanned.by_ref().take_while(|_| !draft.is_stopped());
        slots.find_map(|slot| Some((slot, plan(draft, slot)?)))
    }

    fn next_in_parallel(&mut self, draft: &mut Draft, plan: Planner<P>) -> Option<(Slot, P)> {
        while !draft.is_stopped() {
            match self.planned.next() {
                Some((slot, planned)) if holds(draft, slot, &planned) => return Some((slot, planned)),
                Some((slot, _)) => {
                    if let Some(planned) = plan(draft, slot) {
                        return Some((slot, planned));
                    }
                }
                None if self.unplanned.len() > 0 => self.plan_ahead(draft, plan),
                None => break,
            }
        }
        draft.changes = None;
        None
    }

    fn plan_ahead(&mut self, draft: &mut Draft, plan: Planner<P>) {
        draft.changes = Some(Changes::default());
        let draft = &*draft;
        let slots: Vec<_> = self.unplanned.by_ref().take(P::AT_ONCE).collect();
        let shares = slots.into_par_iter().with_max_len(P::AT_ONCE / SHARES);
        let planned: Vec<_> = shares.filter_map(|slot| Some((slot, plan(draft, slot)?))).collect();
        self.planned = planned.into_iter();
    }
}

fn holds(draft: &Draft, slot: Slot, planned: &impl Planned) -> bool {
    let Some(changes) = &draft.changes else { return false };
    planned.depends_on(slot).all(|Move { slot, to }| {
        let is_met = |(site, place)| changes.may_meet(site, &place, draft.rules());
        !changes.slots.contains(&slot) && !draft.site(slot).zip(to).is_some_and(is_met)
    })
}

/// The labels that have changed since some plans were made, and the places that they have taken or left.
#[derive(Default)]
pub(super) struct Changes {
    slots: Vec<Slot>,
    /// Each with the most ground that it covers. Few others meet even that.
    places: Vec<(Rect, Influence)>,
    /// Whether one reaches across the date line. It is then taken to meet everything.
    crosses_date_line: bool,
}

impl Changes {
    pub fn add(&mut self, Move { slot, to }: Move, site: &Site, rules: &Rules) {
        self.slots.push(slot);
        // At one position, the place that begins earlier holds the other.
        let places = match site.place.zip(to) {
            Some((old, new)) if old.is_at(&new) => [Some(Place { from: old.from.min(new.from), ..new }), None],
            _ => [site.place, to],
        };
        for place in places.iter().flatten() {
            let influence = Influence::of_place(site, place, rules);
            let ground = influence.cover(0.0);
            self.crosses_date_line |= rules.lens.crosses_date_line(&ground);
            self.places.push((ground, influence));
        }
    }

    fn may_meet(&self, site: &Site, place: &Place, rules: &Rules) -> bool {
        // A label's box and its marker both keep the hysteresis.
        let own = Influence::of_place(site, place, rules).grown(2.0 * rules.settings.hysteresis_length());
        let own_ground = own.cover(0.0);
        if self.crosses_date_line || rules.lens.crosses_date_line(&own_ground) {
            return true;
        }
        self.places
            .iter()
            .any(|(ground, other)| (ground.meets(&own_ground) && other.meets(&own)) || other.has_text_of(&own))
    }
}
