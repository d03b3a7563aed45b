//! The directory that holds a gateway's sockets, its lock, its nonces and its certificates.

use std::env;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::process;

use rustix::fs::{Mode, OFlags};
use rustix::process::{getegid, geteuid, getgroups};

use crate::error::{Doing, Error};

pub(crate) const CHANGES_SOCKET: &str = "changes.sock";
pub(crate) const CONTROL_SOCKET: &str = "control.sock";
pub(crate) const DATAPLANE_SOCKET: &str = "dataplane.sock";
pub(crate) const RELOAD_SOCKET: &str = "reload.sock";
const LOCK: &str = "lock";
const NONCES: &str = "nonces";

/// The state directory of a user who names none: systemd's `$STATE_DIRECTORY`, else
/// `/var/lib/taktgate` for root, else `taktgate` in `$XDG_STATE_HOME` or `~/.local/state`, else,
/// for a user with no home, `/tmp/taktgate-UID`.
pub fn default_state_dir() -> PathBuf {
    let user = geteuid();
    let absolute = |name| {
        let path = env::split_paths(&env::var_os(name)?).next()?;
        path.is_absolute().then_some(path)
    };
    if let Some(directory) = absolute("STATE_DIRECTORY") {
        return directory;
    }
    if user.is_root() {
        return "/var/lib/taktgate".into();
    }
    let own_home = || {
        absolute("HOME").filter(|home| fs::metadata(home).is_ok_and(|m| m.uid() == user.as_raw()))
    };
    match absolute("XDG_STATE_HOME").or_else(|| Some(own_home()?.join(".local/state"))) {
        Some(states) => states.join("taktgate"),
        None => format!("/tmp/taktgate-{}", user.as_raw()).into(),
    }
}

/// Creates a state directory if need be, and refuses one that is not this user's alone.
pub fn prepare_state_dir(path: &Path) -> Result<(), Error> {
    StateDir::create(path).map(drop)
}

/// An open state directory.
#[derive(Debug)]
pub(crate) struct StateDir {
    path: PathBuf,
    handle: OwnedFd,
}

impl StateDir {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let handle = rustix::fs::open(path, flags, Mode::empty())
            .doing(format!("open the state directory {}", path.display()))?;
        Ok(Self {
            path: path.into(),
            handle,
        })
    }

    fn create(path: &Path) -> Result<Self, Error> {
        (DirBuilder::new().recursive(true).mode(0o700).create(path))
            .doing(format!("create the state directory {}", path.display()))?;
        let dir = Self::open(path)?;
        dir.require_private()?;
        Ok(dir)
    }

    pub(crate) fn try_clone(&self) -> io::Result<Self> {
        Ok(Self {
            path: self.path.clone(),
            handle: self.handle.try_clone()?,
        })
    }

    /// Opens a file for reading and writing as it is, or creates it for its owner alone.
    fn keep_file(&self, name: &str) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(rustix::fs::openat(&self.handle, name, flags, Mode::RUSR | Mode::WUSR)?.into())
    }

    /// Likewise, with a name that outlasts a power failure. Syncing the file does not see to that.
    pub(crate) fn lasting_file(&self, name: &str) -> io::Result<File> {
        let file = self.keep_file(name)?;
        if file.metadata()?.len() == 0 {
            taktgate_files::sync_name(&self.entry(name))?;
        }
        Ok(file)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// A path to `name` through the open directory. It fits a socket address however long the real
    /// path is, and needs no right to search the parent directories.
    pub(crate) fn entry(&self, name: &str) -> PathBuf {
        format!("/proc/self/fd/{}/{name}", self.handle.as_raw_fd()).into()
    }

    /// Whether it has a group of this process's, and only its owner could replace the sockets.
    pub(crate) fn is_shown_to_our_group(&self) -> bool {
        let mut groups = getgroups().into_iter().flatten().chain([getegid()]);
        rustix::fs::fstat(&self.handle).is_ok_and(|stat| {
            !Mode::from_raw_mode(stat.st_mode).intersects(Mode::WGRP | Mode::WOTH)
                && groups.any(|group| group.as_raw() == stat.st_gid)
        })
    }

    /// Refuses a directory in which somebody else could replace the sockets.
    pub(crate) fn require_private(&self) -> Result<(), Error> {
        let stat = rustix::fs::fstat(&self.handle).doing("examine the state directory")?;
        let mode = Mode::from_raw_mode(stat.st_mode);
        let foreign_group = stat.st_gid != getegid().as_raw();
        let fault = if stat.st_uid != geteuid().as_raw() {
            format!("belongs to another user (uid {})", stat.st_uid)
        } else if mode.contains(Mode::WOTH) || (mode.contains(Mode::WGRP) && foreign_group) {
            format!("is writable by other users (mode {:o})", mode.bits())
        } else {
            return Ok(());
        };
        Err(Error::UnsafeStateDir {
            path: self.path.clone(),
            fault,
        })
    }
}

/// A state directory that is this process's alone. Dropping it removes the sockets.
#[derive(Debug)]
pub(crate) struct Claim {
    pub(crate) dir: StateDir,
    /// The file is never removed: two later processes could then lock two different files.
    _lock: File,
}

