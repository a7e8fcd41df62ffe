//! An index of anchors, whose changes wait until they are carried out together.

use std::ops::ControlFlow;

use crate::engine::label::Key;
use crate::geometry::{Index, Rect, Update};
use crate::model::Slot;

/// Nearly all anchors are their site's first. Those are kept apart, where they need no number.
#[derive(Clone, Debug, Default)]
pub(super) struct AnchorIndex {
    first: Index<Slot>,
    further: Index<Key>,
    pending: (Update<Slot>, Update<Key>),
}

impl AnchorIndex {
    pub fn is_empty(&self) -> bool {
        self.first.is_empty() && self.further.is_empty()
    }

    /// Notes that an anchor comes or goes. `flush` carries that out.
    pub fn change(&mut self, rect: &Rect, key @ (slot, anchor): Key, comes: bool) {
        match (anchor, comes) {
            (0, true) => self.pending.0.insert(rect, slot),
            (0, false) => self.pending.0.remove(rect, slot),
            (_, true) => self.pending.1.insert(rect, key),
            (_, false) => self.pending.1.remove(rect, key),
        }
    }

    pub fn pending(&self) -> usize {
        self.pending.0.len() + self.pending.1.len()
    }

    pub fn flush(&mut self) {
        if self.pending() > 0 {
            let (first, further) = std::mem::take(&mut self.pending);
            self.first.update(first);
            self.further.update(further);
        }
    }

    #[inline]
    pub fn try_visit(&self, area: &Rect, mut visit: impl FnMut(Key) -> ControlFlow<()>) -> ControlFlow<()> {
        self.first.try_visit(area, |slot| visit((slot, 0)))?;
        self.further.try_visit(area, visit)
    }
}
