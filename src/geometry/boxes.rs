//! Boxes in a list, tested eight at a time. Up to some hundreds, that is quicker than any tree.

use std::ops::ControlFlow;

use wide::f32x8;

/// The left, lower, right and upper edge.
pub(super) type Edges = [f32; 4];

#[derive(Clone, Debug)]
pub(super) struct Boxes<K> {
    /// Unused lanes hold NaN, which meets nothing.
    eights: Vec<[f32x8; 4]>,
    keys: Vec<K>,
    /// Around all that the list has ever held.
    envelope: Edges,
}

impl<K> Default for Boxes<K> {
    fn default() -> Self {
        Self { eights: Vec::new(), keys: Vec::new(), envelope: [f32::MAX, f32::MAX, f32::MIN, f32::MIN] }
    }
}

impl<K: Copy + PartialEq> Boxes<K> {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    fn edges(&self, place: usize) -> Edges {
        self.eights[place / 8].each_ref().map(|side| side.as_array()[place % 8])
    }

    fn set_edges(&mut self, place: usize, edges: Edges) {
        self.eights[place / 8].iter_mut().zip(edges).for_each(|(side, edge)| side.as_mut_array()[place % 8] = edge);
    }

    pub fn iter(&self) -> impl Iterator<Item = (Edges, K)> {
        (0..self.len()).map(|place| (self.edges(place), self.keys[place]))
    }

    pub fn insert(&mut self, edges @ [x0, y0, x1, y1]: Edges, key: K) {
        if self.len().is_multiple_of(8) {
            self.eights.push([f32x8::splat(f32::NAN); 4]);
        }
        self.set_edges(self.len(), edges);
        self.keys.push(key);
        let [left, bottom, right, top] = self.envelope;
        self.envelope = [left.min(x0), bottom.min(y0), right.max(x1), top.max(y1)];
    }

    pub fn remove(&mut self, edges: Edges, key: K) {
        let is_it = |place: usize| {
            if self.keys[place] == key && self.edges(place) == edges {
                ControlFlow::Break(place)
            } else {
                ControlFlow::Continue(())
            }
        };
        let ControlFlow::Break(place) = self.try_places(edges, is_it) else { return };
        let last = self.len() - 1;
        self.set_edges(place, self.edges(last));
        self.set_edges(last, [f32::NAN; 4]);
        self.keys.swap_remove(place);
        self.eights.truncate(last.div_ceil(8));
    }

    #[inline]
    pub fn try_visit(&self, area: Edges, mut visit: impl FnMut(K) -> ControlFlow<()>) -> ControlFlow<()> {
        self.try_places(area, |place| visit(self.keys[place]))
    }

    #[inline]
    fn try_places<T>(&self, area: Edges, mut visit: impl FnMut(usize) -> ControlFlow<T>) -> ControlFlow<T> {
        let [left, bottom, right, top] = self.envelope;
        if area[0] > right || area[1] > top || area[2] < left || area[3] < bottom {
            return ControlFlow::Continue(());
        }
        let [x0, y0, x1, y1] = area.map(f32x8::splat);
        for (number, sides) in self.eights.iter().enumerate() {
            let meets = sides[0].simd_le(x1) & sides[1].simd_le(y1) & sides[2].simd_ge(x0) & sides[3].simd_ge(y0);
            let mut lanes = meets.to_bitmask();
            while lanes != 0 {
                visit(8 * number + lanes.trailing_zeros() as usize)?;
                lanes &= lanes - 1;
            }
        }
        ControlFlow::Continue(())
    }
}
