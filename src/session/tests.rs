//! Sessions on a disk that fails, and an engine that panics.

use std::io;

use redb::StorageBackend;

use super::*;
use crate::model::{Edit, Feature, Record, Settings};
use crate::store::{Embedded, StoreError};

#[derive(Debug, Default)]
struct Platter {
    written: Vec<u8>,
    synced: Vec<u8>,
    /// The numbers of the writes and syncs that fail, and how many there have been.
    failing: std::ops::Range<usize>,
    steps: usize,
}

#[derive(Clone, Debug, Default)]
struct Disk(Arc<Mutex<Platter>>);

impl Disk {
    fn step(&self, change: impl FnOnce(&mut Platter)) -> Result<(), redb::BackendError> {
        let mut platter = self.0.lock();
        platter.steps += 1;
        if platter.failing.contains(&platter.steps) {
            return Err(io::Error::from(io::ErrorKind::StorageFull).into());
        }
        change(&mut platter);
        Ok(())
    }

    /// What is on the disk after a power cut, or with `unsynced` after a mere crash.
    fn afterwards(&self, unsynced: bool) -> Self {
        let platter = self.0.lock();
        let bytes = if unsynced { &platter.written } else { &platter.synced };
        Self(Arc::new(Mutex::new(Platter { written: bytes.clone(), synced: bytes.clone(), ..Platter::default() })))
    }

    fn registry(&self) -> Arc<Registry> {
        let disk = self.clone();
        let store = Embedded::with(Box::new(move |builder| builder.create_with_backend(disk.clone()))).unwrap();
        let (fonts, limits, metrics) = Default::default();
        let runtime = tokio::runtime::Handle::current();
        Registry::open(Context {
            store: Some(Arc::new(store)),
            fonts,
            limits,
            threads: None,
            unload_after: std::time::Duration::MAX,
            metrics,
            runtime,
        })
        .unwrap()
    }

    async fn with_session() -> Self {
        let disk = Self::default();
        Embedded::initialise(&redb::Builder::new().create_with_backend(disk.clone()).unwrap()).unwrap();
        disk.registry().create("map".into(), Settings::default(), Lifetime::Stored).await.unwrap();
        disk.afterwards(true)
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, redb::BackendError> {
        Ok(self.0.lock().written.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), redb::BackendError> {
        let platter = self.0.lock();
        out.copy_from_slice(
            platter
                .written
                .get(offset as usize..offset as usize + out.len())
                .ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?,
        );
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), redb::BackendError> {
        self.step(|platter| platter.written.resize(length as usize, 0))
    }

    fn sync_data(&self) -> Result<(), redb::BackendError> {
        self.step(|platter| platter.synced.clone_from(&platter.written))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), redb::BackendError> {
        self.step(|platter| platter.written[offset as usize..][..data.len()].copy_from_slice(data))
    }
}

async fn add_pair(session: &Arc<Session>, number: u32) -> Result<Answer, Error> {
    let edits = [0, 1].map(|half| {
        Edit::Upsert(Feature::new(format!("{number}-{half}"), number.into(), half.into()).with_size(4.0, 1.0))
    });
    session.submit(Work::Batch(Ok(edits.into())), None, None).await.await
}

fn records(session: &Session) -> Vec<Arc<Record>> {
    session.view.read().state.records.iter().map(|(_, record)| record.clone()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_disk_that_fails_at_any_step_keeps_what_was_acknowledged_and_no_part_of_more() {
    let (start, mut failures) = (Disk::with_session().await, 0);
    for (step, is_passing) in (1..60).flat_map(|step| [(step, true), (step, false)]) {
        let disk = start.afterwards(true);
        let registry = disk.registry();
        let (session, mut acknowledged) = (registry.get("map").await.unwrap(), 0);
        let first = disk.0.lock().steps + step;
        disk.0.lock().failing = first..if is_passing { first + 1 } else { usize::MAX };
        for number in 0..4 {
            match add_pair(&session, number).await {
                Ok(_) => acknowledged += 1,
                Err(error) => assert!(matches!(error, Error::Store(StoreError::Full)), "{error}"),
            }
            assert_eq!((session.head().revision, records(&session).len() as u64), (acknowledged, 2 * acknowledged));
        }
        failures += 4 - acknowledged;
        assert!(!is_passing || acknowledged >= 3);
        for unsynced in [false, true] {
            let again = disk.afterwards(unsynced).registry().get("map").await.unwrap();
            // A disk that never works again cannot be told to forget a batch whose last sync failed.
            let extra = again.head().revision - acknowledged;
            assert!(
                extra == 0 && records(&again) == records(&session) || extra == 1 && unsynced && !is_passing,
                "step {step}"
            );
            assert_eq!(records(&again).len() as u64, 2 * again.head().revision);
        }
    }
    assert!(failures > 50);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_panic_in_one_session_undoes_only_what_was_not_committed() {
    let registry = Disk::with_session().await.registry();
    let (session, other) = (
        registry.get("map").await.unwrap(),
        registry.create("other".into(), Settings::default(), Lifetime::Stored).await.unwrap(),
    );
    add_pair(&session, 0).await.unwrap();
    let panicking =
        session.call::<()>(|engine| panic!("after {:?}", engine.apply([Edit::Clear]).map(|delta| delta.revision)));
    assert!(matches!(panicking.await, Err(Error::Panicked)));
    assert_eq!(add_pair(&session, 1).await.unwrap().applied.delta.totals.features(), 4);
    assert_eq!(add_pair(&other, 0).await.unwrap().applied.delta.revision, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fast_writer_waits_and_readers_do_not() {
    let session = Disk::with_session().await.registry().get("map").await.unwrap();
    let (release, held) = std::sync::mpsc::channel::<()>();
    drop(session.submit(Work::Call(Box::new(move |_| held.recv().ok().and(None))), None, None).await);
    let submit = || {
        futures_util::FutureExt::now_or_never(tokio::task::unconstrained(session.submit(
            Work::Batch(Ok([].into())),
            None,
            None,
        )))
    };
    assert!(std::iter::from_fn(submit).take(2 * BACKLOG).count() <= BACKLOG);
    assert_eq!(session.query(Viewport::default(), Vec::new()).await.unwrap().revision, 0);
    release.send(()).unwrap();
    add_pair(&session, 0).await.unwrap();
}
