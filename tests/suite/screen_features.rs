//! Where a screen's features meet: clusters and views, callouts and lines, caps and motion.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;
use labeld::{
    Blocker, Edit, Feature, Geometry, Marker, Obstacle, Override, Piles, Preset, Settings, Source, Space, Style, View,
};

use crate::{
    phone::Phone,
    phone_screen::{Screen, place, source},
    transcript::*,
};

fn van_style(size: f64, color: &str) -> Style {
    with(|style: &mut Style| {
        style.marker = Some(Marker::always(size));
        style.color = Some(color.into());
    })
}

fn van(number: u8) -> Feature {
    point(&number.to_string(), 0.0, 0.0).at(place(0.1 * f64::from(number), 0.0)).with_text("Van").with_style("van")
}

fn depot(vans: u8) -> Source {
    source(|settings| settings.styles = [("van".into(), van_style(10.0, "#f00").into())].into(), (0..vans).map(van))
}

fn ask_for_clusters(settings: &mut Settings) {
    settings.piles = Some(with(|piles: &mut Piles| piles.noun = "vehicles".into()));
}

#[test]
fn a_cluster_follows_its_members() {
    let fleet = depot(5);
    let mut screen = Screen::new(&fleet, ask_for_clusters);
    let look = |screen: &Screen| {
        let [cluster] = &screen.labels().map(|record| record.feature()).collect::<Vec<_>>()[..] else { panic!() };
        (cluster.count(), cluster.color().map(String::from), cluster.marker(), cluster.weight(), cluster.priority())
    };
    assert_eq!(look(&screen), (Some(5), Some("#f00".into()), Some(Marker::always(10.0)), 5.0, 0));

    let mut settings = fleet.inspect(|engine| engine.settings().clone());
    settings.styles.insert("van".into(), van_style(16.0, "#00f").into());
    fleet.apply([Edit::SetSettings(settings.into())]).unwrap();
    fleet.apply(upserts((0..5).map(|number| van(number).with_weight(3.0).with_priority(2)))).unwrap();
    screen.frame(100);
    assert_eq!(look(&screen), (Some(5), Some("#00f".into()), Some(Marker::always(16.0)), 15.0, 2));
}

#[test]
fn a_vehicle_that_is_selected_leaves_the_number_of_the_others_in_sight() {
    let selected = with(|change: &mut Override| {
        change.style.must_show = true;
        change.style.priority = i32::MAX;
    });
    let view = with(|view: &mut View| view.features = [("3".into(), selected)].into());
    let mut screen = Screen::new(&depot(14), |settings| {
        *settings = Preset::Readable.over(settings.clone());
        ask_for_clusters(settings);
        settings.views = [("city".into(), view.into())].into();
    });
    screen.rest();
    let mut labels: Vec<_> = screen.labels().collect();
    labels.sort_by_key(|record| record.text());
    assert_eq!(labels.iter().map(|record| record.text().unwrap()).collect::<Vec<_>>(), ["13 vehicles", "Van"]);
    assert!(!screen.box_of(labels[0]).overlaps(&screen.box_of(labels[1])));
}

fn callout_style(priority: i32) -> Style {
    with(|style: &mut Style| {
        style.callout = true;
        style.priority = priority;
    })
}

#[test]
fn callouts_are_all_shown_or_else_counted() {
    for count in [20, 100] {
        let far = |number: u8| {
            let angle = f64::from(number);
            point(&number.to_string(), 0.0, 0.0).at(place(3000.0 * angle.cos(), 3000.0 * angle.sin())).with_style("far")
        };
        let ships =
            source(|settings| settings.styles = [("far".into(), callout_style(0).into())].into(), (0..count).map(far));
        let screen = Screen::new(&ships, |_| {});
        let totals = screen.engine.totals();
        assert_eq!((totals.shown(), totals.omitted_features()), if count == 20 { (20, 0) } else { (64, 36) });
        for number in (0..count).filter(|number| screen.engine.get(&format!("city/{number}")).is_none()) {
            let explanation = screen.engine.explain(&format!("city/{number}"), None).unwrap();
            assert_eq!(explanation.positions[0].blockers, [Blocker::Limit("callouts".into())]);
        }
    }
}

