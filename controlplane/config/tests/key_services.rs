//! Security groups with no key file, and the connections that they and push targets get.

#![allow(clippy::unwrap_used)]

mod common;

use std::time::Duration;

use taktgate_control_plan::keys::Grantee;
use taktgate_control_plan::server::Role;

use self::common::{edited, load};

#[test]
fn the_examples_say_where_their_keys_come_from_and_go() {
    let shown = |text: &str| load(&[text]).unwrap().routes().to_string();
    let service = shown(include_str!("../../../examples/keys/service.toml"));
    assert!(
        service.contains("served as \"cell\", aes256-ctr, lifetime 1h, future 24"),
        "{service}"
    );
    assert!(
        service.contains("10.0.0.5:4840: 3 keys of [cell]"),
        "{service}"
    );
    let client = shown(include_str!("../../../examples/keys/client.toml"));
    assert!(
        client.contains("sks-a.example:4840, else opc.tcp://sks-b"),
        "{client}"
    );
}

#[test]
fn a_group_with_no_table_takes_its_own_services_or_the_default_ones() {
    let configuration = load(&[edited(
        "[pubsub] key_service = 'opc.tcp://usual'
         [reader.axis] security_group = 'in'
         [writer_group.motion] security_group = 'out'; keep_alive_time = '3s'
         [writer_group.motion] key_service = [{ application_uri = 'urn:sks', discovery_urls = ['opc.tcp://a', 'opc.tcp://b'] }]
         periodic-fixed => dynamic
         [writer.command] key_frame_count = 5
         [connection.cell] sks_pull_retry_interval = '7s'
         [opcua_connection.clear] endpoint_url = 'opc.tcp://usual'; security_mode = 'none'
         [opcua_connection.login] endpoint_url = 'opc.tcp://b/'; timeout = '9s'",
    )]);
    let configuration = configuration.unwrap();
    let plan = configuration.control_plan();
    let connections = |group: &str| {
        let services = plan.keys.received[group].services.iter();
        services
            .map(|it| it.connection.as_str())
            .collect::<Vec<_>>()
    };
    assert_eq!(connections("in"), ["opc.tcp://usual"]);
    assert_eq!(connections("out"), ["opc.tcp://a", "login"]);
    assert!(plan.opcua_connections["opc.tcp://usual"].check_host_name);
    let out = &plan.keys.received["out"];
    assert_eq!(out.pushers, Some(vec!["urn:sks".into()]));
    assert_eq!(
        [out.reset_notice, out.retry_interval],
        [15, 7].map(Duration::from_secs)
    );
    assert!(
        configuration
            .plan()
            .security_groups
            .iter()
            .all(|it| it.is_scheduled())
    );
}

#[test]
fn only_the_call_permission_gives_keys_and_counts_are_cut() {
    let configuration = load(&["[security_group.cell]
         key_lifetime = '1h'
         max_future_key_count = 500
         role_permissions = [
           { role = 'i=25603', permissions = 1 }, { role = 'i=15680', permissions = 4097 },
           { role = 's=press', permissions = 4096 }, { role = 'i=16036', permissions = 4096 },
         ]"]);
    let configuration = configuration.unwrap();
    let group = &configuration.control_plan().keys.served["cell"];
    let grantees = [Grantee::Role(Role::Operator), Grantee::User("press".into())];
    assert_eq!(
        (&group.grantees[..], group.max_future_key_count),
        (&grantees[..], 59)
    );
    assert_eq!(configuration.warnings().len(), 2);
}
