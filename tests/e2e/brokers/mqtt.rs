//! Topics, retained messages, headers and both bodies.

use taktgate_lab::Signal;

use super::*;
use crate::harness::broker::Mosquitto;
use crate::harness::{Stack, cross_in_step, signal, uadp, wait_until};

#[test]
#[ignore = "needs root and the peers"]
fn dds_reaches_the_standard_topics_and_what_is_retained_follows_the_gateway() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let [status, data, metadata] =
        ["status", "data", "metadata"].map(|it| format!("opcua/json/{it}/line%2F4%2B%23"));
    let stale = format!("{metadata}/gone/gone");
    broker.publish_with(&stale, "{}", "-q 1 -r");
    let far = broker.subscribe("#");
    let lasting = base(&site).with(&format!(
        "dataset.Axis.fields = [
           {{ name = 'counter', type = 'UInt32', promoted = true }},
           {{ name = 'position', type = 'Double' }},
           {{ name = 'id', type = 'UInt16', key = true }},
           {{ name = 'enabled', type = 'Boolean' }},
         ]
         [connection.new]
         address = 'mqtt://{HOST}'
         publisher_id = 'line/4+#'
         retain_time = '10min'
         [writer_group.axes]
         connection = 'new'
         name = '$x/y'
         writer_group_id = 1
         delivery_guarantee = 'at_least_once'
         properties = {{ message-site = 'Werk Süd', message-hall = 4 }}
         [writer.Axis]
         writer_group = 'axes'
         dataset_writer_id = 1
         dataset = 'Axis'
         from = {{ dds = 'plant', topic = 'out/Axis', reliability = 'reliable' }}
         properties = {{ message-hall = 5, 'data-Message Expiry Interval' = 90 }}
         [connection.old]
         address = 'mqtt://{HOST}:1883'
         publisher_id = 7
         properties = {{ MqttVersion = '3.1.1', MqttTopicPrefix = 'werk/2', connection-ClientID = 'gw' }}
         {}",
        relay("last", "old", "queue_name = 'own/topic'\nproperties.message-RETAIN = true")
    ));
    let passing = lasting.clone().with(&relay("brief", "new", ""));
    let mut gateway = Gateway::start(&site, &passing);
    wait_connected(&gateway, &["new", "old"]);
    broker.wait_for_log("as gw (p2, c1, k30)");
    broker.wait_for_log("as line/4+# (p5, c1, k30)");

    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    writer.write(20);
    let heard = far.until(&format!("{data}/%24x%2Fy"), |it| {
        heard_counters(it).len() == 20
    });
    assert_eq!(heard_counters(&heard), Vec::from_iter(0..20));
    let first = &heard[0];
    assert_eq!(first.json()["PublisherId"], "line/4+#");
    assert_eq!((first.qos, first.retain), (1, false));
    assert_eq!(first.content_type, "application/json");
    assert!(first.expiry.is_some_and(|it| it <= 90));
    let properties = "UAMessageType:ua-data hall:5 site:Werk Süd counter:0";
    assert_eq!(first.properties, properties);

    let described = far.first(&format!("{metadata}/%24x%2Fy/Axis"));
    assert_eq!(
        described.json()["MetaData"]["Fields"][1]["Name"],
        "position"
    );
    assert!(described.retain && described.expiry.is_some_and(|it| (91..=600).contains(&it)));
    assert!(
        described
            .properties
            .starts_with("UAMessageType:ua-metadata")
    );

    feed(&site, &gateway, "last", 1..=1);
    let last = far.first("own/topic");
    assert_eq!((last.qos, last.retain, &*last.properties), (0, true, ""));

    let brief = format!("{metadata}/brief/brief");
    let is_cleared = |heard: &[Heard]| heard.last().is_some_and(|it| it.body.is_empty());
    far.until(&stale, is_cleared);
    let old = ["connection/7", "metadata/7/last/last", "status/7"];
    let old = old.map(|it| format!("werk/2/json/{it}"));
    for topic in old.iter().chain([&brief, &status]) {
        assert!(far.first(topic).retain, "{topic}");
    }
    gateway.reload(&lasting, "reloaded");
    far.until(&brief, is_cleared);

    // The will says Error, and the next control plane says Operational again.
    let states =
        |heard: &[Heard]| Vec::from_iter(heard.iter().map(|it| it.json()["Status"].clone()));
    signal(gateway.pid("controlplane"), Signal::KILL);
    far.until(&status, |it| states(it).ends_with(&[3.into(), 2.into()]));
    far.at_least(&old[2], 3);

    gateway.program.process.signal(Signal::TERM).unwrap();
    assert!(gateway.program.wait().success());
    wait_until("3.1.1 to leave nothing behind", || {
        !broker.retained().iter().any(|it| old.contains(it))
    });
    far.until(&status, |it| states(it).ends_with(&[2.into(), 0.into()]));
}

