//! The target that plays valid but extreme batches: on a map, on a screen with a source, and on a device that a daemon
//! supplies through WatchTiles.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use prost::Message;

use super::{
    FONTS,
    extremes::{Extremes, SOURCE},
};
use crate::client::{Client, ErrorKind, Lifetime};
use crate::engine::Capacity;
use crate::server::{Config, Limits, Server};
use crate::wire::pb::{self, label_service_client::LabelServiceClient};
use crate::{Batch, Device, Edit, Effort, Engine, Id, Ruler, Settings, Solver, SolverOptions, Source, Space};

type Stop = Arc<AtomicBool>;

const ROUNDS: u64 = 4;
/// After this the engine is stopped, as a daemon would do. The fuzzer's own timeout finds the loops that do not notice.
const TIME_LIMIT: Duration = Duration::from_secs(10);
/// The most steps of [`Engine::work`] that one batch may take.
const MOST_WORK: u64 = 400_000_000;
/// A small daemon's. The default would let a game take gigabytes by right.
const MOST_REPEATS: usize = 20_000;
/// The milliseconds from one frame to the next: on the move, and until the screen is at rest.
const PAUSES: [u64; 2] = [100, 3000];

/// Plays the game that the bytes describe. It ends early if its settings are refused, or at the time limit.
pub fn engine(bytes: &[u8]) {
    let stop = Arc::new(AtomicBool::new(false));
    let (playing, over) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let stop = &stop;
        scope.spawn(move || {
            stop.store(over.recv_timeout(TIME_LIMIT) == Err(RecvTimeoutError::Timeout), Ordering::SeqCst);
        });
        let _playing = playing;
        // A daemon drops an engine that it has stopped, whatever that does on its way out.
        if let Err(panic) = std::panic::catch_unwind(|| play(bytes, stop))
            && !stop.load(Ordering::SeqCst)
        {
            std::panic::resume_unwind(panic);
        }
    });
}

fn play(bytes: &[u8], stop: &Stop) {
    let mut extremes = Extremes::new(bytes);
    let kinds: &[fn(&mut Extremes, &Stop) -> Option<()>] = &[on_a_map, on_a_map, on_a_screen, on_a_screen, on_a_device];
    let play = if extremes.is_geographic() { extremes.any(kinds) } else { on_a_map };
    play(&mut extremes, stop);
}

/// The edits with their texts measured, as a daemon would apply them.
fn measured(mut edits: Vec<Edit>, engine: &Engine) -> Vec<Edit> {
    let mut settings = engine.settings().clone();
    if let [Edit::SetSettings(new)] = &edits[..] {
        settings = (**new).clone();
        edits = engine.change_of_settings(&settings);
    }
    FONTS.measure_all(&mut edits, &settings);
    edits
}

/// Unset if the engine has been stopped.
fn apply(engine: &mut Engine, edits: Vec<Edit>, time: u64, stop: &Stop) -> Option<()> {
    engine.set_stop(stop.clone());
    let revision = engine.revision();
    let work = engine.work();
    let edits = measured(edits, engine);
    let is_accepted = engine.apply(Batch { time, ..edits.into() }).is_ok();
    if stop.load(Ordering::SeqCst) {
        return None;
    }
    assert_eq!(engine.revision(), revision + u64::from(is_accepted));
    assert!(engine.work() - work <= MOST_WORK, "a batch took {} steps", engine.work() - work);
    let first = engine.records().next().map(|record| Id::from(record.feature().owner_id()));
    assert!(first.is_none_or(|id| engine.explain(&id, None).is_some()));
    Some(())
}

fn on_a_map(extremes: &mut Extremes, stop: &Stop) -> Option<()> {
    let space = extremes.map_space();
    let mut engine = Engine::new(extremes.settings(space)).ok()?;
    engine.set_capacity(Capacity { repeats: MOST_REPEATS, ..Capacity::default() });
    for round in 0..ROUNDS {
        let edits = extremes.edits(engine.settings());
        apply(&mut engine, edits, round, stop)?;
    }
    if extremes.one_in(3) {
        let solver = extremes.any(Solver::ALL);
        // Most solvers refuse some kinds of session.
        let _ = engine.optimize(SolverOptions {
            solver,
            effort: Effort::Fast,
            budget: Some(100_000),
            ..Default::default()
        });
    }
    assert!(engine.restarted().records().eq(engine.records()));
    Some(())
}

