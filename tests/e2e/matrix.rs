//! Users' types against three stacks: extensibility by representation, and other versions of a
//! type. Each case goes from UADP to a peer, which shows it and writes it back, and into UADP again.

use std::process::Command;

use serde_json::Value;

use crate::harness::uadp::{Message, string};
use crate::harness::{Capture, Config, Frame, GROUP, Gateway, Program, Site, built, python};

const TYPES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers/matrix/types.idl");

/// Our type, the peer's, and the representation. `docs/types.md` has the same table.
const CASES: [&str; 15] = [
    "Plain Plain XCDR1",
    "Plain Plain XCDR2",
    "Growing Growing XCDR1",
    "Growing Growing XCDR2",
    "Changing Changing XCDR1",
    "Changing Changing XCDR2",
    "Sparse Sparse XCDR1",
    "Sparse Sparse XCDR2",
    "Growing Longer XCDR2",
    "Growing Shorter XCDR2",
    "Changing Shuffled XCDR2",
    "PlainBrief PlainLonger XCDR2",
    "Brief Shorter XCDR2",
    "Brief Retyped XCDR2",
    "Brief Rekeyed XCDR2",
];
/// Those before it are assignable.
const FIRST_MISMATCH: usize = 11;

struct Case {
    /// Its DataSetWriterId, and its key.
    number: u16,
    name: String,
    ours: &'static str,
    theirs: &'static str,
    representation: &'static str,
}

fn cases() -> Vec<Case> {
    let cases = (1..).zip(CASES).map(|(number, text)| {
        let words: Vec<_> = text.split(' ').collect();
        Case {
            number,
            name: words.join("_"),
            ours: words[0],
            theirs: words[1],
            representation: words[2],
        }
    });
    cases.collect()
}

impl Case {
    /// A writer that `learns` has neither a dataset nor a type.
    fn routes(&self, learns: bool) -> String {
        let Self {
            number,
            name,
            ours,
            theirs,
            representation,
        } = self;
        let ty = format!("type = 'cell::{ours}', type_name = 'cell::{theirs}'");
        let (dataset, from) = match learns {
            true => ("", String::new()),
            false if ours.ends_with("Brief") => ("", format!(", {ty}")),
            false => ("dataset = 'Axis'", format!(", {ty}")),
        };
        format!(
            "[reader.{name}]
             connection = 'cell'
             publisher_id = {}
             dataset = 'Axis'
             to = {{ dds = 'plant', topic = 'in/{name}', data_representation = '{representation}', {ty}, map = {{}} }}
             [writer.{name}]
             writer_group = 'cycle'
             dataset_writer_id = {number}
             {dataset}
             from = {{ dds = 'plant', topic = 'out/{name}', reliability = 'reliable'{from} }}",
            100 + number,
        )
    }

    /// As Variants. What the peer's type lacks comes back as its default.
    fn fields(&self, returned: bool) -> Vec<Vec<u8>> {
        let lacks = |types: &[&str]| returned && types.contains(&self.theirs);
        let double = |value: f64| [&[11], &value.to_le_bytes()[..]].concat();
        let at = if lacks(&["Shorter"]) {
            [0.0; 2]
        } else {
            [1.5, -2.25]
        };
        let currents = match lacks(&["Shorter", "Shuffled"]) {
            true => vec![0x8a, 0, 0, 0, 0],
            false => [
                &[0x8a, 2, 0, 0, 0][..],
                &[0.5_f32, 8.0].map(f32::to_le_bytes).concat(),
            ]
            .concat(),
        };
        vec![
            [&[5], &self.number.to_le_bytes()[..]].concat(),
            double(12.5),
            [vec![12], string(self.name.as_bytes())].concat(),
            double(at[0]),
            double(at[1]),
            currents,
        ]
    }
}

fn configuration(site: &Site, routes: impl Iterator<Item = String>) -> Config {
    let config = Config::new(site, "auto").outbound(&[]).with(&format!(
        "types = ['{TYPES}']
         writer_group.cycle.publishing_interval = '50ms'
         dataset.Axis.fields = [
           {{ name = 'axis', type = 'UInt16' }}, {{ name = 'position', type = 'Double' }},
           {{ name = 'label', type = 'String' }},
           {{ name = 'at.x', type = 'Double' }}, {{ name = 'at.y', type = 'Double' }},
           {{ name = 'currents', type = 'Float', array_dimensions = [0] }},
         ]"
    ));
    routes.fold(config, |config, routes| config.with(&routes))
}

fn start(site: &Site, mut command: Command, cases: &[&Case]) -> Program {
    let argument = |it: &&Case| format!("{}:{}:{}", it.name, it.theirs, it.representation);
    command
        .arg(site.plant.interface)
        .args(cases.iter().map(argument));
    let peer = Program::start(Some(&site.plant.ns), &mut command);
    peer.wait_for_line("ready");
    peer
}

