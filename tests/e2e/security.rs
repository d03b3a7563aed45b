//! Message security (Part 14, 7.2.4.4.3).

use std::collections::HashSet;
use std::fs;

use serde_json::json;
use taktgate_lab::Signal;

use crate::harness::{
    Capture, Config, Frame, GROUP, Gateway, Installation, Site, Stack, cross_with, signal,
};

/// Where the payload header starts in the dynamic layout.
const COUNT_AT: usize = 10;
const ENCRYPT: &str = "sign_and_encrypt";
/// What the log says when a reload has changed only keys.
const ROTATED: &str = "the new keys are in force";

/// The bytes of a signing key, an encrypting key of `bits`, and a key nonce.
fn key(seed: u8, bits: usize) -> Vec<u8> {
    let next = |byte: &u8| Some(byte.wrapping_mul(101).wrapping_add(59));
    let bytes = std::iter::successors(Some(seed), next);
    bytes.take(32 + bits / 8 + 4).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The routes of `Axis` in both directions, under the keys of `cell.key`.
fn secured(site: &Site, io: &str, bits: usize, mode: &str) -> Config {
    let security = format!("{{ security_group = 'cell', security_mode = '{mode}' }}");
    Config::new(site, io).both_ways(&["Axis"]).with(&format!(
        "security_group.cell = {{ policy = 'aes{bits}-ctr', token_id = 1, key_file = 'cell.key' }}
         reader.Axis = {security}
         writer_group.cycle = {security}"
    ))
}

fn start(installation: Installation, site: &Site, config: &Config, key: &[u8]) -> Gateway {
    installation.write("cell.key", &hex(key));
    Gateway::start_from(installation, site, config)
}

/// The options of an open62541 peer.
fn options(mode: &str, key: &[u8]) -> String {
    format!("--security {mode} --key {}", hex(key))
}

/// The SecurityFlags, SecurityTokenId and MessageNonce of a frame in the dynamic layout.
pub(crate) fn security_header(frame: &Frame) -> (u8, u32, [u8; 8]) {
    let count = usize::from(frame.payload[COUNT_AT]);
    let header = &frame.payload[COUNT_AT + 1 + 2 * count..];
    assert_eq!(header[5], 8, "NonceLength");
    let token_id = u32::from_le_bytes(header[1..5].try_into().unwrap());
    (header[0], token_id, header[6..14].try_into().unwrap())
}

fn exchange(bits: usize, mode: &str) {
    let site = Site::new();
    let key = key(1, bits);
    let config = secured(&site, "auto", bits, mode);
    let gateway = start(Installation::new(), &site, &config, &key);
    let capture = Capture::start(&site.cell);
    cross_with(&site, &gateway, &options(mode, &key));
    let flags = if mode == ENCRYPT { 0x03 } else { 0x01 };
    for frame in capture.finish(Frame::is_uadp) {
        assert_eq!(security_header(&frame).0, flags, "SecurityFlags");
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn signed_with_aes128() {
    exchange(128, "sign");
}

#[test]
#[ignore = "needs root and the peers"]
fn signed_with_aes256() {
    exchange(256, "sign");
}

#[test]
#[ignore = "needs root and the peers"]
fn encrypted_with_aes128() {
    exchange(128, ENCRYPT);
}

#[test]
#[ignore = "needs root and the peers"]
fn encrypted_with_aes256() {
    exchange(256, ENCRYPT);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_wrong_key_a_lower_mode_and_a_replay_are_refused_and_counted() {
    let site = Site::new();
    // Each publisher numbers its nonces from 1, so two under one key would look like a replay.
    let [right, next, wrong] = [1, 2, 3].map(|seed| key(seed, 256));
    let config = secured(&site, "auto", 256, ENCRYPT);
    let keys = [&right[..], &next].concat();
    let gateway = start(Installation::new(), &site, &config, &keys);
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let dropped = |reason| format!("/readers/Axis/dropped/{reason}");

    for (options, reason, so_far) in [
        (options(ENCRYPT, &wrong), "bad_signature", 2),
        (options(ENCRYPT, &right) + " --token-id 9", "unknown_key", 2),
        (options("sign", &next) + " --token-id 2", "insecure", 2),
        (String::new(), "insecure", 4),
    ] {
        let mut publisher = site.cell.publisher(&["Axis"], &options);
        publisher.write(2);
        gateway.wait_eq(&dropped(reason), so_far);
    }

    let capture = Capture::start(&site.cell);
    let mut publisher = site.cell.publisher(&["Axis"], &options(ENCRYPT, &right));
    publisher.write(3);
    let socket = site.cell.socket();
    for frame in capture.at_least(3, |frame| frame.is_uadp() && frame.is_from(&site.cell)) {
        socket.send_to(&frame.payload, GROUP).unwrap();
    }
    gateway.wait_eq(&dropped("replay"), 3);

    publisher.write(1);
    reader.expect("Axis", &publisher.written("Axis"));
    let all = json!({ "bad_signature": 2, "unknown_key": 2, "insecure": 4, "replay": 3 });
    assert_eq!(gateway.get("/readers/Axis/dropped"), all);
}

/// The steps of docs/configuration.md, on two gateways. Events show the loss of any one message.
#[test]
#[ignore = "needs root and the peers"]
fn rotation_under_traffic_loses_nothing() {
    let site = Site::new();
    let cell = site.for_a_gateway_in_the_cell();
    let (old, new) = (key(1, 256), key(2, 256));
    let sending = secured(&site, "auto", 256, ENCRYPT)
        .with("writer.Axis = { key_frame_count = 0, from.reliability = 'reliable' }");
    let receiving = secured(&cell, "socket", 256, ENCRYPT)
        .with("connection.cell.publisher_id = 8\n reader.Axis.publisher_id = 7");
    let sender = start(Installation::new(), &site, &sending, &old);
    let receiver = start(Installation::new(), &cell, &receiving, &old);
    let reader = receiver.reader(Stack::Cyclone, &cell.plant, "Axis", "--reliable");
    let mut writer = sender.writer(Stack::Cyclone, &site.plant, "Axis", "--reliable");
    let capture = Capture::start(&site.cell);

    let both = [&old[..], &new].concat();
    for (keys, first, token_id) in [(&both, 1, 1), (&both, 1, 2), (&new, 2, 2)] {
        let ids =
            format!("security_group.cell = {{ first_token_id = {first}, token_id = {token_id} }}");
        for (gateway, config) in [(&sender, &sending), (&receiver, &receiving)] {
            let so_far = writer.written("Axis").len();
            writer.write(50);
            reader.at_least("Axis", so_far + 5);
            gateway.installation.write("cell.key", &hex(keys));
            gateway.reload(&config.clone().with(&ids), ROTATED);
        }
    }
    writer.write(5);
    reader.expect("Axis", &writer.written("Axis"));

    let frames = capture.finish(|frame| frame.is_uadp() && frame.is_from(&site.cell_port));
    let mut tokens: Vec<_> = frames.iter().map(|f| security_header(f).1).collect();
    tokens.dedup();
    assert_eq!(tokens, [1, 2]);
}

#[test]
#[ignore = "needs root and the peers"]
fn no_nonce_repeats_across_a_killed_data_plane_and_a_restart() {
    let site = Site::new();
    let config = secured(&site, "auto", 256, ENCRYPT);
    let capture = Capture::start(&site.cell);
    let mut gateway = start(Installation::new(), &site, &config, &key(1, 256));
    let wait_for_more = || {
        let so_far = capture.at_least(0, Frame::is_uadp).len();
        capture.at_least(so_far + 30, Frame::is_uadp)
    };
    wait_for_more();

    let killed = gateway.pid("dataplane");
    signal(killed, Signal::KILL);
    gateway.wait("/processes/dataplane/pid", |pid| {
        pid.is_u64() && *pid != killed
    });
    wait_for_more();
    gateway.restart(&site, &config);

    let mut seen = HashSet::new();
    for frame in wait_for_more() {
        let (_, token_id, nonce) = security_header(&frame);
        assert_eq!(token_id, 1);
        assert!(seen.insert(nonce), "{nonce:02x?} was used twice");
    }
}

/// Looks for each six bytes of the key: as they are, in hexadecimal, and as a list of numbers.
#[track_caller]
fn assert_no_key(place: &str, content: &[u8], key: &[u8]) {
    let text = String::from_utf8_lossy(content).to_lowercase();
    let text: String = text.split_whitespace().collect();
    for part in key.windows(6) {
        let numbers: Vec<_> = part.iter().map(u8::to_string).collect();
        let found = content.windows(part.len()).any(|bytes| bytes == part)
            || text.contains(&hex(part))
            || text.contains(&numbers.join(","));
        assert!(!found, "key bytes are in {place}");
    }
}

#[test]
#[ignore = "needs root and the peers"]
fn keys_reach_no_log_status_or_capture() {
    let site = Site::new();
    let key = key(1, 256);
    let config = secured(&site, "auto", 256, ENCRYPT).with("connection.cell.discovery = true");
    let gateway = start(Installation::verbose(), &site, &config, &key);
    let installation = &gateway.installation;
    let _publisher = site
        .cell
        .publisher(&["Axis"], &(options(ENCRYPT, &key) + " --count 10000"));
    gateway.wait_at_least("/readers/Axis/forwarded", 1);

    for command in [
        &["status"][..],
        &["status", "--json"],
        &["check", "gateway.toml"],
        &["capture", "--duration", "1s", "own.pcapng"],
        &["decode", "own.pcapng", "--config", "gateway.toml"],
    ] {
        let mut program = installation.start(None, command);
        assert!(program.wait().success(), "{command:?}");
        let printed = program.lines().join("\n") + &program.log();
        assert_no_key(command[0], printed.as_bytes(), &key);
    }
    let captured = installation.decode(&["own.pcapng", "--config", "gateway.toml"]);
    assert!(
        captured
            .iter()
            .any(|message| message["security"]["encrypted"] == true)
    );
    for file in ["own.pcapng", "state/nonces"] {
        assert_no_key(file, &fs::read(installation.path(file)).unwrap(), &key);
    }

    let renumbered = config.clone().with("security_group.cell.token_id = 2");
    gateway.reload(&renumbered, ROTATED);
    installation.write("cell.key", &hex(&key[..60]));
    gateway.reload(&config, "reload refused");
    assert_no_key("the log", gateway.program.log().as_bytes(), &key);
}
