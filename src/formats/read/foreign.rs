//! Tells the formats that GDAL reads and labeld does not, and says how to pipe them in.

use super::Fault;

/// The command that turns a file into GeoJSON lines in degrees.
pub(super) fn conversion(path: &str, layer: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "/._-".contains(c);
    let path = match path {
        "" | "-" => "FILE".into(),
        _ if path.chars().all(is_plain) => path.into(),
        _ => format!("'{}'", path.replace('\'', r"'\''")),
    };
    format!("ogr2ogr -f GeoJSONSeq -t_srs EPSG:4326 /vsistdout/ {path}{layer} | labeld place -")
}

fn refusal(format: &str, path: &str, layer: &str) -> Result<(), Fault> {
    let stem = [".dbf", ".shx", ".prj"].iter().find_map(|part| path.strip_suffix(part));
    let path = stem.map_or(path.into(), |stem| format!("{stem}.shp"));
    Err(Fault::whole(format!("this is {format}, which comes in through GDAL: {}", conversion(&path, layer))))
}

/// TopoJSON names no system, so GDAL has none to convert from.
pub(super) fn topojson(path: &str) -> Fault {
    let command = conversion(path, "").replace("-t_srs", "-a_srs");
    Fault::whole(format!("this is TopoJSON, which comes in through GDAL: {command}"))
}

pub(super) fn check_bytes(bytes: &[u8], path: &str) -> Result<(), Fault> {
    let format = match bytes {
        [0, 0, 0x27, 0x0a, ..] => "a shapefile",
        [3, _, 0..=12, 0..=31, ..] => "the table of a shapefile",
        [b'f', b'g', b'b', 3, ..] => "FlatGeobuf",
        _ if bytes.starts_with(b"SQLite format 3\0") => "a GeoPackage or another SQLite database",
        _ if bytes.starts_with(b"PAR1") && bytes.ends_with(b"PAR1") => "Parquet",
        _ if bytes.starts_with(b"GEOGCS[") || bytes.starts_with(b"PROJCS[") => "the projection of a shapefile",
        _ => return Ok(()),
    };
    refusal(format, path, "")
}

pub(super) fn check_text(text: &str, path: &str) -> Result<(), Fault> {
    let start = text.trim_start();
    let head = &start[..start.floor_char_boundary(2000)];
    match () {
        () if !start.starts_with('<') => Ok(()),
        () if head.contains("<gpx") => refusal("GPX", path, " waypoints"),
        () if head.contains("<kml") => refusal("KML", path, ""),
        () if head.contains("<osm") => refusal("OpenStreetMap's XML", path, " points"),
        () if start.starts_with("<?xml") => refusal("XML, such as GML", path, ""),
        () => Ok(()),
    }
}
