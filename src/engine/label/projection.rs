//! Between the records of a session and the sites of one layer.

use std::{f64::consts::SQRT_2, sync::Arc};

use super::{
    rules::Rules,
    site::{Extra, Fallbacks, Place, ShortText, Site, Variant},
    stations::{ROUNDING, Stretch},
    steps::{Step, ZOOM},
};
use crate::geometry::{Lens, Point, Rect, Span, hypot};
use crate::model::{Feature, Label, Marker, Offset, Placement, Positions, Record, Settings};
use crate::solve::{CollisionGroup, Text};

/// The longest leader line in label sizes, which keeps offsets within their bounds.
const LONGEST_LEADER: f64 = 90.0;

#[derive(Clone, Copy)]
pub(in crate::engine) struct Projection<'a>(pub &'a Rules);

impl Projection<'_> {
    /// The site of a record, with its label at the record's offset if that is still allowed. Unset if the feature has no
    /// bearing on this layer. A repeat needs its `stretch`.
    pub fn site(self, record: &Record, stretch: Option<&Stretch>) -> Option<Site> {
        self.site_and_label(record, stretch).map(|(site, _)| site)
    }

    /// The label has the anchor that it has on the site. It may be one that overlaps.
    fn site_and_label(self, record: &Record, stretch: Option<&Stretch>) -> Option<(Site, Option<Label>)> {
        let Self(rules) = self;
        let feature = &record.feature;
        let (mut site, label) = if feature.repeat().is_some() {
            let present = record.label().iter().flat_map(|_| self.copies(feature.point())).collect::<Vec<_>>();
            let (site, kept) = self.site_on(feature, stretch?, &present)?;
            (site, record.label().zip(kept).map(|(&label, anchor)| Label { anchor, ..label }))
        } else if rules.settings.placement_of(feature) == Placement::Point {
            let site = self.hidden_site(feature, rules.settings.marker_of(feature), |_, place| self.point(place))?;
            (site, record.label().copied())
        } else {
            return None;
        };
        if let Some(label) = label.and_then(Label::placed)
            && let Some(place) = self.place(&site, &label)
        {
            site.is_inherited = place.from < rules.steps.min;
            site.place = (site.is_inherited || site.allows(place.variant, label.offset, rules)).then_some(place);
        }
        Some((site, label))
    }

    /// The same with the label exactly as it was stored. Its edges may be copies of its neighbours'. Also returns where it
    /// is forced, if it must show and has no room.
    pub fn stored_site(self, record: &Record, stretch: Option<&Stretch>) -> Option<(Site, Option<Place>)> {
        let (mut site, label) = self.site_and_label(record, stretch)?;
        let Some(label) = label.filter(|_| !site.is_inherited) else { return Some((site, None)) };
        let as_stored = |label: Label| {
            let place = self.place(&site, &label)?;
            // An earlier release may have given the label another margin.
            let is_current = place.shape.deviation(&label.shape()) <= 4.0 * site.tolerance(self.0);
            Some(if is_current { Place { shape: label.shape(), ..place } } else { place })
        };
        if let Some(placed) = label.placed() {
            site.place = as_stored(placed);
            return Some((site, None));
        }
        let forced = if self.0.is_highest() { as_stored(label.with_first_step(self.0.steps.max)) } else { None };
        Some((site, forced))
    }

    /// A record's label, with the anchor that it has on a site.
    pub fn label_on(self, site: &Site, record: &Record) -> Option<Label> {
        let label = *record.label()?;
        if site.stations().is_empty() {
            return Some(label);
        }
        let is_there = |&anchor: &u32| {
            self.copies(record.anchor())
                .any(|pixel| pixel.distance(site.location(anchor)) <= ROUNDING * site.size.height)
        };
        Some(Label { anchor: site.anchors().find(is_there)?, ..label })
    }

    /// Where a place is drawn in each copy of the world.
    pub fn copies(self, place: Point) -> impl Iterator<Item = Point> {
        let pixel = self.point(place);
        self.0.lens.shifts().take(3).map(move |shift| pixel.plus(shift))
    }

    /// The hidden site of a repeat, unless its label fits nowhere. If that is at one of `present` and can stay, also returns
    /// the anchor there.
    pub fn site_on(self, repeat: &Feature, stretch: &Stretch, present: &[Point]) -> Option<(Site, Option<u32>)> {
        let Self(rules) = self;
        let mut site = self.hidden_site(repeat, None, |_, _| Point::default()).filter(Site::wants_label)?;
        let sizes = site.sizes();
        let must_show = site.must_show() && repeat.repeat() == Some(0);
        let (mut stations, mut kept) = stretch.stations(&sizes, present, rules);
        if stations.is_empty() && must_show {
            (stations, kept) = stretch.level_stations(&sizes, present, rules);
        }
        for station in &mut stations {
            station.location = station.location.plus(rules.lens.shift_into_world(station.location));
        }
        let line_offset = if stations.first()?.curve.is_some() { repeat.appearance().line_offset } else { 0.0 };
        let whole_text_fits = stations.iter().filter_map(|station| station.fit.whole_from).min();
        site.lowest = site.lowest.max(whole_text_fits.unwrap_or(rules.steps.max));
        site.set_stations(stations);
        let extra = Arc::make_mut(site.extra.get_or_insert_default());
        extra.marker = None;
        extra.spacing = 0.0;
        extra.must_show = must_show;
        extra.is_callout &= must_show;
        extra.is_on_line = stretch.layout.placement != Placement::Area;
        extra.line_offset = line_offset;
        Some((site, kept.map(|number| number as u32)))
    }

    /// The line under a name, with its middle as a vertex. It is as long as the name is at its first zoom, and has
    /// the budget's surplus as far as the line goes.
    pub fn path(self, site: &Site, place: &Place) -> Vec<Point> {
        let surplus = self.0.budget.names.path_surplus;
        let (anchor, size) = (place.variant.anchor, site.size_of(place.variant));
        let Some(curve) = site.curve(anchor) else { return Vec::new() };
        let scale = self.0.steps.scale(place.from);
        let (needed, wanted) = (curve.span(size.width * 1.001, scale), curve.span(size.width * surplus, scale));
        let (lo, hi) = (wanted.lo.max(0.0).min(needed.lo), wanted.hi.min(curve.line.length()).max(needed.hi));
        let centre = curve.centre();
        let is_apart = |vertex: &Point| vertex.distance(centre) > ROUNDING * size.height;
        let [behind, ahead] = [Span::new(lo, curve.middle), Span::new(curve.middle, hi)].map(|arm| {
            curve.line.part(arm).filter(is_apart).map(|vertex| vertex.minus(centre).plus(site.location(anchor)))
        });
        behind.chain([site.location(anchor)]).chain(ahead).collect()
    }

    /// Where a label stands, unless it appears above this layer or the site lacks its anchor or its text.
    pub fn place(self, site: &Site, label: &Label) -> Option<Place> {
        let (Self(rules), variant) = (self, Variant::of(label));
        let from = if !rules.has_active_ranges() {
            Step::from(label.min_zoom) * ZOOM
        } else if variant.text > 0 {
            rules.steps.max
        } else {
            rules.steps.not_before(label.from_zoom()).max(site.lowest).min(rules.steps.max)
        };
        (from <= rules.steps.max && site.has(variant)).then(|| site.place_at(variant, label.offset, from, rules))
    }

    /// `locate` is given the number and the coordinates of each anchor.
    pub fn hidden_site(
        self,
        feature: &Feature,
        marker: Option<Marker>,
        locate: impl Fn(usize, Point) -> Point,
    ) -> Option<Site> {
        let Self(rules @ Rules { settings, steps, .. }) = self;
        let (style, lowest_zoom) = (feature.resolved_style(), feature.lowest_zoom().unwrap_or(0.0));
        let is_ever_labelled = lowest_zoom <= settings.space.zoom(*settings.space.levels().end());
        // Above a zoom range a feature gets no label, but a marker that is always drawn still appears.
        let lowest = if rules.uses_hulls {
            steps.not_before(lowest_zoom)
        } else {
            feature.is_drawn_at(settings.space.zoom(0)).then_some(0)?
        };

        let symbol = marker.filter(|marker| marker.size > 0.0).map(|marker| marker.bounds());
        let padding = style.and_then(|style| style.padding);
        let extra = Extra {
            more_anchors: (1..).zip(feature.more_anchors()).map(|(number, &anchor)| locate(number, anchor)).collect(),
            positions: feature.positions().or_else(|| style?.positions.as_ref()).cloned(),
            stations: Box::default(),
            is_on_line: false,
            line_offset: 0.0,
            text: self.text(feature, feature.text()),
            symbol,
            marker: self.marker(symbol),
            is_always_drawn: marker.is_some_and(Marker::is_always_drawn),
            group: feature
                .style()
                .map_or(CollisionGroup::NONE, |name| CollisionGroup::new(name, feature.shared_style())),
            fallbacks: self.fallbacks(feature).map(Box::new),
            added_gap: style.and_then(|style| style.gap).map_or(0.0, |gap| gap - settings.gap),
            added_margin: padding.map_or(0.0, |padding| (padding - settings.padding) / 2.0),
            is_gap_from_symbol: symbol.is_some() && (settings.gap_from_marker || style.is_some()),
            spacing: settings.spacing,
            pin: feature.pin().filter(|_| is_ever_labelled),
            must_show: feature.is_must_show(),
            is_callout: feature.is_callout() && rules.budget.callout_leader.is_some(),
            has_ranked_anchors: feature.has_ranked_anchors() && !feature.more_anchors().is_empty(),
            is_later: lowest > steps.max,
        };
        let mut site = Site {
            location: locate(0, feature.point()),
            size: feature.size().unwrap_or_default(),
            weight: feature.weight(),
            priority: feature.tier(),
            lowest,
            is_inherited: false,
            is_centred: rules.has_active_ranges(),
            place: None,
            extra: extra.shared(),
        };
        if settings.clearance > 0.0 {
            let excess = self.excess_distance(&site);
            let margin = (excess - site.extra.as_ref().map_or(0.0, |extra| extra.added_margin)).max(0.0);
            if margin > 0.0 {
                let mut extra = site.extra.as_deref().cloned().unwrap_or_default();
                extra.group.marker_margin = margin;
                site.extra = extra.shared();
            }
        }
        (site.wants_label() || site.mark_bounds(rules).next().is_some()).then_some(site)
    }

    /// A text of a feature, as far as it must not be repeated. Only those of one group count as the same: the labels of a
    /// style that has a repeat distance of its own, the lines of one style, or else all.
    fn text(self, feature: &Feature, text: Option<&str>) -> Option<Text> {
        let (settings, style) = (&self.0.settings, feature.style().map(|name| name.as_str()));
        if feature.repeat().is_some() {
            // The names of one line keep apart in any case.
            let text = if Settings::allows_namesakes(feature) { None } else { text };
            return Some(Text::new(text.unwrap_or(feature.owner_id()), settings.spacing_along(feature), (style, true)));
        }
        let own_distance = feature.resolved_style().and_then(|style| style.repeat_distance);
        let (distance, group) = own_distance.map_or((settings.repeat_distance, None), |distance| (distance, style));
        text.filter(|_| distance > 0.0).map(|text| Text::new(text, distance, (group, false)))
    }

    /// A label keeps its text at all higher zooms. So in a zoom range, a short text is only for the highest.
    fn fallbacks(self, feature: &Feature) -> Option<Fallbacks> {
        let (settings, size) = (&self.0.settings, feature.size().filter(|_| feature.pin().is_none())?);
        let leader = feature.resolved_style().and_then(|style| style.leader).unwrap_or(settings.leader);
        let leader = match feature.resolved_style() {
            _ if feature.repeat().is_some() => 0.0,
            Some(style) if style.callout && style.leader.is_none() => {
                leader.max(self.0.budget.callout_leader.unwrap_or(0.0))
            }
            _ => leader,
        };
        if leader == 0.0 && (feature.short_texts().is_empty() || !self.0.is_highest()) {
            return None;
        }
        let hash = |text: &str| self.text(feature, Some(text)).map_or(0, |text| text.whole);
        let short_texts = feature.short_texts().iter().map_while(|short| {
            // A size that was given may come without a text, which then repeats no other.
            let text = if short.text.is_empty() { feature.text().unwrap_or_default() } else { &short.text };
            Some(ShortText { size: short.size?, share: short.share, hash: hash(text) })
        });
        let leader = leader.min(LONGEST_LEADER * size.width.min(size.height));
        Some(Fallbacks { short_texts: short_texts.collect(), leader })
    }

    /// How far from its point a label lies at a corner, unless it has a marker or positions of its own.
    fn usual_distance(self) -> f64 {
        let settings = &self.0.settings;
        let marker = settings.marker.filter(|_| settings.gap_from_marker);
        (settings.gap + marker.map_or(0.0, |marker| marker.size / 2.0)) * SQRT_2
    }

    /// How much farther than that this label may lie. It keeps that much farther from other points.
    fn excess_distance(self, site: &Site) -> f64 {
        let Self(rules) = self;
        let distance = |variant, offset| site.relative(variant, offset, rules).distance(Point::default());
        let farthest = match (site.pin(), site.positions(rules)) {
            (Some(pin), _) => distance(Variant::at(0), pin.offset),
            (None, Positions::Model(_)) => {
                let Rect { x0, y0, x1, y1 } = site.gap_box(rules);
                hypot(x0.abs().max(x1.abs()), y0.abs().max(y1.abs()))
            }
            (None, own) => {
                let ends = own.segments().iter().flat_map(|segment| [segment.from, segment.to]);
                ends.flat_map(|end| site.variants_at(0).map(move |variant| distance(variant, end))).fold(0.0, f64::max)
            }
        };
        let excess = farthest - self.usual_distance();
        if excess > site.tolerance(rules) { excess } else { 0.0 }
    }

    /// The box that the shapes of other labels stay out of. In a zoom range it holds the point, as a shape does.
    fn marker(self, symbol: Option<Rect>) -> Option<Rect> {
        let settings = &self.0.settings;
        if settings.clearance == 0.0 {
            return symbol.map(|symbol| if self.0.uses_hulls { symbol.union(&Rect::default()) } else { symbol });
        }
        let least = self.usual_distance() + settings.clearance - settings.padding / 2.0;
        Some(symbol.unwrap_or_default().union(&Rect::around(Point::default(), least.max(0.0))))
    }

    fn point(self, mut place: Point) -> Point {
        if self.0.lens != Lens::Plane && !(-180.0..180.0).contains(&place.x) {
            place.x = (place.x + 180.0).rem_euclid(360.0) - 180.0;
        }
        self.0.lens.project(place)
    }

    /// A site's label, as a record has it.
    pub fn label(self, site: &Site, place: &Place, offset: Offset) -> Label {
        let (margin, Variant { text, anchor, has_leader }) = (site.margin(self.0), place.variant);
        let rect = match self.0.lens {
            Lens::Plane if site.is_curved() => {
                site.relative(place.variant, offset, self.0).shifted(site.location(anchor))
            }
            Lens::Plane => place.shape.grown(-margin, -margin),
            Lens::Screen | Lens::Globe { .. } => site.relative(place.variant, offset, self.0),
        };
        Label { text, has_leader, ..Label::new(rect, place.shape, offset, anchor) }.with_first_step(place.from)
    }
}
