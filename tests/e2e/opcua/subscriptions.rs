//! Values and events on their way into DDS.

use std::fs;

use rustix::thread::{Pid, sched_getaffinity};
use serde_json::{Value, json};
use taktgate_lab::Signal;

use super::{Readers, Server, URL, run, wait_matched};
use crate::harness::{Installation, Site, allowed_cores, signal, wait_until};

const SITE: &str = r#"
[dds.plant]
interface = "plant0"
[opcua_connection.plc]
security_mode = "none"
max_reconnect_delay = "200ms"
"#;

#[test]
#[ignore = "needs root and the peers"]
fn the_specifications_example_runs_unprivileged_and_outlasts_its_server() {
    let (site, installation) = (Site::new(), Installation::unprivileged());
    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/subscription");
    let example = |name| fs::read_to_string(format!("{examples}/{name}")).unwrap();
    installation.write("motor.xml", &example("motor.xml"));
    installation.write("site.toml", SITE);
    let idl = example("motor.idl").replace("DevicePositionType", "DeviceDataType");
    installation.write("readers.idl", &idl);
    let idl = installation.path("readers.idl");
    let topics = [
        "MotorStatus=MotorDataType",
        "DevicePosition=DeviceDataType",
        "Event=EventType",
    ];
    let mut readers = Readers::start(&site, &idl, &topics);

    let gateway = run(installation, &site, &["motor.xml", "site.toml"]);
    gateway.wait_eq("/opcua_connections/plc/state", "Error");
    wait_matched(
        &gateway,
        &readers,
        "motor",
        &["state", "position", "events"],
    );
    assert_eq!(
        gateway.number("/subscriptions/motor/outputs/state/written"),
        0
    );

    let motor = |moves| json!({ "motor_name": "Motor1", "motor_moves": moves, "motor_changes_direction": false });
    let position = |altitude: f64| json!({ "device_name": "Device1", "longitude": 11.5, "latitude": 48.25, "altitude": altitude });
    let event = |message, severity| json!({ "message": message, "source_name": "Server", "severity": severity });
    for arguments in [&[][..], &["--renumber"]] {
        let mut server = Server::asyncua(&site, arguments);
        assert_eq!(readers.next("MotorStatus"), motor(false));
        assert_eq!(readers.next("DevicePosition"), position(500.0));
        gateway.wait_eq("/subscriptions/motor/state", "Operational");

        server.command("set ns=1;s=MotionVars.MotorMoves Boolean true");
        assert_eq!(readers.next("MotorStatus"), motor(true));
        server.command("set DeviceVars.Altitude Double 550.0");
        server.command("set DeviceVars.Altitude Double 700.0");
        assert_eq!(readers.next("DevicePosition"), position(700.0));
        for command in [
            "event 500 jam",
            "event 99 trifle",
            "event 500 jam",
            "event 100 worn",
        ] {
            server.command(command);
        }
        let events = [
            event("jam", "500"),
            event("jam", "500"),
            event("worn", "100"),
        ];
        assert_eq!([(); 3].map(|()| readers.next("Event")), events);

        if arguments.is_empty() {
            let mut late = Readers::start(&site, &idl, &["--durable", topics[0]]);
            assert_eq!(late.next("MotorStatus"), motor(true));
        }
        server.program.process.signal(Signal::KILL).unwrap();
        for topic in ["MotorStatus", "DevicePosition", "Event"] {
            assert_eq!(readers.next(topic), "withdrawn");
        }
    }
    let status = gateway.installation.output(None, &["status"]);
    assert!(
        status.contains("motor_changes_direction (BadNoCommunication)"),
        "{status}"
    );
}

