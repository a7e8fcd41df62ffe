//! From the cells of a row, or the properties of a GeoJSON feature, to a feature.

use geo::Geometry;

use super::{
    Crs, Decimal, Fault, Item, Map, Options, Report, Role,
    columns::{Columns, Kind},
    geometry, guesses,
    table::{Row, Table},
    times, types,
    well_known::{self, Unreadable},
};
use crate::formats::spreadsheet::restore;
use crate::geometry::Point;
use crate::model::{Feature, Id, Marker, Model, Offset, Pin, Positions, ShortText};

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

    pub fn priority(&self) -> Result<Option<i32>, String> {
        let hint = "a whole number (--priority-column none ignores the column)";
        let whole = |cell| self.decimal.parse(cell).filter(|&number| f64::from(number as i32) == number);
        self.text(Role::Priority)
            .map(|cell| Ok(whole(cell).ok_or_else(|| self.fault(Role::Priority, hint))? as i32))
            .transpose()
    }

    fn report(&self, options: &Options) -> Result<Report, String> {
        let time = |_| {
            let cell = self.text(Role::Time).unwrap_or_default();
            times::seconds(cell, self.decimal, options.date_order).map_err(|wanted| self.fault(Role::Time, wanted))
        };
        let locating = [Role::Id, Role::X, Role::Y, Role::Geometry, Role::Time].map(|role| self.columns.of(role));
        let is_position_only =
            options.is_feed && self.columns.used().all(|k| locating.contains(&Some(k)) || (self.cell)(k).is_none());
        Ok(Report { time: self.columns.of(Role::Time).map(time).transpose()?, is_position_only })
    }

    /// The geometry in its column, or the point in its two, unless there is none.
    pub fn geometry(&self, options: &Options) -> Result<Option<(Geometry, Crs)>, String> {
        if self.columns.of(Role::Geometry).is_none() {
            if options.is_feed && (self.text(Role::X).is_none() || self.text(Role::Y).is_none()) {
                return Ok(None);
            }
            return self.point().map(|at| Some((geo::Point::new(at.x, at.y).into(), Crs::Degrees)));
        }
        self.text(Role::Geometry).map(well_known::parse).transpose().map_err(|unreadable| match unreadable {
            Unreadable::Malformed => self.fault(Role::Geometry, "WKT or hexadecimal WKB"),
            Unreadable::Unsupported { kind, conversion } => format!(
                "{} is a {kind}, which is not read: convert it with PostGIS's {conversion}",
                self.columns.name(Role::Geometry)
            ),
        })
    }

    /// The feature at a geometry, without its properties, unless the geometry is empty.
    pub fn item(&self, id: Id, geometry: Option<(Geometry, Crs)>, options: &Options) -> Result<Option<Item>, String> {
        let Some((mut geometry, crs)) = geometry else { return Ok(None) };
        crs.convert(&mut geometry, options)?;
        let Some(feature) = geometry::feature(id, &geometry, self.columns.geographic) else { return Ok(None) };
        let feature = feature.with_geometry(options.keeps_geometry.then(|| geometry::kept(&geometry)).flatten());
        Ok(Some(Item { feature: self.describe(feature)?, report: self.report(options)?, geometry }))
    }

    /// Adds what the cells say to a feature that has its id and its point.
    fn describe(&self, mut feature: Feature) -> Result<Feature, String> {
        if self.text(Role::Width).or(self.text(Role::Height)).is_some() {
            feature = feature.with_size(self.required(Role::Width)?, self.required(Role::Height)?);
        }
        if let Some(weight) = self.number(Role::Weight)? {
            feature = feature.with_weight(if self.columns.is_population && weight < 0.0 { 0.0 } else { weight });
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
            .with_priority(self.priority()?.unwrap_or(0))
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
        let Some(item) = cells.item(id, cells.geometry(options)?, options)? else { return Ok(None) };
        let property =
            |(k, name): &(usize, Id)| Some((name.clone(), types::typed(name, restore(self.cell(*k)?), options)));
        Ok(Some(Item {
            feature: item.feature.with_properties(table.columns.properties.iter().filter_map(property)),
            ..item
        }))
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
    map.take_columns(columns);
    // Weights such as 310.500 and 840 look like thousands, as long as no other fraction turns up.
    let (mut number, mut grouped, mut whole, mut fractions) = (0, None, false, false);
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
        let item = row.item(&table, number, options);
        if guesses::is_doubtful(&item) && row.fits(columns).is_ok() {
            map.correction = guesses::misfit(&row.cells(&table), options);
        }
        map.add(row.line, item, options)?;
        Ok(map.correction.is_none())
    })?;
    map.correction = map.correction.take().or_else(|| guesses::better_text(columns, map, options));
    types::unify(&mut map.features, table.decimal, options);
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
