//! What a shown label keeps clear, and whether the boxes and points of two labels conflict.
//!
//! ```text
//!      +--------------+
//!      |    shape     |    No other shape overlaps the shape or the marker.
//!   +--|--+-----------+    Markers may overlap each other.
//!   |  o  | marker         No label of the same text has its point within the repeat distance.
//!   +-----+                No other label has its point within the spacing.
//!                          No other anchor of the same feature has a label.
//! ```
//!
//! Clearance is a larger marker: every drawn point has one, wide enough that no other label comes too near.
//! A style may ignore labels or markers. The engine adds leader lines in `engine/label/conflict.rs`, and cuts them out
//! of the tracks before a solver sees them.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use harfrust::unicode::{Decomposed, combining_class, decompose};

use crate::geometry::{Point, Rect};
use crate::model::{Id, Style};
use crate::sort;

/// What a label says, as far as it must not be repeated nearby.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Text {
    /// The hash of the feature's whole text.
    pub whole: u64,
    /// The hash of the text that is drawn, which may be a short one.
    pub drawn: u64,
    pub repeat_distance: f64,
}

impl Text {
    /// It repeats only the texts of its `group`, which all have the same repeat distance.
    pub fn new(text: &str, repeat_distance: f64, group: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        (Self::hash(text), group).hash(&mut hasher);
        let hash = hasher.finish();
        Self { whole: hash, drawn: hash, repeat_distance }
    }

    /// Texts that Unicode calls canonically equivalent are the same, as "é" is to "e" with an accent after it.
    pub fn hash(text: &str) -> u64 {
        let mut code_points = Vec::with_capacity(text.len());
        for character in text.chars() {
            push_decomposed(character.into(), &mut code_points);
        }
        for accents in code_points.split_mut(|&code_point| combining_class(code_point) == 0) {
            sort::by_key(accents, |&accent| combining_class(accent));
        }
        let mut hasher = DefaultHasher::new();
        code_points.hash(&mut hasher);
        hasher.finish()
    }

    pub fn hashes(self) -> impl Iterator<Item = u64> + Clone {
        std::iter::once(self.whole).chain((self.drawn != self.whole).then_some(self.drawn))
    }

    #[inline]
    pub fn repeats(self, other: Self) -> bool {
        self.hashes().any(|hash| hash == other.whole || hash == other.drawn)
    }
}

fn push_decomposed(code_point: u32, all: &mut Vec<u32>) {
    match decompose(code_point) {
        None => all.push(code_point),
        Some(Decomposed::Singleton(other)) => push_decomposed(other, all),
        Some(Decomposed::Pair(first, second)) => {
            push_decomposed(first, all);
            push_decomposed(second, all);
        }
    }
}

/// The style of a feature, as far as it decides what the feature collides with.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CollisionGroup {
    /// The hash of the style's name.
    pub name: u64,
    /// Unset if the style ignores nothing.
    ignores: Option<Arc<Style>>,
    /// How much farther than usual its labels keep from other markers. With clearance, a label that may lie far from its
    /// own point needs that.
    pub marker_margin: f64,
}

fn hash_of(name: &str) -> u64 {
    use std::hash::BuildHasher;
    if name.is_empty() { 0 } else { foldhash::quality::FixedState::default().hash_one(name) }
}

impl CollisionGroup {
    pub const NONE: Self = Self { name: 0, ignores: None, marker_margin: 0.0 };

    pub fn new(name: &str, style: Option<&Arc<Style>>) -> Self {
        let ignores = style.filter(|style| style.ignores != Default::default()).cloned();
        Self { name: hash_of(name), ignores, marker_margin: 0.0 }
    }

    pub fn ignores_any(&self) -> bool {
        self.ignores.is_some()
    }

    fn is_among(&self, names: &[Id]) -> bool {
        names.iter().any(|name| name == "*" || hash_of(name) == self.name)
    }

    /// Whether the labels of the two keep clear of each other.
    #[inline]
    pub fn minds_labels(&self, other: &Self) -> bool {
        let ignores = |a: &Self, b: &Self| a.ignores.as_ref().is_some_and(|style| b.is_among(&style.ignores.labels));
        !ignores(self, other) && !ignores(other, self)
    }

    /// Whether its labels keep clear of the other's markers.
    #[inline]
    pub fn minds_symbols(&self, other: &Self) -> bool {
        self.ignores.as_ref().is_none_or(|style| !other.is_among(&style.ignores.symbols))
    }

    /// On a screen, `source` is the session that has the obstacle.
    pub fn minds_obstacle(&self, source: Option<&str>, id: &str) -> bool {
        self.ignores.as_ref().is_none_or(|style| !style.ignores.has_obstacle(source, id))
    }
}

