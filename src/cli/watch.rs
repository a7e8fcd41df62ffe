use std::io::Write;

use anyhow::Result;
use serde_json::{Value as Json, json};

use super::flags::{self, Connection};
use crate::client::{Event, Restart, Update};
use crate::formats::write::json_value;
use crate::geometry::Rect;
use crate::model::{Departure, Feature, Record, Totals, Viewport};

#[derive(clap::Args)]
pub(super) struct Watch {
    /// The session's name
    #[arg(long, value_name = "NAME")]
    session: String,
    /// Only labels that meet this area
    #[arg(long, value_name = "X0,Y0,X1,Y1", value_parser = flags::rect, allow_hyphen_values = true)]
    area: Option<Rect>,
    /// In a zoom range, the zoom to look at [default: the highest]
    #[arg(long, value_name = "ZOOM")]
    at_zoom: Option<f64>,
    /// Also features without a label
    #[arg(long)]
    hidden: bool,
    /// Go on after the line that has this `resume` token
    #[arg(long, value_name = "TOKEN")]
    resume: Option<String>,
    /// Stop after this many lines
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    #[command(flatten)]
    connection: Connection,
}

impl Watch {
    pub async fn run(self) -> Result<()> {
        let viewport = Viewport { area: self.area, zoom: self.at_zoom, include_hidden: self.hidden };
        let mut watch = self
            .connection
            .connect()
            .await?
            .session(&self.session)
            .watch(viewport)
            .resuming(&self.resume.unwrap_or_default());
        for _ in 0..self.count.unwrap_or(u64::MAX) {
            let mut line = match watch.next().await? {
                Event::Snapshot(restart, update) => {
                    let mut line = changes("snapshot", &update);
                    line["reason"] = why_restarted(restart).into();
                    line
                }
                Event::Delta(update) => changes("delta", &update),
                Event::Progress(revision, totals) => heading("progress", revision, totals),
            };
            line["resume"] = watch.token().into();
            writeln!(std::io::stdout(), "{line}")?;
        }
        Ok(())
    }
}

fn why_restarted(restart: Restart) -> &'static str {
    match restart {
        Restart::Start => "start",
        Restart::TooSlow => "too_slow",
        Restart::TooOld => "too_old",
        Restart::Recreated => "recreated",
    }
}

fn why_removed(departure: Departure) -> &'static str {
    match departure {
        Departure::Deleted => "deleted",
        Departure::Hidden => "hidden",
        Departure::Expired => "expired",
        Departure::LeftViewport => "left_viewport",
    }
}

fn heading(kind: &str, revision: u64, totals: Totals) -> Json {
    let totals = json!({ "features": totals.features(), "shown": totals.shown(), "weight": totals.weight(), "shown_weight": totals.shown_weight() });
    json!({ "type": kind, "revision": revision, "totals": totals })
}

fn changes(kind: &str, update: &Update) -> Json {
    let mut line = heading(kind, update.revision, update.totals);
    line["removed"] = update.removed.iter().map(|(id, why)| json!({ "id": id, "reason": why_removed(*why) })).collect();
    line["labels"] = update.labels.iter().map(label).collect();
    line["hidden"] = update.hidden.iter().map(|hidden| feature(hidden, hidden.point())).collect();
    line
}

fn feature(feature: &Feature, at: crate::Point) -> Json {
    let properties: serde_json::Map<_, _> =
        feature.properties().iter().map(|(name, value)| (name.to_string(), json!(json_value(value)))).collect();
    json!({ "id": feature.id(), "x": at.x, "y": at.y, "text": feature.wrapped_text(), "weight": feature.weight(), "properties": properties })
}

fn label(record: &Record) -> Json {
    let mut json = feature(record.feature(), record.anchor());
    if let Some(label) = record.label() {
        json["rect"] = json!([label.rect.x0, label.rect.y0, label.rect.x1, label.rect.y1]);
        json["min_zoom"] = label.min_zoom.into();
        json["from_zoom"] = label.from_zoom().into();
        json["text"] = record.drawn_text().into();
        if let Some(count) = record.feature().count() {
            json["count"] = count.into();
        }
        if let Some(repeat) = record.feature().repeat() {
            json["feature_id"] = record.feature().owner_id().into();
            json["repeat"] = repeat.into();
            json["path"] = record.feature().path().iter().map(|vertex| json!([vertex.x, vertex.y])).collect();
        }
        for (name, is_set) in [("leader", label.has_leader), ("overlapping", label.is_overlapping())] {
            if is_set {
                json[name] = true.into();
            }
        }
    }
    json
}
