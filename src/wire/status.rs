//! Errors as gRPC statuses.

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use super::pb;
use crate::model::Refusal;
use crate::session::{Error, Limits};
use crate::store::StoreError;

impl From<&Error> for pb::Refusal {
    fn from(error: &Error) -> Self {
        let code = match error {
            Error::Unreadable { cause: StoreError::Damaged(_), .. } => Code::DataLoss,
            Error::Unreadable { .. } => Code::FailedPrecondition,
            Error::Refused(refusal) => refusal.status_code().into(),
            Error::NoSession(_) | Error::Gone(_) | Error::NoFeature(_) => Code::NotFound,
            Error::Store(StoreError::Newer(_)) => Code::FailedPrecondition,
            Error::Store(StoreError::Full) => Code::ResourceExhausted,
            Error::Exists(_) | Error::Forgotten(_) | Error::Store(StoreError::Exists) => Code::AlreadyExists,
            Error::Revoked(_) => Code::PermissionDenied,
            Error::Gap { .. } => Code::OutOfRange,
            Error::Store(StoreError::Damaged(_)) => Code::DataLoss,
            Error::Unavailable(_) | Error::Store(_) => Code::Unavailable,
            Error::Panicked => Code::Internal,
        };
        let field = match error {
            Error::Refused(Refusal::Invalid(fault)) => fault.field.clone(),
            Error::Refused(Refusal::UnknownFeature { edit, .. }) => format!("edits[{edit}]"),
            _ => String::new(),
        };
        Self { code: code.into(), message: error.to_string(), field }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let pb::Refusal { code, message, field } = (&error).into();
        match field.is_empty() {
            true => Self::new(code.into(), message),
            false => Self::with_error_details(
                code.into(),
                &message,
                ErrorDetails::with_bad_request_violation(field, &message),
            ),
        }
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        Error::from(refusal).into()
    }
}

/// Names the limit if a status is tonic's complaint about a message that is too large.
pub(crate) fn oversize(status: &Status, limits: &Limits) -> Option<Status> {
    let is_oversize = matches!(status.code(), Code::OutOfRange | Code::ResourceExhausted)
        && status.message().contains("length too large");
    limits.message_bytes(usize::MAX).err().filter(|_| is_oversize).map(Status::from)
}

/// The innermost cause of an error. The layers around it say little more than "transport error".
pub(crate) fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
