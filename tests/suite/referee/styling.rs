//! What a feature's style says, and the geometry of leader lines.

use labeld::{Feature, Marker, Placement, Point, Positions, Rect, Settings, Size, Style};

/// For a screen's sources, the referee files each feature's style, as the view leaves it, under the feature's id.
pub fn style_of<'a>(feature: &Feature, settings: &'a Settings) -> Option<&'a Style> {
    let style = settings.styles.get(feature.id()).or_else(|| settings.styles.get(feature.style()?))?;
    Some(style)
}

pub fn marker_of(feature: &Feature, settings: &Settings) -> Option<Marker> {
    if !is_point(feature) {
        return None;
    }
    let styled = style_of(feature, settings).and_then(|style| style.marker);
    feature.marker().or(styled).or(settings.marker).filter(|marker| marker.size > 0.0)
}

/// The box that a label goes round.
pub fn gap_box(feature: &Feature, settings: &Settings) -> Rect {
    let style = style_of(feature, settings);
    let gap = style.and_then(|style| style.gap).unwrap_or(settings.gap);
    let marker = marker_of(feature, settings).filter(|_| settings.gap_from_marker || style.is_some());
    marker.map_or(Rect::default(), |marker| marker.bounds()).grown(gap, gap)
}

pub fn padding_of(feature: &Feature, settings: &Settings) -> f64 {
    style_of(feature, settings).and_then(|style| style.padding).unwrap_or(settings.padding)
}

pub fn leader_of(feature: &Feature, settings: &Settings) -> f64 {
    let usual = if is_callout(feature, settings) { settings.leader.max(60.0) } else { settings.leader };
    style_of(feature, settings).and_then(|style| style.leader).unwrap_or(usual)
}

pub fn positions_of<'a>(feature: &'a Feature, settings: &'a Settings) -> &'a Positions {
    feature
        .positions()
        .or(style_of(feature, settings).and_then(|style| style.positions.as_ref()))
        .unwrap_or(&settings.positions)
}

pub fn tier_of(feature: &Feature, settings: &Settings) -> i32 {
    if feature.priority() != 0 {
        feature.priority()
    } else {
        style_of(feature, settings).map_or(0, |style| style.priority)
    }
}

pub fn must_show(feature: &Feature, settings: &Settings) -> bool {
    feature.must_show() || style_of(feature, settings).is_some_and(|style| style.must_show || style.callout)
}

pub fn is_callout(feature: &Feature, settings: &Settings) -> bool {
    settings.space.is_screen() && style_of(feature, settings).is_some_and(|style| style.callout)
}

pub fn is_shield(feature: &Feature, settings: &Settings) -> bool {
    style_of(feature, settings).is_some_and(|style| style.placement == Some(Placement::Shield))
}

/// How far apart the names of a line are at least.
pub fn repeat_distance_of(feature: &Feature, settings: &Settings) -> f64 {
    let given = style_of(feature, settings).and_then(|style| style.repeat_distance).unwrap_or(settings.repeat_distance);
    if given > 0.0 { given } else { 15.0 * settings.font_size }
}

/// Whether its names may stand near the equal ones of other lines and areas.
pub fn allows_namesakes(feature: &Feature, settings: &Settings) -> bool {
    style_of(feature, settings).is_some_and(|style| style.repeat_distance == Some(0.0))
}

/// The size of one of its texts, and the share of the weight that it is worth.
pub fn text_of(feature: &Feature, text: u8) -> (Size, f64) {
    match text {
        0 => (feature.size().unwrap(), 1.0),
        _ => {
            Some(&feature.short_texts()[usize::from(text) - 1]).map(|short| (short.size.unwrap(), short.share)).unwrap()
        }
    }
}

fn is_listed(feature: &Feature, names: &[labeld::Id]) -> bool {
    names.iter().any(|name| name == "*" || name == feature.style().map_or("", |style| style.as_str()))
}

pub fn minds_labels(a: &Feature, b: &Feature, settings: &Settings) -> bool {
    let ignores = |a, b| style_of(a, settings).is_some_and(|style| is_listed(b, &style.ignores.labels));
    !ignores(a, b) && !ignores(b, a)
}

pub fn minds_symbols(feature: &Feature, owner: &Feature, settings: &Settings) -> bool {
    style_of(feature, settings).is_none_or(|style| !is_listed(owner, &style.ignores.symbols))
}

/// The games ignore all obstacles or none.
pub fn minds_obstacles(feature: &Feature, settings: &Settings) -> bool {
    style_of(feature, settings).is_none_or(|style| style.ignores.obstacles.is_empty())
}

/// Clips the line to the rectangle, one axis after the other.
pub fn passes_through([from, to]: [Point; 2], rect: &Rect) -> bool {
    let (mut enters, mut leaves) = (0.0_f64, 1.0_f64);
    for (start, way, low, high) in
        [(from.x, to.x - from.x, rect.x0, rect.x1), (from.y, to.y - from.y, rect.y0, rect.y1)]
    {
        if way == 0.0 && !(low < start && start < high) {
            return false;
        }
        if way != 0.0 {
            let (a, b) = ((low - start) / way, (high - start) / way);
            (enters, leaves) = (enters.max(a.min(b)), leaves.min(a.max(b)));
        }
    }
    enters < leaves
}

pub fn cross(a: [Point; 2], b: [Point; 2]) -> bool {
    let side = |[from, to]: [Point; 2], point: Point| {
        (to.x - from.x) * (point.y - from.y) - (to.y - from.y) * (point.x - from.x)
    };
    let parts = |line, [first, second]: [Point; 2]| {
        side(line, first).min(side(line, second)) < -1e-3 && side(line, first).max(side(line, second)) > 1e-3
    };
    parts(a, b) && parts(b, a)
}

/// The games give features a geometry only where that counts.
pub fn is_point(feature: &Feature) -> bool {
    feature.geometry().is_none() && feature.repeat().is_none()
}

pub fn offset_of(feature: &Feature, settings: &Settings) -> f64 {
    style_of(feature, settings).map_or(0.0, |style| style.appearance.line_offset)
}
