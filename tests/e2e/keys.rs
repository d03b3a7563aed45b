//! The Security Key Service and its client (Part 14, 5.4.5 and 8).

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::Value;
use taktgate_lab::Signal;

use crate::harness::{
    Capture, Config, Frame, Gateway, Installation, Peer, Program, Site, Stack, built, python,
    signal, wait_for,
};
use crate::security::security_header;
use crate::server::play;

const SERVICE: &str = "opc.tcp://10.1.0.2:4840";
/// At open62541's server.
const LOGIN: &str = "[opcua_connection.peer]
    endpoint_url = 'opc.tcp://10.1.0.2:4840'
    user_name = 'gateway'
    password_file = 'sks.password'
    max_reconnect_delay = '200ms'";
const TOKEN: &str = "/security_groups/cell/token_id";
const FORWARDED: &str = "/readers/Axis/forwarded";
/// Of the frames here, only those of discovery have them.
const EXTENDED_FLAGS_2: u8 = 0x80;
const ENCRYPTED: u8 = 0x03;
const FORCE_KEY_RESET: u8 = 0x08;

/// The files of `certificates.py`. All are for `urn:example:server` at 10.1.0.2.
struct Certificates(Installation);

impl Certificates {
    fn new() -> Self {
        let files = Installation::new();
        let made = python("certificates.py").arg(files.path("")).status();
        assert!(made.unwrap().success());
        Self(files)
    }

    /// With copies of them. Its own is `server.der`, which is also the one that it trusts.
    fn installation(&self) -> Installation {
        // Each change of keys waits for its nonces to be synced, and keys here live 500 ms.
        let installation = Installation::in_memory();
        for file in self.0.files() {
            fs::copy(self.0.path(&file), installation.path(&file)).unwrap();
        }
        installation.output(None, &["cert", "trust", "server.der"]);
        for (file, place) in [
            ("server.der", "state/pki/own/cert.der"),
            ("server-key.pem", "state/pki/private/private.pem"),
        ] {
            fs::create_dir_all(installation.path(place).parent().unwrap()).unwrap();
            fs::copy(self.0.path(file), installation.path(place)).unwrap();
        }
        installation
    }
}

/// A gateway in the cell that serves `cell`, and reads what the site's gateway sends under it.
fn service(cell: &Site, port: u16, group: &str) -> Config {
    Config::new(cell, "socket").with(&format!(
        "security_group.cell = {{ {group} }}
         [opcua_server.main]
         endpoint = 'opc.tcp://10.1.0.2:{port}'
         anonymous_roles = ['security_key_access']
         [reader.Axis]
         connection = 'cell'
         publisher_id = 7
         dataset_writer_id = 1
         security_group = 'cell'"
    ))
}

fn publishing(site: &Site, key_service: &str) -> Config {
    Config::new(site, "auto").outbound(&["Axis"]).with(&format!(
        "security_group.cell.key_service = {key_service}
         writer_group.cycle.security_group = 'cell'"
    ))
}

/// The writer whose one sample the gateway repeats.
fn feed(site: &Site, gateway: &Gateway) -> Peer {
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    writer.write(1);
    gateway.wait_eq("/writers/Axis/accepted", 1);
    writer
}

#[track_caller]
fn wait_for_more(gateway: &Gateway, pointer: &str, more: u64) {
    gateway.wait_at_least(pointer, gateway.number(pointer) + more);
}

/// The flags and the token id of each run of frames. All must be encrypted, with unique nonces.
#[track_caller]
fn keys_used(capture: Capture) -> Vec<(u8, u32)> {
    let (mut nonces, mut runs) = (HashSet::new(), Vec::new());
    for frame in capture.finish(|it| it.is_uadp() && it.payload[1] & EXTENDED_FLAGS_2 == 0) {
        let (flags, token_id, nonce) = security_header(&frame);
        assert_eq!(flags & !FORCE_KEY_RESET, ENCRYPTED);
        assert!(nonces.insert((token_id, nonce)), "a nonce came twice");
        runs.push((flags, token_id));
    }
    runs.dedup();
    runs
}

