//! Keeps to `max_labels`. Labels that must show count towards it, and pass it only by themselves.

use std::cmp::Reverse;

use super::draft::{Draft, Move};
use crate::engine::label::{Rank, Site, Standing};
use crate::model::Slot;
use crate::sort;

/// How firmly a label holds its place under the cap: whether it cannot lose it for now, and then its tier and its worth.
type Hold = (bool, Rank);

/// Which further labels the cap lets in.
#[derive(Clone, Copy)]
pub(in crate::engine) enum Cap {
    Any,
    /// Those that would hold their places more firmly than this, the weakest that is shown. That one then goes.
    Above(Hold),
    Nothing,
}

fn hold(site: &Site, worth: f64, factor: Option<f64>) -> Hold {
    let is_safe = factor.is_none() || site.pin().is_some();
    (is_safe, (site.tier(), (worth * factor.unwrap_or(1.0)).abs().to_bits()))
}

/// Some labels, the firmest first.
type ByHold = Vec<(Reverse<Hold>, Slot)>;

/// The ordinary labels that are shown, and how many there may be. Unset if there is room for more.
fn ordinary_labels(draft: &Draft) -> Option<(ByHold, usize)> {
    let most = draft.rules().settings.max_labels? as usize;
    let layer = draft.layer();
    if layer.counts(Standing::Shown).all + layer.counts(Standing::Hidden).must_show < most {
        return None;
    }
    let must_show = layer.counts(Standing::Shown).must_show + layer.counts(Standing::Hidden).must_show;
    let shown = layer.sites().filter(|(_, site)| site.place.is_some() && !site.must_show());
    let mut labels: Vec<_> =
        shown.map(|(slot, site)| (Reverse(hold(site, site.worth(), draft.space.cap_factor(slot))), slot)).collect();
    sort::ascending(&mut labels);
    Some((labels, most.saturating_sub(must_show)))
}

impl Cap {
    pub fn of(draft: &Draft) -> Self {
        match ordinary_labels(draft) {
            Some((_, 0)) => Self::Nothing,
            Some((labels, most)) => Self::Above(labels[most - 1].0.0),
            None => Self::Any,
        }
    }

    /// Whether the site in a slot may have a label of this worth.
    pub fn admits(self, draft: &Draft, slot: Slot, worth: f64) -> bool {
        let Some(site) = draft.site(slot) else { return false };
        match self {
            _ if site.place.is_some() || site.must_show() => true,
            Self::Any => true,
            Self::Above(weakest) => hold(site, worth, draft.space.cap_factor(slot)) > weakest,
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
