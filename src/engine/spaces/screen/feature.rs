//! A feature as a screen has it.

use std::{hash::BuildHasher, sync::Arc};

use smallvec::SmallVec;

use super::{
    camera::Camera,
    points::unit_point,
    reading::{Reading, Viewed},
    repeat::Repeat,
};
use crate::engine::label::{Layout, Projection, Rules, Site, Variant};
use crate::geometry::{Point, hypot};
use crate::model::{Callout, Feature, Id, Label, Marker, Offset, Placement, Record, Settings, Slot};

/// Where an anchor is put that is out of view. No label has room there.
const NOWHERE: Point = Point::new(-1e7, -1e7);

/// The room between a callout's symbol and the edge, in pixels.
const EDGE_MARGIN: f64 = 8.0;

/// A hash of a feature's source and id. Unlike its slot, that never passes to another feature. It differs from one kind of
/// machine to another, so no label may depend on its order.
pub(super) type Identity = u64;

pub(super) fn identity(source: &str, id: &str) -> Identity {
    foldhash::quality::FixedState::default().hash_one((source, id))
}

/// What a source's settings say about one of its features.
#[derive(Clone, Copy, Debug, PartialEq)]
struct FromSource {
    /// The size at which the source measured the text.
    font_size: Option<f64>,
    marker: Option<Marker>,
}

impl FromSource {
    fn of(feature: &Feature, source: &Settings) -> Self {
        let font_size = if feature.is_measured() { Some(source.font_size_of(feature)) } else { feature.font_size() };
        Self { font_size, marker: source.marker_of(feature) }
    }
}

#[derive(Clone, Debug)]
pub(in crate::engine) struct ScreenFeature {
    /// 0 is the screen itself.
    pub(super) source: usize,
    pub(super) source_name: Id,
    pub(super) identity: Identity,
    /// The source's.
    slot: Slot,
    pub(super) record: Arc<Record>,
    from_source: FromSource,
    /// Its anchors, in Web Mercator's unit square.
    points: SmallVec<[Point; 1]>,
    velocity: Point,
    /// Set for one label of a line or an area. Its record is then the screen's own making.
    pub(super) repeat: Option<Box<Repeat>>,
    /// Set while it stands at the edge.
    pub(super) callout: Option<Callout>,
    /// What a viewer sees, and since when in milliseconds.
    pub label: Option<Label>,
    pub(super) since: u64,
    /// Whether the engine's records have it as it is.
    pub(super) is_reported: bool,
}

/// What a source's edits have done to a feature.
pub(super) enum Refresh {
    Same,
    Edited,
    /// It is there, but not for this screen.
    Hidden,
    Deleted,
}

impl ScreenFeature {
    pub(super) fn new(reading: Reading, slot: Slot, record: &Arc<Record>) -> Self {
        Self {
            source: reading.number,
            source_name: reading.name.clone(),
            callout: None,
            identity: reading.identity(record.feature.id()),
            slot,
            record: record.clone(),
            from_source: FromSource::of(&record.feature, reading.source.settings),
            points: record.feature.anchors().map(unit_point).collect(),
            velocity: Point::default(),
            repeat: None,
            label: None,
            since: 0,
            is_reported: false,
        }
    }

    /// `owner` is the line's as the screen sees it.
    pub(super) fn of_repeat(reading: Reading, repeat: Repeat, owner: &Feature) -> Self {
        let record = Arc::new(Record::new(owner.repeated(repeat.number, Layout::share_of(repeat.number)), None));
        Self { repeat: Some(Box::new(repeat.clone())), ..Self::new(reading, repeat.joined.slot, &record) }
    }

    fn refresh_repeat(&mut self, reading: Reading, viewed: &mut Viewed, is_restyled: bool) -> Refresh {
        let (old, source, Some(repeat)) = (&self.record.feature, reading.source, &self.repeat) else {
            return Refresh::Same;
        };
        let Some((slot, owner)) = source.records.find(old.owner_id()) else { return Refresh::Deleted };
        let joined = source.index.joined.of(slot).filter(|joined| joined.slot == slot);
        match joined.zip(viewed.through_view(reading, owner)) {
            None => Refresh::Hidden,
            Some((joined, _)) if Arc::ptr_eq(joined, &repeat.joined) && !is_restyled => Refresh::Same,
            Some((joined, owner)) => {
                let new = Self::of_repeat(reading, Repeat::new(joined, repeat.number), &owner.feature);

                // Without its path, it is sent again wherever it stands.
                let record = Arc::new(Record::new(new.record.feature.clone().at(old.point()), None));
                *self = Self { label: self.label, since: self.since, record, ..new };
                Refresh::Edited
            }
        }
    }

    /// In pixels a second, as far as the camera causes it.
    #[inline]
    pub(super) fn velocity(&self, anchor: u32) -> Point {
        self.repeat.as_ref().and_then(|repeat| repeat.velocities.get(anchor as usize)).copied().unwrap_or(self.velocity)
    }

    /// Takes the label that a frame has given it. Returns whether a viewer could tell.
    pub(super) fn relabel(&mut self, mut label: Option<Label>, site: &Site, camera: &Camera, rules: &Rules) -> bool {
        if let Some((repeat, label)) = self.repeat.as_mut().zip(label.as_mut()) {
            label.anchor = 0;
            if let Some(feature) = repeat.relocated(&self.record.feature, site, camera, rules) {
                (self.points[0], self.is_reported) = (unit_point(feature.point()), false);
                self.record = Arc::new(Record::new(feature, None));
            }
        }
        let label = label.map(|label| label.on_screen(self.callout));
        let is_same = label.zip(self.label).map_or(label == self.label, |(new, old)| new.looks_like(&old));
        self.label = label;
        !(is_same && self.is_reported)
    }

