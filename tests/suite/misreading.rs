//! A file is read as it was meant, or the command says what it did not take.

use labeld::client::Client;
use serde_json::{Value, json};

use crate::{
    feeds::contents,
    field::{place_of, placed, refused},
    process::Shell,
};

fn place_of_geometry(geometry: &str) -> [f64; 2] {
    place_of(&placed(format!("name,geom\nA,\"{geometry}\"\n"), "--zoom 3").0[0])
}

fn properties(content: &str) -> Vec<Value> {
    let shell = Shell::new();
    shell.write("in", content);
    let lines = shell.ok("place in --format geojsonl").out;
    lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["properties"].clone()).collect()
}

#[test]
fn two_files_without_ids_lose_nothing_unmentioned() {
    let feature = |id: &str| format!(r#"{{"type":"Feature",{id}"geometry":{{"type":"Point","coordinates":[1,2]}}}}"#);
    let (rows, _) = placed([feature(r#""id":2,"#), feature("")].join("\n"), "");
    assert_eq!([&rows[0]["id"], &rows[1]["id"]].map(|id| id == "2").iter().filter(|&&is| is).count(), 1);

    let shell = Shell::new();
    let daemon = shell.serve("--memory");
    shell.write("towns.csv", "name,lon,lat\nUlm,10,48\n");
    shell.write("peaks.csv", "name,lon,lat\nSäntis,9,47\n");
    let load = |words: &str| shell.ok(&format!("load {words} --session map --server {}", daemon.address)).err;
    let all = || {
        tokio::runtime::Runtime::new()
            .unwrap()
            .block_on(async { contents(&Client::connect([&daemon.address]).await.unwrap().session("map")).await })
    };
    load("towns.csv --style town --replace");
    for _ in 0..2 {
        assert!(load("peaks.csv --style peak --replace").contains("peak-1"));
        load("towns.csv --style town --replace");
        assert_eq!(all(), ["Säntis@9", "Ulm@10"]);
    }
    assert!(load("peaks.csv").contains("warning: the file has no ids"));
}

#[test]
fn every_kind_of_geometry_is_right_or_refused_by_name() {
    let hex = |numbers: &[f64]| {
        numbers.iter().flat_map(|n| n.to_le_bytes()).map(|byte| format!("{byte:02X}")).collect::<String>()
    };
    let with_empty_point =
        format!("0104000000020000000101000000{}0101000000{}", hex(&[f64::NAN; 2]), hex(&[10.0, 50.0]));
    for geometry in [
        "MULTIPOINT(EMPTY,(10 50))",
        "MULTIPOINT(10 50,EMPTY)",
        "GEOMETRYCOLLECTION(POINT EMPTY,POINT(10 50))",
        "SRID=4326;POINT(10 50 3)",
        "SRID=4326;POINTM(10 50 3)",
        "POINT ZM (10 50 3 4)",
        &with_empty_point,
    ] {
        assert_eq!(place_of_geometry(geometry), [10.0, 50.0], "{geometry}");
    }
    let arc = format!("010800000003000000{}", hex(&[0.0, 0.0, 1.0, 1.0, 2.0, 0.0]));
    for (geometry, words) in [
        ("CURVEPOLYGON((0 0,1 1,2 0,0 0))", ["CURVEPOLYGON", "ST_CurveToLine"]),
        (&format!("010900000001000000{arc}"), ["COMPOUNDCURVE", "ST_CurveToLine"]),
        (&format!("010700000001000000{arc}"), ["CIRCULARSTRING", "ST_CurveToLine"]),
        ("TIN(((0 0 0,1 1 0,2 0 0,0 0 0)))", ["TIN", "ST_ForceSFS"]),
        ("SRID=4807;POINT(1 54)", ["EPSG:4807", "ogr2ogr"]),
        ("POINT(10 50 high)", ["line 2", "WKT"]),
    ] {
        refused("in.csv", format!("name,geom\nA,\"{geometry}\"\n"), &words);
    }
}

#[test]
fn a_shape_is_named_across_the_date_line_and_on_its_truly_largest_part() {
    for geometry in ["POLYGON((178 -18,-178 -18,-178 -14,178 -14,178 -18))", "LINESTRING(179 0,-179 0)"] {
        assert!((179.0..=180.0).contains(&place_of_geometry(geometry)[0].abs()), "{geometry}");
    }
    assert!(place_of_geometry("POLYGON((-180 -80,180 -80,180 80,-180 80,-180 -80))")[0].abs() < 60.0);
    let country = "MULTIPOLYGON(((10 78,20 78,20 82,10 82,10 78)),((0 0,5 0,5 5,0 5,0 0)))";
    assert!(place_of_geometry(country)[1] < 5.0);
}

#[test]
fn numbers_and_booleans_keep_their_types_and_codes_stay_text() {
    let table = "name;lon;lat;stars;open;zip;mixed\nA;1.5;2;4.40;TRUE;01234;3.0\nB;3.5;4;3;false;12345;n/a\n";
    for table in [table.replace(';', ","), table.replace('.', ",")] {
        let rows = properties(&table);
        let column = |name: &str| json!([rows[0][name], rows[1][name]]);
        assert_eq!([0, 1].map(|k| rows[k]["stars"].as_f64()), [Some(4.4), Some(3.0)]);
        assert_eq!((column("open"), column("zip")), (json!([true, false]), json!(["01234", "12345"])));
        assert_eq!(rows[0]["mixed"].as_str().unwrap().len(), 3);
    }
    assert_eq!(properties("name,lon,lat,visitors\nA,1.5,2,\"1,000,000\"\nB,3,4,7\n")[0]["visitors"], 1_000_000);
}

#[test]
fn the_texts_and_coordinates_are_found_or_the_advice_finds_them() {
    let districts = "NAME_0,NAME_1,NAME_2,lon,lat\nGermany,Bayern,Hof,12,50\nGermany,Bayern,Cham,13,49\n";
    assert_eq!(placed(districts, "").0[0]["text"], "Hof");
    assert_eq!(placed(districts, "--text-column NAME_1").0[0]["text"], "Bayern");
    for name in ["nom", "place"] {
        assert_eq!(placed(format!("{name},lon,lat\nLyon,5,46\n"), "").0[0]["text"], "Lyon");
    }
    assert!(placed("gemeinde,lon,lat\nUlm,10,48\n", "").1.contains("the columns are \"gemeinde\""));
    let german = "NAME;LAENGE;BREITE\nUlm;9,99;48,4\n";
    refused("in.csv", german, &["--lon-column", "LAENGE"]);
    assert_eq!(place_of(&placed(german, "--lon-column LAENGE --lat-column BREITE").0[0]), [9.99, 48.4]);
    refused("in.csv", "Ulm,10,48\nHof,12,50\n", &["header is missing", "--header"]);
}

#[test]
fn a_guessed_column_that_does_not_fit_is_a_property_and_a_named_one_is_an_error() {
    assert!(placed("name,lon,lat,width,height\nGate,10,48,3,4\n", "").1.contains("far too small"));
    for (columns, fitting, odd, flag) in [
        ("width,height", "30,10", ",4", "--width-column width"),
        ("width,height", "30,10", "3 m,4", "--width-column width"),
        ("priority", "1", "forward", "--priority-column priority"),
        ("population", "7", "ca. 500", "--weight-column population"),
    ] {
        let table = format!("name,lon,lat,{columns}\nA,1,2,{fitting}\nB,30,4,{odd}\n");
        let (rows, summary) = placed(&table, "");
        assert!(rows.len() == 2 && summary.contains("plain propert"), "{summary}");
        let shell = Shell::new();
        shell.write("in.csv", table);
        shell.fails(&format!("place in.csv {flag}"), &["line 3"]);
    }
    let tags = r#"{"type":"Feature","properties":{"name":"A","priority":"forward"},"geometry":{"type":"Point","coordinates":[1,2]}}"#;
    assert!(properties(tags)[0].as_object().unwrap().values().any(|value| value == "forward"));
}

#[test]
fn json_records_are_read_and_other_formats_name_their_conversion() {
    let records = [r#"{"name":"Ulm","lon":10,"lat":48,"type":"town"}"#, r#"{"name":"Hof","lon":12,"lat":50}"#];
    for content in [format!("[{}]", records.join(",")), records.join("\n")] {
        let (rows, _) = placed(content, "");
        assert_eq!((rows.len(), place_of(&rows[0]), rows[0]["type"].as_str()), (2, [10.0, 48.0], "town"));
    }
    refused("in.json", r#"[{"name":"Ulm"}]"#, &["\"type\"", "lon"]);
    refused("in.json", r#"{"type":"Topology","objects":{},"arcs":[]}"#, &["TopoJSON", "ogr2ogr"]);
    let shell = Shell::new();
    shell.write("in.csv", "name,lon,lat\nUlm,10,48\n");
    shell.write("font.woff2", b"wOF2\0\x01\0\0");
    shell.fails("place in.csv --font font.woff2", &["WOFF", "fonttools"]);
}

#[test]
fn an_arrow_turns_with_the_map_and_has_no_direction_without_a_heading() {
    let shell = Shell::new();
    shell.write("styles.json", r#"{"ship": {"symbol": {"shape": "arrow", "width": 12, "height": 12}}}"#);
    let picture = |heading: &str| {
        shell.write("in.csv", format!("name,lon,lat,heading\nAda,10,48,{heading}\n"));
        shell.ok("place in.csv --zoom 9 --bearing 90 --styles styles.json --style ship --format svg").out
    };
    assert!(picture("90").contains("rotate(0)") && picture("180").contains("rotate(90)"), "{}", picture("90"));
    assert!(
        picture("90").contains("L.68 .73") && !picture("511").contains("L.68 .73") && !picture("").contains("L.68 .73")
    );
}

#[test]
fn a_name_wraps_at_a_space_sooner_than_at_a_hyphen() {
    let (rows, _) = placed("name,x,y\nVilla Nova del-Mar,0,0\n", "--max-text-width 90");
    assert_eq!(rows[0]["wrapped_text"], "Villa Nova\ndel-Mar");
}
