//! Restores *maximal*, *priority* and *fair* after the search. No budget applies here.
//!
//! A hidden label is shown if it has a position whose blockers are all of lower tiers, or of its own and
//! together under half its weight. Each such step gains weight in the highest tier that it touches, so they come to an end.

use std::ops::ControlFlow::Continue;

use super::{
    draft::{Draft, Move},
    room::{Candidate, Obstruction},
    site::{Place, Site, Standing},
};
use crate::geometry::{Rect, Span, Track};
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
    let mut slots = draft.narrow_down(slots, |slot| entitlement(draft, slot).is_some());
    draft.sort_by_rank(&mut slots);
    let mut all_evicted = Vec::new();
    for slot in slots {
        if draft.is_stopped() {
            break;
        }
        let Some((candidate, place)) = entitlement(draft, slot) else { continue };
        let mut evicted = Vec::new();
        let _ = candidate.obstructions(&place.shape, |other| {
            evicted.push(other.slot);
            Continue(())
        });
        evicted.sort_unstable();
        evicted.dedup();
        draft.commit(evicted.iter().map(|&slot| Move { slot, to: None }).chain([Move { slot, to: Some(place) }]));
        all_evicted.extend(evicted);
    }
    all_evicted
}

/// The place that a hidden label is entitled to: a free one, or else one that only lower tiers block, or else the cheapest.
fn entitlement<'a>(draft: &'a Draft, slot: Slot) -> Option<(Candidate<'a>, Place)> {
    let layer = draft.layer();
    let site = layer.site(slot).filter(|site| site.standing() == Some(Standing::Hidden))?;
    let limit = if layer.rules().settings.is_fair() { site.weight / 2.0 } else { 0.0 };
    let candidates = || site.anchors().map(|anchor| Candidate::new(layer, (slot, anchor), site));
    let offers = candidates().filter_map(|candidate| Some((candidate, cheapest(candidate, limit)?)));
    let (candidate, (_, shape)) = offers.min_by(|(_, a), (_, b)| a.0.total_cmp(&b.0))?;

    let favourite = |stands: &dyn Fn(&Site) -> bool| {
        let at = |candidate: Candidate<'a>| {
            Some((candidate, candidate.favourite(&candidate.room(stands), draft.previous_place(slot))?))
        };
        let (candidate, (_, place)) = candidates().filter_map(at).min_by_key(|(_, (liking, _))| *liking)?;
        Some((candidate, place))
    };
    let better = favourite(&|_| true).or_else(|| favourite(&|other| other.tier() >= site.tier()));
    better.or(Some((candidate, Place { shape, anchor: candidate.anchor })))
}

/// The position whose blockers of the same tier weigh least, and that weight, if there are none or it is under `limit`.
fn cheapest(candidate: Candidate, limit: f64) -> Option<(f64, Rect)> {
    let tier = candidate.site.tier();
    let room = candidate.room(|other| other.tier() > tier || (other.tier() == tier && other.weight >= limit));
    let area = Rect::enclosing(room.iter().map(Track::sweep))?;
    let mut light = Vec::new();
    let _ = candidate.obstructions(&area, |other| {
        if other.site.tier() == tier {
            light.push(other);
        }
        Continue(())
    });
    light.sort_by_key(|other| other.slot);
    let offers = room.iter().map(|track| cheapest_on(track, &light));
    offers.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|&(cost, _)| cost == 0.0 || cost < limit)
}

/// Slides along a track, and stops just past each blocker to weigh those that are then in the way.
fn cheapest_on(track: &Track, obstructions: &[Obstruction]) -> (f64, Rect) {
    let mut by_start: Vec<(Span, f64)> = Vec::new();
    for of_one_label in obstructions.chunk_by(|a, b| a.slot == b.slot) {
        let everywhere = Some(Span::new(f64::NEG_INFINITY, f64::INFINITY));
        let spans =
            of_one_label.iter().filter_map(|other| other.area.map_or(everywhere, |area| track.blocked_by(&area)));
        let first = by_start.len();
        for span in spans {
            // A label and its marker count once, unless they are too far apart for one position to overlap both.
            let is_near = |other: &Span| (span.lo - other.hi).max(other.lo - span.hi) < track.length();
            match by_start[first..].iter_mut().find(|(other, _)| is_near(other)) {
                Some((other, _)) => *other = other.union(span),
                None => by_start.push((span, of_one_label[0].site.weight)),
            }
        }
    }
    let mut by_end = by_start.clone();
    by_start.sort_by(|a, b| a.0.lo.total_cmp(&b.0.lo));
    by_end.sort_by(|a, b| a.0.hi.total_cmp(&b.0.hi));

    let stops = std::iter::once(track.first_rect()).chain(by_end.iter().map(|(span, _)| track.starting_at(span.hi)));
    let (mut met, mut passed) = (by_start.iter().peekable(), by_end.iter().peekable());
    let (mut cost, mut best) = (0.0, (f64::INFINITY, track.first_rect()));
    for rect in stops {
        let along = rect.span(track.axis);
        while let Some((_, weight)) = met.next_if(|(span, _)| span.lo < along.hi) {
            cost += weight;
        }
        while let Some((_, weight)) = passed.next_if(|(span, _)| span.hi <= along.lo) {
            cost -= weight;
        }
        if cost < best.0 {
            best = (cost, rect);
        }
    }
    best
}
