//! From the cells of a row, or the properties of a GeoJSON feature, to a feature.

use super::{
    Crs, Decimal, Fault, Item, Map, Options, Role,
    columns::{Columns, Kind},
    geometry,
    table::{Row, Table},
};
use crate::formats::spreadsheet::restore;
use crate::geometry::Point;
use crate::model::{Feature, Marker, Model, Offset, Pin, Positions, ShortText, Value};

/// A column `style` with more than this is something else, such as the pens and brushes that GDAL writes.
const LONGEST_STYLE: usize = 64;

/// Reads a model such as `4s`, or positions such as `right left`.
pub(super) fn positions(text: &str) -> Result<Positions, String> {
    text.parse::<Model>().map(Positions::from).or_else(|_| text.split_whitespace().map(str::parse::<Offset>).collect())
}

pub(super) struct Cells<'a, F> {
    pub columns: &'a Columns,
    pub decimal: Decimal,
    /// The text in a column, unless that is empty.
    pub cell: F,
}

impl<'a, F: Fn(usize) -> Option<&'a str>> Cells<'a, F> {
    pub fn text(&self, role: Role) -> Option<&'a str> {
        (self.cell)(self.columns.of(role)?)
    }

    fn fault(&self, role: Role, problem: &str) -> String {
        format!("{} is {:.60?}, which is not {problem}", self.columns.name(role), self.text(role).unwrap_or_default())
    }

    pub fn number(&self, role: Role) -> Result<Option<f64>, String> {
        let degrees = self.columns.geographic && matches!(role, Role::X | Role::Y);
        let wanted = match self.decimal {
            _ if degrees => "a number in decimal degrees",
            Decimal::Point => "a number",
            Decimal::Comma => "a number with a decimal comma, like the others (see --decimal)",
        };
        // Degrees have no thousands, so there `--decimal comma` leaves a point alone.
        let decimal = |cell: &str| if degrees && !cell.contains(',') { Decimal::Point } else { self.decimal };
        self.text(role).map(|cell| decimal(cell).parse(cell).ok_or_else(|| self.fault(role, wanted))).transpose()
    }

    pub fn required(&self, role: Role) -> Result<f64, String> {
        self.number(role)?.ok_or_else(|| format!("{} is empty", self.columns.name(role)))
    }

    pub fn point(&self) -> Result<Point, String> {
        Ok(Point::new(self.required(Role::X)?, self.required(Role::Y)?))
    }

    /// In seconds. A number beyond the year 5000 is taken for milliseconds.
    pub fn time(&self) -> Result<Option<f64>, String> {
        let read = |_| {
            let cell = self.text(Role::Time).unwrap_or_default();
            let number = self
                .decimal
                .parse(cell)
                .filter(|number| number.is_finite())
                .map(|number| if number > 1e11 { number / 1e3 } else { number });
            let date = || {
                cell.parse::<prost_types::Timestamp>()
                    .ok()
                    .map(|time| time.seconds as f64 + f64::from(time.nanos) / 1e9)
            };
            number.or_else(date).ok_or_else(|| self.fault(Role::Time, "seconds, nor a time like 2024-01-31T12:00:00Z"))
        };
        self.columns.of(Role::Time).map(read).transpose()
    }

    /// Adds what the cells say to a feature that has its id and its point.
    pub fn describe(&self, mut feature: Feature) -> Result<Feature, String> {
        if self.text(Role::Width).or(self.text(Role::Height)).is_some() {
            feature = feature.with_size(self.required(Role::Width)?, self.required(Role::Height)?);
        }
        if let Some(weight) = self.number(Role::Weight)? {
            feature = feature.with_weight(if self.columns.is_population && weight < 0.0 { 0.0 } else { weight });
        }
        if let Some(cell) = self.text(Role::Priority) {
            let whole = self.decimal.parse(cell).filter(|&number| f64::from(number as i32) == number);
            let hint = "a whole number (--priority-column none ignores the column)";
            feature = feature.with_priority(whole.ok_or_else(|| self.fault(Role::Priority, hint))? as i32);
        }
        if let Some(cell) = self.text(Role::MoreAnchors) {
            let point = |pair: &str| {
                let (x, y) = pair.trim().split_once(' ')?;
                Some(Point::new(self.decimal.parse(x)?, self.decimal.parse(y.trim())?))
            };
            let anchors = cell.split('|').map(point).collect::<Option<_>>();
            feature =
                feature.with_more_anchors(anchors.ok_or_else(|| self.fault(Role::MoreAnchors, "like \"1 2|3 4\""))?);
        }
        if let Some(cell) = self.text(Role::Positions) {
            feature = feature.with_positions(positions(cell)?);
        }
        if let Some(size) = self.number(Role::MarkerSize)? {
            feature = feature.with_marker(Marker::always(size));
        }
        if let Some(cell) = self.text(Role::ShortText) {
            let texts = cell.split('|').map(str::trim).filter(|text| !text.is_empty()).take(ShortText::MOST);
            feature = feature.with_short_texts(
                (1..).zip(texts).map(|(k, text)| ShortText::new(text, ShortText::USUAL_SHARE.powi(k))),
            );
        }
        let is_yes = |cell: &str| ["1", "true", "t", "yes", "y"].iter().any(|yes| yes.eq_ignore_ascii_case(cell));
        Ok(feature
            .with_style(self.text(Role::Style).filter(|name| name.len() <= LONGEST_STYLE).unwrap_or_default())
            .with_must_show(self.text(Role::MustShow).is_some_and(is_yes))
            .with_text(self.text(Role::Text).unwrap_or_default())
            .with_lowest_zoom(self.number(Role::LowestZoom)?)
            .with_font_size(self.number(Role::FontSize)?)
            .with_pin(self.text(Role::Pin).map(str::parse).transpose()?.map(|offset| Pin::new(offset, 0))))
    }
}

