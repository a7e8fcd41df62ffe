//! Numbers with decimal commas and separated thousands.

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decimal {
    Point,
    Comma,
}

/// Characters that only ever separate thousands.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

impl Decimal {
    /// What a number shows about its file. `1,234` shows nothing, unless it is in degrees.
    pub(super) fn shown_by(cell: &str, degrees: bool) -> Option<Self> {
        let at = cell.rfind(['.', ','])?;
        let (this, other) =
            if cell[at..].starts_with('.') { (Self::Point, Self::Comma) } else { (Self::Comma, Self::Point) };
        let (whole, fraction) = (cell[..at].trim_start_matches(['-', '+', '−']), &cell[at + 1..]);
        let could_group = fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0') && !degrees;
        let guess = if whole.contains(&cell[at..=at]) { other } else { this };
        (!could_group && guess.parse(cell).is_some()).then_some(guess)
    }

    pub(super) fn parse(self, cell: &str) -> Option<f64> {
        let (mark, separator) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        if self == Self::Point
            && let Ok(number) = cell.parse()
        {
            return Some(number);
        }
        let cell = cell.replace('−', "-");
        let (whole, fraction) = cell.split_once(mark).unwrap_or((&cell, ""));
        let groups: Vec<_> = whole.split(|c| c == separator || SPACERS.contains(&c)).collect();
        let first = groups.first()?.trim_start_matches(['-', '+']);
        let is_grouped =
            (1..=3).contains(&first.len()) && !first.starts_with('0') && groups[1..].iter().all(|g| g.len() == 3);
        let plain = if fraction.is_empty() { groups.concat() } else { format!("{}.{fraction}", groups.concat()) };
        (groups.len() == 1 || is_grouped).then(|| plain.parse().ok()).flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::Decimal::{self, Comma, Point};

    #[test]
    fn only_an_unambiguous_number_shows_the_decimal_mark() {
        let shown =
            ["1,234", "1,23", "0,234", "1.234,5", "1,234,567", "12", "1234.567"].map(|n| Decimal::shown_by(n, false));
        assert_eq!(shown, [None, Some(Comma), Some(Comma), Some(Comma), Some(Point), None, Some(Point)]);
    }

    #[test]
    fn thousands_come_in_threes() {
        assert_eq!(Comma.parse("−1.234,5"), Some(-1234.5));
        assert_eq!(Point.parse("1 234 567"), Some(1_234_567.0));
        assert_eq!(Comma.parse("12.5"), None);
        assert_eq!(Point.parse("12,5"), None);
    }
}
