//! What comes back after a restart, a restore or damage, and the limit on memory.

use std::time::Duration;

use labeld::{
    Edit, Feature, Settings, Viewport,
    client::{Client, ErrorKind, Event, Lifetime, Options},
};
use redb::{ReadableTable, TableDefinition};

use crate::{process::Shell, transcript::*};

/// Three sessions, and a backup of the last.
pub async fn three_sessions(client: &Client) -> Vec<u8> {
    for name in ["whole", "deleted", "restored"] {
        session(client, name, |_| {}).await.apply(upserts(crowd(50, 1))).await.unwrap();
    }
    client.session("restored").backup().await.unwrap()
}

/// After the last two of those were damaged.
pub async fn check_damage(client: &Client, backup: &[u8]) {
    assert_eq!(client.session("whole").info().await.unwrap().totals.features(), 50);
    for name in ["deleted", "restored"] {
        let error = client.session(name).info().await.unwrap_err().to_string();
        assert!(error.contains(name) && error.contains("damaged"), "{error}");
    }
    client.session("deleted").delete().await.unwrap();
    assert_eq!(client.session("restored").restore(backup).await.unwrap().totals.features(), 50);
    let listed = client.sessions("").await.unwrap();
    assert!(listed.len() == 2 && listed.iter().all(|session| session.damage.is_none()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_session_is_named_and_can_be_deleted_or_restored_while_the_others_are_served() {
    let shell = Shell::new();
    let mut daemon = shell.serve("");
    let client = Client::connect([&daemon.address]).await.unwrap();
    let backup = three_sessions(&client).await;
    assert!(daemon.terminate().await.success());
    {
        let file = redb::Database::open(shell.path().join("labeld-data/labeld.redb")).unwrap();
        let transaction = file.begin_write().unwrap();
        let mut heads = transaction.open_table(TableDefinition::<&str, &[u8]>::new("heads")).unwrap();
        heads.insert("deleted", &b"no head"[..]).unwrap();
        let mut parts = transaction.open_table(TableDefinition::<(&str, u64), &[u8]>::new("parts")).unwrap();
        let mut part = parts.get(("restored", 0)).unwrap().unwrap().value().to_vec();
        part[20] ^= 1;
        parts.insert(("restored", 0), &part[..]).unwrap();
        drop((heads, parts));
        transaction.commit().unwrap();
    }
    let daemon = shell.serve_at(&daemon.address, "");
    assert!(shell.read("log").contains("\"restored\" cannot be read"));
    assert_eq!(shell.ok(&format!("sessions --server {}", daemon.address)).out.matches("damaged").count(), 2);
    let save_all = format!("backup --all --out all.tar --server {}", daemon.address);
    shell.fails(&save_all, &["deleted", "restored", "lacks 2 sessions"]);
    shell.write("all.tar", "yesterday's");
    shell.fails(&save_all, &["left as it was"]);
    assert_eq!(shell.read("all.tar"), "yesterday's");
    check_damage(&client, &backup).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feature_whose_time_ran_out_while_it_was_not_in_memory_is_gone() {
    let shell = Shell::new();
    let mut daemon = shell.serve("");
    let mut map = session(&Client::connect([&daemon.address]).await.unwrap(), "map", |_| {}).await;
    let features = [point("brief", 0.0, 0.0).with_time_to_live(Duration::from_secs(1)), point("lasting", 99.0, 0.0)];
    map.apply(upserts(features)).await.unwrap();
    daemon.kill();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let _daemon = shell.serve_at(&daemon.address, "");
    assert_eq!(map.query(everything(), &[]).await.unwrap().labels.len(), 1);
    assert_eq!(map.apply([move_to("brief", 1.0, 1.0)]).await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watcher_gets_a_snapshot_from_an_older_copy_of_the_store() {
    let shell = Shell::new();
    let (mut daemon, path) = (shell.serve(""), shell.path().join("labeld-data/labeld.redb"));
    let mut map = session(&Client::connect([&daemon.address]).await.unwrap(), "map", |_| {}).await;
    assert!(daemon.terminate().await.success());
    let older = std::fs::read(&path).unwrap();

    daemon = shell.serve_at(&daemon.address, "");
    map.apply(upserts([point("forgotten", 0.0, 0.0)])).await.unwrap();
    let mut watch = map.watch(Viewport::default());
    watch.next().await.unwrap();
    let token = watch.token().to_owned();
    daemon.kill();
    daemon = shell.serve_at(&daemon.address, "");
    assert!(matches!(map.watch(Viewport::default()).resuming(&token).next().await.unwrap(), Event::Progress(1, _)));
    daemon.kill();

    std::fs::write(&path, older).unwrap();
    let _daemon = shell.serve_at(&daemon.address, "");
    for id in ["another", "and one more"] {
        map.apply(upserts([point(id, 0.0, 0.0)])).await.unwrap();
        assert!(matches!(map.watch(Viewport::default()).resuming(&token).next().await.unwrap(), Event::Snapshot(..)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pipeline_that_has_rested_is_as_patient_as_a_new_one() {
    let (shell, patience) = (Shell::new(), Duration::from_secs(4));
    let mut daemon = shell.serve("");
    let options = with(|options: &mut Options| options.patience = patience);
    let map = session(&Client::connect_with([&daemon.address], options).await.unwrap(), "map", |_| {}).await;
    let (batches, mut answers) = map.stream();
    batches.send([]).await.unwrap();
    answers.next().await.unwrap().unwrap();
    daemon.kill();
    tokio::time::sleep(patience + Duration::from_millis(500)).await;
    batches.send([]).await.unwrap();
    tokio::time::sleep(Duration::from_millis(100)).await;
    let _daemon = shell.serve_at(&daemon.address, "");
    assert_eq!(answers.next().await.unwrap().unwrap().update.revision, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_repeated_answer_is_the_first_one_also_after_a_change_of_settings() {
    let shell = Shell::new();
    let mut daemon = shell.serve("");
    let map = session(&Client::connect([&daemon.address]).await.unwrap(), "map", |_| {}).await;
    let apply = async |address: &str| {
        let feature =
            pb::Feature { id: "A".into(), point: Some(Default::default()), text: "Ulm".into(), ..Default::default() };
        let edits = vec![pb::Edit { kind: Some(pb::edit::Kind::Upsert(Box::new(feature))) }];
        let request = pb::ApplyRequest { session: "map".into(), batch: raw_batch(edits, Some(1)) };
        stock(address).await.apply(request).await.unwrap().into_inner().answer.unwrap()
    };
    let repeated = pb::Answer { repeated: true, ..apply(&daemon.address).await };
    map.update(&with(|settings: &mut Settings| settings.font_size = 30.0), &["font_size"]).await.unwrap();
    assert_eq!(apply(&daemon.address).await, repeated);
    daemon.kill();
    assert_eq!(apply(&shell.serve("").address).await, repeated);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_backup_of_a_session_that_was_large_fits_a_low_limit() {
    let ((_large, from), (_small, to)) = (daemon(|_| {}).await, daemon(|config| config.limits.features = 5).await);
    let mut map = session(&from, "map", |_| {}).await;
    map.apply(laden(500, 0)).await.unwrap();
    let error = to.session("map").restore(&map.backup().await.unwrap()).await.unwrap_err();
    assert!(error.to_string().contains("--max-features"), "{error}");
    map.apply((0..497).map(|k| Edit::Delete(k.to_string().into()))).await.unwrap();
    assert_eq!(to.session("map").restore(&map.backup().await.unwrap()).await.unwrap().totals.shown(), 3);
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn near_its_memory_limit_the_daemon_unloads_sessions_and_then_refuses_growth() {
    let shell = Shell::new();
    let daemon = shell.serve("--max-memory 200MiB");
    let client = Client::connect([&daemon.address]).await.unwrap();
    let ten_megabytes = laden(200, 50_000);
    for k in 0..30 {
        session(&client, &format!("stored-{k}"), |_| {}).await.apply(ten_megabytes.clone()).await.unwrap();
    }
    assert_eq!(client.session("stored-0").query(everything(), &["7"]).await.unwrap().labels.len(), 1);

    let mut refusals = Vec::new();
    for k in 0..30 {
        let mut map = client.session(&format!("ephemeral-{k}"));
        let created = map.create(&Settings::default(), Lifetime::Ephemeral(None)).await;
        refusals.extend(if created.is_ok() { map.apply(ten_megabytes.clone()).await.err() } else { created.err() });
    }
    assert!((10..27).contains(&refusals.len()), "{}", refusals.len());
    assert!(
        refusals.iter().all(|error| error.kind() == ErrorKind::Limit && error.to_string().contains("--max-memory"))
    );
    // Small edits go on. Each makes its session put the large answer before it aside, which must take no memory.
    for k in 0..4 {
        client.session(&format!("ephemeral-{k}")).apply([move_to("0", 1.0, 1.0)]).await.unwrap();
    }
    for k in 0..3 {
        client.session(&format!("ephemeral-{k}")).delete().await.unwrap();
    }
    let newcomer = || upserts([Feature::new("new", 0.0, 900.0)]);
    until(async || client.session("stored-1").apply(newcomer()).await.is_ok()).await;

    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    assert!(peak.trim().trim_end_matches(" kB").parse::<u64>().unwrap() < 200 << 10, "{peak}");
}
