//! Live feeds, recorded logs and PostGIS queries into sessions.

use std::{io::Write, process::Stdio};

use labeld::client::{Client, Session};

use crate::{
    postgres::{connect, new_database, setting},
    process::Shell,
    transcript::*,
};

/// Each feature as `TEXT@LONGITUDE`, in order. There are none while there is no session.
pub async fn contents(session: &Session) -> Vec<String> {
    let all = session.query(everything(), &[]).await.unwrap_or_default();
    let features = all.labels.iter().map(labeld::Record::feature).chain(&all.hidden);
    let mut features: Vec<_> =
        features.map(|feature| format!("{}@{:.0}", feature.text().unwrap(), feature.point().x)).collect();
    features.sort();
    features
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feed_is_followed_and_a_bad_row_is_named_by_its_line() {
    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    let client = Client::connect([&daemon.address]).await.unwrap();
    let point = |name: &str, lon: u8| {
        format!(
            r#"{{"type":"Feature","id":1,"properties":{{{name}}},"geometry":{{"type":"Point","coordinates":[{lon},5]}}}}"#
        )
    };
    let json = [point(r#""name":"Ada""#, 1), point("", 2), point("", 2).replace(",5]", ",95]")];
    for (name, [first, second, bad], line) in [
        ("json", json, "line 3"),
        ("csv", ["MMSI,name,lon,lat\n1,Ada,1,5", "1,,2,5", "1,,2,95"].map(String::from), "line 4"),
    ] {
        let mut command = shell.command(&format!("load - --follow --session {name} --server {}", daemon.address));
        let mut load = shell.launch({
            command.stdin(Stdio::piped());
            command
        });
        let mut input = load.child.stdin.take().unwrap();
        for (row, wanted) in [(first, "Ada@1"), (second, "Ada@2")] {
            writeln!(input, "{row}").unwrap();
            until(async || contents(&client.session(name)).await == [wanted]).await;
        }
        writeln!(input, "{bad}").unwrap();
        until(async || load.child.try_wait().unwrap().is_some()).await;
        assert!(shell.read("log").contains(line), "{}", shell.read("log"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_log_is_played_in_the_order_of_its_times() {
    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    shell.write("log.csv", "vehicle_id,timestamp,latitude,longitude\n7,2016-05-19T10:00:00-05:00,5,3\n7,2016-05-19 14:00:00Z,5,1\n8,2016-05-19T14:00:00Z,5,2\n");
    let summary = shell
        .ok(&format!("load log.csv --session buses --time-column timestamp --speed 1800 --server {}", daemon.address))
        .err;
    assert!(summary.contains("3 rows in 2 batches"), "{summary}");
    assert_eq!(contents(&Client::connect([&daemon.address]).await.unwrap().session("buses")).await, ["7@3", "8@2"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_session_is_kept_equal_to_a_postgis_query() {
    let (shell, (config, name)) = (Shell::new(), new_database().await);
    let (database, daemon) = (connect(&config).await, shell.serve("--memory"));
    let table = "CREATE EXTENSION postgis; CREATE TABLE parks (id int, name text, outline geometry);
        INSERT INTO parks VALUES (1, 'Round', ST_Buffer(ST_Transform('SRID=4326;POINT(10 50)'::geometry, 3857), 5000)),
            (2, 'It''s, \"long\"', 'SRID=4326;LINESTRING Z(0 0 1,40 0 2)'), (3, 'Lost', NULL)";
    database.batch_execute(table).await.unwrap();
    let url = format!("postgres://labeld:hunter2@127.0.0.1:{}/{name}", setting("TEST_POSTGRES_PORT"));
    let load = |query: &str| {
        let mut command = shell.command(&format!("load {url} --session parks --every 0.1 --server {}", daemon.address));
        command.args(["--query", query]);
        command
    };
    let _load = shell.launch(load("SELECT * FROM parks;"));
    let parks = Client::connect([&daemon.address]).await.unwrap().session("parks");
    until(async || contents(&parks).await == ["It's, \"long\"@20", "Round@10"]).await;
    database
        .batch_execute("DELETE FROM parks WHERE id = 2; UPDATE parks SET name = 'Oval' WHERE id = 1")
        .await
        .unwrap();
    until(async || contents(&parks).await == ["Oval@10"]).await;
    let revision = parks.info().await.unwrap().revision;
    tokio::time::sleep(std::time::Duration::from_millis(600)).await;
    assert_eq!(parks.info().await.unwrap().revision, revision);

    let refusal = String::from_utf8(load("DELETE FROM parks RETURNING *").output().unwrap().stderr).unwrap();
    assert!(refusal.contains("read-only") && !refusal.contains("hunter2"), "{refusal}");
}
