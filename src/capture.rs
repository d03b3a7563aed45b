//! `taktgate capture`

use std::fs::{File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::exit::Failure;
use crate::interrupt;

/// The traffic may be confidential.
const PRIVATE: u32 = 0o600;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long to capture; Ctrl-C ends it sooner
    #[arg(long, default_value = "5s", value_parser = interrupt::duration)]
    duration: Duration,
    /// The pcapng file to write; - is standard output
    file: PathBuf,
}

pub(crate) fn main(args: &Args, state_dir: &Path) -> Result<(), Failure> {
    let to_stdout = args.file.as_os_str() == "-";
    if to_stdout && io::stdout().is_terminal() {
        let why = "pcapng is binary: name a file, or pipe it, as into `taktgate decode -`";
        return Err(Failure::Usage(why.to_owned()));
    }
    let stop = interrupt::flag()?;
    let id = RandomState::new().hash_one(std::process::id());
    let fetch = |last| taktgate_daemon::capture(state_dir, id, last);
    // Asking first leaves an older file as it is when no gateway runs.
    let first = fetch(false)?;
    let failed = |error| match to_stdout {
        true => Failure::Output(error),
        false => Failure::Runtime(format!("cannot write {}: {error}", args.file.display())),
    };
    let out: Box<dyn Write> = match to_stdout {
        true => Box::new(io::stdout().lock()),
        false => Box::new(
            create(&args.file)
                .inspect_err(|_| drop(fetch(true)))
                .map_err(failed)?,
        ),
    };
    let captured = taktgate_tools::capture(first, fetch, args.duration, &stop, BufWriter::new(out))
        .map_err(failed)?;
    let summary = format!(
        "{} frames written, {} dropped",
        captured.written, captured.dropped
    );
    match to_stdout {
        true => drop(writeln!(io::stderr(), "{summary}")),
        false => writeln!(io::stdout(), "{summary}")?,
    }
    captured
        .interrupted
        .map_or(Ok(()), |error| Err(error.into()))
}

/// A file that was there becomes private too. A pipe or a device is left as it is.
fn create(path: &Path) -> io::Result<File> {
    let file = (File::options().write(true).create(true).truncate(true))
        .mode(PRIVATE)
        .open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() && metadata.permissions().mode() & 0o077 != 0 {
        file.set_permissions(Permissions::from_mode(PRIVATE))?;
    }
    Ok(file)
}
