//! `tsn plan`, `tsn apply` and `doctor`, as far as this host's kernel goes. `qemu` has the rest.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::process::Command;

use serde_json::Value;

use crate::harness::uadp::Message;
use crate::harness::{
    Capture, Config, Frame, Gateway, Installation, Program, Site, Stack, wait_for,
};

/// Each has a group of its own: its address, its keys, its writers' dataset and keys, and their number.
const SHAPES: [(&str, &str, &str, &str, u16); 12] = [
    (
        "opc.eth://01-00-5e-00-01-01",
        "layout = 'periodic-fixed'",
        "Axis",
        "",
        1,
    ),
    (
        "opc.eth://01-00-5e-00-01-02:100",
        "layout = 'periodic-fixed'",
        "Scalars",
        "",
        3,
    ),
    (
        "opc.eth://01-00-5e-00-01-03",
        "priority_label = 'high'",
        "Block",
        "configured_size = 4000",
        1,
    ),
    (
        "opc.udp://239.0.1.4",
        "priority_label = 'high'",
        "Axis",
        "field_encoding = 'data_value'",
        2,
    ),
    (
        "opc.udp://239.0.1.5",
        "layout = 'periodic-fixed'",
        "Block",
        "",
        1,
    ),
    (
        "opc.udp://239.0.1.6",
        "max_network_message_size = 120",
        "Axis",
        "",
        5,
    ),
    (
        "opc.udp://239.0.1.7",
        "max_network_message_size = 700\nsecurity_group = 'keys'",
        "Block",
        "field_encoding = 'raw_data'",
        1,
    ),
    (
        "opc.udp://239.0.1.8",
        "message_repeat_count = 2\nsecurity_group = 'keys'",
        "Axis",
        "",
        1,
    ),
    (
        "opc.udp://239.0.1.9",
        "dataset_ordering = 'ascending_writer_id_single'",
        "Axis",
        "",
        3,
    ),
    (
        "opc.udp://239.0.1.10",
        "layout = 'periodic-fixed'",
        "Axis",
        "dataset_offset = 200",
        1,
    ),
    ("opc.udp://[ff02::1:11]", "", "Axis", "", 60),
    (
        "opc.udp://[ff02::1:12]",
        "layout = 'periodic-fixed'",
        "Block",
        "",
        1,
    ),
];

fn shapes(site: &Site) -> Config {
    let config = Config::new(site, "socket").inbound(&["Axis"]).with(
        "priority.high.pcp = 6
         security_group.keys = { policy = 'aes128-ctr', token_id = 1, key_file = 'keys' }
         dataset.Block.fields = [{ name = 'words', type = 'UInt32', array_dimensions = [900] }]
         reader.Axis.to = { publishing_interval = '200ms', reliability = 'best_effort' }",
    );
    let shapes = SHAPES.iter().zip(1..);
    shapes.fold(
        config,
        |config, (&(address, group, dataset, writer, count), n)| {
            let writers = (1..=count).map(|id| {
                format!(
                    "[writer.w{n}_{id}]
                 writer_group = 'g{n}'
                 dataset_writer_id = {id}
                 dataset = '{dataset}'
                 from = {{ dds = 'plant', topic = 'out/{dataset}' }}
                 {writer}\n"
                )
            });
            config.with(&format!(
            "connection.c{n} = {{ address = '{address}', interface = 'cell0', publisher_id = 7 }}
             [writer_group.g{n}]
             connection = 'c{n}'
             writer_group_id = {n}
             publishing_interval = '200ms'
             publishing_offset = '{n}ms'
             {group}
             {}",
            writers.collect::<String>()
        ))
        },
    )
}

/// With padding, check sequence, preamble and gap.
fn on_the_wire(frame: &Frame) -> u64 {
    u64::try_from(frame.len.max(60 + 4 * usize::from(frame.tag.is_some())) + 24).unwrap()
}

/// The frames and bytes that three cycles to a MAC address agree on.
fn per_cycle(capture: &Capture, destination: &str) -> (u64, u64) {
    let to = |frame: &Frame| {
        frame
            .destination_mac
            .map(|it| format!("{it:02X}"))
            .join("-")
    };
    wait_for("three like cycles", || {
        let mut cycles = BTreeMap::<_, (u64, u64)>::new();
        for frame in capture.at_least(0, |frame| to(frame) == destination) {
            let cycle = cycles.entry(frame.time.as_millis() / 200).or_default();
            *cycle = (cycle.0 + 1, cycle.1 + on_the_wire(&frame));
        }
        let mut sums = cycles.values().copied();
        sums.find(|sum| cycles.values().filter(|other| *other == sum).count() >= 3)
    })
}