/// Each value of `asyncua_server.py`, as Cyclone DDS reads it.
fn built_in() -> Value {
    let node = |namespace: u16, id| json!({ "namespace_index": namespace, "identifier_type": id });
    json!({
        "Boolean": true, "SByte": -128, "Byte": 255, "Int16": i16::MIN, "UInt16": u16::MAX,
        "Int32": i32::MIN, "UInt32": u32::MAX, "Int64": i64::MIN, "UInt64": u64::MAX,
        "Float": 1.5, "Double": -2.25, "String": "Maß\x1b", "DateTime": 126_227_808_000_000_000_i64,
        "Guid": { "data1": 0x0102_0304, "data2": 0x0506, "data3": 0x0708, "data4": [9, 10, 11, 12, 13, 14, 15, 16] },
        "ByteString": [0, 255], "XmlElement": "<a/>", "NodeId": node(3, json!([1, "x"])),
        "ExpandedNodeId": { "namespace_index": 0, "identifier_type": [0, 7], "namespace_uri": "", "server_index": 0 },
        "StatusCode": 0x8034_0000_u32, "QualifiedName": { "namespace_index": 2, "name": "q" },
        "LocalizedText": { "locale": "de", "text": "Tür" },
        "ExtensionObject": { "type_id": node(3, json!([0, 9])), "body": [1, [1, 2]] },
    })
}

#[test]
#[ignore = "needs root and the peers"]
fn browse_writes_a_configuration_that_carries_every_built_in_type() {
    let (site, installation) = (Site::new(), Installation::new());
    let _server = Server::asyncua(&site, &[]);
    let browse = |more: &[&str]| {
        let arguments = [&["browse", URL, "--security-mode", "none"], more].concat();
        installation.output(Some(&site.cell_port.ns), &arguments)
    };
    let tree = browse(&[]);
    for line in [
        "│  └─ Altitude: Double = 500.0  ns=2;s=DeviceVars.Altitude",
        r#"String: String = "Maß\u001b"  ns=2;s=Scalars.String"#,
        "Byte: Byte[1, 2] = [255, 255]  ns=2;s=Grids.Byte",
        r#"Job: Job = {ToolName: "drill", Mode: 1, Path: [{X: 1.0, Y: 2.0}]}"#,
    ] {
        assert!(tree.contains(line), "no {line} in\n{tree}");
    }
    let one: Value =
        serde_json::from_str(&browse(&["/Objects/Device/Latitude", "--json"])).unwrap();
    assert_eq!(
        one["node_id"],
        "nsu=urn:example:device;s=DeviceVars.Latitude"
    );
    assert_eq!(one["value"]["value"], 48.25);

    installation.write(
        "all.toml",
        &browse(&["--emit-config", "--interface", "plant0"]),
    );
    installation.write(
        "all.idl",
        &installation.output(None, &["types", "all.toml"]),
    );
    let topics = ["Scalars", "Arrays", "Grids", "Cell"].map(|it| format!("Objects/{it}={it}"));
    let arguments: Vec<_> = topics
        .iter()
        .map(String::as_str)
        .chain(["--durable"])
        .collect();
    let mut readers = Readers::start(&site, &installation.path("all.idl"), &arguments);
    let _gateway = run(installation, &site, &["all.toml"]);

    let each = |shape: fn(Value) -> Value| {
        let Value::Object(values) = built_in() else {
            unreachable!()
        };
        Value::from_iter(values.into_iter().map(|(name, value)| (name, shape(value))))
    };
    assert_eq!(readers.next("Objects/Scalars"), built_in());
    assert_eq!(readers.next("Objects/Arrays"), each(|it| json!([it, it])));
    let grid = |it| json!({ "array": [it, it], "array_dimensions": [1, 2] });
    assert_eq!(readers.next("Objects/Grids"), each(grid));
    let job =
        json!({ "ToolName": "drill", "Mode": 1, "Path": [{ "X": 1.0, "Y": 2.0 }], "Note": null });
    assert_eq!(
        readers.next("Objects/Cell"),
        json!({ "Job": job, "Empty": [] })
    );
}

const TYPES: &str = "
@final enum Mode { IDLE, RUN };
@final struct Point { float x; float y; };
@final struct Job { Mode mode; sequence<Point, 4> path; string tool_name; };
@final struct Place { double north; int16 height; };
@final struct Mixed { @key uint8 id; Place place; Job job; int32 limits[2]; };
@final struct Told { double value; uint32 status; int64 time; };
@final struct Label { string text; };
";

