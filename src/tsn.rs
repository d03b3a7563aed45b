//! `taktgate tsn plan` and `taktgate tsn apply`

use std::io::{self, Write};

use taktgate_schedule::{Outcome, Port, Schedule};

use crate::changes::Layers;
use crate::exit::Failure;
use crate::interrupt;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Work out each stream's frames and slots, the gates and the queues. Changes nothing
    Plan(PlanArgs),
    /// Install the queueing disciplines and the flow steering: all of them, or none
    Apply(ApplyArgs),
}

#[derive(clap::Args)]
pub(crate) struct PlanArgs {
    #[command(flatten)]
    layers: Layers,
    /// Print only the tc and ethtool commands, as a shell script
    #[arg(long, group = "form")]
    commands: bool,
    /// Print the talkers, listeners and gate control lists, for a network controller
    #[arg(long, group = "form")]
    json: bool,
    /// Print a timeline of the cycle
    #[arg(long, group = "form")]
    svg: bool,
}

#[derive(clap::Args)]
pub(crate) struct ApplyArgs {
    #[command(flatten)]
    layers: Layers,
    /// Print what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Stay, and install anew what a step back of the clock or a link's return has stopped
    #[arg(long, conflicts_with = "dry_run")]
    watch: bool,
}

pub(crate) fn main(command: &Command) -> Result<(), Failure> {
    let text = match command {
        Command::Plan(args) => plan(args, &schedule(&args.layers)?),
        Command::Apply(args) if args.watch => return watch(&schedule(&args.layers)?),
        Command::Apply(args) => {
            let outcome = taktgate_schedule::apply(&schedule(&args.layers)?, args.dry_run);
            script(&outcome.map_err(Failure::Runtime)?, args.dry_run)
        }
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

fn schedule(layers: &Layers) -> Result<Schedule, Failure> {
    let configuration = layers.load()?;
    let ports = Port::list()
        .map_err(|error| Failure::Runtime(format!("cannot list the interfaces: {error}")))?;
    Schedule::new(configuration.plan(), &ports).map_err(|refusal| {
        let faults = refusal.faults.iter();
        let faults = faults.map(|fault| format!("{}\n\n", configuration.explain(fault)));
        Failure::Configuration(faults.chain([refusal.proposal]).collect())
    })
}

fn plan(args: &PlanArgs, schedule: &Schedule) -> String {
    match args {
        PlanArgs { commands: true, .. } => schedule.commands(),
        PlanArgs { json: true, .. } => format!("{:#}\n", schedule.json()),
        PlanArgs { svg: true, .. } => schedule.timeline(),
        _ => schedule.to_string(),
    }
}

fn watch(schedule: &Schedule) -> Result<(), Failure> {
    let report = |cause: Option<&str>, outcome: &Outcome| {
        let cause = cause
            .map(|cause| format!("# {cause}\n"))
            .unwrap_or_default();
        // The cell needs its queues whether or not anyone reads this.
        let _ = io::stdout().write_all((cause + &script(outcome, false)).as_bytes());
    };
    taktgate_schedule::watch(schedule, &*interrupt::flag()?, report).map_err(Failure::Runtime)
}

/// The changes as commands, and all else as comments.
fn script(outcome: &Outcome, dry_run: bool) -> String {
    let summary = match (outcome.changes.len(), dry_run) {
        (0, _) => "nothing to change".to_owned(),
        (count, true) => format!("changes to make: {count}"),
        (count, false) => format!("changes made: {count}"),
    };
    let notes = outcome
        .notes
        .iter()
        .map(|note| format!("# left out: {note}"));
    let lines = outcome.changes.iter().cloned().chain(notes);
    lines.map(|line| line + "\n").collect::<String>() + "# " + &summary + "\n"
}
