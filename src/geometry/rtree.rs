//! An R-tree whose nodes keep each edge of their boxes in an array, so that a search tests eight boxes at a time.
//!
//! It takes half the memory of a tree of general objects, and removes from a pile of equal boxes in one pass.

use std::ops::ControlFlow;

use smallvec::SmallVec;
use wide::f32x8;

use super::{greater, lesser};
use crate::sort;

/// The left, lower, right and upper edge.
pub(super) type Edges = [f32; 4];

const CAPACITY: usize = 16;
/// A split leaves at least this many in each half.
const LEAST_IN_A_HALF: usize = 6;
/// A leaf with fewer entries than this, or a branch with fewer leaves, is dissolved.
const SPARSE: usize = 4;
/// Two leaves share their entries if that makes their boxes at most this much larger.
const LOOSENING: f32 = 1.1;

fn union(a: Edges, b: Edges) -> Edges {
    [lesser(a[0], b[0]), lesser(a[1], b[1]), greater(a[2], b[2]), greater(a[3], b[3])]
}

fn envelope(boxes: impl Iterator<Item = Edges>) -> Edges {
    boxes.fold([f32::MAX, f32::MAX, f32::MIN, f32::MIN], union)
}

/// Unlike the area, this tells boxes apart that lie on a line.
fn half_perimeter([x0, y0, x1, y1]: Edges) -> f32 {
    (x1 - x0) + (y1 - y0)
}

fn area([x0, y0, x1, y1]: Edges) -> f32 {
    greater(x1 - x0, 0.0) * greater(y1 - y0, 0.0)
}

/// Twice the middle of a box along an axis.
#[inline]
fn middle(edges: &Edges, axis: usize) -> f32 {
    edges[axis] + edges[axis + 2]
}

#[derive(Clone, Debug)]
pub(super) struct Node<T> {
    /// Unused places hold NaN, which meets nothing.
    sides: [[f32; CAPACITY]; 4],
    items: SmallVec<[T; CAPACITY]>,
}

impl<T> Node<T> {
    fn of(entries: impl IntoIterator<Item = (Edges, T)>) -> Box<Self> {
        let mut node = Box::new(Self { sides: [[f32::NAN; CAPACITY]; 4], items: SmallVec::new() });
        entries.into_iter().for_each(|(edges, item)| node.push(edges, item));
        node
    }

    fn edges(&self, place: usize) -> Edges {
        [self.sides[0][place], self.sides[1][place], self.sides[2][place], self.sides[3][place]]
    }

    fn set_edges(&mut self, place: usize, edges: Edges) {
        self.sides.iter_mut().zip(edges).for_each(|(side, edge)| side[place] = edge);
    }

    fn envelope(&self) -> Edges {
        envelope((0..self.items.len()).map(|place| self.edges(place)))
    }

    fn push(&mut self, edges: Edges, item: T) {
        self.set_edges(self.items.len(), edges);
        self.items.push(item);
    }

    /// The last entry takes its place.
    fn remove(&mut self, place: usize) -> (Edges, T) {
        let (edges, last) = (self.edges(place), self.items.len() - 1);
        self.set_edges(place, self.edges(last));
        self.set_edges(last, [f32::NAN; 4]);
        (edges, self.items.swap_remove(place))
    }

    fn entries(&self) -> impl Iterator<Item = (Edges, T)>
    where
        T: Copy,
    {
        (0..self.items.len()).map(|place| (self.edges(place), self.items[place]))
    }

    fn drain(&mut self) -> impl Iterator<Item = (Edges, T)> {
        std::iter::from_fn(|| self.items.len().checked_sub(1).map(|last| self.remove(last)))
    }

    /// The places whose boxes meet an area, the last first. With its edges the wrong way round, they are those that hold it.
    #[inline]
    fn meeting(&self, [x0, y0, x1, y1]: Edges) -> impl Iterator<Item = usize> + use<T> {
        let eight = |side: usize, half: usize| f32x8::from_array(self.sides[side].as_chunks().0[half]);
        let lanes = |half: usize| {
            let reaches_back = eight(0, half).simd_le(f32x8::splat(x1)) & eight(1, half).simd_le(f32x8::splat(y1));
            let reaches_on = eight(2, half).simd_ge(f32x8::splat(x0)) & eight(3, half).simd_ge(f32x8::splat(y0));
            (reaches_back & reaches_on).to_bitmask()
        };
        let mut lanes = lanes(0) | lanes(1) << 8;
        std::iter::from_fn(move || {
            let place = lanes.checked_ilog2()?;
            lanes ^= 1 << place;
            Some(place as usize)
        })
    }