impl Claim {
    /// Creates the directory if need be, and locks it.
    pub(crate) fn take(path: &Path) -> Result<Self, Error> {
        let dir = StateDir::create(path)?;
        let action = format!("lock {}", path.join(LOCK).display());
        let mut lock = dir.keep_file(LOCK).doing(&action)?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(cause)) => return Err(Error::System { action, cause }),
            Err(TryLockError::WouldBlock) => {
                let holder = io::read_to_string(lock).unwrap_or_default();
                return Err(Error::AlreadyRunning {
                    path: path.into(),
                    pid: holder.trim().parse().ok(),
                });
            }
        }
        // The id only improves the message above, so a full disk need not stop the gateway.
        let _ = (lock.set_len(0)).and_then(|()| writeln!(lock, "{}", process::id()));
        Ok(Self { dir, _lock: lock })
    }

    /// The data plane's record of the nonces that it has used. It is never truncated or removed.
    pub(crate) fn nonces(&self) -> Result<File, Error> {
        (self.dir.lasting_file(NONCES))
            .doing(format!("open {}", self.dir.path.join(NONCES).display()))
    }

    /// Listens on `name`, in place of a socket that an earlier process left.
    pub(crate) fn listen(&self, name: &str) -> Result<UnixListener, Error> {
        let entry = self.dir.entry(name);
        let _ = fs::remove_file(&entry);
        let bind = || {
            let socket = socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::STREAM, None)?;
            socket.bind(&socket2::SockAddr::unix(&entry)?)?;
            // Nobody can connect before `listen`, so the wider mode that `bind` gave is harmless.
            let mode = if name == CONTROL_SOCKET { 0o660 } else { 0o600 };
            fs::set_permissions(&entry, Permissions::from_mode(mode))?;
            socket.listen(128)?;
            io::Result::Ok(OwnedFd::from(socket).into())
        };
        bind().doing(format!("listen on {}", self.dir.path.join(name).display()))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        for name in [
            CHANGES_SOCKET,
            CONTROL_SOCKET,
            DATAPLANE_SOCKET,
            RELOAD_SOCKET,
        ] {
            let _ = fs::remove_file(self.dir.entry(name));
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::os::unix::net::UnixStream;

    use super::*;

    /// Private under any umask.
    pub(crate) fn private_dir() -> tempfile::TempDir {
        let private = Permissions::from_mode(0o700);
        tempfile::Builder::new()
            .permissions(private)
            .tempdir()
            .unwrap()
    }

    fn mode(path: &Path) -> u32 {
        fs::metadata(path).unwrap().mode() & 0o777
    }

    #[test]
    fn a_path_too_long_for_a_socket_address_works_and_is_private() {
        let parent = private_dir();
        let path = parent.path().join("x".repeat(200));
        let claim = Claim::take(&path).unwrap();
        let _listener = claim.listen(CONTROL_SOCKET).unwrap();
        UnixStream::connect(StateDir::open(&path).unwrap().entry(CONTROL_SOCKET)).unwrap();
        assert_eq!(mode(&path), 0o700);
        assert_eq!(mode(&path.join(CONTROL_SOCKET)), 0o660);
        let _dataplane = claim.listen(DATAPLANE_SOCKET).unwrap();
        assert_eq!(mode(&path.join(DATAPLANE_SOCKET)), 0o600);
        drop(claim);
        assert!(!path.join(CONTROL_SOCKET).exists());
    }

    #[test]
    fn a_second_claim_names_the_first_and_leaves_its_socket() {
        let path = private_dir();
        let first = Claim::take(path.path()).unwrap();
        let _listener = first.listen(CONTROL_SOCKET).unwrap();
        let second = Claim::take(path.path());
        assert!(
            matches!(second, Err(Error::AlreadyRunning { pid, .. }) if pid == Some(process::id()))
        );
        assert!(path.path().join(CONTROL_SOCKET).exists());
    }

    #[test]
    fn a_directory_that_all_may_write_is_refused() {
        let path = private_dir();
        fs::set_permissions(&path, Permissions::from_mode(0o777)).unwrap();
        let refusal = Claim::take(path.path()).unwrap_err().to_string();
        assert!(refusal.contains("writable by other users (mode 777)"));
    }

    #[test]
    #[ignore = "needs root"]
    fn another_users_directory_is_refused() {
        let path = private_dir();
        std::os::unix::fs::chown(&path, Some(12345), None).unwrap();
        let refusal = Claim::take(path.path()).unwrap_err().to_string();
        assert!(refusal.contains("belongs to another user (uid 12345)"));
    }

    #[test]
    fn the_nonces_are_private_and_outlast_a_claim() {
        let path = private_dir();
        let nonces = || Claim::take(path.path()).unwrap().nonces().unwrap();
        nonces().write_all(b"used").unwrap();
        assert_eq!(nonces().metadata().unwrap().mode() & 0o777, 0o600);
        assert_eq!(io::read_to_string(nonces()).unwrap(), "used");
    }
}
