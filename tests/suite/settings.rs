//! Holds the table in `docs/settings.md` to what each setting does.

use std::time::Duration;

use labeld::{
    Batch, Edit, Effort, Engine, Feature, Fonts, Geometry, Marker, Model, Obstacle, Offset, Record, Rect, Settings,
    SizeByWeight, Style, Viewport,
    client::{Client, Lifetime},
};

use crate::{
    kinds::{KINDS, Kind},
    screens::{frame, looking_at},
    transcript::*,
};

/// Each row's setting, and its other cells.
fn table() -> Vec<(&'static str, Vec<&'static str>)> {
    let rows = include_str!("../../docs/settings.md").lines().filter(|line| line.starts_with("| `"));
    let cells = |line: &'static str| line.trim_matches('|').split('|').map(str::trim).collect::<Vec<_>>();
    rows.map(cells).map(|cells| (cells[0].trim_matches('`'), cells[1..].to_vec())).collect()
}

fn change(settings: &mut Settings, name: &str, kind: Kind) {
    match name {
        "positions" => settings.positions = Model::OnePosition.into(),
        "preferred" => settings.preferred = vec![Offset::DOWN_LEFT],
        "gap" => settings.gap = 5.0,
        "gap_from_marker" => settings.gap_from_marker = true,
        "padding" => settings.padding = 6.0,
        "frame" => {
            let (low, high) = (kind.point(-90.0, -90.0), kind.point(90.0, 90.0));
            settings.frame = Some(Rect::new(low.x, low.y, high.x, high.y));
        }
        "repeat_distance" => settings.repeat_distance = 200.0,
        "clearance" => settings.clearance = 4.0,
        "spacing" => settings.spacing = 50.0,
        "precedence" => settings.precedence = Some(1.0),
        "leader" => settings.leader = 60.0,
        "hysteresis" => settings.hysteresis = Some(9.0),
        "stability" => settings.stability = 0.0,
        "effort" => settings.effort = Effort::Thorough,
        "seed" => settings.seed = 7,
        "continuous" => settings.continuous = !settings.continuous,
        "panels" => settings.panels = vec![Rect::new(0.0, 0.0, 200.0, 150.0)],
        "max_labels" => settings.max_labels = Some(3),
        "rest" => settings.rest = Some(Duration::from_secs(60)),
        "marker" => settings.marker = Some(Marker::always(9.0)),
        "styles" => settings.styles = [("shop".into(), with(|style: &mut Style| style.gap = Some(7.0)).into())].into(),
        "font_size" => settings.font_size = 20.0,
        "size_by_weight" => settings.size_by_weight = Some(SizeByWeight::new(20.0, 1.0, 9.0)),
        "max_text_width" => settings.max_text_width = Some(30.0),
        "wrap_share" => settings.wrap_share = Some(0.9),
        "no_kerning" => settings.no_kerning = true,
        "time_to_live" => settings.time_to_live = Some(Duration::from_millis(1)),
        "along_lines" => settings.along_lines = true,
        "inside_areas" => settings.inside_areas = true,
        "clear_symbols" => settings.clear_symbols = true,
        _ => panic!("{name} is no setting"),
    }
}

/// A crowd of texts, of which some have a marker of their own, as it stands after so many steps of drift.
fn shops(kind: Kind, step: u64) -> Vec<Edit> {
    let mut rng = fastrand::Rng::with_seed(1);
    let through = |corners: &[(f64, f64)]| vec![corners.iter().map(|&(x, y)| kind.point(x, y)).collect::<Vec<_>>()];
    let named = |text: &str, geometry: Geometry| {
        Feature::new(text, 0.0, 0.0).with_geometry(geometry).with_text(text).with_weight(40.0)
    };
    let mut edits = upserts([
        named("Road", Geometry::Lines(through(&[(-150.0, -90.0), (0.0, 10.0), (150.0, 20.0)]))),
        named("Park", Geometry::Area(through(&[(20.0, 40.0), (170.0, 40.0), (170.0, 120.0), (20.0, 120.0)]))),
    ]);
    let buoy = Feature::new("buoy", 0.0, 0.0).at(kind.point(51.0, -100.0)).with_text("Buoy").with_weight(40.0);
    edits.push(Edit::Upsert(buoy.with_marker(Marker::with_label(8.0))));
    let fences = (-3..=3)
        .map(|k| (format!("fence {k}"), through(&[(f64::from(k) * 50.0, -130.0), (f64::from(k) * 50.0, -60.0)])));
    edits.extend(fences.map(|(id, mut points)| {
        Edit::UpsertObstacle(id.into(), Obstacle::Line { points: points.remove(0), width: 0.0 })
    }));
    edits.extend(upserts((0..120).map(|k| {
        let [x, y, speed] = [rng.f64() * 360.0 - 180.0, rng.f64() * 260.0 - 130.0, rng.f64() * 8.0 - 4.0];
        Feature::new(k.to_string(), 0.0, 0.0)
            .at(kind.point(x, y + speed * step as f64))
            .with_text(&format!("Tavern AV{}", k % 40))
            .with_weight(rng.u8(1..10).into())
            .with_marker((k % 5 == 0).then_some(Marker::with_label(4.0)))
            .with_style(if k % 2 == 0 { "shop" } else { "" })
    })));
    edits
}