/// The part of a footprint that is the same for all positions at one anchor.
#[derive(Clone, Debug)]
pub(crate) struct Base {
    pub point: Point,
    /// The marker that is drawn together with the label.
    pub marker: Option<Rect>,
    pub text: Option<Text>,
    /// The feature, if it has other anchors too.
    pub feature: Option<u32>,
    pub spacing: f64,
    pub group: CollisionGroup,
}

impl Base {
    pub const PLAIN: Self = Self {
        point: Point::new(0.0, 0.0),
        marker: None,
        text: None,
        feature: None,
        spacing: 0.0,
        group: CollisionGroup::NONE,
    };

    /// Whether nothing but the label's shape can be in a conflict.
    pub fn is_plain(&self) -> bool {
        !self.has_side_effects() && self.feature.is_none() && self.group == CollisionGroup::NONE
    }

    /// Whether it takes anything from other features.
    pub fn has_side_effects(&self) -> bool {
        self.marker.is_some() || self.text.is_some() || self.spacing > 0.0
    }

    /// A box around the marker and half the spacing.
    #[inline]
    pub fn bounds(&self) -> Option<Rect> {
        if self.spacing == 0.0 {
            return self.marker;
        }
        let around = Rect::around(self.point, self.spacing / 2.0);
        Some(self.marker.map_or(around, |marker| marker.union(&around)))
    }

    /// The box around its point that the shapes of a group stay out of.
    #[inline]
    pub fn marker_for(&self, other: &CollisionGroup) -> Option<Rect> {
        let marker = self.marker.filter(|_| other.minds_symbols(&self.group))?;
        Some(marker.grown(other.marker_margin, other.marker_margin))
    }

    #[inline]
    fn repeats(&self, other: &Self) -> bool {
        let (Some(text), Some(other_text)) = (&self.text, &other.text) else { return false };
        text.repeats(*other_text) && self.point.distance(other.point) < text.repeat_distance
    }

    /// Whether the two points are within the spacing.
    #[inline]
    fn crowds(&self, other: &Self) -> bool {
        if self.spacing == 0.0 {
            return false;
        }
        let Point { x, y } = self.point.minus(other.point);
        x * x + y * y < self.spacing * other.spacing && self.group.minds_labels(&other.group)
    }

    #[inline]
    fn is_of_same_feature(&self, other: &Self) -> bool {
        self.feature.is_some() && self.feature == other.feature
    }

    #[inline]
    pub fn shifted(self, by: Point) -> Self {
        Self { point: self.point.plus(by), marker: self.marker.map(|marker| marker.shifted(by)), ..self }
    }
}

/// Why a shown label is in another's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Conflict {
    Shape,
    Marker,
    /// It covers the marker that would be drawn with the other.
    OverMarker,
    Repeat,
    Spacing,
    SameFeature,
    Leader,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Footprint<'a> {
    /// The label with its padding.
    pub shape: &'a Rect,
    pub base: &'a Base,
}

impl Footprint<'_> {
    /// The areas that the shapes of a group stay out of.
    #[inline]
    pub fn areas(self, other: &CollisionGroup) -> impl Iterator<Item = (Conflict, Rect)> + use<> {
        let shape = other.minds_labels(&self.base.group).then_some((Conflict::Shape, *self.shape));
        shape.into_iter().chain(self.base.marker_for(other).map(|marker| (Conflict::Marker, marker)))
    }

    /// The conflicts that leave a label at `other` no position at all.
    #[inline]
    pub fn exclusions(self, other: &Base) -> impl Iterator<Item = Conflict> {
        [
            (self.covers_marker_of(other), Conflict::OverMarker),
            (self.base.repeats(other), Conflict::Repeat),
            (self.base.crowds(other), Conflict::Spacing),
            (self.base.is_of_same_feature(other), Conflict::SameFeature),
        ]
        .into_iter()
        .filter_map(|(holds, conflict)| holds.then_some(conflict))
    }

    /// Whether there is any such conflict. The search asks this in its innermost loop.
    #[inline(always)]
    pub fn excludes(self, other: &Base) -> bool {
        self.covers_marker_of(other)
            || self.base.repeats(other)
            || self.base.crowds(other)
            || self.base.is_of_same_feature(other)
    }

    #[inline]
    fn covers_marker_of(self, other: &Base) -> bool {
        other.marker_for(&self.base.group).is_some_and(|marker| marker.overlaps(self.shape))
    }

    /// Whether the two cannot both be shown.
    #[inline]
    pub fn conflicts_with(self, other: Footprint) -> bool {
        self.areas(&other.base.group).any(|(_, area)| area.overlaps(other.shape)) || self.excludes(other.base)
    }
}
