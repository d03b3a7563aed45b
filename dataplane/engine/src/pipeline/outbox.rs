//! Outgoing frames. The RTPS submessages of one burst that take the same path share a frame.

use taktgate_io::{Departure, Frame, Path, Receiver, Refit, Sender};
use taktgate_rtps::{GuidPrefix, HEADER_LEN, INFO_DST_LEN, write_header, write_info_dst};

use super::command::PathId;
use crate::plan::MAX_NETWORK_MESSAGE;

/// The most frames that are being filled at once.
const MAX_OPEN: usize = 32;

pub(super) struct Outbox {
    sender: Sender,
    slots: Vec<Slot>,
    /// The paths whose slot has had a frame since the last flush.
    open: Vec<PathId>,
    /// One RTPS message that is too large for a frame, and its path. The kernel fragments it.
    large: (Vec<u8>, Option<PathId>),
}

struct Slot {
    path: Option<Path>,
    header: [u8; HEADER_LEN],
    frame: Option<Frame>,
    /// Whether the path is in [`Outbox::open`].
    listed: bool,
    /// Bytes of the frame in use.
    len: usize,
    /// Whom the last INFO_DST in the frame named.
    participant: GuidPrefix,
}

impl Outbox {
    pub(super) fn new(sender: Sender) -> Self {
        Self {
            sender,
            slots: Vec::with_capacity(64),
            open: Vec::with_capacity(MAX_OPEN),
            large: (Vec::with_capacity(MAX_NETWORK_MESSAGE), None),
        }
    }

    pub(super) fn set_path(&mut self, id: PathId, path: Option<Path>, sender: GuidPrefix) {
        self.flush();
        while self.slots.len() <= id.index() {
            self.slots.push(Slot {
                path: None,
                header: [0; HEADER_LEN],
                frame: None,
                listed: false,
                len: 0,
                participant: GuidPrefix::UNKNOWN,
            });
        }
        let slot = &mut self.slots[id.index()];
        slot.path = path;
        write_header(sender, &mut slot.header);
    }

    pub(super) fn refit(
        &mut self,
        refit: &mut Refit,
        receiver: &mut Receiver,
    ) -> Result<(), taktgate_io::Error> {
        self.flush();
        refit.apply(receiver, &mut self.sender)
    }

    /// The sender itself, for frames that are not RTPS, and the path if there is a route.
    #[inline]
    pub(super) fn direct(&mut self, id: PathId) -> Option<(&mut Sender, &Path)> {
        Some((&mut self.sender, self.slots.get(id.index())?.path.as_ref()?))
    }

    /// How long before its departure a frame must be sent on a path.
    pub(super) fn lead(&self, id: PathId) -> u64 {
        let path = self.slots.get(id.index()).and_then(|it| it.path.as_ref());
        path.map_or(0, Path::lead)
    }

    /// Sets when the frames that are sent from here on are to leave.
    #[inline]
    pub(super) fn depart(&mut self, departure: Option<Departure>) {
        self.sender.depart(departure);
    }

    /// Queues a whole datagram that is not RTPS. False if it cannot leave.
    pub(super) fn send_whole(&mut self, id: PathId, datagram: &[u8]) -> bool {
        let Some((sender, path)) = self.direct(id) else {
            return false;
        };
        if datagram.len() > path.max_payload() {
            return sender.send_large(path, datagram);
        }
        let Some(frame) = sender.open(path) else {
            return false;
        };
        sender.payload(&frame)[..datagram.len()].copy_from_slice(datagram);
        sender.send(frame, path, datagram.len());
        true
    }

    /// All the free room in the path's frame, which is at least `least` bytes. What is written
    /// there is sent once it is [committed](Self::commit).
    #[inline]
    pub(super) fn room(&mut self, id: PathId, to: GuidPrefix, least: usize) -> Option<&mut [u8]> {
        let slot = self.slots.get(id.index())?;
        let fits = slot.len + least <= slot.path.as_ref()?.max_payload();
        if slot.frame.is_none() || slot.participant != to || !fits {
            self.make_room(id, to, least)?;
        }
        let slot = &self.slots[id.index()];
        self.sender
            .payload(slot.frame.as_ref()?)
            .get_mut(slot.len..)
    }

