//! Choosing and opening the back end of an interface.

use super::launching::no_metadata;
use super::{InterfaceSpec, Report};
use crate::host::{self, InterfaceInfo};
use crate::xdp::{self, Filter, Lack};
use crate::{Backend, Error, LaunchTime, uring};

const ASKED: &str = "as configured";

/// An interface's filter, with a socket on each of its queues.
pub(super) struct FastPath {
    pub(super) filter: Filter,
    /// Only the first queue of each pipeline sends.
    pub(super) sockets: Vec<(xdp::Rx, Option<xdp::Tx>)>,
}

pub(super) fn for_interface(
    interface: &InterfaceInfo,
    spec: &InterfaceSpec,
    pipelines: usize,
    flows: usize,
) -> Result<(Report, Option<FastPath>), Error> {
    if interface.is_absent() {
        return Ok((for_absent(), None));
    }
    let metadata = spec.shaping.launch_time == Some(LaunchTime::AfXdp);
    if metadata && !host::has_launch_time(interface.index) {
        let why = "the driver does not offer it, or the kernel is older than 6.15";
        return Err(no_metadata(&interface.name, why));
    }
    let asked = spec.io.or(metadata.then_some(Backend::AfXdp));
    if matches!(asked, Some(Backend::IoUring | Backend::Socket)) {
        return Ok((through_kernel(&interface.name, asked, "")?, None));
    }
    match open_xdp(interface, (asked.is_some(), metadata), pipelines, flows) {
        Ok(fast) if metadata && !fast.sockets.iter().all(|(rx, _)| rx.is_zero_copy()) => {
            Err(no_metadata(&interface.name, &fast.filter.mode(false).1))
        }
        Ok(fast) => {
            let (mode, why) = fast
                .filter
                .mode(fast.sockets.iter().all(|(rx, _)| rx.is_zero_copy()));
            let reason = if asked.is_some() {
                format!("{ASKED}; {why}")
            } else {
                why
            };
            let report = Report {
                backend: Backend::AfXdp,
                mode: mode.to_owned(),
                reason,
                queues: fast.sockets.len(),
            };
            Ok((report, Some(fast)))
        }
        Err(lack) if asked.is_some() => Err(lack.on(&interface.name)),
        Err(Lack(lack)) => Ok((through_kernel(&interface.name, None, &lack)?, None)),
    }
}

pub(super) fn for_absent() -> Report {
    Report {
        backend: Backend::Socket,
        mode: "absent".to_owned(),
        reason: "this host has no such interface, or it is down. Its routes wait for it".to_owned(),
        queues: 0,
    }
}

/// For flows that have no interface.
pub(super) fn for_host(asked: Option<Backend>) -> Result<Report, Error> {
    through_kernel(
        "this host",
        asked.filter(|&backend| backend != Backend::AfXdp),
        "it needs one named interface",
    )
}

/// `no_xdp` says why AF_XDP was passed over, if nothing was `asked`.
fn through_kernel(name: &str, asked: Option<Backend>, no_xdp: &str) -> Result<Report, Error> {
    let (backend, reason) = match asked {
        Some(Backend::Socket) => (Backend::Socket, ASKED.to_owned()),
        Some(backend) => {
            uring::probe().map_err(|reason| Error::Unavailable {
                interface: name.to_owned(),
                backend,
                reason,
            })?;
            (backend, ASKED.to_owned())
        }
        None => match uring::probe() {
            Ok(()) => (Backend::IoUring, format!("no af_xdp: {no_xdp}")),
            Err(no_uring) => (
                Backend::Socket,
                format!("no af_xdp: {no_xdp}; no io_uring: {no_uring}"),
            ),
        },
    };
    let mode = if backend == Backend::IoUring {
        "multishot"
    } else {
        "mmsg"
    };
    Ok(Report {
        backend,
        mode: mode.to_owned(),
        reason,
        queues: 0,
    })
}

fn open_xdp(
    interface: &InterfaceInfo,
    (insisted, metadata): (bool, bool),
    pipelines: usize,
    flows: usize,
) -> Result<FastPath, Lack> {
    if interface.loopback && !insisted {
        return Err(Lack("loopback has no native XDP".to_owned()));
    }
    if !interface.ethernet && !interface.loopback {
        return Err(Lack("it is not an Ethernet interface".to_owned()));
    }
    xdp::probe()?;
    let filter = Filter::load(interface, flows, insisted)?;
    let open = |queue: u32| {
        let sends =
            (queue as usize) < pipelines && filter.can_send_on(queue) && !interface.loopback;
        filter
            .bind(queue, sends, metadata)
            .map(|(rx, tx)| (rx, sends.then_some(tx)))
    };
    let sockets = (0..filter.queues()).map(open).collect::<Result<_, _>>()?;
    Ok(FastPath { filter, sockets })
}
