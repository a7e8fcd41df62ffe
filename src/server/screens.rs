//! Opens screens, and closes those whose tokens may no longer read their sources.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tonic::Status;

use super::{
    Daemon,
    access::{Access, Grant},
    accounts::Account,
    sources,
};
use crate::model::{Id, Invalid, Settings};
use crate::session::{Error, Screen, Seat, Session, Source, check_name, is_screen_name};
use crate::store::format::Lifetime;

/// How long a screen lasts unused unless its client says otherwise, and the most that a read-only token may ask for.
const IDLE_TIME: Duration = Duration::from_secs(60);
const READER_IDLE_TIME: Duration = Duration::from_secs(600);

/// The open screens, each with the account of the token that opened it.
#[derive(Default)]
pub(super) struct Owners(Mutex<Vec<(Weak<Session>, Arc<Account>)>>);

impl Owners {
    /// Closes the screens that their tokens could not open now.
    pub fn sweep(&self) {
        let mut all = std::mem::take(&mut *self.0.lock());
        all.retain(|(screen, account)| {
            if account.is_for_everything() {
                return screen.strong_count() > 0;
            }
            let Some(screen) = screen.upgrade() else { return false };
            let settings = screen.head().settings;
            let checked = account
                .rights()
                .and_then(|rights| settings.sources.iter().try_for_each(|name| rights.allow(Access::Read, name)));
            let Err(status) = checked else { return true };
            screen.close(Error::Revoked(status.message().into()));
            false
        });
        self.0.lock().append(&mut all);
    }
}

pub(super) async fn open(
    daemon: &Arc<Daemon>,
    grant: &Grant,
    name: &str,
    settings: Settings,
    lifetime: Lifetime,
) -> Result<Arc<Session>, Status> {
    if !is_screen_name(name) || !settings.space.is_screen() {
        let problem = "must start with screen/ if the settings have a screen, and only then";
        return Err(Error::from(Invalid::new("session", problem)).into());
    }
    let limits = daemon.limits();
    let is_reader = !grant.account.rights()?.may_write();
    let seats = [
        Seat::take(&daemon.registry.screens, |count| limits.screens(count))?,
        Seat::take(&grant.account.screens, |count| if is_reader { limits.reader_screens(count) } else { Ok(()) })?,
    ];
    let idle_time = if let Lifetime::Ephemeral(Some(time)) = lifetime { time } else { IDLE_TIME };
    let lifetime = Lifetime::Ephemeral(Some(if is_reader { idle_time.min(READER_IDLE_TIME) } else { idle_time }));
    let sources = reach(daemon, grant, &settings.sources, &[]).await?;
    // Even if the caller leaves meanwhile, a screen that opens has an owner.
    let (daemon, name, account) = (daemon.clone(), name.to_owned(), grant.account.clone());
    let opening = tokio::spawn(async move {
        let screen = daemon.registry.open_screen(&name, settings, lifetime, Screen::new(sources, seats)).await?;
        daemon.owners.0.lock().push((Arc::downgrade(&screen), account));
        Ok(screen)
    });
    Ok(opening.await.unwrap_or(Err(Error::Panicked))?)
}

/// The sources of these names that a screen does not have yet. The caller has to be allowed to read them.
pub(super) async fn reach(
    daemon: &Arc<Daemon>,
    grant: &Grant,
    names: &[Id],
    known: &[Id],
) -> Result<Vec<Arc<Source>>, Status> {
    let mut sources = Vec::new();
    // Settings with more are refused afterwards.
    for (number, source) in
        names.iter().enumerate().take(Settings::MOST_SOURCES).filter(|(_, name)| !known.contains(name))
    {
        let unfit = |problem| Error::from(Invalid::new(format!("settings.sources[{number}]"), problem));
        check_name(source).map_err(|fault| unfit(fault.problem))?;
        grant.allow(Access::Read, source)?;
        let source = sources::readable(daemon, &grant.account, source).await?;
        sources.push(source.ok_or_else(|| unfit("is no session in longitude and latitude".into()))?);
    }
    Ok(sources)
}
