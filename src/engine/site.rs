//! A feature as one level sees it, and the one place where positions become rectangles.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::geometry::{Axis, Lens, Point, Rect, Size, Track};
use crate::model::{Feature, Label, Marker, Offset, Pin, Positions, Segment, Settings, Space};

/// The settings, as they apply to one level.
#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub settings: Arc<Settings>,
    pub level: u8,
    pub lens: Lens,
}

impl Rules {
    /// In a zoom range a label keeps clear the hull of itself and its point. That shrinks into
    /// itself as one zooms in, so labels that are disjoint stay so.
    fn uses_hulls(&self) -> bool {
        matches!(self.settings.space, Space::Zooms { .. })
    }

    fn project(&self, place: Point) -> Point {
        let wraps = self.lens != Lens::Plane && !(-180.0..180.0).contains(&place.x);
        self.lens.project(if wraps { Point::new((place.x + 180.0).rem_euclid(360.0) - 180.0, place.y) } else { place })
    }
}

/// Where a label stands on a level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    /// What it keeps clear: the label with its padding, and in a zoom range its point.
    pub shape: Rect,
    pub anchor: u32,
}

/// What few sites have.
#[derive(Clone, Debug, Default, PartialEq)]
struct Extra {
    more_anchors: Vec<Point>,
    positions: Option<Positions>,
    /// Only if there is a repeat distance.
    text: Option<Arc<str>>,
    marker: Option<Marker>,
    pin: Option<Pin>,
    /// For a feature that is drawn only from a higher level on, the scale of that level.
    late: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Site {
    point: Point,
    /// Zero if the feature has no label.
    pub size: Size,
    pub weight: f64,
    priority: i32,
    /// Whether a lower level has placed the label.
    pub inherited: bool,
    pub place: Option<Place>,
    extra: Option<Box<Extra>>,
}

impl Site {
    /// The hidden site of a feature, unless the feature has no bearing on this level.
    pub fn new(feature: &Feature, rules: &Rules) -> Option<Self> {
        let settings = &rules.settings;
        let (lowest, space) = (feature.lowest_zoom().unwrap_or(0.0), settings.space);
        let level = space.levels().find(|&level| space.zoom(level) >= lowest);
        // Above a zoom range a feature gets no label, but a marker that is always drawn still appears.
        let first = level.or_else(|| rules.uses_hulls().then(|| lowest.ceil() as u8))?;
        let extra = Extra {
            more_anchors: feature.more_anchors().iter().map(|&anchor| rules.project(anchor)).collect(),
            positions: feature.positions().cloned(),
            text: (settings.repeat_distance > 0.0).then(|| feature.shared_text()).flatten(),
            marker: feature.marker().or(settings.marker).filter(|marker| marker.size > 0.0),
            pin: level.and(feature.pin()),
            late: (first > rules.level).then(|| f64::from(first - rules.level).exp2()),
        };
        let site = Self {
            point: rules.project(feature.point()),
            size: feature.size().unwrap_or_default(),
            weight: feature.weight(),
            priority: feature.priority(),
            inherited: false,
            place: None,
            extra: (extra != Extra::default()).then(|| Box::new(extra)),
        };
        (site.wants_label() || site.marks(rules).next().is_some()).then_some(site)
    }

    pub fn wants_label(&self) -> bool {
        self.size.width > 0.0 && self.late().is_none()
    }

    pub fn late(&self) -> Option<f64> {
        self.extra.as_ref()?.late
    }

    pub fn pin(&self) -> Option<Pin> {
        self.extra.as_ref()?.pin
    }

    pub fn text(&self) -> Option<&Arc<str>> {
        self.extra.as_ref()?.text.as_ref()
    }

    /// Inherited labels rank above pins, pins by age, and those above every priority.
    pub fn tier(&self) -> i64 {
        match self.pin() {
            _ if self.inherited => i64::MAX,
            Some(pin) => i64::MAX - 1 - pin.order as i64,
            None => self.priority.into(),
        }
    }

    /// Higher tiers rank higher, then the heavier.
    pub fn rank(&self) -> (i64, u64) {
        (self.tier(), self.weight.abs().to_bits())
    }

