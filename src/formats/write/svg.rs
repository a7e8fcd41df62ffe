//! Draws a labeled map.

use std::io::{self, Write};

use base64::{Engine, prelude::BASE64_STANDARD};
use unicode_bidi::{Direction, get_base_direction};

use super::Labels;
use crate::geometry::{Lens, Point, Rect};
use crate::model::{Record, Settings, Space};
use crate::text::{BASELINE, Fonts, LINE_HEIGHT, MARGIN};

/// The most pixels across at which a zoom still fits.
const LARGEST: f64 = 2600.0;
const BORDER: f64 = 12.0;
/// A larger font is only named in the picture, and has to be installed where that is viewed.
const EMBEDDED_BYTES: usize = 4 << 20;

pub(super) const PAPER: &str = "#f7f5f0";
pub(super) const STYLE: &str = "text{text-anchor:middle;fill:#434a54;white-space:pre;\
stroke:#f7f5f0;stroke-width:3;stroke-linejoin:round;paint-order:stroke}.large{fill:#12161c}\
.box{fill:#dbe5ef;fill-opacity:.8}.bare{fill:#2f6fb0;fill-opacity:.25;stroke:#2f6fb0;stroke-width:.5}\
.shown{fill:#434a54}.hidden{fill:#a9afb8}.debug .hidden{fill:#e4572e}.debug text{stroke:none}";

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
            let area = points_area(labels, Lens::globe(level.into(), 0.0));
            area.is_none_or(|area| area.width().max(area.height()) <= LARGEST)
        };
        Some(self.zoom.unwrap_or_else(|| (min..=max).rfind(fits).unwrap_or(min).into()))
    }
}

