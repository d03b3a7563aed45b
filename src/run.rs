//! `taktgate run`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread;

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration files, which merge into one configuration
    #[arg(required = true, value_name = "CONFIG")]
    files: Vec<PathBuf>,
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    // The gateway forwards whether or not anybody takes the word.
    let ready = || drop(thread::Builder::new().spawn(|| writeln!(io::stdout(), "ready")));
    Ok(taktgate_daemon::run(&args.files, state_dir, ready)?)
}
