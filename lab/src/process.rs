use std::io;
use std::mem;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus};
use std::sync::mpsc;
use std::thread;

use rustix::process::{
    Pid, Signal, getpid, getppid, kill_process, set_parent_process_death_signal,
};

use crate::error::{Doing, Error};

/// A child process that cannot outlive its owner: it is killed and reaped on drop, and the kernel
/// kills it if this process dies first. The kernel forgets that duty when the child itself changes
/// its user; [`CommandExt::uid`] is safe to use.
#[derive(Debug)]
pub struct Process {
    /// The child's standard input, if piped.
    pub stdin: Option<ChildStdin>,
    /// The child's standard output, if piped.
    pub stdout: Option<ChildStdout>,
    /// The child's standard error, if piped.
    pub stderr: Option<ChildStderr>,
    child: Child,
    /// The death signal is sent when the *thread* that forked ends, so each child is forked by a
    /// thread of its own, which waits for this to be dropped.
    _parent_thread: mpsc::Sender<()>,
}

impl Process {
    /// Starts `command` in the calling thread's namespace. This needs no privilege.
    pub fn spawn(command: &mut Command) -> Result<Self, Error> {
        Self::spawn_after(command, || Ok(()))
    }

    /// Starts `command` from a new thread, which calls `prepare` first.
    pub(crate) fn spawn_after(
        command: &mut Command,
        prepare: impl FnOnce() -> Result<(), Error> + Send + 'static,
    ) -> Result<Self, Error> {
        let action = format!("start {}", command.get_program().display());
        die_with_parent(command);
        let mut lent = mem::replace(command, Command::new(""));
        let (report, outcome) = mpsc::channel();
        let (parent_thread, released) = mpsc::channel();
        thread::Builder::new()
            .name("lab-parent".into())
            .spawn(move || {
                let child = prepare().and_then(|()| lent.spawn().doing(action));
                if report.send((lent, child)).is_ok() {
                    let _ = released.recv();
                }
            })
            .doing("start a thread")?;
        let (lent, child) = outcome
            .recv()
            .map_err(io::Error::other)
            .doing("start a process")?;
        *command = lent;
        let mut child = child?;
        Ok(Self {
            stdin: child.stdin.take(),
            stdout: child.stdout.take(),
            stderr: child.stderr.take(),
            child,
            _parent_thread: parent_thread,
        })
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal. Does nothing once the process has ended, since its id may be reused.
    pub fn signal(&mut self, signal: Signal) -> io::Result<()> {
        if self.try_wait()?.is_none() {
            kill_process(Pid::from_child(&self.child), signal)?;
        }
        Ok(())
    }

    /// The exit status, if the process has ended.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait()
    }

    /// Closes the process's standard input, and waits for it to end.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.stdin = None;
        self.child.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}

#[allow(unsafe_code)]
fn die_with_parent(command: &mut Command) {
    let parent = getpid();
    let arm = move || {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        // The parent may have died between the fork and the line above.
        if getppid() == Some(parent) {
            Ok(())
        } else {
            Err(rustix::io::Errno::SRCH.into())
        }
    };
    // SAFETY: `arm` makes two system calls, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(arm) };
}
