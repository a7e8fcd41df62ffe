//! Makes a session from a backup, under a free name or in the place of another.

use std::sync::Arc;

use super::{
    Error, Need, Oversize, Registry, Session, check_name,
    log::Commit,
    replay::{self, Contents},
    unique_number,
};
use crate::model::Invalid;
use crate::store::{
    StoreError,
    format::{Head, Lifetime, backup},
};

fn unusable(error: StoreError) -> Invalid {
    match error {
        StoreError::Damaged(cause) => Invalid::new("data", format!("is not a whole backup: {cause}")),
        other => Invalid::new("data", format!("cannot be restored: {other}")),
    }
}

impl Registry {
    /// Unless it `replaces`, the name must be free, or that of a damaged session.
    pub async fn restore(self: &Arc<Self>, name: &str, file: Vec<u8>, replaces: bool) -> Result<Arc<Session>, Error> {
        check_name(name)?;
        self.locked(name, move |registry, name| {
            let (head, _) = backup::read(&file).map_err(unusable)?;
            let limits = &registry.context.limits;
            limits.features(head.totals.features() as usize)?;
            limits.zoom_levels(head.settings.space.levels().len())?;
            let reserved = registry.reserve(|| Need::of_session(&head, file.len()))?;
            let (head, contents) = replay::read_backup(&file).map_err(unusable)?;
            drop((file, reserved));
            limits.repeats(contents.state.records.len().saturating_sub(head.totals.features() as usize))?;
            limits.obstacles(contents.state.obstacles.len())?;
            limits.obstacle_bytes(contents.state.obstacles.bytes())?;
            let _reserved = registry.reserve(|| Need::of_engine(&contents.state))?;

            if replaces {
                return registry.replace(name, head, contents);
            }
            let present = registry.load(name, Oversize::Refuse);
            if matches!(present, Err(Error::Unreadable { cause: StoreError::Damaged(_), .. })) {
                registry.delete_now(name)?;
            }
            registry.check_free(name)?;
            registry.establish(name, head, contents)
        })
        .await
    }

    /// A stored session is replaced in one commit. If that fails, it is as it was.
    fn replace(self: &Arc<Self>, name: &str, head: Head, mut contents: Contents) -> Result<Arc<Session>, Error> {
        // Its watchers and streams try again, and so come to the new session.
        let replaced = Error::Unavailable("the session is being replaced by a backup");
        let mut is_in_memory_only = false;
        if let Some(live) = self.loaded(name) {
            live.close(replaced);
            is_in_memory_only = live.claim.is_none();
            // Its writers go on with the numbers that they have reached, and no batch of theirs is applied twice.
            contents.ledger = self.context.runtime.block_on(live.between_commits(|writer, _| writer.ledger.clone()))?;
        }
        let (store, claim, old) = match self.take_over(name) {
            Err(Error::NoSession(_)) => {
                if is_in_memory_only {
                    self.sessions.remove(name);
                }
                self.check_free(name)?;
                return self.establish(name, head, contents);
            }
            other => other?,
        };
        let is_stored = |old: &Head| old.lifetime == Lifetime::Stored && head.lifetime == Lifetime::Stored;
        let Some(old) = Head::decode(&old).ok().filter(is_stored) else {
            store.delete(name, claim)?;
            self.forget(name);
            return self.establish(name, head, contents);
        };

        let head = Head { incarnation: unique_number(), is_draft: false, ..head };
        let Contents { state, ledger, log, .. } = &mut contents;
        log.follow(old.log);
        let commit =
            Commit { batches: &[], ledger, head: head.clone(), records: &state.records, obstacles: &state.obstacles };
        if let Err(error) = log.write(commit, |append| store.append(name, claim, append)) {
            if !store.is_shared() {
                self.unloaded.insert(name.into());
            }
            store.release(name, claim);
            return Err(error.into());
        }
        self.forget(name);
        self.install(Session::start(self, name, &head, Some(claim), contents))
    }
}
