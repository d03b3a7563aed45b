//! `taktgate types`, and the options for type files that `decode` shares.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::ValueEnum;
use taktgate_config::{Configuration, Extensibility, Format, TypeOptions, is_type_file};

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Type files (IDL, XML, XSD, ROS 2 .msg), and configuration files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The representation to print
    #[arg(long, value_enum, ignore_case = true, default_value = "idl")]
    format: Representation,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, ValueEnum)]
enum Representation {
    Idl,
    Xml,
    Xsd,
}

#[derive(clap::Args)]
pub(crate) struct Reading {
    /// Look for included files and ROS 2 packages in this directory too; may be repeated
    #[arg(long, short = 'I', value_name = "DIR")]
    type_path: Vec<PathBuf>,
    /// The extensibility of a type that states none [default: appendable]
    #[arg(long, value_enum, ignore_case = true, value_name = "KIND")]
    default_extensibility: Option<Kind>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    Final,
    Appendable,
    Mutable,
}

impl Reading {
    /// Loads configuration files and type files as one, and prints the warnings.
    pub(crate) fn load(
        &self,
        config: &[PathBuf],
        types: Vec<PathBuf>,
    ) -> Result<Configuration, Failure> {
        let options = TypeOptions {
            files: types,
            search_path: self.type_path.clone(),
            default_extensibility: self.default_extensibility.map(|kind| match kind {
                Kind::Final => Extensibility::Final,
                Kind::Appendable => Extensibility::Appendable,
                Kind::Mutable => Extensibility::Mutable,
            }),
        };
        let configuration = Configuration::load_with(config, &options)
            .map_err(|errors| Failure::Configuration(errors.to_string()))?;
        for warning in configuration.warnings() {
            let _ = writeln!(io::stderr(), "warning: {warning}");
        }
        Ok(configuration)
    }
}

pub(crate) fn main(args: Args) -> Result<(), Failure> {
    let (types, config): (_, Vec<_>) =
        (args.files.iter().cloned()).partition(|it| is_type_file(it, &args.files));
    let configuration = args.reading.load(&config, types)?;
    let (library, left_out) = configuration.types_in_use();
    for topic in left_out {
        let warning = format!("the type of {topic:?} is left out, as another has its name");
        let _ = writeln!(io::stderr(), "warning: {warning}; set `type_name`");
    }
    let format = match args.format {
        Representation::Idl => Format::Idl,
        Representation::Xml => Format::Xml,
        Representation::Xsd => Format::Xsd,
    };
    Ok(io::stdout().write_all(format.write(&library.types).as_bytes())?)
}
