//! open62541's JSON codec reads what the gateway writes, and the gateway what it writes.

use super::*;
use crate::harness::broker::Mosquitto;
use crate::harness::built;

/// open62541 cannot read a structure in an ExtensionObject, even as it writes one itself.
const TYPES: &str = "Boolean SByte Byte Int16 UInt16 Int32 UInt32 Int64 UInt64 Float Double String \
    DateTime Guid ByteString XmlElement NodeId ExpandedNodeId StatusCode QualifiedName LocalizedText";

/// One value of each of [`TYPES`], as 1.05 has it.
fn values() -> Vec<Value> {
    let values = json!([
        true, -128, 255, -32768, 65535, -2_147_483_648_i64, 4_294_967_295_u32,
        "-9223372036854775808", "18446744073709551615", "NaN", 0.1, "Öfen 烤箱 \"🍞\"\n",
        "2031-02-03T04:05:06.1234567Z", "0A1B2C3D-4E5F-6071-8293-A4B5C6D7E8F9", "3q2+7w==", "<a/>",
        "ns=2;s=Oven.Top", "svr=2;nsu=urn:bakery;i=5", { "Code": 0x4000_0000 }, "3:Top",
        { "Locale": "de", "Text": "Tür" },
    ]);
    values.as_array().unwrap().clone()
}

/// The peer `open62541_json`.
struct Recoder(Program);

impl Recoder {
    /// What it writes of what it has read.
    #[track_caller]
    fn pass(&mut self, kind: &str, json: &Value) -> Value {
        let done = self.0.lines().len();
        writeln!(self.0.process.stdin.as_mut().unwrap(), "{kind} {json}").unwrap();
        let line = self
            .0
            .wait_for("its answer", |lines| lines.get(done).cloned());
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("{line}: {json:#}"))
    }
}

/// Whether `whole` has every member and element of `part`, with equal numbers and text.
fn covers(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (_, Value::Object(members)) => members.iter().all(|(name, it)| covers(&whole[name], it)),
        (Value::Array(all), Value::Array(some)) => {
            all.len() == some.len() && all.iter().zip(some).all(|(a, b)| covers(a, b))
        }
        (Value::String(a), Value::String(b)) => a.eq_ignore_ascii_case(b),
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        _ => whole == part,
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn each_builtin_type_and_the_discovery_messages_cross_both_ways() {
    let (mut fields, mut payload) = (Vec::new(), serde_json::Map::new());
    for ((ty, value), id) in TYPES.split_whitespace().zip(values()).zip(1..) {
        fields.push(format!("{{ name = '{ty}', type = '{ty}' }}"));
        payload.insert(ty.into(), json!({ "UaType": id, "Value": value }));
        fields.push(format!(
            "{{ name = '{ty}s', type = '{ty}', array_dimensions = [0] }}"
        ));
        payload.insert(
            format!("{ty}s"),
            json!({ "UaType": id, "Value": [value, value] }),
        );
    }
    fields.push("{ name = 'Grid', type = 'Byte', array_dimensions = [2, 1] }".into());
    payload.insert(
        "Grid".into(),
        json!({ "UaType": 3, "Value": [1, 2], "Dimensions": [2, 1] }),
    );
    let mut command = Command::new(built("bin/open62541_json"));
    let mut recoder = Recoder(Program::start(None, command.args(payload.keys())));
    let payload = Value::from(payload);

    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let far = broker.subscribe("#");
    let route = |name: &str, reader_keys: &str, id: u16| {
        format!(
            "[reader.{name}]
             connection = 'cloud'
             queue_name = 'in/{name}'
             {reader_keys}
             [writer_group.{name}]
             connection = 'cloud'
             writer_group_id = {id}
             queue_name = 'out/{name}'
             [writer.{name}]
             writer_group = '{name}'
             dataset_writer_id = {id}
             json_dataset_message_content_mask = ['DataSetWriterId', 'MetaDataVersion', 'SequenceNumber',
               'Timestamp', 'Status', 'MessageType', 'FieldEncoding1', 'FieldEncoding2']
             from = {{ reader = '{name}' }}\n"
        )
    };
    let config = [
        format!("dataset.All.fields = [{}]\n", fields.join(",")),
        connection("cloud", &format!("mqtt://{HOST}"), ""),
        route("given", "dataset = 'All'", 1),
        route("learnt", "metadata_queue_name = 'in/metadata'", 2),
    ];
    let gateway = Gateway::start(&site, &base(&site).with(&config.concat()));
    for topic in ["in/given", "in/learnt", "in/metadata"] {
        broker.wait_subscribed(topic);
    }

    let message = json!({
        "MessageId": "m1", "MessageType": "ua-data", "PublisherId": "far",
        "Messages": [{ "DataSetWriterId": 1, "Payload": payload }],
    });
    let theirs = recoder.pass("message", &message);
    assert!(covers(&theirs, &message), "{theirs:#}");
    broker.publish("in/given", theirs.to_string());
    let ours = far.first("out/given").json();
    assert!(
        covers(&ours["Messages"][0]["Payload"], &payload),
        "{ours:#}"
    );
    let read = recoder.pass("message", &ours);
    assert_eq!(
        read["Messages"][0]["Payload"],
        theirs["Messages"][0]["Payload"]
    );
    assert!(covers(
        &read["Messages"][0]["Timestamp"],
        &ours["Messages"][0]["Timestamp"]
    ));

    let mut through = |topic: &str, member: &str, kind: &str| {
        let mut message = far.first(&format!("opcua/json/{topic}")).json();
        let theirs = recoder.pass(kind, &message[member]);
        assert!(
            covers(&theirs, &message[member]),
            "{message:#} became {theirs:#}"
        );
        message[member] = theirs;
        message
    };
    through("application/cloud", "Description", "ApplicationDescription");
    let mut metadata = through(
        "metadata/cloud/given/given",
        "MetaData",
        "DataSetMetaDataType",
    );
    metadata["PublisherId"] = json!("far");
    broker.publish("in/metadata", metadata.to_string());
    broker.publish("in/learnt", theirs.to_string());
    let learnt = far.first("out/learnt").json();
    assert_eq!(
        learnt["Messages"][0]["Payload"],
        ours["Messages"][0]["Payload"]
    );
    assert_eq!(gateway.get("/readers/learnt/received"), 1);
}
