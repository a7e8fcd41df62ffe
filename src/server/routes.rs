//! Puts the services and their guards together.

use std::{net::SocketAddr, sync::Arc};

use axum::{
    Router,
    extract::{Request, State},
    middleware::{Next, from_fn, from_fn_with_state, map_request_with_state, map_response, map_response_with_state},
    response::Response,
    routing::get,
};
use http::HeaderValue;
use tonic::{Status, server::NamedService};
use tonic_health::pb::health_server::HealthServer;

use super::{
    Config, Daemon, StartError, access, buffers, cluster, deadline,
    health::Health,
    observe::observe,
    origin::{self, PublicUrl},
    replies::cut_short,
    service::Service,
    tiles, web,
};
use crate::session::Error;
use crate::wire::{DESCRIPTORS, pb::label_service_server::LabelServiceServer, status::oversize};

pub(super) fn all(
    daemon: &Arc<Daemon>,
    config: &Config,
    address: SocketAddr,
    public_url: Option<PublicUrl>,
) -> Result<Router, StartError> {
    let authenticated = from_fn_with_state(daemon.clone(), access::authenticate);
    let routed = |router: Router| match daemon.peers {
        Some(_) => router.route_layer(from_fn_with_state(daemon.clone(), cluster::route)),
        None => router,
    };

    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let broken = |error| StartError::with_causes("reflection cannot be set up", &error);
    let labels =
        LabelServiceServer::new(Service::new(daemon.clone())).max_decoding_message_size(config.limits.message_bytes);
    let reflection = mount(reflection().build_v1().map_err(broken)?)
        .merge(mount(reflection().build_v1alpha().map_err(broken)?))
        .route_layer(from_fn_with_state(daemon.clone(), end_at_stop));
    let counted = from_fn_with_state(daemon.clone(), buffers::count_responses);
    let grpc = routed(mount(labels).route_layer(map_request_with_state(daemon.clone(), buffers::count_requests)))
        .route_layer(counted.clone())
        .merge(reflection)
        .route_layer(from_fn_with_state(daemon.clone(), access::end_with_rights))
        .route_layer(authenticated.clone())
        .merge(mount(HealthServer::new(Health(daemon.clone()))))
        .route_layer(from_fn(deadline::enforce))
        .route_layer(map_response_with_state(daemon.clone(), name_message_limit))
        .route_layer(tonic_web::GrpcWebLayer::new())
        .route_layer(map_response(forbid_buffering));

    let base =
        tiles::Base { public_url: public_url.as_ref().map(|url| url.base.clone()), is_tls: config.tls.is_some() };
    let http = routed(tiles::routes().with_state(daemon.clone()))
        .route_layer(counted)
        .route_layer(from_fn_with_state(base, tiles::locate))
        .route("/metrics", get(web::metrics).with_state(daemon.clone()))
        .route_layer(authenticated)
        .merge(web::viewer().with_state(daemon.clone()));

    // Over TLS the certificate already ties the daemon to its names.
    let checks_hosts = address.ip().is_loopback() && config.tls.is_none();
    let (mut origins, mut hosts) = (config.allowed_origins.clone(), config.allowed_hosts.clone());
    if let Some(PublicUrl { origin, host, .. }) = public_url {
        origins.push(origin);
        hosts.push(host);
    }
    let policy = Arc::new(origin::Policy { origins, hosts: checks_hosts.then_some(hosts) });
    let router = grpc
        .merge(http)
        .fallback(web::unknown)
        .layer(policy.clone().cors())
        .layer(from_fn_with_state(policy, origin::guard))
        .layer(from_fn_with_state(daemon.clone(), observe));
    Ok(router.with_state(()))
}

fn mount<S>(service: S) -> Router
where
    S: tower::Service<Request, Error = std::convert::Infallible, Future: Send, Response: axum::response::IntoResponse>,
    S: NamedService + Clone + Send + Sync + 'static,
{
    Router::new().route_service(&format!("/{}/{{method}}", S::NAME), service)
}

async fn end_at_stop(State(daemon): State<Arc<Daemon>>, request: Request, next: Next) -> Response {
    cut_short(next.run(request).await, async move {
        daemon.stopping.cancelled().await;
        Error::STOPPING.into()
    })
}

/// nginx would otherwise hold the messages of a gRPC-Web stream back.
async fn forbid_buffering(mut response: Response) -> Response {
    if response.headers().get("content-type").is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc-web")) {
        response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    }
    response
}

async fn name_message_limit(State(daemon): State<Arc<Daemon>>, response: Response) -> Response {
    let status = Status::from_header_map(response.headers()).and_then(|status| oversize(&status, daemon.limits()));
    status.map_or(response, Status::into_http)
}
