//! Where a reader's samples go: its DDS writer, and the DataSetWriters that relay it.

use std::sync::Arc;

use taktgate_rtps::Time;
use taktgate_transcode::frames::Frames;
use taktgate_transcode::{Envelope, Stamps, ToDds};
use taktgate_uadp::{DataSetHeader, DateTime, FieldEncoding, MessageKind, NetworkHeader};

use super::dds_writer::DdsWriter;
use super::held::Held;
use super::reader::Relays;
use super::sources::Source;
use crate::counters::Reason;
use crate::crossing::{Form, Kind, Record};
use crate::pipeline::context::Context;
use crate::pipeline::publish::Writer;
use crate::plan::Qos;

#[repr(C)]
pub(super) struct Sink {
    pub(super) program: Arc<ToDds>,
    /// Of a DDS writer that is on a cycle.
    pub(super) held: Option<Box<Held>>,
    pub(super) dds: Option<DdsWriter>,
    pub(super) relays: Relays,
    pub(super) frames: Arc<Frames>,
}

/// A key frame or an event, or a delta frame that has been merged into its key frame.
#[derive(Clone, Copy)]
pub(super) struct Whole<'a> {
    pub(super) network: &'a NetworkHeader<'a>,
    pub(super) header: &'a DataSetHeader,
    pub(super) source: Source,
    pub(super) body: &'a [u8],
}

impl Sink {
    /// Gives the length of the fields.
    #[inline(always)]
    pub(super) fn forward(
        &mut self,
        message: Whole<'_>,
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let Whole { header, body, .. } = message;
        let created = creation_time(
            [
                (header.timestamp, header.picoseconds),
                (message.network.timestamp, message.network.picoseconds),
            ],
            cx,
        );
        if !self.relays.is_empty() {
            let relayed = self.relay(message, created, writers, cx);
            if self.dds.is_none() {
                return relayed;
            }
        }
        let envelope = if self.program.has_members() {
            envelope(message, created, cx)
        } else {
            Envelope {
                status: status_code(header),
                ..Envelope::default()
            }
        };
        self.write((header.encoding, body), &envelope, created, cx)
    }

    /// Transcodes the fields into a DDS sample, and gives their length.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        (encoding, body): (FieldEncoding, &[u8]),
        envelope: &Envelope<'_>,
        created: i64,
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let transcode = |out: &mut [u8]| self.program.run(encoding, body, envelope, out);
        if let Some(held) = &mut self.held {
            return held.push(transcode, Time::from_unix_nanos(created));
        }
        match &mut self.dds {
            Some(dds) => dds.write(transcode, Time::from_unix_nanos(created), cx),
            None => Ok(transcode(&mut cx.scratch[..Qos::MAX_UNFRAGMENTED])?.read),
        }
    }

    /// A publisher that has nothing new says so, and that vouches for its last sample.
    pub(super) fn keep_alive(&mut self, writers: &mut [Writer], cx: &mut Context) {
        if let Some(dds) = &mut self.dds {
            dds.assert_liveliness(cx);
        }
        for &relay in &self.relays.writers {
            writers[relay].latest.renew(cx.now);
        }
        if let Some(tap) = &self.relays.tap {
            tap.send(&Record::signal(Kind::KeepAlive, tap.tag), cx);
        }
    }

    #[inline(never)]
    fn relay(
        &self,
        message: Whole<'_>,
        created: i64,
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let Whole { header, body, .. } = message;
        let stamps = Stamps {
            source: DateTime::from_unix_nanos(created),
            server: DateTime::from_unix_nanos(cx.utc()),
        };
        let status = status_code(header);
        // A message with a Bad status need have no fields.
        let len = match self.program.measure(header.encoding, body) {
            Err(_) if status >> 31 != 0 => 0,
            measured => measured?,
        };
        if let Some(tap) = &self.relays.tap {
            let record = Record {
                form: Form {
                    encoding: header.encoding,
                    event: header.kind == MessageKind::Event,
                    status: header.status.unwrap_or(0),
                },
                timestamp: created,
                payload: &body[..len],
                ..Record::signal(Kind::Fields, tap.tag)
            };
            tap.send(&record, cx);
        }
        // What one writer refuses, another may send, or must know to be the newer sample.
        let (fields, mut outcome) = ((header.encoding, body), Ok(len));
        for &relay in &self.relays.writers {
            if let Err(fault) = writers[relay].relay(&self.frames, fields, status, stamps, cx.now) {
                outcome = Err(fault.into());
            }
        }
        outcome
    }
}

#[inline(never)]
fn envelope<'a>(message: Whole<'a>, created: i64, cx: &mut Context) -> Envelope<'a> {
    let group = message.network.group.unwrap_or_default();
    Envelope {
        status: status_code(message.header),
        timestamp: DateTime::from_unix_nanos(created),
        receive_timestamp: DateTime::from_unix_nanos(cx.utc()),
        sequence_number: message
            .header
            .sequence_number
            .or(group.sequence_number)
            .unwrap_or(0),
        publisher_id: message.network.publisher_id,
        writer_group_id: group.writer_group_id.unwrap_or(0),
        dataset_writer_id: message.source.writer,
    }
}

/// The header holds the high half.
#[inline]
fn status_code(header: &DataSetHeader) -> u32 {
    u32::from(header.status.unwrap_or(0)) << 16
}

/// The first of these timestamps, with its PicoSeconds, that DDS can carry, or else the present.
#[inline(always)]
pub(super) fn creation_time(
    [first, second]: [(Option<DateTime>, Option<u16>); 2],
    cx: &mut Context,
) -> i64 {
    unix_nanos(first.0, first.1)
        .or_else(|| unix_nanos(second.0, second.1))
        .unwrap_or_else(|| cx.utc())
}

/// `None` for the null time, and for any other before 1970, which DDS cannot carry.
#[inline]
fn unix_nanos(timestamp: Option<DateTime>, picoseconds: Option<u16>) -> Option<i64> {
    let nanos = timestamp?.to_unix_nanos().filter(|&nanos| nanos >= 0)?;
    // The unit of PicoSeconds is 10 ps.
    nanos.checked_add(i64::from(picoseconds.unwrap_or(0) / 100))
}
