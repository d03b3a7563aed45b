//! RTPS messages (RTPS 2.3, 9.4), read in place.
//!
//! No bytes make anything here panic or allocate.

mod control;
mod cursor;
mod data;
pub(crate) mod emit;
mod error;
mod inspect;
mod status;

pub use control::{AckNack, Gap, Heartbeat, HeartbeatFrag, NackFrag};
pub(crate) use cursor::{Cursor, PID_SENTINEL};
pub use data::{Change, Data, DataFrag, KeyHash, Payload};
pub use emit::{write_header, write_info_dst};
pub use error::{ErrorClass, Fault, WireError};
pub use inspect::{Content, Inspected};
pub use status::Status;

use crate::{EntityId, Guid, GuidPrefix, Time};

/// The length of the header that starts every message.
pub const HEADER_LEN: usize = 20;
/// The length of an INFO_DST submessage.
pub const INFO_DST_LEN: usize = 16;

const MAGIC: [u8; 4] = *b"RTPS";
pub(crate) const VERSION: [u8; 2] = [2, 3];
/// VENDORID_UNKNOWN.
pub(crate) const VENDOR: [u8; 2] = [0, 0];

mod kind {
    pub(super) const PAD: u8 = 0x01;
    pub(super) const ACKNACK: u8 = 0x06;
    pub(super) const HEARTBEAT: u8 = 0x07;
    pub(super) const GAP: u8 = 0x08;
    pub(super) const INFO_TS: u8 = 0x09;
    pub(super) const INFO_SRC: u8 = 0x0c;
    pub(super) const INFO_REPLY_IP4: u8 = 0x0d;
    pub(super) const INFO_DST: u8 = 0x0e;
    pub(super) const INFO_REPLY: u8 = 0x0f;
    pub(super) const NACK_FRAG: u8 = 0x12;
    pub(super) const HEARTBEAT_FRAG: u8 = 0x13;
    pub(super) const DATA: u8 = 0x15;
    pub(super) const DATA_FRAG: u8 = 0x16;
}

mod flag {
    pub(super) const LITTLE_ENDIAN: u8 = 0x01;
    pub(super) const INVALIDATE_TIME: u8 = 0x02;
    pub(super) const FINAL: u8 = 0x02;
    pub(super) const LIVELINESS: u8 = 0x04;
    pub(super) const INLINE_QOS: u8 = 0x02;
    pub(super) const DATA: u8 = 0x04;
    pub(super) const KEY: u8 = 0x08;
    pub(super) const FRAGMENT_OF_KEY: u8 = 0x04;
}

/// A datagram whose header has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// The sender.
    pub prefix: GuidPrefix,
    /// Whose stack the sender runs.
    pub vendor: [u8; 2],
    body: &'a [u8],
}

/// A submessage that is meant for an endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Submessage<'a> {
    /// For a reader: a sample.
    Data(Data<'a>),
    /// For a reader: part of a sample.
    DataFrag(DataFrag<'a>),
    /// For a reader: what the writer holds.
    Heartbeat(Heartbeat),
    /// For a reader: what will never come.
    Gap(Gap),
    /// For a writer: what the reader has and lacks.
    AckNack(AckNack),
    /// For a reader: how much of a fragmented sample has been sent.
    HeartbeatFrag(HeartbeatFrag),
    /// For a writer: the fragments that the reader lacks.
    NackFrag(NackFrag),
}

impl Submessage<'_> {
    /// The endpoint that sent it, and the one that it is for, or `EntityId::UNKNOWN` for all.
    #[inline]
    pub fn endpoints(&self) -> (Guid, EntityId) {
        match self {
            Self::Data(it) => (it.writer, it.reader),
            Self::DataFrag(it) => (it.writer, it.reader),
            Self::Heartbeat(it) => (it.writer, it.reader),
            Self::Gap(it) => (it.writer, it.reader),
            Self::HeartbeatFrag(it) => (it.writer, it.reader),
            Self::AckNack(it) => (it.reader, it.writer),
            Self::NackFrag(it) => (it.reader, it.writer),
        }
    }

    /// Whether it goes from a reader to a writer.
    #[inline]
    pub fn is_for_writer(&self) -> bool {
        matches!(self, Self::AckNack(_) | Self::NackFrag(_))
    }
}

