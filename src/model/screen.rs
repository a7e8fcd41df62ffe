use super::{Invalid, MAX_ZOOM, Space};
use crate::geometry::{Perspective, Point, Rect, Size};

/// Pixels along each edge of a screen.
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
    /// The longitude and latitude in the middle of what the padding leaves.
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
    /// MapLibre's padding, which shifts the centre. Without it, the inset is.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub padding: Option<Inset>,
    /// How far the camera is turned about its line of sight, in degrees.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub roll: f64,
    /// The angle that the screen's height spans, in degrees. Without it, MapLibre's usual 36.87.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub field_of_view: Option<f64>,
}

impl ScreenCamera {
    /// The most pixels along a side. The work of a frame grows with the area.
    const LARGEST: f64 = 8192.0;

    /// Looking straight down, with north up.
    pub fn new(center: Point, zoom: f64, size: Size) -> Self {
        Self {
            center,
            zoom,
            bearing: 0.0,
            pitch: 0.0,
            size,
            inset: Inset::default(),
            padding: None,
            roll: 0.0,
            field_of_view: None,
        }
    }

    /// Where a longitude and latitude is drawn, in pixels from the upper left corner, unless it is behind the camera
    /// or too far off to be labelled.
    pub fn project(&self, place: Point) -> Option<Point> {
        let at = self.perspective().project(crate::mercator::project(place))?;
        Some(Point::new(at.x, self.size.height - at.y))
    }

    /// What an inset leaves, with y upward from the lower edge.
    fn within(&self, Inset { top, right, bottom, left }: Inset) -> Rect {
        Rect::new(left, bottom, self.size.width - right, self.size.height - top)
    }

    pub(crate) fn perspective(&self) -> Perspective {
        let heights_away = self.field_of_view.map_or(1.5, |degrees| 0.5 / libm::tan((degrees / 2.0).to_radians()));
        let (middle, area) = (self.within(self.padding.unwrap_or(self.inset)).centre(), self.within(self.inset));
        Perspective::new(
            self.center,
            self.zoom,
            [self.bearing, self.pitch, self.roll],
            heights_away * self.size.height,
            middle,
            area,
        )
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
        Invalid::unless_in("roll", self.roll, f64::MIN, f64::MAX)?;
        self.field_of_view.iter().try_for_each(|&degrees| Invalid::unless_in("field_of_view", degrees, 0.1, 150.0))?;
        self.check_inset(self.inset).map_err(|fault| fault.within("inset"))?;
        self.padding.iter().try_for_each(|&padding| self.check_inset(padding)).map_err(|fault| fault.within("padding"))
    }

    fn check_inset(&self, Inset { top, right, bottom, left }: Inset) -> Result<(), Invalid> {
        Invalid::unless_in("top", top, 0.0, self.size.height)?;
        Invalid::unless_in("bottom", bottom, 0.0, self.size.height - top)?;
        Invalid::unless_in("left", left, 0.0, self.size.width)?;
        Invalid::unless_in("right", right, 0.0, self.size.width - left)
    }
}
