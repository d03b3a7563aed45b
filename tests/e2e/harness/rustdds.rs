//! A rustdds reader and writer of `Axis`, inside the test's process.

use std::convert::Infallible;

use rustdds::bytes::Bytes;
use rustdds::policy::{History, Reliability};
use rustdds::{
    DataReaderStatus, DataWriterStatus, DomainParticipant, Keyed, QosPolicies, QosPolicyBuilder,
    RepresentationIdentifier, StatusEvented, Topic, TopicKind, no_key, with_key,
};

use super::{Axis, Sample, Station, wait_until};

// Representation identifiers, as on the wire.
pub(crate) const XCDR1_BE: u8 = 0;
pub(crate) const XCDR1_LE: u8 = 1;
pub(crate) const XCDR2_BE: u8 = 6;
pub(crate) const XCDR2_LE: u8 = 7;

impl Keyed for Axis {
    type K = u16;

    fn key(&self) -> u16 {
        self.id
    }
}

/// The bytes of a sample after its encapsulation header, right or wrong.
#[derive(Debug)]
pub(crate) struct Payload(pub(crate) Vec<u8>);

impl Payload {
    pub(crate) fn new(axis: Axis, representation: u8) -> Self {
        let mut bytes = Vec::new();
        let mut put = |little_endian: &[u8]| {
            let xcdr2 = matches!(representation, XCDR2_BE | XCDR2_LE);
            let alignment = little_endian.len().min(if xcdr2 { 4 } else { 8 });
            bytes.resize(bytes.len().next_multiple_of(alignment), 0);
            match representation {
                XCDR1_BE | XCDR2_BE => bytes.extend(little_endian.iter().rev()),
                _ => bytes.extend(little_endian),
            }
        };
        put(&axis.counter.to_le_bytes());
        put(&axis.position.to_le_bytes());
        put(&axis.id.to_le_bytes());
        put(&[axis.enabled.into()]);
        Self(bytes)
    }
}

/// rustdds sends no key hash, so this key stays in the process.
impl Keyed for Payload {
    type K = u16;

    fn key(&self) -> u16 {
        0
    }
}

pub(crate) struct Verbatim<const REPRESENTATION: u8>;

impl<const REPRESENTATION: u8> no_key::SerializerAdapter<Payload> for Verbatim<REPRESENTATION> {
    type Error = Infallible;

    fn output_encoding() -> RepresentationIdentifier {
        RepresentationIdentifier::from_bytes(&[0, REPRESENTATION]).unwrap()
    }

    fn to_bytes(payload: &Payload) -> Result<Bytes, Infallible> {
        Ok(Bytes::copy_from_slice(&payload.0))
    }
}

impl<const REPRESENTATION: u8> with_key::SerializerAdapter<Payload> for Verbatim<REPRESENTATION> {
    fn key_to_bytes(key: &u16) -> Result<Bytes, Infallible> {
        Ok(Bytes::copy_from_slice(&key.to_le_bytes()))
    }
}

fn qos() -> QosPolicies {
    let max_blocking_time = rustdds::Duration::from_secs(30);
    QosPolicyBuilder::new()
        .reliability(Reliability::Reliable { max_blocking_time })
        .history(History::KeepAll)
        .build()
}

/// Its threads and sockets stay in the station's namespace.
fn join(station: &Station, topic: &str) -> (DomainParticipant, Topic) {
    let participant = station.ns.run(|| DomainParticipant::new(0).unwrap());
    let participant = participant.unwrap();
    let topic = participant.create_topic(topic.into(), "Axis".into(), &qos(), TopicKind::WithKey);
    (participant, topic.unwrap())
}

/// A reliable reader.
pub(crate) struct Reader {
    reader: with_key::DataReaderCdr<Axis>,
    _participant: DomainParticipant,
}

impl Reader {
    /// Returns once it has matched a writer of the topic.
    pub(crate) fn start(station: &Station, name: &str) -> Self {
        let (participant, topic) = join(station, name);
        let subscriber = participant.create_subscriber(&qos()).unwrap();
        let reader = subscriber.create_datareader_cdr(&topic, None).unwrap();
        wait_until("rustdds to match a writer", || {
            std::iter::from_fn(|| reader.try_recv_status())
                .any(|status| matches!(status, DataReaderStatus::SubscriptionMatched { .. }))
        });
        Self {
            reader,
            _participant: participant,
        }
    }

    #[track_caller]
    pub(crate) fn take(&mut self, count: usize) -> Vec<Sample> {
        let mut samples = Vec::new();
        wait_until("samples in rustdds", || {
            while let Some(taken) = self.reader.take_next_sample().unwrap() {
                samples.extend(taken.into_value().value().map(Axis::sample));
            }
            samples.len() >= count
        });
        samples
    }
}

/// A reliable writer.
pub(crate) struct Writer<const REPRESENTATION: u8> {
    writer: with_key::DataWriter<Payload, Verbatim<REPRESENTATION>>,
    _participant: DomainParticipant,
}

impl<const REPRESENTATION: u8> Writer<REPRESENTATION> {
    /// Returns once it has matched a reader of the topic.
    pub(crate) fn start(station: &Station, name: &str) -> Self {
        let (participant, topic) = join(station, name);
        let publisher = participant.create_publisher(&qos()).unwrap();
        let writer = publisher.create_datawriter(&topic, None).unwrap();
        wait_until("rustdds to match a reader", || {
            std::iter::from_fn(|| writer.try_recv_status())
                .any(|status| matches!(status, DataWriterStatus::PublicationMatched { .. }))
        });
        Self {
            writer,
            _participant: participant,
        }
    }

    pub(crate) fn write(&self, counter: u16) {
        self.write_payload(Payload::new(Axis::new(counter), REPRESENTATION));
    }

    pub(crate) fn write_payload(&self, payload: Payload) {
        self.writer.write(payload, None).unwrap();
    }
}
