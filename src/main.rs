//! The `labeld` command.

fn main() -> std::process::ExitCode {
    labeld::cli::main()
}
