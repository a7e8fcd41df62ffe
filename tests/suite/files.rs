//! Files as people really save them.

use serde_json::Value;

use crate::process::Shell;

const CLEAN: &str = "id,name,lon,lat,population\n1,Köln,6.95,50.93,1000000\n2,Düsseldorf,6.78,51.23,600000\n3,Mönchengladbach,6.44,51.19,260000\n";

fn labels(shell: &Shell, bytes: impl AsRef<[u8]>) -> String {
    shell.write("in.csv", bytes);
    shell.ok("place in.csv --zoom 3..8").out
}

#[test]
fn every_way_of_saving_a_table_gives_the_same_labels() {
    let shell = Shell::new();
    let utf16 =
        |to_bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{CLEAN}").encode_utf16().flat_map(to_bytes).collect::<Vec<_>>();
    let mut gzipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    std::io::Write::write_all(&mut gzipped, CLEAN.as_bytes()).unwrap();
    let variants: [Vec<u8>; 11] = [
        format!("\u{feff}{CLEAN}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        CLEAN.replace(',', ";").replace('.', ",").into(),
        CLEAN.replace(',', "\t").into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace(',', " , ").into(),
        CLEAN.replace('\n', "\n\n,,,,\n").into(),
        format!(
            "Towns on the Rhine\n\n{}",
            CLEAN.replace("id,name,lon,lat,population", "ID,Title,LNG,Latitude,POP_MAX")
        )
        .into(),
        gzipped.finish().unwrap(),
    ];
    let clean = labels(&shell, CLEAN);
    assert!(clean.starts_with("id,lon,lat,min_zoom,x0,y0,x1,y1") && clean.contains("Düsseldorf"));
    for (k, variant) in variants.into_iter().enumerate() {
        assert_eq!(labels(&shell, variant).replace("Title,POP_MAX", "name,population"), clean, "variant {k}");
    }
}

#[test]
fn the_summary_says_what_was_found_out_and_left_out() {
    let shell = Shell::new();
    shell.write("in.csv", format!("{CLEAN}4,,7,51,5\n5,東京,7.1,51,5\n6,Nowhere,north,51,5\n1,Twice,7,52,5\n"));
    shell.fails("place in.csv", &["in.csv", "line 7", "north", "--skip-bad-rows"]);
    let summary = shell.ok("place in.csv --skip-bad-rows").err;
    for words in ["population", "picked to suit", "2 bad rows skipped", "1 feature with neither", "1 size estimated"] {
        assert!(summary.contains(words), "{words} is not in {summary}");
    }
    shell.write("in.csv", format!("{CLEAN}1,Twice,7,52,5\n"));
    shell.fails("place in.csv", &["line 5", "line 2"]);
    shell.write("in.csv", "id,x,y,text\na,1,2,A\nb,3,4,B\nTotal,4,6,\n");
    shell.fails("place in.csv", &["line 4", "total"]);
    shell.write("in.csv", "// towns\n{\"type\":\"FeatureCollection\",\"features\":[]}");
    shell.fails("place in.csv", &["line 1", "not JSON"]);
    shell.write("in.csv", "id,x,y,text\na,1,2,A\0\n");
    shell.fails("place in.csv", &["line 2", "NUL"]);
    shell.write("in.csv", "name,lat,lon\nTokyo,139.7,35.7\n");
    shell.fails("place in.csv", &["line 2", "swapped"]);
    shell.write("in.csv", "name,east,north\nTokyo,139.7,35.7\n");
    shell.fails("place in.csv", &["--x-column"]);
    shell.ok("place in.csv --x-column east --y-column north");
}

fn geojson(features: &[(&str, &str, &str)]) -> Vec<String> {
    features
        .iter()
        .map(|(id, geometry, properties)| {
            format!(r#"{{"type":"Feature","id":{id},"geometry":{geometry},"properties":{properties}}}"#)
        })
        .collect()
}

#[test]
fn ids_stay_exact_in_every_output() {
    let (shell, ids) = (Shell::new(), ["0", "7", "\"007\"", "9007199254740992", "9007199254740993"]);
    let features = geojson(&ids.map(|id| (id, r#"{"type":"Point","coordinates":[1,2]}"#, r#"{"name":"A"}"#)));
    shell.write("in.geojson", format!(r#"{{"type":"FeatureCollection","features":[{}]}}"#, features.join(",")));
    let wanted = ids.map(|id| id.trim_matches('"'));
    assert!(shell.ok("place in.geojson").out.lines().skip(1).map(|line| line.split(',').next().unwrap()).eq(wanted));
    let out: Value = serde_json::from_str(&shell.ok("place in.geojson --format geojson").out).unwrap();
    assert!(
        out["features"].as_array().unwrap().iter().map(|feature| feature["id"].to_string().replace('"', "")).eq(wanted)
    );
}

#[test]
fn geojson_lines_come_from_standard_input_with_their_properties() {
    let shell = Shell::new();
    let lines = geojson(&[
        (
            "1",
            r#"{"type":"MultiPoint","coordinates":[[1,2],[3,4]]}"#,
            r#"{"name":"Road","lanes":2,"tags":["a"],"x0":"mine"}"#,
        ),
        ("2", "null", "null"),
    ]);
    shell.write("in.ndjson", lines.join("\n"));
    let output = shell
        .command("place - --format geojsonl")
        .stdin(std::fs::File::open(shell.path().join("in.ndjson")).unwrap())
        .output()
        .unwrap();
    let properties = &serde_json::from_slice::<Value>(&output.stdout).unwrap()["properties"];
    assert_eq!(
        (&properties["lanes"], &properties["tags"][0], &properties["source_x0"]),
        (&2.into(), &"a".into(), &"mine".into())
    );
    assert!(String::from_utf8(output.stderr).unwrap().contains("1 without a geometry"));
}

#[test]
fn a_users_text_stays_text_and_survives_export_and_load() {
    let shell = Shell::new();
    shell.write("in.csv", "id,x,y,text\n-123,0,0,=1+1\nb,200,0,</text><script>\nc,400,0,'@home\n");
    let svg = shell.ok("place in.csv --format svg").out;
    assert!(svg.contains("&lt;/text&gt;&lt;script&gt;") && !svg.contains("<script"));
    let daemon = shell.serve("--memory");
    let at = |line: &str| shell.ok(&format!("{line} --server {}", daemon.address)).out;
    at("load in.csv --session first");
    at("export --session first --out out.csv");
    assert!(shell.read("out.csv").contains("\n-123,") && shell.read("out.csv").contains(",'=1+1"));
    at("load out.csv --session second");
    let second = at("export --session second --format geojson");
    assert!(second == at("export --session first --format geojson") && second.contains("\"=1+1\""));
}

#[test]
fn a_gzipped_file_may_not_unpack_past_the_limit() {
    Shell::new().fails("place @/data/germany.csv.gz --max-input-bytes 1000", &["--max-input-bytes"]);
}

#[test]
fn a_picture_shows_a_fraction_of_a_zoom_and_only_what_is_asked_for() {
    let shell = Shell::new();
    shell.write("in.csv", format!("{CLEAN}4,24 שעות,7.0,50.0,9\n"));
    let draw = |flags: &str| shell.ok(&format!("place in.csv --zoom 3..8 --preset readable --format svg {flags}")).out;
    let (far, near) = (draw("--at-zoom 3.2"), draw("--at-zoom 7.5"));
    assert!(far.contains("2 of 4 labels at zoom 3.2") && far.matches("<circle").count() == 2, "{far}");
    assert!(
        near.contains(r#"font-size="17.0" class="large">Köln"#) && near.contains(r#"direction="rtl">24"#),
        "{near}"
    );
    assert_eq!(draw("--at-zoom 3.2 --show-hidden").matches("<circle").count(), 4);
    assert!(!near.contains(r#"class="box""#) && draw("--debug").contains(r#"class="box""#));
}

#[test]
fn flags_override_the_preset_and_a_session_keeps_it_across_a_restart() {
    let shell = Shell::new();
    shell.write("in.csv", CLEAN);
    let mut daemon = shell.serve("--data store");
    let at = |address: &str, line: &str| shell.ok(&format!("{line} --server {address}")).out;
    at(&daemon.address, "load in.csv --session towns --zoom 3..8 --preset readable --spacing 5 --precedence none");
    let state = |address: &str| [at(address, "sessions show towns"), at(address, "export --session towns")];
    let [settings, labels] = state(&daemon.address);
    let words = settings.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("clearance 2 spacing 5 precedence none hysteresis 0"), "{settings}");
    assert!(labels.starts_with("id,lon,lat,min_zoom,x0,y0,x1,y1,from_zoom,"), "{labels}");
    daemon.kill();
    assert_eq!(state(&shell.serve("--data store").address), [settings, labels]);
    assert!(!shell.ok("place in.csv --preset readable --continuous=false").out.contains("from_zoom"));
    shell.fails("place in.csv --precedence 0.5", &["precedence", "at least 1"]);
    shell.fails("place in.csv --weight-range 1..9", &["--font-size"]);
}

#[test]
fn a_crowded_map_gets_a_hint() {
    let (shell, hint) = (Shell::new(), "--preset readable");
    let rows: String = (0..99).map(|k| format!("{k},{k},0,Springfield\n")).collect();
    shell.write("crowd.csv", format!("id,x,y,name\n{rows}"));
    shell.write("few.csv", CLEAN);
    assert!(shell.ok("place crowd.csv").err.contains(hint));
    assert!(
        !shell.ok("place few.csv").err.contains(hint)
            && !shell.ok("place crowd.csv --preset readable").err.contains(hint)
    );
}
