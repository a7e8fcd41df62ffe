//! HTTP/2 connections on which no call can hold up another.
//!
//! A call that nobody reads keeps its share of the connection's window. So that window is as large as
//! the shares of all the calls that a connection may carry, and further calls get another connection.

use std::{
    sync::Arc,
    task::{Context, Poll},
};

use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tonic::{
    body::Body,
    transport::{Channel, Endpoint, Error},
};
use tower::{Service, ServiceExt};

/// The most calls that a daemon takes on one connection.
pub(crate) const MOST_CALLS: u32 = 4096;
/// The largest window that HTTP/2 has.
pub(crate) const CONNECTION_WINDOW: u32 = (1 << 31) - 1;
/// What one call may have sent and not yet read.
pub(crate) const CALL_WINDOW: u32 = CONNECTION_WINDOW / (MOST_CALLS + 1);
/// Well under the daemon's limit, because a call that was cancelled counts there a little longer than here.
const CALLS_PER_CONNECTION: usize = 1024;

/// As many connections to one daemon as the open calls need. Clones share them.
#[derive(Clone)]
pub(crate) struct Channels(Arc<Pool>);

struct Pool {
    endpoint: Endpoint,
    /// Each open call holds a reference to its connection.
    connections: Mutex<Vec<Arc<Channel>>>,
}

impl Channels {
    pub fn new(endpoint: Endpoint) -> Self {
        let endpoint = endpoint
            .initial_connection_window_size(CONNECTION_WINDOW)
            .initial_stream_window_size(CALL_WINDOW)
            .http2_max_local_error_reset_streams(usize::MAX);
        Self(Arc::new(Pool { endpoint, connections: Mutex::default() }))
    }

    fn connection(&self) -> Arc<Channel> {
        let mut connections = self.0.connections.lock();
        let open_calls = |connection: &Arc<Channel>| Arc::strong_count(connection) - 1;
        let with_room = connections.iter().find(|connection| open_calls(connection) < CALLS_PER_CONNECTION).cloned();
        let Some(chosen) = with_room else {
            let fresh = Arc::new(self.0.endpoint.connect_lazy());
            connections.push(fresh.clone());
            return fresh;
        };
        if open_calls(&chosen) < CALLS_PER_CONNECTION / 2 {
            connections.retain(|connection| open_calls(connection) > 0);
        }
        chosen
    }
}

impl Service<Request<Body>> for Channels {
    type Response = Response<Body>;
    type Error = Error;
    type Future = BoxFuture<'static, Result<Response<Body>, Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let connection = self.connection();
        Box::pin(async move {
            let response = Channel::clone(&connection).oneshot(request).await?;
            let hold_connection = move |frame| {
                let _open_call = &connection;
                frame
            };
            Ok(response.map(|body| Body::new(body.map_frame(hold_connection))))
        })
    }
}
