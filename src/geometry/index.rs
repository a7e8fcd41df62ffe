use std::ops::ControlFlow;

use super::{
    Rect, greater,
    rtree::{Edges, Tree},
};
use crate::sort;

/// Single precision halves the tree. Rounding is monotone, so boxes that meet still do.
#[inline]
fn edges(rect: &Rect) -> Edges {
    // The limit keeps the areas that the tree computes finite. The sum makes both zeros one, so equal boxes sort together.
    let narrow = |value: f64| value.clamp(-1e18, 1e18) as f32 + 0.0;
    // What overlaps a kernel whose edges are the wrong way round holds all of it, so one corner will do.
    [narrow(rect.x0), narrow(rect.y0), narrow(greater(rect.x0, rect.x1)), narrow(greater(rect.y0, rect.y1))]
}

/// A box around every rectangle that has these edges.
fn unrounded([x0, y0, x1, y1]: Edges) -> Rect {
    let outward = |edge: f32| if edge.abs() < 1e18 { f64::from(edge.next_up()) } else { f64::INFINITY };
    Rect::new(-outward(-x0), -outward(-y0), outward(x1), outward(y1))
}

/// Keys by their boxes. A query finds every key whose box meets the area, and perhaps a few more, in
/// an order that depends on the index's history: callers test exactly, and sort where order matters.
#[derive(Clone, Debug)]
pub(crate) struct Index<K> {
    /// With a box around all that it has held since it was built. Unset while it is empty.
    tree: Option<(Rect, Tree<K>)>,
    len: usize,
}

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self { tree: None, len: 0 }
    }
}

impl<K: Copy + Ord> FromIterator<(Rect, K)> for Index<K> {
    fn from_iter<I: IntoIterator<Item = (Rect, K)>>(entries: I) -> Self {
        Self::of(entries.into_iter().map(|(rect, key)| (edges(&rect), key)).collect())
    }
}

impl<K: Copy + Ord> Index<K> {
    fn of(mut entries: Vec<(Edges, K)>) -> Self {
        let tree = (!entries.is_empty()).then(|| Tree::packed(&mut entries));
        Self { tree: tree.map(|tree| (unrounded(tree.envelope()), tree)), len: entries.len() }
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn insert(&mut self, rect: &Rect, key: K) {
        self.insert_entry((edges(rect), key));
    }

    fn insert_entry(&mut self, (edges, key): (Edges, K)) {
        let (envelope, tree) = self.tree.get_or_insert_with(|| (unrounded(edges), Tree::packed(&mut [])));
        tree.insert(edges, key);
        *envelope = envelope.union(&unrounded(edges));
        self.len += 1;
    }

    pub fn remove(&mut self, rect: &Rect, key: K) {
        self.remove_pile(&[(edges(rect), key)]);
    }

    /// Removes entries with one box, which are in the order of their keys. Finding one among identical boxes is a linear
    /// search, so each pile is searched once.
    fn remove_pile(&mut self, pile: &[(Edges, K)]) {
        if let Some((_, tree)) = &mut self.tree {
            self.len -=
                tree.remove(pile[0].0, pile.len(), &|key| pile.binary_search_by_key(&key, |entry| entry.1).is_ok());
        }
        self.tree.take_if(|_| self.len == 0);
    }

    /// Makes all removals, then all insertions; by a rebuild where that is quicker.
    pub fn update(&mut self, Update { mut gone, mut new }: Update<K>) {
        if gone.len() + new.len() > 16 + self.len / 3 {
            if let Some((_, tree)) = self.tree.take().filter(|_| gone.len() < self.len) {
                let mut old = Vec::with_capacity(self.len + new.len());
                tree.drain_into(&mut old);
                sort::unstable_by_key(&mut gone, |entry| entry.1);
                old.retain(|entry| gone.binary_search_by_key(&entry.1, |gone| gone.1).is_err());
                old.append(&mut new);
                new = old;
            }
            // Memory is at its fullest while the new tree is built.
            drop(gone);
            *self = Self::of(new);
            return;
        }
        sort::unstable_by_key(&mut gone, |(edges, key)| (edges.map(f32::to_bits), *key));
        gone.chunk_by(|a, b| a.0 == b.0).for_each(|pile| self.remove_pile(pile));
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
        match &self.tree {
            // Most searches of the world's other copies end here.
            Some((envelope, tree)) if area.x0 <= envelope.x1 && greater(area.x0, area.x1) >= envelope.x0 => {
                tree.try_visit(edges(area), &mut visit)
            }
            _ => ControlFlow::Continue(()),
        }
    }
}

/// What an index is to lose and to gain.
#[derive(Clone, Debug)]
pub(crate) struct Update<K> {
    gone: Vec<(Edges, K)>,
    new: Vec<(Edges, K)>,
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
        self.new.push((edges(rect), key));
    }

    pub fn remove(&mut self, rect: &Rect, key: K) {
        self.gone.push((edges(rect), key));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_scan_finds_while_it_grows_and_shrinks() {
        let (mut rng, mut index, mut all) = (fastrand::Rng::with_seed(1), Index::default(), Vec::new());
        let rect = |rng: &mut fastrand::Rng| {
            // Every fourth lies in one pile.
            let most = if rng.u8(..4) == 0 { [1; 4] } else { [90, 90, 6, 6] };
            let [x, y, width, height] = most.map(|most| f64::from(rng.u8(..most)));
            Rect::new(x, y, x + width, y + height)
        };
        for round in 0..1200 {
            let (mut update, size) = (Update::default(), if round % 150 == 20 { 400 } else { 12 });
            let (arrivals, departures) = if round < 600 { (size, size / 3) } else { (size / 6, size) };
            for _ in 0..departures.min(all.len()) {
                let (gone, key) = all.swap_remove(rng.usize(..all.len()));
                update.remove(&gone, key);
            }
            for number in 0..arrivals {
                all.push((rect(&mut rng), (round, number)));
                update.insert(&all[all.len() - 1].0, (round, number));
            }
            index.update(update);
            let (area, mut found) = (rect(&mut rng), Vec::new());
            index.visit(&area, |key| found.push(key));
            let mut scan: Vec<_> = all.iter().filter(|(other, _)| other.meets(&area)).map(|(_, key)| *key).collect();
            found.sort_unstable();
            scan.sort_unstable();
            assert_eq!((found, index.len), (scan, all.len()));
        }
    }
}
