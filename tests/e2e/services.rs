//! The OPC UA service sets, called by a Cyclone DDS client that is built from the shipped IDL.

use std::io::Write;
use std::process::Command;

use serde_json::json;

use crate::harness::{Config, Gateway, Installation, Program, Site, built, python};
use crate::reliability::lost;

const ASYNCUA: &str = "opc.tcp://10.1.0.2:4840";
const OPEN62541: &str = "opc.tcp://10.1.0.2:4841";

fn server(site: &Site, mut command: Command) -> Program {
    let server = Program::start(Some(&site.cell.ns), &mut command);
    server.wait_for_line("ready");
    server
}

fn asyncua(site: &Site) -> Program {
    server(site, python("services/asyncua_services.py"))
}

fn tell(program: &mut Program, line: &str) {
    writeln!(program.process.stdin.as_mut().unwrap(), "{line}").unwrap();
}

/// A connection and a service set, both of this name.
fn offer(config: Config, name: &str, url: &str, keys: &str) -> Config {
    config.with(&format!(
        "opcua_connection.{name} = {{ endpoint_url = '{url}', security_mode = 'none', timeout = '60s' }}
         [service_set.{name}]
         opcua_connection = '{name}'
         dds = 'plant'
         {keys}"
    ))
}

const ALL: &str = "view = true\nquery = true\nattribute = true\nmethod = true\ntimeout = '60s'";

struct Client {
    program: Program,
    /// How many of its lines have been given.
    seen: usize,
}

impl Client {
    /// Once the gateway's sessions with `servers` are up, and it has matched the client.
    fn start(site: &Site, gateway: &Gateway, servers: &[&str]) -> Self {
        let mut command = Command::new(built("bin/services-client"));
        let program = Program::start(Some(&site.plant.ns), &mut command);
        program.wait_for_line("ready");
        for name in servers {
            gateway.wait_eq(&format!("/service_sets/{name}/state"), "Operational");
            gateway.wait(&format!("/service_sets/{name}/dds"), |endpoints| {
                let mut endpoints = endpoints.as_array().unwrap().iter();
                endpoints.all(|endpoint| endpoint["matched"] == 1)
            });
        }
        Self { program, seen: 1 }
    }

    /// What a scenario of `tests/peers/services/client.c` prints.
    #[track_caller]
    fn run(&mut self, scenario: &str, server: &str) -> Vec<String> {
        tell(&mut self.program, &format!("{scenario} {server}"));
        self.outcome()
    }

    #[track_caller]
    fn outcome(&mut self) -> Vec<String> {
        let lines = self.program.wait_for("the end of a scenario", |lines| {
            let new = &lines[self.seen..];
            Some(new[..new.iter().position(|line| line == "done")?].to_vec())
        });
        self.seen += lines.len() + 1;
        lines
    }
}

/// The rest of each line that starts with the word `label`.
fn labelled<'a>(lines: &'a [String], label: &str) -> Vec<&'a str> {
    let rest = |line: &'a String| line.strip_prefix(label)?.strip_prefix(' ');
    lines.iter().filter_map(rest).collect()
}

/// What both servers must do alike. Gives the lines of the browse.
fn common_operations(client: &mut Client, server: &str) -> Vec<String> {
    let browsed = client.run("browse", server);
    let references = labelled(&browsed, "reference");
    for (name, rest) in [
        ("Objects", "class=1 forward=0 ns=0;i=85"),
        ("Level", "class=2 forward=1 ns=1;s=Level"),
        ("Add", "class=4 forward=1 ns=1;s=Add"),
    ] {
        let expected = format!("{name} {name} {rest}");
        assert!(references.contains(&&*expected), "{expected}: {browsed:?}");
    }
    let expected = [
        "translate_browse_paths_to_node_ids 0 00000000",
        "target ns=1;s=Level",
        "register_nodes 0 00000000",
        "registered ns=1;s=Level",
        "unregister_nodes 0 00000000",
    ];
    assert_eq!(client.run("paths", server), expected);

    let lines = client.run("values", server);
    let (sent, values) = (labelled(&lines, "sent"), labelled(&lines, "value"));
    assert_eq!(labelled(&lines, "status"), ["00000000"; 27]);
    assert_eq!(values.len(), 27);
    for (value, sent) in values.iter().zip(sent) {
        assert!(*value == sent, "{server}: {value:.200} is not {sent:.200}");
    }
    assert_eq!(labelled(&lines, "name"), ["20:1:Level"]);
    assert_eq!(labelled(&lines, "missing"), ["80340000"]);

    assert_eq!(client.run("call", server), ["call 0 00000000", "sum 6:42"]);
    let expected = [
        "history_update 0 00000000",
        "updated 00000000 2",
        "history_read 0 00000000",
        "holds ns=0;i=656",
        "at 10000000 11:1.5",
        "at 20000000 11:2.5",
    ];
    assert_eq!(client.run("history", server), expected);
    browsed
}

