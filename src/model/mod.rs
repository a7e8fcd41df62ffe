//! The words of the product: features, positions, settings, edits, labels and deltas.

mod delta;
mod edit;
mod explanation;
mod feature;
mod label;
mod obstacle;
mod positions;
mod preset;
mod records;
mod refusal;
mod report;
mod screen;
mod settings;
mod solver;
mod space;
mod viewport;

pub(crate) use delta::Tally;
pub use delta::{Change, Delta, Departure, Totals};
pub use edit::{Batch, Edit};
pub use explanation::{Blocker, Explanation, Position};
pub use feature::{Feature, Id, Marker, Pin, Properties, Value};
pub(crate) use feature::{Typeset, check_id, is_borrowed};
pub use label::{Label, Record};
pub use obstacle::Obstacle;
pub(crate) use obstacle::Obstacles;
pub use positions::{Model, Offset, Positions, Segment};
pub use preset::Preset;
pub(crate) use records::{Records, Slot};
pub use refusal::{Invalid, Refusal};
pub(crate) use report::{Entry, Report};
pub use screen::{Inset, ScreenCamera};
pub use settings::{Effort, Settings, SizeByWeight};
pub use solver::{Guarantee, Outcome, Solver, SolverOptions};
pub use space::{Camera, MAX_ZOOM, Space};
pub use viewport::Viewport;
pub(crate) use viewport::{Scope, Sight};
