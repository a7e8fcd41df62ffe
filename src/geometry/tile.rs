use super::{Point, Rect};

/// A square of Web Mercator, numbered as web maps do: `x` from the date line, and `y` from the north.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Tile {
    pub z: u32,
    pub x: u32,
    pub y: u32,
}

impl Tile {
    pub const WORLD: Self = Self { z: 0, x: 0, y: 0 };
    pub const HIGHEST_Z: u32 = 26;
    /// A tile of features has enough of them for a screen that draws it up to this many pixels across.
    pub const PIXELS: f64 = 384.0;

    /// In the unit square.
    pub fn side(self) -> f64 {
        1.0 / f64::from(1 << self.z)
    }

    pub fn bounds(self) -> Rect {
        let (x, y) = (f64::from(self.x), f64::from(self.y));
        Rect::new(x, -y - 1.0, x + 1.0, -y).times(self.side()).shifted(Point::new(0.0, 1.0))
    }

    /// The pixels that the width of the world takes, where the tile is drawn at its largest.
    pub fn scale(self) -> f64 {
        Self::PIXELS / self.side()
    }

    pub fn children(self) -> [Self; 4] {
        [0, 1, 2, 3].map(|k| Self { z: self.z + 1, x: 2 * self.x + k % 2, y: 2 * self.y + k / 2 })
    }

    /// Itself, its parent, and so on up to the world.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        (0..=self.z).map(move |up| Self { z: self.z - up, x: self.x >> up, y: self.y >> up })
    }
}
