//! Draws texts, symbols and leader lines in SVG.

use std::{
    collections::BTreeSet,
    io::{self, Write},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use unicode_bidi::{Direction, get_base_direction};

use crate::geometry::{Point, Polyline, Rect};
use crate::model::{Appearance, Callout, Feature, Label, Record, Settings, Shape, Value};
use crate::text::{BASELINE, Face, Fonts, LINE_HEIGHT, MARGIN};

/// A larger font is only named in the picture, and has to be installed where that is viewed.
const EMBEDDED_BYTES: usize = 4 << 20;

pub(super) const PAPER: &str = "#f7f5f0";
const STYLE: &str = "svg{fill:#434a54}text{text-anchor:middle;white-space:pre;\
stroke:#f7f5f0;stroke-width:3;stroke-linejoin:round;paint-order:stroke}.large{fill:#12161c}\
.box{fill:#dbe5ef;fill-opacity:.8}.bare{fill:#2f6fb0;fill-opacity:.25;stroke:#2f6fb0;stroke-width:.5}\
.hidden{fill:#a9afb8}.debug .hidden{fill:#e4572e}.debug text{stroke:none}line{stroke:#7b838e;stroke-width:.8}\
.line{fill:none;stroke:#d9d4c8;stroke-width:2.5;stroke-linejoin:round;stroke-linecap:round}\
.area{fill:#e2ead6;fill-rule:evenodd;stroke:#aab69a;stroke-width:.6;stroke-linejoin:round}";
const ARROW: &str = "M0 -1L.68 .73L0 .35L-.68 .73z";
/// A name along a line is set on a curve through this many points.
const CURVE_POINTS: u8 = 11;

pub(super) struct Pen<'a> {
    settings: &'a Settings,
    fonts: &'a Fonts,
    /// The picture's units are so many times as fine as the map's.
    scale: f64,
    /// The compass direction that is up.
    pub bearing: f64,
    ruler: Box<dyn FnMut(&str) -> f64 + 'a>,
    /// The faces that styles name, each of which has the class `f` and its number.
    named: Vec<String>,
    /// How many names along lines it has drawn. Each has a path with an id.
    curves: usize,
}

impl<'a> Pen<'a> {
    pub fn new(settings: &'a Settings, fonts: &'a Fonts, scale: f64) -> Self {
        let bearing = if let crate::Space::Camera(camera) = settings.space { camera.bearing } else { 0.0 };
        Self { settings, fonts, scale, bearing, ruler: Box::new(fonts.ruler()), named: Vec::new(), curves: 0 }
    }

