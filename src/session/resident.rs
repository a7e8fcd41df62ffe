//! The memory that the process has in use, and how it gives some back.

use std::time::Instant;

use parking_lot::Mutex;

/// The process's resident size in bytes, or 0 where the system does not tell.
pub(super) fn resident() -> usize {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem)
}

/// Gives freed memory back to the system. Left to itself, glibc keeps most of it.
#[allow(unsafe_code, reason = "the allocator has no safe interface")]
pub(super) fn give_back() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes a plain number, and may be made from any thread at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The same, but for at most a twentieth of the time. It takes longer the more the process holds.
pub(super) fn give_back_unless_dear() {
    static NOT_BEFORE: Mutex<Option<Instant>> = Mutex::new(None);
    let began = Instant::now();
    if let Some(mut not_before) = NOT_BEFORE.try_lock().filter(|time| time.is_none_or(|time| time <= began)) {
        give_back();
        *not_before = Some(began + 20 * began.elapsed());
    }
}
