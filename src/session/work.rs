//! What a session's writer can be asked to do, and how its engine does it.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Reservation, Session, Source, need};
use crate::engine::{Engine, further_names, threads};
use crate::model::{Batch, Delta, Edit, Limits, Refusal, Report, Settings};
use crate::store::format::Applied;

/// This many bytes take as much room in a mailbox as an edit does.
const EDIT_BYTES: usize = 16 << 10;

/// A batch has `--max-batch-seconds` for so many labels. That is some hundred times what real maps take.
const LABELS_IN_TIME_LIMIT: usize = 5000;

type Revise = Box<dyn FnOnce(&Settings) -> Result<Settings, Refusal> + Send>;
type Call = Box<dyn FnOnce(&mut Engine) -> Option<Delta> + Send>;

pub(crate) enum Work {
    /// A batch, or why it could not be read. That too is an answer, which uses up a sequence number.
    Batch(Result<Batch, Refusal>),
    /// A change of the settings. A screen also gets the sources that they may name.
    Settings(Revise, Vec<Arc<Source>>),
    Expire,
    /// A screen's next frame, with the camera that it has.
    Refresh,
    /// A camera that a later one has overtaken.
    Skip,
    Call(Call),
}

/// Work that is done, and not yet committed.
pub(super) struct Done {
    /// Unset if it took no revision.
    pub delta: Option<Arc<Delta>>,
    pub applied: Arc<Applied>,
}

impl Work {
    pub(super) fn edits(&self) -> usize {
        if let Self::Batch(Ok(batch)) = self { batch.edits.len() } else { 1 }
    }

    /// The room that it takes in a mailbox, counted in edits: from 1 to `most`.
    pub(super) fn room(&self, most: usize) -> usize {
        let Self::Batch(Ok(batch)) = self else { return 1 };
        let room = batch.edits.iter().take(most).map(|edit| 1 + edit.bytes() / EDIT_BYTES);
        room.sum::<usize>().clamp(1, most)
    }

    /// Whether it moves a screen's camera, does nothing else, and cannot be refused.
    pub(super) fn is_camera(&self) -> bool {
        let Self::Batch(Ok(batch)) = self else { return false };
        let is_sound = |edit: &Edit| matches!(edit, Edit::SetScreen(camera) if camera.check().is_ok());
        batch.expected_revision.is_none() && !batch.edits.is_empty() && batch.edits.iter().all(is_sound)
    }

    pub(super) fn is_skippable(&self) -> bool {
        matches!(self, Self::Batch(Ok(batch)) if batch.skippable) && self.is_camera()
    }

    pub(super) fn time_limit(&self, engine: &Engine, limits: &Limits) -> Duration {
        let settings = engine.settings();
        if settings.space.is_screen() {
            return Duration::from_secs(limits.frame_seconds as u64);
        }
        let present = engine.slots().len();
        let mut new = 0;
        let mut edited = present;
        if let Self::Batch(Ok(batch)) = self {
            edited = 0;
            for edit in &batch.edits {
                match edit {
                    Edit::Upsert(feature) => new += 1 + further_names(feature, settings),
                    Edit::Move(..) | Edit::MoveHeading(..) | Edit::SetWeight(..) | Edit::Delete(_) => edited += 1,
                    _ => edited = present,
                }
            }
        }
        let labels = new + edited.min(present);
        let times = labels.div_ceil(LABELS_IN_TIME_LIMIT).max(1);
        Duration::from_secs(limits.batch_seconds.saturating_mul(times) as u64)
    }

    pub(super) fn may_lay_out_lines(&self, engine: &Engine, session: &Session) -> bool {
        let settings = engine.settings();
        if let Some(screen) = &session.screen {
            let has_lines = |name| screen.summary_of(name).is_some_and(|source| source.settings.has_placements());
            return settings.has_placements() || settings.sources.iter().any(has_lines);
        }
        let has_geometry = |id: &str| engine.get(id).is_some_and(|record| record.feature().geometry().is_some());
        let concerns_lines = |edit: &Edit| match edit {
            Edit::Upsert(feature) => feature.geometry().is_some(),
            Edit::Move(id, _) | Edit::MoveHeading(id, ..) => has_geometry(id),
            Edit::SetCamera(_) => true,
            _ => false,
        };
        match self {
            Self::Batch(Ok(batch)) => settings.has_placements() && batch.edits.iter().any(concerns_lines),
            Self::Settings(..) => true,
            _ => false,
        }
    }

