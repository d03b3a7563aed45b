//! `taktgate export`

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use taktgate_config::{ExportFormat, Generation};

use crate::changes::Layers;
use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    layers: Layers,
    /// The file to write [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// What to write [default: by the extension of FILE, else toml]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<Format>,
    /// Write a PubSubConfigurationDataType, for tools that know only OPC UA 1.04
    #[arg(long)]
    first_generation: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A Part 14 configuration file in OPC UA Binary
    #[value(alias = "bin", alias = "uabin", alias = "uabinary")]
    Binary,
    /// The same in XML
    Xml,
    /// Taktgate's own format
    Toml,
}

pub(crate) fn main(args: &Args) -> Result<(), Failure> {
    let extension = args.output.as_deref().and_then(Path::extension);
    let by_name = extension.and_then(|it| Format::from_str(it.to_str()?, true).ok());
    let generation = match args.first_generation {
        true => Generation::First,
        false => Generation::Second,
    };
    let refuse = |why: &str| Err(Failure::Usage(why.into()));
    let format = match args.format.or(by_name).unwrap_or(Format::Toml) {
        Format::Binary if args.output.is_none() && io::stdout().is_terminal() => {
            return refuse("binary is not for a terminal: give --output FILE");
        }
        Format::Toml if args.first_generation => {
            return refuse("--first-generation needs --format binary or --format xml");
        }
        Format::Binary => ExportFormat::Binary(generation),
        Format::Xml => ExportFormat::Xml(generation),
        Format::Toml => ExportFormat::Toml,
    };
    let refused = |errors: taktgate_config::Errors| Failure::Configuration(errors.to_string());
    let configuration = args.layers.load()?;
    if (args.output.as_deref()).is_some_and(|output| configuration.was_read_from(output)) {
        return refuse("the output is one of the configuration's own files: name another");
    }
    let export = configuration.export(format).map_err(refused)?;
    for note in &export.notes {
        let _ = writeln!(io::stderr(), "note: {note}");
    }
    match &args.output {
        None => Ok(io::stdout().write_all(&export.bytes)?),
        Some(path) => fs::write(path, &export.bytes)
            .map_err(|error| Failure::Runtime(format!("cannot write {}: {error}", path.display()))),
    }
}
