//! From configurations to schedules, with no host. The end-to-end tests check sizes against real
//! frames, and the queueing disciplines against a real kernel.
#![allow(clippy::unwrap_used)]

use std::process::Command;

use proptest::prelude::*;
use serde_json::{Value, json};
use taktgate_config::{Configuration, toml_string};
use taktgate_schedule::{Refusal, Schedule};

const CELL: &str = "
dataset.Pulse.fields = []
dataset.Text.fields = [{ name = 'text', type = 'String', max_string_length = 100 }]
dataset.Blob.fields = [{ name = 'blob', type = 'ByteString' }]
priority.a = { pcp = 6, socket_priority = 8, queue = 0 }
priority.b = { pcp = 5, socket_priority = 9, queue = 1 }
dds.plant.interface = 'eth2'
connection.cell = { address = 'opc.eth://01-00-5e-00-00-01:100', interface = 'eth1', publisher_id = 7 }
interface.eth1.slot_margin = '9296ns'
interface.eth1.queues = 4
";
const GATES: &str = "interface.eth1.gates = true\n";

/// A heartbeat, whose frame takes 704 ns and whose slot takes 10 us. Times are in microseconds.
fn pulse(id: usize, label: &str, interval: u64, offset: u64) -> String {
    format!(
        "writer_group.g{id}.connection = 'cell'
         writer_group.g{id}.priority_label = '{label}'
         writer_group.g{id}.publishing_interval = '{interval}us'
         writer_group.\"g{id}\".publishing_offset = \"{offset}us\"
         writer.w{id} = {{ writer_group = 'g{id}', dataset_writer_id = {id}, dataset = 'Pulse' }}\n"
    )
}

/// Group 1 with one more writer.
fn with_writer(dataset: &str, keys: &str) -> String {
    pulse(1, "a", 1000, 0)
        + &format!(
            "writer.more = {{ writer_group = 'g1', dataset_writer_id = 9, dataset = '{dataset}', \
             from = {{ dds = 'plant', topic = 't' }}{keys} }}\n"
        )
}

fn of_file(text: &str) -> Result<Schedule, Refusal> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Schedule::new(
        Configuration::load(&[file.path().into()]).unwrap().plan(),
        &[],
    )
}

fn schedule(text: &str) -> Result<Schedule, Refusal> {
    of_file(&format!("{CELL}{text}"))
}

/// `text` with each key of the proposal in place of the line that set it.
fn mended(text: &str, proposal: &str) -> String {
    let changes: Vec<_> = proposal
        .lines()
        .filter_map(|it| it.split_once(" = "))
        .collect();
    let kept = text
        .lines()
        .filter(|line| !changes.iter().any(|it| line.trim().starts_with(it.0)));
    kept.chain(proposal.lines())
        .map(|line| format!("{line}\n"))
        .collect()
}

/// The base time, and each entry's gates and nanoseconds.
fn gates(schedule: &Schedule) -> (u64, Vec<(u64, u64)>) {
    let json = schedule.json();
    let table = &json["interfaces"][0]["gate-parameter-table"];
    let entries = table["admin-control-list"]["gate-control-entry"]
        .as_array()
        .unwrap();
    let number = |value: &Value| value.as_u64().unwrap();
    let entries = entries.iter().map(|it| {
        (
            number(&it["gate-states-value"]),
            number(&it["time-interval-value"]),
        )
    });
    (
        number(&table["admin-base-time"]["nanoseconds"]),
        entries.collect(),
    )
}

#[test]
fn gates_open_for_each_slot_or_once_in_a_cycle() {
    let text = pulse(1, "a", 500, 100) + &pulse(2, "b", 1000, 120) + GATES;
    // A full frame, and so the guard band, takes 12,336 ns.
    let (rest, guard) = (0b1100, (0, 12_336));
    let each = [
        (1, 10_000),
        (rest, 477_664),
        guard,
        (1, 20_000),
        (2, 10_000),
        (rest, 457_664),
        guard,
    ];
    let (base, mut entries) = gates(&schedule(&text).unwrap());
    assert_eq!(base, 100_000);
    entries.rotate_left(4);
    assert_eq!(entries, each);

    let once = schedule(&(text + "interface.eth1.offload = true")).unwrap();
    let entries = vec![
        (1, 20_000),
        (3, 480_000),
        (1, 10_000),
        (rest, 477_664),
        guard,
    ];
    assert_eq!(gates(&once), (100_000, entries));
}

#[test]
fn software_etf_keeps_its_gate_open_until_the_txtime() {
    let etf = "interface.eth1.launch_time = 'txtime'\ninterface.eth1.etf_delta = '50us'";
    let (base, entries) = gates(&schedule(&(pulse(1, "a", 1000, 0) + GATES + etf)).unwrap());
    assert_eq!((base, entries[0]), (1_000_000, (1, 60_000)));
}

