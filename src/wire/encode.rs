//! From the model to protobuf: edits, labels, and what the calls take and give.

use super::{
    encode_map::{obstacle, points},
    pb,
};
use crate::model::{
    Batch, Blocker, Departure, Edit, Explanation, Feature, Guarantee, Label, Outcome, Position, Record, Settings,
    SolverOptions, Totals, UnusedSetting, Viewport,
};

impl From<&Edit> for pb::Edit {
    /// The edits that only an engine takes become edits of no kind, which a daemon refuses.
    fn from(edit: &Edit) -> Self {
        use pb::edit::{Kind, Move, SetPin, SetWeight};
        let kind = match edit {
            Edit::Upsert(feature) => Kind::Upsert(Box::new(feature.into())),
            Edit::Move(id, point) => {
                Kind::Move(Move { id: id.as_str().into(), point: Some((*point).into()), heading: None })
            }
            Edit::MoveHeading(id, point, degrees) => {
                Kind::Move(Move { id: id.as_str().into(), point: Some((*point).into()), heading: Some(*degrees) })
            }
            Edit::SetWeight(id, weight) => Kind::SetWeight(SetWeight { id: id.as_str().into(), weight: *weight }),
            Edit::Delete(id) => Kind::Delete(id.as_str().into()),
            Edit::Clear => Kind::Clear(()),
            Edit::Pin(id, place) => Kind::Pin(SetPin { id: id.to_string(), place: place.map(Into::into) }),
            Edit::Unpin(id) => Kind::Unpin(id.to_string()),
            Edit::UpsertObstacle(id, shape) => Kind::UpsertObstacle(obstacle(id, shape)),
            Edit::DeleteObstacle(id) => Kind::DeleteObstacle(id.to_string()),
            Edit::SetCamera(camera) => Kind::SetCamera((*camera).into()),
            Edit::SetScreen(camera) => Kind::SetScreen((*camera).into()),
            Edit::SetSettings(_) | Edit::Expire => return Self { kind: None },
        };
        Self { kind: Some(kind) }
    }
}

/// A batch, or a part of one, with these of its edits.
pub(crate) fn batch(batch: &Batch, edits: Vec<pb::Edit>, writer: Option<pb::Writer>) -> pb::Batch {
    let Batch { expected_revision, time, skippable, include_hidden, skip_unknown, .. } = *batch;
    pb::Batch {
        edits,
        expected_revision,
        writer,
        time: (time > 0).then_some(time),
        skippable,
        include_hidden,
        skip_unknown,
        omit_delta: false,
    }
}

/// A screen says which marker a feature's style gives it, because those of its sources have styles that a reader lacks.
pub(super) fn reported_feature(feature: &Feature, settings: &Settings) -> pb::Feature {
    let mut reported = pb::Feature::from(feature);
    if settings.space.is_screen() && reported.marker.is_none() {
        reported.marker = feature.resolved_style().and_then(|style| style.marker).map(Into::into);
    }
    reported
}

pub(super) fn label(record: &Record, label: &Label, settings: &Settings) -> pb::Label {
    let (feature, anchor, is_plane) = (record.feature(), record.anchor(), !settings.space.is_geographic());
    pb::Label {
        id: feature.id().as_str().into(),
        anchor: Some(anchor.into()),
        r#box: Some(if is_plane { label.rect.shifted(anchor.times(-1.0)) } else { label.rect }.into()),
        rect: is_plane.then(|| label.rect.into()),
        offset: Some(label.offset.into()),
        anchor_index: label.anchor,
        min_zoom: label.min_zoom.into(),
        text: record.drawn_text().unwrap_or_default().into(),
        font_size: feature.is_measured().then(|| settings.font_size_of(feature)),
        size_estimated: feature.is_estimated(),
        feature: Some(reported_feature(feature, settings)),
        from_zoom: settings.has_fractions().then(|| label.from_zoom()),
        font: feature.font().unwrap_or_default().into(),
        text_index: label.text.into(),
        leader: record.leader(&settings.space).map(|end| if is_plane { end.minus(anchor) } else { end }.into()),
        overlapping: label.is_overlapping(),
        repeat: feature.repeat(),
        callout: label
            .callout()
            .map(|callout| pb::label::Callout { pixel: Some(callout.pixel.into()), direction: callout.direction }),
        path: points(feature.path()),
    }
}

