//! How a command's outcome becomes a message and an exit status.

use std::io;
use std::process::ExitCode;

use crate::logging;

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
        logging::finish(None);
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
    logging::finish(Some(format!("{}\n", failure.to_string().trim_end())));
    ExitCode::from(status)
}
