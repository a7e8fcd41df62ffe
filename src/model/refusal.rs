use std::{error::Error, fmt};

use super::Id;

/// A value that cannot be used, and the field that holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Invalid {
    /// The path of the field, such as `edits[3].upsert.size.width`.
    pub field: String,
    /// What is wrong, worded to follow the field's name.
    pub problem: String,
}

impl Invalid {
    /// The largest coordinate or length. Areas of such lengths still fit the index's numbers.
    pub(crate) const MAX_LENGTH: f64 = 1e15;

    pub(crate) fn new(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { field: field.into(), problem: problem.into() }
    }

    /// The same fault, seen from the value that has this one as its field `parent`.
    pub(crate) fn within(mut self, parent: impl fmt::Display) -> Self {
        self.field = if self.field.is_empty() { parent.to_string() } else { format!("{parent}.{}", self.field) };
        self
    }

    pub(crate) fn unless_in(field: &str, value: f64, min: f64, max: f64) -> Result<(), Self> {
        let problem = if !value.is_finite() {
            format!("must be a finite number, not {value}")
        } else if value < min {
            format!("must be at least {}, not {}", short(min), short(value))
        } else if value > max {
            format!("must be at most {}, not {}", short(max), short(value))
        } else {
            return Ok(());
        };
        Err(Self::new(field, problem))
    }

    pub(crate) fn unless_length(field: &str, value: f64) -> Result<(), Self> {
        Self::unless_in(field, value, 0.0, Self::MAX_LENGTH)
    }

    pub(crate) fn unless_positive(field: &str, value: f64) -> Result<(), Self> {
        if value <= 0.0 {
            return Err(Self::new(field, format!("must be greater than 0, not {}", short(value))));
        }
        Self::unless_in(field, value, 1.0 / Self::MAX_LENGTH, Self::MAX_LENGTH)
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.field, self.problem)
    }
}

impl Error for Invalid {}

fn short(value: f64) -> String {
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// Why a batch was refused. Nothing of a refused batch is applied.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Refusal {
    /// An edit or a setting holds a value that cannot be used.
    Invalid(Invalid),
    /// An edit that needs a feature names an id that the session lacks.
    UnknownFeature {
        /// The edit's place in its batch.
        edit: usize,
        /// The id that it names.
        id: Id,
    },
    /// The batch would leave a pinned label without its place.
    PinConflict {
        /// The feature whose pin would give way.
        pin: Id,
        /// What it would conflict with, in words.
        other: String,
    },
    /// The batch expects another revision than the session has.
    WrongRevision {
        /// The revision that the batch names.
        expected: u64,
        /// The session's revision.
        actual: u64,
    },
    /// The batch is past a limit, or would take the session past one.
    Limit {
        /// The limit's name.
        limit: String,
        /// What it counts.
        what: String,
        /// Its value.
        max: usize,
    },
}

impl Refusal {
    /// The number of the gRPC status with which a daemon refuses so.
    pub fn status_code(&self) -> i32 {
        const INVALID_ARGUMENT: i32 = 3;
        const NOT_FOUND: i32 = 5;
        const RESOURCE_EXHAUSTED: i32 = 8;
        const FAILED_PRECONDITION: i32 = 9;
        const ABORTED: i32 = 10;
        match self {
            Self::Invalid(_) => INVALID_ARGUMENT,
            Self::UnknownFeature { .. } => NOT_FOUND,
            Self::PinConflict { .. } => FAILED_PRECONDITION,
            Self::WrongRevision { .. } => ABORTED,
            Self::Limit { .. } => RESOURCE_EXHAUSTED,
        }
    }
}

impl From<Invalid> for Refusal {
    fn from(fault: Invalid) -> Self {
        Self::Invalid(fault)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(fault) => fault.fmt(f),
            Self::UnknownFeature { edit, id } => write!(f, "edits[{edit}]: there is no feature with the id {id:?}"),
            Self::PinConflict { pin, other } => write!(f, "the pinned label {pin:?} would conflict with {other}"),
            Self::WrongRevision { expected, actual } => {
                write!(f, "the batch expects revision {expected}, but the session is at revision {actual}")
            }
            Self::Limit { limit, what, max } => write!(f, "there may be at most {max} {what} (limit --{limit})"),
        }
    }
}

impl Error for Refusal {}
