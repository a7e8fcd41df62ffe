//! One label of a screen, which lasts from frame to frame: its feature, its point, its velocity and its age.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    camera::Camera,
    key::LabelKey,
    name::{self, NamePosition},
};
use crate::engine::{
    label::{Layout, Projection, Rules, Site, Stretch, Variant},
    repair::Placed,
    select::{Line, Selected, Selector, unit_point},
};
use crate::geometry::{Point, hypot};
use crate::model::{Callout, Departure, Feature, Label, Marker, Offset, Pin, Record};

/// The room between a callout's symbol and the edge, in pixels.
const EDGE_MARGIN: f64 = 8.0;

/// Whether a hidden label may appear in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    Waits,
    /// For the first time, so it needs no hysteresis.
    New,
    Returns,
}

/// A feature as the selector has it drawn, with what its source's settings say about it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct StyledFeature {
    pub feature: Feature,
    /// The size at which the source measured the text.
    font_size: Option<f64>,
    source_marker: Option<Marker>,
    /// That, or else the screen's.
    marker: Option<Marker>,
}

impl StyledFeature {
    pub fn new(feature: Feature, selector: &Selector) -> Self {
        let source = selector.settings();
        let font_size = if feature.is_measured() { Some(source.font_size_of(&feature)) } else { feature.font_size() };
        Self { font_size, source_marker: source.marker_of(&feature), marker: selector.marker_of(&feature), feature }
    }

    pub fn of_repeat(line: &Line, number: u32, selector: &Selector) -> Self {
        Self::new(line.feature.repeated(number, Layout::share_of(number)), selector)
    }
}

#[derive(Clone, Debug)]
pub(super) struct ScreenLabel {
    pub key: LabelKey,
    pub selected: Selected,
    pub styled: StyledFeature,
    /// A point's anchors, in Web Mercator's unit square.
    points: SmallVec<[Point; 1]>,
    /// The numbers of those that are in sight. They are the anchors of its site.
    in_sight: SmallVec<[u32; 2]>,
    /// Set while a name stands on its line or in its area.
    position: Option<Box<NamePosition>>,
    /// Whether a name's site has all its stations, and not only the one in use.
    has_all_stations: bool,
    /// For each anchor of its site, in pixels a second.
    velocities: SmallVec<[Point; 1]>,
    /// Set while it stands at the edge.
    callout: Option<Callout>,
    /// What a viewer sees, and since when in milliseconds.
    pub label: Option<Label>,
    pub since: u64,
    /// The anchor of its site at which that stands.
    anchor: Option<u32>,
    pub admission: Admission,
    /// Whether it stays on the screen while its label is hidden, being one of the symbols or the callouts.
    pub is_kept: bool,
    /// Whether the records have it, and whether its feature has changed since it was written there.
    pub is_recorded: bool,
    pub is_outdated: bool,
    /// Set once it has left, until the frame ends.
    pub departure: Option<Departure>,
}

/// What projecting a label again has done to its site.
pub(super) enum Projected {
    /// Its label is as it was.
    Same(Site),
    /// Its label has to be looked at, and may have to be written again.
    Changed(Option<Site>),
}

impl ScreenLabel {
    pub fn new(key: LabelKey, selected: Selected, styled: StyledFeature, is_kept: bool) -> Self {
        let mut label = Self {
            key,
            selected,
            styled,
            points: SmallVec::new(),
            in_sight: SmallVec::new(),
            position: None,
            has_all_stations: false,
            velocities: SmallVec::new(),
            callout: None,
            label: None,
            since: 0,
            anchor: None,
            admission: Admission::Waits,
            is_kept,
            is_recorded: false,
            is_outdated: true,
            departure: None,
        };
        label.find_points();
        label
    }

    fn find_points(&mut self) {
        if let Selected::Point(..) = self.selected {
            self.points = self.styled.feature.anchors().map(unit_point).collect();
        }
    }

