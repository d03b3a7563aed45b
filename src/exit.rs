//! How a command's outcome becomes a message and an exit status.

use std::io::{self, Write};
use std::process::ExitCode;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("error: {0}")]
    Runtime(String),
    #[error("error: {0}")]
    Usage(String),
    /// Already rendered, with its own headings.
    #[error("{0}")]
    Configuration(String),
    #[error("error: cannot write to standard output: {0}")]
    Output(#[from] io::Error),
}

impl From<taktgate_daemon::Error> for Failure {
    fn from(error: taktgate_daemon::Error) -> Self {
        match error {
            taktgate_daemon::Error::Configuration(text) => Self::Configuration(text),
            other => Self::Runtime(other.to_string()),
        }
    }
}

pub(crate) fn conclude(outcome: Result<(), Failure>) -> ExitCode {
    let Err(failure) = outcome else {
        return ExitCode::SUCCESS;
    };
    let status = match &failure {
        // The reader has all that it wants, as with `| head`.
        Failure::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            return ExitCode::SUCCESS;
        }
        Failure::Runtime(_) | Failure::Output(_) => 1,
        Failure::Usage(_) => 2,
        // EX_CONFIG of sysexits.h.
        Failure::Configuration(_) => 78,
    };
    // In one write, since the planes share standard error.
    let message = format!("{}\n", failure.to_string().trim_end());
    let _ = io::stderr().write_all(message.as_bytes());
    ExitCode::from(status)
}
