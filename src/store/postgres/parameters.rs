//! Reads a connection string as libpq does, and fills it up from the environment.

use std::{collections::BTreeMap, path::PathBuf};

use percent_encoding::percent_decode_str;

/// The parameters that an environment variable can give.
const VARIABLES: [(&str, &str); 17] = [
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
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
];
/// The files in the home directory that are used if they are there.
const FILES: [(&str, &str); 4] = [
    ("passfile", ".pgpass"),
    ("sslrootcert", ".postgresql/root.crt"),
    ("sslcert", ".postgresql/postgresql.crt"),
    ("sslkey", ".postgresql/postgresql.key"),
];
/// No message quotes the string: any part of it may be the password.
const MALFORMED: &str = "it is not like postgres://USER:PASSWORD@HOST:PORT/DATABASE";

/// Gives the value of an environment variable.
pub(super) type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// It has no `Debug`, so that the password cannot be logged.
#[derive(Default)]
pub(super) struct Parameters {
    pub values: BTreeMap<String, String>,
    /// Those that only name a file in the home directory, which nobody has asked for.
    defaults: Vec<&'static str>,
}

impl Parameters {
    /// Takes a URL, or `key=value` pairs with spaces between them.
    pub fn read(text: &str, environment: Environment) -> Result<Self, String> {
        let mut parameters = Self::default();
        match text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")) {
            Some(url) => parameters.read_url(url),
            None => parameters.read_pairs(text),
        }
        .ok_or(MALFORMED)?;
        for (key, variable) in VARIABLES {
            if let Some(value) = environment(variable).filter(|_| parameters.get(key).is_none()) {
                parameters.set(key, value);
            }
        }
        if parameters.get("host").or(parameters.get("hostaddr")).is_none() && environment("PGSERVICE").is_some() {
            return Err("PGSERVICE is set, but labeld reads no service file: name the host".into());
        }
        for (key, file) in FILES {
            let path = environment("HOME").map(|home| PathBuf::from(home).join(file));
            if let Some(path) = path.filter(|path| parameters.get(key).is_none() && path.exists()) {
                parameters.set(key, path.to_string_lossy().into());
                parameters.defaults.push(key);
            }
        }
        Ok(parameters)
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    pub fn is_default(&self, key: &str) -> bool {
        self.defaults.contains(&key)
    }

    /// An empty value is none.
    fn set(&mut self, key: &str, value: String) {
        if !value.is_empty() {
            self.values.insert(key.into(), value);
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
