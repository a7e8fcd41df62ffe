//! Which place a hidden label may take from others: *maximal*, *priority*, *fair* and precedence.
//!
//! It may evict lower tiers, and of its own tier labels that together weigh under half as much, or that each weigh
//! less than precedence allows. All of those rank below it, so such evictions come to an end.

use std::ops::ControlFlow::Continue;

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

    let favourite = |stands: &dyn Fn(&Site) -> bool| {
        let at =
            |candidate: Candidate<'a, S>| Some((candidate, candidate.favourite(&candidate.room(stands), previous)?));
        let (candidate, (_, place)) = candidates.clone().filter_map(at).min_by_key(|(_, (liking, _))| *liking)?;
        Some((candidate, place))
    };
    let better = favourite(&|_| true).or_else(|| favourite(&|other| other.tier() >= candidate.site.tier()));
    better.or(Some((candidate, Place { shape, anchor: candidate.anchor })))
}

/// The cheapest position that a label is entitled to at one anchor, and the weight that it evicts from its own tier.
pub(super) fn offer<'a>(candidate: Candidate<'a, impl Surroundings<'a>>) -> Option<(f64, Rect)> {
    let (settings, weight) = (&candidate.rules().settings, candidate.site.weight);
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
    room.iter().map(|track| cheapest_on(track, &light)).min_by(|a, b| a.0.total_cmp(&b.0))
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
