//! What one screen makes of its sources: views, callouts, ranked anchors and piles.

use std::collections::BTreeMap;

use fastrand::Rng;
use labeld::{
    Edit, Feature, Filter, Inset, Marker, Offset, Override, Piles, Record, Rect, ScreenCamera, Settings, Style, Value,
    View, Viewport,
    client::{ErrorKind, Session},
};

use crate::{
    kinds::{KINDS, Kind},
    screens::{Mirror, city, frame, looking_at, open, place, shop},
    transcript::*,
};

fn with_kind(feature: Feature, kind: &str, stars: i64) -> Feature {
    let swedish = Value::Text(format!("{kind} på svenska").into());
    feature.with_properties([
        ("kind".into(), Value::Text(kind.into())),
        ("stars".into(), Value::Integer(stars)),
        ("sv".into(), swedish),
    ])
}

fn is_kind(kind: &str) -> Filter {
    Filter::OneOf("kind".into(), vec![Value::Text(kind.into())])
}

async fn set_view(screen: &Session, change: impl FnOnce(&mut View)) -> Result<(), labeld::client::Error> {
    let settings = with(|settings: &mut Settings| settings.views = [("city".into(), with(change).into())].into());
    screen.update(&settings, &["views"]).await.map(drop)
}

/// A screen with a clock of its own.
struct Shown {
    screen: Session,
    time: u64,
}

impl Shown {
    /// The labels once this camera has stood for ten seconds.
    async fn at_rest(&mut self, camera: ScreenCamera) -> BTreeMap<String, Record> {
        for _ in 0..5 {
            self.time += 2000;
            self.screen.apply(frame(camera, self.time)).await.unwrap();
        }
        let mut mirror = Mirror::default();
        mirror.follow(self.screen.query(Viewport::default(), &[]).await.unwrap());
        let drawn = mirror.drawn(&camera);
        let boxes: Vec<_> =
            drawn.iter().filter(|one| one.0.label().unwrap().callout().is_none()).map(|one| one.2).collect();
        for (k, rect) in boxes.iter().enumerate() {
            assert!(boxes[..k].iter().all(|other| !other.overlaps(&rect.grown(-1e-5, -1e-5))), "{mirror:?}");
        }
        mirror.0
    }

