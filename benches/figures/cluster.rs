//! A cluster beside the embedded store. Run it through `.ci/with-postgres`.

use std::time::{Duration, Instant};

use labeld::client::{Client, Lifetime};

use crate::process::{Daemon, Shell};

/// The processor time that a process and its children have used, in microseconds.
fn busy(id: u32) -> f64 {
    let read = |file: &str| std::fs::read_to_string(format!("/proc/{id}/{file}")).unwrap_or_default();
    let own: f64 = read("stat").split(' ').skip(13).take(4).map(|ticks| ticks.parse::<f64>().unwrap() * 1e4).sum();
    own + read(&format!("task/{id}/children")).split_whitespace().map(|id| busy(id.parse().unwrap())).sum::<f64>()
}

fn postmaster() -> u32 {
    let control = std::path::PathBuf::from(std::env::var("TEST_POSTGRES_CONTROL").unwrap());
    let file = std::fs::read_to_string(control.with_file_name("data/postmaster.pid")).unwrap();
    file.lines().next().unwrap().parse().unwrap()
}

/// Calls go to the first daemon.
fn measure(shell: &Shell, what: &str, daemons: &[&Daemon]) {
    println!("{what}");
    let loads = [
        ("one session, pipelined", "--features 10000"),
        ("1,000 sessions, flat out", "--sessions 1000 --features 50 --unary"),
        ("1,000 sessions, one Apply a second each", "--sessions 1000 --features 50 --unary --rate 1000"),
    ];
    let clocks = || [daemons.iter().map(|daemon| busy(daemon.child.id())).sum(), busy(postmaster())];
    for (load, flags) in loads {
        // A short run is taken off a long one, so that loading the sessions does not count.
        let [short, long] = [1, 9].map(|seconds| {
            let before = clocks();
            let line = shell.ok(&format!("bench --duration {seconds} --server {} {flags}", daemons[0].address)).out;
            let batches: f64 = line.split(' ').next().unwrap().parse().unwrap();
            let after = clocks();
            (batches, [0, 1].map(|k| after[k] - before[k]), line)
        });
        let [nodes, database] = [0, 1].map(|k| (long.1[k] - short.1[k]) / (long.0 - short.0));
        println!("  {load}: {}", long.2.trim());
        println!("    a batch takes {nodes:.0} µs of processor in the daemons, and {database:.0} µs in PostgreSQL");
    }
}

pub async fn compare() {
    let shell = Shell::new();
    let flags =
        format!("--postgres postgres://labeld@127.0.0.1:{}/postgres", std::env::var("TEST_POSTGRES_PORT").unwrap());
    measure(&shell, "the embedded store", &[&shell.serve("")]);
    let mut first = shell.serve(&flags);
    measure(&shell, "one node, so every call is direct", &[&first]);
    Client::connect([&first.address])
        .await
        .unwrap()
        .session("map")
        .create(&Default::default(), Lifetime::Stored)
        .await
        .unwrap();
    let others = [shell.serve(&flags), shell.serve(&flags)];
    tokio::time::sleep(Duration::from_secs(2)).await;
    measure(&shell, "three nodes, so two calls in three are forwarded", &[&first, &others[0], &others[1]]);

    let mut session = Client::connect([&first.address, &others[0].address]).await.unwrap().session("map");
    session.apply([]).await.unwrap();
    first.kill();
    let killed = Instant::now();
    session.apply([]).await.unwrap();
    println!("from kill -9 of the owner to the next answer: {:.1} s", killed.elapsed().as_secs_f64());
}