impl<'a> Message<'a> {
    /// Checks the header. The submessages are checked as they are read.
    #[inline]
    pub fn parse(datagram: &'a [u8]) -> Result<Self, WireError> {
        let Some((header, body)) = datagram.split_first_chunk::<HEADER_LEN>() else {
            return Err(if datagram.iter().zip(MAGIC).all(|(&a, b)| a == b) {
                Fault::CutOff.at(datagram.len())
            } else {
                Fault::NotRtps.at(0)
            });
        };
        let [
            r,
            t,
            p,
            s,
            major,
            minor,
            vendor_high,
            vendor_low,
            prefix @ ..,
        ] = *header;
        if [r, t, p, s] != MAGIC {
            return Err(Fault::NotRtps.at(0));
        }
        if major != VERSION[0] {
            return Err(Fault::Version(major, minor).at(MAGIC.len()));
        }
        Ok(Self {
            prefix: GuidPrefix(prefix),
            vendor: [vendor_high, vendor_low],
            body,
        })
    }

    /// The submessages for the participant `ours`, or for any if that is `GuidPrefix::UNKNOWN`.
    ///
    /// Unknown kinds are skipped. An error is the last item, and the items before it stand
    /// (RTPS 2.3, 8.3.4.1).
    #[inline]
    pub fn submessages(&self, ours: GuidPrefix) -> Submessages<'a> {
        Submessages {
            rest: self.body,
            offset: HEADER_LEN,
            ours,
            for_us: true,
            source: self.prefix,
            timestamp: None,
        }
    }
}

/// Walks a message, and keeps the state that its INFO submessages set.
#[derive(Clone, Debug)]
pub struct Submessages<'a> {
    rest: &'a [u8],
    offset: usize,
    ours: GuidPrefix,
    for_us: bool,
    source: GuidPrefix,
    timestamp: Option<Time>,
}

impl<'a> Submessages<'a> {
    /// Takes the next submessage off the message: its kind, flags and body.
    #[inline]
    fn split(&mut self) -> Result<(u8, u8, Cursor<'a>), WireError> {
        let cut_off = Fault::CutOff.at(self.offset);
        let (&[kind, flags, a, b], rest) = self.rest.split_first_chunk().ok_or(cut_off)?;
        let little_endian = flags & flag::LITTLE_ENDIAN != 0;
        let len = match u16::from_le_bytes(if little_endian { [a, b] } else { [b, a] }) {
            0 if kind != kind::PAD && kind != kind::INFO_TS => rest.len(),
            len => len.into(),
        };
        let (body, rest) = rest.split_at_checked(len).ok_or(cut_off)?;
        let body = Cursor::new(body, self.offset + 4, little_endian);
        self.rest = rest;
        self.offset += 4 + len;
        Ok((kind, flags, body))
    }

    #[inline]
    fn step(&mut self) -> Result<Option<Submessage<'a>>, WireError> {
        let (kind, flags, mut body) = self.split()?;
        let (source, timestamp) = (self.source, self.timestamp);
        Ok(match kind {
            kind::INFO_TS if flags & flag::INVALIDATE_TIME != 0 => {
                self.timestamp = None;
                None
            }
            kind::INFO_TS => {
                self.timestamp = Some(body.time()?).filter(|&time| time != Time::INVALID);
                None
            }
            kind::INFO_SRC => {
                let _unused_version_and_vendor = body.take(8)?;
                self.source = GuidPrefix(body.array()?);
                self.timestamp = None;
                None
            }
            kind::INFO_DST => {
                let to = GuidPrefix(body.array()?);
                self.for_us = to == self.ours || [to, self.ours].contains(&GuidPrefix::UNKNOWN);
                None
            }
            _ if !self.for_us => None,
            kind::DATA => Some(Submessage::Data(Data::parse(
                source, timestamp, flags, body,
            )?)),
            kind::DATA_FRAG => Some(Submessage::DataFrag(DataFrag::parse(
                source, timestamp, flags, body,
            )?)),
            kind::HEARTBEAT => Some(Submessage::Heartbeat(Heartbeat::parse(
                source, flags, body,
            )?)),
            kind::GAP => Some(Submessage::Gap(Gap::parse(source, body)?)),
            kind::ACKNACK => Some(Submessage::AckNack(AckNack::parse(source, flags, body)?)),
            kind::HEARTBEAT_FRAG => Some(Submessage::HeartbeatFrag(HeartbeatFrag::parse(
                source, body,
            )?)),
            kind::NACK_FRAG => Some(Submessage::NackFrag(NackFrag::parse(source, body)?)),
            _ => None,
        })
    }
}

impl<'a> Iterator for Submessages<'a> {
    type Item = Result<Submessage<'a>, WireError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            match self.step() {
                Ok(None) => {}
                Ok(Some(submessage)) => return Some(Ok(submessage)),
                Err(error) => {
                    self.rest = &[];
                    return Some(Err(error));
                }
            }
        }
        None
    }
}
