//! PostgreSQL as psql knows it: roles, passwords, certificates, types and locks, on a real server.

use std::{fs, os::unix::fs::PermissionsExt, process::Command};

use labeld::{Value, client::Client};

use crate::{
    feeds::contents,
    postgres::{connect, flags_for, new_database, query, setting},
    process::Shell,
    transcript::*,
};

const TOWN: &str = "SELECT 1 AS id, 'Ulm' AS name, 10 AS lon, 48 AS lat";

fn load(shell: &Shell, daemon: &str, url: &str, query: &str) -> Command {
    let mut command = shell.command(&format!("load {url} --session map --server {daemon}"));
    command.args(["--query", query]).env("HOME", shell.path());
    command
}

/// What it printed, as an error if it failed.
fn run(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    if output.status.success() { Ok(text) } else { Err(text) }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn load_needs_only_the_right_to_read_and_finds_the_password_where_psql_does() {
    let (shell, (database, name)) = (Shell::new(), new_database().await);
    let daemon = shell.serve("--memory");
    let role = "CREATE ROLE reader LOGIN PASSWORD 'hunter2'; ALTER ROLE reader SET default_transaction_read_only = on";
    connect(&database).await.batch_execute(role).await.unwrap();
    let load = || {
        let mut command = load(&shell, &daemon.address, "postgres://", TOWN);
        command.envs([
            ("PGHOST", "127.0.0.1"),
            ("PGPORT", &setting("TEST_POSTGRES_PORT")),
            ("PGUSER", "reader"),
            ("PGDATABASE", &name),
        ]);
        command
    };
    assert!(run(&mut load()).unwrap_err().contains("password"));
    run(load().env("PGPASSWORD", "hunter2")).unwrap();
    shell.write(".pgpass", "*:*:*:reader:hunter2\n");
    fs::set_permissions(shell.path().join(".pgpass"), PermissionsExt::from_mode(0o600)).unwrap();
    run(&mut load()).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn certificates_that_the_manual_makes_are_checked_as_psql_does() {
    let (shell, (_, name)) = (Shell::new(), new_database().await);
    let daemon = shell.serve("--memory");
    let script = "openssl req -new -x509 -nodes -out own.crt -keyout own.key -subj /CN=localhost &&
        openssl req -new -x509 -nodes -out root.crt -keyout root.key -subj /CN=root &&
        cat own.crt root.crt > roots.crt &&
        openssl req -new -nodes -out old.csr -keyout old.key -subj /CN=localhost &&
        openssl x509 -req -in old.csr -CA root.crt -CAkey root.key -CAcreateserial -out old.crt";
    run(Command::new("sh").args(["-c", script]).current_dir(shell.path())).unwrap();
    let connects = |host: &str, parameters: &str| {
        let url = format!(
            "postgres://labeld@{host}:{}/{name}?hostaddr=127.0.0.1&{parameters}",
            setting("TEST_POSTGRES_PORT")
        );
        let by_psql =
            run(Command::new("psql").args([&url, "-c", TOWN]).current_dir(shell.path()).env("HOME", shell.path()));
        let by_labeld = run(&mut load(&shell, &daemon.address, &url, TOWN));
        assert_eq!(by_labeld.is_ok(), by_psql.is_ok(), "{url}: {by_labeld:?}, {by_psql:?}");
        by_labeld.is_ok()
    };
    let serve = |certificate: &str| {
        let files = shell.path().join(certificate);
        assert!(
            Command::new(setting("TEST_POSTGRES_CONTROL")).arg("certificate").arg(files).status().unwrap().success()
        );
    };
    for certificate in ["own", "old"] {
        serve(certificate);
        let outcomes = [
            connects("localhost", "sslmode=prefer"),
            connects("localhost", "sslmode=verify-full&sslrootcert=roots.crt"),
            connects("127.0.0.1", "sslmode=verify-ca&sslrootcert=roots.crt"),
            connects("127.0.0.1", "sslmode=verify-full&sslrootcert=roots.crt"),
            connects("localhost", &format!("sslmode=verify-ca&sslrootcert={}", setting("TEST_POSTGRES_CA"))),
        ];
        serve("none");
        assert_eq!(outcomes, [true, true, true, false, false], "{certificate}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_cluster_works_in_a_database_that_publishes_all_tables() {
    let (shell, (database, name)) = (Shell::new(), new_database().await);
    query(&database, "CREATE PUBLICATION everything FOR ALL TABLES").await;
    let daemon = shell.serve(&flags_for(&name));
    let mut map = session(&Client::connect([&daemon.address]).await.unwrap(), "map", |_| {}).await;
    assert_eq!(map.apply(upserts([point("A", 0.0, 0.0)])).await.unwrap().update.labels.len(), 1);
    map.delete().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn columns_keep_their_types_and_the_advice_on_a_geometry_works() {
    let (shell, (database, name)) = (Shell::new(), new_database().await);
    query(&database, "CREATE EXTENSION postgis").await;
    let (daemon, url) =
        (shell.serve("--memory"), format!("postgres://labeld@127.0.0.1:{}/{name}", setting("TEST_POSTGRES_PORT")));
    let map = Client::connect([&daemon.address]).await.unwrap().session("map");
    let select = |columns: &str| {
        run(&mut load(&shell, &daemon.address, &url, &format!("SELECT 1 AS id, 'A' AS name, {columns}")))
    };
    for (geometry, function, argument) in [
        ("'MULTISURFACE(CURVEPOLYGON(CIRCULARSTRING(24 60,26 60,24 60)))'", "ST_CurveToLine", ""),
        ("'TIN(((24.9 60 0,25.1 60 0,25 61 0,24.9 60 0)))'", "ST_ForceSFS", ""),
        ("'SRID=3067;POINT(385000 6672000)'", "ST_Transform", ", 4326"),
    ] {
        assert!(select(&format!("{geometry}::geometry AS geom")).unwrap_err().contains(function), "{geometry}");
        select(&format!("{function}({geometry}::geometry{argument}) AS geom")).unwrap();
        assert_eq!(contents(&map).await, ["A@25"]);
    }
    select("10 AS lon, 48 AS lat, 4.40::numeric AS a, true AS b, '12345'::text AS c").unwrap();
    let label = map.query(everything(), &[]).await.unwrap().labels.remove(0);
    let mut properties = label.feature().properties().to_vec();
    properties.sort_by(|a, b| a.0.cmp(&b.0));
    let values: Vec<_> = properties.into_iter().take(3).map(|(_, value)| value).collect();
    assert_eq!(values, [Value::Number(4.4), Value::Bool(true), Value::Text("12345".into())]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_repeated_query_warns_of_a_lock_and_follows_pins() {
    let (shell, (config, name)) = (Shell::new(), new_database().await);
    let (database, daemon) = (connect(&config).await, shell.serve("--memory"));
    database.batch_execute(&format!("CREATE TABLE towns AS {TOWN}, NULL::text AS label_pin")).await.unwrap();
    let url =
        format!("postgres://labeld@127.0.0.1:{}/{name} --every 0.1 --query-timeout 3", setting("TEST_POSTGRES_PORT"));
    let _load = shell.launch(load(&shell, &daemon.address, &url, "SELECT * FROM towns"));
    let map = Client::connect([&daemon.address]).await.unwrap().session("map");
    until(async || contents(&map).await == ["Ulm@10"]).await;
    database.batch_execute("BEGIN; LOCK towns").await.unwrap();
    until(async || shell.read("log").contains("may be locked")).await;
    database.batch_execute("COMMIT").await.unwrap();
    for (pin, is_pinned) in [("'left'", true), ("NULL", false)] {
        database.batch_execute(&format!("UPDATE towns SET label_pin = {pin}")).await.unwrap();
        until(async || map.query(everything(), &[]).await.unwrap().labels[0].feature().pin().is_some() == is_pinned)
            .await;
    }
}

/// A way to the primary that takes a second to open. If it `lacks_tls`, it answers a request for TLS as such a server does.
async fn slow_primary(lacks_tls: bool) -> u16 {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            tokio::spawn(async move {
                tokio::time::sleep(std::time::Duration::from_secs(1)).await;
                let mut far =
                    tokio::net::TcpStream::connect(format!("127.0.0.1:{}", setting("TEST_POSTGRES_PORT"))).await?;
                let mut first = [0; 8];
                near.read_exact(&mut first).await?;
                if lacks_tls && first == TLS_REQUEST {
                    near.write_all(b"N").await?;
                } else {
                    far.write_all(&first).await?;
                }
                tokio::io::copy_bidirectional(&mut near, &mut far).await
            });
        }
    });
    port
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn load_chooses_the_server_that_psql_does_and_is_refused_where_that_is() {
    const SERVER: &str = "CASE WHEN pg_is_in_recovery() THEN 'standby' ELSE 'primary' END";
    let shell = Shell::new();
    let (database, name) = new_database().await;
    let user = whoami::username().unwrap();
    query(&database, "CREATE ROLE with_password").await;
    query(&database, &format!("CREATE ROLE \"{user}\" LOGIN PASSWORD 'hunter2' IN ROLE with_password")).await;
    shell.write(".pgpass", format!("*:*:*:{user}:hunter2\n"));
    fs::set_permissions(shell.path().join(".pgpass"), PermissionsExt::from_mode(0o600)).unwrap();
    crate::postgres::control_postgres("add-standby");
    let daemon = shell.serve("--memory");
    let map = Client::connect([&daemon.address]).await.unwrap().session("map");

    let primary = format!("127.0.0.1:{}", setting("TEST_POSTGRES_PORT"));
    let plain = format!("labeld@127.0.0.1:{}", slow_primary(true).await);
    let both =
        format!("labeld@127.0.0.1:{},127.0.0.1:{}", slow_primary(false).await, setting("TEST_POSTGRES_STANDBY_PORT"));
    let authority = setting("TEST_POSTGRES_CA");
    let usual = "gssencmode=disable&client_encoding=UTF8&keepalives_count=3";
    let cases = [
        (&plain, "", ("PGREQUIRESSL", "1"), None),
        (&plain, "", ("PGGSSENCMODE", "require"), None),
        (&plain, "sslmode=disable", ("PGSSLROOTCERT", &authority), Some("primary")),
        (&plain, "", ("PGSSLROOTCERT", &authority), Some("primary")),
        (&both, "", ("PGAPPNAME", "test"), Some("primary")),
        (&both, "target_session_attrs=prefer-standby", ("PGAPPNAME", "test"), Some("standby")),
        (&plain, "target_session_attrs=prefer-standby", ("PGAPPNAME", "test"), Some("primary")),
        (&plain, "target_session_attrs=standby", ("PGAPPNAME", "test"), None),
        (&primary, usual, ("PGAPPNAME", "test"), Some("primary")),
    ];
    let mut outcomes = Vec::new();
    for (servers, parameters, (variable, value), _) in cases {
        let url = format!("postgres://{servers}/{name}?{parameters}");
        let mut psql = Command::new("psql");
        psql.args([&url, "-Atwc", &format!("SELECT {SERVER}")]).env("HOME", shell.path());
        let by_psql = psql.env(variable, value).env_remove("USER").output().unwrap().stdout;
        let select = format!("SELECT 1 AS id, {SERVER} AS name, 10 AS lon, 48 AS lat");
        let mut by_labeld = String::new();
        if run(load(&shell, &daemon.address, &url, &select).env(variable, value).env_remove("USER")).is_ok() {
            by_labeld = contents(&map).await[0].replace("@10", "");
        }
        outcomes.push([String::from_utf8(by_psql).unwrap().trim().to_owned(), by_labeld]);
    }
    crate::postgres::control_postgres("remove-standby");
    assert_eq!(outcomes, cases.map(|case| [case.3.unwrap_or_default(); 2]));
}
