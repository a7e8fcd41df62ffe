//! One anchor of one feature, as a screen has it.

use std::sync::Arc;

use super::survey::unit_point;
use crate::engine::{
    layer::Key,
    projection::Projection,
    site::{Place, Rules, Site},
};
use crate::geometry::{Point, Rect};
use crate::model::{Feature, Id, Label, Offset, Record, Settings};
use crate::solve::Footprint;

/// The number of a source, where 0 is the screen itself, and an anchor in it.
pub(super) type Name = (usize, Key);

#[derive(Clone, Debug)]
pub(in crate::engine) struct Figure {
    pub name: Name,
    /// The source's.
    pub record: Arc<Record>,
    /// The size at which the source measured the text, and the marker that it draws.
    pub style: Style,
    /// It has every anchor at (0, 0), so its shapes stay the same as the camera moves.
    pub site: Site,
    pub reach: Rect,
    /// In Web Mercator's unit square.
    pub point: Point,
    pub pixel: Point,
    /// In pixels a second, as far as the camera causes it.
    pub velocity: Point,
    pub offset: Offset,
    /// A box around its footprint, while it is shown.
    pub bounds: Rect,
    /// When its label appeared, in milliseconds.
    pub since: u64,
    /// Whether it has moved along its slider in this frame.
    pub has_glided: bool,
    /// Whether the engine's records have yet to learn of a change to its feature or its label.
    pub is_changed: bool,
    /// Whether they know of it at all.
    pub is_reported: bool,
    /// Whether its feature is gone, or the screen's settings have changed since it was made.
    pub is_stale: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::engine) struct Style {
    font_size: Option<f64>,
    marker: Option<crate::Marker>,
}

impl Style {
    pub fn of(feature: &Feature, source: &Settings) -> Self {
        let font_size = if feature.is_measured() { Some(source.font_size_of(feature)) } else { feature.font_size() };
        Self { font_size, marker: feature.marker().or(source.marker) }
    }
}

impl Figure {
    /// One without a label, unless the feature has no bearing on any at this zoom.
    pub fn new(name: Name, record: &Arc<Record>, source: &Settings, rules: &Rules) -> Option<Self> {
        let (feature, (_, (_, anchor))) = (&record.feature, name);
        let (style, point) = (Style::of(feature, source), unit_point(feature.anchors().nth(anchor as usize)?));
        let site = Projection { level: 0, rules }.centred_site(feature, style.marker.or(rules.settings.marker))?;
        let (pixel, velocity, offset, bounds, since, has_glided, is_reported, is_stale) = Default::default();
        let (record, reach) = (record.clone(), site.reach(anchor, rules));
        Some(Self {
            name,
            record,
            style,
            site,
            reach,
            point,
            pixel,
            velocity,
            offset,
            bounds,
            since,
            has_glided,
            is_changed: true,
            is_reported,
            is_stale,
        })
    }

    pub fn anchor(&self) -> u32 {
        self.name.1.1
    }

    /// Its source and its slot there.
    pub fn feature(&self) -> (usize, u32) {
        (self.name.0, self.name.1.0)
    }

    pub fn shape(&self) -> Option<Rect> {
        self.site.place.map(|place| place.shape)
    }

    pub fn is_shown(&self) -> bool {
        self.site.place.is_some()
    }

    pub fn has_marks(&self, rules: &Rules) -> bool {
        self.site.marks(self.anchor(), rules).next().is_some()
    }

    pub fn set_offset(&mut self, offset: Offset, rules: &Rules) {
        let (anchor, shape) = (self.anchor(), self.site.shape(self.anchor(), offset, rules));
        self.bounds = Footprint { shape: &shape, base: &self.site.base(0, anchor) }.bounds();
        (self.site.place, self.offset, self.is_changed) = (Some(Place { shape, anchor }), offset, true);
    }

    pub fn set_shape(&mut self, shape: Rect, rules: &Rules) {
        self.set_offset(self.site.offset(&Place { shape, anchor: self.anchor() }, rules), rules);
    }

    pub fn label(&self, rules: &Rules) -> Option<Label> {
        Some(Projection { level: 0, rules }.label(&self.site, &self.site.place?, self.offset))
    }

    /// Its id on the screen.
    pub fn id(&self, settings: &Settings) -> Id {
        match self.name.0.checked_sub(1) {
            Some(source) => smol_str::format_smolstr!("{}/{}", settings.sources[source], self.record.feature.id()),
            None => self.record.feature.id().clone(),
        }
    }

    /// A source's feature as the screen reports it, with what the source's settings say about it.
    pub fn borrowed_feature(&self, settings: &Settings) -> Feature {
        let feature = self.record.feature.clone().with_id(self.id(settings));
        feature.with_font_size(self.style.font_size).with_marker(self.style.marker).with_time_to_live(None)
    }
}
