//! Many sessions, writers and watchers under a random schedule of faults, checked against what they were told.
//!
//! A round's seed fixes the batches and the faults. Threads are real, so a seed that has failed may need a few runs
//! to fail again. `SIMULATION_SECONDS` says how long each test runs, and `SIMULATION_SEED` where it starts.

mod cluster;
mod faulty;
mod history;

use std::time::Instant;

use cluster::{Backend, Cluster};
use fastrand::Rng;
use history::History;
use tokio::{task::JoinSet, time::sleep};

use super::*;
use crate::geometry::Point;

const SESSIONS: usize = 6;
const FEATURES: usize = 120;
const ROUND: Duration = Duration::from_secs(3);
/// The sessions have one writer or three, in turn. The first kind is unloaded after nearly every batch.
const WRITERS: [usize; 2] = [1, 3];

/// What the tasks of one session share.
struct Map {
    name: String,
    cluster: Arc<Cluster>,
    history: Mutex<History>,
    is_restless: bool,
    has_ballast: bool,
    end: Instant,
}

/// A batch, and its number if it has one.
type Sent = (Option<Ticket>, Vec<Edit>);

/// Heavy features without labels, which do no harm if they are written twice. They go without a number, because
/// only a log that outgrows the answers that are kept has laps.
fn ballast(writer: &str, count: usize, rng: &mut Rng) -> Vec<Edit> {
    let mut feature = |_| {
        let cargo = ("cargo".into(), Value::Text("x".repeat(rng.usize(..8000)).into()));
        Edit::Upsert(Feature::new(format!("{writer}-{}", rng.usize(..FEATURES)), 0.0, 0.0).with_properties([cargo]))
    };
    (0..count).map(&mut feature).collect()
}

fn edits(rng: &mut Rng) -> Vec<Edit> {
    if rng.u8(..30) == 0 {
        return vec![Edit::Clear, Edit::Move("nobody".into(), Point::default())];
    }
    let count = if rng.u8(..20) == 0 { 40 } else { rng.usize(1..8) };
    let mut edit = |_| match (rng.u8(..10), rng.usize(..FEATURES).to_string()) {
        (0, id) => Edit::Delete(id.into()),
        (_, id) => laden(id, rng.f64() * 300.0, rng.f64() * 300.0, rng.usize(..40)),
    };
    (0..count).map(&mut edit).collect()
}

impl Map {
    /// Sends numbered batches, a few at a time, and sends again what is unanswered, as a client does.
    async fn write(self: Arc<Self>, writer: Id, mut rng: Rng) {
        let (mut unanswered, mut number) = (VecDeque::new(), 0);
        while Instant::now() < self.end || !unanswered.is_empty() {
            assert!(self.end.elapsed() < Duration::from_secs(60), "{} takes no batches", self.name);
            if unanswered.is_empty() {
                for _ in 0..if self.is_restless { 1 } else { rng.usize(1..4) } {
                    if self.has_ballast && rng.bool() {
                        let count = if number < 3 { FEATURES } else { rng.usize(1..4) };
                        unanswered.push_back((None, ballast(&writer, count, &mut rng)));
                    } else {
                        number += 1;
                        unanswered.push_back((Some((writer.clone(), number)), edits(&mut rng)));
                    }
                }
            }
            let registry = self.cluster.any_node(&mut rng);
            if self.send(&registry, &mut unanswered, &mut rng).await.is_err() {
                sleep(Duration::from_millis(rng.u64(1..5))).await;
            }
            if self.is_restless {
                sleep(Duration::from_micros(200)).await;
                let name = self.name.clone();
                blocking(move || Ok(unload(&registry, &name))).await.unwrap();
            }
        }
    }

    async fn send(
        &self,
        registry: &Arc<Registry>,
        unanswered: &mut VecDeque<Sent>,
        rng: &mut Rng,
    ) -> Result<(), Error> {
        let session = registry.get(&self.name).await.inspect_err(assert_passes)?;
        if rng.u8(..60) == 0 {
            let repair_time = Duration::from_millis(rng.u64(..60));
            let slow_repair = move |_: &mut Engine| {
                std::thread::sleep(repair_time);
                None
            };
            drop(session.submit(Work::Call(Box::new(slow_repair)), None, None).await);
        }
        let (line, mut answers) = (Arc::<Line>::default(), Vec::new());
        for (ticket, edits) in unanswered.clone() {
            self.history.lock().in_doubt += u64::from(ticket.is_none());
            answers.push(session.submit(Work::Batch(Ok(edits.into())), ticket, Some(line.clone())).await);
        }
        for answer in answers {
            let answer = answer.await;
            if rng.u8(..40) == 0 {
                return Err(Error::Unavailable("the answer was lost on its way"));
            }
            match answer {
                Ok(answer) => self.history.lock().acknowledge(unanswered[0].clone(), answer.applied.report.clone()),
                Err(Error::Refused(Refusal::UnknownFeature { .. })) => {
                    assert!(matches!(unanswered[0].1[0], Edit::Clear));
                }
                Err(error) => return Err(error).inspect_err(assert_passes),
            }
            unanswered.pop_front();
        }
        Ok(())
    }