#[test]
fn a_line_or_an_area_can_be_made_to_show_and_can_be_called_out() {
    // Neither is large enough for its name.
    let vertices = vec![place(0.0, 0.0), place(20.0, 0.0), place(20.0, 20.0)];
    for geometry in [Geometry::Lines(vec![vertices.clone()]), Geometry::Area(vec![vertices])] {
        let small = point("small", 0.0, 0.0).at(place(0.0, 0.0)).with_geometry(geometry).with_text("Small");
        let settings = |settings: &mut Settings| {
            settings.along_lines = true;
            settings.inside_areas = true;
            settings.styles = [("far".into(), callout_style(0).into())].into();
        };
        let city = source(settings, [small.clone()]);
        let mut screen = Screen::new(&city, |_| {});
        let callouts = |screen: &Screen| -> Vec<_> {
            screen.labels().map(|record| record.label().unwrap().callout().map(|callout| callout.direction)).collect()
        };
        assert_eq!(callouts(&screen), []);
        city.apply([Edit::Upsert(small.clone().with_must_show(true))]).unwrap();
        screen.frame(100);
        assert_eq!(callouts(&screen), [None]);

        city.apply([Edit::Upsert(small.with_style("far"))]).unwrap();
        screen.pan_to(-2000.0, 10.0, 100);
        assert_eq!(callouts(&screen), [Some(90.0)]);
        screen.pan_to(0.0, 0.0, 100);
        assert_eq!(callouts(&screen), [None]);
    }
}

#[test]
fn a_callouts_label_has_the_form_in_serde_that_it_had_in_release_3() {
    let json = serde_json::json!({
        "rect": { "x0": 1.0, "y0": 2.0, "x1": 41.0, "y1": 12.0 }, "offset": { "x": 0.0, "y": 0.0 }, "anchor": 0,
        "min_zoom": 0, "head_start": 0, "text": 0, "has_leader": false, "clear_from": 0,
        "is_at_edge": true, "shape": { "x0": 382.0, "y0": 422.0, "x1": 90.0, "y1": 0.0 },
    });
    let label: labeld::Label = serde_json::from_value(json.clone()).unwrap();
    let callout = label.callout().unwrap();
    assert_eq!((callout.pixel, callout.direction), (labeld::Point::new(382.0, 422.0), 90.0));
    assert_eq!(serde_json::to_value(label).unwrap(), json);
}

/// Small shops that leave little room, in a strip to the north.
fn shops(count: usize, width: f64, length: f64) -> Vec<Feature> {
    let mut rng = Rng::with_seed(3);
    let shop = |number: usize| {
        let at = place((rng.f64() - 0.5) * width, rng.f64() * length - 500.0);
        point(&number.to_string(), 0.0, 0.0)
            .at(at)
            .with_size(40.0 + rng.f64() * 50.0, 14.0)
            .with_weight(1.0 + 9.0 * rng.f64())
    };
    (0..count).map(shop).collect()
}

