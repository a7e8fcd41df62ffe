//! From libpq's parameters to the driver's configurations.

use std::{error::Error, path::Path, time::Duration};

use rustls::ClientConfig;
use tokio_postgres::{Config, config::SslMode};

use super::{
    encryption,
    parameters::{Environment, Parameters},
    password_file,
};

/// The parameters that are not handed to the driver as they are, apart from those for encryption. Texts always come as
/// UTF-8, whatever `client_encoding` says.
const OWN: [&str; 10] = [
    "host",
    "hostaddr",
    "port",
    "passfile",
    "service",
    "connect_timeout",
    "target_session_attrs",
    "client_encoding",
    "fallback_application_name",
    "keepalives_count",
];
/// Where Debian and Red Hat have the server's socket, and where PostgreSQL itself has.
const SOCKET_FOLDERS: [&str; 2] = ["/var/run/postgresql", "/tmp"];

/// What the connections are for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The store of a cluster, which needs the server that takes writes, and has to fail over within a lease.
    Store,
    /// A user's query, which any server can answer.
    Query,
}

/// What a server has to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

/// It has no `Debug`, so that the password cannot be logged.
pub(super) struct Servers {
    /// One for each server, so that a silent one cannot keep the others from being tried.
    pub configs: Vec<Config>,
    /// All servers are tried for the first, and then for the next.
    pub roles: &'static [Role],
    pub tls: ClientConfig,
    pub connect_time: Duration,
    pub warning: Option<String>,
}

impl Servers {
    /// An `authority` makes TLS required.
    pub fn new(
        text: &str,
        authority: Option<&[u8]>,
        purpose: Purpose,
        environment: Environment,
    ) -> Result<Self, String> {
        let parameters = Parameters::read(text, environment)?;
        let (mode, tls) = encryption::read(&parameters, authority)?;
        let list = |key| parameters.get(key).map_or(Vec::new(), |list| list.split(',').collect());
        let hosts = list("host");
        let addresses = list("hostaddr");
        let ports = list("port");
        let mut configs = Vec::new();
        let mut warning = None;
        for k in 0..hosts.len().max(addresses.len()).max(1) {
            let port = ports.get(k).or(ports.first()).copied().filter(|port| !port.is_empty()).unwrap_or("5432");
            let has_socket = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
            let address = addresses.get(k).copied().filter(|address| !address.is_empty());
            // With an address the connection is over TCP, also if the host names the folder of a socket.
            let is_usable = |host: &&str| !host.is_empty() && (address.is_none() || !host.starts_with('/'));
            let host = hosts.get(k).copied().filter(is_usable).or(address);
            let host = host.or(SOCKET_FOLDERS.into_iter().find(has_socket)).unwrap_or("localhost");

            let application = parameters.get("fallback_application_name").unwrap_or("labeld");
            let mut pairs = vec![("application_name", application), ("host", host), ("port", port)];
            pairs.extend(address.map(|address| ("hostaddr", address)));
            pairs.extend(parameters.get("keepalives_count").map(|count| ("keepalives_retries", count)));
            pairs.extend(
                parameters.iter().filter(|(key, _)| !OWN.contains(key) && !encryption::PARAMETERS.contains(key)),
            );
            let mut config = config(&pairs)?;
            config.ssl_mode(if host.starts_with('/') { SslMode::Disable } else { mode });
            if let (None, Some(file)) = (config.get_password(), parameters.get("passfile")) {
                let user = config.get_user().map_or_else(|| whoami::username().unwrap_or_default(), Into::into);
                let host = if SOCKET_FOLDERS.contains(&host) { "localhost" } else { host };
                match password_file::look_up(file, [host, port, config.get_dbname().unwrap_or(&user), &user]) {
                    Ok(Some(password)) => _ = config.password(password),
                    Ok(None) => {}
                    Err(problem) => warning = Some(problem),
                }
            }
            configs.push(config);
        }
        if parameters.get("load_balance_hosts") == Some("random") && purpose == Purpose::Query {
            fastrand::shuffle(&mut configs);
        }
        let roles = roles(&parameters, purpose)?;
        Ok(Self { configs, roles, tls, connect_time: connect_time(&parameters, purpose)?, warning })
    }
}

fn config(pairs: &[(&str, &str)]) -> Result<Config, String> {
    let quoted = |(key, value): &(&str, &str)| format!("{key}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"));
    // The driver names a parameter that it refuses, and never its value.
    let explain = |error: tokio_postgres::Error| {
        let cause = error.source().map(ToString::to_string).filter(|cause| cause.contains("option `"));
        cause.unwrap_or_else(|| "a parameter's name is malformed".into())
    };
    pairs.iter().map(quoted).collect::<String>().parse().map_err(explain)
}

fn roles(parameters: &Parameters, purpose: Purpose) -> Result<&'static [Role], String> {
    match (parameters.get("target_session_attrs").unwrap_or("any"), purpose) {
        ("any" | "primary", Purpose::Store) | ("read-write", _) => Ok(&[Role::ReadWrite]),
        ("any", Purpose::Query) => Ok(&[Role::Any]),
        ("primary", Purpose::Query) => Ok(&[Role::Primary]),
        ("standby", Purpose::Query) => Ok(&[Role::Standby]),
        ("read-only", Purpose::Query) => Ok(&[Role::ReadOnly]),
        ("prefer-standby", Purpose::Query) => Ok(&[Role::Standby, Role::Any]),
        (other, _) => Err(format!("target_session_attrs={other} asks for no server that labeld can use")),
    }
}

