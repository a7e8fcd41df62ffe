//! Which features of a source a screen shows.

use smol_str::SmolStr;

use super::{Feature, Invalid, Value};

/// A test of a feature's properties. Where it has no property `id`, `text`, `style`, `weight` or `priority`, the field of
/// that name stands in. Whole numbers and fractions compare as numbers, and neither equals a text.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Filter {
    /// The property equals one of these values.
    OneOf(SmolStr, Vec<Value>),
    /// The property is a number from the first to the second, which are included.
    Range(SmolStr, Option<f64>, Option<f64>),
    /// The property is there, and not null.
    Has(SmolStr),
    /// All of these hold.
    All(Vec<Filter>),
    /// At least one does.
    Any(Vec<Filter>),
    /// This does not.
    Not(Box<Filter>),
}

const DEEPEST: usize = 16;
/// Tests and values together.
const LARGEST: usize = 1024;

fn value_of(feature: &Feature, name: &str) -> Option<Value> {
    let field = || match name {
        "id" => Some(Value::Text(feature.id().clone())),
        "text" => feature.text().map(|text| Value::Text(text.into())),
        "style" => feature.style().cloned().map(Value::Text),
        "weight" => Some(Value::Number(feature.weight())),
        "priority" => Some(Value::Integer(feature.tier().into())),
        _ => None,
    };
    feature.property(name).cloned().or_else(field).filter(|value| *value != Value::Null)
}

fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

fn are_equal(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Integer(_), Value::Number(_)) | (Value::Number(_), Value::Integer(_)) => number(a) == number(b),
        _ => a == b,
    }
}

impl Filter {
    /// Whether a feature passes.
    pub fn keeps(&self, feature: &Feature) -> bool {
        match self {
            Self::OneOf(name, values) => {
                value_of(feature, name).is_some_and(|own| values.iter().any(|value| are_equal(value, &own)))
            }
            Self::Range(name, min, max) => value_of(feature, name)
                .and_then(|own| number(&own))
                .is_some_and(|own| min.is_none_or(|min| min <= own) && max.is_none_or(|max| own <= max)),
            Self::Has(name) => value_of(feature, name).is_some(),
            Self::All(filters) => filters.iter().all(|filter| filter.keeps(feature)),
            Self::Any(filters) => filters.iter().any(|filter| filter.keeps(feature)),
            Self::Not(filter) => !filter.keeps(feature),
        }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        let (mut left, mut size) = (vec![(self, 1)], 0);
        while let Some((filter, depth)) = left.pop() {
            size += 1;
            match filter {
                Self::OneOf(_, values) => size += values.len(),
                Self::Range(_, min, max) => {
                    min.iter()
                        .chain(max)
                        .try_for_each(|&bound| Invalid::unless_in("filter", bound, f64::MIN, f64::MAX))?;
                }
                Self::Has(_) => {}
                Self::All(filters) | Self::Any(filters) => left.extend(filters.iter().map(|inner| (inner, depth + 1))),
                Self::Not(inner) => left.push((inner, depth + 1)),
            }
            if depth > DEEPEST {
                return Err(Invalid::new("filter", format!("is too deep: it may have at most {DEEPEST} levels")));
            }
            if size + left.len() > LARGEST {
                return Err(Invalid::new(
                    "filter",
                    format!("is too large: it may have at most {LARGEST} tests and values"),
                ));
            }
        }
        Ok(())
    }
}
