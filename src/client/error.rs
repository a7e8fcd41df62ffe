use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::model::Refusal;
use crate::wire::{pb, status::root_cause};

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No daemon answered, or it stayed unavailable. A batch may or may not have been applied.
    Unavailable,
    /// Something in the request is wrong.
    Invalid,
    /// The session or the feature does not exist.
    NotFound,
    /// The session exists already.
    Exists,
    /// The batch expected another revision, or would put a pin in conflict.
    Conflict,
    /// A limit was reached, or the disk is full.
    Limit,
    /// The token is missing, unknown, or does not allow this.
    Denied,
    /// Anything else.
    Other,
}

/// Why a call or a batch failed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub(super) code: Code,
    message: String,
    field: Option<String>,
}

impl Error {
    pub(super) fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), field: None }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        match self.code {
            Code::Unavailable => ErrorKind::Unavailable,
            Code::InvalidArgument => ErrorKind::Invalid,
            Code::NotFound => ErrorKind::NotFound,
            Code::AlreadyExists => ErrorKind::Exists,
            Code::Aborted | Code::FailedPrecondition => ErrorKind::Conflict,
            Code::ResourceExhausted => ErrorKind::Limit,
            Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
            _ => ErrorKind::Other,
        }
    }

    /// The field at fault, such as `edits[3].upsert.size.width`.
    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    /// The index of the edit at fault.
    pub fn edit(&self) -> Option<usize> {
        self.field()?.strip_prefix("edits[")?.split_once(']')?.0.parse().ok()
    }

    pub(super) fn of(status: Status) -> Self {
        // A status with a cause, or with one of these codes, was made on this side when the connection broke.
        if std::error::Error::source(&status).is_some() || matches!(status.code(), Code::Unknown | Code::Cancelled) {
            let cause = std::error::Error::source(&status).map_or(status.message().into(), root_cause);
            return Self::new(Code::Unavailable, format!("the connection failed: {cause}"));
        }
        let field = status
            .get_details_bad_request()
            .and_then(|bad| bad.field_violations.into_iter().next())
            .map(|first| first.field);
        Self { field, ..Self::new(status.code(), status.message()) }
    }

    pub(super) fn refused(pb::Refusal { code, message, field }: pb::Refusal) -> Self {
        Self { code: code.into(), message, field: (!field.is_empty()).then_some(field) }
    }

    pub(super) fn garbled(fault: Refusal) -> Self {
        Self::new(Code::Internal, format!("the daemon's answer cannot be read: {fault}"))
    }

    pub(super) fn cut_short() -> Self {
        Self::new(Code::Unavailable, "the daemon ended the call early")
    }
}
