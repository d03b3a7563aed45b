//! A secured DDS domain, shared with Fast DDS.

use std::process::Command;

use taktgate_lab::Signal;

use crate::harness::{
    Capture, Config, Frame, Gateway, Installation, Peer, Program, Site, assert_same_values,
    cross_in_step, signal, wait_until,
};
use crate::staleness::wait_for_quality;

/// Makes an authority in `directory`, whose members may use the topics that end in `Axis`.
fn make_files(installation: &Installation, directory: &str, names: &[&str]) {
    let script = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/examples/dds-security/make-files"
    );
    let mut command = Command::new(script);
    command.arg(installation.path(directory)).args(names);
    assert!(
        Program::start(None, command.env("TOPICS", "*Axis"))
            .wait()
            .success()
    );
}

fn secured(config: Config) -> Config {
    config.with(
        "[dds.plant.security]
         identity_ca = 'plant/ca.pem'
         identity_certificate = 'plant/gateway.pem'
         private_key = 'plant/gateway.key'
         permissions_ca = 'plant/ca.pem'
         governance = 'plant/governance.p7s'
         permissions = 'plant/gateway.p7s'",
    )
}

/// A matched reader and a matched writer.
#[track_caller]
fn members(site: &Site, gateway: &Gateway) -> [Peer; 2] {
    [("reader", false), ("writer", true)].map(|(name, writes)| {
        let identity = gateway.installation.path(&format!("plant/{name}"));
        let start = || site.plant.secured_peer(writes, Some(&identity));
        gateway.matched_peer(
            if writes {
                "/writers/Axis"
            } else {
                "/readers/Axis"
            },
            start,
        )
    })
}

/// Publishes until a sample arrives. A match does not say that the keys have been exchanged.
#[track_caller]
fn reach(reader: &Peer, publisher: &mut Peer) {
    let before = reader.at_least("Axis", 0).len();
    wait_until("a sample to cross into DDS", || {
        publisher.write(1);
        reader.at_least("Axis", 0).len() > before
    });
}

fn holds(frame: &Frame, bytes: &[u8]) -> bool {
    frame.payload.windows(bytes.len()).any(|it| it == bytes)
}

#[test]
#[ignore = "needs root and the peers"]
fn members_of_a_secured_domain_get_both_routes_and_outsiders_nothing() {
    let (site, installation) = (Site::new(), Installation::verbose());
    make_files(&installation, "plant", &["gateway", "reader", "writer"]);
    make_files(&installation, "other", &["stranger"]);
    let config = Config::new(&site, "auto").inbound(&["Axis", "Scalars"]);
    let config =
        secured(config.outbound(&["Axis"])).with("writer.Axis.from.reliability = 'reliable'");
    let capture = Capture::start(&site.plant);
    let gateway = Gateway::start_from(installation, &site, &config);
    let routes = gateway
        .installation
        .output(None, &["check", "gateway.toml"]);
    assert_eq!(
        routes.matches("leaves the fast path").count(),
        3,
        "{routes}"
    );

    let stranger = gateway.installation.path("other/stranger");
    let outsiders = [None, Some(&*stranger)].map(|it| site.plant.secured_peer(false, it));
    let [reader, mut writer] = members(&site, &gateway);
    let mut publisher = site.cell.publisher(&["Axis"], "");
    reach(&reader, &mut publisher);
    publisher.write(12);
    let sent = publisher.written("Axis");
    let received = reader.up_to("Axis", &sent[sent.len() - 1]);
    assert_same_values(&received[received.len() - 12..], &sent[sent.len() - 12..]);

    let subscriber = site.cell.subscriber(&["Axis"], "");
    cross_in_step("Axis", &mut writer, &[&subscriber]);
    assert!(writer.program.wait().success());
    gateway.wait_eq("/writers/Axis/state", "Error");

    // The permissions do not name this topic.
    let refusal = gateway.get("/readers/Scalars/dds/incompatible/all");
    assert!(
        refusal.as_str().unwrap().contains("Not allowed"),
        "{refusal}"
    );
    for outsider in outsiders {
        assert_eq!(outsider.program.lines(), ["ready"]);
    }
    let frames = capture.finish(|frame| frame.is_from(&site.plant_port) && frame.is_rtps());
    assert!(!frames.is_empty());
    for frame in frames {
        let is_open = frame.has_sample() || holds(&frame, b"in/Axis");
        assert!(!is_open, "{:02x?}", frame.payload);
    }
    let key = std::fs::read_to_string(gateway.installation.path("plant/gateway.key")).unwrap();
    assert!(!gateway.program.log().contains(key.lines().nth(1).unwrap()));
}

