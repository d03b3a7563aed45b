//! What housekeeping tells a running pipeline.

use std::sync::mpsc::SyncSender;

use smallvec::SmallVec;
use taktgate_io::{Path, Refit};
use taktgate_rtps::{Guid, GuidPrefix, Qos};

use super::{Keyring, Lease, Reader, Replan, Seal, Writer};

/// The index of a path in one pipeline's table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct PathId(pub(crate) u32);

impl PathId {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// Where a DDS writer sends each sample.
pub(crate) type Destinations = SmallVec<[PathId; 4]>;

/// `reader`, `writer` and `group` are indices among those of the pipeline that gets the command.
pub(crate) enum Command {
    /// Sockets are opened or closed. The refit is sent back, with what came of it.
    Refit(
        Box<Refit>,
        SyncSender<(Box<Refit>, Result<(), taktgate_io::Error>)>,
    ),
    /// Later commands have the indices of this Plan. It is sent back with the old one in it.
    Replan(Box<Replan>, SyncSender<Box<Replan>>),
    /// The newest measurement of a PTP device.
    SetClock(taktgate_tsn::Fit),
    /// The clock has been synchronised for the first time.
    Synchronised,
    /// The keys of all security groups.
    SetKeys(Box<[Keyring]>),
    /// With none, the group sends nothing.
    SetSeal {
        group: usize,
        seal: Option<Box<Seal>>,
    },
    AddLease {
        group: usize,
        lease: Lease,
    },
    /// A discovery message. `connection` is an index in the Plan.
    Send {
        connection: usize,
        path: PathId,
        message: Box<[u8]>,
    },
    /// A message of a responder or a requestor.
    SendAction {
        path: PathId,
        message: Box<[u8]>,
    },
    /// A DataSetReader has new metadata. With `same_type` its DDS writer stays.
    Relearn {
        reader: usize,
        successor: Box<Reader>,
        same_type: bool,
    },
    /// A DataSetWriter has learnt its dataset. Its messages are no longer than it has room for.
    ReplaceWriter {
        writer: usize,
        successor: Box<Writer>,
    },
    /// `None` while there is no route. `sender` heads the RTPS messages that take the path.
    SetPath {
        id: PathId,
        path: Option<Box<Path>>,
        sender: GuidPrefix,
    },
    SetGroupPath {
        group: usize,
        path: PathId,
    },
    /// A remote DDS reader wants the samples of a DataSetReader, or has moved, or with no `terms`
    /// has gone.
    RemoteReader {
        reader: usize,
        remote: Guid,
        terms: Option<Box<Terms>>,
        destinations: Destinations,
    },
    /// A remote DDS writer has samples for a DataSetWriter, or has moved, or with no `terms` has
    /// gone.
    RemoteWriter {
        writer: usize,
        remote: Guid,
        terms: Option<Box<Terms>>,
    },
    /// The participant of a remote DDS writer has renewed its lease.
    RenewWriter {
        writer: usize,
        remote: Guid,
    },
}

/// What a pipeline knows of a remote DDS endpoint.
#[derive(Debug)]
pub(crate) struct Terms {
    /// For what is meant for it alone.
    pub(crate) path: PathId,
    /// What it offers or requests.
    pub(crate) qos: Qos,
}
