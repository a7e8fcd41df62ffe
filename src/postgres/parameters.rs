//! Reads a connection string as libpq does, and fills it up from the environment.

use std::{collections::BTreeMap, path::PathBuf};

use percent_encoding::percent_decode_str;

use super::service_file;

/// The parameters that an environment variable can give.
const VARIABLES: [(&str, &str); 27] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("sslmode", "PGSSLMODE"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("sslsni", "PGSSLSNI"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION"),
    ("gssencmode", "PGGSSENCMODE"),
    ("require_auth", "PGREQUIREAUTH"),
    ("requirepeer", "PGREQUIREPEER"),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
];
/// The files in the home directory that are used if they are there.
const FILES: [(&str, &str); 5] = [
    ("passfile", ".pgpass"),
    ("sslrootcert", ".postgresql/root.crt"),
    ("sslcrl", ".postgresql/root.crl"),
    ("sslcert", ".postgresql/postgresql.crt"),
    ("sslkey", ".postgresql/postgresql.key"),
];
/// No message quotes the string: any part of it may be the password.
const MALFORMED: &str = "it is not like postgres://USER:PASSWORD@HOST:PORT/DATABASE";

/// Gives the value of an environment variable.
pub(super) type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// Where a parameter comes from. An earlier origin overrides a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// The connection string, or its service.
    Given,
    Variable(&'static str),
    /// A file in the home directory, which nobody has asked for.
    Default,
}

/// It has no `Debug`, so that the password cannot be logged.
#[derive(Default)]
pub(super) struct Parameters(BTreeMap<String, (String, Origin)>);

impl Parameters {
    /// Takes a URL, or `key=value` pairs with spaces between them.
    pub fn read(text: &str, environment: Environment) -> Result<Self, String> {
        let mut parameters = Self::default();
        match text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")) {
            Some(url) => parameters.read_url(url),
            None => parameters.read_pairs(text),
        }
        .ok_or(MALFORMED)?;

        let service = parameters.get("service").map(String::from).or_else(|| environment("PGSERVICE"));
        if let Some(service) = service.filter(|name| !name.is_empty()) {
            for (key, value) in service_file::look_up(&service, environment)? {
                parameters.fill(&key, value, Origin::Given);
            }
        }
        for (key, variable) in VARIABLES {
            parameters.fill(key, environment(variable).unwrap_or_default(), Origin::Variable(variable));
        }
        if environment("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            parameters.fill("sslmode", "require".into(), Origin::Variable("PGREQUIRESSL"));
        }
        for (key, file) in FILES {
            let path = environment("HOME").map(|home| PathBuf::from(home).join(file));
            if let Some(path) = path.filter(|path| path.exists()) {
                parameters.fill(key, path.to_string_lossy().into(), Origin::Default);
            }
        }
        Ok(parameters)
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|(value, _)| value.as_str())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, (value, _))| (key.as_str(), value.as_str()))
    }

    pub fn origin(&self, key: &str) -> Option<Origin> {
        self.0.get(key).map(|(_, origin)| *origin)
    }

    /// A parameter's name, and where to find it if the user has not written it down.
    pub fn describe(&self, key: &str) -> String {
        match self.0.get(key) {
            Some((_, Origin::Variable(variable))) => format!("{key} (from {variable})"),
            Some((path, Origin::Default)) => format!("{key} (the file {path})"),
            Some((_, Origin::Given)) | None => key.into(),
        }
    }

    /// Sets a parameter that is not set yet. An empty value is none.
    fn fill(&mut self, key: &str, value: String, origin: Origin) {
        if !value.is_empty() {
            self.0.entry(key.into()).or_insert((value, origin));
        }
    }

    /// Sets a parameter of the connection string. Some have an older name, or the one that JDBC gives them.
    fn set(&mut self, key: &str, value: String) {
        let (key, value) = match key {
            "requiressl" if value.starts_with('1') => ("sslmode", "require".into()),
            "requiressl" => ("sslmode", "prefer".into()),
            "ssl" if value == "true" => ("sslmode", "require".into()),
            _ => (key, value),
        };
        if !value.is_empty() {
            self.0.insert(key.into(), (value, Origin::Given));
        }
    }

    fn read_url(&mut self, url: &str) -> Option<()> {
        let decoded = |text: &str| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
        // A password may hold a question mark or a slash, and a parameter an at sign.
        let is_in_query = |before: &str| {
            before.split_once('?').is_some_and(|(path, query)| path.contains('/') && query.contains('='))
        };
        let (credentials, rest) = url.split_once('@').filter(|(before, _)| !is_in_query(before)).unwrap_or(("", url));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (servers, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (mut hosts, mut ports) = (Vec::new(), Vec::new());
        for server in servers.split(',') {
            let (host, port) = match server.strip_prefix('[') {
                Some(bracketed) => {
                    bracketed.split_once(']').map(|(host, port)| (host, port.trim_start_matches(':')))?
                }
                None => server.split_once(':').unwrap_or((server, "")),
            };
            hosts.push(host);
            ports.push(port);
        }
        let (hosts, ports) = (hosts.join(","), ports.join(","));
        let parts = [("user", user), ("password", password), ("dbname", database), ("host", &hosts), ("port", &ports)];
        for (key, value) in parts {
            self.set(key, decoded(value)?);
        }
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) = pair.split_once('=')?;
            self.set(&decoded(key)?, decoded(value)?);
        }
        Some(())
    }

    /// A value may be in single quotes, and a backslash takes the next character as it is.
    fn read_pairs(&mut self, mut text: &str) -> Option<()> {
        while !text.trim().is_empty() {
            let (key, rest) = text.split_once('=')?;
            let is_quoted = rest.trim_start().starts_with('\'');
            let (mut characters, mut value) = (rest.trim_start()[usize::from(is_quoted)..].chars(), String::new());
            loop {
                match characters.next() {
                    Some('\\') => value.extend(characters.next()),
                    Some('\'') if is_quoted => break,
                    Some(character) if is_quoted || !character.is_whitespace() => value.push(character),
                    None if is_quoted => return None,
                    _ => break,
                }
            }
            self.set(key.trim(), value);
            text = characters.as_str();
        }
        Some(())
    }
}
