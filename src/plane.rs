//! The hidden commands by which `taktgate run` starts its children.

use std::path::Path;

use taktgate_daemon::planes;

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The process id of the parent
    #[arg(long, value_name = "PID")]
    supervisor: i32,
}

pub(crate) fn dataplane(args: &Args) -> Result<(), Failure> {
    Ok(planes::dataplane(args.supervisor)?)
}

pub(crate) fn controlplane(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    Ok(planes::controlplane(args.supervisor, state_dir)?)
}
