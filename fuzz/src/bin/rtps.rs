//! RTPS: messages, discovery, and a reliable reader and writer that match whoever speaks to them.
//! A second pair has every policy, and small fragments.
//!
//! Input: the sizes of the history and the reorder buffer, the time step, and datagrams.

#![no_main]

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use taktgate_fuzz::Input;
use taktgate_rtps::*;
use taktgate_xtypes::{Member, Primitive, StructType};

const ADDRESS: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 1), 7410);
const READER: EntityId = EntityId::reader(1, true);
const WRITER: EntityId = EntityId::writer(1, true);

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut input = Input(data);
    let mut endpoints = Endpoints::new(input.byte().into(), input.byte().into());
    let mut demanding = Demanding::new();
    let step = Duration::from_millis(input.pick(&[1, 0, 20, 3000]));
    let (mut participant, mut now) = (participant(), Instant(0));
    for datagram in input {
        now += step;
        _ = participant.handle_datagram(now, datagram, ADDRESS);
        participant.poll(now);
        assert!(participant.deadline().unwrap() > now);
        while let Some((_, sent)) = participant.poll_transmit() {
            assert_well_formed(&sent);
        }
        if let Ok(message) = Message::parse(datagram) {
            for error in message.inspect().filter_map(Result::err) {
                assert!(error.offset <= datagram.len());
            }
            for submessage in message.submessages(GuidPrefix::UNKNOWN).flatten() {
                if let Submessage::Data(data) = &submessage {
                    _ = Announcement::parse(data, message.vendor);
                }
                endpoints.handle(now, &submessage);
                demanding.handle(now, &submessage);
            }
        }
        endpoints.poll(now, datagram.len() % 64);
        demanding.poll(now, datagram);
    }
    participant.remote_endpoints().for_each(drop);
    participant.poll(now + Duration::from_secs(3600));
    check_events(participant);
});

/// It has the topic and the prefix that the captures were made with.
fn participant() -> Participant {
    let config = ParticipantConfig {
        prefix: GuidPrefix::UNKNOWN,
        domain: 0,
        name: "fuzz".into(),
        metatraffic_unicast: ADDRESS,
        default_unicast: ADDRESS,
        multicast: true,
        initial_peers: Vec::new(),
        lease: Duration::from_secs(10),
    };
    let mut participant = Participant::new(config, Instant(0));
    let ty = StructType::new("Axis", vec![Member::new("counter", 0, Primitive::UInt32)]);
    let typing = Typing::of(&ty.into()).unwrap();
    for (entity, partitions) in [(READER, vec![]), (WRITER, vec!["a*".into(), "b".into()])] {
        let qos = Qos {
            partitions,
            ..Qos::new(Reliability::Reliable)
        };
        let endpoint = LocalEndpoint {
            entity,
            topic: "test".into(),
            type_name: "Axis".into(),
            qos,
            unicast: ADDRESS,
            multicast: None,
        };
        participant
            .add_typed_endpoint(Instant(0), endpoint, typing.clone())
            .unwrap();
    }
    participant.want_types(Wanted::All);
    participant
}

/// Nothing is lost that was not found, and only a peer's endpoints match.
fn check_events(mut participant: Participant) {
    let (mut peers, mut related) = (HashSet::new(), HashSet::new());
    while let Some(event) = participant.poll_event() {
        match event {
            Event::PeerFound(peer) => assert!(peers.insert(peer.prefix)),
            Event::TypeLearnt { remote, .. } => assert!(peers.contains(&remote.prefix)),
            Event::PeerLost(peer) => assert!(peers.remove(&peer.prefix)),
            Event::Matched {
                local,
                remote: RemoteEndpoint { guid: remote, .. },
                ..
            }
            | Event::Incompatible { local, remote, .. } => {
                assert!(peers.contains(&remote.prefix));
                related.insert((local, remote));
            }
            Event::Unmatched { local, remote, .. } => assert!(related.remove(&(local, remote))),
        }
    }
}

fn assert_well_formed(datagram: &[u8]) {
    for submessage in Message::parse(datagram).unwrap().inspect() {
        submessage.unwrap();
    }
}

struct Endpoints {
    reader: Reader<()>,
    writer: Writer<()>,
    readers: HashSet<Guid>,
    writers: HashSet<Guid>,
    outbox: Sent,
}

impl Endpoints {
    fn new(history: usize, reorder: usize) -> Self {
        Self {
            reader: Reader::new(ReaderConfig {
                entity: READER,
                reliability: Reliability::Reliable,
                reorder_bytes: 8 * reorder,
            }),
            writer: Writer::new(WriterConfig {
                entity: WRITER,
                keyed: true,
                reliability: Reliability::Reliable,
                heartbeat_period: Duration::from_millis(50),
                history_depth: history % 16,
                history_bytes: 8 * history,
            }),
            readers: HashSet::new(),
            writers: HashSet::new(),
            outbox: Sent(Vec::new()),
        }
    }

