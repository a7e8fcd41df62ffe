//! What every release has stored still opens. `tests/stores/README.md` says how the files were made.

use std::path::PathBuf;

use labeld::{Edit, Viewport, client::Client};

use crate::{postgres::*, process::Shell, transcript::*};

const FORMATS: [u32; 2] = [1, 2];

fn fixture(folder: impl ToString, name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/stores", &folder.to_string(), name].iter().collect()
}

fn unpacked(folder: impl ToString, name: &str) -> Vec<u8> {
    let (packed, mut bytes) = (std::fs::File::open(fixture(folder, name)).unwrap(), Vec::new());
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut bytes).unwrap();
    bytes
}

/// Checks the session `towns` and a copy from its backup: as they were stored, and after this release has written to them.
async fn check_towns(shell: &Shell, flags: &str, format: u32) {
    let mut daemon = shell.serve(flags);
    let client = Client::connect([&daemon.address]).await.unwrap();
    shell.ok(&format!("restore @/tests/stores/{format}/towns.backup --session copy --server {}", daemon.address));
    let expected = std::fs::read_to_string(fixture(format, "towns.geojson")).unwrap();
    for _ in 0..3 {
        for name in ["towns", "copy"] {
            let exported = shell.ok(&format!("export --session {name} --format geojson --server {}", daemon.address));
            assert_eq!(exported.out, expected, "{name} of format {format}");
            assert_eq!(client.session(name).query(Viewport::default(), &[]).await.unwrap().obstacles.len(), 3);
            let request =
                |number| pb::ApplyRequest { session: name.into(), batch: raw_batch(Vec::new(), Some(number)) };
            let mut stock = stock(&daemon.address).await;
            assert!(stock.apply(request(1)).await.unwrap().into_inner().answer.unwrap().repeated);
            assert!(stock.apply(request(2)).await.is_err(), "the writer's second batch was refused");
            client.session(name).apply([]).await.unwrap();
        }
        assert!(daemon.terminate().await.success());
        daemon = shell.serve_at(&daemon.address, flags);
    }
    assert_eq!(client.session("grid").query(Viewport::default(), &[]).await.unwrap().labels.len(), 600);
    assert_eq!(client.session("towns").apply([Edit::Clear]).await.unwrap().update.totals.features(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_store_and_the_backup_of_each_format_open() {
    for format in FORMATS {
        let shell = Shell::new();
        std::fs::create_dir(shell.path().join("labeld-data")).unwrap();
        shell.write("labeld-data/labeld.redb", unpacked(format, "labeld.redb.gz"));
        check_towns(&shell, "", format).await;
    }
}

/// Checks the sessions in a release's store, and a copy from the backup of one of them.
fn check_sessions(release: &str, sessions: &[&str], backed_up: &str) {
    let shell = Shell::new();
    std::fs::create_dir(shell.path().join("labeld-data")).unwrap();
    shell.write("labeld-data/labeld.redb", unpacked(release, "labeld.redb.gz"));
    let daemon = shell.serve("");
    let run = |line: &str| shell.ok(&format!("{line} --server {}", daemon.address)).out;
    run(&format!("restore @/tests/stores/{release}/{backed_up}.backup --session copy"));
    for (session, file) in sessions.iter().map(|&name| (name, name)).chain([("copy", backed_up)]) {
        let expected = std::fs::read_to_string(fixture(release, &format!("{file}.csv"))).unwrap();
        assert_eq!(run(&format!("export --session {session}")), expected, "{session}");

        // An edit far from the others leaves them where they are.
        let header = if session == "plane" { "id,name,x,y\nnew,New,9000,0" } else { "id,name,lon,lat\nnew,New,-90,0" };
        shell.write("far.csv", header);
        run(&format!("load far.csv --session {session}"));
        let after = run(&format!("export --session {session}"));
        assert!(after.lines().filter(|row| !row.starts_with("new,")).eq(expected.lines()), "{session}");
    }
}

#[test]
fn every_kind_of_session_that_release_2_stored_opens_with_no_label_moved() {
    check_sessions("release-2", &["plane", "camera", "levels", "continuous"], "continuous");
}

#[test]
fn the_lines_areas_and_sources_that_release_3_stored_open_with_no_label_moved() {
    check_sessions("release-3", &["camera", "range", "source"], "range");
}

async fn database_of(format: u32) -> (tokio_postgres::Config, String) {
    let (database, name) = new_database().await;
    let dump = String::from_utf8(unpacked(format, "postgres.sql.gz")).unwrap();
    connect(&database).await.batch_execute(&dump).await.unwrap();
    (database, name)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn the_database_of_each_format_opens() {
    for format in FORMATS {
        check_towns(&Shell::new(), &flags_for(&database_of(format).await.1), format).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_new_node_waits_for_those_of_release_1_and_then_keeps_them_out() {
    let (shell, (database, name)) = (Shell::new(), database_of(1).await);
    let old_node_joins = "INSERT INTO labeld.nodes (address, expires) VALUES ('old-node', now() + interval '1 hour')";
    query(&database, old_node_joins).await;
    let serve = || shell.command(&format!("serve --listen 127.0.0.1:0 --postgres-wait 0.1 {}", flags_for(&name)));
    let (mut stopped, waiting) = (shell.launch(serve()), shell.launch(serve()));
    until(async || shell.read("log").matches("old-node").count() == 2).await;
    assert!(stopped.terminate().await.success());
    assert_eq!(query(&database, "SELECT FROM labeld.meta WHERE format = 1").await.len(), 1);

    query(&database, "DELETE FROM labeld.nodes").await;
    let daemon = waiting.ready(&shell);
    assert!(shell.ok(&format!("sessions --server {}", daemon.address)).out.contains("towns"));
    assert!(connect(&database).await.query(old_node_joins, &[]).await.is_err());
}
