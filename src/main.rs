//! The `taktgate` command line: a module for each command, which parses, calls and prints.

#![forbid(unsafe_code)]

mod bench;
mod browse;
mod call;
mod capture;
mod cert;
mod changes;
mod check;
mod decode;
mod demo;
mod discover;
mod doctor;
mod exit;
mod export;
mod generate;
mod hash_password;
mod interrupt;
mod logging;
mod plane;
mod reload;
mod run;
mod status;
mod tsn;
mod types;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use taktgate_daemon::planes::{CONTROLPLANE, DATAPLANE};

use crate::exit::Failure;

const AFTER_HELP: &str = "\
Results go to standard output, and logs to standard error. TAKTGATE_LOG sets their level: off,
error, warn, info (the default), debug or trace. TAKTGATE_LOG_FORMAT is text, json or journal.

Exit status: 0 success, 1 failure at run time, 2 wrong usage, 78 bad configuration.";

#[derive(Parser)]
#[command(version, about, after_help = AFTER_HELP)]
struct Cli {
    /// The directory of the gateway's control socket, certificates and stored changes [default: /var/lib/taktgate
    /// for root, else ~/.local/state/taktgate]
    #[arg(long, global = true, env = "TAKTGATE_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a simulated cell through the real gateway, in both directions, with no set-up
    Demo(demo::Args),
    /// Run the gateway. It prints `ready` once it forwards; SIGHUP reloads and SIGTERM ends it
    Run(run::Args),
    /// Validate a configuration without touching the network, and print its routes
    Check(check::Args),
    /// Write a configuration as one file: Part 14 binary or XML, or TOML
    Export(export::Args),
    /// Show the states, counters, peers and latency of a running gateway
    Status(status::Args),
    /// Have the running gateway apply all of its changed files or none, and report the outcome
    Reload,
    /// List or discard the changes that were made over OPC UA
    Changes(changes::Args),
    /// Have the running gateway make one request of an Action, and print the result
    Call(call::Args),
    /// Show the UADP and RTPS in captures, or in files of one message or DDS sample each
    Decode(decode::Args),
    /// Measure the gateway's rate and latency beside baselines, or measure another device
    Bench(Box<bench::Args>),
    /// List the publishers and DDS topics on an interface, or write a configuration for them
    Discover(discover::Args),
    /// Write the running gateway's own traffic as pcapng
    Capture(capture::Args),
    /// Print the DDS types of type files or of a configuration, as IDL, XML or XSD
    Types(types::Args),
    /// Check this host against a configuration, and say how to mend each finding
    Doctor(doctor::Args),
    /// Work out the TSN schedule and queues, or install them
    #[command(subcommand)]
    Tsn(tsn::Command),
    /// Show an OPC UA server's nodes with their types and values, or write a configuration for them
    Browse(Box<browse::Args>),
    /// List and trust OPC UA certificates
    Cert(cert::Args),
    /// Read a password from standard input, and print a server's `password_hash` for it
    HashPassword,
    /// Write the configuration's JSON Schema, shell completions or man pages
    #[command(subcommand)]
    Generate(generate::Command),
    #[command(name = DATAPLANE, hide = true)]
    Dataplane(plane::Args),
    #[command(name = CONTROLPLANE, hide = true)]
    Controlplane(plane::Args),
}

fn main() -> ExitCode {
    exit::conclude(dispatch(Cli::parse()))
}

fn dispatch(cli: Cli) -> Result<(), Failure> {
    logging::start(match cli.command {
        Command::Run(_) => Some("supervisor"),
        Command::Dataplane(_) => Some(DATAPLANE),
        Command::Controlplane(_) => Some(CONTROLPLANE),
        _ => None,
    })?;
    let state_dir = (cli.state_dir).unwrap_or_else(taktgate_daemon::default_state_dir);
    match cli.command {
        Command::Demo(args) => demo::main(&args),
        Command::Run(args) => run::main(&args, &state_dir),
        Command::Check(args) => check::main(&args),
        Command::Export(args) => export::main(&args),
        Command::Status(args) => status::main(&args, &state_dir),
        Command::Reload => reload::main(&state_dir),
        Command::Changes(args) => changes::main(&args, &state_dir),
        Command::Call(args) => call::main(args, &state_dir),
        Command::Decode(args) => decode::main(&args),
        Command::Bench(args) => bench::main(*args),
        Command::Discover(args) => discover::main(args),
        Command::Capture(args) => capture::main(&args, &state_dir),
        Command::Types(args) => types::main(args),
        Command::Doctor(args) => doctor::main(&args, &state_dir),
        Command::Tsn(command) => tsn::main(&command),
        Command::Browse(args) => browse::main(&args, &state_dir),
        Command::Cert(args) => cert::main(args, &state_dir),
        Command::HashPassword => hash_password::main(),
        Command::Generate(command) => generate::main(command, Cli::command()),
        Command::Dataplane(args) => plane::dataplane(&args),
        Command::Controlplane(args) => plane::controlplane(&args, &state_dir),
    }
}
