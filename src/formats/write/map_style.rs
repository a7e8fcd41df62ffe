//! A MapLibre style that draws a session's tiles, with MapLibre's own collision detection off.

use serde_json::{Value, json};

use crate::model::Settings;
use crate::text::Fonts;

/// No label's middle is farther from its point than this, in ems.
const FAR: i32 = 1000;
/// MapLibre tests a filter only at whole zooms, but an opacity at any. So with continuous zoom, the labels that appear within
/// the same part of any zoom share a layer, which is transparent until that part is over.
const PARTS: u32 = 4;

/// A tile's property cannot be an array, so this builds `[text_dx, text_dy]` by interpolating between four corners.
fn text_offset() -> Value {
    let column = |x: i32| {
        json!(["interpolate", ["linear"], ["get", "text_dy"], -FAR, ["literal", [x, -FAR]], FAR, ["literal", [x, FAR]]])
    };
    json!(["interpolate", ["linear"], ["get", "text_dx"], -FAR, column(-FAR), FAR, column(FAR)])
}

/// The labels that appear at one time within each zoom.
struct Stage {
    /// The first such time.
    zoom: f64,
    filter: Value,
    opacity: Value,
}

fn stages(settings: &Settings) -> Vec<Stage> {
    let (min, max) = settings.space.levels().into_inner();
    let lead = json!(["-", ["coalesce", ["get", "from_zoom"], ["get", "min_zoom"]], ["zoom"]]);
    let whole = Stage { zoom: min.into(), filter: json!(["<=", lead, 0]), opacity: 1.into() };
    let share = |part: u32| f64::from(part) / f64::from(PARTS);
    let stage = |part: u32| {
        let steps = (min..max).map(f64::from).flat_map(|zoom| [zoom + share(part), 1.0, zoom + 1.0, 0.0]);
        Stage {
            zoom: f64::from(min) + share(part),
            filter: json!(["all", [">", lead, share(part - 1)], ["<=", lead, share(part)]]),
            opacity: [json!("step"), json!(["zoom"]), json!(0)].into_iter().chain(steps.map(Value::from)).collect(),
        }
    };
    std::iter::once(whole).chain((1..PARTS).filter(|_| settings.has_fractions() && min < max).map(stage)).collect()
}

/// The source `labeld` has yet to get its `url`. `address` gives that of a face, by its number among the named ones.
pub(crate) fn map_style(
    name: &str,
    settings: &Settings,
    fonts: &Fonts,
    mut address: impl FnMut(usize) -> String,
) -> Value {
    let usual: Vec<_> = fonts.faces().iter().map(|face| face.name.as_str()).collect();
    let mut names: Vec<_> = settings.styles.values().filter_map(|style| style.font.as_deref()).collect();
    names.sort_unstable();
    names.dedup();
    let mut font = json!(["literal", usual]);
    if !names.is_empty() {
        let cases = names.iter().flat_map(|&name| {
            [name.into(), json!(["literal", std::iter::once(&name).chain(&usual).collect::<Vec<_>>()])]
        });
        font = ["match".into(), json!(["coalesce", ["get", "label_font"], ""])]
            .into_iter()
            .chain(cases)
            .chain([font])
            .collect();
    }
    let files = names.iter().chain(&usual).filter_map(|&name| {
        let number = fonts.named().iter().rposition(|face| face.name == name)?;
        Some((name.to_owned(), json!(address(number))))
    });
    let color = |usual: &str| json!(["coalesce", ["get", "label_color"], usual]);
    let points = |Stage { zoom, filter, opacity }: &Stage| {
        let radius = json!([
            "/",
            ["min", ["coalesce", ["get", "symbol_width"], 3], ["coalesce", ["get", "symbol_height"], 3]],
            2
        ]);
        json!({
            "id": format!("points-{zoom}"), "type": "circle", "source": "labeld", "source-layer": "points", "minzoom": zoom, "filter": filter,
            "paint": { "circle-radius": radius, "circle-color": color("#7b838e"), "circle-opacity": opacity },
        })
    };
    let or = |property: &str, usual: Value| json!(["coalesce", ["get", property], usual]);
    // A style without images has no boxes, so a wide halo in the box's colour stands in.
    let halo_width = json!(["case", ["has", "box_color"], 3, or("halo_width", 1.into())]);
    let labels = |Stage { zoom, filter, opacity }: &Stage| {
        let paint = json!({
        "text-color": color("#23282f"),
        "text-halo-color": or("box_color", or("halo_color", "#f7f5f0".into())),
        "text-halo-width": halo_width,
        "text-opacity": opacity,
        });

        json!({
            "id": format!("labels-{zoom}"), "type": "symbol", "source": "labeld", "source-layer": "labels", "minzoom": zoom, "filter": filter,
            "layout": {
                "text-field": ["get", "text"], "text-font": font, "text-size": ["get", "font_size"], "text-offset": text_offset(),
                "text-max-width": FAR, "text-allow-overlap": true, "text-ignore-placement": true,
                "text-letter-spacing": or("letter_spacing", 0.into()),
            },
            "paint": paint,
        })
    };
    let line_labels = |stage: &Stage| {
        let mut layer = labels(stage);
        (layer["id"], layer["source-layer"]) = (format!("line-labels-{}", stage.zoom).into(), "line_labels".into());
        let layout = &mut layer["layout"];
        (layout["symbol-placement"], layout["text-max-angle"]) = ("line-center".into(), 180.into());
        layout["text-offset"] = json!([
            "interpolate",
            ["linear"],
            or("line_offset", 0.into()),
            -FAR,
            ["literal", [0, FAR]],
            FAR,
            ["literal", [0, -FAR]]
        ]);
        layer
    };

    let (paper, stages) =
        (json!({ "id": "paper", "type": "background", "paint": { "background-color": "#f7f5f0" } }), stages(settings));
    json!({
        "version": 8,
        "name": name,
        "font-faces": files.collect::<serde_json::Map<_, _>>(),
        "sources": { "labeld": { "type": "vector" } },
        "layers": std::iter::once(paper).chain(stages.iter().map(points)).chain(stages.iter().filter(|_| settings.has_placements()).map(line_labels)).chain(stages.iter().map(labels)).collect::<Value>(),
    })
}
