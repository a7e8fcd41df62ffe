//! The daemon behind a proxy.

use std::{
    io::Read,
    net::{TcpListener, TcpStream},
    process::{Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use labeld::{Space, client::Client};

use crate::{
    guards::certify,
    process::{Daemon, Shell, fetch},
    transcript::*,
};

#[tokio::test(flavor = "multi_thread")]
async fn only_the_operator_says_where_the_tiles_are() {
    let public = Some("https://maps.test:443/labels/".to_owned());
    for (public_url, base) in [(None, "http://127.0.0.1:"), (public, "https://maps.test:443/labels/tiles/map/")] {
        let is_public = public_url.is_some();
        let (server, client) = daemon(|config| config.public_url = public_url).await;
        session(&client, "map", |settings| settings.space = Space::Zooms { min: 0, max: 1 }).await;
        let get = |header| fetch(&server.address().to_string(), "GET /tiles/map.json", &[header]);
        let index = get("labeld-base-url: https://elsewhere.test");
        assert!(index.text().contains(&format!("\"tiles\":[\"{base}")), "{}", index.text());
        assert_eq!(
            [get("origin: https://maps.test").status == 200, get("host: maps.test").status == 200],
            [is_public; 2]
        );
    }
    Shell::new().fails("serve --memory --listen 127.0.0.1:0 --public-url maps.test", &["--public-url", "https://"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nginx and curl"]
async fn the_nginx_file_passes_tiles_grpc_and_a_live_grpc_web_watch() {
    let shell = Shell::new();
    certify(&shell, "proxy");
    let outer = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let daemon = shell.serve(&format!("--memory --public-url https://{outer}"));
    // A relay counts the connections that reach the daemon.
    let (relay, connections) =
        (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::new(AtomicUsize::new(0)));
    let (inner, target, counter) =
        (relay.local_addr().unwrap().to_string(), daemon.address.clone(), connections.clone());
    tokio::spawn(async move {
        while let Ok((mut near, _)) = relay.accept().await {
            counter.fetch_add(1, Ordering::Relaxed);
            let mut far = tokio::net::TcpStream::connect(&target).await.unwrap();
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
        }
    });
    let site = include_str!("../../deploy/nginx.conf")
        .replace("listen 443", &format!("listen {outer}"))
        .replace("127.0.0.1:50051", &inner)
        .replace("/etc/labeld/cert.pem", "proxy.pem")
        .replace("/etc/labeld/key.pem", "proxy.key");
    let temporary =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let main = "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}";
    shell.write("nginx.conf", format!("{main} http {{ access_log off; {} {site} }}", temporary.concat()));
    let child =
        Command::new("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(shell.path()).spawn().unwrap();
    let _nginx = Daemon { child, address: outer.to_string() };
    until(async || TcpStream::connect(outer).is_ok()).await;

    let options =
        with(|options: &mut labeld::client::Options| options.authority = Some(shell.read("proxy-ca.pem").into()));
    let client = Client::connect_with([outer.to_string()], options).await.unwrap();
    let map = session(&client, "map", |settings| settings.space = Space::Zooms { min: 0, max: 1 }).await;
    let curl = |path: &str| {
        let mut curl = Command::new("curl");
        curl.args([
            "--silent",
            "--fail",
            "--no-buffer",
            "--noproxy",
            "*",
            "--max-time",
            "60",
            "--cacert",
            "proxy-ca.pem",
        ]);
        curl.args(["-H", &format!("origin: https://{outer}"), &format!("https://{outer}{path}")])
            .current_dir(shell.path());
        curl
    };
    assert!(curl("/").output().unwrap().status.success());
    let index = String::from_utf8(curl("/tiles/map.json").output().unwrap().stdout).unwrap();
    assert!(index.contains(&format!("https://{outer}/tiles/map/")), "{index}");
    for _ in 0..20 {
        assert!(curl("/tiles/map.json").output().unwrap().status.success());
        map.info().await.unwrap();
    }
    assert!(connections.load(Ordering::Relaxed) <= 4, "{connections:?}");

    shell.write("request", framed(&pb::WatchRequest { session: "map".into(), ..Default::default() }));
    let mut watch = curl("/labeld.v1.LabelService/Watch");
    watch.args(["-H", "content-type: application/grpc-web+proto", "--data-binary", "@request"]);
    let mut watch = Daemon { child: watch.stdout(Stdio::piped()).spawn().unwrap(), address: String::new() };
    let (batches, mut answers) = map.stream();
    batches.send(upserts([point("Timbuktu", 0.0, 0.0)])).await.unwrap();
    answers.next().await.unwrap().unwrap();
    let (mut events, mut seen) = (watch.child.stdout.take().unwrap(), Vec::new());
    while !seen.ends_with(b"Timbuktu") {
        let mut byte = [0];
        events.read_exact(&mut byte).unwrap();
        seen.extend(byte);
    }
}
