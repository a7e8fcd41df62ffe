//! The flags for one screen's own view of a map.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::read;
use crate::formats::read::read_styles;
use crate::model::{Filter, Id, Override, Piles, Value, View};

#[derive(clap::Args)]
#[command(next_help_heading = "This screen's view")]
pub(crate) struct ViewFlags {
    /// Show only the features whose property has one of these values, or lies in a range such as 2..5. Several must all hold
    #[arg(long = "where", value_name = "PROPERTY=VALUE[,VALUE]", value_parser = filter)]
    filters: Vec<Filter>,
    /// Take each text from the first of these properties that the feature has
    #[arg(long, value_name = "PROPERTY[,PROPERTY]", value_delimiter = ',')]
    text_from: Vec<String>,
    /// Make the texts this many times as large
    #[arg(long, value_name = "FACTOR")]
    text_scale: Option<f64>,
    /// A JSON file like that of --styles, whose styles are laid over those of the same names. `*` is for all
    #[arg(long, value_name = "FILE")]
    theme: Option<PathBuf>,
    /// Do not draw the features of these styles
    #[arg(long, value_name = "STYLE[,STYLE]", value_delimiter = ',')]
    hide: Vec<String>,
    /// Always label these features, at the edge while they are out of sight
    #[arg(long, value_name = "ID[,ID]", value_delimiter = ',')]
    call_out: Vec<String>,
    /// Draw markers that cannot be told apart as one, with their number and this noun. Without --marker they are 8 pixels wide
    #[arg(long, value_name = "NOUN", num_args = 0..=1, require_equals = true, default_missing_value = "")]
    piles: Option<String>,
    /// On a tilted screen, divide each weight by the distance from the eye to this power
    #[arg(long, value_name = "POWER", default_value_t = 0.0)]
    pub nearness: f64,
}

/// A file does not say whether `3` or `true` is a text, so each stands for all that it may be.
fn filter(text: &str) -> Result<Filter, &'static str> {
    let (name, values) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected PROPERTY=VALUE[,VALUE]")?;
    let bound = |text: &str| if text.is_empty() { Ok(None) } else { text.parse().map(Some) };
    if let Some((Ok(min), Ok(max))) = values.split_once("..").map(|(min, max)| (bound(min), bound(max))) {
        return Ok(Filter::Range(name.into(), min, max));
    }
    let meanings = |value: &str| {
        [Some(Value::Text(value.into())), value.parse().ok().map(Value::Number), value.parse().ok().map(Value::Bool)]
    };
    Ok(Filter::OneOf(name.into(), values.split(',').flat_map(meanings).flatten().collect()))
}

impl ViewFlags {
    /// Unset if no flag asks for one.
    pub fn view(&self) -> Result<Option<View>> {
        let mut view = View {
            filter: (!self.filters.is_empty()).then(|| Filter::All(self.filters.clone())),
            text_from: self.text_from.iter().map(Id::from).collect(),
            text_scale: self.text_scale,
            ..View::default()
        };
        if let Some(path) = &self.theme {
            let styles = read_styles(read(path)?).with_context(|| path.display().to_string())?;
            view.styles.extend(
                styles.into_iter().map(|(name, style)| (name, Override { hidden: false, style: (*style).clone() })),
            );
        }
        self.hide.iter().for_each(|name| view.styles.entry(name.into()).or_default().hidden = true);
        self.call_out.iter().for_each(|id| view.features.entry(id.into()).or_default().style.callout = true);
        Ok((view != View::default()).then_some(view))
    }

    pub fn piles(&self) -> Option<Piles> {
        self.piles.as_ref().map(|noun| Piles { distance: None, noun: noun.into() })
    }
}
