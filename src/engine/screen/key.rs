//! What a screen knows its labels by. Only this file knows how that is spelled as an id.

use std::hash::{Hash, Hasher};

use smol_str::format_smolstr;

use crate::model::{Id, repeat_id};

/// A feature of a screen or of one of its sources.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct FeatureKey {
    /// Unset for the screen's own.
    pub source: Option<Id>,
    pub id: Id,
}

/// A screen has few sources, so the id alone spreads the keys well.
impl Hash for FeatureKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.id.as_bytes());
    }
}

impl FeatureKey {
    /// From an id as clients write it.
    pub fn parse(id: &str) -> Self {
        match id.split_once('/') {
            Some((source, id)) => Self { source: Some(source.into()), id: id.into() },
            None => Self { source: None, id: id.into() },
        }
    }

    /// Its id as clients see it.
    pub fn spelled(&self) -> Id {
        match &self.source {
            Some(source) => format_smolstr!("{source}/{}", self.id),
            None => self.id.clone(),
        }
    }
}

/// One label.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct LabelKey {
    pub feature: FeatureKey,
    /// Set for a label of a line or an area. The first has 0.
    pub repeat: Option<u32>,
}

impl LabelKey {
    /// Its id as clients see it.
    pub fn spelled(&self) -> Id {
        let id = self.feature.spelled();
        self.repeat.map_or_else(|| id.clone(), |number| repeat_id(&id, number))
    }

    /// Whether it is that of a record which a client has put on the screen.
    pub fn is_own(&self) -> bool {
        self.feature.source.is_none() && self.repeat.is_none()
    }
}
