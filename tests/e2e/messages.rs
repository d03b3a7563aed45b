//! Delta frames, events, heartbeats, chunks and repeats.

use std::collections::BTreeMap;

use crate::harness::uadp::{
    self, BODY_AT, DELTA_FRAME, EVENT, Header, KEY_FRAME, Message, NETWORK_HEADER_LEN,
};
use crate::harness::{
    Axis, Capture, Config, Frame, GROUP, Gateway, Inbound, Outbound, Site, Stack, wait_for,
};

/// The `counter` in a key frame or event of the gateway's.
fn counter(payload: &[u8]) -> u32 {
    assert_eq!(payload[BODY_AT + 2], 7, "the type of the first Variant");
    u32::from_le_bytes(*payload[BODY_AT + 3..].first_chunk().unwrap())
}

#[test]
#[ignore = "needs root and the peers"]
fn the_delta_frames_of_open62541_are_merged() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let capture = Capture::start(&site.cell);
    let inbound = Inbound {
        uadp: "--delta-frames 5",
        ..Inbound::AXIS
    };
    inbound.cross(&site, &gateway);
    let is_delta = |frame: &Frame| frame.payload[NETWORK_HEADER_LEN + 1] & 0x0f == DELTA_FRAME;
    let deltas = capture.finish(|frame| frame.is_uadp() && is_delta(frame));
    assert_eq!(deltas.len(), 10);
}

#[test]
#[ignore = "needs root and the peers"]
fn each_event_crosses_once_in_both_directions() {
    let site = Site::new();
    let config = Config::new(&site, "auto").both_ways(&["Axis"]).with(
        "writer_group.cycle.dataset_ordering = 'ascending_writer_id_single'
         writer.Axis.key_frame_count = 0",
    );
    let gateway = Gateway::start(&site, &config);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let socket = site.cell.socket();
    for counter in 0..3 {
        let event = Message {
            kind: EVENT,
            ..Message::axis(counter)
        };
        event.send(&socket);
    }
    reader.expect("Axis", &Axis::samples(0..3));

    // Ten in one cycle, of which a cyclic writer would send only the last.
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "--rate 100000");
    let capture = Capture::start(&site.cell);
    writer.write(10);
    gateway.wait_eq("/writers/Axis/sent", 10);
    capture.at_least(10, Frame::is_uadp);
    let frames = capture.finish(Frame::is_uadp);
    let kind = |frame: &Frame| Header::parse(&frame.payload).unwrap().kind;
    assert!(frames.iter().all(|frame| kind(frame) == EVENT));
    let counters: Vec<_> = frames.iter().map(|frame| counter(&frame.payload)).collect();
    assert_eq!(counters, Vec::from_iter(0..10));
}

#[test]
#[ignore = "needs root and the peers"]
fn a_heartbeat_is_a_header_alone_in_both_directions() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&[]).with(
        "dataset.Pulse.fields = []
         reader.pulse = { connection = 'cell', publisher_id = 1, dataset = 'Pulse' }
         writer.pulse = { writer_group = 'cycle', dataset_writer_id = 1, dataset = 'Pulse' }",
    );
    let gateway = Gateway::start(&site, &config);
    for frame in Capture::start(&site.cell).at_least(3, Frame::is_uadp) {
        let header = Header::parse(&frame.payload).unwrap();
        assert_eq!(
            (header.valid, header.kind, header.status),
            (true, KEY_FRAME, 0)
        );
        assert_eq!(frame.payload.len(), BODY_AT);
    }

    assert_eq!(gateway.get("/readers/pulse/state"), "PreOperational");
    let heartbeat = Message {
        fields: Vec::new(),
        ..Message::axis(0)
    };
    heartbeat.send(&site.cell.socket());
    gateway.wait_eq("/readers/pulse/keep_alives", 1);
    gateway.wait_eq("/readers/pulse/state", "Operational");
}

