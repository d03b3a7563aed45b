//! AMQP 1.0: through RabbitMQ to Qpid Proton, and straight to a Proton server.

use taktgate_lab::Signal;

use super::outage::without_repeats;
use super::*;
use crate::harness::broker::{Home, script};
use crate::harness::{Installation, Stack, uadp, wait_until};

/// Debian's Proton is for Debian's Python.
fn proton(program: &str) -> Command {
    let mut command = Command::new("/usr/bin/python3");
    command.arg(script(program));
    command
}

fn client() -> Command {
    let mut command = proton("amqp_client.py");
    command.arg("amqp://guest:guest@127.0.0.1");
    command
}

#[track_caller]
fn receive(home: &Home, nodes: &[&str]) -> Program {
    let program = home.start(client().arg("receive").args(nodes));
    program.wait_for_line("ready");
    program
}

#[track_caller]
fn send(home: &Home, node: &str, form: &str, bodies: &[&[u8]]) {
    let files = (0..).zip(bodies);
    let files = files.map(|(at, body)| home.write(&format!("message{at}"), body));
    home.run(client().args(["send", node, form]).args(files));
}

fn start_rabbitmq(home: &Home) -> Program {
    let program = home.start(&mut Command::new(script("rabbitmq")));
    program.wait_for_slow_start("startup complete");
    program
}

fn body(message: &Value) -> Vec<u8> {
    serde_json::from_value(message["body"].clone()).unwrap()
}

/// The first `count` messages on a node that have this subject.
#[track_caller]
fn messages(peer: &Program, node: &str, subject: &str, count: usize) -> Vec<Value> {
    let is_wanted = |it: &&Value| it["subject"] == subject;
    let enough = |all: &[Value]| all.iter().filter(is_wanted).count() >= count;
    let all = printed(peer, ("node", node), enough);
    all.iter().filter(is_wanted).take(count).cloned().collect()
}

fn all_counters(messages: &[Value]) -> Vec<u16> {
    messages.iter().flat_map(|it| counters(&body(it))).collect()
}

