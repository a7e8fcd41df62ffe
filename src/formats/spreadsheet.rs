//! Keeps text from being run as a formula when a CSV file is opened in a spreadsheet.

use std::borrow::Cow;

/// Whether a text would be a formula, or would read as one that was defused.
fn is_live(text: &str) -> bool {
    let bare = text.trim_start_matches('\'');
    let is_number = bare.parse::<f64>().is_ok_and(f64::is_finite);
    bare.starts_with(['\t', '\r']) || (bare.trim_start().starts_with(['=', '+', '-', '@']) && !is_number)
}

/// Puts an apostrophe before a text that needs one. Numbers are left alone.
pub(super) fn defuse(text: &str) -> Cow<'_, str> {
    if is_live(text) { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`defuse`].
pub(super) fn restore(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| is_live(text)).unwrap_or(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_text_comes_back() {
        for text in ["=1+1", "'=1+1", "''@x", "-123", "'-123", "-inf", "'s-Hertogenbosch", "\t=x", " =x", ""] {
            assert_eq!(restore(&defuse(text)), text);
            assert!(!defuse(text).starts_with('='));
        }
        assert_eq!(defuse("-123"), "-123");
    }
}