const MAPPING: &str = r#"
types = ["types.idl"]
[subscription.s.input.one]
opcua_connection = "plc"
publishing_interval = "300ms"
data_item.north.node_id = "/Objects/Device/Latitude"
data_item.job.node_id = "ns=2;s=Job"
[subscription.s.input.two]
opcua_connection = "plc"
data_item.height.node_id = "ns=2;s=DeviceVars.Altitude"
data_item.text.node_id = "ns=2;s=Scalars.String"
[subscription.s.input.two.data_item.mean]
node_id = "ns=2;s=DeviceVars.Longitude"
aggregate_filter = { aggregate_type = "Average", processing_interval = "2s", start_time = "2001-01-01T00:00:00Z", percent_data_bad = 20 }

[subscription.s.output.mixed]
dds = "plant"
topic = "mixed"
type = "Mixed"
input = "one"
field.id.value = 7
field.limits.value = [-1, 1]
field."place.north".data_item = "north"
field."place.height" = { input = "two", data_item = "height" }
field.job.data_item = "job"

[subscription.s.output.text]
dds = "plant"
topic = "text"
type = "Label"
field.text = { input = "two", data_item = "text" }

[subscription.s.output.mean]
dds = "plant"
topic = "mean"
type = "Label"
field.text = { input = "two", data_item = "mean" }

[subscription.s.output.told]
dds = "plant"
topic = "told"
type = "Told"
input = "one"
field.value.data_item = "north"
field.status = { data_item = "north", part = "status" }
field.time = { data_item = "north", part = "source_timestamp" }
"#;

