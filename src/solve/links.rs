//! Finds the labels that can conflict although they lie apart: those of one text, and those of one feature.

use std::collections::BTreeSet;

use super::{Base, Problem, Text};
use crate::geometry::Point;

/// Keys by text and place. A search costs nothing for the labels of other texts, however long the repeat distance.
#[derive(Clone, Debug, Default)]
pub(crate) struct Namesakes<K> {
    /// The text's hash, and the column and row in a grid.
    entries: BTreeSet<(u64, i64, i64, Option<K>)>,
}

/// Cells are twice the repeat distance wide, so a search covers two by two.
fn cell(text: Text, coordinate: f64) -> i64 {
    (coordinate / (2.0 * text.repeat_distance)).floor().clamp(-4e18, 4e18) as i64
}

impl<K: Copy + Ord> Namesakes<K> {
    pub fn insert(&mut self, text: Text, point: Point, key: K) {
        for hash in text.hashes() {
            self.entries.insert((hash, cell(text, point.x), cell(text, point.y), Some(key)));
        }
    }

    pub fn remove(&mut self, text: Text, point: Point, key: K) {
        for hash in text.hashes() {
            self.entries.remove(&(hash, cell(text, point.x), cell(text, point.y), Some(key)));
        }
    }

    /// The keys of this text within its repeat distance of `point`, and perhaps a few more. One may come twice.
    pub fn near(&self, text: Text, point: Point) -> impl Iterator<Item = K> {
        let cells =
            |middle: f64| [middle - text.repeat_distance, middle + text.repeat_distance].map(|end| cell(text, end));
        let ([left, right], [bottom, top]) = (cells(point.x), cells(point.y));
        let column = move |hash, x| self.entries.range((hash, x, bottom, None)..(hash, x, top + 1, None));
        text.hashes()
            .flat_map(move |hash| (left..=right).flat_map(move |x| column(hash, x)))
            .filter_map(|entry| entry.3)
    }
}

/// Some items of a problem, by text and by feature.
#[derive(Clone, Default)]
pub(super) struct Links {
    by_text: Namesakes<u32>,
    by_feature: BTreeSet<(u32, u32)>,
}

impl Links {
    pub fn insert(&mut self, problem: &Problem, i: usize) {
        let Some(&Base { point, text, feature, .. }) = problem.bases.get(i) else { return };
        if let Some(text) = text {
            self.by_text.insert(text, point, i as u32);
        }
        if let Some(feature) = feature {
            self.by_feature.insert((feature, i as u32));
        }
    }

    /// Visits the other items that may share a text or a feature with `i`. One may come twice.
    pub fn visit(&self, problem: &Problem, i: usize, visit: impl FnMut(usize)) {
        let Some(&Base { point, text, feature, .. }) = problem.bases.get(i) else { return };
        let namesakes = text.into_iter().flat_map(|text| self.by_text.near(text, point));
        let anchors = feature.into_iter().flat_map(|feature| self.by_feature.range((feature, 0)..=(feature, u32::MAX)));
        namesakes.chain(anchors.map(|entry| entry.1)).map(|j| j as usize).filter(|&j| j != i).for_each(visit);
    }
}
