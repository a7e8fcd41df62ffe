//! Writes steps into parts, and reads them back.

use std::{sync::Arc, time::Duration};

use super::{
    Applied, Ticket, Verdict,
    answer::{outcome, reported},
    damaged,
    envelope::{Content, decode_whole, seal, unseal},
    mapping,
    stored::{self, step::Kind},
    v1,
};
use crate::model::{Delta, Entry, Id, Obstacle, Record, Refusal, Report, Settings, Slot};
use crate::store::StoreError;

/// A part is closed once it is this large. It then just fits a power of two of redb's pages.
const PART_BYTES: usize = (1 << 18) - (1 << 13);

/// One step of a log. Replaying the steps in order gives the session.
#[derive(Debug)]
pub(crate) enum Step {
    Record(Slot, Option<Arc<Record>>),
    Obstacle(Id, Option<Arc<Obstacle>>),
    Answer(Ticket, Verdict),
}

/// Adds a step to the bytes of a part.
pub(super) fn push(part: &mut Vec<u8>, kind: Kind) {
    prost::encoding::message::encode(1, &stored::Step { kind: Some(kind) }, part);
}

/// Packs steps into parts, and hands each to `emit` as soon as it is full.
pub(crate) struct Encoder<E> {
    emit: E,
    open: Vec<u8>,
    emitted_bytes: usize,
    /// The settings that the log has last named for its answers.
    settings: Option<Arc<Settings>>,
}

impl<E: FnMut(Vec<u8>) -> Result<(), StoreError>> Encoder<E> {
    /// `settings` are what the encoder before this one returned, if the log goes on from there.
    pub fn new(settings: Option<Arc<Settings>>, emit: E) -> Self {
        Self { emit, open: Vec::new(), emitted_bytes: 0, settings }
    }

    /// How much has been written so far.
    pub fn bytes(&self) -> usize {
        self.emitted_bytes + self.open.len()
    }

    pub fn record(&mut self, slot: Slot, record: &Record) -> Result<(), StoreError> {
        self.step(Kind::Record(stored::Record { slot: Some(slot), ..record.into() }))
    }

    pub fn obstacle(&mut self, id: &Id, obstacle: &Obstacle) -> Result<(), StoreError> {
        self.step(Kind::Obstacle(stored::Obstacle { takes_effect: true, ..mapping::obstacle(id, Some(obstacle)) }))
    }

    /// What a batch changed, and its answer if that is to be kept. A record that is in both is written once.
    pub fn batch(&mut self, delta: Option<&Delta>, answer: Option<(&Ticket, &Verdict)>) -> Result<(), StoreError> {
        let mut entries: &[Entry] = &[];
        if let Some((_, verdict)) = answer {
            self.begin_answer(verdict)?;
            entries = verdict.as_ref().map_or(&[], |applied| &applied.report.entries);
        }
        for (id, obstacle) in delta.iter().flat_map(|delta| &delta.obstacles) {
            let obstacle = mapping::obstacle(id, obstacle.as_deref());
            let is_reported = answer.is_some();
            self.step(Kind::Obstacle(stored::Obstacle { takes_effect: true, is_reported, ..obstacle }))?;
        }
        // A report lists its records in the order of the delta's changes.
        let mut listed = entries.iter().filter_map(Entry::record).peekable();
        for change in delta.iter().flat_map(|delta| &delta.changes) {
            let Some(record) = &change.after else {
                self.step(Kind::Vacancy(change.slot))?;
                continue;
            };
            let is_reported = listed.next_if(|next| Arc::ptr_eq(next, record)).is_some();
            self.step(Kind::Record(stored::Record { slot: Some(change.slot), is_reported, ..record.as_ref().into() }))?;
        }
        for removal in entries.iter().filter(|entry| matches!(entry, Entry::Removed(_))) {
            self.step(reported(removal))?;
        }
        answer.map_or(Ok(()), |(ticket, _)| self.end_answer(ticket))
    }

    /// An earlier answer, which takes no effect.
    pub fn answer(&mut self, ticket: &Ticket, verdict: &Verdict) -> Result<(), StoreError> {
        self.begin_answer(verdict)?;
        for entry in verdict.iter().flat_map(|applied| &applied.report.entries) {
            self.step(reported(entry))?;
        }
        self.end_answer(ticket)
    }

    /// The same, for one whose steps are encoded already. It may depend on `settings`.
    pub(super) fn encoded_answer(
        &mut self,
        ticket: &Ticket,
        steps: &[u8],
        settings: Option<&Arc<Settings>>,
    ) -> Result<(), StoreError> {
        self.name_settings(settings)?;
        self.open.extend_from_slice(steps);
        self.end_answer(ticket)
    }

    /// Emits the last part, and returns what the next encoder of this log is to be made with.
    pub fn finish(mut self) -> Result<Option<Arc<Settings>>, StoreError> {
        if !self.open.is_empty() {
            self.close_part()?;
        }
        Ok(self.settings)
    }

