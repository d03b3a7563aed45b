//! `discover`, `capture` and `decode`.

use serde_json::Value;
use toml::Table;

use crate::harness::{Config, Echo, Gateway, Installation, Peer, Site, Stack};

/// Asserts that the publisher has sent an `Axis` with these four values.
#[track_caller]
fn assert_sent<'a>(publisher: &Peer, values: impl IntoIterator<Item = &'a Value>) {
    let [counter, position, id, enabled] = Vec::from_iter(values).try_into().unwrap();
    let index = usize::try_from(counter.as_u64().unwrap()).unwrap();
    let position = position.as_f64().unwrap();
    assert_eq!(
        format!("counter={counter} position={position} id={id} enabled={enabled}"),
        publisher.at_least("Axis", index + 1)[index].values
    );
}

#[test]
#[ignore = "needs root and the peers"]
fn two_commands_lead_from_a_publisher_to_dds() {
    let site = Site::new();
    let publisher = site.cell.publisher(&["Axis"], "--count 10000 --rate 20");
    let (installation, host) = (Installation::new(), Some(&site.cell_port.ns));
    let discover = "discover --interface cell0 --dds-interface plant0 --duration 2s --emit-config";
    let emitted = installation.output(host, &Vec::from_iter(discover.split(' ')));
    installation.write("found.toml", &emitted);
    let gateway = Gateway::once_ready(
        installation.start(host, &["run", "found.toml"]),
        installation,
    );

    let config: Table = emitted.parse().unwrap();
    let readers = Vec::from_iter(config["reader"].as_table().unwrap().values());
    let [reader] = readers[..] else {
        panic!("not one reader in\n{emitted}");
    };
    let idl = gateway
        .installation
        .idl("found.toml", reader["dataset"].as_str().unwrap());
    let echo = Echo::start(
        &site.plant,
        &idl,
        &[reader["to"]["topic"].as_str().unwrap()],
    );
    for sample in (0..10).map(|index| echo.sample(index)) {
        assert_sent(&publisher, sample["value"].as_object().unwrap().values());
    }
}

/// On AF_XDP, where tcpdump sees nothing.
#[test]
#[ignore = "needs root, the peers and tshark"]
fn a_capture_opens_in_tshark_and_in_decode() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "af_xdp").inbound(&["Axis"]));
    let installation = &gateway.installation;
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let publisher = site.cell.publisher(&["Axis"], "--count 10000");
    reader.at_least("Axis", 1);
    installation.output(None, &["capture", "--duration", "2s", "own.pcapng"]);

    let messages = installation.decode(&["own.pcapng"]);
    let (rtps, uadp): (Vec<_>, Vec<_>) = messages.iter().partition(|m| m["protocol"] == "rtps");
    assert!(!uadp.is_empty());
    for message in &uadp {
        let fields = message["messages"][0]["values"].as_array().unwrap();
        assert_sent(
            &publisher,
            fields.iter().map(|field| &field["value"]["value"]),
        );
    }

    // One line for each frame.
    let file = installation.path("own.pcapng");
    let fields =
        "-n -T fields -e _ws.col.Protocol -e udp.dstport -e rtps.issueData -e _ws.malformed";
    let arguments = fields.split(' ').chain(["-r", file.to_str().unwrap()]);
    let dissected = site.plant.run("tshark", &Vec::from_iter(arguments));
    let frames = Vec::from_iter(
        dissected
            .lines()
            .map(|line| Vec::from_iter(line.split('\t'))),
    );
    let count = |wanted: fn(&[&str]) -> bool| frames.iter().filter(|frame| wanted(frame)).count();
    assert_eq!(count(|frame| frame[0] == "RTPS"), rtps.len());
    assert_eq!(count(|frame| frame[1] == "4840"), uadp.len());
    assert_ne!(
        count(|frame| !frame[2].is_empty()),
        0,
        "frames with a sample"
    );
    assert_eq!(count(|frame| !frame[3].is_empty()), 0, "malformed frames");
}