    /// Adds an entry. If the node is full, returns a second node with about half of them.
    fn add(&mut self, edges: Edges, item: T) -> Option<Box<Self>> {
        if self.items.len() < CAPACITY {
            self.push(edges, item);
            return None;
        }
        let mut all: SmallVec<[_; 2 * CAPACITY]> = self.drain().chain([(edges, item)]).collect();
        let (_, cut) = best_cut(&mut all);
        let second = Self::of(all.drain(cut..));
        all.into_iter().for_each(|(edges, item)| self.push(edges, item));
        Some(second)
    }

    /// The place whose box grows least by taking another in, and of those the smallest.
    fn best_for(&self, edges: Edges) -> usize {
        let cost = |place: usize| {
            let (own, grown) = (self.edges(place), union(self.edges(place), edges));
            (area(grown) - area(own), half_perimeter(grown) - half_perimeter(own), half_perimeter(own))
        };
        let costs = (0..self.items.len()).map(|place| (cost(place), place));
        costs.reduce(|best, next| if next.0 < best.0 { next } else { best }).map_or(0, |(_, place)| place)
    }
}

/// Sorts entries along the axis on which they part best. Returns the half perimeters that the parts have, and where to cut.
fn best_cut<T>(entries: &mut [(Edges, T)]) -> (f32, usize) {
    let least = LEAST_IN_A_HALF.max(entries.len() - CAPACITY);
    let mut cut_along = |axis: usize| {
        sort::by(entries, |a, b| middle(&a.0, axis).total_cmp(&middle(&b.0, axis)));
        let cost = |cut: usize| {
            let halves = [&entries[..cut], &entries[cut..]].map(|half| envelope(half.iter().map(|entry| entry.0)));
            (half_perimeter(halves[0]) + half_perimeter(halves[1]), cut)
        };
        let costs = (least..=entries.len() - least).map(cost);
        costs.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, least))
    };
    let (upright, across) = (cut_along(1), cut_along(0));
    if upright.0 < across.0 { cut_along(1) } else { across }
}

#[derive(Clone, Debug)]
pub(super) enum Tree<K> {
    Leaf(Box<Node<K>>),
    Branch(Box<Node<Self>>),
}

impl<K: Copy> Tree<K> {
    /// Packs entries into full nodes, by halving them along their longer side again and again.
    pub fn packed(entries: &mut [(Edges, K)]) -> Self {
        let mut in_a_child = 1;
        while in_a_child * CAPACITY < entries.len() {
            in_a_child *= CAPACITY;
        }
        Self::pack(entries, in_a_child)
    }

    fn pack(entries: &mut [(Edges, K)], in_a_child: usize) -> Self {
        if in_a_child == 1 {
            return Self::Leaf(Node::of(entries.iter().copied()));
        }
        let (mut branch, mut groups) = (Node::of([]), vec![entries]);
        while let Some(group) = groups.pop() {
            if group.len() <= in_a_child {
                let child = Self::pack(group, in_a_child / CAPACITY);
                branch.push(child.envelope(), child);
                continue;
            }
            let [x0, y0, x1, y1] = envelope(
                group.iter().map(|(edges, _)| [middle(edges, 0), middle(edges, 1), middle(edges, 0), middle(edges, 1)]),
            );
            let (axis, cut) = (usize::from(y1 - y0 > x1 - x0), group.len().div_ceil(in_a_child) / 2 * in_a_child);
            group.select_nth_unstable_by(cut, |a, b| middle(&a.0, axis).total_cmp(&middle(&b.0, axis)));
            groups.extend(<[_; 2]>::from(group.split_at_mut(cut)));
        }
        Self::Branch(branch)
    }

    pub fn envelope(&self) -> Edges {
        match self {
            Self::Leaf(leaf) => leaf.envelope(),
            Self::Branch(branch) => branch.envelope(),
        }
    }

    /// Frees each node as soon as it is empty.
    pub fn drain_into(self, entries: &mut Vec<(Edges, K)>) {
        match self {
            Self::Leaf(mut leaf) => entries.extend(leaf.drain()),
            Self::Branch(mut branch) => branch.drain().for_each(|(_, child)| child.drain_into(entries)),
        }
    }

    #[inline]
    pub fn try_visit(&self, area: Edges, visit: &mut impl FnMut(K) -> ControlFlow<()>) -> ControlFlow<()> {
        match self {
            Self::Leaf(leaf) => leaf.meeting(area).try_for_each(|place| visit(leaf.items[place])),
            Self::Branch(branch) => {
                branch.meeting(area).try_for_each(|place| branch.items[place].try_visit(area, visit))
            }
        }
    }

