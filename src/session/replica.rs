//! A copy of the features of a session on another node, for the screens on this one.

use std::sync::Arc;

use crate::model::{Change, Delta, Feature, Id, Obstacle, Pin, Record, Records, Settings, Slot};
use crate::text::Fonts;

/// A whole snapshot or delta of a watch that includes hidden features.
pub(crate) struct Tidings {
    pub is_snapshot: bool,
    pub settings: Option<Settings>,
    pub features: Vec<Feature>,
    pub deleted: Vec<Id>,
    pub obstacles: Vec<(Id, Option<Obstacle>)>,
}

impl Tidings {
    /// A hidden feature comes without the size of its text.
    pub(super) fn measure(&mut self, earlier: Option<&Settings>, fonts: &Fonts) {
        if let Some(settings) = self.settings.as_ref().or(earlier) {
            fonts.measure_each(&mut self.features, |feature| Some(feature), settings);
        }
    }
}

/// Gives the features their slots on this node.
#[derive(Default)]
pub(super) struct Replica {
    vacant: Vec<Slot>,
    /// Pins rank by when this node learned of them.
    pins: u64,
}

impl Replica {
    /// The delta that the caller has to apply to the records.
    pub fn delta(&mut self, tidings: Tidings, records: &Records) -> Delta {
        let (mut changes, mut end) = (Vec::with_capacity(tidings.features.len()), records.end());
        let change = |slot, before: Option<&Arc<Record>>, after| Change {
            slot,
            before: before.cloned(),
            after,
            expired: false,
            leaving: None,
        };
        for feature in tidings.features.into_iter().filter(|feature| feature.repeat().is_none()) {
            let found = records.find(feature.id());
            let slot = found.map(|(slot, _)| slot).or_else(|| self.vacant.pop()).unwrap_or(end);
            end = end.max(slot + 1);
            let pin = feature.pin().map(|pin| {
                self.pins += 1;
                let old = found.and_then(|(_, record)| record.feature().pin());
                old.filter(|old| (old.offset, old.anchor) == (pin.offset, pin.anchor))
                    .unwrap_or(Pin { order: self.pins, ..pin })
            });
            let record = Arc::new(Record::new(feature.with_pin(pin), None));
            changes.push(change(slot, found.map(|(_, record)| record), Some(record)));
        }
        for (slot, record) in tidings.deleted.iter().filter_map(|id| records.find(id)) {
            self.vacant.push(slot);
            changes.push(change(slot, Some(record), None));
        }
        let obstacles = tidings.obstacles.into_iter().map(|(id, obstacle)| (id, obstacle.map(Arc::new))).collect();
        Delta { changes, obstacles, settings: tidings.settings.map(Arc::new), ..Delta::default() }
    }
}