    /// Takes over an edit. A name keeps its point and its path until it has been placed again.
    pub fn edit(&mut self, mut styled: StyledFeature) {
        if self.key.repeat.is_some() {
            let old = &self.styled.feature;
            styled.feature = styled.feature.along(old.point(), old.path().into());
        }
        self.is_outdated |= self.styled != styled;
        self.styled = styled;
        self.find_points();
    }

    /// Whether it is drawn, with or without its label.
    pub fn is_drawn(&self) -> bool {
        self.label.is_some() || (self.is_kept && self.styled.marker.is_some_and(Marker::is_always_drawn))
    }

    pub fn is_in_view(&self, camera: &Camera) -> bool {
        self.points.iter().copied().chain(self.point_on_line()).any(|point| camera.view.pixel_in_view(point).is_some())
    }

    /// Where a name stands on its line, if it does, in Web Mercator's unit square.
    pub fn point_on_line(&self) -> Option<Point> {
        Some(self.position.as_ref()?.middle)
    }

    pub fn pixel_on_line(&self, camera: &Camera) -> Option<Point> {
        camera.view.project(self.point_on_line()?)
    }

    #[inline]
    pub fn velocity(&self, anchor: u32) -> Point {
        self.velocities.get(anchor as usize).copied().unwrap_or_default()
    }

    /// The number that the feature has for an anchor of its site.
    pub fn own_anchor(&self, anchor: u32) -> u32 {
        self.in_sight.get(anchor as usize).copied().unwrap_or(anchor)
    }

    /// Its label, with the anchor that it has on its site.
    pub fn label_on_site(&self) -> Option<Label> {
        Some(Label { anchor: self.anchor?, ..self.label? })
    }

    /// Whether its label has its whole text beside the best of its anchors.
    pub fn is_at_its_best(&self) -> bool {
        let is_at_best_anchor =
            self.anchor.is_none_or(|anchor| anchor == 0) || !self.styled.feature.has_ranked_anchors();
        self.label.is_some_and(|label| label.text == 0 && !label.has_leader) && is_at_best_anchor
    }

    /// Its site under a camera, unless it is not drawn there.
    pub fn site(&mut self, camera: &Camera, rules: &Rules) -> Option<Site> {
        match &self.selected {
            Selected::Point(..) => self.site_at_points(camera, rules),
            Selected::Line(line) => {
                let line = line.clone();
                self.site_on(name::stretch_in_view(&line, camera, rules).as_ref(), camera, rules)
            }
        }
    }

    /// The same for a name, on the stretch of its line that it may take. A callout that has none stands at the edge.
    pub fn site_on(&mut self, stretch: Option<&Stretch>, camera: &Camera, rules: &Rules) -> Option<Site> {
        let Selected::Line(line) = &self.selected else { return None };
        let line = line.clone();
        if let Some(site) = stretch.and_then(|stretch| self.site_at_stations(&line, stretch, camera, rules)) {
            return Some(site);
        }
        if !line.feature.is_callout() || self.key.repeat != Some(0) {
            return None;
        }
        // At the edge it is like the label of a point, on any side of that.
        let feature = self.styled.feature.clone().along(name::nearest_place(&line, camera), [].into());
        self.styled.feature = feature.with_positions(line.feature.positions().cloned());
        self.points = [unit_point(self.styled.feature.point())].into();
        self.position = None;
        self.is_outdated = true;
        self.site_at_points(camera, rules)
    }

    fn site_at_stations(&mut self, line: &Line, stretch: &Stretch, camera: &Camera, rules: &Rules) -> Option<Site> {
        if !self.points.is_empty() {
            self.points.clear();
            self.in_sight.clear();
            self.styled.feature = line.feature.repeated(0, Layout::share_of(0));
        }
        let present = self.pixel_on_line(camera);
        let (mut site, kept) = Projection(rules).site_on(&self.styled.feature, stretch, present.as_slice())?;
        // A name's weight must not depend on where it stands, or two names could outweigh each other in turn.
        site.weight = self.weight(camera, rules, stretch.layout.vertices(0));
        self.callout = None;
        self.anchor = kept;
        self.has_all_stations = true;
        self.velocities = site.stations().iter().map(|station| camera.velocity_at(station.location)).collect();
        if let Some(label) = self.label_on_site().filter(|label| !label.is_overlapping()) {
            site.place = Projection(rules).place(&site, &Label { offset: Offset::CENTER, ..label });
        }
        Some(site)
    }

