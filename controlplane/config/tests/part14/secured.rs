//! Message security and DTLS in Part 14 files.

use taktgate_control_plan::flows::Protocol;
use taktgate_control_plan::flows::dtls::{Dtls, Peer};

use super::*;

#[test]
fn a_reader_has_its_groups_security_unless_it_gives_its_own() {
    let mode = |own: &str| {
        let loaded = must_load(&[edited(&format!(
            "secured
             [reader_group.safe] connection = 'cell'; security_group = 'keys'; security_mode = 'sign'
             [reader.axis] reader_group = 'safe'; {own}"
        ))]);
        loaded.plan().readers[0].security.map(|it| it.mode)
    };
    assert_eq!(mode("#"), Some(Mode::Sign));
    assert_eq!(
        mode("security_mode = 'sign_and_encrypt'"),
        Some(Mode::SignAndEncrypt)
    );
    assert_eq!(mode("security_mode = 'none'"), None);
    assert_eq!(mode("security_group = 'keys'"), Some(Mode::SignAndEncrypt));
}

#[test]
fn a_security_group_with_no_mode_encrypts() {
    let served = "[security_group.keys] key_service = 'opc.tcp://sks.invalid'";
    let loaded = must_load(&[edited(served)]);
    let mut document = loaded.document();
    group(&mut document).security_mode = ua::MessageSecurityMode::Invalid;
    group(&mut document).security_group_id = "keys".into();
    let changed = loaded.with_document(&document).unwrap();
    let security = changed.plan().writer_groups[0].security;
    assert_eq!(security.map(|it| it.mode), Some(Mode::SignAndEncrypt));
}

#[test]
fn a_group_shows_the_key_service_of_its_security_group() {
    let files = must_load(&[edited(
        "[security_group.cell] key_service = 'opc.tcp://sks:4840'; security_group_id = 'Line 4'
         [writer_group.motion] security_group = 'cell'",
    )]);
    let mut document = files.document();
    let motion = group(&mut document);
    assert_eq!(motion.security_group_id.as_ref(), "Line 4");
    let urls = &items(&motion.security_key_services)[0]
        .server
        .discovery_urls;
    assert_eq!(items(urls)[0].as_ref(), "opc.tcp://sks:4840");
    motion.priority = 1;
    let changed = files.with_document(&document).unwrap();
    assert_eq!(changed.control_plan().keys, files.control_plan().keys);
}

#[test]
fn a_reader_group_with_a_mode_and_no_keys_is_an_error() {
    let group = "[reader_group.Readers] connection = 'cell'; security_mode = 'sign'";
    let errors = load(&[edited(group)]).unwrap_err();
    assert!(errors.contains("security_group"), "{errors}");
}

#[test]
fn security_groups_of_one_id_keep_their_users() {
    assert_comes_back(&must_load(&[edited(
        "[security_group.a] key_service = 'opc.tcp://a:4840'; security_group_id = 'Line 4'
         [security_group.b] key_service = 'opc.tcp://b:4840'; security_group_id = 'Line 4'
         [security_group.c] key_lifetime = '1h'
         [security_group.d] key_service = 'opc.tcp://d:4840'; security_group_id = 'c'
         [writer_group.motion] security_group = 'a'
         [reader.axis] security_group = 'b'
         [reader.third] connection = 'cell'; dataset = 'Axis'; security_group = 'c'",
    )]));
}

fn dtls(configuration: &Configuration) -> &Dtls {
    let connection = &configuration.control_plan().flows.connections["cloud"];
    match &connection.endpoint.protocol {
        Protocol::Dtls(settings) => settings,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_dtls_server_keeps_its_interface_and_whom_it_lets_in() {
    let files = must_load(&[edited(
        "cloud
         mqtt://broker.invalid => opc.dtls://localhost
         [pubsub] dtls.verify_client_certificate = false
         [connection.cloud] interface = 'eth3'; dtls.require_crl = false
         [writer_group.up] dtls.zero_rtt = false",
    )]);
    assert_eq!(dtls(&files).interface.as_deref(), Some("eth3"));
    assert_comes_back(&files);

    // The connection shows a value of its own, so that holds whatever becomes of the default.
    let mut document = files.document();
    let defaults = document.configuration_properties.as_mut().unwrap();
    defaults.retain(|it| it.key.name.as_ref() != "DtlsConnectionSettings");
    assert_eq!(dtls(&files.with_document(&document).unwrap()), dtls(&files));
}

#[test]
fn a_default_cipher_suite_does_not_change_a_connections_side() {
    let (client, server) = ("client_cipher_suite", "server_cipher_suites");
    for (own, default) in [(client, server), (server, client)] {
        let loaded = must_load(&[edited(&format!(
            "cloud
             mqtt://broker.invalid => opc.dtls://10.0.0.5
             [pubsub] dtls.{default} = 'TLS_AES_128_GCM_SHA256'
             [connection.cloud] dtls.{own} = 'TLS_AES_256_GCM_SHA384'
             [writer_group.up] address = 'opc.dtls://10.0.0.6'"
        ))]);
        let (listens, peers) = (dtls(&loaded).server.is_some(), &dtls(&loaded).peers);
        let calls = peers.values().any(|it| matches!(it, Peer::Server { .. }));
        assert_eq!((listens, calls), (own == server, own == client));
    }
}
