//! The words of the product: features, positions, settings, edits, labels and deltas.
//!
//! These types are also what the store writes. A change to their fields or variants is a change of
//! the store's format, and needs a migration there.

mod delta;
mod edit;
mod explanation;
mod feature;
mod label;
mod obstacle;
mod positions;
mod records;
mod refusal;
mod settings;
mod solver;
mod viewport;

pub use delta::{Change, Delta, Departure, Totals};
pub use edit::{Batch, Edit};
pub use explanation::{Blocker, Explanation, Position};
pub use feature::{Feature, Id, Marker, Pin, Properties, Value};
pub(crate) use feature::{Typeset, check_id};
pub use label::{Label, Record};
pub use obstacle::Obstacle;
pub use positions::{Model, Offset, Positions, Segment};
pub(crate) use records::{Records, Slot};
pub use refusal::{Invalid, Refusal};
pub use settings::{Camera, Effort, MAX_ZOOM, Settings, Space};
pub use solver::{Guarantee, Outcome, Solver, SolverOptions};
pub use viewport::Viewport;
pub(crate) use viewport::{Scope, Sight};
