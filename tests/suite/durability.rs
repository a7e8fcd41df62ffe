//! What was acknowledged is never lost.

use std::time::Duration;

use labeld::{
    Edit, Obstacle, Rect, Settings, Space,
    client::{Client, Lifetime},
};
use tonic::Code;

use crate::{history::Traffic, process::Shell, transcript::*};

#[tokio::test(flavor = "multi_thread")]
async fn kill_9_under_load_loses_nothing_and_repeats_nothing() {
    let (shell, mut rng) = (Shell::new(), fastrand::Rng::with_seed(6));
    let mut daemon = shell.serve("");
    let clients = [Client::connect([&daemon.address]).await.unwrap()];
    let traffic = Traffic::start(&clients).await;
    for _ in 0..10 {
        traffic.go_on(rng.u64(20..200)).await;
        tokio::time::sleep(Duration::from_micros(rng.u64(..5000))).await;
        daemon.kill();
        daemon = shell.serve_at(&daemon.address, "");
    }
    traffic.go_on(20).await;
    traffic.check(&clients).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_finishes_batches_and_ends_streams_with_a_status_to_retry() {
    let shell = Shell::new();
    let mut daemon = shell.serve("");
    let clients = [Client::connect([&daemon.address]).await.unwrap()];
    let traffic = Traffic::start(&clients).await;
    traffic.go_on(50).await;
    let request = pb::WatchRequest { session: "history".into(), ..Default::default() };
    let mut watch = stock(&daemon.address).await.watch(request).await.unwrap().into_inner();
    let end = tokio::spawn(async move {
        loop {
            if let Err(status) = watch.message().await.map(Option::unwrap) {
                return status;
            }
        }
    });
    assert!(daemon.terminate().await.success());
    let status = soon(end).await.unwrap();
    assert!(status.code() == Code::Unavailable && status.message().contains("shutting down"), "{status}");
    assert!(!shell.read("log").contains("did not end in time"));
    let _daemon = shell.serve_at(&daemon.address, "");
    traffic.go_on(50).await;
    traffic.check(&clients).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_moves_no_label_and_changes_no_later_answer() {
    let (shell, (_server, reference)) = (Shell::new(), daemon(|_| {}).await);
    let mut daemon = shell.serve("");
    let client = Client::connect([&daemon.address]).await.unwrap();
    client.session("car").create(&Settings::default(), Lifetime::Ephemeral(None)).await.unwrap();
    for (name, space) in [("plane", Space::Plane), ("zooms", Space::Zooms { min: 0, max: 3 })] {
        let settings = |settings: &mut Settings| (settings.space, settings.padding, settings.gap) = (space, 1.0, 2.0);
        let (mut stored, mut steady) =
            (session(&client, name, settings).await, session(&reference, name, settings).await);
        let mut rng = fastrand::Rng::with_seed(2);
        for step in 0..240 {
            let edit = match rng.u8(..12) {
                0 => Edit::Delete(rng.u8(..60).to_string().into()),
                1 => Edit::UpsertObstacle(
                    "lake".into(),
                    Obstacle::Rect(Rect::new(20.0, 20.0, 25.0 + rng.f64() * 20.0, 30.0)),
                ),
                _ => Edit::Upsert(
                    point(&rng.u8(..60).to_string(), rng.f64() * 80.0, rng.f64() * 80.0).with_weight(rng.f64()),
                ),
            };
            assert_eq!(
                stored.apply([edit.clone()]).await.unwrap().update,
                steady.apply([edit]).await.unwrap().update,
                "{name}, step {step}"
            );
            if step % 80 == 70 {
                daemon.kill();
                daemon = shell.serve_at(&daemon.address, "");
                assert_eq!(
                    stored.query(everything(), &[]).await.unwrap(),
                    steady.query(everything(), &[]).await.unwrap()
                );
            }
        }
    }
    assert_eq!(client.sessions("").await.unwrap().len(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn batches_that_span_parts_of_the_log_come_back_whole_and_so_does_the_answer() {
    let shell = Shell::new();
    let mut daemon = shell.serve("");
    let mut map = session(&Client::connect([&daemon.address]).await.unwrap(), "map", |_| {}).await;
    let apply = async |address: &str, first: u32, sequence| {
        let edits = (first..first + 5000).map(|k| raw_upsert(&k.to_string(), f64::from(k) * 20.0, 30.0)).collect();
        let request = pb::ApplyRequest { session: "map".into(), batch: raw_batch(edits, sequence) };
        stock(address).await.apply(request).await.unwrap().into_inner().answer.unwrap()
    };
    apply(&daemon.address, 0, None).await;
    let (answer, before) = (apply(&daemon.address, 2500, Some(1)).await, map.query(everything(), &[]).await.unwrap());
    assert!(!answer.truncated && before.totals.features() == 7500);
    daemon.kill();
    let daemon = shell.serve_at(&daemon.address, "");
    assert!(apply(&daemon.address, 2500, Some(1)).await == pb::Answer { repeated: true, ..answer });
    map.apply([]).await.unwrap();
    assert!(map.query(everything(), &[]).await.unwrap().labels == before.labels);
}

#[test]
fn a_store_that_is_held_or_damaged_is_refused_and_left_alone() {
    let shell = Shell::new();
    let daemon = shell.serve("");
    shell.ok(&format!("load @/data/us-1000.csv --effort fast --session us --server {}", daemon.address));
    shell.fails("serve --listen 127.0.0.1:0", &["labeld-data", "another labeld", "--data"]);
    drop(daemon);
    let path = shell.path().join("labeld-data/labeld.redb");
    let whole = std::fs::read(&path).unwrap();
    for damaged in [Vec::new(), b"not a store".to_vec(), whole[..whole.len() / 8].to_vec()] {
        std::fs::write(&path, &damaged).unwrap();
        shell.fails("serve --listen 127.0.0.1:0", &["damaged", "backup"]);
        assert!(std::fs::read(&path).unwrap() == damaged);
    }
}

#[test]
fn a_backup_carries_a_whole_session_to_another_daemon() {
    let shell = Shell::new();
    let (from, to) = (shell.serve("--memory"), shell.serve(""));
    let (from, to) = (format!("--server {}", from.address), format!("--server {}", to.address));
    shell.ok(&format!("load @/data/us-1000.csv --effort fast --gap 2 --session us {from}"));
    shell.ok(&format!("backup --session us --out us.backup {from}"));
    shell.ok(&format!("restore us.backup --session us {to}"));
    for command in ["export --session us", "sessions show us"] {
        assert_eq!(shell.ok(&format!("{command} {to}")).out, shell.ok(&format!("{command} {from}")).out);
    }
    shell.fails(&format!("restore us.backup --session us {to}"), &["already"]);
    let whole = std::fs::read(shell.path().join("us.backup")).unwrap();
    shell.write("cut.backup", &whole[..whole.len() - 9]);
    shell.fails(&format!("restore cut.backup --session cut {to}"), &["cut.backup", "cut short"]);
}