#[test]
fn a_size_that_varies_is_planned_at_its_worst() {
    let planned = |dataset, keys| {
        let json = schedule(&with_writer(dataset, keys)).unwrap().json();
        let talker = &json["talkers"][0];
        let traffic = &talker["traffic-specification"];
        json!([
            traffic["max-frames-per-interval"],
            traffic["max-frame-size"],
            talker["size-varies"]
        ])
    };
    // 19 bytes of headers and sizes, 18 for each DataSetMessage's header, and the 107 of the text.
    assert_eq!(planned("Text", ""), json!([1, 162, true]));
    assert_eq!(
        planned("Text", ", configured_size = 200"),
        json!([1, 237, false])
    );
    // 64 events of 129 bytes with their ids and sizes, of which a frame holds 11.
    assert_eq!(
        planned("Text", ", key_frame_count = 0"),
        json!([6, 1500, true])
    );
    // The heartbeat, and 65,000 bytes in chunks of 1,472.
    assert_eq!(planned("Blob", ""), json!([46, 1500, true]));
}

#[test]
fn dds_writers_that_share_a_phase_share_a_slot() {
    let reader = |name: &str, keys: &str| {
        format!(
            "reader.{name}.connection = 'cell'
             reader.{name}.dataset = 'Text'
             reader.{name}.to.dds = 'plant'
             reader.{name}.to.topic = '{name}'
             {}\n",
            keys.replace("KEY", &format!("reader.\"{name}\""))
        )
    };
    let text = reader(
        "x",
        "KEY.publishing_interval = '1ms'\nKEY.processing_offset = '10us'",
    ) + &reader(
        "y",
        "KEY.publishing_interval = '250us'\nKEY.receive_offset = '0us'\nKEY.to.publishing_interval = '1ms'\nKEY.to.publishing_offset = '10us'",
    ) + &reader(
        "z",
        "KEY.to.publishing_interval = '500us'\nKEY.to.publishing_offset = '20us'",
    ) + "interface.eth2.dds_destinations = 2\n";
    let refusal = schedule(&text).unwrap_err();
    for key in ["\"x\".processing_offset", "\"y\".to.publishing_offset"] {
        assert!(refusal.proposal.contains(key), "{refusal:?}");
    }
    let json = schedule(&mended(&text, &refusal.proposal)).unwrap().json();
    let talker = &json["talkers"][1];
    assert_eq!(talker["routes"], json!(["x", "y"]));
    assert_eq!(
        talker["traffic-specification"]["max-frames-per-interval"],
        (1 + 4) * 2
    );
}

#[test]
fn a_large_sample_is_planned_in_paced_fragments() {
    let text = "reader.r = { connection = 'cell', dataset = 'Blob', to = { dds = 'plant', topic = 't', \
                publishing_interval = '10ms', max_sample_size = 134_400 } }";
    let json = schedule(text).unwrap().json();
    // Each of 1,344 bytes, behind 68 of RTPS, 28 of UDP and IP, and 38 of Ethernet.
    assert_eq!(json["talkers"][0]["bytes-on-wire"], 100 * 1478);
    assert_eq!(json["talkers"][0]["slots"][0]["on-wire"], 1_819_077);
    // The link would carry it in 1.2 ms.
    let refusal = schedule(&text.replace("10ms", "1500us")).unwrap_err();
    assert!(
        refusal.faults[0]
            .message
            .contains("takes 1819.077us to send"),
        "{refusal:?}"
    );
}

#[test]
fn a_relay_is_not_sized_as_a_dds_route_of_its_dataset() {
    let flag = "dataset.Flag.fields = [{ name = 'on', type = 'Boolean' }]\n";
    let relay = pulse(2, "b", 1000, 500)
        + "reader.r = { connection = 'cell', dataset = 'Flag', publisher_id = 3 }
           writer.relay = { writer_group = 'g2', dataset_writer_id = 8, dataset = 'Flag', from.reader = 'r' }\n";
    let sizes = |text: &str| {
        let json = schedule(&format!("{flag}{relay}{text}")).unwrap().json();
        let talkers = json["talkers"].as_array().unwrap().iter();
        Vec::from_iter(talkers.map(|it| it["traffic-specification"]["max-frame-size"].as_u64()))
    };
    let (alone, both) = (sizes(""), sizes(&with_writer("Flag", "")));
    assert!(
        both[0] < both[1] && both[1] == alone[0],
        "{alone:?} {both:?}"
    );
}

