//! Brings a batch's edits onto a layer, and collects what they disturb. Each label keeps its offset for now.

use super::{
    draft::{Draft, Notes, Origin},
    must_show,
};
use crate::engine::{
    label::{Place, Rules, Site, Standing},
    room::{Influence, Reshaping},
};
use crate::geometry::{Point, Rect};
use crate::model::Slot;
use crate::sort;

/// Why a feature is carried onto a layer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine) enum Cause {
    Inserted,
    /// It, its label or the settings have changed.
    Changed,
    /// The camera has moved, or its line has been laid out again. The feature's label may have to change with that.
    Camera,
    /// The camera has moved, and the feature's record stays as it is unless the repair changes the label.
    Projected,
    /// It is hidden, and nothing calls for a search. It only gets a place if it is entitled to one.
    Retried,
}

/// A feature's new site, if it has one.
pub(in crate::engine) struct SiteChange {
    pub slot: Slot,
    pub site: Option<Site>,
    pub cause: Cause,
    /// Whether a viewer has been seeing its label.
    pub was_shown: bool,
}

/// What some edits have disturbed on a layer.
#[derive(Default)]
pub(super) struct Disturbed {
    /// Labels that may be in a conflict now.
    pub suspects: Vec<Slot>,
    /// Labels that wait, and whose chances have changed.
    pub hidden: Vec<Slot>,
    /// Room that was given up, or has become cheaper, with the tier of the feature that had it.
    pub vacated: Vec<(Rect, i64)>,
    /// What may be in the way of further labels.
    taken: Vec<Influence>,
}

/// The same for a whole batch, by how much search it calls for.
#[derive(Default)]
pub(in crate::engine) struct Disturbance {
    /// By things that came, went, jumped or changed. All of this is searched.
    pub(super) abrupt: Disturbed,
    /// By things that moved less than a label's height, and by repairs on lower levels. Some of this is searched.
    pub(super) drift: Disturbed,
    /// By the camera. From stability 1 on, a flat map searches none of this, so labels move only if they have to.
    pub(super) turned: Disturbed,
    /// The labels around the room that obstacles have left.
    pub(super) relieved: Vec<Slot>,
    /// The features that came, went, jumped or changed, and how many obstacles did.
    pub(super) edited: Vec<Slot>,
    pub(super) edited_obstacles: usize,
    /// How many points have drifted.
    pub(super) drifted_points: usize,
}

impl Disturbance {
    /// Takes note of an obstacle that has changed.
    pub fn carry_obstacle(&mut self, draft: &mut Draft, change: Reshaping) {
        let layer = draft.layer();
        // A line keeps its width as one zooms out.
        let width = if layer.rules.has_active_ranges() { layer.terrain.widest() } else { 0.0 };
        let influence = |&ground: &Rect| Influence::of_ground(ground).grown(width);
        let left: Vec<_> = change.left.iter().map(influence).collect();
        if change.is_drift {
            self.drift.taken.extend(change.taken.iter().map(influence));
            self.drift.vacated.extend(change.left.iter().map(|&ground| (ground, i64::MAX)));
        } else {
            self.abrupt.taken.extend(change.taken.iter().map(influence));
            self.edited_obstacles += 1;
            // An obstacle may be far larger than a window, so each hidden label there is a spot of its own.
            let mut hidden = Vec::new();
            layer.add_influenced(Standing::Hidden, &left, &mut hidden);
            self.abrupt.hidden.append(&mut hidden);
        }
        if layer.rules.settings.stability == 0.0 {
            let mut shown = Vec::new();
            layer.add_influenced(Standing::Shown, &left, &mut shown);
            self.relieved.append(&mut shown);
        }
        draft.notes.freed.extend(left);
        draft.notes.has_new_terrain = true;
    }

    pub fn carry_sites(&mut self, draft: &mut Draft, changes: impl IntoIterator<Item = SiteChange>) {
        let (label_height, notes) = (draft.layer().label_height(), &mut *draft.notes);
        draft.space.layer_mut().edit(|editor| {
            for SiteChange { slot, site: mut new, mut cause, was_shown } in changes {
                let (old, rules) = (editor.site(slot), editor.rules());
                if let Some((old, new)) = old.zip(new.as_mut()) {
                    keep_stored_shape(old, new, rules);
                    if cause == Cause::Changed && is_only_laid_out_again(old, new) {
                        cause = if new.place.is_some() { Cause::Camera } else { Cause::Retried };
                    }
                }
                if !matches!(cause, Cause::Projected | Cause::Retried)
                    && new.as_ref().is_none_or(|new| !new.is_inherited)
                {
                    notes.origins.insert_if_absent(slot, || match new.as_ref().and_then(|site| site.place) {
                        Some(place) => Origin::At(place.into()),
                        None if cause == Cause::Inserted => Origin::New,
                        None if was_shown => Origin::Open,
                        None => Origin::Hidden,
                    });
                }
                match old.zip(new.as_ref()) {
                    _ if cause == Cause::Retried => notes.recheck(slot),
                    _ if cause == Cause::Projected => {
                        if let Some(shown) = new.as_ref().filter(|new| new.place.is_some()) {
                            self.turned.suspects.push(slot);
                            if shown.could_improve() {
                                notes.recheck(slot);
                            }
                        }
                    }
                    _ if cause == Cause::Camera => {
                        let disturbed =
                            if rules.settings.stability >= 1.0 { &mut self.turned } else { &mut self.drift };
                        disturbed.compare(slot, old, new.as_ref(), rules, notes);
                    }
                    Some((old, new)) if has_drifted(old, new, label_height, rules) => {
                        self.drifted_points += usize::from(old.location(0) != new.location(0));
                        self.drift.compare(slot, Some(old), Some(new), rules, notes);
                    }
                    _ => {
                        self.edited.extend(rules.has_active_ranges().then_some(slot));
                        self.abrupt.compare(slot, old, new.as_ref(), rules, notes);
                    }
                }
                notes.freed.extend(editor.replace(slot, new));
            }
        });
    }

