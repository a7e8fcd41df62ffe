//! A screen on sources. What it should see is worked out by a plain scan of them all, and then held to the invariants.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use labeld::{Feature, Filter, Id, Obstacle, Point, Rect, Settings, ShortText, Space, Style, Value, View};

use super::{
    attached, clusters,
    map::{Map, Shown, point_of},
    picture::{Picture, length},
    styling::*,
};
use crate::transcript::pb;

/// All that has been put into a source. The screen's own features are those of the source without a name.
#[derive(Clone, Default)]
pub struct SourceData {
    pub settings: Settings,
    pub features: BTreeMap<Id, Feature>,
    pub obstacles: BTreeMap<Id, Obstacle>,
}

/// All that a screen tells its client.
#[derive(Default)]
pub struct Drawing {
    pub labels: Vec<pb::Label>,
    /// The symbols that have no label.
    pub symbols: Vec<pb::Feature>,
    pub totals: pb::Totals,
    /// What Explain says of the members of each cluster, by the id of its label.
    pub members: BTreeMap<String, Vec<String>>,
    /// The labels of the frame before that had not yet been shown for the rest, if only the camera and the features have changed.
    pub young: Vec<pb::Label>,
    pub is_on_device: bool,
    pub is_at_rest: bool,
}

impl Drawing {
    pub fn features(&self) -> impl Iterator<Item = &pb::Feature> {
        self.labels.iter().filter_map(|label| label.feature.as_ref()).chain(&self.symbols)
    }

    pub fn cluster_ids(&self) -> Vec<String> {
        self.features().filter(|feature| feature.count.is_some()).map(|feature| feature.id.clone()).collect()
    }
}

fn passes(feature: &Feature, filter: &Filter) -> bool {
    match filter {
        Filter::OneOf(name, values) => feature.property(name).is_some_and(|value| values.contains(value)),
        Filter::Range(name, low, high) => match feature.property(name) {
            Some(&Value::Number(number)) => {
                low.is_none_or(|low| low <= number) && high.is_none_or(|high| number <= high)
            }
            _ => false,
        },
        Filter::All(all) => all.iter().all(|filter| passes(feature, filter)),
        Filter::Not(filter) => !passes(feature, filter),
        _ => unreachable!("the games have no such filter"),
    }
}

/// A feature and its style as a view leaves them, if it does. It knows the overrides that the games make.
fn seen_through(view: &View, source: &Settings, original: &Feature) -> Option<(Feature, Option<Style>)> {
    if view.filter.as_ref().is_some_and(|filter| !passes(original, filter)) {
        return None;
    }
    let mut feature = original.clone();
    let mut style = style_of(original, source).cloned();
    let by_style = ["*", original.style().map_or("", |name| name)].map(|name| view.styles.get(name));
    for change in by_style.into_iter().chain([view.features.get(original.id())]).flatten() {
        if change.hidden {
            return None;
        }
        let over = &change.style;
        if *over == Style::default() {
            continue;
        }
        let style = style.get_or_insert_default();
        if over.priority != 0 {
            feature = feature.with_priority(over.priority);
        }
        if over.marker.is_some() {
            feature = feature.with_marker(over.marker);
        }
        style.must_show |= over.must_show;
        style.callout |= over.callout;
        style.highest_zoom = over.highest_zoom.or(style.highest_zoom);
        style.padding = over.padding.or(style.padding);
        style.color = over.color.clone().or(style.color.take());
    }
    let marker = feature.marker().or(style.as_ref().and_then(|style| style.marker)).or(source.marker);
    Some((scaled(feature.with_marker(marker), view.text_scale.unwrap_or(1.0)), style))
}

fn scaled(feature: Feature, factor: f64) -> Feature {
    let Some(size) = feature.size() else { return feature };
    let scale = |short: &ShortText| {
        let size = short.size.unwrap();
        short.clone().with_size(size.width * factor, size.height * factor)
    };
    let short_texts: Vec<_> = feature.short_texts().iter().map(scale).collect();
    feature.with_size(size.width * factor, size.height * factor).with_short_texts(short_texts)
}

/// The same feature under another id.
fn renamed(feature: &Feature, id: &str) -> Feature {
    let copy = Feature::new(id, 0.0, 0.0)
        .at(feature.point())
        .with_more_anchors(feature.more_anchors().to_vec())
        .with_ranked_anchors(feature.has_ranked_anchors())
        .with_geometry(feature.geometry().cloned())
        .with_text(feature.text().unwrap_or(""))
        .with_short_texts(feature.short_texts().to_vec())
        .with_weight(feature.weight())
        .with_priority(feature.priority())
        .with_style(feature.style().map_or("", |name| name))
        .with_positions(feature.positions().cloned())
        .with_marker(feature.marker())
        .with_must_show(feature.must_show())
        .with_lowest_zoom(feature.lowest_zoom());
    feature.size().map_or(copy.clone(), |size| copy.with_size(size.width, size.height))
}

