//! Which place a hidden label may take from others: *maximal*, *priority*, *fair* and precedence.
//!
//! It may evict lower tiers, and of its own tier labels that together weigh under half as much, or that each weigh
//! less than precedence allows. All of those rank below it, so such evictions come to an end.

use std::{cmp::Reverse, ops::ControlFlow::Continue};

use super::{
    room::{Candidate, Obstruction, Surroundings},
    site::{Place, Site},
};
use crate::geometry::{Rect, Span, Track};

/// The place that a label is entitled to at any of its anchors: a free one, or else one that only lower tiers block,
/// or else the cheapest.
pub(super) fn entitlement<'a, S: Surroundings<'a>>(
    candidates: impl Iterator<Item = Candidate<'a, S>> + Clone,
    previous: Option<&Place>,
) -> Option<(Candidate<'a, S>, Place)> {
    let offers = candidates.clone().filter_map(|candidate| Some((candidate, offer(candidate)?)));
    let (candidate, (_, shape)) = offers.min_by(|(_, a), (_, b)| a.0.total_cmp(&b.0))?;

    let better = favourite(candidates.clone(), previous, |_| true)
        .or_else(|| favourite(candidates, previous, |other| other.tier() >= candidate.site.tier()));
    better.or(Some((candidate, Place { shape, anchor: candidate.anchor })))
}

/// For a label with a short text or a leader line, a free place beside its point that does better.
pub(super) fn upgrade<'a, S: Surroundings<'a>>(
    candidates: impl Iterator<Item = Candidate<'a, S>>,
) -> Option<(Candidate<'a, S>, Place)> {
    let is_better = |&Candidate { site, anchor, .. }: &Candidate<'a, S>| {
        let present = site.place.map(|place| (site.split(place.anchor).0, site.text_at(place.anchor).1));
        present.is_some_and(|(point, share)| {
            point == site.split(anchor).0 && (site.has_leader() || site.text_at(anchor).1 > share)
        })
    };
    favourite(candidates.filter(is_better), None, |_| true)
}

/// The best liked place that is free, if only the labels that `stand` count. A fuller text comes first.
pub(super) fn favourite<'a, S: Surroundings<'a>>(
    candidates: impl Iterator<Item = Candidate<'a, S>>,
    previous: Option<&Place>,
    stands: impl Fn(&Site) -> bool,
) -> Option<(Candidate<'a, S>, Place)> {
    let at = |candidate: Candidate<'a, S>| Some((candidate, candidate.favourite(&candidate.room(&stands), previous)?));
    let (candidate, (_, place)) = candidates
        .filter_map(at)
        .min_by_key(|(at, (liking, _))| (Reverse(at.site.text_at(at.anchor).1.to_bits()), *liking))?;
    Some((candidate, place))
}

/// The cheapest position that a label is entitled to at one anchor, and the weight that it evicts from its own tier.
pub(super) fn offer<'a>(candidate: Candidate<'a, impl Surroundings<'a>>) -> Option<(f64, Rect)> {
    let (settings, weight) = (&candidate.rules().settings, candidate.site.weight_at(candidate.anchor));
    let fair_limit = if settings.is_fair() { weight / 2.0 } else { 0.0 };
    let fair = || cheapest(candidate, fair_limit).filter(|&(cost, _)| cost == 0.0 || cost < fair_limit);
    match settings.precedence.map(|ratio| weight / ratio) {
        None => fair(),
        Some(limit) if limit >= fair_limit => cheapest(candidate, limit),
        Some(limit) => fair().or_else(|| cheapest(candidate, limit)),
    }
}

/// Of the positions whose blockers of the same tier each weigh under `limit`, the one where they weigh least, and that weight.
fn cheapest<'a>(candidate: Candidate<'a, impl Surroundings<'a>>, limit: f64) -> Option<(f64, Rect)> {
    let tier = candidate.site.tier();
    let room = candidate.room(|other| other.tier() > tier || (other.tier() == tier && other.worth() >= limit));
    let area = Rect::enclosing(room.iter().map(Track::sweep))?;
    let mut light = Vec::new();
    let _ = candidate.obstructions(&area, |other| {
        if other.site.tier() == tier {
            light.push(other);
        }
        Continue(())
    });
    light.sort_by_key(|other| other.slot);
    room.iter().map(|track| cheapest_on(track, &light)).min_by(|a, b| a.0.total_cmp(&b.0))
}

/// Slides along a track, and stops just past each blocker to weigh those that are then in the way.
fn cheapest_on(track: &Track, obstructions: &[Obstruction]) -> (f64, Rect) {
    let mut by_start: Vec<(Span, f64)> = Vec::new();
    for of_one_label in obstructions.chunk_by(|a, b| a.slot == b.slot) {
        let spans = of_one_label.iter().filter_map(|other| other.blocks(track));
        let first = by_start.len();
        for span in spans {
            // A label and its marker count once, unless they are too far apart for one position to overlap both.
            let is_near = |other: &Span| (span.lo - other.hi).max(other.lo - span.hi) < track.length();
            match by_start[first..].iter_mut().find(|(other, _)| is_near(other)) {
                Some((other, _)) => *other = other.union(span),
                None => by_start.push((span, of_one_label[0].site.worth())),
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
