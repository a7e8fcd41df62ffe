//! Between protobuf and the model: a screen's views of its sources.

use std::collections::BTreeMap;

use super::{
    decode_map::{self, Decoded, Within, bounded, id, required},
    pb::{self, filter::Kind},
};
use crate::model::{Filter, Id, Limits, Override, Piles, Value, View};

/// The model bounds how deep and how large it is. Protobuf has already bounded the depth.
fn filter(given: pb::Filter, limits: &Limits) -> Decoded<Filter> {
    let name = |property: String| id("filter", property, limits);
    let list =
        |list: pb::filter::List| list.filters.into_iter().map(|inner| filter(inner, limits)).collect::<Decoded<_>>();
    let value = |value: pb::Value| {
        bounded("filter", limits.text_bytes(prost::Message::encoded_len(&value))).map(|()| Value::from(value))
    };
    Ok(match required("filter.kind", given.kind)? {
        Kind::Equals(test) => Filter::OneOf(name(test.property)?, vec![value(test.value.unwrap_or_default())?]),
        Kind::OneOf(test) => {
            Filter::OneOf(name(test.property)?, test.values.into_iter().map(value).collect::<Decoded<_>>()?)
        }
        Kind::Range(test) => Filter::Range(name(test.property)?, test.min, test.max),
        Kind::Has(property) => Filter::Has(name(property)?),
        Kind::All(filters) => Filter::All(list(filters)?),
        Kind::Any(filters) => Filter::Any(list(filters)?),
        Kind::Not(inner) => Filter::Not(Box::new(filter(*inner, limits)?)),
    })
}

fn overrides(
    field: &str,
    given: impl IntoIterator<Item = (String, pb::view::Override)>,
    limits: &Limits,
) -> Decoded<BTreeMap<Id, Override>> {
    let one = |(name, given): (String, pb::view::Override)| {
        let name = id(field, name, limits)?;
        let style = decode_map::style(given.style.unwrap_or_default(), limits)
            .within(format_args!("{field}[{name:?}].style"))?;
        Ok((name, Override { hidden: given.hidden, style }))
    };
    given.into_iter().map(one).collect()
}

pub(crate) fn view(given: pb::View, limits: &Limits) -> Decoded<View> {
    Ok(View {
        filter: given.filter.map(|given| filter(given, limits)).transpose()?,
        text_from: given.text_from.into_iter().map(|name| id("text_from", name, limits)).collect::<Decoded<_>>()?,
        text_scale: given.text_scale,
        styles: overrides("styles", given.styles, limits)?,
        features: overrides("features", given.features, limits)?,
    })
}

pub(super) fn piles(given: pb::Piles, limits: &Limits) -> Decoded<Piles> {
    Ok(Piles { distance: given.distance, noun: id("piles.noun", given.noun, limits)? })
}

impl From<&Filter> for pb::Filter {
    fn from(filter: &Filter) -> Self {
        let list = |filters: &[Filter]| pb::filter::List { filters: filters.iter().map(Into::into).collect() };
        let kind = match filter {
            Filter::OneOf(name, values) => Kind::OneOf(pb::filter::OneOf {
                property: name.to_string(),
                values: values.iter().map(Into::into).collect(),
            }),
            &Filter::Range(ref name, min, max) => {
                Kind::Range(pb::filter::Range { property: name.to_string(), min, max })
            }
            Filter::Has(name) => Kind::Has(name.to_string()),
            Filter::All(filters) => Kind::All(list(filters)),
            Filter::Any(filters) => Kind::Any(list(filters)),
            Filter::Not(inner) => Kind::Not(Box::new(inner.as_ref().into())),
        };
        Self { kind: Some(kind) }
    }
}

impl From<&View> for pb::View {
    fn from(view: &View) -> Self {
        let one = |(name, own): (&Id, &Override)| {
            (name.to_string(), pb::view::Override { hidden: own.hidden, style: Some((&own.style).into()) })
        };
        Self {
            filter: view.filter.as_ref().map(Into::into),
            text_from: view.text_from.iter().map(ToString::to_string).collect(),
            text_scale: view.text_scale,
            styles: view.styles.iter().map(one).collect(),
            features: view.features.iter().map(one).collect(),
        }
    }
}

impl From<&Piles> for pb::Piles {
    fn from(piles: &Piles) -> Self {
        Self { distance: piles.distance, noun: piles.noun.to_string() }
    }
}
