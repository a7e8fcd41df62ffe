//! Second thoughts about the columns that were found by their names, once their cells are known.

use smol_str::SmolStr;

use super::{Item, Map, Options, Role, columns::Columns, rows::Cells};
use crate::model::{Feature, Value};

/// A better choice of columns, with which the file is read again.
#[derive(Debug)]
pub(super) struct Correction {
    pub columns: Vec<(Role, String)>,
    pub note: String,
}

/// Whether a row may have a cell that does not fit its column.
pub(super) fn is_doubtful(item: &Result<Option<Item>, String>) -> bool {
    let has_bad_size = |item: &Item| item.feature.size().is_some_and(|size| size.width <= 0.0 || size.height <= 0.0);
    item.as_ref().map_or(true, |item| item.as_ref().is_some_and(has_bad_size))
}

/// The column that only has the name of a size, a priority or a population, and holds something else in this row.
pub(super) fn misfit<'a>(
    cells: &Cells<'a, impl Fn(usize) -> Option<&'a str>>,
    options: &Options,
) -> Option<Correction> {
    let columns = cells.columns;
    let is_length = |role| matches!(cells.number(role), Ok(Some(length)) if length > 0.0);
    let sizes = [Role::Width, Role::Height];
    let has_bad_size = sizes.iter().any(|&role| cells.text(role).is_some()) && !sizes.into_iter().all(is_length);
    let (roles, meaning): (&[Role], _) = if has_bad_size && columns.of(Role::Text).is_some() {
        (&sizes, "a label's size")
    } else if columns.is_population && cells.number(Role::Weight).is_err() {
        (&[Role::Weight], "a weight")
    } else if cells.priority().is_err() {
        (&[Role::Priority], "a tier")
    } else {
        return None;
    };
    if options.is_feed || options.skip_bad_rows || roles.iter().any(|&role| options.chooses(role)) {
        return None;
    }
    let shown = |&role: &Role| format!("{} {:.30?}", columns.name(role), cells.text(role).unwrap_or_default());
    let shown: Vec<_> = roles.iter().map(shown).collect();
    let kept = if roles.len() == 1 { "the column is a plain property" } else { "the columns are plain properties" };
    Some(Correction {
        columns: roles.iter().map(|&role| (role, "none".into())).collect(),
        note: format!("{} is not {meaning}, so {kept}", shown.join(" with ")),
    })
}

/// Of numbered columns such as `NAME_0`, `NAME_1` and `NAME_2`, the one that tells most rows apart, if it was not taken.
pub(super) fn better_text(columns: &Columns, map: &Map, options: &Options) -> Option<Correction> {
    let stem = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let taken = columns.name(Role::Text);
    if options.is_feed || options.chooses(Role::Text) || stem(taken) == taken {
        return None;
    }
    let different_texts = |name: &str| {
        let properties = map.features.iter().flat_map(Feature::properties).filter(|(own, _)| own == name);
        let texts = properties.filter_map(|(_, value)| if let Value::Text(text) = value { Some(text) } else { None });
        texts.collect::<foldhash::HashSet<&SmolStr>>().len()
    };
    let names = columns.properties.iter().map(|(_, name)| name).filter(|name| stem(name) == stem(taken));
    let best = names.max_by_key(|name| different_texts(name))?;
    (different_texts(best) > different_texts(taken)).then(|| Correction {
        columns: vec![(Role::Text, best.to_string())],
        note: format!("{best} tells more rows apart than {taken}"),
    })
}

/// A warning about sizes in pixels that no text fits into, such as a gate's in metres.
pub(super) fn tiny_sizes(map: &Map, options: &Options) -> Option<String> {
    const LEAST_HEIGHT: f64 = 5.0;
    const LEAST_WIDTH_OF_A_LETTER: f64 = 1.5;
    if !map.geographic || options.chooses(Role::Width) {
        return None;
    }
    map.features.iter().find_map(|feature| {
        let (size, text) = feature.size().zip(feature.text())?;
        let letters = text.split_whitespace().next().unwrap_or_default().chars().count() as f64;
        (size.height < LEAST_HEIGHT || size.width < LEAST_WIDTH_OF_A_LETTER * letters).then(|| {
            format!(
                "warning: {} by {} pixels is far too small for the text {text:.40?}: --width-column none measures the texts",
                size.width, size.height
            )
        })
    })
}