    pub fn insert(&mut self, edges: Edges, key: K) {
        if let Some(sibling) = self.insert_below(edges, key) {
            let old = std::mem::replace(self, Self::Leaf(Node::of([])));
            *self = Self::Branch(Node::of([old, sibling].map(|child| (child.envelope(), child))));
        }
    }

    /// Returns the other half of this node, if it had to be split.
    fn insert_below(&mut self, edges: Edges, key: K) -> Option<Self> {
        let branch = match self {
            Self::Leaf(leaf) => return leaf.add(edges, key).map(Self::Leaf),
            Self::Branch(branch) => branch,
        };
        let place = branch.best_for(edges);
        if Self::share_with_neighbour(branch, place, (edges, key)) {
            return None;
        }
        let Some(sibling) = branch.items[place].insert_below(edges, key) else {
            branch.set_edges(place, union(branch.edges(place), edges));
            return None;
        };
        branch.set_edges(place, branch.items[place].envelope());
        branch.add(sibling.envelope(), sibling).map(Self::Branch)
    }

    /// Spares a full leaf its split, if it and a neighbour can share their entries and a new one between them. So
    /// leaves are fuller.
    fn share_with_neighbour(branch: &mut Node<Self>, place: usize, new: (Edges, K)) -> bool {
        let len = |place: usize| if let Self::Leaf(leaf) = &branch.items[place] { leaf.items.len() } else { 0 };
        if len(place) < CAPACITY {
            return false;
        }
        let own = union(branch.edges(place), new.0);
        let together = |other: usize| half_perimeter(union(own, branch.edges(other)));
        let roomy = (0..branch.items.len()).filter(|&other| len(other) <= CAPACITY - 2);
        let Some(other) = roomy.min_by(|&a, &b| together(a).total_cmp(&together(b))) else { return false };
        let before = half_perimeter(own) + half_perimeter(branch.edges(other));
        let Ok([Self::Leaf(first), Self::Leaf(second)]) = branch.items.get_disjoint_mut([place, other]) else {
            return false;
        };
        let mut all: SmallVec<[_; 2 * CAPACITY]> = first.entries().chain(second.entries()).chain([new]).collect();
        let (after, cut) = best_cut(&mut all);
        if after > LOOSENING * before {
            return false;
        }
        for (leaf, entries) in [(first, &all[..cut]), (second, &all[cut..])] {
            leaf.drain().for_each(drop);
            entries.iter().for_each(|&(edges, key)| leaf.push(edges, key));
        }
        for place in [place, other] {
            branch.set_edges(place, branch.items[place].envelope());
        }
        true
    }

    /// Removes up to `most` entries that have these edges and whose keys are `chosen`. Returns how many it found.
    pub fn remove(&mut self, edges: Edges, most: usize, chosen: &impl Fn(K) -> bool) -> usize {
        let mut orphans = Vec::new();
        let found = self.remove_below(edges, most, chosen, &mut orphans);
        while let Self::Branch(branch) = self
            && branch.items.len() <= 1
        {
            *self = branch.items.pop().unwrap_or_else(|| Self::Leaf(Node::of([])));
        }
        orphans.into_iter().for_each(|(edges, key)| self.insert(edges, key));
        found
    }

    /// `orphans` gets the other entries of the nodes that are dissolved.
    fn remove_below(
        &mut self,
        edges: Edges,
        most: usize,
        chosen: &impl Fn(K) -> bool,
        orphans: &mut Vec<(Edges, K)>,
    ) -> usize {
        let (inside_out, mut found) = ([edges[2], edges[3], edges[0], edges[1]], 0);
        match self {
            Self::Leaf(leaf) => {
                for place in leaf.meeting(inside_out) {
                    if found < most && chosen(leaf.items[place]) && leaf.edges(place) == edges {
                        leaf.remove(place);
                        found += 1;
                    }
                }
            }
            Self::Branch(branch) => {
                for place in branch.meeting(inside_out) {
                    let below = branch.items[place].remove_below(edges, most - found, chosen, orphans);
                    if below > 0 && branch.items[place].is_sparse() {
                        branch.remove(place).1.drain_into(orphans);
                    } else if below > 0 {
                        branch.set_edges(place, branch.items[place].envelope());
                    }
                    found += below;
                    if found == most {
                        break;
                    }
                }
            }
        }
        found
    }

    /// Higher branches go only when they are empty, so that one removal never moves many entries.
    fn is_sparse(&self) -> bool {
        match self {
            Self::Leaf(leaf) => leaf.items.len() < SPARSE,
            Self::Branch(branch) => {
                branch.items.len() < SPARSE && branch.items.iter().all(|child| matches!(child, Self::Leaf(_)))
            }
        }
    }
}
