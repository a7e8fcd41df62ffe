//! What holds in every frame: *disjoint*, the clearance, the spacing, leader lines, must-show and the cap.

use labeld::{Feature, Point, Rect};

use super::{
    picture::{Drawn, Figure, Picture, distance, square},
    styling::*,
};

impl Picture<'_> {
    /// The symbols that are drawn, each with its point.
    pub fn markers(&self, figure: &Figure) -> Vec<(Point, Rect)> {
        let Some(marker) = marker_of(figure.feature, self.settings).filter(|_| self.is_drawn(figure.feature)) else {
            return Vec::new();
        };
        let points = if marker.with_label {
            Vec::from_iter(figure.placed().map(|drawn| drawn.at))
        } else {
            figure.anchors.clone()
        };
        points.into_iter().map(|point| (point, marker.bounds().shifted(point))).collect()
    }

    /// A label with half its padding, less what rounding may account for. In the plane, without padding, that is nothing.
    pub fn padded(&self, figure: &Figure, drawn: Drawn) -> Rect {
        let padding = padding_of(figure.feature, self.settings);
        let rounding = if self.settings.space.is_geographic() { 1e-6 } else { 0.0 };
        let margin = padding / 2.0 - if padding > 0.0 || self.settings.padding > 0.0 { 1e-5 } else { rounding };
        drawn.rect.grown(margin, margin)
    }

    pub fn check_disjoint(&self) {
        for figure in &self.figures {
            let (id, zoom) = (figure.feature.id(), self.zoom);
            let pinned_at = figure.feature.pin().and_then(|pin| figure.feature.anchors().nth(pin.anchor as usize));
            let is_required = self.wants_label(figure.feature)
                && must_show(figure.feature, self.settings)
                && pinned_at.is_none_or(|anchor| self.is_in_view(self.project(anchor)));
            assert!(figure.shown.is_some() || !is_required, "{id} must show");
            assert!(figure.shown.is_none() || self.is_drawn(figure.feature), "{id} is shown beyond its zooms");
            let Some(drawn) = figure.placed() else { continue };
            self.others(figure).for_each(|other| self.check_pair(figure, drawn, other));
            let inner = self.padded(figure, drawn).grown(-1e-4, -1e-4);
            assert!(
                self.frame.as_ref().is_none_or(|frame| frame.holds(&inner, 0.0)),
                "{id} leaves the frame at zoom {zoom}"
            );
            assert!(
                !minds_obstacles(figure.feature, self.settings)
                    || !self.obstacles.iter().any(|one| one.meets(&inner, 0.0)),
                "{id} covers an obstacle at zoom {zoom}"
            );
            assert!(self.free_area.is_none_or(|area| area.contains(&inner)), "{id} leaves the screen");
            assert!(!self.panels.iter().any(|panel| panel.overlaps(&inner)), "{id} is under a panel");
            if self.settings.clear_symbols && figure.feature.pin().is_none() {
                self.check_symbol(figure, drawn);
            }
        }
    }

    /// A callout that has no room keeps the labels of lower tiers off.
    pub fn check_callouts(&self) {
        let settings = self.settings;
        for callout in self.labelled().filter(|figure| is_callout(figure.feature, settings)) {
            let Some(Drawn { rect, .. }) = callout.shown else { continue };
            let has_to_yield = |other: &Feature| {
                tier_of(other, settings) < tier_of(callout.feature, settings)
                    && !must_show(other, settings)
                    && minds_labels(other, callout.feature, settings)
            };
            let inner = rect.grown(-1e-4, -1e-4);
            let id = callout.feature.id();
            for other in self.labelled().filter(|other| has_to_yield(other.feature)) {
                let is_on_callout = other.shown.is_some_and(|there| there.rect.overlaps(&inner));
                assert!(!is_on_callout, "{} lies on the callout {id}", other.feature.id());
            }
            for name in self.names.iter().filter(|name| has_to_yield(name.feature)) {
                assert!(!name.covers_part_of(&inner, settings), "{:?} lies on the callout {id}", name.label);
            }
        }
    }

    /// A marker that comes with its label keeps off obstacles and panels, and a leader line off panels.
    fn check_symbol(&self, figure: &Figure, drawn: Drawn) {
        let (id, marker) = (figure.feature.id(), marker_of(figure.feature, self.settings));
        if let Some(marker) = marker.filter(|marker| marker.with_label && !must_show(figure.feature, self.settings)) {
            let inner = marker.bounds().shifted(drawn.at).grown(-1e-4, -1e-4);
            let is_on_obstacle = self.obstacles.iter().any(|obstacle| obstacle.meets(&inner, 0.0));
            assert!(
                !is_on_obstacle || !minds_obstacles(figure.feature, self.settings),
                "{id}'s marker is on an obstacle"
            );
            assert!(!self.panels.iter().any(|panel| panel.overlaps(&inner)), "{id}'s marker is under a panel");
        }
        let is_crossed =
            |panel: &Rect| drawn.line().is_some_and(|line| passes_through(line, &panel.grown(-1e-4, -1e-4)));
        assert!(!self.panels.iter().any(is_crossed), "{id}'s line crosses a panel");
    }

    fn check_pair(&self, figure: &Figure, drawn @ Drawn { at, rect, .. }: Drawn, other: &Figure) {
        let (id, name, zoom, settings) = (figure.feature.id(), other.feature.id(), self.zoom, self.settings);
        let padded = self.padded(figure, drawn);
        if minds_symbols(figure.feature, other.feature, settings) {
            let markers = self.markers(other);
            let is_covered = |(_, marker): &(Point, Rect)| marker.overlaps(&padded.grown(-1e-4, -1e-4));
            assert!(
                !markers.iter().any(is_covered),
                "{id} {rect:?} covers the marker of {name} {markers:?} at zoom {zoom}"
            );
            let mut points = markers.iter().map(|(point, _)| *point).chain(other.placed().map(|there| there.at));
            let least = distance(&rect, at) + settings.clearance - 1e-4;
            assert!(
                settings.clearance == 0.0
                    || drawn.label.has_leader
                    || points.all(|point| distance(&rect, point) >= least),
                "{id} is too near to the point of {name} at zoom {zoom}"
            );
        }
        let Some(there) = other.placed() else { return };
        if minds_labels(figure.feature, other.feature, settings) {
            assert!(
                drawn.label.has_leader
                    || there.label.has_leader
                    || distance(&square(at, 0.0), there.at) >= settings.spacing - 1e-4,
                "{id} is within the spacing of {name} at zoom {zoom}"
            );
            assert!(
                !padded.overlaps(&self.padded(other, there)),
                "{id} {rect:?} overlaps {name} {:?} at zoom {zoom}",
                there.rect
            );
        }
        assert!(
            !self.repeats((figure.feature, drawn.label.text, at), (other.feature, there.label.text, there.at), -1e-4),
            "{id} repeats {name} at zoom {zoom}"
        );
    }

    pub fn check_leaders(&self) {
        for (figure, line) in self.figures.iter().filter_map(|figure| Some((figure, figure.placed()?.line()?))) {
            let own = self.markers(figure).into_iter().filter(|(point, _)| *point == line[0]);
            let own = own.fold(square(line[0], 0.0), |all, (_, marker)| all.union(&marker));
            for other in self.others(figure) {
                let (id, name) = (figure.feature.id(), other.feature.id());
                if let Some(there) =
                    other.placed().filter(|_| minds_labels(figure.feature, other.feature, self.settings))
                {
                    assert!(!passes_through(line, &there.rect.grown(-1e-4, -1e-4)), "{id}'s line crosses {name}");
                    assert!(there.line().is_none_or(|other| !cross(line, other)), "the lines of {id} and {name} cross");
                }
                let is_crossed = |(_, marker): &(Point, Rect)| {
                    !marker.meets(&own.grown(1e-6, 1e-6)) && passes_through(line, &marker.grown(-1e-4, -1e-4))
                };
                assert!(
                    !minds_symbols(figure.feature, other.feature, self.settings)
                        || !self.markers(other).iter().any(is_crossed),
                    "{id}'s line crosses the marker of {name}"
                );
            }
        }
    }

    /// Labels that must show count towards the cap, and pass it only by themselves.
    pub fn check_cap(&self) {
        let points = self.figures.iter().filter(|figure| figure.shown.is_some()).map(|figure| figure.feature);
        let mut required = points.clone().filter(|feature| must_show(feature, self.settings)).count();
        required += self.names.iter().filter(|name| name.must_show(self.settings)).count();
        let shown = points.count() + self.names.len();
        assert!(self.settings.max_labels.is_none_or(|cap| shown <= required.max(cap as usize)), "the cap is passed");
    }
}
