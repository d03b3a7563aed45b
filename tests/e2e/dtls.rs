//! UADP over DTLS 1.3, against wolfSSL and between two gateways.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::uadp::{self, BODY_AT, Message};
use crate::harness::{
    Config, Gateway, Installation, Program, Site, Stack, Station, built, signal, wait_until,
};

const AES_128: &str = "TLS_AES_128_GCM_SHA256";
const SUITES: [&str; 3] = [
    AES_128,
    "TLS_AES_256_GCM_SHA384",
    "TLS_CHACHA20_POLY1305_SHA256",
];

/// A self-signed certificate for `host`, as `NAME.der` and `NAME.key`.
fn certificate(installation: &Installation, name: &str, curve: &str, host: &str) -> PathBuf {
    let path = installation.path(name);
    let mut openssl = Command::new("openssl");
    openssl.args([
        "req", "-x509", "-nodes", "-newkey", "ec", "-outform", "DER", "-pkeyopt",
    ]);
    openssl
        .arg(format!("ec_paramgen_curve:{curve}"))
        .args(["-subj", &format!("/CN={name}")]);
    openssl.args([
        "-addext",
        &format!("subjectAltName=URI:urn:{name},IP:{host}"),
    ]);
    openssl
        .arg("-out")
        .arg(path.with_extension("der"))
        .arg("-keyout")
        .arg(path.with_extension("pem"));
    assert!(openssl.output().unwrap().status.success());
    let mut convert = Command::new("openssl");
    convert
        .args(["pkey", "-outform", "DER", "-in"])
        .arg(path.with_extension("pem"));
    assert!(
        convert
            .arg("-out")
            .arg(path.with_extension("key"))
            .status()
            .unwrap()
            .success()
    );
    path
}

fn trust(installation: &Installation, certificate: PathBuf) {
    installation.output(None, &["cert", "trust", certificate.to_str().unwrap()]);
}

fn own_certificate(installation: &Installation) -> PathBuf {
    let shown = installation.output(None, &["cert", "dtls"]);
    let file = shown
        .lines()
        .find_map(|line| line.trim().strip_prefix("file"))
        .unwrap();
    installation.path(file.trim())
}

struct WolfSsl(Program);

impl WolfSsl {
    /// `role` is that, an address and a port.
    fn start(
        at: &Station,
        role: &str,
        suite: &str,
        gateway: &Installation,
        identity: Option<&PathBuf>,
    ) -> Self {
        let mut command = Command::new(built("bin/wolfssl"));
        let suite = suite
            .replace("TLS_AES_", "TLS13-AES")
            .replace("TLS_", "TLS13-")
            .replace('_', "-");
        command
            .args(role.split(' '))
            .arg(suite)
            .arg(own_certificate(gateway));
        command.args(
            identity
                .iter()
                .flat_map(|it| ["der", "key"].map(|suffix| it.with_extension(suffix))),
        );
        let program = Program::start(Some(&at.ns), &mut command);
        program.wait_for_line("ready");
        Self(program)
    }

    fn send(&mut self, counter: u16) {
        let hex: String = Message::axis(counter)
            .bytes()
            .iter()
            .map(|it| format!("{it:02x}"))
            .collect();
        writeln!(self.0.process.stdin.as_mut().unwrap(), "{hex}").unwrap();
    }

    /// Waits for the gateway's message of this `Axis`.
    fn expect(&self, counter: u16) {
        let body = [&[4, 0], &uadp::variants(counter).concat()[..]].concat();
        let hex: String = body.iter().map(|it| format!("{it:02x}")).collect();
        self.0.wait_for(&format!("sample {counter}"), |lines| {
            let mut records = lines
                .iter()
                .filter_map(|line| line.strip_prefix("received "));
            records
                .any(|it| it.get(2 * BODY_AT..) == Some(&hex))
                .then_some(())
        });
    }

    /// Asserts that a sample comes back from a gateway that echoes.
    fn echoes(&mut self, suite: &str, counter: u16) {
        self.0.wait_for_line(&format!("connected DTLSv1.3 {suite}"));
        self.send(counter);
        self.expect(counter);
    }
}

/// What arrives on the connection `secure` goes into DDS, and back out.
fn echo(site: &Site, connection: &str) -> Config {
    Config::new(site, "socket").with(&format!(
        "[connection.secure]
         publisher_id = 7
         {connection}
         [reader.Axis]
         connection = 'secure'
         dataset = 'Axis'
         to = {{ dds = 'plant', topic = 'in/Axis' }}
         [writer_group.back]
         connection = 'secure'
         writer_group_id = 1
         publishing_interval = '20ms'
         [writer.back]
         writer_group = 'back'
         dataset_writer_id = 1
         dataset = 'Axis'
         samples = 'latest'
         from = {{ reader = 'Axis' }}"
    ))
}

fn says(text: &str) -> impl Fn(&Value) -> bool {
    move |it| it.to_string().contains(text)
}

