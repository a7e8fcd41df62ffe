use std::{collections::BTreeMap, sync::Arc};

use smol_str::SmolStr;

use super::{Appearance, Id, Invalid, Marker, Placement, Positions, appearance::check_color, short_text::check_share};

/// A session's styles, by name.
pub type Styles = BTreeMap<Id, Arc<Style>>;

/// The most styles in a session, and names in a list.
const MOST: usize = 64;

/// How one kind of feature is labelled. What is unset here is as the session has it, and a feature's own fields come first.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Style {
    /// The name of a face, such as `DejaVu Sans Bold`. The usual fonts stand in for the characters that it lacks.
    pub font: Option<SmolStr>,
    /// The length of an em.
    pub font_size: Option<f64>,
    /// The width at which texts wrap.
    pub max_text_width: Option<f64>,
    /// The share of its weight that a text is worth if it is broken into two lines to find room.
    pub wrap_share: Option<f64>,
    /// The distance between the symbol's edge and the label.
    pub gap: Option<f64>,
    /// Its labels keep half of this from everything.
    pub padding: Option<f64>,
    /// Where its labels may lie.
    pub positions: Option<Positions>,
    /// The symbol.
    pub marker: Option<Marker>,
    /// The tier of its features whose priority is 0.
    pub priority: i32,
    /// For renderers, such as `#1d5fa8`.
    pub color: Option<SmolStr>,
    /// How far from its point a label may stand, on a leader line.
    pub leader: Option<f64>,
    /// Whether its features are labelled even where nothing is free.
    pub must_show: bool,
    /// What its labels may overlap.
    pub ignores: Ignores,
    /// How its lines and areas are labelled.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub placement: Option<Placement>,
    /// The least distance between two of its labels with one text. If it is set, those of other styles do not count.
    /// With 0, the names of different lines and areas may repeat too.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub repeat_distance: Option<f64>,
    /// Letter spacing, capitals, a halo, a box and an icon.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub appearance: Appearance,
    /// From this zoom on, neither its labels nor its symbols are drawn. Not in a zoom range, where a name never goes.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub highest_zoom: Option<f64>,
    /// Whether its labels must show, and on a screen stand at the edge while their points are out of sight.
    #[cfg_attr(feature = "daemon", serde(default))]
    pub callout: bool,
}

/// What the labels of a style do not keep clear of. In each list, `*` stands for all.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Ignores {
    /// The labels of these styles, which then ignore this style's too. An empty name stands for features without a style.
    pub labels: Vec<Id>,
    /// The symbols of these styles.
    pub symbols: Vec<Id>,
    /// The obstacles with these ids. One that ends in `*` stands for all that begin so. On a screen, `SOURCE/ID` names
    /// that of one source.
    pub obstacles: Vec<Id>,
}

impl Ignores {
    /// An obstacle of a screen's source may also be named `SOURCE/ID`.
    pub(crate) fn has_obstacle(&self, source: Option<&str>, id: &str) -> bool {
        let matches = |name: &str| name == id || name.strip_suffix('*').is_some_and(|start| id.starts_with(start));
        self.obstacles.iter().any(|name| {
            let within_source = source.and_then(|source| name.strip_prefix(source)?.strip_prefix('/'));
            matches(name) || within_source.is_some_and(matches)
        })
    }
}

impl Style {
    /// Whether texts have the same sizes in this style as in `other`.
    pub(crate) fn same_typography(&self, other: &Self) -> bool {
        let layout =
            |style: &Self| (style.font_size, style.max_text_width, style.wrap_share, style.placement, style.has_box());
        let letters = |style: &Self| (style.appearance.letter_spacing, style.appearance.capitals);
        self.font == other.font && layout(self) == layout(other) && letters(self) == letters(other)
    }

    pub(crate) fn has_box(&self) -> bool {
        self.appearance.has_box() || self.placement == Some(Placement::Shield)
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        self.highest_zoom.iter().try_for_each(|&zoom| Invalid::unless_in("highest_zoom", zoom, 0.0, 30.0))?;
        for (field, length) in [("font_size", self.font_size), ("max_text_width", self.max_text_width)] {
            length.iter().try_for_each(|&length| Invalid::unless_positive(field, length))?;
        }
        for (field, length) in [
            ("gap", self.gap),
            ("padding", self.padding),
            ("leader", self.leader),
            ("repeat_distance", self.repeat_distance),
        ] {
            length.iter().try_for_each(|&length| Invalid::unless_length(field, length))?;
        }
        self.wrap_share.iter().try_for_each(|&share| check_share("wrap_share", share))?;
        self.positions.iter().try_for_each(Positions::check)?;
        self.marker.iter().try_for_each(Marker::check)?;
        check_color("color", self.color.as_deref())?;
        self.appearance.check().map_err(|fault| fault.within("appearance"))?;

        let Ignores { labels, symbols, obstacles } = &self.ignores;
        if [labels, symbols, obstacles].iter().any(|names| names.len() > MOST) {
            return Err(Invalid::new("ignores", format!("must have at most {MOST} names in each list")));
        }
        Ok(())
    }
}

pub(super) fn check_styles(styles: &Styles) -> Result<(), Invalid> {
    if styles.len() > MOST {
        return Err(Invalid::new("styles", format!("must be at most {MOST}, not {}", styles.len())));
    }
    for (name, style) in styles {
        let is_named = !name.is_empty() && name != "*";
        let checked = if is_named { style.check() } else { Err(Invalid::new("", "needs another name")) };
        checked.map_err(|fault| fault.within(format_args!("styles[{name:?}]")))?;
    }
    Ok(())
}