fn source_settings(extremes: &mut Extremes) -> Settings {
    let space = Space::Camera(crate::Camera::new(0.0, 0.0));
    Settings { source_only: true, ..extremes.settings(space) }
}

fn on_a_screen(extremes: &mut Extremes, stop: &Stop) -> Option<()> {
    let source = Source::new(source_settings(extremes)).ok()?;
    let mut screen = Engine::new(extremes.screen_settings()).ok()?;
    screen.set_capacity(Capacity::of_screen(&Limits::default()));
    screen.set_source(SOURCE, Some(&source));
    let mut time = 0;
    for _ in 0..ROUNDS {
        if extremes.one_in(3) {
            let edits = extremes.edits(screen.settings());
            apply(&mut screen, edits, time, stop)?;
        } else {
            // A refusal is as good an answer as any.
            let _ = source.apply(source.inspect(|engine| measured(extremes.edits(engine.settings()), engine)));
        }
        let camera = extremes.screen();
        for pause in PAUSES {
            time += pause;
            apply(&mut screen, vec![Edit::SetScreen(camera)], time, stop)?;
        }
    }
    Some(())
}

fn on_a_device(extremes: &mut Extremes, stop: &Stop) -> Option<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        // Unlike a Rust program, libFuzzer dies of a write to a connection that has closed, unless this signal is handled.
        #[cfg(unix)]
        let _handled = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::pipe()).unwrap();
        let server = Server::start(Config { fonts: FONTS.clone(), ..Config::default() }).await.unwrap();
        let outcome = supply_a_device(extremes, server.address().to_string(), stop).await;
        server.stop().await;
        outcome
    })
}

async fn supply_a_device(extremes: &mut Extremes<'_>, address: String, stop: &Stop) -> Option<()> {
    let mut source = Client::connect([&address]).await.unwrap().session(SOURCE);
    let mut daemon = LabelServiceClient::connect(format!("http://{address}")).await.unwrap();
    let settings = source_settings(extremes);
    source.create(&settings, Lifetime::Stored).await.ok()?;
    let screen = pb::Settings::from(&extremes.screen_settings());
    let mut device = Device::new(&screen.encode_to_vec(), Ruler::default(), 1 << 24).ok()?;
    device.set_stop(stop.clone());
    let mut time = 0;
    for _ in 0..ROUNDS {
        let edits = extremes.edits(&settings);
        let outcome = match &edits[..] {
            [Edit::SetSettings(new)] => source.update(new, &["*"]).await.map(drop),
            _ => source.apply(edits).await.map(drop),
        };
        assert!(!outcome.is_err_and(|error| error.kind() == ErrorKind::Other), "the daemon panicked");

        let camera = pb::Batch { edits: vec![(&Edit::SetScreen(extremes.screen())).into()], ..Default::default() };
        if device.apply(&camera.encode_to_vec(), time).is_err() {
            continue;
        }
        let request = pb::WatchTilesRequest::decode(&device.request().unwrap()[..]).unwrap();
        let mut replies = daemon.watch_tiles(request).await.unwrap().into_inner();
        loop {
            device.receive(&replies.message().await.unwrap().unwrap().encode_to_vec()).unwrap();
            if device.has_tiles() {
                break;
            }
        }
        for pause in PAUSES {
            time += pause;
            device.apply(&camera.encode_to_vec(), time).unwrap();
            if stop.load(Ordering::SeqCst) {
                return None;
            }
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use peak_alloc::PeakAlloc;

    #[global_allocator]
    static MEMORY: PeakAlloc = PeakAlloc;
    /// Other tests that run meanwhile take a small part of this.
    const MOST_BYTES: usize = 512 << 20;

    fn setting(name: &str, usual: u64) -> u64 {
        std::env::var(name).map_or(usual, |number| number.parse().unwrap())
    }

    /// `FUZZ_GAMES` says how many, and `FUZZ_SEED` which is the first.
    #[test]
    fn extreme_games_stay_within_their_caps() {
        let first = setting("FUZZ_SEED", 0);
        for seed in first..first + setting("FUZZ_GAMES", 12) {
            println!("game {seed}");
            let mut bytes = [0; 1024];
            fastrand::Rng::with_seed(seed).fill(&mut bytes);
            MEMORY.reset_peak_usage();
            super::engine(&bytes);
            assert!(MEMORY.peak_usage() <= MOST_BYTES, "game {seed} took {} bytes", MEMORY.peak_usage());
        }
    }
}
