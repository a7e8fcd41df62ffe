//! A feature as one layer sees it.

mod positions;

use std::{ops::Range, sync::Arc};

use crate::geometry::{Edge, Lens, Point, Rect, Size};
use crate::model::{Feature, Label, Offset, Pin, Positions, Settings, Slot, Space};
use crate::solve::{Base, Group, Text};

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
    tier(feature.pin(), feature.tier())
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

/// Marks the anchor of a label that stands on a leader line. Such an anchor has no positions that the search could take.
pub(super) const LEADER: u32 = 1 << 31;
/// The share of its weight that a label loses at the end of the longest leader line.
const LEADER_COST: f64 = 0.15;

/// Where a label stands on a layer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    /// The label with its padding, and in a zoom range its point.
    pub shape: Rect,
    /// A site has an anchor for each of its points with its whole text, and then for each with each short text.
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
    /// Whether the gap counts from the edge of the symbol.
    pub is_from_symbol: bool,
}

/// What a label may do where it has no room.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct WaysOut {
    /// The size of each short text, and the share of the weight that it is worth.
    pub short_texts: Vec<(Size, f64)>,
    /// The longest leader line, or 0.
    pub leader: f64,
}

/// What few sites have.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Extra {
    pub more_anchors: Vec<Point>,
    pub positions: Option<Positions>,
    /// Only if there is a repeat distance.
    pub text: Option<Text>,
    /// The box of what is drawn, measured from the point.
    pub symbol: Option<Rect>,
    /// What other labels stay out of. With clearance, that is more than the symbol.
    pub marker: Option<Rect>,
    pub is_always_drawn: bool,
    pub group: Group,
    pub ways_out: Option<Box<WaysOut>>,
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

    /// The anchors that have the whole text.
    pub fn points(&self) -> Range<u32> {
        0..1 + self.extra.as_ref().map_or(0, |extra| extra.more_anchors.len() as u32)
    }

    pub fn anchors(&self) -> Range<u32> {
        0..self.points().end * (1 + self.ways_out().map_or(0, |ways| ways.short_texts.len() as u32))
    }

    /// The numbers of an anchor's point and text.
    #[inline]
    pub fn split(&self, anchor: u32) -> (u32, u32) {
        let (anchor, points) = (anchor & !LEADER, self.points().end);
        if anchor < points { (anchor, 0) } else { (anchor % points, anchor / points) }
    }

    /// The anchor of a label, if the site has it.
    pub fn anchor_of(&self, label: &Label) -> Option<u32> {
        let anchor = label.anchor + u32::from(label.text) * self.points().end;
        let is_there = self.points().contains(&label.anchor) && self.anchors().contains(&anchor);
        is_there.then_some(if label.has_leader { anchor | LEADER } else { anchor })
    }

    pub fn ways_out(&self) -> Option<&WaysOut> {
        self.extra.as_ref()?.ways_out.as_deref()
    }

    /// The longest leader line that it may have, or 0.
    pub fn leader(&self) -> f64 {
        self.ways_out().map_or(0.0, |ways| ways.leader)
    }

    pub fn has_leader(&self) -> bool {
        self.place.is_some_and(|place| place.anchor & LEADER != 0)
    }

    /// Whether its label has a short text or a leader line.
    pub fn is_makeshift(&self) -> bool {
        self.place.is_some_and(|place| !self.points().contains(&place.anchor))
    }

    /// The label's size at an anchor, and the share of the weight that it is worth there.
    #[inline]
    pub fn text_at(&self, anchor: u32) -> (Size, f64) {
        let short =
            self.ways_out().and_then(|ways| ways.short_texts.get(self.split(anchor).1.checked_sub(1)? as usize));
        short.copied().unwrap_or((self.size, 1.0))
    }

    pub fn weight_at(&self, anchor: u32) -> f64 {
        self.weight * self.text_at(anchor).1
    }

    /// What its label is worth where it stands, or while it is hidden at best.
    #[inline]
    pub fn worth(&self) -> f64 {
        let Some(place) = self.place.filter(|_| self.extra.is_some()) else { return self.weight };
        let away = if self.has_leader() { place.shape.distance(self.point(place.anchor)) } else { 0.0 };
        self.weight_at(place.anchor) * self.share_at(away)
    }

    /// The share of its weight that is left to a label on a leader line of this length.
    pub fn share_at(&self, length: f64) -> f64 {
        if length > 0.0 { 1.0 - LEADER_COST * length / self.leader() } else { 1.0 }
    }

    /// The leader line to a place, if it has one.
    pub fn line(&self, place: &Place, rules: &Rules) -> Option<Edge> {
        (place.anchor & LEADER != 0).then(|| {
            let (from, margin) = (self.point(place.anchor), self.margin(rules));
            Edge { from, to: place.shape.grown(-margin, -margin).nearest(from), radius: 0.0 }
        })
    }

    /// The box of what is drawn on an anchor's point.
    pub fn symbol(&self, anchor: u32) -> Option<Rect> {
        Some(self.extra.as_ref()?.symbol?.shifted(self.point(anchor)))
    }

    pub fn group(&self) -> &Group {
        static NONE: Group = Group::NONE;
        self.extra.as_ref().map_or(&NONE, |extra| &extra.group)
    }

    /// The anchor of its label, or all while it is hidden.
    pub fn anchors_in_play(&self) -> Range<u32> {
        match self.place {
            Some(Place { anchor, .. }) => anchor..anchor + 1,
            None if self.wants_label() => self.anchors(),
            None => 0..0,
        }
    }

    #[inline]
    pub fn point(&self, anchor: u32) -> Point {
        let further =
            self.split(anchor).0.checked_sub(1).and_then(|k| self.extra.as_ref()?.more_anchors.get(k as usize));
        further.copied().unwrap_or(self.point)
    }

    /// Whether a label's shape carries over from `other` as it is.
    pub fn has_geometry_of(&self, other: &Self, anchor: u32) -> bool {
        let geometry = |site: &Self| (site.point(anchor), site.text_at(anchor).0, site.margins(), site.core());
        geometry(self) == geometry(other)
    }

    fn margins(&self) -> Margins {
        self.extra.as_ref().map_or(Margins::default(), |extra| extra.margins)
    }

    /// What the gap counts from, measured from the point.
    #[inline]
    fn core(&self) -> Rect {
        self.extra.as_ref().and_then(|extra| extra.symbol.filter(|_| extra.margins.is_from_symbol)).unwrap_or_default()
    }

    /// The box that the label goes round, measured from the point.
    #[inline]
    pub fn hub(&self, rules: &Rules) -> Rect {
        let gap = rules.settings.gap + self.margins().gap;
        self.core().grown(gap, gap)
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
        let marker = self.extra.as_ref().filter(|extra| !extra.is_always_drawn)?.marker?;
        Some(marker.shifted(self.point(anchor)))
    }

    #[inline]
    pub fn base(&self, slot: Slot, anchor: u32) -> Base {
        let Some(extra) = &self.extra else { return Base { point: self.point, ..Base::PLAIN } };
        let feature = (self.anchors().len() > 1).then_some(slot);
        // A leader line says whose name it is, however near the next point.
        let spacing = if anchor & LEADER == 0 { extra.spacing } else { 0.0 };
        Base {
            point: self.point(anchor),
            marker: self.marker(anchor),
            text: extra.text,
            feature,
            spacing,
            group: extra.group.clone(),
        }
    }

    /// A box around all that its label takes but the repeat distance.
    pub fn bounds(&self, place: &Place) -> Rect {
        let base = self.base(0, place.anchor);
        let bounds = crate::solve::Footprint { shape: &place.shape, base: &base }.bounds();
        if place.anchor & LEADER == 0 { bounds } else { bounds.union(&base.point.into()) }
    }

    /// What others keep clear of at an anchor whether or not this label is shown: a marker that is
    /// always drawn, and a pinned label that is drawn only from a higher level on.
    pub fn marks(&self, anchor: u32, rules: &Rules) -> impl Iterator<Item = Rect> + use<> {
        let mut marks = [None; 2];
        if let Some(Extra { marker, is_always_drawn, pin, later_scale, .. }) = self.extra.as_deref() {
            let later_pin = pin.filter(|pin| later_scale.is_some() && pin.anchor == anchor);
            let marker = marker.filter(|_| *is_always_drawn || later_pin.is_some());
            marks = [
                marker.map(|marker| marker.shifted(self.point(anchor))),
                later_pin.map(|pin| self.shape(anchor, pin.offset, rules)),
            ];
        }
        marks.into_iter().flatten()
    }

    /// A box around the marks of each anchor that has any.
    pub fn mark_bounds(&self, rules: &Rules) -> impl Iterator<Item = (u32, Rect)> {
        self.points().filter_map(|anchor| Some((anchor, Rect::enclosing(self.marks(anchor, rules))?)))
    }
}
