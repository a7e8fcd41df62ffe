//! The rows of a PostGIS query as features.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};

use super::{Load, contents, send};
use crate::cli::{
    flags::{SettingFlags, Source},
    report::{self, count},
    serve::stop_signal,
};
use crate::client::Session;
use crate::formats::read::{Decimal, Options, Role};
use crate::model::{Feature, Settings};
use crate::store::postgres::{Address, Table};
use crate::text::Fonts;
use crate::wire::pb;

impl Load {
    pub(super) async fn select(&self, query: &str, existing: Option<&Settings>) -> Result<Source> {
        let address = Address::new(&self.file.to_string_lossy(), None);
        let address = address.map_err(|problem| anyhow!("the PostgreSQL URL cannot be used: {problem}"))?;
        let Table { csv, geometry } = address.select(query).await.map_err(|cause| anyhow!(cause))?;
        let mut options = Options {
            delimiter: Some(b','),
            decimal: Some(Decimal::Point),
            ..self.input.options(&self.settings, existing)
        };
        if options.columns.iter().all(|(role, _)| !matches!(role, Role::X | Role::Y | Role::Geometry)) {
            options.columns.extend(geometry.map(|name| (Role::Geometry, name)));
        }
        let source = self.input.parse(
            csv,
            "the query's result".into(),
            &options,
            &self.settings,
            existing,
            &Fonts::default(),
        )?;
        ensure!(
            source.has_ids || self.every.is_none(),
            "--every needs a column id to know rows again by, or --id-column"
        );
        Ok(source)
    }

    /// Until it is interrupted. A round that fails leaves the session as it is.
    pub(super) async fn keep_equal(&self, session: &Session, query: &str, every: Duration) -> Result<()> {
        let rounds = async {
            loop {
                tokio::time::sleep(every).await;
                if let Err(error) = self.bring_up_to_date(session, query).await {
                    report::say(format_args!("warning: {error:#}"));
                }
            }
        };
        tokio::select! {
            () = stop_signal()? => Ok(()),
            never = rounds => never,
        }
    }

    /// Sends only what differs, so a table at rest takes no revision.
    async fn bring_up_to_date(&self, session: &Session, query: &str) -> Result<()> {
        let existing = SettingFlags::existing(session).await?;
        let source = self.select(query, existing.as_ref()).await?;
        if existing.is_none() {
            return self.merge(session, None, source).await.map(drop);
        }
        let present = contents(session).await?;
        let removals = self.removals(&present, &source.features);
        let as_sent = |feature: &Feature| pb::Feature { color: String::new(), pin: None, ..feature.into() };
        // An edit is what renews a time to live.
        let is_same = |new: &Feature| {
            source.settings.time_to_live.is_none()
                && present.get(new.id()).is_some_and(|old| as_sent(old) == as_sent(new))
        };
        let (features, lines): (Vec<_>, Vec<_>) =
            source.features.iter().cloned().zip(source.lines.iter().copied()).filter(|(new, _)| !is_same(new)).unzip();
        if !features.is_empty() || !removals.is_empty() {
            let note = format!("{} new or changed, {} removed", count(features.len(), "feature"), removals.len());
            let answer = send(session, removals, features, &source.name, &lines).await?;
            report::say(format_args!("{note}: {}", report::shown(answer.update.totals)));
        }
        Ok(())
    }
}
