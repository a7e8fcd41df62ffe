//! Between the records of a session and the sites of one level: the plane, a zoom, a camera or a screen.
//!
//! This is all that knows where points come from. The rest of the engine labels sites in a plane.

use std::f64::consts::SQRT_2;

use super::site::{Extra, LEADER, Margins, Place, Rules, Site, WaysOut};
use crate::geometry::{Lens, Point, Rect};
use crate::model::{Feature, Label, Marker, Offset, Positions, Record, Space};
use crate::solve::{Group, Text};

#[derive(Clone, Copy)]
pub(super) struct Projection<'a> {
    pub level: u8,
    pub rules: &'a Rules,
}

impl Projection<'_> {
    /// The site of a record, with its label at the record's offset, unless the feature has no bearing on this level.
    pub fn site(self, record: &Record) -> Option<Site> {
        let marker = self.rules.settings.marker_of(&record.feature);
        let mut site = self.hidden_site(&record.feature, marker, |place| self.point(place))?;
        if let Some(label) = record.placed().filter(|label| label.min_zoom <= self.level && site.wants_label())
            && let Some(anchor) = site.anchor_of(&label)
        {
            site.is_inherited = label.min_zoom < self.level;
            if site.is_inherited || site.allows(anchor, label.offset, self.rules) {
                site.place = Some(Place { shape: site.shape(anchor, label.offset, self.rules), anchor });
            }
        }
        Some(site)
    }

    /// A hidden site with every anchor at (0, 0). Its shapes are measured from its point, wherever that is drawn.
    pub fn centred_site(self, feature: &Feature, marker: Option<Marker>) -> Option<Site> {
        self.hidden_site(feature, marker, |_| Point::default())
    }

    fn hidden_site(self, feature: &Feature, marker: Option<Marker>, locate: impl Fn(Point) -> Point) -> Option<Site> {
        let (settings, style) = (&self.rules.settings, feature.look());
        let (lowest, space) = (feature.lowest_zoom().unwrap_or(0.0), settings.space);
        let labelled_from = space.levels().find(|&level| space.zoom(level) >= lowest);
        let drawn_from = match (labelled_from, space) {
            (Some(level), _) => level,
            // Above a zoom range a feature gets no label, but a marker that is always drawn still appears.
            (None, Space::Zooms { .. }) => lowest.ceil() as u8,
            (None, _) => return None,
        };
        let text = feature.text().filter(|_| settings.repeat_distance > 0.0);
        let symbol = marker.filter(|marker| marker.size > 0.0).map(|marker| marker.bounds());
        let extra = Extra {
            more_anchors: feature.more_anchors().iter().map(|&anchor| locate(anchor)).collect(),
            positions: feature.positions().or_else(|| style?.positions.as_ref()).cloned(),
            text: text.map(|text| Text::new(text, settings.repeat_distance)),
            symbol,
            marker: self.marker(symbol),
            is_always_drawn: symbol.and(marker).is_some_and(|marker| !marker.with_label),
            group: feature.style().map_or(Group::NONE, |name| Group::new(name, feature.shared_look())),
            ways_out: self.ways_out(feature).map(Box::new),
            margins: Margins {
                gap: style.and_then(|style| style.gap).map_or(0.0, |gap| gap - settings.gap),
                padding: style
                    .and_then(|style| style.padding)
                    .map_or(0.0, |padding| (padding - settings.padding) / 2.0),
                is_from_symbol: symbol.is_some() && (settings.gap_from_marker || style.is_some()),
            },
            spacing: settings.spacing,
            pin: labelled_from.and(feature.pin()),
            later_scale: (drawn_from > self.level).then(|| f64::from(drawn_from - self.level).exp2()),
        };
        let mut site = Site {
            point: locate(feature.point()),
            size: feature.size().unwrap_or_default(),
            weight: feature.weight(),
            priority: feature.tier(),
            is_inherited: false,
            place: None,
            extra: (extra != Extra::default()).then(|| Box::new(extra)),
        };
        if settings.clearance > 0.0 {
            let excess = self.excess_distance(&site);
            let margins = &mut site.extra.get_or_insert_default().margins;
            margins.padding = margins.padding.max(excess);
        }
        (site.wants_label() || site.mark_bounds(self.rules).next().is_some()).then_some(site)
    }

    /// A label keeps its text at all higher zooms. So in a zoom range, a short text is only for the highest.
    fn ways_out(self, feature: &Feature) -> Option<WaysOut> {
        /// In label sizes, which keeps offsets within their bounds.
        const LONGEST: f64 = 90.0;
        let (settings, size) = (&self.rules.settings, feature.size().filter(|_| feature.pin().is_none())?);
        let leader = feature.look().and_then(|style| style.leader).unwrap_or(settings.leader);
        if leader == 0.0 && (feature.short_texts().is_empty() || self.level < *settings.space.levels().end()) {
            return None;
        }
        let short_texts = feature.short_texts().iter().map_while(|text| Some((text.size?, text.share))).collect();
        Some(WaysOut { short_texts, leader: leader.min(LONGEST * size.width.min(size.height)) })
    }

    /// How far from its point a label lies at a corner, unless it has a marker or positions of its own.
    fn usual_distance(self) -> f64 {
        let settings = &self.rules.settings;
        let marker = settings.marker.filter(|_| settings.gap_from_marker);
        (settings.gap + marker.map_or(0.0, |marker| marker.size / 2.0)) * SQRT_2
    }

    /// How much farther than that this label may lie. It keeps that much farther from everything else.
    fn excess_distance(self, site: &Site) -> f64 {
        let distance =
            |anchor: u32, offset: Offset| site.relative(anchor, offset, self.rules).distance(Point::default());
        let farthest = match (site.pin(), site.positions(self.rules)) {
            (Some(pin), _) => distance(0, pin.offset),
            (None, Positions::Model(_)) => {
                site.hub(self.rules).corners().iter().map(|corner| corner.x.hypot(corner.y)).fold(0.0, f64::max)
            }
            (None, own) => {
                let ends = own.segments().iter().flat_map(|one| [one.from, one.to]);
                ends.flat_map(|end| site.anchors().map(move |anchor| distance(anchor, end))).fold(0.0, f64::max)
            }
        };
        let excess = farthest - self.usual_distance();
        if excess > site.slack(self.rules) { excess } else { 0.0 }
    }

    /// The box that the shapes of other labels stay out of. In a zoom range it holds the point, as a shape does.
    fn marker(self, symbol: Option<Rect>) -> Option<Rect> {
        let settings = &self.rules.settings;
        if settings.clearance == 0.0 {
            return symbol.map(|symbol| if self.rules.uses_hulls { symbol.union(&Rect::default()) } else { symbol });
        }
        let least = self.usual_distance() + settings.clearance - settings.padding / 2.0;
        Some(symbol.unwrap_or_default().union(&Rect::around(Point::default(), least.max(0.0))))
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
            Lens::Globe { .. } => site.relative(place.anchor, offset, self.rules),
        };
        let ((point, text), has_leader) = (site.split(place.anchor), place.anchor & LEADER != 0);
        Label { min_zoom: self.level, text: text as u8, has_leader, ..Label::new(rect, place.shape, offset, point) }
    }
}
