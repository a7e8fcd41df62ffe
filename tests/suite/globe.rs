//! Lines and areas across the antimeridian and round a pole, and what the command line makes of lines and areas.

use labeld::{Point, Rect};

use crate::process::Shell;

const ANTARCTICA: &str = "POLYGON((10 -70,90 -66,170 -72,-110 -74,-50 -68,10 -70))";

fn map(geometries: &[&str]) -> Shell {
    let shell = Shell::new();
    let rows: String = (1..).zip(geometries).map(|(id, geometry)| format!("{id},Name,\"{geometry}\"\n")).collect();
    shell.write("map.csv", format!("id,name,WKT\n{rows}"));
    shell
}

/// The middles of the names.
fn names(geometries: &[&str], zoom: &str) -> Vec<Point> {
    let table = map(geometries).ok(&format!("place map.csv --along-lines --inside-areas --zoom {zoom}")).out;
    let rows =
        csv::Reader::from_reader(table.as_bytes()).into_deserialize::<std::collections::HashMap<String, String>>();
    rows.map(Result::unwrap).map(|row| Point::new(row["lon"].parse().unwrap(), row["lat"].parse().unwrap())).collect()
}

/// The width of a picture, and a box around each outline in it.
fn picture(geometries: &[&str], flags: &str) -> (f64, Vec<Rect>) {
    let svg = map(geometries).ok(&format!("place map.csv --inside-areas --format svg {flags}")).out;
    assert!(
        svg.contains(".area{") && svg.split(".area{").nth(1).unwrap().split('}').next().unwrap().contains("stroke:")
    );
    let width = svg.split("width=\"").nth(1).unwrap().split('"').next().unwrap().parse().unwrap();
    let paths = svg.split(r#"class="area" d="M"#).skip(1).map(|rest| rest.split('"').next().unwrap());
    let bounds = |ring: &str| {
        let numbers: Vec<f64> = ring.split([' ', 'L']).map(|number| number.parse().unwrap()).collect();
        Rect::enclosing(numbers.chunks(2).map(|xy| Rect::new(xy[0], xy[1], xy[0], xy[1]))).unwrap()
    };
    (width, paths.flat_map(|path| path.split('M')).map(bounds).collect())
}

#[test]
fn names_stay_near_the_antimeridian() {
    let cut = ["LINESTRING(179.8 0,180 0)", "LINESTRING(-180 0,-179.8 0)"];
    let cases: [&[&str]; 3] =
        [&["POLYGON((178 -18,-178 -18,-178 -15,178 -15,178 -18))"], &["LINESTRING(179 -18,-179 -18,-179 -17)"], &cut];
    for geometries in cases {
        for zoom in ["6", "4..6"] {
            let names = names(geometries, zoom);
            assert!(!names.is_empty() && names.iter().all(|name| name.x.abs() > 178.0), "{geometries:?}: {names:?}");
        }
    }
    assert!(names(&cut[..1], "6").is_empty());
}

#[test]
fn a_ring_round_a_pole_is_named_inside() {
    let closed_along_the_pole = "POLYGON((-180 -70,-60 -66,60 -72,180 -70,180 -90,-180 -90,-180 -70))";
    let cut_at_the_antimeridian = "POLYGON((-180 -70,-60 -66,60 -72,180 -70,-180 -70))";
    for ring in [ANTARCTICA, closed_along_the_pole, cut_at_the_antimeridian] {
        assert!(matches!(names(&[ring], "1")[..], [name] if name.y < -76.0), "{ring}");
        assert!(matches!(names(&[&ring.replace(" -", " ")], "1")[..], [name] if name.y > 76.0), "{ring}");
    }
}

#[test]
fn a_picture_has_the_true_shapes_within_its_frame() {
    for world_wide in
        ["POLYGON((-180 -20,180 -20,180 20,-180 20,-180 -20))", ANTARCTICA, &ANTARCTICA.replace(" -", " ")]
    {
        let (width, outlines) = picture(&[world_wide], "--zoom 1");
        assert!(
            width == 1048.0 && matches!(outlines[..], [one] if one.width() == 1024.0 && one.height() > 100.0),
            "{outlines:?}"
        );
    }
    let fiji = "POLYGON((178 -18,-178 -18,-178 -15,178 -15,178 -18))";
    let (width, outlines) = picture(&[fiji], "--zoom 6");
    assert!(width < 400.0 && matches!(outlines[..], [one] if one.width() > 360.0), "{outlines:?}");

    let neighbours = ["POLYGON((0 0,40 0,40 40,0 40,0 0))", "POLYGON((40 0,80 0,80 40,40 40,40 0))"];
    let (width, outlines) = picture(&neighbours, "--zoom 2 --frame 22.5,10,67.5,30");
    assert!((280.0..=281.0).contains(&width) && outlines.len() == 2, "{width}");
    assert!(outlines.iter().all(|outline| outline.x0 >= 12.0 && outline.x1 <= width - 12.0), "{outlines:?}");
}

#[test]
fn the_zooms_suit_small_areas_and_the_summary_says_why_names_are_missing() {
    let shell = map(&[
        "POLYGON((10 50,10.01 50,10.01 50.01,10 50.01,10 50))",
        "POLYGON((11 50,11.01 50,11.01 50.01,11 50.01,11 50))",
    ]);
    let summary = shell.ok("place map.csv --inside-areas").err;
    assert!(summary.starts_with("2 of 2 areas named"), "{summary}");
    let summary = shell.ok("place map.csv --inside-areas --zoom 9").err;
    assert!(summary.contains("2 areas too small") && !summary.contains("crowded"), "{summary}");

    let pieces =
        ["LINESTRING(10 50,10.01 50)", "LINESTRING(10.01 50,10.02 50)", "LINESTRING(10 50.0003,10.02 50.0003)"];
    let summary = map(&pieces).ok("place map.csv --along-lines --zoom 12").err;
    assert!(
        summary.starts_with("1 of 2 lines named") && summary.contains("1 line near another with the same text"),
        "{summary}"
    );
}

#[test]
fn the_summary_of_a_load_counts_the_pieces_of_a_street_once() {
    let shell = map(&["LINESTRING(10 50,10.1 50)", "LINESTRING(10.1 50,10.2 50)", "LINESTRING(11 50,11.1 50)"]);
    let daemon = shell.serve("--memory");
    let load = format!("load map.csv --session map --along-lines --zoom 12..13 --server {}", daemon.address);
    let summary = shell.ok(&load).err;
    assert!(summary.contains("lines and areas named: 2,"), "{summary}");
}

#[test]
fn asking_for_names_of_areas_does_no_harm_to_a_file_of_points() {
    let shell = Shell::new();
    let rows: String = (0..200)
        .map(|k| format!("{k},Town {k},{},{}\n", f64::from(k * 37 % 101) / 20.0, f64::from(k * 53 % 89) / 20.0))
        .collect();
    shell.write("towns.csv", format!("id,name,lon,lat\n{rows}"));
    for solver in ["anneal", "first-fit"] {
        let plain = shell.ok(&format!("place towns.csv --zoom 4..7 --solver {solver} --format geojson"));
        let asked = shell.ok(&format!("place towns.csv --zoom 4..7 --solver {solver} --format geojson --inside-areas"));
        let boxes = |out: &str| -> Vec<_> {
            let map: serde_json::Value = serde_json::from_str(out).unwrap();
            let of = |label: &serde_json::Value| ["min_zoom", "x0", "y0"].map(|name| label["properties"][name].clone());
            map["features"].as_array().unwrap().iter().map(of).collect()
        };
        assert_eq!(boxes(&asked.out), boxes(&plain.out));
        assert!(asked.err.contains("no line and no area"), "{}", asked.err);
    }
}
