//! The data plane's end of the link to the control plane.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use crate::dataplane::Dataplane;
use crate::housekeeping::Nonces;
use crate::link::{Failure, MAX_LINE, Request, Response};
use crate::plan::MAX_PIPELINES;
use crate::pulse::Pulse;

/// How long a wait may keep `stop` from being seen.
const PATIENCE: Duration = Duration::from_millis(100);
/// How long a client may hold the link and do nothing with it.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);

/// Runs the data plane: answers the [link](crate::link) until `stop` is set, then says goodbye to
/// the DDS peers and frees the interfaces. Forwarding never depends on the link.
///
/// `nonce_file` is open for reading and writing, and is the same file in each run.
pub fn serve(listener: UnixListener, nonce_file: File, stop: &AtomicBool) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let mut server = Server {
        running: None,
        nonces: Arc::new(Nonces::new(nonce_file)),
        pulse: Pulse::default(),
    };
    while !stop.load(Relaxed) {
        if let Some(running) = &mut server.running {
            running.follow_host();
        }
        match listener.accept() {
            Ok((stream, _)) => {
                if let Err(error) = converse(&stream, &mut server, stop) {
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

fn converse(stream: &UnixStream, server: &mut Server, stop: &AtomicBool) -> io::Result<()> {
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
        let response = match request {
            Ok(Request::Pulse) => return server.pulse.beat_on(stream.try_clone()?),
            Ok(Request::Actions) => return server.open_courier(stream),
            Ok(request) => server.answer(request).unwrap_or_else(Response::Failed),
            Err(error) => Response::Failed(Failure::host(format!("unreadable request: {error}"))),
        };
        let mut reply = serde_json::to_vec(&response)?;
        reply.push(b'\n');
        let mut sent = 0;
        if let (Response::Crossing(_), Some(running)) = (&response, &server.running) {
            let descriptors = running.descriptors();
            sent = (lines.get_ref()).persist(|it| send_with(it, &reply[..1], &descriptors))?;
        }
        lines.get_mut().write_all(&reply[sent..])?;
    }
}

fn send_with(stream: &UnixStream, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(3 * MAX_PIPELINES))];
    let mut ancillary = SendAncillaryBuffer::new(&mut space);
    ancillary.push(SendAncillaryMessage::ScmRights(fds));
    let bytes = [IoSlice::new(bytes)];
    Ok(sendmsg(
        stream,
        &bytes,
        &mut ancillary,
        SendFlags::NOSIGNAL,
    )?)
}

struct Server {
    running: Option<Dataplane>,
    nonces: Arc<Nonces>,
    pulse: Pulse,
}

impl Server {
    fn open_courier(&self, stream: &UnixStream) -> io::Result<()> {
        let Some(running) = &self.running else {
            return Ok(());
        };
        let socket = running.keeper().open_courier()?;
        send_with(stream, b"\n", &[socket.as_fd()]).map(drop)
    }

    fn answer(&mut self, request: Request) -> Result<Response, Failure> {
        let (running, idle) = (self.running.as_ref(), || {
            Failure::host("no Plan is running")
        });
        let dataplane = || running.ok_or_else(idle);
        let keeper = || dataplane().map(Dataplane::keeper);
        match request {
            Request::Hello => {
                let (pid, plan) = (std::process::id(), running.map(|it| Box::new(it.plan())));
                Ok(Response::Hello { pid, plan })
            }
            Request::Status => Ok(Response::Status(
                running.map(Dataplane::status).unwrap_or_default().into(),
            )),
            Request::Start(plan) => {
                // The old Plan holds the ports and queues that the new one needs.
                self.running = None;
                let started = Dataplane::start(*plan, Arc::clone(&self.nonces))?;
                self.running.insert(started).show_to(&self.pulse);
                Ok(Response::Started)
            }
            Request::Reload(plan) => self.running.as_mut().ok_or_else(idle)?.reload(*plan),
            Request::Keys(groups) => keeper()?.rotate_keys(groups).map(|()| Response::Done),
            Request::KeyHoldings => Ok(Response::KeyHoldings(keeper()?.keys.holdings())),
            Request::KeySchedule {
                group,
                version,
                schedule,
            } => keeper()?
                .schedule_keys(&group, version, schedule)
                .map(|()| Response::Done),
            Request::Datasets => Ok(Response::Datasets(keeper()?.datasets())),
            Request::Inbox => Ok(Response::Inbox(keeper()?.take_inbox())),
            Request::Send {
                connection,
                message,
            } => keeper()?
                .send_discovery(connection, &message)
                .map(|()| Response::Done),
            Request::Learn {
                reader,
                dataset,
                tolerate,
            } => keeper()?
                .learn(reader, dataset, tolerate)
                .map(|()| Response::Done),
            Request::Crossing { known } => {
                let crossing = dataplane()?.crossing(known);
                Ok(crossing.map_or(Response::Done, Response::Crossing))
            }
            Request::Capture { id, last } => keeper()?.capture(id, last).map(Response::Capture),
            _ => Err(Failure::host("this data plane does not know that request")),
        }
    }
}

/// A stream that waits up to [`LONGEST_SILENCE`], unless `stop` is set.
struct Patient<'a> {
    stream: &'a UnixStream,
    stop: &'a AtomicBool,
}

impl Patient<'_> {
    fn persist(
        &self,
        mut attempt: impl FnMut(&UnixStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let deadline = Instant::now() + LONGEST_SILENCE;
        while !self.stop.load(Relaxed) {
            match attempt(self.stream) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
                        && Instant::now() < deadline => {}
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