    pub(super) fn perform(self, engine: &mut Engine, session: &Session) -> Result<Done, Refusal> {
        let began = Instant::now();
        let (mut estimated_sizes, now) = (0, || session.time());
        let (is_answered, skipped) = (matches!(self, Self::Batch(_)), matches!(self, Self::Skip));
        let is_frame = matches!(self, Self::Batch(Ok(_)) | Self::Refresh);
        let include_hidden = matches!(&self, Self::Batch(Ok(batch)) if batch.include_hidden);
        let screen = session.screen.as_ref();
        let was_stale = screen.filter(|_| is_frame).is_some_and(|screen| screen.begin_frame());
        let mut delta = match self {
            Self::Call(call) => call(engine),
            Self::Skip => Some(engine.skip()),
            Self::Refresh if !was_stale && engine.next_review().is_none_or(|due| due > now()) => None,
            Self::Refresh => Some(engine.apply(Batch { time: now(), ..Batch::default() })?),
            Self::Expire if engine.next_expiry().is_none_or(|due| due > now()) => None,
            Self::Expire => Some(engine.apply(Batch { time: now(), ..[Edit::Expire].into() })?),
            Self::Settings(revise, sources) => {
                let settings = revise(engine.settings())?;
                session.context.fonts.check(&settings).map_err(|fault| fault.within("settings"))?;
                let mut edits = engine.change_of_settings(&settings);
                measure(&mut edits, &settings, session);
                screen.into_iter().for_each(|screen| screen.offer_sources(sources.clone(), engine));
                let delta = reserve(&edits, engine, session)
                    .and_then(|_reserved| engine.apply(Batch { time: now(), ..edits.into() }));
                screen.into_iter().for_each(|screen| screen.drop_unused_sources(engine));
                Some(delta?)
            }
            Self::Batch(batch) => {
                let mut batch = batch?;
                batch.time = screen.map_or_else(now, |screen| screen.time(batch.time));
                let _reserved = reserve(&batch.edits, engine, session)?;
                // The session may have been made by a daemon with other fonts.
                if batch.edits.iter().any(|edit| matches!(edit, Edit::Upsert(feature) if feature.style().is_some())) {
                    session.context.fonts.check(engine.settings()).map_err(|fault| fault.within("settings"))?;
                }
                measure(&mut batch.edits, engine.settings(), session);
                let is_estimated = |edit: &&Edit| matches!(edit, Edit::Upsert(feature) if feature.is_estimated());
                estimated_sizes = batch.edits.iter().filter(is_estimated).count() as u32;
                Some(engine.apply(batch)?)
            }
        };
        let owed = screen.zip(delta.as_ref()).and_then(|(screen, delta)| screen.end_frame(engine, delta, is_answered));
        let unchanged = Delta { revision: engine.revision(), totals: engine.totals(), ..Delta::default() };
        let report = Report::whole(
            owed.as_ref().or(delta.as_ref()).unwrap_or(&unchanged),
            engine.shared_settings(),
            include_hidden,
        );
        let unknown_ids = delta.as_mut().map(|delta| std::mem::take(&mut delta.unknown_ids)).unwrap_or_default();
        let applied =
            Applied { report, truncated: false, repair_time: began.elapsed(), estimated_sizes, skipped, unknown_ids };
        Ok(Done { delta: delta.map(Arc::new), applied: Arc::new(applied) })
    }
}

/// Measures in portions, so that closing the session stops it soon.
fn measure(edits: &mut [Edit], settings: &Settings, session: &Session) {
    for portion in edits.chunks_mut(1 << 15).take_while(|_| !session.closed.is_cancelled()) {
        threads::run(session.context.threads, portion.len() / 128, || {
            session.context.fonts.measure_all(portion, settings);
        });
    }
}

fn reserve(edits: &[Edit], engine: &Engine, session: &Session) -> Result<Reservation, Refusal> {
    let sources = |name: &_| session.screen.as_ref()?.summary_of(name);
    session.reserve(|| need::need_of_edits(edits, engine, &sources))
}
