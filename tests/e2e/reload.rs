//! A reload applies all of a configuration or none, and routes that did not change notice nothing.

use std::net::Ipv4Addr;
use std::time::Duration;

use taktgate_lab::{End, veth};

use crate::harness::uadp::{Header, Message};
use crate::harness::{
    Axis, Capture, Config, Frame, GROUP, Gateway, Installation, Site, Stack, Station,
    allowed_cores, cross_in_step, wait_until,
};

on_each_backend!(routes_that_did_not_change_lose_nothing);

/// Divides a second, so that cycles of TAI and of the capture's UTC begin together.
const CYCLE: Duration = Duration::from_millis(100);

/// Runs `taktgate reload`, and gives its exit status and all that it printed.
pub(crate) fn reload(gateway: &Gateway, config: &Config) -> (Option<i32>, String) {
    gateway
        .installation
        .write("gateway.toml", &config.to_string());
    let mut program = gateway.installation.start(None, &["reload"]);
    (
        program.wait().code(),
        program.lines().join("\n") + &program.log(),
    )
}

/// Asserts that the running pipelines take `config`, and that exactly these tables change.
#[track_caller]
fn change(gateway: &Gateway, config: &Config, expected: &[&str]) {
    let (status, output) = reload(gateway, config);
    assert!(
        status == Some(0) && output.contains("not disturbed"),
        "{output}"
    );
    let changes: Vec<_> = output
        .lines()
        .skip(1)
        .map(|it| it.trim().replace('"', ""))
        .collect();
    assert_eq!(changes, expected);
}

/// Asserts that the sequence numbers of the gateway's one writer have no gap and no repeat.
#[track_caller]
pub(crate) fn assert_numbered_in_turn(frames: &[Frame]) {
    let number = |frame: &Frame| Header::parse(&frame.payload).unwrap().sequence_number;
    let numbers: Vec<_> = frames.iter().map(number).collect();
    assert!(
        numbers.windows(2).all(|it| it[1] == it[0] + 1),
        "{numbers:?}"
    );
}

fn xdp_programs(site: &Site) -> [Option<String>; 2] {
    [&site.cell_port, &site.plant_port].map(|port| {
        let link = port.run("ip", &["link", "show", port.interface]);
        Some(
            link.split_once("prog/xdp id ")?
                .1
                .split(' ')
                .next()?
                .to_owned(),
        )
    })
}

/// A third link of the gateway, and the station at its far end.
fn add_link(site: &Site) -> Station {
    let far = Station {
        ns: taktgate_lab::Namespace::new().unwrap(),
        interface: "far0",
        address: Ipv4Addr::new(10, 3, 0, 2),
    };
    let near = End::new(&site.cell_port.ns, "aux0", Ipv4Addr::new(10, 3, 0, 1), 24);
    veth(near, End::new(&far.ns, far.interface, far.address, 24)).unwrap();
    far
}

/// Routes both ways over that link. Their names come first, so every other index moves.
const ADDED: &str = "
    dds.aux.interface = 'aux0'
    connection.aux = { address = 'opc.udp://localhost:4841', interface = 'aux0', publisher_id = 7 }
    reader.Added = { connection = 'aux', dataset = 'Axis', to = { dds = 'aux', topic = 'in/Added' } }
    writer_group.aux = { connection = 'aux', address = 'opc.udp://10.3.0.2:4841', publishing_interval = '20ms' }
    writer.Added = { writer_group = 'aux', dataset_writer_id = 1, dataset = 'Axis', from = { reader = 'Added' } }";

