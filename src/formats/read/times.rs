//! The times of a feed's rows.

use super::Decimal;

/// Which comes first in a date such as 01/02/2026.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// In seconds. A number beyond the year 5000 is taken for milliseconds. The error says what the cell is not.
pub(super) fn seconds(cell: &str, decimal: Decimal, order: Option<DateOrder>) -> Result<f64, &'static str> {
    if let Some(number) = decimal.parse(cell).filter(|number| number.is_finite()) {
        return Ok(if number > 1e11 { number / 1e3 } else { number });
    }
    let (date, time) = cell.split_once(' ').unwrap_or((cell, "0:00"));
    let numbers: Option<Vec<u32>> = date.split(['/', '.', '-']).map(|part| part.parse().ok()).collect();
    let date = match (numbers.as_deref().unwrap_or_default(), order) {
        (&[year @ 1000..=9999, month, day], _) => Some((year, month, day)),
        (&[day, month, year @ 1000..=9999], Some(DateOrder::DayFirst))
        | (&[month, day, year @ 1000..=9999], Some(DateOrder::MonthFirst)) => Some((year, month, day)),
        (&[day, month, year @ 1000..=9999], None) if day > 12 || day == month || date.contains('.') => {
            Some((year, month, day))
        }
        (&[month, day @ 13..=31, year @ 1000..=9999], None) => Some((year, month, day)),
        (&[_, _, 1000..=9999], None) => {
            return Err("clear about day and month: give --date-order day-first or month-first");
        }
        _ => None,
    };
    let rewritten = || {
        let (year, month, day) = date?;
        timestamp(&format!("{year}-{month:02}-{day:02}T{}", on_24_hour_clock(time.trim())?))
    };
    timestamp(cell).or_else(rewritten).ok_or("seconds, nor a time like 2024-01-31T12:00:00Z")
}

fn timestamp(text: &str) -> Option<f64> {
    let time: prost_types::Timestamp = text.parse().ok()?;
    Some(time.seconds as f64 + f64::from(time.nanos) / 1e9)
}

/// From such as `5:17 PM` to `17:17:00`.
fn on_24_hour_clock(time: &str) -> Option<String> {
    let time = time.to_ascii_uppercase();
    let (hour, rest) = time.split_once(':')?;
    let hour: u32 = hour.parse().ok()?;
    let (hour, rest) = match (rest.strip_suffix("AM"), rest.strip_suffix("PM")) {
        (Some(rest), _) => (hour % 12, rest.trim_end()),
        (_, Some(rest)) => (hour % 12 + 12, rest.trim_end()),
        _ => (hour, rest),
    };
    Some(format!("{hour:02}:{rest}{}", if rest.len() == 2 { ":00" } else { "" }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_is_read_where_day_and_month_can_be_told_apart() {
        let read = |cell, order| seconds(cell, Decimal::Point, order);
        let wanted = read("2026-10-14T17:17:00Z", None);
        for cell in ["14/10/2026 17:17:00", "10/14/2026 5:17 PM", "14.10.2026 17:17", "2026/10/14 17:17:00"] {
            assert_eq!(read(cell, None), wanted, "{cell}");
        }
        assert!(read("01/02/2026 00:00:00", None).unwrap_err().contains("--date-order"));
        assert_eq!(read("01/02/2026", Some(DateOrder::DayFirst)), read("02/01/2026", Some(DateOrder::MonthFirst)));
        assert!(read("31/31/2026", None).is_err());
    }
}