    fn begin_answer(&mut self, verdict: &Verdict) -> Result<(), StoreError> {
        self.name_settings(verdict.as_ref().ok().map(|applied| &applied.report.settings))?;
        self.step(outcome(verdict))
    }

    fn end_answer(&mut self, (writer, sequence): &Ticket) -> Result<(), StoreError> {
        self.step(Kind::Ticket(stored::Ticket { writer: writer.to_string(), sequence: *sequence }))
    }

    fn name_settings(&mut self, settings: Option<&Arc<Settings>>) -> Result<(), StoreError> {
        let Some(settings) = settings else { return Ok(()) };
        if self.settings.as_ref().is_some_and(|named| Arc::ptr_eq(named, settings)) {
            return Ok(());
        }
        self.settings = Some(settings.clone());
        self.step(Kind::Settings(Box::new(settings.as_ref().into())))
    }

    fn step(&mut self, kind: Kind) -> Result<(), StoreError> {
        push(&mut self.open, kind);
        if self.open.len() >= PART_BYTES { self.close_part() } else { Ok(()) }
    }

    fn close_part(&mut self) -> Result<(), StoreError> {
        let part = seal(&self.open);
        self.open.clear();
        self.emitted_bytes += part.len();
        (self.emit)(part)
    }
}

/// Reads the parts of one log, in order.
pub(crate) struct Decoder {
    settings: Arc<Settings>,
    /// The answer that is being read.
    outcome: Option<Result<stored::Applied, Refusal>>,
    entries: Vec<Entry>,
    /// Set once a part of format 1 has been met.
    format_1: Option<v1::Reader>,
}

impl Decoder {
    /// Answers count as given under `settings` until the log names others.
    pub fn new(settings: Arc<Settings>) -> Self {
        Self { settings, outcome: None, entries: Vec::new(), format_1: None }
    }

    pub fn has_met_format_1(&self) -> bool {
        self.format_1.is_some()
    }

    pub fn read(&mut self, part: &[u8]) -> Result<Vec<Step>, StoreError> {
        let part: stored::Part = match unseal(part)? {
            Content::Format1(bytes) => return self.format_1.get_or_insert_default().read(bytes, &self.settings),
            Content::Format2(bytes) => decode_whole(bytes)?,
        };
        let mut steps = Vec::with_capacity(part.steps.len());
        for step in part.steps {
            steps.extend(self.take(step)?);
        }
        Ok(steps)
    }

    pub(super) fn take(&mut self, step: stored::Step) -> Result<Option<Step>, StoreError> {
        match step.kind.ok_or_else(|| damaged("a step is empty"))? {
            Kind::Record(stored) => {
                let (slot, is_reported) = (stored.slot, stored.is_reported);
                let record = Arc::new(Record::try_from(stored)?);
                if is_reported {
                    let entry = if record.label.is_some() { Entry::Shown } else { Entry::Hidden };
                    self.entries.push(entry(record.clone()));
                }
                return Ok(slot.map(|slot| Step::Record(slot, Some(record))));
            }
            Kind::Vacancy(slot) => return Ok(Some(Step::Record(slot, None))),
            Kind::Obstacle(stored) => {
                let (id, obstacle) = (Id::from(stored.id), stored.shape.map(|shape| Arc::new(shape.into())));
                if stored.is_reported {
                    self.entries.push(Entry::Obstacle(Box::new((id.clone(), obstacle.clone()))));
                }
                return Ok(stored.takes_effect.then_some(Step::Obstacle(id, obstacle)));
            }
            Kind::Ticket(ticket) => {
                return Ok(Some(Step::Answer((ticket.writer.into(), ticket.sequence), self.verdict()?)));
            }
            Kind::Removal(removal) => self.entries.push(Entry::Removed(Box::new(removal.try_into()?))),
            Kind::Settings(settings) => self.settings = Arc::new((*settings).try_into()?),
            Kind::Applied(applied) => self.outcome = Some(Ok(applied)),
            Kind::Refusal(refusal) => self.outcome = Some(Err(refusal.try_into()?)),
        }
        Ok(None)
    }

    /// Ends the answer that is being read.
    pub(super) fn verdict(&mut self) -> Result<Verdict, StoreError> {
        let outcome = self.outcome.take().ok_or_else(|| damaged("an answer has no outcome"))?;
        let entries = std::mem::take(&mut self.entries);
        Ok(outcome.map(|applied| {
            let report = Report {
                revision: applied.revision,
                totals: applied.totals.unwrap_or_default().into(),
                settings: self.settings.clone(),
                has_new_settings: applied.has_new_settings,
                entries,
            };
            let repair_time = Duration::from_nanos(applied.repair_nanoseconds);
            Arc::new(Applied {
                report,
                truncated: applied.truncated,
                repair_time,
                estimated_sizes: applied.estimated_sizes,
                skipped: applied.skipped,
                unknown_ids: applied.unknown_ids.iter().map(Into::into).collect(),
            })
        }))
    }
}
