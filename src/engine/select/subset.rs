//! The points of a source as the views with one filter leave them. A subset only makes frames quicker: without its trees,
//! a screen finds the same points in those of the whole source.

use std::sync::{
    Arc, PoisonError, RwLock, RwLockReadGuard,
    atomic::{AtomicUsize, Ordering},
};

use super::points::Points;
use crate::model::{Feature, Record, Records, Slot, View};

/// A filter that keeps at most this share of a source gets trees of its own. The others pass over what they leave out.
const SELECTIVE: f64 = 0.25;

/// How many points the subsets of any number of sources may have together.
#[derive(Debug)]
pub(crate) struct SubsetQuota {
    most: usize,
    used: AtomicUsize,
}

impl SubsetQuota {
    /// What a point takes in a subset's trees, and while those are made.
    const POINT_BYTES: usize = 128;

    pub fn of_bytes(bytes: usize) -> Self {
        Self { most: bytes / Self::POINT_BYTES, used: AtomicUsize::new(0) }
    }
}

impl Default for SubsetQuota {
    fn default() -> Self {
        Self::of_bytes(usize::MAX)
    }
}

/// A part of a quota, until this is dropped.
#[derive(Debug)]
struct Allowance {
    quota: Arc<SubsetQuota>,
    points: usize,
}

impl Allowance {
    /// Returns whether the quota has room for that.
    fn resize(&mut self, points: usize) -> bool {
        let old = std::mem::replace(&mut self.points, points);
        let used = self.quota.used.fetch_add(points, Ordering::Relaxed) + points - old;
        self.quota.used.fetch_sub(old, Ordering::Relaxed);
        points <= old || used <= self.quota.most
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[derive(Debug)]
pub(super) struct Trees {
    pub points: Points,
    allowance: Allowance,
}

/// It lasts as long as a screen has it.
#[derive(Debug)]
pub(super) struct Subset {
    pub selection: View,
    /// Unset if they would gain little, or there is no room for them.
    trees: RwLock<Option<Trees>>,
    /// How many records the source had when it was made.
    records: usize,
}

impl Subset {
    /// `room` is how many more points the source's subsets may have.
    pub fn new(selection: View, records: &Records, room: usize, quota: &Arc<SubsetQuota>) -> Self {
        let is_kept = |(_, record): &(Slot, &Arc<Record>)| selection.profile(&record.feature).is_some();
        let kept: Vec<_> = records.iter().filter(is_kept).collect();
        let is_useful = selection.restyles() || kept.len() as f64 <= SELECTIVE * records.len() as f64;
        let size = kept.iter().map(|(_, record)| 1 + record.feature.more_anchors().len()).sum();
        let mut allowance = Allowance { quota: quota.clone(), points: 0 };
        let mut trees = None;
        if is_useful && kept.len() < room && allowance.resize(size) {
            let points = Points::new(&mut kept.into_iter(), Some(&selection), &|_, _| true);
            trees = Some(Trees { points, allowance });
        }
        Self { selection, trees: RwLock::new(trees), records: records.len() }
    }

    pub fn trees(&self) -> RwLockReadGuard<'_, Option<Trees>> {
        self.trees.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the source has grown so much that trees may be of use now.
    pub fn is_outdated(&self, records: &Records) -> bool {
        self.trees().is_none() && SELECTIVE * records.len() as f64 > self.records as f64
    }

    /// How many points its trees have, if it has any trees.
    pub fn len(&self) -> Option<usize> {
        self.trees().as_ref().map(|trees| trees.points.len())
    }

    /// It gives up its trees if they outgrow the quota.
    pub fn replace(&self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>) {
        let mut trees = self.trees.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(Trees { points, allowance }) = &mut *trees {
            points.replace(slot, old, new, Some(&self.selection));
            if !allowance.resize(points.len()) {
                *trees = None;
            }
        }
    }
}
