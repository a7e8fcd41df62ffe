use std::ops::ControlFlow;

use rstar::{AABB, Envelope, RStarInsertionStrategy, RTree, RTreeObject, RTreeParams, SelectionFunction};

use super::{
    Rect,
    boxes::{Boxes, Edges},
};

/// Up to this many entries are kept in a plain list.
const FEW: usize = 768;

/// Single precision halves the tree. Rounding is monotone, so boxes that meet still do.
type Bounds = AABB<[f32; 2]>;

#[inline]
fn bounds(rect: &Rect) -> Bounds {
    // The limit keeps the areas that the tree computes finite. The sum makes both zeros one, so equal boxes sort together.
    let narrow = |value: f64| value.clamp(-1e18, 1e18) as f32 + 0.0;
    // What overlaps a kernel whose edges are the wrong way round holds all of it, so one corner will do.
    let (x1, y1) = (rect.x1.max(rect.x0), rect.y1.max(rect.y0));
    AABB::from_bounds([narrow(rect.x0), narrow(rect.y0)], [narrow(x1), narrow(y1)])
}

fn edges(bounds: &Bounds) -> Edges {
    let ([x0, y0], [x1, y1]) = (bounds.lower(), bounds.upper());
    [x0, y0, x1, y1]
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Entry<K> {
    bounds: Bounds,
    key: K,
}

impl<K> RTreeObject for Entry<K> {
    type Envelope = Bounds;

    fn envelope(&self) -> Bounds {
        self.bounds
    }
}

#[derive(Clone, Debug)]
struct Shape;

impl RTreeParams for Shape {
    const MIN_SIZE: usize = 4;
    const MAX_SIZE: usize = 12;
    /// Reinsertion makes a tidier tree, but costs a live map more than its queries gain.
    const REINSERTION_COUNT: usize = 0;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

/// Keys by their boxes. A query finds every key whose box meets the area, and perhaps a few more, in
/// an order that depends on the index's history: callers test exactly, and sort where order matters.
#[derive(Clone, Debug)]
pub(crate) struct Index<K>(Entries<K>);

#[derive(Clone, Debug)]
enum Entries<K> {
    List(Boxes<K>),
    Tree(RTree<Entry<K>, Shape>),
}

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self(Entries::List(Boxes::default()))
    }
}

impl<K: Copy + Ord> FromIterator<(Rect, K)> for Index<K> {
    fn from_iter<I: IntoIterator<Item = (Rect, K)>>(entries: I) -> Self {
        Self::of(entries.into_iter().map(|(rect, key)| Entry { bounds: bounds(&rect), key }).collect())
    }
}

impl<K: Copy + Ord> Index<K> {
    fn of(entries: Vec<Entry<K>>) -> Self {
        if entries.len() > FEW {
            return Self(Entries::Tree(RTree::bulk_load_with_params(entries)));
        }
        let mut list = Boxes::default();
        entries.iter().for_each(|entry| list.insert(edges(&entry.bounds), entry.key));
        Self(Entries::List(list))
    }

    /// Empties it, and adds to `entries` those that stay.
    fn drain_into(&mut self, entries: &mut Vec<Entry<K>>, stays: impl Fn(&Entry<K>) -> bool) {
        let entry = |([x0, y0, x1, y1], key): (Edges, K)| Entry { bounds: AABB::from_corners([x0, y0], [x1, y1]), key };
        match std::mem::take(self).0 {
            Entries::List(list) => entries.extend(list.iter().map(entry).filter(stays)),
            Entries::Tree(tree) => entries.extend(tree.into_iter().filter(stays)),
        }
    }

