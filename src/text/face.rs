use std::sync::Arc;

use harfrust::{
    Font, ShaperFont,
    font::{Blob, name::NameId},
};

/// Faces are tried in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Role {
    Added,
    Bundled,
    Emoji,
}

/// A font, and the file that it came from.
#[derive(Clone)]
pub(crate) struct Face {
    pub(super) font: Font,
    pub(super) role: Role,
    file: Arc<dyn AsRef<[u8]> + Send + Sync>,
}

impl Face {
    pub(super) fn bundled() -> Option<Self> {
        let file = dejavu::sans::regular();
        Some(Self { font: Font::new(file, 0)?, role: Role::Bundled, file: Arc::new(file) })
    }

    pub(super) fn new(file: Vec<u8>) -> Option<Self> {
        let file: Arc<dyn AsRef<[u8]> + Send + Sync> = Arc::new(file);
        let font = Font::new(Blob::from(file.clone()), 0)?;
        if font.num_glyphs() == 0 || font.units_per_em() == 0 {
            return None;
        }
        // A browser draws a variable font at this weight, whatever the font's own default.
        let font = font.instance_builder().variations([("wght", 400.0)]).build();
        let has = |character: char| ShaperFont::new(&font).nominal_glyph(character.into()).is_some();
        let role = if has('\u{1F600}') && !has('a') { Role::Emoji } else { Role::Added };
        Some(Self { font, role, file })
    }

    pub fn file(&self) -> &[u8] {
        (*self.file).as_ref()
    }

    pub fn is_bundled(&self) -> bool {
        self.role == Role::Bundled
    }

    pub fn family(&self) -> Option<String> {
        let names = self.font.names();
        let name = names.get(NameId::TYPOGRAPHIC_FAMILY_NAME).or_else(|| names.get(NameId::FAMILY_NAME))?;
        Some(name.english_or_first()?.name().chars().collect())
    }
}
