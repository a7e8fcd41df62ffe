use std::{path::PathBuf, time::Duration};

use anyhow::Result;

use super::{read, seconds};
use crate::client::{Client, Options};
use crate::server::{Config, Server};
use crate::tls::Identity;

const DEFAULT: &str = "127.0.0.1:50051";

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub(crate) struct Connection {
    /// The daemon, as HOST:PORT or a URL; or several nodes of a cluster [default: 127.0.0.1:50051]
    #[arg(long, value_name = "ADDR", value_delimiter = ',', global = true)]
    pub server: Vec<String>,
    /// A bearer token. Others can see a command line, so prefer LABELD_TOKEN or --token-file
    #[arg(long, global = true)]
    token: Option<String>,
    /// A file that holds the token
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// The authority that signed the daemon's certificate, as PEM; turns TLS on
    #[arg(long, value_name = "FILE", global = true)]
    tls_ca: Option<PathBuf>,
    /// This client's certificate, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_key", global = true)]
    tls_cert: Option<PathBuf>,
    /// Its key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert", global = true)]
    tls_key: Option<PathBuf>,
    /// How long to keep trying once a connection has broken
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "60", global = true)]
    patience: Duration,
}

impl Connection {
    pub async fn connect(&self) -> Result<Client> {
        self.connect_from(0).await
    }

    /// Without `--server`, it starts a daemon of its own, which lasts until it is dropped.
    pub async fn connect_or_serve(&self, config: Config) -> Result<(Client, Option<Server>)> {
        if !self.server.is_empty() {
            return Ok((self.connect().await?, None));
        }
        let server = Server::start(config).await?;
        Ok((Client::connect([server.address().to_string()]).await?, Some(server)))
    }

    /// Where the viewer shows a session.
    pub fn viewer_address(&self, session: &str) -> String {
        let server = self.server.first().map_or(DEFAULT, String::as_str).trim_end_matches('/');
        let scheme = match (server.contains("://"), &self.tls_ca) {
            (true, _) => "",
            (false, Some(_)) => "https://",
            (false, None) => "http://",
        };
        format!("{scheme}{server}/#{session}")
    }

    /// The certificate and its key.
    pub fn identity(&self) -> Result<Option<Identity>> {
        let [certificate, key] = [&self.tls_cert, &self.tls_key].map(|path| path.as_deref().map(read).transpose());
        Ok(certificate?.zip(key?))
    }

    /// Tries the addresses in turn, starting with the one of this number.
    pub async fn connect_from(&self, first: usize) -> Result<Client> {
        let file = |path: &Option<PathBuf>| path.as_deref().map(read).transpose();
        let options = Options {
            token: file(&self.token_file)?
                .map(|bytes| String::from_utf8_lossy(&bytes).into())
                .or_else(|| self.token.clone()),
            authority: file(&self.tls_ca)?,
            identity: self.identity()?,
            patience: self.patience,
        };
        let mut addresses = if self.server.is_empty() { vec![DEFAULT.into()] } else { self.server.clone() };
        let first = first % addresses.len();
        addresses.rotate_left(first);
        Ok(Client::connect_with(addresses, options).await?)
    }
}
