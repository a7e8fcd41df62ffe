use std::fmt;

use super::{Id, Segment};

/// Why a label is where it is, or nowhere.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// Whether the label is shown at the zoom that was asked about.
    pub shown: bool,
    /// Its positions there. There are none if it has no size, or is below its lowest zoom.
    pub positions: Vec<Position>,
    /// If a screen has put the feature in a pile, the ids of all that are in that. The first is the id of the pile's label.
    pub members: Vec<Id>,
}

/// A fixed position or a slider, and what is in its way.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Position {
    /// Which of the feature's anchors it belongs to.
    pub anchor: u32,
    /// Which text it is for: 0 for the whole one, 1 for the first of the short texts.
    pub text: u32,
    /// Its offsets.
    pub segment: Segment,
    /// Everything that takes it, or a part of it.
    pub blockers: Vec<Blocker>,
}

/// Something that is in a label's way.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Blocker {
    /// The label of this feature.
    Label(Id),
    /// The marker of this feature.
    Marker(Id),
    /// The label of this feature, which has the same text and is within the repeat distance.
    Repeat(Id),
    /// This obstacle.
    Obstacle(Id),
    /// The frame, or the edge of the world.
    Frame,
    /// The point of this feature, which would be about as near to the label as its own. Or the other way round.
    Clearance(Id),
    /// The labelled point of this feature, which is within the spacing.
    Spacing(Id),
    /// The leader line of this feature.
    Leader(Id),
    /// On a screen: the label has only just gone.
    Rest,
    /// The screen has as many labels as it may.
    Cap,
    /// The line is too short or too bent for the text there, or the area too small.
    Fit,
    /// A screen takes only so many of a source's `points`, `lines`, `symbols` or `callouts`, and has left this one out.
    Limit(Id),
}

impl fmt::Display for Blocker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Label(id) => write!(f, "the label of {id:?}"),
            Self::Marker(id) => write!(f, "the marker of {id:?}"),
            Self::Repeat(id) => write!(f, "the same text at {id:?}"),
            Self::Obstacle(id) => write!(f, "the obstacle {id:?}"),
            Self::Frame => f.write_str("the frame"),
            Self::Leader(id) => write!(f, "the leader line of {id:?}"),
            Self::Rest => f.write_str("its rest"),
            Self::Cap => f.write_str("the cap on labels"),
            Self::Fit => f.write_str("the shape of its own line or area"),
            Self::Limit(name) => write!(f, "the screen's limit on {name}"),
            Self::Clearance(id) => write!(f, "the clearance of {id:?}"),
            Self::Spacing(id) => write!(f, "the spacing around {id:?}"),
        }
    }
}
