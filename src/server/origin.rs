//! Keeps the pages of other origins away.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use http::{HeaderName, Method, Uri, header, uri::Authority};
use tonic::Status;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

use super::{StartError, failure::refusal};

/// Where clients reach the daemon through a proxy.
#[derive(Clone)]
pub(super) struct PublicUrl {
    /// The whole of it, with no slash at its end.
    pub base: String,
    pub origin: String,
    pub host: String,
}

impl PublicUrl {
    pub fn parse(text: &str) -> Result<Self, StartError> {
        let url = text.parse::<Uri>().ok().filter(|url| url.query().is_none() && !text.contains(['@', '#']));
        let parts = url.as_ref().and_then(|url| url.scheme_str().zip(url.authority()));
        let Some((scheme @ ("http" | "https"), authority)) = parts else {
            return Err(StartError(
                "--public-url must be like https://maps.example.org or https://example.org/labels".into(),
            ));
        };
        // Browsers leave the usual port out of an origin.
        let usual_port = if scheme == "https" { ":443" } else { ":80" };
        let origin = format!("{scheme}://{}", authority.as_str().trim_end_matches(usual_port));
        Ok(Self { base: text.trim_end_matches('/').into(), origin, host: authority.host().into() })
    }
}

pub(super) struct Policy {
    pub origins: Vec<String>,
    /// The names that are let in besides `localhost`. Unset if any is.
    pub hosts: Option<Vec<String>>,
}

/// The `HOST:PORT` by which a request calls the daemon.
pub(super) fn authority(request: &Request) -> Option<Authority> {
    request.uri().authority().cloned().or_else(|| request.headers().get(header::HOST)?.as_bytes().try_into().ok())
}

impl Policy {
    fn allows_origin(&self, origin: &[u8]) -> bool {
        self.origins
            .iter()
            .any(|allowed| allowed == "*" || allowed.trim_end_matches('/').as_bytes().eq_ignore_ascii_case(origin))
    }

    /// A page can point a name of its own at loopback, and would then be of the daemon's origin.
    /// It cannot do that with an address.
    fn allows_host(&self, host: &str) -> bool {
        let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        let is_listed = |hosts: &Vec<String>| {
            hosts.iter().map(String::as_str).chain(["localhost"]).any(|name| name.eq_ignore_ascii_case(host))
        };
        is_address || self.hosts.as_ref().is_none_or(is_listed)
    }

    fn check(&self, request: &Request) -> Result<(), Status> {
        let authority = authority(request);
        if let Some(host) = authority.as_ref().map(Authority::host).filter(|host| !self.allows_host(host)) {
            return Err(Status::permission_denied(format!("the host name {host:?} is not allowed: see --allow-host")));
        }
        let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(()) };
        let from = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
        let is_own = from.zip(authority).is_some_and(|((_, from), own)| own == from);
        if is_own || self.allows_origin(origin.as_bytes()) {
            return Ok(());
        }
        Err(Status::permission_denied(format!("the origin {origin:?} is not allowed: see --allow-origin")))
    }

    pub fn cors(self: Arc<Self>) -> CorsLayer {
        CorsLayer::new()
            .allow_origin(AllowOrigin::predicate(move |origin, _| self.allows_origin(origin.as_bytes())))
            .allow_methods([Method::GET, Method::POST])
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers(
                ["etag", "grpc-status", "grpc-message", "grpc-status-details-bin"].map(HeaderName::from_static),
            )
            .max_age(Duration::from_secs(3600))
    }
}

pub(super) async fn guard(State(policy): State<Arc<Policy>>, request: Request, next: Next) -> Response {
    match policy.check(&request) {
        Ok(()) => next.run(request).await,
        Err(status) => refusal(request.headers(), status),
    }
}
