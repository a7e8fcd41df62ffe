//! Passes a request on to the node that owns its session.
//!
//! Requests travel as the bytes that the caller sent, token included. So the owner judges the caller
//! itself, and a node of an older release loses no field that it does not know.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use bytes::{Bytes, BytesMut};
use dashmap::DashMap;
use futures_util::{Stream, StreamExt, stream};
use http::{HeaderValue, header};
use http_body::Frame;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use prost::Message;
use tonic::{
    Status,
    transport::{ClientTlsConfig, Endpoint},
};
use tower::ServiceExt;
use tracing::Instrument;

use super::{
    Cluster, Daemon, StartError, Tls,
    access::{Access, Grant},
    failure::refusal,
    fonts,
    replies::trailers,
    tiles,
};
use crate::postgres::Address;
use crate::session::Error;
use crate::store::{
    Store, StoreError,
    postgres::{Node, Postgres},
};
use crate::wire::{channels::Channels, pb, status::root_cause};

/// Counts how often a request was passed on. The second time corrects an owner that was remembered wrongly.
const HOPS: &str = "labeld-hops";
const MOST_HOPS: u8 = 2;
/// How long an owner is remembered.
const MEMORY: Duration = Duration::from_secs(10);
/// A node that has been silent this long is pinged, and given up if it takes as long again.
const PATIENCE: Duration = Duration::from_secs(2);

const JOIN_EVERY: Duration = Duration::from_millis(250);

/// The other nodes.
pub(super) struct Peers {
    pub store: Arc<Postgres>,
    tls: Option<ClientTlsConfig>,
    channels: DashMap<i64, Channels>,
    owners: DashMap<String, (Node, Instant)>,
    has_other_fonts: DashMap<i64, bool>,
}

impl Peers {
    pub async fn join(cluster: &Cluster, tls: Option<&Tls>, listening: SocketAddr) -> Result<Self, StartError> {
        if cluster.advertise.is_none() && listening.ip().is_unspecified() {
            return Err(StartError(format!(
                "other nodes cannot reach this one at {listening}: give its address with --advertise"
            )));
        }
        let database = Address::new(&cluster.url, cluster.authority.as_deref());
        let database =
            database.map_err(|problem| StartError(format!("the PostgreSQL URL cannot be used: {problem}")))?;
        let advertise = cluster.advertise.clone().unwrap_or_else(|| listening.to_string());
        let url = if advertise.contains("://") {
            advertise
        } else {
            format!("{}://{advertise}", if tls.is_some() { "https" } else { "http" })
        };
        Endpoint::from_shared(url.clone())
            .map_err(|error| StartError::with_causes("--advertise is no HOST:PORT", &error))?;
        let store = join_when_possible(&database, &url, cluster)
            .await
            .map_err(|error| StartError(format!("cannot join the cluster: {error}")))?;
        Ok(Self {
            store: Arc::new(store),
            tls: tls.map(Tls::for_peers),
            channels: DashMap::new(),
            owners: DashMap::new(),
            has_other_fonts: DashMap::new(),
        })
    }

    /// Forgets the nodes that have gone, and asks those that are new for their fonts.
    pub fn sweep(&self, daemon: &Arc<Daemon>) {
        let nodes = self.store.nodes();
        self.has_other_fonts.retain(|id, _| nodes.iter().any(|node| node.id == *id));
        for node in nodes.iter().filter(|node| Some(node.id) != self.store.term()) {
            self.has_other_fonts.entry(node.id).or_insert_with(|| {
                tokio::spawn(compare_fonts(daemon.clone(), node.clone()));
                false
            });
        }
        let differing = self.has_other_fonts.iter().filter(|entry| *entry.value()).count();
        daemon.registry.context.metrics.nodes_with_other_fonts.set(differing as i64);
        self.channels.retain(|id, _| nodes.iter().any(|node| node.id == *id));
        self.owners.retain(|_, (node, since)| since.elapsed() < MEMORY && nodes.contains(node));
    }

    /// The node to ask about a session, unless it is this one. Whoever is asked takes a session that has no owner.
    async fn node_for(&self, name: &str, hops: u8, is_new: bool) -> Result<Option<Node>, Status> {
        if let Some(known) = self.owners.get(name).filter(|_| hops == 0 && !is_new) {
            return Ok(Some(known.0.clone()));
        }
        let owner = self.store.owner(name).await.map_err(Error::from)?;
        let lot = |node: &Node| {
            let mut hasher = DefaultHasher::new();
            (name, node.id).hash(&mut hasher);
            hasher.finish()
        };
        let drawn = || self.store.nodes().into_iter().filter(|_| is_new && hops == 0).max_by_key(lot);
        let other = owner.or_else(drawn).filter(|node| Some(node.id) != self.store.term());
        other.iter().for_each(|node| _ = self.owners.insert(name.into(), (node.clone(), Instant::now())));
        Ok(other)
    }

