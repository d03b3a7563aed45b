use std::io;
use std::path::PathBuf;

/// Why a gateway could not be run or reached.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The configuration is wrong, or does not suit this host. The text is ready to be shown.
    #[error("{0}")]
    Configuration(String),
    /// The gateway did not start.
    #[error("{0}")]
    Start(String),
    /// A [`Gateway`](crate::Gateway) did not end cleanly.
    #[error("{0}")]
    Stop(String),
    /// Another user could pose as the gateway, or as its owner.
    #[error(
        "the state directory {} {fault}\n  = help: name a private one with --state-dir",
        path.display()
    )]
    UnsafeStateDir {
        /// The directory.
        path: PathBuf,
        /// What is wrong with it, as a verb phrase.
        fault: String,
    },
    /// The state directory is taken.
    #[error(
        "another gateway{} is already running with the state directory {}\n  \
         = help: stop it, or give this one its own with --state-dir",
        pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default(),
        path.display()
    )]
    AlreadyRunning {
        /// The directory.
        path: PathBuf,
        /// The other supervisor, if it has written its id yet.
        pid: Option<u32>,
    },
    /// Nobody listens on the control socket.
    #[error(
        "no gateway is running: nothing listens on {}\n  \
         = help: start one with `taktgate run`, or name its directory with --state-dir",
        .0.display()
    )]
    NotRunning(PathBuf),
    /// The system refused a step.
    #[error("cannot {action}: {cause}")]
    System {
        /// The step, as a verb phrase.
        action: String,
        /// The system's answer.
        cause: io::Error,
    },
}

impl From<taktgate_config::Errors> for Error {
    fn from(errors: taktgate_config::Errors) -> Self {
        Self::Configuration(errors.to_string())
    }
}

/// Names the step that a system error belongs to.
pub(crate) trait Doing<T> {
    fn doing(self, action: impl Into<String>) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Doing<T> for Result<T, E> {
    fn doing(self, action: impl Into<String>) -> Result<T, Error> {
        self.map_err(|cause| Error::System {
            action: action.into(),
            cause: cause.into(),
        })
    }
}
