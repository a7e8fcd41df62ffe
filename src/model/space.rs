//! What coordinates mean: the plane, a zoom range, a camera or a screen.

use super::{Invalid, ScreenCamera};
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
    /// Longitude and latitude, as one screen shows them. It also labels the features of its [sources](crate::Settings::sources).
    Screen(ScreenCamera),
}

impl Space {
    /// Whether points are longitudes and latitudes.
    pub fn is_geographic(&self) -> bool {
        *self != Self::Plane
    }

    /// Whether it is a screen.
    pub fn is_screen(&self) -> bool {
        matches!(self, Self::Screen(_))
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
            Self::Screen(camera) => camera.zoom.max(0.0),
        }
    }

    pub(crate) fn lens(&self, level: u8) -> Lens {
        match *self {
            Self::Plane => Lens::Plane,
            Self::Zooms { .. } => Lens::globe(level.into(), 0.0),
            Self::Camera(camera) => Lens::globe(camera.zoom, camera.bearing),
            Self::Screen(_) => Lens::Screen,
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

    pub(crate) fn check_path(&self, points: &[Point], least: usize) -> Result<(), Invalid> {
        if points.len() < least {
            return Err(Invalid::new("points", format!("must list at least {least} points")));
        }
        points.iter().enumerate().try_for_each(|(i, &point)| {
            self.check_point(point).map_err(|fault| fault.within(format_args!("points[{i}]")))
        })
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

    pub(super) fn check(&self) -> Result<(), Invalid> {
        match *self {
            Self::Plane => Ok(()),
            Self::Zooms { min, max } => Invalid::unless_in("zooms.max", max.into(), min.into(), MAX_ZOOM.into()),
            Self::Camera(camera) => camera.check().map_err(|fault| fault.within("camera")),
            Self::Screen(camera) => camera.check().map_err(|fault| fault.within("screen")),
        }
    }
}