    pub(super) fn refresh(&mut self, reading: Reading, viewed: &mut Viewed, is_restyled: bool) -> Refresh {
        if self.repeat.is_some() {
            return self.refresh_repeat(reading, viewed, is_restyled);
        }
        let (old, source) = (&self.record, reading.source);
        let is_same_id = |record: &&Arc<Record>| Arc::ptr_eq(record, old) || record.feature.id() == old.feature.id();
        let in_place = source.records.get(self.slot).filter(is_same_id).map(|record| (self.slot, record));
        // A source that has moved to another node has its features in other slots.
        let Some((slot, record)) = in_place.or_else(|| source.records.find(old.feature.id())) else {
            return Refresh::Deleted;
        };
        let is_at_point = source.settings.placement_of(&record.feature) == Placement::Point;
        let Some(record) = &viewed.record(reading, record).filter(|_| is_at_point) else { return Refresh::Hidden };
        let is_same = Arc::ptr_eq(record, old) || record.feature == old.feature;
        if is_same && self.from_source == FromSource::of(&record.feature, source.settings) {
            (self.slot, self.record) = (slot, record.clone());
            return Refresh::Same;
        }
        *self = Self { label: self.label, since: self.since, ..Self::new(reading, slot, record) };
        Refresh::Edited
    }

    pub(super) fn is_in_view(&self, camera: &Camera) -> bool {
        self.points.iter().any(|&point| camera.view.pixel_in_view(point).is_some())
    }

    /// Its site under a camera, unless it is not drawn there. The one from the last frame is used again if there is one.
    pub(super) fn site(&mut self, old: Option<Site>, camera: &Camera, rules: &Rules) -> Option<Site> {
        let (feature, settings) = (&self.record.feature, &rules.settings);
        let mut pixels: SmallVec<[_; 1]> =
            self.points.iter().map(|&point| camera.pixel(point).unwrap_or(NOWHERE)).collect();
        let marker = self.from_source.marker.or(settings.marker);
        self.callout = None;
        if feature.is_callout() && pixels.iter().all(|&pixel| pixel == NOWHERE) {
            let symbol = marker.map_or(0.0, |marker| marker.size.max(marker.height.unwrap_or(0.0)));
            let (pixel, callout) = camera.callout(self.points[0], EDGE_MARGIN + symbol / 2.0);
            (pixels[0], self.callout) = (pixel, Some(callout));
        }
        let labelled = self.label.map(|label| label.anchor as usize).filter(|&anchor| anchor < pixels.len());
        let anchor = labelled.into_iter().chain(0..pixels.len()).find(|&anchor| pixels[anchor] != NOWHERE)?;
        self.velocity = if self.callout.is_some() {
            Point::default()
        } else {
            camera.velocity(self.points[anchor], pixels[anchor])
        };
        let mut site = match old.filter(|_| feature.is_drawn_at(settings.space.zoom(0))) {
            Some(mut site) => {
                site.relocate(&pixels);
                site
            }
            None => Projection(rules).hidden_site(feature, marker, |k, _| pixels[k])?,
        };
        if let Some(label) = self.label.filter(|label| !label.is_overlapping()) {
            let variant = Variant::of(&label);
            let offset = nearest_allowed(&site, variant, label.offset, rules);
            site.place = offset.map(|offset| site.place_at(variant, offset, 0, rules));
        }
        Some(site)
    }

    /// Differs if the feature has changed in a way that bears on its chances.
    pub(super) fn fingerprint(&self) -> u64 {
        let feature = &self.record.feature;
        let size = feature.size().unwrap_or_default();
        let numbers =
            [self.points[0].x, self.points[0].y, size.width, size.height, feature.weight(), feature.tier().into()];
        let length = self.repeat.as_ref().map(|repeat| repeat.joined.length.to_bits());
        foldhash::quality::FixedState::default().hash_one((numbers.map(f64::to_bits), length))
    }

    /// Whether the engine has a record of it whether or not it is drawn.
    pub fn is_own(&self) -> bool {
        self.source_name.is_empty() && self.repeat.is_none()
    }

    pub fn is_repeat(&self) -> bool {
        self.repeat.is_some()
    }

    /// Its id on the screen.
    pub fn id(&self) -> Id {
        let id = self.record.feature.id();
        if self.source_name.is_empty() { id.clone() } else { smol_str::format_smolstr!("{}/{id}", self.source_name) }
    }

    /// A source's feature as the screen reports it, with what the source's settings say about it.
    pub fn borrowed(&self) -> Feature {
        let feature = self.record.feature.clone().with_id(self.id());
        feature.with_font_size(self.from_source.font_size).with_marker(self.from_source.marker).with_time_to_live(None)
    }
}

fn nearest_allowed(site: &Site, variant: Variant, offset: Offset, rules: &Rules) -> Option<Offset> {
    if site.allows(variant, offset, rules) {
        return Some(offset);
    }
    let away = |other: &Offset| hypot(other.x - offset.x, other.y - offset.y);
    let nearest = site.segments(variant, rules).into_iter().map(|segment| segment.nearest(offset));
    nearest.min_by(|a, b| away(a).total_cmp(&away(b))).filter(|_| site.has(variant))
}
