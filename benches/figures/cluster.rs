//! A cluster beside the embedded store. Run it through `.ci/with-postgres`.

use std::time::{Duration, Instant};

use labeld::client::{Client, Lifetime};

use crate::process::{Daemon, Shell};

/// The processor time that a daemon has used, in seconds.
fn busy(daemon: &Daemon) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", daemon.child.id())).unwrap();
    stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum()
}

/// Calls go to the first daemon.
fn measure(shell: &Shell, what: &str, daemons: &[&Daemon]) {
    println!("{what}");
    let loads = [
        ("one session, pipelined", "--features 10000"),
        ("1,000 sessions, flat out", "--sessions 1000 --features 50 --unary"),
        ("1,000 sessions, one Apply a second each", "--sessions 1000 --features 50 --unary --rate 1000"),
    ];
    for (load, flags) in loads {
        let (before, line) = (
            daemons.iter().copied().map(busy).sum::<f64>(),
            shell.ok(&format!("bench --duration 8 --server {} {flags}", daemons[0].address)).out,
        );
        println!(
            "  {load}: {}; {:.1} s of processor in the daemons",
            line.trim(),
            daemons.iter().copied().map(busy).sum::<f64>() - before
        );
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
