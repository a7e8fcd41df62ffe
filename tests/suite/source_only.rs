//! Sessions that keep features for screens, and place no labels.

use labeld::{
    SolverOptions, Viewport,
    client::{Client, Event},
};

use crate::{
    process::{Shell, fetch},
    screens::{open, place},
    transcript::*,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_source_is_stored_streamed_and_labelled_by_screens_and_refuses_requests_for_labels() {
    let (shell, at) = (Shell::new(), place(0.0, 0.0));
    shell.write("fleet.csv", format!("id,name,lon,lat\n1,Van,{},{}\n", at.x, at.y));
    let mut daemon = shell.serve("");
    let summary =
        shell.ok(&format!("load fleet.csv --session fleet --source-only --gap 3 --server {}", daemon.address)).err;
    assert!(summary.contains("only a source") && summary.contains("the setting gap has no effect"), "{summary}");
    daemon.kill();

    let daemon = shell.serve("");
    let client = Client::connect([&daemon.address]).await.unwrap();
    let (fleet, screen) = (client.session("fleet"), open(&client, "wall", &["fleet"], |_| {}).await.unwrap());
    assert_eq!(screen.query(Viewport::default(), &[]).await.unwrap().labels[0].text(), Some("Van"));
    let Event::Snapshot(_, all) = fleet.watch(everything()).next().await.unwrap() else { panic!("no snapshot") };
    assert_eq!((all.labels.len(), all.hidden.len()), (0, 1));

    let refusals = [
        fleet.query(Viewport::default(), &[]).await.err(),
        fleet.watch(Viewport::default()).next().await.err(),
        fleet.explain("1", None).await.err(),
        fleet.optimize(SolverOptions::default(), |_| {}).await.err(),
    ];
    assert!(
        refusals.iter().flatten().filter(|refusal| refusal.to_string().contains("places no labels")).count() == 4,
        "{refusals:?}"
    );
    assert!(fetch(&daemon.address, "GET /tiles/fleet/0/0/0.mvt", &[]).text().contains("only a source"));
    shell.fails("place fleet.csv --source-only", &["labeld load"]);
    shell.fails(
        &format!("load fleet.csv --session flat --plane --source-only --server {}", daemon.address),
        &["source_only"],
    );

    let mut settings = fleet.info().await.unwrap().settings;
    settings.source_only = false;
    assert_eq!(fleet.update(&settings, &["source_only"]).await.unwrap().totals.shown(), 1);
}
