//! Field encodings, header layouts and keep-alives.

use crate::harness::uadp::{self, Header, KEEP_ALIVE, KEY_FRAME, Message};
use crate::harness::{
    Axis, Capture, Config, GROUP, Gateway, Inbound, Outbound, Site, Stack, assert_same_times,
};

const ALL: &[&str] = &["Axis", "Scalars", "Currents", "Arrays"];

/// All the datasets share each frame.
fn cross(inbound: &[&str], outbound: &[&str], settings: &str, uadp: &str) {
    let site = Site::new();
    let config = Config::new(&site, "auto").inbound(inbound);
    let gateway = Gateway::start(&site, &config.outbound(outbound).with(settings));
    let inbound = Inbound {
        datasets: inbound,
        uadp,
        ..Inbound::AXIS
    };
    let outbound = Outbound {
        datasets: outbound,
        uadp,
        ..Outbound::AXIS
    };
    inbound.cross(&site, &gateway);
    outbound.cross(&site, &gateway);
}

fn field_encoding(writers: &[&str], encoding: &str) -> String {
    let line = |name| format!("writer.{name}.field_encoding = '{encoding}'\n");
    writers.iter().map(line).collect()
}

#[test]
#[ignore = "needs root and the peers"]
fn dynamic_layout_with_variants() {
    cross(ALL, ALL, "", "");
}

#[test]
#[ignore = "needs root and the peers"]
fn dynamic_layout_with_data_values() {
    let settings = field_encoding(ALL, "data_value");
    cross(ALL, ALL, &settings, "--encoding data-value");
}

/// open62541 writes raw arrays, but misreads them.
#[test]
#[ignore = "needs root and the peers"]
fn dynamic_layout_with_raw_data() {
    let settings = field_encoding(&ALL[..2], "raw_data");
    cross(&ALL[..3], &ALL[..2], &settings, "--encoding raw");
}

/// With no payload header, open62541 reads only a frame's first DataSetMessage.
#[test]
#[ignore = "needs root and the peers"]
fn periodic_fixed_layout() {
    let settings = "writer_group.cycle.layout = 'periodic-fixed'";
    let options = "--layout periodic-fixed --encoding raw";
    cross(&ALL[..3], &["Scalars"], settings, options);
}

#[test]
#[ignore = "needs root and the peers"]
fn every_header_option_is_written() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&["Axis"]).with(
        "connection.cell.publisher_id = { type = 'UInt64', value = 7 }
         dataset.Axis.dataset_class_id = '01020304-0506-0708-090a-0b0c0d0e0f10'
         writer_group.cycle.network_message_content_mask = [
           'PublisherId', 'GroupHeader', 'WriterGroupId', 'GroupVersion', 'NetworkMessageNumber',
           'SequenceNumber', 'PayloadHeader', 'Timestamp', 'PicoSeconds', 'DataSetClassId']
         writer.Axis.dataset_message_content_mask = [
           'Timestamp', 'PicoSeconds', 'Status', 'MajorVersion', 'MinorVersion', 'SequenceNumber']",
    );
    let capture = Capture::start(&site.cell);
    let gateway = Gateway::start(&site, &config);
    Outbound::AXIS.cross(&site, &gateway);

    let frame = &capture.at_least(1, |frame| frame.is_uadp())[0].payload;
    assert_eq!(frame[..2], [0xf1, 0x6b], "UADPFlags, ExtendedFlags1");
    assert_eq!(frame[10..18], [4, 3, 2, 1, 6, 5, 8, 7], "DataSetClassId");
    assert_eq!(frame[26], 0x0f, "GroupFlags");
    assert_eq!([frame[50] & !1, frame[51]], [0xf8, 0x30], "DataSetFlags");
}

