//! The stations along a line, for names that follow it and for shields.

use std::sync::Arc;

use super::{
    Layout, Station, Stretch,
    fit::{Fit, Wanted, is_long_enough_from, is_too_long_to_bend, name_fits_from},
    layout::Part,
    smooth::{Sampling, smoothed},
};
use crate::engine::label::{curve::Curve, rules::Rules, steps::Step};
use crate::geometry::{Point, Polyline, Size, Span, hypot};
use crate::model::Placement;
use crate::sort;

/// Stations are this many heights of the text apart, unless that would make more than so many for a line's first name and
/// for each other. More find a name room more often, and take as much longer.
const DISTANCE: f64 = 0.25;
const DISTANCE_IN_MOTION: f64 = 0.4;
const MOST_FOR_FIRST: f64 = 48.0;
const MOST_FOR_OTHERS: f64 = 16.0;
/// At a lower zoom, no stations are used that would be less than this many heights apart.
const LEAST_DISTANCE: f64 = 0.2;
/// The shares of its weight that a label loses at a turn of a radian or more, and at the end of its stretch.
const TURN_COST: f64 = 0.1;
const END_COST: f64 = 0.05;
/// The same on a line of no length. A name stands for more of a longer one, up to so many repeat distances.
const SHORT_COST: f64 = 0.3;
const LONG: f64 = 2.5;
/// The same for a name whose middle is on a junction. That falls to nothing at this share of the name's width.
const JUNCTION_COST: f64 = 0.04;
const JUNCTION_REACH: f64 = 0.6;
/// What a label is worth at least. It is over a half, so that *fair* never lets a name evict one that is as heavy.
const LEAST_SHARE: f64 = 0.53;
/// A shield keeps this many of its heights of line between its corners and a junction.
const JUNCTION_DISTANCE: f64 = 1.0;
/// A level label that must show has a choice of so many points, out of about so many of which some may be out of sight.
const LEVEL_STATIONS: usize = 15;
const LEVEL_SAMPLES: f64 = 225.0;

/// How far from its middle a junction matters to a label, in the pixels of the layer.
pub(in crate::engine) fn junction_reach(size: Size, placement: Placement, rules: &Rules) -> f64 {
    if placement == Placement::Shield {
        shield_reach(size) / rules.steps.scale(rules.steps.min)
    } else {
        JUNCTION_REACH * size.width
    }
}

fn shield_reach(size: Size) -> f64 {
    hypot(size.width, size.height) / 2.0 + JUNCTION_DISTANCE * size.height
}

pub(super) fn stations(stretch: &Stretch, wanted: Wanted) -> Vec<Station> {
    let Stretch { layout, repeat, ground_at, .. } = stretch;
    let height = wanted.sizes[0].height;
    let parts = layout.parts(*repeat);
    let narrowest = wanted.sizes.iter().map(|size| size.width - size.height).fold(f64::INFINITY, f64::min);
    // No name has its middle so near to an end.
    let usable = |&Part { line, span, .. }: &Part| {
        Span::new(span.lo.max(narrowest / 2.0), span.hi.min(layout.lines[line].length() - narrowest / 2.0))
    };
    let total: f64 = parts.iter().map(|part| usable(part).length().max(0.0)).sum();
    let most = if *repeat == 0 { MOST_FOR_FIRST } else { MOST_FOR_OTHERS };
    let distance = if wanted.is_cautious { DISTANCE_IN_MOTION } else { DISTANCE };
    let step = (distance * height).max(total / most);
    let mut stations = Vec::with_capacity((total / step) as usize + 1);
    for part in parts.iter().filter(|part| usable(part).length() >= 0.0) {
        let span = usable(part);
        // Of two stretches that follow each other, only the second has a station where they meet.
        let half = span.length() / 2.0 / step;
        let numbers = -((half + 1e-9) as i32)..=(half - 1e-9) as i32;
        for number in numbers {
            let distance = span.lo.midpoint(span.hi) + f64::from(number) * step;
            if ground_at(layout.lines[part.line].at(distance)).is_some() {
                let number = part.from_middle * most as i32 + number;
                let earliest = first_step_in_use(number, step / height, wanted);
                stations.extend(station(stretch, *part, distance, Wanted { earliest, ..wanted }));
            }
        }
    }
    // A line of very many parts has a station on each.
    sort::by(&mut stations, |a, b| b.share.total_cmp(&a.share));
    stations.truncate(2 * most as usize);
    stations
}

/// As one zooms out, stations move closer together on the screen. So with each zoom every second one is no longer used,
/// and a zoom costs half as much as the one above. `number` counts them along the line, and `step` is in heights of the text.
fn first_step_in_use(number: i32, step: f64, wanted: Wanted) -> Step {
    let apart = step * libm::exp2(number.trailing_zeros().into());
    wanted.steps.first_at(LEAST_DISTANCE / apart)
}

