//! Leaves room on both sides of a label that had to change while points drift.
//!
//! The search packs labels until they touch, and then the next small move parts them again at the cost of a visible change.

use super::{
    draft::{Draft, Move},
    room::Candidate,
    site::Place,
};
use crate::model::Slot;

/// Slides each label that the batch has changed to the middle of its free stretch, unless it has a preferred position.
pub(super) fn give_leeway(draft: &mut Draft) {
    let mut slots: Vec<_> = draft.notes.origins.slots().filter(|&slot| is_loose(draft, slot)).collect();
    draft.sort_by_rank(&mut slots);
    for slot in slots {
        if draft.is_stopped() {
            return;
        }
        if let Some(place) = middle(draft, slot) {
            draft.commit([Move { slot, to: Some(place) }]);
        }
    }
}

/// Whether a label is shown where it neither was before nor has a reason to be.
fn is_loose(draft: &Draft, slot: Slot) -> bool {
    let rules = draft.layer().rules();
    let Some(site) = draft.layer().site(slot).filter(|site| !site.is_held() && !site.has_leader()) else {
        return false;
    };
    let Some(place) = site.place.filter(|place| draft.previous_place(slot) != Some(place)) else { return false };
    !site.preferred(rules).any(|offset| site.shape(place.anchor, offset, rules) == place.shape)
}

fn middle(draft: &Draft, slot: Slot) -> Option<Place> {
    let site = draft.layer().site(slot)?;
    let place = site.place?;
    let room = Candidate::new(draft.layer(), (slot, place.anchor), site).with_spare(draft.spare(slot)).room(|_| true);
    let stretch = room.iter().find(|track| !track.is_fixed() && track.holds(&place.shape))?;
    Some(Place { shape: stretch.starting_at(stretch.first.lo.midpoint(stretch.last.lo)), ..place })
}
