//! Takes out of a watch's deltas what it has already sent.

use std::collections::HashMap;

use super::pb::{self, value::Kind, watch_response::Event};

/// Moves are counted in this share of a degree, which is about a centimetre.
const UNIT: f64 = 1e-7;
/// Of the empty deltas, one in so many has a resume token. A screen keeps four times as many revisions.
const TOKEN_EVERY: u32 = 16;

/// What the watcher has of a label. A hidden feature counts as a label that has only its feature.
struct Sent {
    handle: u32,
    label: pb::Label,
}

#[derive(Default)]
pub(crate) struct Compactor {
    sent: HashMap<String, Sent>,
    last_handle: u32,
    counts: Option<pb::Totals>,
    empty_deltas: u32,
}

fn heading(feature: &pb::Feature) -> Option<f64> {
    match feature.properties.get("heading")?.kind.as_ref()? {
        Kind::Number(degrees) => Some(*degrees),
        _ => None,
    }
}

/// The update that turns `old` into `new` but for rounding, if there is one. `old` then has the rounding too.
fn update(old: &mut pb::Label, new: &pb::Label, handle: u32) -> Option<pb::Update> {
    let (before, after) = (old.feature.as_ref()?, new.feature.as_ref()?);
    let (from, to) = (before.point?, after.point?);
    let [east, north] = [to.x - from.x, to.y - from.y].map(|degrees| (degrees / UNIT).round());
    let [old_box, new_box] = [old.r#box, new.r#box].map(Option::unwrap_or_default);
    let (right, up) = ((new_box.x0 - old_box.x0) as f32, (new_box.y0 - old_box.y0) as f32);
    let has_same_size =
        (new_box.x1 - old_box.x1 - f64::from(right)).abs().max((new_box.y1 - old_box.y1 - f64::from(up)).abs()) < 1e-3;
    let turned = heading(after).filter(|&degrees| heading(before) != Some(degrees));

    let mut moved = before.clone();
    moved.point = after.point;
    moved.properties.extend(turned.map(|degrees| ("heading".into(), pb::Value { kind: Some(Kind::Number(degrees)) })));
    let expected =
        pb::Label { anchor: new.anchor, r#box: new.r#box, offset: new.offset, feature: Some(moved), ..old.clone() };
    let is_small = east.abs().max(north.abs()) < f64::from(i32::MAX) && new.anchor_index == 0 && new.path.is_empty();
    if expected != *new || !has_same_size || !is_small {
        return None;
    }
    *old = expected;
    old.feature.as_mut()?.point = Some(pb::Point { x: from.x + east * UNIT, y: from.y + north * UNIT });
    let (dx, dy) = (f64::from(right), f64::from(up));
    old.r#box = old.r#box.map(|_| pb::Rect {
        x0: old_box.x0 + dx,
        y0: old_box.y0 + dy,
        x1: old_box.x1 + dx,
        y1: old_box.y1 + dy,
    });
    Some(pb::Update {
        handle,
        east: east as i32,
        north: north as i32,
        heading: turned.map(|degrees| degrees as f32),
        right,
        up,
    })
}

impl Compactor {
    pub fn shorten(&mut self, reply: &mut pb::WatchResponse) {
        match &mut reply.event {
            Some(Event::Snapshot(pb::watch_response::Snapshot { delta: Some(chunk), .. })) => {
                // Only its first chunk has the settings.
                if chunk.settings.is_some() {
                    *self = Self::default();
                }
                self.shorten_chunk(chunk);
            }
            Some(Event::Delta(chunk)) => {
                self.shorten_chunk(chunk);
                let is_empty = *chunk == pb::Delta { revision: chunk.revision, ..Default::default() };
                self.empty_deltas = if is_empty { (self.empty_deltas + 1) % TOKEN_EVERY } else { 0 };
                if self.empty_deltas > 0 {
                    reply.resume_token.clear();
                }
            }
            _ => {}
        }
    }

    /// Returns the label that has to be sent whole, unless an update will do.
    fn take(&mut self, id: &str, mut label: pb::Label, updates: &mut Vec<pb::Update>) -> Option<pb::Label> {
        if let Some(update) = self.sent.get_mut(id).and_then(|sent| update(&mut sent.label, &label, sent.handle)) {
            updates.push(update);
            return None;
        }
        self.last_handle = self.last_handle.wrapping_add(1).max(1);
        let handle = self.sent.get(id).map_or(self.last_handle, |sent| sent.handle);
        self.sent.insert(id.into(), Sent { handle, label: label.clone() });
        label.feature.as_mut()?.handle = handle;
        Some(label)
    }

    fn shorten_chunk(&mut self, delta: &mut pb::Delta) {
        delta.removed.iter().for_each(|removal| _ = self.sent.remove(&removal.id));
        for label in std::mem::take(&mut delta.labels) {
            let Some(mut label) = self.take(&label.id.clone(), label, &mut delta.updates) else { continue };
            if let Some(feature) = &mut label.feature {
                feature.point.take_if(|point| Some(*point) == label.anchor);
                for (own, labels) in [(&mut feature.id, &label.id), (&mut feature.text, &label.text)] {
                    if own == labels {
                        own.clear();
                    }
                }
            }
            delta.labels.push(label);
        }
        for feature in std::mem::take(&mut delta.hidden) {
            let whole = self.take(
                &feature.id.clone(),
                pb::Label { feature: Some(feature), ..Default::default() },
                &mut delta.updates,
            );
            delta.hidden.extend(whole.and_then(|label| label.feature));
        }
        let counts = delta.totals.clone().map(|totals| pb::Totals { weight: 0.0, shown_weight: 0.0, ..totals });
        if std::mem::replace(&mut self.counts, counts) == self.counts {
            delta.totals = None;
        }
    }
}
