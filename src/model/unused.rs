//! Which settings have no effect in a session. `docs/settings.md` has the same as a table.

use std::fmt;

use super::{Settings, Space};

/// A setting that is accepted, but has no effect in this kind of session.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnusedSetting {
    /// Its path, such as `continuous` or `styles.town`. That of a screen's source is like `sources[0].gap`.
    pub field: String,
    /// Why, worded to follow the field's name.
    pub reason: String,
}

impl fmt::Display for UnusedSetting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the setting {} {}", self.field, self.reason)
    }
}

/// The names of those of some fields that `$own` has set, and `$other` has otherwise.
macro_rules! set_otherwise {
    ($own:expr, $other:expr, $($field:ident)*) => {{
        let default = Settings::default();
        let fields = [$(($own.$field != default.$field && $own.$field != $other.$field).then_some(stringify!($field))),*];
        fields.into_iter().flatten()
    }};
}

impl Settings {
    /// The settings that have no effect. For a screen, `sources` are the settings of its sources, as far as they are there.
    pub fn unused(&self, sources: &[Option<Self>]) -> Vec<UnusedSetting> {
        let mut unused = Vec::new();
        let mut add = |field: String, reason: String| unused.push(UnusedSetting { field, reason });
        if self.continuous && !self.source_only && !matches!(self.space, Space::Zooms { min, max } if min < max) {
            add("continuous".into(), "has no effect without a range of zooms".into());
        }
        for (name, style) in self.styles.iter().filter(|_| !self.source_only) {
            if style.highest_zoom.is_some() && matches!(self.space, Space::Zooms { .. } | Space::Plane) {
                add(
                    format!("styles.{name}.highest_zoom"),
                    "is only for a camera and for screens: in a zoom range a name never goes".into(),
                );
            }
        }
        if self.source_only {
            let placing = set_otherwise!(
                self, Self::default(), positions preferred stability effort seed gap padding frame repeat_distance clearance spacing
                precedence continuous gap_from_marker hysteresis leader clear_symbols
            );
            for field in placing {
                add(field.into(), "has no effect in a session that is only a source: set it on the screen".into());
            }
        }
        for (number, (name, source)) in self.sources.iter().zip(sources).enumerate() {
            let Some(source) = source else { continue };
            let only_own =
                format!("is only for the screen's own features: those of {name:?} keep what that session has");
            for field in set_otherwise!(self, source, font_size max_text_width size_by_weight wrap_share no_kerning time_to_live along_lines inside_areas)
            {
                add(field.into(), only_own.clone());
            }
            if self.marker.zip(source.marker).is_some_and(|(own, other)| own != other) {
                add("marker".into(), only_own.clone());
            }
            for (style, _) in
                self.styles.iter().filter(|&(style, own)| source.styles.get(style).is_some_and(|other| other != own))
            {
                add(format!("styles.{style}"), only_own.clone());
            }
            let not_taken = set_otherwise!(
                source, self, positions preferred gap padding frame repeat_distance clearance spacing precedence gap_from_marker hysteresis leader clear_symbols
            );
            for field in not_taken {
                add(
                    format!("sources[{number}].{field}"),
                    format!("is only for the labels of {name:?} itself: set {field} on the screen"),
                );
            }
        }
        unused
    }
}
