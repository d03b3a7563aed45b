//! `taktgate changes`, and the arguments of the commands that take stored changes into account

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use taktgate_config::Configuration;
use taktgate_daemon::Error;
use tracing::warn;

use crate::exit::Failure;

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub(crate) struct Args {
    /// Print one JSON object, on one line
    #[arg(long)]
    json: bool,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Forget changes, so that the files hold again. A running gateway follows at once
    Discard {
        /// The name or path of an element. The changes to what it holds go too
        #[arg(required_unless_present = "all", value_name = "NAME")]
        names: Vec<String>,
        /// Forget every change
        #[arg(long, conflicts_with = "names")]
        all: bool,
    },
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    let text = match &args.command {
        Some(Command::Discard { names, .. }) => taktgate_daemon::discard(state_dir, names)?,
        None => match taktgate_daemon::changes(state_dir)? {
            changes if args.json => serde_json::to_string(&changes).map_err(io::Error::from)?,
            changes if changes.elements.is_empty() => "nothing was changed over OPC UA".into(),
            changes => changes.to_string(),
        },
    };
    Ok(writeln!(io::stdout(), "{}", text.trim())?)
}

/// Configuration files, and the changes over them.
#[derive(clap::Args)]
pub(crate) struct Layers {
    /// The configuration files, which merge into one configuration
    #[arg(required = true, value_name = "CONFIG")]
    files: Vec<PathBuf>,
    /// Include the changes that are stored in the state directory [default: if one is named]
    #[arg(long)]
    stored: bool,
    /// Leave out the stored changes
    #[arg(long, conflicts_with = "stored")]
    files_only: bool,
    #[arg(from_global)]
    state_dir: Option<PathBuf>,
}

impl Layers {
    pub(crate) fn load(&self) -> Result<Configuration, Failure> {
        let default = || self.stored.then(taktgate_daemon::default_state_dir);
        if let Some(dir) = (self.state_dir.clone().or_else(default)).filter(|_| !self.files_only) {
            match taktgate_daemon::load_stored(&self.files, &dir) {
                // Whoever may not read a service's directory can still check their files.
                Err(error @ Error::System { .. }) if !self.stored => {
                    warn!("the stored changes are left out: {error}");
                }
                outcome => return Ok(outcome?),
            }
        }
        Ok(Configuration::load(&self.files).map_err(Error::from)?)
    }
}
