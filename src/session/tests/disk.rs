//! Sessions on a disk that fails, and an engine that panics.

use std::io;

use redb::StorageBackend;

use super::*;
use crate::model::Record;
use crate::store::Embedded;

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

    fn try_registry(&self) -> Result<Arc<Registry>, Error> {
        let disk = self.clone();
        open_registry(Arc::new(Embedded::with(Box::new(move |builder| builder.create_with_backend(disk.clone())))?))
    }

    fn registry(&self) -> Arc<Registry> {
        self.try_registry().unwrap()
    }

    async fn with_session() -> Self {
        let disk = Self::default();
        Embedded::initialise(&redb::Builder::new().create_with_backend(disk.clone()).unwrap()).unwrap();
        disk.registry().create("map", Settings::default(), Lifetime::Stored).await.unwrap();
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
async fn a_crash_at_any_step_of_the_migration_from_format_1_loses_nothing() {
    let (start, packed) = (Disk::default(), include_bytes!("../../../tests/stores/1/labeld.redb.gz"));
    io::copy(&mut flate2::read::GzDecoder::new(&packed[..]), &mut start.0.lock().written).unwrap();
    let contents = async |disk: Disk| {
        let session = disk.registry().get("towns").await.unwrap();
        let repeated =
            session.submit(Work::Batch(Ok([].into())), Some(("writer".into(), 1)), None).await.await.unwrap();
        let obstacles = session.view.read().state.obstacles.len();
        (
            records(&session),
            obstacles,
            session.head().settings,
            repeated.repeated,
            repeated.applied.report.entries.len(),
        )
    };
    let expected = contents(start.afterwards(true)).await;
    assert!(!expected.0.is_empty() && expected.3);
    for step in 1..1000 {
        let disk = start.afterwards(true);
        disk.0.lock().failing = step..usize::MAX;
        let migrate = async {
            let session = disk.try_registry()?.get("towns").await?;
            // The first commit rewrites the session, and the second removes the old parts.
            for _ in 0..2 {
                session.submit(Work::Batch(Ok([].into())), None, None).await.await?;
            }
            Ok::<_, Error>(())
        };
        let is_done = migrate.await.is_ok();
        for unsynced in [false, true] {
            assert!(contents(disk.afterwards(unsynced)).await == expected, "step {step}");
        }
        if is_done {
            return assert!(step > 10);
        }
    }
    panic!("the migration never ends");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_panic_in_one_session_undoes_only_what_was_not_committed() {
    let registry = Disk::with_session().await.registry();
    let (session, other) = (
        registry.get("map").await.unwrap(),
        registry.create("other", Settings::default(), Lifetime::Stored).await.unwrap(),
    );
    add_pair(&session, 0).await.unwrap();
    let panicking =
        session.call::<()>(|engine| panic!("after {:?}", engine.apply([Edit::Clear]).map(|delta| delta.revision)));
    assert!(matches!(panicking.await, Err(Error::Panicked)));
    assert_eq!(add_pair(&session, 1).await.unwrap().applied.report.totals.features(), 4);
    assert_eq!(add_pair(&other, 0).await.unwrap().applied.report.revision, 1);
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
