//! A DataSetReader: decides whether a DataSetMessage is new and good, and passes it on.

use std::sync::Arc;
use std::time::Duration;

use taktgate_rtps::Time;
use taktgate_transcode::ToDds;
use taktgate_uadp::{
    DataSetHeader, DateTime, FieldEncoding, Guid, MessageKind, NetworkHeader, PublisherIdRef,
};

use super::dds_writer::DdsWriter;
use super::index::{Ids, publisher_key};
use super::sequence::{Sequences, Source, Step};
use crate::counters::{ReaderCounters, Reason};
use crate::pipeline::context::Context;
use crate::plan::{self, MAX_SAMPLE, Plan, PublisherFilter};
use crate::setup::{Programs, Seat};
use crate::time::nanos;

/// With no MessageReceiveTimeout: the silence after which a publisher may start anew.
const DEFAULT_RESYNC: Duration = Duration::from_secs(1);

/// What every message touches comes first, to keep it in few cache lines.
#[repr(C, align(64))]
pub(in crate::pipeline) struct Reader {
    program: Arc<ToDds>,
    counters: Arc<ReaderCounters>,
    place: Place,
    group_version: Option<u32>,
    major_version: u32,
    /// Whether the last key frame became a sample, so that a keep-alive may vouch for it.
    good: bool,
    /// The length of the last good RawData message, where that does not vary.
    fixed_len: Option<u32>,
    sequences: Sequences,
    publisher: PublisherFilter,
    class_id: Option<Guid>,
    dds: Option<DdsWriter>,
    ids: Ids,
}

/// Where a DataSetMessage is in a NetworkMessage that has no payload header.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    pub(super) writer: Option<u16>,
    pub(super) offset: Option<u16>,
    pub(super) size: Option<u16>,
}

impl Place {
    #[inline]
    pub(super) fn cut(
        self,
        datagram: &[u8],
        payload: usize,
        start: usize,
    ) -> Result<&[u8], Reason> {
        if start < payload {
            return Err(Reason::Malformed);
        }
        let rest = datagram.get(start..).ok_or(Reason::Truncated)?;
        // Some publishers leave out the padding of the last DataSetMessage.
        let sized = self.size.and_then(|size| rest.get(..size.into()));
        Ok(sized.unwrap_or(rest))
    }
}

impl Reader {
    pub(in crate::pipeline) fn new(
        plan: &Plan,
        reader: &plan::Reader,
        programs: &Programs,
        seat: Seat,
        counters: Arc<ReaderCounters>,
    ) -> Self {
        let dataset = &plan.datasets[reader.dataset];
        let program = programs.to_dds(reader);
        let ids = Ids {
            publisher: match &reader.publisher_id {
                PublisherFilter::Any => None,
                PublisherFilter::Number(number) => Some(*number),
                PublisherFilter::Exact(id) => Some(publisher_key(id.as_ref())),
            },
            writer_group: reader.writer_group_id,
            network_message: reader.network_message_number,
            writer: reader.dataset_writer_id,
        };
        // 7.2.3: records are discarded after twice the MessageReceiveTimeout.
        let timeout = reader.message_receive_timeout;
        let resync = timeout.map_or(DEFAULT_RESYNC, |timeout| timeout.saturating_mul(2));
        let several_sources = ids.publisher.is_none() || ids.writer.is_none();
        let keys = programs.keys(reader.dataset);
        Self {
            dds: (reader.to.as_ref()).map(|to| DdsWriter::new(to, &program, keys, seat)),
            program,
            counters,
            place: Place {
                writer: reader.dataset_writer_id,
                offset: reader.dataset_offset,
                size: reader.configured_size,
            },
            group_version: reader.group_version,
            major_version: dataset.major_version,
            good: false,
            fixed_len: None,
            sequences: Sequences::new(nanos(resync), several_sources),
            publisher: reader.publisher_id.clone(),
            class_id: reader.dataset_class_id,
            ids,
        }
    }

    pub(super) fn ids(&self) -> Ids {
        self.ids
    }

    #[inline]
    pub(super) fn place(&self) -> Place {
        self.place
    }

    /// The DDS writer, with the counters that it keeps.
    pub(in crate::pipeline) fn dds(&mut self) -> Option<(&mut DdsWriter, &ReaderCounters)> {
        Some((self.dds.as_mut()?, &self.counters))
    }

    /// The filters that the index cannot settle.
    #[inline]
    pub(super) fn wants(&self, header: &NetworkHeader<'_>) -> bool {
        let publisher = match &self.publisher {
            PublisherFilter::Any => true,
            PublisherFilter::Number(_) => {
                !matches!(header.publisher_id, Some(PublisherIdRef::String(_)))
            }
            PublisherFilter::Exact(id) => header.publisher_id == Some(id.as_ref()),
        };
        publisher && agree(header.dataset_class_id, self.class_id)
    }

    /// Handles the DataSetMessage at the start of `bytes`. Gives its length, if that became known.
    #[inline]
    pub(super) fn receive(
        &mut self,
        network: &NetworkHeader<'_>,
        ids: Ids,
        bytes: &[u8],
        cx: &mut Context,
    ) -> Option<usize> {
        match self.accept(network, ids, bytes, cx) {
            Ok(len) => Some(len),
            Err(reason) => self.refuse(reason),
        }
    }

    #[cold]
    pub(super) fn refuse(&self, reason: Reason) -> Option<usize> {
        self.counters.dropped.count(reason);
        None
    }