#[test]
#[ignore = "needs root and the peers"]
fn a_server_takes_trusted_clients_in_each_suite() {
    let (site, installation) = (Site::new(), Installation::unprivileged());
    let known = [("p256", "P-256"), ("p384", "P-384")]
        .map(|(name, curve)| certificate(&installation, name, curve, "10.1.0.2"));
    let stranger = certificate(&installation, "stranger", "P-256", "10.1.0.2");
    known
        .iter()
        .for_each(|it| trust(&installation, it.with_extension("der")));
    let gateway = Gateway::start_from(
        installation,
        &site,
        &echo(&site, "address = 'opc.dtls://localhost'"),
    );
    gateway.wait_eq("/connections/secure/state", "Operational");
    let client = |suite, identity| {
        WolfSsl::start(
            &site.cell,
            "client 10.1.0.1 4843",
            suite,
            &gateway.installation,
            identity,
        )
    };

    let mut refused = client(AES_128, Some(&stranger));
    gateway.wait_eq("/connections/secure/dropped/untrusted", 1);
    refused.0.wait();
    assert!(
        !refused
            .0
            .lines()
            .iter()
            .any(|it| it.starts_with("received"))
    );
    wait_until("the advice", || {
        gateway.program.log().contains("cert trust")
    });
    let _nameless = client(AES_128, None);
    gateway.wait_at_least("/connections/secure/dropped/handshake_failed", 1);
    site.cell
        .socket()
        .send_to(&Message::axis(1).bytes(), "10.1.0.1:4843")
        .unwrap();
    gateway.wait_at_least("/connections/secure/dropped/no_session", 1);
    assert_eq!(gateway.get("/readers/Axis/received"), 0);

    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let mut clients = Vec::new();
    for ((suite, identity), counter) in SUITES.into_iter().zip(known.iter().cycle()).zip(1..) {
        clients.push(client(suite, Some(identity)));
        clients.last_mut().unwrap().echoes(suite, counter);
        clients[0].expect(counter);
    }
    assert!(
        reader.at_least("Axis", 3)[2]
            .values
            .starts_with("counter=3 ")
    );

    let settings = format!(
        "address = 'opc.dtls://10.1.0.1:5000'
        dtls = {{ verify_client_certificate = false, server_cipher_suites = ['{AES_128}'] }}"
    );
    gateway.reload(&echo(&site, &settings), "reloaded");
    clients[0].0.wait_for_line("closed");
    gateway.wait_eq("/connections/secure/state", "Operational");
    let client = |suite| {
        WolfSsl::start(
            &site.cell,
            "client 10.1.0.1 5000",
            suite,
            &gateway.installation,
            None,
        )
    };
    client(AES_128).echoes(AES_128, 4);
    let _other = client(SUITES[1]);
    gateway.wait_at_least("/connections/secure/dropped/handshake_failed", 1);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_client_says_why_it_has_no_session_and_calls_again() {
    let (site, installation) = (Site::new(), Installation::new());
    let right = certificate(&installation, "right", "P-256", "10.1.0.2");
    let elsewhere = certificate(&installation, "elsewhere", "P-256", "10.9.9.9");
    trust(&installation, elsewhere.with_extension("der"));
    let suite = SUITES[2];
    let settings = format!(
        "address = 'opc.dtls://10.1.0.2'
        dtls = {{ client_cipher_suite = '{suite}', idle_timeout = '0s' }}"
    );
    let gateway = Gateway::start_from(installation, &site, &echo(&site, &settings));
    let server = |identity| {
        WolfSsl::start(
            &site.cell,
            "server 10.1.0.2 4843",
            suite,
            &gateway.installation,
            Some(identity),
        )
    };

    gateway.wait("/writer_groups/back", says("Connection refused"));
    assert_eq!(gateway.get("/writer_groups/back/state"), "Error");
    for (identity, complaint) in [(&right, "cert trust"), (&elsewhere, "not for 10.1.0.2")] {
        let mut refused = server(identity);
        wait_until(complaint, || gateway.program.log().contains(complaint));
        refused.0.wait();
        assert!(
            !refused
                .0
                .lines()
                .iter()
                .any(|it| it.starts_with("received"))
        );
    }
    trust(&gateway.installation, right.with_extension("der"));
    for counter in 1..=2 {
        server(&right).echoes(suite, counter);
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn a_subscribing_client_finds_a_publisher_that_has_restarted_in_silence() {
    let site = Site::new();
    let (ours, theirs) = (Installation::new(), Installation::new());
    trust(&ours, own_certificate(&theirs));
    trust(&theirs, own_certificate(&ours));
    let serving = Config::new(&site, "socket").outbound(&["Arrays"]).with(
        "connection.secure = { address = 'opc.dtls://localhost', publisher_id = 7, discovery = true, max_network_message_size = 200 }
         writer_group.cycle = { connection = 'secure', address = 'opc.dtls://10.1.0.2' }",
    );
    let server = Gateway::start_from(ours, &site, &serving);
    let far = site.for_a_gateway_in_the_cell();
    let calling = Config::new(&far, "socket").with(&format!(
        "[connection.secure]
         address = 'opc.dtls://localhost'
         dtls = {{ client_cipher_suite = '{AES_128}', check_host_name = false, idle_timeout = '1s' }}
         [reader.Arrays]
         connection = 'secure'
         address = 'opc.dtls://10.1.0.1'
         dataset = 'Arrays'
         to = {{ dds = 'plant', topic = 'in/Arrays' }}"
    ));
    let client = Gateway::start_from(theirs, &far, &calling);
    let reader = client.reader(Stack::Cyclone, &far.plant, "Arrays", "");
    for restarted in [false, true] {
        if restarted {
            let pid = server.pid("controlplane");
            signal(pid, Signal::KILL);
            server.wait("/processes/controlplane/pid", |it| {
                it.as_u64().is_some_and(|it| it != pid)
            });
        }
        server.wait_eq("/connections/secure/state", "Operational");
        let mut writer = server.writer(Stack::Cyclone, &site.plant, "Arrays", "");
        let before = reader.at_least("Arrays", 0).len();
        wait_until("a sample", || {
            writer.write(1);
            std::thread::sleep(std::time::Duration::from_millis(50));
            reader.at_least("Arrays", 0).len() > before + 2
        });
        let (sent, last) = (
            writer.written("Arrays"),
            reader.at_least("Arrays", 1).pop().unwrap(),
        );
        assert!(sent.iter().any(|it| it.values == last.values), "{last:?}");
    }
}
