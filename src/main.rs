//! The `labeld` command.

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    return_large_blocks();
    labeld::cli::main()
}

/// Left to itself, glibc soon keeps freed blocks of up to 32 MiB in the arena of whichever thread
/// made them, which adds a tenth to the memory that a large load leaves behind.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code, reason = "the allocator has no safe interface")]
fn return_large_blocks() {
    // SAFETY: the calls take plain numbers, and no other thread is running yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
    }
}
