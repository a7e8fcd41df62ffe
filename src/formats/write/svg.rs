//! Draws a labeled map. A zoom range is drawn at the highest zoom at which it fits a large screen.

use std::io::{self, Write};

use super::Labels;
use crate::geometry::{Lens, Point, Rect};
use crate::model::{Record, Space};
use crate::text::{LINE_HEIGHT, MARGIN};

/// The most pixels across at which a zoom still fits.
const LARGEST: f64 = 2600.0;
/// How far below the middle of a line its baseline is, in ems of DejaVu Sans.
const BASELINE: f64 = 0.346;

const STYLE: &str = "text{font-family:'DejaVu Sans',Verdana,sans-serif;text-anchor:middle;fill:#1d2733;white-space:pre}\
.box{fill:#e8eef4;fill-opacity:.8}.bare{fill:#2f6fb0;fill-opacity:.25;stroke:#2f6fb0;stroke-width:.5}\
.shown{fill:#1d4f85}.hidden{fill:#e4572e}";

pub(super) fn write(labels: &Labels, out: &mut dyn Write) -> io::Result<()> {
    let space = labels.settings.space;
    let extent = |lens: Lens| Rect::enclosing(labels.records.iter().map(|record| lens.project(record.anchor()).into()));
    let fits = |&level: &u8| extent(space.lens(level)).is_none_or(|area| area.width().max(area.height()) <= LARGEST);
    let level = space.levels().rfind(fits).unwrap_or(*space.levels().start());
    let lens = space.lens(level);
    let rect_of = |record: &Record| {
        let label = record.label().filter(|label| label.min_zoom <= level)?;
        Some(if space == Space::Plane { label.rect } else { label.rect.shifted(lens.project(record.anchor())) })
    };
    let rects = || labels.records.iter().filter_map(|record| rect_of(record));
    let area = Rect::enclosing(rects().chain(extent(lens))).unwrap_or_default();

    // Plane units may be metres or millimetres, so they are scaled to make a typical label readable.
    let mut heights: Vec<_> = rects().map(|rect| rect.height()).collect();
    heights.sort_unstable_by(f64::total_cmp);
    let typical =
        heights.get(heights.len() / 2).filter(|height| !space.is_geographic() && !(7.0..=40.0).contains(*height));
    let scale = typical.map_or(1.0, |height| 14.0 / height);
    let place = |point: Point| Point::new((point.x - area.x0) * scale + 12.0, (area.y1 - point.y) * scale + 12.0);
    let (width, height) = ((area.width() * scale + 24.0).ceil(), (area.height() * scale + 24.0).ceil());
    let shrink = (4.0 * LARGEST / width.max(height)).min(1.0);
    let (outer_width, outer_height) = ((width * shrink).ceil(), (height * shrink).ceil());
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{outer_width}" height="{outer_height}" viewBox="0 0 {width} {height}">"#
    )?;
    let zoom = if space.is_geographic() { format!(" at zoom {}", space.zoom(level)) } else { String::new() };
    writeln!(out, "<title>{} of {} labels{zoom}</title><style>{STYLE}</style>", heights.len(), labels.records.len())?;
    writeln!(out, r##"<rect width="100%" height="100%" fill="#fbfaf7"/>"##)?;

    let points = |out: &mut dyn Write, shown: bool| {
        let (class, radius) = if shown { ("shown", 1.6) } else { ("hidden", 1.1) };
        writeln!(out, r#"<g class="{class}">"#)?;
        for record in labels.records.iter().filter(|record| rect_of(record).is_some() == shown) {
            let marker =
                record.feature.marker().or(labels.settings.marker).filter(|marker| shown || !marker.with_label);
            let (at, radius) =
                (place(lens.project(record.anchor())), marker.map_or(radius, |marker| marker.size * scale / 2.0));
            writeln!(out, r#"<circle cx="{:.1}" cy="{:.1}" r="{radius:.1}"/>"#, at.x, at.y)?;
        }
        writeln!(out, "</g>")
    };
    points(out, false)?;
    let mut ruler = labels.fonts.ruler();
    for (feature, rect) in labels.records.iter().filter_map(|record| Some((&record.feature, rect_of(record)?))) {
        let (corner, middle) = (place(Point::new(rect.x0, rect.y1)), place(rect.centre()));
        let (width, height) = (rect.width() * scale, rect.height() * scale);
        let class = if feature.text().is_some() { "box" } else { "bare" };
        writeln!(
            out,
            r#"<rect class="{class}" x="{:.1}" y="{:.1}" width="{width:.1}" height="{height:.1}"/>"#,
            corner.x, corner.y
        )?;
        let Some(text) = feature.wrapped_text() else { continue };
        let lines = text.lines().count() as f64;
        let widest = if feature.is_measured() { f64::INFINITY } else { width / (ruler(text) + MARGIN) };
        let size = (height / lines / LINE_HEIGHT).min(widest);
        for (k, line) in (0..).zip(text.lines()) {
            let y = middle.y + ((f64::from(k) - (lines - 1.0) / 2.0) * LINE_HEIGHT + BASELINE) * size;
            writeln!(out, r#"<text x="{:.1}" y="{y:.1}" font-size="{size:.1}">{}</text>"#, middle.x, escaped(line))?;
        }
    }
    points(out, true)?;
    writeln!(out, "</svg>")
}

/// Text as XML content. Characters that XML cannot hold become spaces.
fn escaped(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
