//! How one screen sees one of its sources.

use std::{collections::BTreeMap, sync::Arc};

use smol_str::SmolStr;

use super::{Appearance, Feature, Filter, Id, Ignores, Invalid, LINE_HEIGHT, Settings, Sizing, Style};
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
    /// One filter for its own and for the styles that it hides, if there is anything to leave out.
    pub(crate) fn selection(&self) -> Option<Selection> {
        let hidden_styles: Vec<_> =
            self.styles.iter().filter(|(_, one)| one.hidden).map(|(name, _)| name.clone()).collect();
        (self.filter.is_some() || !hidden_styles.is_empty())
            .then(|| Selection { filter: self.filter.clone(), hidden_styles })
    }

    fn overrides(&self, feature: &Feature) -> impl Iterator<Item = &Override> {
        let styles = ["*", feature.style().map_or("", |name| name)].map(|name| self.styles.get(name));
        styles.into_iter().chain([self.features.get(feature.id())]).flatten()
    }

    pub(crate) fn shows(&self, feature: &Feature) -> bool {
        !self.overrides(feature).any(|one| one.hidden)
            && self.filter.as_ref().is_none_or(|filter| filter.keeps(feature))
    }

    /// A feature as the screen has it. `measure` gives its text a size, in the style that it has.
    pub(crate) fn apply(&self, original: &Feature, source: &Settings, measure: &dyn Fn(Feature) -> Feature) -> Feature {
        let (mut feature, plain) = (original.clone(), Style::default());
        let own_style = original.resolved_style().unwrap_or(&plain);
        let style = self.overrides(original).fold(own_style.clone(), |style, over| style.under(&over.style));
        let text = self.text_from.iter().find_map(|name| original.property(name)?.as_text());
        let text = text.filter(|text| Some(text.as_str()) != original.text());
        let is_reset = text.is_some() || !style.same_typography(own_style);
        if style != *own_style {
            // What an override sets also takes the place of the feature's own.
            let marker = original.marker().filter(|_| style.marker == own_style.marker);
            let priority = if style.priority == own_style.priority { original.priority() } else { 0 };
            let font_size = original.font_size().filter(|_| style.font_size == own_style.font_size);
            feature = feature.with_marker(marker).with_priority(priority).with_font_size(font_size);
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

/// Which features a view keeps, but for single ones. Screens with equal selections share one index.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Selection {
    filter: Option<Filter>,
    hidden_styles: Vec<Id>,
}

impl Selection {
    pub fn keeps(&self, feature: &Feature) -> bool {
        let style = feature.style().map_or("", |name| name);
        !self.hidden_styles.iter().any(|hidden| hidden == "*" || hidden == style)
            && self.filter.as_ref().is_none_or(|filter| filter.keeps(feature))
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
