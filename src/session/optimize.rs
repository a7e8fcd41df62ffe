//! Runs a solver beside a session's writer, so that edits never wait for it.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use super::{Error, Need, Reservation, Session, blocking};
use crate::engine::Optimizer;
use crate::model::{Outcome, SolverOptions, Totals};

pub(crate) struct Progress {
    pub share: f64,
    pub revision: u64,
    pub totals: Totals,
    /// Set at the end.
    pub outcome: Option<Outcome>,
}

/// A solver at work. Dropping it stops the solver.
pub(crate) struct Run {
    session: Arc<Session>,
    optimizer: Option<Optimizer>,
    cancel: Arc<AtomicBool>,
    _reserved: Reservation,
}

impl Session {
    pub async fn optimize(self: &Arc<Self>, options: SolverOptions) -> Result<Run, Error> {
        let optimizer = self.call(move |engine| (engine.optimizer(options), None)).await??;
        let session = self.clone();
        let reserved =
            blocking(move || Ok(session.reserve(|| Need::of_sweep(session.head().totals.features()))?)).await?;
        Ok(Run { session: self.clone(), optimizer: Some(optimizer), cancel: Arc::default(), _reserved: reserved })
    }
}

impl Run {
    /// Does one slice, unless the run is over.
    pub async fn step(&mut self) -> Result<Option<Progress>, Error> {
        let Some(mut optimizer) = self.optimizer.take() else { return Ok(None) };
        let (task, mut optimizer) =
            self.session.call(move |engine| ((engine.next_task(&mut optimizer), optimizer), None)).await?;
        let (share, outcome) = match task {
            None => (1.0, Some(optimizer.outcome)),
            Some(task) => {
                let cancel = self.cancel.clone();
                let solving = blocking(move || Ok(task.solve(&cancel)));
                let proposal = self.session.closed.run_until_cancelled(solving).await;
                self.session.check_open()?;
                let proposal = proposal.unwrap_or(Err(Error::STOPPING))?;
                let adopt = move |engine: &mut crate::Engine| {
                    let delta = engine.adopt(proposal, &mut optimizer);
                    (optimizer, delta)
                };
                (self.optimizer.insert(self.session.call(adopt).await?).progress, None)
            }
        };
        let head = self.session.head();
        Ok(Some(Progress { share, revision: head.revision, totals: head.totals, outcome }))
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.cancel.store(true, Ordering::Relaxed);
    }
}
