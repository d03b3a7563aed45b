//! `taktgate decode`

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser};
use taktgate_tools::{DecodeOptions, Decoder, Quirks};

use crate::exit::Failure;
use crate::types::Reading;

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
    /// Take DDS types from this IDL, XML, XSD or .msg file; may be repeated
    #[arg(long, value_name = "TYPES")]
    types: Vec<PathBuf>,
    /// Each FILE is a DDS sample of this type, with its encapsulation header or as XML. In a
    /// capture, it is the type of the samples that have no other
    #[arg(long = "type", value_name = "NAME")]
    type_name: Option<String>,
    #[command(flatten)]
    reading: Reading,
    /// Print each file of one sample as XML
    #[arg(long, requires = "type_name", conflicts_with = "json")]
    xml: bool,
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
        xml: args.xml,
        ..DecodeOptions::default()
    };
    let configuration = args.reading.load(&args.config, args.types.clone())?;
    options.plan = configuration.plan().clone();
    options.library = configuration.types_in_use().0;
    if let Some(name) = &args.type_name {
        let ty = options.library.require(name);
        options.sample_type = Some(
            ty.map_err(|error| Failure::Usage(error.to_string()))?
                .clone(),
        );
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