#[test]
#[ignore = "needs root and the peers"]
fn routes_through_the_control_plane_outlive_either_plane() {
    let (site, installation) = (Site::new(), Installation::new());
    make_files(&installation, "plant", &["gateway", "reader", "writer"]);
    let config = secured(Config::new(&site, "auto").both_ways(&["Axis"]));
    let gateway = Gateway::start_from(installation, &site, &config);
    let [reader, mut writer] = members(&site, &gateway);
    let mut publisher = site.cell.publisher(&["Axis"], "");
    let cell = Capture::start(&site.cell);

    for plane in ["dataplane", "controlplane"] {
        let restarts = format!("/processes/{plane}/restarts");
        signal(gateway.pid(plane), Signal::KILL);
        gateway.wait_eq(&restarts, 1);
        reach(&reader, &mut publisher);
        wait_until("a sample to cross out of DDS", || {
            writer.write(1);
            gateway.get("/writers/Axis/state") == "Operational"
        });
    }

    // The participant follows its interface to another address.
    for change in ["flush dev plant0", "add 10.2.0.77/24 dev plant0"] {
        let arguments: Vec<_> = ["address"].into_iter().chain(change.split(' ')).collect();
        site.plant_port.run("ip", &arguments);
    }
    gateway.wait("/dds/plant/discovery_locator", |locator| {
        locator
            .as_str()
            .is_some_and(|it| it.starts_with("10.2.0.77:"))
    });
    reach(&reader, &mut publisher);
    let accepted = gateway.number("/writers/Axis/accepted");
    wait_until("a sample to cross to the new address", || {
        writer.write(1);
        gateway.number("/writers/Axis/accepted") > accepted
    });

    // A control plane that hangs vouches for nothing.
    let control_plane = gateway.pid("controlplane");
    wait_for_quality(&cell, true);
    signal(control_plane, Signal::STOP);
    wait_for_quality(&cell, false);
    signal(control_plane, Signal::CONT);
}

#[test]
#[ignore = "needs root and openssl"]
fn what_would_keep_a_participant_out_of_its_domain_is_a_configuration_error() {
    let (site, installation) = (Site::new(), Installation::new());
    make_files(&installation, "plant", &["gateway"]);
    make_files(&installation, "other", &["gateway"]);
    let check = |change: &str| {
        let config = secured(Config::new(&site, "auto").both_ways(&["Axis"])).with(change);
        installation.write("gateway.toml", &config.to_string());
        let mut program = installation.start(None, &["check", "gateway.toml"]);
        (program.wait().code(), program.log())
    };
    let mut encrypt = Command::new("openssl");
    encrypt.args("ec -in gateway.key -out locked.key -aes256 -passout pass:sesame".split(' '));
    assert!(
        Program::start(None, encrypt.current_dir(installation.path("plant")))
            .wait()
            .success()
    );
    installation.write("password", "sesame\r\n");
    let locked =
        "dds.plant.security = { private_key = 'plant/locked.key', password_file = 'password' }";
    assert_eq!(check(locked).0, Some(0));

    let file = |key: &str, file: &str| format!("dds.plant.security.{key} = '{file}'");
    for (change, cause) in [
        (
            file("private_key", "plant/locked.key"),
            "no private key that can be read",
        ),
        (
            file("private_key", "other/gateway.key"),
            "is not the key of",
        ),
        (
            file("identity_ca", "other/ca.pem"),
            "was not issued by identity_ca",
        ),
        (
            file("identity_ca", "plant/gateway.xml"),
            "holds no X.509 certificate",
        ),
        (
            file("governance", "plant/governance.xml"),
            "is not a signed S/MIME message",
        ),
        (
            file("permissions", "other/gateway.p7s"),
            "was not signed by permissions_ca",
        ),
        (file("permissions", "absent"), "cannot read"),
        (
            "dds.plant.domain = 1".into(),
            "no <domain_rule> for domain 1",
        ),
        (
            "dds.plant.multicast = false".into(),
            "rustdds has no `multicast = false`",
        ),
        (
            "reader.Axis.to.partition = 'a'".into(),
            "rustdds has no partition",
        ),
        (
            "writer.Axis.from.deadline = '1s'".into(),
            "no deadline for readers",
        ),
    ] {
        let (status, log) = check(&change);
        assert!(status == Some(78) && log.contains(cause), "{change}: {log}");
    }
}
