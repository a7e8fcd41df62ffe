//! Lists, shows and deletes sessions.

use std::io::{self, Write};

use anyhow::Result;

use super::{flags::Connection, report};
use crate::client::{Lifetime, SessionInfo};
use crate::model::{Positions, Settings, Space};

#[derive(clap::Args)]
pub(super) struct Sessions {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// One line for each session. This is the default
    List {
        /// Only names that start with this
        prefix: Option<String>,
    },
    /// A session's figures and settings
    Show { name: String },
    /// Remove a session and all that is stored of it
    Delete { name: String },
}

impl Sessions {
    pub async fn run(self) -> Result<()> {
        let (client, mut out) = (self.connection.connect().await?, io::stdout());
        match self.action.unwrap_or(Action::List { prefix: None }) {
            Action::List { prefix } => {
                let sessions = client.sessions(&prefix.unwrap_or_default()).await?;
                let width = sessions.iter().map(|session| session.name.len()).fold(4, usize::max);
                writeln!(out, "{:width$} {:>10} {:>10} {:>10}  SPACE", "NAME", "REVISION", "FEATURES", "SHOWN")?;
                for SessionInfo { name, revision, totals, settings, damage, .. } in sessions {
                    writeln!(
                        out,
                        "{name:width$} {revision:>10} {:>10} {:>10}  {}",
                        totals.features(),
                        totals.shown(),
                        damage.unwrap_or_else(|| space(settings.space))
                    )?;
                }
            }
            Action::Show { name } => {
                for (key, value) in facts(client.session(&name).info().await?) {
                    writeln!(out, "{key:16} {value}")?;
                }
            }
            Action::Delete { name } => {
                client.session(&name).delete().await?;
                report::say(format_args!("deleted {name}"));
            }
        }
        Ok(())
    }
}

fn space(space: Space) -> String {
    match space {
        Space::Plane => "plane".into(),
        Space::Zooms { min, max } => format!("zoom {min}..{max}"),
        Space::Camera(camera) => format!("zoom {}, bearing {}", camera.zoom, camera.bearing),
        Space::Screen(camera) => format!("screen {}x{}, zoom {}", camera.size.width, camera.size.height, camera.zoom),
    }
}

fn facts(SessionInfo { name, settings, lifetime, revision, totals, .. }: SessionInfo) -> Vec<(&'static str, String)> {
    let Settings { positions, preferred, frame, marker, .. } = &settings;
    let or_none = |text: Option<String>| text.unwrap_or_else(|| "none".into());
    let lifetime = match lifetime {
        Lifetime::Stored => "until deleted".into(),
        Lifetime::Ephemeral(idle) => {
            format!("ephemeral{}", idle.map(|idle| format!(", until idle for {idle:?}")).unwrap_or_default())
        }
    };
    vec![
        ("name", name),
        ("revision", revision.to_string()),
        ("labels", report::shown(totals)),
        ("lifetime", lifetime),
        ("space", space(settings.space)),
        ("model", if let Positions::Model(model) = positions { model.to_string() } else { "custom".into() }),
        ("prefer", preferred.iter().map(ToString::to_string).collect::<Vec<_>>().join(",")),
        ("effort", settings.effort.to_string()),
        ("stability", settings.stability.to_string()),
        ("gap", settings.gap.to_string()),
        ("padding", settings.padding.to_string()),
        (
            "marker",
            or_none(
                marker.map(|marker| {
                    format!("{}{}", marker.size, if marker.with_label { ", with its label" } else { "" })
                }),
            ),
        ),
        ("frame", or_none(frame.map(|area| format!("{},{},{},{}", area.x0, area.y0, area.x1, area.y1)))),
        ("repeat distance", settings.repeat_distance.to_string()),
        ("gap from marker", settings.gap_from_marker.to_string()),
        ("clearance", settings.clearance.to_string()),
        ("spacing", settings.spacing.to_string()),
        ("precedence", or_none(settings.precedence.map(|ratio| ratio.to_string()))),
        ("hysteresis", settings.hysteresis_length().to_string()),
        ("sources", or_none(Some(settings.sources.join(",")).filter(|names| !names.is_empty()))),
        ("continuous", settings.continuous.to_string()),
        ("font size", settings.font_size.to_string()),
        (
            "size by weight",
            or_none(
                settings
                    .size_by_weight
                    .map(|sizes| format!("up to {}, for weights {}..{}", sizes.largest, sizes.light, sizes.heavy)),
            ),
        ),
        ("max text width", or_none(settings.max_text_width.map(|width| width.to_string()))),
        ("time to live", or_none(settings.time_to_live.map(|time| format!("{time:?}")))),
        (
            "styles",
            or_none(
                Some(settings.styles.keys().cloned().collect::<Vec<_>>().join(",")).filter(|names| !names.is_empty()),
            ),
        ),
        ("leader", settings.leader.to_string()),
        ("wrap share", or_none(settings.wrap_share.map(|share| share.to_string()))),
        ("source only", settings.source_only.to_string()),
        ("kerning", (!settings.no_kerning).to_string()),
        ("seed", settings.seed.to_string()),
    ]
}
