//! One call's trouble is not another's.

use std::time::Duration;

use futures_util::{StreamExt, future::join_all, stream};
use labeld::{
    Effort, Solver, SolverOptions, Viewport,
    client::{Client, ErrorKind, Event, Options},
};

use crate::{postgres::Cluster, process::Shell, transcript::*};

/// Some watchers of a large session stop reading, and many more than one connection takes keep on.
async fn watchers_hold_up_nobody(client: &Client) {
    let (mut large, mut small) = (client.session("large"), client.session("small"));
    let mut stalled: Vec<_> = (0..8).map(|_| large.watch(Viewport::default())).collect();
    for watch in &mut stalled {
        watch.next().await.unwrap();
    }
    for _ in 0..3 {
        soon(large.apply(laden(100, 30_000))).await.unwrap();
        soon(large.apply([labeld::Edit::Clear])).await.unwrap();
    }
    let mut watches: Vec<_> = (0..4200).map(|_| small.watch(Viewport::default())).collect();
    for some in watches.chunks_mut(100) {
        assert!(soon(join_all(some.iter_mut().map(|watch| watch.next()))).await.iter().all(Result::is_ok));
    }
    soon(small.apply(upserts([point("A", 0.0, 0.0)]))).await.unwrap();
    for watch in &mut watches {
        while !matches!(soon(watch.next()).await.unwrap(), Event::Delta(_)) {}
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn watchers_of_one_client_hold_up_none_of_its_other_calls() {
    let (_server, client) = daemon(|_| {}).await;
    for name in ["large", "small"] {
        session(&client, name, |_| {}).await;
    }
    watchers_hold_up_nobody(&client).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn forwarded_watchers_hold_up_no_other_forwarded_call() {
    let mut cluster = Cluster::start(Shell::new(), "").await;
    for k in [1, 2] {
        assert!(cluster.nodes[k].0.terminate().await.success());
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    for name in ["large", "small"] {
        session(&cluster.direct(0).await, name, |_| {}).await;
    }
    cluster.restart(1);
    watchers_hold_up_nobody(&Client::connect([&cluster.nodes[1].0.address]).await.unwrap()).await;
    assert_eq!(cluster.owner("large").await, 0);
}

/// Far more work than any test has time for.
async fn begin_long_batch(client: &Client) -> tokio::task::JoinHandle<ErrorKind> {
    let mut map = session(client, "busy", |settings| settings.effort = Effort::Thorough).await;
    let batch = tokio::spawn(async move { map.apply(upserts(crowd(200_000, 1))).await.unwrap_err().kind() });
    tokio::time::sleep(Duration::from_secs(4)).await;
    batch
}

async fn impatient(address: &str) -> Client {
    Client::connect_with([address], with(|options: &mut Options| options.patience = Duration::ZERO)).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_that_have_to_wait_hold_up_no_call_on_their_connection_and_deleting_stops_a_batch() {
    let shell = Shell::new();
    let daemon = shell.serve("--memory --threads 1");
    let (client, mut stock) = (impatient(&daemon.address).await, stock(&daemon.address).await);
    let (batch, mut streams) = (begin_long_batch(&client).await, Vec::new());
    for _ in 0..4 {
        let edits = (0..1000).map(|k| raw_upsert(&k.to_string(), 0.0, 1.0)).collect();
        let request = pb::StreamRequest { session: "busy".into(), batch: raw_batch(edits, None), more: false };
        streams.push(stock.stream(stream::repeat(request).take(1000)).await.unwrap());
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    soon(stock.delete_session(pb::DeleteSessionRequest { session: "busy".into() })).await.unwrap();
    assert_eq!(soon(batch).await.unwrap(), ErrorKind::NotFound);
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_stops_a_long_batch_and_a_solver_and_they_leave_no_trace() {
    let shell = Shell::new();
    let mut daemon = shell.serve("--threads 1");
    let client = impatient(&daemon.address).await;
    let mut map = session(&client, "solved", |settings| settings.effort = Effort::Fast).await;
    map.apply(upserts(crowd(50_000, 1))).await.unwrap();
    let options = with(|options: &mut SolverOptions| options.solver = Solver::Force);
    let solver = tokio::spawn(async move { map.optimize(options, drop).await });
    let batch = begin_long_batch(&client).await;
    assert!(daemon.terminate().await.success() && !shell.read("log").contains("did not end in time"));
    assert_eq!(soon(batch).await.unwrap(), ErrorKind::Unavailable);
    assert_eq!(soon(solver).await.unwrap().unwrap_err().kind(), ErrorKind::Unavailable);
    let listed = impatient(&shell.serve("").address).await.sessions("").await.unwrap();
    assert_eq!([listed[0].revision, listed[1].revision], [0, 1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_that_expire_together_end_no_watch_on_their_connection() {
    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    let mut map = session(&impatient(&daemon.address).await, "map", |_| {}).await;
    let mut stock = stock(&daemon.address).await;
    let request = pb::WatchRequest { session: "map".into(), ..Default::default() };
    let mut watch = stock.watch(request).await.unwrap().into_inner();
    watch.message().await.unwrap();
    daemon.signal("STOP");
    let call = async |mut stock: Stock| {
        tokio::time::timeout(Duration::from_millis(300), stock.list_sessions(pb::ListSessionsRequest::default())).await
    };
    join_all((0..500).map(|_| call(stock.clone()))).await;
    tokio::time::sleep(Duration::from_millis(100)).await;
    daemon.signal("CONT");
    for _ in 0..20 {
        map.apply(upserts([point("A", 0.0, 0.0)])).await.unwrap();
        assert!(soon(watch.message()).await.unwrap().is_some());
    }
}
