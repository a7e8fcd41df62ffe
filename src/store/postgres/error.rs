//! What the driver's errors mean.

use std::{error::Error, io};

pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    error.source().map_or_else(|| error.to_string(), ToString::to_string)
}

/// Whether an error is of a kind that passes by itself, unlike a wrong password or certificate.
pub(super) fn may_pass(error: &tokio_postgres::Error) -> bool {
    if let Some(state) = error.code() {
        // Connection exceptions, deadlocks, lack of resources, and a server that is starting or stopping.
        return ["08", "40", "53", "57"].iter().any(|class| state.code().starts_with(class));
    }
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    error.is_closed() || cause.is_some_and(|cause| cause.kind() != io::ErrorKind::InvalidData)
}