impl<'a> Row<'a> {
    pub fn cells(&'a self, table: &'a Table) -> Cells<'a, impl Fn(usize) -> Option<&'a str>> {
        Cells { columns: &table.columns, decimal: table.decimal, cell: |column| self.cell(column).map(restore) }
    }

    /// What the row says, unless its geometry is empty. Without a column of ids, it is named by `number`.
    pub fn item(&self, table: &Table, number: usize, options: &Options) -> Result<Option<Item>, String> {
        self.fits(&table.columns)?;
        let cells = self.cells(table);
        let id = match table.columns.of(Role::Id) {
            Some(_) => cells.text(Role::Id).unwrap_or_default().into(),
            None => smol_str::format_smolstr!("{number}"),
        };
        let (feature, geometry) = if table.columns.of(Role::Geometry).is_none() && options.crs.is_none() {
            (Some(Feature::new(id, 0.0, 0.0).at(cells.point()?)), None)
        } else {
            let (mut geometry, crs) = match cells.text(Role::Geometry) {
                Some(cell) => {
                    geometry::parse(cell).ok_or_else(|| cells.fault(Role::Geometry, "WKT or hexadecimal WKB"))?
                }
                None if table.columns.of(Role::Geometry).is_some() => return Ok(None),
                None => cells.point().map(|at| (geo::Point::new(at.x, at.y).into(), Crs::Degrees))?,
            };
            crs.convert(&mut geometry, options)?;
            (geometry::feature(id, &geometry, table.columns.geographic), Some(geometry))
        };
        let Some(feature) = feature else { return Ok(None) };
        let properties = table.columns.properties.iter();
        let properties = properties.filter_map(|(k, name)| Some((name.clone(), typed(restore(self.cell(*k)?)))));
        Ok(Some(Item { feature: cells.describe(feature)?.with_properties(properties), time: cells.time()?, geometry }))
    }
}