/// The header of a chunk of writer 1: its payload header has no Count (Table 157).
fn chunk_header(publisher_id: u64) -> Vec<u8> {
    [
        &[0xd1, 0x83, 0x01],
        &publisher_id.to_le_bytes()[..],
        &[1, 0],
    ]
    .concat()
}

#[test]
#[ignore = "needs root and the peers"]
fn chunks_are_put_together_in_any_order() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let socket = site.cell.socket();
    for (counter, order) in [(0, [0, 1, 2]), (1, [2, 1, 0]), (2, [1, 2, 0])] {
        let whole = Message::axis(counter).bytes().split_off(NETWORK_HEADER_LEN);
        let parts: Vec<_> = whole.chunks(10).zip((0_u32..).step_by(10)).collect();
        for (data, offset) in order.map(|index| parts[index]) {
            let chunk: [&[u8]; 5] = [
                &chunk_header(1),
                &counter.to_le_bytes(),
                &offset.to_le_bytes(),
                &u32::try_from(whole.len()).unwrap().to_le_bytes(),
                &uadp::string(data),
            ];
            socket.send_to(&chunk.concat(), GROUP).unwrap();
        }
    }
    reader.expect("Axis", &Axis::samples(0..3));
}

/// The latest DataSetMessage whose chunks are all among `frames`.
fn reassemble(frames: &[Frame]) -> Option<Vec<u8>> {
    let mut parts = BTreeMap::<_, Vec<u8>>::new();
    let mut latest = None;
    for frame in frames {
        let Some(chunk) = frame.payload.strip_prefix(&chunk_header(7)[..]) else {
            continue;
        };
        let number = |at: usize| u32::from_le_bytes(*chunk[at..].first_chunk().unwrap()) as usize;
        let (offset, total_size, data) = (number(2), number(6), &chunk[14..]);
        assert_eq!(number(10), data.len());
        let message = parts.entry(&chunk[..2]).or_default();
        if offset == message.len() {
            message.extend(data);
        }
        if message.len() == total_size {
            latest = Some(message.clone());
        }
    }
    latest
}

/// open62541 reads no chunks, so it is given what the test has put together.
#[test]
#[ignore = "needs root and the peers"]
fn a_message_over_the_size_limit_leaves_in_chunks() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&["Scalars"]);
    let config = config.with("writer_group.cycle.max_network_message_size = 64");
    let gateway = Gateway::start(&site, &config);
    let subscriber = site
        .cell
        .subscriber(&["Scalars"], "--url opc.udp://localhost:4841");
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Scalars", "");
    writer.write(1);
    gateway.wait_at_least("/writers/Scalars/sent", 1);

    let capture = Capture::start(&site.cell);
    let message = wait_for("all chunks of a message", || {
        reassemble(&capture.at_least(1, Frame::is_uadp))
    });
    let whole = [uadp::network_header(7), message].concat();
    let socket = site.cell_port.socket();
    socket.send_to(&whole, (site.cell.address, 4841)).unwrap();
    subscriber.expect("Scalars", &writer.written("Scalars"));
    let frames = capture.finish(Frame::is_uadp);
    assert!(frames.iter().all(|frame| frame.payload.len() <= 64));
}

#[test]
#[ignore = "needs root and the peers"]
fn a_message_is_repeated_as_often_as_asked() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&["Axis"]).with(
        "[writer_group.cycle]
         publishing_interval = '50ms'
         message_repeat_count = 2
         message_repeat_delay = '1ms'",
    );
    let gateway = Gateway::start(&site, &config);
    let capture = Capture::start(&site.cell);
    Outbound::AXIS.cross(&site, &gateway);
    let frames = capture.finish(Frame::is_uadp);
    let copies = frames.chunk_by(|a, b| a.payload == b.payload);
    assert_eq!(copies.map(<[_]>::len).max(), Some(3));
    gateway.wait_at_least("/writer_groups/cycle/repeated", 2);
}
