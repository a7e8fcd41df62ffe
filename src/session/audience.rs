//! The screens and devices on a source, by the ground that they see. Each has a flag that the edits there set.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use crate::engine::SourceIndex;
use crate::geometry::{Index, Lens, Point, Rect, mercator};
use crate::model::{Change, Delta, Feature};

/// No frame takes this long, so an earlier edit cannot have slipped past one.
const RECENT: Duration = Duration::from_secs(1);
/// Past so many changes for each screen, telling all screens costs less than finding out which.
const CHANGES_FOR_SCREEN: usize = 64;

#[derive(Default)]
pub(super) struct Audience {
    grounds: Index<usize>,
    flags: HashMap<usize, Arc<AtomicBool>>,
    last_edit: Option<Instant>,
    /// The version of the source's index up to which they have heard of its obstacles and lines.
    announced: u64,
}

impl Audience {
    pub fn listen(&mut self, flag: &Arc<AtomicBool>, old: Option<Rect>, new: Option<Rect>) {
        let key = Arc::as_ptr(flag).addr();
        old.iter().for_each(|ground| self.grounds.remove(ground, key));
        self.flags.remove(&key);
        if let Some(ground) = new {
            self.grounds.insert(&ground, key);
            self.flags.insert(key, flag.clone());
        }
    }

    pub fn has_had_recent_edit(&self) -> bool {
        self.last_edit.is_some_and(|time| time.elapsed() < RECENT)
    }

    /// Tells all that the source has another index, or none.
    pub fn start_afresh(&mut self, index: Option<&SourceIndex>) {
        self.announced = index.map_or(0, |index| index.version);
        self.stir_all();
    }

    /// Tells those that a delta may concern, once it is in the index. Where the source puts its own labels is nothing to them.
    pub fn announce(&mut self, delta: &Delta, index: Option<&SourceIndex>) {
        let is_callout = |change: &Change| {
            change.before().into_iter().chain(change.after()).any(|record| record.feature().is_callout())
        };
        if delta.settings.is_some()
            || delta.changes.len() > CHANGES_FOR_SCREEN * self.flags.len()
            || delta.changes.iter().any(is_callout)
        {
            return self.start_afresh(index);
        }
        if let Some(index) = index {
            index.far_changes(self.announced).for_each(|ground| self.stir(&ground));
            self.announced = index.version;
        }
        self.last_edit = Some(Instant::now());
        for change in &delta.changes {
            let [old, new] = [change.before(), change.after()].map(|record| record.map(|record| record.feature()));
            if old == new {
                continue;
            }
            for ground in old.into_iter().chain(new).filter(|feature| feature.repeat().is_none()).flat_map(grounds) {
                for turns in [-1.0, 0.0, 1.0] {
                    self.stir(&ground.shifted(Point::new(turns - ground.x0.floor(), 0.0)));
                }
            }
        }
    }

    fn stir(&self, ground: &Rect) {
        self.grounds.visit(ground, |key| self.flags[&key].store(true, Ordering::SeqCst));
    }

    fn stir_all(&mut self) {
        self.last_edit = Some(Instant::now());
        self.flags.values().for_each(|flag| flag.store(true, Ordering::SeqCst));
    }
}

/// The anchors of a feature, and a box around each part of its line or area, in Web Mercator's unit square.
fn grounds(feature: &Feature) -> impl Iterator<Item = Rect> {
    let parts = feature.geometry().into_iter().flat_map(|one| Lens::UNIT.project_parts(one.parts(), one.is_area()));
    let boxes = parts.filter_map(|part| Rect::enclosing(part.into_iter().map(Rect::from)));
    feature.anchors().map(|place| mercator::project(place).into()).chain(boxes)
}