fn picture<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<String> {
    let describe = |record: &Record| {
        record.label().map(|label| format!("{} {:?} {}", record.feature().id(), label.rect, label.from_zoom()))
    };
    let mut labels: Vec<_> = records.into_iter().filter_map(describe).collect();
    labels.sort();
    labels
}

/// The labels after each step.
fn film(kind: Kind, settings: &Settings) -> Vec<Vec<String>> {
    let mut engine = Engine::new(settings.clone()).unwrap();
    let step = |step: u64| {
        let (mut edits, time) = (shops(kind, step), 1 + step * 2000);
        Fonts::default().measure_all(&mut edits, settings);
        engine.apply(with(|batch: &mut Batch| (batch.edits, batch.time) = (edits, time))).unwrap();
        engine.apply(with(|batch: &mut Batch| (batch.edits, batch.time) = (vec![Edit::Expire], time + 10))).unwrap();
        picture(engine.records())
    };
    (0..6).map(step).collect()
}

#[test]
fn the_table_lists_every_setting() {
    let settings = serde_json::to_value(Settings::default()).unwrap();
    let is_listed = |name: &&String| {
        ["space", "sources", "source_only", "views", "piles", "nearness"].contains(&name.as_str())
            || table().iter().any(|row| row.0 == *name)
    };
    assert_eq!(settings.as_object().unwrap().keys().find(|name| !is_listed(name)), None);
}

#[test]
fn each_setting_works_or_says_that_it_does_not() {
    let mut wrong_cells = Vec::new();
    for (column, kind) in KINDS.into_iter().enumerate() {
        let usual = film(kind, &kind.settings());
        for (name, cells) in table() {
            let mut settings = kind.settings();
            change(&mut settings, name, kind);
            let is_listed = settings.unused(&[]).iter().any(|unused| unused.field == name);
            let found = match settings.check() {
                Err(fault) if fault.to_string().contains(name) => "refused",
                Err(fault) => panic!("{fault}"),
                Ok(()) => match (film(kind, &settings) == usual, is_listed) {
                    (false, false) => "works",
                    (true, true) => "unused",
                    (true, false) => "silently unused",
                    (false, true) => "wrongly listed as unused",
                },
            };
            wrong_cells.extend((found != cells[column]).then(|| format!("{name} in {kind:?}: {found}")));
        }
    }
    assert!(wrong_cells.is_empty(), "{wrong_cells:?}");
}

/// What a screen shows of a source.
struct Showing {
    first_frame: Vec<String>,
    later_frames: Vec<Vec<String>>,
    unused: Vec<String>,
}

async fn show(client: &Client, name: &str, on_source: &Settings, mut on_screen: Settings) -> Showing {
    let mut source = client.session("shops");
    source.create(on_source, Lifetime::Stored).await.unwrap();
    source.apply(shops(Kind::Camera, 0)).await.unwrap();
    if on_source.time_to_live.is_some() {
        until(async || source.info().await.unwrap().totals.features() == 0).await;
    }
    let mut screen = client.session(&format!("screen/{name}"));
    on_screen.sources = vec!["shops".into()];
    screen.create(&on_screen, Lifetime::Ephemeral(None)).await.unwrap();
    let unused = screen.info().await.unwrap().unused_settings.into_iter().map(|unused| unused.field).collect();
    let mut frames = Vec::new();
    for step in 0..6 {
        screen.apply(frame(looking_at(5000.0, 0.0), 1 + step * 2000)).await.unwrap();
        frames.push(picture(&screen.query(Viewport::default(), &[]).await.unwrap().labels));
        source.apply(shops(Kind::Camera, step + 1)).await.unwrap();
    }
    screen.delete().await.unwrap();
    source.delete().await.unwrap();
    Showing { first_frame: frames.remove(0), later_frames: frames, unused }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sources_features_take_each_setting_from_the_side_that_the_table_names() {
    let (_server, client) = daemon(|_| {}).await;
    let plain_screen = Kind::Screen.settings();
    let mut plain_source = Kind::Camera.settings();
    plain_source.styles = [("shop".into(), Style::default().into())].into();
    let usual = show(&client, "usual", &plain_source, plain_screen.clone()).await;
    for (name, cells) in table() {
        for side in ["source", "screen"] {
            let (mut on_source, mut on_screen) = (plain_source.clone(), plain_screen.clone());
            change(if side == "source" { &mut on_source } else { &mut on_screen }, name, Kind::Camera);
            if on_source.check().and(on_screen.check()).is_err() {
                assert!(!cells[5].contains(side), "{name} is refused on the {side}");
                continue;
            }
            let is_reported_by_source = side == "source" && !on_source.unused(&[]).is_empty();
            let shown = show(&client, &format!("{name}-{side}"), &on_source, on_screen).await;
            if cells[5].contains(side) {
                let differs = shown.first_frame != usual.first_frame || shown.later_frames != usual.later_frames;
                assert!(differs && shown.unused.is_empty(), "{name} on the {side}: {:?}", shown.unused);
            } else {
                assert_eq!(shown.first_frame, usual.first_frame, "{name} on the {side}");
                let is_listed = shown.unused.iter().any(|field| field.contains(name));
                let is_exempt = ["stability", "effort", "seed"].contains(&name);
                assert!(is_listed || is_exempt || is_reported_by_source, "{name} on the {side} is silently unused");
            }
        }
    }
}
