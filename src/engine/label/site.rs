//! A feature as one layer sees it.

use std::{ops::Range, sync::Arc};

use smallvec::SmallVec;

use super::{curve::Curve, stations::Station, steps::Step};
use crate::geometry::{Point, Rect, Size};
use crate::model::{Feature, Label, Pin, Positions, Shared, Slot};
use crate::solve::{Base, CollisionGroup, Text};

/// The share of its weight that a label loses at the end of the longest leader line.
const LEADER_COST: f64 = 0.15;

/// The same at the last of its anchors, if they are ranked.
const LAST_ANCHOR_COST: f64 = 0.3;

/// One anchor of one site.
pub(in crate::engine) type Key = (Slot, u32);

/// A tier, and the bits of a weight. The greater ranks higher.
pub(in crate::engine) type Rank = (i64, u64);

/// Pins rank by age, and above every priority.
fn tier(pin: Option<Pin>, priority: i32) -> i64 {
    pin.map_or(priority.into(), |pin| i64::MAX - 1 - pin.order as i64)
}

pub(in crate::engine) fn rank_of(feature: &Feature) -> Rank {
    rank(feature, feature.tier())
}

/// The rank that a feature would have with this priority.
pub(in crate::engine) fn rank(feature: &Feature, priority: i32) -> Rank {
    (tier(feature.pin(), priority), feature.weight().abs().to_bits())
}

/// One way of labelling a site. It is packed, so that a place needs no padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(2))]
pub(in crate::engine) struct Variant {
    /// 0 for the whole text, and 1 for the first of the short texts.
    pub text: u8,
    pub anchor: u32,
    pub has_leader: bool,
}

impl Variant {
    /// The whole text, beside an anchor.
    pub fn at(anchor: u32) -> Self {
        Self { text: 0, anchor, has_leader: false }
    }

    pub fn of(label: &Label) -> Self {
        Self { text: label.text, anchor: label.anchor, has_leader: label.has_leader }
    }
}

/// Where a label stands on a layer, and from which zoom on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::engine) struct Place {
    /// The label with its padding, and in a zoom range its point.
    pub shape: Rect,
    pub variant: Variant,
    pub from: Step,
}

impl Place {
    /// Whether the two differ at most in when the label appears.
    pub fn is_at(&self, other: &Self) -> bool {
        (self.variant, self.shape) == (other.variant, other.shape)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) enum Standing {
    /// It wants a label, and has none.
    Hidden,
    /// The layer of a lower zoom has placed its label.
    Inherited,
    /// This layer has.
    Shown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ShortText {
    pub size: Size,
    /// The share of the weight that it is worth.
    pub share: f64,
    /// Only if there is a repeat distance.
    pub hash: u64,
}

/// What a label may do where it has no room.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Fallbacks {
    pub short_texts: Vec<ShortText>,
    /// The longest leader line, or 0.
    pub leader: f64,
}

/// What a plain site lacks. Boxes are measured from the point.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Extra {
    pub more_anchors: Vec<Point>,
    /// A label of a line or an area has these as its anchors.
    pub stations: Box<[Station]>,
    /// Whether it is a name or a shield on a line.
    pub is_on_line: bool,
    /// How far above its line a name stands.
    pub line_offset: f64,
    pub positions: Option<Positions>,
    /// Only if there is a repeat distance.
    pub text: Option<Text>,
    /// The box of what is drawn.
    pub symbol: Option<Rect>,
    /// What other labels stay out of. With clearance, that is more than the symbol.
    pub marker: Option<Rect>,
    pub is_always_drawn: bool,
    pub group: CollisionGroup,
    pub fallbacks: Option<Box<Fallbacks>>,
    /// What its style adds to the session's gap, and to half its padding.
    pub added_gap: f64,
    pub added_margin: f64,
    pub is_gap_from_symbol: bool,
    pub spacing: f64,
    pub pin: Option<Pin>,
    pub must_show: bool,
    /// Whether it keeps lower tiers off even where it is forced.
    pub is_callout: bool,
    pub has_ranked_anchors: bool,
    /// Whether the feature is drawn only from a zoom above the layer's.
    pub is_later: bool,
}

impl Extra {
    /// Sites that look alike point to one copy. Unset for a plain site.
    pub fn shared(self) -> Option<Arc<Self>> {
        thread_local!(static EXTRAS: Shared<Extra> = const { Shared::new() });
        let has_short_texts = self.fallbacks.as_ref().is_some_and(|fallbacks| !fallbacks.short_texts.is_empty());
        if self.text.is_some()
            || !self.stations.is_empty()
            || self.pin.is_some()
            || has_short_texts
            || !self.more_anchors.is_empty()
        {
            return Some(Arc::new(self));
        }
        let lengths = [self.symbol.map_or(0.0, |symbol| symbol.x1), self.group.marker_margin, self.spacing];
        let key = (self.group.name, lengths.map(f64::to_bits), self.must_show, self.is_later, self.fallbacks.is_some());
        (self != Self::default()).then(|| EXTRAS.with(|extras| extras.copy_of(key, self)))
    }
}

