use crate::model::{Id, Invalid, Refusal};
use crate::store::StoreError;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("there is no session {0:?}")]
    NoSession(Id),
    #[error("the session {0:?} was ephemeral, and is gone with the node that held it")]
    Gone(Id),
    #[error("the session {name:?} cannot be read: {cause}")]
    Unreadable { name: Id, cause: StoreError },
    #[error("there is already a session {0:?}")]
    Exists(Id),
    #[error("there is no feature with the id {0:?}")]
    NoFeature(Id),
    #[error("the writer's next sequence number is {next}, not {given}")]
    Gap { next: u64, given: u64 },
    #[error("batch {0} of this writer was seen before, and its answer is no longer kept")]
    Forgotten(u64),
    #[error("the screen was closed, because the rights of its token have changed: {0}")]
    Revoked(String),
    #[error("{0}: try again")]
    Unavailable(&'static str),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("labeld failed on this call, which changed nothing; its log has the cause")]
    Panicked,
}

impl From<Invalid> for Error {
    fn from(fault: Invalid) -> Self {
        Self::Refused(fault.into())
    }
}

impl Error {
    pub const STOPPING: Self = Self::Unavailable("the daemon is shutting down");

    /// Whether the fault lies with the batch, so that the batches after it may go on.
    pub fn is_own_fault(&self) -> bool {
        matches!(self, Self::Refused(_) | Self::Gap { .. } | Self::Forgotten(_))
    }
}
