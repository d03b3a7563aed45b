//! `taktgate doctor`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use taktgate_config::Configuration;
use taktgate_schedule::doctor::{self, Level};

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration files, which merge into one configuration
    #[arg(required = true, value_name = "CONFIG")]
    files: Vec<PathBuf>,
    /// Print one JSON object, on one line
    #[arg(long)]
    json: bool,
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    let configuration = Configuration::load(&args.files)
        .map_err(|errors| Failure::Configuration(errors.to_string()))?;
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
