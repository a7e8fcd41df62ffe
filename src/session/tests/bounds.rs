//! What a session keeps is bounded in bytes.

use super::*;
use crate::geometry::Point;
use crate::model::Obstacle;
use crate::store::Embedded;

struct Bench {
    _directory: tempfile::TempDir,
    store: Arc<dyn Store>,
    registry: Arc<Registry>,
}

impl Bench {
    async fn with(edits: impl Iterator<Item = Edit>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let store: Arc<dyn Store> = Arc::new(Embedded::at(directory.path()).unwrap());
        let bench = Self { registry: open_registry(store.clone()).unwrap(), store, _directory: directory };
        bench.registry.create("map", Settings::default(), Lifetime::Stored).await.unwrap();
        bench.apply(edits, None).await;
        bench
    }

    async fn apply(&self, edits: impl IntoIterator<Item = Edit>, number: Option<u64>) -> Answer {
        let (session, ticket) =
            (self.registry.get("map").await.unwrap(), number.map(|number| ("writer".into(), number)));
        session.submit(Work::Batch(Ok(edits.into())), ticket, None).await.await.unwrap()
    }

    async fn reload(&self) {
        while !unload(&self.registry, "map") {
            tokio::task::yield_now().await;
        }
    }

    fn log_bytes(&self) -> usize {
        log_bytes(&*self.store, "map").unwrap()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn large_answers_do_not_make_the_log_grow_without_end() {
    let bench = Bench::with((0..40).map(|k| laden(k.to_string(), f64::from(k) * 100.0, 0.0, 60_000))).await;
    let moves = |number: u64| {
        (0..40).map(move |k| Edit::Move(k.to_string().into(), Point::new(f64::from(k) * 100.0, number as f64)))
    };
    for number in 1..=250 {
        bench.apply(moves(number), Some(number)).await;
        assert!(number % 10 != 0 || bench.log_bytes() < 128 << 20, "batch {number}: {}", bench.log_bytes());
    }
    for _ in 0..2 {
        for (number, entries) in [(250, 40), (249, 40), (200, 0)] {
            let again = bench.apply(moves(number), Some(number)).await;
            assert!(again.repeated && again.applied.truncated == (entries == 0), "batch {number}");
            assert_eq!((again.applied.report.revision, again.applied.report.entries.len()), (number + 1, entries));
        }
        bench.reload().await;
    }
    assert_eq!(bench.apply(moves(251), Some(251)).await.applied.report.revision, 252);
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_do_large_obstacles() {
    let bench = Bench::with(std::iter::empty()).await;
    for number in 1..=200 {
        let points = (0..20_000).map(|k| Point::new(k.into(), number as f64)).collect();
        bench.apply([Edit::UpsertObstacle("route".into(), Obstacle::Line { points, width: 1.0 })], None).await;
    }
    assert!(bench.log_bytes() < 2 << 20, "{}", bench.log_bytes());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lap_goes_on_after_each_load() {
    let all = |y: f64| (0..1500).map(move |k| laden(k.to_string(), f64::from(k) * 100.0, y, 200));
    let bench = Bench::with(all(0.0)).await;
    let live = bench.log_bytes();
    assert!(live < 1500 * 400, "{live} bytes: the first commit has written its records twice");
    for step in 1..=400 {
        bench.reload().await;
        bench.apply(all(step.into()).take(20), None).await;
        let most = 4 * live + crate::session::log::SLACK_BYTES;
        assert!(bench.log_bytes() <= most, "step {step}: {} against {live}", bench.log_bytes());
    }
}
