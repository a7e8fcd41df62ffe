use std::{
    io::Write,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};

use super::{
    flags::{self, Connection, FontFiles, Input, SettingFlags, Sink, Source, ViewFlags},
    load,
    report::{self, count},
};
use crate::client::{Client, Lifetime, Session, Update};
use crate::formats::{
    read::{Pose, read_track},
    write::{Changes, Film},
};
use crate::geometry::{Point, Size};
use crate::model::{Batch, Camera, Edit, Feature, Inset, MAX_ZOOM, Marker, ScreenCamera, Settings, Space};
use crate::server::Config;
use crate::text::Fonts;

/// In pixels. Piles are of markers that are always drawn, and this is theirs unless a flag says.
const PILE_MARKER: f64 = 8.0;

#[derive(clap::Args)]
pub(super) struct Drive {
    /// The places: CSV, TSV or GeoJSON, in longitude and latitude. Without --server they go to a daemon of its own
    file: PathBuf,
    /// CSV with the columns t,lon,lat,zoom,bearing,pitch: seconds, and a camera as MapLibre defines it
    #[arg(long, value_name = "FILE")]
    track: PathBuf,
    /// The screen's size in pixels
    #[arg(long, value_name = "WIDTHxHEIGHT", value_parser = size)]
    screen: Size,
    /// The pixels along each edge that labels stay out of
    #[arg(long, value_name = "TOP,RIGHT,BOTTOM,LEFT", value_parser = inset, default_value = "0,0,0,0")]
    inset: Inset,
    /// MapLibre's padding, which shifts the centre: a large one at the top puts the car low [default: the inset]
    #[arg(long, value_name = "TOP,RIGHT,BOTTOM,LEFT", value_parser = inset)]
    camera_padding: Option<Inset>,
    /// How far the camera is turned about its line of sight
    #[arg(long, value_name = "DEGREES", default_value_t = 0.0, allow_negative_numbers = true)]
    roll: f64,
    /// The angle that the screen's height spans [default: 36.87]
    #[arg(long, value_name = "DEGREES")]
    field_of_view: Option<f64>,
    /// The most labels on the screen
    #[arg(long, value_name = "N")]
    max_labels: Option<u32>,
    /// Where each frame's changes go, as CSV; or a film of the drive, if it ends in .svg [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Draw only the frame of this number, counted from 0
    #[arg(long, value_name = "N")]
    frame_number: Option<usize>,
    /// Where timings go, as JSON
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    #[command(flatten)]
    fonts: FontFiles,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    view: ViewFlags,
    #[command(flatten)]
    input: Input,
}

fn size(text: &str) -> Result<Size, &'static str> {
    let parse = |(width, height): (&str, &str)| Some(Size { width: width.parse().ok()?, height: height.parse().ok()? });
    text.split_once('x').and_then(parse).ok_or("expected two numbers, such as 390x844")
}

fn inset(text: &str) -> Result<Inset, &'static str> {
    let edges = flags::rect(text).map_err(|_| "expected four numbers: TOP,RIGHT,BOTTOM,LEFT")?;
    Ok(Inset { top: edges.x0, right: edges.y0, bottom: edges.x1, left: edges.y1 })
}

impl Drive {
    pub async fn run(self) -> Result<()> {
        let (began, fonts) = (Instant::now(), self.fonts.load()?);
        let is_film =
            self.out.as_ref().and_then(|out| out.extension()).is_some_and(|end| end.eq_ignore_ascii_case("svg"));
        ensure!(is_film || self.frame_number.is_none(), "--frame-number draws a picture: give --out an .svg file");
        ensure!(self.settings.zoom.is_none(), "--zoom has no use here: the track has each frame's zoom");
        let mut out = Sink::open(self.out.as_deref(), Some(&self.file))?;
        let stats = self.stats.as_deref().map(|path| Sink::open(Some(path), Some(&self.file))).transpose()?;
        let track = self.read_track()?;
        let (client, _own) =
            self.connection.connect_or_serve(Config { fonts: fonts.clone(), ..Config::default() }).await?;

        let name = format!("drive-{:016x}", fastrand::u64(..));
        let (screen, settings, lines) = self.open(&client, &name, &track[0], &fonts).await?;
        let (frames, time) = play(&screen, &track).await?;
        screen.delete().await?;
        client.session(&name).delete().await?;

        if is_film {
            let mut film = Film::new(&track, &settings, &fonts, &lines);
            frames.iter().for_each(|frame| film.add(frame.removed.iter().map(|(id, _)| id), &frame.labels));
            film.write(self.frame_number.is_some(), &mut out)?;
        } else {
            write_changes(&frames, name.len() + 1, &settings, &mut out)?;
        }
        out.finish()?;
        let later = frames.len() - 1;
        if let Some(mut stats) = stats {
            writeln!(stats, "{:#}", serde_json::json!({ "frames": later, "frame_seconds": time.as_secs_f64() }))?;
            stats.finish()?;
        }
        let labels = frames.iter().map(|frame| frame.totals.shown()).sum::<u64>() as f64 / frames.len() as f64;
        report::say(format_args!(
            "{} with {labels:.0} labels on average, {:.0} µs a frame, in {:.2} s",
            count(frames.len(), "frame"),
            time.as_secs_f64() * 1e6 / later.max(1) as f64,
            began.elapsed().as_secs_f64()
        ));
        Ok(())
    }