    fn handle(&mut self, now: Instant, submessage: &Submessage<'_>) {
        let Self {
            reader,
            writer,
            outbox,
            ..
        } = self;
        let (from, _) = submessage.endpoints();
        if let Submessage::AckNack(acknack) = submessage {
            if self.readers.insert(from) {
                writer.add_reader(now, from, Reliability::Reliable, ());
            }
            _ = writer.handle_acknack(now, acknack, outbox);
            return;
        }
        if self.writers.insert(from) {
            reader.add_writer(now, from, ());
        }
        let deliver = |sample: Sample<'_>| assert_eq!(sample.writer, from);
        reader.handle(now, submessage, outbox, deliver);
    }

    /// Writes a sample of about `len` bytes and does what is due, after which nothing is.
    fn poll(&mut self, now: Instant, len: usize) {
        let len = len.next_multiple_of(4) + 4;
        let mut sample = vec![0; self.writer.data_offset() + len];
        self.writer.seal(
            now,
            &mut sample,
            len,
            Time::from_unix_nanos(7),
            Some([9; 16]),
        );
        self.writer.poll(now, &mut self.outbox);
        self.reader.poll(now, &mut self.outbox);
        let deadlines = [self.writer.deadline(), self.reader.deadline()];
        assert!(
            deadlines
                .into_iter()
                .flatten()
                .all(|deadline| deadline > now)
        );
        self.outbox
            .0
            .drain(..)
            .for_each(|sent| assert_well_formed(&sent));
    }
}

const LARGEST: usize = 2048;

struct Demanding {
    qos: Qos,
    reader: DataReader<()>,
    writer: DataWriter<()>,
    remotes: HashSet<(Guid, bool)>,
    outbox: Sent,
}

/// Takes the first byte of a payload for its key.
struct Anyone;

impl Subscriber for Anyone {
    fn key_hash(&mut self, change: &Change<'_>) -> Option<KeyHash> {
        match *change {
            Change::Alive(payload) => Some([*payload.first()?; 16]),
            Change::NotAlive { key_hash, .. } => key_hash,
        }
    }

    fn take(&mut self, _: Update<'_>) {}
}

impl Demanding {
    fn new() -> Self {
        let span = Some(Duration::from_millis(50));
        let qos = Qos {
            durability: Durability::TransientLocal,
            history: History::KeepLast(2),
            deadline: span,
            liveliness_lease: span,
            lifespan: span,
            ownership: Ownership::Exclusive,
            destination_order: DestinationOrder::BySourceTimestamp,
            instance_timeout: span,
            max_samples: 6,
            max_instances: 3,
            max_sample_size: LARGEST,
            fragment_size: Some(32),
            ..Qos::new(Reliability::Reliable)
        };
        let mut writer = DataWriter::new(WRITER, &qos);
        writer.set_destinations(&[()]);
        Self {
            reader: DataReader::new(READER, &qos),
            writer,
            remotes: HashSet::new(),
            outbox: Sent(Vec::new()),
            qos,
        }
    }

    fn handle(&mut self, now: Instant, submessage: &Submessage<'_>) {
        let (from, reads) = (submessage.endpoints().0, submessage.is_for_writer());
        let (new, outbox) = (self.remotes.insert((from, reads)), &mut self.outbox);
        if reads {
            if new {
                self.writer.add_reader(now, from, &self.qos, ());
            }
            _ = self.writer.handle(now, submessage, outbox);
        } else {
            if new {
                self.reader.add_writer(now, from, &self.qos, ());
            }
            self.reader
                .handle((now, 0), submessage, outbox, &mut Anyone);
        }
    }

    /// Makes a change of `bytes` and does what is due, after which nothing is.
    fn poll(&mut self, now: Instant, bytes: &[u8]) {
        let (last, outbox) = (bytes.last().copied().unwrap_or(0), &mut self.outbox);
        let (key, time) = ([last % 4; 16], Time::default());
        let payload = &bytes[..bytes.len().min(LARGEST)];
        _ = match last / 4 % 8 {
            6 => self
                .writer
                .retire(now, key, time, Status::DISPOSED, payload, outbox),
            7 => self
                .writer
                .retire(now, key, time, Status::UNREGISTERED, &[], outbox),
            _ => self.writer.write(now, key, time, payload, outbox).map(drop),
        };
        self.writer.poll(now, outbox);
        self.reader.poll(now, outbox, &mut Anyone);
        let deadlines = [self.writer.deadline(), self.reader.deadline()];
        assert!(deadlines.into_iter().flatten().all(|due| due > now));
        outbox
            .0
            .drain(..)
            .for_each(|sent| assert_well_formed(&sent));
    }
}

/// An outbox that is soon full.
struct Sent(Vec<Vec<u8>>);

impl Outbox<()> for Sent {
    fn reserve(&mut self, (): (), _: GuidPrefix, len: usize) -> Option<&mut [u8]> {
        if self.0.len() == 6 {
            return None;
        }
        let mut header = [0; HEADER_LEN];
        write_header(GuidPrefix::UNKNOWN, &mut header);
        self.0.push([&header[..], &vec![0xee; len]].concat());
        Some(&mut self.0.last_mut()?[HEADER_LEN..])
    }
}
