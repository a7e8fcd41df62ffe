//! The search's move, for what the solvers cannot see: leader lines, and names along lines.
//!
//! A label takes a place and evicts those in its way, which look for other places in turn. The best beginning of that chain
//! is kept, and the rest is undone.

use std::cmp::Ordering;

use super::draft::Draft;
use crate::engine::label::{Place, Site, Steps, ZOOM};
use crate::model::Slot;

/// The most moves in a chain.
const MOVES: usize = 8;

/// A label whose turn it is.
#[derive(Clone, Copy)]
pub(super) struct Turn<'a> {
    pub slot: Slot,
    /// Where it stood until it was evicted. Unset for the label that begins the chain.
    pub lost: Option<Place>,
    /// The labels that have had their turn, and must not be evicted.
    pub placed: &'a [Slot],
}

/// The share of a zoom range in which a label is shown, counting one more zoom at its end.
fn share_of_zooms(place: &Place, steps: Steps) -> f64 {
    f64::from(steps.max + ZOOM - place.from.max(steps.min)) / f64::from(steps.max + ZOOM - steps.min)
}

/// Tries to show a label, or to show it earlier. `next_move` gives a place with the labels that it evicts. Each of those
/// costs its `penalty` besides what it loses, as a share of the first label's weight. Returns whether anything was kept.
pub(super) fn run_chain(
    draft: &mut Draft,
    slot: Slot,
    penalty: impl Fn(&Draft, Slot) -> f64,
    evict: fn(&mut Draft, Slot),
    mut next_move: impl FnMut(&Draft, Turn) -> Option<(Place, Vec<Slot>)>,
) -> bool {
    let Some(first) = draft.site(slot) else { return false };
    let (tier, unit, steps) = (first.tier(), first.weight.max(f64::MIN_POSITIVE), draft.rules().steps);
    let worth = move |site: &Site| match site.tier().cmp(&tier) {
        Ordering::Less => 1e-6,
        Ordering::Equal if site.weight == 0.0 && unit == f64::MIN_POSITIVE => 1.0,
        Ordering::Equal => (site.worth() / unit).min(1e6),
        Ordering::Greater => 1e6,
    };
    let value = |draft: &Draft, slot: Slot| {
        draft.site(slot).and_then(|site| Some(worth(site) * share_of_zooms(&site.place?, steps))).unwrap_or(0.0)
    };
    let place_of = |draft: &Draft, slot: Slot| draft.site(slot).and_then(|site| site.place);
    let (mut waiting, mut log, mut placed) = (vec![(slot, None)], Vec::new(), Vec::new());
    let (mut gain, mut best, mut kept) = (0.0, 0.0, 0);
    while placed.len() < MOVES
        && let Some((mover, lost)) = waiting.pop()
    {
        let Some((place, rivals)) = next_move(draft, Turn { slot: mover, lost, placed: &placed }) else { continue };
        for &changed in [mover].iter().chain(&rivals) {
            log.push((changed, place_of(draft, changed)));
            gain -= value(draft, changed);
        }
        draft.set(mover, Some(place));
        placed.push(mover);
        gain += value(draft, mover);
        for rival in rivals {
            waiting.retain(|&(other, _)| other != rival);
            waiting.push((rival, place_of(draft, rival)));
            evict(draft, rival);
            gain += value(draft, rival) - penalty(draft, rival);
        }
        if gain > best + 1e-3 {
            (best, kept) = (gain, log.len());
        }
    }
    for (slot, place) in log.drain(kept..).rev() {
        draft.set(slot, place);
    }
    kept > 0
}
