use smol_str::SmolStr;

use super::Invalid;

/// The distance between baselines, in ems. It holds DejaVu's ascenders and descenders, and is what MapLibre uses.
pub(crate) const LINE_HEIGHT: f64 = 1.2;

/// How the labels of a style are drawn, beyond their font and colour. Colours are `#` and 3, 6 or 8 hexadecimal digits.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Appearance {
    /// The room after each letter, in ems. Scripts whose letters are joined get none.
    pub letter_spacing: f64,
    /// Whether texts are measured and drawn in capitals.
    pub capitals: bool,
    /// The colour of the outline around the letters. Without it, the renderer chooses.
    pub halo_color: Option<SmolStr>,
    /// How far that outline reaches from them.
    pub halo_width: Option<f64>,
    /// The colour of a box behind a level label. A shield's is white without it.
    pub box_color: Option<SmolStr>,
    /// The colour of the box's border.
    pub box_border: Option<SmolStr>,
    /// How far above its line the middle of a name stands, as it is read. Below it if negative.
    pub line_offset: f64,
    /// The name of an image that the client draws in the box of the symbol.
    pub icon: Option<SmolStr>,
}

impl Appearance {
    pub(crate) const PLAIN: Self = Self {
        letter_spacing: 0.0,
        capitals: false,
        halo_color: None,
        halo_width: None,
        box_color: None,
        box_border: None,
        line_offset: 0.0,
        icon: None,
    };

    pub(crate) fn has_box(&self) -> bool {
        self.box_color.is_some() || self.box_border.is_some()
    }

    /// The letter spacing of one text.
    pub(crate) fn spacing_of(&self, text: &str) -> f64 {
        // Arabic and its relatives, the scripts of India, Mongolian, and Arabic's presentation forms.
        let is_joined =
            |c: char| matches!(u32::from(c), 0x600..=0xdff | 0x1800..=0x18af | 0xfb50..=0xfdff | 0xfe70..=0xfefc);
        if self.letter_spacing == 0.0 || text.contains(is_joined) { 0.0 } else { self.letter_spacing }
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_in("letter_spacing", self.letter_spacing, 0.0, 10.0)?;
        self.halo_width.iter().try_for_each(|&width| Invalid::unless_length("halo_width", width))?;
        Invalid::unless_in("line_offset", self.line_offset, -Invalid::MAX_LENGTH, Invalid::MAX_LENGTH)?;
        check_color("halo_color", self.halo_color.as_deref())?;
        check_color("box_color", self.box_color.as_deref())?;
        check_color("box_border", self.box_border.as_deref())
    }
}

pub(super) fn check_color(field: &str, color: Option<&str>) -> Result<(), Invalid> {
    let are_digits =
        |digits: &str| [3, 6, 8].contains(&digits.len()) && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    if color.is_some_and(|color| !color.strip_prefix('#').is_some_and(are_digits)) {
        return Err(Invalid::new(field, "must be # and 3, 6 or 8 hexadecimal digits"));
    }
    Ok(())
}
