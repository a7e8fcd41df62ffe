//! Gives the labels that a screen has their sites for the next frame: all of them under a new camera, or else the edited ones.

use super::{label::Projected, plan::Plan, scene::Scene};
use crate::engine::{
    label::Site,
    repair::{Cause, SiteChange},
};
use crate::model::{Departure, Slot};
use crate::sort;

impl Scene {
    /// The sites of all labels under the present camera. Those that are `edited` are made anew.
    pub fn project(&mut self, mut edited: Vec<Slot>, plan: Plan) -> Vec<SiteChange> {
        sort::ascending(&mut edited);
        let sites = self.layer.take_sites();
        let mut changes = Vec::with_capacity(sites.len());
        for (slot, site) in (0..).zip(sites) {
            let label = &mut self.labels[slot];
            let Some(site) = site else { continue };
            if label.departure.is_some() {
                continue;
            }
            let projected = if edited.binary_search(&slot).is_ok() {
                Projected::Changed(label.site(&self.camera, &self.layer.rules))
            } else {
                label.project(site, &self.camera, &self.layer.rules, plan.is_review)
            };
            changes.push(match projected {
                Projected::Same(site) => {
                    SiteChange { slot, site: Some(site), cause: Cause::Projected, was_shown: true }
                }
                Projected::Changed(site) => self.change(slot, site, Cause::Camera),
            });
        }
        changes
    }

    /// The sites of the labels that are edited or have left, under the camera of the last frame.
    pub fn edit(&mut self, edited: &[Slot]) -> Vec<SiteChange> {
        let change = |&slot: &Slot| {
            let label = &mut self.labels[slot];
            let site = if label.departure.is_none() { label.site(&self.camera, &self.layer.rules) } else { None };
            self.change(slot, site, Cause::Changed)
        };
        edited.iter().map(change).collect()
    }

    /// A label that has no site any more leaves.
    fn change(&mut self, slot: Slot, site: Option<Site>, cause: Cause) -> SiteChange {
        let label = &self.labels[slot];
        let was_shown = label.label.is_some();
        self.layer.count_work(site.as_ref().map_or(0, |site| site.stations().len() as u64));
        if site.is_none() && label.departure.is_none() {
            let departure = if label.is_in_view(&self.camera) { Departure::Hidden } else { Departure::LeftViewport };
            self.remove(slot, departure);
        }
        self.touched.push(slot);
        SiteChange { slot, site, cause, was_shown }
    }
}
