//! Writes a session's log, and decides when old parts may go.
//!
//! The log holds results, so replaying it solves nothing. It is kept short without ever stopping for a
//! checkpoint: during a *lap*, each commit also writes a few records and obstacles again, and once all
//! have been, everything from before the lap is obsolete. The head says how far the lap has come, so
//! it goes on after a restart.

use std::{ops::Range, sync::Arc};

use super::ledger::Ledger;
use crate::model::{Delta, Obstacles, Record, Records, Settings, Slot};
use crate::store::{
    APPEND_BYTES, Append, StoreError,
    format::{Encoder, Extent, Head, Lap, Ticket, Verdict, backup},
};

/// A lap starts once the log is twice as large as what is live, and this much more.
pub(super) const SLACK_BYTES: usize = 1 << 18;
/// A commit rewrites twice as much as it adds, and at least this much.
const STRIDE_BYTES: usize = 8 << 10;
/// The most parts that one append removes.
const TRIMMED_PARTS: u64 = 512;

/// A batch as the log takes it.
pub(super) struct Logged<'a> {
    /// Unset if it took no revision.
    pub delta: Option<&'a Delta>,
    /// Unset if no writer will ask about it again.
    pub answer: Option<(&'a Ticket, &'a Verdict)>,
}

/// What a commit adds to a log.
pub(super) struct Commit<'a> {
    pub batches: &'a [Logged<'a>],
    /// The answers before those batches.
    pub ledger: &'a Ledger,
    /// The session after them.
    pub head: Head,
    pub records: &'a Records,
    pub obstacles: &'a Obstacles,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Log {
    extent: Extent,
    /// The settings that it has last named for its answers.
    named_settings: Option<Arc<Settings>>,
    /// Whether the next commit has to write the whole session, because the store has it in an earlier format or not at all.
    needs_rewriting: bool,
}

impl Log {
    pub fn new(extent: Extent, needs_rewriting: bool) -> Self {
        Self { extent, named_settings: None, needs_rewriting }
    }

    /// Has a log that is yet to be written go after that of another session, which its first commit makes obsolete.
    pub fn follow(&mut self, other: Extent) {
        self.extent = Extent { live_bytes: self.extent.live_bytes, ..other };
    }

    /// Removes what a commit that did not finish has left beyond the end.
    pub fn cleanup(&self) -> Append {
        let end = self.extent.parts.end;
        Append { head: None, first: end, parts: Vec::new(), obsolete: end..u64::MAX }
    }

    /// Hands a commit to `append`, in portions of bounded size. Only the last has the head, and
    /// makes the others count. After an error the log is as it was.
    pub fn write(
        &mut self,
        commit: Commit,
        append: impl FnMut(Append) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let Commit { batches, ledger, head, records, obstacles } = commit;
        let mut extent = self.extent.clone();
        let (added, removed) = turnover(batches);
        extent.live_bytes = (extent.live_bytes + added).saturating_sub(removed);
        let is_too_long =
            || extent.bytes + added > SLACK_BYTES + 2 * (extent.live_bytes + obstacles.bytes() + ledger.bytes());
        let begins_lap = self.needs_rewriting || (extent.lap.is_none() && is_too_long());

        let mut portions = Portions::new(&extent, append);
        let named_settings = self.named_settings.clone().filter(|_| !begins_lap);
        let mut encoder = Encoder::new(named_settings, |part| portions.add(part));
        if begins_lap {
            extent.lap = Some(Lap { start: extent.parts.end, ..Lap::default() });
            ledger.write(&mut encoder, batches.iter().any(|batch| batch.answer.is_some()))?;
        }
        for batch in batches {
            encoder.batch(batch.delta, batch.answer)?;
        }
        let stride = if self.needs_rewriting { usize::MAX } else { STRIDE_BYTES.max(2 * encoder.bytes()) };
        let ends_lap = match &mut extent.lap {
            Some(lap) => rewrite(lap, records, obstacles, &changed_slots(batches), stride, &mut encoder)?,
            None => false,
        };
        let named_settings = encoder.finish()?;

        extent.bytes += portions.bytes;
        extent.parts.end = portions.end();
        extent.oldest = portions.next_obsolete().end;
        if let Some(lap) = &mut extent.lap {
            lap.bytes += portions.bytes;
        }
        if let Some(lap) = extent.lap.take_if(|_| ends_lap) {
            extent.parts.start = lap.start;
            extent.bytes = lap.bytes;
        }
        portions.flush(Some(Head { log: extent.clone(), ..head }.encode()))?;
        *self = Self { extent, named_settings, needs_rewriting: false };
        Ok(())
    }
}