    fn site_at_points(&mut self, camera: &Camera, rules: &Rules) -> Option<Site> {
        let mut pixels = SmallVec::<[Point; 1]>::new();
        self.in_sight.clear();
        self.velocities.clear();
        self.callout = None;
        for (number, &point) in (0..).zip(&self.points) {
            if let Some(pixel) = camera.pixel(point) {
                pixels.push(pixel);
                self.in_sight.push(number);
                self.velocities.push(camera.velocity(point, pixel));
            }
        }
        if pixels.is_empty() {
            if !self.is_kept || !self.styled.feature.is_callout() {
                return None;
            }
            let symbol = self.styled.marker.map_or(0.0, |marker| marker.size.max(marker.height.unwrap_or(0.0)));
            let anchor = self.styled.feature.pin().map_or(0, |pin| pin.anchor);
            let (pixel, callout) = camera.callout(self.points[anchor as usize], EDGE_MARGIN + symbol / 2.0);
            pixels.push(pixel);
            self.in_sight.push(anchor);
            self.callout = Some(callout);
        }
        // A symbol that is past the limit is drawn only with its label.
        let marker =
            self.styled.marker.map(|marker| Marker { with_label: marker.with_label || !self.is_kept, ..marker });
        let locate = |anchor: usize, _| pixels[anchor];
        let mut site = if pixels.len() == self.points.len() {
            Projection(rules).hidden_site(&self.styled.feature, marker, locate)?
        } else {
            Projection(rules).hidden_site(&self.with_anchors_in_sight(), marker, locate)?
        };
        site.weight = self.weight(camera, rules, pixels.into_iter());
        self.anchor = self.label.and_then(|label| self.anchor_on_site(label.anchor));
        self.put_label_on(&mut site, rules);
        Some(site)
    }

    fn anchor_on_site(&self, own_anchor: u32) -> Option<u32> {
        self.in_sight.iter().position(|&anchor| anchor == own_anchor).map(|place| place as u32)
    }

    /// The feature with as many anchors as are in sight. If it is pinned at another, it has no label.
    fn with_anchors_in_sight(&self) -> Feature {
        let feature = self.styled.feature.clone().with_more_anchors(vec![Point::default(); self.in_sight.len() - 1]);
        let Some(pin) = feature.pin() else { return feature };
        match self.anchor_on_site(pin.anchor) {
            Some(anchor) => feature.with_pin(Pin { anchor, ..pin }),
            None => feature.with_pin(None).without_size(),
        }
    }

    fn weight(&self, camera: &Camera, rules: &Rules, pixels: impl Iterator<Item = Point>) -> f64 {
        (self.styled.feature.weight() * camera.weight_factor(rules.settings.nearness, pixels)).min(f64::MAX)
    }

    /// Gives a site the label's offset, or the nearest that it allows.
    fn put_label_on(&self, site: &mut Site, rules: &Rules) {
        let Some(label) = self.label_on_site().filter(|label| !label.is_overlapping()) else { return };
        let variant = Variant::of(&label);
        let away = |other: &Offset| hypot(other.x - label.offset.x, other.y - label.offset.y);
        let offset = if site.allows(variant, label.offset, rules) {
            Some(label.offset)
        } else if site.has(variant) {
            let nearest = site.segments(variant, rules).into_iter().map(|segment| segment.nearest(label.offset));
            nearest.min_by(|a, b| away(a).total_cmp(&away(b)))
        } else {
            None
        };
        site.place = offset.map(|offset| site.place_at(variant, offset, 0, rules));
    }

