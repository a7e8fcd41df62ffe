//! Files as people who label maps have them, and the tiles that are made of them.

use crate::process::{Shell, fetch};

/// The rows that `place` writes for a file, each by its columns, and its summary.
pub fn placed(content: impl AsRef<[u8]>, flags: &str) -> (Vec<std::collections::HashMap<String, String>>, String) {
    let shell = Shell::new();
    shell.write("in", content);
    let ran = shell.ok(&format!("place in {flags}"));
    (csv::Reader::from_reader(ran.out.as_bytes()).deserialize().map(Result::unwrap).collect(), ran.err)
}

#[track_caller]
pub fn refused(name: &str, content: impl AsRef<[u8]>, words: &[&str]) {
    let shell = Shell::new();
    shell.write(name, content);
    shell.fails(&format!("place {name}"), words);
}

pub fn place_of(row: &std::collections::HashMap<String, String>) -> [f64; 2] {
    ["lon", "lat"].map(|name| (row[name].parse::<f64>().unwrap() * 100.0).round() / 100.0)
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    for delimiter in [",", "\t"] {
        for third in ["The 12\" Bar", "Bar 12\""] {
            let rows = format!("name,lon,lat\n\"Tip Top,1,2\nMiddle,3,4\n{third},5,6\n").replace(',', delimiter);
            refused("in.csv", rows, &["line 2", "quote"]);
        }
    }
    assert_eq!(
        placed("name,lon,lat\n\"Two\nlines, and a \"\"quote\"\"\",1,2\n", "").0[0]["text"],
        "Two\nlines, and a \"quote\""
    );
}

#[test]
fn columns_x_and_y_are_degrees_if_a_flag_says_so_and_else_get_a_warning() {
    let rows = "X,Y,name\n-0.11,51.52,River Street\n-0.19,51.49,Phillimore Gardens\n";
    assert!(placed(rows, "").1.contains("--lon-column X"));
    assert_eq!(place_of(&placed(rows, "--lon-column X").0[0]), [-0.11, 51.52]);
    assert!(!placed(rows, "--plane").1.contains("warning"));
}

#[test]
fn polygons_lines_and_metres_are_labelled_from_geojson_wkt_and_ewkb() {
    // The centroid of this U lies outside it.
    let (rows, _) = placed(
        "name,WKT\nU,\"POLYGON((0 0,9 0,9 9,8 9,8 3,1 3,1 9,0 9,0 0))\"\nL,\"LINESTRING(20 0,30 0)\"\nnowhere,\n",
        "",
    );
    assert!((1.3..1.9).contains(&place_of(&rows[0])[1]) && rows.len() == 2, "{rows:?}");
    assert!([21.0, 23.0, 25.0, 27.0, 29.0].map(|x| [x, 0.0]).contains(&place_of(&rows[1])), "{rows:?}");
    assert_eq!(rows[1]["more_anchors"].split('|').count(), 4);

    let metres = |crs: &str| {
        let feature = r#"{"type":"Feature","properties":{"name":"A"},"geometry":{"type":"Point","coordinates":[1113194.9,6446275.8]}}"#;
        format!(
            r#"{{"type":"FeatureCollection","crs":{{"type":"name","properties":{{"name":"{crs}"}}}},"features":[{feature}]}}"#
        )
    };
    let hex = |number: f64| number.to_le_bytes().map(|byte| format!("{byte:02X}")).concat();
    let ewkb = format!("name,geom\nA,0101000020110F0000{}{}\n", hex(1_113_194.9), hex(6_446_275.8));
    let columns = "name,x,y\nA,1113194.9,6446275.8\n".to_owned();
    for (content, flags) in [(metres("urn:ogc:def:crs:EPSG::3857"), ""), (ewkb, ""), (columns, "--crs EPSG:3857")] {
        assert_eq!(place_of(&placed(content, flags).0[0]), [10.0, 50.0]);
    }
    refused("in.geojson", metres("EPSG:25832"), &["EPSG:25832", "ogr2ogr"]);
    refused("in.csv", "name,geom\nA,0102000000FFFFFFFF00\n", &["line 2", "WKB"]);
    assert!(!placed("id,lon,lat\n", "").1.contains("100"));
}

#[test]
fn obstacles_come_from_a_file() {
    let shell = Shell::new();
    shell.write("in.csv", "id,x,y,width,height\nA,0,0,40,10\n");
    shell.write("walls.csv", "wkt\n\"LINESTRING(20 -50,20 50)\"\n");
    assert!(
        shell.ok("explain A --file in.csv --model 1p --obstacles walls.csv").out.contains("the obstacle \"walls-1\"")
    );
    assert!(shell.ok("place in.csv --obstacles walls.csv").out.contains("A,-40,0,0,10"));
}

