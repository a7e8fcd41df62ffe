use std::{borrow::Cow, sync::Arc};

use harfrust::{
    Font, ShaperFont, Tag,
    font::{Blob, attribute::Style, name::NameId},
};

/// The words for the weights from 100 to 900.
const WEIGHTS: [&str; 9] =
    [" Thin", " ExtraLight", " Light", "", " Medium", " SemiBold", " Bold", " ExtraBold", " Black"];

/// Faces are tried in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Added,
    Bundled,
    Emoji,
}

type File = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// The same for faces that have the same [`Face::file`], such as the weights of a variable font.
#[cfg(feature = "daemon")]
pub(crate) type FileId = (usize, u32);

/// A font at one weight, and the file that it came from.
#[derive(Clone)]
pub(crate) struct Face {
    pub(super) font: Font,
    pub(super) role: Role,
    /// Such as `DejaVu Sans Bold Italic`.
    pub name: String,
    pub family: String,
    /// From 100 to 900.
    pub weight: u16,
    pub is_italic: bool,
    file: File,
    /// Its number in a collection.
    index: u32,
}

impl Face {
    /// The regular face comes first.
    pub(super) fn bundled() -> impl Iterator<Item = Self> {
        use dejavu::sans;
        let files = [sans::regular(), sans::bold(), sans::oblique(), sans::bold_oblique()];
        files.into_iter().flat_map(|file| Self::all_in(Arc::new(file))).map(|face| Self { role: Role::Bundled, ..face })
    }

    /// Each font of a collection, and each weight of a variable font. The first is the one that a browser would draw.
    pub(super) fn all_in(file: File) -> Vec<Self> {
        let count = if (*file).as_ref().starts_with(b"ttcf") { 256 } else { 1 };
        let fonts = (0..count).map_while(|index| Some((index, Font::new(Blob::from(file.clone()), index)?)));
        let mut faces = Vec::new();
        for (index, font) in fonts.take_while(|(_, font)| font.num_glyphs() > 0 && font.units_per_em() > 0) {
            let Some(axis) = font.axes().get_by_tag(Tag::new(b"wght")) else {
                faces.push(Self::new(font.default_attributes().weight.value(), font, &file, index));
                continue;
            };
            let (least, most) = (axis.min_value(), axis.max_value());
            let others = (1..=9_u8).map(|k| f32::from(k) * 100.0).filter(|weight| (least..=most).contains(weight));
            let regular = 400_f32.max(least).min(most);
            for weight in [regular].into_iter().chain(others.filter(|&weight| weight != regular)) {
                faces.push(Self::new(
                    weight,
                    font.instance_builder().variations([("wght", weight)]).build(),
                    &file,
                    index,
                ));
            }
        }
        faces
    }

    fn new(weight: f32, font: Font, file: &File, index: u32) -> Self {
        let has = |character: char| ShaperFont::new(&font).nominal_glyph(character.into()).is_some();
        let role = if has('\u{1F600}') && !has('a') { Role::Emoji } else { Role::Added };
        let (names, attributes) = (font.names(), font.default_attributes());
        let family = names.get(NameId::TYPOGRAPHIC_FAMILY_NAME).or_else(|| names.get(NameId::FAMILY_NAME));
        let family: String =
            family.and_then(|name| Some(name.english_or_first()?.name().chars().collect())).unwrap_or_default();
        let (step, is_italic) = (((weight / 100.0).round() as u16).clamp(1, 9), attributes.style != Style::Normal);
        let width = match attributes.width.ratio() {
            ..0.99 if !family.contains("Condensed") => " Condensed",
            1.01.. if !family.contains("Expanded") => " Expanded",
            _ => "",
        };
        let name =
            format!("{family}{width}{}{}", WEIGHTS[usize::from(step) - 1], if is_italic { " Italic" } else { "" });
        Self { role, name, family, weight: 100 * step, is_italic, file: file.clone(), index, font }
    }

    /// A file with this font alone, because browsers read no collection.
    pub fn file(&self) -> Cow<'_, [u8]> {
        let file = (*self.file).as_ref();
        file.starts_with(b"ttcf")
            .then(|| extracted(file, self.index as usize))
            .flatten()
            .map_or(file.into(), Cow::Owned)
    }

    #[cfg(feature = "daemon")]
    pub fn file_id(&self) -> FileId {
        ((*self.file).as_ref().as_ptr().addr(), self.index)
    }

    /// Tells it from other faces of its name.
    pub(super) fn identity(&self) -> (&str, usize, u32) {
        (&self.name, (*self.file).as_ref().len(), self.font.num_glyphs())
    }

    pub fn is_bundled(&self) -> bool {
        self.role == Role::Bundled
    }
}

/// A font's directory is a header of 12 bytes, and 16 for each table, which end in its offset and its length.
fn extracted(collection: &[u8], index: usize) -> Option<Vec<u8>> {
    let number = |bytes: &[u8], at: usize| Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    let directory = collection.get(number(collection, 12 + 4 * index)?..)?;
    let tables = number(directory, 4)? >> 16;
    let mut file = directory.get(..12 + 16 * tables)?.to_vec();
    for entry in (0..tables).map(|table| 12 + 16 * table) {
        let table = collection.get(number(directory, entry + 8)?..)?.get(..number(directory, entry + 12)?)?;
        let offset = u32::try_from(file.len()).ok()?;
        file[entry + 8..entry + 12].copy_from_slice(&offset.to_be_bytes());
        file.extend(table);
        file.resize(file.len().next_multiple_of(4), 0);
    }
    Some(file)
}
