//! What names along lines cost. `STREETS=FILE` names other GeoJSON lines than Helsinki's for the loads.

use std::io::Read;

use serde_json::{Value, json};

use crate::{process::Shell, timed};

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data");

fn features(path: &str) -> Vec<Value> {
    let mut text = String::new();
    flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap()).read_to_string(&mut text).unwrap();
    serde_json::from_str::<Value>(&text).unwrap()["features"].as_array().unwrap().clone()
}

fn write(shell: &Shell, name: &str, features: &[Value]) {
    shell.write(name, json!({ "type": "FeatureCollection", "features": features }).to_string());
}

fn is_line(feature: &Value) -> bool {
    feature["geometry"]["type"] == "LineString"
}

/// The same line in another town, so many degrees to the east.
fn copy(line: &Value, degrees: u8) -> Value {
    let mut line = line.clone();
    line["id"] = format!("{degrees}-{}", line["id"]).into();
    for vertex in line["geometry"]["coordinates"].as_array_mut().unwrap() {
        vertex[0] = (vertex[0].as_f64().unwrap() + f64::from(degrees)).into();
    }
    line
}

pub fn all() {
    let (shell, helsinki) = (Shell::new(), format!("{DATA}/helsinki.geojson.gz"));
    let lines: Vec<_> =
        features(&std::env::var("STREETS").unwrap_or(helsinki.clone())).into_iter().filter(is_line).collect();
    for towns in [1, 10] {
        write(
            &shell,
            "lines.geojson",
            &(0..towns).flat_map(|k| lines.iter().map(move |line| copy(line, k))).collect::<Vec<_>>(),
        );
        let seconds = timed(|| shell.ok("place lines.geojson --along-lines --zoom 13..16 --out labels.csv")).0;
        println!("{} pieces over zooms 13 to 16: {seconds:.2} s", lines.len() * usize::from(towns));
    }
    let city = features(&helsinki);
    let points: Vec<_> = city.iter().filter(|feature| feature["geometry"]["type"] == "Point").cloned().collect();
    shell.write("track.csv", std::fs::read(format!("{DATA}/helsinki-drive.csv")).unwrap());
    let cases = [
        ("places alone", &points, ""),
        ("places, with streets and areas as points", &city, ""),
        ("places, streets and areas", &city, "--along-lines --inside-areas "),
    ];
    for (name, features, placements) in cases {
        write(&shell, "city.geojson", features);
        let flags = "--preset readable --screen 390x844 --stats stats.json --out frames.csv";
        shell.ok(&format!("drive city.geojson --track track.csv {placements}{flags}"));
        let stats: Value = serde_json::from_str(&shell.read("stats.json")).unwrap();
        let microseconds = 1e6 * stats["frame_seconds"].as_f64().unwrap() / stats["frames"].as_f64().unwrap();
        println!("a frame of Helsinki's {name}: {microseconds:.0} µs");
    }
}
