//! A session's log: what to append, when old parts may go, and how to replay it.
//!
//! The log holds results, so replaying solves nothing. It is kept short without ever stopping for a
//! checkpoint: during a *lap*, each commit also writes a few records again, and once all have been,
//! everything from before the lap is obsolete.

use std::sync::Arc;

use super::ledger::Ledger;
use crate::engine::Snapshot;
use crate::model::{Change, Delta, Record, Slot, Totals};
use crate::store::{
    Append, StoreError,
    format::{self, Head, Part, Step, damaged},
};

/// A lap starts once the log has grown by this much, and by twice what the lap is expected to write.
const LEAST_GROWTH: usize = 1 << 18;
/// About what a plain record takes. It keeps a lap from following right after a load or a restart.
const RECORD_BYTES: usize = 128;
/// How many slots a commit covers beyond the number that it changes.
const STRIDE: Slot = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Log {
    parts: std::ops::Range<u64>,
    /// Parts below this are obsolete, and the store has yet to be told.
    obsolete: u64,
    /// The part at which the present lap began, and the slot that it has reached.
    lap: Option<(u64, Slot)>,
    grown_bytes: usize,
    lap_bytes: usize,
}

fn bytes(parts: &[Part]) -> usize {
    parts.iter().map(Part::size).sum()
}

impl Log {
    /// The append that adds `steps`, which change `changed` records of the committed `state`, and
    /// the log as it is once that is done.
    pub fn extended(
        &self,
        head: Head,
        (state, ledger): (&Snapshot, &Ledger),
        steps: impl Iterator<Item = Step>,
        changed: usize,
    ) -> Result<(Append, Self), StoreError> {
        let (mut next, mut again) = (Self { obsolete: 0, ..self.clone() }, Vec::new());
        let expected = self.lap_bytes.max(RECORD_BYTES * state.records.len());
        if self.lap.is_none() && self.grown_bytes > LEAST_GROWTH.max(2 * expected) {
            (next.lap, next.grown_bytes, next.lap_bytes) = (Some((self.parts.end, 0)), 0, 0);
            again.extend(sundries(state, ledger));
        }
        if let Some((start, from)) = next.lap {
            let to = from.saturating_add(STRIDE).saturating_add(changed as Slot).min(state.records.end());
            again
                .extend((from..to).filter_map(|slot| Some(Step::Record(slot, Some(state.records.get(slot)?.clone())))));
            next.lap = (to < state.records.end()).then_some((start, to));
            if next.lap.is_none() {
                (next.parts.start, next.obsolete) = (start, start);
            }
        }
        let (mut parts, new) = (format::encode(again)?, format::encode(steps)?);
        next.lap_bytes += bytes(&parts);
        next.grown_bytes += bytes(&new);
        parts.extend(new);
        next.parts.end += parts.len() as u64;
        let head = Head { log: next.parts.clone(), ..head }.encode()?;
        Ok((Append { head, first: self.parts.end, parts, obsolete: self.obsolete }, next))
    }
}

fn sundries(state: &Snapshot, ledger: &Ledger) -> impl Iterator<Item = Step> {
    let obstacles = state.obstacles.iter().map(|(id, obstacle)| Step::Obstacle(id.clone(), Some(obstacle.clone())));
    obstacles.chain(ledger.answers().map(|(ticket, verdict)| Step::Remembered(ticket, verdict)))
}

/// The steps that make a session from nothing.
pub(super) fn whole(state: &Snapshot, ledger: &Ledger) -> impl Iterator<Item = Step> {
    sundries(state, ledger).chain(state.records.iter().map(|(slot, record)| Step::Record(slot, Some(record.clone()))))
}

/// A session as far as its log has been read.
pub(crate) struct Replay {
    pub state: Snapshot,
    pub(super) ledger: Ledger,
    pub(super) log: Log,
    end: u64,
    /// The changes of a delta that is still to come.
    changes: Vec<Change>,
    /// Keeps a damaged slot number from claiming all memory.
    most_slots: usize,
}

