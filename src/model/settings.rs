use std::{collections::BTreeMap, fmt, str::FromStr, sync::Arc, time::Duration};

use super::{
    Feature, Id, Invalid, Marker, Model, Offset, Piles, Placement, Positions, Space, Styles, View,
    short_text::check_share, style::check_styles,
};
use crate::geometry::Rect;

/// How long the search works. Budgets count steps, so the labels do not depend on the machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Effort {
    /// As quick as a renderer's first fit.
    Fast,
    /// Within about a percent of the best.
    #[default]
    Normal,
    /// For maps that are made once and looked at often.
    Thorough,
}

impl Effort {
    /// The name on the command line.
    pub fn name(self) -> &'static str {
        ["fast", "normal", "thorough"][self as usize]
    }
}

impl fmt::Display for Effort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Effort {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        by_name(&[Self::Fast, Self::Normal, Self::Thorough], Self::name, "effort", name)
    }
}

pub(super) fn by_name<T: Copy>(all: &[T], name: fn(T) -> &'static str, kind: &str, given: &str) -> Result<T, String> {
    all.iter().copied().find(|&one| name(one).eq_ignore_ascii_case(given)).ok_or_else(|| {
        let names: Vec<_> = all.iter().map(|&one| name(one)).collect();
        format!("{given:?} is no {kind}: choose from {}", names.join(", "))
    })
}

/// Gives heavier features larger texts. The size grows by equal steps with each doubling of the weight.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct SizeByWeight {
    /// The font size from the `heavy` weight on.
    pub largest: f64,
    /// Up to this weight, texts have the session's font size.
    pub light: f64,
    /// The weight at which they reach the largest.
    pub heavy: f64,
}

impl SizeByWeight {
    /// A light and a heavy weight for towns.
    pub(crate) const POPULATIONS: [f64; 2] = [1e5, 1e7];

    /// Sizes up to `largest`, for weights from `light` to `heavy`.
    pub const fn new(largest: f64, light: f64, heavy: f64) -> Self {
        Self { largest, light, heavy }
    }

    /// Sizes come in twelve steps, so that a small change of weight seldom resizes a label.
    fn font_size(&self, smallest: f64, weight: f64) -> f64 {
        const STEPS: f64 = 12.0;
        let [own, light, heavy] = [weight, self.light, self.heavy].map(libm::log);
        let share = ((own - light) / (heavy - light)).clamp(0.0, 1.0);
        smallest + (self.largest - smallest).max(0.0) * (share * STEPS).round() / STEPS
    }

    fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_positive("largest", self.largest)?;
        Invalid::unless_in("light", self.light, f64::MIN_POSITIVE, f64::MAX)?;
        Invalid::unless_in("heavy", self.heavy, self.light * 1.01, f64::MAX)
    }
}

