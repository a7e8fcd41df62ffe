//! What a session cannot use in a feature.

use super::{Class, Details, Feature, SEPARATOR, Value, check_id};
use crate::geometry::{Size, mercator};
use crate::model::{
    Invalid, MAX_ZOOM, Marker, Placement, Positions, Settings, ShortText, Sizing, Space, settings::check_time_to_live,
};

impl Feature {
    /// Finds the first field that a session with these settings cannot use.
    pub fn check(&self, settings: &Settings) -> Result<(), Invalid> {
        check_id(&self.id)?;
        self.check_geometry(settings)?;
        settings.space.check_point(self.point).map_err(|fault| fault.within("point"))?;
        for (i, &anchor) in self.more_anchors().iter().enumerate() {
            settings.space.check_point(anchor).map_err(|fault| fault.within(format_args!("more_anchors[{i}]")))?;
        }
        Invalid::unless_in("weight", self.weight, 0.0, f64::MAX)?;
        self.class.iter().try_for_each(|class| class.check())?;
        self.details.iter().try_for_each(|details| details.check(self.size().is_some()))?;
        for (i, text) in self.short_texts().iter().enumerate() {
            let checked = text.check().and_then(|()| text.size.map_or(Ok(()), |size| self.check_size(size, settings)));
            checked.map_err(|fault| fault.within(format_args!("short_texts[{i}]")))?;
        }
        if self.short_texts().iter().filter(|text| text.sizing != Sizing::Wrapped).count() > ShortText::MOST {
            return Err(Invalid::new("short_texts", format!("must be at most {}", ShortText::MOST)));
        }
        self.size().map_or(Ok(()), |size| self.check_size(size, settings))
    }

    fn check_geometry(&self, settings: &Settings) -> Result<(), Invalid> {
        if self.id.contains(SEPARATOR) && self.repeat().is_none() && settings.has_placements() {
            return Err(Invalid::new("id", "has the character U+001F, which numbers the labels of a line or an area"));
        }
        self.geometry().iter().try_for_each(|geometry| geometry.check(&settings.space))?;
        if self.pin().is_some() && settings.placement_of(self) != Placement::Point {
            return Err(Invalid::new(
                "pin",
                "is only for a label at a point: give a line or an area must_show instead",
            ));
        }
        Ok(())
    }

    fn check_size(&self, size: Size, settings: &Settings) -> Result<(), Invalid> {
        /// At this ratio of size to coordinate, a millionth of the size is still some 16 ulps.
        const FINEST: f64 = 1.0 / (1 << 28) as f64;
        let space = settings.space;
        let coordinate = match space {
            Space::Screen(camera) => camera.size.width.max(camera.size.height),
            Space::Zooms { .. } | Space::Camera(_) => mercator::world_size(space.zoom(*space.levels().end())),
            Space::Plane => self.anchors().map(|point| point.x.abs().max(point.y.abs())).fold(0.0, f64::max),
        };
        let coordinate = coordinate + settings.gap + settings.padding;
        for (field, length) in [("size.width", size.width), ("size.height", size.height)] {
            Invalid::unless_positive(field, length)?;
            if length < coordinate * FINEST {
                let least = coordinate * FINEST;
                let problem = format!("is too small for the precision of its coordinates: {length:e} < {least:.1e}");
                return Err(Invalid::new(field, problem));
            }
        }
        Ok(())
    }
}

impl Class {
    fn check(&self) -> Result<(), Invalid> {
        self.positions.iter().try_for_each(Positions::check)?;
        self.marker.iter().try_for_each(Marker::check)?;
        self.lowest_zoom.iter().try_for_each(|&zoom| Invalid::unless_in("lowest_zoom", zoom, 0.0, MAX_ZOOM.into()))?;
        self.font_size.iter().try_for_each(|&size| Invalid::unless_positive("font_size", size))?;
        check_time_to_live(self.time_to_live)
    }
}

impl Details {
    fn check(&self, sized: bool) -> Result<(), Invalid> {
        for (key, value) in self.properties.iter().flat_map(|properties| properties.iter()) {
            let problem = match value {
                Value::Number(number) if !number.is_finite() => "must be a finite number",
                // Only the daemon writes it out again.
                #[cfg(feature = "daemon")]
                Value::Json(json) if serde_json::from_str::<serde::de::IgnoredAny>(json).is_err() => "must be JSON",
                _ => continue,
            };
            return Err(Invalid::new(format!("properties[{key:?}]"), problem));
        }
        let Some(pin) = &self.pin else { return Ok(()) };
        if !sized {
            return Err(Invalid::new("pin", "needs a label to hold, but the feature has neither size nor text"));
        }
        pin.offset.check().map_err(|fault| fault.within("pin.offset"))?;
        Invalid::unless_in("pin.anchor_index", pin.anchor.into(), 0.0, self.more_anchors.len() as f64)
    }
}
