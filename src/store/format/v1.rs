//! Reads format 1: postcard, which gives fields and variants by position and names none.
//!
//! These types are frozen. They must stay exactly as release 1 had them, whatever becomes of the model.
//! Each is turned into the types of `stored.proto` or into a step.

use std::{ops::Range, sync::Arc, time::Duration};

use serde::{Deserialize, de::DeserializeOwned};

use super::{self as current, damaged, stored};
use crate::model;
use crate::store::StoreError;

#[derive(Deserialize)]
struct Head {
    incarnation: u64,
    lifetime: Lifetime,
    settings: Settings,
    revision: u64,
    totals: Totals,
    log: Range<u64>,
}

#[derive(Deserialize)]
enum Lifetime {
    Stored,
    Ephemeral(Option<Duration>),
}

#[derive(Deserialize)]
enum Step {
    Record(u32, Option<Record>),
    Obstacle(String, Option<Obstacle>),
    /// A batch's answer, whose changes take effect.
    Answer((String, u64), Result<Applied, Refusal>),
    /// An earlier answer, which is only remembered.
    Remembered((String, u64), Result<Applied, Refusal>),
    Batch(Delta),
    /// One of the changes of the next step that has a delta.
    Change(Change),
}

#[derive(Deserialize)]
struct Applied {
    delta: Delta,
    truncated: bool,
    repair_time: Duration,
    estimated_sizes: u32,
}

#[derive(Deserialize)]
struct Delta {
    revision: u64,
    changes: Vec<Change>,
    obstacles: Vec<(String, Option<Obstacle>)>,
    settings: Option<Settings>,
    totals: Totals,
}

#[derive(Deserialize)]
struct Change {
    slot: u32,
    before: Option<Box<Record>>,
    after: Option<Box<Record>>,
    expired: bool,
}

/// Of all features and of the shown: the count, the weight, and its rounding error.
type Totals = [(u64, f64, f64); 2];
type Pair = [f64; 2];
type Rect = [f64; 4];
/// The size, and whether it is drawn only with its label.
type Marker = (f64, bool);

#[derive(Deserialize)]
struct Record {
    id: String,
    point: Pair,
    size: Option<Pair>,
    weight: f64,
    priority: i32,
    text: Option<String>,
    details: Option<Box<Details>>,
    label: Option<Label>,
    expires: u64,
}

#[derive(Deserialize)]
struct Details {
    more_anchors: Vec<Pair>,
    positions: Option<Positions>,
    properties: Option<Vec<(String, Value)>>,
    marker: Option<Marker>,
    /// The offset, the anchor and the order.
    pin: Option<(Pair, u32, u64)>,
    lowest_zoom: Option<f64>,
    font_size: Option<f64>,
    time_to_live: Option<Duration>,
    /// The wrapped text, and whether its size is an estimate.
    typeset: Option<(Option<String>, bool)>,
}

#[derive(Deserialize)]
struct Label {
    rect: Rect,
    offset: Pair,
    anchor: u32,
    min_zoom: u8,
    shape: Rect,
}

#[derive(Deserialize)]
enum Value {
    Null,
    Bool(bool),
    Integer(i64),
    Number(f64),
    Text(String),
    Json(String),
}

#[derive(Deserialize)]
enum Positions {
    /// One of [`MODELS`].
    Model(u32),
    Custom(Vec<[Pair; 2]>),
}

const MODELS: [&str; 10] = ["1p", "2ph", "2pv", "4p", "8p", "1sh", "1sv", "2sh", "2sv", "4s"];
const EFFORTS: [&str; 3] = ["fast", "normal", "thorough"];

#[derive(Deserialize)]
enum Obstacle {
    Rect(Rect),
    Line { points: Vec<Pair>, width: f64 },
    Polygon(Vec<Vec<Pair>>),
}

#[derive(Deserialize)]
struct Settings {
    space: Space,
    positions: Positions,
    preferred: Vec<Pair>,
    stability: f64,
    /// One of [`EFFORTS`].
    effort: u32,
    seed: u64,
    gap: f64,
    padding: f64,
    frame: Option<Rect>,
    marker: Option<Marker>,
    repeat_distance: f64,
    font_size: f64,
    max_text_width: Option<f64>,
    time_to_live: Option<Duration>,
}

#[derive(Deserialize)]
enum Space {
    Plane,
    Zooms { min: u8, max: u8 },
    Camera { zoom: f64, bearing: f64 },
}

#[derive(Deserialize)]
enum Refusal {
    Invalid { field: String, problem: String },
    UnknownFeature { edit: usize, id: String },
    PinConflict { pin: String, other: String },
    WrongRevision { expected: u64, actual: u64 },
    Limit { limit: String, what: String, max: usize },
}

fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, StoreError> {
    let (value, rest) = postcard::take_from_bytes(bytes).map_err(|error| damaged(&error.to_string()))?;
    *bytes = rest;
    Ok(value)
}

