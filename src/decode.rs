//! `taktgate decode`

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser};
use taktgate_config::Configuration;
use taktgate_tools::{DecodeOptions, Decoder, Quirks};

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// pcap, pcapng, or one message as binary or hex; - is standard input. Metadata in one file
    /// holds for those after it
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Take datasets, layouts, tolerances, keys and DDS types from this configuration file; may be
    /// repeated
    #[arg(long, value_name = "CONFIG")]
    config: Vec<PathBuf>,
    /// Print one line of JSON for each message
    #[arg(long)]
    json: bool,
    /// Put up with these deviations of a publisher
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = deviations())]
    tolerate: Vec<String>,
    /// Take all on this UDP port for UADP or RTPS, as on 4840; may be repeated
    #[arg(long)]
    port: Vec<u16>,
}

pub(crate) fn main(args: &Args) -> Result<(), Failure> {
    let mut options = DecodeOptions {
        tolerate: args
            .tolerate
            .iter()
            .filter_map(|name| Quirks::named(name))
            .collect(),
        ports: args.port.clone(),
        json: args.json,
        ..DecodeOptions::default()
    };
    if !args.config.is_empty() {
        let configuration = Configuration::load(&args.config)
            .map_err(|errors| Failure::Configuration(errors.to_string()))?;
        options.plan = configuration.plan().clone();
    }
    let mut decoder = Decoder::new(&options, io::stdout().lock());
    for path in &args.files {
        match path.to_str() {
            Some("-") => decoder.file("standard input", Ok(io::stdin().lock()))?,
            _ => decoder.file(&path.to_string_lossy(), File::open(path))?,
        }
    }
    let tally = decoder.tally();
    for note in tally.notes() {
        let _ = writeln!(io::stderr(), "note: {note}");
    }
    match tally.unreadable {
        0 => Ok(()),
        failed => Err(Failure::Runtime(format!(
            "{failed} of {} messages could not be read",
            tally.messages
        ))),
    }
}

fn deviations() -> PossibleValuesParser {
    let all = Quirks::LIST.iter();
    PossibleValuesParser::new(
        all.map(|quirk| PossibleValue::new(quirk.name).help(quirk.description)),
    )
}
