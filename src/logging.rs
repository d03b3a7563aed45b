//! Logs, on standard error.

use std::env;
use std::io::{self, IsTerminal};

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt;
use tracing_subscriber::prelude::*;

use crate::exit::Failure;

pub(crate) fn start() -> Result<(), Failure> {
    let setting = env::var_os("TAKTGATE_LOG").filter(|setting| !setting.is_empty());
    let level = match setting.as_ref().map(|setting| setting.to_string_lossy()) {
        None => LevelFilter::INFO,
        Some(text) => text.parse().map_err(|_| {
            Failure::Usage(format!(
                "TAKTGATE_LOG is {text:?}, and must be off, error, warn, info, debug or trace"
            ))
        })?,
    };
    // What libraries log is of use only to someone who debugs them.
    let libraries = match level {
        LevelFilter::TRACE => level,
        _ => LevelFilter::OFF,
    };
    let colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none();
    let lines = fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(colour)
        .with_target(level > LevelFilter::INFO)
        // Reporting that standard error is closed, on standard error, would panic.
        .log_internal_errors(false);
    let filter = (Targets::new().with_target("taktgate", level))
        // Below this level it prints whole messages, and some of those carry keys.
        .with_target("rustdds", libraries.min(LevelFilter::WARN))
        .with_default(libraries);
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .init();
    Ok(())
}