    /// Unless this node owns the session, or may take it.
    pub async fn channel_to_owner(&self, name: &str) -> Result<Option<Channels>, Status> {
        let owner = self.node_for(name, 0, false).await?;
        owner.map(|node| self.channel(&node).map_err(|error| unreachable(&error))).transpose()
    }

    pub fn forget_owner(&self, name: &str) {
        self.owners.remove(name);
    }

    fn channel(&self, node: &Node) -> Result<Channels, tonic::transport::Error> {
        let connect = || {
            let endpoint = Endpoint::from_shared(node.address.clone())?.connect_timeout(PATIENCE);
            let endpoint = endpoint.http2_keep_alive_interval(PATIENCE).keep_alive_timeout(PATIENCE);
            self.tls.iter().cloned().try_fold(endpoint, Endpoint::tls_config).map(Channels::new)
        };
        self.channels.entry(node.id).or_try_insert_with(connect).map(|channel| channel.clone())
    }

    async fn forward(&self, node: &Node, mut request: Request, hops: u8) -> Result<Response, tonic::transport::Error> {
        let headers = request.headers_mut();
        [header::HOST, header::ORIGIN, header::CONTENT_LENGTH].iter().for_each(|name| _ = headers.remove(name));
        headers.insert(HOPS, u16::from(hops + 1).into());
        *request.version_mut() = http::Version::HTTP_2;
        Ok(self.channel(node)?.oneshot(request.map(tonic::body::Body::new)).await?.map(Body::new))
    }
}

/// A label would change its size with the node that measures it.
async fn compare_fonts(daemon: Arc<Daemon>, node: Node) -> Option<()> {
    let peers = daemon.peers.as_ref()?;
    let request = Request::get("/fonts").body(Body::empty()).ok()?;
    let response = daemon.unless_stopping(peers.forward(&node, request, 0)).await.ok()?;
    let Some(theirs) = response.ok().and_then(|response| response.headers().get(fonts::FINGERPRINT).cloned()) else {
        // It may still be starting, so it is asked again.
        tokio::time::sleep(PATIENCE).await;
        return peers.has_other_fonts.remove(&node.id).map(drop);
    };
    if theirs != daemon.fonts().fingerprint() {
        tracing::error!(
            node = node.address,
            "this node has other fonts than that one: give all the same --font and --style-font"
        );
        peers.has_other_fonts.insert(node.id, true);
    }
    Some(())
}

/// Waits a while for a database that is not there, and for as long as it takes for nodes that are too old.
async fn join_when_possible(database: &Address, url: &str, cluster: &Cluster) -> Result<Postgres, StoreError> {
    let (mut away_since, mut logged) = (Instant::now(), String::new());
    loop {
        let cause = match Postgres::join(database, url.into(), cluster.lease).await {
            Err(cause @ StoreError::Away(_)) if away_since.elapsed() < cluster.wait => cause.to_string(),
            Err(cause @ StoreError::OldNodes(_)) => {
                away_since = Instant::now();
                cause.to_string()
            }
            other => return other,
        };
        if cause != logged {
            tracing::warn!("waiting to join the cluster: {cause}");
            logged = cause;
        }
        tokio::time::sleep(JOIN_EVERY).await;
    }
}

pub(super) async fn route(State(daemon): State<Arc<Daemon>>, request: Request, next: Next) -> Response {
    if !request.uri().path().ends_with("/Stream") {
        return dispatch(daemon, request, next).await;
    }
    // A caller of Stream may wait for the response's headers before it names its session.
    let later = stream::once(dispatch(daemon, request, next).in_current_span()).flat_map(|response| {
        match Status::from_header_map(response.headers()) {
            Some(status) => stream::iter([Ok(trailers(&status))]).left_stream(),
            None => BodyStream::new(response.into_body()).right_stream(),
        }
    });
    let mut response = Response::new(Body::new(StreamBody::new(later)));
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    response
}