#[test]
#[ignore = "needs root and the peers"]
fn uadp_and_gzip_cross_in_both_directions() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let address = format!("mqtt://{HOST}");
    let config = [
        format!(
            "[connection.binary]\naddress = '{address}'\nencoding = 'uadp'\npublisher_id = 7\n"
        ),
        connection("packed", &address, "compression = 'gzip'"),
        relay("b", "binary", "layout = 'dynamic'"),
        relay("p", "packed", ""),
        reader("raw", "binary", "plc/+/raw", ""),
        reader("zipped", "packed", "plc/zipped", ""),
    ];
    let gateway = Gateway::start(&site, &base(&site).with(&config.concat()));
    let far = broker.subscribe("opcua/+/data/#");
    let dds = Stack::Cyclone.start(
        &site.plant,
        "read --dataset Axis --topic in/Axis --reliable",
    );
    dds.wait_matched(3);
    for name in ["Axis", "raw", "zipped"] {
        gateway.wait_eq(&format!("/readers/{name}/dds/matched"), 1);
    }
    broker.wait_subscribed("plc/+/raw");
    broker.wait_subscribed("plc/zipped");

    feed(&site, &gateway, "p", 1..=1);
    let binary = far.first("opcua/uadp/data/7/b");
    assert_eq!(binary.content_type, "application/opcua+uadp");
    assert_eq!(binary.body[..10], uadp::network_header(7)[..10]);
    assert!(binary.body.ends_with(&uadp::variants(1).concat()));
    let packed = far.first("opcua/json/data/packed/p");
    assert_eq!(packed.content_type, "application/json+gzip");
    assert_eq!(counters(&gzip("-d", &packed.body)), [1]);

    dds.at_least("Axis", 1);
    broker.publish("plc/1/raw", Message::axis(2).bytes());
    dds.at_least("Axis", 2);
    broker.publish("plc/zipped", gzip("-9", payload(3).to_string().as_bytes()));
    dds.expect("Axis", &Axis::samples(1..=3));
}

/// open62541 publishes in the cell, and reads in the cell what has been to the broker and back.
#[test]
#[ignore = "needs root and the peers"]
fn a_pipeline_feeds_a_broker_and_a_broker_feeds_a_pipeline() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let config = Config::new(&site, "socket")
        .inbound(&["Scalars"])
        .with(&format!(
            "connection.cell.publisher_id = 7
         {}
         [writer_group.up]
         connection = 'cloud'
         writer_group_id = 2
         [writer.up]
         writer_group = 'up'
         dataset_writer_id = 1
         dataset = 'Scalars'
         from = {{ reader = 'Scalars' }}
         [reader.down]
         connection = 'cloud'
         publisher_id = 'cloud'
         dataset_writer_id = 1
         dataset = 'Scalars'
         [writer_group.cycle]
         connection = 'cell'
         writer_group_id = 1
         publishing_interval = '10ms'
         [writer.down]
         writer_group = 'cycle'
         dataset_writer_id = 1
         dataset = 'Scalars'
         from = {{ reader = 'down' }}",
            connection("cloud", &format!("mqtt://{HOST}"), "")
        ));
    let _gateway = Gateway::start(&site, &config);
    broker.wait_for_log("opcua/json/data/cloud");
    let subscriber = site.cell.subscriber(&["Scalars"], "");
    let mut publisher = site.cell.publisher(&["Scalars"], "");
    cross_in_step("Scalars", &mut publisher, &[&subscriber]);
}
