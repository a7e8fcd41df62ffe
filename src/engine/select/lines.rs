//! The lines and areas of a source, as a view leaves them.

use std::{cmp::Reverse, sync::Arc};

use super::{
    applied_view::{AppliedView, Cache},
    index::SourceState,
    quadtree::Region,
};
use crate::engine::{joined::Joined, label::rank};
use crate::geometry::{Point, Size, hypot};
use crate::model::{Feature, Placement, Slot};
use crate::sort;

/// No line or outline that is drawn shorter than this many pixels gets a try, unless it must show.
const SHORTEST: f64 = 12.0;

/// A line or an area that a screen may name.
#[derive(Debug)]
pub(in crate::engine) struct Line {
    pub joined: Arc<Joined>,
    /// The piece whose text it has, with the view applied. It has a size.
    pub feature: Feature,
    pub placement: Placement,
    /// Where it crosses other lines, if it has shields.
    pub junctions: Vec<Point>,
}

/// Whether the size of a line or an area leaves any text of a feature a chance, where the world is `scale` pixels wide.
fn may_fit(joined: &Joined, feature: &Feature, placement: Placement, scale: f64) -> bool {
    let bounds = joined.bounds.times(scale);
    let diagonal = hypot(bounds.width(), bounds.height());
    let fits = |Size { width, height }: Size| match placement {
        Placement::Point => false,
        Placement::Area => hypot(width, height) <= diagonal && width * height <= bounds.area(),
        // It may bend, and reach past each end by half its height.
        _ => width - height <= joined.length * scale && 0.8 * width - height <= diagonal,
    };
    let short_sizes = feature.short_texts().iter().filter_map(|short| short.size);
    feature.is_must_show() || feature.size().into_iter().chain(short_sizes).any(fits)
}

#[derive(Clone, Debug, Default)]
pub(super) struct Lines {
    /// By the slots of their owners, each with the version of the source at which it was last checked.
    pub known: Cache<(u64, Arc<Line>)>,
}

impl Lines {
    /// The line of which a piece is the owner, unless the view leaves it out. It is the same one for as long as nothing about it changes.
    pub fn get(&mut self, source: SourceState, applied_view: &AppliedView, slot: Slot) -> Option<Arc<Line>> {
        let joined = source.index.joined.of(slot).filter(|joined| joined.slot == slot)?;
        if let Some((version, line)) = self.known.get(slot)
            && Arc::ptr_eq(&line.joined, joined)
            && (*version == source.index.version || line.junctions == source.index.joined.junctions(joined))
        {
            *version = source.index.version;
            return Some(line.clone());
        }
        applied_view.profile(&joined.owner)?;
        let placement = source.settings.placement_of(&joined.owner);
        let feature = applied_view.apply(&joined.owner);
        if placement == Placement::Point || feature.size().is_none() {
            return None;
        }
        let junctions = source.index.joined.junctions(joined);
        let line = Arc::new(Line { joined: joined.clone(), feature, placement, junctions });
        self.known.insert(slot, (source.index.version, line.clone()));
        Some(line)
    }

    /// The `most` highest in rank of those in a region that may fit their names, if the texts were only `text_share` as
    /// large. Also returns about how many more there are.
    pub fn best(
        &mut self,
        source: SourceState,
        applied_view: &AppliedView,
        region: &dyn Region,
        zoom: f64,
        most: usize,
        text_share: f64,
    ) -> (Vec<Arc<Line>>, usize) {
        if source.index.joined.is_empty() || !source.settings.has_placements() {
            return (Vec::new(), 0);
        }
        let (ground, scale) = region.ground();
        let may_have_to_show = source.index.joined.has_must_show() || applied_view.view.has_must_show();
        let least_length = if may_have_to_show { 0.0 } else { SHORTEST / scale };
        let keeps_sizes = applied_view.view.only_filters();
        let mut ranked = Vec::new();
        for joined in source.index.joined.within(&ground, least_length) {
            let owner = &joined.owner;
            let Some(profile) = applied_view.profile(owner).filter(|profile| profile.is_drawn_at(zoom)) else {
                continue;
            };
            let is_too_small = joined.length * scale < SHORTEST
                || (keeps_sizes && !may_fit(joined, owner, source.settings.placement_of(owner), scale / text_share));
            if profile.must_show || !is_too_small {
                let order = (profile.must_show, rank(owner, profile.priority), joined.length.to_bits());
                ranked.push((Reverse(order), joined.slot));
            }
        }
        sort::ascending(&mut ranked);
        let mut best = Vec::new();
        for (tried, &(_, slot)) in ranked.iter().enumerate() {
            if best.len() == most {
                return (best, ((ranked.len() - tried) * most).div_ceil(tried.max(1)));
            }
            let line = self.get(source, applied_view, slot);
            best.extend(line.filter(|line| may_fit(&line.joined, &line.feature, line.placement, scale / text_share)));
        }
        (best, 0)
    }
}
