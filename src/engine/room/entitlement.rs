//! Which place a hidden label may take from others: *maximal*, *priority*, *fair* and precedence.
//!
//! It may evict lower tiers, and of its own tier labels that together weigh under half as much, or that each weigh
//! less than precedence allows. All of those rank below it, so such evictions come to an end.

use std::{cmp::Reverse, ops::ControlFlow::Continue};

use super::{candidate::Obstruction, space::Candidate};
use crate::engine::label::{Place, Site};
use crate::geometry::{Rect, Span, Track};
use crate::sort;

/// How well a position is liked, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Liking {
    Previous,
    Preferred(usize),
    /// Whatever comes nearest to the first that is preferred.
    Other,
}

impl Candidate<'_> {
    /// A free position that is liked better than `shape`, where the label stands.
    pub fn improvement(&self, shape: &Rect, previous: Option<&Place>) -> Option<Place> {
        let (liking, better) = self.best_liked(&self.room(|_| true), previous)?;
        (liking != Liking::Other && better.deviation(shape) > self.tolerance()).then(|| self.place(better))
    }

    fn best_liked(&self, tracks: &[Track], previous: Option<&Place>) -> Option<(Liking, Rect)> {
        let (rules, first_track) = (self.rules(), tracks.first()?);
        let nearest = |wanted: Rect| tracks.iter().map(move |track| track.nearest(&wanted));
        let exactly = |wanted: Rect| nearest(wanted).find(|rect| rect.deviation(&wanted) <= self.tolerance());
        if let Some(shape) =
            previous.filter(|place| place.variant == self.variant).and_then(|place| exactly(place.shape))
        {
            return Some((Liking::Previous, shape));
        }
        let mut preferred = self.site.preferred(rules).map(|offset| self.site.shape(self.variant, offset, rules));
        for (number, wanted) in preferred.clone().enumerate() {
            if let Some(shape) = exactly(wanted) {
                return Some((Liking::Preferred(number), shape));
            }
        }
        let wanted = preferred.next().unwrap_or(first_track.first_rect());
        let shape = nearest(wanted).min_by(|a, b| a.deviation(&wanted).total_cmp(&b.deviation(&wanted)))?;
        Some((Liking::Other, shape))
    }
}

/// The place that a label is entitled to: a free one, or else one that only lower tiers block, or else the cheapest.
pub(in crate::engine) fn entitlement<'a>(
    candidates: impl Iterator<Item = Candidate<'a>> + Clone,
    previous: Option<&Place>,
) -> Option<Place> {
    let mut offers = candidates
        .clone()
        .filter_map(|candidate| offer(&candidate).map(|(cost, shape)| (cost, candidate.place(shape))));
    let first = offers.next()?;
    let cheapest = || [first].into_iter().chain(offers).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, place)| place);
    without_cost(candidates, previous).or_else(cheapest)
}

/// For a label that uses a fallback, a place beside its point that does better, and that at most lower
/// tiers block.
pub(in crate::engine) fn upgrade<'a>(candidates: impl Iterator<Item = Candidate<'a>> + Clone) -> Option<Place> {
    let is_better = |&Candidate { site, variant, .. }: &Candidate| {
        site.place.is_some_and(|Place { variant: present, .. }| {
            let is_at_own_anchor = present.anchor == variant.anchor;
            (is_at_own_anchor && present.has_leader)
                || ((is_at_own_anchor || site.has_ranked_anchors()) && site.share_of(variant) > site.share_of(present))
        })
    };
    without_cost(candidates.filter(is_better), None)
}

/// A free place, or else one that only lower tiers block.
fn without_cost<'a>(
    candidates: impl Iterator<Item = Candidate<'a>> + Clone,
    previous: Option<&Place>,
) -> Option<Place> {
    let tier = candidates.clone().next()?.site.tier();
    favourite(candidates.clone(), previous, |_| true)
        .or_else(|| favourite(candidates, previous, |other| other.tier() >= tier))
}

/// The best liked place that is free, if only the labels that `stand` count. What is worth more comes first, and then
/// the earlier anchor.
pub(in crate::engine) fn favourite<'a>(
    candidates: impl Iterator<Item = Candidate<'a>>,
    previous: Option<&Place>,
    stands: impl Fn(&Site) -> bool,
) -> Option<Place> {
    let mut best = None::<((Reverse<u64>, Liking), Place)>;
    for candidate in candidates {
        let share = Reverse(candidate.site.share_of(candidate.variant).to_bits());
        if best.is_some_and(|(order, _)| order.0 < share) {
            continue;
        }
        if let Some((liking, shape)) = candidate.best_liked(&candidate.room(&stands), previous)
            && best.is_none_or(|(order, _)| (share, liking) < order)
        {
            best = Some(((share, liking), candidate.place(shape)));
        }
    }

    best.map(|(_, place)| place)
}

/// The cheapest position that a label is entitled to at one anchor, and the weight that it evicts from its own tier.
pub(in crate::engine) fn offer(candidate: &Candidate) -> Option<(f64, Rect)> {
    let settings = &candidate.rules().settings;
    let weight = candidate.site.weight_of(candidate.variant);
    let fair_limit = if settings.is_fair() { weight / 2.0 } else { 0.0 };
    let fair = || {
        let cheapest = cheapest(candidate, |other| other.worth() >= fair_limit);
        cheapest.filter(|&(cost, _)| cost == 0.0 || cost < fair_limit)
    };
    let Some(ratio) = settings.precedence else { return fair() };
    let limit = weight / ratio;
    // In a zoom range a label may leave a better anchor in order to appear earlier. If that let another evict it, whom it
    // could evict from the better one, the two would take turns for ever.
    let is_range = candidate.rules().has_active_ranges();
    let by_precedence =
        || cheapest(candidate, |other| other.worth() >= limit || (is_range && other.worth_at_best_anchor() >= weight));
    if limit >= fair_limit { by_precedence() } else { fair().or_else(by_precedence) }
}

/// Of the positions where no blocker of the same tier is too heavy, the one where those weigh least, and that weight.
pub(in crate::engine) fn cheapest(candidate: &Candidate, is_too_heavy: impl Fn(&Site) -> bool) -> Option<(f64, Rect)> {
    let tier = candidate.site.tier();
    let room = candidate.room(|other| other.tier() > tier || (other.tier() == tier && is_too_heavy(other)));
    let area = Rect::enclosing(room.iter().map(Track::sweep))?;
    let mut light = Vec::new();
    let _ = candidate.obstructions(&area, |other| {
        if other.site.tier() == tier {
            light.push(other);
        }
        Continue(())
    });
    sort::by_key(&mut light, |other| other.slot);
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
    sort::by(&mut by_start, |a, b| a.0.lo.total_cmp(&b.0.lo));
    sort::by(&mut by_end, |a, b| a.0.hi.total_cmp(&b.0.hi));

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
