//! One anchor of one feature, as a screen has it.

use std::sync::Arc;

use super::survey::unit_point;
use crate::engine::{
    layer::Key,
    projection::Projection,
    site::{LEADER, Place, Rules, Site},
};
use crate::geometry::{Point, Rect};
use crate::model::{Feature, Id, Label, Offset, Record, Settings};

/// The number of a source, where 0 is the screen itself, and an anchor in it.
pub(super) type Name = (usize, Key);

#[derive(Clone, Debug)]
pub(in crate::engine) struct Figure {
    pub name: Name,
    /// The source's.
    pub record: Arc<Record>,
    /// The size at which the source measured the text, and the marker that it draws.
    pub terms: Terms,
    /// It has every anchor at (0, 0), so its shapes stay the same as the camera moves.
    pub site: Site,
    pub reach: Rect,
    /// In Web Mercator's unit square.
    pub point: Point,
    pub pixel: Point,
    /// In pixels a second, as far as the camera causes it.
    pub velocity: Point,
    pub offset: Offset,
    /// Where its label lies while it must show, and has no room.
    pub forced: Option<Offset>,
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
pub(in crate::engine) struct Terms {
    font_size: Option<f64>,
    marker: Option<crate::Marker>,
}

impl Terms {
    pub fn of(feature: &Feature, source: &Settings) -> Self {
        let font_size = if feature.is_measured() { Some(source.font_size_of(feature)) } else { feature.font_size() };
        Self { font_size, marker: source.marker_of(feature) }
    }
}

impl Figure {
    /// One without a label, unless the feature has no bearing on any at this zoom.
    pub fn new(name: Name, record: &Arc<Record>, source: &Settings, rules: &Rules) -> Option<Self> {
        let (feature, (_, (_, anchor))) = (&record.feature, name);
        let (terms, point) = (Terms::of(feature, source), unit_point(feature.anchors().nth(anchor as usize)?));
        let site = Projection { level: 0, rules }.centred_site(feature, terms.marker.or(rules.settings.marker))?;
        let (pixel, velocity, offset, bounds, since, has_glided, is_reported, is_stale) = Default::default();
        let (record, reach) =
            (record.clone(), site.reach(if site.ways_out().is_some() { anchor | LEADER } else { anchor }, rules));
        Some(Self {
            name,
            record,
            terms,
            forced: None,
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

    /// The anchor at which it has its whole text.
    pub fn anchor(&self) -> u32 {
        self.name.1.1
    }

    /// That one, and those with its short texts.
    pub fn anchors(&self) -> impl Iterator<Item = u32> + Clone + use<> {
        self.site.anchors().skip(self.anchor() as usize).step_by(self.site.points().len())
    }

    /// The anchor with the text that its label has, or would like to.
    pub fn present_anchor(&self) -> u32 {
        self.site.place.map_or(self.anchor(), |place| place.anchor)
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

    pub fn set_offset(&mut self, anchor: u32, offset: Offset, rules: &Rules) {
        let place = Place { shape: self.site.shape(anchor, offset, rules), anchor };
        self.bounds = self.site.bounds(&place);
        (self.site.place, self.offset, self.is_changed) = (Some(place), offset, true);
    }

    /// Takes over the label of the figure that it replaces, as near to its offset as it may.
    pub fn inherit(&mut self, old: &Self, rules: &Rules) {
        (self.since, self.is_reported, self.forced) = (old.since, old.is_reported, old.forced);
        let label = old.site.place.and(old.label(rules)).filter(|_| self.site.wants_label());
        let Some(anchor) = label.and_then(|label| self.site.anchor_of(&label)) else { return };
        let nearest = self.site.segments(anchor, rules).into_iter().map(|one| one.nearest(old.offset));
        let away = |offset: &Offset| (offset.x - old.offset.x).hypot(offset.y - old.offset.y);
        let on_line = || self.site.allows(anchor, old.offset, rules).then_some(old.offset);
        if let Some(offset) = nearest.min_by(|a, b| away(a).total_cmp(&away(b))).or_else(on_line) {
            self.set_offset(anchor, offset, rules);
        }
    }

    pub fn label(&self, rules: &Rules) -> Option<Label> {
        let projection = Projection { level: 0, rules };
        if let Some(place) = &self.site.place {
            return Some(projection.label(&self.site, place, self.offset));
        }
        let (offset, anchor) = (self.forced?, self.anchor());
        let place = Place { shape: self.site.shape(anchor, offset, rules), anchor };
        Some(Label { clear_from: Label::NEVER, ..projection.label(&self.site, &place, offset) })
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
        feature.with_font_size(self.terms.font_size).with_marker(self.terms.marker).with_time_to_live(None)
    }
}
