//! PostgreSQL as it is run: away for a while, slow, behind a pooler, with a standby, with few rights.

use std::time::Duration;

use labeld::{
    Effort, Settings,
    client::{Client, ErrorKind, Lifetime, Options},
};

use crate::{
    history::Traffic,
    postgres::*,
    process::Shell,
    recovery::{check_damage, three_sessions},
    transcript::*,
};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_long_batch_that_outlasts_the_lease_is_kept_or_not_acknowledged() {
    let (shell, (_, name)) = (Shell::new(), new_database().await);
    let daemon = shell.serve(&flags_for(&name));
    let clients = [Client::connect([&daemon.address]).await.unwrap()];
    let mut map = session(&clients[0], "map", |settings| settings.effort = Effort::Thorough).await;
    let traffic = Traffic::start(&clients).await;
    let mut stock = stock(&daemon.address).await;
    let edits = (0..3000).map(|k| raw_upsert(&k.to_string(), f64::from(k) * 7.0, 40.0)).collect();
    let request = pb::ApplyRequest { session: "map".into(), batch: raw_batch(edits, None) };
    let long = tokio::spawn(async move { stock.apply(request).await });
    tokio::time::sleep(Duration::from_millis(200)).await;
    control_postgres("crash");
    tokio::time::sleep(Duration::from_secs(3)).await;
    control_postgres("start");
    let mut others = 0;
    while !long.is_finished() || others < 20 {
        others += 1;
        map.apply(upserts([point(&format!("other-{others}"), others as f64 * 100.0, 500.0)])).await.unwrap();
    }
    let answer = long.await.unwrap();
    traffic.check(&clients).await;
    drop(daemon);
    let daemon = shell.serve(&flags_for(&name));
    let stored =
        Client::connect([&daemon.address]).await.unwrap().session("map").info().await.unwrap().totals.features();
    match answer {
        Ok(_) => assert_eq!(stored, others + 3000),
        Err(status) => assert!(status.code() == tonic::Code::Unavailable && [others, others + 3000].contains(&stored)),
    }
}

/// Removes the standby, and the primary's wish for one, whatever becomes of the test.
struct Standby;

