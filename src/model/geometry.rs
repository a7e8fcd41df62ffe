//! Lines and areas, and the ways in which they are labelled.

use std::{fmt, str::FromStr};

use super::{Invalid, Space, settings::by_name};
use crate::geometry::Point;

/// The line or the area that a feature stands for, in the session's coordinates. Each edge takes the short way round the
/// world.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Geometry {
    /// One or more lines of two or more vertices.
    Lines(Vec<Vec<Point>>),
    /// One or more rings of three or more vertices. A ring inside another is a hole.
    Area(Vec<Vec<Point>>),
}

impl Geometry {
    /// The lines, or the rings.
    pub fn parts(&self) -> &[Vec<Point>] {
        let (Self::Lines(parts) | Self::Area(parts)) = self;
        parts
    }

    pub(crate) fn is_area(&self) -> bool {
        matches!(self, Self::Area(_))
    }

    pub(crate) fn vertices(&self) -> usize {
        self.parts().iter().map(Vec::len).sum()
    }

    /// The vertex halfway through its first part, which stands in for a feature's point where none is given.
    pub(crate) fn middle_vertex(&self) -> Point {
        self.parts().first().and_then(|part| part.get(part.len() / 2)).copied().unwrap_or_default()
    }

    pub(crate) fn shifted(&self, by: Point, space: &Space) -> Self {
        let mut shifted = self.clone();
        let (Self::Lines(parts) | Self::Area(parts)) = &mut shifted;
        for vertex in parts.iter_mut().flatten() {
            *vertex = vertex.plus(by);
            if space.is_geographic() && vertex.x.abs() > 180.0 {
                vertex.x -= 360.0 * (vertex.x / 360.0).round();
            }
        }
        shifted
    }

    pub(crate) fn check(&self, space: &Space) -> Result<(), Invalid> {
        let (field, least) = if self.is_area() { ("area.rings", 3) } else { ("lines.parts", 2) };
        if self.parts().is_empty() {
            return Err(Invalid::new(field, "must not be empty"));
        }
        self.parts().iter().enumerate().try_for_each(|(i, part)| {
            space.check_path(part, least).map_err(|fault| fault.within(format_args!("{field}[{i}]")))
        })
    }
}

/// How a feature with a [`Geometry`] is labelled. One without is always labelled at its point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Placement {
    /// A level label at its point, or at another of its anchors.
    #[default]
    Point,
    /// Names that follow the line, or the outline of the area.
    Line,
    /// Level labels in a box on the line, away from where it meets others that have shields.
    Shield,
    /// A level name inside the area.
    Area,
}

impl Placement {
    /// Every placement.
    pub const ALL: &[Self] = &[Self::Point, Self::Line, Self::Shield, Self::Area];

    /// The name in files.
    pub fn name(self) -> &'static str {
        ["point", "line", "shield", "area"][self as usize]
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Placement {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        by_name(Self::ALL, Self::name, "placement", name)
    }
}
