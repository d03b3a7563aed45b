//! Asks the data plane what crosses.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use taktgate_engine::crossing::{Crossing, Version};
use taktgate_engine::link::{MAX_LINE, Request, Response};

use crate::link;

/// `None` if nothing has changed since the version that is `known`. It blocks.
pub(super) fn ask(
    socket: &Path,
    known: Option<Version>,
) -> io::Result<Option<(Crossing, Vec<OwnedFd>)>> {
    let (line, descriptors) = link::ask_for_descriptors(socket, &Request::Crossing { known })?;
    match link::decode(&line, MAX_LINE)? {
        Response::Crossing(crossing) => Ok(Some((crossing, descriptors))),
        Response::Done => Ok(None),
        _ => Err(io::Error::other("it runs no Plan")),
    }
}
