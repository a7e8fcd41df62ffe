//! Clearance, spacing, precedence, continuous zoom, sizes by weight, and the preset that sets them all.

use labeld::{
    Blocker, Edit, Engine, Feature, Fonts, Marker, Model, Offset, Preset, Rect, Settings, SizeByWeight, Solver,
    SolverOptions, Space, Viewport,
};

use crate::{referee::check, streaming::row, transcript::*};

fn blockers(map: &Engine, id: &str, zoom: Option<f64>) -> Vec<Blocker> {
    let mut all: Vec<_> = map.explain(id, zoom).unwrap().positions.into_iter().flat_map(|one| one.blockers).collect();
    all.sort();
    all.dedup();
    all
}

fn measured(features: impl IntoIterator<Item = Feature>, settings: &Settings) -> Vec<Edit> {
    let mut edits = upserts(features);
    Fonts::default().measure_all(&mut edits, settings);
    edits
}

fn from_zoom(map: &Engine, id: &str) -> f64 {
    map.get(id).unwrap().label().unwrap().from_zoom()
}

#[test]
fn with_clearance_a_name_is_nearest_its_own_point() {
    let place = |clearance| {
        let mut map = engine(|settings| (settings.gap, settings.clearance) = (4.0, clearance));
        let other = Feature::new("other", 32.0, 21.0).with_marker(Marker::always(3.0));
        map.apply(measured([Feature::new("A", 0.0, 0.0).with_text("Alphaville"), other], map.settings())).unwrap();
        check(&map);
        (offset(&map, "A"), blockers(&map, "A", None))
    };
    assert_eq!(place(0.0).0, Offset::UP_RIGHT);
    assert_eq!(place(2.0), (Offset::UP_LEFT, vec![Blocker::Clearance("other".into())]));
}

#[test]
fn spacing_leaves_the_lighter_of_two_near_points_unnamed_until_they_part() {
    let mut map = engine(|settings| settings.spacing = 30.0);
    map.apply(upserts([point("city", 0.0, 0.0).with_weight(9.0), point("district", 0.0, -29.0)])).unwrap();
    assert_eq!((shown(&map), blockers(&map, "district", None)), (vec!["city"], vec![Blocker::Spacing("city".into())]));
    map.apply([move_to("district", 0.0, -30.0)]).unwrap();
    assert_eq!(shown(&map), ["city", "district"]);
}

#[test]
fn with_precedence_lighter_labels_give_way_although_they_weigh_more_together() {
    let mut map = engine_in(Model::OnePosition);
    map.apply(upserts(row([6.0, 10.0, 6.0]))).unwrap();
    for (ratio, wanted) in [(2.0, &["A", "C"][..]), (1.5, &["B"])] {
        let mut settings = map.settings().clone();
        settings.precedence = Some(ratio);
        map.apply([Edit::SetSettings(Box::new(settings))]).unwrap();
        assert_eq!(shown(&map), wanted);
    }
}

fn three_towns(change: impl FnOnce(&mut Settings), count: usize) -> Engine {
    let mut map = engine(|settings| {
        (settings.positions, settings.space) = (Model::OnePosition.into(), Space::Zooms { min: 4, max: 8 });
        change(settings);
    });
    let towns = [("Metropolis", 0.0, 5e6), ("Big City", 2.4, 9e5), ("Hamlet", 3.4, 50.0)];
    let towns = towns.map(|(name, lon, weight)| Feature::new(name, lon, 0.0).with_text(name).with_weight(weight));
    map.apply(measured(towns.into_iter().take(count), map.settings())).unwrap();
    check(&map);
    map
}

#[test]
fn with_precedence_a_hamlet_waits_rather_than_hold_a_city_back() {
    assert_eq!(from_zoom(&three_towns(|_| {}, 3), "Big City"), 6.0);
    for continuous in [false, true] {
        let change = |settings: &mut Settings| (settings.precedence, settings.continuous) = (Some(2.0), continuous);
        let (with_hamlet, without) = (three_towns(change, 3), three_towns(change, 2));
        assert_eq!(from_zoom(&with_hamlet, "Big City"), from_zoom(&without, "Big City"));
        assert_eq!(from_zoom(&without, "Big City") == 5.0, !continuous);
        assert_eq!(blockers(&with_hamlet, "Hamlet", Some(4.0)), [Blocker::Label("Big City".into())]);
    }
}

fn continuous(settings: &mut Settings) {
    (settings.positions, settings.space) = (Model::OnePosition.into(), Space::Zooms { min: 1, max: 8 });
    settings.continuous = true;
}

#[tokio::test]
async fn a_label_appears_at_the_fraction_of_a_zoom_at_which_it_has_room() {
    let (_server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "towns", continuous).await;
    let update =
        map.apply(upserts([point("A", 0.0, 0.0).with_weight(9.0), point("B", 1.0, 0.0)])).await.unwrap().update;
    // A degree is 40 pixels at zoom 4.8138.
    let label = update.labels[1].label().unwrap();
    assert_eq!((label.from_zoom(), label.min_zoom), (4.82, 5));
    for (zoom, count) in [(4.81, 1), (4.82, 2)] {
        let viewport = with(|viewport: &mut Viewport| viewport.zoom = Some(zoom));
        assert_eq!(map.query(viewport, &[]).await.unwrap().labels.len(), count);
        assert_eq!(map.explain("B", Some(zoom)).await.unwrap().shown, count == 2);
    }
    let update = map.apply([move_to("A", -1.0, 0.0)]).await.unwrap().update;
    assert_eq!(update.labels[1].label().unwrap().from_zoom(), 3.82);
}

