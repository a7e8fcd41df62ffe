//! Decides whether a set of features can all be shown.
//!
//! It branches on the track of a feature, or on the side that separates two sliders which overlap.
//! The sides are difference constraints, kept by trimming the tracks, so every label can be taken
//! at the low end of its track.

use smallvec::SmallVec;

use super::{Budget, Spent};
use crate::geometry::{Axis, Rect, Track, Tracks, cut};

/// The tracks that are left to a feature, each with its item.
pub(super) type Choices = SmallVec<[(usize, Track); 4]>;
/// An item, and where its label stands.
pub(super) type Spot = (usize, Rect);
type Spots = Vec<(usize, Spot)>;

/// A search that goes deeper than this is given up, before the stack is.
const DEEPEST: usize = 600;

/// One feature's label lies wholly below another's on an axis.
#[derive(Clone, Copy, PartialEq)]
struct Side {
    low: usize,
    high: usize,
    axis: Axis,
}

pub(super) struct Fitter<'a> {
    pub choices: Vec<Choices>,
    /// The features whose labels may overlap each one's.
    pub near: Vec<Vec<usize>>,
    pub budget: Budget<'a>,
    /// Whether a feature is among those that still need a place.
    active: Vec<bool>,
    sides: Vec<Side>,
    /// Earlier choices, to go back to.
    trail: Vec<(usize, Choices)>,
    /// How often each feature was part of a dead end. Those come first.
    failures: Vec<u32>,
    depth: usize,
}

/// The choices that keep clear of a rectangle, or of a [`Track::kernel`].
fn without(choices: &Choices, kernel: &Rect) -> Choices {
    let blocked =
        |track: &Track| track.blocked_by(kernel).filter(|span| track.is_fixed() || span.lo - span.hi < track.length());
    let rest = |&(item, track): &(usize, Track)| {
        let mut tracks = Tracks::from_slice(&[track]);
        cut(&mut tracks, blocked);
        tracks.into_iter().map(move |track| (item, track))
    };
    choices.iter().flat_map(rest).collect()
}

impl<'a> Fitter<'a> {
    pub fn new(choices: Vec<Choices>, near: Vec<Vec<usize>>, budget: Budget<'a>) -> Self {
        let count = choices.len();
        Self {
            choices,
            near,
            budget,
            active: vec![false; count],
            sides: Vec::new(),
            trail: Vec::new(),
            failures: vec![1; count],
            depth: 0,
        }
    }

    /// Places for all of `features`, as near to `hints` as is easy. With `among`, the other labels of `hints` stay in the way.
    pub fn fit(&mut self, features: &[usize], hints: &[Option<Spot>], among: bool) -> Result<Option<Spots>, Spent> {
        features.iter().for_each(|&f| self.active[f] = true);
        for &f in features.iter().filter(|_| among) {
            let others = self.near[f].iter().filter(|&&g| !self.active[g]).filter_map(|&g| hints[g]);
            self.narrow(f, others.fold(self.choices[f].clone(), |left, (_, rect)| without(&left, &rect)));
        }
        let mut spots = Vec::new();
        let has_choices = features.iter().all(|&f| !self.choices[f].is_empty());
        let fits = if has_choices { self.solve(features, features.to_vec(), hints, &mut spots) } else { Ok(false) };
        self.undo(0);
        (self.depth, self.sides) = (0, Vec::new());
        features.iter().for_each(|&f| self.active[f] = false);
        Ok(fits?.then_some(spots))
    }

    /// Takes out the features that have a position which nothing can block. Returns the components of the rest, and those positions.
    pub fn reduce(&mut self, features: Vec<usize>) -> (Vec<Vec<usize>>, Spots) {
        features.iter().for_each(|&f| self.active[f] = true);
        let mut spots = Vec::new();
        self.peel(features.clone(), &mut spots);
        (self.split(&features), spots)
    }

    fn narrow(&mut self, f: usize, choices: Choices) -> bool {
        let is_new = choices != self.choices[f];
        if is_new {
            self.trail.push((f, std::mem::replace(&mut self.choices[f], choices)));
        }
        is_new
    }

    fn undo(&mut self, length: usize) {
        self.trail.drain(length..).rev().for_each(|(f, choices)| self.choices[f] = choices);
    }

    /// Passes on what the changes to `queue` rule out, and adds all that changed to `touched`. False at a dead end.
    fn propagate(&mut self, mut queue: Vec<usize>, touched: &mut Vec<usize>) -> Result<bool, Spent> {
        while let Some(f) = queue.pop() {
            self.budget.spend(self.near[f].len() + self.sides.len())?;
            touched.push(f);
            let kernel = Track::kernel(self.choices[f].iter().map(|choice| &choice.1));
            for k in 0..self.near[f].len() {
                let g = self.near[f][k];
                if !self.active[g] {
                    continue;
                }
                let is_hit = self.choices[g].iter().any(|(_, track)| track.sweep().overlaps(&kernel));
                let mut left = is_hit.then(|| without(&self.choices[g], &kernel));
                for side in
                    self.sides.iter().filter(|side| [side.low, side.high] == [f, g] || [side.low, side.high] == [g, f])
                {
                    let span = kernel.span(side.axis);
                    let trim = |track: &Track| {
                        if side.low == f { track.above(side.axis, span.hi) } else { track.below(side.axis, span.lo) }
                    };
                    left = Some(
                        left.as_ref()
                            .unwrap_or(&self.choices[g])
                            .iter()
                            .filter_map(|(item, track)| Some((*item, trim(track)?)))
                            .collect(),
                    );
                }
                if left.is_some_and(|left| self.narrow(g, left)) {
                    if self.choices[g].is_empty() {
                        [f, g].into_iter().for_each(|one| self.failures[one] += 1);
                        return Ok(false);
                    }
                    queue.push(g);
                }
            }
        }
        Ok(true)
    }

