//! `taktgate cert`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use taktgate_opcua::{Pki, Shelf};
use taktgate_tools::{describe_certificate, describe_dtls_certificate, list_certificates};

use crate::exit::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show our certificate, the trusted and the rejected ones, and the revocation lists (default)
    List,
    /// Show our certificate for DTLS, and its file
    Dtls,
    /// Trust a certificate, and all that it has issued
    Trust {
        /// A file in DER or PEM, or 8 or more digits of the thumbprint of a listed certificate
        certificate: String,
        /// Only let it complete chains, and do not trust what it has issued
        #[arg(long)]
        issuer: bool,
    },
    /// Forget a certificate. A session that is open goes on until it has to reconnect
    Remove {
        /// 8 or more digits of its thumbprint
        thumbprint: String,
    },
    /// Add a revocation list, in place of its authority's last one
    Crl {
        /// A file in DER or PEM
        file: PathBuf,
    },
}

pub(crate) fn main(args: Args, state_dir: &Path) -> Result<(), Failure> {
    let pki = open(state_dir)?;
    let text = match args.action.unwrap_or(Action::List) {
        Action::List => list_certificates(&pki)?,
        Action::Dtls => describe_dtls_certificate(&pki)?,
        Action::Trust {
            certificate,
            issuer,
        } => {
            let shelf = if issuer {
                Shelf::Issuers
            } else {
                Shelf::Trusted
            };
            describe_certificate(shelf.name(), &pki.shelve(&certificate, shelf)?)
        }
        Action::Remove { thumbprint } => describe_certificate("removed", &pki.remove(&thumbprint)?),
        Action::Crl { file } => format!("added the list of {:?}\n", pki.add_crl(&file)?),
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// Whoever else could write to the directory could choose what we trust. And files that another
/// user makes there would be closed to the gateway.
pub(crate) fn open(state_dir: &Path) -> Result<Pki, Failure> {
    taktgate_daemon::prepare_state_dir(state_dir)?;
    Ok(Pki::new(state_dir, state_dir))
}

impl From<taktgate_opcua::Error> for Failure {
    fn from(error: taktgate_opcua::Error) -> Self {
        Self::Runtime(error.to_string())
    }
}
