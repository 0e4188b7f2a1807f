//! Arguments and printing, one file a command.

/// Like `println!`, but a closed pipe ends the output quietly instead of with a panic.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}

#[cfg(target_os = "linux")]
mod agent;
mod apply;
mod check;
mod client;
mod compare;
mod counters;
mod demo;
mod diff;
#[cfg(unix)]
mod discover;
mod doctor;
mod evaluate;
mod examples;
mod export;
#[cfg(target_os = "linux")]
mod following;
mod generate;
mod import;
mod input;
#[cfg(target_os = "linux")]
mod lab;
mod library;
#[cfg(target_os = "linux")]
mod listen;
mod local;
mod logging;
mod mininet;
mod outage;
mod output;
mod plan;
mod progress;
mod reload;
mod replacing;
mod replay;
mod report;
#[cfg(unix)]
mod run;
mod running;
mod server_tls;
mod simulate;
#[cfg(unix)]
mod state;
#[cfg(target_os = "linux")]
mod station;
mod summary;
mod switch;
#[cfg(unix)]
mod systemd;
mod tables;
#[cfg(target_os = "linux")]
mod talk;
mod verdicts;
mod verify;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use treegate_model::{Error, InputError};

/// A P4Runtime controller for stateless multicast (BIER, SEET) and time-aware shaping (TAS).
#[derive(Parser)]
#[command(
    version,
    after_help = "Start with `treegate demo`.\n\n\
    Exit codes: 0 done; 1 failed at run time; 2 bad arguments or input; 3 a stream or group was rejected."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: logging::Logging,
}

#[derive(Subcommand)]
enum Command {
    /// Start built-in switches, program them over P4Runtime, send traffic and show what arrives
    Demo(demo::Args),
    /// Compute BIER subdomains, SEET headers and the TAS schedule
    Plan(plan::Args),
    /// Check a plan, independently of the optimizers
    Verify(verify::Args),
    /// Say what a new config would change: streams, groups, talkers' times and ports
    Diff(diff::Args),
    /// Run a schedule on a model with jitter, clock error, loss and other traffic
    Simulate(simulate::Args),
    /// Compare unicast, IP multicast, BIER and SEET on a network
    Evaluate(evaluate::Args),
    /// Run several TAS schedulers on the same instances, and compare what they achieve
    Compare(compare::Args),
    /// Write a config with a standard topology, and random groups and streams
    Generate(generate::Args),
    /// Write another tool's topology or instance as a config
    Import(import::Args),
    /// Write a plan in another tool's format
    Export(export::Args),
    /// Draw a plan on one HTML page
    Report(report::Args),
    /// Show the entries that the plan has for one switch, or those that it has now
    Tables(tables::Args),
    /// Make the switches match the config
    Apply(apply::Args),
    /// Check each switch's server, pipeline, ports, clock, cabling and gates, and say what to change
    Doctor(doctor::Args),
    /// Stay up as the controller: discover, follow joins, repair failures, serve the API
    #[cfg(unix)]
    Run(run::Args),
    /// Make a running controller read its config again, or put an earlier plan back
    Reload(reload::Args),
    /// Copy a controller's state from a file to etcd, or back
    #[cfg(unix)]
    CopyState(state::Args),
    /// Configure this Linux machine for a remote `apply` or `run`, and keep it so
    #[cfg(target_os = "linux")]
    Agent(agent::Args),
    /// Find the links and hosts by LLDP, and print a topology file
    #[cfg(unix)]
    Discover(discover::Args),
    /// Build the topology in Mininet, start the controller, and give the prompt
    #[cfg(target_os = "linux")]
    Lab(lab::Args),
    /// Show what the switches have received, sent and dropped
    Counters(counters::Args),
    /// Send a host's streams at their planned times
    #[cfg(target_os = "linux")]
    Talk(talk::Args),
    /// Judge the streams that arrive at a host: latency, jitter, late, lost and doubled frames
    #[cfg(target_os = "linux")]
    Listen(listen::Args),
    /// Judge the streams in a capture in the same way
    Check(check::Args),
    /// Send a capture through the software data plane
    Replay(replay::Args),
    /// Run a built-in switch with a P4Runtime server, or all switches of a config
    Switch(switch::Args),
    /// Print the config's JSON Schema, for editors
    Schema,
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write a manual page for each command into a folder
    Man { folder: PathBuf },
}

fn command() -> clap::Command {
    examples::add(Cli::command())
}

/// How a command ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    Rejected = 3,
}

/// An argument that parses, but makes no sense with the input.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadArgument(String);

/// Runs the command line.
pub fn main() -> ExitCode {
    ExitCode::from(run(std::env::args_os(), std::env::current_exe().unwrap_or_else(|_| "treegate".into())))
}

/// Returns the exit code. `program` is what `lab` starts to run further commands.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub fn run(arguments: impl IntoIterator<Item = OsString>, program: PathBuf) -> u8 {
    let Cli { command, logging } =
        Cli::from_arg_matches(&command().get_matches_from(arguments)).unwrap_or_else(|error| error.exit());
    logging.start(match command {
        #[cfg(unix)]
        Command::Run(_) => true,
        #[cfg(target_os = "linux")]
        Command::Agent(_) => true,
        _ => false,
    });
    let result = match command {
        Command::Demo(args) => demo::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Verify(args) => verify::run(args),
        Command::Diff(args) => diff::run(args),
        Command::Reload(args) => reload::run(args),
        #[cfg(unix)]
        Command::CopyState(args) => state::copy(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Import(args) => import::run(args),
        Command::Export(args) => export::run(args),
        Command::Report(args) => report::run(args),
        Command::Tables(args) => tables::run(args),
        Command::Apply(args) => apply::run(args),
        Command::Doctor(args) => doctor::run(args),
        #[cfg(unix)]
        Command::Run(args) => run::run(args),
        #[cfg(unix)]
        Command::Discover(args) => discover::run(args),
        #[cfg(target_os = "linux")]
        Command::Lab(args) => lab::run(args, &program),
        #[cfg(target_os = "linux")]
        Command::Agent(args) => agent::run(args),
        Command::Counters(args) => counters::run(args),
        #[cfg(target_os = "linux")]
        Command::Talk(args) => talk::run(args),
        #[cfg(target_os = "linux")]
        Command::Listen(args) => listen::run(args),
        Command::Check(args) => check::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Switch(args) => switch::run(args),
        Command::Schema => output::deliver(None, &format!("{:#}", treegate_model::config::json_schema()))
            .map(|()| Exit::Done),
        Command::Man { folder } => write_manual(&folder),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut self::command(), "treegate", &mut script);
            output::deliver(None, &String::from_utf8_lossy(&script)).map(|()| Exit::Done)
        }
    };
    let exit = result.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        let is_bad_input = error.is::<InputError>()
            || error.is::<BadArgument>()
            || matches!(error.downcast_ref(), Some(Error::Input(_) | Error::Argument(_)));
        if is_bad_input { Exit::BadInput } else { Exit::Failed }
    });
    exit as u8
}

fn write_manual(folder: &Path) -> anyhow::Result<Exit> {
    let written = std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(command().name("treegate"), folder));
    written.with_context(|| format!("cannot write to {}", folder.display()))?;
    Ok(Exit::Done)
}

fn block_on<T>(future: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Runtime::new()?.block_on(future)
}
