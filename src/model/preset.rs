use std::{fmt, str::FromStr};

use super::{Marker, Offset, Settings, SizeByWeight, settings::by_name};

/// Settings that go well together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// For a map that people read: it is clear whose each name is, and large places come first and look large.
    /// Its lengths suit pixels, and its weights populations.
    Readable,
}

impl Preset {
    /// The name on the command line.
    pub fn name(self) -> &'static str {
        "readable"
    }

    /// The settings, with those that the preset concerns replaced.
    pub fn over(self, settings: Settings) -> Settings {
        let (Self::Readable, [light, heavy]) = (self, SizeByWeight::POPULATIONS);
        Settings {
            preferred: vec![
                Offset::RIGHT,
                Offset::LEFT,
                Offset::UP,
                Offset::DOWN,
                Offset::UP_RIGHT,
                Offset::DOWN_RIGHT,
                Offset::UP_LEFT,
                Offset::DOWN_LEFT,
            ],
            gap: 1.0,
            gap_from_marker: true,
            marker: Some(Marker::with_label(4.0)),
            padding: 3.0,
            clearance: 2.0,
            spacing: 18.0,
            precedence: Some(2.0),
            continuous: true,
            font_size: 11.0,
            size_by_weight: Some(SizeByWeight { largest: 17.0, light, heavy }),
            ..settings
        }
    }
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Preset {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        by_name(&[Self::Readable], Self::name, "preset", name)
    }
}
