//! Writers and watchers that record all they are told while something goes wrong, and the check of that record.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use labeld::{
    Edit, Id, Record, Viewport,
    client::{Answer, Client, Event, Update},
};
use tokio::{sync::watch, task::JoinHandle};

use crate::transcript::*;

/// Labels, as a client keeps them.
#[derive(Debug, Default, PartialEq)]
pub struct Mirror(pub BTreeMap<Id, Record>);

impl Mirror {
    pub fn of(snapshot: &Update) -> Self {
        let mut mirror = Self::default();
        mirror.apply(snapshot);
        mirror
    }

    pub fn apply(&mut self, update: &Update) {
        update.removed.iter().for_each(|(id, _)| _ = self.0.remove(id));
        self.0.extend(update.labels.iter().map(|record| (record.feature().id().clone(), record.clone())));
    }
}

const WRITERS: u64 = 2;
const SESSION: &str = "history";

pub struct Traffic {
    answered: Arc<AtomicU64>,
    is_over: Arc<AtomicBool>,
    last: watch::Sender<u64>,
    writers: Vec<JoinHandle<Vec<Answer>>>,
    watchers: Vec<JoinHandle<Vec<Event>>>,
}

/// Each batch adds two features of its own, so that one which was lost or applied in part shows.
fn batch(writer: u64, number: u64, rng: &mut fastrand::Rng) -> Vec<Edit> {
    let side = 100.0 + (number as f64).sqrt() * 40.0;
    upserts(["a", "b"].map(|half| point(&format!("{writer}-{number}-{half}"), rng.f64() * side, rng.f64() * side)))
}

impl Traffic {
    /// Writers and watchers are spread over the clients.
    pub async fn start(clients: &[Client]) -> Self {
        session(&clients[0], SESSION, |_| {}).await;
        let (answered, is_over, last) =
            (Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default(), watch::Sender::new(u64::MAX));
        let mut watchers = Vec::new();
        for client in clients {
            let (mut watch, mut last) = (client.session(SESSION).watch(Viewport::default()), last.subscribe());
            let mut events = vec![watch.next().await.unwrap()];
            watchers.push(tokio::spawn(async move {
                while revision(events.last().unwrap()) < *last.borrow_and_update() {
                    tokio::select! {
                        event = watch.next() => events.push(event.unwrap()),
                        _ = last.changed() => {}
                    }
                }
                events
            }));
        }
        let writer = |writer: u64| {
            let (batches, mut answers) = clients[(writer as usize + 1) % clients.len()].session(SESSION).stream();
            let (answered, is_over) = (answered.clone(), is_over.clone());
            tokio::spawn(async move {
                let (mut rng, mut all) = (fastrand::Rng::with_seed(writer), Vec::new());
                for first in (0..100_000).step_by(5).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                    for number in first..first + 5 {
                        batches.send(batch(writer, number, &mut rng)).await.unwrap();
                    }
                    for _ in 0..5 {
                        all.push(answers.next().await.unwrap().unwrap());
                        answered.fetch_add(1, Ordering::Relaxed);
                    }
                    tokio::time::sleep(Duration::from_millis(rng.u64(..3))).await;
                }
                all
            })
        };
        let writers = (0..WRITERS).map(writer).collect();
        Self { answered, is_over, last, writers, watchers }
    }

    /// Waits for so many further answers.
    pub async fn go_on(&self, answers: u64) {
        let goal = self.answered.load(Ordering::Relaxed) + answers;
        until(async || {
            self.answered.load(Ordering::Relaxed) >= goal || self.writers.iter().any(JoinHandle::is_finished)
        })
        .await;
    }

    /// Every acknowledged batch is there exactly once, each revision has one delta whoever reported
    /// it, and every client gets the labels that those add up to.
    pub async fn check(self, clients: &[Client]) {
        self.is_over.store(true, Ordering::Relaxed);
        let mut deltas = BTreeMap::new();
        for writer in self.writers {
            let answers = soon(writer).await.unwrap();
            assert!(
                answers.is_sorted_by_key(|answer| answer.update.revision)
                    && answers.iter().all(|answer| !answer.truncated)
            );
            answers
                .into_iter()
                .for_each(|answer| assert!(deltas.insert(answer.update.revision, answer.update).is_none()));
        }
        let count = deltas.len() as u64;
        assert!(deltas.keys().copied().eq(1..=count), "some batch was applied twice, or never answered");
        let until = |revision: u64| {
            let mut mirror = Mirror::default();
            deltas.values().take(revision as usize).for_each(|update| mirror.apply(update));
            mirror
        };
        for client in clients {
            let all = client.session(SESSION).query(everything(), &[]).await.unwrap();
            assert_eq!((all.revision, all.totals.features()), (count, 2 * count));
            assert!(Mirror::of(&all) == until(count), "the answers do not add up to the labels");
        }
        self.last.send_replace(count);
        for watcher in self.watchers {
            let mut seen = 0;
            for event in soon(watcher).await.unwrap() {
                match &event {
                    Event::Snapshot(_, snapshot) => {
                        assert!(snapshot.revision >= seen && Mirror::of(snapshot) == until(snapshot.revision));
                    }
                    Event::Delta(delta) => assert_eq!(delta, &deltas[&(seen + 1)]),
                    _ => assert_eq!(revision(&event), seen),
                }
                seen = revision(&event);
            }
        }
    }
}

pub fn revision(event: &Event) -> u64 {
    match event {
        Event::Snapshot(_, update) | Event::Delta(update) => update.revision,
        Event::Progress(revision, _) => *revision,
        _ => unreachable!(),
    }
}
