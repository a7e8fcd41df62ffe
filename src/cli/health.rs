//! Asks a daemon whether it is serving.

use std::{
    io::{self, Write},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;
use tonic::transport::Endpoint;
use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient};

use super::flags::Connection;
use crate::client::Client;
use crate::tls::{Check, Identity, client_config};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(super) struct Health {
    /// Without --server, ask the daemon on this machine that has this --listen. Give its --tls-cert and --tls-key too
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Health {
    pub async fn run(self) -> Result<()> {
        let is_serving = match self.listen.filter(|_| self.connection.server.is_empty()) {
            Some(listen) => {
                let address = reachable(&listen).await?;
                match self.connection.identity()? {
                    Some(identity) => ask_over_tls(address, identity).await?,
                    None => Client::connect([address.to_string()]).await?.is_serving().await?,
                }
            }
            None => self.connection.connect().await?.is_serving().await?,
        };
        ensure!(is_serving, "the daemon is not serving");
        Ok(writeln!(io::stdout(), "serving")?)
    }
}

/// A daemon that listens everywhere is asked on loopback.
async fn reachable(listen: &str) -> Result<SocketAddr> {
    let mut address =
        lookup_host(listen).await.ok().and_then(|mut all| all.next()).context("--listen is no HOST:PORT")?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    Ok(address)
}

/// The daemon's certificate is for its public name. So it is not checked by name, but has to be the one that was given.
async fn ask_over_tls(address: SocketAddr, identity: Identity) -> Result<bool> {
    let mut config = client_config(Check::Chain, Some(&identity.0), Some(&identity), rustls::DEFAULT_VERSIONS)
        .map_err(anyhow::Error::msg)?;
    config.alpn_protocols = vec![b"h2".to_vec()];
    let tls = TlsConnector::from(Arc::new(config));
    let dial = tower::service_fn(move |_| {
        let tls = tls.clone();
        async move {
            tls.connect(ServerName::from(address.ip()), TcpStream::connect(address).await?).await.map(TokioIo::new)
        }
    });
    let endpoint = Endpoint::from_shared(format!("http://{address}"))?.connect_timeout(TIMEOUT).timeout(TIMEOUT);
    let channel = endpoint.connect_with_connector(dial).await.with_context(|| format!("cannot reach {address}"))?;
    let reply = HealthClient::new(channel).check(HealthCheckRequest::default()).await?;
    Ok(reply.into_inner().status() == ServingStatus::Serving)
}
