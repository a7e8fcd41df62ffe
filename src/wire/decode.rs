//! From protobuf to the model: edits, labels, and what the calls take and give.

use super::{
    decode_map::{self, Decoded, Within, effort, id, numbered, required},
    pb,
};
use crate::geometry::{Rect, Size};
use crate::model::{
    Blocker, Callout, Departure, Edit, Explanation, Feature, Guarantee, Label, Limits, MAX_ZOOM, Outcome, Pin,
    Position, Record, ShortText, Sizing, Solver, SolverOptions, Style, Totals, Typeset, Viewport,
};

fn edit(edit: pb::Edit, limits: &Limits) -> Decoded<Edit> {
    use pb::edit::Kind;
    Ok(match required("kind", edit.kind)? {
        Kind::Upsert(feature) => Edit::Upsert(decode_map::feature(*feature, limits).within("upsert")?),
        Kind::Move(to) => {
            let (id, point) = (id("move.id", to.id, limits)?, required("move.point", to.point)?.into());
            if let Some(degrees) = to.heading { Edit::MoveHeading(id, point, degrees) } else { Edit::Move(id, point) }
        }
        Kind::SetWeight(set) => Edit::SetWeight(id("set_weight.id", set.id, limits)?, set.weight),
        Kind::Delete(given) => Edit::Delete(id("delete", given, limits)?),
        Kind::Clear(()) => Edit::Clear,
        Kind::Pin(pin) => Edit::Pin(id("pin.id", pin.id, limits)?, pin.place.map(Pin::from)),
        Kind::Unpin(given) => Edit::Unpin(id("unpin", given, limits)?),
        Kind::UpsertObstacle(given) => {
            let (id, obstacle) = decode_map::obstacle(given, limits).within("upsert_obstacle")?;
            Edit::UpsertObstacle(id, obstacle)
        }
        Kind::DeleteObstacle(given) => Edit::DeleteObstacle(id("delete_obstacle", given, limits)?),
        Kind::SetCamera(camera) => Edit::SetCamera(camera.into()),
        Kind::SetScreen(camera) => Edit::SetScreen(decode_map::screen(camera).within("set_screen")?),
    })
}

/// Adds a part of a batch to the edits of the parts before it.
pub(crate) fn extend(edits: &mut Vec<Edit>, part: Vec<pb::Edit>, limits: &Limits) -> Decoded<()> {
    limits.batch_edits(edits.len() + part.len())?;
    edits.reserve(part.len());
    for given in part {
        edits.push(edit(given, limits).within(format_args!("edits[{}]", edits.len()))?);
    }
    Ok(())
}

pub(crate) fn solver_options(request: &pb::OptimizeRequest) -> Decoded<SolverOptions> {
    Ok(SolverOptions {
        solver: numbered("solver", Solver::ALL, request.solver)?,
        effort: effort(request.effort)?,
        epsilon: request.epsilon.unwrap_or(SolverOptions::default().epsilon),
        budget: request.budget,
        region: request.region.map(Rect::from),
        replace: request.replace,
        spread: request.spread,
    })
}

/// With as much of its style as a daemon tells.
pub(crate) fn reported_feature(mut given: pb::Feature, font: &str) -> Decoded<Feature> {
    let [font, color] = [font, &given.color].map(|name| (!name.is_empty()).then(|| name.into()));
    let appearance = decode_map::appearance(given.appearance.take(), &Limits::NONE)?;
    let style = Some(Style { font, color, appearance, ..Style::default() }).filter(|style| *style != Style::default());
    let count = given.count;
    Ok(decode_map::feature(given, &Limits::NONE)?.with_count(count).with_resolved_style(style.map(Into::into)))
}