fn routes_that_did_not_change_lose_nothing(io: &str) {
    let site = Site::new();
    // AF_XDP by name would forbid the connection with no interface that comes later.
    let base = Config::new(&site, &io.replace("af_xdp", "auto"))
        .both_ways(&["Axis"])
        .with(
            "writer_group.cycle = { publishing_interval = '100ms', publishing_offset = '10ms' }
         writer.Axis.from.reliability = 'reliable'",
        );
    let gateway = Gateway::start(&site, &base);
    let (programs, prefix) = (xdp_programs(&site), gateway.get("/dds/plant/guid_prefix"));
    assert_eq!(programs[0].is_some(), io == "af_xdp");
    let capture = Capture::start(&site.cell);
    // Best effort, so that no repair can hide a gap.
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "--reliable --rate 200");
    let mut publisher = site.cell.publisher(&["Axis"], "--rate 200");
    let mut under_traffic = |step: &dyn Fn()| {
        publisher.write(100);
        writer.write(100);
        step();
        reader.expect("Axis", &publisher.written("Axis"));
        gateway.wait_eq("/writers/Axis/accepted", writer.written("Axis").len());
    };
    let far = add_link(&site);
    let (socket, relayed) = (far.socket(), far.listen(4841));
    let cross_added = |topic: &str, counter| {
        let mut reader =
            Stack::Cyclone.start(&far, &format!("read --dataset Axis --topic {topic}"));
        reader.wait_matched(1);
        gateway.wait_eq("/readers/Added/dds/matched", 1);
        socket
            .send_to(&Message::axis(counter).bytes(), "10.3.0.1:4841")
            .unwrap();
        reader.expect("Axis", &Axis::samples([counter]));
        assert!(reader.program.wait().success());
        gateway.wait_eq("/readers/Added/dds/matched", 0);
        let mut buffer = [0; 200];
        let mut is_valid = || {
            relayed
                .recv(&mut buffer)
                .is_ok_and(|len| Header::parse(&buffer[..len]).unwrap().valid)
        };
        assert!((0..5000).any(|_| is_valid()));
    };

    let added = base.clone().with(ADDED);
    let tables = [
        "dds aux",
        "connection aux",
        "reader Added",
        "writer_group aux",
        "writer Added",
    ];
    let each = |verb, tables: &[&str]| {
        tables
            .iter()
            .map(|it| format!("{verb} {it}"))
            .collect::<Vec<_>>()
    };
    let change_each = |config, lines: &[String]| {
        change(
            &gateway,
            config,
            &lines.iter().map(String::as_str).collect::<Vec<_>>(),
        );
    };
    under_traffic(&|| change_each(&added, &each("added", &tables)));
    assert_eq!(gateway.get("/interfaces/aux0/io"), io);
    cross_added("in/Added", 1);

    // The port moves to a socket on every interface, so the old one must go first.
    let changed = base
        .clone()
        .with(&ADDED.replace("4841', interface = 'aux0'", "4841'"))
        .with(
            "reader.Added.to.topic = 'in/Other'
         dds.aux.lease_duration = '30s'",
        );
    under_traffic(&|| change_each(&changed, &each("changed", &tables[..3])));
    cross_added("in/Other", 2);
    assert_eq!(gateway.get("/readers/Added/forwarded"), 2);

    let _holder = site.cell_port.listen(4842);
    for (mistake, status, cause) in [
        ("reader.Axis.dataset = 'Nonesuch'", 78, "Nonesuch"),
        ("dds.aux.interface = 'aux9'", 78, "no interface"),
        (
            "connection.aux.address = 'opc.udp://localhost:4842'",
            1,
            "4842 is in use",
        ),
    ] {
        let bad = added
            .clone()
            .with("reader.Axis.to.topic = 'elsewhere'")
            .with(mistake);
        under_traffic(&|| {
            let (code, output) = reload(&gateway, &bad);
            assert!(code == Some(status) && output.contains(cause), "{output}");
        });
    }
    cross_added("in/Other", 3);

    let mut gone = tables;
    gone.sort_by_key(|it| it.split_once(' '));
    under_traffic(&|| change_each(&base, &each("removed", &gone)));
    assert!(
        !site
            .cell_port
            .run("ip", &["link", "show", "aux0"])
            .contains("xdp")
    );
    drop(site.cell_port.listen(4841));

    assert_eq!(
        (xdp_programs(&site), gateway.get("/dds/plant/guid_prefix")),
        (programs, prefix)
    );
    for peer in [&reader, &writer] {
        assert!(!peer.program.lines().contains(&"matched 2".into()));
        peer.wait_matched(1);
    }
    let frames = capture.at_least(2, |it: &Frame| it.is_uadp() && it.is_from(&site.cell_port));
    assert_numbered_in_turn(&frames);
    // A host that stalls may cost a cycle, and that is counted.
    let cycle = |frame: &Frame| frame.time.as_millis() / CYCLE.as_millis();
    let cycles = cycle(frames.last().unwrap()) - cycle(&frames[0]) + 1;
    let missed = gateway.number("/writer_groups/cycle/missed_cycles");
    let sent = frames.len() as u128;
    assert!(
        (sent..=sent + u128::from(missed)).contains(&cycles),
        "{sent} in {cycles}"
    );
}

