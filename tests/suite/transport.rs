//! Deadlines, TLS, health and the supply of sockets.

use std::{process::Command, sync::Arc, time::Duration};

use labeld::Effort;
use rustls::pki_types::{CertificateDer, pem::PemObject};
use tonic::{Code, Request, transport::Channel};
use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient};

use crate::{
    guards::certify,
    process::{Shell, dial, exchange, fetch},
    transcript::*,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_deadline_that_passes_is_named_before_and_after_the_response_has_begun() {
    let (server, client) = daemon(|config| config.allowed_origins = vec!["https://maps.test".into()]).await;
    let address = server.address().to_string();
    session(&client, "map", |settings| settings.effort = Effort::Thorough).await;
    let watch = pb::WatchRequest { session: "map".into(), ..Default::default() };
    let mut request = Request::new(watch.clone());
    request.set_timeout(Duration::from_secs(2));
    let mut events = stock(&address).await.watch(request).await.unwrap().into_inner();
    events.message().await.unwrap();
    assert_eq!(soon(events.message()).await.unwrap_err().code(), Code::DeadlineExceeded);

    let web = |method: &str, body: Vec<u8>| {
        let length = format!("content-length: {}", body.len());
        let headers =
            ["content-type: application/grpc-web+proto", "origin: https://maps.test", "grpc-timeout: 300m", &length];
        let page =
            exchange(dial(&address), &address, &format!("POST /labeld.v1.LabelService/{method}"), &headers, &body);
        assert_eq!(page.header("access-control-allow-origin"), Some("https://maps.test"));
        page.header("grpc-status") == Some("4") || String::from_utf8_lossy(&page.body).contains("grpc-status:4")
    };
    assert!(web("Watch", framed(&watch)));
    let edits = (0..20_000).map(|k| raw_upsert(&k.to_string(), f64::from(k) * 7.0, 40.0)).collect();
    assert!(web("Apply", framed(&pb::ApplyRequest { session: "map".into(), batch: raw_batch(edits, None) })));
    server.stop().await;
}

#[test]
fn over_tls_it_speaks_http_1_too() {
    let shell = Shell::new();
    certify(&shell, "daemon");
    let daemon = shell.serve("--memory --tls-cert daemon.pem --tls-key daemon.key");
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(shell.read("daemon-ca.pem").as_bytes()).unwrap()).unwrap();
    #[allow(deprecated, reason = "the daemon is built with this provider")]
    let mut config = rustls::ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    let connection = rustls::ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap();
    let socket = rustls::StreamOwned::new(connection, dial(&daemon.address));
    assert_eq!(exchange(socket, &daemon.address, "GET /metrics", &[], &[]).status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_soft_limit_on_files_is_raised_and_the_hard_one_is_logged() {
    let shell = Shell::new();
    let mut command = Command::new("sh");
    let script = "ulimit -Sn 32; ulimit -Hn 128; exec \"$0\" serve --memory --listen 127.0.0.1:0";
    command.args(["-c", script, env!("CARGO_BIN_EXE_labeld")]);
    let daemon = shell.launch(command).ready(&shell);
    let mut sockets: Vec<_> = (0..80).map(|_| dial(&daemon.address)).collect();
    assert_eq!(fetch(&daemon.address, "GET /metrics", &[]).status, 200);
    sockets.extend((0..80).map(|_| dial(&daemon.address)));
    until(async || shell.read("log").contains("limit on open files")).await;
    drop(sockets);
    assert_eq!(fetch(&daemon.address, "GET /metrics", &[]).status, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn health_watches_follow_the_protocol_and_delay_no_exit() {
    let shell = Shell::new();
    let mut daemon = shell.serve("--memory");
    let mut health =
        HealthClient::new(Channel::from_shared(format!("http://{}", daemon.address)).unwrap().connect_lazy());
    let about = |service: &str| HealthCheckRequest { service: service.into() };
    assert_eq!(health.check(about("other")).await.unwrap_err().code(), Code::NotFound);
    let mut unknown = health.watch(about("other")).await.unwrap().into_inner();
    let mut known = health.watch(about("labeld.v1.LabelService")).await.unwrap().into_inner();
    assert_eq!(unknown.message().await.unwrap().unwrap().status(), ServingStatus::ServiceUnknown);
    assert_eq!(known.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
    assert!(daemon.terminate().await.success() && !shell.read("log").contains("did not end in time"));
    assert_eq!(known.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
    assert_eq!(unknown.message().await.unwrap_err().code(), Code::Unavailable);
}
