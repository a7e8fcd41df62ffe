//! Tests that need to reach under the API: to break a disk or a store, or to measure a log.

mod bounds;
mod disk;
mod simulation;
mod sources;

use std::time::Duration;

use super::*;
use crate::model::{Edit, Feature, Value};
use crate::store::StoreError;

fn open_registry(store: Arc<dyn Store>) -> Result<Arc<Registry>, Error> {
    Registry::open(Context {
        ruler: Default::default(),
        store: Some(store),
        fonts: Default::default(),
        limits: Limits::default(),
        memory: None,
        threads: None,
        unload_after: Duration::MAX,
        metrics: Metrics::new(&[]),
        runtime: tokio::runtime::Handle::current(),
    })
}

/// A label of 40 by 10, with a property of so many bytes.
fn laden(id: String, x: f64, y: f64, bytes: usize) -> Edit {
    let cargo = ("cargo".into(), Value::Text("x".repeat(bytes).into()));
    Edit::Upsert(Feature::new(id, x, y).with_size(40.0, 10.0).with_properties([cargo]))
}

/// The size of all that a store has of a session's log.
fn log_bytes(store: &dyn Store, name: &str) -> Result<usize, StoreError> {
    let mut bytes = 0;
    store.read(name, 0, &mut |_, part| {
        bytes += part.len();
        Ok(())
    })?;
    Ok(bytes)
}

/// Unloads a session, unless somebody holds it.
fn unload(registry: &Registry, name: &str) -> bool {
    registry.take_unused(name).map(|session| registry.let_go(&session)).is_some()
}