#[test]
fn a_groups_own_messages_are_spread_out() {
    let text = with_writer(
        "Blob",
        ", configured_size = 1400, network_message_number = 1",
    )
    .replace("\"0us\"", "[\"0us\", \"5us\"]")
    .replace(
        "dataset = 'Pulse'",
        "dataset = 'Pulse', network_message_number = 2",
    );
    let proposal = schedule(&text).unwrap_err().proposal;
    assert!(proposal.ends_with("= [\"0us\", \"12us\"]\n"), "{proposal}");
}

#[test]
fn what_cannot_work_is_refused_with_its_names() {
    let one = pulse(1, "a", 1000, 0);
    let two = |interval, offset| one.clone() + &pulse(2, "b", interval, offset);
    let blob = with_writer("Blob", "");
    let dds = "reader.r = { connection = 'cell', dataset = 'Text', to = { dds = 'here', topic = 't', priority_label = 'a' } }\ndds.here.interface = 'eth1'";
    let entry = |keys: &str| format!("{one}priority.c = {{ {keys} }}");
    for (text, expected) in [
        (
            two(1000, 9),
            "\"g1\" (0us to 10us of every 1ms) and writer_group \"g2\" (9us to 19us",
        ),
        (two(750, 245), "slots overlap on eth1"),
        (two(1001, 500), "No offsets were found"),
        (
            blob.clone() + "interface.eth1.link_speed = '100Mbit/s'",
            "carries 100Mbit/s, and 545.544Mbit/s are needed by writer_group \"g1\", whose size has no bound",
        ),
        (
            entry("pcp = 2, queue = 2, reserved_bandwidth = '1Gbit/s'"),
            "the reservation of queue 2 (1Gbit/s), writer_group \"g1\"",
        ),
        (
            blob + "priority.c = { pcp = 2, queue = 0, reserved_bandwidth = '5Mbit/s' }",
            "queue 0 of eth1 is overloaded",
        ),
        (
            pulse(1, "a", 50, 0) + &pulse(2, "b", 50, 25) + GATES,
            "at most 15us are free between the slots of writer_group \"g1\"",
        ),
        (two(999_900, 50) + GATES, "would not repeat within 1s"),
        (two(500_000, 500) + GATES, "more than 512 entries"),
        (
            pulse(1, "a", 300, 0) + GATES + "dataplane.clock = 'realtime'",
            "does not divide a second",
        ),
        (
            one.clone() + GATES + dds,
            "reader \"r\" sends DDS traffic at no set time",
        ),
        (
            pulse(1, "c", 1000, 0) + GATES + "priority.c.pcp = 1",
            "no stream on eth1 has a gate",
        ),
        (
            pulse(1, "c", 1000, 0) + "priority.c.pcp = 1\ninterface.eth1.launch_time = 'txtime'",
            "\"g1\" has no queue",
        ),
        (
            one.clone() + "interface.eth1.launch_time = 'af_xdp'",
            "offload = true",
        ),
        (
            entry("socket_priority = 8, queue = 2"),
            "\"c\" and \"a\" share the socket priority 8",
        ),
        (
            entry("pcp = 0, queue = 2"),
            "priority 0 cannot pick a queue",
        ),
        (
            entry("socket_priority = 16, queue = 2"),
            "priority 16 cannot pick a queue",
        ),
        (entry("pcp = 1, queue = 4"), "only queues 0 to 3"),
        (
            entry("pcp = 1, queue = 2") + "\npriority.d = { pcp = 2, queue = 3 }",
            "leave one",
        ),
        (
            one.replace("'cell'", "'far'")
                + "connection.far = { address = 'opc.udp://239.0.0.1', publisher_id = 7 }",
            "set `interface`",
        ),
    ] {
        let refusal = schedule(&text).unwrap_err();
        let said = refusal.faults[0].message.clone() + &refusal.proposal;
        assert!(said.contains(expected), "{said}");
    }
    schedule(&two(1000, 10)).unwrap();
}

#[test]
fn shapers_have_the_credits_of_annex_l() {
    let reserved = "priority.c = { pcp = 3, queue = 1, reserved_bandwidth = '20Mbit/s' }
                    priority.d = { pcp = 2, queue = 2, reserved_bandwidth = '100Mbit/s' }";
    let commands = schedule(&(pulse(1, "a", 1000, 0) + reserved))
        .unwrap()
        .commands();
    // tc-cbs(8) has 30 and -1470 for the first, with frames of 1,500 bytes in place of 1,542.
    assert!(commands.contains("idleslope 20000 sendslope -980000 hicredit 31 locredit -1512"));
    assert!(commands.contains("idleslope 100000 sendslope -900000 hicredit 313 locredit -1388"));
}