/// Waits until each case is matched on both sides, sends it, and sees it come back.
fn cross(site: &Site, gateway: &Gateway, peer: &Program, cases: &[&Case]) {
    let socket = site.cell.socket();
    let capture = Capture::start(&site.cell);
    for case in cases {
        peer.wait_for_line(&format!("matched {} 2", case.name));
        gateway.wait_eq(&format!("/readers/{}/dds/matched", case.name), 1);
        gateway.wait_eq(&format!("/writers/{}/dds/matched", case.name), 1);
        let message = Message {
            publisher_id: (100 + case.number).into(),
            fields: case.fields(false),
            ..Message::axis(0)
        };
        socket.send_to(&message.bytes(), GROUP).unwrap();
    }
    for case in cases {
        peer.wait_for_line(&format!(
            "sample {} {} 12.5 {}",
            case.name, case.number, case.name
        ));
        let body = case.fields(true).concat();
        let has_body = |frame: &Frame| frame.payload.windows(body.len()).any(|it| it == body);
        capture.at_least(1, |frame| frame.is_from(&site.cell_port) && has_body(frame));
    }
}

/// The peer cannot be asked for the `lacking` cases.
fn matrix(command: Command, lacking: &[&str]) {
    let (site, all) = (Site::new(), cases());
    let gateway = Gateway::start(
        &site,
        &configuration(&site, all.iter().map(|it| it.routes(false))),
    );
    let peer = start(&site, command, &Vec::from_iter(&all));
    let lines = peer.lines();
    let refused: Vec<_> = lines
        .iter()
        .filter_map(|line| line.strip_prefix("refused "))
        .collect();
    assert_eq!(refused, lacking);

    let (assignable, others) = all.split_at(FIRST_MISMATCH);
    let served = assignable
        .iter()
        .filter(|case| !lacking.contains(&&*case.name));
    cross(&site, &gateway, &peer, &served.collect::<Vec<_>>());
    for (case, fault) in others
        .iter()
        .zip(["lacks", "extensibility", "position", "extra"])
    {
        for table in ["readers", "writers"] {
            let pointer = format!("/{table}/{}/dds", case.name);
            let names_fault = |dds: &Value| dds["incompatible"].to_string().contains(fault);
            assert_eq!(
                gateway.wait(&pointer, names_fault)["matched"],
                0,
                "{}",
                case.name
            );
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn users_types_cross_cyclone_11() {
    matrix(python("matrix/echo.py"), &[]);
}

#[test]
#[ignore = "needs root and the peers"]
fn users_types_cross_cyclone_0_10() {
    let lacking = [
        "Growing_Growing_XCDR1",
        "Changing_Changing_XCDR1",
        "Sparse_Sparse_XCDR1",
    ];
    matrix(Command::new(built("bin/matrix-cyclone")), &lacking);
}

#[test]
#[ignore = "needs root and the peers"]
fn users_types_cross_fast_dds() {
    let lacking = ["Sparse_Sparse_XCDR1", "Sparse_Sparse_XCDR2"];

    matrix(Command::new(built("bin/matrix-fastdds")), &lacking);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_writer_learns_its_dataset_from_each_stack_and_announces_it() {
    let [cyclone, fast_dds] =
        ["bin/matrix-cyclone", "bin/matrix-fastdds"].map(|it| Command::new(built(it)));
    let (site, all) = (Site::new(), cases());
    let chosen = [&all[1], &all[3], &all[5]];
    let config = configuration(&site, chosen.iter().map(|case| case.routes(true)));
    let gateway = Gateway::start(&site, &config.with("connection.cell.discovery = true"));
    // A second gateway can read what the first sends only by its metadata.
    let far = site.for_a_gateway_in_the_cell();
    let readers = chosen.iter().fold(Config::new(&far, "socket"), |config, case| {
        let (name, number) = (&case.name, case.number);
        config.with(&format!("reader.{name} = {{ connection = 'cell', publisher_id = 7, dataset_writer_id = {number} }}"))
    });
    let subscriber = Gateway::start(&far, &readers);

    for (case, command) in chosen
        .into_iter()
        .zip([cyclone, fast_dds, python("matrix/echo.py")])
    {
        let (writer, reader) = (
            format!("/writers/{}", case.name),
            format!("/readers/{}", case.name),
        );
        gateway.wait_eq(&format!("{writer}/waiting_for"), "type");
        let peer = start(&site, command, &[case]);
        cross(&site, &gateway, &peer, &[case]);
        let status = gateway.get(&writer);
        assert_eq!(
            (&status["waiting_for"], &status["dataset"]),
            (&Value::Null, &case.theirs.into())
        );
        subscriber.wait_eq(&format!("{reader}/dataset"), case.theirs);
        subscriber.wait_at_least(&format!("{reader}/forwarded"), 1);
    }
}
