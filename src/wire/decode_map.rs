//! From protobuf to the model: features, obstacles and settings.
//!
//! This checks presence and limits. The model checks values.

use std::{fmt::Display, time::Duration};

use super::{pb, views};
use crate::geometry::{Point, Rect, Size};
use crate::model::{
    Appearance, Camera, Effort, Feature, Geometry, Id, Ignores, Inset, Invalid, Limits, MAX_ZOOM, Marker, Model,
    Obstacle, Offset, Pin, Placement, Positions, Preset, Refusal, ScreenCamera, Segment, Settings, Shape, ShortText,
    SizeByWeight, Space, Style, Value,
};

pub(crate) type Decoded<T> = Result<T, Refusal>;

/// Puts the path of a message before the field that a refusal names.
pub(crate) trait Within {
    fn within(self, parent: impl Display) -> Self;
}

impl<T> Within for Decoded<T> {
    fn within(self, parent: impl Display) -> Self {
        self.map_err(|refusal| match refusal {
            Refusal::Invalid(fault) => fault.within(parent).into(),
            other => other,
        })
    }
}

pub(crate) fn required<T>(field: &str, value: Option<T>) -> Decoded<T> {
    value.ok_or_else(|| Invalid::new(field, "is required").into())
}

/// Reports a broken limit as the fault of one field.
pub(crate) fn bounded(field: &str, check: Decoded<()>) -> Decoded<()> {
    check.map_err(|limit| Invalid::new(field, format!("is too large: {limit}")).into())
}

/// The variant of an enum whose numbers start at 1, with 0 for the default.
pub(super) fn numbered<T: Copy + Default>(field: &str, all: &[T], number: i32) -> Decoded<T> {
    let variant = if number == 0 { Some(T::default()) } else { all.get((number as usize).wrapping_sub(1)).copied() };
    variant
        .ok_or_else(|| Invalid::new(field, format!("has the value {number}, which this release does not know")).into())
}

pub(super) fn effort(number: i32) -> Decoded<Effort> {
    numbered("effort", &[Effort::Fast, Effort::Normal, Effort::Thorough], number)
}

pub(crate) fn duration(field: &str, time: Option<prost_types::Duration>) -> Decoded<Option<Duration>> {
    time.map(Duration::try_from).transpose().map_err(|_| Invalid::new(field, "must not be negative").into())
}

impl From<pb::Point> for Point {
    fn from(point: pb::Point) -> Self {
        Self::new(point.x, point.y)
    }
}

impl From<pb::Rect> for Rect {
    fn from(pb::Rect { x0, y0, x1, y1 }: pb::Rect) -> Self {
        Self { x0, y0, x1, y1 }
    }
}

impl From<pb::Offset> for Offset {
    fn from(offset: pb::Offset) -> Self {
        Self::new(offset.x, offset.y)
    }
}

pub(crate) fn marker(given: Option<pb::Marker>) -> Decoded<Option<Marker>> {
    let Some(pb::Marker { size, with_label, height, offset, shape }) = given else { return Ok(None) };
    let (offset, shape) = (offset.unwrap_or_default().into(), numbered("marker.shape", Shape::ALL, shape)?);
    Ok(Some(Marker { size, with_label, height, offset, shape }))
}

fn short_text(given: pb::ShortText, limits: &Limits) -> Decoded<ShortText> {
    bounded("short_texts", limits.text_bytes(given.text.len()))?;
    let short = ShortText::new(&given.text, given.share.unwrap_or(ShortText::USUAL_SHARE));
    Ok(given.size.into_iter().fold(short, |short, size| short.with_size(size.width, size.height)))
}

pub(super) fn appearance(given: Option<pb::Appearance>, limits: &Limits) -> Decoded<Appearance> {
    let given = given.unwrap_or_default();
    let name = |field, text: String| Ok::<_, Refusal>(Some(id(field, text, limits)?).filter(|text| !text.is_empty()));
    Ok(Appearance {
        letter_spacing: given.letter_spacing,
        capitals: given.capitals,
        halo_color: name("halo_color", given.halo_color)?,
        halo_width: given.halo_width,
        box_color: name("box_color", given.box_color)?,
        box_border: name("box_border", given.box_border)?,
        line_offset: given.line_offset,
        icon: name("icon", given.icon)?,
    })
}

fn geometry(given: pb::feature::Geometry, limits: &Limits) -> Decoded<Geometry> {
    let parts = |paths: Vec<pb::Path>| paths.into_iter().map(|path| points(path.points)).collect();
    let (field, geometry) = match given {
        pb::feature::Geometry::Lines(lines) => ("lines", Geometry::Lines(parts(lines.parts))),
        pb::feature::Geometry::Area(area) => ("area", Geometry::Area(parts(area.rings))),
    };
    bounded(field, limits.vertices(geometry.vertices())).map(|()| geometry)
}

