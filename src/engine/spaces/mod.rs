//! The kinds of space in which labels are placed. Each implements [`LabelSpace`].

mod flat;
mod screen;
mod zooms;

use std::sync::Arc;

use flat::Flat;
pub(super) use screen::{Drawn, Frame, FrameInput, Inspection, Screen};
pub(crate) use screen::{Excerpt, Item, ReadSource, Reader, SourceIndex, SourceView};
use zooms::Zooms;

use super::{
    label::Rules,
    room::{LabelSpace, Layer, Terrain},
};
use crate::model::{Obstacles, Settings};

/// The spaces of a session that is no screen, with its obstacles and no sites. A range of whole zooms has a flat one for
/// each zoom, the lowest first. Any other session has one, unless it is only a source.
pub(super) fn empty_spaces(settings: &Arc<Settings>, obstacles: &Obstacles) -> Vec<Box<dyn LabelSpace>> {
    let space = |rules: Rules| -> Box<dyn LabelSpace> {
        let terrain = Terrain::of(rules.lens, settings.frame, obstacles);
        let layer = Layer::new(rules, terrain);
        if layer.rules.has_active_ranges() { Box::new(Zooms(layer)) } else { Box::new(Flat(layer)) }
    };
    Rules::of_each_layer(settings).filter(|_| !settings.source_only).map(space).collect()
}
