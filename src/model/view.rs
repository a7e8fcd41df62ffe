//! How one screen sees one of its sources.

use std::{collections::BTreeMap, sync::Arc};

use smol_str::SmolStr;

use super::{Appearance, Feature, Filter, Id, Ignores, Invalid, LINE_HEIGHT, Marker, Settings, Sizing, Style};
use crate::geometry::Size;

/// The most overrides of styles and of features, and the most properties to take a text from.
const MOST_STYLES: usize = 66;
const MOST_FEATURES: usize = 256;
const MOST_PROPERTIES: usize = 16;

/// What one screen changes about the features of one source. The source stays as it is.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct View {
    /// The features that fail it are not drawn, and take no room. It is no access control.
    pub filter: Option<Filter>,
    /// The text is the first of these properties that a feature has. With none of them it keeps its own.
    pub text_from: Vec<SmolStr>,
    /// Texts are this many times as large.
    pub text_scale: Option<f64>,
    /// By the name of a style. `*` is for all features, and the empty name for those without a style.
    pub styles: BTreeMap<Id, Override>,
    /// By the id of a feature. These come last, and such a feature is never thinned out or put in a pile.
    pub features: BTreeMap<Id, Override>,
}

/// A change to the look of some features.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Override {
    /// Whether they are not drawn at all.
    pub hidden: bool,
    /// What is set here takes the place of what their own style has. It cannot change the placement.
    pub style: Style,
}

/// Has symbols that cannot be told apart drawn as one, with their number. It is for the symbols of sources that are always drawn.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Piles {
    /// Symbols of one source and style join a pile this many pixels from it. Without it, that is their width.
    pub distance: Option<f64>,
    /// What follows the number in the label, such as `vehicles`.
    pub noun: SmolStr,
}

impl Style {
    /// This style, with all that is set in another.
    fn under(self, over: &Self) -> Self {
        let (own, other) = (self.appearance, over.appearance.clone());
        let unless_zero = |number: f64, usual: f64| if number == 0.0 { usual } else { number };
        Self {
            font: over.font.clone().or(self.font),
            font_size: over.font_size.or(self.font_size),
            max_text_width: over.max_text_width.or(self.max_text_width),
            wrap_share: over.wrap_share.or(self.wrap_share),
            gap: over.gap.or(self.gap),
            padding: over.padding.or(self.padding),
            positions: over.positions.clone().or(self.positions),
            marker: over.marker.or(self.marker),
            priority: if over.priority == 0 { self.priority } else { over.priority },
            color: over.color.clone().or(self.color),
            leader: over.leader.or(self.leader),
            must_show: over.must_show || self.must_show,
            ignores: if over.ignores == Ignores::default() { self.ignores } else { over.ignores.clone() },
            placement: self.placement,
            repeat_distance: over.repeat_distance.or(self.repeat_distance),
            highest_zoom: over.highest_zoom.or(self.highest_zoom),
            callout: over.callout || self.callout,
            appearance: Appearance {
                letter_spacing: unless_zero(other.letter_spacing, own.letter_spacing),
                capitals: other.capitals || own.capitals,
                halo_color: other.halo_color.or(own.halo_color),
                halo_width: other.halo_width.or(own.halo_width),
                box_color: other.box_color.or(own.box_color),
                box_border: other.box_border.or(own.box_border),
                line_offset: unless_zero(other.line_offset, own.line_offset),
                icon: other.icon.or(own.icon),
            },
        }
    }
}

impl View {
    /// The part of it that decides which features take part and how they rank, but for single ones. Screens whose
    /// selections are equal share one index. Unset if that part is empty.
    pub(crate) fn selection(&self) -> Option<Self> {
        let selecting = |(name, Override { hidden, style }): (&Id, &Override)| {
            let Style { priority, must_show, callout, highest_zoom, marker, .. } = *style;
            let style = Style { priority, must_show, callout, highest_zoom, marker, ..Style::default() };
            let part = Override { hidden: *hidden, style };
            (part != Override::default()).then(|| (name.clone(), part))
        };
        let mut selection = Self { filter: self.filter.clone(), ..Self::default() };
        selection.styles.extend(self.styles.iter().filter_map(selecting));
        (selection != Self::default()).then_some(selection)
    }

    /// Whether any of its overrides of styles does more than hide.
    pub(crate) fn restyles(&self) -> bool {
        self.styles.values().any(|one| !one.hidden && one.style != Style::default())
    }

    /// Whether it leaves the features that it shows as they are.
    pub(crate) fn only_filters(&self) -> bool {
        !self.restyles() && self.features.is_empty() && self.text_from.is_empty() && self.text_scale.is_none()
    }

    /// Whether it may make a callout of a feature, which is then drawn wherever it lies.
    pub(crate) fn has_callouts(&self) -> bool {
        self.all_styles().any(|(_, style)| style.callout)
    }

    /// Whether it may have a feature show that need not otherwise.
    pub(crate) fn has_must_show(&self) -> bool {
        self.all_styles().any(|(_, style)| style.must_show || style.callout)
    }

    fn overrides(&self, feature: &Feature) -> impl Iterator<Item = &Override> {
        let styles = ["*", feature.style().map_or("", |name| name)].map(|name| self.styles.get(name));
        styles.into_iter().chain([self.features.get(feature.id())]).flatten()
    }