impl From<UnusedSetting> for pb::UnusedSetting {
    fn from(UnusedSetting { field, reason }: UnusedSetting) -> Self {
        Self { field, reason }
    }
}

pub(crate) fn optimize_request(session: &str, options: &SolverOptions) -> pb::OptimizeRequest {
    pb::OptimizeRequest {
        session: session.into(),
        solver: options.solver as i32 + 1,
        effort: options.effort as i32 + 1,
        epsilon: Some(options.epsilon),
        budget: options.budget,
        region: options.region.map(Into::into),
        replace: options.replace,
        spread: options.spread,
    }
}

impl From<Viewport> for pb::Viewport {
    fn from(Viewport { area, zoom, include_hidden }: Viewport) -> Self {
        Self { area: area.map(Into::into), zoom, include_hidden }
    }
}

impl From<Totals> for pb::Totals {
    fn from(totals: Totals) -> Self {
        Self {
            features: totals.features(),
            shown: totals.shown(),
            weight: totals.weight(),
            shown_weight: totals.shown_weight(),
            missing_sources: totals.missing_sources().collect(),
            omitted_symbols: totals.omitted_symbols(),
            omitted_features: totals.omitted_features(),
        }
    }
}

impl From<Outcome> for pb::Outcome {
    fn from(outcome: Outcome) -> Self {
        let guarantee = match outcome.guarantee {
            Guarantee::Optimal => pb::outcome::Guarantee::Factor(1.0),
            Guarantee::Factor(factor) => pb::outcome::Guarantee::Factor(factor),
            Guarantee::None(reason) => pb::outcome::Guarantee::None(reason),
        };
        Self { guarantee: Some(guarantee), upper_bound: outcome.upper_bound }
    }
}

impl From<Explanation> for pb::ExplainResponse {
    fn from(explanation: Explanation) -> Self {
        use pb::explain_response::{self as explain, blocker::Kind};
        let blocker = |blocker| {
            let (kind, id) = match blocker {
                Blocker::Label(id) => (Kind::Label, id),
                Blocker::Marker(id) => (Kind::Marker, id),
                Blocker::Repeat(id) => (Kind::Repeat, id),
                Blocker::Obstacle(id) => (Kind::Obstacle, id),
                Blocker::Clearance(id) => (Kind::Clearance, id),
                Blocker::Spacing(id) => (Kind::Spacing, id),
                Blocker::Frame => (Kind::Frame, Default::default()),
                Blocker::Leader(id) => (Kind::Leader, id),
                Blocker::Rest => (Kind::Rest, Default::default()),
                Blocker::Cap => (Kind::Cap, Default::default()),
                Blocker::Fit => (Kind::Fit, Default::default()),
                Blocker::Limit(name) => (Kind::Limit, name),
            };
            explain::Blocker { kind: kind.into(), id: id.into() }
        };
        let position = |Position { anchor, text, segment, blockers }| explain::Position {
            anchor_index: anchor,
            text_index: text,
            segment: Some(segment.into()),
            blockers: blockers.into_iter().map(blocker).collect(),
        };
        let members = explanation.members.iter().map(ToString::to_string).collect();
        Self { shown: explanation.shown, members, positions: explanation.positions.into_iter().map(position).collect() }
    }
}

impl From<Departure> for pb::removal::Reason {
    fn from(departure: Departure) -> Self {
        match departure {
            Departure::Deleted => Self::Deleted,
            Departure::Hidden => Self::Hidden,
            Departure::Expired => Self::Expired,
            Departure::LeftViewport => Self::LeftViewport,
        }
    }
}