async fn dispatch(daemon: Arc<Daemon>, request: Request, next: Next) -> Response {
    let (name, request) = session_of(request, daemon.limits().message_bytes).await;
    let hops = request
        .headers()
        .get(HOPS)
        .map_or(0, |hops| hops.to_str().ok().and_then(|hops| hops.parse().ok()).unwrap_or(MOST_HOPS));
    // The name of a screen fails this check, so a screen stays where it is asked for.
    let name = name.filter(|name| {
        hops < MOST_HOPS && crate::session::check_name(name).is_ok() && daemon.registry.loaded(name).is_none()
    });
    let Some((name, peers)) = name.zip(daemon.peers.as_ref()) else { return next.run(request).await };
    // The owner judges the call too. This has it end here when the right does, also if the owner has yet to learn of that.
    let writes =
        ["/Stream", "/Optimize", "/RestoreSession"].iter().any(|method| request.uri().path().ends_with(method));
    let access = if writes { Access::Write } else { Access::Read };
    if let Err(status) = Grant::of(request.extensions()).allow(access, &name) {
        return refusal(request.headers(), status);
    }
    let is_new = ["/CreateSession", "/RestoreSession"].iter().any(|method| request.uri().path().ends_with(method));
    let node = match peers.node_for(&name, hops, is_new).await {
        Ok(Some(node)) => node,
        Ok(None) => return next.run(request).await,
        Err(status) => return refusal(request.headers(), status),
    };
    daemon.registry.context.metrics.forwarded.inc();
    let headers = request.headers().clone();
    let response =
        peers.forward(&node, request, hops).await.unwrap_or_else(|error| refusal(&headers, unreachable(&error)));
    let is_refused = response.headers().contains_key(Status::GRPC_STATUS);
    if is_refused || response.status().is_server_error() {
        peers.owners.remove(&name);
    }
    let is_grpc = response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == "application/grpc");
    if is_refused || !is_grpc {
        response
    } else {
        response.map(|body| Body::new(StreamBody::new(relay(body, daemon.clone(), name))))
    }
}

fn unreachable(error: &dyn std::error::Error) -> Status {
    Status::unavailable(format!("the session's node did not answer ({}): try again", root_cause(error)))
}

/// The length of the message that `bytes` start with, and what follows its byte of flags and four of length.
fn message_length(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let ([_, length @ ..], rest) = bytes.split_first_chunk::<5>()?;
    Some((u32::from_be_bytes(*length) as usize, rest))
}

/// Takes the whole messages from the start of `received`.
fn take_messages(received: &mut BytesMut) -> Bytes {
    let mut rest = &received[..];
    while let Some(after) = message_length(rest).and_then(|(length, after_prefix)| after_prefix.get(length..)) {
        rest = after;
    }
    received.split_to(received.len() - rest.len()).freeze()
}

/// The owner's response. It ends with a status that says to retry if the owner goes, or this node does.
/// Only whole messages are passed on, or the caller would take that status for a broken one.
fn relay(body: Body, daemon: Arc<Daemon>, name: String) -> impl Stream<Item = Result<Frame<Bytes>, Status>> {
    stream::unfold(Some((body, BytesMut::new(), daemon, name)), |state| async {
        let (mut body, mut received, daemon, name) = state?;
        let status = loop {
            let frame = match daemon.unless_stopping(body.frame()).await {
                Ok(Some(Ok(frame))) => frame,
                Ok(Some(Err(error))) => break unreachable(&error),
                Ok(None) => return None,
                Err(stopping) => break stopping.into(),
            };
            match frame.into_data() {
                Ok(data) => received.extend_from_slice(&data),
                Err(trailers) => return Some((Ok(trailers), None)),
            }
            let messages = take_messages(&mut received);
            if !messages.is_empty() {
                // A quiet watch is not to keep the buffer that its snapshot needed.
                let received = BytesMut::from(&received[..]);
                return Some((Ok(Frame::data(messages)), Some((body, received, daemon, name))));
            }
        };
        daemon.peers.iter().for_each(|peers| _ = peers.owners.remove(&name));
        Some((Ok(trailers(&status)), None))
    })
}

/// Reads the session's name from a request's path or first message, and gives the request back whole.
async fn session_of(request: Request, most_bytes: usize) -> (Option<String>, Request) {
    let path = request.uri().path();
    if path.starts_with("/tiles/") || path.ends_with("/ListSessions") {
        return (tiles::session_name(path), request);
    }
    let (head, mut body) = request.into_parts();
    let (mut seen, mut last) = (BytesMut::new(), None);
    let name = loop {
        if let Some((length, rest)) = message_length(&seen) {
            match rest.get(..length) {
                Some(message) => break pb::GetSessionRequest::decode(message).ok().map(|any| any.session),
                None if length > most_bytes => break None,
                None => {}
            }
        }
        match body.frame().await.map(|frame| frame.map(Frame::into_data)) {
            Some(Ok(Ok(data))) => seen.extend(data),
            other => {
                last = other.and_then(Result::err).map(Err);
                break None;
            }
        }
    };
    let frames = stream::iter([Ok(Frame::data(seen.freeze()))].into_iter().chain(last)).chain(BodyStream::new(body));
    (name, Request::from_parts(head, Body::new(StreamBody::new(frames))))
}