#[test]
fn optimizing_a_continuous_range_shows_its_labels_for_longer() {
    let mut map = engine(|settings| {
        continuous(settings);
        (settings.positions, settings.effort) = (Model::FourSlider.into(), labeld::Effort::Fast);
    });
    let on_the_globe = |one: Feature| one.clone().at(labeld::Point::new(one.point().x / 30.0, one.point().y / 30.0));
    map.apply(upserts(crowd(300, 1).into_iter().map(on_the_globe))).unwrap();
    let worth = |map: &Engine| -> f64 {
        map.records().filter_map(|one| Some(one.feature().weight() * (9.0 - one.label()?.from_zoom()))).sum()
    };
    let before = worth(&map);
    map.optimize(SolverOptions::default()).unwrap();
    assert!(worth(&map) > before);
    check(&map);
    assert_eq!(
        map.optimize(with(|options: &mut SolverOptions| options.solver = Solver::FirstFit)).unwrap_err().field,
        "solver"
    );
}

#[test]
fn the_gap_can_count_from_the_edge_of_the_marker() {
    let mut map = Engine::new(Preset::Readable.over(Settings::default())).unwrap();
    map.apply(upserts([point("Depot", 0.0, 0.0).with_marker(Marker::always(24.0))])).unwrap();
    let (rect, edge) = (map.get("Depot").unwrap().label().unwrap().rect, 12.0 + map.settings().gap);
    assert!(Rect::new(edge, -5.0, edge + 40.0, 5.0).grown(1e-9, 1e-9).contains(&rect), "{rect:?}");
}

#[test]
fn a_label_at_a_pole_lies_on_the_map() {
    for (is_continuous, latitude) in [(false, 90.0), (true, 90.0), (false, -90.0), (true, -90.0)] {
        let mut map = engine(|settings| {
            (settings.space, settings.continuous) = (Space::Zooms { min: 0, max: 3 }, is_continuous);
            settings.padding = 2.0;
        });
        map.apply(upserts([point("pole", 0.0, latitude)])).unwrap();
        let label = map.get("pole").unwrap().label().unwrap();
        let beyond = if latitude > 0.0 { label.rect.y1 } else { -label.rect.y0 };
        assert!(label.min_zoom == 0 && beyond < 1e-5, "{label:?}");
    }
}

#[test]
fn a_text_repeats_itself_however_its_accents_are_encoded() {
    for (first, second, count) in [("Café", "Cafe\u{301}", 1), ("ệ", "e\u{302}\u{323}", 1), ("Café", "Cafe", 2)] {
        let mut map = engine(|settings| settings.repeat_distance = 100.0);
        map.apply(upserts([point("A", 0.0, 0.0).with_text(first), point("B", 40.0, 0.0).with_text(second)])).unwrap();
        assert_eq!(map.totals().shown(), count);
    }
}

#[tokio::test]
async fn a_text_grows_and_shrinks_with_its_weight() {
    let (_server, client) = daemon(|_| {}).await;
    let sizes = SizeByWeight::new(24.0, 10.0, 1000.0);
    let mut map = session(&client, "towns", |settings| settings.size_by_weight = Some(sizes)).await;
    map.apply(upserts([Feature::new("A", 0.0, 0.0).with_text("Ulm")])).await.unwrap();
    for (weight, font_size) in [(100.0, 18.0), (1e9, 24.0), (0.0, 12.0)] {
        let update = map.apply([Edit::SetWeight("A".into(), weight)]).await.unwrap().update;
        let height = update.labels[0].label().unwrap().rect.height();
        assert!((height - 1.2 * font_size).abs() < 1e-9, "{height} at a weight of {weight}");
    }
}

fn size_of(text: &str, settings: &Settings) -> (Feature, labeld::Size) {
    let feature = Fonts::default().measure(Feature::new("A", 0.0, 0.0).with_text(text), settings);
    let size = feature.size().unwrap();
    (feature, size)
}

#[test]
fn a_box_has_room_for_a_hyphen_for_emoji_and_for_stacked_accents() {
    let (usual, narrow) = (Settings::default(), with(|settings: &mut Settings| settings.max_text_width = Some(70.0)));
    let (broken, size) = size_of("Donau\u{ad}eschingen", &narrow);
    assert_eq!(broken.wrapped_text(), Some("Donau-\neschingen"));
    assert_eq!(size, size_of("Donau-\neschingen", &usual).1);
    let (emoji, size) = size_of("😀🚢⚓", &usual);
    assert!(emoji.is_estimated() && size.width > 3.0 * 1.25 * 12.0, "{size:?}");
    assert_eq!(size_of("Москва Åre", &usual).1.height, size_of("Ulm", &usual).1.height);
    assert!(size_of("Ǻ Ỗ", &usual).1.height > 1.25 * 12.0);
}

#[tokio::test]
async fn the_preset_is_one_field_that_others_override() {
    let (server, client) = daemon(|_| {}).await;
    let mut stock = stock(&server.address().to_string()).await;
    let settings =
        Some(pb::Settings { preset: pb::Preset::Readable.into(), spacing: Some(0.0), gap: 7.0, ..Default::default() });
    let request = pb::CreateSessionRequest { session: "map".into(), settings: settings.clone(), ..Default::default() };
    stock.create_session(request).await.unwrap();
    let mut wanted = Preset::Readable.over(Settings::default());
    let spacing = std::mem::take(&mut wanted.spacing);
    wanted.gap = 7.0;
    assert_eq!(client.session("map").info().await.unwrap().settings, wanted);

    let update_mask = Some(prost_types::FieldMask { paths: vec!["gap".into(), "preset".into()] });
    stock.update_session(pb::UpdateSessionRequest { session: "map".into(), settings, update_mask }).await.unwrap();
    wanted.spacing = spacing;
    assert_eq!(client.session("map").info().await.unwrap().settings, wanted);
}
