use fastrand::Rng;

/// Random choices that are the same on every machine. Those of `Rng` itself depend on the width of `usize`.
pub(crate) trait Choices {
    /// A number from 0 up to, but not including, `count`.
    fn below(&mut self, count: usize) -> usize;

    fn one_of<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        if items.is_empty() { None } else { items.get(self.below(items.len())) }
    }

    fn permute<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.below(last + 1)));
    }
}

impl Choices for Rng {
    #[inline]
    fn below(&mut self, count: usize) -> usize {
        self.u64(..count as u64) as usize
    }
}