    fn rivals(&self, f: usize) -> impl Iterator<Item = usize> {
        self.near[f].iter().copied().filter(|&g| self.active[g])
    }

    /// Gives each of `queue` a position that no other can overlap, if it has one, and then looks at its neighbours again.
    fn peel(&mut self, mut queue: Vec<usize>, spots: &mut Spots) {
        while let Some(f) = queue.pop() {
            let free = |&(item, track): &(usize, Track)| {
                let mut room = Tracks::from_slice(&[track]);
                for (_, other) in self.rivals(f).flat_map(|g| &self.choices[g]) {
                    cut(&mut room, |track| track.blocked_by(&other.sweep()));
                    room.first()?;
                }
                Some((item, room.first()?.first_rect()))
            };
            if let Some(spot) = self.choices[f].iter().filter(|_| self.active[f]).find_map(free) {
                spots.push((f, spot));
                self.active[f] = false;
                queue.extend(self.rivals(f));
            }
        }
    }

    fn may_overlap(&self, f: usize, g: usize) -> bool {
        self.choices[f].iter().any(|a| self.choices[g].iter().any(|b| a.1.sweep().overlaps(&b.1.sweep())))
    }

    /// The connected components of the active ones among `features`, all of which become inactive.
    fn split(&mut self, features: &[usize]) -> Vec<Vec<usize>> {
        let mut components = Vec::new();
        for &first in features {
            let (mut component, mut read) =
                (Vec::from_iter(std::mem::take(&mut self.active[first]).then_some(first)), 0);
            while let Some(&f) = component.get(read) {
                let known = component.len();
                component.extend(self.rivals(f).filter(|&g| self.may_overlap(f, g)));
                component[known..].iter().for_each(|&g| self.active[g] = false);
                read += 1;
            }
            components.extend((read > 0).then_some(component));
        }
        components
    }

    /// `features` are the active ones, before and after.
    fn solve(
        &mut self,
        features: &[usize],
        changed: Vec<usize>,
        hints: &[Option<Spot>],
        spots: &mut Spots,
    ) -> Result<bool, Spent> {
        let mut touched = Vec::new();
        if !self.propagate(changed, &mut touched)? {
            return Ok(false);
        }
        let mut queue: Vec<_> = touched.iter().flat_map(|&f| self.rivals(f).chain([f])).collect();
        queue.sort_unstable();
        queue.dedup();
        self.budget.spend(4 * (features.len() + queue.len()))?;
        self.peel(queue, spots);
        let mut components = self.split(features);
        components.sort_by_key(Vec::len);
        let mut fits = true;
        for component in components {
            component.iter().for_each(|&f| self.active[f] = true);
            fits = self.branch(&component, hints, spots)?;
            component.iter().for_each(|&f| self.active[f] = false);
            if !fits {
                break;
            }
        }
        features.iter().for_each(|&f| self.active[f] = true);
        Ok(fits)
    }

    fn branch(&mut self, features: &[usize], hints: &[Option<Spot>], spots: &mut Spots) -> Result<bool, Spent> {
        if self.depth >= DEEPEST {
            return Err(Spent);
        }
        let only =
            |f: usize| if let [(item, track)] = self.choices[f][..] { Some((item, track.first_rect())) } else { None };
        let collide = |&(f, g): &(usize, usize)| only(f).zip(only(g)).is_some_and(|(a, b)| a.1.overlaps(&b.1));
        let pair = features
            .iter()
            .filter(|&&f| only(f).is_some())
            .flat_map(|&f| self.rivals(f).map(move |g| (f, g)))
            .find(collide);
        let urgency = |f: usize| f64::from(self.failures[f]) / self.choices[f].len() as f64;
        let open =
            features.iter().copied().filter(|&f| only(f).is_none()).max_by(|&a, &b| urgency(a).total_cmp(&urgency(b)));
        let (sides, f, mut choices) = match (pair, open) {
            (Some((f, g)), _) => (
                Axis::BOTH
                    .into_iter()
                    .flat_map(|axis| [Side { low: f, high: g, axis }, Side { low: g, high: f, axis }])
                    .collect(),
                f,
                Choices::new(),
            ),
            (None, Some(f)) => (Vec::new(), f, self.choices[f].clone()),
            (None, None) => {
                spots.extend(features.iter().filter_map(|&f| Some((f, only(f)?))));
                return Ok(true);
            }
        };
        choices.sort_by_key(|(_, track)| !hints[f].is_some_and(|(_, rect)| track.holds(&rect)));
        let marks = (self.trail.len(), self.sides.len(), spots.len());
        self.depth += 1;
        let mut fits = false;
        for (side, choice) in sides
            .into_iter()
            .map(|side| (Some(side), None))
            .chain(choices.into_iter().map(|choice| (None, Some(choice))))
        {
            self.sides.extend(side);
            choice.into_iter().for_each(|choice| _ = self.narrow(f, Choices::from_slice(&[choice])));
            fits = self.solve(features, side.map_or(vec![f], |side| vec![side.low, side.high]), hints, spots)?;
            self.sides.truncate(marks.1);
            if fits {
                break;
            }
            self.undo(marks.0);
            spots.truncate(marks.2);
        }
        self.depth -= 1;
        Ok(fits)
    }
}
