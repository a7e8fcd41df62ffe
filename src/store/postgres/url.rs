//! Reads a connection string as libpq does, where the driver alone would refuse it.

use std::error::Error;

use percent_encoding::percent_decode_str;
use tokio_postgres::{
    Config,
    config::{Host, SslMode, TargetSessionAttrs},
};

const DEFAULT_PORT: u16 = 5432;

/// It has no `Debug`, so that the password cannot be logged.
pub(super) struct Url {
    config: Config,
    /// The file that `sslrootcert` names.
    pub authority_file: Option<String>,
}

impl Url {
    /// Takes a URL, or `key=value` pairs with spaces between them.
    pub fn parse(text: &str) -> Result<Self, String> {
        let is_url = text.starts_with("postgres://") || text.starts_with("postgresql://");
        let (start, parameters, separator) = if is_url {
            // A password may hold a question mark.
            let host = text.find('@').unwrap_or(0);
            let query = text[host..].find('?').map_or(text.len(), |at| host + at + 1);
            (&text[..query], &text[query..], "&")
        } else {
            ("", text, " ")
        };
        let (mut kept, mut authority_file, mut requires_tls) = (Vec::new(), None, false);
        for parameter in parameters.split(separator) {
            match parameter.split_once('=').unwrap_or_default() {
                // Where TLS is required, the certificate is checked anyway.
                ("sslmode", "verify-ca" | "verify-full") | ("sslrootcert", "system") => requires_tls = true,
                ("sslmode", "allow") => kept.push("sslmode=prefer"),
                ("sslrootcert", file) if is_url => {
                    authority_file = Some(percent_decode_str(file).decode_utf8_lossy().into());
                }
                ("sslrootcert", file) => authority_file = Some(file.trim_matches('\'').into()),
                // Only a server that takes writes is ever used.
                ("target_session_attrs", "any" | "primary" | "read-write") => {}
                ("target_session_attrs", other) => {
                    return Err(format!("target_session_attrs={other} asks for a server that labeld cannot write to"));
                }
                _ => kept.push(parameter),
            }
        }
        let mut config: Config = format!("{start}{}", kept.join(separator)).parse().map_err(explain)?;
        if requires_tls {
            config.ssl_mode(SslMode::Require);
        }
        Ok(Self { config, authority_file })
    }

    pub fn require_tls(&mut self) {
        self.config.ssl_mode(SslMode::Require);
    }

    pub fn requires_tls(&self) -> bool {
        self.config.get_ssl_mode() == SslMode::Require
    }

    /// One configuration for each server, so that a silent one cannot keep the others from being tried.
    pub fn servers(&self) -> Result<Vec<Config>, String> {
        let (hosts, addresses, ports) = (self.config.get_hosts(), self.config.get_hostaddrs(), self.config.get_ports());
        let mut servers = Vec::new();
        for k in 0..hosts.len().max(addresses.len()) {
            let mut server = without_servers(&self.config);
            match hosts.get(k) {
                Some(Host::Tcp(name)) => _ = server.host(name),
                #[cfg(unix)]
                Some(Host::Unix(path)) => _ = server.host_path(path),
                None => {}
            }
            if let Some(&address) = addresses.get(k) {
                server.hostaddr(address);
            }
            server.port(ports.get(k).or(ports.first()).copied().unwrap_or(DEFAULT_PORT));
            servers.push(server);
        }
        if servers.is_empty() { Err("it names no host".into()) } else { Ok(servers) }
    }
}

/// The driver names a parameter that it refuses, and never its value.
fn explain(error: tokio_postgres::Error) -> String {
    match error.source().map(ToString::to_string).filter(|cause| cause.contains("option `")) {
        Some(cause) => cause,
        None => "it is not like postgres://USER:PASSWORD@HOST:PORT/DATABASE".into(),
    }
}

/// The driver has no way to take a host out of a configuration.
fn without_servers(given: &Config) -> Config {
    let mut config = Config::new();
    config
        .application_name("labeld")
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .ssl_mode(given.get_ssl_mode())
        .ssl_negotiation(given.get_ssl_negotiation())
        .channel_binding(given.get_channel_binding())
        .keepalives(given.get_keepalives())
        .keepalives_idle(given.get_keepalives_idle());
    given.get_user().map(|user| config.user(user));
    given.get_password().map(|password| config.password(password));
    given.get_dbname().map(|name| config.dbname(name));
    given.get_options().map(|options| config.options(options));
    given.get_connect_timeout().map(|&time| config.connect_timeout(time));
    given.get_tcp_user_timeout().map(|&time| config.tcp_user_timeout(time));
    given.get_keepalives_interval().map(|time| config.keepalives_interval(time));
    given.get_keepalives_retries().map(|count| config.keepalives_retries(count));
    config
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parameters_of_libpq_work_or_are_named() {
        let url = Url::parse(
            "postgres://u:a?b@one:1,two/db?sslmode=allow&target_session_attrs=primary&sslrootcert=%2Fca.pem",
        );
        let (url, servers) = url.and_then(|url| url.servers().map(|servers| (url, servers))).unwrap();
        assert_eq!((url.authority_file.as_deref(), url.requires_tls()), (Some("/ca.pem"), false));
        assert_eq!([servers[0].get_ports(), servers[1].get_ports()], [[1], [5432]]);
        assert_eq!(servers[1].get_password(), Some(&b"a?b"[..]));
        assert!(Url::parse("host=one sslmode=verify-full user=u").unwrap().requires_tls());
        for (parameter, name) in
            [("sslcert=me.pem", "sslcert"), ("sslmode=x", "sslmode"), ("target_session_attrs=standby", "standby")]
        {
            let problem = Url::parse(&format!("postgres://u:hunter2@one/db?{parameter}")).err().unwrap();
            assert!(problem.contains(name) && !problem.contains("hunter2"), "{problem}");
        }
    }
}
