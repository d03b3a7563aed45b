use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::process::Command;
use std::sync::Arc;
use std::{panic, thread};

use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_change};
use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space};

use crate::error::{Doing, Error, require_capabilities};
use crate::netlink::Netlink;
use crate::process::Process;

/// A handle to an anonymous network namespace. Clones refer to the same one.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<OwnedFd>);

impl Namespace {
    /// Makes a namespace whose only interface is `lo`, which is up. IPv6 is off until an
    /// [`End`](crate::End) asks for it, so that its links carry no traffic unasked.
    pub fn new() -> Result<Self, Error> {
        require_capabilities()?;
        on_own_thread(|| {
            unshare(UnshareFlags::NEWNET).doing("create a network namespace")?;
            let file = File::open("/proc/thread-self/ns/net").doing("open the new namespace")?;
            for scope in ["all", "default"] {
                // Fails where the kernel has no IPv6 or /proc/sys is read-only; neither matters.
                let _ = fs::write(format!("/proc/sys/net/ipv6/conf/{scope}/disable_ipv6"), "1");
            }
            Netlink::open()
                .and_then(|netlink| netlink.set_up("lo"))
                .doing("bring lo up")?;
            Ok(Self(Arc::new(file.into())))
        })
    }

    /// Calls `work` on a new thread inside the namespace and waits for it. Sockets that it opens
    /// and threads that it starts stay inside. A panic is passed on to the caller.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T, Error> {
        on_own_thread(|| self.enter().map(|()| work()))
    }

    /// Moves the calling thread into the namespace, along with the threads that it starts later.
    /// `/sys/class/net` goes on showing the host's interfaces.
    pub fn enter(&self) -> Result<(), Error> {
        move_into_link_name_space(self.as_fd(), Some(LinkNameSpaceType::Network))
            .doing("enter a network namespace")
    }

    /// Starts `command` inside the namespace. Where mounting is allowed, its `/sys/class/net`
    /// shows the namespace's interfaces. The caller's thread may end before the process does.
    pub fn spawn(&self, command: &mut Command) -> Result<Process, Error> {
        let namespace = self.clone();
        Process::spawn_after(command, move || {
            namespace.enter()?;
            // Containers often forbid this, and few programs read sysfs.
            let _ = mount_private_sysfs();
            Ok(())
        })
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|cause| panic::resume_unwind(cause))
}

/// A sysfs mount shows the network namespace of the thread that made it.
fn mount_private_sysfs() -> rustix::io::Result<()> {
    unshare(UnshareFlags::NEWNS)?;
    mount_change(
        "/",
        MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC,
    )?;
    mount("sysfs", "/sys", "sysfs", MountFlags::empty(), None)
}

#[allow(unsafe_code)]
fn unshare(flags: UnshareFlags) -> rustix::io::Result<()> {
    assert!(!flags.contains(UnshareFlags::FILES));
    // SAFETY: only unsharing the descriptor table is unsound, and that is ruled out above.
    unsafe { rustix::thread::unshare_unsafe(flags) }
}
