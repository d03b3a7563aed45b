//! `taktgate bench`

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use taktgate_perf::{Baseline, Options, Soak, Tool, message};

use crate::exit::Failure;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    #[command(subcommand)]
    part: Option<Part>,
    #[command(flatten)]
    options: Options,
    /// Print JSON in place of the tables
    #[arg(long, global = true)]
    json: bool,
    /// Also write the JSON, HdrHistogram logs and percentile plots into this directory
    #[arg(long, short, global = true, value_name = "DIR")]
    output: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Part {
    #[command(flatten)]
    Tool(Tool),
    /// Run traffic through the gateway with faults injected, and account for every sample
    Soak(Soak),
    /// Print the dataset of the rig's message, for setting up a device under test
    Dataset,
    #[command(hide = true)]
    Baseline(Baseline),
}

pub(crate) fn main(args: Args) -> Result<(), Failure> {
    args.options.check().map_err(Failure::Usage)?;
    if let Some(dir) = &args.output {
        let created = fs::create_dir_all(dir);
        created.map_err(|error| runtime(format!("cannot create {}: {error}", dir.display())))?;
    }
    let results = match args.part {
        None => taktgate_perf::run(args.options, &std::env::current_exe().map_err(runtime)?),
        Some(Part::Tool(tool)) => tool.run(),
        Some(Part::Soak(soak)) => return run_soak(&soak, args.json, args.output),
        Some(Part::Dataset) => return Ok(write!(io::stdout(), "{}", message::dataset())?),
        Some(Part::Baseline(baseline)) => return baseline.run().map_err(runtime),
    };
    let results = results.map_err(runtime)?;
    // Neither failure may cost the other form of a long run's results.
    let written = args.output.map_or(Ok(()), |dir| results.write_to(&dir));
    if args.json {
        writeln!(
            io::stdout(),
            "{}",
            serde_json::to_string(&results).map_err(runtime)?
        )?;
    } else {
        write!(io::stdout(), "{results}")?;
    }
    written.map_err(runtime)
}

fn run_soak(soak: &Soak, json: bool, output: Option<PathBuf>) -> Result<(), Failure> {
    let soaked = soak
        .run(&std::env::current_exe().map_err(runtime)?)
        .map_err(runtime)?;
    let line = serde_json::to_string(&soaked).map_err(runtime)? + "\n";
    let written = output.map_or(Ok(()), |dir| fs::write(dir.join("soak.json"), &line));
    write!(
        io::stdout(),
        "{}",
        if json { line } else { soaked.to_string() }
    )?;
    written.map_err(runtime)
}

fn runtime(error: impl std::fmt::Display) -> Failure {
    Failure::Runtime(format!("{error:#}"))
}
