//! Gives rustdds the security files, which it wants as paths and the Plan has as text.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;

use rustdds::DomainParticipantSecurityConfigFiles as Paths;
use rustix::fs::{MemfdFlags, memfd_create};
use taktgate_plan::plan::DdsSecurity;
use tempfile::TempDir;

/// A directory of links to files in memory, so that the key reaches no disk.
pub(super) struct Files {
    directory: TempDir,
    open: Vec<File>,
}

impl Files {
    pub(super) fn new(security: &DdsSecurity) -> io::Result<Self> {
        let mut files = Self {
            directory: TempDir::with_prefix("taktgate-")?,
            open: Vec::new(),
        };
        for (name, text) in [
            ("identity_ca.cert.pem", &security.identity_ca[..]),
            ("cert.pem", &security.identity_certificate),
            ("key.pem", security.private_key.expose()),
            ("permissions_ca.cert.pem", &security.permissions_ca),
            ("governance.p7s", &security.governance),
            ("permissions.p7s", &security.permissions),
        ] {
            let mut file = File::from(memfd_create(name, MemfdFlags::CLOEXEC)?);
            file.write_all(text)?;
            let target = format!("/proc/self/fd/{}", file.as_raw_fd());
            symlink(target, files.directory.path().join(name))?;
            files.open.push(file);
        }
        Ok(files)
    }

    /// These names are the only way to give it a key: the type of that field is not exported.
    pub(super) fn paths(&self) -> Paths {
        Paths::with_ros_default_names(self.directory.path(), String::new())
    }
}
