use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use crate::model::Refusal;

/// One of a limited number of things that are open.
pub(crate) struct Seat(Arc<AtomicUsize>);

impl Seat {
    pub fn take(taken: &Arc<AtomicUsize>, limit: impl FnOnce(usize) -> Result<(), Refusal>) -> Result<Self, Refusal> {
        let (seat, count) = (Self(taken.clone()), taken.fetch_add(1, Ordering::Relaxed) + 1);
        limit(count)?;
        Ok(seat)
    }

    pub fn is_among(&self, taken: &Arc<AtomicUsize>) -> bool {
        Arc::ptr_eq(&self.0, taken)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
