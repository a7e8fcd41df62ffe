//! Tiles, metrics, and the pages of other origins.

use std::io::Read;

use labeld::{Feature, Space};

use crate::{process::fetch, transcript::*};

#[tokio::test(flavor = "multi_thread")]
async fn a_tiles_etag_changes_only_when_the_tile_does() {
    let (server, client) = daemon(|_| {}).await;
    let (address, mut map) = (
        server.address().to_string(),
        session(&client, "towns", |settings| settings.space = Space::Zooms { min: 2, max: 6 }).await,
    );
    map.apply(upserts([
        Feature::new("ulm", 10.0, 48.4).with_text("Ulm"),
        Feature::new("lima", -77.0, -12.0).with_text("Lima"),
    ]))
    .await
    .unwrap();
    let index: serde_json::Value = serde_json::from_str(fetch(&address, "GET /tiles/towns.json", &[]).text()).unwrap();
    assert_eq!(index["tiles"][0], format!("http://{address}/tiles/towns/{{z}}/{{x}}/{{y}}.mvt"));
    let tile = |headers: &[&str]| fetch(&address, "GET /tiles/towns/4/8/5.mvt", headers);
    let (plain, packed, mut unpacked) = (tile(&[]), tile(&["accept-encoding: br, gzip"]), Vec::new());
    flate2::read::GzDecoder::new(&packed.body[..]).read_to_end(&mut unpacked).unwrap();
    assert!(
        plain.body == unpacked
            && plain.body.windows(3).any(|bytes| bytes == b"Ulm")
            && tile(&["accept-encoding: gzip;q=0"]).body == unpacked
    );
    let known = format!("if-none-match: {}", plain.header("etag").unwrap());
    map.apply([move_to("lima", -76.0, -12.0)]).await.unwrap();
    assert_eq!(tile(&[&known]).status, 304);
    map.apply([move_to("ulm", 10.1, 48.4)]).await.unwrap();
    assert_eq!(tile(&[&known]).status, 200);

    session(&client, "plane", |_| {}).await;
    let paths = ["towns/4/16/0.mvt", "towns/40/0/0.mvt", "nobody/0/0/0.mvt", "plane/0/0/0.mvt", "towns/0/0/0.mvt"];
    assert_eq!(paths.map(|path| fetch(&address, &format!("GET /tiles/{path}"), &[]).status), [404, 404, 404, 400, 200]);
}

#[tokio::test(flavor = "multi_thread")]
async fn other_origins_and_host_names_are_let_in_only_by_flag() {
    let (server, _client) = daemon(|config| {
        (config.allowed_origins, config.allowed_hosts) = (vec!["https://maps.test".into()], vec!["proxy.test".into()]);
    })
    .await;
    let address = server.address().to_string();
    let get = |header: &str| fetch(&address, "GET /metrics", &[header]);
    let own = format!("origin: http://{address}");
    let headers = [
        &own,
        "host: localhost:1",
        "host: proxy.test",
        "host: rebound.test",
        "origin: http://other.test",
        "origin: null",
        "origin: http://127.0.0.1:1",
    ];
    assert_eq!(headers.map(|header| get(header).status), [200, 200, 200, 403, 403, 403, 403]);
    assert_eq!(get("origin: https://maps.test").header("access-control-allow-origin"), Some("https://maps.test"));
    let call = "/labeld.v1.LabelService/ListSessions";
    let preflight =
        |origin| fetch(&address, &format!("OPTIONS {call}"), &[origin, "access-control-request-method: POST"]).status;
    assert_eq!(["origin: https://maps.test", "origin: http://other.test"].map(preflight), [200, 403]);
    let web = fetch(
        &address,
        &format!("POST {call}"),
        &["origin: http://other.test", "content-type: application/grpc-web+proto", "content-length: 0"],
    );
    assert_eq!(web.header("grpc-status"), Some("7"));
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_count_edits_and_refusals_and_name_no_session() {
    let (server, client) = daemon(|_| {}).await;
    let mut map = session(&client, "private", |_| {}).await;
    map.apply(upserts([point("A", 0.0, 0.0), point("B", 100.0, 0.0)])).await.unwrap();
    map.apply([move_to("C", 0.0, 0.0)]).await.unwrap_err();
    let page = fetch(&server.address().to_string(), "GET /metrics", &[]);
    for line in [
        "labeld_edits_total 2",
        "labeld_refusals_total{code=\"NotFound\"} 1",
        "labeld_repair_seconds_count 1",
        "labeld_shown_weight_ratio 1",
    ] {
        assert!(page.text().contains(line), "{line} is not in {}", page.text());
    }
    assert!(!page.text().contains("private"));
}
