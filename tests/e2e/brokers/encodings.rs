//! The four JSON encodings of Part 6, read from and written to a broker.

use super::*;
use crate::harness::broker::Mosquitto;

const DATASET: &str = "
    dataset.Press.fields = [
      { name = 'Strokes', type = 'Int64' },
      { name = 'Die', type = 'NodeId' },
      { name = 'Part', type = 'QualifiedName' },
      { name = 'Label', type = 'LocalizedText' },
      { name = 'Verdict', type = 'StatusCode' },
      { name = 'Forces', type = 'Int32', array_dimensions = [2, 2] },
    ]";
const UNCERTAIN: u32 = 0x4000_0000;

/// The name of each encoding, its flags, and the same sample in it.
fn forms(strokes: &str) -> [(&'static str, &'static str, Value); 4] {
    let label = json!({ "Locale": "de", "Text": "Presse" });
    let (die, part) = (
        json!({ "IdType": 1, "Id": "Die", "Namespace": 2 }),
        json!({ "Name": "Lid", "Uri": 2 }),
    );
    let verdict = json!({ "Code": UNCERTAIN, "Symbol": "Uncertain" });
    let verbose = json!({
        "Strokes": strokes,
        "Die": "ns=2;s=Die",
        "Part": "2:Lid",
        "Label": label,
        "Verdict": verdict,
        "Forces": { "Array": [1, 2, 3, 4], "Dimensions": [2, 2] },
    });
    let compact = json!({
        "Strokes": { "UaType": 8, "Value": strokes },
        "Die": { "UaType": 17, "Value": "ns=2;s=Die" },
        "Part": { "UaType": 20, "Value": "2:Lid" },
        "Label": { "UaType": 21, "Value": label },
        "Verdict": { "UaType": 19, "Value": { "Code": UNCERTAIN } },
        "Forces": { "UaType": 6, "Value": [1, 2, 3, 4], "Dimensions": [2, 2] },
    });
    let reversible = json!({
        "Strokes": { "Type": 8, "Body": strokes },
        "Die": { "Type": 17, "Body": die },
        "Part": { "Type": 20, "Body": part },
        "Label": { "Type": 21, "Body": label },
        "Verdict": { "Type": 19, "Body": UNCERTAIN },
        "Forces": { "Type": 6, "Body": [1, 2, 3, 4], "Dimensions": [2, 2] },
    });
    let non_reversible = json!({
        "Strokes": strokes,
        "Die": die,
        "Part": part,
        "Label": "Presse",
        "Verdict": verdict,
        "Forces": [[1, 2], [3, 4]],
    });
    [
        ("verbose", "'FieldEncoding2'", verbose),
        ("compact", "'FieldEncoding1', 'FieldEncoding2'", compact),
        ("reversible", "'FieldEncoding1'", reversible),
        ("non-reversible", "", non_reversible),
    ]
}

#[test]
#[ignore = "needs root and the peers"]
fn each_encoding_is_read_and_leaves_as_each_other() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let mut text = connection("cloud", &format!("mqtt://{HOST}"), "");
    text += "[reader.press]\nconnection = 'cloud'\nqueue_name = 'in'\ndataset = 'Press'
             [writer_group.out]\nconnection = 'cloud'\nwriter_group_id = 1
             layout = 'json-dataset-message'\n";
    for ((name, flags, _), id) in forms("").into_iter().zip(1..) {
        text += &format!(
            "[writer.{name}]\nwriter_group = 'out'\ndataset_writer_id = {id}\ndataset = 'Press'
             queue_name = 'out/{name}'\nfrom = {{ reader = 'press' }}
             json_dataset_message_content_mask = ['DataSetWriterId', {flags}]\n"
        );
    }
    let _gateway = Gateway::start(&site, &base(&site).with(DATASET).with(&text));
    let far = broker.subscribe("out/#");
    broker.wait_subscribed("in");

    for turn in 0..4 {
        let forms = forms(&format!("-900719925474099{}", 3 + turn));
        let (sent, _, payload) = &forms[turn];
        let message = json!({ "DataSetWriterId": 1, "Payload": payload });
        broker.publish("in", message.to_string());
        for (name, _, expected) in &forms {
            let mut expected = expected.clone();
            let label = ["/Label/Value", "/Label/Body", "/Label"];
            let label = label.into_iter().find(|it| expected.pointer(it).is_some());
            // That form has no place for a locale.
            if let ("non-reversible", Some(Value::Object(label))) =
                (*sent, expected.pointer_mut(label.unwrap()))
            {
                label.remove("Locale");
            }
            let heard = far.at_least(&format!("out/{name}"), turn + 1);
            assert_eq!(heard[turn].json()["Payload"], expected, "{sent} to {name}");
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn a_field_has_the_status_and_times_of_its_mask() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let full = json!({
        "Value": 1.5,
        "Status": { "Code": UNCERTAIN, "Symbol": "Uncertain" },
        "SourceTimestamp": "2031-02-03T04:05:06Z",
        "SourcePicoseconds": 7,
        "ServerTimestamp": "2031-02-03T04:05:08Z",
        "ServerPicoseconds": 9,
    });
    let cases: [(&[&str], &str); 5] = [
        (&["StatusCode"], "Status"),
        (&["SourceTimestamp"], "SourceTimestamp"),
        (&["ServerTimestamp"], "ServerTimestamp"),
        (
            &["SourceTimestamp", "SourcePicoSeconds"],
            "SourceTimestamp SourcePicoseconds",
        ),
        (
            &["StatusCode", "ServerTimestamp", "ServerPicoSeconds"],
            "Status ServerTimestamp ServerPicoseconds",
        ),
    ];
    let mut text = "dataset.Tank.fields = [{ name = 'Level', type = 'Double' }]\n".to_owned();
    text += &connection("cloud", &format!("mqtt://{HOST}"), "");
    text += "[reader.tank]\nconnection = 'cloud'\nqueue_name = 'in'\ndataset = 'Tank'
             [writer_group.out]\nconnection = 'cloud'\nwriter_group_id = 1
             layout = 'json-dataset-message'\n";
    for ((flags, _), id) in cases.iter().zip(1..) {
        text += &format!(
            "[writer.w{id}]\nwriter_group = 'out'\ndataset_writer_id = {id}\ndataset = 'Tank'
             queue_name = 'out/{id}'\nfrom = {{ reader = 'tank' }}
             dataset_field_content_mask = {flags:?}\n"
        );
    }
    let _gateway = Gateway::start(&site, &base(&site).with(&text));
    let far = broker.subscribe("out/#");
    broker.wait_subscribed("in");

    let message = json!({ "DataSetWriterId": 1, "Payload": { "Level": full } });
    broker.publish("in", message.to_string());
    for ((flags, members), id) in cases.iter().zip(1..) {
        let members = members.split(' ').chain(["Value"]);
        let expected: Value = members.map(|it| (it, full[it].clone())).collect();
        let written = far.first(&format!("out/{id}")).json();
        assert_eq!(written["Payload"]["Level"], expected, "{flags:?}");
    }
}
