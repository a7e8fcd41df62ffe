use super::{Invalid, MAX_ZOOM, Space};
use crate::geometry::{Perspective, Point, Rect, Size};

/// Pixels along each edge of a screen that labels stay out of. MapLibre calls this padding.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Inset {
    /// Along the upper edge.
    pub top: f64,
    /// Along the right edge.
    pub right: f64,
    /// Along the lower edge.
    pub bottom: f64,
    /// Along the left edge.
    pub left: f64,
}

/// How a screen looks at the map. Every value means what it does in MapLibre.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ScreenCamera {
    /// The longitude and latitude in the middle of what the inset leaves.
    pub center: Point,
    /// The zoom, fractions included.
    pub zoom: f64,
    /// The compass direction that points up, in degrees clockwise from north.
    pub bearing: f64,
    /// How far the map is tilted away, from 0 to 85 degrees.
    pub pitch: f64,
    /// In pixels.
    pub size: Size,
    /// What labels stay out of.
    pub inset: Inset,
}

impl ScreenCamera {
    /// The most pixels along a side. The work of a frame grows with the area.
    const LARGEST: f64 = 8192.0;

    /// Looking straight down, with north up.
    pub fn new(center: Point, zoom: f64, size: Size) -> Self {
        Self { center, zoom, bearing: 0.0, pitch: 0.0, size, inset: Inset::default() }
    }

    /// Where a longitude and latitude is drawn, in pixels from the upper left corner, unless it is behind the camera
    /// or too far off to be labelled.
    pub fn project(&self, place: Point) -> Option<Point> {
        let at = self.perspective().project(crate::mercator::project(place))?;
        Some(Point::new(at.x, self.size.height - at.y))
    }

    /// What the inset leaves, with y upward from the lower edge.
    pub(crate) fn free_area(&self) -> Rect {
        let (Size { width, height }, Inset { top, right, bottom, left }) = (self.size, self.inset);
        Rect::new(left, bottom, width - right, height - top)
    }

    pub(crate) fn perspective(&self) -> Perspective {
        Perspective::new(self.center, self.zoom, [self.bearing, self.pitch], self.size.height, self.free_area())
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        // Longitudes may run on past the date line, as they do in a map that has been panned round the world.
        Invalid::unless_in("center.x", self.center.x, -1e6, 1e6)?;
        Space::Screen(*self).check_point(Point::new(0.0, self.center.y)).map_err(|fault| fault.within("center"))?;
        Invalid::unless_in("zoom", self.zoom, -2.0, f64::from(MAX_ZOOM) + 2.0)?;
        Invalid::unless_in("bearing", self.bearing, f64::MIN, f64::MAX)?;
        Invalid::unless_in("pitch", self.pitch, 0.0, 85.0)?;
        Invalid::unless_in("size.width", self.size.width, 1.0, Self::LARGEST)?;
        Invalid::unless_in("size.height", self.size.height, 1.0, Self::LARGEST)?;
        let Inset { top, right, bottom, left } = self.inset;
        Invalid::unless_in("inset.top", top, 0.0, self.size.height)?;
        Invalid::unless_in("inset.bottom", bottom, 0.0, self.size.height - top)?;
        Invalid::unless_in("inset.left", left, 0.0, self.size.width)?;
        Invalid::unless_in("inset.right", right, 0.0, self.size.width - left)
    }
}