#[test]
#[ignore = "needs root and the peers"]
fn ten_rotations_at_1_khz_and_the_end_of_a_control_plane_lose_no_sample() {
    let (site, certificates) = (Site::new(), Certificates::new());
    let cell = site.for_a_gateway_in_the_cell();
    let served = service(
        &cell,
        4840,
        "key_lifetime = '500ms', max_future_key_count = 59",
    );
    let served = served.with("reader.Axis.dataset = 'Axis'");
    let mut service = Gateway::start_from(certificates.installation(), &cell, &served);
    let config = publishing(&site, &format!("'{SERVICE}'"));
    let config = config.with("writer_group.cycle.publishing_interval = '1ms'");
    let gateway = Gateway::start_from(certificates.installation(), &site, &config);
    let _writer = feed(&site, &gateway);
    service.wait_at_least(FORWARDED, 1);
    let dropped = service.get("/readers/Axis/dropped");
    let capture = Capture::start(&site.cell);

    let control = gateway.pid("controlplane");
    signal(control, Signal::STOP);
    wait_for_more(&service, TOKEN, 5);
    signal(control, Signal::KILL);
    signal(service.pid("controlplane"), Signal::KILL);
    gateway.wait_at_least("/security_groups/cell/updates", 1);
    wait_for_more(&service, TOKEN, 3);
    let is_eleventh = |frames: Vec<Frame>| {
        let tokens: HashSet<_> = frames.iter().map(|it| security_header(it).1).collect();
        (tokens.len() > 10).then_some(())
    };
    wait_for("ten rotations", || {
        is_eleventh(capture.at_least(1, Frame::is_uadp))
    });
    service.wait_at_least(FORWARDED, gateway.number("/writers/Axis/sent"));
    assert_eq!(service.get("/readers/Axis/dropped"), dropped);
    assert_eq!(service.number("/readers/Axis/lost"), 0);

    // A new data plane gets the keys again, and a service that restarts goes on with the same.
    let dataplane = gateway.pid("dataplane");
    signal(dataplane, Signal::KILL);
    let is_new = |pid: &Value| pid.as_u64().is_some_and(|pid| pid != dataplane);
    gateway.wait("/processes/dataplane/pid", is_new);
    gateway.wait_at_least("/writer_groups/cycle/sent", 1);
    signal(gateway.pid("controlplane"), Signal::STOP);
    service.restart(&cell, &served);
    let verified = |it: &Value| it["dropped"]["invalid"].as_u64() > Some(100);
    let reader = service.wait("/readers/Axis", verified);
    assert!(reader["dropped"]["bad_signature"].is_null(), "{reader}");
    let runs = keys_used(capture);
    assert!(
        runs.is_sorted() && runs.iter().all(|it| it.0 == ENCRYPTED),
        "{runs:?}"
    );
    let file = fs::metadata(service.installation.path("state/keys")).unwrap();
    assert_eq!(file.permissions().mode() & 0o777, 0o600);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_client_fails_over_and_sends_nothing_once_its_keys_have_run_out() {
    let (site, certificates) = (Site::new(), Certificates::new());
    let (cell, second_url) = (site.for_a_gateway_in_the_cell(), "opc.tcp://10.1.0.2:4841");
    let capture = Capture::start(&site.cell);
    let config = publishing(&site, &format!("['{SERVICE}', '{second_url}']"));
    // Each service's reader learns its dataset, from announcements under that service's keys.
    let config = config.with("connection.cell.discovery = true");
    let gateway = Gateway::start_from(certificates.installation(), &site, &config);
    let _writer = feed(&site, &gateway);
    let keyless = |state: &str, why: &str| {
        let is_so = |it: &Value| it["state"] == state && it["waiting_for"] == "keys";
        gateway.wait("/writer_groups/cycle", is_so);
        let says_why = |it: &Value| {
            let text = it.as_str().unwrap_or_default();
            text.starts_with(why) && text.contains(SERVICE) && text.contains(second_url)
        };
        gateway.wait("/security_groups/cell/error", says_why);
        wait_for_more(&gateway, "/writer_groups/cycle/dropped/no_key", 1);
        let sent = gateway.number("/writer_groups/cycle/sent");
        wait_for_more(&gateway, "/writer_groups/cycle/dropped/no_key", 5);
        assert_eq!(gateway.number("/writer_groups/cycle/sent"), sent);
    };
    keyless("PreOperational", "there are no keys yet");

    let start = |port| {
        let config = service(
            &cell,
            port,
            "key_lifetime = '300ms', max_future_key_count = 2",
        );
        Gateway::start_from(certificates.installation(), &cell, &config)
    };
    let services = [SERVICE, second_url]
        .into_iter()
        .zip([4840, 4841].map(start));
    for (url, service) in services {
        gateway.wait_eq("/security_groups/cell/service", url);
        wait_for_more(&service, FORWARDED, 10);
        drop(service);
    }
    keyless("Error", "the keys have run out");
    let summary = gateway.installation.output(None, &["status"]);
    assert!(summary.contains("the keys have run out"), "{summary}");
    let again = start(4840);
    again.wait_at_least(FORWARDED, 10);
    gateway.wait_eq("/writer_groups/cycle/state", "Operational");
    assert!(keys_used(capture).len() > 2);
}

#[test]
#[ignore = "needs root and the peers"]
fn methods_keep_to_their_roles_and_set_up_a_push_that_outlasts_restarts() {
    const TARGET: &str = "opc.tcp://10.1.0.1:4840";
    let (site, certificates) = (Site::new(), Certificates::new());
    let cell = site.for_a_gateway_in_the_cell();
    let served = service(&cell, 4840, "key_lifetime = '1h'").with(
        "reader.Axis.dataset = 'Axis'
         [security_group.private]
         key_lifetime = '1h'
         policy = 'aes128-ctr'
         role_permissions = [{ role = 's=line4', permissions = 4096 }]
         [opcua_server.main]
         allow_unsecured = true
         allow_sign_only = true
         anonymous_roles = ['security_key_access', 'configure_admin', 'operator']
         user.admin = { certificate_file = 'user.der', roles = ['security_key_admin'] }
         user.line4.certificate_file = 'root.der'
         user.line4.roles = ['configure_admin', 'security_key_admin']
         [security_group.foreign]
         key_service = [{ push = true }]
         security_group_id = 'theirs'",
    );
    let mut service = Gateway::start_from(certificates.installation(), &cell, &served);
    let pushed = "[{ push = true, application_uri = 'urn:example:server' }]";
    let config = publishing(&site, pushed).with(&format!(
        "security_group.foreign.key_service = [{{ push = true, application_uri = 'urn:other' }}]
         opcua_server.main = {{ endpoint = '{TARGET}', anonymous_roles = ['security_key_push'] }}"
    ));
    let mut gateway = Gateway::start_from(certificates.installation(), &site, &config);
    let scenario = |service: &Gateway, arguments: &[&str]| {
        service.wait_eq("/opcua_servers/main/state", "Operational");
        let mut more = Command::new(TARGET);
        more.args(arguments);
        play("key_methods", service, (&site.cell, SERVICE), Some(more));
    };
    gateway.wait_eq("/opcua_servers/main/state", "Operational");
    scenario(&service, &[]);
    gateway.wait_eq("/security_groups/cell/service", "urn:example:server");

    // The target sends with the keys that it has stored, while no service is there.
    service.program.process.signal(Signal::TERM).unwrap();
    assert!(service.program.wait().success());
    gateway.restart(&site, &config);
    let capture = Capture::start(&site.cell);
    let _writer = feed(&site, &gateway);
    gateway.wait_at_least("/writers/Axis/sent", 1);
    service.program = service.installation.run(&cell, &served);
    service.wait_at_least(FORWARDED, 1);
    gateway.wait_at_least("/security_groups/cell/updates", 1);

    scenario(&service, &["again"]);
    gateway.wait_eq(TOKEN, 10);
    wait_for_more(&service, FORWARDED, 10);
    let announced = ENCRYPTED | FORCE_KEY_RESET;
    assert_eq!(
        keys_used(capture),
        [(ENCRYPTED, 1), (announced, 1), (ENCRYPTED, 10)]
    );
    assert_eq!(service.get("/push_targets").as_object().unwrap().len(), 1);
}

/// The gateway echoes open62541's counter, which must come back under one key after another.
fn echo(settings: &str, peer_keys: &str) {
    let (site, installation) = (Site::new(), Certificates::new().installation());
    installation.write("sks.password", "secret");
    let config = Config::new(&site, "auto").with(
        "dataset.Counter.fields = [{ name = 'counter', type = 'UInt32' }]
         connection.cell.publisher_id = { type = 'UInt64', value = 7 }
         reader.in = { connection = 'cell', publisher_id = 1, dataset = 'Counter', security_group = 'cell' }
         writer.out = { writer_group = 'out', dataset_writer_id = 1, from.reader = 'in' }
         [writer_group.out]
         connection = 'cell'
         writer_group_id = 1
         publishing_interval = '20ms'
         security_group = 'cell'",
    );
    let gateway = Gateway::start_from(installation, &site, &config.with(settings));
    if peer_keys.starts_with("opc.tcp") {
        gateway.wait_eq("/opcua_servers/main/state", "Operational");
    }
    let mut command = Command::new(built("bin/key_service"));
    let files = ["server.der", "server-key.der"].map(|it| gateway.installation.path(it));
    command.arg(site.cell.interface).args(files).arg(peer_keys);
    let peer = Program::start(Some(&site.cell.ns), &mut command);
    let latest = |lines: &[String]| {
        let mut heard = lines.iter().filter_map(|it| it.strip_prefix("heard "));
        heard.next_back().map_or(0, |it| it.parse::<u32>().unwrap())
    };
    for _ in 0..3 {
        wait_for_more(&gateway, TOKEN, 1);
        let before = latest(&peer.lines());
        peer.wait_for("an echo", |lines| {
            (latest(lines) > before + 2).then_some(())
        });
    }
    assert_eq!(gateway.get("/security_groups/cell/state"), "Operational");
    assert!(gateway.get("/readers/in/dropped")["bad_signature"].is_null());
}

#[test]
#[ignore = "needs root and the peers"]
fn open62541_pulls_our_keys_and_data_flows_under_them() {
    let url = "opc.tcp://10.1.0.1:4840";
    let settings = format!(
        "security_group.cell = {{ key_lifetime = '700ms', max_future_key_count = 59 }}
         opcua_server.main = {{ endpoint = '{url}', anonymous_roles = ['security_key_access'] }}"
    );
    echo(&settings, url);
}

#[test]
#[ignore = "needs root and the peers"]
fn we_pull_the_keys_of_open62541_and_data_flows_under_them() {
    let settings = format!("security_group.cell.key_service = '{SERVICE}'\n{LOGIN}");
    echo(&settings, "serve");
}

#[test]
#[ignore = "needs root and the peers"]
fn we_push_keys_to_open62541_and_data_flows_under_them() {
    let settings = format!(
        "security_group.cell.key_lifetime = '700ms'
         [push_target.peer]
         application_uri = 'urn:example:server'
         endpoint_url = '{SERVICE}'
         security_groups = ['cell']
         {LOGIN}"
    );
    echo(&settings, "pushed");
}
