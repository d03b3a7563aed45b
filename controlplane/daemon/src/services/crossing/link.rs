//! Asks the data plane what crosses. The answer has descriptors, which tokio cannot receive.

use std::io::{self, BufRead, BufReader, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use taktgate_engine::crossing::{Crossing, LEASE, Version};
use taktgate_engine::link::{MAX_LINE, Request, Response};
use taktgate_engine::plan::MAX_PIPELINES;

use crate::link;

/// `None` if nothing has changed since the version that is `known`. It blocks.
pub(super) fn ask(
    socket: &Path,
    known: Option<Version>,
) -> io::Result<Option<(Crossing, Vec<OwnedFd>)>> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(LEASE))?;
    stream.write_all(&link::encode(&Request::Crossing { known })?)?;

    // They come with the first byte.
    let mut line = vec![0];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(3 * MAX_PIPELINES))];
    let mut ancillary = RecvAncillaryBuffer::new(&mut space);
    let first = &mut [IoSliceMut::new(&mut line)];
    recvmsg(&stream, first, &mut ancillary, RecvFlags::CMSG_CLOEXEC)?;
    let mut descriptors = Vec::new();
    for message in ancillary.drain() {
        if let RecvAncillaryMessage::ScmRights(rights) = message {
            descriptors.extend(rights);
        }
    }
    BufReader::new(stream.take(MAX_LINE)).read_until(b'\n', &mut line)?;
    match link::decode(&line, MAX_LINE)? {
        Response::Crossing(crossing) => Ok(Some((crossing, descriptors))),
        Response::Done => Ok(None),
        _ => Err(io::Error::other("it runs no Plan")),
    }
}
