//! The one path that every batch takes on every layer, once its edits are there.

use std::cmp::Reverse;

use fastrand::Rng;

use super::{
    carry::{Disturbance, Disturbed},
    displace::displace,
    draft::Draft,
    layer::Layer,
    leaders,
    leeway::give_leeway,
    preference::{PreviousPlace, move_to_favourites},
    regions::{self, Region},
    room::stop_if,
    search::search,
    settle::{settle, show_entitled},
    site::Standing,
};
use crate::geometry::Rect;
use crate::model::Slot;

/// Of the spots that drift has disturbed, this many are searched, and this share of the rest. Nearly
/// all are as they were a moment ago, when a search found nothing better.
const DRIFT_SPOTS: usize = 48;
const DRIFT_SHARE: usize = 500;
/// Up to this many are all searched, which takes only milliseconds. The further beyond it a batch is, the less this adds.
const FEW_SPOTS: usize = 400;
/// Each abrupt edit on a lower level, whose repair counts as drift on this one, pays for so many more.
const SPOTS_PER_EDIT: usize = 4;

/// `edits_below` is the number of abrupt edits on the lower levels. Returns it with this level's.
pub(super) fn repair(draft: &mut Draft, mut disturbance: Disturbance, edits_below: usize) -> usize {
    let is_blank = draft.layer().count(Standing::Shown) == 0;
    let suspects = disturbance.suspects(draft);
    displace(draft, suspects);
    let Disturbance { mut abrupt, drift, turned, relieved, drifted_points } = disturbance;
    // One point that is nudged may have been corrected. Several are likely to go on moving.
    let is_in_motion = drifted_points > 1;
    let edits = edits_below + abrupt.suspects.len() + abrupt.hidden.len() + abrupt.vacated.len();

    let evicted = place_pins(draft, [&abrupt, &drift, &turned]);
    abrupt.hidden.extend(evicted);
    let opened = leaders::near_room(draft.layer(), &abrupt.vacated);
    let mut spots = abrupt.vacated;
    spots.retain(|spot| has_hidden_near(draft.layer(), spot));
    spots.extend(reaches_of_hidden(draft.layer(), abrupt.hidden.into_iter().chain(abrupt.suspects)));
    let (drift_spots, displaced) = ration(draft, drift, SPOTS_PER_EDIT * edits_below);
    spots.extend(drift_spots);

    let search = |draft: &mut Draft, mut regions: Vec<Region>| {
        if is_in_motion {
            regions.iter_mut().for_each(Region::allow_for_motion);
        }
        search(draft, regions);
    };
    search(draft, regions::for_displaced(draft.layer(), &displaced));
    let (large, small) = regions::merge(draft.layer(), spots, is_blank);
    search(draft, large);
    search(draft, regions::around(draft.layer(), small));

    move_to_favourites(draft, draft.notes.origins.slots().collect(), PreviousPlace::Counts);
    settle(draft);
    if is_in_motion && draft.layer().rules().settings.stability > 0.0 {
        give_leeway(draft);
        settle(draft);
    }
    if !relieved.is_empty() {
        move_to_favourites(draft, relieved, PreviousPlace::IsIgnored);
        settle(draft);
    }
    if draft.layer().wants_leaders() {
        leaders::repair(draft, opened);
        settle(draft);
    }
    edits
}

/// Pins take their places before the search, which leaves them alone. Returns the labels that they hide.
fn place_pins(draft: &mut Draft, disturbed: [&Disturbed; 3]) -> Vec<Slot> {
    let slots = disturbed.into_iter().flat_map(|disturbed| disturbed.hidden.iter().chain(&disturbed.suspects));
    let is_waiting = |&slot: &Slot| draft.layer().site(slot).is_some_and(|site| site.is_held() && site.place.is_none());
    let pins = slots.copied().filter(is_waiting).collect();
    show_entitled(draft, pins)
}

/// Only hidden labels can add weight, so a spot with none near needs no search.
fn has_hidden_near(layer: &Layer, spot: &Rect) -> bool {
    layer.near(Standing::Hidden, &regions::focus_area(layer, spot), |_, site, _| stop_if(!site.is_held())).is_break()
}

fn reaches_of_hidden(layer: &Layer, slots: impl Iterator<Item = Slot>) -> impl Iterator<Item = Rect> {
    let sites = slots.filter_map(|slot| layer.site(slot)).filter(|site| site.standing() == Some(Standing::Hidden));
    sites.flat_map(|site| site.anchors().map(|anchor| site.reach(anchor, layer.rules())))
}

/// Chooses the spots of drift that get a search: first where labels were displaced, then around hidden ones, then in
/// vacated room. Also returns the displaced labels that get none.
fn ration(draft: &Draft, drift: Disturbed, extra: usize) -> (Vec<Rect>, Vec<Slot>) {
    let (layer, mut rng) = (draft.layer(), Rng::with_seed(draft.seed));
    let Disturbed { suspects: mut displaced, mut hidden, mut vacated, .. } = drift;
    let spots = displaced.len() + hidden.len() + vacated.len();
    let allowance =
        DRIFT_SPOTS + (displaced.len() + hidden.len()) / DRIFT_SHARE + FEW_SPOTS * FEW_SPOTS / spots.max(1) + extra;
    displaced.retain(|&slot| layer.standing(slot) == Some(Standing::Hidden));
    // Among equals, other places have their turn in each batch.
    rng.shuffle(&mut displaced);
    displaced.sort_by_key(|&slot| Reverse(layer.site(slot).map(|site| site.rank())));
    rng.shuffle(&mut hidden);
    rng.shuffle(&mut vacated);
    let unsearched = displaced.split_off(allowance.min(displaced.len()));
    let vacated = vacated.into_iter().filter(|spot| has_hidden_near(layer, spot));
    (reaches_of_hidden(layer, displaced.into_iter().chain(hidden)).chain(vacated).take(allowance).collect(), unsearched)
}
