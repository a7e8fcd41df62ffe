//! Finds columns by their usual names.

use smol_str::SmolStr;

use super::Options;

/// What a column is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Id,
    X,
    Y,
    Text,
    Weight,
    Priority,
    Width,
    Height,
    LowestZoom,
    FontSize,
    MarkerSize,
    Positions,
    Pin,
    MoreAnchors,
    Batch,
    Op,
    Time,
    Zoom,
    Bearing,
    Pitch,
    Style,
    ShortText,
    MustShow,
    Geometry,
}

/// Each role with its names, the best first. The first is the one that labeld writes.
const NAMES: [(Role, &[&str]); 24] = [
    (Role::Id, &["id"]),
    (Role::X, &["lon", "lng", "longitude", "long", "x"]),
    (Role::Y, &["lat", "latitude", "y"]),
    (Role::Text, &["text", "name", "label", "title"]),
    (Role::Weight, &["weight", "population", "pop_max"]),
    (Role::Priority, &["priority"]),
    (Role::Width, &["width"]),
    (Role::Height, &["height"]),
    (Role::LowestZoom, &["lowest_zoom"]),
    (Role::FontSize, &["font_size"]),
    (Role::MarkerSize, &["marker_size"]),
    (Role::Positions, &["label_positions"]),
    (Role::Pin, &["label_pin"]),
    (Role::MoreAnchors, &["more_anchors"]),
    (Role::Batch, &["batch"]),
    (Role::Op, &["op"]),
    (Role::Time, &["t", "time"]),
    (Role::Zoom, &["zoom"]),
    (Role::Bearing, &["bearing"]),
    (Role::Pitch, &["pitch"]),
    (Role::Style, &["style"]),
    (Role::ShortText, &["short_text"]),
    (Role::MustShow, &["must_show"]),
    (Role::Geometry, &["geometry", "geom", "wkt", "the_geom", "wkb_geometry", "geog", "shape", "way"]),
];

/// What labeld writes about a label. In a file that has the first four, they are not the user's data.
const RESULTS: [&str; 12] = [
    "x0",
    "y0",
    "x1",
    "y1",
    "min_zoom",
    "from_zoom",
    "anchor",
    "wrapped_text",
    "shown_text",
    "leader_x",
    "leader_y",
    "overlapping",
];
/// Columns that have a role, and come through as properties too.
const SHARED: [Role; 4] = [Role::Style, Role::ShortText, Role::MustShow, Role::Time];
/// What the texts are called in other languages, and in lists of places.
const OTHER_TEXTS: [&str; 14] = [
    "nom",
    "nombre",
    "nome",
    "naam",
    "nimi",
    "navn",
    "namn",
    "nazwa",
    "nazev",
    "bezeichnung",
    "place",
    "city",
    "town",
    "ort",
];
/// What names the moving things in a feed that has no column `id`.
const FEED_IDS: [&str; 6] = ["mmsi", "vehicle_id", "icao24", "device_id", "track_id", "trip_id"];

/// The kind of file, which decides the roles that it can have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Table,
    Trace,
    Track,
    GeoJson,
}

#[derive(Clone, Debug)]
pub(super) struct Columns {
    names: Vec<SmolStr>,
    roles: [Option<usize>; NAMES.len()],
    /// The columns that come through as properties.
    pub properties: Vec<(usize, SmolStr)>,
    pub geographic: bool,
    /// Whether the weight is a population, where a negative number stands for an unknown one.
    pub is_population: bool,
}

fn normal(name: &str) -> String {
    name.trim().to_lowercase().replace([' ', '-'], "_")
}

/// Fills the roles that no usual name has, from names such as `stop_lat`, `latitude_deg` and `VesselName`. A geometry is
/// used only where there are no coordinates, or it is asked for.
fn guess(roles: &mut [Option<usize>; NAMES.len()], normals: &[String], kind: Kind, options: &Options) {
    let is_chosen = |role: Role| options.chooses(role);
    let first_of = |names: &[&str]| names.iter().find_map(|wanted| normals.iter().position(|name| name == wanted));
    let shortest = |fits: &dyn Fn(&str) -> bool| {
        (0..normals.len()).filter(|&k| fits(&normals[k])).min_by_key(|&k| normals[k].len())
    };
    let with_word = |words: &[&str]| shortest(&|name| name.split(['_', '.']).any(|word| words.contains(&word)));
    let [x, y, geometry] = [Role::X, Role::Y, Role::Geometry].map(|role| role as usize);
    if roles[x].is_none() && roles[y].is_none() && roles[geometry].is_none() && kind != Kind::GeoJson {
        (roles[x], roles[y]) = with_word(&["lon", "lng", "longitude"]).zip(with_word(&["lat", "latitude"])).unzip();
    }
    if is_chosen(Role::Geometry) && roles[geometry].is_some() {
        (roles[x], roles[y]) = (None, None);
    } else if roles[x].is_some() && roles[y].is_some() || kind != Kind::Table {
        roles[geometry] = None;
    }
    let has_sizes = roles[Role::Width as usize].is_some() && roles[Role::Height as usize].is_some();
    if roles[Role::Text as usize].is_none() && !is_chosen(Role::Text) && !has_sizes {
        roles[Role::Text as usize] = with_word(&["name"])
            .or_else(|| shortest(&|name| name.ends_with("name") && name != "filename"))
            .or_else(|| first_of(&OTHER_TEXTS).filter(|_| !options.is_feed));
    }
    if roles[Role::Id as usize].is_none() && !is_chosen(Role::Id) && options.is_feed {
        roles[Role::Id as usize] = first_of(&FEED_IDS);
    }
}

