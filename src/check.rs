//! `taktgate check`

use std::io::{self, Write};
use std::path::PathBuf;

use taktgate_config::Configuration;

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration files, which merge into one configuration
    #[arg(required = true, value_name = "CONFIG")]
    files: Vec<PathBuf>,
}

pub(crate) fn main(args: &Args) -> Result<(), Failure> {
    let configuration = Configuration::load(&args.files)
        .map_err(|errors| Failure::Configuration(errors.to_string()))?;
    let routes = configuration.routes().to_string();
    Ok(writeln!(io::stdout(), "{}", routes.trim_end())?)
}