pub(crate) fn record(given: pb::Label) -> Decoded<Record> {
    let mut feature = reported_feature(required("feature", given.feature)?, &given.font)?;
    if let Some(number) = given.repeat {
        feature = feature.into_repeat(number, decode_map::points(given.path).into());
    }
    let rect = Rect::from(required("box", given.rect.or(given.r#box))?);
    let (size, mut short_texts) = (Size { width: rect.width(), height: rect.height() }, feature.short_texts().to_vec());
    let text = (given.text_index as usize).min(short_texts.len() + 1);
    if text > short_texts.len() {
        short_texts.push(ShortText { sizing: Sizing::Wrapped, ..ShortText::new(&given.text, ShortText::USUAL_SHARE) });
        feature = feature.with_short_texts(short_texts);
    }
    if given.font_size.is_some() {
        let wrapped = (text == 0 && feature.text() != Some(&given.text)).then(|| given.text.into());
        feature = feature.with_typeset(size, Typeset { wrapped, estimated: given.size_estimated });
    }
    let label = Label {
        text: text as u8,
        has_leader: given.leader.is_some(),
        clear_from: if given.overlapping { Label::NEVER } else { 0 },
        ..Label::new(rect, rect, given.offset.unwrap_or_default().into(), given.anchor_index)
    };
    let label = label.on_screen(
        given
            .callout
            .map(|callout| Callout { pixel: callout.pixel.unwrap_or_default().into(), direction: callout.direction }),
    );
    let from_zoom = given.from_zoom.unwrap_or(given.min_zoom.into()).min(MAX_ZOOM.into());
    Ok(Record::new(feature, Some(label.with_first_step((from_zoom * 100.0).round() as u16))))
}

pub(crate) fn explanation(given: pb::ExplainResponse) -> Decoded<Explanation> {
    use pb::explain_response::{self as explain, blocker::Kind};
    let blocker = |blocker: explain::Blocker| match blocker.kind() {
        Kind::Label => Blocker::Label(blocker.id.into()),
        Kind::Marker => Blocker::Marker(blocker.id.into()),
        Kind::Repeat => Blocker::Repeat(blocker.id.into()),
        Kind::Obstacle | Kind::Unspecified => Blocker::Obstacle(blocker.id.into()),
        Kind::Clearance => Blocker::Clearance(blocker.id.into()),
        Kind::Spacing => Blocker::Spacing(blocker.id.into()),
        Kind::Frame => Blocker::Frame,
        Kind::Leader => Blocker::Leader(blocker.id.into()),
        Kind::Rest => Blocker::Rest,
        Kind::Cap => Blocker::Cap,
        Kind::Fit => Blocker::Fit,
        Kind::Limit => Blocker::Limit(blocker.id.into()),
    };
    let position = |given: explain::Position| {
        let segment = decode_map::segment(required("segment", given.segment)?)?;
        Ok(Position {
            anchor: given.anchor_index,
            text: given.text_index,
            segment,
            blockers: given.blockers.into_iter().map(blocker).collect(),
        })
    };
    Ok(Explanation {
        shown: given.shown,
        members: given.members.into_iter().map(Into::into).collect(),
        positions: given.positions.into_iter().map(position).collect::<Decoded<_>>()?,
    })
}

impl From<pb::Viewport> for Viewport {
    fn from(pb::Viewport { area, zoom, include_hidden }: pb::Viewport) -> Self {
        Self { area: area.map(Rect::from), zoom, include_hidden }
    }
}

impl From<pb::Totals> for Totals {
    fn from(totals: pb::Totals) -> Self {
        let missing_sources = totals.missing_sources.iter().fold(0, |bits, source| bits | 1 << (source % u32::BITS));
        Self {
            missing_sources,
            omitted_symbols: totals.omitted_symbols,
            omitted_features: totals.omitted_features,
            ..Self::new([totals.features, totals.shown], [totals.weight, totals.shown_weight])
        }
    }
}

impl From<pb::Outcome> for Outcome {
    fn from(outcome: pb::Outcome) -> Self {
        let guarantee = match outcome.guarantee {
            Some(pb::outcome::Guarantee::Factor(1.0)) => Guarantee::Optimal,
            Some(pb::outcome::Guarantee::Factor(factor)) => Guarantee::Factor(factor),
            Some(pb::outcome::Guarantee::None(reason)) => Guarantee::None(reason),
            None => Guarantee::None("this client does not know the kind".into()),
        };
        Self { guarantee, upper_bound: outcome.upper_bound }
    }
}

impl From<pb::removal::Reason> for Departure {
    fn from(reason: pb::removal::Reason) -> Self {
        use pb::removal::Reason;
        match reason {
            Reason::Deleted => Self::Deleted,
            Reason::Hidden | Reason::Unspecified => Self::Hidden,
            Reason::Expired => Self::Expired,
            Reason::LeftViewport => Self::LeftViewport,
        }
    }
}