#[test]
#[ignore = "needs root and the peers"]
fn every_operation_and_built_in_type_crosses_to_two_servers() {
    let site = Site::new();
    let _open62541 = server(&site, Command::new(built("bin/services-open62541")));
    let asyncua = asyncua(&site);
    let config = offer(Config::new(&site, "auto"), "python", ASYNCUA, ALL);
    let gateway = Gateway::start(&site, &offer(config, "c", OPEN62541, ALL));
    let mut client = Client::start(&site, &gateway, &["python", "c"]);

    // A server_id is a connection's name or its URL.
    let browsed = common_operations(&mut client, OPEN62541);
    assert_eq!(labelled(&browsed, "browse_next"), ["0 00000000"]);
    assert_eq!(gateway.get("/service_sets/c/requests/browse_next"), 1);
    common_operations(&mut client, "python");

    let expected = [
        "query_first 0 00000000",
        "node ns=1;s=Cell",
        "type ns=0;i=58",
        "values 6:1",
        "parsed 80340000 filter 80490000 symbol 0 outer inner symbol",
        "query_next 0 00000000",
        "node ns=1;s=Cell",
        "type ns=0;i=58",
        "values 6:2",
        "left 0",
    ];
    assert_eq!(client.run("query", "python"), expected);
    let lines = client.run("rare_history", "python");
    let kinds = ["659", "11217", "656", "656"].map(|id| format!("ns=0;i={id}"));
    assert_eq!(labelled(&lines, "holds"), kinds);
    let values = ["12:on", "12:off", "11:0.25", "11:0.25", "11:0.25"];
    assert_eq!(labelled(&lines, "at -1"), values);
    assert_eq!(labelled(&lines, "results"), ["5"]);

    // A round trip would hide a mistake that is made both ways, so this is what the server saw.
    let seen: Vec<_> = include_str!("services_seen.txt").lines().collect();
    asyncua.wait_for_line(seen[seen.len() - 1]);
    assert_eq!(asyncua.lines(), seen);
}

#[test]
#[ignore = "needs root and the peers"]
fn requests_are_bounded_and_each_refusal_has_its_reply() {
    let site = Site::new();
    let mut asyncua = asyncua(&site);
    let bounds = format!("{ALL}\nmax_concurrent_requests = 3\nmax_queued_requests = 2");
    let config = offer(Config::new(&site, "auto"), "plc", ASYNCUA, &bounds);
    let config = offer(
        config,
        "hasty",
        ASYNCUA,
        "attribute = true\ntimeout = '200ms'",
    );
    let config = offer(config, "down", OPEN62541, "attribute = true");
    let gateway = Gateway::start(&site, &config);
    let mut client = Client::start(&site, &gateway, &["plc", "hasty"]);

    for (scenario, server, outcome, cause) in [
        (
            "read_one",
            "nobody",
            "2 804f0000",
            r#"["down", "hasty", "plc"]"#,
        ),
        ("read_bad_range", "plc", "2 80360000", "index_range"),
        (
            "read_never",
            "hasty",
            "0 800a0000",
            "no response within 200ms",
        ),
        ("read_one", "down", "0 800d0000", ""),
    ] {
        let lines = client.run(scenario, server);
        assert_eq!(labelled(&lines, "read"), [outcome], "{scenario} {server}");
        assert!(labelled(&lines, "because")[0].contains(cause), "{lines:?}");
    }
    assert_eq!(client.run("call", "hasty"), ["call 1 800b0000"]);
    assert_eq!(client.run("unknown", "plc"), ["unknown 4 related=1"]);
    let failed = json!({ "disabled": 1, "timeout": 1 });
    assert_eq!(gateway.get("/service_sets/hasty/failed"), failed);
    let dropped = json!({ "other_instance": 1, "unknown_operation": 1, "unknown_server": 1 });
    assert_eq!(gateway.get("/service_sets/plc/dropped"), dropped);
    assert_eq!(gateway.get("/service_sets/down/state"), "Error");

    // Of seven requests, three are at the server, two wait, and two are refused.
    tell(&mut client.program, "read_held plc");
    gateway.wait_eq("/service_sets/plc/failed/queue_full", 2);
    let held = |lines: &[String]| lines.iter().filter(|line| *line == "held").count();
    asyncua.wait_for("three requests", |lines| (held(lines) >= 3).then_some(()));
    assert_eq!(gateway.get("/service_sets/plc/pending"), 5);
    assert_eq!(held(&asyncua.lines()), 3);
    tell(&mut asyncua, "release");
    let mut outcomes = client.outcome();
    outcomes.sort();
    let expected = [&["read 0 00000000"; 5][..], &["read 3 80040000"; 2]];
    assert_eq!(outcomes, expected.concat());
    assert_eq!(gateway.get("/service_sets/plc/pending"), 0);
}

