//! The answers that a session keeps, so that a batch which is sent again is not applied again.

use std::{sync::Arc, time::Duration};

use super::{
    mapping,
    stored::{self, step::Kind},
};
use crate::model::{Entry, Id, Refusal, Report};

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
    pub unknown_ids: Vec<Id>,
}

impl Applied {
    /// The same answer with only its revision and totals.
    pub fn truncated(&self) -> Self {
        let Report { revision, totals, ref settings, has_new_settings, ref entries } = self.report;
        let report =
            Report { revision, totals, settings: settings.clone(), has_new_settings: false, entries: Vec::new() };
        let truncated = self.truncated || has_new_settings || !entries.is_empty() || !self.unknown_ids.is_empty();
        Self { report, truncated, unknown_ids: Vec::new(), ..*self }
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
            unknown_ids: applied.unknown_ids.iter().map(ToString::to_string).collect(),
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