#[derive(Clone, Debug)]
pub(in crate::engine) struct Site {
    pub(super) location: Point,
    /// Zero if the feature has no label.
    pub size: Size,
    pub weight: f64,
    pub(super) priority: i32,
    /// The step from which the feature is drawn.
    pub lowest: Step,
    pub is_inherited: bool,
    /// With active ranges, shapes are measured from their anchor, so that they are the same at all zooms.
    pub(super) is_centred: bool,
    pub place: Option<Place>,
    pub(super) extra: Option<Arc<Extra>>,
}

impl Site {
    pub fn is_plain(&self) -> bool {
        self.extra.is_none()
    }

    pub fn is_later(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.is_later)
    }

    pub fn wants_label(&self) -> bool {
        self.size.width > 0.0 && !self.is_later()
    }

    pub fn must_show(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.must_show)
    }

    pub fn is_callout(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.is_callout)
    }

    pub fn pin(&self) -> Option<Pin> {
        self.extra.as_ref()?.pin
    }

    /// A site that only has marks has none.
    pub fn standing(&self) -> Option<Standing> {
        match self.place {
            Some(_) if self.is_inherited => Some(Standing::Inherited),
            Some(_) => Some(Standing::Shown),
            None => self.wants_label().then_some(Standing::Hidden),
        }
    }

    /// Whether its label is missing at some zoom at which the feature is drawn.
    pub fn is_waiting(&self) -> bool {
        self.wants_label() && self.place.is_none_or(|place| place.from > self.lowest)
    }

    pub fn has_leader(&self) -> bool {
        self.place.is_some_and(|place| place.variant.has_leader)
    }

    pub fn has_ranked_anchors(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.has_ranked_anchors)
    }

    /// Whether its label has a short text, a leader line, or another than the first of its ranked anchors.
    pub fn uses_fallback(&self) -> bool {
        self.place.is_some_and(|Place { variant, .. }| {
            variant.has_leader || variant.text > 0 || (variant.anchor > 0 && self.has_ranked_anchors())
        })
    }

    /// Whether room that is freed nearby could do it any good.
    pub fn could_improve(&self) -> bool {
        !self.is_inherited && (self.is_waiting() || self.uses_fallback())
    }

    /// Whether the search leaves the label alone.
    pub fn is_held(&self) -> bool {
        self.is_inherited || self.pin().is_some()
    }

    /// Inherited labels rank above all others.
    pub fn tier(&self) -> i64 {
        if self.is_inherited { i64::MAX } else { tier(self.pin(), self.priority) }
    }

    pub fn rank(&self) -> Rank {
        (self.tier(), self.weight.abs().to_bits())
    }

    pub fn anchors(&self) -> Range<u32> {
        0..self.extra.as_ref().map_or(1, |extra| extra.stations.len().max(1 + extra.more_anchors.len()) as u32)
    }

    /// Where an anchor lies on the layer.
    #[inline]
    pub fn location(&self, anchor: u32) -> Point {
        let (Some(extra), 1..) = (&self.extra, anchor) else { return self.location };
        let at_station = || extra.stations.get(anchor as usize).map(|station| station.location);
        extra.more_anchors.get(anchor as usize - 1).copied().or_else(at_station).unwrap_or(self.location)
    }

    /// Where an anchor lies in the coordinates of the site's shapes.
    #[inline]
    pub fn point(&self, anchor: u32) -> Point {
        if self.is_centred { Point::default() } else { self.location(anchor) }
    }

    #[inline]
    pub fn station(&self, anchor: u32) -> Option<&Station> {
        self.extra.as_ref()?.stations.get(anchor as usize)
    }

    #[inline]
    pub fn curve(&self, anchor: u32) -> Option<&Curve> {
        self.station(anchor)?.curve.as_ref()
    }

    /// Whether it is a name along a line. The solvers know only rectangles, so to them such a name is an obstacle.
    #[inline]
    pub fn is_curved(&self) -> bool {
        self.curve(0).is_some()
    }

    /// Whether it is a name or a shield on a line. In a zoom range those are too many for the solver, since each station
    /// would be linked to all others of its text.
    #[inline]
    pub fn is_on_line(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.is_on_line)
    }

    /// Whether its own line or area has room for a variant from a step on.
    #[inline]
    pub fn fits(&self, variant: Variant, from: Step) -> bool {
        self.station(variant.anchor).is_none_or(|station| station.fit.has_text(variant.text, from))
    }

    /// Moves its first anchor. Its place is left as it is.
    pub fn relocate(&mut self, location: Point) {
        self.location = location;
    }

    /// Its stations, which are its anchors too. There are none unless it is a label of a line or an area.
    pub fn stations(&self) -> &[Station] {
        self.extra.as_ref().map_or(&[], |extra| &extra.stations)
    }

    /// Gives it other stations, of which there has to be one. Its place is left as it is.
    pub fn set_stations(&mut self, stations: Vec<Station>) {
        self.location = stations[0].location;
        let extra = Arc::make_mut(self.extra.get_or_insert_default());
        extra.stations = stations.into();
    }

    /// Of its whole text, and of each short one.
    pub fn sizes(&self) -> SmallVec<[Size; 4]> {
        self.variants_at(0).map(|variant| self.size_of(variant)).collect()
    }

    pub(super) fn short_texts(&self) -> &[ShortText] {
        self.extra.as_ref().and_then(|extra| extra.fallbacks.as_ref()).map_or(&[], |fallbacks| &fallbacks.short_texts)
    }

    fn short_text(&self, variant: Variant) -> Option<&ShortText> {
        let index = variant.text.checked_sub(1)?;
        self.short_texts().get(usize::from(index))
    }

    /// Each text beside one anchor.
    pub fn variants_at(&self, anchor: u32) -> impl Iterator<Item = Variant> + Clone + use<> {
        (0..1 + self.short_texts().len() as u8).map(move |text| Variant { text, anchor, has_leader: false })
    }

    /// Each text beside each anchor.
    pub fn variants(&self) -> impl Iterator<Item = Variant> + Clone {
        self.anchors().flat_map(|anchor| self.variants_at(anchor))
    }

    pub fn has_variants(&self) -> bool {
        self.anchors().len() > 1 || !self.short_texts().is_empty()
    }

    #[inline]
    pub fn size_of(&self, variant: Variant) -> Size {
        self.short_text(variant).map_or(self.size, |short| short.size)
    }

    /// The share of the weight that a variant's text is worth at its anchor.
    pub fn share_of(&self, variant: Variant) -> f64 {
        let at_anchor = match self.station(variant.anchor) {
            Some(station) => station.share.into(),
            None if self.has_ranked_anchors() => {
                1.0 - LAST_ANCHOR_COST * f64::from(variant.anchor) / self.anchors().len() as f64
            }
            None => 1.0,
        };
        self.short_text(variant).map_or(1.0, |short| short.share) * at_anchor
    }

    pub fn weight_of(&self, variant: Variant) -> f64 {
        self.weight * self.share_of(variant)
    }

    /// Unset if texts may repeat.
    pub fn text_of(&self, variant: Variant) -> Option<Text> {
        let text = self.extra.as_ref()?.text?;
        Some(Text { drawn: self.short_text(variant).map_or(text.whole, |short| short.hash), ..text })
    }

    /// All that its label might say.
    pub fn texts(&self) -> impl Iterator<Item = Text> {
        self.variants_at(0).map_while(|variant| self.text_of(variant))
    }

    /// The longest leader line that it may have, or 0.
    pub fn leader(&self) -> f64 {
        self.extra.as_ref().and_then(|extra| extra.fallbacks.as_ref()).map_or(0.0, |fallbacks| fallbacks.leader)
    }

    /// The share of its weight that is left to a label on a leader line of this length.
    pub fn share_on_leader(&self, length: f64) -> f64 {
        if length > 0.0 { 1.0 - LEADER_COST * length / self.leader() } else { 1.0 }
    }

    /// What its label is worth where it stands, or while it is hidden at best.
    #[inline]
    pub fn worth(&self) -> f64 {
        let Some(Place { shape, variant, .. }) = self.place.filter(|_| !self.is_plain()) else { return self.weight };
        let away = if variant.has_leader { shape.distance(self.point(variant.anchor)) } else { 0.0 };
        self.weight_of(variant) * self.share_on_leader(away)
    }

    /// The most that its label would be worth with the text that it has.
    pub fn worth_at_best_anchor(&self) -> f64 {
        self.weight * self.place.and_then(|place| self.short_text(place.variant)).map_or(1.0, |short| short.share)
    }

    /// The box of what is drawn on an anchor's point.
    pub fn symbol(&self, anchor: u32) -> Option<Rect> {
        Some(self.extra.as_ref()?.symbol?.shifted(self.point(anchor)))
    }

    pub fn has_symbol_always_drawn(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.is_always_drawn)
    }

    pub fn group(&self) -> &CollisionGroup {
        static NONE: CollisionGroup = CollisionGroup::NONE;
        self.extra.as_ref().map_or(&NONE, |extra| &extra.group)
    }

    /// Whether the two differ in nothing but their first anchors, their weights and their labels' places.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_shared = self.extra.as_ref().zip(other.extra.as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(a, b));
        (self.size, self.priority, self.lowest) == (other.size, other.priority, other.lowest)
            && (is_shared || self.extra == other.extra)
    }

    /// What a variant keeps clear whichever position it takes.
    #[inline]
    pub fn base(&self, slot: Slot, variant: Variant) -> Base {
        let point = self.point(variant.anchor);
        let Some(extra) = &self.extra else { return Base { point, ..Base::PLAIN } };
        Base {
            point,
            marker: extra.marker.filter(|_| !extra.is_always_drawn).map(|marker| marker.shifted(point)),
            text: self.text_of(variant),
            feature: self.has_variants().then_some(slot),
            // A leader line says whose name it is, however near the next point.
            spacing: if variant.has_leader { 0.0 } else { extra.spacing },
            group: extra.group.clone(),
        }
    }
}
