//! What the driver's errors mean.

use std::{error::Error, io};

/// Why there is no connection.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    /// It is worth waiting for that to change, or trying another server.
    #[error("{0}")]
    Away(String),
    /// Such as a wrong password or certificate.
    #[error("{0}")]
    Failed(String),
}

impl From<tokio_postgres::Error> for ConnectError {
    fn from(error: tokio_postgres::Error) -> Self {
        if may_pass(&error) { Self::Away(describe(&error)) } else { Self::Failed(describe(&error)) }
    }
}

pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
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
