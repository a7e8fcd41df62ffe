//! Responses that are streams, and how they end.

use axum::{body::Body, response::Response};
use bytes::Bytes;
use futures_util::{FutureExt, Stream, StreamExt, stream};
use http::HeaderMap;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tonic::Status;

pub(super) type Replies<T> = stream::BoxStream<'static, Result<T, Status>>;

/// Ends a stream after its first error, and holds its seats until then.
pub(super) fn until_error<T: Send + 'static, S: Send + 'static>(
    replies: impl Stream<Item = Result<T, Status>> + Send + 'static,
    seat: S,
) -> Replies<T> {
    let step = |state: Option<(Replies<T>, S)>| async {
        let (mut replies, seat) = state?;
        let reply = replies.next().await?;
        let state = reply.is_ok().then_some((replies, seat));
        Some((reply, state))
    };
    stream::unfold(Some((replies.boxed(), seat)), step).fuse().boxed()
}

/// Ends a gRPC response with the status that `cause` gives, unless it has ended by then. Each frame
/// of its body must end with a whole message.
pub(super) fn cut_short(response: Response, cause: impl Future<Output = Status> + Send + 'static) -> Response {
    if response.headers().contains_key(Status::GRPC_STATUS) {
        return response;
    }
    response.map(|body| {
        let frames = stream::unfold(Some((body, cause.boxed())), |state| async {
            let (mut body, mut cause) = state?;
            let frame = tokio::select! {
                biased;
                status = &mut cause => Ok(trailers(&status)),
                frame = body.frame() => frame?,
            };
            let goes_on = frame.as_ref().is_ok_and(Frame::is_data);
            Some((frame, goes_on.then_some((body, cause))))
        });
        Body::new(StreamBody::new(frames.fuse()))
    })
}

pub(super) fn trailers(status: &Status) -> Frame<Bytes> {
    let mut headers = HeaderMap::new();
    // A status that came in headers, or was made here, fits in headers.
    let _ = Status::with_details(status.code(), status.message(), Bytes::copy_from_slice(status.details()))
        .add_header(&mut headers);
    Frame::trailers(headers)
}
