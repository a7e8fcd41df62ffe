//! What one batch may do to the labels that were there before it.

use labeld::{Delta, Engine, Feature, Record, Settings, Space};

use super::{map::Map, picture::Picture, styling::*};

/// A label that comes back, or appears earlier, has the hysteresis to spare from each label that the batch has left alone.
/// `has_been_hidden` says which features are not new.
pub fn check_hysteresis(engine: &Engine, delta: &Delta, has_been_hidden: impl Fn(&str) -> bool) {
    let settings = engine.settings();
    let hysteresis = settings.hysteresis.unwrap_or(if settings.space.is_screen() { 2.0 } else { 0.0 });
    let first_zoom = |record: Option<&Record>| record?.label().map(|label| label.from_zoom());
    for change in delta.labels().filter(|change| hysteresis > 0.0 && has_been_hidden(change.id())) {
        let (Some(before), Some(after), Some(from)) = (change.before(), change.after(), first_zoom(change.after()))
        else {
            continue;
        };
        let is_exempt = |record: &Record| record.feature().pin().is_some() || must_show(record.feature(), settings);
        if !is_point(after.feature())
            || first_zoom(Some(before)).is_some_and(|old| old <= from)
            || is_exempt(before)
            || is_exempt(after)
        {
            continue;
        }
        let zoom = if let Space::Camera(camera) = settings.space { camera.zoom } else { from };
        let map = Map::of(engine, &[]);
        let picture = Picture::new(&map, zoom);
        let figure = picture.figures.iter().find(|figure| figure.feature.id() == change.id()).unwrap();
        let widened = figure.shown.unwrap().rect.grown(hysteresis - 2e-3, hysteresis - 2e-3);
        for other in
            picture.others(figure).filter(|other| delta.features().all(|change| change.id() != other.feature.id()))
        {
            let is_near = other.placed().is_some_and(|there| there.rect.overlaps(&widened));
            assert!(
                !is_near
                    || may_evict(figure.feature, other.feature, settings)
                    || !minds_labels(figure.feature, other.feature, settings),
                "{} has come back within the hysteresis of {}",
                change.id(),
                other.feature.id()
            );
        }
    }
}

/// By *priority*, *fair* or precedence a label has a right to the other's room, and so needs no distance from it.
fn may_evict(own: &Feature, other: &Feature, settings: &Settings) -> bool {
    let ratio =
        settings.precedence.unwrap_or(f64::INFINITY).min(if settings.stability <= 1.0 { 2.0 } else { f64::INFINITY });
    let is_light = other.weight() < own.weight() / ratio;
    other.pin().is_none() && (tier_of(other, settings), !is_light) < (tier_of(own, settings), true)
}

/// On a screen at rest, edits to features that take no room without their labels change no label of a higher tier.
pub fn check_higher_tiers_stay(engine: &Engine, delta: &Delta, edited: &[Record]) {
    let settings = engine.settings();
    let is_ordinary = |record: &Record| {
        let feature = record.feature();
        feature.pin().is_none()
            && !must_show(feature, settings)
            && marker_of(feature, settings).is_none_or(|marker| marker.with_label)
    };
    let highest = edited.iter().map(|record| tier_of(record.feature(), settings)).max().unwrap_or(i32::MIN);
    for change in delta.labels().filter(|_| edited.iter().all(is_ordinary)) {
        let tier = tier_of(change.after().or(change.before()).unwrap().feature(), settings);
        assert!(tier <= highest, "{change:?} is in a higher tier than all that was edited");
    }
}