#[test]
fn a_callout_that_has_to_cover_the_route_keeps_lower_priorities_off() {
    let city = source(|_| {}, shops(2000, 500.0, 2000.0));
    let mut screen = Screen::new(&city, |settings| settings.styles = [("turn".into(), callout_style(2).into())].into());
    // No position beside the callout is off this route, nor any on a leader line.
    let route = Obstacle::Line { points: vec![place(0.0, -500.0), place(0.0, 5000.0)], width: 130.0 };
    let turn = point("turn", 0.0, 0.0).at(place(0.0, 5000.0)).with_size(170.0, 24.0).with_style("turn");
    screen.apply(vec![Edit::UpsertObstacle("route".into(), route), Edit::Upsert(turn)], 0);
    for frame in 0..200 {
        screen.pan_to(0.0, f64::from(frame) * 3.0, 50);
        let turn = screen.engine.get("turn").unwrap();
        assert!(turn.label().unwrap().is_overlapping());
        let instruction = screen.box_of(turn).grown(-1e-3, -1e-3);
        let covering = screen.labels().filter(|record| screen.box_of(record).overlaps(&instruction));
        assert_eq!(covering.count(), 1, "in frame {frame}");
        assert!(screen.labels().count() > 40);
    }
}

#[test]
fn a_cap_makes_a_screen_no_less_calm() {
    let city = source(|_| {}, shops(700, 2000.0, 4000.0));
    // How many labels came in fifty seconds, and how many of those went within a second.
    let drive = |max_labels: Option<u32>| {
        let mut screen = Screen::new(&city, |settings| {
            let Space::Screen(camera) = &mut settings.space else { unreachable!() };
            camera.size = labeld::Size { width: 1920.0, height: 720.0 };
            settings.max_labels = max_labels;
        });
        let mut came = BTreeMap::new();
        let mut brief = 0;
        for frame in 1..=1000 {
            for change in screen.pan_to(0.0, f64::from(frame) * 2.5, 50).labels() {
                if change.departure().is_none() {
                    came.entry(change.id().to_owned()).or_insert(screen.time);
                } else if came.get(change.id()).is_some_and(|&time| screen.time < time + 1000) {
                    brief += 1;
                }
            }
        }
        (came.len(), brief)
    };
    let (_, brief_without_cap) = drive(None);
    let (came, brief) = drive(Some(45));
    assert!(came > 100 && brief <= brief_without_cap, "{brief} of {came}, and {brief_without_cap} without the cap");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_answer_has_the_marker_of_the_style_of_a_screens_own_feature() {
    let (server, client) = daemon(|_| {}).await;
    let styles = |settings: &mut Settings| settings.styles = [("car".into(), van_style(12.0, "#f00").into())].into();
    let mut screen = crate::screens::open(&client, "own", &[], styles).await.unwrap();
    screen.apply([Edit::Upsert(crate::screens::shop("car", 0.0, 0.0).with_style("car"))]).await.unwrap();
    let request = pb::QueryRequest { session: screen.name().into(), ..Default::default() };
    let mut answer = stock(server.address()).await.query(request).await.unwrap().into_inner();
    let labels = answer.message().await.unwrap().unwrap().delta.unwrap().labels;
    assert_eq!(labels[0].feature.as_ref().unwrap().marker.map(|marker| marker.size), Some(12.0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_device_without_a_link_lets_an_incident_expire() {
    let (server, client) = daemon(|_| {}).await;
    let shop = |id: &str, x| point(id, 0.0, 0.0).at(place(x, 0.0));
    let incident = shop("incident", 100.0).with_time_to_live(Duration::from_secs(12));
    crate::screens::city(&client, "city", [shop("cafe", 0.0), incident]).await;
    let center = Some(pb::Point { x: 10.0, y: 0.0 });
    let camera =
        pb::Screen { center, zoom: 16.0, size: Some(pb::Size { width: 390.0, height: 844.0 }), ..Default::default() };
    let mut phone = Phone::new(stock(server.address()).await, "city", camera, usize::MAX);
    phone.look(camera).await;
    phone.frame(None);
    assert_eq!(phone.labels.len(), 2);

    // It makes only the frames that it asks for, and hears nothing more.
    while let Some(due) = phone.device.next_frame().filter(|&due| due < 20_000) {
        assert!(due > phone.time);
        phone.frame_at(None, due);
    }
    assert_eq!(phone.labels.keys().collect::<Vec<_>>(), ["city/cafe"]);
}
