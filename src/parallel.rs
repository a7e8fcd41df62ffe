//! Parallel iterators. WebAssembly has no threads, so there the same calls run one after the other.

#[cfg(not(target_family = "wasm"))]
pub(crate) use rayon::{join, prelude::*};
#[cfg(target_family = "wasm")]
pub(crate) use sequential::*;

pub(crate) const HAS_THREADS: bool = cfg!(not(target_family = "wasm"));

#[cfg(target_family = "wasm")]
mod sequential {
    use std::slice::{ChunksMut, Iter, IterMut};

    pub fn join<A, B>(first: impl FnOnce() -> A, second: impl FnOnce() -> B) -> (A, B) {
        (first(), second())
    }

    pub trait IntoParallelIterator: IntoIterator + Sized {
        fn into_par_iter(self) -> Self::IntoIter {
            self.into_iter()
        }
    }

    impl<T: IntoIterator> IntoParallelIterator for T {}

    pub trait ParallelIterator: Iterator + Sized {
        fn with_min_len(self, _: usize) -> Self {
            self
        }

        fn with_max_len(self, _: usize) -> Self {
            self
        }

        fn flat_map_iter<I: IntoIterator>(self, map: impl Fn(Self::Item) -> I) -> impl Iterator<Item = I::Item> {
            self.flat_map(map)
        }
    }

    impl<T: Iterator> ParallelIterator for T {}

    pub trait ParallelSlice<T> {
        fn par_iter(&self) -> Iter<'_, T>;
        fn par_iter_mut(&mut self) -> IterMut<'_, T>;
        fn par_chunks_mut(&mut self, size: usize) -> ChunksMut<'_, T>;
        fn par_sort_by_cached_key<K: Ord>(&mut self, key: impl Fn(&T) -> K);
        fn par_sort_unstable_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K);
    }

    impl<T> ParallelSlice<T> for [T] {
        fn par_iter(&self) -> Iter<'_, T> {
            self.iter()
        }

        fn par_iter_mut(&mut self) -> IterMut<'_, T> {
            self.iter_mut()
        }

        fn par_chunks_mut(&mut self, size: usize) -> ChunksMut<'_, T> {
            self.chunks_mut(size)
        }

        fn par_sort_by_cached_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
            self.sort_by_cached_key(key);
        }

        fn par_sort_unstable_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
            self.sort_unstable_by_key(key);
        }
    }
}