    fn len(&self) -> usize {
        match &self.0 {
            Entries::List(list) => list.len(),
            Entries::Tree(tree) => tree.size(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn insert(&mut self, rect: &Rect, key: K) {
        self.insert_entry(Entry { bounds: bounds(rect), key });
    }

    fn insert_entry(&mut self, entry: Entry<K>) {
        match &mut self.0 {
            Entries::List(list) if list.len() < FEW => list.insert(edges(&entry.bounds), entry.key),
            Entries::List(_) => {
                let mut entries = vec![entry];
                self.drain_into(&mut entries, |_| true);
                *self = Self::of(entries);
            }
            Entries::Tree(tree) => tree.insert(entry),
        }
    }

    pub fn remove(&mut self, rect: &Rect, key: K) {
        self.remove_pile(&[Entry { bounds: bounds(rect), key }]);
    }

    /// Finding one among identical boxes is a linear search, so each pile is searched once.
    fn remove_pile(&mut self, pile: &[Entry<K>]) {
        match (&mut self.0, pile) {
            (Entries::List(list), _) => pile.iter().for_each(|entry| list.remove(edges(&entry.bounds), entry.key)),
            (Entries::Tree(tree), [entry]) => _ = tree.remove(entry),
            (Entries::Tree(tree), _) => tree.drain_with_selection_function(Pile(pile)).for_each(drop),
        }
    }

    /// Makes all removals, then all insertions; by a rebuild where that is quicker.
    pub fn update(&mut self, Update { mut gone, mut new }: Update<K>) {
        if gone.len() + new.len() > 64 + self.len() / 3 {
            if gone.len() < self.len() {
                gone.sort_unstable_by_key(|entry| entry.key);
                self.drain_into(&mut new, |entry| gone.binary_search_by_key(&entry.key, |gone| gone.key).is_err());
            }
            // Memory is at its fullest while the new tree is built.
            drop((gone, std::mem::take(self)));
            *self = Self::of(new);
            return;
        }
        gone.sort_unstable_by_key(|Entry { bounds, key }| (edges(bounds).map(f32::to_bits), *key));
        gone.chunk_by(|a, b| a.bounds == b.bounds).for_each(|pile| self.remove_pile(pile));
        new.into_iter().for_each(|entry| self.insert_entry(entry));
    }

    pub fn visit(&self, area: &Rect, mut visit: impl FnMut(K)) {
        let _ = self.try_visit(area, |key| {
            visit(key);
            ControlFlow::Continue(())
        });
    }

    #[inline]
    pub fn try_visit(&self, area: &Rect, mut visit: impl FnMut(K) -> ControlFlow<()>) -> ControlFlow<()> {
        let area = bounds(area);
        match &self.0 {
            Entries::List(list) => list.try_visit(edges(&area), visit),
            // Most searches of the world's other copies end here.
            Entries::Tree(tree) if !tree.root().envelope().intersects(&area) => ControlFlow::Continue(()),
            Entries::Tree(tree) => tree.locate_in_envelope_intersecting_int(area, |entry| visit(entry.key)),
        }
    }
}

/// What an index is to lose and to gain.
#[derive(Debug)]
pub(crate) struct Update<K> {
    gone: Vec<Entry<K>>,
    new: Vec<Entry<K>>,
}

impl<K> Default for Update<K> {
    fn default() -> Self {
        Self { gone: Vec::new(), new: Vec::new() }
    }
}

impl<K> Update<K> {
    pub fn len(&self) -> usize {
        self.gone.len() + self.new.len()
    }

    pub fn insert(&mut self, rect: &Rect, key: K) {
        self.new.push(Entry { bounds: bounds(rect), key });
    }

    pub fn remove(&mut self, rect: &Rect, key: K) {
        self.gone.push(Entry { bounds: bounds(rect), key });
    }
}

/// Selects entries with one box, given in the order of their keys.
struct Pile<'a, K>(&'a [Entry<K>]);

impl<K: Copy + Ord> SelectionFunction<Entry<K>> for Pile<'_, K> {
    fn should_unpack_parent(&self, parent: &Bounds) -> bool {
        parent.contains_envelope(&self.0[0].bounds)
    }

    fn should_unpack_leaf(&self, leaf: &Entry<K>) -> bool {
        self.0.binary_search_by_key(&leaf.key, |entry| entry.key).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_scan_finds_as_a_list_and_as_a_tree() {
        let (mut rng, mut index, mut all) = (fastrand::Rng::with_seed(1), Index::default(), Vec::new());
        let mut rect = || {
            let [x, y, width, height] = [40, 40, 6, 6].map(|most| f64::from(rng.u8(..most)));
            Rect::new(x, y, x + width, y + height)
        };
        for key in 0..3 * FEW {
            all.push((rect(), key));
            index.insert(&all[all.len() - 1].0, key);
            if key % 3 == 2 {
                let (gone, key) = all.swap_remove(key * 7 % all.len());
                index.remove(&gone, key);
            }
            let (area, mut found) = (rect(), Vec::new());
            index.visit(&area, |key| found.push(key));
            let mut scan: Vec<_> = all.iter().filter(|(other, _)| other.meets(&area)).map(|(_, key)| *key).collect();
            found.sort_unstable();
            scan.sort_unstable();
            assert_eq!(found, scan);
        }
        assert!(matches!(index.0, Entries::Tree(_)));
    }
}