#[test]
#[ignore = "needs root and the peers"]
fn every_header_option_is_read() {
    const UNIX_EPOCH_IN_TICKS: i64 = 116_444_736_000_000_000;
    let mut sample = Axis::new(5).sample();
    sample.time = 1_700_000_000_123_456_700;
    let timestamp = (sample.time / 100 + UNIX_EPOCH_IN_TICKS).to_le_bytes();
    let variants = uadp::variants(5);
    let frame: [&[u8]; 15] = [
        &[0xf1, 0xec, 0x02],                   // every flag but security and chunks
        b"\x05\0\0\0line4",                    // PublisherId
        &[0x11; 16],                           // DataSetClassId
        &[0x0f, 1, 0, 9, 0, 0, 0, 1, 0, 3, 0], // GroupHeader
        &[1, 1, 0],                            // PayloadHeader
        &[0x22, 0, 0, 0, 0, 0, 0xd0, 1, 1, 0], // Timestamp, PicoSeconds
        &[5, 0],                               // the size of the PromotedFields
        &variants[0],
        &[0xf9, 0x30], // DataSetFlags
        &[3, 0],       // SequenceNumber
        &timestamp,
        &[0, 0, 0, 0],             // PicoSeconds, Status
        &[2, 0, 0, 0, 4, 0, 0, 0], // MajorVersion, MinorVersion
        &[4, 0],                   // FieldCount
        &variants.concat(),
    ];

    let site = Site::new();
    let config = Config::new(&site, "auto").inbound(&["Axis"]).with(
        "dataset.Axis.major_version = 2
         [reader.Axis]
         publisher_id = 'line4'
         dataset_class_id = '11111111-1111-1111-1111-111111111111'
         writer_group_id = 1
         group_version = 9
         network_message_number = 1",
    );
    let gateway = Gateway::start(&site, &config);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    site.cell.socket().send_to(&frame.concat(), GROUP).unwrap();
    let sent = [sample];
    assert_same_times(&reader.expect("Axis", &sent), &sent);
}

#[test]
#[ignore = "needs root and the peers"]
fn keep_alives_are_counted_and_use_no_sequence_number() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let socket = site.cell.socket();
    Message::axis(0).send(&socket);
    Message::keep_alive(1).send(&socket);
    Message::keep_alive(1).send(&socket);
    Message::axis(1).send(&socket);

    reader.expect("Axis", &Axis::samples(0..2));
    gateway.wait_eq("/readers/Axis/forwarded", 2);
    assert_eq!(gateway.get("/readers/Axis/keep_alives"), 2);
    assert_eq!(gateway.get("/readers/Axis/lost"), 0);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_writer_that_does_not_repeat_sends_keep_alives() {
    let site = Site::new();
    let config = Config::new(&site, "auto").outbound(&["Axis"]).with(
        "writer_group.cycle.keep_alive_time = '30ms'
         writer.Axis.repeat = false",
    );
    let gateway = Gateway::start(&site, &config);
    let subscriber = site.cell.subscriber(&["Axis"], "");
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "");
    let capture = Capture::start(&site.cell);
    for _ in 0..3 {
        writer.write(1);
        subscriber.expect("Axis", &writer.written("Axis"));
        let so_far = gateway.number("/writers/Axis/keep_alives");
        gateway.wait_at_least("/writers/Axis/keep_alives", so_far + 2);
    }

    let frames = capture.finish(|frame| frame.is_uadp());
    let headers = frames.iter().map(|f| Header::parse(&f.payload).unwrap());
    let is_sample = |header: &Header| header.kind == KEY_FRAME && header.valid;
    let headers: Vec<_> = headers.skip_while(|header| !is_sample(header)).collect();
    assert_eq!(headers.iter().filter(|header| is_sample(header)).count(), 3);
    assert_eq!(headers[1].kind, KEEP_ALIVE);
    for pair in headers.windows(2) {
        let next = pair[0].sequence_number + u16::from(pair[0].kind == KEY_FRAME);
        assert_eq!(pair[1].sequence_number, next, "{pair:?}");
    }
}
