//! Between protobuf and the model: the tiles of features that a daemon sends to a device.

use super::{
    decode_map::{self, Decoded, required},
    encode_map, pb,
};
use crate::geometry::{Size, Tile};
use crate::model::{Feature, Id, Invalid, Limits, MAX_ZOOM, Obstacle, ShortText, Sizing, Typeset};

/// The most features of one source that a request may name.
pub(crate) const MOST_IDS: usize = 1024;

/// What an item of a tile is.
#[derive(Debug)]
pub(crate) enum Content {
    Feature(Feature),
    Obstacle(Id, Obstacle),
}

/// That of a tile, from those of its items. It does not depend on their order.
pub(crate) fn fingerprint(items: impl Iterator<Item = u64>) -> u64 {
    items.fold(0, u64::wrapping_add)
}

pub(crate) fn encode_tile(Tile { z, x, y }: Tile, zoom: u8, fingerprint: u64) -> pb::Tile {
    pb::Tile { z, x, y, zoom: zoom.into(), fingerprint }
}

/// A tile, and the zoom of the screens that it is for.
pub(crate) fn decode_tile(pb::Tile { z, x, y, zoom, .. }: pb::Tile) -> Decoded<(Tile, u8)> {
    Invalid::unless_in("z", z.into(), 0.0, Tile::HIGHEST_Z.into())?;
    Invalid::unless_in("x", x.into(), 0.0, f64::from((1 << z) - 1))?;
    Invalid::unless_in("y", y.into(), 0.0, f64::from((1 << z) - 1))?;
    Invalid::unless_in("zoom", zoom.into(), 0.0, MAX_ZOOM.into())?;
    Ok((Tile { z, x, y }, zoom as u8))
}

/// The item is yet to get its fingerprint.
pub(crate) fn encode_obstacle(id: &str, obstacle: &Obstacle) -> pb::Item {
    pb::Item { kind: Some(pb::item::Kind::Obstacle(encode_map::obstacle(id, obstacle))), ..Default::default() }
}

/// The same. A device takes the look from the source's styles.
pub(crate) fn encode_feature(feature: &Feature) -> pb::Item {
    let size = |size: Option<Size>| size.map(|Size { width, height }| pb::Size { width, height });
    let (wrapped, others): (Vec<_>, Vec<_>) =
        feature.short_texts().iter().partition(|short| short.sizing == Sizing::Wrapped);
    let typeset = feature.typeset();
    let measurement = pb::item::Measurement {
        size: size(feature.size().filter(|_| feature.is_measured())),
        wrapped_text: typeset.and_then(|typeset| typeset.wrapped).as_deref().unwrap_or_default().into(),
        estimated: feature.is_estimated(),
        short_texts: others.iter().map(|short| size(short.size).unwrap_or_default()).collect(),
        two_lines: wrapped.first().map(|&short| pb::ShortText { size: size(short.size), ..short.into() }),
    };
    let plain = pb::Feature { color: String::new(), appearance: None, ..feature.into() };
    pb::Item { fingerprint: 0, kind: Some(pb::item::Kind::Feature(Box::new(plain))), measurement: Some(measurement) }
}

pub(crate) fn decode_item(item: pb::Item) -> Decoded<Content> {
    Ok(match required("kind", item.kind)? {
        pb::item::Kind::Feature(given) => Content::Feature(measured(
            decode_map::feature(*given, &Limits::NONE)?,
            item.measurement.unwrap_or_default(),
        )),
        pb::item::Kind::Obstacle(given) => {
            let (id, obstacle) = decode_map::obstacle(given, &Limits::NONE)?;
            Content::Obstacle(id, obstacle)
        }
    })
}

fn measured(feature: Feature, given: pb::item::Measurement) -> Feature {
    let size = |pb::Size { width, height }| (width > 0.0).then_some(Size { width, height });
    let sized = |(short, given): (&ShortText, pb::Size)| ShortText { size: size(given), ..short.clone() };
    let mut short_texts: Vec<_> = feature.short_texts().iter().zip(given.short_texts).map(sized).collect();
    short_texts.extend(given.two_lines.map(|short| ShortText {
        size: short.size.and_then(size),
        sizing: Sizing::Wrapped,
        ..ShortText::new(&short.text, short.share())
    }));
    let feature = feature.with_short_texts(short_texts);
    let wrapped = (!given.wrapped_text.is_empty()).then(|| given.wrapped_text.into());
    match given.size.and_then(size) {
        Some(size) => feature.with_typeset(size, Typeset { wrapped, estimated: given.estimated }),
        None => feature,
    }
}
