//! What reading a device's tiles may take.

use std::time::Instant;

use crate::engine::{FeatureTile, Item};
use crate::model::Refusal;
use crate::session::Context;

/// The memory that some items take in tiles. A line may be in many, and is kept only once.
#[derive(Default)]
pub(super) struct ItemBytes {
    pub total: usize,
    lines: foldhash::HashSet<usize>,
}

impl ItemBytes {
    pub fn add(&mut self, item: &Item) {
        self.total += size_of::<(u64, Item)>();
        if item.is_joined() && self.lines.insert(item.address().0) {
            self.total += item.own_bytes();
        }
    }
}

/// For one reading of one source.
pub(super) struct Budget<'a> {
    context: &'a Context,
    began: Instant,
    items: ItemBytes,
}

impl<'a> Budget<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, began: Instant::now(), items: ItemBytes::default() }
    }

    /// Fails if no further tile may be read after this one.
    pub fn spend(&mut self, tile: &FeatureTile) -> Result<(), Refusal> {
        tile.items.iter().for_each(|item| self.items.add(item));
        self.context.memory.iter().try_for_each(|memory| memory.check_reader(self.items.total))?;
        self.context.limits.device_bytes(self.items.total)?;
        self.context.limits.frame_seconds(self.began.elapsed().as_secs() as usize)
    }
}