pub(super) fn style(given: pb::Style, limits: &Limits) -> Decoded<Style> {
    let names = |names: Vec<String>| names.into_iter().map(|name| id("ignores", name, limits)).collect::<Decoded<_>>();
    let pb::style::Ignores { labels, symbols, obstacles } = given.ignores.unwrap_or_default();
    Ok(Style {
        font: Some(id("font", given.font, limits)?).filter(|font| !font.is_empty()),
        font_size: given.font_size,
        max_text_width: given.max_text_width,
        wrap_share: given.wrap_share,
        gap: given.gap,
        padding: given.padding,
        positions: given.positions.map(|given| positions(given, limits)).transpose()?,
        marker: marker(given.marker)?,
        priority: given.priority,
        color: (!given.color.is_empty()).then(|| given.color.into()),
        leader: given.leader,
        must_show: given.must_show,
        placement: (given.placement != 0)
            .then(|| numbered("placement", Placement::ALL, given.placement))
            .transpose()?,
        repeat_distance: given.repeat_distance,
        highest_zoom: given.highest_zoom,
        callout: given.callout,
        appearance: appearance(given.appearance, limits).within("appearance")?,
        ignores: Ignores { labels: names(labels)?, symbols: names(symbols)?, obstacles: names(obstacles)? },
    })
}

impl From<pb::SizeByWeight> for SizeByWeight {
    fn from(pb::SizeByWeight { largest, light, heavy }: pb::SizeByWeight) -> Self {
        Self { largest, light, heavy }
    }
}

impl From<pb::Pin> for Pin {
    fn from(pin: pb::Pin) -> Self {
        Self::new(pin.offset.unwrap_or_default().into(), pin.anchor_index)
    }
}

impl From<pb::Camera> for Camera {
    fn from(camera: pb::Camera) -> Self {
        Self::new(camera.zoom, camera.bearing)
    }
}

impl From<pb::Value> for Value {
    fn from(value: pb::Value) -> Self {
        use pb::value::Kind;
        match value.kind {
            None => Self::Null,
            Some(Kind::Text(text)) => Self::Text(text.into()),
            Some(Kind::Number(number)) => Self::Number(number),
            Some(Kind::Integer(number)) => Self::Integer(number),
            Some(Kind::Boolean(value)) => Self::Bool(value),
            Some(Kind::Json(json)) => Self::Json(json.into()),
        }
    }
}

pub(super) fn points(points: Vec<pb::Point>) -> Vec<Point> {
    points.into_iter().map(Point::from).collect()
}

pub(super) fn segment(segment: pb::Segment) -> Decoded<Segment> {
    let start = required("start", segment.start)?;
    Ok(Segment::sliding(start.into(), segment.end.unwrap_or(start).into()))
}

fn positions(positions: pb::Positions, limits: &Limits) -> Decoded<Positions> {
    match positions.kind {
        None => Ok(Model::default().into()),
        Some(pb::positions::Kind::Model(number)) => {
            numbered("positions.model", Model::ALL, number).map(Positions::Model)
        }
        Some(pb::positions::Kind::Custom(custom)) => {
            bounded("positions.custom.segments", limits.positions(custom.segments.len()))?;
            let one = |(i, given)| segment(given).within(format_args!("positions.custom.segments[{i}]"));
            custom.segments.into_iter().enumerate().map(one).collect::<Decoded<_>>().map(Positions::Custom)
        }
    }
}

pub(crate) fn id(field: &str, id: String, limits: &Limits) -> Decoded<Id> {
    bounded(field, limits.id_bytes(id.len())).map(|()| id.into())
}

/// How deeply JSON nests. It need not be well formed.
fn depth(json: &str) -> usize {
    let (mut open, mut deepest, mut quoted, mut bytes) = (0_usize, 0, false, json.bytes());
    while let Some(byte) = bytes.next() {
        match (byte, quoted) {
            (b'"', _) => quoted = !quoted,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) => open += 1,
            (b']' | b'}', false) => open = open.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(open);
    }
    deepest
}

