//! What an operator sees in the log and the metrics, and that a log which cannot be written stops nothing.

use std::{
    process::Stdio,
    time::{Duration, SystemTime},
};

use labeld::client::Client;

use crate::{
    guards::holding,
    process::{Daemon, Shell, fetch},
    screens::{city, shop},
    transcript::*,
};

const TOKENS: &str = "admin-0123456789abcdef write name=office\nreader-0123456789abcdef read\n";
const BEARER: &str = "authorization: Bearer reader-0123456789abcdef";

fn metric(daemon: &Daemon, series: &str) -> f64 {
    let page = fetch(&daemon.address, "GET /metrics", &[BEARER]);
    let value = page.text().lines().find_map(|line| line.strip_prefix("labeld_")?.strip_prefix(series));
    value.unwrap_or_else(|| panic!("no {series} in {}", page.text())).trim().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_metrics_show_a_feed_that_has_died() {
    let shell = Shell::new();
    shell.write("tokens", TOKENS);
    let daemon = shell.serve("--memory --tokens tokens --metrics-session buses,trams");
    let features = || metric(&daemon, "session_features{session=\"buses\"}");
    let last_edit = || metric(&daemon, "session_last_edit_timestamp_seconds{session=\"buses\"}");
    assert_eq!((features(), last_edit()), (0.0, 0.0));
    assert_eq!(metric(&daemon, &format!("build_info{{version=\"{}\"}}", env!("CARGO_PKG_VERSION"))), 1.0);

    let bus = |number: u32| shop(&number.to_string(), 0.0, 0.0).with_time_to_live(Duration::from_secs(3));
    let admin = holding(&daemon.address, "admin").await;
    let began = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    city(&admin, "buses", (0..160).map(bus).chain([shop("depot", 0.0, 0.0)])).await;
    city(&admin, "unnamed", []).await;
    let edited = last_edit();
    assert!(edited >= began as f64);
    until(async || features() == 1.0).await;
    assert_eq!(last_edit(), edited, "an expiry is no edit");
    assert!(!fetch(&daemon.address, "GET /metrics", &[BEARER]).text().contains("unnamed"));
    shell.fails("serve --memory --metrics-session bus*", &["--metrics-session", "bus*"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn refusals_are_counted_and_logged_with_their_caller_at_a_limited_rate() {
    let shell = Shell::new();
    shell.write("tokens", TOKENS);
    let daemon = shell.serve("--tokens tokens");
    let admin = holding(&daemon.address, "admin").await;
    city(&admin, "map", [shop("cafe", 0.0, 0.0)]).await;
    for _ in 0..200 {
        assert_eq!(fetch(&daemon.address, "GET /tiles/map/14/0/0.mvt", &["x-forwarded-for: 192.0.2.7"]).status, 401);
    }
    assert_eq!(fetch(&daemon.address, "GET /tiles/map/14/0/0.mvt", &[BEARER]).status, 200);
    admin.session("none").info().await.unwrap_err();
    holding(&daemon.address, "reader").await.session("map").delete().await.unwrap_err();

    assert_eq!(metric(&daemon, "http_requests_total{route=\"tile\",status=\"401\"}"), 200.0);
    assert_eq!(metric(&daemon, "refusals_total{code=\"Unauthenticated\"}"), 200.0);
    assert_eq!(metric(&daemon, "tile_seconds_count"), 1.0);
    until(async || shell.read("log").contains("PermissionDenied")).await;
    let log = shell.read("log");
    let count = |words: &[&str]| log.lines().filter(|line| words.iter().all(|word| line.contains(word))).count();
    assert!((10..100).contains(&count(&["Unauthenticated", "peer=127.0.0.1:", "192.0.2.7", "/tiles/map"])), "{log}");
    assert_eq!(count(&["NotFound", "token=\"office\""]), 1, "{log}");
    assert_eq!(count(&["PermissionDenied", "token=\"line 2\""]), 1, "{log}");
    assert!(!log.contains("0123456789abcdef"));

    drop(daemon);
    let _daemon = shell.serve("");
    until(async || shell.read("log").contains("sessions loaded: 1, with 1 features")).await;
    assert!(shell.read("log").contains(&format!("version=\"{}\"", env!("CARGO_PKG_VERSION"))));
}

#[tokio::test(flavor = "multi_thread")]
#[cfg(target_os = "linux")]
async fn it_serves_with_a_log_that_is_closed_or_full_or_that_nobody_reads() {
    for fault in ["closed", "full", "unread"] {
        let shell = Shell::new();
        shell.write("tokens", TOKENS);
        shell.write("log", "");
        let full = || std::fs::File::options().write(true).open("/dev/full").unwrap();
        let log = if fault == "full" { full().into() } else { Stdio::piped() };
        let mut command = shell.command("serve --listen 127.0.0.1:0 --memory --tokens tokens --log labeld=debug");
        let child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut daemon = Daemon { child, address: String::new() }.ready(&shell);
        if fault == "closed" {
            daemon.child.stderr.take();
        }
        daemon.signal("HUP");

        let mut map = city(&holding(&daemon.address, "admin").await, "map", []).await;
        // Each call is logged, so these fill a pipe and the lines that may wait.
        for _ in 0..if fault == "unread" { 6000 } else { 10 } {
            soon(map.info()).await.unwrap();
        }
        soon(map.apply(upserts([shop("cafe", 0.0, 0.0)]))).await.unwrap();
        assert!(Client::connect([&daemon.address]).await.unwrap().is_serving().await.unwrap());
        assert!(daemon.terminate().await.success(), "{fault}");
    }
}
