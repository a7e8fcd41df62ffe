//! Calls and screens end when their token loses the right to them, and all others go on.

use futures_util::{StreamExt, stream};
use labeld::{
    Viewport,
    client::{Client, Error, ErrorKind, Event, Session, Watch},
};
use tonic::Code;

use crate::{
    guards::holding,
    postgres::Cluster,
    process::Shell,
    screens::{city, open, shop},
    transcript::*,
};

/// Each is a token's first word, and the rest of its line.
fn tokens(lines: &[(&str, &str)]) -> String {
    let line = |(name, rights): &(&str, &str)| format!("{name}-0123456789abcdef {rights} name={name}\n");
    [("admin", "write")].iter().chain(lines).map(line).collect()
}

async fn watching(session: &Session) -> Watch {
    let mut watch = session.watch(Viewport::default());
    watch.next().await.unwrap();
    watch
}

async fn end_of(watch: &mut Watch) -> Error {
    soon(async {
        loop {
            if let Err(error) = watch.next().await {
                return error;
            }
        }
    })
    .await
}

async fn sees(watch: &mut Watch, id: &str) {
    soon(async {
        loop {
            if let Event::Delta(update) | Event::Snapshot(_, update) = watch.next().await.unwrap()
                && update.labels.iter().any(|record| record.feature().id().ends_with(id))
            {
                return;
            }
        }
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_has_lost_its_right_ends_with_a_clear_status() {
    let shell = Shell::new();
    shell.write("tokens", tokens(&[("gone", "read"), ("narrowed", "read"), ("demoted", "write"), ("kept", "read")]));
    let daemon = shell.serve("--memory --tokens tokens");
    let client = async |name| holding(&daemon.address, name).await;
    let admin = client("admin").await;
    let mut secret = city(&admin, "secret", []).await;
    let mut public = city(&admin, "public", []).await;

    let mut gone = watching(&client("gone").await.session("public")).await;
    let unwatched = open(&client("gone").await, "unwatched", &["public"], |_| {}).await.unwrap();
    let narrowed = client("narrowed").await;
    let mut on_secret = watching(&open(&narrowed, "secret", &["public", "secret"], |_| {}).await.unwrap()).await;
    let mut on_public = watching(&open(&narrowed, "public", &["public"], |_| {}).await.unwrap()).await;
    let mut kept = watching(&client("kept").await.session("secret")).await;
    let demoted = client("demoted").await;
    let mut peeping = watching(&demoted.session("screen/public")).await;
    let (batches, mut answers) = demoted.session("public").stream();
    batches.send([]).await.unwrap();
    answers.next().await.unwrap().unwrap();
    let on_screen = pb::StreamRequest { session: "screen/secret".into(), ..Default::default() };
    let mut frames = tonic::Request::new(stream::iter([on_screen]).chain(stream::pending()));
    frames.metadata_mut().insert("authorization", "Bearer narrowed-0123456789abcdef".parse().unwrap());
    let mut frames = stock(&daemon.address).await.stream(frames).await.unwrap().into_inner();
    frames.message().await.unwrap();
    let source = pb::watch_tiles_request::Source { session: "secret".into(), ..Default::default() };
    let mut request = tonic::Request::new(pb::WatchTilesRequest { sources: vec![source], ..Default::default() });
    request.metadata_mut().insert("authorization", "Bearer narrowed-0123456789abcdef".parse().unwrap());
    let mut device = stock(&daemon.address).await.watch_tiles(request).await.unwrap().into_inner();

    shell.write("tokens", tokens(&[("narrowed", "read public"), ("demoted", "read"), ("kept", "read secret")]));
    daemon.signal("HUP");
    assert_eq!(end_of(&mut gone).await.to_string(), "the token has been revoked");
    for watch in [&mut on_secret, &mut peeping] {
        let error = end_of(watch).await;
        assert!(error.kind() == ErrorKind::Denied && error.to_string().contains("changed"), "{error}");
    }
    let status = loop {
        if let Err(status) = soon(device.message()).await {
            break status;
        }
    };
    assert_eq!(status.code(), Code::PermissionDenied);
    assert_eq!(soon(frames.message()).await.unwrap_err().code(), Code::PermissionDenied);
    let _ = batches.send(upserts([shop("late", 0.0, 0.0)])).await;
    assert_eq!(soon(answers.next()).await.unwrap().unwrap_err().kind(), ErrorKind::Denied);
    for name in [unwatched.name(), "screen/secret"] {
        until(async || admin.session(name).info().await.is_err_and(|error| error.kind() == ErrorKind::NotFound)).await;
    }

    secret.apply(upserts([shop("vault", 0.0, 0.0)])).await.unwrap();
    assert_eq!(public.apply(upserts([shop("cafe", 0.0, 0.0)])).await.unwrap().update.totals.features(), 1);
    sees(&mut kept, "vault").await;
    sees(&mut on_public, "cafe").await;
    until(async || shell.read("log").lines().any(|line| line.contains("token=\"gone\"") && line.contains("revoked")))
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_log_says_to_restart_if_systemd_has_kept_its_copy_of_the_tokens() {
    let shell = Shell::new();
    shell.write("tokens", tokens(&[]));
    let mut command = shell.command("serve --listen 127.0.0.1:0 --memory");
    command.env("CREDENTIALS_DIRECTORY", shell.path()).env("LABELD_TOKENS", shell.path().join("tokens"));
    let daemon = shell.launch(command).ready(&shell);
    daemon.signal("HUP");
    until(async || shell.read("log").contains("restart it to revoke")).await;
    assert!(!shell.read("log").contains("read again"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn screens_on_another_node_outlast_the_token_of_the_first_and_a_restart_of_the_owner() {
    let shell = Shell::new();
    shell.write("tokens", tokens(&[("first", "read"), ("second", "read"), ("last", "read")]));
    let mut cluster = Cluster::start(shell, "--tokens tokens").await;
    let on =
        async |cluster: &Cluster, node: usize, name| -> Client { holding(&cluster.nodes[node].0.address, name).await };
    city(&on(&cluster, 0, "admin").await, "ships", []).await;
    let owner = cluster.owner("ships").await;
    let other = (owner + 1) % 3;
    let mut watches = Vec::new();
    for name in ["first", "second", "last"] {
        watches.push(watching(&open(&on(&cluster, other, name).await, name, &["ships"], |_| {}).await.unwrap()).await);
    }
    let mut forwarded = watching(&on(&cluster, other, "last").await.session("ships")).await;

    // The owner learns of it first.
    cluster.shell.write("tokens", tokens(&[("second", "read")]));
    cluster.nodes[owner].0.signal("HUP");
    assert_eq!(end_of(&mut forwarded).await.kind(), ErrorKind::Denied);
    let mut ships = on(&cluster, owner, "admin").await.session("ships");
    ships.apply(upserts([shop("ferry", 0.0, 0.0)])).await.unwrap();
    sees(&mut watches[1], "ferry").await;
    cluster.nodes[other].0.signal("HUP");
    assert_eq!(end_of(&mut watches[0]).await.kind(), ErrorKind::Denied);

    cluster.nodes[owner].0.kill();
    cluster.restart(owner);
    ships.apply(upserts([shop("tug", 0.0, 60.0)])).await.unwrap();
    sees(&mut watches[1], "tug").await;
    open(&on(&cluster, other, "admin").await, "new", &["ships"], |_| {}).await.unwrap();
}
