//! Backing up all sessions at once, and restoring one in the place of a live one.

use labeld::{
    Viewport,
    client::{Client, ErrorKind, Event, Restart, Session},
};

use crate::{
    postgres::Cluster,
    process::Shell,
    screens::{city, open, shop},
    transcript::*,
};

async fn ids(session: &Session) -> Vec<String> {
    let labels = session.query(Viewport::default(), &[]).await.unwrap().labels;
    let mut ids: Vec<_> = labels.iter().map(|record| record.feature().id().to_string()).collect();
    ids.sort();
    ids
}

/// Leaves the session `map` with the features `old` and `later`. `watcher` may be a client of another node.
async fn replace_a_live_session(client: &Client, watcher: &Client) {
    let map = city(client, "map", [shop("old", 0.0, 0.0)]).await;
    let backup = map.backup().await.unwrap();
    let (feed, mut answers) = map.stream();
    feed.send(upserts([shop("new", 0.0, 50.0)])).await.unwrap();
    answers.next().await.unwrap().unwrap();
    let screen = open(watcher, "wall", &["map"], |_| {}).await.unwrap();
    let mut watch = watcher.session("map").watch(Viewport::default());
    watch.next().await.unwrap();

    assert_eq!(map.restore(&backup).await.unwrap_err().kind(), ErrorKind::Exists);
    assert_eq!(map.replace_from(&backup[..backup.len() - 9]).await.unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(ids(&map).await, ["new", "old"]);
    assert_eq!(map.replace_from(&backup).await.unwrap().revision, 1);
    let snapshot = loop {
        if let Event::Snapshot(reason, snapshot) = soon(watch.next()).await.unwrap() {
            break (reason, snapshot.labels.len());
        }
    };
    assert_eq!(snapshot, (Restart::Recreated, 1));
    feed.send(upserts([shop("later", 0.0, -50.0)])).await.unwrap();
    soon(answers.next()).await.unwrap().unwrap();
    until(async || ids(&screen).await == ["map/later", "map/old"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_replaces_a_live_session_and_its_clients_go_on() {
    let (_server, in_memory) = daemon(|_| {}).await;
    replace_a_live_session(&in_memory, &in_memory).await;

    let shell = Shell::new();
    let daemon = shell.serve("");
    let client = Client::connect([&daemon.address]).await.unwrap();
    replace_a_live_session(&client, &client).await;
    drop(daemon);
    let daemon = shell.serve("");
    assert_eq!(ids(&Client::connect([&daemon.address]).await.unwrap().session("map")).await, ["later", "old"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn so_it_does_in_a_cluster() {
    let mut cluster = Cluster::start(Shell::new(), "").await;
    let clients = cluster.clients().await;
    // A client of several nodes would leave the one that has its screen.
    let watcher = Client::connect([&cluster.nodes[1].0.address]).await.unwrap();
    replace_a_live_session(&clients[0], &watcher).await;
    let owner = cluster.owner("map").await;
    cluster.nodes[owner].0.kill();
    assert_eq!(ids(&clients[2].session("map")).await, ["later", "old"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_archive_carries_all_sessions() {
    let shell = Shell::new();
    let (from, to) = (shell.serve("--memory"), shell.serve("--memory"));
    let long = "x".repeat(128);
    let names = ["Towns", "acme:vans", "towns", &long];
    let client = Client::connect([&from.address]).await.unwrap();
    for name in names {
        city(&client, name, [shop(name, 0.0, 0.0)]).await;
    }
    open(&client, "wall", &["towns"], |_| {}).await.unwrap();
    assert!(shell.ok(&format!("backup --all --out all.tar --server {}", from.address)).err.contains("4 sessions"));

    let client = Client::connect([&to.address]).await.unwrap();
    city(&client, "Towns", [shop("other", 0.0, 0.0)]).await;
    let restore = format!("restore all.tar --all --server {}", to.address);
    shell.fails(&restore, &["Towns", "--replace", "1 of 4"]);
    assert_eq!(ids(&client.session("Towns")).await, ["other"]);
    shell.ok(&format!("{restore} --replace"));
    for name in names {
        assert_eq!(ids(&client.session(name)).await, [name]);
    }
    shell.ok(&format!("backup --session towns --out one.tar --server {}", from.address));
    shell.fails(&restore.replace("all.tar", "one.tar"), &["backup --all"]);
}
