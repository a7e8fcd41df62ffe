//! The clusters of a screen: who is in them, and what they look like.

use std::{collections::BTreeSet, sync::Arc};

use labeld::{Edit, Feature, Fonts, Piles, Ruler, Settings, ShortText};

use super::{
    map::{Map, point_of},
    picture::{Picture, length},
    screen::{Drawing, is_named_by_view, source_of},
    styling::*,
};
use crate::transcript::pb;

/// The longest leader line of a cluster, and of a symbol that is singled out of it.
const LEADER: f64 = 60.0;

fn is_singled_out(feature: &Feature, settings: &Settings) -> bool {
    must_show(feature, settings) || is_named_by_view(feature, settings)
}

fn joining_distance(feature: &Feature, settings: &Settings, piles: &Piles) -> f64 {
    piles.distance.unwrap_or(marker_of(feature, settings).unwrap().size)
}

fn are_alike(a: &Feature, b: &Feature) -> bool {
    source_of(a) == source_of(b) && a.style() == b.style()
}

/// Checks the clusters that a screen draws, and puts each in the place of its members.
pub fn check_and_replace(map: &mut Map, drawing: &Drawing, zoom: f64) {
    let drawn: Vec<_> = drawing.features().filter(|feature| feature.count.is_some()).collect();
    let Some(piles) = map.settings.piles.clone() else { return assert!(drawn.is_empty()) };
    let settings = &map.settings;
    let picture = Picture::new(map, zoom);
    let is_symbol = |feature: &&Feature| {
        is_point(feature)
            && !source_of(feature).is_empty()
            && marker_of(feature, settings).is_some_and(|marker| !marker.with_label)
            && picture.is_drawn(feature)
            && picture.is_in_view(picture.project(feature.point()))
    };
    let symbols = map.features.iter().filter(is_symbol);
    let (singled_out, mut loose): (Vec<_>, Vec<_>) = symbols.partition(|symbol| is_singled_out(symbol, settings));

    let mut clusters = Vec::new();
    for cluster in drawn {
        let mut members = Vec::new();
        for id in &drawing.members[&cluster.id] {
            let place = loose.iter().position(|symbol| symbol.id() == id);
            members.push(loose.swap_remove(place.unwrap_or_else(|| panic!("{id} cannot be in {}", cluster.id))));
        }
        let (cluster, top) = checked(cluster, &members, &picture, &piles);
        clusters.push((measured(cluster, settings, drawing.is_on_device), top));
    }
    let gap = |a: &Feature, b: &Feature| length(picture.project(a.point()), picture.project(b.point()));
    for (number, a) in loose.iter().enumerate() {
        for b in loose[..number].iter().filter(|b| are_alike(a, b)) {
            let least = joining_distance(a, settings, &piles).min(joining_distance(b, settings, &piles));
            assert!(gap(a, b) >= least - 1e-6, "{} and {} lie on each other", a.id(), b.id());
        }
    }

    // A cluster under a symbol that is singled out has to show its number, and both labels may stand off.
    let mut styles = Vec::new();
    for symbol in &singled_out {
        let distance = joining_distance(symbol, settings, &piles);
        let under: Vec<_> =
            clusters.iter().filter(|(one, _)| are_alike(one, symbol) && gap(one, symbol) < distance).collect();
        let is_told =
            under.is_empty() || clusters.iter().any(|(one, _)| one.must_show() && gap(one, symbol) < distance);
        assert!(is_told, "{} hides the number of a cluster", symbol.id());
        styles.push((symbol.id().clone(), style_of(symbol, settings).cloned(), true));
    }
    for (cluster, top) in &clusters {
        styles.push((cluster.id().clone(), style_of(top, settings).cloned(), cluster.must_show()));
    }
    let clusters: Vec<_> = clusters.into_iter().map(|(cluster, _)| cluster).collect();
    for (id, style, has_leader) in styles {
        let mut style = style.expect("in the games, all that may be in a cluster has a style");
        if has_leader {
            style.leader = Some(LEADER.max(map.settings.leader));
        }
        map.settings.styles.insert(id, Arc::new(style));
    }
    let members: BTreeSet<_> = drawing.members.values().flatten().map(String::as_str).collect();
    map.features.retain(|feature| !members.contains(feature.id().as_str()));
    map.features.extend(clusters);
}

/// The games' devices have no fonts.
fn measured(cluster: Feature, settings: &Settings, is_on_device: bool) -> Feature {
    if !is_on_device {
        return Fonts::default().measure(cluster, settings);
    }
    let mut edits = [Edit::Upsert(cluster)];
    Ruler::default().measure_all(&mut edits, settings);
    let [Edit::Upsert(cluster)] = edits else { unreachable!() };
    cluster
}

/// The feature that a cluster should be, and the member that it looks like.
fn checked<'a>(
    drawn: &pb::Feature,
    members: &[&'a Feature],
    picture: &Picture,
    piles: &Piles,
) -> (Feature, &'a Feature) {
    let settings = picture.settings;
    let id = &drawn.id;
    assert!(members.len() > 1 && drawn.count == Some(members.len() as u32), "{id} is counted wrongly");
    let spot = point_of(&drawn.point.unwrap());
    let widest = members.iter().map(|member| joining_distance(member, settings, piles)).fold(0.0, f64::max);
    for member in members {
        // It leaves at one and a half times the distance, and its group may have joined another since.
        let away = length(picture.project(member.point()), picture.project(spot));
        assert!(are_alike(member, members[0]) && away <= 3.0 * widest, "{} is not of {id}", member.id());
    }

    let rank = |member: &Feature| (tier_of(member, settings), member.weight());
    let order = |a: &&&Feature, b: &&&Feature| rank(a).partial_cmp(&rank(b)).unwrap().then(b.id().cmp(a.id()));
    let top = *members.iter().max_by(order).unwrap();
    let number = format!("{} {}", members.len(), piles.noun);
    let mut cluster = Feature::new(id.as_str(), 0.0, 0.0)
        .at(spot)
        .with_weight(members.iter().map(|member| member.weight()).sum())
        .with_priority(top.priority())
        .with_style(top.style().map_or("", |name| name))
        .with_positions(top.positions().cloned())
        .with_marker(top.marker())
        .with_font_size(top.size().map(|size| size.height / 1.2))
        .with_must_show(drawn.must_show)
        .with_text(&number);
    if let [first, second] = members
        && let Some((first, second)) = first.text().zip(second.text())
    {
        cluster = cluster.with_text(&format!("{first}\n{second}")).with_short_texts([ShortText::new(&number, 0.7)]);
    }
    assert_eq!(Some(drawn.text.as_str()), cluster.text());
    (cluster, top)
}