    /// The length of a DataSetMessage that was not accepted.
    #[cold]
    pub(super) fn measure(&self, bytes: &[u8]) -> Result<usize, Reason> {
        let (header, len) = DataSetHeader::parse(bytes)?;
        match (header.kind, self.fixed_len) {
            // An invalid message keeps its room, and may be all zeros.
            (_, Some(fixed)) if !header.valid => Ok(fixed as usize),
            (MessageKind::KeepAlive, _) => Ok(len),
            (MessageKind::KeyFrame, _) => {
                Ok(len + self.program.measure(header.encoding, &bytes[len..])?)
            }
            _ => Err(Reason::Unsupported),
        }
    }

    #[inline(always)]
    fn accept(
        &mut self,
        network: &NetworkHeader<'_>,
        ids: Ids,
        bytes: &[u8],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        let (header, header_len) = DataSetHeader::parse(bytes)?;
        self.check_contract(network, &header)?;
        if header.kind == MessageKind::KeepAlive {
            self.keep_alive(cx);
            return Ok(header_len);
        }

        let source = self.source(ids);
        let number =
            (header.sequence_number).or(network.group.and_then(|group| group.sequence_number));
        let step = number.map_or(Ok(Step::default()), |number| {
            self.sequences.check(source, number, cx.now)
        })?;
        let outcome = self.forward(network, &header, &bytes[header_len..], cx);
        if outcome.is_err_and(|reason| !was_well_formed(reason)) {
            return outcome;
        }

        if let Some(number) = number {
            self.sequences.accept(source, number, cx.now);
        }
        self.count_step(step, header.sequence_number.is_some());
        self.good = outcome.is_ok();
        if header.kind == MessageKind::KeyFrame || self.counters.heard_at.get() != 0 {
            self.counters.heard_at.set(cx.now);
        }
        let len = header_len + outcome?;
        self.counters.forwarded.add(1);
        if header.encoding == FieldEncoding::RawData && self.program.raw_len().is_some() {
            self.fixed_len = u32::try_from(len).ok();
        }
        Ok(len)
    }

    #[inline(always)]
    fn check_contract(
        &self,
        network: &NetworkHeader<'_>,
        header: &DataSetHeader,
    ) -> Result<(), Reason> {
        if !header.valid {
            return Err(Reason::Invalid);
        }
        let group_version = network.group.and_then(|group| group.group_version);
        let major_version = Some(self.major_version).filter(|&version| version != 0);
        if agree(group_version, self.group_version) && agree(header.major_version, major_version) {
            Ok(())
        } else {
            Err(Reason::VersionMismatch)
        }
    }

    /// A DataSetWriterId is unique within its publisher, so the group matters only without one.
    #[inline(always)]
    fn source(&self, ids: Ids) -> Source {
        let writer = ids.writer.or(self.place.writer);
        Source {
            publisher: ids.publisher.unwrap_or(0),
            writer_group: ids.writer_group.filter(|_| writer.is_none()).unwrap_or(0),
            writer: writer.unwrap_or(0),
        }
    }

    /// Gives the length of the fields.
    #[inline(always)]
    fn forward(
        &mut self,
        network: &NetworkHeader<'_>,
        header: &DataSetHeader,
        body: &[u8],
        cx: &mut Context,
    ) -> Result<usize, Reason> {
        if header.kind != MessageKind::KeyFrame {
            return Err(Reason::Unsupported);
        }
        // The two top bits are the severity (Table 34).
        match header.status.unwrap_or(0) >> 14 {
            0 => {}
            1 => return Err(Reason::UncertainStatus),
            _ => return Err(Reason::BadStatus),
        }
        let transcode = |out: &mut [u8]| self.program.run(header.encoding, body, out);
        let Some(dds) = &mut self.dds else {
            return Ok(transcode(&mut cx.scratch[..MAX_SAMPLE])?.read);
        };
        let created = unix_nanos(header.timestamp, header.picoseconds)
            .or_else(|| unix_nanos(network.timestamp, network.picoseconds))
            .unwrap_or_else(|| cx.utc());
        dds.write(transcode, Time::from_unix_nanos(created), cx)
    }

    /// Its sequence number is that of the next key frame (7.2.4.5.8), so it uses up none.
    fn keep_alive(&mut self, cx: &mut Context) {
        self.counters.keep_alives.add(1);
        if self.counters.heard_at.get() != 0 {
            self.counters.heard_at.set(cx.now);
        }
        if let Some(dds) = self.dds.as_mut().filter(|_| self.good) {
            dds.assert_liveliness(cx);
        }
    }

    /// A gap in the group's numbers need not be a gap in this writer's messages.
    #[inline(always)]
    fn count_step(&self, step: Step, own_numbers: bool) {
        if step != Step::default() {
            self.counters.restarts.add(step.restarted.into());
            self.counters
                .lost
                .add(if own_numbers { step.skipped.into() } else { 0 });
        }
    }
}

/// Whether a message that gave no sample still counts as the publisher's next.
#[inline]
fn was_well_formed(reason: Reason) -> bool {
    use Reason::{BadStatus, TransmitFull, UncertainStatus, Unsupported};
    matches!(
        reason,
        BadStatus | UncertainStatus | Unsupported | TransmitFull
    )
}

/// True unless both are there and differ.
#[inline]
fn agree<T: PartialEq>(seen: Option<T>, expected: Option<T>) -> bool {
    seen.zip(expected)
        .is_none_or(|(seen, expected)| seen == expected)
}

/// `None` for the null time, and for any other before 1970, which DDS cannot carry.
#[inline]
fn unix_nanos(timestamp: Option<DateTime>, picoseconds: Option<u16>) -> Option<i64> {
    let nanos = timestamp?.to_unix_nanos().filter(|&nanos| nanos >= 0)?;
    // The unit of PicoSeconds is 10 ps.
    nanos.checked_add(i64::from(picoseconds.unwrap_or(0) / 100))
}
