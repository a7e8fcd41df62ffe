//! The nodes that a client may use, and when it tries again.

use std::{
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

use tonic::{
    Code, Request, Status,
    metadata::{Ascii, MetadataValue},
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Certificate, ClientTlsConfig, Endpoint, Identity},
};
use tonic_health::pb::{HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient};

use super::Error;
use crate::wire::{channels::Channels, pb::label_service_client::LabelServiceClient, status::root_cause};

/// A node that has been silent this long during a call is pinged, and given up if it takes as long again.
const KEEPALIVE: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// An attempt that comes this long after a failure is no retry.
const REST: Duration = Duration::from_secs(2);

/// How to connect. It has no `Debug`, so that secrets cannot be logged.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// A bearer token.
    pub token: Option<String>,
    /// The authority, as PEM, that signed the daemon's certificate. It turns TLS on. An `https` URL
    /// does so too, with the system's roots.
    pub authority: Option<Vec<u8>>,
    /// The client's own certificate and key, as PEM. They turn TLS on.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
    /// How long a call is tried again. The default is a minute.
    pub patience: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { token: None, authority: None, identity: None, patience: Duration::from_secs(60) }
    }
}

impl Options {
    fn channel(&self, address: &str) -> Result<Channels, tonic::transport::Error> {
        let scheme = if self.authority.is_some() || self.identity.is_some() { "https" } else { "http" };
        let url = if address.contains("://") { address.into() } else { format!("{scheme}://{address}") };
        let mut endpoint = Endpoint::from_shared(url)?
            .connect_timeout(KEEPALIVE)
            .http2_keep_alive_interval(KEEPALIVE)
            .keep_alive_timeout(KEEPALIVE);
        if endpoint.uri().scheme_str() == Some("https") {
            let tls = ClientTlsConfig::new().timeout(KEEPALIVE);
            let tls = match &self.authority {
                Some(pem) => tls.ca_certificate(Certificate::from_pem(pem)),
                None => tls.with_native_roots(),
            };
            let identity = self.identity.iter().map(|(certificate, key)| Identity::from_pem(certificate, key));
            endpoint = endpoint.tls_config(identity.fold(tls, ClientTlsConfig::identity))?;
        }
        Ok(Channels::new(endpoint))
    }
}

#[derive(Clone)]
pub(super) struct Bearer(Option<MetadataValue<Ascii>>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.0.iter().for_each(|token| _ = request.metadata_mut().insert("authorization", token.clone()));
        Ok(request)
    }
}

pub(super) type Stub = LabelServiceClient<InterceptedService<Channels, Bearer>>;

pub(super) struct Link {
    nodes: Vec<Channels>,
    /// The node in use, modulo their number.
    current: AtomicUsize,
    bearer: Bearer,
    patience: Duration,
}

/// A run of failures.
#[derive(Default)]
pub(super) struct Attempts {
    failing: Option<Failing>,
    node: usize,
}

#[derive(Clone, Copy)]
struct Failing {
    since: Instant,
    latest: Instant,
    next_pause: Duration,
}

impl Attempts {
    pub fn succeeded(&mut self) {
        self.failing = None;
    }
}

impl Link {
    pub async fn connect(addresses: Vec<String>, options: Options) -> Result<Self, Error> {
        let invalid = |message| Error::new(Code::InvalidArgument, message);
        let channel = |address: &String| {
            options.channel(address).map_err(|error| invalid(format!("cannot use {address:?}: {}", root_cause(&error))))
        };
        let nodes = addresses.iter().map(channel).collect::<Result<_, _>>()?;
        let token =
            options.token.as_ref().map(|token| MetadataValue::try_from(format!("Bearer {}", token.trim()))).transpose();
        let mut token = token.map_err(|_| invalid("a token must be printable ASCII".into()))?;
        token.iter_mut().for_each(|token| token.set_sensitive(true));
        let link = Self { nodes, current: AtomicUsize::new(0), bearer: Bearer(token), patience: options.patience };
        let (mut ailing, mut failures) = (None, Vec::new());
        for (node, address) in addresses.iter().enumerate() {
            link.current.store(node, Ordering::Relaxed);
            match link.is_serving().await {
                Ok(true) => return Ok(link),
                Ok(false) => ailing = ailing.or(Some(node)),
                Err(error) => failures.push(format!("{address} ({error})")),
            }
        }
        let nobody = || match failures.is_empty() {
            true => invalid("no address was given".into()),
            false => Error::new(Code::Unavailable, format!("no daemon answers at {}", failures.join(" or "))),
        };
        link.current.store(ailing.ok_or_else(nobody)?, Ordering::Relaxed);
        Ok(link)
    }

    pub async fn is_serving(&self) -> Result<bool, Error> {
        let mut health = HealthClient::new(self.nodes[self.current.load(Ordering::Relaxed) % self.nodes.len()].clone());
        let answer = tokio::time::timeout(KEEPALIVE, health.check(HealthCheckRequest::default())).await;
        let answer = answer.map_err(|_| Error::new(Code::Unavailable, "timed out"))?.map_err(Error::of)?;
        Ok(answer.get_ref().status() == ServingStatus::Serving)
    }

    pub fn stub(&self, attempts: &mut Attempts) -> Stub {
        // A pipeline or a watch may rest after a failure. What it meets later is another outage.
        attempts.failing.take_if(|failing| failing.latest.elapsed() > REST);
        attempts.node = self.current.load(Ordering::Relaxed);
        let channel = self.nodes[attempts.node % self.nodes.len()].clone();
        LabelServiceClient::with_interceptor(channel, self.bearer.clone()).max_decoding_message_size(usize::MAX)
    }

    /// Moves on to the next node and pauses, or gives the error back if another attempt is of no use.
    pub async fn recover(&self, attempts: &mut Attempts, error: Error) -> Result<(), Error> {
        let now = Instant::now();
        let (since, pause) = attempts.failing.map_or((now, FIRST_PAUSE), |failing| (failing.since, failing.next_pause));
        if error.code != Code::Unavailable || since.elapsed() >= self.patience {
            return Err(error);
        }
        // Of several calls that fail on one node, only the first moves on.
        let _ = self.current.compare_exchange(attempts.node, attempts.node + 1, Ordering::Relaxed, Ordering::Relaxed);
        attempts.failing = Some(Failing { since, latest: now, next_pause: LONGEST_PAUSE.min(pause * 2) });
        tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        Ok(())
    }

    /// Makes a call until it succeeds or fails for good.
    pub async fn call<Q: Clone, T, F>(&self, request: &Q, call: impl Fn(Stub, Q) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let mut attempts = Attempts::default();
        loop {
            match call(self.stub(&mut attempts), request.clone()).await {
                Ok(reply) => return Ok(reply),
                Err(status) => self.recover(&mut attempts, Error::of(status)).await?,
            }
        }
    }
}