    #[inline]
    pub(super) fn commit(&mut self, id: PathId, len: usize) {
        self.slots[id.index()].len += len;
    }

    /// Gives the kernel all that has been committed.
    #[inline]
    pub(super) fn flush(&mut self) {
        if !self.open.is_empty() || self.large.1.is_some() {
            self.close_all();
        }
        self.sender.flush();
    }

    fn make_room(&mut self, id: PathId, to: GuidPrefix, least: usize) -> Option<()> {
        let slot = &self.slots[id.index()];
        let max = slot.path.as_ref()?.max_payload();
        if message_len(to, least) > max {
            return None;
        }
        if slot.frame.is_none() || slot.len + INFO_DST_LEN + least > max {
            self.begin(id)?;
        }
        let slot = &mut self.slots[id.index()];
        if slot.participant != to {
            let frame = self.sender.payload(slot.frame.as_ref()?);
            write_info_dst(to, frame[slot.len..].first_chunk_mut()?);
            slot.len += INFO_DST_LEN;
            slot.participant = to;
        }
        Some(())
    }

    /// Starts a new frame on the path, after any that is waiting.
    fn begin(&mut self, id: PathId) -> Option<()> {
        if self.large.1.is_some() || self.open.len() == MAX_OPEN {
            self.close_all();
        }
        let slot = &mut self.slots[id.index()];
        slot.close(&mut self.sender);
        let frame = self.sender.open(slot.path.as_ref()?)?;
        self.sender.payload(&frame)[..HEADER_LEN].copy_from_slice(&slot.header);
        slot.frame = Some(frame);
        slot.len = HEADER_LEN;
        slot.participant = GuidPrefix::UNKNOWN;
        if !std::mem::replace(&mut slot.listed, true) {
            self.open.push(id);
        }
        Some(())
    }

    fn close_all(&mut self) {
        for id in self.open.drain(..) {
            let slot = &mut self.slots[id.index()];
            slot.close(&mut self.sender);
            slot.listed = false;
        }
        if let Some(id) = self.large.1.take()
            && let Some(path) = &self.slots[id.index()].path
        {
            // A failure is counted on the interface.
            self.sender.send_large(path, &self.large.0);
        }
    }

    #[cold]
    fn reserve_large(&mut self, id: PathId, to: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        let total = Some(message_len(to, len)).filter(|&total| total <= MAX_NETWORK_MESSAGE)?;
        self.close_all();
        let (message, path) = &mut self.large;
        *path = Some(id);
        message.clear();
        message.extend_from_slice(&self.slots[id.index()].header);
        message.resize(total, 0);
        if to != GuidPrefix::UNKNOWN {
            write_info_dst(to, message[HEADER_LEN..].first_chunk_mut()?);
        }
        Some(&mut message[total - len..])
    }
}

impl Slot {
    fn close(&mut self, sender: &mut Sender) {
        match (self.frame.take(), &self.path) {
            (Some(frame), Some(path)) if self.len > HEADER_LEN => {
                sender.send(frame, path, self.len)
            }
            (Some(frame), _) => sender.discard(frame),
            (None, _) => {}
        }
    }
}

impl taktgate_rtps::Outbox<PathId> for Outbox {
    fn reserve(&mut self, id: PathId, to: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        if message_len(to, len) > self.slots.get(id.index())?.path.as_ref()?.max_payload() {
            return self.reserve_large(id, to, len);
        }
        self.room(id, to, len)?;
        self.commit(id, len);
        let slot = &self.slots[id.index()];
        Some(&mut self.sender.payload(slot.frame.as_ref()?)[slot.len - len..slot.len])
    }
}

/// The length of a message that holds only these submessages.
fn message_len(to: GuidPrefix, submessages: usize) -> usize {
    let info_dst = if to == GuidPrefix::UNKNOWN {
        0
    } else {
        INFO_DST_LEN
    };
    HEADER_LEN + info_dst + submessages
}
