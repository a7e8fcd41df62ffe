//! Screens on a device, which a daemon supplies with tiles through gRPC.

use std::{collections::BTreeMap, time::Duration};

use fastrand::Rng;
use labeld::{
    Camera, Edit, Feature, Geometry, Marker, Obstacle, Point, Rect, Settings, Space,
    client::{Client, Session},
};
use prost::Message;
use tonic::{Code, Request};

use crate::{
    guards::{TOKENS, holding},
    phone::Phone,
    postgres::Cluster,
    process::Shell,
    screens::{place, shop},
    transcript::*,
};

const ZOOM: f64 = 14.0;

/// On the date line, at pixels of `ZOOM` from there.
fn camera(x: f64, y: f64, zoom: f64) -> pb::Screen {
    let (Point { x, y }, size) = (place(x, y), Some(pb::Size { width: 600.0, height: 400.0 }));
    pb::Screen { center: Some(pb::Point { x, y }), zoom, size, ..Default::default() }
}

async fn source(client: &Client, name: &str, features: impl IntoIterator<Item = Feature>) -> Session {
    let only_source = |settings: &mut Settings| {
        (settings.space, settings.source_only) = (Space::Camera(Camera::new(ZOOM, 0.0)), true);
        (settings.along_lines, settings.wrap_share) = (true, Some(0.8));
    };
    let mut source = session(client, name, only_source).await;
    source.apply(upserts(features)).await.unwrap();
    source
}