    /// What [`apply`](Self::apply) would make of a feature's rank and zooms, without the cost of measuring it. Unset if
    /// the view leaves it out.
    pub(crate) fn profile(&self, feature: &Feature) -> Option<Profile> {
        let mut profile = Profile::of(feature);
        for Override { hidden, style } in self.overrides(feature) {
            if *hidden {
                return None;
            }
            if style.priority != 0 {
                profile.priority = style.priority;
            }
            profile.must_show |= style.must_show || style.callout;
            profile.is_callout |= style.callout;
            profile.marker = style.marker.or(profile.marker);
            profile.highest_zoom = style.highest_zoom.or(profile.highest_zoom);
        }
        self.filter.as_ref().is_none_or(|filter| filter.keeps(feature)).then_some(profile)
    }

    /// The text that it gives a feature from its properties.
    pub(crate) fn text_of(&self, feature: &Feature) -> Option<SmolStr> {
        self.text_from.iter().find_map(|name| feature.property(name)?.as_text())
    }

    /// A feature as the screen has it. `measure` gives its text a size, in the style that it has.
    pub(crate) fn apply(&self, original: &Feature, source: &Settings, measure: &dyn Fn(Feature) -> Feature) -> Feature {
        let mut feature = original.clone();
        let plain = Style::default();
        let own_style = original.resolved_style().unwrap_or(&plain);
        let overriding = self.overrides(original).fold(Style::default(), |style, over| style.under(&over.style));
        let style = own_style.clone().under(&overriding);
        let text = self.text_of(original).filter(|text| Some(text.as_str()) != original.text());
        let mut is_reset = text.is_some() || !style.same_typography(own_style);
        // What an override sets also takes the place of the feature's own.
        if overriding.marker.is_some() {
            feature = feature.with_marker(None);
        }
        if overriding.priority != 0 {
            feature = feature.with_priority(0);
        }
        if overriding.font_size.is_some() && original.font_size().is_some() {
            feature = feature.with_font_size(None);
            is_reset = true;
        }
        if style != *own_style {
            feature = feature.with_resolved_style(Some(Arc::new(style)));
        }
        if let Some(text) = text {
            feature = feature.with_text(&text).with_short_texts([]);
        }
        if is_reset && feature.text().is_some() {
            feature = measure(feature.without_size());
        }
        self.text_scale.map_or(feature.clone(), |factor| feature.scaled(factor, source))
    }

    pub(crate) fn check(&self) -> Result<(), Invalid> {
        self.filter.iter().try_for_each(Filter::check)?;
        self.text_scale.iter().try_for_each(|&scale| Invalid::unless_in("text_scale", scale, 0.1, 10.0))?;
        let counts = [
            ("text_from", self.text_from.len(), MOST_PROPERTIES),
            ("styles", self.styles.len(), MOST_STYLES),
            ("features", self.features.len(), MOST_FEATURES),
        ];
        if let Some((field, count, most)) = counts.into_iter().find(|(_, count, most)| count > most) {
            return Err(Invalid::new(field, format!("must list at most {most}, not {count}")));
        }
        for (field, overrides) in [("styles", &self.styles), ("features", &self.features)] {
            for (name, Override { style, .. }) in overrides {
                let unfit = Invalid::new("placement", "is the source's to choose");
                let checked = if style.placement.is_some() { Err(unfit) } else { style.check() };
                checked.map_err(|fault| fault.within(format_args!("{field}[{name:?}].style")))?;
            }
        }
        Ok(())
    }

    /// The styles of its overrides.
    pub(crate) fn all_styles(&self) -> impl Iterator<Item = (&Id, &Style)> {
        self.styles.iter().chain(&self.features).map(|(name, one)| (name, &one.style))
    }
}

/// What decides whether a feature takes part on a screen, and how it ranks there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    pub priority: i32,
    pub must_show: bool,
    pub is_callout: bool,
    /// Its own or its style's.
    pub marker: Option<Marker>,
    pub lowest_zoom: Option<f64>,
    pub highest_zoom: Option<f64>,
}

impl Profile {
    /// Without a view.
    pub fn of(feature: &Feature) -> Self {
        let style = feature.resolved_style();
        Self {
            priority: feature.tier(),
            must_show: feature.is_must_show(),
            is_callout: feature.is_callout(),
            marker: feature.marker().or_else(|| style?.marker),
            lowest_zoom: feature.lowest_zoom(),
            highest_zoom: style.and_then(|style| style.highest_zoom),
        }
    }

    pub fn is_drawn_at(&self, zoom: f64) -> bool {
        self.lowest_zoom.is_none_or(|lowest| lowest <= zoom) && self.highest_zoom.is_none_or(|highest| zoom < highest)
    }
}

impl Feature {
    /// Ready to be measured. A size that was given says how large its font is.
    pub(crate) fn without_size(self) -> Self {
        let has_font_size =
            self.is_measured() || self.font_size().or_else(|| self.resolved_style()?.font_size).is_some();
        let implied = self.size().filter(|_| !has_font_size).map(|size| size.height / LINE_HEIGHT);
        let font_size = self.font_size().or(implied);
        self.unsized_again().with_font_size(font_size)
    }

    /// With its texts so many times as large.
    fn scaled(self, factor: f64, settings: &Settings) -> Self {
        let font_size = self.is_measured().then(|| settings.font_size_of(&self)).or(self.font_size());
        self.resized(factor, |_| true).with_font_size(font_size.map(|size| size * factor))
    }

    /// With its size, and those of its short texts that `count`, multiplied.
    pub(super) fn resized(self, factor: f64, counts: impl Fn(Sizing) -> bool) -> Self {
        let times = |size: Size| Size { width: size.width * factor, height: size.height * factor };
        let mut texts = self.short_texts().to_vec();
        texts.iter_mut().filter(|text| counts(text.sizing)).for_each(|text| text.size = text.size.map(times));
        let size = self.size().map(times);
        self.with_any_size(size).with_short_texts(texts)
    }
}
