//! Part 14 configuration files and `export`, with asyncua as the independent decoder.

use std::path::Path;

use serde_json::{Value, json};

use crate::harness::{Config, Gateway, Inbound, Installation, Outbound, Program, Site, python};

/// The configuration in a file, as asyncua's structures hold it.
pub(crate) fn decoded(file: &Path) -> Value {
    let mut script = Program::start(None, python("part14_file.py").arg(file));
    assert!(script.wait().success());
    serde_json::from_str(&script.lines().concat()).unwrap()
}

#[test]
#[ignore = "needs root and the peers"]
fn asyncua_reads_the_same_from_our_binary_and_our_xml() {
    let installation = Installation::new();
    installation.write(
        "all.toml",
        include_str!("../../controlplane/config/tests/part14.toml"),
    );
    let [binary, xml] = ["all.bin", "all.xml"].map(|file| {
        installation.output(None, &["export", "all.toml", "--output", file]);
        decoded(&installation.path(file))
    });
    assert_eq!(binary, xml);
    let cell = "/Connections/0";
    let group = format!("{cell}/WriterGroups/0");
    let reader = format!("{cell}/ReaderGroups/0/DataSetReaders/0");
    let cloud = "/Connections/1/WriterGroups/0";
    for (pointer, expected) in [
        ("/Type".into(), json!("PubSubConfiguration2DataType")),
        ("/Namespaces/2".into(), json!("urn:plc")),
        (
            "/ConfigurationProperties/0/Value/String".into(),
            json!("Plant <2> & \"Co\""),
        ),
        (
            "/PublishedDataSets/0/DataSetFolder".into(),
            json!(["Line 4", "In/Out"]),
        ),
        (format!("{cell}/Name"), json!("The cell")),
        (format!("{cell}/PublisherId"), json!({ "UInt32": 7 })),
        (format!("{group}/PublishingInterval"), json!(0.0625)),
        (
            format!("{group}/TransportSettings/Address/Url"),
            json!("opc.udp://192.0.2.7:4840"),
        ),
        (
            format!("{group}/DataSetWriters/0/MessageSettings/DataSetOffset"),
            json!(20),
        ),
        (
            format!("{reader}/DataSetMetaData/Fields/2/ArrayDimensions"),
            json!([3]),
        ),
        (
            format!("{reader}/SubscribedDataSet/TargetVariables/0/TargetNodeId"),
            json!("ns=3;s=Amps"),
        ),
        (
            format!("{cloud}/TransportSettings/RequestedDeliveryGuarantee"),
            json!(2),
        ),
        (
            format!("{cloud}/MessageSettings/NetworkMessageContentMask"),
            json!(6),
        ),
    ] {
        assert_eq!(binary.pointer(&pointer), Some(&expected), "{pointer}");
    }
    let mut over_itself = installation.start(None, &["export", "all.xml", "-o", "all.xml"]);
    assert_eq!(over_itself.wait().code(), Some(2));
}

#[test]
#[ignore = "needs root and the peers"]
fn a_binary_file_runs_and_a_table_disables_a_part_of_it() {
    let (site, installation) = (Site::new(), Installation::new());
    let config = Config::new(&site, "auto").both_ways(&["Axis"]);
    installation.write("first.toml", &config.to_string());
    installation.output(None, &["export", "first.toml", "--output", "cell.bin"]);
    installation.write("more.toml", "# Nothing yet.");
    let arguments = ["run", "cell.bin", "more.toml"];
    let program = installation.start(Some(&site.cell_port.ns), &arguments);
    let gateway = Gateway::once_ready(program, installation);
    Outbound::AXIS.cross(&site, &gateway);

    (gateway.installation).write("more.toml", "writer_group.cycle.enabled = false");
    gateway.installation.output(None, &["reload"]);
    gateway.wait_eq("/writer_groups/cycle/state", "Disabled");
    gateway.wait_eq("/writers/Axis/state", "Paused");
    let shown = gateway.installation.output(None, &["status"]);
    assert!(shown.contains("1 disabled or paused"), "{shown}");
    Inbound::AXIS.cross(&site, &gateway);
    assert_eq!(gateway.number("/writer_groups/cycle/sent"), 0);
}
