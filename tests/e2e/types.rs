//! Types and members beyond the fixed peers', against Cyclone with the IDL that `check` prints.

use serde_json::{Value, json};

use crate::harness::uadp::{self, BAD, BODY_AT, Header, Message, UNCERTAIN, string};
use crate::harness::{Capture, Config, Echo, Frame, Gateway, Site, wait_for};

const MACHINE: &str = "
    enumeration.Mode.values = { Off = 0, Manual = 1, Auto = 5 }
    option_set.Alarms = { type = 'UInt16', bits = { Overheated = 0, Stalled = 9 } }
    structure.Point.fields = [{ name = 'x', type = 'Double' }, { name = 'y', type = 'Double' }]
    union.Reading.encoding_id = 'ns=2;i=12'
    union.Reading.fields = [{ name = 'count', type = 'UInt32' }, { name = 'place', type = 'Point' }]

    [structure.Pose]
    encoding_id = 'ns=2;i=11'
    fields = [
      { name = 'at', type = 'Point' },
      { name = 'speed', type = 'Float', optional = true },
      { name = 'tool', type = 'String', optional = true },
    ]

    [dataset.Machine]
    fields = [
      { name = 'pose', type = 'Pose' },
      { name = 'reading', type = 'Reading' },
      { name = 'mode', type = 'Mode' },
      { name = 'alarms', type = 'Alarms' },
      { name = 'grid', type = 'Int16', array_dimensions = [2, 3] },
      { name = 'node', type = 'NodeId' },
      { name = 'browse_name', type = 'QualifiedName' },
      { name = 'message', type = 'LocalizedText' },
      { name = 'blob', type = 'ExtensionObject' },
      { name = 'anything', type = 'Variant' },
    ]";

/// A Variant with an ExtensionObject whose type is `ns=2;i=ID`.
fn extension_object(id: u8, body: &[&[u8]]) -> Vec<u8> {
    [&[22, 1, 2, id, 0, 1], &string(&body.concat())[..]].concat()
}

