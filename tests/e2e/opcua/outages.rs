//! What survives a lost message, a lost connection, a reload and a restart of the control plane.

use serde_json::json;
use taktgate_lab::Signal;

use super::{Readers, Server, URL, make_certificates, run, wait_matched};
use crate::harness::{Gateway, Installation, Site, signal, wait_until};

const TYPES: &str = "
@final struct Level { @key uint8 id; double value; };
@final struct Drive { double speed; int64 turns; };
@final struct Tank { double level; double later; Drive drive; };
@final struct Alarm { @key string message; uint16 severity; };
";

fn common(connection: &str) -> String {
    format!(
        r#"types = ["types.idl"]
        dds.plant.interface = "plant0"
        [opcua_connection.plc]
        endpoint_url = "{URL}"
        max_reconnect_delay = "200ms"
        {connection}
        "#
    )
}

/// A subscription of one item, to the instance `id` of the topic `level`.
fn level(name: &str, id: u8, node: &str) -> String {
    format!(
        r#"[subscription.{name}]
        input.i = {{ opcua_connection = "plc", data_item.v.node_id = "{node}" }}
        output.o = {{ dds = "plant", topic = "level", type = "Level", field.id.value = {id}, field.value.data_item = "v" }}
        "#
    )
}

fn reload(gateway: &Gateway, text: &str) {
    gateway.installation.write("gateway.toml", text);
    signal(gateway.program.process.id().into(), Signal::HUP);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_subscription_outlasts_lost_messages_a_lost_connection_and_a_reload() {
    let (site, installation) = (Site::new(), Installation::new());
    let first = common("security_mode = \"none\"") + &level("a", 1, "ns=2;s=DeviceVars.Altitude");
    installation.write("types.idl", TYPES);
    installation.write("gateway.toml", &first);
    let mut readers = Readers::start(&site, &installation.path("types.idl"), &["level=Level"]);
    let gateway = run(installation, &site, &["gateway.toml"]);
    wait_matched(&gateway, &readers, "a", &["o"]);
    let mut server = Server::asyncua(&site, &[]);
    let sample = |value: f64| json!({ "id": 1, "value": value });
    let input = |member: &str| gateway.number(&format!("/subscriptions/a/inputs/i/{member}"));
    assert_eq!(readers.next("level"), sample(500.0));

    server.command("lose once");
    server.command("set DeviceVars.Altitude Double 1.0");
    assert_eq!(readers.next("level"), sample(1.0));

    // The session is taken up again, and with it the value, which the server does not resend.
    server.command("hang-up");
    gateway.wait_eq("/opcua_connections/plc/connects", 2);
    let mut revived = |expected| while readers.next("level") != expected {};
    revived(sample(1.0));
    assert_eq!((input("subscribes"), input("lost_messages")), (1, 0));
    assert_eq!(gateway.number("/subscriptions/a/outputs/o/withdrawn"), 1);

    // With no session to take up, the subscription moves to a new one.
    server.command("hang-up and-forget-sessions");
    server.command("set DeviceVars.Altitude Double 1.5");
    revived(sample(1.5));
    gateway.wait_eq("/opcua_connections/plc/connects", 3);
    assert_eq!(input("subscribes"), 1);

    server.command("lose forever");
    server.command("set DeviceVars.Altitude Double 2.0");
    revived(sample(2.0));
    assert_eq!((input("subscribes"), input("lost_messages")), (2, 1));

    let data_plane = gateway.pid("dataplane");
    reload(
        &gateway,
        &(first.clone() + &level("b", 2, "ns=2;s=DeviceVars.Latitude")),
    );
    gateway.wait_eq("/subscriptions/b/state", "Operational");
    assert_eq!(
        (input("subscribes"), gateway.pid("dataplane")),
        (2, data_plane)
    );
    assert_eq!(gateway.number("/opcua_connections/plc/connects"), 3);

    // A new control plane gets what was in force, whatever the file says by now.
    gateway.installation.write("gateway.toml", "not TOML");
    signal(gateway.pid("controlplane"), Signal::KILL);
    gateway.wait_eq("/processes/controlplane/restarts", 1);
    gateway.wait_eq("/subscriptions/b/state", "Operational");
    reload(&gateway, &first);
    gateway.wait("/subscriptions/b", serde_json::Value::is_null);
}

const TANK: &str = r#"
[subscription.s.input.i]
opcua_connection = "plc"
publishing_interval = "20ms"
lifetime_count = 3000
data_item.level = { node_id = "ns=1;s=Level", data_change_filter.deadband_value = 5 }
data_item.later.node_id = "/Objects/1:Later"
data_item.drive.node_id = "/Objects/Drive"
[subscription.s.input.i.event_item.e]
node_id = "/Objects/Server"
where.and = [
  { of_type = { node_id = "i=2041" } },
  { not = { between = [{ field = "Severity" }, 200, 300] } },
]
[subscription.s.output]
tank = { dds = "plant", topic = "tank", type = "Tank", field = { level.data_item = "level", later.data_item = "later", drive.data_item = "drive" } }
alarm = { dds = "plant", topic = "alarm", type = "Alarm", field = { message.event_field = "e::Message", severity.event_field = "e::Severity" } }
"#;

#[test]
#[ignore = "needs root and the peers"]
fn open62541_is_trusted_while_the_gateway_runs_and_then_freezes_and_restarts() {
    let (site, installation) = (Site::new(), Installation::new());
    make_certificates(&installation);
    let login = "user_name = \"operator\"\npassword_file = \"password\"\ntimeout = \"4s\"\n\
        secure_channel_lifetime = \"12s\"";
    installation.write("types.idl", TYPES);
    installation.write("gateway.toml", &(common(login) + TANK));
    installation.output(None, &["cert"]);
    let files = ["server.der", "server-key.der", "state/pki/own/cert.der"];
    let mut command = Server::open62541();
    command.args(files.map(|file| installation.path(file)));
    let mut server = Server::start(&site, &mut command);
    let idl = installation.path("types.idl");
    let mut readers = Readers::start(&site, &idl, &["tank=Tank", "alarm=Alarm"]);
    let gateway = run(installation, &site, &["gateway.toml"]);
    wait_matched(&gateway, &readers, "s", &["tank", "alarm"]);

    let is_refusal = |error: &serde_json::Value| error.to_string().contains("is not trusted");
    let refusal = gateway
        .wait("/opcua_connections/plc/error", is_refusal)
        .to_string();
    let thumbprint = &refusal.split_once("cert trust ").unwrap().1[..40];
    gateway
        .installation
        .output(None, &["cert", "trust", thumbprint]);
    gateway.wait_eq(
        "/opcua_connections/plc/security",
        "Aes256_Sha256_RsaPss SignAndEncrypt",
    );

    // One member has no value, since its node is not there yet.
    let missing = "/Objects/1:Later: the server has no such node";
    gateway.wait_eq("/subscriptions/s/inputs/i/refused/later", missing);
    assert_eq!(gateway.number("/subscriptions/s/outputs/tank/written"), 0);
    server.command("add Later 9");
    let tank = |level: f64| json!({ "level": level, "later": 9.0, "drive": { "speed": 2.5, "turns": -3 } });
    assert_eq!(readers.next("tank"), tank(1.0));

    server.command("set Level 4");
    for command in ["event 250 minor", "event 900 fire", "event 100 dust"] {
        server.command(command);
    }
    assert_eq!(
        readers.next("alarm"),
        json!({ "message": "fire", "severity": 900 })
    );
    assert_eq!(
        readers.next("alarm"),
        json!({ "message": "dust", "severity": 100 })
    );
    server.command("set Level 7");
    assert_eq!(readers.next("tank"), tank(7.0));

    server.program.process.signal(Signal::STOP).unwrap();
    for topic in ["tank", "alarm", "alarm"] {
        assert_eq!(readers.next(topic), "withdrawn");
    }
    server.program.process.signal(Signal::CONT).unwrap();
    assert_eq!(readers.next("tank"), tank(7.0));
    assert_eq!(gateway.number("/subscriptions/s/inputs/i/subscribes"), 1);

    drop(server);
    assert_eq!(readers.next("tank"), "withdrawn");
    let mut server = Server::start(&site, &mut command);
    server.command("add Later 9");
    assert_eq!(readers.next("tank"), tank(1.0));
    wait_until("the warning", || {
        gateway.program.log().contains("holds a secret")
    });
    assert!(!gateway.program.log().contains("wörd"));
}