#[test]
#[ignore = "needs root and the peers"]
fn the_planned_frames_are_those_that_the_gateway_sends() {
    let site = Site::with_links(|end| {
        let [_, b, _, d] = end.address.octets().map(u16::from);
        end.address6 = Some(Ipv6Addr::new(0xfd00, b, 0, 0, 0, 0, 0, d));
    });
    let installation = Installation::new();
    installation.write("keys", &"5a".repeat(52));
    let gateway = Gateway::start_from(installation, &site, &shapes(&site));
    let arguments = ["tsn", "plan", "gateway.toml", "--json"];
    let plan = (gateway.installation).output(Some(&site.cell_port.ns), &arguments);
    let plan: Value = serde_json::from_str(&plan).unwrap();
    let talkers = plan["talkers"].as_array().unwrap();
    assert_eq!(talkers.len(), SHAPES.len() + 1);

    let capture = Capture::start(&site.cell);
    for talker in talkers.iter().filter(|it| it["protocol"] == "uadp") {
        let addresses = &talker["data-frame-specification"][0]["ieee802-mac-addresses"];
        assert_eq!(addresses["source-mac-address"], "02-00-0A-01-00-01");
        let sent = per_cycle(
            &capture,
            addresses["destination-mac-address"].as_str().unwrap(),
        );
        let frames = &talker["traffic-specification"]["max-frames-per-interval"];
        let planned = (
            frames.as_u64().unwrap(),
            talker["bytes-on-wire"].as_u64().unwrap(),
        );
        assert_eq!(planned, sent, "{}", talker["name"]);
    }

    let _reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let capture = Capture::start(&site.plant);
    Message::axis(0).send(&site.cell.socket());
    let sample = &capture.at_least(1, Frame::has_sample)[0];
    let talker = talkers.iter().find(|it| it["protocol"] == "rtps").unwrap();
    assert_eq!(talker["bytes-on-wire"], on_the_wire(sample));
}

#[test]
fn overlapping_slots_are_a_mistake_with_a_place_and_offsets_that_fit() {
    let installation = Installation::new();
    let example = include_str!("../../examples/scheduled-cell.toml").replace("eth1", "absent1");
    installation.write("cell.toml", &example.replace("\"300us\"", "\"245us\""));
    let mut plan = installation.start(None, &["tsn", "plan", "cell.toml"]);
    assert_eq!(plan.wait().code(), Some(78));
    for text in [
        "\"io\"",
        "\"motion\"",
        "cell.toml:",
        "publishing_offset = \"257us\"",
    ] {
        assert!(plan.log().contains(text), "no {text}");
    }

    installation.write("cell.toml", &example);
    for (flags, text) in [
        (&[][..], "250us to 251.704us"),
        (&["--commands"], "sched-entry S 2 11128"),
        (&["--svg"], "gate of queue 3"),
    ] {
        let output = installation.output(None, &[&["tsn", "plan", "cell.toml"], flags].concat());
        assert!(output.contains(text), "{output}");
    }
}

/// A four-queue interface, which `tests/tsn/nic.c` gives steering rules.
struct Nic {
    site: Site,
    files: Installation,
    matches_udp: bool,
}

impl Nic {
    fn new() -> Self {
        let files = Installation::new();
        files.write("nic.c", include_str!("../tsn/nic.c"));
        files.write("state", "");
        let mut cc = Command::new("cc");
        cc.args([
            "-shared", "-fPIC", "-Wall", "-Werror", "-o", "nic.so", "nic.c",
        ]);
        assert!(cc.current_dir(files.path("")).status().unwrap().success());
        Self {
            site: Site::with_links(|end| end.queues = 4),
            files,
            matches_udp: true,
        }
    }

    /// Runs a script that must end with `status`, and returns all that it printed.
    #[track_caller]
    fn sh(&self, script: &str, status: i32) -> String {
        let mut command = Command::new("sh");
        command.args(["-ec", &format!("exec 2>&1; {script}")]);
        command.current_dir(self.files.path(""));
        command.env("TAKTGATE", env!("CARGO_BIN_EXE_taktgate"));
        command.env("LD_PRELOAD", self.files.path("nic.so"));
        command.env("NIC_STATE", self.files.path("state"));
        command.envs(self.matches_udp.then_some(("NIC_MATCHES_UDP", "1")));
        let mut program = Program::start(Some(&self.site.cell_port.ns), &mut command);
        assert_eq!(program.wait().code(), Some(status));
        program.lines().join("\n")
    }