/// How a session labels. Lengths are in plane units, or in pixels on a geographic map.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Settings {
    /// What coordinates mean.
    pub space: Space,
    /// The positions of features that bring none of their own.
    pub positions: Positions,
    /// The offsets that labels take where it costs nothing, the best first.
    pub preferred: Vec<Offset>,
    /// How much gain a visible change takes. At 0 only weight counts.
    pub stability: f64,
    /// How long the search works on each batch.
    pub effort: Effort,
    /// Seeds the search's random choices.
    pub seed: u64,
    /// The distance between a point and its label.
    pub gap: f64,
    /// The least distance between two labels. Labels keep half of it from everything else.
    pub padding: f64,
    /// The area that labels stay inside, in the session's coordinates.
    pub frame: Option<Rect>,
    /// The marker of features that bring none of their own.
    pub marker: Option<Marker>,
    /// Of features with one text whose points are closer than this, at most one is labelled.
    pub repeat_distance: f64,
    /// The font size for texts that are measured, unless the feature has its own.
    pub font_size: f64,
    /// The width at which measured texts wrap.
    pub max_text_width: Option<f64>,
    /// How long a feature stays after its last edit, unless it has a time of its own.
    pub time_to_live: Option<Duration>,
    /// Every other drawn point is at least this much farther from a label than the label's own. At 0 it may be nearer.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub clearance: f64,
    /// The least distance between two labelled points.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub spacing: f64,
    /// No label is hidden behind labels that each weigh less than its weight divided by this. It is 1 or more.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub precedence: Option<f64>,
    /// In a zoom range, whether labels appear at fractions of a zoom.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub continuous: bool,
    /// Whether the gap counts from the edge of a feature's marker, and not from its point.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub gap_from_marker: bool,
    /// Larger texts for heavier features, unless they have a font size of their own.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub size_by_weight: Option<SizeByWeight>,
    /// A label that went away returns only with this much room to spare. Without it that is 2 on a screen, and else 0.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub hysteresis: Option<f64>,
    /// The geographic sessions whose features a screen labels, under the ids `SOURCE/ID`. They need a daemon.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub sources: Vec<Id>,
    /// What covers parts of a screen, in pixels from its upper left corner, with y downward.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub panels: Vec<Rect>,
    /// The most labels on a screen. The highest in rank are kept.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub max_labels: Option<u32>,
    /// How long a label stays away from a screen once it has gone. Without it, a second.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub rest: Option<Duration>,
    /// The styles that features choose from.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub styles: Styles,
    /// A label with no room beside its point may stand this far away, on a leader line. Not in a zoom range.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub leader: f64,
    /// The share of its weight that a text is worth if it is broken into two lines to find room. Without it, none is.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub wrap_share: Option<f64>,
    /// Whether texts are measured without kerning and ligatures, which is how MapLibre draws the texts of tiles.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub no_kerning: bool,
    /// Whether the session only keeps its features for screens to label, and places nothing itself.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub source_only: bool,
    /// Whether the names of lines follow them, unless their style has a placement.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub along_lines: bool,
    /// Whether the names of areas lie inside them, unless their style has a placement.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub inside_areas: bool,
    /// What a screen changes about each of its sources, by the source's name.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub views: BTreeMap<Id, Arc<View>>,
    /// On a tilted screen, a label that is twice as far from the eye weighs this many halvings less. At 0 distance does not count.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub nearness: f64,
    /// Whether a screen draws symbols that cannot be told apart as one.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub piles: Option<Piles>,
    /// Whether symbols that come with their label keep off obstacles, panels and the frame, and leader lines off panels.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub clear_symbols: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            space: Space::Plane,
            positions: Model::default().into(),
            preferred: Offset::NAMED.map(|named| named.1).to_vec(),
            stability: 1.0,
            effort: Effort::Normal,
            seed: 0,
            gap: 0.0,
            padding: 0.0,
            frame: None,
            marker: None,
            repeat_distance: 0.0,
            font_size: 12.0,
            max_text_width: None,
            time_to_live: None,
            clearance: 0.0,
            spacing: 0.0,
            precedence: None,
            continuous: false,
            gap_from_marker: false,
            size_by_weight: None,
            hysteresis: None,
            sources: Vec::new(),
            panels: Vec::new(),
            max_labels: None,
            rest: None,
            styles: Styles::new(),
            leader: 0.0,
            wrap_share: None,
            no_kerning: false,
            source_only: false,
            along_lines: false,
            inside_areas: false,
            views: BTreeMap::new(),
            nearness: 0.0,
            piles: None,
            clear_symbols: false,
        }
    }
}

impl Settings {
    /// Of a screen. It may have as many panels.
    pub(crate) const MOST_SOURCES: usize = 16;

    /// Finds the first setting that cannot be used.
    pub fn check(&self) -> Result<(), Invalid> {
        self.space.check()?;
        self.positions.check()?;
        for (i, offset) in self.preferred.iter().enumerate() {
            offset.check().map_err(|fault| fault.within(format_args!("preferred.offsets[{i}]")))?;
        }
        Invalid::unless_in("stability", self.stability, 0.0, f64::MAX)?;
        Invalid::unless_length("gap", self.gap)?;
        Invalid::unless_length("padding", self.padding)?;
        Invalid::unless_length("repeat_distance", self.repeat_distance)?;
        Invalid::unless_length("clearance", self.clearance)?;
        Invalid::unless_length("spacing", self.spacing)?;
        self.precedence.iter().try_for_each(|&ratio| Invalid::unless_in("precedence", ratio, 1.0, f64::MAX))?;
        Invalid::unless_positive("font_size", self.font_size)?;
        self.size_by_weight.iter().try_for_each(SizeByWeight::check).map_err(|fault| fault.within("size_by_weight"))?;
        self.frame.iter().try_for_each(|frame| self.space.check_area(frame)).map_err(|fault| fault.within("frame"))?;
        self.marker.iter().try_for_each(Marker::check)?;
        self.max_text_width.iter().try_for_each(|&width| Invalid::unless_positive("max_text_width", width))?;
        self.hysteresis.iter().try_for_each(|&spare| Invalid::unless_length("hysteresis", spare))?;
        self.wrap_share.iter().try_for_each(|&share| check_share("wrap_share", share))?;
        Invalid::unless_length("leader", self.leader)?;
        check_styles(&self.styles)?;
        if self.has_leaders() && matches!(self.space, Space::Zooms { .. }) {
            let problem = "cannot be used in a zoom range, where points move apart and labels would slide across the lines: \
                           use it at a single zoom, or on a screen of this session";
            return Err(Invalid::new("leader", problem));
        }
        if self.source_only && (self.space.is_screen() || !self.space.is_geographic()) {
            return Err(Invalid::new(
                "source_only",
                "needs a camera or a zoom range, as every source of a screen does",
            ));
        }
        self.check_screen()?;
        check_time_to_live(self.time_to_live)
    }

