//! `taktgate generate`

use std::io::{self, Write};
use std::path::PathBuf;

use clap_complete::Shell;

use crate::exit::Failure;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print the JSON Schema of the TOML configuration, for editors
    Schema,
    /// Print a shell's completions
    Completions {
        /// The shell
        shell: Shell,
    },
    /// Write a man page for each command
    Man {
        /// The directory to write them into
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
}

pub(crate) fn main(command: Command, mut cli: clap::Command) -> Result<(), Failure> {
    let mut text = Vec::new();
    match command {
        Command::Schema => writeln!(text, "{:#}", taktgate_config::json_schema())?,
        Command::Completions { shell } => {
            clap_complete::generate(shell, &mut cli, "taktgate", &mut text);
        }
        Command::Man { directory } => {
            clap_mangen::generate_to(cli, &directory).map_err(|error| {
                Failure::Runtime(format!(
                    "cannot write into {}: {error}",
                    directory.display()
                ))
            })?;
        }
    }
    Ok(io::stdout().write_all(&text)?)
}
