//! Draws a drive as an SVG that plays by itself, or its last frame.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use super::pen::{PAPER, Pen};
use crate::formats::read::Pose;
use crate::geometry::{Lens, Path, Point, Rect};
use crate::model::{Feature, Id, Inset, Label, Record, ScreenCamera, Settings};
use crate::text::Fonts;

/// The way ahead is drawn through the centres of so many cameras, which lie this many seconds apart.
const WAYPOINTS: usize = 12;
const WAYPOINT_SECONDS: f64 = 2.0;

/// The frames from `first` to `last`, in which a label has one place on its point.
struct Spell<'a> {
    record: &'a Record,
    first: usize,
    last: usize,
}

pub(crate) struct Film<'a> {
    track: &'a [Pose],
    settings: &'a Settings,
    fonts: &'a Fonts,
    /// The lines and areas, which a still picture shows.
    geometries: &'a [Feature],
    frames: usize,
    shown: BTreeMap<&'a Id, (&'a Record, usize)>,
    ended: Vec<Spell<'a>>,
}

impl<'a> Film<'a> {
    pub fn new(track: &'a [Pose], settings: &'a Settings, fonts: &'a Fonts, geometries: &'a [Feature]) -> Self {
        Self { track, settings, fonts, geometries, frames: 0, shown: BTreeMap::new(), ended: Vec::new() }
    }

    /// Takes the next frame's delta.
    pub fn add(&mut self, removed: impl Iterator<Item = &'a Id>, labels: &'a [Record]) {
        for id in removed.chain(labels.iter().map(|record| record.feature().id())) {
            self.ended.extend(self.shown.remove(id).map(|(record, first)| Spell {
                record,
                first,
                last: self.frames - 1,
            }));
        }
        self.shown.extend(labels.iter().map(|record| (record.feature().id(), (record, self.frames))));
        self.frames += 1;
    }