fn points_area(labels: &Labels, lens: Lens) -> Option<Rect> {
    Rect::enclosing(labels.records.iter().map(|record| lens.project(record.anchor()).into()))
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
    let rect_of = |record: &Record| {
        let label = record.label().filter(|label| zoom.is_none_or(|zoom| label.from_zoom() <= zoom))?;
        Some(if lens == Lens::Plane { label.rect } else { label.rect.shifted(lens.project(record.anchor())) })
    };
    let shown: Vec<_> = labels.records.iter().filter_map(|&record| Some((record, rect_of(record)?))).collect();
    let rects = || shown.iter().map(|(_, rect)| *rect);
    let area = Rect::enclosing(rects().chain(points_area(labels, lens))).unwrap_or_default();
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
    writeln!(out, "<title>{} of {} labels{at}</title>", shown.len(), labels.records.len())?;
    writeln!(out, "<style>{}{STYLE}</style>", font_style(labels.fonts))?;
    writeln!(out, r#"<rect width="100%" height="100%" fill="{PAPER}"/>"#)?;

    let dot = |out: &mut dyn Write, record: &Record, radius: f64| {
        let at = sheet.place(lens.project(record.anchor()));
        writeln!(out, r#"<circle cx="{:.1}" cy="{:.1}" r="{radius:.1}"/>"#, at.x, at.y)
    };
    let marker = |record: &Record| record.feature.marker().or(settings.marker).filter(|marker| marker.size > 0.0);
    writeln!(out, r#"<g class="hidden">"#)?;
    for record in labels.records.iter().filter(|record| rect_of(record).is_none()) {
        let is_drawn = record.feature.lowest_zoom().is_none_or(|lowest| lowest <= drawn_zoom);
        match marker(record).filter(|marker| !marker.with_label && is_drawn) {
            Some(marker) => dot(out, record, marker.size * sheet.scale / 2.0)?,
            None if picture.shows_hidden || picture.is_debug => dot(out, record, 1.1)?,
            None => {}
        }
    }
    writeln!(out, "</g>")?;
    let mut ruler = labels.fonts.ruler();
    for (record, rect) in &shown {
        let (rect, has_text) = (sheet.rect(rect), record.feature.text().is_some());
        if picture.is_debug || !has_text {
            write_box(out, if has_text { "box" } else { "bare" }, &rect)?;
        }
        write_text(out, record, &rect, settings, sheet.scale, &mut ruler)?;
    }
    writeln!(out, r#"<g class="shown">"#)?;
    for (record, _) in &shown {
        dot(out, record, marker(record).map_or(1.6, |marker| marker.size * sheet.scale / 2.0))?;
    }
    writeln!(out, "</g></svg>")
}

pub(super) fn write_box(out: &mut dyn Write, class: &str, rect: &Rect) -> io::Result<()> {
    let (Rect { x0, y0, .. }, width, height) = (rect, rect.width(), rect.height());
    writeln!(out, r#"<rect class="{class}" x="{x0:.1}" y="{y0:.1}" width="{width:.1}" height="{height:.1}"/>"#)
}

/// Writes a record's text into a box of the picture, whose units are `scale` times as fine as the map's.
pub(super) fn write_text(
    out: &mut dyn Write,
    record: &Record,
    rect: &Rect,
    settings: &Settings,
    scale: f64,
    ruler: &mut impl FnMut(&str) -> f64,
) -> io::Result<()> {
    let feature = &record.feature;
    let Some(text) = feature.wrapped_text() else { return Ok(()) };
    let (lines, middle) = (text.lines().count() as f64, rect.centre());
    let size = match feature.is_measured() {
        true => settings.font_size_of(feature) * scale,
        false => (rect.height() / lines / LINE_HEIGHT).min(rect.width() / (ruler(text) + MARGIN)),
    };
    let class = if size >= 1.2 * settings.font_size * scale { r#" class="large""# } else { "" };
    let direction = if get_base_direction(text) == Direction::Rtl { r#" direction="rtl""# } else { "" };
    for (k, line) in (0..).zip(text.lines()) {
        let (x, y) = (middle.x, middle.y + ((f64::from(k) - (lines - 1.0) / 2.0) * LINE_HEIGHT + BASELINE) * size);
        writeln!(
            out,
            r#"<text x="{x:.1}" y="{y:.1}" font-size="{size:.1}"{class}{direction}>{}</text>"#,
            escaped(line)
        )?;
    }
    Ok(())
}

/// The CSS that draws texts in the fonts that measured them.
pub(super) fn font_style(fonts: &Fonts) -> String {
    let (mut style, mut families) = (String::new(), Vec::new());
    for (number, face) in fonts.faces().iter().enumerate() {
        if !face.is_bundled() && face.file().len() <= EMBEDDED_BYTES {
            let data = BASE64_STANDARD.encode(face.file());
            style += &format!("@font-face{{font-family:font{number};src:url(data:font/ttf;base64,{data})}}");
            families.push(format!("font{number}"));
        }
        let is_odd = |c: char| !c.is_alphanumeric() && !matches!(c, ' ' | '-');
        families.extend(face.family().map(|name| format!("'{}'", name.replace(is_odd, ""))));
    }
    format!("{style}text{{font-family:{},Verdana,sans-serif}}", families.join(","))
}

/// Text as XML content. Characters that XML cannot hold become spaces.
fn escaped(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub(super) struct Pen<'a>(&'a Settings, &'a Fonts);
impl<'a> Pen<'a> {
    pub fn new(s: &'a Settings, f: &'a Fonts, _: f64) -> Self {
        Self(s, f)
    }
    pub fn style<'r>(&self, _: impl Iterator<Item = &'r Record>) -> String {
        format!("{}{STYLE}", font_style(self.1))
    }
    pub fn label(&mut self, out: &mut dyn Write, record: &Record, _: Point, rect: &Rect, _: bool) -> io::Result<()> {
        write_text(out, record, rect, self.0, 1.0, &mut self.1.ruler())
    }
    pub fn symbol(&self, out: &mut dyn Write, _: &Record, at: Point) -> io::Result<()> {
        writeln!(out, r#"<circle class="shown" cx="{}" cy="{}" r="2"/>"#, at.x, at.y)
    }
}
