use std::{fmt, str::FromStr};

use super::{Invalid, settings::by_name};
use crate::geometry::{Point, Rect};

/// What renderers draw in a marker's box. Labels keep clear of the whole box.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Shape {
    /// A dot.
    #[default]
    Circle,
    /// The box itself.
    Square,
    /// A square on its corner.
    Diamond,
    /// A drop with its tip in the middle of the lower edge.
    Pin,
    /// An arrowhead. It points to the degrees in the feature's property `heading`. Without one, or with 511, it is a dot.
    Arrow,
}

impl Shape {
    /// Every shape.
    pub const ALL: &[Self] = &[Self::Circle, Self::Square, Self::Diamond, Self::Pin, Self::Arrow];

    /// The name in files.
    pub fn name(self) -> &'static str {
        ["circle", "square", "diamond", "pin", "arrow"][self as usize]
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Shape {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        by_name(Self::ALL, Self::name, "shape", name)
    }
}

/// The symbol on a point, which no other feature's label covers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Marker {
    /// Its width. At 0 there is no marker.
    pub size: f64,
    /// Whether it is drawn only together with its label, and otherwise takes no room.
    pub with_label: bool,
    /// Without it, the marker is as high as it is wide.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub height: Option<f64>,
    /// From the point to the marker's middle, with y upward.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub offset: Point,
    /// What is drawn.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub shape: Shape,
}

impl Marker {
    /// A dot that is drawn whether or not its label is.
    pub const fn always(size: f64) -> Self {
        Self { size, with_label: false, height: None, offset: Point::new(0.0, 0.0), shape: Shape::Circle }
    }

    /// A dot that comes and goes with its label.
    pub const fn with_label(size: f64) -> Self {
        Self { with_label: true, ..Self::always(size) }
    }

    /// A pin that is always drawn, and whose tip is the point.
    pub const fn pin(width: f64, height: f64) -> Self {
        Self { height: Some(height), offset: Point::new(0.0, height / 2.0), shape: Shape::Pin, ..Self::always(width) }
    }

    /// Its box, measured from the point.
    pub fn bounds(&self) -> Rect {
        Rect::from(self.offset).grown(self.size / 2.0, self.height.unwrap_or(self.size) / 2.0)
    }

    pub(crate) fn is_always_drawn(self) -> bool {
        self.size > 0.0 && !self.with_label
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_length("marker.size", self.size)?;
        self.height.iter().try_for_each(|&height| Invalid::unless_positive("marker.height", height))?;
        Invalid::unless_in("marker.offset.x", self.offset.x, -Invalid::MAX_LENGTH, Invalid::MAX_LENGTH)?;
        Invalid::unless_in("marker.offset.y", self.offset.y, -Invalid::MAX_LENGTH, Invalid::MAX_LENGTH)
    }
}
