//! A store that fails at random, in each of the ways that a real one may.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use parking_lot::Mutex;

use crate::store::{Append, Claim, Reader, Store, StoreError};

/// Above every term of the real store.
const TERMS: i64 = 1 << 40;

pub struct Faulty {
    store: Arc<dyn Store>,
    rng: Mutex<fastrand::Rng>,
    /// Shared by all nodes: whether faults happen, and how many have.
    weather: Arc<Weather>,
    lost_leases: AtomicI64,
    is_dead: AtomicBool,
}

#[derive(Default)]
pub struct Weather {
    pub is_stormy: AtomicBool,
    pub faults: AtomicU64,
}

impl Faulty {
    pub fn new(store: Arc<dyn Store>, weather: Arc<Weather>, rng: fastrand::Rng) -> Self {
        Self { store, rng: Mutex::new(rng), weather, lost_leases: AtomicI64::new(0), is_dead: AtomicBool::new(false) }
    }

    pub fn lose_lease(&self) {
        self.lost_leases.fetch_add(1, SeqCst);
    }

    /// From now on nothing reaches the store, but for calls that are on their way.
    pub fn crash(&self) {
        self.is_dead.store(true, SeqCst);
    }

    fn happens(&self, one_in: u32) -> bool {
        let happens = self.weather.is_stormy.load(SeqCst) && self.rng.lock().u32(..one_in) == 0;
        self.weather.faults.fetch_add(happens.into(), SeqCst);
        happens
    }

    fn call<T>(&self, call: impl FnOnce(&dyn Store) -> Result<T, StoreError>) -> Result<T, StoreError> {
        if self.is_dead.load(SeqCst) || self.happens(300) {
            return Err(StoreError::Away("the call failed".into()));
        }
        if self.happens(400) {
            return Err(StoreError::Uncertain("the call was lost".into()));
        }
        if self.happens(150) {
            // The call is held up, and the lease may run out meanwhile.
            if self.happens(2) {
                self.lose_lease();
            }
            let delay = self.rng.lock().u64(..120);
            std::thread::sleep(Duration::from_millis(delay));
        }
        let result = call(&*self.store)?;
        if self.happens(300) { Err(StoreError::Uncertain("the answer was lost".into())) } else { Ok(result) }
    }

    fn term_offset(&self) -> i64 {
        self.lost_leases.load(SeqCst) * TERMS
    }
}

fn real(claim: Claim) -> Claim {
    Claim { term: claim.term % TERMS, ..claim }
}

impl Store for Faulty {
    fn create(&self, name: &str, head: Vec<u8>, is_ephemeral: bool) -> Result<Claim, StoreError> {
        let offset = self.term_offset();
        let claim = self.call(|store| store.create(name, head, is_ephemeral))?;
        Ok(Claim { term: claim.term + offset, ..claim })
    }

    fn open(&self, name: &str) -> Result<Option<(Claim, Vec<u8>)>, StoreError> {
        let offset = self.term_offset();
        let opened = self.call(|store| store.open(name))?;
        Ok(opened.map(|(claim, head)| (Claim { term: claim.term + offset, ..claim }, head)))
    }

    fn read(&self, name: &str, first: u64, reader: Reader) -> Result<(), StoreError> {
        self.call(|store| store.read(name, first, reader))
    }

    fn append(&self, name: &str, claim: Claim, append: Append) -> Result<(), StoreError> {
        if self.happens(300) {
            return Err(StoreError::Full);
        }
        self.call(|store| store.append(name, real(claim), append))
    }

    fn delete(&self, name: &str, claim: Claim) -> Result<(), StoreError> {
        self.call(|store| store.delete(name, real(claim)))
    }

    fn list(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<(String, Vec<u8>)>, StoreError> {
        self.call(|store| store.list(prefix, after, limit))
    }

    fn is_shared(&self) -> bool {
        self.store.is_shared()
    }

    fn term(&self) -> Option<i64> {
        let term = self.store.term().filter(|_| !self.is_dead.load(SeqCst))?;
        Some(term + self.term_offset())
    }

    fn release(&self, name: &str, claim: Claim) {
        let _ = self.call(|store| {
            store.release(name, real(claim));
            Ok(())
        });
    }
}
