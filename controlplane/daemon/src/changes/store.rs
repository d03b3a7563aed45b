//! The file `changes` in the state directory. It is only ever replaced whole.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;

use rustix::fs::OFlags;
use taktgate_edit::{FormatError, Stored};
use taktgate_files::{Draft, sync_name};
use tracing::warn;

use crate::error::{Doing, Error};
use crate::state_dir::StateDir;

const FILE: &str = "changes";
/// The largest file. It holds each element at most twice, with the names of its ancestors.
const MAX_SIZE: usize = 128 << 20;

/// A directory with no such file has no changes.
pub(crate) fn read(dir: &StateDir) -> Result<Stored, Error> {
    let path = dir.path().join(FILE);
    let mut bytes = Vec::new();
    // A link is not followed, and a pipe does not block.
    let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits().cast_signed();
    let file = File::options()
        .read(true)
        .custom_flags(flags)
        .open(dir.entry(FILE));
    match file.and_then(|file| file.take(MAX_SIZE as u64).read_to_end(&mut bytes)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Stored::default()),
        outcome => outcome.doing(format!("read {}", path.display()))?,
    };
    Stored::decode(&bytes).map_err(|fault| {
        let remedy = match fault {
            FormatError::Newer(_) => "run the release that wrote it",
            FormatError::Damaged(_) => "restore it from a backup",
        };
        Error::Configuration(format!(
            "error: {} {fault}\n  = help: it holds the changes that were made over OPC UA, and is \
             left as it is: {remedy}, or move it away to go on with the files alone",
            path.display()
        ))
    })
}

/// New contents that are on the disk, and not yet in force. Dropping them removes them.
pub(crate) struct Staged {
    /// `None` if no change is left. The file is then removed, which a full disk allows.
    draft: Option<Draft>,
    /// The draft's path leads through it, so it is dropped last.
    dir: StateDir,
}

impl Staged {
    /// Does all that needs room on the disk.
    pub(crate) fn write(dir: StateDir, stored: &Stored) -> Result<Self, Error> {
        // What could not be read is not overwritten, though it appeared after the start.
        read(&dir)?;
        let write = || {
            let bytes = stored.encode().map_err(io::Error::other)?;
            if bytes.len() > MAX_SIZE {
                return Err(ErrorKind::FileTooLarge.into());
            }
            Draft::write(&dir.entry(FILE), &bytes)
        };
        let has_changes = stored.changes.iter().any(|it| it.is_persisted());
        let draft = has_changes.then(write).transpose().doing(storing(&dir))?;
        Ok(Self { draft, dir })
    }

    pub(crate) fn commit(self) -> Result<(), Error> {
        let file = self.dir.entry(FILE);
        let replaced = match self.draft {
            Some(draft) => draft.commit(),
            None if !file.exists() => return Ok(()),
            None => fs::remove_file(&file),
        };
        replaced.doing(storing(&self.dir))?;
        if let Err(error) = sync_name(&file) {
            warn!("the last change may not outlast a power failure: {error}");
        }
        Ok(())
    }
}

fn storing(dir: &StateDir) -> String {
    format!("store the changes in {}", dir.path().join(FILE).display())
}
