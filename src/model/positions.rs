use std::{fmt, str::FromStr, sync::Arc};

use super::Invalid;

/// Where the point sits on its label, in fractions of the label's size: (0, 0) is the label's lower
/// left corner, so the label lies up and right of the point; (1, 1) is its upper right corner.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Offset {
    /// The fraction of the width that lies left of the point.
    pub x: f64,
    /// The fraction of the height that lies below the point.
    pub y: f64,
}

impl Offset {
    /// The label lies up and right of its point.
    pub const UP_RIGHT: Self = Self::new(0.0, 0.0);
    /// The label lies up and left of its point.
    pub const UP_LEFT: Self = Self::new(1.0, 0.0);
    /// The label lies down and right of its point.
    pub const DOWN_RIGHT: Self = Self::new(0.0, 1.0);
    /// The label lies down and left of its point.
    pub const DOWN_LEFT: Self = Self::new(1.0, 1.0);
    /// The label lies right of its point, level with it.
    pub const RIGHT: Self = Self::new(0.0, 0.5);
    /// The label lies left of its point, level with it.
    pub const LEFT: Self = Self::new(1.0, 0.5);
    /// The label is centred above its point.
    pub const UP: Self = Self::new(0.5, 0.0);
    /// The label is centred below its point.
    pub const DOWN: Self = Self::new(0.5, 1.0);

    /// The label is centred on its point, as the name of an area is.
    pub const CENTER: Self = Self::new(0.5, 0.5);

    /// The eight named offsets, in the default order of preference.
    pub(crate) const NAMED: [(&str, Self); 8] = [
        ("up-right", Self::UP_RIGHT),
        ("up-left", Self::UP_LEFT),
        ("down-right", Self::DOWN_RIGHT),
        ("down-left", Self::DOWN_LEFT),
        ("right", Self::RIGHT),
        ("left", Self::LEFT),
        ("up", Self::UP),
        ("down", Self::DOWN),
    ];

    /// How many label sizes away from its point a label may lie.
    const FARTHEST: f64 = 100.0;

    /// The offset with these fractions.
    pub const fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_in("x", self.x, -Self::FARTHEST, Self::FARTHEST)?;
        Invalid::unless_in("y", self.y, -Self::FARTHEST, Self::FARTHEST)
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMED.iter().find(|named| named.1 == *self) {
            Some((name, _)) => f.write_str(name),
            None if *self == Self::CENTER => f.write_str("center"),
            None => write!(f, "{}:{}", self.x, self.y),
        }
    }
}

impl FromStr for Offset {
    type Err = String;

    /// Reads a name such as `up-right`, or two fractions such as `0.25:0`.
    fn from_str(text: &str) -> Result<Self, String> {
        let named = Self::NAMED.iter().find(|named| named.0 == text).map(|named| named.1);
        let named = named.or(["center", "centre"].contains(&text).then_some(Self::CENTER));
        let fractions = || text.split_once(':').and_then(|(x, y)| Some(Self::new(x.parse().ok()?, y.parse().ok()?)));
        let names = || Self::NAMED.map(|named| named.0).join(", ");
        named.or_else(fractions).ok_or_else(|| format!("{text:?} is no position: use {}, center, or X:Y", names()))
    }
}

/// The offsets between two that differ in x alone or in y alone. With equal ends, a fixed position.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub struct Segment {
    /// One end.
    pub from: Offset,
    /// The other end.
    pub to: Offset,
}

impl Segment {
    /// The one position at `offset`.
    pub const fn fixed(offset: Offset) -> Self {
        Self { from: offset, to: offset }
    }

    /// Every position from one offset to another.
    pub const fn sliding(from: Offset, to: Offset) -> Self {
        Self { from, to }
    }

    /// The offset on this segment that comes nearest to `offset`.
    pub(crate) fn nearest(&self, offset: Offset) -> Offset {
        let between = |value: f64, a: f64, b: f64| value.max(a.min(b)).min(a.max(b));
        Offset::new(between(offset.x, self.from.x, self.to.x), between(offset.y, self.from.y, self.to.y))
    }

    fn check(&self) -> Result<(), Invalid> {
        self.from.check().map_err(|fault| fault.within("start"))?;
        self.to.check().map_err(|fault| fault.within("end"))?;
        if self.from.x != self.to.x && self.from.y != self.to.y {
            return Err(Invalid::new("end", "must share its x or its y with the start: a label slides along one axis"));
        }
        Ok(())
    }
}

