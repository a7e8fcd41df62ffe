//! All tiles of a zoom range in one archive, for static hosting.

use std::{
    collections::BTreeMap,
    io::{self, Cursor, Write},
};

use pmtiles::{Compression, PmTilesWriter, TileCoord, TileType};
use rayon::prelude::*;

use super::{
    Labels,
    tile::{TileId, gzip, vector_layers},
};
use crate::geometry::{Point, Rect, mercator};
use crate::model::Space;

pub(super) fn write(labels: &Labels, out: &mut dyn Write) -> io::Result<()> {
    let Space::Zooms { min, max } = labels.settings.space else {
        return Err(io::Error::other("tiles need longitudes and latitudes, and a zoom range"));
    };
    let wrapped = |Point { x, y }| Point::new(mercator::unwrapped(x, -180.0), y).into();
    let bounds = Rect::enclosing(labels.records.iter().map(|record| wrapped(record.anchor()))).unwrap_or_default();
    // Bounds cannot cross the date line, but the middle can lie on it.
    let west = mercator::west_edge(labels.records.iter().map(|record| record.anchor().x));
    let longitudes =
        labels.records.iter().map(|record| Point::new(mercator::unwrapped(record.anchor().x, west), 0.0).into());
    let middle = mercator::unwrapped(Rect::enclosing(longitudes).unwrap_or_default().centre().x, -180.0);
    let bounds = bounds.grown(1e-6, 1e-6).intersection(&Rect::new(-180.0, -90.0, 180.0, 90.0));
    let mut archive = Cursor::new(Vec::new());
    let mut writer = PmTilesWriter::new(TileType::Mvt)
        .precompressed(Compression::Gzip)
        .min_zoom(min)
        .max_zoom(max)
        .center_zoom(min)
        .bounds(bounds.x0, bounds.y0, bounds.x1, bounds.y1)
        .center(middle, bounds.centre().y)
        .metadata(
            serde_json::json!({ "vector_layers": vector_layers(labels.records.iter().copied(), labels.settings) })
                .to_string(),
        )
        .create(&mut archive)
        .map_err(io::Error::other)?;
    for z in min..=max {
        // In the archive's own order, which lets readers fetch neighbours together.
        let mut tiles = BTreeMap::new();
        for (tile, record) in labels
            .records
            .iter()
            .flat_map(|&record| TileId::holding(record, z, labels.settings).map(move |tile| (tile, record)))
        {
            let coord = TileCoord::new(z, tile.x, tile.y).map_err(io::Error::other)?;
            tiles.entry(pmtiles::TileId::from(coord).value()).or_insert((coord, tile, Vec::new())).2.push(record);
        }
        let encode = |(_, (coord, tile, records)): (_, (_, TileId, _))| {
            Ok((coord, gzip(&tile.encode(records, labels.settings)?)?))
        };
        for (coord, bytes) in tiles.into_par_iter().map(encode).collect::<io::Result<Vec<_>>>()? {
            writer.add_tile(coord, &bytes).map_err(io::Error::other)?;
        }
    }
    writer.finalize().map_err(io::Error::other)?;
    out.write_all(archive.get_ref())
}
