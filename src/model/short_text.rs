use std::sync::Arc;

use super::Invalid;
use crate::geometry::Size;

/// What a label may say where its whole text has no room.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ShortText {
    /// The text, which may have several lines.
    pub text: Arc<str>,
    /// The share of the feature's weight that it is worth, above 0 and below 1.
    pub share: f64,
    /// The label's size, given or measured. Without one it is not used, nor are those after it.
    pub size: Option<Size>,
    pub(crate) sizing: Sizing,
}

/// Where a short text has its size from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Sizing {
    Given,
    Measured,
    /// Measuring has also made the text, by breaking the whole one into two lines.
    Wrapped,
}

impl ShortText {
    /// The share where a file or a client gives none.
    pub const USUAL_SHARE: f64 = 0.7;
    /// The most that a feature may bring.
    pub(crate) const MOST: usize = 4;

    /// One that is yet to be measured.
    pub fn new(text: &str, share: f64) -> Self {
        Self { text: text.into(), share, size: None, sizing: Sizing::Measured }
    }

    /// Sets the label's size.
    pub fn with_size(self, width: f64, height: f64) -> Self {
        Self { size: Some(Size { width, height }), sizing: Sizing::Given, ..self }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        if self.text.trim().is_empty() && self.sizing != Sizing::Given {
            return Err(Invalid::new("text", "must not be empty"));
        }
        check_share("share", self.share)
    }
}

pub(super) fn check_share(field: &str, share: f64) -> Result<(), Invalid> {
    if share > 0.0 && share < 1.0 {
        return Ok(());
    }
    Err(Invalid::new(field, format!("must lie between 0 and 1, not {share}")))
}
