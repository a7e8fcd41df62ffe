//! The rows of a PostGIS query as features.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use anyhow::{Result, anyhow, ensure};

use super::{Load, contents, send, warnings::Warnings};
use crate::cli::{
    flags::{SettingFlags, Source},
    report::{self, count},
    serve::stop_signal,
};
use crate::client::Session;
use crate::formats::read::{Decimal, Options, Role};
use crate::model::{Edit, Feature, Settings};
use crate::postgres::{Address, Purpose, Table};
use crate::text::Fonts;
use crate::wire::pb;

/// The first query that takes this long is mentioned.
const SLOW: Duration = Duration::from_secs(10);
static HAS_BEEN_SLOW: AtomicBool = AtomicBool::new(false);
/// The least time that a repeated query gets, unless a flag says otherwise.
const TIME_LIMIT: Duration = Duration::from_secs(30);

impl Load {
    pub(super) async fn select(
        &self,
        query: &str,
        existing: Option<&Settings>,
        time_limit: Duration,
    ) -> Result<Source> {
        let address = Address::for_purpose(&self.file.to_string_lossy(), None, Purpose::Query);
        let address = address.map_err(|problem| anyhow!("the PostgreSQL URL cannot be used: {problem}"))?;
        let mut answer = std::pin::pin!(address.select(query, time_limit));
        let answer = match tokio::time::timeout(SLOW, &mut answer).await {
            Ok(answer) => answer,
            Err(_) => {
                if !HAS_BEEN_SLOW.swap(true, Ordering::Relaxed) {
                    report::say(format_args!(
                        "warning: the query has run for {} s: a table may be locked",
                        SLOW.as_secs()
                    ));
                }
                answer.await
            }
        };
        let Table { csv, geometry, booleans, texts } = answer.map_err(|cause| anyhow!(cause))?;
        let mut options = Options {
            delimiter: Some(b','),
            decimal: Some(Decimal::Point),
            is_query: true,
            booleans,
            texts,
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
    pub(super) async fn keep_equal(
        &self,
        session: &Session,
        query: &str,
        every: Duration,
        first_took: Duration,
    ) -> Result<()> {
        let time_limit = self.query_timeout.unwrap_or(TIME_LIMIT.max(10 * first_took));
        let mut warnings = Warnings::default();
        let rounds = async {
            loop {
                tokio::time::sleep(every).await;
                if let Err(error) = self.bring_up_to_date(session, query, time_limit).await {
                    warnings.add("failed rounds", 1, format_args!("{error:#}"));
                }
            }
        };
        tokio::select! {
            () = stop_signal()? => Ok(()),
            never = rounds => never,
        }
    }

    /// Sends only what differs, so a table at rest takes no revision.
    async fn bring_up_to_date(&self, session: &Session, query: &str, time_limit: Duration) -> Result<()> {
        let existing = SettingFlags::existing(session).await?;
        let source = self.select(query, existing.as_ref(), time_limit).await?;
        if existing.is_none() {
            return self.merge(session, None, source).await.map(drop);
        }
        let present = contents(session).await?;
        let mut first = self.removals(&present, &source.features);
        let removed = first.len();
        // Without a column of pins, those that others have set stay.
        let pin_of = |feature: &Feature| feature.pin().filter(|_| source.has_pins).map(|pin| pin.offset);
        let is_unpinned = |new: &&Feature| new.pin().is_none() && present.get(new.id()).and_then(pin_of).is_some();
        first.extend(source.features.iter().filter(is_unpinned).map(|new| Edit::Unpin(new.id().clone())));
        let as_sent = |feature: &Feature| pb::Feature { color: String::new(), pin: None, ..feature.into() };
        // An edit is what renews a time to live.
        let is_same = |new: &Feature| {
            source.settings.time_to_live.is_none()
                && present.get(new.id()).is_some_and(|old| as_sent(old) == as_sent(new) && pin_of(old) == pin_of(new))
        };
        let (features, lines): (Vec<_>, Vec<_>) =
            source.features.iter().cloned().zip(source.lines.iter().copied()).filter(|(new, _)| !is_same(new)).unzip();
        if !features.is_empty() || !first.is_empty() {
            let note = format!("{} new or changed, {removed} removed", count(features.len(), "feature"));
            let answer = send(session, first, features, &source.name, &lines).await?;
            report::say(format_args!("{note}: {}", report::shown(answer.update.totals)));
        }
        Ok(())
    }
}
