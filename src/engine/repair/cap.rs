//! Keeps to `max_labels`. Labels that must show count towards it, and pass it only by themselves.

use std::cmp::Reverse;

use super::draft::{Draft, Move};
use crate::engine::label::{Rank, Site, Standing};
use crate::model::Slot;
use crate::sort;

/// Which further labels the cap lets in.
#[derive(Clone, Copy)]
pub(in crate::engine) enum Cap {
    Any,
    /// Those that are worth more than the least that is shown, which then goes.
    Above(Rank),
    Nothing,
}

type Ranked = (Reverse<Rank>, Slot);

/// The ordinary labels that are shown, the most worth first, and how many there may be.
fn ordinary_labels(draft: &Draft) -> Option<(Vec<Ranked>, usize)> {
    let (layer, most) = (draft.layer(), draft.rules().settings.max_labels? as usize);
    let must_show = layer.counts(Standing::Shown).must_show + layer.counts(Standing::Hidden).must_show;
    let shown = layer.sites().filter(|(_, site)| site.place.is_some() && !site.must_show());
    let mut labels: Vec<_> =
        shown.map(|(slot, site)| (Reverse((site.tier(), site.worth().abs().to_bits())), slot)).collect();
    sort::ascending(&mut labels);
    Some((labels, most.saturating_sub(must_show)))
}

impl Cap {
    pub fn of(draft: &Draft) -> Self {
        match ordinary_labels(draft) {
            Some((_, 0)) => Self::Nothing,
            Some((labels, most)) if labels.len() >= most => Self::Above(labels[most - 1].0.0),
            _ => Self::Any,
        }
    }

    /// Whether a site may have a label of this worth.
    pub fn admits(self, site: &Site, worth: f64) -> bool {
        match self {
            _ if site.place.is_some() || site.must_show() => true,
            Self::Any => true,
            Self::Above(least) => (site.tier(), worth.abs().to_bits()) > least,
            Self::Nothing => false,
        }
    }

    /// Hides the labels that are past the cap.
    pub fn enforce(draft: &mut Draft) {
        if let Some((labels, most)) = ordinary_labels(draft) {
            draft.commit(labels.into_iter().skip(most).map(|(_, slot)| Move { slot, to: None }));
        }
    }
}
