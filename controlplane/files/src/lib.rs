//! Replaces a file so that a kill, a full disk or a power failure leaves the old or the new, whole.
//!
//! Start from [`replace`], or from [`Draft`] to take its steps one by one. The crate knows no
//! format, and does not keep two writers of one file apart.

#![forbid(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// Gives `path` these contents, for its owner alone. The file is returned open at its end.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<File> {
    let draft = Draft::write(path, bytes)?;
    let file = draft.file.try_clone()?;
    draft.commit()?;
    sync_name(path)?;
    Ok(file)
}

/// Makes the creation, replacement or removal of `path` outlast a power failure.
pub fn sync_name(path: &Path) -> io::Result<()> {
    File::open(path.with_file_name("."))?.sync_all()
}

/// New contents that are on the disk as `NAME.new`, and not yet in force. Dropping it removes them.
pub struct Draft {
    file: File,
    own: PathBuf,
    target: PathBuf,
}

impl Draft {
    /// Does all that needs room on the disk.
    pub fn write(target: &Path, bytes: &[u8]) -> io::Result<Self> {
        let own = target.with_added_extension("new");
        // One that a killed process has left may have another mode.
        _ = fs::remove_file(&own);
        let file = (File::options().write(true).create_new(true).mode(0o600)).open(&own)?;
        let target = target.to_owned();
        let mut draft = Self { file, own, target };
        draft.file.write_all(bytes)?;
        draft.file.sync_all()?;
        Ok(draft)
    }

    /// Puts it in force. Follow it with [`sync_name`].
    pub fn commit(self) -> io::Result<()> {
        fs::rename(&self.own, &self.target)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.own);
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn only_a_commit_changes_the_file_and_no_draft_stays() {
        let dir = tempfile::tempdir().unwrap();
        let [path, draft, other] = ["keys", "keys.new", "other"].map(|it| dir.path().join(it));
        fs::write(&path, "old").unwrap();
        drop(Draft::write(&path, b"given up").unwrap());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert!(!draft.exists());

        symlink(&other, &draft).unwrap();
        replace(&path, b"new").unwrap().write_all(b"er").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"newer");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert!(!draft.exists() && !other.exists());
    }
}
