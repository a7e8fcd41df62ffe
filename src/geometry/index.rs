use std::ops::ControlFlow;

use rstar::{AABB, Envelope, RStarInsertionStrategy, RTree, RTreeObject, RTreeParams, SelectionFunction};

use super::Rect;

/// Single precision halves the tree. Rounding is monotone, so boxes that meet still do.
type Bounds = AABB<[f32; 2]>;

fn bounds(rect: &Rect) -> Bounds {
    // The limit keeps the areas that the tree computes finite. The sum makes both zeros one, so equal boxes sort together.
    let narrow = |value: f64| value.clamp(-1e18, 1e18) as f32 + 0.0;
    // What overlaps a kernel whose edges are the wrong way round holds all of it, so one corner will do.
    let (x1, y1) = (rect.x1.max(rect.x0), rect.y1.max(rect.y0));
    AABB::from_corners([narrow(rect.x0), narrow(rect.y0)], [narrow(x1), narrow(y1)])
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

/// An R-tree of keys. A query finds every key whose box meets the area, and perhaps a few more, in
/// an order that depends on the tree's history: callers test exactly, and sort where order matters.
#[derive(Clone, Debug)]
pub(crate) struct Index<K> {
    tree: RTree<Entry<K>, Shape>,
}

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self { tree: RTree::new_with_params() }
    }
}

impl<K: Copy + Ord> FromIterator<(Rect, K)> for Index<K> {
    fn from_iter<I: IntoIterator<Item = (Rect, K)>>(entries: I) -> Self {
        let entries = entries.into_iter().map(|(rect, key)| Entry { bounds: bounds(&rect), key });
        Self { tree: RTree::bulk_load_with_params(entries.collect()) }
    }
}

impl<K: Copy + Ord> Index<K> {
    pub fn is_empty(&self) -> bool {
        self.tree.size() == 0
    }

    pub fn insert(&mut self, rect: &Rect, key: K) {
        self.tree.insert(Entry { bounds: bounds(rect), key });
    }

    pub fn remove(&mut self, rect: &Rect, key: K) {
        self.tree.remove(&Entry { bounds: bounds(rect), key });
    }

    /// Makes all removals, then all insertions; by a rebuild where that is quicker.
    pub fn update(&mut self, Update { mut gone, mut new }: Update<K>) {
        if gone.len() + new.len() > 64 + self.tree.size() / 3 {
            if gone.len() < self.tree.size() {
                gone.sort_unstable_by_key(|entry| entry.key);
                let stays = |entry: &Entry<K>| gone.binary_search_by_key(&entry.key, |gone| gone.key).is_err();
                new.extend(std::mem::take(self).tree.into_iter().filter(stays));
            }
            // Memory is at its fullest while the new tree is built.
            drop((gone, std::mem::take(self)));
            self.tree = RTree::bulk_load_with_params(new);
            return;
        }
        // Finding one among identical boxes is a linear search, so each pile is searched once.
        gone.sort_unstable_by_key(|Entry { bounds, key }| {
            ([bounds.lower(), bounds.upper()].map(|corner| corner.map(f32::to_bits)), *key)
        });
        for pile in gone.chunk_by(|a, b| a.bounds == b.bounds) {
            match pile {
                [entry] => _ = self.tree.remove(entry),
                _ => self.tree.drain_with_selection_function(Pile(pile)).for_each(drop),
            }
        }
        new.into_iter().for_each(|entry| self.tree.insert(entry));
    }

    pub fn visit(&self, area: &Rect, mut visit: impl FnMut(K)) {
        let _ = self.try_visit(area, |key| {
            visit(key);
            ControlFlow::Continue(())
        });
    }

    pub fn try_visit(&self, area: &Rect, mut visit: impl FnMut(K) -> ControlFlow<()>) -> ControlFlow<()> {
        let area = bounds(area);
        // Most searches of the world's other copies end here.
        if !self.tree.root().envelope().intersects(&area) {
            return ControlFlow::Continue(());
        }
        self.tree.locate_in_envelope_intersecting_int(area, |entry| visit(entry.key))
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