/// Unset if no text fits there.
pub(super) fn station(stretch: &Stretch, part: Part, distance: f64, wanted: Wanted) -> Option<Station> {
    let layout = &stretch.layout;
    let line = &layout.lines[part.line];
    let location = line.at(distance);
    let is_shield = layout.placement == Placement::Shield;
    let junction = stretch.junctions.iter().map(|at| at.distance(location)).fold(f64::INFINITY, f64::min);
    let (path, middle, fit) = if is_shield {
        (line.clone(), distance, wanted.fit(|size, wanted| shield_fits_from(line, distance, junction, size, wanted)))
    } else {
        path_for_name(line, distance, wanted)
    };
    let reach = wanted.reach(fit)?;

    let off_middle = (2.0 * (distance - part.span.lo.midpoint(part.span.hi)) / part.span.length()).abs().min(1.0);
    // Of two lines of one street, the longer is the better.
    let off_middle = 1.0 - (1.0 - off_middle) * line.length() / layout.longest;
    let shortness = 1.0 - (line.length() / (LONG * layout.spacing)).min(1.0);
    let share = 1.0 - END_COST * off_middle - SHORT_COST * shortness;
    if is_shield {
        return Some(Station::level(location, share, fit));
    }
    let turning = line.turning(Span::new(distance - reach, distance + reach));
    let junction_cost = JUNCTION_COST * (1.0 - junction / (JUNCTION_REACH * wanted.sizes[0].width)).max(0.0);
    Some(Station {
        location,
        share: (share - TURN_COST * turning.min(1.0) - junction_cost).max(LEAST_SHARE) as f32,
        fit,
        ground_share: 1.0,
        is_smoothed: !Arc::ptr_eq(&path, line),
        is_extra: false,
        curve: Some(Curve::new(path, middle, reach)),
    })
}

/// The line itself, or a smoother one if the name fits that earlier. Also returns how far along it the station is, and what
/// fits there.
fn path_for_name(line: &Arc<Polyline>, middle: f64, wanted: Wanted) -> (Arc<Polyline>, f64, Fit) {
    let fit_on = |path: &Polyline, middle: f64| wanted.fit(|size, wanted| name_fits_from(path, middle, size, wanted));
    let mut best = (line.clone(), middle, fit_on(line, middle));
    let size = wanted.sizes[0];
    if wanted.is_cautious || is_too_long_to_bend(size) {
        return best;
    }
    let Some(earliest) = is_long_enough_from(line, middle, size, wanted) else { return best };
    let reach = size.width / 2.0 / wanted.steps.scale(earliest);
    for &sampling in Sampling::all(wanted.steps.is_range) {
        let from = best.2.whole_from.unwrap_or(Step::MAX);
        if from > earliest
            && let Some((smooth, on_smooth)) = smoothed(line, middle, reach, size, sampling)
            && let fit = fit_on(&smooth, on_smooth)
            && fit.whole_from.is_some_and(|smooth_from| smooth_from < from)
        {
            best = (Arc::new(smooth), on_smooth, fit);
        }
    }
    best
}

/// The station of a name that stays on the path that it has, whose vertex `middle` is its point. Unset if no text fits.
pub(in crate::engine) fn station_on_path(
    path: Vec<Point>,
    middle: usize,
    sizes: &[Size],
    rules: &Rules,
) -> Option<Station> {
    let location = *path.get(middle)?;
    let behind: f64 = path[..=middle].windows(2).map(|ends| ends[0].distance(ends[1])).sum();
    let path = Polyline::new(path)?;
    // The path has any overhang in it already.
    let arm = behind.min(path.length() - behind);
    let wanted = Wanted::for_staying(sizes, rules);
    let fit = wanted.fit(|size, wanted| {
        if size.width / 2.0 > arm {
            return None;
        }
        name_fits_from(&path, behind, size, wanted)
    });
    let curve = Curve::new(Arc::new(path), behind, wanted.reach(fit)?);
    Some(Station {
        location,
        share: 1.0,
        fit,
        ground_share: 1.0,
        curve: Some(curve),
        is_smoothed: false,
        is_extra: false,
    })
}

/// Some of the points of a layout's lines that are open, at about equal distances. Each comes with the share of its weight
/// that a label is worth there, which is most at the middle of the longest line.
pub(super) fn evenly(layout: &Layout, is_open: &dyn Fn(Point) -> bool) -> Vec<(Point, f64)> {
    let parts = layout.parts(0);
    let total: f64 = parts.iter().map(|part| part.span.length()).sum();
    let mut places = Vec::new();
    for &Part { line, span, .. } in parts.iter().take(LEVEL_SAMPLES as usize) {
        let line = &layout.lines[line];
        let count = (LEVEL_SAMPLES * span.length() / total).ceil();
        for number in 0..count as u32 {
            let way = (f64::from(number) + 0.5) / count;
            let off_middle = 1.0 - (1.0 - (2.0 * way - 1.0).abs()) * line.length() / layout.longest;
            places.push((line.at(span.lo + way * span.length()), 1.0 - END_COST * off_middle));
        }
    }
    places.retain(|&(point, _)| is_open(point));
    let stride = places.len().div_ceil(LEVEL_STATIONS).max(1);
    places.into_iter().skip(stride / 2).step_by(stride).collect()
}

/// `junction` is how far away the nearest is.
fn shield_fits_from(line: &Polyline, middle: f64, junction: f64, size: Size, wanted: Wanted) -> Option<Step> {
    let end = middle.min(line.length() - middle).max(f64::MIN_POSITIVE);
    wanted.first_step((hypot(size.width, size.height) / 2.0 / end).max(shield_reach(size) / junction))
}