    fn read_track(&self) -> Result<Vec<Pose>> {
        let screen = ScreenCamera {
            inset: self.inset,
            padding: self.camera_padding,
            roll: self.roll,
            field_of_view: self.field_of_view,
            ..ScreenCamera::new(Point::default(), 0.0, self.screen)
        };
        screen.check().map_err(|fault| anyhow!("the screen's {fault}"))?;
        let mut track =
            read_track(flags::read(&self.track)?, screen).with_context(|| self.track.display().to_string())?;
        if let Some(last) = self.frame_number {
            ensure!(last < track.len(), "there is no frame {last}: the track has {}", count(track.len(), "frame"));
            track.truncate(last + 1);
        }
        Ok(track)
    }

    /// Loads the places, and opens a screen on them. Both end by themselves, should the drive fail. Also returns the lines
    /// and areas, for a film.
    async fn open(
        &self,
        client: &Client,
        name: &str,
        first: &Pose,
        fonts: &Fonts,
    ) -> Result<(Session, Settings, Vec<Feature>)> {
        let space = Space::Camera(Camera::new(first.camera.zoom.clamp(0.0, MAX_ZOOM.into()), 0.0));
        let geographic = Settings { space, ..Settings::default() };
        let Source { name: file, mut settings, features, lines, .. } =
            self.input.map(&self.file, &self.settings, Some(&geographic), fonts)?;
        let (piles, views) =
            (self.view.piles(), self.view.view()?.map(|view| (name.into(), view.into())).into_iter().collect());
        if piles.is_some() && !settings.marker.is_some_and(Marker::is_always_drawn) {
            settings.marker = Some(Marker::always(settings.marker.map_or(PILE_MARKER, |marker| marker.size)));
        }
        let (places, lifetime) = (client.session(name), Lifetime::Ephemeral(Some(Duration::from_secs(60))));
        // Nobody looks at the labels of the source itself.
        places.create(&Settings { source_only: true, ..settings.clone() }, lifetime).await?;
        let geometries = features.iter().filter(|feature| feature.geometry().is_some()).cloned().collect();
        load::send(&places, self.input.obstacles(&settings)?, features, &file, &lines).await?;
        let (screen, space) = (client.session(&format!("screen/{name}")), Space::Screen(first.camera));
        let settings = Settings {
            space,
            sources: vec![name.into()],
            max_labels: self.max_labels,
            views,
            piles,
            nearness: self.view.nearness,
            ..settings
        };
        self.settings.warn_of_unused(&settings);
        screen.create(&settings, lifetime).await?;
        Ok((screen, settings, geometries))
    }
}

/// Returns each frame's delta, and the time that all but the first took.
async fn play(screen: &Session, track: &[Pose]) -> Result<(Vec<Update>, Duration)> {
    let batch =
        |pose: &Pose| Batch { time: 1 + (pose.seconds * 1e3).round() as u64, ..[Edit::SetScreen(pose.camera)].into() };
    let (batches, mut answers) = screen.stream();
    let mut next_frame = async || {
        let answer = answers.next().await.context("the daemon did not answer")??;
        ensure!(!answer.truncated, "a frame's changes were lost with the connection");
        Ok(answer.update)
    };
    batches.send(batch(&track[0])).await?;
    let (mut frames, began) = (vec![next_frame().await?], Instant::now());
    let rest: Vec<_> = track[1..].iter().map(batch).collect();
    tokio::spawn(async move {
        for batch in rest {
            batches.send(batch).await.ok()?;
        }
        Some(())
    });
    while frames.len() < track.len() {
        frames.push(next_frame().await?);
    }
    Ok((frames, began.elapsed()))
}

/// Each id begins with `prefix` bytes that name its source.
fn write_changes(frames: &[Update], prefix: usize, settings: &Settings, out: &mut Sink) -> Result<()> {
    let mut changes = Changes::new(out, "frame", settings)?;
    for (number, frame) in frames.iter().enumerate() {
        let number = number.to_string();
        for (id, _) in &frame.removed {
            changes.write(&number, &id[prefix..], None)?;
        }
        for record in &frame.labels {
            changes.write(&number, &record.feature().id()[prefix..], Some(record))?;
        }
    }
    Ok(changes.flush()?)
}
