//! The nodes of a simulation, and the faults that strike a whole node.

use std::{sync::atomic::Ordering::SeqCst, time::Instant};

use fastrand::Rng;

use super::{
    super::*,
    faulty::{Faulty, Weather},
};
use crate::postgres::Address;
use crate::store::postgres::Postgres;

#[derive(Clone)]
pub enum Backend {
    Embedded(Arc<dyn Store>),
    Postgres(String),
}

#[derive(Clone)]
struct Node {
    registry: Arc<Registry>,
    store: Arc<Faulty>,
    postgres: Option<Arc<Postgres>>,
}

impl Node {
    async fn start(backend: &Backend, weather: &Arc<Weather>, rng: Rng) -> Self {
        let (real, postgres) = match backend {
            Backend::Embedded(store) => (store.clone(), None),
            Backend::Postgres(url) => {
                let address = Address::new(url, None).unwrap();
                let store = Arc::new(Postgres::join(&address, "node".into(), Duration::from_secs(5)).await.unwrap());
                (store.clone() as Arc<dyn Store>, Some(store))
            }
        };
        let store = Arc::new(Faulty::new(real, weather.clone(), rng));
        for _ in 0..100 {
            let store_of_attempt = store.clone();
            if let Ok(registry) = blocking(move || open_registry(store_of_attempt)).await {
                return Self { registry, store, postgres };
            }
        }
        panic!("the node does not start");
    }

    async fn stop(&self, crashes: bool) {
        if crashes {
            self.store.crash();
        } else {
            self.registry.stop().await;
        }
        // After a crash, this stands for the end of the lease.
        if let Some(postgres) = &self.postgres {
            postgres.leave().await;
        }
    }
}

pub struct Cluster {
    backend: Backend,
    weather: Arc<Weather>,
    nodes: Mutex<Vec<Node>>,
}

impl Cluster {
    pub async fn start(backend: &Backend, mut rng: Rng) -> Arc<Self> {
        let (weather, mut nodes) = (Arc::default(), Vec::new());
        for _ in 0..if matches!(backend, Backend::Postgres(_)) { 2 } else { 1 } {
            nodes.push(Node::start(backend, &weather, rng.fork()).await);
        }
        Arc::new(Self { backend: backend.clone(), weather, nodes: Mutex::new(nodes) })
    }

    pub fn any_node(&self, rng: &mut Rng) -> Arc<Registry> {
        rng.choice(self.nodes.lock().iter()).unwrap().registry.clone()
    }

    /// Keeps house on the nodes until `end`, and strikes them now and then. Returns the number of all faults.
    pub async fn make_trouble(&self, names: &[String], end: Instant, rng: &mut Rng) -> u64 {
        self.weather.is_stormy.store(true, SeqCst);
        while Instant::now() < end {
            tokio::time::sleep(Duration::from_millis(20)).await;
            let number = rng.usize(..self.nodes.lock().len());
            let (node, name) = (self.nodes.lock()[number].clone(), rng.choice(names).unwrap().clone());
            let fault = rng.u8(..100);
            match fault {
                0..2 => {
                    node.stop(fault == 0).await;
                    let fresh = Node::start(&self.backend, &self.weather, rng.fork()).await;
                    self.nodes.lock()[number] = fresh;
                }
                2..5 => node.store.lose_lease(),
                5..25 => _ = blocking(move || Ok(unload(&node.registry, &name))).await,
                _ => _ = tokio::task::spawn_blocking(move || node.registry.sweep()).await,
            }
            self.weather.faults.fetch_add((fault < 5).into(), SeqCst);
        }
        self.weather.is_stormy.store(false, SeqCst);
        self.weather.faults.load(SeqCst)
    }

    /// Crashes every node, and starts a new one.
    pub async fn replace_all(&self) -> Arc<Registry> {
        let nodes = std::mem::take(&mut *self.nodes.lock());
        for node in nodes {
            node.stop(true).await;
        }
        let fresh = Node::start(&self.backend, &self.weather, Rng::with_seed(0)).await;
        self.nodes.lock().push(fresh.clone());
        fresh.registry
    }

    pub async fn stop(&self) {
        let nodes = std::mem::take(&mut *self.nodes.lock());
        for node in nodes {
            node.stop(false).await;
        }
    }
}