pub(super) fn head(mut bytes: &[u8]) -> Result<current::Head, StoreError> {
    let head: Head = take(&mut bytes)?;
    Ok(current::Head {
        incarnation: head.incarnation,
        lifetime: match head.lifetime {
            Lifetime::Stored => current::Lifetime::Stored,
            Lifetime::Ephemeral(idle_time) => current::Lifetime::Ephemeral(idle_time),
        },
        settings: settings(head.settings)?,
        revision: head.revision,
        totals: totals(head.totals),
        log: current::Extent { parts: head.log, ..Default::default() },
        ..Default::default()
    })
}

/// Reads the parts of one log, in order.
#[derive(Default)]
pub(super) struct Reader {
    /// The changes of a delta that is still to come.
    changes: Vec<model::Change>,
}

impl Reader {
    /// Format 1 does not say under which settings an answer was given, unless the batch changed them.
    pub fn read(
        &mut self,
        mut bytes: &[u8],
        settings: &Arc<model::Settings>,
    ) -> Result<Vec<current::Step>, StoreError> {
        let mut steps = Vec::new();
        while !bytes.is_empty() {
            let (ticket, verdict, takes_effect) = match take(&mut bytes)? {
                Step::Answer(ticket, verdict) => (ticket, verdict, true),
                Step::Remembered(ticket, verdict) => (ticket, verdict, false),
                Step::Record(slot, given) => {
                    steps.push(current::Step::Record(slot, given.map(record).transpose()?));
                    continue;
                }
                Step::Obstacle(id, given) => {
                    steps.push(current::Step::Obstacle(id.into(), given.map(obstacle)));
                    continue;
                }
                Step::Batch(given) => {
                    steps.extend(effects(&self.delta(given)?));
                    continue;
                }
                Step::Change(given) => {
                    self.changes.push(change(given)?);
                    continue;
                }
            };
            let verdict = match verdict {
                Err(given) => Err(refusal(given)),
                Ok(Applied { delta, truncated, repair_time, estimated_sizes }) => {
                    let delta = self.delta(delta)?;
                    if takes_effect {
                        steps.extend(effects(&delta));
                    }
                    let report =
                        model::Report::whole(&delta, delta.settings.as_ref().unwrap_or(settings).clone(), false);
                    Ok(Arc::new(current::Applied {
                        report,
                        truncated,
                        repair_time,
                        estimated_sizes,
                        skipped: false,
                        unknown_ids: Vec::new(),
                    }))
                }
            };
            steps.push(current::Step::Answer((ticket.0.into(), ticket.1), verdict));
        }
        Ok(steps)
    }

    fn delta(&mut self, given: Delta) -> Result<model::Delta, StoreError> {
        let mut changes = std::mem::take(&mut self.changes);
        for one in given.changes {
            changes.push(change(one)?);
        }
        Ok(model::Delta {
            is_frame: false,
            unknown_ids: Vec::new(),
            revision: given.revision,
            changes,
            obstacles: given.obstacles.into_iter().map(|(id, shape)| (id.into(), shape.map(obstacle))).collect(),
            settings: given.settings.map(settings).transpose()?,
            totals: totals(given.totals),
        })
    }
}

fn effects(delta: &model::Delta) -> impl Iterator<Item = current::Step> {
    let records = delta.changes.iter().map(|change| current::Step::Record(change.slot, change.after.clone()));
    records.chain(delta.obstacles.iter().map(|(id, shape)| current::Step::Obstacle(id.clone(), shape.clone())))
}

fn change(given: Change) -> Result<model::Change, StoreError> {
    let before = given.before.map(|boxed| record(*boxed)).transpose()?;
    let after = given.after.map(|boxed| record(*boxed)).transpose()?;
    Ok(model::Change { leaving: None, slot: given.slot, before, after, expired: given.expired })
}

#[allow(clippy::needless_update, reason = "the schema will gain fields, and this file must not change")]
fn record(given: Record) -> Result<Arc<model::Record>, StoreError> {
    let ([x, y], [width, height]) = (given.point, given.size.unwrap_or_default());
    let label = given.label.map(|label| stored::Label {
        shape: Some(rect(label.shape)),
        rect: Some(rect(label.rect)),
        offset_x: label.offset[0],
        offset_y: label.offset[1],
        anchor: label.anchor,
        min_zoom: label.min_zoom.into(),
        ..Default::default()
    });
    let record = stored::Record {
        id: given.id,
        x,
        y,
        width,
        height,
        weight: given.weight,
        priority: given.priority,
        text: given.text.unwrap_or_default(),
        is_measured: given.details.as_ref().is_some_and(|details| details.typeset.is_some()),
        label,
        expires: Some(given.expires),
        details: given.details.map(|given| Box::new(details(*given))),
        ..Default::default()
    };
    record.try_into().map(Arc::new)
}

