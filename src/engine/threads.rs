//! The threads on which a large batch runs. WebAssembly has none.

use std::num::NonZeroUsize;

#[cfg(not(target_family = "wasm"))]
pub(crate) fn pool_of(count: usize) -> rayon::ThreadPoolBuilder {
    // At 0 it has a thread for each core. Tools such as `top` show the names.
    rayon::ThreadPoolBuilder::new().num_threads(count).thread_name(|number| format!("search-{number}"))
}

/// Runs a job of `size` edits, on `threads` threads if it is large.
#[cfg(not(target_family = "wasm"))]
pub(crate) fn run<T: Send>(threads: Option<NonZeroUsize>, size: usize, job: impl FnOnce() -> T + Send) -> T {
    /// A batch of fewer edits is done sooner than a pool wakes up.
    const SMALL: usize = 16;
    thread_local! {
        /// Each calling thread has a pool of its own, so that one session's long solve never has
        /// another's work queue up behind it.
        static POOL: std::cell::RefCell<Option<(usize, rayon::ThreadPool)>> = const { std::cell::RefCell::new(None) };
    }

    if size < SMALL {
        return job();
    }
    let count = threads.map_or(0, NonZeroUsize::get);
    let kept = POOL.take().filter(|kept| kept.0 == count).map(|kept| kept.1);
    let Some(pool) = kept.or_else(|| pool_of(count).build().ok()) else { return job() };
    let result = pool.install(job);
    POOL.set(Some((count, pool)));
    result
}

#[cfg(target_family = "wasm")]
pub(crate) fn run<T>(_: Option<NonZeroUsize>, _: usize, job: impl FnOnce() -> T) -> T {
    job()
}