/// About how many bytes of records the batches put in, and how many they replace.
fn turnover(batches: &[Logged]) -> (usize, usize) {
    let (mut added, mut removed) = (0, 0);
    for change in batches.iter().filter_map(|batch| batch.delta).flat_map(|delta| &delta.changes) {
        added += change.after().map_or(0, Record::bytes);
        removed += change.before().map_or(0, Record::bytes);
    }
    (added, removed)
}

/// The slots that the batches write, sorted.
fn changed_slots(batches: &[Logged]) -> Vec<Slot> {
    let changes = batches.iter().filter_map(|batch| batch.delta).flat_map(|delta| &delta.changes);
    let mut slots: Vec<_> = changes.map(|change| change.slot).collect();
    slots.sort_unstable();
    slots
}

/// Takes a lap further by about `stride` bytes, past the slots that are `written` in it already. Returns whether that ends it.
fn rewrite(
    lap: &mut Lap,
    records: &Records,
    obstacles: &Obstacles,
    written: &[Slot],
    stride: usize,
    encoder: &mut Encoder<impl FnMut(Vec<u8>) -> Result<(), StoreError>>,
) -> Result<bool, StoreError> {
    let limit = encoder.bytes().saturating_add(stride);
    while lap.next_slot < records.end() {
        if encoder.bytes() >= limit {
            return Ok(false);
        }
        if let Some(record) = records.get(lap.next_slot).filter(|_| written.binary_search(&lap.next_slot).is_err()) {
            encoder.record(lap.next_slot, record)?;
        }
        lap.next_slot += 1;
    }
    for (id, obstacle) in obstacles.after(&lap.last_obstacle.clone()) {
        if encoder.bytes() >= limit {
            return Ok(false);
        }
        encoder.obstacle(id, obstacle)?;
        lap.last_obstacle = id.clone();
    }
    Ok(true)
}

/// Gathers the parts of a commit into appends.
struct Portions<A> {
    append: A,
    obsolete: Range<u64>,
    /// The number of the first of `parts`.
    first: u64,
    parts: Vec<Vec<u8>>,
    /// The size of the whole commit so far, and of what has been appended of it.
    bytes: usize,
    flushed_bytes: usize,
}

impl<A: FnMut(Append) -> Result<(), StoreError>> Portions<A> {
    fn new(extent: &Extent, append: A) -> Self {
        let obsolete = extent.oldest..extent.parts.start;
        Self { append, obsolete, first: extent.parts.end, parts: Vec::new(), bytes: 0, flushed_bytes: 0 }
    }

    fn end(&self) -> u64 {
        self.first + self.parts.len() as u64
    }

    fn next_obsolete(&self) -> Range<u64> {
        self.obsolete.start..self.obsolete.end.min(self.obsolete.start + TRIMMED_PARTS)
    }

    fn add(&mut self, part: Vec<u8>) -> Result<(), StoreError> {
        if self.bytes - self.flushed_bytes >= APPEND_BYTES {
            self.flush(None)?;
        }
        self.bytes += part.len();
        self.parts.push(part);
        Ok(())
    }

    fn flush(&mut self, head: Option<Vec<u8>>) -> Result<(), StoreError> {
        let (first, obsolete) = (self.first, self.next_obsolete());
        self.first = self.end();
        self.obsolete.start = obsolete.end;
        self.flushed_bytes = self.bytes;
        (self.append)(Append { head, first, parts: std::mem::take(&mut self.parts), obsolete })
    }
}

/// The bytes of a backup file, which is a log of one lap.
pub(super) fn backup_file(
    head: Head,
    records: &Records,
    obstacles: &Obstacles,
    ledger: &Ledger,
) -> Result<Vec<u8>, StoreError> {
    let mut parts = Vec::new();
    let mut encoder = Encoder::new(None, |part| {
        parts.push(part);
        Ok(())
    });
    ledger.write(&mut encoder, false)?;
    rewrite(&mut Lap::default(), records, obstacles, &[], usize::MAX, &mut encoder)?;
    encoder.finish()?;
    Ok(backup::write(head, parts))
}
