//! The `labeld` command.

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    tune_allocator();
    labeld::cli::main()
}

/// Left to itself, glibc soon keeps freed blocks of up to 32 MiB in the arena of whichever thread made them, which adds a
/// tenth to the memory that a large load leaves behind. It also makes eight arenas for each core. A session's work passes from
/// thread to thread, so each of those would slowly grow to the most that any work needs.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code, reason = "the allocator has no safe interface")]
fn tune_allocator() {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let arenas = i32::try_from(cores.max(2)).unwrap_or(i32::MAX);
    // SAFETY: the calls take plain numbers, and no other thread is running yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_ARENA_MAX, arenas);
    }
}