#[test]
#[ignore = "needs root, the peers and two cores"]
fn groups_and_datasets_change_on_two_pipelines_and_only_cores_restart_them() {
    let site = Site::new();
    let [first, second] = allowed_cores();
    let base = Config::new(&site, "auto").with(&format!("dataplane.cores = [{first}, {second}]"));
    let inbound = base.clone().inbound(&["Axis"]);
    let gateway = Gateway::start(&site, &inbound);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    let socket = site.cell.socket();
    Message::axis(0).send(&socket);

    // Dealt out anew, this connection would push the other to the second pipeline.
    let one = inbound.clone().outbound(&["Axis"]).with(
        "connection.aux = { address = 'opc.udp://239.0.0.2:4840', interface = 'cell0' }
         reader.Added = { connection = 'aux', dataset = 'Scalars' }",
    );
    let (status, output) = reload(&gateway, &one);
    assert!(
        status == Some(0) && !output.contains("changed reader"),
        "{output}"
    );
    let pipeline = gateway.number("/writer_groups/cycle/pipeline");
    assert_eq!(
        gateway.get(&format!("/pipelines/{pipeline}/realtime_priority")),
        50
    );
    let subscriber = site.cell.subscriber(&["Axis"], "");
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "");
    cross_in_step("Axis", &mut writer, &[&subscriber]);

    let two = one.clone().with(
        "writer_group.cycle.publishing_interval = '20ms'
         dataset.Scalars.fields = [{ name = 'counter', type = 'UInt32' }]
         writer.Added = { writer_group = 'cycle', dataset_writer_id = 9, dataset = 'Scalars', from = { dds = 'plant', topic = 'out/Added' } }",
    );
    let (status, output) = reload(&gateway, &two);
    assert_eq!(status, Some(0), "{output}");
    for line in [
        "changed reader \"Added\"",
        "changed writer_group",
        "added writer \"Added\"",
    ] {
        assert!(
            output.contains(line) && !output.contains("Axis"),
            "{output}"
        );
    }
    gateway.wait_at_least("/writers/Added/sent_invalid", 1);
    assert_eq!(gateway.get("/writers/Axis/state"), "Operational");
    change(
        &gateway,
        &two.clone().with("dataplane.histograms = false"),
        &[],
    );
    assert_eq!(reload(&gateway, &one).0, Some(0));
    cross_in_step("Axis", &mut writer, &[&subscriber]);

    for counter in [1, 2] {
        Message::axis(counter).send(&socket);
    }
    reader.up_to("Axis", &Axis::new(2).sample());
    gateway.wait_eq("/readers/Axis/forwarded", 3);

    let (status, output) = reload(
        &gateway,
        &one.with(&format!("dataplane.cores = [{second}]")),
    );
    assert!(
        status == Some(0) && output.contains("restarted, since dataplane.cores"),
        "{output}"
    );
    assert_eq!(gateway.get("/readers/Axis/forwarded"), 0);
}

#[test]
#[ignore = "needs root and the peers"]
fn what_was_learnt_and_the_nonces_seen_outlast_a_reload() {
    let site = Site::new();
    let cell = site.for_a_gateway_in_the_cell();
    let keys = |name| {
        format!(
            "security_group.{name} = {{ policy = 'aes128-ctr', token_id = 1, key_file = '{name}.key' }}"
        )
    };
    let start = |site, config: &Config| {
        let installation = Installation::new();
        installation.write("cell.key", &"11".repeat(52));
        installation.write("aux.key", &"22".repeat(52));
        Gateway::start_from(installation, site, config)
    };
    let writer = |name, id| {
        format!(
            "[writer.{name}]
             writer_group = 'cycle'
             dataset_writer_id = {id}
             key_frame_count = 0
             from = {{ dds = 'plant', topic = 'out/Axis', reliability = 'reliable' }}"
        )
    };
    let sending = Config::new(&site, "auto")
        .outbound(&[])
        .with(&keys("cell"))
        .with(&writer("Axis", 2))
        .with(
            "connection.cell.discovery = true
         writer_group.cycle.security_group = 'cell'",
        );
    let receiving = Config::new(&cell, "socket").with(&keys("cell")).with(
        "reader.Axis = { connection = 'cell', publisher_id = 7, dataset_writer_id = 2, security_group = 'cell' }",
    );
    let (sender, receiver) = (start(&site, &sending), start(&cell, &receiving));
    let mut source = sender.writer(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    wait_until("the dataset to be learnt", || {
        source.write(1);
        receiver.number("/readers/Axis/forwarded") > 0
    });
    sender.wait_eq("/writers/Axis/sent", source.written("Axis").len());
    receiver.wait_eq("/readers/Axis/received", source.written("Axis").len());
    let before = receiver.number("/readers/Axis/forwarded");
    let capture = Capture::start(&site.cell);
    source.write(1);
    // The first byte of a discovery message has no payload header flag.
    let is_event =
        |it: &Frame| it.is_uadp() && it.is_from(&site.cell_port) && it.payload[0] & 0x40 != 0;
    let old = capture.at_least(1, is_event).remove(0);

    source.write(200);
    let more = sending.with(&keys("aux")).with(&writer("Added", 1));
    change(
        &sender,
        &more,
        &["added security_group aux", "added writer Added"],
    );
    let more = receiving.with(&keys("aux")).with(
        "reader.Added = { connection = 'cell', publisher_id = 9, dataset = 'Axis', security_group = 'aux' }",
    );
    change(
        &receiver,
        &more,
        &["added security_group aux", "added reader Added"],
    );
    receiver.wait_eq("/readers/Axis/forwarded", before + 201);
    sender.wait_eq("/writers/Added/dds/matched", 1);

    site.cell_port
        .socket()
        .send_to(&old.payload, GROUP)
        .unwrap();
    receiver.wait_eq("/readers/Axis/dropped/replay", 1);
}
