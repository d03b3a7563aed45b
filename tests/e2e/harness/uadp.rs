//! UADP by hand (Part 14, 7.2.4), for what open62541 cannot be made to send or does not show.

use std::net::UdpSocket;

use super::{Axis, GROUP};

pub(crate) const BAD: u16 = 0x8000;
pub(crate) const UNCERTAIN: u16 = 0x4000;
pub(crate) const KEY_FRAME: u8 = 0;
pub(crate) const DELTA_FRAME: u8 = 1;
pub(crate) const EVENT: u8 = 2;
pub(crate) const KEEP_ALIVE: u8 = 3;

// DataSetFlags1 and DataSetFlags2.
const VALID: u8 = 0x01;
const DATA_VALUES: u8 = 0x04;
const HAS_SEQUENCE_NUMBER: u8 = 0x08;
const HAS_STATUS: u8 = 0x10;
const HAS_FLAGS2: u8 = 0x80;
const HAS_TIMESTAMP: u8 = 0x10;

/// The length of a [`network_header`].
pub(crate) const NETWORK_HEADER_LEN: usize = 13;
/// Where the body starts in a frame of the gateway's, in the dynamic layout with one writer.
pub(crate) const BODY_AT: usize = NETWORK_HEADER_LEN + 18;

/// The dynamic layout's NetworkMessage header, for one message of writer 1.
pub(crate) fn network_header(publisher_id: u64) -> Vec<u8> {
    [&[0xd1, 0x03], &publisher_id.to_le_bytes()[..], &[1, 1, 0]].concat()
}

/// The four fields of an `Axis`, each as a Variant.
pub(crate) fn variants(counter: u16) -> Vec<Vec<u8>> {
    let axis = Axis::new(counter);
    vec![
        [&[7], &axis.counter.to_le_bytes()[..]].concat(),
        [&[11], &axis.position.to_le_bytes()[..]].concat(),
        [&[5], &axis.id.to_le_bytes()[..]].concat(),
        vec![1, axis.enabled.into()],
    ]
}

/// A String or ByteString.
pub(crate) fn string(bytes: &[u8]) -> Vec<u8> {
    [&i32::try_from(bytes.len()).unwrap().to_le_bytes(), bytes].concat()
}

/// A Variant inside a DataValue that has this status.
pub(crate) fn data_value(variant: &[u8], status: u16) -> Vec<u8> {
    [&[0x03], variant, &[0, 0], &status.to_le_bytes()].concat()
}

/// A NetworkMessage of the dynamic layout with one DataSetMessage.
pub(crate) struct Message {
    pub(crate) publisher_id: u64,
    pub(crate) valid: bool,
    pub(crate) data_values: bool,
    pub(crate) kind: u8,
    pub(crate) sequence_number: u16,
    pub(crate) status: u16,
    pub(crate) fields: Vec<Vec<u8>>,
}

impl Message {
    /// A good key frame of `Axis`, whose sequence number is its counter.
    pub(crate) fn axis(counter: u16) -> Self {
        Self {
            publisher_id: 1,
            valid: true,
            data_values: false,
            kind: KEY_FRAME,
            sequence_number: counter,
            status: 0,
            fields: variants(counter),
        }
    }

    /// A keep-alive carries the number that the next key frame will have.
    pub(crate) fn keep_alive(next_sequence_number: u16) -> Self {
        Self {
            kind: KEEP_ALIVE,
            ..Self::axis(next_sequence_number)
        }
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        let flags = HAS_SEQUENCE_NUMBER
            | HAS_STATUS
            | HAS_FLAGS2
            | if self.valid { VALID } else { 0 }
            | if self.data_values { DATA_VALUES } else { 0 };
        let mut bytes = network_header(self.publisher_id);
        bytes.extend([flags, self.kind]);
        bytes.extend(self.sequence_number.to_le_bytes());
        bytes.extend(self.status.to_le_bytes());
        if self.kind != KEEP_ALIVE && !self.fields.is_empty() {
            bytes.extend(u16::try_from(self.fields.len()).unwrap().to_le_bytes());
            bytes.extend(self.fields.concat());
        }
        bytes
    }

    /// Sends it to the cell's group.
    pub(crate) fn send(&self, socket: &UdpSocket) {
        socket.send_to(&self.bytes(), GROUP).unwrap();
    }
}

/// The DataSetMessage header in a frame of the gateway's, in the dynamic layout with one writer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Header {
    pub(crate) valid: bool,
    pub(crate) kind: u8,
    pub(crate) sequence_number: u16,
    pub(crate) status: u16,
}

impl Header {
    /// `None` for anything else.
    pub(crate) fn parse(payload: &[u8]) -> Option<Self> {
        let message = payload.strip_prefix(&network_header(7)[..])?;
        let always = HAS_SEQUENCE_NUMBER | HAS_STATUS | HAS_FLAGS2;
        assert_eq!(message[0] & always, always);
        assert_ne!(message[1] & HAS_TIMESTAMP, 0);
        Some(Self {
            valid: message[0] & VALID != 0,
            kind: message[1] & 0x0f,
            sequence_number: u16::from_le_bytes([message[2], message[3]]),
            status: u16::from_le_bytes([message[12], message[13]]),
        })
    }
}
