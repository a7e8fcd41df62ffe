//! The one path that every batch takes, in every kind of space.
//!
//! `carry` puts the edits on a layer and collects what they disturb. [`repair`] then has `displace` end the conflicts,
//! `search` look for a better labeling around them, `improve` choose among equal positions, and `settle` restore the
//! invariants. Names along lines compete in `curves`. Labels that are still hidden may get `leaders`, or be forced if they `must_show`.

mod cap;
mod carry;
mod chain;
mod curves;
mod displace;
mod draft;
mod fill;
mod improve;
mod leaders;
mod lookahead;
mod must_show;
mod placed;
pub(super) mod search;
mod settle;

pub(super) use carry::{Cause, Disturbance, SiteChange};
pub(super) use draft::{Draft, Move, Notes};
use improve::{PreviousPlace, centre_in_free_stretch, move_to_favourites};
use must_show::PreviousLabel;
pub(super) use placed::Placed;
use settle::{settle, show_entitled};

use super::label::Standing;
use crate::model::{Effort, Slot};

/// `search` is the one that the space has chosen.
/// `edits_below` is the number of abrupt edits on the layers of lower zooms. Returns it with this layer's.
pub(super) fn repair(
    draft: &mut Draft,
    mut disturbance: Disturbance,
    search: search::Search,
    previous: PreviousLabel,
    edits_below: usize,
) -> usize {
    let is_blank = draft.layer().is_blank();
    let suspects = disturbance.suspects(draft);
    let suspects = displace::glide(draft, suspects);
    let gave_way = displace::displace(draft, suspects);
    let abrupt = &disturbance.abrupt;
    let edits = edits_below + abrupt.suspects.len() + abrupt.hidden.len() + abrupt.vacated.len();
    disturbance.drift.suspects.extend(gave_way);

    // Pins take their places before the search, which leaves them alone.
    let is_waiting_pin = |&slot: &Slot| draft.site(slot).is_some_and(|site| site.is_held() && site.is_waiting());
    let pins = disturbance.labels().filter(is_waiting_pin).collect();
    disturbance.abrupt.hidden.extend(show_entitled(draft, pins));

    draft.add_hidden_near_room();
    let near_room = leaders::near_room(draft.layer(), &disturbance.abrupt.vacated);
    let curves_near_room = curves::near_room(draft.layer(), &disturbance.abrupt.vacated);
    let relieved = std::mem::take(&mut disturbance.relieved);
    // One point that is nudged may have been corrected. Several are likely to go on moving.
    let is_in_motion = disturbance.drifted_points > 1;
    search(draft, disturbance, search::Occasion { is_blank, is_in_motion, edits_below });
    displace::enforce_hysteresis(draft);

    move_to_favourites(draft, draft.notes.origins.slots().collect(), PreviousPlace::Counts);
    settle(draft);
    if draft.layer().has_curves() {
        curves::repair(draft, curves_near_room);
        displace::enforce_hysteresis(draft);
        move_to_favourites(draft, draft.notes.origins.slots().collect(), PreviousPlace::Counts);
        settle(draft);
    }
    if (is_in_motion || draft.space.glide().1 > 0.0) && draft.rules().settings.stability > 0.0 {
        centre_in_free_stretch(draft);
        settle(draft);
    }
    if !relieved.is_empty() {
        move_to_favourites(draft, relieved, PreviousPlace::IsIgnored);
        settle(draft);
    }
    if draft.layer().counts(Standing::Hidden).may_have_leader > 0 {
        leaders::repair(draft, near_room);
        settle(draft);
    }
    must_show::force(draft, previous);
    edits
}

/// Carries out a solver's moves, which edits may have overtaken, and restores the invariants. `free` are the labels that
/// could have moved, and the names along lines among them. With an `effort` those are searched, and all then take the
/// positions that they like best.
pub(super) fn adopt(
    draft: &mut Draft,
    moves: Vec<Move>,
    free: Vec<Slot>,
    effort: Option<Effort>,
    previous: PreviousLabel,
) {
    let moved = moves.iter().map(|step| step.slot).collect();
    search::commit(draft, vec![moves]);
    displace::displace(draft, moved);
    free.iter().for_each(|&slot| draft.notes.recheck(slot));
    if let Some(effort) = effort {
        if draft.layer().has_curves() {
            curves::search(draft, free.clone(), effort, 0.0);
        }
        move_to_favourites(draft, free, PreviousPlace::IsIgnored);
    }
    settle(draft);
    must_show::force(draft, previous);
}