#[test]
#[ignore = "needs root and the peers"]
fn rabbitmq_carries_both_bodies_and_loses_nothing_over_a_restart() {
    let site = Site::new();
    let home = Home::new(&site.plant);
    let file = |key: &str, name: &str| format!("{key} = {:?}\n", home.path(name));
    home.write("right", "open sesame\n");
    home.write("wrong", "shut sesame\n");
    let login = |name| format!("user_name = 'gateway'\n{}", file("password_file", name));
    let ca = file("ca_file", "ca.pem");
    let identity =
        file("certificate_file", "gateway.pem") + &file("private_key_file", "gateway.key");
    let (amqp, amqps) = (format!("amqp://{HOST}"), format!("amqps://{HOST}"));
    let sure = "delivery_guarantee = 'at_least_once'";
    let config = [
        connection(
            "json",
            &amqps,
            &format!("{ca}{}max_network_message_size = 100000", login("right")),
        ),
        connection(
            "tight",
            &format!("{amqp}/durable-tight"),
            &(login("right") + "buffer_messages = 40"),
        ),
        format!(
            "[connection.uadp]\naddress = '{amqps}'\npublisher_id = 7\nencoding = 'uadp'
             sasl_mechanism = 'external'\n{ca}{identity}"
        ),
        connection("mistaken", &format!("{amqp}/none"), &login("wrong")),
        connection("anonymous", &format!("{amqp}/none"), ""),
        relay(
            "sure",
            "json",
            &format!("queue_name = '/queue/durable-sure'\n{sure}\n{ONE_EACH}"),
        ),
        relay("astray", "json", "queue_name = '/exchange/missing/key'"),
        relay(
            "exact",
            "json",
            "queue_name = 'exact'\ndelivery_guarantee = 'exactly_once'",
        ),
        relay("tight", "tight", &format!("{sure}\n{ONE_EACH}")),
        relay(
            "binary",
            "uadp",
            "queue_name = 'binary'\nlayout = 'dynamic'",
        ),
        relay("m", "mistaken", ""),
        relay("n", "anonymous", ""),
        reader("text", "json", "durable-text", sure),
        reader("raw", "uadp", "raw", ""),
    ];
    let config = base(&site).with(&config.concat());
    let gateway = Gateway::start_from(Installation::verbose(), &site, &config);
    wait_error(&gateway, "/connections/json", "refused");
    feed(&site, &gateway, "tight", 1..=100);
    gateway.wait_eq("/connections/tight/link/dropped/buffer_full", 60);

    let mut rabbitmq = start_rabbitmq(&home);
    wait_connected(&gateway, &["json", "tight", "uadp"]);
    gateway.wait_eq("/writer_groups/sure/sent", 100);
    let far = receive(&home, &["durable-tight", "binary"]);
    let kept = messages(&far, "durable-tight", "ua-data", 40);
    assert_eq!(all_counters(&kept), Vec::from_iter(61..=100));
    assert_eq!(kept[0]["content_type"], "application/json");
    assert_ne!(kept[0]["id"], kept[1]["id"]);
    let metadata = body(&messages(&far, "durable-tight", "ua-metadata", 1)[0]);
    assert!(
        String::from_utf8(metadata)
            .unwrap()
            .contains("\"position\"")
    );
    let binary = &messages(&far, "binary", "ua-data", 1)[0];
    assert_eq!(binary["content_type"], "application/opcua+uadp");
    let fields = uadp::variants(1).concat();
    assert!(body(binary).windows(fields.len()).any(|it| it == fields));
    wait_error(&gateway, "/writer_groups/astray", "missing");
    wait_error(&gateway, "/writer_groups/exact", "refused");
    wait_error(&gateway, "/connections/mistaken", "refuses the login");
    wait_connected(&gateway, &["anonymous"]);
    drop(far);

    let dds = Stack::Cyclone.start(
        &site.plant,
        "read --dataset Axis --topic in/Axis --reliable",
    );
    for name in ["text", "raw"] {
        gateway.wait_eq(&format!("/readers/{name}/dds/matched"), 1);
    }
    dds.wait_matched(3);
    let [first, second, third] = [1, 2, 3].map(|it| payload(it).to_string().into_bytes());
    let (huge, packed) = (vec![b' '; 3 << 20], gzip("-9", &second));
    send(&home, "durable-text", "list", &[&first]);
    send(
        &home,
        "durable-text",
        "data",
        &[&huge, b"{]", &first, &packed],
    );
    send(&home, "durable-text", "string", &[&third]);
    dds.at_least("Axis", 3);
    send(&home, "raw", "binary", &[&Message::axis(4).bytes()]);
    dds.expect("Axis", &Axis::samples(1..=4));
    let json = gateway.get("/connections/json");
    assert_eq!(json["dropped"]["oversized"], 1);
    assert_eq!(json["dropped"]["malformed"], 2);
    assert_eq!(json["link"]["connects"], 1);

    // The broker is killed with messages on their way, and more come while it is down.
    feed(&site, &gateway, "sure", 101..=300);
    rabbitmq.process.signal(Signal::KILL).unwrap();
    rabbitmq.wait();
    feed(&site, &gateway, "sure", 301..=400);
    let _rabbitmq = start_rabbitmq(&home);
    let far = receive(&home, &["durable-sure"]);
    let has_last = |all: &[Value]| all_counters(all).last() == Some(&400);
    let heard = all_counters(&printed(&far, ("node", "durable-sure"), has_last));
    assert_eq!(without_repeats(heard), Vec::from_iter(1..=400));
    send(
        &home,
        "durable-text",
        "data",
        &[payload(401).to_string().as_bytes()],
    );
    wait_until("the reader to be back", || {
        gateway.number("/readers/text/forwarded") >= 4
    });
    assert!(!(gateway.program.log() + &gateway.get("").to_string()).contains("sesame"));
}

