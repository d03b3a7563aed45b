//! Changes that were made over OPC UA: where they are kept, and how they are laid over the files.

mod report;
mod setup;
mod store;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use taktgate_config::Configuration;

pub use self::report::{ChangeReport, ChangeState, Changes};
pub(crate) use self::setup::{Setup, summary};
pub(crate) use self::store::{Staged, read};
use crate::client;
use crate::error::{Doing, Error};
use crate::state_dir::{Claim, StateDir};
use crate::supervisor::Outcome;

/// What a client of the supervisor's socket for changes asks.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Request {
    List,
    Discard(Vec<String>),
}

/// The configuration that `taktgate run` would start with: `files`, and over them the changes that
/// are stored in `state_dir`. Those that do not hold are logged.
pub fn load_stored(files: &[PathBuf], state_dir: &Path) -> Result<Configuration, Error> {
    let setup = Setup::new(Configuration::load(files)?, stored(state_dir)?);
    Changes::of(&setup).warn();
    setup.into_configuration()
}

/// The changes of the gateway that runs with `state_dir`, or else those that are stored there.
pub fn changes(state_dir: &Path) -> Result<Changes, Error> {
    match client::ask_for_changes(state_dir, &Request::List) {
        Err(Error::NotRunning(_)) => Ok(Changes::at_rest(&stored(state_dir)?.changes)),
        outcome => outcome,
    }
}

/// Discards the changes to the elements with these names and to what they hold, or all if none is
/// named, and gives an account of that. A running gateway goes back to what its files said.
pub fn discard(state_dir: &Path, names: &[String]) -> Result<String, Error> {
    match client::ask_for_changes::<Outcome>(state_dir, &Request::Discard(names.into())) {
        Err(Error::NotRunning(_)) => {}
        outcome => return outcome?.into(),
    }
    let claim = Claim::take(state_dir)?;
    let mut stored = read(&claim.dir)?;
    let account = setup::discard(&mut stored.changes, names)?;
    let staged = Staged::write(
        claim.dir.try_clone().doing("open the state directory")?,
        &stored,
    )?;
    staged.commit()?;
    Ok(account)
}

fn stored(state_dir: &Path) -> Result<taktgate_edit::Stored, Error> {
    match state_dir.try_exists() {
        Ok(false) => Ok(taktgate_edit::Stored::default()),
        _ => read(&StateDir::open(state_dir)?),
    }
}
