//! Limits, tokens and TLS.

use labeld::{
    Edit, Obstacle, Offset, Point, Settings, Space, Value, Viewport,
    client::{Client, ErrorKind, Lifetime, Options},
    server::{Config, Server},
};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use crate::{
    process::{Shell, fetch},
    transcript::*,
};

#[tokio::test]
async fn each_limit_refuses_by_its_name() {
    let (_server, client) = daemon(|config| {
        let limits = &mut config.limits;
        (limits.message_bytes, limits.batch_bytes, limits.batch_edits, limits.features, limits.obstacles) =
            (5000, 3000, 10, 5, 1);
        limits.obstacle_bytes = 63;
        (limits.id_bytes, limits.text_bytes, limits.properties, limits.property_bytes, limits.json_depth) =
            (30, 9, 2, 40, 2);
        (
            limits.positions,
            limits.anchors,
            limits.vertices,
            limits.zoom_levels,
            limits.sessions,
            limits.watchers,
            limits.streams,
        ) = (8, 2, 4, 3, 1, 1, 1);
    })
    .await;
    let mut map = session(&client, "map", |_| {}).await;
    let (a, origin) = (|| point("A", 0.0, 0.0), Point::default());
    let with_values = |values: Vec<Value>| {
        upserts([a().with_properties(values.into_iter().enumerate().map(|(k, value)| (k.to_string().into(), value)))])
    };
    let line =
        |id: &str, points| Edit::UpsertObstacle(id.into(), Obstacle::Line { points: vec![origin; points], width: 1.0 });
    let batches = [
        ("message-bytes", upserts([a().with_text(&"x".repeat(6000))])),
        ("batch-bytes", upserts([a().with_text(&"x".repeat(4000))])),
        ("batch-edits", vec![Edit::Clear; 11]),
        ("features", upserts(crowd(6, 1))),
        ("obstacles", vec![line("a", 2), line("b", 2)]),
        ("id-bytes", vec![Edit::Delete("x".repeat(31).into())]),
        ("text-bytes", upserts([a().with_text("0123456789")])),
        ("properties", with_values(vec![Value::Null; 3])),
        ("property-bytes", with_values(vec![Value::Text("x".repeat(50).into())])),
        ("json-depth", with_values(vec![Value::Json("[[[\"]\"]]]".into())])),
        ("positions", upserts([only(a(), &[Offset::UP; 9])])),
        ("anchors", upserts([a().with_more_anchors(vec![origin; 2])])),
        ("obstacle-bytes", vec![line(&"a".repeat(30), 4)]),
        ("vertices", vec![line("a", 5)]),
    ];
    let mut errors = Vec::new();
    for (limit, edits) in batches {
        errors.push((limit, map.apply(edits).await.unwrap_err()));
    }
    let zooms = with(|settings: &mut Settings| settings.space = Space::Zooms { min: 0, max: 3 });
    errors.push(("zoom-levels", map.update(&zooms, &["zooms"]).await.unwrap_err()));
    errors.push(("sessions", client.session("more").create(&Settings::default(), Lifetime::Stored).await.unwrap_err()));
    let mut watch = map.watch(Viewport::default());
    watch.next().await.unwrap();
    errors.push(("watchers", map.watch(Viewport::default()).next().await.unwrap_err()));
    let (batches, mut answers) = map.stream();
    batches.send([]).await.unwrap();
    assert_eq!(answers.next().await.unwrap().unwrap().update.revision, 1);
    errors.push(("streams", map.query(Viewport::default(), &[]).await.unwrap_err()));
    for (limit, error) in errors {
        assert!(
            matches!(error.kind(), ErrorKind::Limit | ErrorKind::Invalid)
                && error.to_string().contains(&format!("--max-{limit})")),
            "{limit}: {error}"
        );
    }
}

pub const TOKENS: &str = "# who may do what\nadmin-0123456789abcdef write\nreader-0123456789abcdef read\nfleet-0123456789abcdef write car:\n";

