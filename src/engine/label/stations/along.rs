//! The stations along a line, for names that follow it and for shields.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Layout, Station, Wanted, smooth::smoothed};
use crate::engine::label::{
    curve::Curve,
    rules::Rules,
    steps::{Step, ZOOM},
};
use crate::geometry::{Point, Polyline, Size, Span, hypot};
use crate::model::Placement;
use crate::sort;

/// Stations are this many heights of the text apart, unless that would make more than so many for a line's first name and
/// for each other. More find a name room more often, and take as much longer.
const DISTANCE: f64 = 0.4;
const MOST_FOR_FIRST: f64 = 48.0;
const MOST_FOR_OTHERS: f64 = 12.0;
/// A name may turn by 35 degrees from one of its heights to the next. These leave room for what happens between the zooms
/// that are tried, and on a screen for the camera's next steps.
const BEND: f64 = 33.5_f64.to_radians();
const CAUTIOUS_BEND: f64 = 27.0_f64.to_radians();
/// How far a name may reach past an end of its line, in heights of the text. It may be a half.
const OVERHANG: f64 = 0.48;
const CAUTIOUS_OVERHANG: f64 = 0.2;
/// From end to end, a name spans at least this share of its length. That is under a third of a circle, so it never folds.
const LEAST_SPAN: f64 = 0.85;
/// Bends are tried this far apart in zoom, and so far beyond the highest.
const ZOOM_STRIDE: Step = ZOOM / 6;
const ZOOMS_BEYOND: i32 = 4;
/// The shares of its weight that a label loses at a turn of a radian or more, and at the end of its stretch.
const TURN_COST: f64 = 0.12;
const END_COST: f64 = 0.05;
/// The same on a line of no length. A name stands for more of a longer one, up to so many repeat distances.
const SHORT_COST: f64 = 0.3;
const LONG: f64 = 2.5;
/// A shield keeps this many of its heights of line between its corners and a junction.
const JUNCTION_DISTANCE: f64 = 1.0;
/// A level label that must show has a choice of so many points, out of about so many of which some may be out of sight.
const LEVEL_STATIONS: usize = 15;
const LEVEL_SAMPLES: f64 = 225.0;

/// There are none at the points that `is_open` rules out.
pub(super) fn stations(
    layout: &Layout,
    parts: &[(usize, Span)],
    is_first: bool,
    wanted: Wanted,
    is_open: &dyn Fn(Point) -> bool,
) -> Vec<Station> {
    let most = if is_first { MOST_FOR_FIRST } else { MOST_FOR_OTHERS };
    let narrowest = wanted.sizes.iter().map(|size| size.width - size.height).fold(f64::INFINITY, f64::min);
    // No name has its middle so near to an end.
    let usable = |&(number, span): &(usize, Span)| {
        Span::new(span.lo.max(narrowest / 2.0), span.hi.min(layout.lines[number].length() - narrowest / 2.0))
    };
    let total: f64 = parts.iter().map(|part| usable(part).length().max(0.0)).sum();
    let step = (DISTANCE * wanted.sizes[0].height).max(total / most);
    let mut stations = Vec::new();
    for (part, span) in parts.iter().map(|part| (*part, usable(part))).filter(|(_, span)| span.length() >= 0.0) {
        let count = (span.length() / 2.0 / step) as i32;
        let distances = (-count..=count).map(|k| span.lo.midpoint(span.hi) + f64::from(k) * step);
        let open = distances.filter(|&distance| is_open(layout.lines[part.0].at(distance)));
        stations.extend(open.filter_map(|distance| station(layout, part, distance, wanted)));
    }
    // A line of very many parts has a station on each.
    sort::by(&mut stations, |a, b| b.share.total_cmp(&a.share));
    stations.truncate(2 * most as usize);
    stations
}

