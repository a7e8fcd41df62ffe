use std::{fmt, sync::Arc};

use super::{
    Fonts,
    shaping::Width,
    typeset::{needs_measuring, typeset},
};
use crate::model::{Edit, Feature, Settings};

type Measure = dyn Fn(Feature, &Settings) -> Feature + Send + Sync;

/// Gives texts their sizes: in [`Fonts`], or by a platform's own text engine. The default only estimates them.
///
/// A screen needs one for the texts that it makes itself: those of piles, and those that a view changes.
#[derive(Clone)]
pub struct Ruler(Arc<Measure>);

impl Ruler {
    /// `width` gets the name of a style's font, which may be empty, and one line. It returns how many ems wide that
    /// is drawn, or `None` to have that estimated.
    pub fn new(width: impl Fn(&str, &str) -> Option<f64> + Send + Sync + 'static) -> Self {
        Self(Arc::new(move |feature, settings| {
            let font = feature.font().unwrap_or_default().to_owned();
            let mut measure = |line: &str| match width(&font, line) {
                Some(ems) if ems.is_finite() && ems >= 0.0 => Width { ems, ..Width::default() },
                _ => Width::estimated(line),
            };
            typeset(&mut measure, feature, settings)
        }))
    }

    /// Gives the feature of every upsert among `edits` the size of its text, unless it was given a size.
    pub fn measure_all(&self, edits: &mut [Edit], settings: &Settings) {
        for edit in edits {
            if let Edit::Upsert(feature) = edit
                && needs_measuring(feature)
            {
                *feature = self.measure_as_styled(feature.clone().styled(settings), settings);
            }
        }
    }

    /// Measures in the style that the feature has, whatever the settings have of that name.
    pub(crate) fn measure_as_styled(&self, feature: Feature, settings: &Settings) -> Feature {
        (self.0)(feature, settings)
    }
}

impl Default for Ruler {
    fn default() -> Self {
        Self::new(|_, _| None)
    }
}

impl From<Fonts> for Ruler {
    fn from(fonts: Fonts) -> Self {
        Self(Arc::new(move |feature, settings| {
            let mut shaper = fonts.shaper(feature.font(), settings.no_kerning);
            typeset(&mut |line| shaper.measure(line), feature, settings)
        }))
    }
}

impl fmt::Debug for Ruler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ruler")
    }
}
