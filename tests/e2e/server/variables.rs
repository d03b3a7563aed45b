//! Datasets that come from the server's address space, or go into it.

use serde_json::json;

use super::{OPEN, PROBE, URL, play, run, start};
use crate::harness::broker::{Heard, Mosquitto};
use crate::harness::{Config, Gateway, Installation, Site, python};

/// A server with an operator, an administrator and one who is both. Anybody else is an observer.
fn with_users(site: &Site, pubsub: &str) -> Gateway {
    let (installation, hash) = (
        Installation::new(),
        taktgate_server::hash_password(b"secret").unwrap(),
    );
    installation.write("types.idl", PROBE);
    installation.write("variables.toml", pubsub);
    let server = format!(
        "types = ['types.idl']
         dds.plant = {{ interface = 'plant0', lease_duration = '60s' }}
         [opcua_server.main]
         endpoint = '{URL}'
         allow_unsecured = true
         anonymous_roles = ['observer']
         user.otto = {{ password_hash = '{hash}', roles = ['operator'] }}
         user.ada = {{ password_hash = '{hash}', roles = ['configure_admin'] }}
         user.eve = {{ password_hash = '{hash}', roles = ['configure_admin', 'operator'] }}
         [opcua_server.main.dds.plant.topic.life]
         type = 'Probe'
         remove_after = '200ms'
         read_access = {{ enabled = true, reliability = 'reliable' }}
         write_access = {{ enabled = true, instance.t.fields.name = 't' }}"
    );
    installation.write("gateway.toml", &server);
    run(
        installation,
        site,
        &["gateway.toml", "variables.toml"],
        "main",
    )
}

#[test]
#[ignore = "needs root and the peers"]
fn each_substitute_and_override_rule_holds() {
    let site = Site::new();
    let gateway = with_users(&site, include_str!("variables.toml"));
    let probe = python("cyclone_probe.py");
    play(
        "variables_by_file",
        &gateway,
        (&site.plant, URL),
        Some(probe),
    );
    let log = gateway.program.log();
    assert!(!log.contains("panicked"), "{log}");
}

#[test]
#[ignore = "needs root and the peers"]
fn methods_route_variables_for_those_who_may_have_them() {
    let site = Site::new();
    let pubsub = "
        variable.Speed = { type = 'Double', eu_range = [0, 200] }
        variable.Row = { type = 'Int16', array_dimensions = [4], value = [1, 2, 3, 4] }
        variable.Other = { type = 'Double' }
        variable.Reserved = { type = 'Double', writable = false }
        dataset.In.fields = [{ name = 'number', type = 'Double' }, { name = 'count', type = 'UInt32' }]
        dataset.One = { fields = [{ name = 'other', type = 'Double' }], variables = [{ node = 'ns=5;s=Other' }] }
        connection.cell = { address = 'opc.udp://239.0.0.1:4840', interface = 'plant0', discovery = true, publisher_id = { type = 'UInt16', value = 7 } }
        writer_group.out = { connection = 'cell', writer_group_id = 1, publishing_interval = '50ms' }
        writer.one = { writer_group = 'out', dataset_writer_id = 9, dataset = 'One' }
        reader.targets = { connection = 'cell', dataset_writer_id = 10, dataset = 'In' }";
    let gateway = with_users(&site, pubsub);
    play("variables_by_method", &gateway, (&site.plant, URL), None);
}

