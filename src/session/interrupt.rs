//! Stops a session's engine in the middle of work that takes too long, or too much memory.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use parking_lot::Mutex;

use crate::model::Refusal;

#[derive(Default)]
enum State {
    #[default]
    Idle,
    /// With the time at which it is to be stopped, if there is one.
    Working(Option<Instant>),
    Interrupted(Box<Refusal>),
    Closed,
}

impl State {
    fn is_late(&self) -> bool {
        matches!(self, Self::Working(Some(deadline)) if *deadline <= Instant::now())
    }
}

#[derive(Default)]
pub(super) struct Interrupt {
    /// The engine looks at this as it goes. Once it has seen it set, it is fit only to be dropped.
    pub flag: Arc<AtomicBool>,
    state: Mutex<State>,
}

impl Interrupt {
    pub fn begin(&self, deadline: Option<Instant>) {
        let mut state = self.state.lock();
        if matches!(*state, State::Idle) {
            *state = State::Working(deadline);
        }
    }

    /// Fails if the work has been interrupted.
    pub fn end(&self) -> Result<(), Refusal> {
        let mut state = self.state.lock();
        if matches!(*state, State::Closed) {
            return Ok(());
        }
        let State::Interrupted(refusal) = std::mem::take(&mut *state) else { return Ok(()) };
        self.flag.store(false, Ordering::SeqCst);
        Err(*refusal)
    }

    /// Interrupts the work in progress, if there is any.
    pub fn raise(&self, refusal: Refusal) {
        self.raise_if(refusal, |state| matches!(state, State::Working(_)));
    }

    pub fn is_late(&self) -> bool {
        self.state.lock().is_late()
    }

    /// Work that has begun since the caller has looked is not interrupted.
    pub fn raise_if_late(&self, refusal: Refusal) {
        self.raise_if(refusal, State::is_late);
    }

    fn raise_if(&self, refusal: Refusal, is_due: fn(&State) -> bool) {
        let mut state = self.state.lock();
        if is_due(&state) {
            *state = State::Interrupted(Box::new(refusal));
            self.flag.store(true, Ordering::SeqCst);
        }
    }

    /// Stops the engine for good.
    pub fn close(&self) {
        let mut state = self.state.lock();
        *state = State::Closed;
        self.flag.store(true, Ordering::SeqCst);
    }
}
