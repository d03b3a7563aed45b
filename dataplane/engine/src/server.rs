//! The data plane's end of the link to the control plane.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::dataplane::Dataplane;
use crate::link::{Failure, MAX_LINE, Request, Response};

/// How long a wait may keep `stop` from being seen.
const PATIENCE: Duration = Duration::from_millis(100);

/// Runs the data plane: answers the [link](crate::link) until `stop` is set, then says goodbye to
/// the DDS peers and frees the interfaces. Forwarding never depends on the link.
pub fn serve(listener: UnixListener, stop: &AtomicBool) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let mut running = None;
    while !stop.load(Relaxed) {
        match listener.accept() {
            Ok((stream, _)) => {
                if let Err(error) = converse(&stream, &mut running, stop) {
                    tracing::debug!("the link to the control plane broke: {error}");
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                let timeout = Timespec::try_from(PATIENCE).unwrap_or_default();
                // An interrupted wait is only a short one.
                let _ = poll(&mut [PollFd::new(&listener, PollFlags::IN)], Some(&timeout));
            }
            // Running out of descriptors is no reason to stop forwarding.
            Err(error) => {
                tracing::debug!("cannot accept the control plane: {error}");
                std::thread::sleep(PATIENCE);
            }
        }
    }
    Ok(())
}

fn converse(
    stream: &UnixStream,
    running: &mut Option<Dataplane>,
    stop: &AtomicBool,
) -> io::Result<()> {
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let mut lines = BufReader::new(Patient { stream, stop });
    loop {
        let mut line = Vec::new();
        lines.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)?;
        if line.last() != Some(&b'\n') {
            return Ok(());
        }
        let request = serde_json::from_slice(&line);
        drop(line);
        let mut reply = serde_json::to_vec(&match request {
            Ok(request) => answer(request, running),
            Err(error) => Response::Failed(Failure::host(format!("unreadable request: {error}"))),
        })?;
        reply.push(b'\n');
        lines.get_mut().write_all(&reply)?;
    }
}

fn answer(request: Request, running: &mut Option<Dataplane>) -> Response {
    match request {
        Request::Hello => Response::Hello {
            pid: std::process::id(),
            plan: running.as_ref().map(|it| Box::new(it.plan().clone())),
        },
        Request::Status => Response::Status(Box::new(
            running.as_ref().map(Dataplane::status).unwrap_or_default(),
        )),
        Request::Start(plan) => {
            // The old Plan holds the ports and queues that the new one needs.
            *running = None;
            match Dataplane::start(*plan) {
                Ok(dataplane) => {
                    *running = Some(dataplane);
                    Response::Started
                }
                Err(failure) => Response::Failed(failure),
            }
        }
    }
}

/// A stream that waits for as long as it takes, unless `stop` is set.
struct Patient<'a> {
    stream: &'a UnixStream,
    stop: &'a AtomicBool,
}

impl Patient<'_> {
    fn persist(
        &self,
        mut attempt: impl FnMut(&UnixStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        while !self.stop.load(Relaxed) {
            match attempt(self.stream) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                outcome => return outcome,
            }
        }
        Err(io::Error::other("the data plane is stopping"))
    }
}

impl Read for Patient<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.persist(|mut stream| stream.read(buffer))
    }
}

impl Write for Patient<'_> {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        self.persist(|mut stream| stream.write(buffer))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
