//! The standard health service, `grpc.health.v1.Health`.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use tokio_stream::wrappers::WatchStream;
use tonic::{Request, Response, Status};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_check_response::ServingStatus, health_server};

use super::{Daemon, replies::Replies};
use crate::session::Error;
use crate::wire::pb::label_service_server::SERVICE_NAME;

pub(super) struct Health(pub Arc<Daemon>);

fn is_known(request: &Request<HealthCheckRequest>) -> bool {
    ["", SERVICE_NAME].contains(&request.get_ref().service.as_str())
}

fn reply(is_serving: bool) -> HealthCheckResponse {
    let status = if is_serving { ServingStatus::Serving } else { ServingStatus::NotServing };
    HealthCheckResponse { status: status.into() }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    async fn check(&self, request: Request<HealthCheckRequest>) -> Result<Response<HealthCheckResponse>, Status> {
        if !is_known(&request) {
            return Err(Status::not_found("there is no such service"));
        }
        Ok(Response::new(reply(*self.0.is_serving.borrow() && !self.0.stopping.is_cancelled())))
    }

    type WatchStream = Replies<HealthCheckResponse>;

    async fn watch(&self, request: Request<HealthCheckRequest>) -> Result<Response<Self::WatchStream>, Status> {
        let stopped = self.0.stopping.clone().cancelled_owned();
        let replies = if is_known(&request) {
            let changes = WatchStream::new(self.0.is_serving.subscribe());
            changes.take_until(stopped).chain(stream::iter([false])).map(reply).boxed()
        } else {
            let unknown = HealthCheckResponse { status: ServingStatus::ServiceUnknown.into() };
            stream::iter([unknown]).chain(stream::pending()).take_until(stopped).boxed()
        };
        // A stream that ends in an error drops the messages that are ready at the same time.
        let end = stream::once(async {
            tokio::task::yield_now().await;
            Err(Error::STOPPING.into())
        });
        Ok(Response::new(replies.map(Ok).chain(end).boxed()))
    }
}
