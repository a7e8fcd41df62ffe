//! A feature as one layer sees it, and the one place where positions become rectangles.

use std::{ops::Range, sync::Arc};

use smallvec::SmallVec;

use crate::geometry::{Axis, Lens, Point, Rect, Size, Track, Tracks};
use crate::model::{Feature, Marker, Offset, Pin, Positions, Segment, Settings, Slot, Space};
use crate::solve::{Base, Text};

/// The settings, as they apply to one layer.
#[derive(Clone, Debug)]
pub(super) struct Rules {
    pub settings: Arc<Settings>,
    pub lens: Lens,
    /// In a zoom range a label keeps clear the hull of itself and its point. That shrinks into
    /// itself as one zooms in, so labels that are disjoint stay so.
    pub uses_hulls: bool,
    extreme_offsets: [Offset; 2],
}

impl Rules {
    pub fn new(settings: &Arc<Settings>, lens: Lens) -> Self {
        let uses_hulls = matches!(settings.space, Space::Zooms { .. });
        Self { settings: settings.clone(), lens, uses_hulls, extreme_offsets: extreme_offsets(&settings.positions) }
    }
}

fn tier(pin: Option<Pin>, priority: i32) -> i64 {
    pin.map_or(priority.into(), |pin| i64::MAX - 1 - pin.order as i64)
}

/// The tier that a feature's site has, unless its label is inherited.
pub(super) fn tier_of(feature: &Feature) -> i64 {
    tier(feature.pin(), feature.priority())
}

/// The least and the greatest offset, along each axis by itself.
fn extreme_offsets(positions: &Positions) -> [Offset; 2] {
    let (mut low, mut high) = (Offset::new(f64::MAX, f64::MAX), Offset::new(f64::MIN, f64::MIN));
    for offset in positions.segments().iter().flat_map(|segment| [segment.from, segment.to]) {
        low = Offset::new(low.x.min(offset.x), low.y.min(offset.y));
        high = Offset::new(high.x.max(offset.x), high.y.max(offset.y));
    }
    [low, high]
}

/// Where a label stands on a layer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    /// The label with its padding, and in a zoom range its point.
    pub shape: Rect,
    pub anchor: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// It wants a label, and has none.
    Hidden,
    /// This layer has placed its label.
    Shown,
    /// A lower level has.
    Inherited,
}

/// What a site adds to the session's gap, and to half its padding.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Margins {
    pub gap: f64,
    pub padding: f64,
}

/// What few sites have.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Extra {
    pub more_anchors: Vec<Point>,
    pub positions: Option<Positions>,
    /// Only if there is a repeat distance.
    pub text: Option<Text>,
    /// With clearance, it is larger than what is drawn.
    pub marker: Option<Marker>,
    pub margins: Margins,
    pub spacing: f64,
    pub pin: Option<Pin>,
    /// For a feature that is drawn only from a higher level on, how many times larger the map is there.
    pub later_scale: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Site {
    pub point: Point,
    /// Zero if the feature has no label.
    pub size: Size,
    pub weight: f64,
    pub priority: i32,
    pub is_inherited: bool,
    pub place: Option<Place>,
    pub extra: Option<Box<Extra>>,
}

impl Site {
    pub fn wants_label(&self) -> bool {
        self.size.width > 0.0 && self.later_scale().is_none()
    }

    /// A site that only has marks has none.
    pub fn standing(&self) -> Option<Standing> {
        match self.place {
            Some(_) if self.is_inherited => Some(Standing::Inherited),
            Some(_) => Some(Standing::Shown),
            None => self.wants_label().then_some(Standing::Hidden),
        }
    }

    pub fn later_scale(&self) -> Option<f64> {
        self.extra.as_ref()?.later_scale
    }

    pub fn pin(&self) -> Option<Pin> {
        self.extra.as_ref()?.pin
    }

    pub fn text(&self) -> Option<Text> {
        self.extra.as_ref()?.text
    }

    /// Inherited labels rank above pins, pins by age, and those above every priority.
    pub fn tier(&self) -> i64 {
        if self.is_inherited { i64::MAX } else { tier(self.pin(), self.priority) }
    }

