//! Shows the new names and shields of a zoom range zoom by zoom, each as soon as it has room. If they came by rank, each would hold its
//! room from the start against those that could have appeared before it.

use std::cmp::Reverse;

use fastrand::Rng;

use super::{chain::run_chain, curves::next_move, draft::Draft};
use crate::engine::{
    label::{Site, Standing, Step, Variant, ZOOM},
    room::{Vicinity, favourite, stop_if},
};
use crate::model::Slot;
use crate::solve::Conflict;
use crate::sort;

/// Names are filled in at zooms this far apart.
const STRIDE: Step = ZOOM / 2;
/// At each of those, the best of the names that find no room get a chain: so many for each name that has.
const CHAINS_PER_NAME: usize = 2;

pub(in crate::engine::repair) fn fill_zoom_by_zoom(draft: &mut Draft) {
    let is_new_name =
        |&slot: &Slot| draft.is_new(slot) && draft.is_hidden(slot) && draft.site(slot).is_some_and(Site::is_on_line);
    let mut waiting: Vec<_> = draft.notes.origins.slots().filter(is_new_name).collect();
    let worth = |site: &Site| (site.tier(), site.weight_of(Variant::at(0)).abs().to_bits());
    sort::by_cached_key(&mut waiting, |&slot| (Reverse(draft.site(slot).map(worth)), slot));
    let steps = draft.rules().steps;
    let mut rng = Rng::with_seed(draft.seed);
    for from in (steps.min..=steps.max).step_by(steps.stride.max(STRIDE).into()) {
        let shown_before = draft.layer().counts(Standing::Shown).all;
        let mut crowded = Vec::new();
        for &slot in &waiting {
            if show_or_find_crowded(draft, slot, from) {
                crowded.push(slot);
            }
        }
        // So a zoom costs what its new names cost, however many more wait.
        let new_names = draft.layer().counts(Standing::Shown).all - shown_before;
        let mut has_moved_names = false;
        for slot in crowded.into_iter().take(CHAINS_PER_NAME * new_names) {
            has_moved_names |= make_room(draft, slot, from, &mut rng);
        }
        if has_moved_names {
            for &slot in &waiting {
                show_or_find_crowded(draft, slot, from);
            }
        }
        waiting.retain(|&slot| draft.is_hidden(slot));
    }
}

/// Shows a hidden name from a step on, if it has a free place. Otherwise returns whether it is worth a chain. Most are
/// not, because their line has a name nearby.
fn show_or_find_crowded(draft: &mut Draft, slot: Slot, from: Step) -> bool {
    let Some(site) = draft.site(slot).filter(|site| site.lowest <= from && site.place.is_none()) else { return false };
    if draft.is_stopped() {
        return false;
    }
    let vicinity = Vicinity::new(draft.space, slot, site, site.anchors(), from);
    let mut is_crowded = false;
    let unrepeated = vicinity.candidates(from).filter(|candidate| {
        let is_repeat = candidate.exclusions(|other| stop_if(other.conflict == Conflict::Repeat)).is_break();
        is_crowded |= !is_repeat;
        !is_repeat
    });
    let place = favourite(unrepeated, None, |_| true);
    draft.set(slot, place);
    is_crowded && place.is_none()
}

/// Has the names that appear at one step move aside for another. Returns whether any has.
fn make_room(draft: &mut Draft, slot: Slot, from: Step, rng: &mut Rng) -> bool {
    if !draft.is_hidden(slot) || draft.is_stopped() {
        return false;
    }
    let may_evict = |other: &Site| other.is_on_line() && other.place.is_some_and(|place| place.from == from);
    let penalty = |draft: &Draft, other| if draft.is_new(other) { 0.0 } else { f64::INFINITY };
    let hide = |draft: &mut Draft, other| draft.set(other, None);
    run_chain(draft, slot, penalty, hide, |draft, turn| next_move(draft, turn, from, &may_evict, rng))
}
