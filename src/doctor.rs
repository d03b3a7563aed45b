//! `taktgate doctor`

use std::io::{self, Write};
use std::path::Path;

use taktgate_schedule::doctor::{self, Level};

use crate::changes::Layers;
use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    layers: Layers,
    /// Print one JSON object, on one line
    #[arg(long)]
    json: bool,
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    let configuration = args.layers.load()?;
    let running = taktgate_daemon::status(state_dir).is_ok();
    let report = doctor::examine(configuration.plan(), running)
        .map_err(|error| Failure::Runtime(format!("cannot examine this host: {error}")))?;
    let text = if args.json {
        serde_json::to_string(&report).map_err(io::Error::from)? + "\n"
    } else {
        report.to_string()
    };
    io::stdout().write_all(text.as_bytes())?;
    match report.count(Level::Error) {
        0 => Ok(()),
        _ => Err(Failure::Runtime(
            "this host does not suit the configuration".to_owned(),
        )),
    }
}