    /// Refuses a request for labels if the session places none.
    pub(crate) fn check_has_labels(&self) -> Result<(), Invalid> {
        let problem = "is set, so this session places no labels: open a screen on it, or ask for its features with include_hidden";
        if self.source_only { Err(Invalid::new("settings.source_only", problem)) } else { Ok(()) }
    }

    fn check_screen(&self) -> Result<(), Invalid> {
        let given = [
            ("sources", !self.sources.is_empty()),
            ("panels", !self.panels.is_empty()),
            ("max_labels", self.max_labels.is_some()),
            ("rest", self.rest.is_some()),
            ("views", !self.views.is_empty()),
            ("nearness", self.nearness != 0.0),
            ("piles", self.piles.is_some()),
        ];
        if let Some((field, _)) = given.into_iter().find(|(_, is_given)| *is_given && !self.space.is_screen()) {
            return Err(Invalid::new(field, "is only for a screen"));
        }
        for (field, count) in [("sources", self.sources.len()), ("panels", self.panels.len())] {
            if count > Self::MOST_SOURCES {
                return Err(Invalid::new(field, format!("must list at most {}, not {count}", Self::MOST_SOURCES)));
            }
        }
        if let Some(i) = (0..self.sources.len()).find(|&i| self.sources[..i].contains(&self.sources[i])) {
            return Err(Invalid::new(format!("sources[{i}]"), "is listed twice"));
        }
        for (name, view) in &self.views {
            let checked = if self.sources.contains(name) {
                view.check()
            } else {
                Err(Invalid::new("", "is not among the sources"))
            };
            checked.map_err(|fault| fault.within(format_args!("views[{name:?}]")))?;
        }
        Invalid::unless_in("nearness", self.nearness, 0.0, 8.0)?;
        let distance = self.piles.as_ref().and_then(|piles| piles.distance);
        distance.iter().try_for_each(|&distance| Invalid::unless_in("piles.distance", distance, 1.0, 1000.0))?;
        for (i, panel) in self.panels.iter().enumerate() {
            Space::Plane.check_area(panel).map_err(|fault| fault.within(format_args!("panels[{i}]")))?;
        }
        self.rest.iter().try_for_each(|rest| Invalid::unless_in("rest", rest.as_secs_f64(), 0.0, 3600.0))
    }

    /// The room that a label needs to spare when it returns.
    pub(crate) fn hysteresis_length(&self) -> f64 {
        self.hysteresis.unwrap_or(if self.space.is_screen() { 2.0 } else { 0.0 })
    }

    pub(crate) fn rest_millis(&self) -> u64 {
        self.rest.map_or(1000, |rest| rest.as_millis() as u64)
    }

    pub(crate) fn differs_only_in_camera(&self, other: &Self) -> bool {
        *self == Self { space: self.space, ..other.clone() }
    }

    /// The size at which a feature's text is measured.
    pub fn font_size_of(&self, feature: &Feature) -> f64 {
        let by_weight = || Some(self.size_by_weight?.font_size(self.font_size, feature.weight()));
        feature.font_size().or_else(|| feature.resolved_style()?.font_size).or_else(by_weight).unwrap_or(self.font_size)
    }

