use std::time::Duration;

use anyhow::{Result, anyhow, ensure};

use super::{rect, seconds, zoom};
use crate::client::{ErrorKind, Lifetime, Session};
use crate::geometry::Rect;
use crate::model::{Camera, Effort, Marker, Model, Offset, Settings, Space};

#[derive(clap::Args)]
#[command(next_help_heading = "Labels")]
pub(crate) struct SettingFlags {
    /// Where a label may lie: 1p, 2ph, 2pv, 4p, 8p, 1sh, 1sv, 2sh, 2sv or 4s [default: 4s]
    #[arg(long)]
    pub model: Option<Model>,
    /// fast, normal or thorough [default: normal]
    #[arg(long)]
    pub effort: Option<Effort>,
    /// The zooms to label longitudes and latitudes for; a single number makes a camera [default: to suit the data]
    #[arg(long, value_name = "MIN..MAX", value_parser = zoom::parse)]
    pub zoom: Option<Space>,
    /// The compass direction that points up, at a single zoom
    #[arg(long, value_name = "DEGREES", requires = "zoom", allow_negative_numbers = true)]
    bearing: Option<f64>,
    /// How much gain a visible change takes; at 0 only weight counts [default: 1]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    stability: Option<f64>,
    /// The room between a point and its label
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    gap: Option<f64>,
    /// The least room between two labels
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    padding: Option<f64>,
    /// The size of a symbol on each point, which no label covers
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    marker: Option<f64>,
    /// Draw a marker only together with its label
    #[arg(long, requires = "marker")]
    marker_with_label: bool,
    /// The area that labels stay inside
    #[arg(long, value_name = "X0,Y0,X1,Y1", value_parser = rect, allow_hyphen_values = true)]
    frame: Option<Rect>,
    /// The positions to take where it costs nothing, the best first, such as right,up-right,left
    #[arg(long, value_name = "POSITION", value_delimiter = ',')]
    prefer: Vec<Offset>,
    /// Show only one of equal texts that are closer than this
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    repeat_distance: Option<f64>,
    /// The size at which texts are measured [default: 12]
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    font_size: Option<f64>,
    /// Wrap texts that are wider than this
    #[arg(long, value_name = "LENGTH", allow_negative_numbers = true)]
    max_text_width: Option<f64>,
    /// In a session, remove a feature this long after its last edit
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_to_live: Option<Duration>,
    /// Seeds the search [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl SettingFlags {
    /// These flags laid over `settings`, and the names of the fields that this changed.
    pub fn over(&self, mut settings: Settings) -> Result<(Settings, Vec<&'static str>)> {
        let space = match (self.zoom, self.bearing) {
            (Some(Space::Camera(camera)), Some(bearing)) => Some(Space::Camera(Camera::new(camera.zoom, bearing))),
            (space, bearing) => {
                ensure!(bearing.is_none(), "--bearing needs a single zoom, such as --zoom 15");
                space
            }
        };
        let mut changed = Vec::new();
        macro_rules! set {
            ($($field:ident = $given:expr;)*) => {$(
                if let Some(value) = $given.filter(|value| *value != settings.$field) {
                    settings.$field = value;
                    changed.push(stringify!($field));
                }
            )*};
        }
        set! {
            space = space;
            positions = self.model.map(crate::Positions::from);
            effort = self.effort;
            stability = self.stability;
            gap = self.gap;
            padding = self.padding;
            marker = self.marker.map(|size| Some(Marker { size, with_label: self.marker_with_label }));
            frame = self.frame.map(Some);
            preferred = Some(self.prefer.clone()).filter(|order| !order.is_empty());
            repeat_distance = self.repeat_distance;
            font_size = self.font_size;
            max_text_width = self.max_text_width.map(Some);
            time_to_live = self.time_to_live.map(Some);
            seed = self.seed;
        }
        settings.check().map_err(|fault| anyhow!("the setting {fault}"))?;
        Ok((settings, changed))
    }

    /// Makes the session with `settings`, or brings one that exists in line with the flags.
    pub async fn prepare(&self, session: &Session, existing: Option<Settings>, settings: &Settings) -> Result<()> {
        let existing = match existing {
            Some(existing) => existing,
            None => match session.create(settings, Lifetime::Stored).await {
                Err(error) if error.kind() == ErrorKind::Exists => session.info().await?.settings,
                other => return Ok(other.map(drop)?),
            },
        };
        let (settings, changed) = self.over(existing)?;
        if !changed.is_empty() {
            session.update(&settings, &changed).await?;
        }
        Ok(())
    }

    /// A session's settings, if it exists.
    pub async fn existing(session: &Session) -> Result<Option<Settings>> {
        match session.info().await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            info => Ok(Some(info?.settings)),
        }
    }
}