fn list(names: &[SmolStr]) -> String {
    format!("the columns are {}", names.iter().take(24).map(|n| format!("{n:.40?}")).collect::<Vec<_>>().join(", "))
}

impl Columns {
    pub fn find(names: Vec<SmolStr>, kind: Kind, options: &Options) -> Result<Self, String> {
        let normals: Vec<_> = names.iter().map(|name| normal(name)).collect();
        let position = |name: &str| {
            names.iter().position(|n| n == name).or_else(|| normals.iter().position(|n| *n == normal(name)))
        };
        let list = || list(&names);
        let has_plane = position("x").is_some() && position("y").is_some();
        let mut roles = [None; NAMES.len()];
        for (role, usual) in NAMES {
            roles[role as usize] = match (role, options.columns.iter().find(|chosen| chosen.0 == role)) {
                (Role::X | Role::Y | Role::Geometry, _) if kind == Kind::GeoJson => None,
                (Role::Batch | Role::Op, _) if kind != Kind::Trace => None,
                (Role::Time | Role::Zoom | Role::Bearing | Role::Pitch, None) if kind != Kind::Track => None,
                (_, Some((_, name))) if name == "none" => None,
                (_, Some((_, name))) => {
                    Some(position(name).ok_or_else(|| format!("there is no column {name:?}: {}", list()))?)
                }
                (Role::X | Role::Y, _) if has_plane && options.geographic == Some(false) => {
                    position(usual[usual.len() - 1])
                }
                _ => usual.iter().find_map(|name| position(name)),
            };
        }
        guess(&mut roles, &normals, kind, options);
        let mut needed = vec![
            (Role::X, "x or lon (--lon-column names the one with longitudes, or --x-column that of a plane)"),
            (Role::Y, "y or lat (--lat-column names the one with latitudes, or --y-column that of a plane)"),
        ];
        match kind {
            Kind::Table if roles[Role::Geometry as usize].is_some() => needed.clear(),
            Kind::Table => {}
            Kind::Trace => needed.extend([(Role::Batch, "batch"), (Role::Op, "op"), (Role::Id, "id")]),
            Kind::Track => needed.extend([(Role::Time, "t"), (Role::Zoom, "zoom")]),
            Kind::GeoJson => needed.clear(),
        }
        let is_set = |role: Role| roles[role as usize].is_some();
        if !is_set(Role::Text) && is_set(Role::Width) != is_set(Role::Height) {
            needed.extend([(Role::Width, "width, to go with height"), (Role::Height, "height, to go with width")]);
        }
        if let Some((_, name)) = needed.iter().find(|(role, _)| !is_set(*role)) {
            return Err(format!("there is no column {name}: {}", list()));
        }
        // A height without a width is a mountain's, not a label's.
        if is_set(Role::Width) != is_set(Role::Height) {
            (roles[Role::Width as usize], roles[Role::Height as usize]) = (None, None);
        }
        if let Some(twice) =
            roles.iter().flatten().map(|&k| &names[k]).find(|name| names.iter().filter(|n| n == name).count() > 1)
        {
            return Err(format!("two columns are named {twice:?}: rename one"));
        }
        let is_named =
            |role: Role, among: &[&str]| roles[role as usize].is_some_and(|k| among.contains(&normals[k].as_str()));
        let in_degrees = kind == Kind::GeoJson
            || roles[Role::Geometry as usize].is_some()
            || roles[Role::Y as usize].is_some_and(|k| normals[k].contains("lat"));
        let is_output = RESULTS[..4].iter().all(|name| position(name).is_some());
        let is_spent = |k: usize| {
            let has_role = |&(role, usual): &(Role, &[&str])| {
                roles[role as usize] == Some(k)
                    && !SHARED.contains(&role)
                    && (matches!(role, Role::X | Role::Y | Role::Geometry) || normals[k] == usual[0])
            };
            NAMES.iter().any(has_role) || (is_output && RESULTS.contains(&normals[k].as_str()))
        };
        let mut properties: Vec<(usize, SmolStr)> = Vec::new();
        let mut taken = std::collections::HashSet::new();
        for (k, name) in names.iter().enumerate().filter(|&(k, _)| !is_spent(k)) {
            let is_own = !name.is_empty() && taken.insert(name);
            properties.push((k, if is_own { name.clone() } else { format!("{name}_{}", k + 1).into() }));
        }
        let is_population = is_named(Role::Weight, &["population", "pop_max"]);
        Ok(Self { names, roles, properties, geographic: options.geographic.unwrap_or(in_degrees), is_population })
    }

    /// With further columns that are left out, up to `width` in all.
    pub fn padded(mut self, width: usize) -> Self {
        self.names.resize(width.max(self.names.len()), SmolStr::default());
        self
    }

    pub fn list(&self) -> String {
        list(&self.names)
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn of(&self, role: Role) -> Option<usize> {
        self.roles[role as usize]
    }

    /// The columns that have a role.
    pub fn used(&self) -> impl Iterator<Item = usize> {
        self.roles.iter().flatten().copied()
    }

    pub fn name(&self, role: Role) -> &str {
        self.of(role).map_or(NAMES[role as usize].1[0], |k| &self.names[k])
    }

    /// Says which columns were used.
    pub fn note(&self) -> Option<String> {
        let used = |(role, usual): &(Role, &[&str])| {
            let name = &self.names[self.of(*role)?];
            let is_plain = matches!(role, Role::X | Role::Y | Role::Geometry | Role::Time) || normal(name) == usual[0];
            Some(if is_plain { name.to_string() } else { format!("{name} as {}", usual[0]) })
        };
        let used: Vec<_> = NAMES.iter().filter_map(used).collect();
        (!used.is_empty()).then(|| format!("columns {}", used.join(", ")))
    }
}
