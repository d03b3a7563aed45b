//! The Plans that right configurations give.

#![allow(clippy::unwrap_used)]

mod common;

use std::time::Duration;

use common::{CELL, edited, load};
use taktgate_plan::plan::{
    Backend, Clock, Dataplane, DdsEndpoint, DdsReader, DdsWriter, Destination, Listen, MacAddress,
    Marking, Members, Plan, PublisherFilter, Reliability, Representation, Source, Wait,
};
use taktgate_uadp::PublisherId;

const THIRD: &str = r#"[writer.a_third] writer_group = "motion"; dataset_writer_id = 3
    [writer.a_third] dataset = "Command"; from = { dds = "plant", topic = "third" }"#;

fn plan(edits: &str) -> Plan {
    let loaded = load(&[edited(edits)]).unwrap_or_else(|errors| panic!("{errors}"));
    loaded.plan().clone()
}

/// The offset in microseconds and the writers' ids, for each message of the first group.
fn cycle(edits: &str) -> Vec<(u128, Vec<u16>)> {
    let group = plan(&format!("{THIRD}\n{edits}")).writer_groups.remove(0);
    let messages = group.messages.iter().zip(1..).map(|(message, number)| {
        assert_eq!(message.number, number);
        let ids = message.writers.iter().map(|w| w.dataset_writer_id);
        (message.publishing_offset.as_micros(), ids.collect())
    });
    messages.collect()
}

fn first_dds_reader(plan: &Plan) -> &DdsReader {
    match &plan.writer_groups[0].messages[0].writers[0].from {
        Source::Dds(reader) => reader,
        other => panic!("{other:?}"),
    }
}

fn marking(pcp: Option<u8>, dscp: Option<u8>) -> Marking {
    Marking {
        pcp,
        dscp,
        ..Marking::default()
    }
}

#[test]
fn what_is_left_out_takes_its_default() {
    let plan = plan("");
    let endpoint = |topic: &str, reliability| DdsEndpoint {
        participant: 0,
        crosses: false,
        topic: topic.into(),
        binding: None,
        ros2: false,
        type_name: None,
        members: Members::default(),
        qos: taktgate_rtps::Qos::new(reliability),
        marking: Marking::default(),
    };
    assert_eq!(plan.dataplane, Dataplane::default());
    let participant = &plan.participants[0];
    assert_eq!((participant.domain, participant.multicast), (0, true));
    assert_eq!(participant.lease_duration, Duration::from_secs(10));
    assert_eq!(plan.connections[0].max_network_message_size, 65_507);
    assert_eq!(plan.readers[0].publisher_id, PublisherFilter::Number(2234));
    let to = DdsWriter {
        endpoint: endpoint("cell/axis", Reliability::Reliable),
        representation: Representation::Xcdr1,
    };
    assert_eq!(plan.readers[0].to, Some(to));
    let writer = &plan.writer_groups[0].messages[0].writers[0];
    let from = DdsReader {
        filter: None,
        learns: false,
        endpoint: endpoint("cell/command", Reliability::BestEffort),
        multicast: None,
        timeout: None,
    };
    assert_eq!((&writer.from, writer.repeat), (&Source::Dds(from), true));
    assert_eq!(writer.key_frame_count, 1);
    assert_eq!(plan.connections[0].discovery, None);
    assert_eq!(plan.datasets[writer.dataset].name, "Command");
}

#[test]
fn the_data_plane_and_its_interfaces_take_their_settings() {
    let plan = plan(
        r#"[dataplane] cores = [5, 2]; io = "IO_URING"; clock = "realtime"; histograms = false
        [dataplane] realtime_priority = 0; spin_margin = "30 µs"; hang_timeout = "5s"
        [interface.eth1] io = "auto"
        [interface.eth2]"#,
    );
    let expected = Dataplane {
        cores: vec![5, 2],
        io: Some(Backend::IoUring),
        wait: Wait::Sleep,
        clock: Clock::Realtime,
        ptp: None,
        realtime_priority: Some(0),
        spin_margin: Duration::from_micros(30),
        histograms: false,
        hang_timeout: Duration::from_secs(5),
    };
    assert_eq!(plan.dataplane, expected);
    let back_ends: Vec<_> = plan.interfaces.iter().map(|i| i.io).collect();
    assert_eq!(back_ends, [None, Some(Backend::IoUring)]);
}