#[test]
fn the_columns_of_well_known_feeds_need_no_flag() {
    for rows in [
        "stop_id,stop_name,stop_lat,stop_lon\n1,Quay,50,10\n",
        "filename,name,latitude_deg,longitude_deg,dme_latitude_deg,dme_longitude_deg\nf,Quay,50,10,1,2\n",
        "MMSI,LAT,LON,VesselName,Length,Width\n1,50,10,Quay,30,8\n",
    ] {
        let (rows, _) = placed(rows, "");
        assert_eq!((rows[0]["text"].as_str(), place_of(&rows[0])), ("Quay", [10.0, 50.0]));
    }
    let dump = "2820256\tUlm\tUlm\t\t48.39841\t9.99155\tP\tPPLA3\tDE\t\t01\t084\t08421\t08421000\t120451\t\t482\tEurope/Berlin\t2019-09-05\n";
    refused("DE.txt", dump, &["header is missing", "--header id,name,"]);
    assert_eq!(place_of(&placed(dump, "--header id,name,a,b,lat,lon").0[0]), [9.99, 48.4]);
}

#[test]
fn other_formats_are_named_with_the_way_to_pipe_them_in() {
    let files: [(&str, &[u8], &str); 5] = [
        ("a.shp", &[0, 0, 0x27, 0x0a, 0, 0], "shapefile"),
        ("a.gpkg", b"SQLite format 3\0", "GeoPackage"),
        ("a.fgb", b"fgb\x03fgb\0", "FlatGeobuf"),
        ("a.kml", b"<?xml version=\"1.0\"?>\n<kml>", "KML"),
        ("a.gpx", b"<?xml version=\"1.0\"?>\n<gpx>", "GPX"),
    ];
    for (name, bytes, format) in files {
        refused(name, bytes, &[format, "ogr2ogr -f GeoJSONSeq", name, "| labeld place -"]);
    }
}

#[test]
fn a_column_has_one_type_and_a_doubtful_weight_gets_a_warning() {
    let (shell, rows) = (Shell::new(), "name,lon,lat,zip,population\nA,1.5,2.5,01234,310.500\nB,3.5,4.5,12345,840\n");
    shell.write("in.csv", rows);
    let ran = shell.ok("place in.csv --format geojson");
    assert!(ran.out.contains(r#""zip":"12345""#) && ran.err.contains("--decimal comma"), "{}", ran.out);
    assert_eq!(placed(rows, "--decimal comma").0[0]["weight"], "310500");
}

#[test]
fn a_map_across_the_date_line_is_framed_as_if_it_lay_west_of_it() {
    let shell = Shell::new();
    let framing = |longitudes: [f64; 3]| {
        shell.write(
            "in.csv",
            longitudes.iter().fold("name,lon,lat\n".to_owned(), |rows, lon| format!("{rows}Isle,{lon},-17\n")),
        );
        let summary = shell.ok("place in.csv --out out.svg").err;
        assert!(summary.contains("the picture has"), "{summary}");
        (summary.split_once("; zoom").unwrap().1.to_owned(), shell.read("out.svg").lines().next().unwrap().to_owned())
    };
    assert_eq!(framing([179.9, -179.9, 178.4]), framing([169.9, 170.1, 168.4]));
    shell.write("in.csv", "name,lon,lat\nHonolulu,202.1,21.3\n");
    assert!(shell.ok("place in.csv --zoom 0..3 --out out.pmtiles").err.contains("m off"));
    let header = std::fs::read(shell.path().join("out.pmtiles")).unwrap();
    let [west, east] = [102, 110].map(|at| f64::from(i32::from_le_bytes(*header[at..].first_chunk().unwrap())) / 1e7);
    assert!(west < -157.9 && -157.9 < east && east - west < 0.01);
}

#[test]
fn tiles_have_every_point_and_far_labels_and_list_their_properties() {
    let shell = Shell::new();
    shell.write("in.csv", "id,name,lon,lat,flag,label_pin\nfar,Far,40,20,DE,-20:0\nshown,Shown,-100,-40,NL,\nhidden,Hidden,-100,-40,US,\n");
    let daemon = shell.serve("--memory");
    let load = |flags: &str| shell.ok(&format!("load in.csv --model 1p --server {} {flags}", daemon.address));
    let get = |path: &str| fetch(&daemon.address, &format!("GET /tiles/{path}"), &[]);
    load("--session map --zoom 3..3");
    let has = |path: &str, word: &str| get(path).body.windows(word.len()).any(|bytes| bytes == word.as_bytes());
    assert!(has("map/3/4/3.mvt", "labels") && has("map/3/1/4.mvt", "Shown") && has("map/3/1/4.mvt", "Hidden"));
    assert!(has("map.json", r#""flag":"String""#) && has("map.json", r#""id":"points""#));
    assert!(has("map/style.json", &format!("http://{}/tiles/map.json", daemon.address)));
    load("--session turned --zoom 15 --bearing 30");
    assert!(has("turned.json", "turned, and its labels would overlap"));
    load("--session between --zoom 15.5");
    assert!(has("between.json", r#""minzoom":15,"#) && has("between/style.json", "single zoom"));
}