#[test]
#[ignore = "needs root and the peers"]
fn inputs_mix_into_members_and_what_is_bad_or_does_not_fit_shows() {
    let (site, installation) = (Site::new(), Installation::new());
    installation.write("types.idl", TYPES);
    installation.write("mapping.toml", MAPPING);
    installation.write("site.toml", &format!("{SITE}endpoint_url = \"{URL}\""));
    let idl = installation.path("types.idl");
    let mut readers = Readers::start(&site, &idl, &["mixed=Mixed", "told=Told", "mean=Label"]);
    let gateway = run(installation, &site, &["mapping.toml", "site.toml"]);
    wait_matched(&gateway, &readers, "s", &["mixed", "told", "mean"]);
    let mut server = Server::asyncua(&site, &[]);
    (server.program)
        .wait_for_line("aggregate i=2342 2001-01-01 00:00:00+00:00 2000.0 False True 20 100 False");

    let mixed = |north: f64, height: i16| {
        let job = json!({ "mode": 1, "path": [{ "x": 1.0, "y": 2.0 }], "tool_name": "drill" });
        json!({ "id": 7, "place": { "north": north, "height": height }, "job": job, "limits": [-1, 1] })
    };
    assert_eq!(readers.next("mixed"), mixed(48.25, 500));
    assert_eq!(readers.next("told")["value"], 48.25);

    gateway.wait_eq("/subscriptions/s/inputs/two/monitored", 3);
    server.command("set DeviceVars.Longitude Double 13.0");
    assert_eq!(readers.next("mean")["text"], "12.25");

    // Changes that share a message are each a sample.
    let norths = [1.0, 2.0, 3.0];
    for north in norths {
        server.command(&format!("set DeviceVars.Latitude Double {north:?}"));
    }
    let told = |value: f64| json!({ "value": value, "status": 0, "time": built_in()["DateTime"] });
    for north in norths {
        assert_eq!(readers.next("mixed"), mixed(north, 500));
        assert_eq!(readers.next("told"), told(north));
    }

    let output = "/subscriptions/s/outputs/mixed";
    server.command("set DeviceVars.Altitude Double 40000.0");
    assert_eq!(readers.next("mixed"), "withdrawn");
    gateway.wait_eq(&format!("{output}/dropped/does_not_fit"), 1);
    let complaint = "place.height: 40000.0 does not fit int16";
    assert_eq!(gateway.get(&format!("{output}/last_error")), complaint);
    assert!(gateway.program.log().contains(complaint));
    server.command("set DeviceVars.Altitude Double -4.0");
    assert_eq!(readers.next("mixed"), mixed(3.0, -4));

    // Python sends this surrogate as the byte 0xDF, which is Latin-1.
    server.command(r#"set Scalars.String String "Ma\udcdf""#);
    gateway.wait_eq(
        "/subscriptions/s/outputs/text/waiting_for",
        "text (BadDecodingError)",
    );
    assert_eq!(gateway.number("/opcua_connections/plc/connects"), 1);

    server.command("bad DeviceVars.Latitude");
    assert_eq!(readers.next("mixed"), "withdrawn");
    let sample = readers.next("told");
    assert_eq!(
        (&sample["value"], &sample["status"]),
        (&json!(3.0), &json!(0x808c_0000_u32))
    );
    gateway.wait_eq(&format!("{output}/dropped/bad_status"), 1);
    drop(server);
    assert_eq!(readers.next("told")["status"], 0x8031_0000_u32);
}

const PARTS: &str = r#"
types = ["types.idl"]
[subscription.s.input.i]
opcua_connection = "plc"
publishing_interval = "20ms"
data_item.flow = { node_id = "ns=1;s=Flow", data_change_filter = { deadband_type = "percent", deadband_value = 10 } }
data_item.row = { node_id = "ns=1;s=Row", index_range = "1:2" }
data_item.name = { node_id = "ns=1;s=Row", attribute = "BrowseName" }
data_item.level.node_id = "ns=1;s=Level"
data_item.mean = { node_id = "ns=1;s=Level", aggregate_filter = { aggregate_type = "Average", processing_interval = "1s" } }
[subscription.s.output.parts]
dds = "plant"
topic = "parts"
type = "Parts"
field = { flow.data_item = "flow", row.data_item = "row", name.data_item = "name", level.data_item = "level" }
"#;

#[test]
#[ignore = "needs root and the peers"]
fn items_take_a_percent_deadband_an_index_range_and_another_attribute() {
    let (site, installation) = (Site::new(), Installation::new());
    let parts =
        "@final struct Parts { double flow; sequence<double> row; string name; double level; };";
    installation.write("types.idl", parts);
    installation.write("parts.toml", PARTS);
    installation.write("site.toml", &format!("{SITE}endpoint_url = \"{URL}\""));
    let checked = installation.output(None, &["check", "parts.toml", "site.toml"]);
    assert!(checked.ends_with("bridges: 1 to DDS topics, 0 of services"));
    let mut readers = Readers::start(&site, &installation.path("types.idl"), &["parts=Parts"]);
    let gateway = run(installation, &site, &["parts.toml", "site.toml"]);
    wait_matched(&gateway, &readers, "s", &["parts"]);
    let mut server = Server::start(&site, &mut Server::open62541());
    let sample = |flow: f64, level: f64| json!({ "flow": flow, "row": [11.0, 12.0], "name": "1:Row", "level": level });
    assert_eq!(readers.next("parts"), sample(0.0, 1.0));

    // A tenth of the range is 20. An absolute deadband of 10 would let this through.
    server.command("set Flow 15");
    for level in [2.0, 3.0] {
        server.command(&format!("set Level {level}"));
        assert_eq!(readers.next("parts"), sample(0.0, level));
    }
    server.command("set Flow 25");
    assert_eq!(readers.next("parts"), sample(25.0, 3.0));

    // This server computes no aggregates.
    let refused = |why: &Value| why.to_string().contains("Filter");
    gateway.wait("/subscriptions/s/inputs/i/refused/mean", refused);
}

#[test]
#[ignore = "needs root"]
fn the_control_plane_keeps_off_the_core_of_a_pipeline() {
    let (site, installation) = (Site::new(), Installation::new());
    let [first, second] = allowed_cores();
    let settings = |core| {
        format!("dataplane = {{ cores = [{core}], wait = 'spin' }}\n{SITE}endpoint_url = '{URL}'")
    };
    installation.write("site.toml", &settings(first));
    let gateway = run(installation, &site, &["site.toml"]);
    let moves = |from: usize, to: usize| {
        let tasks = format!("/proc/{}/task", gateway.pid("controlplane"));
        wait_until("each thread to move", || {
            fs::read_dir(&tasks).unwrap().flatten().all(|task| {
                let id = task.file_name().to_str().unwrap().parse().unwrap();
                sched_getaffinity(Pid::from_raw(id))
                    .is_ok_and(|cores| !cores.is_set(from) && cores.is_set(to))
            })
        });
    };
    moves(first, second);
    gateway.installation.write("site.toml", &settings(second));
    signal(gateway.program.process.id().into(), Signal::HUP);
    moves(second, first);
}