fn connect_time(parameters: &Parameters, purpose: Purpose) -> Result<Duration, String> {
    match parameters.get("connect_timeout").map(|seconds| seconds.trim().parse::<i32>()) {
        None => Ok(Duration::from_secs(if purpose == Purpose::Store { 2 } else { 30 })),
        Some(Ok(seconds @ 1..)) => Ok(Duration::from_secs(seconds.unsigned_abs().into())),
        Some(Ok(_)) => Ok(Duration::MAX),
        Some(Err(_)) => Err("connect_timeout is no whole number of seconds".into()),
    }
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::Host;

    use super::*;

    fn servers(text: &str, variables: &[(&str, &str)]) -> Result<Servers, String> {
        let environment = |name: &str| Some(variables.iter().find(|variable| variable.0 == name)?.1.into());
        Servers::new(text, None, Purpose::Store, &environment)
    }

    #[test]
    fn the_parameters_of_libpq_work_or_are_named() {
        let url = "postgres://u:a?b%27@one:1,[::1]/db?sslmode=allow&target_session_attrs=primary&connect_timeout=30";
        let Servers { configs, connect_time, .. } = servers(url, &[]).unwrap();
        assert_eq!([configs[0].get_ports(), configs[1].get_ports()], [[1], [5432]]);
        assert_eq!((configs[1].get_password(), connect_time.as_secs()), (Some(&b"a?b'"[..]), 30));
        let config = &servers(r"host = one sslmode=verify-full password='a \' b'", &[]).unwrap().configs[0];
        assert_eq!((config.get_ssl_mode(), config.get_password()), (SslMode::Require, Some(&b"a ' b"[..])));
        for (parameter, name) in [
            ("sslcert=none.pem", "sslcert"),
            ("sslmode=x", "sslmode"),
            ("gssencmode=require", "gssencmode"),
            ("target_session_attrs=standby", "standby"),
        ] {
            let problem = servers(&format!("postgres://u:hunter2@one/db?{parameter}"), &[]).err().unwrap();
            assert!(problem.contains(name) && !problem.contains("hunter2"), "{problem}");
        }
    }

    #[test]
    fn no_connection_is_less_protected_than_the_environment_asks() {
        let mode = |text, variables| servers(text, variables).unwrap().configs[0].get_ssl_mode();
        assert_eq!(mode("host=one", &[("PGREQUIRESSL", "1")]), SslMode::Require);
        assert_eq!(mode("host=one requiressl=1", &[]), SslMode::Require);
        assert_eq!(mode("postgres://one/db?ssl=true", &[]), SslMode::Require);
        assert_eq!(mode("host=/tmp hostaddr=127.0.0.1 sslmode=require", &[]), SslMode::Require);
        assert_eq!(mode("host=one sslmode=disable", &[("PGSSLROOTCERT", "none.pem")]), SslMode::Disable);
        for variable in ["PGGSSENCMODE", "PGSSLCRL", "PGREQUIREAUTH", "PGREQUIREPEER", "PGSSLMINPROTOCOLVERSION"] {
            let problem = servers("host=one sslmode=require", &[(variable, "require")]).err().unwrap();
            assert!(problem.contains(variable), "{problem}");
        }
    }

    #[test]
    fn a_service_counts_for_less_than_the_url_and_for_more_than_the_environment() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "[other]\nport=1\n\n[gis]\r\n# Ours\nhost=far\nsslmode=require\n[last]\nport=2\n")
            .unwrap();
        let variables =
            [("PGSERVICEFILE", file.path().to_str().unwrap()), ("PGSERVICE", "gis"), ("PGSSLMODE", "disable")];
        let config = &servers("host=near", &variables).unwrap().configs[0];
        assert_eq!((config.get_hosts(), config.get_ports()), (&[Host::Tcp("near".into())][..], &[5432][..]));
        assert_eq!(config.get_ssl_mode(), SslMode::Require);
        assert!(servers("service=none", &variables).err().unwrap().contains("no service \"none\""));
    }

    #[test]
    fn the_environment_gives_what_the_url_does_not() {
        let variables = [("PGHOST", "far"), ("PGPORT", "7"), ("PGUSER", "other"), ("PGPASSWORD", "secret")];
        let config = &servers("postgres://me@/db", &variables).unwrap().configs[0];
        assert_eq!((config.get_hosts(), config.get_ports()), (&[Host::Tcp("far".into())][..], &[7][..]));
        assert_eq!((config.get_user(), config.get_password()), (Some("me"), Some(&b"secret"[..])));
    }

    #[test]
    #[cfg(unix)]
    fn each_server_has_the_password_of_its_first_line_unless_others_can_read_that() {
        use std::os::unix::fs::PermissionsExt;
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "# no\none:5432:*:me:a\\:b\n*:*:db:me:second\n*:*:*:*:last\n").unwrap();
        let read = || servers("postgres://me@one,two/db", &[("PGPASSFILE", file.path().to_str().unwrap())]).unwrap();
        let configs = read().configs;
        assert_eq!([0, 1].map(|k| configs[k].get_password().unwrap()), [&b"a:b"[..], b"second"]);
        std::fs::set_permissions(&file, PermissionsExt::from_mode(0o644)).unwrap();
        assert!(read().configs[0].get_password().is_none() && read().warning.unwrap().contains("chmod"));
    }
}