impl Replay {
    pub fn new(head: &Head, most_slots: usize) -> Self {
        let state = Snapshot {
            settings: head.settings.clone(),
            revision: head.revision,
            totals: head.totals,
            ..Snapshot::default()
        };
        let log = Log { parts: head.log.start..head.log.start, obsolete: head.log.start, ..Log::default() };
        Self { state, ledger: Ledger::default(), log, end: head.log.end, changes: Vec::new(), most_slots }
    }

    pub fn read(&mut self, number: u64, part: &[u8]) -> Result<(), StoreError> {
        if number != self.log.parts.end || number >= self.end {
            return Err(damaged("a part of the log is out of place"));
        }
        self.log.parts.end += 1;
        self.log.grown_bytes += part.len();
        format::decode(part)?.into_iter().try_for_each(|step| self.take(step))
    }

    fn take(&mut self, mut step: Step) -> Result<(), StoreError> {
        if let Some(delta) = step.delta_mut() {
            Arc::make_mut(delta).changes.extend(std::mem::take(&mut self.changes));
        }
        match step {
            Step::Record(slot, _) if slot as usize >= self.most_slots => {
                return Err(damaged("it has too many features"));
            }
            Step::Record(slot, record) => _ = self.state.records.set(slot, record),
            Step::Obstacle(id, obstacle) => self.state.set_obstacle(id, obstacle),
            Step::Answer(ticket, verdict) => {
                verdict.iter().try_for_each(|applied| self.apply(&applied.delta))?;
                self.ledger.enter(ticket, verdict);
            }
            Step::Remembered(ticket, verdict) => self.ledger.enter(ticket, verdict),
            Step::Batch(delta) => self.apply(&delta)?,
            Step::Change(change) => self.changes.push(change),
        }
        Ok(())
    }

    fn apply(&mut self, delta: &Delta) -> Result<(), StoreError> {
        let records = delta.changes.iter().map(|change| Step::Record(change.slot, change.after.clone()));
        let obstacles = delta.obstacles.iter().map(|(id, obstacle)| Step::Obstacle(id.clone(), obstacle.clone()));
        records.chain(obstacles).try_for_each(|step| self.take(step))
    }

    /// Checks that the log was whole, and that the engine can work on what it held.
    pub fn finish(self) -> Result<Self, StoreError> {
        let Snapshot { settings, records, obstacles, totals, revision } = &self.state;
        let mut counted = Totals::default();
        records.iter().for_each(|(_, record)| counted.replace(None, Some(record)));
        if self.log.parts.end != self.end
            || (counted.features(), counted.shown()) != (totals.features(), totals.shown())
        {
            return Err(damaged("a part of the log is missing"));
        }
        let has_sound_label = |record: &Record| {
            record.label().is_none_or(|label| {
                let edges = [label.shape.x0, label.shape.y0, label.shape.x1, label.shape.y1];
                let has_anchor = label.anchor as usize <= record.feature.more_anchors().len();
                has_anchor
                    && edges.iter().all(|edge| edge.is_finite())
                    && label.offset.check().is_ok()
                    && settings.space.levels().contains(&label.min_zoom)
            })
        };
        let is_sound = |(slot, record): (Slot, &Arc<Record>)| {
            let is_unique = records.find(record.feature.id()).is_some_and(|found| found.0 == slot);
            let has_sound_pin = record.feature.pin().is_none_or(|pin| pin.order < 1 << 62);
            record.feature.check(settings).is_ok() && is_unique && has_sound_pin && has_sound_label(record)
        };
        let all_sound = settings.check().is_ok()
            && *revision < 1 << 38
            && records.iter().all(is_sound)
            && obstacles.values().all(|obstacle| obstacle.check(&settings.space).is_ok());
        if all_sound { Ok(self) } else { Err(damaged("it holds a value that no session can have")) }
    }
}

/// The session in a backup file, if it has no more than about `most_features`.
pub(crate) fn read_backup(file: &[u8], most_features: usize) -> Result<(Head, Replay), StoreError> {
    let (head, parts) = format::read_backup(file)?;
    // Slots that a batch empties are not reused within it, so there may be twice as many as features.
    let mut replay = Replay::new(&head, most_features.saturating_mul(2));
    (0..).zip(parts).try_for_each(|(number, part)| replay.read(number, part))?;
    Ok((head, replay.finish()?))
}
