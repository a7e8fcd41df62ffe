//! From the cells of a row, or the properties of a GeoJSON feature, to a feature.

use super::{
    Decimal, Fault, Map, Options, Role,
    columns::{Columns, Kind},
    table::{Row, Table},
};
use crate::formats::spreadsheet::restore;
use crate::geometry::Point;
use crate::model::{Feature, Marker, Model, Offset, Pin, Positions, Value};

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
        self.text(role).map(|cell| self.decimal.parse(cell).ok_or_else(|| self.fault(role, wanted))).transpose()
    }

    pub fn required(&self, role: Role) -> Result<f64, String> {
        self.number(role)?.ok_or_else(|| format!("{} is empty", self.columns.name(role)))
    }

    pub fn point(&self) -> Result<Point, String> {
        Ok(Point::new(self.required(Role::X)?, self.required(Role::Y)?))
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
        let positions = |cell: &str| match cell.parse::<Model>() {
            Ok(model) => Ok(Positions::from(model)),
            Err(_) => cell.split_whitespace().map(str::parse::<Offset>).collect(),
        };
        Ok(feature
            .with_text(self.text(Role::Text).unwrap_or_default())
            .with_lowest_zoom(self.number(Role::LowestZoom)?)
            .with_font_size(self.number(Role::FontSize)?)
            .with_marker(self.number(Role::MarkerSize)?.map(Marker::always))
            .with_positions(self.text(Role::Positions).map(positions).transpose()?)
            .with_pin(self.text(Role::Pin).map(str::parse).transpose()?.map(|offset| Pin::new(offset, 0))))
    }
}

impl<'a> Row<'a> {
    pub fn cells(&'a self, table: &'a Table) -> Cells<'a, impl Fn(usize) -> Option<&'a str>> {
        Cells { columns: &table.columns, decimal: table.decimal, cell: |column| self.cell(column).map(restore) }
    }

    /// The row's feature. Without a column of ids, it is named by `number`.
    pub fn feature(&self, table: &Table, number: usize) -> Result<Feature, String> {
        self.fits(&table.columns)?;
        let cells = self.cells(table);
        let id = match table.columns.of(Role::Id) {
            Some(_) => cells.text(Role::Id).unwrap_or_default().into(),
            None => smol_str::format_smolstr!("{number}"),
        };
        let (point, properties) = (cells.point()?, table.columns.properties.iter());
        let properties = properties.filter_map(|(k, name)| Some((name.clone(), typed(restore(self.cell(*k)?)))));
        Ok(cells.describe(Feature::new(id, point.x, point.y))?.with_properties(properties))
    }
}

/// A cell is a number only if it would be written back the same, so `007` stays text.
fn typed(cell: &str) -> Value {
    let integer = cell.parse().ok().filter(|number: &i64| number.to_string() == cell).map(Value::Integer);
    let number = || cell.parse().ok().filter(|n: &f64| n.is_finite() && n.to_string() == cell).map(Value::Number);
    integer.or_else(number).unwrap_or_else(|| Value::Text(cell.into()))
}

pub(super) fn read_table(text: &str, options: &Options, map: &mut Map) -> Result<(), Fault> {
    let table = Table::sniff(text, Kind::Table, options)?;
    map.geographic = table.columns.geographic;
    map.notes.extend(table.columns.note());
    let mut number = 0;
    table.each_row(|row| {
        number += 1;
        map.add(row.line, row.feature(&table, number), options).map(|()| true)
    })
}