pub(crate) fn feature(given: pb::Feature, limits: &Limits) -> Decoded<Feature> {
    bounded("text", limits.text_bytes(given.text.len()))?;
    bounded("more_anchors", limits.anchors(given.more_anchors.len() + 1))?;
    bounded("properties", limits.properties(given.properties.len()))?;
    let mut bytes = 0;
    for (name, value) in &given.properties {
        bytes += name.len() + prost::Message::encoded_len(value);
        if let Some(pb::value::Kind::Json(json)) = &value.kind {
            bounded(&format!("properties[{name:?}]"), limits.json_depth(depth(json)))?;
        }
    }
    bounded("properties", limits.property_bytes(bytes))?;
    let geometry = given.geometry.map(|given| geometry(given, limits)).transpose()?;
    let point = required("point", given.point.map(Point::from).or(geometry.as_ref().map(Geometry::middle_vertex)))?;
    let feature = Feature::new(id("id", given.id, limits)?, point.x, point.y)
        .with_weight(given.weight.unwrap_or(1.0))
        .with_priority(given.priority)
        .with_text(&given.text)
        .with_properties(given.properties.into_iter().map(|(name, value)| (name.into(), value.into())))
        .with_more_anchors(points(given.more_anchors))
        .with_geometry(geometry)
        .with_ranked_anchors(given.ranked_anchors)
        .with_positions(given.positions.map(|given| positions(given, limits)).transpose()?)
        .with_marker(marker(given.marker)?)
        .with_style(&id("style", given.style, limits)?)
        .with_short_texts(
            given.short_texts.into_iter().map(|short| short_text(short, limits)).collect::<Decoded<Vec<_>>>()?,
        )
        .with_must_show(given.must_show)
        .with_pin(given.pin.map(Pin::from))
        .with_lowest_zoom(given.lowest_zoom)
        .with_font_size(given.font_size)
        .with_time_to_live(duration("time_to_live", given.time_to_live)?);
    Ok(match given.size {
        Some(size) => feature.with_size(size.width, size.height),
        None => feature,
    })
}

pub(crate) fn obstacle(given: pb::Obstacle, limits: &Limits) -> Decoded<(Id, Obstacle)> {
    use pb::obstacle::Shape;
    let obstacle = match required("shape", given.shape)? {
        Shape::Rect(rect) => Obstacle::Rect(rect.into()),
        Shape::Line(line) => Obstacle::Line { points: points(line.points), width: line.width },
        Shape::Polygon(polygon) => {
            Obstacle::Polygon(polygon.rings.into_iter().map(|ring| points(ring.points)).collect())
        }
    };
    bounded("shape", limits.vertices(obstacle.vertices()))?;
    Ok((id("id", given.id, limits)?, obstacle))
}

pub(crate) fn screen(given: pb::Screen) -> Decoded<ScreenCamera> {
    let pb::Screen { center, zoom, bearing, pitch, size, inset, padding, roll, field_of_view } = given;
    let (center, pb::Size { width, height }) = (required("center", center)?.into(), required("size", size)?);
    let edges = |pb::screen::Inset { top, right, bottom, left }| Inset { top, right, bottom, left };
    let (size, inset, padding) = (Size { width, height }, edges(inset.unwrap_or_default()), padding.map(edges));
    Ok(ScreenCamera { center, zoom, bearing, pitch, size, inset, padding, roll, field_of_view })
}

fn space(space: Option<pb::settings::Space>, limits: &Limits) -> Decoded<Space> {
    match space {
        None | Some(pb::settings::Space::Plane(())) => Ok(Space::Plane),
        Some(pb::settings::Space::Camera(camera)) => Ok(Space::Camera(camera.into())),
        Some(pb::settings::Space::Screen(camera)) => screen(camera).map(Space::Screen).within("screen"),
        Some(pb::settings::Space::Zooms(pb::ZoomRange { min, max })) => {
            Invalid::unless_in("zooms.min", min.into(), 0.0, MAX_ZOOM.into())?;
            Invalid::unless_in("zooms.max", max.into(), min.into(), MAX_ZOOM.into())?;
            bounded("zooms", limits.zoom_levels((max - min + 1) as usize))?;
            Ok(Space::Zooms { min: min as u8, max: max as u8 })
        }
    }
}

fn with_preset(number: i32, settings: Settings) -> Decoded<Settings> {
    let preset = numbered("preset", &[Some(Preset::Readable)], number)?;
    Ok(if let Some(preset) = preset { preset.over(settings) } else { settings })
}

