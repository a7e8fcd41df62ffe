//! What one call may do. It is checked when the call asks, and again whenever its token's rights change.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use parking_lot::Mutex;
use tonic::Status;

pub(super) use super::tokens::Access;
use super::{Daemon, accounts::Account, failure::refusal, replies::cut_short};
use crate::model::Id;
use crate::session::Screen;

/// Something that a call has been allowed.
#[derive(Clone, PartialEq)]
enum Permission {
    Session(Access, Id),
    ScreenOfAnother,
}

/// The caller of one call.
#[derive(Clone, Default)]
pub(super) struct Grant {
    pub account: Arc<Account>,
    permissions: Arc<Mutex<Vec<Permission>>>,
}

impl Grant {
    pub fn of(extensions: &http::Extensions) -> Self {
        extensions.get().cloned().unwrap_or_default()
    }

    pub fn allow(&self, access: Access, session: &str) -> Result<(), Status> {
        self.permit(Permission::Session(access, session.into()))
    }

    /// A token may do anything with the screens that it has opened.
    pub fn allow_screen(&self, screen: &Screen) -> Result<(), Status> {
        if screen.belongs_to(&self.account.screens) { Ok(()) } else { self.permit(Permission::ScreenOfAnother) }
    }

    fn permit(&self, permission: Permission) -> Result<(), Status> {
        // While this is locked, no change of the rights can be checked without the permission.
        let mut permissions = self.permissions.lock();
        self.check(&permission)?;
        if !permissions.contains(&permission) {
            permissions.push(permission);
        }
        Ok(())
    }

    fn check(&self, permission: &Permission) -> Result<(), Status> {
        let rights = self.account.rights()?;
        match permission {
            Permission::Session(access, session) => rights.allow(*access, session),
            Permission::ScreenOfAnother if rights.are_for_everything() => Ok(()),
            Permission::ScreenOfAnother => Err(Status::permission_denied("the screen was opened with another token")),
        }
    }

    /// Fails once the token has gone, or has lost a right that the call has used.
    pub fn check_again(&self) -> Result<(), Status> {
        self.account.rights()?;
        let checked = self.permissions.lock().iter().try_for_each(|permission| self.check(permission));
        checked.map_err(|status| Status::new(status.code(), format!("the rights have changed: {}", status.message())))
    }

    /// Ends when that happens, with the reason.
    pub async fn lost(&self) -> Status {
        let mut changes = self.account.changes();
        loop {
            if let Err(status) = self.check_again() {
                return status;
            }
            // The account has the sender, so this cannot fail.
            let _ = changes.changed().await;
        }
    }
}

/// Gives a request its [`Grant`], or refuses it.
pub(super) async fn authenticate(State(daemon): State<Arc<Daemon>>, mut request: Request, next: Next) -> Response {
    match daemon.accounts.find(request.headers()) {
        Ok((account, name)) => {
            tracing::Span::current().record("token", name.as_deref());
            request.extensions_mut().insert(Grant { account, permissions: Arc::default() });
            next.run(request).await
        }
        Err(status) => refusal(request.headers(), status),
    }
}

/// Ends a gRPC response that is still being sent when its caller loses the right to it.
pub(super) async fn end_with_rights(State(daemon): State<Arc<Daemon>>, request: Request, next: Next) -> Response {
    let grant = Grant::of(request.extensions());
    let span = tracing::Span::current();
    cut_short(next.run(request).await, async move {
        let status = grant.lost().await;
        span.in_scope(|| daemon.note_refusal(&status));
        status
    })
}
