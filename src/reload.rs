//! `taktgate reload`

use std::io::{self, Write};
use std::path::Path;

use crate::exit::Failure;

pub(crate) fn main(state_dir: &Path) -> Result<(), Failure> {
    let account = taktgate_daemon::reload(state_dir)?;
    Ok(writeln!(io::stdout(), "{account}")?)
}
