//! TypeInformation and the TypeLookup service, against Cyclone DDS 11 and 0.10 and Fast DDS.

use std::process::Command;

use crate::harness::uadp::Message;
use crate::harness::{Config, Echo, Gateway, Program, Site, Stack, built, wait_until};

/// Starts a Python program on Cyclone DDS 11.
fn in_plant(site: &Site, command: &mut Command) -> Program {
    let interface = format!("<NetworkInterface name=\"{}\"/>", site.plant.interface);
    command.env(
        "CYCLONEDDS_URI",
        format!("<General><Interfaces>{interface}</Interfaces></General>"),
    );
    Program::start(Some(&site.plant.ns), command.env("PYTHONUNBUFFERED", "1"))
}

fn cyclonedds(site: &Site, arguments: &str) -> Program {
    let mut command = Command::new(built("venv/bin/cyclonedds"));
    command.args(arguments.split(' '));
    in_plant(
        site,
        command.args(["--suppress-progress-bar", "--color", "none"]),
    )
}

#[test]
#[ignore = "needs root and the peers"]
fn cyclone_shows_a_topic_with_no_idl_at_hand() {
    let site = Site::new();
    let gateway = Gateway::start(
        &site,
        &Config::new(&site, "auto").inbound(&["Axis", "Scalars"]),
    );
    let mut typeof_ = cyclonedds(&site, "typeof in/Scalars --runtime 5s");
    let subscriber = cyclonedds(&site, "subscribe in/Axis --runtime 5s");
    assert!(typeof_.wait().success());
    let idl = typeof_.lines().join("\n");
    for part in [
        "struct Scalars",
        "string<12>",
        "long long i64",
        "struct Guid",
        "data4[8]",
    ] {
        assert!(idl.contains(part), "{idl}");
    }
    gateway.wait_eq("/readers/Axis/dds/matched", 1);
    let (socket, mut counter) = (site.cell.socket(), 0);
    wait_until("a sample is shown", || {
        Message::axis(counter).send(&socket);
        counter += 1;
        subscriber
            .lines()
            .iter()
            .any(|line| line.contains("position="))
    });
}

/// The peers' `Axis`, with a narrower `position`.
const NARROW: &str = "dataset.Axis.fields = [
    { name = 'counter', type = 'UInt32' }, { name = 'position', type = 'Float' },
    { name = 'id', type = 'UInt16', key = true }, { name = 'enabled', type = 'Boolean' },
]";

#[track_caller]
fn wait_refused(gateway: &Gateway, endpoint: &str, reason: &str) {
    gateway.wait(&format!("{endpoint}/dds/incompatible"), |peers| {
        let mut reasons = peers.as_object().into_iter().flatten();
        reasons.any(|(_, it)| it.as_str().is_some_and(|it| it.contains(reason)))
    });
    assert_eq!(gateway.get(&format!("{endpoint}/dds/matched")), 0);
}

#[test]
#[ignore = "needs root and the peers"]
fn the_types_of_each_stack_are_learnt_and_the_member_at_fault_is_named() {
    // Each is alone with the gateway, which could otherwise overhear what it tells another peer.
    for stack in [Stack::Cyclone, Stack::FastDds] {
        match_and_then_refuse(|site, gateway| {
            let reader = gateway.reader(stack, &site.plant, "Axis", "");
            (reader, gateway.writer(stack, &site.plant, "Axis", ""))
        });
    }
    match_and_then_refuse(|site, gateway| {
        let idl = gateway.installation.idl("gateway.toml", "Axis");
        Echo::start(&site.plant, &idl, &["in/Axis", "out/Axis"])
    });
}

/// `start` gives a matched reader and writer of `Axis`.
fn match_and_then_refuse<Peers>(start: impl FnOnce(&Site, &Gateway) -> Peers) {
    let site = Site::new();
    let config = Config::new(&site, "auto").both_ways(&["Axis"]);
    let mut gateway = Gateway::start(&site, &config);
    let _peers = start(&site, &gateway);

    let narrow = config.with(NARROW);
    gateway.restart(&site, &narrow);
    let reason = |writer, reader| {
        format!("type: member \"position\": the writer has `{writer}`, the reader `{reader}`")
    };
    wait_refused(&gateway, "/readers/Axis", &reason("float", "double"));
    wait_refused(&gateway, "/writers/Axis", &reason("double", "float"));

    let by_name = narrow.with("writer.Axis.from.type_information = false");
    gateway.restart(&site, &by_name);
    gateway.wait_eq("/writers/Axis/dds/matched", 1);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_final_type_that_cyclone_hashes_otherwise_is_named() {
    let site = Site::new();
    let datasets = "structure.Point.fields = [{ name = 'x', type = 'Double' }]
        dataset.Path.fields = [{ name = 'start', type = 'Point' }]";
    let config = Config::new(&site, "auto").inbound(&["Path"]).with(datasets);
    let gateway = Gateway::start(
        &site,
        &config.with("reader.Path.to.reliability = 'reliable'"),
    );
    let peer = |nested: &str| {
        let script = PATH_READER.replace("NESTED", nested);
        let mut command = Command::new(built("venv/bin/python"));
        in_plant(&site, command.args(["-c", &script]))
    };
    let _refusing = peer("");
    wait_refused(
        &gateway,
        "/readers/Path",
        "another hash for the final type \"Point\"",
    );
    peer("@nested").wait_for_line("matched");
}

const PATH_READER: &str = "
import time
from dataclasses import dataclass
from cyclonedds import domain, idl, sub, topic
from cyclonedds.idl.annotations import final, nested
@dataclass
@final
NESTED
class Point(idl.IdlStruct, typename='Point'):
    x: idl.types.float64
@dataclass
@final
class Path(idl.IdlStruct, typename='Path'):
    start: Point
participant = domain.DomainParticipant()
reader = sub.DataReader(participant, topic.Topic(participant, 'in/Path', Path))
while not reader.get_subscription_matched_status().current_count:
    time.sleep(0.02)
print('matched')
";

#[test]
#[ignore = "needs root and the peers"]
fn what_cyclone_refuses_with_no_byte_changed_is_named() {
    let site = Site::new();
    let datasets = "enumeration.Mode.values = { IDLE = 0, RUN = 1 }
        dataset.State.fields = [{ name = 'level', type = 'Byte' }, { name = 'mode', type = 'Mode' }]";
    let config = Config::new(&site, "auto")
        .inbound(&["State"])
        .with(datasets);
    let gateway = Gateway::start(&site, &config);
    let _peer = in_plant(
        &site,
        Command::new(built("venv/bin/python")).args(["-c", STATE_READERS]),
    );
    for reason in [
        "the writer has `uint8`, the reader `octet`",
        "the extensibility of the enum `Mode`",
    ] {
        wait_refused(&gateway, "/readers/State", reason);
    }
}

const STATE_READERS: &str = "
import time
from cyclonedds import domain, idl, sub, topic
from cyclonedds.idl.annotations import appendable, final
readers = []
for level, kind in (idl.types.byte, final), (idl.types.uint8, appendable):
    mode = kind(idl.make_idl_enum('Mode', 'Mode', {'Mode_IDLE': 0, 'Mode_RUN': 1}))
    state = final(idl.make_idl_struct('State', 'State', {'level': level, 'mode': mode}))
    participant = domain.DomainParticipant()
    readers.append(sub.DataReader(participant, topic.Topic(participant, 'in/State', state)))
time.sleep(600)
";