    /// Takes note of a hidden label that is on the layer, and whose chances the camera has changed.
    pub fn carry_hidden(&mut self, notes: &mut Notes, slot: Slot) {
        self.turned.hidden.push(slot);
        notes.origins.insert_if_absent(slot, || Origin::Hidden);
        notes.recheck(slot);
    }

    /// All labels that may be in a conflict, once the edits are on the layer.
    pub(super) fn suspects(&mut self, draft: &mut Draft) -> Vec<Slot> {
        let mut all = Vec::new();
        let edited = self.abrupt.suspects.len() + self.drift.suspects.len() + self.turned.suspects.len();
        for disturbed in [&mut self.abrupt, &mut self.drift, &mut self.turned] {
            let taken = std::mem::take(&mut disturbed.taken);
            if edited < draft.layer().counts(Standing::Shown).all {
                draft.layer().add_influenced(Standing::Shown, &taken, &mut disturbed.suspects);
            }
            must_show::note_near(draft, &taken);
            all.extend(&disturbed.suspects);
        }
        sort::ascending(&mut all);
        all.dedup();
        all
    }

    /// The labels that the batch has touched, whether or not they are hidden now.
    pub(super) fn labels(&self) -> impl Iterator<Item = Slot> {
        let all = [&self.abrupt, &self.drift, &self.turned];
        all.into_iter().flat_map(|disturbed| disturbed.hidden.iter().chain(&disturbed.suspects)).copied()
    }
}

/// A stored shape is never computed again, because its edges may be copies of its neighbours'.
fn keep_stored_shape(old: &Site, new: &mut Site, rules: &Rules) {
    if let Some((kept, place)) = old.place.zip(new.place)
        && kept.variant == place.variant
        && new.has_geometry_of(old, kept.variant, rules)
        && !new.is_inherited
        && kept.shape.deviation(&place.shape) <= 4.0 * new.tolerance(rules)
    {
        new.place = Some(Place { from: place.from, ..kept });
    }
}

/// Whether a label on a line has about the stations that it had. It gets new ones for any edit to its line nearby, and that
/// calls for no search.
fn is_only_laid_out_again(old: &Site, new: &Site) -> bool {
    let traits = |site: &Site| (site.rank(), site.size, site.stations().len(), site.place.is_some());
    old.is_on_line()
        && !(old.must_show() || new.must_show())
        && traits(old) == traits(new)
        && old.location(0).distance(new.location(0)) < new.size.height
}

/// Whether a site has moved less than its label's height, as seen when that appears.
fn has_drifted(old: &Site, new: &Site, typical_height: f64, rules: &Rules) -> bool {
    let most = if new.wants_label() { new.size.width.min(new.size.height) } else { typical_height };
    let scale = old.place.filter(|_| rules.has_active_ranges()).map_or(1.0, |place| rules.steps.scale(place.from));
    let Point { x, y } = new.location(0).minus(old.location(0));
    x.abs().max(y.abs()) * scale < most && old.weight == new.weight && old.is_like(new)
}

impl Disturbed {
    fn compare(&mut self, slot: Slot, old: Option<&Site>, new: Option<&Site>, rules: &Rules, notes: &mut Notes) {
        let in_place = old.zip(new).filter(|(old, new)| old.location(0) == new.location(0) && old.is_like(new));
        if let Some((old, new)) = in_place
            && (old.place, old.is_inherited) == (new.place, new.is_inherited)
        {
            if new.is_waiting() && new.weight > old.weight {
                self.hidden.push(slot);
                notes.recheck(slot);
            } else if new.weight < old.weight && !new.is_held() {
                self.vacate(new, Influence::of_label(new, rules), notes);
            }
            notes.to_force.extend(new.must_show().then_some(slot));
            return;
        }
        if let Some(old) = old {
            self.vacate(old, Influence::of_label(old, rules), notes);
            if in_place.is_none() {
                self.vacate(old, Influence::of_marks(old, rules), notes);
            }
        }
        let Some(new) = new else { return };
        if in_place.is_none() {
            self.taken.extend(Influence::of_marks(new, rules));
        }
        match new.standing() {
            Some(Standing::Hidden) => self.hidden.push(slot),
            Some(Standing::Shown) => self.suspects.push(slot),
            // A lower level has made sure that inherited labels do not conflict with each other.
            Some(Standing::Inherited) => return self.taken.extend(Influence::of_label(new, rules)),
            None => return,
        }
        notes.unsettled.insert(slot, true);
    }

    fn vacate(&mut self, site: &Site, room: impl IntoIterator<Item = Influence>, notes: &mut Notes) {
        for influence in room {
            self.vacated.push((influence.ground, site.tier()));
            notes.freed.push(influence);
        }
    }
}
