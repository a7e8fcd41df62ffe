use std::ops::Range;

use super::{Base, Footprint};
use crate::geometry::{Rect, Track, Tracks, cut};
use crate::sort;

/// Where each item of a problem stands, if it is shown.
pub(crate) type Labeling = Vec<Option<Rect>>;

/// What a viewer last saw of a label, which decides what counts as a change.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Previous {
    /// Nothing to stay true to: the feature is new, or has to move anyway.
    #[default]
    Open,
    Hidden,
    At(Rect),
}

/// One anchor of one feature. An item that is shown and has no tracks is immovable.
#[derive(Clone, Debug, Default)]
pub(crate) struct Item {
    /// A box around its positions, its marker and half the spacing.
    pub reach: Rect,
    pub weight: f64,
    pub tier: i64,
    pub tracks: Range<u32>,
    pub shown: Option<Rect>,
    pub previous: Previous,
    /// Whether the search tries to show it. Other items only react.
    pub is_focus: bool,
}

/// A bounded labeling problem. Obstacles are already cut out of the tracks.
#[derive(Clone, Debug, Default)]
pub(crate) struct Problem {
    /// In spatial order, or the search is slow.
    pub items: Vec<Item>,
    pub tracks: Vec<Track>,
    /// One for each item, or none if all are plain.
    pub bases: Vec<Base>,
}

impl Problem {
    /// Heights within this factor of each other differ only by rounding.
    pub const SAME_HEIGHT: f64 = 1.0 + 1e-7;

    pub fn tracks_of(&self, i: usize) -> &[Track] {
        let range = &self.items[i].tracks;
        &self.tracks[range.start as usize..range.end as usize]
    }

    pub fn is_free(&self, i: usize) -> bool {
        !self.items[i].tracks.is_empty()
    }

    /// Adds an item with these tracks.
    pub fn push(&mut self, item: Item, tracks: &[Track]) {
        let start = self.tracks.len() as u32;
        self.tracks.extend_from_slice(tracks);
        self.items.push(Item { tracks: start..self.tracks.len() as u32, ..item });
    }

    /// Those of `items` to which `tracks_of` leaves any tracks, all hidden, and the numbers that they have here.
    pub fn part(
        &self,
        items: impl IntoIterator<Item = usize>,
        tracks_of: impl Fn(usize) -> Tracks,
    ) -> (Self, Vec<usize>) {
        let (mut part, mut numbers) = (Self::default(), Vec::new());
        for (i, tracks) in items.into_iter().map(|i| (i, tracks_of(i))).filter(|(_, tracks)| !tracks.is_empty()) {
            part.push(Item { shown: None, previous: Previous::Open, is_focus: true, ..self.items[i].clone() }, &tracks);
            part.bases.extend(self.bases.get(i).cloned());
            numbers.push(i);
        }
        (part, numbers)
    }

    /// For each item, the first item of its feature.
    pub fn owners(&self) -> Vec<usize> {
        let mut firsts = std::collections::HashMap::new();
        let mut owner = |i: usize| Some(*firsts.entry(self.bases.get(i)?.feature?).or_insert(i));
        (0..self.items.len()).map(|i| owner(i).unwrap_or(i)).collect()
    }

    /// Whether some feature has several anchors.
    pub fn has_twins(&self) -> bool {
        !self.bases.is_empty() && self.owners().into_iter().enumerate().any(|(i, owner)| owner != i)
    }

    /// Whether showing a label can take more than its rectangle from other features.
    pub fn has_side_effects(&self) -> bool {
        self.bases.iter().any(Base::has_side_effects)
    }

    pub fn has_one_height(&self) -> bool {
        let heights = || self.tracks.iter().map(|track| track.first_rect().height());
        heights().fold(0.0, f64::max) <= heights().fold(f64::INFINITY, f64::min) * Self::SAME_HEIGHT
    }

    pub fn weight_of(&self, labeling: &[Option<Rect>]) -> f64 {
        self.items.iter().zip(labeling).filter(|(_, rect)| rect.is_some()).map(|(item, _)| item.weight).sum()
    }

    /// Takes from tracks of `i` what showing `j` at `there` rules out.
    pub fn subtract(&self, i: usize, j: usize, there: &Rect, tracks: &mut Tracks) {
        if self.excludes(i, j, there) {
            tracks.clear();
        }
        for (_, area) in self.footprint(j, there).areas(&self.base(i).group) {
            cut(tracks, |track| track.blocked_by(&area));
        }
    }

    #[inline]
    pub fn footprint<'a>(&'a self, i: usize, shape: &'a Rect) -> Footprint<'a> {
        Footprint { shape, base: self.base(i) }
    }

    #[inline]
    pub fn base(&self, i: usize) -> &Base {
        static PLAIN: Base = Base::PLAIN;
        self.bases.get(i).unwrap_or(&PLAIN)
    }

    /// Whether showing `j` at `there` leaves `i` no position at all.
    #[inline]
    pub fn excludes(&self, i: usize, j: usize, there: &Rect) -> bool {
        self.bases.get(i).is_some_and(|base| self.footprint(j, there).excludes(base))
    }

    /// Whether `i` at `here` and `j` at `there` cannot both be shown.
    #[inline]
    pub fn clash(&self, i: usize, here: &Rect, j: usize, there: &Rect) -> bool {
        if self.bases.is_empty() {
            return here.overlaps(there);
        }
        self.footprint(j, there).conflicts_with(self.footprint(i, here))
    }

    /// The items that may move, in a list for each tier, the highest first.
    pub fn tiers(&self) -> Vec<Vec<usize>> {
        let mut free: Vec<_> = (0..self.items.len()).filter(|&i| self.is_free(i)).collect();
        sort::by_key(&mut free, |&i| std::cmp::Reverse(self.items[i].tier));
        free.chunk_by(|&a, &b| self.items[a].tier == self.items[b].tier).map(<[usize]>::to_vec).collect()
    }

    /// Whether `labeling` shows less than the items do now, compared tier by tier.
    pub fn is_set_back(&self, labeling: &[Option<Rect>]) -> bool {
        let flips = self.items.iter().zip(labeling).filter(|(item, new)| item.shown.is_some() != new.is_some());
        is_loss(flips.map(|(item, new)| (item.tier, item.weight, new.is_some())).collect())
    }
}

/// Whether labels that appear or go, as (tier, weight, appears), lose weight in the highest tier
/// in which they make a difference.
pub(crate) fn is_loss(mut flips: Vec<(i64, f64, bool)>) -> bool {
    sort::by(&mut flips, |a, b| b.0.cmp(&a.0).then(a.1.total_cmp(&b.1)));
    let sum = |tier: &[(i64, f64, bool)], appears| tier.iter().filter(|f| f.2 == appears).map(|f| f.1).sum::<f64>();
    let mut tiers = flips.chunk_by(|a, b| a.0 == b.0).map(|tier| (sum(tier, true), sum(tier, false)));
    tiers.find(|(won, lost)| won != lost).is_some_and(|(won, lost)| won < lost)
}

/// An integer that sorts as the number does.
pub(crate) fn ordered(number: f64) -> i64 {
    let bits = (number + 0.0).to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}
