//! Draws a labeled map.

use std::io::{self, Write};

use super::{
    Labels,
    chart::Chart,
    pen::{PAPER, Pen},
};
use crate::geometry::{Lens, Point, Rect};
use crate::model::{Placement, Record, Space};

/// The most pixels across at which a zoom still fits.
const LARGEST: f64 = 2600.0;
const BORDER: f64 = 12.0;

/// What a picture shows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Picture {
    /// In a zoom range. Without it, the highest whole zoom at which the map fits a large screen.
    pub zoom: Option<f64>,
    /// Whether the points without a label are drawn, even those with no marker that always is.
    pub shows_hidden: bool,
    /// Whether those are drawn in orange, and each label's box too.
    pub is_debug: bool,
}

impl Picture {
    /// The zoom at which a zoom range is drawn.
    pub fn zoom_of(&self, labels: &Labels) -> Option<f64> {
        let Space::Zooms { min, max } = labels.settings.space else { return None };
        let fits = |&level: &u8| {
            let area = Chart::new(labels, Lens::globe(level.into(), 0.0)).area(labels);
            area.is_none_or(|area| area.width().max(area.height()) <= LARGEST)
        };
        Some(self.zoom.unwrap_or_else(|| (min..=max).rfind(fits).unwrap_or(min).into()))
    }
}

/// From the map's own units to the picture's.
struct Sheet {
    area: Rect,
    scale: f64,
}

impl Sheet {
    /// Plane units may be metres or millimetres, so they are scaled to make a typical label readable.
    fn new(area: Rect, space: Space, mut heights: Vec<f64>) -> Self {
        heights.sort_unstable_by(f64::total_cmp);
        let typical = heights.get(heights.len() / 2).filter(|height| !(7.0..=40.0).contains(*height));
        Self { area, scale: typical.filter(|_| space == Space::Plane).map_or(1.0, |height| 14.0 / height) }
    }

    fn place(&self, Point { x, y }: Point) -> Point {
        Point::new((x - self.area.x0) * self.scale + BORDER, (self.area.y1 - y) * self.scale + BORDER)
    }

    /// With `y0` as the upper edge.
    fn rect(&self, rect: &Rect) -> Rect {
        let [low, high] = [Point::new(rect.x0, rect.y1), Point::new(rect.x1, rect.y0)].map(|corner| self.place(corner));
        Rect::new(low.x, low.y, high.x, high.y)
    }
}

pub(super) fn write(labels: &Labels, picture: Picture, out: &mut dyn Write) -> io::Result<()> {
    let (settings, zoom) = (labels.settings, picture.zoom_of(labels));
    let lens = zoom.map_or(settings.space.lens(0), |zoom| Lens::globe(zoom, 0.0));
    let chart = Chart::new(labels, lens);
    let rect_of = |record: &Record| {
        let label = record.label().filter(|label| zoom.is_none_or(|zoom| label.from_zoom() <= zoom))?;
        Some(if lens == Lens::Plane { label.rect } else { label.rect.shifted(chart.project(record)) })
    };
    let shown: Vec<_> = labels.records.iter().filter_map(|&record| Some((record, rect_of(record)?))).collect();
    let rects = || shown.iter().map(|(_, rect)| *rect);
    let area = Rect::enclosing(rects().chain(chart.area(labels))).unwrap_or_default();
    let sheet = Sheet::new(area, settings.space, rects().map(|rect| rect.height()).collect());

    let [width, height] = [area.width(), area.height()].map(|length| (length * sheet.scale + 2.0 * BORDER).ceil());
    let shrink = (4.0 * LARGEST / width.max(height)).min(1.0);
    let (outer_width, outer_height) = ((width * shrink).ceil(), (height * shrink).ceil());
    let class = if picture.is_debug { r#" class="debug""# } else { "" };
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{outer_width}" height="{outer_height}" viewBox="0 0 {width} {height}"{class}>"#
    )?;
    let drawn_zoom = zoom.unwrap_or(settings.space.zoom(0));
    let at = if lens == Lens::Plane { String::new() } else { format!(" at zoom {drawn_zoom}") };
    let of_all = if settings.has_placements() { String::new() } else { format!(" of {}", labels.records.len()) };
    writeln!(out, "<title>{}{of_all} labels{at}</title>", shown.len())?;
    let mut pen = Pen::new(settings, labels.fonts, sheet.scale);
    writeln!(out, "<style>{}</style>", pen.style(shown.iter().map(|(record, _)| *record)))?;
    writeln!(out, r#"<rect width="100%" height="100%" fill="{PAPER}"/>"#)?;

    let place = |record: &Record| sheet.place(chart.project(record));
    let mut geometries: Vec<_> = labels.records.iter().filter_map(|record| record.feature.geometry()).collect();
    geometries.sort_by_key(|geometry| !geometry.is_area());
    for geometry in geometries {
        let mut parts = chart.parts(geometry);
        parts.iter_mut().flatten().for_each(|vertex| *vertex = sheet.place(*vertex));
        Pen::geometry(out, &parts, geometry.is_area())?;
    }
    writeln!(out, r#"<g class="hidden">"#)?;
    let is_at_point = |record: &Record| {
        record.feature.repeat().is_none() && settings.placement_of(&record.feature) == Placement::Point
    };
    for record in labels
        .records
        .iter()
        .filter(|record| rect_of(record).is_none() && is_at_point(record) && chart.shows_anchor(record))
    {
        let is_drawn = record.feature.lowest_zoom().is_none_or(|lowest| lowest <= drawn_zoom);
        if is_drawn && settings.marker_of(&record.feature).is_some_and(|marker| marker.size > 0.0 && !marker.with_label)
        {
            pen.symbol(out, record, place(record))?;
        } else if picture.shows_hidden || picture.is_debug {
            writeln!(out, r#"<circle cx="{:.1}" cy="{:.1}" r="1.1"/>"#, place(record).x, place(record).y)?;
        }
    }
    writeln!(out, "</g>")?;
    for (record, rect) in &shown {
        match pen.curve(record, |vertex| Some(sheet.place(chart.project_near(record, vertex)))) {
            Some(curve) => pen.curved_label(out, record, &curve, "")?,
            None => pen.label(out, record, place(record), &sheet.rect(rect), picture.is_debug)?,
        }
    }
    writeln!(out, r#"<g class="shown">"#)?;
    for (record, _) in &shown {
        pen.symbol(out, record, place(record))?;
    }
    writeln!(out, "</g></svg>")
}