/// Each field of a `Machine` as a Variant (Part 6, 5.2), and as a DDS member.
fn machine() -> [(&'static str, Vec<u8>, Value); 10] {
    let point = [1.5_f64, -2.25].map(f64::to_le_bytes).concat();
    let cells = [1_i16, -2, 3, -4, 5, -6];
    let only_the_tool = [2, 0, 0, 0];
    let second_case = [2, 0, 0, 0];
    [
        (
            "pose",
            extension_object(11, &[&only_the_tool, &point, &string(b"drill")]),
            json!({ "at": { "x": 1.5, "y": -2.25 }, "speed": null, "tool": "drill" }),
        ),
        (
            "reading",
            extension_object(12, &[&second_case, &point]),
            json!([2, { "x": 1.5, "y": -2.25 }]),
        ),
        ("mode", vec![6, 5, 0, 0, 0], json!(5)),
        ("alarms", vec![5, 0x01, 0x02], json!(0x0201)),
        (
            "grid",
            [
                &[0xc4, 6, 0, 0, 0][..],
                &cells.map(i16::to_le_bytes).concat(),
                &[2, 2, 3].map(i32::to_le_bytes).concat(),
            ]
            .concat(),
            json!({ "array": cells, "array_dimensions": [2, 3] }),
        ),
        (
            "node",
            [&[17, 3, 4, 0], &string(b"Spindle")[..]].concat(),
            json!({ "namespace_index": 4, "identifier_type": [1, "Spindle"] }),
        ),
        (
            "browse_name",
            [&[20, 4, 0], &string(b"Speed")[..]].concat(),
            json!({ "namespace_index": 4, "name": "Speed" }),
        ),
        (
            "message",
            [vec![21, 3], string(b"de"), string("Tür offen".as_bytes())].concat(),
            json!({ "locale": "de", "text": "Tür offen" }),
        ),
        (
            "blob",
            extension_object(99, &[&[7, 8, 9]]),
            json!({
                "type_id": { "namespace_index": 2, "identifier_type": [0, 99] },
                "body": [1, [7, 8, 9]],
            }),
        ),
        (
            "anything",
            vec![0x85, 2, 0, 0, 0, 7, 0, 8, 0],
            json!({ "array_dimensions": [2], "value": [[5, 7], [5, 8]] }),
        ),
    ]
}

/// A gateway with both routes of `dataset`, and a Cyclone peer that joins them.
fn round_trip(site: &Site, dataset: &str, settings: &str) -> (Gateway, Echo) {
    let config = Config::new(site, "auto").both_ways(&[dataset]);
    let gateway = Gateway::start(site, &config.with(settings));
    let idl = gateway.installation.idl("gateway.toml", dataset);
    let topics = [&format!("in/{dataset}")[..], &format!("out/{dataset}")];
    let echo = Echo::start(&site.plant, &idl, &topics);
    gateway.wait_eq(&format!("/readers/{dataset}/dds/matched"), 1);
    gateway.wait_eq(&format!("/writers/{dataset}/dds/matched"), 1);
    (gateway, echo)
}

#[test]
#[ignore = "needs root and the peers"]
fn structures_unions_matrices_and_complex_types_cross_cyclone() {
    let site = Site::new();
    let (_gateway, echo) = round_trip(&site, "Machine", MACHINE);
    let capture = Capture::start(&site.cell);
    let fields = machine().map(|(_, variant, _)| variant);
    let message = Message {
        fields: fields.to_vec(),
        ..Message::axis(0)
    };
    message.send(&site.cell.socket());

    let sample = &echo.sample(0)["value"];
    for (name, _, member) in machine() {
        assert_eq!(sample[name], member, "{name}");
    }
    let is_sample = |frame: &Frame| Header::parse(&frame.payload).is_some_and(|h| h.valid);
    let returned = &capture.at_least(1, is_sample)[0].payload;
    assert_eq!(returned[BODY_AT + 2..], fields.concat());
}

#[test]
#[ignore = "needs root and the peers"]
fn like_devices_share_a_topic_and_bad_never_looks_good() {
    let members = "{ status = 'quality', publisher_id = { name = 'device', key = true } }";
    let settings = format!(
        "reader.Axis = {{ publisher_id = 0, to.members = {members} }}
         connection.far = {{ address = 'opc.udp://239.0.0.2:4840', interface = 'plant0', publisher_id = 7 }}
         writer_group.cycle.connection = 'far'
         writer.Axis.from.members = {members}"
    );
    let site = Site::new();
    let (_gateway, echo) = round_trip(&site, "Axis", &settings);
    let capture = Capture::start(&site.plant);
    let socket = site.cell.socket();

    // The device, the status of the header, and that of the field `position`.
    let cases = [
        (11, 0, 0),
        (12, UNCERTAIN, 0),
        (11, BAD, 0),
        (12, 0, UNCERTAIN),
        (11, 0, BAD),
        (12, 0, 0),
    ];
    for (index, (device, header, field)) in (0_u16..).zip(cases) {
        // Every third counter has the same `id`, so only the device tells the instances apart.
        let counter = 3 * index;
        let variants = uadp::variants(counter);
        let fields = variants.iter().zip([0, field, 0, 0]);
        let message = Message {
            publisher_id: device,
            status: header,
            data_values: true,
            fields: fields
                .map(|(v, status)| uadp::data_value(v, status))
                .collect(),
            ..Message::axis(counter)
        };
        message.send(&socket);

        let status = header | field;
        let sample = &echo.sample(index.into())["value"];
        assert_eq!(sample["device"], device);
        assert_eq!(sample["quality"], u32::from(status) << 16, "case {index}");
        if header != BAD {
            assert_eq!(sample["counter"], counter);
        }
        // Table 34, for Variants.
        let first_field = match status {
            BAD => vec![19, 0, 0, 0, 0x80],
            UNCERTAIN => [vec![23], uadp::data_value(&variants[0], UNCERTAIN)].concat(),
            _ => variants[0].clone(),
        };
        wait_for(&format!("the status of case {index} on the wire"), || {
            let frames = capture.at_least(1, Frame::is_uadp);
            let latest = frames.last()?.payload.get(BODY_AT + 2..)?;
            latest.starts_with(&first_field).then_some(())
        });
    }
    let instance = |index| echo.sample(index)["instance"].clone();
    assert_ne!(instance(0), instance(5));
    assert_eq!(instance(1), instance(5));
}