fn scan(settings: &Settings, sources: &BTreeMap<&str, &SourceData>) -> Map {
    let mut map = Map { settings: settings.clone(), features: Vec::new(), labels: Vec::new(), obstacles: Vec::new() };
    map.settings.styles.clear();
    for (&name, source) in sources {
        let view = settings.views.get(name).cloned().unwrap_or_default();
        for original in source.features.values() {
            let Some((feature, style)) = seen_through(&view, &source.settings, original) else { continue };
            let feature =
                if name.is_empty() { feature } else { renamed(&feature, &format!("{name}/{}", feature.id())) };
            map.settings.styles.extend(style.map(|style| (feature.id().clone(), Arc::new(style))));
            map.features.push(feature);
        }
        map.obstacles.extend(source.obstacles.values().cloned());
    }
    map
}

pub fn source_of(feature: &Feature) -> &str {
    feature.id().split_once('/').unwrap_or_default().0
}

/// Whether the view has an override for this very feature.
pub fn is_named_by_view(feature: &Feature, settings: &Settings) -> bool {
    let (source, id) = feature.id().split_once('/').unwrap_or_default();
    settings.views.get(source).is_some_and(|view| view.features.contains_key(id))
}

/// Returns the ids of the features that thinning has left without a label that they could have had.
pub fn check_screen(settings: &Settings, sources: &BTreeMap<&str, &SourceData>, drawing: &Drawing) -> Vec<Id> {
    let Space::Screen(camera) = settings.space else { unreachable!() };
    let mut map = scan(settings, sources);
    clusters::check_and_replace(&mut map, drawing, camera.zoom);
    map.labels = drawing.labels.iter().map(Shown::from).collect();
    let picture = Picture::new(&map, camera.zoom);
    picture.check_frame();
    attached::check(&map);
    check_looks(&map, drawing);
    check_symbols(&picture, drawing);
    for callout in map.features.iter().filter(|one| is_point(one) && is_callout(one, &map.settings)) {
        let is_shown = map.labels.iter().any(|label| label.owner == *callout.id());
        assert!(is_shown || !picture.wants_label(callout), "the callout {} is not shown", callout.id());
    }
    check_young(&map, &picture, drawing);
    if !drawing.is_at_rest {
        return Vec::new();
    }
    if !drawing.is_on_device {
        check_omitted(&picture, drawing);
    }
    let mut thinned = Vec::new();
    for missing in picture.missing_labels() {
        let feature = map.features.iter().find(|feature| *feature.id() == missing.id).unwrap();
        assert!(may_be_thinned(&map, &picture, feature, drawing.is_on_device), "{}", missing.reason);
        assert!(drawing.totals.omitted_features > 0, "{}, and nothing is counted as left out", missing.reason);
        thinned.push(missing.id);
    }
    thinned
}

/// A label that has only just come does not go while its place is free, not even for the cap. Only labels that must show, or
/// that are as young, may fill that.
fn check_young(map: &Map, picture: &Picture, drawing: &Drawing) {
    let is_young = |label: &pb::Label| drawing.young.iter().any(|young| young.id == label.id);
    let is_required = |label: &&pb::Label| {
        let id = &label.feature.as_ref().unwrap().id;
        map.features.iter().any(|feature| feature.id() == id && must_show(feature, &map.settings))
    };
    let firm = drawing.labels.iter().filter(|label| is_young(label) || is_required(label)).count();
    if map.settings.max_labels.is_some_and(|cap| firm >= cap as usize) {
        return;
    }
    for young in drawing.young.iter().filter(|young| drawing.labels.iter().all(|label| label.id != young.id)) {
        let label = Shown::from(young);
        let is_unchanged = |feature: &&Feature| {
            *feature.id() == label.owner
                && is_point(feature)
                && feature.anchors().eq([label.anchor])
                && picture.wants_label(feature)
        };
        if let Some(feature) = map.features.iter().find(is_unchanged)
            && label.text == 0
            && !label.has_leader
        {
            assert!(!picture.has_room_for(feature, &label), "{} has gone at once, although it has room", young.id);
        }
    }
}

