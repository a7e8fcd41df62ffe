//! From a text to a label's size, by real shaping.

mod face;
mod ruler;
mod shaping;
mod typeset;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

pub(crate) use face::Face;
#[cfg(feature = "daemon")]
pub(crate) use face::FileId;
pub use ruler::Ruler;
use shaping::Shaper;
pub(crate) use typeset::needs_measuring;
use typeset::typeset;

pub(crate) use crate::model::LINE_HEIGHT;
use crate::model::{Edit, Feature, Invalid, Settings};
use crate::parallel::*;

/// How far below the middle of a line its baseline is, in ems.
pub(crate) const BASELINE: f64 = 0.346;
/// The room left and right of a text, in ems, that keeps names from running together.
pub(crate) const MARGIN: f64 = 0.15;

/// A font file that cannot be read.
#[derive(Debug)]
#[non_exhaustive]
pub struct NotAFont {
    is_web_font: bool,
}

impl std::fmt::Display for NotAFont {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("not a TrueType or OpenType font")?;
        if self.is_web_font {
            f.write_str(", but a WOFF or WOFF2 one: unpack it with `fonttools ttLib -o FONT.ttf FILE`")?;
        }
        Ok(())
    }
}

impl std::error::Error for NotAFont {}

/// The fonts that texts are measured in. Each character takes the first font that has it. After those that were
/// added comes the bundled DejaVu Sans, and last come fonts of emoji, which would otherwise take over the digits.
///
/// A style may name a face to try before those. DejaVu Sans is there in regular, `Bold`, `Italic` and `Bold Italic`.
#[derive(Clone)]
pub struct Fonts {
    faces: Vec<Face>,
    named: Vec<Face>,
}

impl Default for Fonts {
    fn default() -> Self {
        let named: Vec<_> = Face::bundled().collect();
        Self { faces: named.iter().take(1).cloned().collect(), named }
    }
}

impl std::fmt::Debug for Fonts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Fonts({})", self.faces.len())
    }
}

impl Fonts {
    /// Adds a font after those added so far. A variable font is taken at its regular weight, and a collection by its first font.
    pub fn add(&mut self, file: Vec<u8>) -> Result<(), NotAFont> {
        let first = self.named.len();
        self.add_for_styles(file)?;
        self.faces.push(self.named[first].clone());
        self.faces.sort_by_key(|face| face.role);
        Ok(())
    }

    /// Adds the faces in a file, which are used only by the styles that name them.
    pub fn add_for_styles(&mut self, file: Vec<u8>) -> Result<(), NotAFont> {
        let is_web_font = file.starts_with(b"wOF");
        let faces = Face::all_in(Arc::new(file));
        faces.first().ok_or(NotAFont { is_web_font })?;
        self.named.extend(faces);
        Ok(())
    }

    /// The names that a style may give as its font.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.named.iter().map(|face| face.name.as_str())
    }

    /// Finds the first style whose font is not here.
    pub fn check(&self, settings: &Settings) -> Result<(), Invalid> {
        let own = settings.styles.iter().map(|(name, style)| (name, &**style));
        let styles = own.chain(settings.views.values().flat_map(|view| view.all_styles()));
        for (name, font) in styles.filter_map(|(name, style)| Some((name, style.font.as_ref()?))) {
            if self.face(font).is_none() {
                let known = self.names().take(40).collect::<Vec<_>>().join(", ");
                let problem = format!("is {font:.80?}, but the fonts are {known} (--style-font adds another)");
                return Err(Invalid::new(format!("styles[{name:?}].font"), problem));
            }
        }
        Ok(())
    }

    /// Gives a feature the size of its text, unless it was given a size.
    pub fn measure(&self, feature: Feature, settings: &Settings) -> Feature {
        let mut features = [feature];
        self.measure_each(&mut features, |feature| Some(feature), settings);
        let [feature] = features;
        feature
    }

    /// The same for every upsert among `edits`.
    pub fn measure_all(&self, edits: &mut [Edit], settings: &Settings) {
        self.measure_each(edits, |edit| if let Edit::Upsert(feature) = edit { Some(feature) } else { None }, settings);
    }

    pub(crate) fn measure_each<T: Send>(
        &self,
        items: &mut [T],
        feature_of: fn(&mut T) -> Option<&mut Feature>,
        settings: &Settings,
    ) {
        let measure = |items: &mut [T]| {
            let mut shapers = BTreeMap::new();
            for feature in items.iter_mut().filter_map(feature_of) {
                if !feature.has_current_style(settings) {
                    *feature = feature.clone().styled(settings);
                }
                if needs_measuring(feature) {
                    let font = feature.resolved_style().and_then(|style| style.font.clone());
                    let shaper = shapers
                        .entry(font)
                        .or_insert_with_key(|font| self.shaper(font.as_deref(), settings.no_kerning));
                    *feature = typeset(&mut |line| shaper.measure(line), feature.clone(), settings);
                }
            }
        };
        const SHARE: usize = 2048;
        if items.len() > SHARE { items.par_chunks_mut(SHARE).for_each(measure) } else { measure(items) }
    }

    fn shaper(&self, font: Option<&str>, no_kerning: bool) -> Shaper<'_> {
        Shaper::new(font.and_then(|name| self.face(name)).into_iter().chain(&self.faces), no_kerning)
    }

    /// Measures the widest line of texts, in ems.
    pub(crate) fn ruler(&self) -> impl FnMut(&str) -> f64 {
        let mut shaper = self.shaper(None, false);
        move |text| text.lines().map(|line| shaper.measure(line).ems).fold(0.0, f64::max)
    }

    /// In the order in which they are tried.
    pub(crate) fn faces(&self) -> &[Face] {
        &self.faces
    }

    /// All that have a name. Of two with one name, the later counts.
    pub(crate) fn named(&self) -> &[Face] {
        &self.named
    }

    pub(crate) fn face(&self, name: &str) -> Option<&Face> {
        self.named.iter().rfind(|face| face.name == name)
    }

    /// The same for fonts that measure alike, in whatever order those for styles were added.
    pub(crate) fn fingerprint(&self) -> String {
        let named: BTreeSet<_> = self.named.iter().map(Face::identity).collect();
        let identities = self.faces.iter().map(Face::identity).chain(named);
        let bytes = identities.flat_map(|(name, bytes, glyphs)| format!("{name} {bytes} {glyphs};").into_bytes());
        // FNV-1a, which unlike the standard hasher is the same in every build.
        format!(
            "{:016x}",
            bytes.fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
        )
    }
}
