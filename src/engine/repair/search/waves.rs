//! Sorts zones into waves, in each of which no two meet, by a sweep from left to right.

use std::collections::BTreeMap;

use crate::geometry::Rect;
use crate::solve::ordered;

/// On a pile every zone overlaps every other, so only the latest waves are tried.
const TRIED: usize = 32;

/// The zones of a wave that the sweep may still be in, by their lower edge. No two meet in height.
#[derive(Default)]
struct Front(BTreeMap<i64, Rect>);

impl Front {
    /// Takes a zone, unless it meets another. None of those may begin right of it.
    fn admits(&mut self, zone: &Rect) -> bool {
        while let Some((&key, other)) = self.0.range(..=ordered(zone.y1)).next_back()
            && other.y1 >= zone.y0
        {
            if other.x1 >= zone.x0 {
                return false;
            }
            self.0.remove(&key);
        }
        self.0.insert(ordered(zone.y0), *zone);
        true
    }
}

/// The numbers of the zones in each wave, in ascending order.
pub(super) fn waves(zones: &[Rect]) -> Vec<Vec<usize>> {
    let mut order: Vec<_> = (0..zones.len()).collect();
    order.sort_by_cached_key(|&k| ordered(zones[k].x0));
    let (mut fronts, mut waves) = (Vec::<Front>::new(), Vec::<Vec<usize>>::new());
    for k in order {
        match (waves.len().saturating_sub(TRIED)..waves.len()).find(|&wave| fronts[wave].admits(&zones[k])) {
            Some(wave) => waves[wave].push(k),
            None => {
                fronts.push(Front([(ordered(zones[k].y0), zones[k])].into()));
                waves.push(vec![k]);
            }
        }
    }
    waves.iter_mut().for_each(|wave| wave.sort_unstable());
    waves
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_zone_is_in_the_first_wave_in_which_it_meets_no_other() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut zone = |_| {
                let [x, y, width, height] = [-40..40, -40..40, 0..12, 0..12].map(|range| f64::from(rng.i32(range)));
                Rect::new(x, y, x + width, y + height)
            };
            let zones: Vec<_> = (0..200).map(&mut zone).collect();
            let waves = waves(&zones);
            let mut all = waves.concat();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..zones.len()), "seed {seed}");
            for (number, k) in
                waves.iter().enumerate().flat_map(|(number, wave)| wave.iter().map(move |&k| (number, k)))
            {
                let is_clear = |wave: &Vec<usize>| wave.iter().all(|&j| j == k || !zones[j].meets(&zones[k]));
                assert_eq!(waves.iter().position(is_clear), Some(number), "seed {seed}");
            }
        }
    }
}
