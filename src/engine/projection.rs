//! Between the records of a session and the sites of one level: the plane, a zoom, a camera or a screen.
//!
//! This is all that knows where points come from. The rest of the engine labels sites in a plane.

use std::f64::consts::SQRT_2;

use super::site::{Extra, Margins, Place, Rules, Site};
use crate::geometry::{Lens, Point};
use crate::model::{Feature, Label, Marker, Offset, Positions, Record, Space};
use crate::solve::Text;

#[derive(Clone, Copy)]
pub(super) struct Projection<'a> {
    pub level: u8,
    pub rules: &'a Rules,
}

impl Projection<'_> {
    /// The site of a record, with its label at the record's offset, unless the feature has no bearing on this level.
    pub fn site(self, record: &Record) -> Option<Site> {
        let mut site = self.hidden_site(&record.feature, self.rules.settings.marker, |place| self.point(place))?;
        if let Some(label) = record.label().filter(|label| label.min_zoom <= self.level && site.wants_label()) {
            site.is_inherited = label.min_zoom < self.level;
            if site.is_inherited || site.allows(label.anchor, label.offset, self.rules) {
                site.place =
                    Some(Place { shape: site.shape(label.anchor, label.offset, self.rules), anchor: label.anchor });
            }
        }
        Some(site)
    }

    /// A hidden site with every anchor at (0, 0). Its shapes are measured from its point, wherever that is drawn.
    pub fn centred_site(self, feature: &Feature, usual_marker: Option<Marker>) -> Option<Site> {
        self.hidden_site(feature, usual_marker, |_| Point::default())
    }

    fn hidden_site(
        self,
        feature: &Feature,
        usual_marker: Option<Marker>,
        locate: impl Fn(Point) -> Point,
    ) -> Option<Site> {
        let (settings, marker) = (&self.rules.settings, feature.marker().or(usual_marker));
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
            more_anchors: feature.more_anchors().iter().map(|&anchor| locate(anchor)).collect(),
            positions: feature.positions().cloned(),
            text: text.map(|text| Text::new(text, settings.repeat_distance)),
            marker: self.marker(marker),
            margins: Margins { gap: self.added_gap(marker), padding: 0.0 },
            spacing: settings.spacing,
            pin: labelled_from.and(feature.pin()),
            later_scale: (drawn_from > self.level).then(|| f64::from(drawn_from - self.level).exp2()),
        };
        let mut site = Site {
            point: locate(feature.point()),
            size: feature.size().unwrap_or_default(),
            weight: feature.weight(),
            priority: feature.priority(),
            is_inherited: false,
            place: None,
            extra: (extra != Extra::default()).then(|| Box::new(extra)),
        };
        if settings.clearance > 0.0 {
            let excess = self.excess_distance(&site);
            site.extra.get_or_insert_default().margins.padding = excess;
        }
        (site.wants_label() || site.mark_bounds(self.rules).next().is_some()).then_some(site)
    }

    fn added_gap(self, marker: Option<Marker>) -> f64 {
        marker.filter(|_| self.rules.settings.gap_from_marker).map_or(0.0, |marker| marker.size / 2.0)
    }

    /// How far from its point a label lies at a corner, unless it has a marker or positions of its own.
    fn usual_distance(self) -> f64 {
        (self.rules.settings.gap + self.added_gap(self.rules.settings.marker)) * SQRT_2
    }

    /// How much farther than that this label may lie. It keeps that much farther from everything else.
    fn excess_distance(self, site: &Site) -> f64 {
        let distance = |offset: Offset| site.relative(offset, site.gap(self.rules)).distance(Point::default());
        let farthest = match (site.pin(), site.positions(self.rules)) {
            (Some(pin), _) => distance(pin.offset),
            (None, Positions::Model(_)) => site.gap(self.rules) * SQRT_2,
            (None, own) => own.segments().iter().flat_map(|one| [one.from, one.to]).map(distance).fold(0.0, f64::max),
        };
        let excess = farthest - self.usual_distance();
        if excess > site.slack(self.rules) { excess } else { 0.0 }
    }

    /// The square around a feature's point that the shapes of other labels stay out of.
    fn marker(self, drawn: Option<Marker>) -> Option<Marker> {
        let settings = &self.rules.settings;
        let drawn = drawn.filter(|marker| marker.size > 0.0);
        if settings.clearance == 0.0 {
            return drawn;
        }
        let least = 2.0 * (self.usual_distance() + settings.clearance) - settings.padding;
        let marker = drawn.unwrap_or(Marker::with_label(0.0));
        Some(Marker { size: marker.size.max(least), ..marker })
    }

    pub fn point(self, mut place: Point) -> Point {
        if self.rules.lens != Lens::Plane && !(-180.0..180.0).contains(&place.x) {
            place.x = (place.x + 180.0).rem_euclid(360.0) - 180.0;
        }
        self.rules.lens.project(place)
    }

    /// A site's label, as a record has it.
    pub fn label(self, site: &Site, place: &Place, offset: Offset) -> Label {
        let margin = site.margin(self.rules);
        let rect = match self.rules.lens {
            Lens::Plane => place.shape.grown(-margin, -margin),
            Lens::Globe { .. } => site.relative(offset, site.gap(self.rules)),
        };
        Label { rect, offset, anchor: place.anchor, min_zoom: self.level, head_start: 0, shape: place.shape }
    }
}