/// A cell is a number only if it would be written back the same, so `007` stays text.
fn typed(cell: &str) -> Value {
    let integer = cell.parse().ok().filter(|number: &i64| number.to_string() == cell).map(Value::Integer);
    let number = || cell.parse().ok().filter(|n: &f64| n.is_finite() && n.to_string() == cell).map(Value::Number);
    integer.or_else(number).unwrap_or_else(|| Value::Text(cell.into()))
}

/// Gives each property one type: text if any of its cells is, and else a fraction if any is.
fn unify_types(features: &mut [Feature]) {
    let rank = |value: &Value| match value {
        Value::Integer(number) if number.unsigned_abs() > 1 << 53 => 0b1001,
        Value::Integer(_) => 0b0001,
        Value::Number(_) => 0b0010,
        _ => 0b0100,
    };
    let mut kinds = std::collections::HashMap::<_, u8, foldhash::fast::RandomState>::default();
    for (name, value) in features.iter().flat_map(Feature::properties) {
        *kinds.entry(name.clone()).or_default() |= rank(value);
    }
    kinds.retain(|_, kinds| (*kinds & 0b0111).count_ones() > 1);
    for feature in features.iter_mut().filter(|_| !kinds.is_empty()) {
        let unified = |(name, value): &(crate::Id, Value)| {
            let value = match (value, kinds.get(name)) {
                (Value::Integer(number), Some(0b0011)) => Value::Number(*number as f64),
                (Value::Integer(number), Some(_)) => Value::Text(number.to_string().into()),
                (Value::Number(number), Some(kinds)) if *kinds != 0b0011 => Value::Text(number.to_string().into()),
                _ => value.clone(),
            };
            (name.clone(), value)
        };
        *feature = feature.clone().with_properties(feature.properties().iter().map(unified));
    }
}

/// Whether the points of a plane would make more sense as degrees: their labels are texts, and some ten times as wide as the map.
fn looks_like_degrees(features: &[Feature]) -> bool {
    let is_plausible = |feature: &Feature| {
        feature.size().is_none() && feature.point().x.abs() <= 180.0 && feature.point().y.abs() <= 90.0
    };
    features.iter().all(is_plausible) && features.iter().any(|feature| feature.point().x.fract() != 0.0)
}

pub(super) fn read_table(text: &str, options: &Options, map: &mut Map) -> Result<(), Fault> {
    let table = Table::sniff(text, Kind::Table, options)?;
    let columns = &table.columns;
    (map.geographic, map.has_ids) = (columns.geographic, columns.of(Role::Id).is_some());
    map.notes.extend(columns.note());
    // Weights such as 310.500 and 840 look like thousands, as long as no other fraction turns up.
    let (mut number, mut empty, mut grouped, mut whole, mut fractions) = (0, 0, None, false, false);
    table.each_row(|row| {
        number += 1;
        match row.cells(&table).text(Role::Weight).map(|cell| (cell, cell.split_once('.'))) {
            Some((cell, Some(_))) if Decimal::shown_by(cell, false).is_none() => {
                _ = grouped.get_or_insert_with(|| cell.to_owned());
            }
            Some((_, Some(_))) => fractions = true,
            Some((_, None)) => whole = true,
            None => {}
        }
        match row.item(&table, number, options).transpose() {
            Some(item) => map.add(row.line, item, options)?,
            None => empty += 1,
        }
        Ok(true)
    })?;
    unify_types(&mut map.features);
    map.notes.extend((empty > 0).then(|| format!("{empty} without a geometry left out")));
    if let Some(cell) =
        grouped.filter(|_| whole && !fractions && options.decimal.is_none() && table.decimal == Decimal::Point)
    {
        let name = columns.name(Role::Weight);
        map.notes.push(format!(
            "warning: {name} {cell} was read as a fraction; if the point separates thousands, give --decimal comma"
        ));
    }
    if !columns.geographic && options.geographic.is_none() && looks_like_degrees(&map.features) {
        let (x, y) = (columns.name(Role::X), columns.name(Role::Y));
        map.notes.push(format!(
            "warning: {x} and {y} were read as a plane, but look like degrees: if they are, give --lon-column {x}"
        ));
    }
    Ok(())
}
