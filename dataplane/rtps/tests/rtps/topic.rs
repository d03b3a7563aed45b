//! Several `DataWriter`s and one `DataReader` on a simulated link.

use std::time::Duration;

use taktgate_rtps::*;

use crate::link::{Datagrams, Faults, Link, parse};
use crate::pair::{READER, WRITER};

/// What the reader told its subscriber. An instance is the byte that its hash is made of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Seen {
    Value(u8, u8),
    Disposed(u8),
    NoWriters(u8),
    Unregistered(u8),
    WriterLost,
    Ignored(Ignored),
}

/// A sample of `len` bytes, each of which depends on its place and on `value`.
pub(crate) fn sample(instance: u8, value: u8, len: usize) -> Vec<u8> {
    let noise = (0..len).map(|at| (at % 251).to_le_bytes()[0] ^ value);
    [instance, value]
        .into_iter()
        .chain(noise)
        .take(len)
        .collect()
}

#[derive(Default)]
pub(crate) struct Log(pub(crate) Vec<Seen>);

impl Subscriber for Log {
    fn key_hash(&mut self, change: &Change<'_>) -> Option<KeyHash> {
        match *change {
            Change::Alive(payload) => Some([payload[0]; 16]),
            Change::NotAlive { key_hash, .. } => key_hash,
        }
    }

    fn take(&mut self, update: Update<'_>) {
        self.0.push(match update {
            Update::Value { payload, .. } => {
                assert!(payload == sample(payload[0], payload[1], payload.len()));
                Seen::Value(payload[0], payload[1])
            }
            Update::Disposed { instance, .. } => Seen::Disposed(instance[0]),
            Update::NoWriters(instance) => Seen::NoWriters(instance[0]),
            Update::Unregistered(_, instance) => Seen::Unregistered(instance[0]),
            Update::WriterLost(_) => Seen::WriterLost,
            Update::Ignored(Ignored::Duplicate | Ignored::NoRoom) => return,
            Update::Ignored(why) => Seen::Ignored(why),
        });
    }
}

/// The reader is at address 0, and writer `n` at `n + 1`. UTC is the simulated time.
pub(crate) struct Topic {
    pub(crate) now: Instant,
    pub(crate) writers: Vec<(DataWriter<u8>, Qos)>,
    pub(crate) reader: DataReader<u8>,
    request: Qos,
    pub(crate) link: Link<(u8, Vec<u8>)>,
    log: Log,
    /// All bytes put on the link, and the longest datagram.
    pub(crate) sent: (usize, usize),
}

pub(crate) fn writer_guid(writer: u8) -> Guid {
    let prefix = GuidPrefix([10 + writer; 12]);
    Guid { prefix, ..WRITER }
}

impl Topic {
    pub(crate) fn unmatched(offers: &[Qos], request: &Qos, faults: Faults) -> Self {
        let writer = |qos: &Qos| (DataWriter::new(WRITER.entity, qos), qos.clone());
        Self {
            now: Instant(1_000_000_000),
            writers: offers.iter().map(writer).collect(),
            reader: DataReader::new(READER.entity, request),
            request: request.clone(),
            link: Link::new(faults),
            log: Log::default(),
            sent: (0, 0),
        }
    }

    pub(crate) fn matched(offers: &[Qos], request: &Qos, faults: Faults) -> Self {
        let mut topic = Self::unmatched(offers, request, faults);
        topic.join();
        topic.run(Duration::from_millis(5));
        topic
    }

    pub(crate) fn join(&mut self) {
        for (index, (writer, offer)) in (0..).zip(&mut self.writers) {
            writer.set_destinations(&[0]);
            writer.add_reader(self.now, READER, &self.request, 0);
            self.reader
                .add_writer(self.now, writer_guid(index), offer, index + 1);
        }
    }

    pub(crate) fn unmatch(&mut self, writer: u8) {
        self.reader
            .remove_writer(writer_guid(writer), &mut self.log);
    }

    /// Lets a writer act, with the present time as a timestamp, and sends what comes of it.
    pub(crate) fn act<T>(
        &mut self,
        writer: u8,
        act: impl FnOnce(&mut DataWriter<u8>, Instant, Time, &mut Datagrams) -> T,
    ) -> T {
        let mut out = Datagrams::new(writer_guid(writer).prefix);
        let time = Time::from_unix_nanos(self.now.0.cast_signed());
        let outcome = act(
            &mut self.writers[usize::from(writer)].0,
            self.now,
            time,
            &mut out,
        );
        self.send(out);
        outcome
    }

    pub(crate) fn write(&mut self, writer: u8, instance: u8, value: u8) {
        self.write_bytes(writer, &sample(instance, value, 8))
            .unwrap();
    }

    pub(crate) fn write_bytes(&mut self, writer: u8, sample: &[u8]) -> Result<Written, WriteError> {
        self.act(writer, |writer, now, time, out| {
            writer.write(now, [sample[0]; 16], time, sample, out)
        })
    }

    pub(crate) fn retire(&mut self, writer: u8, instance: u8, status: Status) {
        self.act(writer, |writer, now, time, out| {
            writer
                .retire(now, [instance; 16], time, status, &[0; 8], out)
                .unwrap();
        });
    }

    fn send(&mut self, out: Datagrams) {
        for datagram in out.sent {
            let len = datagram.1.len();
            self.sent = (self.sent.0 + len, self.sent.1.max(len));
            self.link.send(self.now, datagram);
        }
    }

    /// Gives what was seen since the last call. It polls only at deadlines, so that a timer which
    /// is not set shows as a stall.
    pub(crate) fn run(&mut self, duration: Duration) -> Vec<Seen> {
        let end = self.now + duration;
        loop {
            let writers = self.writers.iter().map(|(writer, _)| writer.deadline());
            let deadlines = writers.chain([self.reader.deadline(), self.link.next_arrival()]);
            let Some(next) = deadlines.flatten().min().filter(|&next| next <= end) else {
                self.now = end;
                return std::mem::take(&mut self.log.0);
            };
            self.now = self.now.max(next);
            self.step();
        }
    }

    fn step(&mut self) {
        let (now, mut out) = (self.now, Datagrams::new(READER.prefix));
        if let Some((to, datagram)) = self.link.receive(now) {
            for submessage in parse(&datagram) {
                if let Some(writer) = to.checked_sub(1) {
                    self.act(writer, |writer, now, _, out| {
                        writer.handle(now, &submessage, out)
                    });
                } else {
                    let times = (now, now.0.cast_signed());
                    self.reader
                        .handle(times, &submessage, &mut out, &mut self.log);
                }
            }
        } else {
            for writer in (0..).take(self.writers.len()) {
                self.act(writer, |writer, now, _, out| writer.poll(now, out));
            }
            self.reader.poll(now, &mut out, &mut self.log);
        }
        self.send(out);
    }
}