    /// Whether the search leaves the label alone.
    pub fn is_held(&self) -> bool {
        self.inherited || self.pin().is_some()
    }

    /// Whether anything but its label can clash with another site.
    pub fn has_ties(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| {
            !extra.more_anchors.is_empty() || extra.text.is_some() || extra.marker.is_some_and(|m| m.with_label)
        })
    }

    pub fn anchors(&self) -> std::ops::Range<u32> {
        0..1 + self.extra.as_ref().map_or(0, |extra| extra.more_anchors.len() as u32)
    }

    pub fn point(&self, anchor: u32) -> Point {
        let further = anchor.checked_sub(1).and_then(|k| self.extra.as_ref()?.more_anchors.get(k as usize));
        further.copied().unwrap_or(self.point)
    }

    /// Whether a label's shape carries over from `other` as it is.
    pub fn has_geometry_of(&self, other: &Self, anchor: u32) -> bool {
        (self.point(anchor), self.size) == (other.point(anchor), other.size)
    }

    /// Whether the two differ in nothing but weight, and in where their labels stand.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.point, self.size, self.tier(), &self.extra) == (other.point, other.size, other.tier(), &other.extra)
    }

    /// The marker that is drawn together with the label.
    pub fn marker(&self, anchor: u32) -> Option<Rect> {
        let marker = self.extra.as_ref()?.marker.filter(|marker| marker.with_label)?;
        Some(Rect::around(self.point(anchor), marker.size / 2.0))
    }

    /// What others keep clear of whether or not this label is shown, by anchor: markers that are
    /// always drawn, and a pin that is drawn only from a higher level on.
    pub fn marks(&self, rules: &Rules) -> impl Iterator<Item = (u32, Rect)> {
        let always = self.extra.as_ref().and_then(|extra| extra.marker).filter(|marker| !marker.with_label);
        let at_anchors =
            move |marker: Marker| self.anchors().map(move |a| (a, Rect::around(self.point(a), marker.size / 2.0)));
        let pinned = self.late().and(self.pin()).into_iter().flat_map(|pin| {
            let parts = [Some(self.shape(pin.anchor, pin.offset, rules)), self.marker(pin.anchor)];
            parts.into_iter().flatten().map(move |rect| (pin.anchor, rect))
        });
        always.into_iter().flat_map(at_anchors).chain(pinned)
    }

    /// What a shown label can clash with others by, wherever it stands: its marker and its text.
    pub fn aura(&self, anchor: u32, rules: &Rules) -> Option<Rect> {
        let repeat = self.text().map(|_| Rect::around(self.point(anchor), rules.settings.repeat_distance / 2.0));
        Rect::enclosing(repeat.into_iter().chain(self.marker(anchor)))
    }

    /// A box around everything that the label can clash with others by, at one anchor.
    pub fn reach(&self, anchor: u32, rules: &Rules) -> Rect {
        let (mut low, mut high) = (Offset::new(f64::MAX, f64::MAX), Offset::new(f64::MIN, f64::MIN));
        let mut cover = |offset: Offset| {
            low = Offset::new(low.x.min(offset.x), low.y.min(offset.y));
            high = Offset::new(high.x.max(offset.x), high.y.max(offset.y));
        };
        match (self.pin(), self.positions(rules)) {
            (Some(pin), _) => cover(pin.offset),
            (None, positions) => positions.segments().iter().flat_map(|s| [s.from, s.to]).for_each(cover),
        }
        let reach = self.shape(anchor, low, rules).union(&self.shape(anchor, high, rules));
        self.aura(anchor, rules).map_or(reach, |aura| aura.union(&reach))
    }

    pub fn positions<'a>(&'a self, rules: &'a Rules) -> &'a Positions {
        self.extra.as_ref().and_then(|extra| extra.positions.as_ref()).unwrap_or(&rules.settings.positions)
    }

    /// The offsets that the label may take at an anchor.
    pub fn segments(&self, anchor: u32, rules: &Rules) -> SmallVec<[Segment; 8]> {
        let segments = self.positions(rules).segments();
        match self.pin() {
            Some(pin) => (pin.anchor == anchor).then_some(Segment::fixed(pin.offset)).into_iter().collect(),
            None if rules.uses_hulls() => segments.iter().flat_map(|s| self.hull_segments(s, rules)).collect(),
            None => SmallVec::from_slice(segments),
        }
    }

    /// Where a slider passes beyond its point, the hull changes size. Of that part only the end is kept.
    fn hull_segments(&self, segment: &Segment, rules: &Rules) -> SmallVec<[Segment; 3]> {
        let Settings { gap, padding, .. } = *rules.settings;
        let margin = |length: f64| (gap - padding / 2.0) / (length + 2.0 * gap);
        let (x, y) = (margin(self.size.width), margin(self.size.height));
        let over_the_point = |offset: Offset| match segment.from.x == segment.to.x {
            true => segment.nearest(Offset::new(offset.x, offset.y.clamp(y, 1.0 - y))),
            false => segment.nearest(Offset::new(offset.x.clamp(x, 1.0 - x), offset.y)),
        };
        let middle = Segment::sliding(over_the_point(segment.from), over_the_point(segment.to));
        let ends = [segment.from, segment.to].into_iter().filter(|&end| middle.nearest(end) != end);
        std::iter::once(middle).chain(ends.map(Segment::fixed)).collect()
    }

    pub fn allows(&self, anchor: u32, offset: Offset, rules: &Rules) -> bool {
        self.anchors().contains(&anchor) && self.segments(anchor, rules).iter().any(|s| s.nearest(offset) == offset)
    }

    pub fn track(&self, anchor: u32, segment: &Segment, rules: &Rules) -> Track {
        let (from, to) = (segment.from, segment.to);
        // A larger offset puts the label lower.
        let (first, last) = if from.x + from.y >= to.x + to.y { (from, to) } else { (to, from) };
        let axis = if from.y == to.y { Axis::X } else { Axis::Y };
        Track::between(axis, self.shape(anchor, first, rules), self.shape(anchor, last, rules))
    }

    /// The label's box, measured from its point. An edge through the point is 0 exactly.
    fn relative(&self, offset: Offset, gap: f64) -> Rect {
        let (width, height) = (self.size.width + 2.0 * gap, self.size.height + 2.0 * gap);
        let (x1, y1) = ((1.0 - offset.x) * width - gap, (1.0 - offset.y) * height - gap);
        Rect::new(gap - offset.x * width, gap - offset.y * height, x1, y1)
    }

    pub fn shape(&self, anchor: u32, offset: Offset, rules: &Rules) -> Rect {
        let margin = rules.settings.padding / 2.0;
        let padded = self.relative(offset, rules.settings.gap).grown(margin, margin);
        let shape = if rules.uses_hulls() { padded.union(&Rect::default()) } else { padded };
        shape.shifted(self.point(anchor))
    }

    /// The allowed offset that gives a shape.
    pub fn offset(&self, place: &Place, rules: &Rules) -> Offset {
        let fit = |segment: &Segment| {
            let track = self.track(place.anchor, segment, rules);
            let rect = track.nearest(&place.shape);
            let slid = (rect.span(track.axis).lo - track.first.lo) / (track.last.lo - track.first.lo);
            let between = |a: f64, b: f64| if slid < 1.0 { a.max(b) - (a - b).abs() * slid } else { a.min(b) };
            let offset = Offset::new(between(segment.from.x, segment.to.x), between(segment.from.y, segment.to.y));
            (rect.deviation(&place.shape), segment.nearest(offset))
        };
        let segments = self.segments(place.anchor, rules);
        segments.iter().map(fit).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Offset::default(), |best| best.1)
    }

    pub fn label(&self, place: &Place, offset: Offset, rules: &Rules) -> Label {
        let margin = -rules.settings.padding / 2.0;
        let rect = match rules.lens {
            Lens::Plane => place.shape.grown(margin, margin),
            Lens::Globe { .. } => self.relative(offset, rules.settings.gap),
        };
        Label { rect, offset, anchor: place.anchor, min_zoom: rules.level, shape: place.shape }
    }

    /// How far an edge may be drawn back to mend an overlap that is only rounding.
    pub fn slack(&self, rules: &Rules) -> f64 {
        4e-7 * if rules.lens == Lens::Plane { self.size.width.min(self.size.height) } else { 1.0 }
    }
}