/// Cyclone DDS starts after the last sample that its first heartbeat names.
#[test]
#[ignore = "needs root and the peers"]
fn a_first_reply_is_repaired_though_the_client_missed_the_heartbeat_of_the_match() {
    let site = Site::new();
    // Behind the UDP and RTPS headers and an INFO_TS stands a HEARTBEAT (7) with the count 1, or a
    // DATA (0x15), of a writer with no key (3). Repairs come by unicast.
    let rules = "table ip loss {
        chain in {
            type filter hook input priority 0
            meta l4proto udp @th,320,8 7 @th,408,8 3 @th,544,32 0x01000000 counter drop
        }
        chain data {
            type filter hook input priority 0
            udp dport 7401 @th,320,8 0x15 @th,440,8 3 counter drop
        }
    }";
    site.plant.run("nft", &[rules]);
    let _server = server(&site, Command::new(built("bin/services-open62541")));
    let config = offer(Config::new(&site, "auto"), "plc", OPEN62541, ALL);
    let gateway = Gateway::start(&site, &config);
    let mut client = Client::start(&site, &gateway, &["plc"]);

    let lines = client.run("read_one", "plc");
    assert_eq!(labelled(&lines, "read"), ["0 00000000"]);
    assert_eq!(client.run("call", "plc"), ["call 0 00000000", "sum 6:42"]);
    assert!(lost(&site.plant, "in") >= 4 && lost(&site.plant, "data") >= 2);
}

/// The services of the specification's example (10.3.1), with the example client.
#[test]
#[ignore = "needs root and the peers"]
fn the_specifications_example_serves_only_its_enabled_sets() {
    let site = Site::new();
    let _server = server(&site, Command::new(built("bin/services-open62541")));
    let installation = Installation::new();
    let xml = include_str!("../../examples/services/gateway.xml");
    installation.write(
        "gateway.xml",
        &xml.replace("opc.tcp://10.10.100.130:55001", OPEN62541),
    );
    installation.write(
        "host.toml",
        "dds.MyDomainParticipant.interface = 'plant0'
         opcua_connection.MyServerConnection.security_mode = 'none'",
    );
    let arguments = ["run", "gateway.xml", "host.toml"];
    let program = installation.start(Some(&site.cell_port.ns), &arguments);
    let gateway = Gateway::once_ready(program, installation);
    gateway.wait_eq("/service_sets/MyOpcUa2DdsBridge/state", "Operational");

    let endpoints = gateway.get("/service_sets/MyOpcUa2DdsBridge/dds");
    let topics = endpoints.as_array().unwrap().iter();
    let topics: Vec<_> = topics.map(|it| it["topic"].as_str().unwrap()).collect();
    let expected = ["VIEW_View", "ATTRIBUTE_Attribute"].map(|interface| {
        ["Request", "Reply"].map(|it| format!("OMG_DDSOPCUA_OPCUA2DDS_{interface}_Service_{it}"))
    });
    assert_eq!(topics, expected.concat());

    let example = built("bin/services-example");
    let arguments = ["MyServerConnection", "1", "Cell"];
    let listing = site.plant.run(example.to_str().unwrap(), &arguments);
    let mut listing: Vec<_> = listing.lines().collect();
    listing.sort_unstable();
    assert_eq!(listing, ["Add ns=1;s=Add", "Level ns=1;s=Level = 11:0.5"]);
}
