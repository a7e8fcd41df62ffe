//! Counts the bodies of requests and responses against the memory limit, for as long as they are in memory.

use std::sync::Arc;

use axum::{
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use bytes::Bytes;
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use tonic::Status;

use super::{Daemon, SMALL_BYTES, access::Grant};
use crate::session::{Error, Holding, Need, Reservation};

/// The calls whose responses count as readers'. Tiles do too.
const READS: [&str; 4] = ["/Query", "/Watch", "/WatchTiles", "/BackupSession"];
/// A message takes about this many times its length while it is received and decoded.
const RECEIVED_FACTOR: usize = 4;
/// Each gRPC message begins with a flag and its length.
const HEADER_BYTES: usize = 5;

/// Bytes that count until the connection has sent the last of them.
struct Unsent {
    bytes: Bytes,
    _held: Holding,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub(super) async fn count_responses(State(daemon): State<Arc<Daemon>>, request: Request, next: Next) -> Response {
    let path = request.uri().path();
    let is_read = path.ends_with(".mvt") || READS.iter().any(|call| path.ends_with(call));
    let grant = Grant::of(request.extensions());
    let response = next.run(request).await;
    if !is_read || daemon.registry.context.memory.is_none() {
        return response;
    }
    let count = move |bytes: Bytes| Bytes::from_owner(Unsent { _held: daemon.hold(&grant, bytes.len()), bytes });
    response.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(&count))))
}

/// Follows the messages in a gRPC body.
#[derive(Default)]
struct Framing {
    header: Vec<u8>,
    /// The bytes that the present message still lacks.
    missing: usize,
}

impl Framing {
    /// Returns the length of the longest message that begins in these bytes.
    fn read(&mut self, mut bytes: &[u8]) -> usize {
        let mut longest = 0;
        while !bytes.is_empty() {
            let wanted = if self.missing > 0 { self.missing } else { HEADER_BYTES - self.header.len() };
            let (taken, rest) = bytes.split_at(wanted.min(bytes.len()));
            bytes = rest;
            if self.missing > 0 {
                self.missing -= taken.len();
                continue;
            }
            self.header.extend(taken);
            if let [_, a, b, c, d] = self.header[..] {
                self.missing = u32::from_be_bytes([a, b, c, d]) as usize;
                longest = longest.max(self.missing);
                self.header.clear();
            }
        }
        longest
    }
}

/// Reserves room for a large message as soon as its length is known, or refuses it before it is received.
pub(super) async fn count_requests(State(daemon): State<Arc<Daemon>>, request: Request) -> Request {
    if daemon.registry.context.memory.is_none() {
        return request;
    }
    let next_frame = move |(mut body, mut framing, mut reserved): (Body, Framing, Reservation)| {
        let daemon = daemon.clone();
        async move {
            // The decoder asks for more only when it is done with a whole message.
            if framing.missing == 0 {
                reserved = Reservation::default();
            }
            let Some(frame) = body.frame().await.transpose().map_err(|error| Status::from_error(error.into()))? else {
                return Ok::<_, Status>(None);
            };
            let length = frame.data_ref().map_or(0, |bytes| framing.read(bytes));
            // The parts of a batch are just over the small size. Those on a stream are checked once they have been read.
            if (2 * SMALL_BYTES..=daemon.limits().message_bytes).contains(&length) {
                reserved = daemon.reserve(Need::working(length * RECEIVED_FACTOR)).await.map_err(Error::from)?;
            }
            Ok(Some((frame, (body, framing, reserved))))
        }
    };
    request.map(|body| {
        Body::new(StreamBody::new(stream::try_unfold((body, Framing::default(), Reservation::default()), next_frame)))
    })
}

#[cfg(test)]
mod tests {
    use super::Framing;

    #[test]
    fn lengths_are_found_wherever_the_bytes_are_cut() {
        let body = [&[0, 0, 0, 0, 2, 9, 9][..], &[0; 5], &[0, 0, 0, 1, 0], &[9; 256]].concat();
        for size in 1..body.len() {
            let mut framing = Framing::default();
            assert_eq!((body.chunks(size).map(|bytes| framing.read(bytes)).max(), framing.missing), (Some(256), 0));
        }
    }
}
