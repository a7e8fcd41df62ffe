//! Three daemons on one PostgreSQL, and all that can go wrong with them.

use labeld::{
    Settings, Space,
    client::{Client, ErrorKind, Lifetime},
};

use crate::{
    guards::{TOKENS, certify},
    history::Traffic,
    postgres::*,
    process::{Shell, fetch},
    transcript::*,
};

async fn survives(trouble: impl AsyncFnOnce(&mut Cluster, &Traffic, usize)) {
    let mut cluster = Cluster::start(Shell::new(), "").await;
    let traffic = Traffic::start(&cluster.clients().await).await;
    traffic.go_on(100).await;
    let owner = cluster.owner("history").await;
    trouble(&mut cluster, &traffic, owner).await;
    traffic.go_on(100).await;
    let mut nodes = Vec::new();
    for node in &cluster.nodes {
        nodes.push(Client::connect([&node.0.address]).await.unwrap());
    }
    traffic.check(&nodes).await;
    assert!(!cluster.shell.read("log").contains("hunter2"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn the_owner_is_killed() {
    survives(async |cluster, traffic, owner| {
        cluster.nodes[owner].0.kill();
        traffic.go_on(100).await;
        cluster.restart(owner);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn the_owner_freezes_past_its_lease_and_wakes() {
    survives(async |cluster, traffic, owner| {
        let sleeper = cluster.direct(owner).await.session("history");
        cluster.nodes[owner].0.signal("STOP");
        traffic.go_on(100).await;
        let revision =
            cluster.direct(cluster.owner("history").await).await.session("history").info().await.unwrap().revision;
        cluster.nodes[owner].0.signal("CONT");
        assert!(
            sleeper
                .info()
                .await
                .map_or_else(|error| error.kind() == ErrorKind::Unavailable, |info| info.revision >= revision)
        );
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn the_owner_loses_its_link_or_the_answer_to_a_commit() {
    survives(async |cluster, traffic, _| {
        for fault in [Wire::Cut, Wire::Deaf] {
            let owner = cluster.owner("history").await;
            let client = cluster.direct(owner).await;
            cluster.nodes[owner].2.send_replace(fault);
            until(async || !client.is_serving().await.unwrap()).await;
            traffic.go_on(100).await;
            cluster.nodes[owner].2.send_replace(Wire::Whole);
            until(async || client.is_serving().await.unwrap()).await;
        }
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn postgres_crashes_and_comes_back() {
    survives(async |cluster, _, owner| {
        let client = cluster.direct(owner).await;
        control_postgres("crash");
        until(async || !client.is_serving().await.unwrap()).await;
        let refusal = client.session("history").apply([]).await;
        control_postgres("start");
        assert_eq!(refusal.unwrap_err().kind(), ErrorKind::Unavailable);
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn every_node_restarts_in_turn() {
    survives(async |cluster, traffic, _| {
        for k in 0..3 {
            assert!(cluster.nodes[k].0.terminate().await.success());
            assert_eq!(query(&cluster.database, "SELECT FROM labeld.nodes").await.len(), 2);
            traffic.go_on(50).await;
            cluster.restart(k);
        }
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn sessions_spread_unload_and_load_again_and_an_ephemeral_one_dies_with_its_node() {
    let mut cluster = Cluster::start(Shell::new(), "--unload-after 0.5").await;
    let client = cluster.direct(0).await;
    let mut owners = std::collections::BTreeSet::new();
    for name in (0..40).map(|k| format!("car-{k}")) {
        client.session(&name).create(&Settings::default(), Lifetime::Ephemeral(None)).await.unwrap();
        owners.insert(cluster.owner(&name).await);
    }
    assert_eq!((owners.len(), cluster.direct(1).await.sessions("car").await.unwrap().len()), (3, 40));

    let mut towns = session(&client, "towns", |settings| settings.space = Space::Zooms { min: 0, max: 2 }).await;
    towns.apply(upserts([point("ulm", 10.0, 48.0)])).await.unwrap();
    let tiles = |path: &str| {
        cluster
            .nodes
            .iter()
            .map(|node| fetch(&node.0.address, &format!("GET /tiles/towns{path}"), &[]))
            .collect::<Vec<_>>()
    };
    assert!(tiles("/0/0/0.mvt").iter().all(|tile| tile.status == 200 && tile.body.len() > 50));
    assert!(tiles(".json").iter().zip(&cluster.nodes).all(|(index, node)| index.text().contains(&node.0.address)));
    until(async || {
        query(&cluster.database, "SELECT FROM labeld.sessions WHERE name = 'towns' AND owner IS NULL").await.len() == 1
    })
    .await;
    assert_eq!(towns.info().await.unwrap().totals.shown(), 1);

    let owner = cluster.owner("car-0").await;
    cluster.nodes[owner].0.kill();
    let error = Client::connect([&cluster.nodes[(owner + 1) % 3].0.address])
        .await
        .unwrap()
        .session("car-0")
        .info()
        .await
        .unwrap_err();
    assert!(error.kind() == ErrorKind::NotFound && error.to_string().contains("gone"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_backup_moves_into_a_cluster_that_has_tls_and_tokens_throughout() {
    let shell = Shell::new();
    certify(&shell, "node");
    shell.write("tokens", TOKENS);
    let single = shell.serve("");
    shell.ok(&format!("load @/data/us-1000.csv --effort fast --session us --server {}", single.address));
    shell.ok(&format!("backup --session us --out us.backup --server {}", single.address));
    let labels = shell.ok(&format!("export --session us --server {}", single.address)).out;
    let tls = "--tls-cert node.pem --tls-key node.key --tls-ca node-ca.pem";
    let flags =
        format!("{tls} --tls-client-ca node-ca.pem --tokens tokens --postgres-ca {}", setting("TEST_POSTGRES_CA"));
    let cluster = Cluster::start(shell, &flags).await;
    let at = |k: usize, token: &str| {
        format!("--session us --server {} {tls} --token {token}-0123456789abcdef", cluster.nodes[k].0.address)
    };
    cluster.shell.ok(&format!("restore us.backup {}", at(0, "admin")));
    for k in 0..3 {
        assert_eq!(cluster.shell.ok(&format!("export {}", at(k, "reader"))).out, labels);
        cluster.shell.fails(&format!("export {}", at(k, "fleet")), &["only for sessions"]);
    }
    let wrong = format!(
        "serve --listen 127.0.0.1:0 {}",
        cluster.nodes[0].1.replace(&setting("TEST_POSTGRES_CA"), "node-ca.pem")
    );
    cluster.shell.fails(&wrong, &["PostgreSQL", "certificate"]);
}
