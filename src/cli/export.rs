use std::time::Instant;

use anyhow::Result;

use super::{
    flags::{Connection, Output},
    report,
};
use crate::client::Session;
use crate::formats::write::Labels;
use crate::model::{Record, Totals, Viewport};
use crate::text::Fonts;

#[derive(clap::Args)]
pub(super) struct Export {
    /// The session's name
    #[arg(long, value_name = "NAME")]
    session: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connection: Connection,
}

impl Export {
    pub async fn run(self) -> Result<()> {
        let (began, write) = (Instant::now(), self.output.open(None)?);
        let (totals, caveat) = export(&self.connection.connect().await?.session(&self.session), write).await?;
        report::summary(&report::shown(totals), began.elapsed(), caveat.as_slice());
        Ok(())
    }
}

/// Returns the totals, and the writer's note.
pub(super) async fn export(
    session: &Session,
    write: impl FnOnce(&Labels) -> Result<Option<String>>,
) -> Result<(Totals, Option<String>)> {
    let progress = report::progress("fetching", None);
    let all = session.query(Viewport { include_hidden: true, ..Viewport::default() }, &[]).await?;
    drop(progress);
    let settings = all.settings.unwrap_or_default();
    let records = all.labels.into_iter().chain(all.hidden.into_iter().map(|feature| Record::new(feature, None)));
    let records: Vec<_> =
        records.map(|record| Record { feature: record.feature.styled(&settings), ..record }).collect();
    let caveat = write(&Labels { records: records.iter().collect(), settings: &settings, fonts: &Fonts::default() })?;
    let only_features = "warning: the session is only a source, so these are its features without labels";
    Ok((all.totals, if settings.source_only { Some(only_features.into()) } else { caveat }))
}
