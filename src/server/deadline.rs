//! Ends a call whose deadline has passed, whether its response has begun or not.

use std::time::Duration;

use axum::{extract::Request, middleware::Next, response::Response};
use tokio::time::{Instant, sleep_until, timeout_at};
use tonic::Status;

use super::replies::cut_short;

pub(super) async fn enforce(mut request: Request, next: Next) -> Response {
    // The header goes no further, so that this is the only clock, also for a call that is forwarded.
    let header = request.headers_mut().remove("grpc-timeout");
    let timeout = header.and_then(|header| parse(header.to_str().ok()?));
    let Some(deadline) = timeout.and_then(|timeout| Instant::now().checked_add(timeout)) else {
        return next.run(request).await;
    };
    let passed = || Status::deadline_exceeded("the call's deadline has passed");
    let Ok(response) = timeout_at(deadline, next.run(request)).await else { return passed().into_http() };
    cut_short(response, async move {
        sleep_until(deadline).await;
        passed()
    })
}

/// A number, and a letter for its unit.
fn parse(timeout: &str) -> Option<Duration> {
    let (number, unit) = timeout.split_at_checked(timeout.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(number.parse().ok()?)
}
