//! The content masks of JSON messages (Part 14, Tables 106 and 110).

use super::*;
use crate::harness::broker::Mosquitto;

const CLASS: &str = "0a1b2c3d-4e5f-6071-8293-a4b5c6d7e8f9";
const NETWORK_FLAGS: [&str; 6] = [
    "NetworkMessageHeader",
    "DataSetMessageHeader",
    "SingleDataSetMessage",
    "PublisherId",
    "DataSetClassId",
    "WriterGroupName",
];

/// The masks of a group and of its one writer.
struct Case {
    name: String,
    network: Vec<&'static str>,
    header: Vec<&'static str>,
}

impl Case {
    /// Each mask that a group can have, and each flag of a writer by itself.
    fn all() -> Vec<Self> {
        let subset = |bits: u8| {
            let chosen = (NETWORK_FLAGS.into_iter().zip(0..)).filter(|it| bits >> it.1 & 1 == 1);
            chosen.map(|it| it.0).collect()
        };
        // PublisherId and DataSetClassId need the header.
        let allowed = (0..64).filter(|bits| bits & 1 == 1 || bits & 0b1_1000 == 0);
        let groups = allowed.map(|bits| (subset(bits), vec!["DataSetWriterId"]));
        let flags = "DataSetWriterId MetaDataVersion SequenceNumber Timestamp Status MessageType \
                     DataSetWriterName PublisherId WriterGroupName MinorVersion";
        let writers = flags.split(' ').map(|flag| (subset(0b110), vec![flag]));
        // Table 184 leaves each of these out, in favour of another member.
        let repeats = ["PublisherId", "WriterGroupName"].map(|flag| (subset(63), vec![flag]));
        let versions = (subset(0b110), vec!["MetaDataVersion", "MinorVersion"]);
        let masks = groups.chain(writers).chain(repeats).chain([versions]);
        let case = |(number, (network, mut header)): (usize, (_, Vec<_>))| {
            header.push("FieldEncoding2");
            Self {
                name: format!("m{number}"),
                network,
                header,
            }
        };
        masks.enumerate().map(case).collect()
    }

    /// The writer, and a reader of its messages that repeats their fields under `back/`.
    fn routes(&self, id: u16) -> String {
        let Self {
            name,
            network,
            header,
        } = self;
        format!(
            "[writer_group.{name}]\nconnection = 'cloud'\nwriter_group_id = {id}
             queue_name = 'out/{name}'\njson_network_message_content_mask = {network:?}
             [writer.{name}]\nwriter_group = '{name}'\ndataset_writer_id = {id}\ndataset = 'Axis'
             json_dataset_message_content_mask = {header:?}\nfrom = {{ reader = 'Axis' }}
             [reader.{name}]\nconnection = 'cloud'\nqueue_name = 'out/{name}'\ndataset = 'Axis'
             [writer.back-{name}]\nwriter_group = 'back'\ndataset_writer_id = {back}
             dataset = 'Axis'\nqueue_name = 'back/{name}'\nfrom = {{ reader = '{name}' }}\n",
            back = id + 1000,
        )
    }

    /// Its first message by Tables 183 and 184, with `true` for what cannot be foretold.
    fn expected(&self, id: u16) -> Value {
        let has = |flag: &str| self.network.contains(&flag);
        let has_outer = has("NetworkMessageHeader");
        let outer = json!({
            "PublisherId": "cloud", "DataSetClassId": CLASS, "WriterGroupName": self.name,
        });
        let inner = json!({
            "DataSetWriterId": id, "DataSetWriterName": self.name, "SequenceNumber": 0,
            "MetaDataVersion": { "MajorVersion": 5, "MinorVersion": 6 }, "MinorVersion": 6,
            "Timestamp": true, "MessageType": "ua-keyframe", "PublisherId": "cloud",
            "WriterGroupName": self.name, "Status": { "Code": 0x00a9_0000, "Symbol": "GoodCallAgain" },
        });
        let is_sent = |flag: &str| match flag {
            "PublisherId" if has_outer => false,
            "WriterGroupName" if has_outer && has(flag) => false,
            "MinorVersion" if self.header.contains(&"MetaDataVersion") => false,
            _ => self.header.contains(&flag),
        };
        let pick = |mut all: Value, wanted: &dyn Fn(&str) -> bool| {
            all.as_object_mut().unwrap().retain(|name, _| wanted(name));
            all
        };
        let mut message = payload(1);
        if has("DataSetMessageHeader") {
            message = pick(inner, &is_sent);
            message["Payload"] = payload(1);
        }
        if !has("SingleDataSetMessage") {
            message = json!([message]);
        }
        if !has_outer {
            return message;
        }
        let mut whole = pick(outer, &has);
        whole["MessageId"] = true.into();
        whole["MessageType"] = "ua-data".into();
        whole["Messages"] = message;
        whole
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn each_mask_gives_its_members_and_is_read_again() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let cases = Case::all();
    let mut text = format!(
        "dataset.Axis = {{ major_version = 5, minor_version = 6, dataset_class_id = '{CLASS}' }}
         {}
         [writer_group.back]\nconnection = 'cloud'\nwriter_group_id = 1000\nlayout = 'json-minimal'\n",
        connection("cloud", &format!("mqtt://{HOST}"), ""),
    );
    text.extend(cases.iter().zip(1..).map(|(case, id)| case.routes(id)));
    let gateway = Gateway::start(&site, &base(&site).with(&text));
    let (out, back) = (broker.subscribe("out/#"), broker.subscribe("back/#"));
    for case in &cases {
        broker.wait_subscribed(&format!("out/{}", case.name));
    }

    // A plain Good would be left out of the header.
    let message = Message {
        status: 0x00a9,
        ..Message::axis(1)
    };
    wait_connected(&gateway, &["cloud"]);
    message.send(&site.cell.socket());
    for (case, id) in cases.iter().zip(1..) {
        let masks = format!("{:?} {:?}", case.network, case.header);
        let mut written = out.first(&format!("out/{}", case.name)).json();
        for member in ["/MessageId", "/Timestamp"] {
            if let Some(text) = written.pointer_mut(member) {
                *text = text.is_string().into();
            }
        }
        assert_eq!(written, case.expected(id), "{masks}");
        let read = back.first(&format!("back/{}", case.name)).json();
        assert_eq!(read, payload(1), "{masks}");
    }
}