    /// A viewer that plays no film shows the first frame.
    pub fn write(mut self, is_still: bool, out: &mut dyn Write) -> io::Result<()> {
        let last = self.frames - 1;
        let (is_still, camera) = (is_still || self.track[last].seconds == 0.0, self.track[last].camera);
        let mut spells = if is_still { Vec::new() } else { std::mem::take(&mut self.ended) };
        spells.extend(self.shown.values().map(|&(record, first)| Spell { record, first, last }));
        let (width, height, Inset { top, right, bottom, left }) = (camera.size.width, camera.size.height, camera.inset);
        let mut pen = Pen::new(self.settings, self.fonts, 1.0);
        writeln!(
            out,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">"#
        )?;
        writeln!(out, "<title>A drive of {} frames</title>", self.frames)?;
        writeln!(out, "<style>{}</style>", pen.style(spells.iter().map(|spell| spell.record)))?;
        writeln!(out, r#"<rect width="100%" height="100%" fill="{PAPER}"/>"#)?;

        let poster = if is_still { last } else { 0 };
        if is_still {
            self.draw_geometries(out, &camera)?;
        }
        write!(
            out,
            r##"<polyline fill="none" stroke="#9cc3ee" stroke-width="6" points="{}">"##,
            self.way_ahead(poster)
        )?;
        if !is_still {
            self.animate(out, r#"animate attributeName="points""#, 0, last, |frame| self.way_ahead(frame))?;
        }
        let centre = camera.project(camera.center).unwrap_or_default();
        writeln!(out, r##"</polyline><circle cx="{}" cy="{}" r="6" fill="#2f6fb0"/>"##, centre.x, centre.y)?;
        for Spell { record, first, last } in spells {
            let pixel = |frame: usize| {
                let callout = record.label().and_then(Label::callout).map(|callout| callout.pixel);
                let at = callout.or_else(|| self.track[frame].camera.project(record.anchor())).unwrap_or_default();
                format!("{:.1} {:.1}", at.x, at.y)
            };
            let display = if first <= poster { "inline" } else { "none" };
            let curve = |frame: usize| pen.curve(record, |vertex| self.track[frame].camera.project(vertex));
            let (first_curve, mut animation) = (curve(first.max(poster)), Vec::new());
            let origin = if first_curve.is_some() { "0 0".into() } else { pixel(first.max(poster)) };
            writeln!(out, r#"<g display="{display}" transform="translate({origin})">"#)?;
            if !is_still {
                let (from, until) = (self.share(first), self.share(last + 1));
                let (timing, times) = (self.timing(), format!("0;{from:.5};{until:.5}"));
                writeln!(
                    out,
                    r#"<animate attributeName="display" calcMode="discrete" values="none;inline;none" keyTimes="{times}" {timing}/>"#
                )?;
                match first_curve {
                    Some(_) => self.animate(&mut animation, r#"animate attributeName="d""#, first, last, |frame| {
                        curve(frame).unwrap_or_default()
                    })?,
                    None => self.animate(
                        out,
                        r#"animateTransform attributeName="transform" type="translate""#,
                        first,
                        last,
                        pixel,
                    )?,
                }
            }
            if let Some(curve) = first_curve {
                pen.curved_label(out, record, &curve, &String::from_utf8_lossy(&animation))?;
            } else if let Some(label) = record.label() {
                let rect = Rect::new(label.rect.x0, -label.rect.y1, label.rect.x1, -label.rect.y0);
                pen.label(out, record, Point::default(), &rect, false)?;
                pen.bearing = self.track[first.max(poster)].camera.bearing;
                pen.symbol(out, record, Point::default())?;
            }
            writeln!(out, "</g>")?;
        }
        let free = format!("M{left} {top}H{}V{}H{left}z", width - right, height - bottom);
        writeln!(
            out,
            r##"<path d="M0 0H{width}V{height}H0z{free}" fill="#434a54" fill-opacity=".15" fill-rule="evenodd"/></svg>"##
        )
    }

    fn draw_geometries(&self, out: &mut dyn Write, camera: &ScreenCamera) -> io::Result<()> {
        let (view, screen) = (camera.perspective(), Rect::new(0.0, 0.0, camera.size.width, camera.size.height));
        let mut geometries: Vec<_> = self.geometries.iter().filter_map(Feature::geometry).collect();
        geometries.sort_by_key(|geometry| !geometry.is_area());
        for geometry in geometries {
            let parts = Lens::UNIT.project_parts(geometry.parts(), geometry.is_area());
            let paths: Vec<_> = parts.into_iter().filter_map(Path::new).collect();
            let mut parts = view.project_paths(&paths, geometry.is_area(), &screen, 0.2);
            parts.iter_mut().flatten().for_each(|vertex| vertex.y = screen.y1 - vertex.y);
            Pen::geometry(out, &parts, geometry.is_area())?;
        }
        Ok(())
    }

    /// The last frame lasts as long as an average one.
    fn seconds(&self) -> f64 {
        self.track[self.frames - 1].seconds * self.frames as f64 / (self.frames - 1) as f64
    }

    fn timing(&self) -> String {
        format!(r#"dur="{:.3}s" repeatCount="indefinite""#, self.seconds())
    }

    /// How much of the film has passed at a frame.
    fn share(&self, frame: usize) -> f64 {
        if frame < self.frames { self.track[frame].seconds / self.seconds() } else { 1.0 }
    }

    fn animate(
        &self,
        out: &mut dyn Write,
        element: &str,
        first: usize,
        last: usize,
        value: impl Fn(usize) -> String,
    ) -> io::Result<()> {
        let keys = [(0.0, first)]
            .into_iter()
            .chain((first..=last).map(|frame| (self.share(frame), frame)))
            .chain([(1.0, last)]);
        let (times, values): (Vec<_>, Vec<_>) =
            keys.map(|(share, frame)| (format!("{share:.5}"), value(frame))).unzip();
        writeln!(out, r#"<{element} values="{}" keyTimes="{}" {}/>"#, values.join(";"), times.join(";"), self.timing())
    }

    fn way_ahead(&self, frame: usize) -> String {
        let (Pose { seconds, camera }, mut pixel) = (self.track[frame], Point::default());
        let waypoint = |number: usize| {
            let later = self.track.partition_point(|pose| pose.seconds < seconds + number as f64 * WAYPOINT_SECONDS);
            pixel = camera.project(self.track[later.min(self.track.len() - 1)].camera.center).unwrap_or(pixel);
            format!("{:.0},{:.0}", pixel.x, pixel.y)
        };
        (0..WAYPOINTS).map(waypoint).collect::<Vec<_>>().join(" ")
    }
}
