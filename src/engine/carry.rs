//! Brings a batch's edits onto a layer, and collects what they disturb. Each label keeps its offset for now.

use std::sync::Arc;

use super::{
    draft::{Draft, Notes, Origin},
    layer::Influence,
    projection::Projection,
    site::{Rules, Site, Standing},
};
use crate::geometry::Rect;
use crate::model::{Id, Obstacle, Record, Slot};

/// What some edits have disturbed on a layer.
#[derive(Default)]
pub(super) struct Disturbed {
    /// Labels that may be in a conflict now.
    pub suspects: Vec<Slot>,
    /// Hidden labels whose chances have changed.
    pub hidden: Vec<Slot>,
    /// Room that was given up, or has become cheaper.
    pub vacated: Vec<Rect>,
    /// What may be in the way of further labels.
    taken: Vec<Influence>,
}

/// The same for a whole batch, by how much search it calls for.
#[derive(Default)]
pub(super) struct Disturbance {
    /// By things that came, went, jumped or changed. All of this is searched.
    pub abrupt: Disturbed,
    /// By things that moved less than a label's height, and by repairs on lower levels. Some of this is searched.
    pub drift: Disturbed,
    /// By the camera. From stability 1 on none of this is searched, so labels move only if they have to.
    pub turned: Disturbed,
    /// The labels around the room that obstacles have left.
    pub relieved: Vec<Slot>,
    /// How many points have drifted.
    pub drifted_points: usize,
}

/// Why a feature is carried onto a layer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    Inserted,
    /// It, its label or the settings have changed.
    Changed,
    Camera,
}

impl Disturbance {
    pub fn carry_obstacles(&mut self, draft: &mut Draft, obstacles: &[(Id, Option<Arc<Obstacle>>)]) {
        let label_height = draft.layer().label_height();
        let (mut left, mut left_abruptly) = (Vec::new(), Vec::new());
        for (id, obstacle) in obstacles {
            if draft.is_stopped() {
                return;
            }
            let change = draft.terrain().set(id, obstacle.as_deref(), label_height);
            let disturbed = if change.is_drift { &mut self.drift } else { &mut self.abrupt };
            disturbed.taken.extend(change.taken.into_iter().map(Influence::from));
            left.extend(change.left.iter().copied().map(Influence::from));
            if change.is_drift {
                self.drift.vacated.extend(change.left);
            } else {
                left_abruptly.extend(change.left.into_iter().map(Influence::from));
            }
        }
        // An obstacle may be far larger than a window, so each hidden label there is a spot of its own.
        draft.layer().add_influenced(Standing::Hidden, &left_abruptly, &mut self.abrupt.hidden);
        if draft.layer().rules().settings.stability == 0.0 {
            draft.layer().add_influenced(Standing::Shown, &left, &mut self.relieved);
        }
        draft.notes.free(left);
    }

    pub fn carry_features<'a>(
        &mut self,
        draft: &mut Draft,
        level: u8,
        features: impl Iterator<Item = (Slot, Option<&'a Record>, Cause)>,
    ) {
        let label_height = draft.layer().label_height();
        draft.edit(|editor, rules, notes| {
            for (slot, record, cause) in features {
                let old = editor.site(slot);
                let mut new = record.and_then(|record| Projection { level, rules }.site(record));
                if let Some((old, new)) = old.zip(new.as_mut()) {
                    keep_stored_shape(old, new);
                }
                if new.as_ref().is_none_or(|new| !new.is_inherited) {
                    let was_shown = record.and_then(Record::placed).is_some_and(|label| label.min_zoom <= level);
                    notes.origins.note(slot, || match new.as_ref().and_then(|site| site.place) {
                        Some(place) => Origin::At(Box::new(place)),
                        None if cause == Cause::Inserted => Origin::New,
                        None if was_shown => Origin::Open,
                        None => Origin::Hidden,
                    });
                }
                let disturbed = match old.zip(new.as_ref()) {
                    _ if cause == Cause::Camera && rules.settings.stability >= 1.0 => &mut self.turned,
                    _ if cause == Cause::Camera => &mut self.drift,
                    Some((old, new)) if has_drifted(old, new, label_height) => {
                        self.drifted_points += usize::from(old.point != new.point);
                        &mut self.drift
                    }
                    _ => &mut self.abrupt,
                };
                disturbed.compare(slot, old, new.as_ref(), rules, notes);
                editor.replace(slot, new);
            }
        });
    }

    /// All labels that may be in a conflict, once the edits are on the layer.
    pub fn suspects(&mut self, draft: &Draft) -> Vec<Slot> {
        let (layer, mut all) = (draft.layer(), Vec::new());
        let edited = self.abrupt.suspects.len() + self.drift.suspects.len() + self.turned.suspects.len();
        for disturbed in [&mut self.abrupt, &mut self.drift, &mut self.turned] {
            let taken = std::mem::take(&mut disturbed.taken);
            if edited < layer.count(Standing::Shown) {
                layer.add_influenced(Standing::Shown, &taken, &mut disturbed.suspects);
            }
            all.extend(&disturbed.suspects);
        }
        all.sort_unstable();
        all.dedup();
        all
    }
}

/// A stored shape is never computed again, because its edges may be copies of its neighbours'.
fn keep_stored_shape(old: &Site, new: &mut Site) {
    if let Some((kept, place)) = old.place.zip(new.place)
        && kept.anchor == place.anchor
        && new.has_geometry_of(old, kept.anchor)
        && !new.is_inherited
    {
        new.place = Some(kept);
    }
}

fn has_drifted(old: &Site, new: &Site, typical_height: f64) -> bool {
    let most = if new.wants_label() { new.size.width.min(new.size.height) } else { typical_height };
    let distance = (new.point.x - old.point.x).abs().max((new.point.y - old.point.y).abs());
    distance < most && old.weight == new.weight && old.is_like(new)
}

impl Disturbed {
    fn compare(&mut self, slot: Slot, old: Option<&Site>, new: Option<&Site>, rules: &Rules, notes: &mut Notes) {
        if let Some((old, new)) = old.zip(new)
            && (old.point, old.place, old.is_inherited) == (new.point, new.place, new.is_inherited)
            && old.is_like(new)
        {
            if new.standing() == Some(Standing::Hidden) && new.weight > old.weight {
                self.hidden.push(slot);
                notes.recheck(slot);
            } else if new.weight < old.weight && !new.is_held() {
                self.vacate(Influence::of(new), notes);
            }
            return;
        }
        let marks = |site: &'_ Site| site.mark_bounds(rules).map(|(_, area)| Influence::from(area)).collect::<Vec<_>>();
        let marks_stay = old.zip(new).is_some_and(|(old, new)| old.point == new.point && old.is_like(new));
        if let Some(old) = old {
            self.vacate(Influence::of(old), notes);
            if !marks_stay {
                self.vacate(marks(old), notes);
            }
        }
        let Some(new) = new else { return };
        if !marks_stay {
            self.taken.extend(marks(new));
        }
        match new.standing() {
            Some(Standing::Hidden) => self.hidden.push(slot),
            Some(Standing::Shown) => self.suspects.push(slot),
            // A lower level has made sure that inherited labels do not conflict with each other.
            Some(Standing::Inherited) => return self.taken.extend(Influence::of(new)),
            None => return,
        }
        notes.recheck(slot);
    }

    fn vacate(&mut self, room: impl IntoIterator<Item = Influence>, notes: &mut Notes) {
        for influence in room {
            self.vacated.push(influence.area);
            notes.free([influence]);
        }
    }
}
