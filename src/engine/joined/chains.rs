//! Strings the parts of one line together. Where it forks, the straightest way goes on.

use std::collections::BTreeMap;

use crate::geometry::Point;
use crate::sort;

/// Ends are the same if their coordinates are to seven decimals, which is a centimetre in degrees.
pub(super) type End = [u64; 2];

pub(super) fn end_of(point: Point) -> End {
    [point.x, point.y].map(|coordinate| ((coordinate * 1e7).round() + 0.0).to_bits())
}

/// The first end of part `k` has the number `2k`, and its last `2k + 1`.
fn from_end(parts: &[&Vec<Point>], end: usize) -> Vec<Point> {
    let mut vertices = parts[end / 2].clone();
    if end % 2 == 1 {
        vertices.reverse();
    }
    vertices
}

/// For each end, the one with which the line goes on.
fn partners(parts: &[&Vec<Point>]) -> Vec<Option<usize>> {
    /// Of the ends in one place, only so many are paired. No street forks more often.
    const MOST: usize = 16;
    let mut by_place = BTreeMap::<End, Vec<(usize, f64)>>::new();
    for (number, part) in parts.iter().enumerate() {
        let last = part.len() - 1;
        for (end, [at, next]) in (2 * number..).zip([[part[0], part[1]], [part[last], part[last - 1]]]) {
            by_place.entry(end_of(at)).or_default().push((end, libm::atan2(next.y - at.y, next.x - at.x)));
        }
    }
    let mut partners = vec![None; 2 * parts.len()];
    for ends in by_place.values().map(|ends| &ends[..ends.len().min(MOST)]) {
        let mut pairs = Vec::new();
        for (k, &(one, heading)) in ends.iter().enumerate() {
            pairs.extend(ends[..k].iter().map(|&(other, others)| (libm::cos(heading - others), one, other)));
        }
        sort::by(&mut pairs, |a, b| a.0.total_cmp(&b.0));
        for (_, one, other) in pairs {
            if partners[one].is_none() && partners[other].is_none() {
                (partners[one], partners[other]) = (Some(other), Some(one));
            }
        }
    }
    partners
}

pub(super) fn chains(parts: &[&Vec<Point>]) -> Vec<Vec<Point>> {
    let (partners, mut is_used, mut chains) = (partners(parts), vec![false; parts.len()], Vec::new());
    // What is left after the loose ends are loops.
    let loose = (0..partners.len()).filter(|&end| partners[end].is_none());
    for start in loose.chain((0..partners.len()).step_by(2)) {
        let (mut chain, mut next) = (Vec::new(), Some(start));
        while let Some(end) = next.filter(|end| !is_used[end / 2]) {
            is_used[end / 2] = true;
            chain.pop();
            chain.extend(from_end(parts, end));
            next = partners[end ^ 1];
        }
        chains.extend((!chain.is_empty()).then_some(chain));
    }
    chains
}
