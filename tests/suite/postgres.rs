//! Daemons on the private PostgreSQL of `.ci/with-postgres`, each through a link that can fail.

use std::{process::Command, time::Duration};

use labeld::client::{Client, Options};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
};

use crate::{
    process::{Daemon, Shell},
    transcript::*,
};

pub fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set: run this through .ci/with-postgres"))
}

pub fn control_postgres(action: &str) {
    assert!(Command::new(setting("TEST_POSTGRES_CONTROL")).arg(action).status().unwrap().success());
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wire {
    Whole,
    /// Nothing passes, and nothing is closed.
    Cut,
    /// Requests pass, and their answers are lost.
    Deaf,
    /// Requests pass at about a megabyte a second.
    Slow,
}

async fn pass_on(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    state: &watch::Receiver<Wire>,
) -> std::io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    while let length @ 1.. = from.read(&mut buffer).await? {
        if *state.borrow() == Wire::Slow {
            tokio::time::sleep(Duration::from_micros(length as u64)).await;
        }
        to.write_all(&buffer[..length]).await?;
    }
    Ok(())
}

/// A way to the database that can fail. Returns its port.
pub async fn wire(state: watch::Receiver<Wire>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let (mut up, mut down, pace) = (state.clone(), state.clone(), state.clone());
            tokio::spawn(async move {
                let Ok(mut far) = TcpStream::connect(format!("127.0.0.1:{}", setting("TEST_POSTGRES_PORT"))).await
                else {
                    return;
                };
                [&near, &far].into_iter().for_each(|socket| socket.set_nodelay(true).unwrap());
                let ((mut from_near, mut to_near), (mut from_far, mut to_far)) = (near.split(), far.split());
                let answers = async {
                    tokio::select! {
                        biased;
                        () = async { _ = down.wait_for(|state| matches!(state, Wire::Cut | Wire::Deaf)).await } => drop(down.wait_for(|state| *state == Wire::Whole).await),
                        _ = tokio::io::copy(&mut from_far, &mut to_near) => {}
                    }
                };
                let requests = async {
                    tokio::select! {
                        biased;
                        () = async { _ = up.wait_for(|state| *state == Wire::Cut).await } => std::future::pending().await,
                        _ = pass_on(&mut from_near, &mut to_far, &pace) => {}
                    }
                };
                tokio::select! { () = answers => {}, () = requests => {} }
            });
        }
    });
    port
}

pub struct Cluster {
    pub shell: Shell,
    pub database: tokio_postgres::Config,
    pub nodes: Vec<(Daemon, String, watch::Sender<Wire>)>,
}

pub async fn connect(database: &tokio_postgres::Config) -> tokio_postgres::Client {
    let (client, connection) = database.connect(tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client
}

pub async fn query(database: &tokio_postgres::Config, sql: &str) -> Vec<tokio_postgres::Row> {
    connect(database).await.query(sql, &[]).await.unwrap()
}

/// An empty database, and its name.
pub async fn new_database() -> (tokio_postgres::Config, String) {
    let name = format!("test_{}", fastrand::u32(..));
    let mut database: tokio_postgres::Config =
        format!("host=127.0.0.1 port={} user=labeld dbname=postgres", setting("TEST_POSTGRES_PORT")).parse().unwrap();
    query(&database, &format!("CREATE DATABASE {name}")).await;
    database.dbname(&name);
    (database, name)
}

/// The flags of a daemon that uses a database directly.
pub fn flags_for(database: &str) -> String {
    format!("--postgres postgres://labeld@127.0.0.1:{}/{database} --lease 2", setting("TEST_POSTGRES_PORT"))
}

impl Cluster {
    /// The nodes start at the same time, on an empty database.
    pub async fn start(shell: Shell, flags: &str) -> Self {
        let (database, name) = new_database().await;
        let mut plans = Vec::new();
        for _ in 0..3 {
            let (state, seen) = watch::channel(Wire::Whole);
            plans.push((
                format!("--postgres postgres://labeld:hunter2@127.0.0.1:{}/{name} --lease 2 {flags}", wire(seen).await),
                state,
            ));
        }
        let daemons: Vec<_> = std::thread::scope(|scope| {
            let starting: Vec<_> = plans.iter().map(|plan| scope.spawn(|| shell.serve(&plan.0))).collect();
            starting.into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        // One heartbeat later they all know each other.
        tokio::time::sleep(Duration::from_secs(1)).await;
        Self {
            shell,
            database,
            nodes: daemons.into_iter().zip(plans).map(|(daemon, (flags, wire))| (daemon, flags, wire)).collect(),
        }
    }

    /// One client for each node, which tries that one first.
    pub async fn clients(&self) -> Vec<Client> {
        let from = |first| Client::connect(self.nodes.iter().cycle().skip(first).take(3).map(|node| &node.0.address));
        vec![from(0).await.unwrap(), from(1).await.unwrap(), from(2).await.unwrap()]
    }

    pub async fn owner(&self, session: &str) -> usize {
        let rows = query(
            &self.database,
            &format!("SELECT address FROM labeld.sessions JOIN labeld.nodes ON owner = id WHERE name = '{session}'"),
        )
        .await;
        self.nodes.iter().position(|node| rows[0].get::<_, &str>(0).ends_with(&node.0.address)).unwrap()
    }

    pub fn restart(&mut self, k: usize) {
        self.nodes[k].0 = self.shell.serve_at(&self.nodes[k].0.address, &self.nodes[k].1);
    }

    /// A client of one node alone, which does not try again.
    pub async fn direct(&self, k: usize) -> Client {
        Client::connect_with(
            [&self.nodes[k].0.address],
            with(|options: &mut Options| options.patience = Duration::ZERO),
        )
        .await
        .unwrap()
    }
}
