use std::{fmt, str::FromStr, time::Duration};

use super::{Invalid, Marker, Model, Offset, Positions};
use crate::geometry::{Lens, Point, Rect};

/// The highest zoom level. Beyond it, `f64` cannot hold pixels to the promised precision.
pub const MAX_ZOOM: u8 = 22;

/// How a navigation screen looks at the map.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Camera {
    /// The zoom, fractions included. The world is 512 · 2^zoom pixels wide.
    pub zoom: f64,
    /// The compass direction that points up, in degrees clockwise from north.
    pub bearing: f64,
}

impl Camera {
    /// The camera with this zoom and bearing.
    pub const fn new(zoom: f64, bearing: f64) -> Self {
        Self { zoom, bearing }
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_in("zoom", self.zoom, 0.0, MAX_ZOOM.into())?;
        Invalid::unless_in("bearing", self.bearing, f64::MIN, f64::MAX)
    }
}

/// What a session's coordinates mean.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Space {
    /// Points and sizes share one unit of the user's choice.
    #[default]
    Plane,
    /// Longitude and latitude, with one labeling that serves every zoom from `min` upward.
    Zooms {
        /// The lowest zoom that is labelled.
        min: u8,
        /// The highest zoom at which further labels appear.
        max: u8,
    },
    /// Longitude and latitude, seen at one zoom and bearing, which may change.
    Camera(Camera),
}

impl Space {
    /// Whether points are longitudes and latitudes.
    pub fn is_geographic(&self) -> bool {
        *self != Self::Plane
    }

    /// The `min_zoom` of each level that is labelled. Outside a zoom range there is one: 0.
    pub(crate) fn levels(&self) -> std::ops::RangeInclusive<u8> {
        match *self {
            Self::Zooms { min, max } => min..=max,
            _ => 0..=0,
        }
    }

    /// The zoom at which a level is drawn. The plane has no zoom, and counts as closer than any.
    pub(crate) fn zoom(&self, level: u8) -> f64 {
        match *self {
            Self::Plane => f64::INFINITY,
            Self::Zooms { .. } => level.into(),
            Self::Camera(camera) => camera.zoom,
        }
    }

    pub(crate) fn lens(&self, level: u8) -> Lens {
        match *self {
            Self::Plane => Lens::Plane,
            Self::Zooms { .. } => Lens::globe(level.into(), 0.0),
            Self::Camera(camera) => Lens::globe(camera.zoom, camera.bearing),
        }
    }

    pub(crate) fn check_point(&self, point: Point) -> Result<(), Invalid> {
        if !self.is_geographic() {
            Invalid::unless_in("x", point.x, -Invalid::MAX_LENGTH, Invalid::MAX_LENGTH)?;
            return Invalid::unless_in("y", point.y, -Invalid::MAX_LENGTH, Invalid::MAX_LENGTH);
        }
        if point.y.is_finite() && point.y.abs() > 90.0 {
            let problem = format!("is a latitude of {}, beyond 90: are longitude and latitude swapped?", point.y);
            return Err(Invalid::new("y", problem));
        }
        Invalid::unless_in("y", point.y, -90.0, 90.0)?;
        Invalid::unless_in("x", point.x, -360.0, 360.0)
    }

    /// On a geographic map, a west edge beyond the east edge means across the date line.
    pub(crate) fn check_area(&self, area: &Rect) -> Result<(), Invalid> {
        for (corner, digit) in [(Point::new(area.x0, area.y0), '0'), (Point::new(area.x1, area.y1), '1')] {
            self.check_point(corner).map_err(|fault| Invalid::new(format!("{}{digit}", fault.field), fault.problem))?;
        }
        if area.x1 < area.x0 && !self.is_geographic() {
            return Err(Invalid::new("x1", "must not be less than x0"));
        }
        if area.y1 < area.y0 {
            return Err(Invalid::new("y1", "must not be less than y0"));
        }
        Ok(())
    }

    fn check(&self) -> Result<(), Invalid> {
        match *self {
            Self::Plane => Ok(()),
            Self::Zooms { min, max } => Invalid::unless_in("zooms.max", max.into(), min.into(), MAX_ZOOM.into()),
            Self::Camera(camera) => camera.check().map_err(|fault| fault.within("camera")),
        }
    }
}

/// How long the search works. Budgets count steps, so the labels do not depend on the machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Effort {
    /// As quick as a renderer's first fit.
    Fast,
    /// Within about a percent of the best.
    #[default]
    Normal,
    /// For maps that are made once and looked at often.
    Thorough,
}

