//! The answers that a session keeps, so that a batch which is sent again is not applied again.

use std::{sync::Arc, time::Duration};

use prost::Message;

use super::{
    damaged,
    envelope::decode_known,
    mapping,
    parts::{Decoder, push},
    stored::{self, step::Kind},
};
use crate::model::{Entry, Id, Refusal, Report, Settings};
use crate::store::StoreError;

/// A writer's id, and the number of one of its batches.
pub(crate) type Ticket = (Id, u64);

/// What the sender of a batch is told.
pub(crate) type Verdict = Result<Arc<Applied>, Refusal>;

/// What an accepted batch did.
#[derive(Clone, Debug)]
pub(crate) struct Applied {
    pub report: Report,
    /// Whether the report's entries are no longer kept.
    pub truncated: bool,
    pub repair_time: Duration,
    pub estimated_sizes: u32,
    /// Whether a later camera had overtaken it.
    pub skipped: bool,
}

impl Applied {
    /// The same answer with only its revision and totals.
    pub fn truncated(&self) -> Self {
        let Report { revision, totals, ref settings, has_new_settings, ref entries } = self.report;
        let report =
            Report { revision, totals, settings: settings.clone(), has_new_settings: false, entries: Vec::new() };
        Self { report, truncated: self.truncated || has_new_settings || !entries.is_empty(), ..*self }
    }
}

/// A verdict as the steps that a log holds it in. They take a quarter of the memory, and keep no old record alive.
#[derive(Clone, Debug)]
pub(crate) struct PackedVerdict {
    pub(super) steps: Box<[u8]>,
    /// The settings under which the batch was accepted, if the answer depends on them.
    pub(super) settings: Option<Arc<Settings>>,
}

impl PackedVerdict {
    pub fn new(verdict: &Verdict) -> Self {
        let mut steps = Vec::with_capacity(256);
        push(&mut steps, outcome(verdict));
        for entry in verdict.iter().flat_map(|applied| &applied.report.entries) {
            push(&mut steps, reported(entry));
        }
        let report = verdict.as_ref().ok().map(|applied| &applied.report);
        let report = report.filter(|report| report.has_new_settings || !report.entries.is_empty());
        let settings = report.map(|report| report.settings.clone());
        // A copy, because shrinking in place leaves the allocator with holes that nothing fits.
        Self { steps: steps.as_slice().into(), settings }
    }

    pub fn bytes(&self) -> usize {
        self.steps.len()
    }

    pub fn unpack(&self) -> Result<Verdict, StoreError> {
        self.unpack_steps(decode_known::<stored::Part>(&self.steps)?.steps)
    }

    /// The same verdict with only its revision and totals.
    pub fn truncated(&self) -> Result<Self, StoreError> {
        // The outcome comes first, after one byte with the number of the field that lists the steps.
        let mut rest = self.steps.get(1..).unwrap_or_default();
        let outcome = stored::Step::decode_length_delimited(&mut rest).map_err(|error| damaged(&error.to_string()))?;
        let verdict = self.unpack_steps(vec![outcome])?.map(|applied| {
            let bare = applied.truncated();
            Arc::new(Applied { truncated: bare.truncated || !rest.is_empty(), ..bare })
        });
        Ok(Self::new(&verdict))
    }

    fn unpack_steps(&self, steps: Vec<stored::Step>) -> Result<Verdict, StoreError> {
        let mut decoder = Decoder::new(self.settings.clone().unwrap_or_default());
        for step in steps {
            decoder.take(step)?;
        }
        decoder.verdict()
    }
}

/// The step that begins an answer.
pub(super) fn outcome(verdict: &Verdict) -> Kind {
    match verdict {
        Err(refusal) => Kind::Refusal(refusal.into()),
        Ok(applied) => Kind::Applied(stored::Applied {
            revision: applied.report.revision,
            totals: Some(applied.report.totals.rounded().into()),
            has_new_settings: applied.report.has_new_settings,
            truncated: applied.truncated,
            repair_nanoseconds: applied.repair_time.as_nanos() as u64,
            estimated_sizes: applied.estimated_sizes,
            skipped: applied.skipped,
        }),
    }
}

/// The step that reports an entry, and takes no effect.
pub(super) fn reported(entry: &Entry) -> Kind {
    match entry {
        Entry::Shown(record) | Entry::Hidden(record) => {
            Kind::Record(stored::Record { is_reported: true, ..record.as_ref().into() })
        }
        Entry::Removed(removal) => Kind::Removal(mapping::removal(&removal.0, removal.1)),
        Entry::Obstacle(change) => {
            Kind::Obstacle(stored::Obstacle { is_reported: true, ..mapping::obstacle(&change.0, change.1.as_deref()) })
        }
    }
}