/// Each feature that is drawn looks as the source and the view have it now.
fn check_looks(map: &Map, drawing: &Drawing) {
    let expected: BTreeMap<_, _> = map.features.iter().map(|feature| (feature.id().as_str(), feature)).collect();
    for drawn in drawing.features() {
        let feature = expected.get(drawn.id.as_str()).unwrap_or_else(|| panic!("{} should not be drawn", drawn.id));
        let color = style_of(feature, &map.settings).and_then(|style| style.color.as_deref());
        assert_eq!(drawn.color, color.unwrap_or(""), "the colour of {}", drawn.id);
        if is_point(feature) {
            assert_eq!(drawn.point.as_ref().map(point_of), Some(feature.point()), "the point of {}", drawn.id);
            assert_eq!(drawn.weight.unwrap_or(1.0), feature.weight(), "the weight of {}", drawn.id);
            let size = feature.marker().map(|marker| marker.size);
            assert_eq!(drawn.marker.map(|marker| marker.size), size, "the marker of {}", drawn.id);
        }
    }
}

/// The symbols without a label are just those that are always drawn and in sight.
fn check_symbols(picture: &Picture, drawing: &Drawing) {
    let bare = picture.figures.iter().filter(|figure| figure.shown.is_none() && !picture.markers(figure).is_empty());
    let expected: BTreeSet<_> = bare.map(|figure| figure.feature.id().as_str()).collect();
    let drawn: BTreeSet<_> = drawing.symbols.iter().map(|symbol| symbol.id.as_str()).collect();
    // A screen reports its own features wherever they lie.
    let extra = drawn.difference(&expected).filter(|id| id.contains('/'));
    let wrong: Vec<_> = expected.difference(&drawn).chain(extra).collect();
    assert!(wrong.is_empty(), "these symbols are missing, or should not be drawn: {wrong:?}");
}

/// Nothing is left out while all that could be shown is within the limits.
fn check_omitted(picture: &Picture, drawing: &Drawing) {
    let screen = picture.free_area.unwrap();
    let area = screen.width() * screen.height();
    let points = picture.figures.iter().filter(|figure| picture.wants_label(figure.feature));
    let points: usize = points.map(|figure| figure.anchors.len()).sum();
    let could_fit = |line: &Feature| {
        let vertices = line.geometry().unwrap().parts().iter().flatten();
        let bounds = Rect::enclosing(vertices.map(|&vertex| picture.project(vertex).into())).unwrap();
        bounds.width().hypot(bounds.height()) >= line.size().unwrap().width / 2.0
    };
    let lines = picture.lines.iter().filter(|line| picture.wants_label(line) && could_fit(line)).count();
    // Points under a panel count too, so this leaves room for as many again.
    let is_within_limits = 2.0 * points as f64 <= area / 50.0 && lines as f64 <= area / 200.0;
    assert!(
        !is_within_limits || drawing.totals.omitted_features == 0,
        "{points} points and {lines} lines are too many"
    );
}

/// A point may be left out only where its source has very many in view, and a dozen that are drawn outrank it nearby.
fn may_be_thinned(map: &Map, picture: &Picture, feature: &Feature, is_on_device: bool) -> bool {
    let settings = &map.settings;
    if !is_point(feature) || is_named_by_view(feature, settings) {
        return false;
    }
    let screen = picture.free_area.unwrap();
    let area = screen.width() * screen.height();
    // A device's tiles are thinned one by one, and may be drawn twice as large.
    let (most, reach) = if is_on_device { (256.0, 272.0) } else { (area / 50.0, 136.0) };
    let is_rival =
        |other: &&Feature| is_point(other) && source_of(other) == source_of(feature) && picture.is_drawn(other);
    let rivals: Vec<_> = map.features.iter().filter(is_rival).collect();
    let pixels = |other: &Feature| other.anchors().map(|anchor| picture.project(anchor)).collect::<Vec<_>>();
    let is_counted = |at: &Point| is_on_device || screen.meets(&(*at).into());
    let rank = |other: &Feature| (tier_of(other, settings), other.weight());
    let higher = rivals.iter().filter(|other| other.id() != feature.id() && rank(other) >= rank(feature));
    let higher: Vec<_> = higher.flat_map(|other| pixels(other)).collect();
    let is_outranked = |at: Point| higher.iter().filter(|&&other| length(at, other) <= reach).count() >= 12;
    rivals.iter().flat_map(|other| pixels(other)).filter(is_counted).count() as f64 > most
        && pixels(feature).into_iter().any(is_outranked)
}
