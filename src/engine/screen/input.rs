//! What a screen remembers about one of its sources. Its own features count as one.

use std::{collections::VecDeque, sync::Arc};

use super::key::FeatureKey;
use crate::engine::{
    label::{Rules, Site},
    room::Terrain,
    select::{Line, Selected, Selector},
};
use crate::geometry::Rect;
use crate::model::Id;
use crate::model::Settings;
use crate::solve::Text;
use crate::text::Ruler;

/// A feature that has had its try under the present camera. As long as it has no label it has no site either, and this is
/// all that is kept of it.
#[derive(Clone, Debug)]
pub(super) struct Tried {
    pub selected: Selected,
    /// Room that is freed matters to it only within this. Unset if it can have no label.
    pub reach: Option<Rect>,
    /// A bit for each of its texts that must not be repeated. See [`bits_of`].
    pub texts: u64,
    /// Whether it is on the layer in the present frame.
    pub is_on_layer: bool,
}

/// Texts that repeat each other have a bit in common, and most others do not.
pub(super) fn bits_of(text: Text) -> u64 {
    text.hashes().fold(0, |bits, hash| bits | 1 << (hash % u64::from(u64::BITS)))
}

impl Tried {
    pub fn new(selected: Selected) -> Self {
        Self { selected, reach: None, texts: 0, is_on_layer: true }
    }

    pub fn extend_reach(&mut self, area: Rect) {
        self.reach = Some(self.reach.map_or(area, |reach| reach.union(&area)));
    }

    /// Takes note of where a point's label may go.
    pub fn add_site(&mut self, site: &Site, rules: &Rules) {
        self.texts |= site.texts().fold(0, |bits, text| bits | bits_of(text));
        if site.stations().is_empty() {
            for anchor in site.anchors() {
                self.extend_reach(site.reach(anchor, rules).grown(site.leader(), site.leader()));
            }
        }
    }
}

/// A feature whose label has been shown, and has gone.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gone {
    /// In milliseconds. Unset if the camera jumped then, so that it needs no rest.
    pub went: Option<u64>,
    /// Whether the last review has met it.
    pub is_selected: bool,
}

impl Gone {
    /// The time from which its label may return.
    pub fn rested(&self, settings: &Settings) -> u64 {
        self.went.map_or(0, |went| went + settings.rest_millis())
    }
}

#[derive(Clone, Debug)]
pub(super) struct Input {
    /// Unset for the screen's own features.
    pub name: Option<Id>,
    pub selector: Selector,
    /// That of the source in the last frame. Unset if it was missing.
    pub version: Option<u64>,
    /// Its obstacles, during a frame. Holding them for longer would have the source copy them for each change.
    pub terrain: Option<Arc<Terrain>>,
    /// By the features' ids. Each is kept while it rests, and then for as long as it is selected.
    pub gone: foldhash::HashMap<Id, Gone>,
    /// Empty while the camera moves.
    pub tried: Vec<Tried>,
    /// While it moves, the lines of the last review that have yet to get their try.
    pub untried_lines: VecDeque<Arc<Line>>,
}

impl Input {
    pub fn new(name: Option<Id>, screen: &Settings, ruler: &Ruler) -> Self {
        let view = name.as_ref().and_then(|name| screen.views.get(name)).cloned().unwrap_or_default();
        Self {
            name,
            selector: Selector::new(view, screen.marker, ruler.clone()),
            version: None,
            terrain: None,
            gone: Default::default(),
            tried: Vec::new(),
            untried_lines: VecDeque::new(),
        }
    }

    /// Takes over what has to outlast a change of the screen's settings.
    pub fn succeed(&mut self, earlier: Self) {
        self.selector.succeed(earlier.selector);
        self.version = earlier.version;
        self.gone = earlier.gone;
    }

    pub fn key(&self, id: &Id) -> FeatureKey {
        FeatureKey { source: self.name.clone(), id: id.clone() }
    }
}
