//! The subcommands. Data goes to standard output; progress, summaries and logs to standard error.

mod backup;
mod bench;
mod compare;
mod demo;
mod drive;
mod explain;
mod export;
mod flags;
mod health;
mod load;
mod log;
mod names;
mod place;
mod replay;
mod report;
mod serve;
mod sessions;
mod static_style;
mod watch;

use std::{io, process::ExitCode};

use anyhow::Result;
use clap::{Arg, ArgAction, CommandFactory, FromArgMatches, Parser, builder::BoolishValueParser};

const EXAMPLES: &str = "\
Examples:
  labeld demo                                  Watch ships' names in a browser
  labeld place towns.csv --out towns.svg       Label a file, with no daemon
  labeld serve                                 Run the daemon
  labeld load towns.geojson --session towns    Put a file into it

Every flag can also be set in the environment: --max-features as LABELD_MAX_FEATURES.";

/// Places labels on live maps: free of overlap, as many as fit, and still.
#[derive(Parser)]
#[command(name = "labeld", version, after_help = EXAMPLES)]
enum Command {
    /// Run a daemon with real places and moving ships, to look at in a browser
    Demo(demo::Demo),
    /// Run the daemon
    #[command(
        after_help = "Examples:\n  labeld serve --memory\n  labeld serve --listen 0.0.0.0:50051 --tokens tokens.txt --tls-cert cert.pem --tls-key key.pem"
    )]
    Serve(serve::Serve),
    /// Label a file, with no daemon
    #[command(
        after_help = "Examples:\n  labeld place towns.csv --preset readable --out towns.svg\n  labeld place towns.geojson --zoom 2..12 --preset readable --out towns.pmtiles"
    )]
    Place(place::Place),
    /// Merge a file, a live feed or a PostGIS query into a session, which is made if need be
    #[command(after_help = "Examples:
  labeld load towns.geojson --session towns --zoom 4..12 --replace
  labeld load ships.csv --session ships --time-column t --speed 20
  tail -f -n +1 buses.csv | labeld load - --session buses --follow
  labeld load postgres://localhost/gis --query 'SELECT id, name, geom FROM towns' --session towns --every 10")]
    Load(load::Load),
    /// Write a session's features and labels to a file
    #[command(after_help = "Example:\n  labeld export --session towns --out towns.geojson")]
    Export(export::Export),
    /// Send a trace of edits through the gRPC stream, and write each batch's changes
    #[command(after_help = "Example:\n  labeld replay edits.csv --out changes.csv --stats stats.json")]
    Replay(replay::Replay),
    /// Play a recorded track of cameras on a screen, and write each frame's changes or a film
    #[command(
        after_help = "Example:\n  labeld drive places.csv --track drive.csv --screen 390x844 --preset readable --out drive.svg"
    )]
    Drive(drive::Drive),
    /// Print a session's snapshot and deltas as JSON lines
    #[command(after_help = "Example:\n  labeld watch --session towns --area 5.9,47.3,15,55 --at-zoom 6")]
    Watch(watch::Watch),
    /// Say what blocks each position of a label
    #[command(
        after_help = "Examples:\n  labeld explain Ulm --session towns\n  labeld explain Ulm --file towns.csv --at-zoom 5"
    )]
    Explain(explain::Explain),
    /// Try models and solvers on a file, and print what each shows
    #[command(after_help = "Example:\n  labeld compare towns.csv --models 4p,4s --solvers anneal,first-fit")]
    Compare(compare::Compare),
    /// List, show or delete sessions
    Sessions(sessions::Sessions),
    /// Save a whole session to a file, or all of them
    #[command(
        after_help = "Examples:\n  labeld backup --session towns --out towns.backup\n  labeld backup --all --out all.tar"
    )]
    Backup(backup::Backup),
    /// Make a session from a backup, or all that an archive has
    #[command(
        after_help = "Examples:\n  labeld restore towns.backup --session towns --replace\n  labeld restore all.tar --all"
    )]
    Restore(backup::Restore),
    /// Succeed if the daemon is serving
    Health(health::Health),
    /// Put a daemon under load, and report throughput and latency
    #[command(after_help = "Example:\n  labeld bench --sessions 100 --rate 1000 --batch-size 10 --watchers 100")]
    Bench(bench::Bench),
    /// Print a script that completes labeld's commands in a shell
    #[command(after_help = "Example:\n  labeld completions bash > ~/.local/share/bash-completion/completions/labeld")]
    Completions { shell: clap_complete::Shell },
}

fn with_environment(command: clap::Command) -> clap::Command {
    let from_environment = |arg: Arg| {
        let Some(name) = arg.get_long().map(|long| format!("LABELD_{}", long.to_uppercase().replace('-', "_"))) else {
            return arg;
        };
        let arg = if matches!(arg.get_action(), ArgAction::SetTrue) {
            arg.value_parser(BoolishValueParser::new())
        } else {
            arg
        };
        arg.env(name).hide_env(true)
    };
    command.mut_args(from_environment).mut_subcommands(with_environment)
}

/// The flags of a shared group that have no use in a command. They are left out of its help.
const USELESS: [(&str, &[&str]); 6] = [
    ("place", &["stability", "hysteresis", "time_to_live"]),
    ("compare", &["stability", "hysteresis", "time_to_live"]),
    ("explain", &["stability", "hysteresis", "time_to_live"]),
    ("load", &["font", "style_font"]),
    ("replay", &["skip_bad_rows", "geometry_column", "crs"]),
    ("drive", &["zoom", "bearing", "continuous", "time_to_live", "plane"]),
];

fn command() -> clap::Command {
    let hide = |command: clap::Command, (name, flags): (&str, &[&str])| {
        command.mut_subcommand(name, |subcommand| {
            subcommand.mut_args(|arg| if flags.contains(&arg.get_id().as_str()) { arg.hide(true) } else { arg })
        })
    };
    USELESS.into_iter().fold(Command::command(), hide)
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Demo(demo) => block_on(demo.run()),
        Command::Serve(serve) => block_on(serve.run()),
        Command::Place(place) => place.run(),
        Command::Load(load) => block_on(load.run()),
        Command::Export(export) => block_on(export.run()),
        Command::Replay(replay) => block_on(replay.run()),
        Command::Drive(drive) => block_on(drive.run()),
        Command::Watch(watch) => block_on(watch.run()),
        Command::Explain(explain) => block_on(explain.run()),
        Command::Compare(compare) => compare.run(),
        Command::Sessions(sessions) => block_on(sessions.run()),
        Command::Backup(backup) => block_on(backup.run()),
        Command::Restore(restore) => block_on(restore.run()),
        Command::Health(health) => block_on(health.run()),
        Command::Bench(bench) => block_on(bench.run()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut self::command(), "labeld", &mut script);
            Ok(io::Write::write_all(&mut io::stdout(), &script)?)
        }
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let command =
        Command::from_arg_matches(&with_environment(command()).get_matches()).unwrap_or_else(|error| error.exit());
    let reader_left = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    };
    match run(command) {
        Err(error) if !error.chain().any(reader_left) => {
            report::say(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