pub(crate) fn settings(given: pb::Settings, limits: &Limits) -> Decoded<Settings> {
    let usual = with_preset(given.preset, Settings::default())?;
    let unless_zero = |given: f64, usual: f64| if given == 0.0 { usual } else { given };
    let given_count = given.preferred.as_ref().map_or(0, |order| order.offsets.len());
    let preferred =
        given.preferred.map_or(usual.preferred, |order| order.offsets.into_iter().map(Offset::from).collect());
    bounded("preferred.offsets", limits.positions(given_count))?;
    let named_style = |(name, given): (String, pb::Style)| {
        let name = id("styles", name, limits)?;
        let style = style(given, limits).within(format_args!("styles[{name:?}]"))?;
        Ok((name, style.into()))
    };
    let named_view = |(name, given): (String, pb::View)| {
        let name = id("views", name, limits)?;
        let view = views::view(given, limits).within(format_args!("views[{name:?}]"))?;
        Ok((name, view.into()))
    };
    let settings = Settings {
        space: space(given.space, limits)?,
        positions: positions(given.positions.unwrap_or_default(), limits)?,
        preferred,
        stability: given.stability.unwrap_or(usual.stability),
        effort: effort(given.effort)?,
        seed: given.seed,
        gap: unless_zero(given.gap, usual.gap),
        padding: unless_zero(given.padding, usual.padding),
        frame: given.frame.map(Rect::from),
        marker: marker(given.marker)?.or(usual.marker),
        repeat_distance: given.repeat_distance,
        font_size: given.font_size.unwrap_or(usual.font_size),
        max_text_width: given.max_text_width,
        time_to_live: duration("time_to_live", given.time_to_live)?,
        clearance: given.clearance.unwrap_or(usual.clearance),
        spacing: given.spacing.unwrap_or(usual.spacing),
        precedence: given.precedence.or(usual.precedence),
        continuous: given.continuous.unwrap_or(usual.continuous),
        gap_from_marker: given.gap_from_marker.unwrap_or(usual.gap_from_marker),
        size_by_weight: given.size_by_weight.map(SizeByWeight::from).or(usual.size_by_weight),
        hysteresis: given.hysteresis,
        sources: given.sources.into_iter().map(Id::from).collect(),
        panels: given.panels.into_iter().map(Rect::from).collect(),
        max_labels: given.max_labels,
        rest: duration("rest", given.rest)?,
        styles: given.styles.into_iter().map(named_style).collect::<Decoded<_>>()?,
        leader: given.leader,
        wrap_share: given.wrap_share,
        no_kerning: given.no_kerning,
        source_only: given.source_only,
        along_lines: given.along_lines,
        inside_areas: given.inside_areas,
        views: given.views.into_iter().map(named_view).collect::<Decoded<_>>()?,
        nearness: given.nearness,
        piles: given.piles.map(|given| views::piles(given, limits)).transpose()?,
        clear_symbols: given.clear_symbols,
    };
    settings.check()?;
    Ok(settings)
}

/// The settings `old`, with the fields that `paths` name taken from `new`.
pub(crate) fn revised(old: &Settings, new: pb::Settings, paths: &[String], limits: &Limits) -> Decoded<Settings> {
    let preset = if paths.iter().any(|path| path == "preset") { new.preset } else { 0 };
    let mut merged = pb::Settings::from(&with_preset(preset, old.clone()).within("settings")?);
    for path in paths {
        if let Some(name) = path.strip_prefix("styles.") {
            merged.styles.remove(name);
            merged.styles.extend(new.styles.get(name).map(|style| (name.into(), style.clone())));
            continue;
        }
        if let Some(name) = path.strip_prefix("views.") {
            merged.views.remove(name);
            merged.views.extend(new.views.get(name).map(|view| (name.into(), view.clone())));
            continue;
        }
        macro_rules! take {
            ($($field:ident),*) => {
                match path.as_str() {
                    "*" => merged = new.clone(),
                    "preset" => {}
                    "space" | "plane" | "zooms" | "camera" | "screen" => merged.space = new.space,
                    $(stringify!($field) => merged.$field.clone_from(&new.$field),)*
                    _ => return Err(Invalid::new("update_mask", format!("names {path:?}, which is no field of Settings")).into()),
                }
            };
        }
        take!(
            positions,
            preferred,
            stability,
            effort,
            seed,
            gap,
            padding,
            frame,
            marker,
            repeat_distance,
            font_size,
            max_text_width,
            time_to_live,
            clearance,
            spacing,
            precedence,
            continuous,
            gap_from_marker,
            size_by_weight,
            hysteresis,
            sources,
            panels,
            max_labels,
            rest,
            styles,
            leader,
            wrap_share,
            no_kerning,
            source_only,
            along_lines,
            inside_areas,
            views,
            nearness,
            piles,
            clear_symbols
        );
    }
    // The view of a source goes with it.
    merged.views.retain(|name, _| merged.sources.contains(name) || !old.sources.iter().any(|source| source == name));
    settings(merged, limits).within("settings")
}