    /// The CSS that draws the texts of these records in the fonts that measured them.
    pub fn style<'r>(&mut self, records: impl Iterator<Item = &'r Record>) -> String {
        let (mut css, fonts) = (String::new(), self.fonts);
        let usual: Vec<_> =
            (0..).zip(fonts.faces()).map(|(number, face)| families(face, &format!("font{number}"), &mut css)).collect();
        let usual = format!("{},Verdana,sans-serif", usual.join(","));
        css += &format!("text{{font-family:{usual}}}");
        self.named = records
            .filter_map(|record| record.feature.font())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .map(Into::into)
            .collect();
        for (number, name) in self.named.iter().enumerate() {
            let font = match fonts.face(name) {
                Some(face) => {
                    let (own, slant) = (families(face, &format!("named{number}"), &mut css), slant(face));
                    format!("font-family:{own},{usual};font-weight:{};font-style:{slant}", face.weight)
                }
                None => format!("font-family:{},{usual}", quoted(name)),
            };
            css += &format!(".f{number}{{{font}}}");
        }
        css + STYLE
    }

    /// Draws a record's label into a box of the picture. Its anchor is `at`.
    pub fn label(
        &mut self,
        out: &mut dyn Write,
        record: &Record,
        at: Point,
        rect: &Rect,
        shows_box: bool,
    ) -> io::Result<()> {
        let feature = &record.feature;
        if record.label().is_some_and(|label| label.has_leader) {
            let (end, color) = (rect.nearest(at), colored("stroke", feature));
            writeln!(out, r#"<line x1="{:.1}" y1="{:.1}" x2="{:.1}" y2="{:.1}"{color}/>"#, at.x, at.y, end.x, end.y)?;
        }
        if shows_box || record.text().is_none() {
            let (Rect { x0, y0, .. }, width, height) = (rect, rect.width(), rect.height());
            let class = if record.text().is_some() { "box" } else { "bare" };
            writeln!(
                out,
                r#"<rect class="{class}" x="{x0:.1}" y="{y0:.1}" width="{width:.1}" height="{height:.1}"/>"#
            )?;
        }
        let (Some(text), appearance) = (record.drawn_text(), feature.drawn_appearance()) else { return Ok(()) };
        if let Some((fill, border)) = appearance.box_color.as_deref().zip(appearance.box_border.as_deref()) {
            let (Rect { x0, y0, .. }, width, height) = (rect, rect.width(), rect.height());
            let colors = format!("fill:{};stroke:{}", css_color(fill), css_color(border));
            writeln!(
                out,
                r#"<rect x="{x0:.1}" y="{y0:.1}" width="{width:.1}" height="{height:.1}" rx="2" style="{colors}"/>"#
            )?;
        }
        let (lines, middle, size) = (text.lines().count() as f64, rect.centre(), self.font_size(record, &text, rect));
        let attributes = self.text_attributes(feature, &appearance, &text, size);
        for (k, line) in (0..).zip(text.lines()) {
            let (x, y) = (middle.x, middle.y + ((f64::from(k) - (lines - 1.0) / 2.0) * LINE_HEIGHT + BASELINE) * size);
            writeln!(out, r#"<text x="{x:.1}" y="{y:.1}"{attributes}>{}</text>"#, escaped(line))?;
        }
        Ok(())
    }

    /// The SVG path on which a name along a line is set, from left to right. `project` leads into the picture.
    pub fn curve(&self, record: &Record, project: impl Fn(Point) -> Option<Point>) -> Option<String> {
        let line = Polyline::new(record.feature.path().iter().filter_map(|&vertex| project(vertex)).collect())?;
        let (middle, rect) =
            (line.nearest(project(record.anchor())?, line.whole()).0, record.label()?.rect.times(self.scale));
        // A browser leaves out a letter that lies past an end of the path.
        let reach = rect.width() / 2.0 + rect.height() / 2.0;
        let reach = if line.at(middle + reach).x < line.at(middle - reach).x { -reach } else { reach };
        let at = |k: u8| line.at(middle + reach * (2.0 * f64::from(k) / f64::from(CURVE_POINTS - 1) - 1.0));
        let mut outline = format!("M{:.1} {:.1}", at(0).x, at(0).y);
        for k in 1..CURVE_POINTS - 1 {
            let end = if k == CURVE_POINTS - 2 { at(k + 1) } else { at(k).plus(at(k + 1)).times(0.5) };
            outline += &format!("Q{:.1} {:.1} {:.1} {:.1}", at(k).x, at(k).y, end.x, end.y);
        }
        Some(outline)
    }

    /// Draws a name on a [`curve`](Self::curve). The browser shapes the text as a whole, so joined letters stay joined.
    pub fn curved_label(
        &mut self,
        out: &mut dyn Write,
        record: &Record,
        curve: &str,
        animation: &str,
    ) -> io::Result<()> {
        let Some((text, label)) = record.drawn_text().zip(record.label()) else { return Ok(()) };
        let (appearance, text) = (record.feature.drawn_appearance(), text.replace('\n', " "));
        let size = self.font_size(record, &text, &label.rect.times(self.scale));
        let attributes = self.text_attributes(&record.feature, &appearance, &text, size);
        let below = BASELINE * size - appearance.line_offset * self.scale;
        self.curves += 1;
        let id = self.curves;
        writeln!(
            out,
            r##"<path id="c{id}" d="{curve}" fill="none">{animation}</path><text dy="{below:.1}"{attributes}><textPath href="#c{id}" startOffset="50%">{}</textPath></text>"##,
            escaped(&text)
        )
    }

    /// Draws a feature's line or area faintly, given its parts in the picture.
    pub fn geometry(out: &mut dyn Write, parts: &[Vec<Point>], is_area: bool) -> io::Result<()> {
        if parts.is_empty() {
            return Ok(());
        }
        write!(out, r#"<path class="{}" d=""#, if is_area { "area" } else { "line" })?;
        for (k, Point { x, y }) in parts.iter().flat_map(|part| part.iter().enumerate()) {
            write!(out, "{}{x:.1} {y:.1}", if k == 0 { 'M' } else { 'L' })?;
        }
        writeln!(out, r#""/>"#)
    }

    fn font_size(&mut self, record: &Record, text: &str, rect: &Rect) -> f64 {
        match record.feature.is_measured() {
            true => self.settings.font_size_of(&record.feature) * self.scale,
            false => (rect.height() / text.lines().count() as f64 / LINE_HEIGHT)
                .min(rect.width() / ((self.ruler)(text) + MARGIN)),
        }
    }

    fn text_attributes(&self, feature: &Feature, appearance: &Appearance, text: &str, size: f64) -> String {
        let font =
            self.named.iter().position(|name| Some(name.as_str()) == feature.font()).map(|number| format!("f{number}"));
        let large = (size >= 1.2 * self.settings.font_size * self.scale).then(|| "large".to_owned());
        let classes: Vec<_> = large.into_iter().chain(font).collect();
        let class = if classes.is_empty() { String::new() } else { format!(r#" class="{}""#, classes.join(" ")) };
        let direction = if get_base_direction(text) == Direction::Rtl { r#" direction="rtl""# } else { "" };
        let halo_width = appearance.halo_width.or(appearance.has_box().then_some(0.0));
        let rules = [
            feature.color().map(|color| format!("fill:{}", css_color(color))),
            appearance.halo_color.as_deref().map(|color| format!("stroke:{}", css_color(color))),
            halo_width.map(|width| format!("stroke-width:{:.1}", 2.0 * width * self.scale)),
            (appearance.letter_spacing > 0.0).then(|| format!("letter-spacing:{}em", appearance.letter_spacing)),
        ];
        let rules = rules.into_iter().flatten().collect::<Vec<_>>().join(";");
        let style = if rules.is_empty() { rules } else { format!(r#" style="{rules}""#) };
        format!(r#" font-size="{size:.1}"{class}{direction}{style}"#)
    }

    /// Draws a record's marker, or without one a small dot, unless its label is centred on that.
    pub fn symbol(&self, out: &mut dyn Write, record: &Record, at: Point) -> io::Result<()> {
        let (feature, color) = (&record.feature, colored("fill", &record.feature));
        if let Some(Callout { direction, .. }) = record.label().and_then(Label::callout) {
            let Point { x, y } = at;
            return writeln!(
                out,
                r#"<path d="{ARROW}" transform="translate({x:.1} {y:.1}) scale(7) rotate({direction:.0})"{color}/>"#
            );
        }
        let marker = self.settings.marker_of(feature);
        let Some(marker) = marker.filter(|marker| marker.size > 0.0) else {
            let is_covered = record.label().is_some_and(|label| label.offset == crate::Offset::CENTER);
            let is_unwanted = marker.is_some_and(|marker| marker.with_label);
            return if is_covered || is_unwanted {
                Ok(())
            } else {
                writeln!(out, r#"<circle cx="{:.1}" cy="{:.1}" r="1.6"{color}/>"#, at.x, at.y)
            };
        };
        let bounds = marker.bounds().times(self.scale);
        let (x, y, rx, ry) =
            (at.x + bounds.centre().x, at.y - bounds.centre().y, bounds.width() / 2.0, bounds.height() / 2.0);
        // Outlines fill a square from -1 to 1, with y downward.
        let (outline, degrees) = match marker.shape {
            Shape::Circle if rx == ry => {
                return writeln!(out, r#"<circle cx="{x:.1}" cy="{y:.1}" r="{rx:.1}"{color}/>"#);
            }
            Shape::Circle => ("M-1 0A1 1 0 0 1 1 0A1 1 0 0 1 -1 0z", 0.0),
            Shape::Square => ("M-1 -1H1V1H-1z", 0.0),
            Shape::Diamond => ("M0 -1L1 0L0 1L-1 0z", 0.0),
            Shape::Pin => ("M0 1C-.3 .4 -1 .1 -1 -.35A1 .65 0 0 1 1 -.35C1 .1 .3 .4 0 1z", 0.0),
            Shape::Arrow => match heading(feature) {
                Some(degrees) => (ARROW, (degrees - self.bearing) % 360.0),
                None => ("M-.6 0A.6 .6 0 0 1 .6 0A.6 .6 0 0 1 -.6 0z", 0.0),
            },
        };
        writeln!(
            out,
            r#"<path d="{outline}" transform="translate({x:.1} {y:.1}) scale({rx:.2} {ry:.2}) rotate({degrees:.0})"{color}/>"#
        )
    }
}

fn heading(feature: &Feature) -> Option<f64> {
    /// What a ship's transponder sends for "not available".
    const NO_HEADING: f64 = 511.0;
    let degrees = match feature.properties().iter().find(|(name, _)| name.eq_ignore_ascii_case("heading")) {
        Some((_, Value::Number(degrees))) => *degrees,
        Some((_, Value::Integer(degrees))) => *degrees as f64,
        _ => return None,
    };
    (degrees != NO_HEADING).then_some(degrees)
}

fn css_color(color: &str) -> String {
    format!("#{}", color.replace(|c: char| !c.is_ascii_hexdigit(), ""))
}

fn colored(paint: &str, feature: &Feature) -> String {
    feature.color().map(|color| format!(r#" style="{paint}:{}""#, css_color(color))).unwrap_or_default()
}

fn slant(face: &Face) -> &'static str {
    if face.is_italic { "italic" } else { "normal" }
}

/// The CSS families that draw a face. If it can, it adds the face itself to `css`, under an alias.
fn families(face: &Face, alias: &str, css: &mut String) -> String {
    let file = face.file();
    if face.is_bundled() || file.len() > EMBEDDED_BYTES {
        return quoted(&face.family);
    }
    let (data, weight, slant) = (BASE64_STANDARD.encode(file), face.weight, slant(face));
    *css += &format!(
        "@font-face{{font-family:{alias};font-weight:{weight};font-style:{slant};src:url(data:font/ttf;base64,{data})}}"
    );
    format!("{alias},{}", quoted(&face.family))
}

fn quoted(family: &str) -> String {
    format!("'{}'", family.replace(|c: char| !c.is_alphanumeric() && !matches!(c, ' ' | '-'), ""))
}

/// Text as XML content. Characters that XML cannot hold become spaces.
fn escaped(text: &str) -> String {
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
