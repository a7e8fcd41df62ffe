use super::{Camera, Feature, Id, Obstacle, Pin, ScreenCamera, Settings};
use crate::geometry::Point;

/// One change to a session.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Edit {
    /// Adds a feature, or replaces the one with its id. A pin outlasts an upsert that has none.
    Upsert(Feature),
    /// Moves a feature's point, and with that its line or its area. Its further anchors stay.
    Move(Id, Point),
    /// The same, and sets its property `heading`: the degrees clockwise from north to which an arrow points.
    MoveHeading(Id, Point, f64),
    /// Changes a feature's weight.
    SetWeight(Id, f64),
    /// Removes a feature, if it is there.
    Delete(Id),
    /// Removes every feature. Obstacles stay.
    Clear,
    /// Holds a label at the given place, or else where it stands.
    Pin(Id, Option<Pin>),
    /// Lets a pinned label move again.
    Unpin(Id),
    /// Adds an obstacle, or replaces the one with this id.
    UpsertObstacle(Id, Obstacle),
    /// Removes an obstacle, if it is there.
    DeleteObstacle(Id),
    /// Zooms or turns a session that has a single zoom.
    SetCamera(Camera),
    /// Moves a screen's camera.
    SetScreen(ScreenCamera),
    /// Replaces the settings, starting from the present labels.
    SetSettings(Box<Settings>),
    /// Removes the features whose time to live has run out by the batch's time.
    Expire,
}

impl Edit {
    /// About how much data it brings.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Upsert(feature) => feature.bytes(),
            Self::UpsertObstacle(_, obstacle) => obstacle.bytes(),
            _ => 0,
        }
    }
}

/// Edits that take effect together, in order, as one revision.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// The edits.
    pub edits: Vec<Edit>,
    /// If set, the batch is refused unless this is the present revision.
    pub expected_revision: Option<u64>,
    /// The time in milliseconds, on any clock, from which times to live and a screen's rests are counted. A daemon
    /// goes by its own clock, except on a screen that is given a time other than 0.
    pub time: u64,
    /// Lets a daemon skip the batch if it only moves a screen's camera, and a later camera is already waiting.
    pub skippable: bool,
    /// Has a daemon's answer list the features without a label too. On a screen those are the symbols that are always drawn.
    pub include_hidden: bool,
    /// Skips the edits of ids that are not there, such as those that have expired, and lists them in the delta.
    pub skip_unknown: bool,
}

impl<I: IntoIterator<Item = Edit>> From<I> for Batch {
    fn from(edits: I) -> Self {
        Self { edits: edits.into_iter().collect(), ..Self::default() }
    }
}