/// Each type goes through the variables of a mirror, and each dataset back to the cell.
#[test]
#[ignore = "needs root and the peers"]
fn open62541_gets_back_what_it_wrote_into_mirrors() {
    let (site, datasets) = (Site::new(), ["Scalars", "Arrays"]);
    let known: toml::Table = include_str!("../../peers/datasets.toml").parse().unwrap();
    let mut config = Config::new(&site, "auto").with(
        "connection.cell.publisher_id = 7
         writer_group.cycle = { connection = 'cell', writer_group_id = 1, publishing_interval = '10ms' }",
    );
    for (name, id) in datasets.iter().zip(1..) {
        let fields = known["dataset"][name]["fields"].as_array().unwrap().iter();
        let names = fields.map(|field| field["name"].as_str().unwrap());
        let variables = names.map(|field| format!("{{ node = 'ns=5;s=Mirrors.{name}.{field}' }}"));
        let ends = format!("dataset = '{name}', dataset_writer_id = {id}");
        config = config.with(&format!(
            "dataset.{name}.variables = [{}]
             reader.{name} = {{ connection = 'cell', publisher_id = 1, mirror = {{}}, {ends} }}
             writer.{name} = {{ writer_group = 'cycle', {ends} }}",
            Vec::from_iter(variables).join(", ")
        ));
    }
    let gateway = Gateway::start(&site, &config);
    let mut publisher = site.cell.publisher(&datasets, "--encoding data-value");
    // The subscriber ends at a Bad field, as each is until the mirror has a value.
    publisher.write(1);
    for name in datasets {
        gateway.wait_at_least(&format!("/writers/{name}/accepted"), 1);
        gateway.wait_eq(
            &format!("/variables/published/{name}/bad_fields"),
            json!({}),
        );
        let samples = gateway.number(&format!("/variables/published/{name}/samples"));
        gateway.wait_at_least(&format!("/writers/{name}/accepted"), samples.min(2));
    }
    let subscriber = site.cell.subscriber(&datasets, "");
    for _ in 0..24 {
        for dataset in datasets {
            subscriber.expect_repeated(dataset, &publisher.written(dataset));
        }
        publisher.write(1);
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn monitored_items_keep_their_memory_and_outlast_a_change_of_type() {
    let site = Site::new();
    let settings = format!(
        "{OPEN}
         max_queue_memory = 1048576
         dds.plant.topic.changing.read_access = {{ enabled = true, reliability = 'reliable' }}
         [variable.Large]
         type = 'ByteString'"
    );
    let gateway = start(Installation::new(), &site, PROBE, &settings);
    play("item_queues", &gateway, (&site.plant, URL), None);
    let log = gateway.program.log();
    assert!(!log.contains("panicked"), "{log}");
}

/// Orders go into a variable, whose dataset a learning reader mirrors for a last writer.
#[test]
#[ignore = "needs root and the peers"]
fn variables_are_fed_from_a_broker_and_published_on_it() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let far = broker.subscribe("#");
    let config = Config::new(&site, "socket").with(
        "variable.Speed = { type = 'Double', value = 1 }
         dataset.Order.fields = [{ name = 'speed', type = 'Double' }]
         dataset.Belt.fields = [{ name = 'speed', type = 'Double', description = 'In m/s' }]
         dataset.Belt.variables = [{ node = 'ns=5;s=Speed' }]
         dataset.Echo.fields = [{ name = 'echo', type = 'Double' }]
         dataset.Echo.variables = [{ node = 'ns=5;s=Mirrors.back.speed', substitute_value = -1 }]
         connection.cloud = { address = 'mqtt://10.2.0.2', publisher_id = 'gw' }
         writer_group.belt = { connection = 'cloud', writer_group_id = 1, publishing_interval = '50ms' }
         writer.belt = { writer_group = 'belt', dataset_writer_id = 1, dataset = 'Belt' }
         writer_group.echo = { connection = 'cloud', writer_group_id = 2, queue_name = 'echo' }
         writer.echo = { writer_group = 'echo', dataset_writer_id = 2, dataset = 'Echo' }
         reader.back = { connection = 'cloud', publisher_id = 'gw', dataset_writer_id = 1, mirror = {} }
         [reader.orders]
         connection = 'cloud'
         queue_name = 'orders'
         dataset = 'Order'
         target_variables = [{ node = 'ns=5;s=Speed', override_value_handling = 'override_value', override_value = 0.5 }]",
    );
    let gateway = Gateway::start(&site, &config);
    let echoes = |speed: f64| {
        let value = |it: &Heard| it.json()["Messages"][0]["Payload"]["echo"].as_f64();
        far.until("echo", |all| all.last().and_then(value) == Some(speed));
    };
    echoes(1.0);
    broker.wait_subscribed("orders");
    broker.publish("orders", r#"{"speed": 2.5}"#);
    echoes(2.5);
    gateway.reload(&config.with("reader.orders.enabled = false"), "reloaded");
    echoes(0.5);
    let described = far.first("opcua/json/metadata/gw/belt/belt").json();
    assert_eq!(
        described["MetaData"]["Fields"][0]["Description"]["Text"],
        "In m/s"
    );
}