/// The ten standard sets of positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Model {
    /// `1p`: up and right of the point.
    OnePosition,
    /// `2ph`: up-right or up-left.
    TwoPositionHorizontal,
    /// `2pv`: up-right or down-right.
    TwoPositionVertical,
    /// `4p`: at any corner.
    FourPosition,
    /// `8p`: at any corner or side middle.
    EightPosition,
    /// `1sh`: sliding horizontally, above the point.
    OneSliderHorizontal,
    /// `1sv`: sliding vertically, right of the point.
    OneSliderVertical,
    /// `2sh`: sliding horizontally, above or below.
    TwoSliderHorizontal,
    /// `2sv`: sliding vertically, left or right.
    TwoSliderVertical,
    /// `4s`: sliding along all four edges.
    #[default]
    FourSlider,
}

impl Model {
    /// Every model, the fixed ones first.
    pub const ALL: &[Self] = &[
        Self::OnePosition,
        Self::TwoPositionHorizontal,
        Self::TwoPositionVertical,
        Self::FourPosition,
        Self::EightPosition,
        Self::OneSliderHorizontal,
        Self::OneSliderVertical,
        Self::TwoSliderHorizontal,
        Self::TwoSliderVertical,
        Self::FourSlider,
    ];

    /// The short name, such as `4s`.
    pub fn name(self) -> &'static str {
        ["1p", "2ph", "2pv", "4p", "8p", "1sh", "1sv", "2sh", "2sv", "4s"][self as usize]
    }

    /// The offsets that the model allows.
    pub fn segments(self) -> &'static [Segment] {
        const fn named(i: usize) -> Segment {
            Segment::fixed(Offset::NAMED[i].1)
        }
        const FIXED: &[Segment] = &[named(0), named(1), named(2), named(3), named(4), named(5), named(6), named(7)];
        const RIGHT_CORNERS: &[Segment] = &[named(0), named(2)];
        const SLIDERS: &[Segment] = &[
            Segment::sliding(Offset::UP_RIGHT, Offset::UP_LEFT),
            Segment::sliding(Offset::DOWN_RIGHT, Offset::DOWN_LEFT),
            Segment::sliding(Offset::UP_RIGHT, Offset::DOWN_RIGHT),
            Segment::sliding(Offset::UP_LEFT, Offset::DOWN_LEFT),
        ];
        match self {
            Self::OnePosition => &FIXED[..1],
            Self::TwoPositionHorizontal => &FIXED[..2],
            Self::TwoPositionVertical => RIGHT_CORNERS,
            Self::FourPosition => &FIXED[..4],
            Self::EightPosition => FIXED,
            Self::OneSliderHorizontal => &SLIDERS[..1],
            Self::OneSliderVertical => &SLIDERS[2..3],
            Self::TwoSliderHorizontal => &SLIDERS[..2],
            Self::TwoSliderVertical => &SLIDERS[2..],
            Self::FourSlider => SLIDERS,
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Model {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        super::settings::by_name(Self::ALL, Self::name, "model", name)
    }
}

/// The positions that a label may take.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Positions {
    /// Those of a standard model.
    Model(Model),
    /// A list of the user's own. Earlier ones are preferred.
    Custom(Arc<[Segment]>),
}

impl Positions {
    /// The offsets that are allowed.
    pub fn segments(&self) -> &[Segment] {
        match self {
            Self::Model(model) => model.segments(),
            Self::Custom(segments) => segments,
        }
    }

    pub(crate) fn slides(&self) -> bool {
        self.segments().iter().any(|segment| segment.from != segment.to)
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        let Self::Custom(segments) = self else { return Ok(()) };
        if segments.is_empty() {
            return Err(Invalid::new("positions.custom.segments", "must list at least one position"));
        }
        segments.iter().enumerate().try_for_each(|(i, segment)| {
            segment.check().map_err(|fault| fault.within(format_args!("positions.custom.segments[{i}]")))
        })
    }
}

impl From<Model> for Positions {
    fn from(model: Model) -> Self {
        Self::Model(model)
    }
}

impl FromIterator<Offset> for Positions {
    fn from_iter<I: IntoIterator<Item = Offset>>(offsets: I) -> Self {
        Self::Custom(offsets.into_iter().map(Segment::fixed).collect())
    }
}