impl Drop for Standby {
    fn drop(&mut self) {
        control_postgres("remove-standby");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_node_follows_the_server_that_takes_writes() {
    let (shell, (database, name), _standby) = (Shell::new(), new_database().await, Standby);
    control_postgres("add-standby");
    let (state, seen) = tokio::sync::watch::channel(Wire::Whole);
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", wire(seen).await, setting("TEST_POSTGRES_STANDBY_PORT"));
    let daemon = shell.serve(&format!("--postgres postgres://labeld@{hosts}/{name} --lease 2"));
    let clients = [Client::connect([&daemon.address]).await.unwrap()];
    let traffic = Traffic::start(&clients).await;

    control_postgres("crash");
    tokio::time::sleep(Duration::from_secs(2)).await;
    control_postgres("start");
    traffic.go_on(100).await;

    // Without its synchronous standby the primary confirms no commit, and each would keep a backend.
    control_postgres("stop-standby");
    tokio::time::sleep(Duration::from_secs(12)).await;
    let waiting = query(&database, "SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'").await.len();
    assert!(waiting <= 3, "{waiting} backends wait");
    control_postgres("start-standby");
    traffic.go_on(100).await;

    state.send_replace(Wire::Cut);
    until(async || !clients[0].is_serving().await.unwrap()).await;
    control_postgres("promote");
    traffic.go_on(100).await;
    traffic.check(&clients).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_role_that_owns_only_a_schema_works_directly_and_through_pgbouncer() {
    let (shell, (database, name)) = (Shell::new(), new_database().await);
    let grants = "CREATE ROLE tenant LOGIN; CREATE SCHEMA labeld AUTHORIZATION tenant";
    connect(&database).await.batch_execute(grants).await.unwrap();
    let url = |port: &str| format!("--postgres postgres://tenant@127.0.0.1:{}/{name}", setting(port));
    let libpq = format!("?target_session_attrs=primary&sslmode=allow&sslrootcert={}", setting("TEST_POSTGRES_CA"));
    let daemons = [url("TEST_PGBOUNCER_PORT"), url("TEST_PGBOUNCER_PORT"), url("TEST_POSTGRES_PORT") + &libpq]
        .map(|flags| shell.serve(&flags));
    let mut clients = Vec::new();
    for daemon in &daemons {
        let options = with(|options: &mut Options| options.patience = Duration::ZERO);
        clients.push(Client::connect_with([&daemon.address], options).await.unwrap());
        session(&clients[0], &format!("map-{}", clients.len()), |_| {}).await.apply(laden(9, 9)).await.unwrap();
    }
    let traffic = Traffic::start(&clients).await;
    traffic.go_on(500).await;
    traffic.check(&clients).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_daemon_waits_for_a_database_that_starts_after_it() {
    let (shell, (_, name)) = (Shell::new(), new_database().await);
    let serve = format!("serve --listen 127.0.0.1:0 {}", flags_for(&name));
    control_postgres("crash");
    let impatient = shell.run(&format!("{serve} --postgres-wait 0.1"));
    let patient = shell.launch(shell.command(&serve));
    until(async || shell.read("log").contains("waiting to join the cluster")).await;
    control_postgres("start");
    assert!(!impatient.succeeded && impatient.err.contains("cannot connect to PostgreSQL"));
    let daemon = patient.ready(&shell);
    shell.ok(&format!("health --server {}", daemon.address));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_damaged_session_can_be_deleted_or_restored_through_any_node() {
    let mut cluster = Cluster::start(Shell::new(), "").await;
    let backup = three_sessions(&cluster.direct(0).await).await;
    for k in 0..3 {
        assert!(cluster.nodes[k].0.terminate().await.success());
        cluster.restart(k);
    }
    query(&cluster.database, "UPDATE labeld.sessions SET head = 'no head' WHERE name = 'deleted'").await;
    query(&cluster.database, "DELETE FROM labeld.parts WHERE session = 'restored'").await;
    cluster.direct(2).await.session("restored").info().await.unwrap_err();
    check_damage(&cluster.direct(1).await, &backup).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn what_has_expired_or_was_ephemeral_is_gone() {
    let mut cluster = Cluster::start(Shell::new(), "--unload-after 0.2").await;
    let client = cluster.direct(0).await;
    let mut map = session(&client, "map", |settings| settings.time_to_live = Some(Duration::from_secs(2))).await;
    map.apply(upserts([point("A", 0.0, 0.0)])).await.unwrap();
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(map.apply([move_to("A", 1.0, 1.0)]).await.unwrap_err().kind(), ErrorKind::NotFound);

    client.session("car").create(&Settings::default(), Lifetime::Ephemeral(None)).await.unwrap();
    let owner = cluster.owner("car").await;
    assert!(cluster.nodes[owner].0.terminate().await.success());
    assert!(cluster.direct((owner + 1) % 3).await.sessions("car").await.unwrap().is_empty());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_large_restore_over_a_slow_link_goes_on_beside_other_calls() {
    let (cluster, (_server, source)) = (Cluster::start(Shell::new(), "").await, daemon(|_| {}).await);
    let mut map = session(&source, "map", |_| {}).await;
    for k in 0..2 {
        map.apply(laden(240, 50_000).split_off(120 * k).drain(..120)).await.unwrap();
    }
    let (backup, client) = (map.backup().await.unwrap(), cluster.direct(0).await);
    cluster.nodes.iter().for_each(|node| _ = node.2.send_replace(Wire::Slow));
    let (copy, clients) = (client.session("copy"), [client, cluster.direct(1).await, cluster.direct(2).await]);
    let list = async {
        for client in clients.iter().cycle().take(10_000) {
            client.sessions("").await.unwrap();
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::select! {
        restored = copy.restore(&backup) => assert_eq!(restored.unwrap().totals.features(), 240),
        () = list => panic!("the restore does not end"),
    }
}
