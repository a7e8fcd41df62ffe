//! Reads a session back from its log, or from a backup.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Screen, ledger::Ledger, log::Log};
use crate::engine::Snapshot;
use crate::model::{Record, Settings, Slot, Totals};
use crate::store::{
    Store, StoreError,
    format::{Decoder, Extent, Head, Step, backup, damaged},
};

/// All that a session is made of.
pub(crate) struct Contents {
    pub state: Snapshot,
    pub(super) ledger: Ledger,
    pub(super) log: Log,
    pub(super) screen: Option<Screen>,
}

impl Contents {
    /// A session with this head and nothing in it, which no store has yet.
    pub fn empty(head: &Head) -> Self {
        let (settings, revision, totals) = (head.settings.clone(), head.revision, head.totals);
        let state = Snapshot { settings, revision, totals, ..Snapshot::default() };
        Self { state, ledger: Ledger::default(), log: Log::new(Extent::default(), true), screen: None }
    }

    pub fn is_empty(&self) -> bool {
        self.state.records.len() == 0 && self.state.obstacles.len() == 0 && self.ledger.is_empty()
    }
}

/// A stored session, and whether the store has parts of a commit that did not finish.
pub(super) fn read_log(store: &dyn Store, name: &str, head: &Head) -> Result<(Contents, bool), StoreError> {
    if head.is_draft {
        return Err(damaged("its restore did not finish"));
    }
    let (mut replay, mut has_stray_parts) = (Replay::new(head, None), false);
    store.read(name, head.log.parts.start, &mut |number, part| {
        if number >= head.log.parts.end {
            has_stray_parts = true;
            return Ok(());
        }
        replay.read(number, part)
    })?;
    let needs_rewriting = replay.decoder.has_met_format_1();
    let mut contents = replay.finish()?;
    contents.log = Log::new(Extent { live_bytes: record_bytes(&contents.state), ..head.log.clone() }, needs_rewriting);
    Ok((contents, has_stray_parts))
}

/// The session in a backup file.
pub(crate) fn read_backup(file: &[u8]) -> Result<(Head, Contents), StoreError> {
    let (head, parts) = backup::read(file)?;
    let mut replay = Replay::new(&head, Some(HashMap::new()));
    for (number, part) in (0..).zip(parts) {
        replay.read(number, part)?;
    }
    let mut contents = replay.finish()?;
    contents.log = Log::new(Extent { live_bytes: record_bytes(&contents.state), ..Extent::default() }, true);
    Ok((head, contents))
}

fn record_bytes(state: &Snapshot) -> usize {
    state.records.iter().map(|(_, record)| record.bytes()).sum()
}

struct Replay {
    contents: Contents,
    decoder: Decoder,
    /// The parts that are still to come.
    expected: std::ops::Range<u64>,
    /// Set if slots are numbered afresh. A backup's may be far higher than its features are many.
    new_slots: Option<HashMap<Slot, Slot>>,
}

impl Replay {
    fn new(head: &Head, new_slots: Option<HashMap<Slot, Slot>>) -> Self {
        let (mut contents, decoder) = (Contents::empty(head), Decoder::new(head.settings.clone()));
        // A backup's head may claim any number, so only a store's is believed.
        if new_slots.is_none() {
            contents.state.records.reserve(head.totals.features() as usize);
        }
        Self { contents, decoder, expected: head.log.parts.clone(), new_slots }
    }

    fn read(&mut self, number: u64, part: &[u8]) -> Result<(), StoreError> {
        if self.expected.next() != Some(number) {
            return Err(damaged("a part of the log is out of place"));
        }
        let Contents { state, ledger, .. } = &mut self.contents;
        for step in self.decoder.read(part)? {
            match step {
                Step::Record(mut slot, mut record) => {
                    if let Some(new_slots) = &mut self.new_slots {
                        let next = new_slots.len() as Slot;
                        slot = *new_slots.entry(slot).or_insert(next);
                    }
                    if let Some(record) =
                        record.as_mut().filter(|record| !record.feature.has_current_style(&state.settings))
                    {
                        let record = Arc::make_mut(record);
                        record.feature = record.feature.clone().styled(&state.settings);
                    }
                    state.records.set(slot, record);
                }
                Step::Obstacle(id, obstacle) => _ = state.obstacles.set(id, obstacle),
                Step::Answer(ticket, verdict) => ledger.enter(ticket, verdict),
            }
        }
        Ok(())
    }

    /// Checks that the log was whole, and that the engine can work on what it held.
    fn finish(self) -> Result<Contents, StoreError> {
        let Snapshot { settings, records, obstacles, totals, revision } = &self.contents.state;
        let mut counted = Totals::default();
        let mut is_sound = settings.check().is_ok() && *revision < 1 << 38;
        for (slot, record) in records.iter() {
            counted.replace(None, Some(record));
            let is_unique = records.find(record.feature.id()).is_some_and(|found| found.0 == slot);
            is_sound = is_sound && is_unique && is_sound_record(record, settings);
        }
        if !self.expected.is_empty() || (counted.features(), counted.shown()) != (totals.features(), totals.shown()) {
            return Err(damaged("a part of the log is missing"));
        }
        if !is_sound || obstacles.iter().any(|(_, obstacle)| obstacle.check(&settings.space).is_err()) {
            return Err(damaged("it holds a value that no session can have"));
        }
        Ok(self.contents)
    }
}

fn is_sound_record(record: &Record, settings: &Settings) -> bool {
    let feature = &record.feature;
    if feature.check(settings).is_err() || feature.pin().is_some_and(|pin| pin.order >= 1 << 62) {
        return false;
    }
    record.label().is_none_or(|label| {
        let shape = label.shape();
        let edges = [shape.x0, shape.y0, shape.x1, shape.y1];
        label.anchor as usize <= feature.more_anchors().len()
            && edges.iter().all(|edge| edge.is_finite())
            && label.offset.check().is_ok()
            && settings.space.levels().contains(&label.min_zoom)
            && label.head_start < 100
            && feature.path().iter().all(|vertex| vertex.x.is_finite() && vertex.y.is_finite())
            && usize::from(label.text) <= feature.short_texts().len()
            && record.placed().is_none_or(|placed| settings.space.levels().contains(&placed.min_zoom))
    })
}