#[test]
fn endpoints_take_their_settings() {
    let plan = plan(
        r#"to = { => to = { type_name = "a::B", partition = "p", data_representation = "XCDR2",
        to = { => to = { history_depth = 5, heartbeat_period = "1s",
        from = { => from = { reliability = "reliable", partition = ["", "q*"], timeout = "5ms",
        from = { => from = { multicast = "239.255.0.2","#,
    );
    let to = plan.readers[0].to.as_ref().unwrap();
    assert_eq!(to.endpoint.type_name.as_deref(), Some("a::B"));
    assert_eq!(to.endpoint.qos.partitions, ["p"]);
    assert_eq!(to.representation, Representation::Xcdr2);
    assert_eq!(
        (
            to.endpoint.qos.max_samples,
            to.endpoint.qos.heartbeat_period.as_secs()
        ),
        (5, 1)
    );
    let from = first_dds_reader(&plan);
    assert_eq!(from.endpoint.qos.reliability, Reliability::Reliable);
    assert_eq!(from.endpoint.qos.partitions, ["", "q*"]);
    assert_eq!(from.timeout, Some(Duration::from_millis(5)));
    assert_eq!(from.multicast, Some([239, 255, 0, 2].into()));
}

#[test]
fn layouts_give_the_masks_of_annex_a() {
    let masks = |edits| {
        let group = plan(edits).writer_groups.remove(0);
        let writer = &group.messages[0].writers[0];
        let (header, fields) = (writer.content_mask, writer.field_content_mask);
        [group.content_mask.bits(), header.bits(), fields.bits()]
    };
    assert_eq!(masks(""), [0x3f, 0x24, 0x20]);
    assert_eq!(masks("periodic-fixed => Dynamic"), [0x41, 0x35, 0]);
    assert_eq!(masks("layout = \"periodic-fixed\" =>"), [0x41, 0x35, 0]);
    let data_value = "periodic-fixed => dynamic\n[writer.command] field_encoding = 'DataValue'";
    assert_eq!(masks(data_value), [0x41, 0x35, 0x03]);
    let by_name = r#"layout = "periodic-fixed" =>
        [writer_group.motion] network_message_content_mask = ["payload_header", "Timestamp"]
        [writer.command] dataset_message_content_mask = []
        [writer.command] dataset_field_content_mask = ["ServerTimestamp", "ServerPicoSeconds"]"#;
    assert_eq!(masks(by_name), [0xc0, 0, 0x14]);
}

#[test]
fn only_a_bare_publisher_id_changes_width() {
    let by_mask = "network_message_content_mask = ['PublisherId']";
    for (given, layout, expected) in [
        ("7", "layout = 'periodic-fixed'", PublisherId::UInt16(7)),
        (
            "65536",
            "layout = 'periodic-fixed'",
            PublisherId::UInt64(65_536),
        ),
        ("7", "", PublisherId::UInt64(7)),
        ("0xffffffffffffffff", "", PublisherId::UInt64(u64::MAX)),
        ("7", by_mask, PublisherId::UInt16(7)),
        ("{ type = 'byte', value = 7 }", "", PublisherId::Byte(7)),
        ("'7'", "", PublisherId::String("7".into())),
    ] {
        let edits = format!("id = 7 => id = {given}\nlayout = \"periodic-fixed\" => {layout}");
        assert_eq!(plan(&edits).writer_groups[0].publisher_id, Some(expected));
    }
}

#[test]
fn a_readers_filters_are_kept_unless_they_are_null() {
    let filters = |n: u16| {
        let reader = plan(&format!(
            "2234 => {{ type = 'UInt32', value = {n} }}
            [reader.axis] writer_group_id = {n}; dataset_writer_id = {n}; group_version = {n}
            [reader.axis] network_message_number = {n}; dataset_offset = {n}; configured_size = {n}
            [reader.axis] dataset_class_id = '{n:08}-0000-0000-0000-000000000000'
            [reader.axis] message_receive_timeout = '{n}ms'"
        ))
        .readers
        .remove(0);
        let given = [
            reader.writer_group_id.is_some(),
            reader.dataset_writer_id.is_some(),
            reader.group_version.is_some(),
            reader.network_message_number.is_some(),
            reader.dataset_offset.is_some(),
            reader.configured_size.is_some(),
            reader.dataset_class_id.is_some(),
            reader.message_receive_timeout.is_some(),
        ];
        (reader.publisher_id, given)
    };
    assert_eq!(filters(0), (PublisherFilter::Any, [false; 8]));
    let exact = PublisherFilter::Exact(PublisherId::UInt32(40));
    assert_eq!(filters(40), (exact, [true; 8]));
}

#[test]
fn addresses_say_where_to_listen_and_to_send() {
    let ends = |address: &str, more: &str| {
        let plan = plan(&format!("opc.udp://239.0.0.1:4840 => {address}\n{more}"));
        (
            plan.connections[0].address,
            plan.writer_groups[0].destination,
        )
    };
    let socket = |text: &str| text.parse().unwrap();
    let group = socket("239.1.2.3:4840");
    let expected = (Listen::Multicast(group), Destination::Udp(group));
    assert_eq!(ends("OPC.UDP://239.1.2.3/", ""), expected);
    let all = socket("192.0.2.255:5000");
    let expected = (Listen::Broadcast(all), Destination::Udp(all));
    assert_eq!(ends("opc.udp://192.0.2.255:5000", ""), expected);
    let own = "[writer_group.motion] address = 'opc.udp://localhost:2'";
    let expected = (
        Listen::Unicast { port: 1 },
        Destination::Udp(socket("127.0.0.1:2")),
    );
    assert_eq!(ends("opc.udp://localhost:1", own), expected);
    let mac = MacAddress([1, 0, 0x5e, 0, 0, 0x10]);
    for (url, vlan) in [
        ("opc.eth://01-00-5E-00-00-10", None),
        ("opc.eth://01:00:5e:00:00:10", None),
        ("opc.eth://01:00:5e:00:00:10:10.6", Some(10)),
    ] {
        let expected = (
            Listen::Ethernet { mac, vlan },
            Destination::Ethernet { mac, vlan },
        );
        assert_eq!(ends(url, ""), expected);
    }
}

#[test]
fn a_peer_with_no_port_stands_for_ten_participants() {
    let plan = plan("[dds.plant] domain = 2; initial_peers = ['localhost', '192.0.2.1:9000']");
    let peers = plan.participants[0].initial_peers.iter();
    let expected = (0..10).map(|index| format!("127.0.0.1:{}", 7910 + 2 * index));
    let expected: Vec<_> = expected.chain(["192.0.2.1:9000".into()]).collect();
    assert_eq!(peers.map(ToString::to_string).collect::<Vec<_>>(), expected);
}

#[test]
fn labels_are_inherited_and_mean_what_the_interfaces_table_says() {
    let plan = plan(
        r#"[interface.eth2.priority."opc.qos.lbl://high"] dscp = 10
        [interface.eth2.priority.low] pcp = 1
        [connection.cell] priority_label = "opc.qos.lbl://high"
        [dds.plant] priority_label = "opc.qos.lbl://high"
        from = { => from = { priority_label = "low","#,
    );
    let (group, to) = (&plan.writer_groups[0], plan.readers[0].to.as_ref());
    assert_eq!(group.marking, marking(Some(6), Some(46)));
    assert_eq!(to.unwrap().endpoint.marking, marking(None, Some(10)));
    let from = first_dds_reader(&plan);
    assert_eq!(from.endpoint.marking, marking(Some(1), None));
}

#[test]
fn the_pcp_of_an_address_is_the_default() {
    let ethernet = "udp://239.0.0.1:4840 => eth://01-00-5e-00-00-01:5.3";
    let label = "pcp = 6 =>\n[writer_group.motion] priority_label = 'opc.qos.lbl://high'";
    let of = |edits: &str| plan(edits).writer_groups[0].marking;
    assert_eq!(of(ethernet), marking(Some(3), None));
    assert_eq!(
        of(&format!("{ethernet}\n{label}")),
        marking(Some(3), Some(46))
    );
}

#[test]
fn writers_go_by_id_unless_all_have_an_offset() {
    assert_eq!(cycle(""), [(0, vec![1, 2, 3])]);
    let offsets = "[writer.command] dataset_offset = 43
        [writer.second] dataset_offset = 29
        [writer.a_third] dataset_offset = 15";
    assert_eq!(cycle(offsets), [(0, vec![3, 2, 1])]);
    let numbered = "[writer.command] network_message_number = 2";
    assert_eq!(cycle(numbered), [(0, vec![2, 3]), (0, vec![1])]);
}

#[test]
fn a_size_limit_deals_out_writers_that_have_no_payload_header() {
    // The header takes 15 bytes and each DataSetMessage 14. Security adds 14 and 32.
    let limited = |size: usize, more: &str| {
        cycle(&format!(
            "[writer_group.motion] max_network_message_size = {size}\n{more}"
        ))
    };
    assert_eq!(limited(57, ""), [(0, vec![1, 2, 3])]);
    assert_eq!(limited(56, ""), [(0, vec![1, 2]), (0, vec![3])]);
    let secured = "secured\n[writer_group.motion] security_group = 'keys'";
    assert_eq!(limited(103, secured), [(0, vec![1, 2, 3])]);
    assert_eq!(limited(102, secured), [(0, vec![1, 2]), (0, vec![3])]);
    let offsets = "[writer_group.motion] publishing_offset = ['10us', '30us']";
    assert_eq!(
        limited(42, offsets),
        [(10, vec![1]), (30, vec![2]), (50, vec![3])]
    );
    let pinned = "[writer.a_third] network_message_number = 1";
    assert_eq!(limited(43, pinned), [(0, vec![1, 3]), (0, vec![2])]);
    let varying = "dataset = \"Command\" => dataset = 'Axis'";
    assert_eq!(limited(500, varying), [(0, vec![1]), (0, vec![2, 3])]);
    // With a payload header, that is left to the data plane.
    assert_eq!(
        limited(40, "periodic-fixed => dynamic"),
        [(0, vec![1, 2, 3])]
    );
}

#[test]
fn promoted_fields_give_each_writer_a_message() {
    let edits = "\"Boolean\" => 'Boolean', promoted = true
        [writer_group.motion] network_message_content_mask = ['PayloadHeader', 'PromotedFields']
        [writer_group.motion] dataset_ordering = 'undefined'";
    assert_eq!(cycle(edits), [(0, vec![1]), (0, vec![2]), (0, vec![3])]);
}

#[test]
fn a_group_runs_where_the_readers_that_feed_it_do() {
    let pipelines = |edits: &str| {
        let plan = plan(&format!(
            "[dataplane] cores = [7, 4, 9]
            [connection.more] address = 'opc.udp://239.0.0.2'
            [reader.more] connection = 'more'; dataset = 'Command'
            [reader.near] connection = 'cell'; dataset = 'Command'
            dds = \"plant\", topic = \"cell/command\" => reader = 'more'
            {edits}"
        ));
        let of = |index: usize| plan.connections[index].pipeline;
        [of(0), of(1), plan.writer_groups[0].pipeline]
    };
    assert_eq!(pipelines(""), [0, 1, 1]);
    assert_eq!(pipelines("[writer_group.motion] core = 9"), [0, 2, 2]);
    let both = "dds = \"plant\", topic = \"cell/second\" => reader = 'near'";
    assert_eq!(pipelines(both), [0, 0, 0]);
    assert_eq!(
        pipelines(&format!("{both}\n[connection.more] core = 4")),
        [1, 1, 1]
    );
}

#[test]
fn a_writer_takes_the_dataset_and_the_timeout_of_its_reader() {
    for (given, millis) in [("", 7), (", timeout = '9ms'", 9)] {
        let plan = plan(&format!(
            "[reader.axis] message_receive_timeout = '7ms'
            [writer.last] writer_group = 'motion'; dataset_writer_id = 3
            [writer.last] from = {{ reader = 'axis'{given} }}"
        ));
        let writer = &plan.writer_groups[0].messages[0].writers[2];
        let timeout = Some(Duration::from_millis(millis));
        assert_eq!(writer.from, Source::Reader { reader: 0, timeout });
        assert_eq!(Some(writer.dataset), plan.readers[0].dataset);
    }
}

#[test]
fn a_publisher_id_member_is_a_string_if_told_or_if_the_readers_id_is() {
    for (id, member, expected) in [
        ("2234", "'device'", false),
        ("'plc'", "'device'", true),
        ("0", "{ name = 'device', type = 'String' }", true),
    ] {
        let edits = format!("2234 => {id}\nto = {{ => to = {{ members.publisher_id = {member},");
        let members = plan(&edits).readers.remove(0).to.unwrap().endpoint.members;
        assert_eq!(members.publisher_id.unwrap().name, "device");
        assert_eq!(members.publisher_id_as_string, expected);
    }
}

#[test]
fn discovery_goes_where_the_connections_peers_can_hear_it() {
    const GROUP: &str = "opc.udp://224.0.2.14:4840";
    let to = |host: &str| format!("[writer_group.motion] address = 'opc.udp://{host}'");
    let own = |host: &str| format!("[connection.cell] discovery_address = 'opc.udp://{host}'");
    let anywhere = to("192.0.2.1") + "\ninterface = \"eth1\" =>";
    for (address, more, heard, sent) in [
        (
            "udp://239.0.0.1",
            String::new(),
            GROUP,
            &format!("{GROUP}, opc.udp://239.0.0.1:4840")[..],
        ),
        ("udp://224.0.2.14", String::new(), "", GROUP),
        (
            "udp://224.0.2.14",
            own("239.9.9.9:1"),
            "opc.udp://239.9.9.9:1",
            &format!("opc.udp://239.9.9.9:1, {GROUP}"),
        ),
        (
            "udp://localhost",
            to("192.0.2.1"),
            GROUP,
            &format!("{GROUP}, opc.udp://192.0.2.1:4840"),
        ),
        ("udp://localhost", anywhere, "", "opc.udp://192.0.2.1:4840"),
        (
            "udp://localhost",
            to("192.0.2.1") + "\n" + &own("192.0.2.1"),
            "",
            "opc.udp://192.0.2.1:4840",
        ),
        (
            "udp://[FF02::1:4840]",
            String::new(),
            "",
            "opc.udp://[ff02::1:4840]:4840",
        ),
        ("udp://[::]", to("localhost:7"), "", "opc.udp://[::1]:7"),
        (
            "eth://01-00-5e-00-00-01:5",
            String::new(),
            "",
            "opc.eth://01-00-5e-00-00-01:5",
        ),
    ] {
        let learning = format!("dataset = \"Axis\" =>\nudp://239.0.0.1:4840 => {address}\n{more}");
        let routes = load(&[edited(&learning)]).unwrap().routes().to_string();
        let lines: Vec<_> = routes
            .lines()
            .map(|line| line.get(11..).unwrap_or(""))
            .collect();
        assert_eq!(
            lines[1].split_once(", ").map_or("", |both| both.0),
            heard,
            "{routes}"
        );
        assert_eq!(lines[2], sent);
    }
}

#[test]
fn ipv6_addresses_say_where_to_listen_and_to_send() {
    let ends = |edits: &str| {
        let plan = plan(edits);
        (
            plan.connections[0].address,
            plan.writer_groups[0].destination,
        )
    };
    let group = "[ff05::7]:4840".parse().unwrap();
    assert_eq!(
        ends("239.0.0.1 => [ff05::7]"),
        (Listen::Multicast6(group), Destination::Udp6(group))
    );
    let host = Destination::Udp6("[fe80::2]:9".parse().unwrap());
    let edits = "239.0.0.1 => [::]\n[writer_group.motion] address = 'opc.udp://[fe80::2]:9'";
    assert_eq!(ends(edits), (Listen::Unicast6 { port: 4840 }, host));
}

#[test]
fn publishing_offsets_are_extrapolated() {
    for (given, expected) in [
        ("'0.1ms'", [100, 100, 100]),
        ("['100us', '250us']", [100, 250, 400]),
        ("['0', '10us', '999us']", [0, 10, 999]),
    ] {
        let messages = cycle(&format!(
            "[writer_group.motion] dataset_ordering = 'AscendingWriterIdSingle'
            [writer_group.motion] publishing_offset = {given}"
        ));
        let expected: Vec<_> = expected.into_iter().zip((1..).map(|id| vec![id])).collect();
        assert_eq!(messages, expected);
    }
}

#[test]
fn work_with_no_core_is_dealt_out_in_turn() {
    let pipelines = |edits: &str| {
        let plan = plan(&format!(
            "[dataplane] cores = [7, 4, 9]
            [connection.a_no_readers] address = 'opc.udp://239.0.0.2'
            [connection.more] address = 'opc.udp://239.0.0.1'; interface = 'eth3'
            [reader.more] connection = 'more'; dataset = 'Axis'
            {edits}"
        ));
        let of = |index: usize| plan.connections[index].pipeline;
        [of(1), of(2), plan.writer_groups[0].pipeline]
    };
    assert_eq!(pipelines(""), [0, 1, 2]);
    assert_eq!(pipelines("[connection.cell] core = 9"), [2, 0, 1]);
    assert_eq!(pipelines("[writer_group.motion] core = 7"), [0, 1, 0]);
}

#[test]
fn what_only_looks_wrong_is_accepted() {
    for edits in [
        // A loop through one topic, with a DataSetMessage of varying size in last place.
        "dataset_writer_id = 1 => dataset_writer_id = 9
        dataset = \"Command\" => dataset = 'Axis'
        cell/command => cell/axis",
        // A varying size that is padded.
        "dataset = \"Command\" => dataset = 'Axis'\n[writer.command] configured_size = 60",
        // Two readers of one DataSetMessage.
        "[reader.axis] dataset_offset = 15
        [reader.copy] connection = 'cell'; publisher_id = 2234; dataset = 'Axis'; dataset_offset = 15",
        // One DataSetWriterId in two groups that the header tells apart.
        "writer_group = \"motion\" => writer_group = 'slow'
        dataset_writer_id = 1 => dataset_writer_id = 2
        [writer_group.slow] connection = 'cell'; publishing_interval = '1s'",
        // Two datasets that give one type.
        "[dataset.Target] fields = [{ name = 'target', type = 'Double' }, { name = 'enable', type = 'Boolean' }]
        dataset = \"Axis\" => dataset = 'Target'
        \"cell/axis\" => 'cell/command', type_name = 'Command'",
        // Keep-alives between delta frames.
        "periodic-fixed => dynamic
        [writer.second] key_frame_count = 5
        [writer_group.motion] keep_alive_time = '1s'",
        // DataSetMessages that are larger than a NetworkMessage, and so are in chunks.
        "periodic-fixed => dynamic
        [writer.second] configured_size = 9000
        udp://239.0.0.1:4840 => eth://01-00-5e-00-00-01",
        // Names as devices give them.
        "\"position\" => 'SIPUD1/USER1$MX$CMV'\n\"label\" => 'ID'",
        // One topic's name in two domains.
        "[dds.other] domain = 1; interface = 'eth2'
        \"plant\", topic = \"cell/second\" => 'other', topic = 'cell/axis'",
    ] {
        assert_eq!(load(&[edited(edits)]).err(), None);
    }
}

#[test]
fn files_merge_in_any_order() {
    let whole = plan("[dds.plant] domain = 4");
    let (head, tail) = CELL.split_at(CELL.find("[reader").unwrap());
    let more = "[dds.plant]\ndomain = 4\n[writer_group.motion]\npublishing_interval = '1000us'";
    for files in [&[head, tail, more][..], &[more, tail, head, CELL]] {
        assert_eq!(load(files).unwrap().plan(), &whole);
    }
}

#[test]
fn timing_and_priority_settings_reach_the_plan() {
    use taktgate_plan::plan::{LaunchTime, Phase};
    let plan = plan(
        r#"[dataplane] clock = "/dev/ptp2"
        [ptp] domain = 3; max_offset = "1us"
        [interface.eth1] launch_time = "txtime"; link_speed = "2.5 Gbit/s"; queues = 4; gates = true
        [priority.tsn] priority_label = "opc.qos.lbl://high"; qos_category = "tsn"; pcp = 7; queue = 3
        [connection.cell] priority_label = "opc.qos.lbl://high"
        [writer_group.motion] qos_category = "tsn"; priority = 9; sampling_offset = "900us"
        [reader.axis] publishing_interval = "1ms"; processing_offset = "400us""#,
    );
    let (ptp, interface) = (plan.dataplane.ptp.unwrap(), &plan.interfaces[0]);
    assert_eq!((plan.dataplane.clock, ptp.domain), (Clock::Ptp(2), 3));
    assert_eq!(interface.link_speed, Some(2_500_000_000));
    assert_eq!(interface.shaping.launch_time, Some(LaunchTime::Txtime));
    let (group, reader) = (&plan.writer_groups[0], plan.readers[0].timing);
    assert_eq!((group.marking.pcp, group.marking.queue), (Some(7), Some(3)));
    assert_eq!(
        group.timing.sampling_offset,
        Some(Duration::from_micros(900))
    );
    assert_eq!(reader.marking, marking(Some(6), Some(46)));
    let (interval, offset) = (Duration::from_millis(1), Duration::from_micros(400));
    let phase = Some(Phase { interval, offset });
    assert_eq!((reader.deadline, reader.release), (phase, phase));
}