/// Unset if no text fits there.
pub(super) fn station(layout: &Layout, (number, own): (usize, Span), distance: f64, wanted: Wanted) -> Option<Station> {
    let (line, is_shield) = (&layout.lines[number], layout.placement == Placement::Shield);
    let location = line.at(distance);
    let (mut path, mut middle) = (line.clone(), distance);
    let fits_on = |path: &Polyline, middle: f64| -> SmallVec<_> {
        wanted.sizes.iter().map(|&size| name_fits_from(path, middle, size, wanted)).collect()
    };
    let mut fits_from = match is_shield {
        true => wanted.sizes.iter().map(|&size| shield_fits_from(layout, line, distance, size, wanted)).collect(),
        false => fits_on(line, distance),
    };
    if !wanted.is_cautious
        && !is_shield
        && let Some(from) = is_long_enough_from(line, distance, wanted.sizes[0], wanted)
        && fits_from[0] != Some(from)
    {
        let reach = wanted.sizes[0].width / 2.0 / wanted.steps.scale(from);
        if let Some((smooth, on_smooth)) = smoothed(line, distance, reach, wanted.sizes[0], wanted.steps.is_range) {
            let smooth_fits_from: SmallVec<[_; 2]> = fits_on(&smooth, on_smooth);
            if smooth_fits_from[0].unwrap_or(Step::MAX) < fits_from[0].unwrap_or(Step::MAX) {
                (path, middle, fits_from) = (Arc::new(smooth), on_smooth, smooth_fits_from);
            }
        }
    }

    let reaches = wanted
        .sizes
        .iter()
        .zip(&fits_from)
        .filter_map(|(size, from)| Some(size.width / 2.0 / wanted.steps.scale((*from)?)));
    let reach = reaches.reduce(f64::max)?;
    let turning = if is_shield { 0.0 } else { line.turning(Span::new(distance - reach, distance + reach)) };
    let off_middle = (2.0 * (distance - own.lo.midpoint(own.hi)) / own.length()).abs().min(1.0);
    // Of two lines of one street, the longer is the better.
    let off_middle = 1.0 - (1.0 - off_middle) * line.length() / layout.longest;
    let shortness = 1.0 - (line.length() / (LONG * layout.spacing)).min(1.0);
    Some(Station {
        location,
        share: 1.0 - TURN_COST * turning.min(1.0) - END_COST * off_middle - SHORT_COST * shortness,
        fits_from,
        is_smoothed: !Arc::ptr_eq(&path, line),
        curve: (!is_shield).then(|| Curve::new(path, middle, reach)),
    })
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
    let fits = |&size: &Size| {
        if size.width / 2.0 > arm {
            return None;
        }
        name_fits_from(&path, behind, size, Wanted::for_staying(sizes, rules))
    };
    let fits_from: SmallVec<[_; 2]> = sizes.iter().map(fits).collect();
    let fitting = sizes.iter().zip(&fits_from).filter(|(_, from)| from.is_some());
    let reach = fitting.map(|(size, _)| size.width / 2.0).reduce(f64::max)?;
    let curve = Curve::new(Arc::new(path), behind, reach);
    Some(Station { location, share: 1.0, fits_from, curve: Some(curve), is_smoothed: false })
}

/// Some of the points of a layout's lines that are open, at about equal distances. Each comes with the share of its weight
/// that a label is worth there, which is most at the middle of the longest line.
pub(super) fn evenly(layout: &Layout, is_open: &dyn Fn(Point) -> bool) -> Vec<(Point, f64)> {
    let total: f64 = layout.lines.iter().map(|line| line.length()).sum();
    let mut places = Vec::new();
    for line in layout.lines.iter().take(LEVEL_SAMPLES as usize) {
        let count = (LEVEL_SAMPLES * line.length() / total).ceil();
        for number in 0..count as u32 {
            let way = (f64::from(number) + 0.5) / count;
            let off_middle = 1.0 - (1.0 - (2.0 * way - 1.0).abs()) * line.length() / layout.longest;
            places.push((line.at(way * line.length()), 1.0 - END_COST * off_middle));
        }
    }
    places.retain(|&(point, _)| is_open(point));
    let stride = places.len().div_ceil(LEVEL_STATIONS).max(1);
    places.into_iter().skip(stride / 2).step_by(stride).collect()
}

fn shield_fits_from(layout: &Layout, line: &Polyline, middle: f64, size: Size, wanted: Wanted) -> Option<Step> {
    let (radius, location) = (hypot(size.width, size.height) / 2.0, line.at(middle));
    let junction = layout.junctions.iter().map(|at| at.distance(location)).fold(f64::INFINITY, f64::min);
    let end = middle.min(line.length() - middle).max(f64::MIN_POSITIVE);
    wanted.first_step((radius / end).max((radius + JUNCTION_DISTANCE * size.height) / junction))
}

fn is_long_enough_from(line: &Polyline, middle: f64, Size { width, height }: Size, wanted: Wanted) -> Option<Step> {
    let overhang = if wanted.is_cautious { CAUTIOUS_OVERHANG } else { OVERHANG };
    wanted.first_step((width / 2.0 - overhang * height) / middle.min(line.length() - middle).max(f64::MIN_POSITIVE))
}

/// The step from which a name has enough of the line around it, and that is straight enough, at every higher zoom too.
fn name_fits_from(line: &Polyline, middle: f64, size @ Size { width, height }: Size, wanted: Wanted) -> Option<Step> {
    let bend = if wanted.is_cautious { CAUTIOUS_BEND } else { BEND };
    let (steps, earliest) = (wanted.steps, is_long_enough_from(line, middle, size, wanted)?);

    let span_at = |scale: f64| Span::new(middle - width / 2.0 / scale, middle + width / 2.0 / scale);
    if line.turning(span_at(steps.scale(earliest))) <= bend {
        return Some(earliest);
    }
    // The contract divides the text, less half a height at each end, into equal parts about as long as it is high.
    let part = (width - height).max(height) / ((width - height) / height).round().max(1.0);
    let fits = |scale: f64| {
        let span = span_at(scale);
        line.at(span.lo).distance(line.at(span.hi)) >= LEAST_SPAN * span.length()
            && line.bends_gently(span, part / scale, bend)
    };
    let mut beyond = (0..=ZOOMS_BEYOND * 6).map(|sixths| libm::exp2(f64::from(sixths) / 6.0));
    if !fits(1.0) || (steps.is_range && !beyond.all(fits)) {
        return None;
    }
    let mut from = steps.max;
    while from > earliest && fits(steps.scale(from.saturating_sub(ZOOM_STRIDE).max(earliest))) {
        from = from.saturating_sub(ZOOM_STRIDE).max(earliest);
    }
    Some(from.next_multiple_of(steps.stride))
}