    /// The symbol on a feature's point: its own, its style's or the session's.
    pub fn marker_of(&self, feature: &Feature) -> Option<Marker> {
        feature.marker().or_else(|| feature.resolved_style()?.marker).or(self.marker)
    }

    /// How a feature is labelled: as its style says, or else as the session does.
    pub fn placement_of(&self, feature: &Feature) -> Placement {
        let Some(geometry) = feature.geometry() else { return Placement::Point };
        match (feature.resolved_style().and_then(|style| style.placement), geometry.is_area()) {
            (Some(Placement::Area), false) => Placement::Point,
            (Some(placement), _) => placement,
            (None, false) if self.along_lines => Placement::Line,
            (None, true) if self.inside_areas => Placement::Area,
            (None, _) => Placement::Point,
        }
    }

    /// Whether any line or area may be labelled as such.
    pub(crate) fn has_placements(&self) -> bool {
        let mut placements = self.styles.values().filter_map(|style| style.placement);
        self.along_lines || self.inside_areas || placements.any(|placement| placement != Placement::Point)
    }

    /// The least distance between two names of one line, or two of its shields.
    pub(crate) fn spacing_along(&self, feature: &Feature) -> f64 {
        /// Without a repeat distance, it is so many ems.
        const USUAL: f64 = 15.0;
        let style = feature.resolved_style();
        let given = style.and_then(|style| style.repeat_distance).unwrap_or(self.repeat_distance);
        if given > 0.0 { given } else { USUAL * style.and_then(|style| style.font_size).unwrap_or(self.font_size) }
    }

    /// Whether the names of a line or an area may stand near equal ones of others, as house numbers do.
    pub(crate) fn allows_namesakes(feature: &Feature) -> bool {
        feature.resolved_style().is_some_and(|style| style.repeat_distance == Some(0.0))
    }

    pub(crate) fn has_leaders(&self) -> bool {
        self.leader > 0.0 || self.styles.values().any(|style| style.leader > Some(0.0))
    }

    /// Whether labels appear at fractions of a zoom.
    pub(crate) fn has_fractions(&self) -> bool {
        self.continuous && matches!(self.space, Space::Zooms { .. })
    }

    /// Whether a label's first zoom may depend on labels that appear later. Levels cannot give that.
    pub(crate) fn has_active_ranges(&self) -> bool {
        matches!(self.space, Space::Zooms { .. })
            && (self.continuous || self.precedence.is_some() || self.has_placements())
    }

    /// Whether some label that may be hidden under `old` is entitled to a place under these.
    pub(crate) fn entitles_more_than(&self, old: &Self) -> bool {
        let ratio = |settings: &Self| settings.precedence.unwrap_or(f64::INFINITY);
        (self.is_fair() && !old.is_fair())
            || ratio(self) < ratio(old)
            || self.hysteresis_length() < old.hysteresis_length()
    }

    /// Whether a label may be hidden only behind at least half its weight.
    pub(crate) fn is_fair(&self) -> bool {
        self.stability <= 1.0
    }

    /// Whether texts without a style have the same sizes under these settings as under `other`.
    pub(crate) fn same_typography(&self, other: &Self) -> bool {
        let typography = |s: &Self| (s.font_size, s.max_text_width, s.size_by_weight, s.wrap_share, s.no_kerning);
        typography(self) == typography(other)
            && (self.along_lines, self.inside_areas) == (other.along_lines, other.inside_areas)
    }

    /// Whether labels that are valid under these settings are valid under `other`.
    pub(crate) fn same_geometry(&self, other: &Self) -> bool {
        let lengths = |s: &Self| [s.gap, s.padding, s.repeat_distance, s.clearance, s.spacing, s.leader];
        let switches =
            |s: &Self| [s.gap_from_marker, s.has_fractions(), s.has_active_ranges(), s.source_only, s.clear_symbols];
        let lines = |s: &Self| s.has_placements().then_some((s.along_lines, s.inside_areas, s.font_size));
        lines(self) == lines(other)
            && (self.space, &self.positions, self.frame, self.marker, lengths(self), switches(self))
                == (other.space, &other.positions, other.frame, other.marker, lengths(other), switches(other))
    }
}

pub(super) fn check_time_to_live(time: Option<Duration>) -> Result<(), Invalid> {
    match time {
        Some(time) if time.as_millis() == 0 => Err(Invalid::new("time_to_live", "must be a millisecond or more")),
        _ => Ok(()),
    }
}
