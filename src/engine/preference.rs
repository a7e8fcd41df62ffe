//! Moves labels to the free positions that are liked best.

use super::{
    draft::{Draft, MANY, Move},
    room::Candidate,
    site::Place,
};
use crate::model::Slot;

/// Whether the position that a label had before the batch is liked above all others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PreviousPlace {
    Counts,
    IsIgnored,
}

pub(super) fn move_to_favourites(draft: &mut Draft, mut slots: Vec<Slot>, previous: PreviousPlace) {
    slots.retain(|&slot| !is_content(draft, slot, previous));
    let mut slots = draft.narrow_down(slots, |slot| improvement(draft, slot, previous).is_some());
    // Only neighbours compete for a position, so rank is needed only within a neighbourhood.
    for neighbours in slots.chunks_mut(MANY) {
        if draft.is_stopped() {
            return;
        }
        draft.sort_by_rank(neighbours);
        for &mut slot in neighbours {
            if let Some(place) = improvement(draft, slot, previous) {
                draft.commit([Move { slot, to: Some(place) }]);
            }
        }
    }
}

/// Whether a label is hidden, is held, or stands where it would most like to.
fn is_content(draft: &Draft, slot: Slot, previous: PreviousPlace) -> bool {
    let rules = draft.layer().rules();
    let Some(site) = draft.layer().site(slot).filter(|site| !site.is_held() && !site.has_leader()) else { return true };
    let Some(place) = site.place else { return true };
    match draft.previous_place(slot).filter(|_| previous == PreviousPlace::Counts) {
        Some(previous) => previous.shape == place.shape,
        None => site.preferred(rules).next().is_some_and(|best| site.shape(place.anchor, best, rules) == place.shape),
    }
}

fn improvement(draft: &Draft, slot: Slot, previous: PreviousPlace) -> Option<Place> {
    let layer = draft.layer();
    let site = layer.site(slot)?;
    let place = site.place?;
    let previous = draft.previous_place(slot).filter(|_| previous == PreviousPlace::Counts);
    Candidate::new(layer, (slot, place.anchor), site).with_spare(draft.spare(slot)).improvement(&place, previous)
}
