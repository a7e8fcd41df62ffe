//! Feeds that are left alone, while their rows, their files and their daemons go wrong.

use std::{fs, io::Write, process::Stdio};

use labeld::{
    Batch, Feature,
    client::{Client, ErrorKind, Session},
};

use crate::{
    feeds::contents,
    process::{Daemon, Shell},
    transcript::*,
};

/// `labeld load --follow` on the file `feed`, and its daemon.
struct Feed {
    load: Daemon,
    daemon: Daemon,
    session: Session,
    shell: Shell,
}

impl Feed {
    async fn start(first_lines: &str, flags: &str) -> Self {
        let shell = Shell::new();
        shell.write("feed", first_lines);
        let daemon = shell.serve("--memory");
        let mut command =
            shell.command(&format!("load feed --follow --session fleet --server {} {flags}", daemon.address));
        command.stdin(Stdio::null());
        let session = Client::connect([&daemon.address]).await.unwrap().session("fleet");
        Self { load: shell.launch(command), daemon, session, shell }
    }

    fn append(&self, file: &str, lines: &str) {
        fs::File::options()
            .append(true)
            .open(self.shell.path().join(file))
            .unwrap()
            .write_all(lines.as_bytes())
            .unwrap();
    }

    async fn comes_to(&mut self, wanted: &[&str]) {
        until(async || {
            assert!(self.load.child.try_wait().unwrap().is_none(), "{}", self.shell.read("log"));
            contents(&self.session).await == wanted
        })
        .await;
    }

    async fn feature(&self, id: &str) -> Feature {
        let all = self.session.query(everything(), &[id]).await.unwrap();
        all.labels.iter().map(labeld::Record::feature).chain(&all.hidden).next().unwrap().clone()
    }

    #[track_caller]
    fn has_warned(&self, words: &str) {
        let log = self.shell.read("log");
        assert!(log.lines().any(|line| line.starts_with("warning") && line.contains(words)), "{words}: {log}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_without_a_name_keeps_only_the_text() {
    let mut feed = Feed::start("id,name,lon,lat,weight,style,priority,must_show\nb,Bus,10,50,1,bus,,\n", "").await;
    feed.comes_to(&["Bus@10"]).await;
    for (row, wanted) in [("b,,11,50,99,alarm,2,yes\n", "Bus@11"), ("b,,12,50,,,,\n", "Bus@12")] {
        feed.append("feed", row);
        feed.comes_to(&[wanted]).await;
        let bus = feed.feature("b").await;
        assert_eq!(
            (bus.weight(), bus.style().unwrap().as_str(), bus.priority(), bus.must_show()),
            (99.0, "alarm", 2, true)
        );
    }
    feed.append("feed", "b,,13,50,1,bus,,\n");
    feed.comes_to(&["Bus@13"]).await;
    assert!(!feed.feature("b").await.must_show());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_is_followed_through_rotation_and_truncation() {
    let mut feed = Feed::start("id,name,lon,lat\na,A,1,5\nb,B,1", "").await;
    feed.comes_to(&["A@1"]).await;
    feed.append("feed", "2,5\n");
    feed.comes_to(&["A@1", "B@12"]).await;

    fs::rename(feed.shell.path().join("feed"), feed.shell.path().join("old")).unwrap();
    feed.append("old", "a,A,2,5\nb,B,");
    feed.shell.write("feed", "name,id,lon,lat\nB,b,3,5\n");
    feed.comes_to(&["A@2", "B@3"]).await;
    feed.has_warned("rotated");
    feed.has_warned("in the middle of a row");

    // Without a header, and longer than it was.
    feed.shell.write("feed", "A,a,4,5\nB,b,4,5\nA,a,5,5\nB,b,6,5\n");
    feed.comes_to(&["A@5", "B@6"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_late_row_moves_nothing_back_and_a_wrong_time_holds_nothing_up() {
    let mut feed = Feed::start("id,t,lon,lat\na,14/10/2026 05:17:01,1,5\n", "--time-column t").await;
    feed.comes_to(&["a@1"]).await;
    feed.append("feed", "a,14/10/2026 05:16:00,2,5\nb,14/10/2026 05:16:00,2,5\nc,14/10/2099 05:16:00,3,5\n");
    feed.comes_to(&["a@1", "b@2", "c@3"]).await;
    feed.append("feed", "c,14/10/2026 05:17:02,4,5\n");
    feed.comes_to(&["a@1", "b@2", "c@4"]).await;
    feed.has_warned("later row");
    feed.has_warned("far ahead");

    feed.shell.write("log.csv", "id,t,lon,lat\na,01/02/2026 05:17:01,1,5\n");
    let load = format!("load log.csv --session log --time-column t --server {}", feed.daemon.address);
    feed.shell.fails(&load, &["--date-order"]);
    feed.shell.ok(&format!("{load} --date-order day-first"));
}

#[tokio::test(flavor = "multi_thread")]
async fn rows_without_a_position_are_ordinary_and_counted() {
    let mut feed = Feed::start("id,lon,lat\na,181,91\n", "").await;
    for lon in 1..4 {
        feed.append("feed", &format!("a,{lon},5\na,,\na,181,91\n"));
        feed.comes_to(&[&format!("a@{lon}")]).await;
    }
    assert!(feed.load.terminate().await.success());
    let log = feed.shell.read("log");
    assert!(log.matches("has no position").count() == 1 && log.contains("rows without a position: 7"), "{log}");
}

#[tokio::test(flavor = "multi_thread")]
async fn with_skip_bad_rows_no_row_stops_a_feed() {
    let mut feed = Feed::start("id,name,lon,lat\n", "--skip-bad-rows").await;
    let long = format!("x,{},1,5", "x".repeat(5000));
    for (lon, bad) in (1..).zip([&long, "x,\"Open,1,5", "x,X,1", "x,X\0,1,5", "x,X,north,5", ",X,1,5"]) {
        feed.append("feed", &format!("a,A,{lon},5\n{bad}\nb,12\" B,{lon},5\n"));
        feed.comes_to(&[&format!("12\" B@{lon}"), &format!("A@{lon}")]).await;
    }
    feed.has_warned("line 3");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_daemon_that_comes_back_empty_gets_the_whole_session_again() {
    let mut feed = Feed::start("id,name,lon,lat\na,A,1,5\nb,B,2,5\n", "--zoom 7..8 --patience 0.1").await;
    feed.comes_to(&["A@1", "B@2"]).await;
    feed.daemon.kill();
    feed.append("feed", "a,,3,5\n");
    until(async || feed.shell.read("log").contains("waits for the daemon")).await;
    feed.daemon = feed.shell.serve_at(&feed.daemon.address, "--memory");
    feed.comes_to(&["A@3", "B@2"]).await;
    feed.has_warned("made again");
    assert_eq!(feed.session.info().await.unwrap().settings.space, labeld::Space::Zooms { min: 7, max: 8 });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_can_have_its_unknown_ids_skipped_and_listed() {
    let (_server, client) = daemon(|_| {}).await;
    let mut fleet = session(&client, "fleet", |_| {}).await;
    fleet.apply(upserts([point("A", 0.0, 0.0)])).await.unwrap();
    let mut moves = Batch::from([move_to("gone", 1.0, 1.0), move_to("A", 5.0, 0.0)]);
    assert_eq!(fleet.apply(moves.clone()).await.unwrap_err().kind(), ErrorKind::NotFound);
    moves.skip_unknown = true;
    let answer = fleet.apply(moves).await.unwrap();
    assert_eq!((answer.unknown_ids, answer.update.labels[0].feature().point().x), (vec!["gone".into()], 5.0));
}