#[test]
fn talkers_and_listeners_are_in_the_terms_of_802_1qcc() {
    let json = of_file(include_str!("../../../examples/scheduled-cell.toml"))
        .unwrap()
        .json();
    let frames = json!([
        { "index": 0, "ieee802-mac-addresses": { "destination-mac-address": "01-00-5E-00-00-01" } },
        { "index": 1, "ieee802-vlan-tag": { "priority-code-point": 6, "vlan-id": 100 } },
    ]);
    let (talker, listener) = (&json["talkers"][1], &json["listeners"][0]);
    let traffic = json!({
        "interval": { "numerator": 1, "denominator": 1000 },
        "max-frames-per-interval": 1,
        "max-frame-size": 29,
        "transmission-selection": 0,
        "time-aware": { "earliest-transmit-offset": 250_000, "latest-transmit-offset": 250_000, "jitter": 1000 },
    });
    assert_eq!(talker["traffic-specification"], traffic);
    assert_eq!(talker["data-frame-specification"], frames);
    assert_eq!(listener["data-frame-specification"], frames);
    assert_eq!(
        listener["user-to-network-requirements"]["max-latency"],
        800_000
    );
}

#[test]
fn names_stay_text_in_commands_and_in_the_timeline() {
    let (interface, group) = ("$(a)`b`;'\"&<", "<script>&]]>");
    let text = (CELL.to_owned() + GATES + &pulse(1, "a", 1000, 995))
        .replace("'eth1'", "eth1")
        .replace("eth1", &toml_string(interface))
        .replace("\"g1\"", "g1")
        .replace("'g1'", "g1")
        .replace("g1", &toml_string(group));
    let schedule = of_file(&text).unwrap();
    let script = format!("tc() {{ printf '%s\\n' \"$4\"; }}\n{}", schedule.commands());
    let shown = Command::new("sh").args(["-c", &script]).output().unwrap();
    assert_eq!(
        shown.stdout,
        format!("{interface}\n{interface}\n").as_bytes()
    );

    let svg = schedule.timeline();
    let svg = roxmltree::Document::parse(&svg).unwrap();
    assert!(svg.descendants().any(|node| node.text() == Some(group)));
    // The slot passes the end of the cycle, and comes back in at its start.
    let slot = svg
        .descendants()
        .filter(|node| node.attribute("opacity") == Some("0.35"));
    let slot: Vec<_> = slot
        .map(|node| ["x", "width"].map(|it| node.attribute(it).unwrap()))
        .collect();
    assert_eq!(slot, [["966.2", "3.8"], ["210", "3.8"]]);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    /// Checked microsecond by microsecond.
    #[test]
    fn proposed_offsets_fit_and_each_slot_has_its_gate(
        groups in prop::collection::vec((0_usize..4, 0_u64..125, any::<bool>()), 1..6),
        once: bool,
    ) {
        let pulses = groups.iter().zip(1..).map(|(&(interval, offset, first), id)| {
            pulse(id, if first { "a" } else { "b" }, [125, 250, 375, 1000][interval], offset)
        });
        let text = format!("{}{GATES}interface.eth1.gates_open_once = {once}\n", pulses.collect::<String>());
        let planned = schedule(&text).or_else(|refusal| schedule(&mended(&text, &refusal.proposal)));
        if let Err(refusal) = &planned {
            prop_assert!(refusal.faults[0].message.contains("are free between"), "{refusal:?}");
            return Ok(());
        }
        let planned = planned.unwrap();
        let ((base, entries), json) = (gates(&planned), planned.json());
        let cycle: u64 = entries.iter().map(|entry| entry.1).sum();
        let open_at = |time: u64| {
            let mut left = (time + cycle - base % cycle) % cycle;
            entries.iter().find(|it| left.checked_sub(it.1).map(|rest| left = rest).is_none()).unwrap().0
        };
        let mut taken = std::collections::HashSet::new();
        for talker in json["talkers"].as_array().unwrap() {
            let number = |pointer| talker.pointer(pointer).unwrap().as_u64().unwrap();
            let interval = number("/traffic-specification/interval/numerator") * 1_000_000
                / number("/traffic-specification/interval/denominator");
            let starts = (0..3000 / interval).map(|turn| number("/slots/0/start") / 1000 + turn * interval);
            for time in starts.flat_map(|start| start..start + 10) {
                prop_assert!(taken.insert(time % 3000));
                prop_assert_eq!(open_at(time * 1000) & (0b1100 | 1 << number("/queue")), 1 << number("/queue"));
                prop_assert_eq!(open_at(time * 1000 + cycle - 12_000) & 0b1100, 0);
            }
        }
        for gate in (0..4).filter(|_| once) {
            let mut states: Vec<_> = entries.iter().map(|entry| entry.0 >> gate & 1).collect();
            states.dedup();
            prop_assert!(states.iter().sum::<u64>() <= 1);
        }
    }
}
