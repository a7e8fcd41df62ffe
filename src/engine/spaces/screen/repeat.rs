//! The labels of lines and areas on a screen. Their stations are found anew in each frame, on the part that is in view, and
//! a label that is shown has one more where it stands.

use std::{cmp::Reverse, sync::Arc};

use super::{camera::Camera, points::unit_point, reading::Reading, source_index::SourceView};
use crate::engine::{
    joined::Joined,
    label::{Layout, Projection, Rules, Site, Stretch, TOLERANCE, rank_of},
};
use crate::geometry::{Point, Rect, mercator};
use crate::model::{Feature, Label, Placement};
use crate::sort;

/// One line or area takes part in a review for so many square pixels, the highest in rank. A still camera leaves time for more.
const AREA_FOR_EACH: f64 = 3000.0;
const AREA_FOR_EACH_AT_REST: f64 = 600.0;
/// None that is drawn shorter than this many pixels does.
const SHORTEST: f64 = 12.0;
/// Lines are followed this many pixels beyond the screen, so that a path reaches well past its name.
const BEYOND: f64 = 80.0;
/// A path is this many times as long as its name, so that it seldom has to be sent again as the camera moves.
const PATH_SURPLUS: f64 = 1.6;
/// A station that the camera will take out of view at once is worth this share less than one that stays for so many seconds.
const LEAVING_COST: f64 = 0.3;
const LONG_STAY: f64 = 15.0;

/// What a screen knows of one label of a line or an area.
#[derive(Clone, Debug)]
pub(super) struct Repeat {
    pub joined: Arc<Joined>,
    pub number: u32,
    /// The anchor of its site at which the label stood when the frame began.
    pub kept: Option<u32>,
    /// For each anchor.
    pub velocities: Vec<Point>,
}

/// The lines and areas of a source that may get a name under a camera.
pub(super) fn in_view<'a>(reading: Reading<'a>, camera: &Camera, zoom: f64) -> Vec<&'a Arc<Joined>> {
    let Camera { view, .. } = camera;
    let counts = |owner: &Feature| owner.is_drawn_at(zoom) && reading.shows(owner);
    let most = most_in(view.area.area(), camera.moving_until().is_some());
    best(reading.source, (view.footprint(), view.largest_scale()), counts, most)
}

/// How many take part in a review of so many square pixels.
pub(super) fn most_in(area: f64, is_moving: bool) -> usize {
    16 + (area / if is_moving { AREA_FOR_EACH } else { AREA_FOR_EACH_AT_REST }) as usize
}

/// The highest in rank of those on some ground that are long enough for their names, where the world is `scale` pixels wide.
pub(super) fn best<'a>(
    source: SourceView<'a>,
    (ground, scale): (Rect, f64),
    counts: impl Fn(&Feature) -> bool,
    most: usize,
) -> Vec<&'a Arc<Joined>> {
    if source.index.joined.is_empty() || !source.settings.has_placements() {
        return Vec::new();
    }
    let mut all = source.index.joined.within(&ground, SHORTEST / scale);
    all.retain(|joined| {
        let Joined { owner, length, .. } = &***joined;
        source.settings.placement_of(owner) != Placement::Point
            && counts(owner)
            && owner.size().is_some_and(|size| length * scale >= size.width / 4.0)
    });
    sort::by_key(&mut all, |joined| Reverse((rank_of(&joined.owner), joined.length.to_bits())));
    all.truncate(most);
    all
}

/// The part of a line or an area that is in view. Unset if it is labelled at its point.
pub(super) fn layout(joined: &Joined, source: SourceView, camera: &Camera, rules: &Rules) -> Option<Arc<Layout>> {
    let placement = Some(source.settings.placement_of(&joined.owner)).filter(|&one| one != Placement::Point)?;
    let (view, height, is_area) = (&camera.view, joined.owner.size()?.height, placement == Placement::Area);
    let pixels = if is_area { view.area } else { view.area.grown(BEYOND, BEYOND) };
    let lines = view.project_paths(&joined.paths, is_area, &pixels, TOLERANCE * height);
    let junctions = source.index.joined.junctions(joined).into_iter().filter_map(|at| view.project(at)).collect();
    Some(Arc::new(Layout::new(&joined.owner, placement, lines, junctions, rules)))
}

impl Repeat {
    pub fn new(joined: &Arc<Joined>, number: u32) -> Self {
        Self { joined: joined.clone(), number, kept: None, velocities: Vec::new() }
    }

    /// Its site, unless it fits nowhere in view.
    pub fn site(
        &mut self,
        feature: &Feature,
        label: Option<Label>,
        layout: Arc<Layout>,
        camera: &Camera,
        rules: &Rules,
    ) -> Option<Site> {
        let velocity = |pixel: Point| camera.velocity(camera.view.unproject(pixel), pixel);
        let area = camera.view.area;
        let share_at = |pixel: Point| {
            let speed = velocity(pixel);
            let seconds = |at: f64, speed: f64, low: f64, high: f64| {
                (if speed > 0.0 { high - at } else { at - low }).max(1e-9) / speed.abs()
            };
            let stay = seconds(pixel.x, speed.x, area.x0, area.x1).min(seconds(pixel.y, speed.y, area.y0, area.y1));
            1.0 - LEAVING_COST * (1.0 - (stay / LONG_STAY).clamp(0.0, 1.0))
        };
        let present = label.and_then(|_| camera.view.project(unit_point(feature.point())));
        let stretch = Stretch { layout, repeat: self.number };
        let (mut site, kept) = Projection(rules).site_on(feature, &stretch, present.as_slice(), share_at)?;
        site.place =
            label.zip(kept).and_then(|(label, anchor)| Projection(rules).place(&site, &Label { anchor, ..label }));
        (self.kept, self.velocities) = (kept, site.anchors().map(|anchor| velocity(site.location(anchor))).collect());
        Some(site)
    }

    /// The feature with its point and its path where the site's label is, unless it has them there.
    pub fn relocated(&mut self, feature: &Feature, site: &Site, camera: &Camera, rules: &Rules) -> Option<Feature> {
        let place = site.place?;
        let has_stayed = self.kept.replace(place.variant.anchor) == Some(place.variant.anchor);
        if has_stayed && (!site.is_curved() || is_long_enough(feature, site.size_of(place.variant).width, camera)) {
            return None;
        }
        let (location, path) =
            (site.location(place.variant.anchor), Projection(rules).path(site, &place, PATH_SURPLUS));
        let on_ground = |pixel: Point| match pixel == location && has_stayed {
            true => feature.point(),
            false => mercator::unproject(camera.view.unproject(pixel)),
        };
        Some(feature.clone().along(on_ground(location), path.into_iter().map(on_ground).collect()))
    }
}

/// Whether a path is drawn at least half a name long on each side of its middle.
fn is_long_enough(feature: &Feature, width: f64, camera: &Camera) -> bool {
    let path = feature.path();
    let Some(middle) = path.iter().position(|&vertex| vertex == feature.point()) else { return false };
    [&path[..=middle], &path[middle..]].into_iter().all(|arm| {
        let pixels: Option<Vec<_>> = arm.iter().map(|&vertex| camera.view.project(unit_point(vertex))).collect();
        pixels.is_some_and(|pixels| pixels.windows(2).map(|ends| ends[0].distance(ends[1])).sum::<f64>() >= width / 2.0)
    })
}
