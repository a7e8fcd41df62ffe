//! Between the records of a session and the sites of one level: the plane, a zoom, or a camera.
//!
//! This is all that knows where points come from. The rest of the engine labels sites in a plane.

use super::site::{Extra, Place, Rules, Site};
use crate::geometry::{Lens, Point};
use crate::model::{Feature, Label, Offset, Record, Space};
use crate::solve::Text;

#[derive(Clone, Copy)]
pub(super) struct Projection<'a> {
    pub level: u8,
    pub rules: &'a Rules,
}

impl Projection<'_> {
    /// The site of a record, with its label at the record's offset, unless the feature has no bearing on this level.
    pub fn site(self, record: &Record) -> Option<Site> {
        let mut site = self.hidden_site(&record.feature)?;
        if let Some(label) = record.label().filter(|label| label.min_zoom <= self.level && site.wants_label()) {
            site.is_inherited = label.min_zoom < self.level;
            if site.is_inherited || site.allows(label.anchor, label.offset, self.rules) {
                site.place =
                    Some(Place { shape: site.shape(label.anchor, label.offset, self.rules), anchor: label.anchor });
            }
        }
        Some(site)
    }

    fn hidden_site(self, feature: &Feature) -> Option<Site> {
        let settings = &self.rules.settings;
        let (lowest, space) = (feature.lowest_zoom().unwrap_or(0.0), settings.space);
        let labelled_from = space.levels().find(|&level| space.zoom(level) >= lowest);
        let drawn_from = match (labelled_from, space) {
            (Some(level), _) => level,
            // Above a zoom range a feature gets no label, but a marker that is always drawn still appears.
            (None, Space::Zooms { .. }) => lowest.ceil() as u8,
            (None, _) => return None,
        };
        let text = feature.text().filter(|_| settings.repeat_distance > 0.0);
        let extra = Extra {
            more_anchors: feature.more_anchors().iter().map(|&anchor| self.point(anchor)).collect(),
            positions: feature.positions().cloned(),
            text: text.map(|text| Text::new(text, settings.repeat_distance)),
            marker: feature.marker().or(settings.marker).filter(|marker| marker.size > 0.0),
            pin: labelled_from.and(feature.pin()),
            later_scale: (drawn_from > self.level).then(|| f64::from(drawn_from - self.level).exp2()),
        };
        let site = Site {
            point: self.point(feature.point()),
            size: feature.size().unwrap_or_default(),
            weight: feature.weight(),
            priority: feature.priority(),
            is_inherited: false,
            place: None,
            extra: (extra != Extra::default()).then(|| Box::new(extra)),
        };
        (site.wants_label() || site.mark_bounds(self.rules).next().is_some()).then_some(site)
    }

    fn point(self, mut place: Point) -> Point {
        if self.rules.lens != Lens::Plane && !(-180.0..180.0).contains(&place.x) {
            place.x = (place.x + 180.0).rem_euclid(360.0) - 180.0;
        }
        self.rules.lens.project(place)
    }

    /// A site's label, as a record has it.
    pub fn label(self, site: &Site, place: &Place, offset: Offset) -> Label {
        let settings = &self.rules.settings;
        let rect = match self.rules.lens {
            Lens::Plane => place.shape.grown(-settings.padding / 2.0, -settings.padding / 2.0),
            Lens::Globe { .. } => site.relative(offset, settings.gap),
        };
        Label { rect, offset, anchor: place.anchor, min_zoom: self.level, shape: place.shape }
    }
}