impl Effort {
    /// The name on the command line.
    pub fn name(self) -> &'static str {
        ["fast", "normal", "thorough"][self as usize]
    }
}

impl fmt::Display for Effort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Effort {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        by_name(&[Self::Fast, Self::Normal, Self::Thorough], Self::name, "effort", name)
    }
}

pub(super) fn by_name<T: Copy>(all: &[T], name: fn(T) -> &'static str, kind: &str, given: &str) -> Result<T, String> {
    all.iter().copied().find(|&one| name(one).eq_ignore_ascii_case(given)).ok_or_else(|| {
        let names: Vec<_> = all.iter().map(|&one| name(one)).collect();
        format!("{given:?} is no {kind}: choose from {}", names.join(", "))
    })
}

/// How a session labels. Lengths are in plane units, or in pixels on a geographic map.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Settings {
    /// What coordinates mean.
    pub space: Space,
    /// The positions of features that bring none of their own.
    pub positions: Positions,
    /// The offsets that labels take where it costs nothing, the best first.
    pub preferred: Vec<Offset>,
    /// How much gain a visible change takes. At 0 only weight counts.
    pub stability: f64,
    /// How long the search works on each batch.
    pub effort: Effort,
    /// Seeds the search's random choices.
    pub seed: u64,
    /// The distance between a point and its label.
    pub gap: f64,
    /// The least distance between two labels. Labels keep half of it from everything else.
    pub padding: f64,
    /// The area that labels stay inside, in the session's coordinates.
    pub frame: Option<Rect>,
    /// The marker of features that bring none of their own.
    pub marker: Option<Marker>,
    /// Of features with one text whose points are closer than this, at most one is labelled.
    pub repeat_distance: f64,
    /// The font size for texts that are measured, unless the feature has its own.
    pub font_size: f64,
    /// The width at which measured texts wrap.
    pub max_text_width: Option<f64>,
    /// How long a feature stays after its last edit, unless it has a time of its own.
    pub time_to_live: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            space: Space::Plane,
            positions: Model::default().into(),
            preferred: Offset::NAMED.map(|named| named.1).to_vec(),
            stability: 1.0,
            effort: Effort::Normal,
            seed: 0,
            gap: 0.0,
            padding: 0.0,
            frame: None,
            marker: None,
            repeat_distance: 0.0,
            font_size: 12.0,
            max_text_width: None,
            time_to_live: None,
        }
    }
}

impl Settings {
    /// Finds the first setting that cannot be used.
    pub fn check(&self) -> Result<(), Invalid> {
        self.space.check()?;
        self.positions.check()?;
        for (i, offset) in self.preferred.iter().enumerate() {
            offset.check().map_err(|fault| fault.within(format_args!("preferred.offsets[{i}]")))?;
        }
        Invalid::unless_in("stability", self.stability, 0.0, f64::MAX)?;
        Invalid::unless_length("gap", self.gap)?;
        Invalid::unless_length("padding", self.padding)?;
        Invalid::unless_length("repeat_distance", self.repeat_distance)?;
        Invalid::unless_positive("font_size", self.font_size)?;
        self.frame.iter().try_for_each(|frame| self.space.check_area(frame)).map_err(|fault| fault.within("frame"))?;
        self.marker.iter().try_for_each(Marker::check)?;
        self.max_text_width.iter().try_for_each(|&width| Invalid::unless_positive("max_text_width", width))?;
        check_time_to_live(self.time_to_live)
    }

    /// Whether a label may be hidden only behind at least half its weight.
    pub(crate) fn is_fair(&self) -> bool {
        self.stability <= 1.0
    }

    /// Whether texts have the same sizes under these settings as under `other`.
    pub(crate) fn same_typography(&self, other: &Self) -> bool {
        (self.font_size, self.max_text_width) == (other.font_size, other.max_text_width)
    }

    /// Whether labels that are valid under these settings are valid under `other`.
    pub(crate) fn same_geometry(&self, other: &Self) -> bool {
        let lengths = |s: &Self| [s.gap, s.padding, s.repeat_distance];
        (self.space, &self.positions, self.frame, self.marker, lengths(self))
            == (other.space, &other.positions, other.frame, other.marker, lengths(other))
    }
}

pub(super) fn check_time_to_live(time: Option<Duration>) -> Result<(), Invalid> {
    match time {
        Some(time) if time.as_millis() == 0 => Err(Invalid::new("time_to_live", "must be a millisecond or more")),
        _ => Ok(()),
    }
}
