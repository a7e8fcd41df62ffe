//! Sorting for what a screen runs. The standard library compiles some 10 kB anew for each comparison, which would be a sixth
//! of the WebAssembly module. So there all share one sort. The order is the same everywhere.

use std::cmp::Ordering;

const IS_SHARED: bool = cfg!(target_family = "wasm");

#[inline]
pub(crate) fn ascending<T: Ord>(items: &mut [T]) {
    if IS_SHARED { shared(items, T::cmp) } else { items.sort_unstable() }
}

#[inline]
pub(crate) fn by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    if IS_SHARED { shared(items, compare) } else { items.sort_by(compare) }
}

#[inline]
pub(crate) fn by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    by(items, |a, b| key(a).cmp(&key(b)));
}

/// It takes no memory, but the order of items with equal keys must not matter.
#[inline]
pub(crate) fn unstable_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    if IS_SHARED { by_key(items, key) } else { items.sort_unstable_by_key(key) }
}

#[inline]
pub(crate) fn by_cached_key<T, K: Ord>(items: &mut [T], key: impl FnMut(&T) -> K) {
    if !IS_SHARED {
        return items.sort_by_cached_key(key);
    }
    let keys: Vec<_> = items.iter().map(key).collect();
    let order = order(keys.len(), &|a, b| keys[a].cmp(&keys[b]));
    arrange(order, &mut |a, b| items.swap(a, b));
}

fn shared<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    /// So few are quickest to sort by insertion.
    const FEW: usize = 32;
    if items.len() > FEW {
        let order = order(items.len(), &|a, b| compare(&items[a], &items[b]));
        return arrange(order, &mut |a, b| items.swap(a, b));
    }
    for mut place in 1..items.len() {
        while place > 0 && compare(&items[place], &items[place - 1]).is_lt() {
            items.swap(place, place - 1);
            place -= 1;
        }
    }
}

/// For each place, the number of the item that belongs there. Equal items keep their order.
#[inline(never)]
fn order(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut numbers: Vec<_> = (0..count).collect();
    numbers.sort_by(|&a, &b| compare(a, b));
    numbers
}

/// Brings items into that order, one cycle after the other.
#[inline(never)]
fn arrange(mut order: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..order.len() {
        let mut place = start;
        while order[place] != start {
            let next = std::mem::replace(&mut order[place], place);
            swap(place, next);
            place = next;
        }
        order[place] = place;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_shared_sort_is_the_standard_stable_one() {
        let mut rng = fastrand::Rng::with_seed(1);
        for count in 0..200 {
            let mut items: Vec<_> = (0..count).map(|number| (rng.u8(..20), number)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            super::shared(&mut items, |a, b| a.0.cmp(&b.0));
            assert_eq!(items, expected);
        }
    }
}