pub async fn holding(address: &str, token: &str) -> Client {
    Client::connect_with(
        [address],
        with(|options: &mut Options| options.token = Some(format!("{token}-0123456789abcdef"))),
    )
    .await
    .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn tokens_guard_every_route_but_health_and_the_viewer() {
    let shell = Shell::new();
    shell.write("tokens", TOKENS);
    let daemon = shell.serve("--memory --tokens tokens --log labeld=trace");
    let address = &daemon.address;
    let [admin, reader, fleet, stranger] = [
        holding(address, "admin").await,
        holding(address, "reader").await,
        holding(address, "fleet").await,
        holding(address, "nobody").await,
    ];
    session(&admin, "ships", |settings| settings.space = Space::Zooms { min: 0, max: 1 }).await;
    session(&fleet, "car:1", |_| {}).await;
    let backup = reader.session("ships").backup().await.unwrap();
    assert_eq!(
        (
            reader.sessions("").await.unwrap().len(),
            fleet.sessions("").await.unwrap().len(),
            fleet.sessions("s").await.unwrap().len()
        ),
        (2, 1, 0)
    );
    for (client, may_read) in [(&reader, true), (&fleet, false), (&stranger, false)] {
        let (mut ships, settings) = (client.session("ships"), Settings::default());
        let (batches, mut answers) = ships.stream();
        batches.send([]).await.unwrap();
        let writes = [
            ships.apply([]).await.err(),
            answers.next().await.unwrap().err(),
            ships.update(&settings, &["gap"]).await.err(),
            ships.optimize(Default::default(), drop).await.err(),
            ships.delete().await.err(),
            client.session("new").create(&settings, Lifetime::Stored).await.err(),
            client.session("new").restore(&backup).await.err(),
        ];
        assert!(
            writes.iter().all(|error| error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Denied)),
            "{writes:?}"
        );
        let viewport = Viewport::default();
        let reads = [
            ships.info().await.err(),
            ships.query(viewport, &[]).await.err(),
            ships.watch(viewport).next().await.err(),
            ships.backup().await.err(),
            ships.explain("A", None).await.err(),
        ];
        assert!(
            reads.iter().all(|error| error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Denied) != may_read),
            "{reads:?}"
        );
        assert!(client.is_serving().await.unwrap());
    }
    let status = |path: &str, token: &str| {
        fetch(address, &format!("GET {path}"), &[&format!("authorization: Bearer {token}-0123456789abcdef")]).status
    };
    assert_eq!(
        ["/", "/viewer/fonts/0", "/metrics", "/tiles/ships.json", "/tiles/ships/0/0/0.mvt"]
            .map(|path| status(path, "nobody")),
        [200, 200, 401, 401, 401]
    );
    assert_eq!(["reader", "fleet"].map(|token| status("/tiles/ships/0/0/0.mvt", token)), [200, 403]);
    shell.fails(&format!("sessions --server {address}"), &["needs a token"]);
    shell.write("token", "admin-0123456789abcdef\n");
    assert!(shell.ok(&format!("sessions --server {address} --token-file token")).out.contains("car:1"));
    assert!(!shell.read("log").contains("0123456789abcdef"));
}

#[test]
fn a_bad_token_file_is_refused_without_being_quoted() {
    let shell = Shell::new();
    for (text, words) in [
        ("secret write", "line 1: a token must be"),
        ("\nwrite secret-0123456789abcdef", "line 2: the second word"),
        ("# none", "no token"),
    ] {
        shell.write("tokens", text);
        let ran = shell.run("serve --memory --listen 127.0.0.1:0 --tokens tokens");
        assert!(!ran.succeeded && ran.err.contains(words) && !ran.err.contains("secret"), "{}", ran.err);
    }
}

#[tokio::test]
async fn beyond_loopback_it_does_not_start_without_authentication() {
    let error = Server::start(with(|config: &mut Config| config.listen = "0.0.0.0:0".into())).await.err().unwrap();
    assert!(error.to_string().contains("--insecure"));
}

/// Writes `NAME-ca.pem`, and `NAME.pem` with `NAME.key`, which that authority has signed for loopback.
pub fn certify(shell: &Shell, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let (authority, key) =
        (CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(), KeyPair::generate().unwrap());
    shell.write(&format!("{name}-ca.pem"), authority.pem());
    shell.write(
        &format!("{name}.pem"),
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap().pem(),
    );
    shell.write(&format!("{name}.key"), key.serialize_pem());
}

#[test]
fn tls_checks_the_daemon_and_mutual_tls_the_client() {
    let shell = Shell::new();
    ["daemon", "client"].into_iter().for_each(|name| certify(&shell, name));
    let daemon = shell.serve("--memory --tls-cert daemon.pem --tls-key daemon.key");
    shell.ok(&format!("sessions --server {} --tls-ca daemon-ca.pem", daemon.address));
    shell.fails(&format!("sessions --server {} --tls-ca client-ca.pem", daemon.address), &["certificate"]);
    shell.fails(&format!("sessions --server {}", daemon.address), &["no daemon answers"]);
    let daemon = shell.serve("--memory --tls-cert daemon.pem --tls-key daemon.key --tls-client-ca client-ca.pem");
    let command = format!("sessions --server https://{} --tls-ca daemon-ca.pem", daemon.address);
    shell.ok(&format!("{command} --tls-cert client.pem --tls-key client.key"));
    shell.fails(&command, &["no daemon answers"]);
    shell.fails(&format!("{command} --tls-cert daemon.pem --tls-key daemon.key"), &["no daemon answers"]);
    shell.fails("serve --memory --listen 127.0.0.1:0 --tls-cert daemon.key --tls-key daemon.pem", &["TLS"]);
}

#[test]
fn the_health_check_needs_only_the_daemons_own_environment() {
    let shell = Shell::new();
    certify(&shell, "daemon");
    for tls in [&[][..], &[("LABELD_TLS_CERT", "daemon.pem"), ("LABELD_TLS_KEY", "daemon.key")]] {
        let command = |line: &str, listen: &str| {
            let mut command = shell.command(line);
            command.envs(tls.iter().copied()).env("LABELD_LISTEN", listen);
            command
        };
        let mut daemon = shell.launch(command("serve --memory", "127.0.0.1:0")).ready(&shell);
        let listen = daemon.address.replace("127.0.0.1", "0.0.0.0");
        assert_eq!(command("health", &listen).output().unwrap().stdout, b"serving\n");
        daemon.kill();
        assert!(!command("health --patience 0.1", &listen).output().unwrap().status.success());
    }
}
