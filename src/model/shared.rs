//! One copy of a value that many features have alike.

use std::{
    cell::RefCell,
    hash::{BuildHasher, Hash},
    sync::Arc,
};

const PLACES: usize = 256;

/// The values that one thread has met lately. Sharing only saves memory, so a value that was forgotten does no harm.
pub(crate) struct Shared<T>(RefCell<Vec<Option<Arc<T>>>>);

impl<T: PartialEq> Shared<T> {
    pub const fn new() -> Self {
        Self(RefCell::new(Vec::new()))
    }

    /// The copy of a value. Equal values have equal `key`s, and most others should not.
    pub fn copy_of(&self, key: impl Hash, value: T) -> Arc<T> {
        let mut places = self.0.borrow_mut();
        places.resize(PLACES, None);
        // Each key has two places, so that two values which take turns do not push each other out.
        let first = foldhash::quality::FixedState::default().hash_one(key) as usize % (PLACES / 2) * 2;
        if let Some(known) = places[first..first + 2].iter().flatten().find(|known| ***known == value) {
            return known.clone();
        }
        places.swap(first, first + 1);
        places[first].insert(Arc::new(value)).clone()
    }
}
