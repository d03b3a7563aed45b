//! One writer and one reader, alone or on a link.

use std::time::Duration;

use taktgate_rtps::*;

use crate::link::{Datagrams, Faults, Link, ms, parse};

pub(crate) const WRITER: Guid = Guid {
    prefix: GuidPrefix([1; 12]),
    entity: EntityId::writer(1, true),
};
pub(crate) const READER: Guid = Guid {
    prefix: GuidPrefix([2; 12]),
    entity: EntityId::reader(1, true),
};
pub(crate) const TO_WRITER: u8 = 1;
pub(crate) const TO_READER: u8 = 2;
pub(crate) const PERIOD: Duration = ms(50);

pub(crate) fn new_writer(history_depth: usize, history_bytes: usize) -> Writer<u8> {
    Writer::new(WriterConfig {
        entity: WRITER.entity,
        keyed: true,
        reliability: Reliability::Reliable,
        heartbeat_period: PERIOD,
        history_depth,
        history_bytes,
    })
}

pub(crate) fn new_reader(reliability: Reliability, reorder_bytes: usize) -> Reader<u8> {
    Reader::new(ReaderConfig {
        entity: READER.entity,
        reliability,
        reorder_bytes,
    })
}

/// Its length and every byte depend on `value`, so that a misplaced byte shows.
pub(crate) fn payload(value: u32) -> Vec<u8> {
    (0..=value % 23)
        .flat_map(|index| (value + index).to_le_bytes())
        .collect()
}

pub(crate) fn value_of(sample: Sample<'_>) -> u32 {
    let Change::Alive(bytes) = sample.change else {
        panic!("{sample:?}")
    };
    let value = u32::from_le_bytes(*bytes.first_chunk().unwrap());
    assert_eq!(bytes, payload(value));
    value
}

pub(crate) fn seal(writer: &mut Writer<u8>, now: Instant, payload: &[u8]) -> Vec<u8> {
    let mut buf = [&vec![0xee; writer.data_offset()], payload].concat();
    let len = writer.seal(
        now,
        &mut buf,
        payload.len(),
        Time::from_unix_nanos(7),
        Some([9; 16]),
    );
    assert_eq!(len, buf.len());
    buf
}

/// Gives a submessage to the one of the two that it is for.
pub(crate) fn dispatch(
    now: Instant,
    submessage: &Submessage<'_>,
    (writer, writer_out): (&mut Writer<u8>, &mut impl Outbox<u8>),
    (reader, reader_out): (&mut Reader<u8>, &mut impl Outbox<u8>),
    deliver: impl FnMut(Sample<'_>),
) -> Repairs {
    match submessage {
        Submessage::AckNack(acknack) => return writer.handle_acknack(now, acknack, writer_out),
        _ => _ = reader.handle(now, submessage, reader_out, deliver),
    }
    Repairs::default()
}

pub(crate) struct Pair {
    pub(crate) now: Instant,
    pub(crate) writer: Writer<u8>,
    pub(crate) reader: Reader<u8>,
    pub(crate) link: Link<Vec<u8>>,
    pub(crate) written: u32,
    pub(crate) received: Vec<u32>,
    pub(crate) repairs: Repairs,
    /// Everything sent but the first copy of each sample.
    pub(crate) overhead: usize,
}

impl Pair {
    pub(crate) fn unmatched(writer: Writer<u8>, reader: Reader<u8>, faults: Faults) -> Self {
        Self {
            now: Instant(0),
            writer,
            reader,
            link: Link::new(faults),
            written: 0,
            received: Vec::new(),
            repairs: Repairs::default(),
            overhead: 0,
        }
    }

    pub(crate) fn matched(writer: Writer<u8>, reader: Reader<u8>, faults: Faults) -> Self {
        let mut pair = Self::unmatched(writer, reader, faults);
        pair.writer_finds_reader();
        pair.reader_finds_writer();
        pair
    }

    pub(crate) fn writer_finds_reader(&mut self) {
        self.writer
            .add_reader(self.now, READER, Reliability::Reliable, TO_READER);
    }

    pub(crate) fn reader_finds_writer(&mut self) {
        self.reader.add_writer(self.now, WRITER, TO_WRITER);
    }

    pub(crate) fn write(&mut self, count: u32, interval: Duration) {
        for _ in 0..count {
            let mut header = [0; HEADER_LEN];
            write_header(WRITER.prefix, &mut header);
            let sample = seal(&mut self.writer, self.now, &payload(self.written));
            self.link.send(self.now, [&header[..], &sample].concat());
            self.written += 1;
            self.run(interval);
        }
    }

    /// Polls only at deadlines, so that a timer which is not set shows as a stall.
    pub(crate) fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        let (mut writer_out, mut reader_out) =
            (Datagrams::new(WRITER.prefix), Datagrams::new(READER.prefix));
        while let Some(next) = [
            self.writer.deadline(),
            self.reader.deadline(),
            self.link.next_arrival(),
        ]
        .into_iter()
        .flatten()
        .min()
        .filter(|&next| next <= end)
        {
            self.now = self.now.max(next);
            if let Some(datagram) = self.link.receive(self.now) {
                for submessage in parse(&datagram) {
                    let (writer, reader) = (
                        (&mut self.writer, &mut writer_out),
                        (&mut self.reader, &mut reader_out),
                    );
                    self.repairs += dispatch(self.now, &submessage, writer, reader, |sample| {
                        self.received.push(value_of(sample))
                    });
                }
            } else {
                self.repairs += self.writer.poll(self.now, &mut writer_out);
                self.reader.poll(self.now, &mut reader_out);
            }
            for (_, datagram) in writer_out.sent.drain(..).chain(reader_out.sent.drain(..)) {
                self.overhead += 1;
                self.link.send(self.now, datagram);
            }
        }
        self.now = end;
    }

    /// Runs until both ends have nothing left to do.
    pub(crate) fn settle(&mut self) {
        self.run(ms(60_000));
        assert_eq!(
            (self.writer.deadline(), self.reader.deadline()),
            (None, None)
        );
    }
}
