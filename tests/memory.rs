//! Memory and disk, counted. These have a process to themselves, and take turns.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use labeld::{
    Edit, Effort, Engine, Feature, Fonts, Point, Preset, Settings, Solver, SolverOptions, Space, Viewport,
    client::{Client, Event, Lifetime, Restart},
    server::{Config, Server, Storage},
};
use peak_alloc::PeakAlloc;

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;
static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

fn point(id: u32, x: f64) -> Edit {
    Edit::Upsert(Feature::new(id.to_string(), x, 0.0).with_size(40.0, 10.0).with_weight(id.into()))
}

#[test]
fn a_pile_takes_memory_in_proportion_to_its_size() {
    let _turn = TURN.blocking_lock();
    let peak = |count| {
        let before = MEMORY.current_usage();
        MEMORY.reset_peak_usage();
        Engine::new(Settings::default()).unwrap().apply((0..count).map(|id| point(id, 0.0))).unwrap();
        MEMORY.peak_usage() - before
    };
    assert!(peak(100_000) < 13 * peak(10_000));
}

#[test]
fn with_continuous_zoom_a_feature_takes_under_a_kilobyte_however_long_the_range() {
    let _turn = TURN.blocking_lock();
    let bytes_each = |min, max| {
        let (before, mut rng) = (MEMORY.current_usage(), fastrand::Rng::with_seed(1));
        let mut settings = Preset::Readable.over(Settings::default());
        (settings.space, settings.effort) = (Space::Zooms { min, max }, Effort::Fast);
        let town = |id: u32| Feature::new(id.to_string(), rng.f64() * 20.0, rng.f64() * 20.0).with_text("Springfield");
        let mut edits: Vec<_> = (0..10_000).map(town).map(Edit::Upsert).collect();
        Fonts::default().measure_all(&mut edits, &settings);
        let mut engine = Engine::new(settings).unwrap();
        engine.apply(edits).unwrap();
        assert!(engine.totals().shown() > 9000);
        (MEMORY.current_usage() - before) / 10_000
    };
    let (short, long) = (bytes_each(11, 12), bytes_each(2, 16));
    assert!(long < 1000 && long < short * 11 / 10, "{long} bytes, against {short}");
}

#[test]
fn forces_on_a_pile_take_memory_in_proportion_to_its_size() {
    let _turn = TURN.blocking_lock();
    let peak = |count| {
        let (mut engine, mut options) = (Engine::new(Settings::default()).unwrap(), SolverOptions::default());
        engine.apply((0..count).map(|id| point(id, f64::from(id) * 1e-4))).unwrap();
        options.solver = Solver::Force;
        let before = MEMORY.current_usage();
        MEMORY.reset_peak_usage();
        engine.optimize(options).unwrap();
        MEMORY.peak_usage() - before
    };
    assert!(peak(20_000) < 20 * peak(2000));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_session_stays_small_however_busy_it_is() {
    let (_turn, server) = (TURN.lock().await, Server::start(Config::default()).await.unwrap());
    let client = Client::connect([server.address().to_string()]).await.unwrap();
    let mut usage = Vec::new();
    for name in ["first", "second", "third"] {
        let mut map = client.session(name);
        map.create(&Settings::default(), Lifetime::Stored).await.unwrap();
        map.apply((0..100).map(|id| point(id, f64::from(id) * 100.0))).await.unwrap();
        for step in 0..4000 {
            let to = Point::new(f64::from(step % 100) * 100.0, f64::from(step + 1));
            map.apply([Edit::Move((step % 100).to_string().into(), to)]).await.unwrap();
        }
        usage.push(MEMORY.current_usage());
    }
    assert!((usage[2] - usage[0]) / 2 < 300_000, "{usage:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_million_moves_past_a_watcher_that_reads_nothing_leave_memory_and_disk_flat() {
    let (_turn, directory, mut config) = (TURN.lock().await, tempfile::tempdir().unwrap(), Config::default());
    config.storage = Storage::Directory(directory.path().into());
    let server = Server::start(config).await.unwrap();
    let connect = async || Client::connect([server.address().to_string()]).await.unwrap().session("map");
    let mut map = connect().await;
    map.create(&Settings::default(), Lifetime::Stored).await.unwrap();
    map.apply((0..20).map(|id| point(id, f64::from(id) * 100.0))).await.unwrap();
    let mut watch = connect().await.watch(Viewport::default());
    watch.next().await.unwrap();

    let ((batches, mut answers), mut samples) = (map.stream(), Vec::new());
    for _ in 0..10 {
        let send = async {
            for step in 0..5000 {
                let moved =
                    |id: u32| Edit::Move(id.to_string().into(), Point::new(f64::from(id) * 100.0, f64::from(step + 1)));
                batches.send((0..20).map(moved)).await.unwrap();
            }
        };
        let receive = async {
            for _ in 0..5000 {
                assert_eq!(answers.next().await.unwrap().unwrap().update.labels.len(), 20);
            }
        };
        tokio::join!(send, receive);
        samples.push([MEMORY.current_usage() as u64, directory.path().join("labeld.redb").metadata().unwrap().len()]);
    }
    for kind in 0..2 {
        let most = |samples: &[[u64; 2]]| samples.iter().map(|sample| sample[kind]).max().unwrap();
        assert!(most(&samples[5..]) <= most(&samples[..5]) * 3 / 2 && most(&samples) < 100 << 20, "{samples:?}");
    }
    for _ in 0..50_000 {
        if let Event::Snapshot(reason, snapshot) = watch.next().await.unwrap() {
            return assert_eq!((reason, snapshot.labels.len()), (Restart::TooSlow, 20));
        }
    }
    unreachable!("the watcher was never resynchronised");
}