    /// A reader of each kind of flow, in `queue`.
    fn configure(&self, queue: u16, more: &str) {
        let addresses = [
            "opc.eth://02-00-0a-01-00-01",
            "opc.udp://239.0.0.1",
            "opc.udp://localhost:4841",
            "opc.udp://[::]:4842",
        ];
        let routes = addresses.iter().zip(1..).map(|(address, n)| {
            format!(
                "connection.c{n} = {{ address = '{address}', interface = 'cell0' }}
                 reader.r{n} = {{ connection = 'c{n}', dataset = 'Pulse', priority_label = 'high' }}\n"
            )
        });
        let head =
            format!("priority.high = {{ pcp = 6, queue = {queue} }}\ndataset.Pulse.fields = []\n");
        self.files
            .write("cell.toml", &(head + &routes.collect::<String>() + more));
    }
}

#[test]
#[ignore = "needs root"]
fn steering_rules_are_those_of_ethtool_and_are_rolled_back() {
    const APPLY: &str = "$TAKTGATE tsn apply cell.toml";
    let mut nic = Nic::new();
    let rules = |nic: &Nic| nic.sh("ethtool -n cell0", 0);
    nic.configure(2, "");
    assert!(
        nic.sh(&format!("{APPLY} --dry-run"), 0)
            .contains("changes to make")
    );
    assert!(rules(&nic).contains("Total 0 rules"));
    assert!(nic.sh(APPLY, 0).ends_with("# changes made: 5"));
    assert_eq!(nic.sh(APPLY, 0), "# nothing to change");
    let before = rules(&nic);
    assert_eq!(before.matches("Direct to queue 2").count(), 4);
    for text in [
        "Ethertype: 0xB62C",
        "01:00:5E:00:00:01",
        "Dest port: 4841",
        "Dest port: 4842",
    ] {
        assert!(before.contains(text), "{before}");
    }

    // The rules that ethtool itself makes of the printed commands are the same.
    nic.sh("for n in 0 1 2 3; do ethtool -N cell0 delete $n; done", 0);
    nic.sh(
        "$TAKTGATE tsn plan cell.toml --commands | grep -e -N | sh -e",
        0,
    );
    assert_eq!(nic.sh(APPLY, 0), "# nothing to change");
    nic.configure(1, "");
    nic.sh(APPLY, 0);
    let moved = rules(&nic);
    assert_eq!(moved.matches("Direct to queue 1").count(), 4);
    assert!(moved.contains("Total 4 rules"));

    nic.files.write("state", "");
    nic.matches_udp = false;
    nic.configure(2, "interface.cell0.steering = true");
    let error = nic.sh(APPLY, 1);
    assert!(error.contains("cannot steer connection \"c3\"") && error.contains("rolled back"));
    let state = std::fs::read(nic.files.path("state")).unwrap();
    assert!(state.iter().all(|&byte| byte == 0));
    nic.configure(2, "");
    assert_eq!(nic.sh(APPLY, 0).matches("# left out").count(), 2);
    assert!(rules(&nic).contains("Total 2 rules"));
}

#[test]
#[ignore = "needs root"]
fn doctor_finds_faults_and_their_mends_work() {
    let site = Site::new();
    let config = Config::new(&site, "af_xdp").both_ways(&["Axis"]);
    let config = config.with("connection.cell.address = 'opc.eth://01-00-5e-00-00-01:100'");
    let examine = |installation: &Installation, config: &Config| {
        installation.write("gateway.toml", &config.to_string());
        let arguments = ["doctor", "gateway.toml", "--json"];
        let mut doctor = installation.start(Some(&site.cell_port.ns), &arguments);
        let status = doctor.wait().code().unwrap();
        let report: Value = serde_json::from_str(&doctor.lines()[0]).unwrap();
        let findings = report["findings"].as_array().unwrap().iter().rev();
        let findings = findings.map(|it| (it["check"].as_str().unwrap().to_owned(), it.clone()));
        (status, findings.collect::<BTreeMap<_, _>>())
    };

    let root = Installation::new();
    let (status, findings) = examine(&root, &config);
    assert_eq!(status, 0, "{findings:?}");
    for check in ["vlan_offload", "checksum_offload"] {
        assert_eq!(findings[check]["level"], "warning");
        let command = findings[check]["mend"].as_str().unwrap().split('`').nth(1);
        site.cell_port.run("sh", &["-c", command.unwrap()]);
        assert_eq!(examine(&root, &config).1[check]["level"], "ok");
    }

    let (status, findings) = examine(&Installation::unprivileged(), &config);
    assert_eq!(
        (status, &findings["capabilities"]["level"]),
        (1, &"error".into())
    );
    let absent = format!("ptp.socket = '{}'", root.path("ptp4l").display());
    assert_eq!(
        examine(&root, &config.clone().with(&absent)).1["ptp"]["level"],
        "error"
    );

    // An XDP program is in the way, unless it is that of the gateway which this is about.
    let gateway = Gateway::start(&site, &config);
    assert_eq!(examine(&root, &config).1["xdp"]["level"], "error");
    assert_eq!(
        examine(&gateway.installation, &config).1["xdp"]["level"],
        "ok"
    );
}