#[allow(clippy::needless_update, reason = "the schema will gain fields, and this file must not change")]
fn details(given: Details) -> stored::Details {
    let (wrapped_text, is_estimated) = given.typeset.unwrap_or_default();
    stored::Details {
        more_anchors: given.more_anchors.concat(),
        positions: given.positions.map(positions),
        properties: given.properties.into_iter().flatten().map(property).collect(),
        marker: given.marker.map(marker),
        pin: given.pin.map(|(offset, anchor, order)| stored::Pin { offset: Some(pair(offset)), anchor, order }),
        lowest_zoom: given.lowest_zoom,
        font_size: given.font_size,
        time_to_live: given.time_to_live.map(Into::into),
        wrapped_text,
        is_estimated,
        ..Default::default()
    }
}

fn property((key, value): (String, Value)) -> stored::Property {
    use stored::property::Value as Stored;
    let value = match value {
        Value::Null => None,
        Value::Bool(value) => Some(Stored::Bool(value)),
        Value::Integer(value) => Some(Stored::Integer(value)),
        Value::Number(value) => Some(Stored::Number(value)),
        Value::Text(value) => Some(Stored::Text(value)),
        Value::Json(value) => Some(Stored::Json(value)),
    };
    stored::Property { key, value }
}

#[allow(clippy::needless_update, reason = "the schema will gain fields, and this file must not change")]
fn settings(given: Settings) -> Result<Arc<model::Settings>, StoreError> {
    use stored::settings::Space as Stored;
    let space = match given.space {
        Space::Plane => None,
        Space::Zooms { min, max } => Some(Stored::Zooms(stored::Zooms { min: min.into(), max: max.into() })),
        Space::Camera { zoom, bearing } => Some(Stored::Camera(stored::Camera { zoom, bearing })),
    };
    let settings = stored::Settings {
        space,
        positions: Some(positions(given.positions)),
        preferred: given.preferred.into_iter().map(pair).collect(),
        stability: given.stability,
        effort: name(&EFFORTS, given.effort),
        seed: given.seed,
        gap: given.gap,
        padding: given.padding,
        frame: given.frame.map(rect),
        marker: given.marker.map(marker),
        repeat_distance: given.repeat_distance,
        font_size: given.font_size,
        max_text_width: given.max_text_width,
        time_to_live: given.time_to_live.map(Into::into),
        ..Default::default()
    };
    settings.try_into().map(Arc::new)
}

fn name(names: &[&str], number: u32) -> String {
    names.get(number as usize).copied().unwrap_or_default().into()
}

fn positions(given: Positions) -> stored::Positions {
    let segment = |[from, to]: [Pair; 2]| stored::Segment { from: Some(pair(from)), to: Some(pair(to)) };
    match given {
        Positions::Model(number) => stored::Positions { model: name(&MODELS, number), ..Default::default() },
        Positions::Custom(list) => {
            stored::Positions { segments: list.into_iter().map(segment).collect(), ..Default::default() }
        }
    }
}

fn obstacle(given: Obstacle) -> Arc<model::Obstacle> {
    use stored::obstacle::Shape;
    let path = |points: Vec<Pair>, width| stored::Path { coordinates: points.concat(), width };
    let shape = match given {
        Obstacle::Rect(edges) => Shape::Rect(rect(edges)),
        Obstacle::Line { points, width } => Shape::Line(path(points, width)),
        Obstacle::Polygon(rings) => {
            Shape::Polygon(stored::Polygon { rings: rings.into_iter().map(|ring| path(ring, 0.0)).collect() })
        }
    };
    Arc::new(shape.into())
}

fn refusal(given: Refusal) -> model::Refusal {
    match given {
        Refusal::Invalid { field, problem } => model::Invalid::new(field, problem).into(),
        Refusal::UnknownFeature { edit, id } => model::Refusal::UnknownFeature { edit, id: id.into() },
        Refusal::PinConflict { pin, other } => model::Refusal::PinConflict { pin: pin.into(), other },
        Refusal::WrongRevision { expected, actual } => model::Refusal::WrongRevision { expected, actual },
        Refusal::Limit { limit, what, max } => model::Refusal::Limit { limit, what, max },
    }
}

fn totals([(features, weight, weight_error), (shown, shown_weight, shown_weight_error)]: Totals) -> model::Totals {
    stored::Totals { features, weight, weight_error, shown, shown_weight, shown_weight_error, ..Default::default() }
        .into()
}

fn marker((size, with_label): Marker) -> stored::Marker {
    stored::Marker { size, with_label, ..Default::default() }
}

fn pair([x, y]: Pair) -> stored::Pair {
    stored::Pair { x, y }
}

fn rect([x0, y0, x1, y1]: Rect) -> stored::Rect {
    stored::Rect { x0, y0, x1, y1 }
}
