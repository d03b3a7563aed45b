//! The three JSON layouts of Part 14, Annex A.3, read from and written to a broker.

use super::*;
use crate::harness::broker::Mosquitto;

const DATASETS: &str = "
    structure.Point.fields = [{ name = 'X', type = 'Float' }, { name = 'Y', type = 'Float' }]
    dataset.Oven.major_version = 5
    dataset.Oven.minor_version = 6
    dataset.Oven.fields = [
      { name = 'Lit', type = 'Boolean' },
      { name = 'Heat', type = 'Double' },
      { name = 'Loaves', type = 'UInt64' },
      { name = 'Drift', type = 'Int64' },
      { name = 'Note', type = 'String' },
      { name = 'Spot', type = 'Point' },
      { name = 'Zones', type = 'Int32', array_dimensions = [0] },
      { name = 'Since', type = 'DateTime' },
      { name = 'Batch', type = 'Guid' },
      { name = 'Verdict', type = 'StatusCode' },
      { name = 'Label', type = 'LocalizedText' },
      { name = 'Tag', type = 'ByteString' },
      { name = 'Sensor', type = 'NodeId' },
    ]";

fn oven(heat: impl Into<Value>) -> Value {
    json!({
        "Lit": true,
        "Heat": heat.into(),
        "Loaves": "18446744073709551615",
        "Drift": "-9007199254740993",
        "Note": "Öfen 烤箱 \"🍞\"\n",
        "Spot": { "X": 1.5, "Y": -0.25 },
        "Zones": [180, 220, -1],
        "Since": "2031-02-03T04:05:06Z",
        "Batch": "0a1b2c3d-4e5f-6071-8293-a4b5c6d7e8f9",
        "Verdict": { "Code": 0x4000_0000, "Symbol": "Uncertain" },
        "Label": { "Locale": "de", "Text": "Ofen 2" },
        "Tag": "3q2+7w==",
        "Sensor": "s=Oven.Top",
    })
}

fn dataset_message(writer: u16, number: u32, payload: &Value) -> Value {
    json!({
        "DataSetWriterId": writer,
        "SequenceNumber": number,
        "MinorVersion": 6,
        "Timestamp": "2031-02-03T04:05:06.789Z",
        "Payload": payload,
    })
}

fn members(object: &Value) -> String {
    let mut names: Vec<_> = object.as_object().unwrap().keys().cloned().collect();
    names.sort();
    names.join(" ")
}

#[test]
#[ignore = "needs root and the peers"]
fn each_layout_is_read_and_written() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let mut text = connection("cloud", &format!("mqtt://{HOST}"), "");
    text += "[reader.oven]\nconnection = 'cloud'\nqueue_name = 'bakery'\ndataset = 'Oven'
             publisher_id = 'baker'\ndataset_writer_id = 31
             [reader.learner]\nconnection = 'cloud'\npublisher_id = 'mill'\ndataset_writer_id = 8
             [writer_group.learnt]\nconnection = 'cloud'\nwriter_group_id = 9
             layout = 'json-minimal'\nqueue_name = 'out/learnt'
             [writer.learnt]\nwriter_group = 'learnt'\ndataset_writer_id = 9
             from = { reader = 'learner' }\n";
    let layouts = ["minimal", "dataset-message", "network-message"];
    for (layout, id) in layouts.iter().zip(1..) {
        text += &format!(
            "[writer_group.{layout}]\nconnection = 'cloud'\nwriter_group_id = {id}
             layout = 'json-{layout}'\nqueue_name = 'out/{layout}'
             [writer.{layout}]\nwriter_group = '{layout}'\ndataset_writer_id = {id}
             dataset = 'Oven'\nfield_encoding = 'raw_data'\nfrom = {{ reader = 'oven' }}\n"
        );
    }
    let metadata = json!({
        "MessageId": "1", "MessageType": "ua-metadata", "PublisherId": "mill", "DataSetWriterId": 8,
        "MetaData": {
            "Name": "Flour",
            "Fields": [{ "Name": "Kilos", "BuiltInType": 11, "DataType": "i=11", "ValueRank": -1 }],
            "ConfigurationVersion": { "MajorVersion": 5, "MinorVersion": 6 },
        },
    });
    broker.publish_with(
        "opcua/json/metadata/mill/g/w",
        metadata.to_string(),
        "-q 1 -r",
    );
    let gateway = Gateway::start(&site, &base(&site).with(DATASETS).with(&text));
    let far = broker.subscribe("out/#");
    broker.wait_subscribed("bakery");

    let mut single = dataset_message(31, 1, &oven(210.5));
    single["PublisherId"] = "baker".into();
    let mut stamped = oven(json!({ "Value": 99.5, "SourceTimestamp": "2031-02-03T04:05:00Z" }));
    stamped["Lit"] = json!({ "Value": true });
    let multiple = json!({
        "MessageId": "5c1f3f0e-9d0b-4d0a-8a55-1f6f0c7b2e11",
        "MessageType": "ua-data",
        "PublisherId": "baker",
        "Messages": [
            dataset_message(32, 1, &oven(0.5)),
            dataset_message(31, 2, &oven("-Infinity")),
            dataset_message(31, 3, &stamped),
        ],
    });
    for message in [oven("NaN"), single, multiple] {
        broker.publish("bakery", format!("{message:#}"));
    }
    let expected = [oven("NaN"), oven(210.5), oven("-Infinity"), oven(99.5)];

    let written = |layout: &str| -> Vec<Value> {
        let heard = far.at_least(&format!("out/{layout}"), expected.len());
        heard.iter().map(|it| it.json()).collect()
    };
    assert_eq!(written("minimal"), expected);
    let header = "DataSetWriterId MinorVersion Payload SequenceNumber Timestamp";
    for (message, payload) in written("dataset-message").iter().zip(&expected) {
        let with_publisher = header.replace("Payload", "Payload PublisherId");
        assert_eq!(members(message), with_publisher);
        assert_eq!(message["PublisherId"], "cloud");
        assert_eq!(message["MinorVersion"], 6);
        assert_eq!(&message["Payload"], payload);
    }
    let inner = |it: &Heard| it.json()["Messages"].as_array().unwrap().clone();
    let all = |heard: &[Heard]| Vec::from_iter(heard.iter().flat_map(inner));
    let heard = far.until("out/network-message", |it| all(it).len() == expected.len());
    let outer = "MessageId MessageType Messages PublisherId";
    assert_eq!(members(&heard[0].json()), outer);
    for (message, payload) in all(&heard).iter().zip(&expected) {
        assert_eq!(members(message), header);
        assert_eq!(&message["Payload"], payload);
    }

    gateway.wait("/readers/learner/waiting_for", |it| it != "metadata");
    let mut flour = dataset_message(8, 1, &json!({ "Kilos": 12.5 }));
    flour["PublisherId"] = "mill".into();
    broker.publish("opcua/json/data/mill/g", flour.to_string());
    assert_eq!(far.first("out/learnt").json(), json!({ "Kilos": 12.5 }));
}
