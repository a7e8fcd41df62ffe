//! What `place` says about the names of lines and areas: how many there are, and why the others are missing.

use std::sync::Arc;

use super::report::count;
use crate::engine::Engine;
use crate::model::{Blocker, Feature, Placement, Position, Settings};

/// Why a line or an area has no name.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Missing {
    NoText,
    TooSmall,
    /// It would repeat a name nearby, as the second carriageway of a road does.
    Repeated,
    NoRoom,
}

fn missing(engine: &Engine, owner: &Feature) -> Option<Missing> {
    if engine.slots().repeats_of(owner.id()).any(|(_, record)| record.label().is_some()) {
        return None;
    }
    if owner.size().is_none() {
        return Some(Missing::NoText);
    }
    let positions = engine.explain(owner.id(), None)?.positions;
    let is_unfit = |position: &Position| position.blockers.contains(&Blocker::Fit);
    let is_repeat = |position: &Position| position.blockers.iter().any(|blocker| matches!(blocker, Blocker::Repeat(_)));
    if positions.iter().all(is_unfit) {
        Some(Missing::TooSmall)
    } else if positions.iter().all(|position| is_unfit(position) || is_repeat(position)) {
        Some(Missing::Repeated)
    } else {
        Some(Missing::NoRoom)
    }
}

/// How much of a map is labelled, and notes on the names that are missing.
pub(super) fn summary(engine: &Engine) -> (String, Vec<String>) {
    let settings = engine.settings();
    let owners = engine.owners_of_lines();
    let mut shown = Vec::new();
    let mut notes = Vec::new();
    let highest = settings.space.zoom(*settings.space.levels().end());
    let at_zoom =
        if settings.space.is_geographic() { format!(" at zoom {highest} (see --zoom)") } else { String::new() };
    for (placement, noun, done, small) in [
        (Placement::Line, "line", "named", "short"),
        (Placement::Shield, "road", "given a shield", "short"),
        (Placement::Area, "area", "named", "small"),
    ] {
        let of_kind = owners.iter().filter(|owner| settings.placement_of(owner) == placement);
        let all: Vec<_> =
            of_kind.map(|owner| missing(engine, owner)).filter(|why| *why != Some(Missing::NoText)).collect();
        let number = |why: Option<Missing>| all.iter().filter(|other| **other == why).count();
        if !all.is_empty() {
            shown.push(format!("{} of {} {done}", number(None), count(all.len(), noun)));
        }
        for (why, words) in [
            (Missing::TooSmall, format!("too {small} for the text{at_zoom}")),
            (Missing::Repeated, "near another with the same text".into()),
            (Missing::NoRoom, "with no room left".into()),
        ] {
            if number(Some(why)) > 0 {
                notes.push(format!("{} {words}", count(number(Some(why)), noun)));
            }
        }
    }

    let features = || engine.records().filter(|record| record.feature().repeat().is_none());
    let is_at_point = |feature: &Feature| settings.placement_of(feature) == Placement::Point;
    let points: Vec<_> = features().filter(|record| is_at_point(record.feature())).collect();
    if !points.is_empty() {
        let labelled = points.iter().filter(|record| record.label().is_some()).count();
        shown.push(format!("{labelled} of {} labelled", count(points.len(), "point")));
    }
    let is_later =
        |feature: &Feature| !is_at_point(feature) && feature.lowest_zoom().is_some_and(|zoom| zoom > highest);
    let later = features().filter(|record| is_later(record.feature())).count();
    if later > 0 {
        notes.push(format!("{} drawn only above zoom {highest}", count(later, "piece")));
    }
    shown.push(format!("{} in all", count(engine.totals().shown() as usize, "label")));
    (shown.join(", "), notes)
}

/// The settings for placing features, without asking for names of lines or areas if there are none. In a zoom range that
/// would choose the search for such names, which suits points less.
pub(super) fn without_unused_placements(mut settings: Settings, features: &[Feature]) -> Settings {
    if features.iter().all(|feature| feature.geometry().is_none()) {
        settings.along_lines = false;
        settings.inside_areas = false;
        let is_used = |name: &str| features.iter().any(|feature| feature.style().is_some_and(|style| style == name));
        for (_, style) in settings.styles.iter_mut().filter(|(name, style)| style.placement.is_some() && !is_used(name))
        {
            Arc::make_mut(style).placement = None;
        }
    }
    settings
}
