//! Shows every label that is entitled to a place, after the search. No budget applies here.

use super::{
    draft::{Draft, Move},
    entitlement::{entitlement, upgrade},
    layer::Layer,
    room::Candidate,
    site::{Place, Standing},
};
use crate::model::Slot;

pub(super) fn settle(draft: &mut Draft) {
    loop {
        let slots = draft.take_unsettled();
        if slots.is_empty() || draft.is_stopped() {
            return;
        }
        show_entitled(draft, slots);
    }
}

/// Shows those of `slots` that are entitled to a place, the highest in rank first. Returns the labels that this hides.
pub(super) fn show_entitled(draft: &mut Draft, slots: Vec<Slot>) -> Vec<Slot> {
    let mut slots = draft.narrow_down(slots, |slot| place_for(draft, slot).is_some());
    draft.sort_by_rank(&mut slots);
    let mut all_evicted = Vec::new();
    for slot in slots {
        if draft.is_stopped() {
            break;
        }
        let Some((candidate, place)) = place_for(draft, slot) else { continue };
        let evicted = candidate.rivals(&place.shape);
        draft.commit(evicted.iter().map(|&slot| Move { slot, to: None }).chain([Move { slot, to: Some(place) }]));
        all_evicted.extend(evicted);
    }
    all_evicted
}

fn place_for<'a>(draft: &'a Draft, slot: Slot) -> Option<(Candidate<'a, &'a Layer>, Place)> {
    let layer = draft.layer();
    let site = layer.site(slot)?;
    let spare = draft.spare(slot);
    let candidates = site.anchors().map(|anchor| Candidate::new(layer, (slot, anchor), site).with_spare(spare));
    match site.standing()? {
        Standing::Hidden => entitlement(candidates, draft.previous_place(slot)),
        Standing::Shown if site.is_makeshift() => upgrade(candidates),
        Standing::Shown | Standing::Inherited => None,
    }
}
