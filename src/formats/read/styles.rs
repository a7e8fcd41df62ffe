//! Reads a file of styles: one JSON object, with a member for each.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, de};

use super::{Fault, Options, decode, rows};
use crate::geometry::Point;
use crate::model::{Appearance, Id, Ignores, Marker, Shape, Style, Styles};

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a style, in braces")]
struct Written {
    font: Option<Id>,
    font_size: Option<f64>,
    max_text_width: Option<f64>,
    wrap_share: Option<f64>,
    gap: Option<f64>,
    padding: Option<f64>,
    positions: Option<String>,
    symbol: Option<Symbol>,
    priority: i32,
    #[serde(alias = "colour")]
    color: Option<Id>,
    leader: Option<f64>,
    must_show: bool,
    ignores: Lists,
    placement: Option<String>,
    repeat_distance: Option<f64>,
    highest_zoom: Option<f64>,
    callout: bool,
    letter_spacing: f64,
    capitals: bool,
    halo_color: Option<Id>,
    halo_width: Option<f64>,
    box_color: Option<Id>,
    box_border: Option<Id>,
    line_offset: f64,
    icon: Option<Id>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a symbol, in braces")]
struct Symbol {
    shape: Option<String>,
    #[serde(alias = "size")]
    width: f64,
    height: Option<f64>,
    offset: Option<[f64; 2]>,
    #[serde(default)]
    with_label: bool,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "lists of labels, symbols and obstacles, in braces")]
struct Lists {
    labels: Vec<Id>,
    symbols: Vec<Id>,
    obstacles: Vec<Id>,
}

/// Refuses a name that comes twice, where a map would keep the last without a word.
struct Named;

impl<'a> de::Visitor<'a> for Named {
    type Value = BTreeMap<Id, Written>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object with a style for each name")
    }

    fn visit_map<A: de::MapAccess<'a>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut styles = BTreeMap::new();
        while let Some((name, style)) = members.next_entry::<Id, _>()? {
            if styles.insert(name.clone(), style).is_some() {
                return Err(de::Error::custom(format!("the style {name:?} comes twice")));
            }
        }
        Ok(styles)
    }
}

impl Symbol {
    /// A pin stands on its tip, unless it has an offset.
    fn marker(self) -> Result<Marker, String> {
        let shape = self.shape.map_or(Ok(Shape::default()), |name| name.parse())?;
        let usual = if shape == Shape::Pin { [0.0, self.height.unwrap_or(self.width) / 2.0] } else { [0.0; 2] };
        let [x, y] = self.offset.unwrap_or(usual);
        Ok(Marker {
            size: self.width,
            with_label: self.with_label,
            height: self.height,
            offset: Point::new(x, y),
            shape,
        })
    }
}

impl Written {
    fn style(self) -> Result<Style, String> {
        let Self {
            font, font_size, max_text_width, wrap_share, gap, padding, priority, color, leader, must_show, ..
        } = self;
        let Self { letter_spacing, capitals, halo_color, halo_width, box_color, box_border, line_offset, icon, .. } =
            self;
        let appearance =
            Appearance { letter_spacing, capitals, halo_color, halo_width, box_color, box_border, line_offset, icon };
        let Lists { labels, symbols, obstacles } = self.ignores;
        let positions = self.positions.as_deref().map(rows::positions).transpose()?;
        let (marker, ignores) = (self.symbol.map(Symbol::marker).transpose()?, Ignores { labels, symbols, obstacles });
        Ok(Style {
            font,
            font_size,
            max_text_width,
            wrap_share,
            gap,
            padding,
            positions,
            marker,
            priority,
            color,
            leader,
            must_show,
            ignores,
            placement: self.placement.as_deref().map(str::parse).transpose()?,
            repeat_distance: self.repeat_distance,
            highest_zoom: self.highest_zoom,
            callout: self.callout,
            appearance,
        })
    }
}

pub(crate) fn read_styles(bytes: Vec<u8>) -> Result<Styles, Fault> {
    let text = decode::text(bytes, &Options::default(), &mut Vec::new())?;
    let mut reader = serde_json::Deserializer::from_str(&text);
    let written =
        de::Deserializer::deserialize_map(&mut reader, Named).and_then(|styles| reader.end().map(|()| styles));
    let written = written.map_err(|error| {
        Fault::at(
            error.line().max(1) as u64,
            error.to_string().rsplit_once(" at line ").map_or(error.to_string(), |(start, _)| start.into()),
        )
    })?;
    let style = |(name, written): (Id, Written)| match written.style() {
        Ok(style) => Ok((name, style.into())),
        Err(problem) => Err(Fault::whole(format!("in the style {name:?}, {problem}"))),
    };
    written.into_iter().map(style).collect()
}
