//! Gives the properties of a table their types, which its cells do not tell.

use smol_str::SmolStr;

use super::{Decimal, Options};
use crate::model::{Feature, Value};

/// A whole number beyond this is not exact as a fraction.
const LARGEST_EXACT: u64 = 1 << 53;

/// The value of one cell by itself. It is a number only if it would be written back the same.
pub(super) fn typed(name: &str, cell: &str, options: &Options) -> Value {
    if options.booleans.iter().any(|column| column == name) {
        return Value::Bool(cell == "t");
    }
    let integer = cell.parse().ok().filter(|number: &i64| number.to_string() == cell).map(Value::Integer);
    let number = || cell.parse().ok().filter(|n: &f64| n.is_finite() && n.to_string() == cell).map(Value::Number);
    let is_text = options.texts.iter().any(|column| column == name);
    integer.or_else(number).filter(|_| !is_text).unwrap_or_else(|| Value::Text(cell.into()))
}

/// A fraction that is written in another way, such as `3.0`, `4,40` or `1e-05`. `007` and `12E3` are codes.
fn fraction(cell: &str, decimal: Decimal) -> Option<f64> {
    let mark = if decimal == Decimal::Point { '.' } else { ',' };
    let digits = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
    let is_code =
        digits.first().is_none_or(|first| !first.is_ascii_digit()) || matches!(digits, [b'0', b'0'..=b'9', ..]);
    let has_exponent =
        cell.to_ascii_lowercase().split_once('e').is_some_and(|(_, power)| power.starts_with(['+', '-']));
    let number = cell.replace(mark, ".").parse().ok().filter(|number: &f64| number.is_finite());
    number.filter(|_| !is_code && (cell.contains(mark) || has_exponent))
}

/// A whole number with its thousands separated. Plain spaces are left alone, since telephone numbers have them too.
fn grouped(cell: &str, decimal: Decimal) -> Option<i64> {
    let mark = if decimal == Decimal::Point { '.' } else { ',' };
    let is_grouped = cell.contains([',', '.', '\u{a0}', '\u{202f}']) && !cell.contains([mark, ' ', 'e', 'E']);
    // Four groups of three with points between them are an address on the internet.
    let number = is_grouped.then(|| decimal.parse(cell))?.filter(|_| cell.matches('.').count() < 3)?;
    (number.abs() <= LARGEST_EXACT as f64).then_some(number as i64)
}

fn boolean(cell: &str) -> Option<bool> {
    cell.to_ascii_lowercase().parse().ok()
}

/// What the cells of a column have been.
#[derive(Clone, Copy, Default)]
struct Seen {
    integer: bool,
    huge_integer: bool,
    grouped_integer: bool,
    number: bool,
    other_fraction: bool,
    boolean: bool,
    text: bool,
}

#[derive(Clone, Copy)]
enum Type {
    Integer,
    Number,
    Boolean,
    Text,
}

impl Seen {
    /// The type to which some of the cells have to be converted.
    fn conversion(self) -> Option<Type> {
        let has_numbers = self.integer || self.number;
        let has_fractions = self.number || self.other_fraction;
        let is_mixed = self.boolean && (has_numbers || has_fractions || self.grouped_integer)
            || self.huge_integer && has_fractions;
        if self.text || is_mixed {
            has_numbers.then_some(Type::Text)
        } else if self.boolean {
            Some(Type::Boolean)
        } else if has_fractions {
            (self.other_fraction || self.integer || self.grouped_integer).then_some(Type::Number)
        } else {
            self.grouped_integer.then_some(Type::Integer)
        }
    }
}

/// Gives each property the one type that all its cells can have.
pub(super) fn unify(features: &mut [Feature], decimal: Decimal, options: &Options) {
    let mut columns = foldhash::HashMap::<SmolStr, Seen>::default();
    for (name, value) in features.iter().flat_map(Feature::properties) {
        let seen = columns.entry(name.clone()).or_default();
        match value {
            Value::Integer(number) => {
                seen.integer = true;
                seen.huge_integer |= number.unsigned_abs() > LARGEST_EXACT;
            }
            Value::Number(_) => seen.number = true,
            Value::Text(_) if seen.text || options.texts.iter().any(|column| column == name) => seen.text = true,
            Value::Text(cell) if grouped(cell, decimal).is_some() => seen.grouped_integer = true,
            Value::Text(cell) if fraction(cell, decimal).is_some() => seen.other_fraction = true,
            Value::Text(cell) if boolean(cell).is_some() => seen.boolean = true,
            _ => seen.text = true,
        }
    }
    columns.retain(|_, seen| seen.conversion().is_some());
    let converted = |(name, value): &(SmolStr, Value)| {
        let converted = match (columns.get(name).and_then(|seen| seen.conversion()), value) {
            (Some(Type::Number), Value::Integer(number)) => Some(Value::Number(*number as f64)),
            (Some(Type::Number), Value::Text(cell)) => {
                grouped(cell, decimal).map(|number| number as f64).or(fraction(cell, decimal)).map(Value::Number)
            }
            (Some(Type::Integer), Value::Text(cell)) => grouped(cell, decimal).map(Value::Integer),
            (Some(Type::Boolean), Value::Text(cell)) => boolean(cell).map(Value::Bool),
            (Some(Type::Text), Value::Integer(number)) => Some(Value::Text(number.to_string().into())),
            (Some(Type::Text), Value::Number(number)) => Some(Value::Text(number.to_string().into())),
            _ => None,
        };
        (name.clone(), converted.unwrap_or_else(|| value.clone()))
    };
    for feature in features.iter_mut().filter(|_| !columns.is_empty()) {
        *feature = feature.clone().with_properties(feature.properties().iter().map(converted));
    }
}
