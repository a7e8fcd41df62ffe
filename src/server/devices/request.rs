//! What a device asks for.

use crate::geometry::Tile;
use crate::model::{Id, Invalid, Limits, Marker, Settings, View};
use crate::session::check_name;
use crate::wire::{
    decode_map::{self, Decoded, Within},
    pb, tiles, views,
};

#[derive(Clone, Copy)]
pub(super) struct WantedTile {
    pub tile: Tile,
    pub zoom: u8,
    /// Of what the device has there.
    pub fingerprint: u64,
}

impl WantedTile {
    pub fn encoded(self) -> pb::Tile {
        tiles::encode_tile(self.tile, self.zoom, 0)
    }
}

/// Of one source.
pub(super) struct Wanted {
    pub name: Id,
    pub view: View,
    pub marker: Option<Marker>,
    pub ids: Vec<Id>,
    pub tiles: Vec<WantedTile>,
    pub ahead: Vec<WantedTile>,
}

pub(super) fn decode(request: pb::WatchTilesRequest, limits: &Limits) -> Decoded<Vec<Wanted>> {
    at_most("sources", request.sources.len(), Settings::MOST_SOURCES)?;
    let marker = decode_map::marker(request.marker)?;
    marker.iter().try_for_each(Marker::check)?;
    let mut all = Vec::<Wanted>::new();
    for (number, given) in request.sources.into_iter().enumerate() {
        if all.iter().any(|other| other.name == given.session) {
            return Err(Invalid::new(format!("sources[{number}]"), "is listed twice").into());
        }
        all.push(source(given, marker, limits).within(format_args!("sources[{number}]"))?);
    }
    Ok(all)
}

fn at_most(field: &str, count: usize, most: usize) -> Result<(), Invalid> {
    if count > most { Err(Invalid::new(field, format!("must list at most {most}, not {count}"))) } else { Ok(()) }
}

fn source(given: pb::watch_tiles_request::Source, marker: Option<Marker>, limits: &Limits) -> Decoded<Wanted> {
    check_name(&given.session)?;
    limits.tiles(given.tiles.len() + given.ahead.len())?;
    at_most("ids", given.ids.len(), tiles::MOST_IDS)?;
    let view = views::view(given.view.unwrap_or_default(), limits).within("view")?;
    view.check().map_err(|fault| fault.within("view"))?;
    let mut seen = foldhash::HashSet::default();
    let mut list = |field: &str, given: Vec<pb::Tile>| -> Decoded<Vec<_>> {
        let one = |(number, given): (usize, pb::Tile)| {
            let (tile, zoom) = tiles::decode_tile(given).within(format_args!("{field}[{number}]"))?;
            let twice = || Invalid::new(format!("{field}[{number}]"), "is listed twice").into();
            seen.insert(tile).then_some(WantedTile { tile, zoom, fingerprint: given.fingerprint }).ok_or_else(twice)
        };
        given.into_iter().enumerate().map(one).collect()
    };
    Ok(Wanted {
        name: given.session.into(),
        view,
        marker,
        ids: given.ids.into_iter().map(|id| decode_map::id("ids", id, limits)).collect::<Decoded<_>>()?,
        tiles: list("tiles", given.tiles)?,
        ahead: list("ahead", given.ahead)?,
    })
}