    async fn watch(self: Arc<Self>, mut rng: Rng) {
        let (mut token, mut events) = (None, Vec::new());
        while Instant::now() < self.end {
            let follow = async {
                let session = self.cluster.any_node(&mut rng).get(&self.name).await?;
                let mut watcher = session.watch(history::EVERYTHING, token).await?;
                loop {
                    let event = watcher.next().await?;
                    token = Some(session.token(history::revision_of(&event)));
                    events.push(event);
                }
            };
            let ended: Result<Result<(), Error>, _> = tokio::time::timeout(Duration::from_millis(150), follow).await;
            if let Ok(Err(error)) = ended {
                assert_passes(&error);
            }
            sleep(Duration::from_millis(rng.u64(1..40))).await;
        }
        self.history.lock().watchers.push(events);
    }
}

/// No fault here is the client's, and none is for good.
fn assert_passes(error: &Error) {
    let code = tonic::Status::from(error.clone()).code();
    assert!(code == tonic::Code::Unavailable || matches!(error, Error::Store(StoreError::Full)), "{error}");
}

/// Returns how many batches were acknowledged, and how many faults there were.
async fn round(backend: &Backend, seed: u64) -> [u64; 2] {
    let mut rng = Rng::with_seed(seed);
    let cluster = Cluster::start(backend, rng.fork()).await;
    let names: Vec<_> = (0..SESSIONS).map(|k| format!("seed-{seed}-{k}")).collect();
    for name in &names {
        cluster.any_node(&mut rng).create(name, Settings::default(), Lifetime::Stored).await.unwrap();
    }
    let (end, mut tasks, mut maps) = (Instant::now() + ROUND, JoinSet::new(), Vec::new());
    for (name, &writers) in names.iter().zip(WRITERS.iter().cycle()) {
        let (name, cluster) = (name.clone(), cluster.clone());
        let map = Arc::new(Map {
            name,
            cluster,
            history: Mutex::default(),
            is_restless: writers == 1,
            has_ballast: maps.len() < SESSIONS - 2,
            end,
        });
        for writer in 0..writers {
            tasks.spawn(map.clone().write(writer.to_string().into(), rng.fork()));
        }
        for _ in 1..writers {
            tasks.spawn(map.clone().watch(rng.fork()));
        }
        maps.push(map);
    }
    let faults = cluster.make_trouble(&names, end, &mut rng).await;
    tasks.join_all().await;

    // What counts is what a daemon finds in the store.
    let (registry, mut batches) = (cluster.replace_all().await, 0);
    for map in maps {
        let session = registry.get(&map.name).await.unwrap();
        let stored = session.query(history::EVERYTHING, Vec::new()).await.unwrap();
        batches += stored.revision;
        map.history.lock().check(&map.name, &stored);
        let kept = session.backup().await.unwrap().len();
        let store = registry.context.store.clone().unwrap();
        let name = map.name.clone();
        let bytes = blocking(move || Ok(log_bytes(&*store, &name)?)).await.unwrap();
        assert!(bytes <= 4 * kept + (1 << 18), "{}: a log of {bytes} bytes keeps {kept}", map.name);
        registry.delete(&map.name).await.unwrap();
    }
    cluster.stop().await;
    [batches, faults]
}

async fn simulate(backend: Backend) {
    let setting = |name| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let (first, seconds) = (setting("SIMULATION_SEED").unwrap_or(0), setting("SIMULATION_SECONDS").unwrap_or(6));
    let (rounds, mut batches, mut faults) = (seconds.div_ceil(ROUND.as_secs()), 0, 0);
    for seed in first..first + rounds {
        let [more_batches, more_faults] = round(&backend, seed).await;
        (batches, faults) = (batches + more_batches, faults + more_faults);
    }
    println!("{rounds} rounds, {batches} batches, {faults} faults");
    assert!(batches > 20 * rounds && faults > 5 * rounds);
}

#[tokio::test(flavor = "multi_thread")]
async fn on_the_embedded_store() {
    let directory = tempfile::tempdir().unwrap();
    simulate(Backend::Embedded(Arc::new(crate::store::Embedded::at(directory.path()).unwrap()))).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn on_postgres() {
    let port = std::env::var("TEST_POSTGRES_PORT").unwrap();
    simulate(Backend::Postgres(format!("postgres://labeld@127.0.0.1:{port}/postgres"))).await;
}