#[test]
#[ignore = "needs root and the peers"]
fn proton_sees_the_headers_and_settles_twice_through_a_websocket() {
    let site = Site::new();
    let home = Home::new(&site.plant);
    let server = home.start(&mut proton("amqp_server.py"));
    server.wait_for_line("ready");
    let exact = "delivery_guarantee = 'exactly_once'";
    let socket = format!(
        "protocol = 'amqp'\nca_file = {:?}\nvirtual_host = 'plant'\ncompression = 'gzip'
         properties = {{ connection-line = 4, link-shift = 'early' }}",
        home.path("ca.pem")
    );
    let headers = "[writer_group.loop.properties]
        link-shift = 'late'
        message-to = 'anyone'
        message-reply-to = 'us'
        message-Group-id = 'axes'
        message-creation-time = true
        message-absolute-expiry-time = 60000
        message-site = 'Süd'
        message-hall = { type = 'UInt16', value = 4 }
        message-list = [1, 2]";
    let config = [
        connection("socket", &format!("wss://{HOST}/bus?v=1"), &socket),
        connection("plain", &format!("amqp://{HOST}"), ""),
        relay(
            "loop",
            "socket",
            &format!("queue_name = 'loop'\n{exact}\n{headers}"),
        ),
        reader("loop", "socket", "loop", exact),
        relay("casual", "plain", "queue_name = 'casual'"),
        relay(
            "full",
            "plain",
            "queue_name = 'full'\ndelivery_guarantee = 'at_least_once'",
        ),
        reader("barred", "plain", "forbidden", ""),
        "[dataset.Axis]
         fields = [
           { name = 'counter', type = 'UInt32', promoted = true },
           { name = 'position', type = 'Double', promoted = true },
           { name = 'id', type = 'UInt16', key = true },
           { name = 'enabled', type = 'Boolean' },
         ]\n"
        .into(),
        connection("fickle", &format!("amqp://{HOST}/fickle"), ""),
        relay(
            "fickle",
            "fickle",
            &format!("delivery_guarantee = 'at_least_once'\n{ONE_EACH}"),
        ),
        connection("small", &format!("amqp://{HOST}/small"), ""),
        relay(
            "small",
            "small",
            &format!("properties.message-pad = '{}'", "x".repeat(1500)),
        ),
    ];
    let gateway = Gateway::start(&site, &base(&site).with(&config.concat()));
    wait_connected(&gateway, &["socket", "plain", "small"]);
    feed(&site, &gateway, "loop", 1..=3);

    let first = |key, value| printed(&server, (key, value), |it| !it.is_empty()).remove(0);
    assert_eq!(
        first("protocol", "amqp")["request"],
        "GET /bus?v=1 HTTP/1.1"
    );
    first("pong", "hello");
    assert_eq!(
        first("host", "plant")["properties"],
        json!({ "line": "int32 4" })
    );
    let links = printed(&server, ("link", "loop"), |it| it.len() == 2);
    let mut shifts: Vec<_> = links
        .iter()
        .map(|it| it["properties"]["shift"].as_str())
        .collect();
    shifts.sort();
    assert_eq!(shifts, [Some("str early"), Some("str late")]);
    assert!(links.iter().all(|it| it["second"] == true));

    let mut message = messages(&server, "loop", "ua-data", 1).remove(0);
    assert_eq!(counters(&gzip("-d", &body(&message))), [1]);
    let header = message.as_object_mut().unwrap();
    header.retain(|name, _| name != "body" && name != "id");
    let expected = json!({
        "node": "loop", "settled": false, "durable": true, "is_data_section": true,
        "subject": "ua-data", "content_type": "application/json", "content_encoding": "gzip",
        "to": "anyone", "reply_to": "us", "group_id": "axes", "life": 60,
        "properties": {
            "site": "str Süd", "hall": "ushort 4", "counter": "uint 1", "position": "float 1234.25",
        },
    });
    assert_eq!(message, expected);
    gateway.wait_eq("/writer_groups/loop/sent", 3);
    gateway.wait_eq("/readers/loop/forwarded", 3);
    printed(&server, ("accepted", "loop"), |it| it.len() >= 3);

    assert_eq!(
        messages(&server, "casual", "ua-data", 1)[0]["settled"],
        true
    );
    gateway.wait_at_least("/connections/plain/link/dropped/refused", 3);
    gateway.wait_at_least("/connections/small/link/dropped/oversized", 3);
    printed(&server, ("node", "fickle"), |it| {
        all_counters(it).contains(&3)
    });
    gateway.wait_eq("/writer_groups/fickle/dropped", json!({ "refused": 1 }));
    wait_error(&gateway, "/readers/barred", "not for you");
    for name in ["socket", "plain", "small"] {
        assert_eq!(
            gateway.number(&format!("/connections/{name}/link/connects")),
            1
        );
    }
}