fn scattered(count: usize, side: f64, seed: u64) -> Vec<Feature> {
    let mut rng = Rng::with_seed(seed);
    (0..count)
        .map(|k| shop(&k.to_string(), (rng.f64() - 0.5) * side, (rng.f64() - 0.5) * side).with_weight(rng.f64()))
        .collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_device_is_sent_does_not_grow_with_the_source() {
    let (server, client) = daemon(|_| {}).await;
    for marker in [None, Some(Marker::always(4.0))] {
        let mut received = Vec::new();
        for count in [50_000, 200_000] {
            let (name, features) = (format!("{count}-{}", marker.is_some()), scattered(count, 8e5, 1));
            source(&client, &name, features.into_iter().map(|feature| feature.with_marker(marker))).await;
            let mut phone = Phone::new(stock(server.address()).await, &name, camera(0.0, 0.0, 3.0), usize::MAX);
            phone.look(camera(0.0, 0.0, 3.0)).await;
            received.push(phone.received as f64);
            let counted = phone.totals.features + phone.totals.omitted_symbols;
            assert!(
                if marker.is_some() { counted.abs_diff(count as u64) < 2000 } else { phone.labels.len() > 100 },
                "{counted}"
            );
        }
        assert!(received[1] < 1.2 * received[0], "{received:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_device_draws_just_what_the_source_has_through_moves_zooms_and_lost_calls() {
    let ((server, client), mut rng) = (daemon(|_| {}).await, Rng::with_seed(1));
    let somewhere = |rng: &mut Rng| place((rng.f64() - 0.5) * 2500.0, (rng.f64() - 0.5) * 2500.0);
    let vehicle = |id: &str, at| point(id, 0.0, 0.0).at(at).with_marker(Marker::always(3.0));
    let mut fleet: BTreeMap<_, _> = (0..600).map(|k| (k.to_string(), somewhere(&mut rng))).collect();
    let mut session = source(&client, "fleet", fleet.iter().map(|(id, &at)| vehicle(id, at))).await;
    let mut phone = Phone::new(stock(server.address()).await, "fleet", camera(0.0, 0.0, ZOOM), usize::MAX);
    for round in 0..24 {
        let (x, y) = ((rng.f64() - 0.5) * 900.0, (rng.f64() - 0.5) * 900.0);
        let (bearing, pitch) = (rng.f64() * 360.0, rng.f64() * 60.0);
        let seen = pb::Screen { bearing, pitch, ..camera(x, y, ZOOM - 2.0 + 3.0 * rng.f64()) };
        phone.look(seen).await;
        if round % 3 == 0 {
            phone.call = None;
        }
        let mut edits = Vec::new();
        for id in (0..100).map(|_| rng.u32(..700).to_string()).collect::<Vec<_>>() {
            let at = (rng.u8(..4) > 0).then(|| somewhere(&mut rng));
            edits.push(at.map_or_else(|| Edit::Delete(id.as_str().into()), |at| Edit::Upsert(vehicle(&id, at))));
            fleet.remove(&id);
            fleet.extend(at.map(|at| (id, at)));
        }
        session.apply(edits).await.unwrap();

        let mut view = crate::screens::looking_at(x, y);
        (view.zoom, view.bearing, view.pitch, view.size.width, view.size.height) =
            (seen.zoom, bearing, pitch, 600.0, 400.0);
        let is_in_view =
            |at: Point| view.project(at).is_some_and(|pixel| Rect::new(0.0, 0.0, 600.0, 400.0).meets(&pixel.into()));
        let expected: BTreeMap<_, _> =
            fleet.iter().filter(|(_, at)| is_in_view(**at)).map(|(id, at)| (format!("fleet/{id}"), *at)).collect();
        assert!(!expected.is_empty());
        phone.follow(|phone| phone.points() == expected).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_line_keeps_its_name_from_tile_to_tile_and_a_long_one_is_simplified() {
    let (server, client) = daemon(|_| {}).await;
    let piece = |k: i32| {
        let vertices = (0..=100).map(|step| f64::from(100 * k + step)).map(|x| place(x, 20.0 * (x / 300.0).sin()));
        Feature::new(k.to_string(), 0.0, 0.0)
            .with_text("Long River")
            .with_geometry(Geometry::Lines(vec![vertices.collect()]))
    };
    let name = Feature::new("town", 0.0, 0.0).at(place(0.0, 120.0)).with_text("Upper Riverside");
    let mut rivers = source(&client, "rivers", (-500..500).map(piece).chain([name])).await;
    let mut phone = Phone::new(stock(server.address()).await, "rivers", camera(0.0, 0.0, ZOOM), usize::MAX);
    phone.look(camera(0.0, 0.0, ZOOM)).await;
    assert!(phone.received < 100_000, "{} bytes for 100,000 vertices", phone.received);
    let town = &phone.labels["rivers/town"];
    assert!(town.font_size.is_some() && !town.size_estimated, "{town:?}");

    let on_river = |phone: &Phone| -> Vec<_> {
        phone
            .labels
            .values()
            .filter(|label| label.repeat.is_some())
            .map(|label| (label.id.clone(), label.anchor))
            .collect()
    };
    let (first, mut checked) = (on_river(&phone), 0);
    for step in 1..=40 {
        let before = on_river(&phone);
        phone.look(camera(f64::from(step) * 30.0, 0.0, ZOOM)).await;
        let middle = place(f64::from(step) * 30.0, 0.0).x;
        for label in before.iter().filter(|(_, anchor)| (anchor.unwrap().x - middle).abs() < 0.008) {
            assert!(on_river(&phone).contains(label), "{label:?} has moved at step {step}");
            checked += 1;
        }
    }
    assert!(!first.is_empty() && checked > 10, "{checked}");

    // One obstacle reaches into every tile, and each tile's copy of the river loses the pieces.
    let (near, far) = (place(900.0, -300.0), place(1500.0, 300.0));
    rivers
        .apply([Edit::UpsertObstacle("dam".into(), Obstacle::Rect(Rect::new(near.x, near.y, far.x, far.y)))])
        .await
        .unwrap();
    phone.follow(|phone| phone.labels.is_empty()).await;
    rivers.apply([Edit::DeleteObstacle("dam".into())]).await.unwrap();
    phone.follow(|phone| !phone.labels.is_empty()).await;
    rivers.apply((8..16).map(|k| Edit::Delete(k.to_string().into()))).await.unwrap();
    phone.follow(|phone| phone.labels.is_empty()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_have_equal_pieces_in_other_slots_send_the_same_ids_and_fingerprints() {
    let piece = |k: i32| {
        let ends = [k, k + 1].map(|end| place(100.0 * f64::from(end), 0.0));
        Feature::new(k.to_string(), 0.0, 0.0).with_text("Long Road").with_geometry(Geometry::Lines(vec![ends.into()]))
    };
    for pieces in [2, 40] {
        let mut seen = Vec::new();
        for is_reversed in [false, true] {
            let (server, client) = daemon(|_| {}).await;
            let mut road: Vec<_> = (0..pieces).map(piece).collect();
            if is_reversed {
                road.reverse();
            }
            source(&client, "roads", road).await;
            let mut phone = Phone::new(stock(server.address()).await, "roads", camera(0.0, 0.0, ZOOM), usize::MAX);
            phone.look(camera(0.0, 0.0, ZOOM)).await;
            assert!(!phone.labels.is_empty());
            // A request has the sum of the fingerprints in each tile.
            let request = pb::WatchTilesRequest::decode(&phone.device.request().unwrap()[..]).unwrap();
            seen.push((phone.labels, request));
        }
        assert_eq!(seen[0], seen[1]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_route_that_is_too_long_for_the_cache_comes_on_the_way() {
    const CACHE: usize = 1 << 20;
    let (server, client) = daemon(|_| {}).await;
    let along = |k: u32| shop(&k.to_string(), f64::from(k) * 2.0, f64::from(k * 37 % 400) - 200.0);
    source(&client, "road", (0..15_000).map(along)).await;
    let mut phone = Phone::new(stock(server.address()).await, "road", camera(0.0, 0.0, ZOOM), CACHE);
    phone.device.set_route(&[place(0.0, 0.0), place(30_000.0, 0.0)], &camera(0.0, 0.0, ZOOM).encode_to_vec()).unwrap();
    for step in 0..=60 {
        let (before, here) = (phone.device.route_share(), f64::from(step) / 60.0);
        phone.frame(Some(camera(30_000.0 * here, 0.0, ZOOM)));
        phone.frame(None);
        assert!(
            step == 0 || phone.labels.len() > 50,
            "{} labels before the call at {here}, with {before:?}",
            phone.labels.len()
        );
        phone.look(camera(30_000.0 * here, 0.0, ZOOM)).await;
        let share = phone.device.route_share().unwrap();
        assert!(share >= here && (step > 0 || share < 0.5), "{share} at {here}");
        assert!(phone.device.cache_bytes() < 2 * CACHE, "{} bytes", phone.device.cache_bytes());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn tokens_and_limits_apply_to_tiles_and_a_bad_request_is_named() {
    let shell = Shell::new();
    shell.write("tokens", TOKENS);
    let daemon = shell.serve("--memory --tokens tokens --max-watchers 4 --max-tiles 3");
    source(&holding(&daemon.address, "admin").await, "city", []).await;
    let mut stock = stock(&daemon.address).await;
    let mut call = async |token: &str, tiles: &[[u32; 3]]| {
        let tiles = tiles.iter().map(|&[z, x, y]| pb::Tile { z, x, y, ..Default::default() }).collect();
        let source = pb::watch_tiles_request::Source { session: "city".into(), tiles, ..Default::default() };
        let mut request = Request::new(pb::WatchTilesRequest { sources: vec![source], marker: None });
        request.metadata_mut().insert("authorization", format!("Bearer {token}-0123456789abcdef").parse().unwrap());
        stock.watch_tiles(request).await
    };
    for (token, tiles, code, words) in [
        ("stranger", &[][..], Code::Unauthenticated, "not known"),
        ("fleet", &[], Code::PermissionDenied, "car:"),
        ("reader", &[[2, 0, 0], [2, 1, 0], [2, 2, 0], [2, 3, 0]], Code::ResourceExhausted, "--max-tiles"),
        ("reader", &[[1, 2, 0]], Code::InvalidArgument, "sources[0].tiles[0].x"),
        ("reader", &[[u32::MAX, 0, 0]], Code::InvalidArgument, "sources[0].tiles[0].z"),
        ("reader", &[[1, 1, 0], [1, 1, 0]], Code::InvalidArgument, "tiles[1] is listed twice"),
    ] {
        let status = call(token, tiles).await.unwrap_err();
        assert!(status.code() == code && status.message().contains(words), "{status:?}");
    }
    let _open = [call("reader", &[]).await.unwrap(), call("reader", &[[0, 0, 0]]).await.unwrap()];
    assert!(call("reader", &[]).await.unwrap_err().message().contains("--max-watchers"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
async fn a_device_resumes_on_another_node_and_follows_its_source_through_a_failover() {
    let mut cluster = Cluster::start(Shell::new(), "").await;
    let named = |shop: Feature| Feature::new(shop.id().clone(), 0.0, 0.0).at(shop.point()).with_text("Harbour");
    let mut city = source(&cluster.clients().await[0], "city", scattered(150, 900.0, 1).into_iter().map(named)).await;
    let owner = cluster.owner("city").await;
    let mut phone =
        Phone::new(stock(&cluster.nodes[owner].0.address).await, "city", camera(0.0, 0.0, ZOOM), usize::MAX);
    phone.look(camera(0.0, 0.0, ZOOM)).await;
    let (before, at_first) = (phone.labels.clone(), std::mem::take(&mut phone.received));

    (phone.daemon, phone.call) = (stock(&cluster.nodes[(owner + 1) % 3].0.address).await, None);
    phone.look(camera(0.0, 0.0, ZOOM)).await;
    assert!(phone.labels == before && phone.received < at_first / 4, "{} bytes after {at_first}", phone.received);

    cluster.nodes[owner].0.kill();
    tokio::time::sleep(Duration::from_millis(300)).await;
    city.apply(upserts([shop("new", 0.0, 0.0).with_priority(1)])).await.unwrap();
    phone.follow(|phone| phone.labels.contains_key("city/new")).await;
}