    /// Brings the site that it had in the last frame under another camera. In a review, a name is weighed again.
    pub fn project(&mut self, mut site: Site, camera: &Camera, rules: &Rules, is_review: bool) -> Projected {
        if !self.styled.feature.is_drawn_at(camera.zoom) {
            return Projected::Changed(None);
        }
        let is_forced = site.place.is_none() && (site.must_show() || site.pin().is_some());
        if let Selected::Line(line) = &self.selected {
            let kept = self.position.as_ref().and_then(|position| position.station(line, &site, camera, rules));
            let Some(((station, is_cut_anew), place)) = kept.zip(site.place) else {
                return Projected::Changed(self.site(camera, rules));
            };
            if is_review && rules.settings.nearness > 0.0 {
                let stretch = name::stretch_in_view(line, camera, rules);
                site.weight = self.weight(camera, rules, stretch.iter().flat_map(|stretch| stretch.layout.vertices(0)));
            }
            self.velocities = [camera.velocity_at(station.location)].into();
            self.anchor = Some(0);
            self.has_all_stations = false;
            site.set_stations(vec![station]);
            site.place = Some(site.place_at(Variant { anchor: 0, ..place.variant }, Offset::CENTER, 0, rules));
            return if is_cut_anew { Projected::Changed(Some(site)) } else { Projected::Same(site) };
        }
        if let [point] = self.points[..]
            && self.callout.is_none()
            && !is_forced
            && let Some(pixel) = camera.pixel(point)
        {
            let offset = self.label.map(|label| label.offset);
            let place = site.place.zip(offset);
            site.relocate(pixel);
            site.place = place.map(|(place, offset)| site.place_at(place.variant, offset, 0, rules));
            site.weight = self.weight(camera, rules, [pixel].into_iter());
            self.velocities = [camera.velocity(point, pixel)].into();
            return Projected::Same(site);
        }
        Projected::Changed(self.site(camera, rules))
    }

    /// The site of a name with the stations that it has done without, after the one that it has.
    pub fn with_all_stations(&mut self, site: &Site, camera: &Camera, rules: &Rules) -> Option<Site> {
        let Selected::Line(line) = &self.selected else { return None };
        if std::mem::replace(&mut self.has_all_stations, true) {
            return None;
        }
        let (others, _) = name::stretch_in_view(line, camera, rules)?.stations(&site.sizes(), &[], rules);
        let mut stations = site.stations().to_vec();
        stations.extend(others.into_iter().filter(|other| other.curve.is_some() == site.is_curved()));
        self.velocities = stations.iter().map(|station| camera.velocity_at(station.location)).collect();
        let mut site = site.clone();
        site.set_stations(stations);
        Some(site)
    }

    /// Takes the label that a frame has given it.
    pub fn relabel(&mut self, placed: Option<Placed>, site: Option<&Site>, camera: &Camera) {
        let Some(Placed { label, anchor, feature }) = placed else {
            self.is_outdated |= self.label.take().is_some();
            self.anchor = None;
            self.position = None;
            return;
        };
        let own_anchor = if self.key.repeat.is_some() { 0 } else { self.own_anchor(anchor) };
        let label = Label { anchor: own_anchor, ..label }.on_screen(self.callout);
        let has_moved = feature.is_some() || self.position.is_none();
        self.is_outdated |= feature.is_some() || self.label.is_none_or(|old| !old.looks_like(&label));
        self.label = Some(label);
        self.anchor = Some(anchor);
        if let Some(feature) = feature {
            self.styled.feature = feature;
        }
        if has_moved && let Some(station) = site.and_then(|site| site.station(anchor)) {
            self.position = Some(Box::new(NamePosition::new(&self.styled.feature, station, camera)));
        }
    }

    /// The record that the screen has of it, unless it is one of its own points.
    pub fn record(&self) -> Arc<Record> {
        let StyledFeature { feature, font_size, source_marker, .. } = &self.styled;
        let feature = feature.clone().with_id(self.key.spelled()).with_font_size(*font_size);
        Arc::new(Record::new(feature.with_marker(*source_marker).with_time_to_live(None), self.label))
    }
}