    /// Higher tiers rank higher, then the heavier.
    pub fn rank(&self) -> (i64, u64) {
        (self.tier(), self.weight.abs().to_bits())
    }

    /// Whether the search leaves the label alone.
    pub fn is_held(&self) -> bool {
        self.is_inherited || self.pin().is_some()
    }

    pub fn anchors(&self) -> Range<u32> {
        0..1 + self.extra.as_ref().map_or(0, |extra| extra.more_anchors.len() as u32)
    }

    /// The anchor of its label, or all while it is hidden.
    pub fn anchors_in_play(&self) -> Range<u32> {
        match self.place {
            Some(Place { anchor, .. }) => anchor..anchor + 1,
            None if self.wants_label() => self.anchors(),
            None => 0..0,
        }
    }

    pub fn point(&self, anchor: u32) -> Point {
        let further = anchor.checked_sub(1).and_then(|k| self.extra.as_ref()?.more_anchors.get(k as usize));
        further.copied().unwrap_or(self.point)
    }

    /// Whether a label's shape carries over from `other` as it is.
    pub fn has_geometry_of(&self, other: &Self, anchor: u32) -> bool {
        (self.point(anchor), self.size, self.margins()) == (other.point(anchor), other.size, other.margins())
    }

    fn margins(&self) -> Margins {
        self.extra.as_ref().map_or(Margins::default(), |extra| extra.margins)
    }

    pub fn gap(&self, rules: &Rules) -> f64 {
        rules.settings.gap + self.margins().gap
    }

    /// How far the shape reaches beyond the label's box.
    pub fn margin(&self, rules: &Rules) -> f64 {
        rules.settings.padding / 2.0 + self.margins().padding
    }