    async fn ids(&mut self) -> Vec<String> {
        self.at_rest(looking_at(0.0, 0.0)).await.into_keys().collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_view_filters_renames_scales_and_restyles_on_an_open_screen_and_on_no_other() {
    let (_server, client) = daemon(|_| {}).await;
    let centred =
        |id: &str, kind, stars| with_kind(only(shop(id, 0.0, 0.0), &[Offset::CENTER]).with_text(id), kind, stars);
    city(&client, "city", [centred("bar", "bar", 2).with_weight(9.0), centred("cafe", "cafe", 4)]).await;
    city(&client, "ferries", [shop("ferry", 100.0, 100.0)]).await;
    let mut own = Shown { screen: open(&client, "own", &["city"], |_| {}).await.unwrap(), time: 0 };
    let mut other = Shown { screen: open(&client, "other", &["city"], |_| {}).await.unwrap(), time: 0 };
    assert_eq!(own.ids().await, ["city/bar"]);

    for filter in [is_kind("cafe"), Filter::Not(is_kind("bar").into()), Filter::Range("stars".into(), Some(3.0), None)]
    {
        set_view(&own.screen, |view| view.filter = Some(filter)).await.unwrap();
        assert_eq!(own.ids().await, ["city/cafe"]);
    }
    assert_eq!(other.ids().await, ["city/bar"]);

    let selected = with(|one: &mut Override| (one.style.priority, one.style.color) = (5, Some("#fff".into())));
    set_view(&own.screen, |view| {
        (view.text_from, view.text_scale) = (vec!["fi".into(), "sv".into()], Some(2.0));
        view.features = [("cafe".into(), selected)].into();
    })
    .await
    .unwrap();
    let labels = own.at_rest(looking_at(0.0, 0.0)).await;
    let cafe = &labels["city/cafe"];
    assert_eq!((labels.len(), cafe.text(), cafe.feature().color()), (1, Some("cafe på svenska"), Some("#fff")));
    assert!((cafe.label().unwrap().rect.height() - 20.0).abs() < 0.1);

    let deep = (0..17).fold(is_kind("cafe"), |filter, _| Filter::Not(filter.into()));
    for filter in [deep, Filter::Any(vec![is_kind("cafe"); 2000])] {
        let error = set_view(&own.screen, |view| view.filter = Some(filter)).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Invalid && error.to_string().contains("filter"), "{error}");
    }
    let sources = with(|settings: &mut Settings| settings.sources = vec!["ferries".into()]);
    own.screen.update(&sources, &["sources"]).await.unwrap();
    assert_eq!(own.ids().await, ["ferries/ferry"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn random_views_show_what_a_scan_keeps_while_the_source_changes() {
    let (_server, client) = daemon(|_| {}).await;
    let (mut rng, kinds) = (Rng::with_seed(1), ["bar", "cafe", "bank"]);
    // There is room for all.
    let random_shop = |rng: &mut Rng, k: u8| {
        let feature = shop(&k.to_string(), f64::from(k % 4) * 90.0 - 140.0, f64::from(k / 4) * 45.0 - 110.0);
        with_kind(feature, kinds[rng.usize(..3)], rng.i64(0..5))
    };
    let mut shops: Vec<_> = (0..24).map(|k| random_shop(&mut rng, k)).collect();
    let mut source = city(&client, "city", shops.clone()).await;
    let mut shown = Shown { screen: open(&client, "own", &["city"], |_| {}).await.unwrap(), time: 0 };
    for _ in 0..12 {
        let (kind, least, needs_both) = (kinds[rng.usize(..3)], rng.i64(0..5), rng.bool());
        let parts = vec![is_kind(kind), Filter::Range("stars".into(), Some(least as f64), None)];
        let filter = if needs_both { Filter::All(parts) } else { Filter::Any(parts) };
        let scale = 0.5 + rng.f64();
        set_view(&shown.screen, |view| (view.filter, view.text_scale) = (Some(filter), Some(scale))).await.unwrap();
        for _ in 0..3 {
            let k = rng.u8(..24);
            shops[usize::from(k)] = random_shop(&mut rng, k);
            source.apply([Edit::Upsert(shops[usize::from(k)].clone())]).await.unwrap();
            let is_kept = |shop: &&Feature| {
                let has_kind = shop.property("kind") == Some(&Value::Text(kind.into()));
                let has_stars = matches!(shop.property("stars"), Some(Value::Integer(stars)) if *stars >= least);
                if needs_both { has_kind && has_stars } else { has_kind || has_stars }
            };
            let mut wanted: Vec<_> = shops.iter().filter(is_kept).map(|shop| format!("city/{}", shop.id())).collect();
            wanted.sort();
            assert_eq!(shown.ids().await, wanted);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_depot_is_one_pile_that_holds_still_and_splits_as_one_zooms_in() {
    let (_server, client) = daemon(|_| {}).await;
    let at = |k: u8| (f64::from(k % 8) * 0.7, f64::from(k / 8) * 0.7);
    let van =
        |k: u8, (x, y)| shop(&format!("van {k}"), x, y).with_text(&format!("Van {k}")).with_marker(Marker::always(9.0));
    let pair = [van(50, (100.0, 80.0)), van(51, (101.0, 80.0))];
    let mut fleet = city(&client, "fleet", (0..37).map(|k| van(k, at(k))).chain(pair)).await;
    let piles = |settings: &mut Settings| settings.piles = Some(with(|piles: &mut Piles| piles.noun = "vans".into()));
    let mut wall = Shown { screen: open(&client, "wall", &["fleet"], piles).await.unwrap(), time: 0 };
    let labels = wall.at_rest(looking_at(0.0, 0.0)).await;
    let (id, pile) = labels.iter().find(|(_, record)| record.feature().count() == Some(37)).unwrap();
    assert_eq!(pile.text(), Some("37 vans"));
    assert_eq!(wall.screen.explain("fleet/van 9", None).await.unwrap().members.len(), 37);
    assert!(labels.values().filter_map(Record::text).any(|text| text.contains("Van 50") && text.contains("Van 51")));

    // A pixel is about four metres here.
    let mut rng = Rng::with_seed(1);
    for _ in 0..10 {
        let mut shaken = |k| place(at(k).0 + rng.f64() - 0.5, at(k).1 + rng.f64() - 0.5);
        fleet
            .apply((0..37).map(|k| Edit::Move(format!("van {k}").into(), shaken(k))).collect::<Vec<_>>())
            .await
            .unwrap();
        let now = wall.at_rest(looking_at(0.0, 0.0)).await;
        assert_eq!((now[id].text(), now[id].anchor(), now[id].label()), (pile.text(), pile.anchor(), pile.label()));
    }
    let mut near = looking_at(2.0, 2.0);
    near.zoom += 6.0;
    assert!(wall.at_rest(near).await.values().filter(|record| record.feature().count().is_none()).count() > 8);
}

#[test]
fn a_callout_stands_at_the_edge_or_beside_a_panel_and_points_the_way() {
    let kind = Kind::Screen;
    let panel = Rect::new(0.0, 0.0, 400.0, 60.0);
    let mut map = kind.map(|settings| {
        settings.styles = [("turn".into(), with(|style: &mut Style| style.callout = true).into())].into();
        settings.panels = vec![panel];
    });
    for (x, y, direction) in
        [(900.0, 0.0, Some(90.0)), (0.0, 120.0, Some(0.0)), (0.0, -9000.0, Some(180.0)), (50.0, 0.0, None)]
    {
        map.apply(upserts([kind.feature("turn", x, y).with_style("turn")]));
        let label = map.label("turn").unwrap();
        assert_eq!(label.callout().map(|callout| callout.direction.abs()), direction);
        let Some(callout) = label.callout() else { continue };
        let rect = Rect::new(label.rect.x0, -label.rect.y1, label.rect.x1, -label.rect.y0).shifted(callout.pixel);
        assert!(Rect::new(0.0, 60.0, 400.0, 300.0).contains(&rect.grown(-1e-6, -1e-6)), "{label:?}");
    }
}

#[test]
fn with_the_car_low_the_road_ahead_has_labels_and_near_outranks_far() {
    let kind = Kind::Screen;
    let mut camera = looking_at(5000.0, 0.0);
    (camera.pitch, camera.padding) = (60.0, Some(Inset { top: 200.0, ..Inset::default() }));
    let features = [kind.feature("near", 0.0, 0.0), kind.feature("far", 0.0, 900.0).with_weight(3.0)];
    for (nearness, winner) in [(0.0, "far"), (4.0, "near")] {
        let mut map = kind.map(|settings| (settings.nearness, settings.max_labels) = (nearness, Some(1)));
        map.settle(upserts(features.clone()).into_iter().chain([Edit::SetScreen(camera)]));
        assert_eq!(shown(&map.engine), [winner]);
    }
}

#[test]
fn a_label_goes_back_to_the_first_of_its_ranked_anchors() {
    for kind in KINDS {
        let time =
            only(kind.feature("time", 0.0, 0.0), &[Offset::CENTER]).with_more_anchors(vec![kind.point(0.0, 90.0)]);
        let blocker = only(kind.feature("blocker", 0.0, 0.0), &[Offset::CENTER]).with_priority(1);
        let mut map = kind.map(|_| {});
        map.settle(upserts([time.with_ranked_anchors(true), blocker]));
        assert_eq!(map.label("time").unwrap().anchor, 1, "{kind:?}");
        map.settle([Edit::Delete("blocker".into())]);
        assert_eq!(map.label("time").unwrap().anchor, 0, "{kind:?}");
    }
}

#[test]
fn a_style_may_end_at_a_zoom_and_keep_its_repeat_distance_to_itself() {
    for kind in [Kind::Camera, Kind::Screen] {
        let mut map = kind.map(|settings| {
            let country = with(|style: &mut Style| style.highest_zoom = Some(13.0));
            let station = with(|style: &mut Style| style.repeat_distance = Some(300.0));
            settings.styles = [("country".into(), country.into()), ("station".into(), station.into())].into();
            settings.repeat_distance = 300.0;
        });
        let named = |id: &str, x, style| kind.feature(id, x, 0.0).with_text("Bath").with_style(style);
        let country = kind.feature("country", 0.0, 90.0).with_style("country");
        let stations = [named("station", 0.0, "station").with_weight(2.0), named("stop", 100.0, "station")];
        map.apply(upserts([country, named("town", -100.0, "")].into_iter().chain(stations)));
        assert_eq!(shown(&map.engine), ["station", "town"], "{kind:?}");
    }
}
