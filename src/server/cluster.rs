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
use http::{HeaderMap, HeaderValue, header};
use http_body::Frame;
use http_body_util::{BodyExt, BodyStream, StreamBody};
use prost::Message;
use tonic::{
    Status,
    transport::{Channel, ClientTlsConfig, Endpoint},
};
use tower::ServiceExt;

use super::{Cluster, Daemon, StartError, Tls, tiles, web::refusal};
use crate::session::Error;
use crate::store::{
    Store,
    postgres::{Address, Node, Postgres},
};
use crate::wire::{pb, status::root_cause};

/// Counts how often a request was passed on. The second time corrects an owner that was remembered wrongly.
const HOPS: &str = "labeld-hops";
const MOST_HOPS: u8 = 2;
/// How long an owner is remembered.
const MEMORY: Duration = Duration::from_secs(10);
/// A node that has been silent this long is pinged, and given up if it takes as long again.
const PATIENCE: Duration = Duration::from_secs(2);

/// The other nodes.
pub(super) struct Peers {
    pub store: Arc<Postgres>,
    tls: Option<ClientTlsConfig>,
    channels: DashMap<i64, Channel>,
    owners: DashMap<String, (Node, Instant)>,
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
        let store = Postgres::join(&database, url, cluster.lease)
            .await
            .map_err(|error| StartError(format!("cannot join the cluster: {error}")))?;
        Ok(Self {
            store: Arc::new(store),
            tls: tls.map(Tls::for_peers),
            channels: DashMap::new(),
            owners: DashMap::new(),
        })
    }

    /// Forgets the nodes that have gone.
    pub fn sweep(&self) {
        let nodes = self.store.nodes();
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

    fn channel(&self, node: &Node) -> Result<Channel, tonic::transport::Error> {
        let connect = || {
            let endpoint = Endpoint::from_shared(node.address.clone())?.connect_timeout(PATIENCE);
            let endpoint = endpoint.http2_keep_alive_interval(PATIENCE).keep_alive_timeout(PATIENCE);
            self.tls.iter().cloned().try_fold(endpoint, Endpoint::tls_config).map(|endpoint| endpoint.connect_lazy())
        };
        self.channels.entry(node.id).or_try_insert_with(connect).map(|channel| channel.clone())
    }

    async fn forward(&self, node: &Node, mut request: Request, hops: u8) -> Result<Response, tonic::transport::Error> {
        let base = HeaderValue::try_from(tiles::base_url(&request, self.tls.is_some()));
        let headers = request.headers_mut();
        [header::HOST, header::ORIGIN, header::CONTENT_LENGTH].iter().for_each(|name| _ = headers.remove(name));
        headers.insert(HOPS, u16::from(hops + 1).into());
        base.into_iter().for_each(|base| _ = headers.insert(tiles::BASE, base));
        *request.version_mut() = http::Version::HTTP_2;
        Ok(self.channel(node)?.oneshot(request.map(tonic::body::Body::new)).await?.map(Body::new))
    }
}

pub(super) async fn route(State(daemon): State<Arc<Daemon>>, request: Request, next: Next) -> Response {
    if !request.uri().path().ends_with("/Stream") {
        return dispatch(daemon, request, next).await;
    }
    // A caller of Stream may wait for the response's headers before it names its session.
    let later = stream::once(dispatch(daemon, request, next)).flat_map(|response| {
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
    let name = name.filter(|name| {
        hops < MOST_HOPS && crate::session::check_name(name).is_ok() && daemon.registry.loaded(name).is_none()
    });
    let Some((name, peers)) = name.zip(daemon.peers.as_ref()) else { return next.run(request).await };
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

fn trailers(status: &Status) -> Frame<Bytes> {
    let mut headers = HeaderMap::new();
    // A status that came in headers, or was made here, fits in headers.
    let _ = Status::with_details(status.code(), status.message(), Bytes::copy_from_slice(status.details()))
        .add_header(&mut headers);
    Frame::trailers(headers)
}

/// The owner's response. It ends with a status that says to retry if the owner goes, or this node does.
fn relay(body: Body, daemon: Arc<Daemon>, name: String) -> impl Stream<Item = Result<Frame<Bytes>, Status>> {
    stream::unfold(Some((body, daemon, name)), |state| async {
        let (mut body, daemon, name) = state?;
        let status = match daemon.stopping.run_until_cancelled(body.frame()).await {
            Some(None) => return None,
            Some(Some(Ok(frame))) => return Some((Ok(frame), Some((body, daemon, name)))),
            Some(Some(Err(error))) => unreachable(&error),
            None => Error::STOPPING.into(),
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
        // A message comes after a byte of flags and four of length.
        if let Some(([_, length @ ..], rest)) = seen.split_first_chunk::<5>() {
            let length = u32::from_be_bytes(*length) as usize;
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