    /// Whether the two differ in nothing but their points, their weights and their labels' places.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.size, self.priority, &self.extra) == (other.size, other.priority, &other.extra)
    }

    /// The marker that is drawn together with the label.
    fn marker(&self, anchor: u32) -> Option<Rect> {
        let marker = self.extra.as_ref()?.marker.filter(|marker| marker.with_label)?;
        Some(Rect::around(self.point(anchor), marker.size / 2.0))
    }

    #[inline]
    pub fn base(&self, slot: Slot, anchor: u32) -> Base {
        let feature = (self.anchors().len() > 1).then_some(slot);
        let spacing = self.extra.as_ref().map_or(0.0, |extra| extra.spacing);
        Base { point: self.point(anchor), marker: self.marker(anchor), text: self.text(), feature, spacing }
    }

    /// What others keep clear of at an anchor whether or not this label is shown: a marker that is
    /// always drawn, and a pinned label that is drawn only from a higher level on.
    pub fn marks(&self, anchor: u32, rules: &Rules) -> impl Iterator<Item = Rect> + use<> {
        let mut marks = [None; 2];
        if let Some(Extra { marker, pin, later_scale, .. }) = self.extra.as_deref() {
            let later_pin = pin.filter(|pin| later_scale.is_some() && pin.anchor == anchor);
            let marker = marker.filter(|marker| !marker.with_label || later_pin.is_some());
            marks = [
                marker.map(|marker| Rect::around(self.point(anchor), marker.size / 2.0)),
                later_pin.map(|pin| self.shape(anchor, pin.offset, rules)),
            ];
        }
        marks.into_iter().flatten()
    }

    /// A box around the marks of each anchor that has any.
    pub fn mark_bounds(&self, rules: &Rules) -> impl Iterator<Item = (u32, Rect)> {
        self.anchors().filter_map(|anchor| Some((anchor, Rect::enclosing(self.marks(anchor, rules))?)))
    }

    /// The label's shapes at the two extremes of its offsets. Every position lies between them.
    fn extreme_shapes(&self, anchor: u32, rules: &Rules) -> [Rect; 2] {
        let offsets = match self.extra.as_deref() {
            Some(Extra { pin: Some(pin), .. }) => [pin.offset; 2],
            Some(Extra { positions: Some(own), .. }) => extreme_offsets(own),
            _ => rules.extreme_offsets,
        };
        offsets.map(|offset| self.shape(anchor, offset, rules))
    }

    /// A box around all positions at an anchor, the marker and half the spacing.
    pub fn reach(&self, anchor: u32, rules: &Rules) -> Rect {
        let [a, b] = self.extreme_shapes(anchor, rules);
        let bounds = self.extra.as_ref().and_then(|_| self.base(0, anchor).bounds());
        bounds.map_or(a, |bounds| bounds.union(&a)).union(&b)
    }

    /// What overlaps this overlaps every position at the anchor. Its edges may be the wrong way round.
    pub fn kernel(&self, anchor: u32, rules: &Rules) -> Rect {
        let [a, b] = self.extreme_shapes(anchor, rules);
        a.intersection(&b)
    }

    pub fn positions<'a>(&'a self, rules: &'a Rules) -> &'a Positions {
        self.extra.as_ref().and_then(|extra| extra.positions.as_ref()).unwrap_or(&rules.settings.positions)
    }

    /// The offsets that the label may take at an anchor.
    pub fn segments(&self, anchor: u32, rules: &Rules) -> SmallVec<[Segment; 8]> {
        let segments = self.positions(rules).segments();
        match self.pin() {
            Some(pin) => (pin.anchor == anchor).then_some(Segment::fixed(pin.offset)).into_iter().collect(),
            None if rules.uses_hulls => segments.iter().flat_map(|s| self.hull_segments(s, rules)).collect(),
            None => SmallVec::from_slice(segments),
        }
    }

    /// With a gap, a slider runs on past its point, and there its hull grows. A track has one size, so
    /// of those stretches only the ends are kept, as fixed positions.
    ///
    /// ```text
    /// [label]   [label]--[label]   [label]      The middle slides, with the point below the label.
    ///         o        o   o     o              The ends are fixed.
    /// ```
    fn hull_segments(&self, segment: &Segment, rules: &Rules) -> SmallVec<[Segment; 3]> {
        let gap = self.gap(rules);
        let overhang = |length: f64| (gap - self.margin(rules)) / (length + 2.0 * gap);
        let (x, y) = (overhang(self.size.width), overhang(self.size.height));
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

    /// The offsets that are liked best, in order. A list of positions of the user's own is its own order.
    pub fn preferred<'a>(&'a self, rules: &'a Rules) -> impl Iterator<Item = Offset> + Clone + 'a {
        let (own, general) = match self.positions(rules) {
            Positions::Custom(segments) => (&segments[..], &[][..]),
            _ => (&[][..], &rules.settings.preferred[..]),
        };
        own.iter().map(|segment| segment.from).chain(general.iter().copied())
    }

    pub fn tracks(&self, anchor: u32, rules: &Rules) -> Tracks {
        self.segments(anchor, rules).iter().map(|segment| self.track(anchor, segment, rules)).collect()
    }

    pub fn track(&self, anchor: u32, segment: &Segment, rules: &Rules) -> Track {
        let (from, to) = (segment.from, segment.to);
        // A larger offset puts the label lower.
        let (first, last) = if from.x + from.y >= to.x + to.y { (from, to) } else { (to, from) };
        let axis = if from.y == to.y { Axis::X } else { Axis::Y };
        Track::between(axis, self.shape(anchor, first, rules), self.shape(anchor, last, rules))
    }

    /// The label's box, measured from its point. An edge through the point is 0 exactly.
    pub fn relative(&self, offset: Offset, gap: f64) -> Rect {
        let (width, height) = (self.size.width + 2.0 * gap, self.size.height + 2.0 * gap);
        let (x1, y1) = ((1.0 - offset.x) * width - gap, (1.0 - offset.y) * height - gap);
        Rect::new(gap - offset.x * width, gap - offset.y * height, x1, y1)
    }

    pub fn shape(&self, anchor: u32, offset: Offset, rules: &Rules) -> Rect {
        let margin = self.margin(rules);
        let padded = self.relative(offset, self.gap(rules)).grown(margin, margin);
        let shape = if rules.uses_hulls { padded.union(&Rect::default()) } else { padded };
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

    /// How far an edge may be drawn back to mend an overlap that is only rounding.
    pub fn slack(&self, rules: &Rules) -> f64 {
        4e-7 * if rules.lens == Lens::Plane { self.size.width.min(self.size.height) } else { 1.0 }
    }
}
