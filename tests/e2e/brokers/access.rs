//! TLS, WebSocket, logins, and brokers that refuse something.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::{io, thread};

use super::*;
use crate::harness::Installation;
use crate::harness::broker::Mosquitto;

const PASSWORD: &str = "sésame 4711";

#[test]
#[ignore = "needs root and the peers"]
fn mqtt_verifies_the_broker_and_logs_in() {
    let site = Site::new();
    let tls = "cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key";
    let mut broker = Mosquitto::prepare(
        &site.plant,
        &format!(
            "listener 8883\n{tls}\npassword_file passwords\nacl_file rights
listener 8884\n{tls}\nrequire_certificate true\nuse_identity_as_username true
listener 443\nprotocol websockets\nsocket_domain ipv4\n{tls}\npassword_file passwords"
        ),
    );
    let home = &broker.home;
    home.write("rights", "user gateway\ntopic readwrite opcua/#\n");
    home.run(Command::new("mosquitto_passwd").args(["-c", "-b", "passwords", "gateway", PASSWORD]));
    let file = |key: &str, name: &str| format!("{key} = {:?}\n", home.path(name));
    home.write("right", format!("{PASSWORD}\r\n"));
    home.write("wrong", "sesame 4712");
    let (ca, other_ca) = (file("ca_file", "ca.pem"), file("ca_file", "other-ca.pem"));
    let login = |name| format!("{ca}user_name = 'gateway'\n{}", file("password_file", name));
    let identity =
        file("certificate_file", "gateway.pem") + &file("private_key_file", "gateway.key");
    let (mqtts, strict) = (format!("mqtts://{HOST}"), format!("mqtts://{HOST}:8884"));
    let config = [
        connection("password", &mqtts, &login("right")),
        connection("certificate", &strict, &format!("{ca}{identity}")),
        connection(
            "socket",
            &format!("wss://{HOST}/mqtt"),
            &(login("right") + "max_network_message_size = 9000"),
        ),
        connection("mistaken", &mqtts, &login("wrong")),
        connection("nameless", &strict, &ca),
        connection("untrusted", &mqtts, &other_ca),
        // The same broker, by an address that its certificate does not have.
        connection("misnamed", "mqtts://10.2.0.3", &ca),
        relay("a", "password", ""),
        relay("b", "certificate", ""),
        relay("c", "socket", ""),
        relay("d", "mistaken", ""),
        relay("e", "nameless", ""),
        relay("f", "untrusted", ""),
        relay("g", "misnamed", ""),
        relay(
            "barred",
            "password",
            "queue_name = 'private'\ndelivery_guarantee = 'at_least_once'",
        ),
        reader("back", "socket", "back", ""),
    ];
    (site.plant).run("ip", &["address", "add", "10.2.0.3/24", "dev", "app0"]);
    broker.run();
    let config = base(&site).with(&config.concat());
    let gateway = Gateway::start_from(Installation::verbose(), &site, &config);
    let far = broker.subscribe("opcua/json/data/#");
    wait_connected(&gateway, &["password", "certificate", "socket"]);

    feed(&site, &gateway, "a", 1..=1);
    for topic in ["password/a", "certificate/b", "socket/c"] {
        let heard = far.first(&format!("opcua/json/data/{topic}"));
        assert_eq!(counters(&heard.body), [1]);
    }
    broker.wait_subscribed("back");
    broker.publish("back", vec![b' '; 9001]);
    broker.publish("back", payload(2).to_string());
    gateway.wait_eq("/readers/back/forwarded", 1);
    assert_eq!(gateway.number("/connections/socket/dropped/oversized"), 1);
    assert_eq!(gateway.number("/connections/socket/link/connects"), 1);

    wait_error(&gateway, "/connections/mistaken", "NotAuthorized");
    wait_error(&gateway, "/connections/nameless", "");
    wait_error(&gateway, "/connections/untrusted", "UnknownIssuer");
    wait_error(&gateway, "/connections/misnamed", "not valid for name");
    wait_error(&gateway, "/writer_groups/barred", "NotAuthorized");
    assert_eq!(gateway.number("/connections/nameless/link/connects"), 0);

    let told = gateway.program.log() + &gateway.get("").to_string();
    let as_numbers = serde_json::to_string(PASSWORD.as_bytes()).unwrap();
    for secret in [
        "same 471",
        &as_numbers,
        &format!("{:?}", PASSWORD.as_bytes()),
    ] {
        assert!(!told.contains(secret));
    }
}

/// Passes connections on to the broker, and answers those of MQTT 5 as a broker of 3.1.1 does.
fn only_311(listener: &TcpListener, connections: usize) {
    for mut client in listener.incoming().take(connections).flatten() {
        let mut start = [0; 12];
        client.read_exact(&mut start).unwrap();
        if start.windows(5).any(|it| it == b"MQTT\x05") {
            client.write_all(&[0x20, 2, 0, 1]).unwrap();
            _ = io::copy(&mut client, &mut io::sink());
            continue;
        }
        let mut broker = TcpStream::connect("127.0.0.1:1883").unwrap();
        broker.write_all(&start).unwrap();
        let back = [&broker, &client].map(|it| it.try_clone().unwrap());
        for [mut from, mut to] in [back, [client, broker]] {
            thread::spawn(move || io::copy(&mut from, &mut to));
        }
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn mqtt_makes_do_with_what_the_broker_has() {
    let site = Site::new();
    let more = "retain_available false\nlistener 1884\nallow_anonymous true\nmax_qos 1";
    let mut modest = Mosquitto::prepare(&site.cell, more);
    modest.run();
    let broker = Mosquitto::start(&site.plant);
    let listen = || {
        let listener = TcpListener::bind((HOST, 1311)).unwrap();
        thread::spawn(move || only_311(&listener, 2));
    };
    site.plant.ns.run(listen).unwrap();
    let config = [
        connection("old", &format!("mqtt://{HOST}:1311"), ""),
        connection("modest", "mqtt://10.1.0.2:1884", ""),
        relay("a", "old", "keep_alive_time = '10s'"),
        relay("b", "modest", "delivery_guarantee = 'at_least_once'"),
        relay("exact", "modest", "delivery_guarantee = 'exactly_once'"),
        reader(
            "exact",
            "modest",
            "in",
            "delivery_guarantee = 'exactly_once'",
        ),
    ];
    let (far, near) = (broker.subscribe("#"), modest.subscribe("#"));
    let gateway = Gateway::start(&site, &base(&site).with(&config.concat()));
    wait_connected(&gateway, &["old", "modest"]);
    broker.wait_for_log("as old (p2, c1, k12)");

    feed(&site, &gateway, "a", 1..=1);
    assert_eq!(counters(&far.first("opcua/json/data/old/a").body), [1]);
    assert_eq!(counters(&near.first("opcua/json/data/modest/b").body), [1]);
    assert!(!near.first("opcua/json/metadata/modest/b/b").retain);
    wait_error(&gateway, "/writer_groups/exact", "only QoS 1");
    wait_error(&gateway, "/readers/exact", "only QoS 1");
    assert_eq!(gateway.number("/connections/modest/link/connects"), 1);
}
