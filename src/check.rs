//! `taktgate check`

use std::io::{self, Write};

use crate::changes::Layers;
use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    layers: Layers,
}

pub(crate) fn main(args: &Args) -> Result<(), Failure> {
    let configuration = args.layers.load()?;
    let routes = configuration.routes().to_string();
    Ok(writeln!(io::stdout(), "{}", routes.trim_end())?)
}
