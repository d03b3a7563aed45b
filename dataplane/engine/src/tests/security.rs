//! Secured groups against the plain codec, and what secured readers refuse.

use taktgate_uadp::NetworkMessageContentMask as Mask;
use taktgate_uadp::security::Key;

use super::bridge::{Bridge, group, writer};
use super::plans::message;
use crate::keys::{KeySchedule, TimedKey};
use crate::plan::{KeyData, Mode, Plan, Policy, Security, SecurityGroup};
use crate::status::State;

const POLICY: Policy = Policy::Aes256Ctr;

fn keys(token_id: u8, held: &[u8]) -> Vec<SecurityGroup> {
    let key = |&token: &u8| {
        (
            token.into(),
            KeyData::new(POLICY, &vec![token; POLICY.key_len()]).unwrap(),
        )
    };
    vec![SecurityGroup {
        name: "cell".to_owned(),
        policy: POLICY,
        token_id: token_id.into(),
        keys: held.iter().map(key).collect(),
    }]
}

fn secure(plan: &mut Plan, sent: Option<Mode>, wanted: Option<Mode>) {
    let security = |mode| Security { group: 0, mode };
    plan.security_groups = keys(1, &[1]);
    (group(plan).security, plan.readers[1].security) = (sent.map(security), wanted.map(security));
}

fn bridge(sent: Option<Mode>, wanted: Option<Mode>) -> Bridge {
    let mut bridge = Bridge::new(|plan| secure(plan, sent, wanted));
    bridge.take(&message(1));
    bridge
}

#[test]
fn a_reader_takes_its_own_mode_or_a_higher_one() {
    let (sign, encrypt) = (Some(Mode::Sign), Some(Mode::SignAndEncrypt));
    for (sent, wanted, dropped) in [
        (sign, sign, "{}"),
        (encrypt, sign, "{}"),
        (encrypt, encrypt, "{}"),
        (sign, encrypt, r#"{"insecure": 1}"#),
        (None, sign, r#"{"insecure": 1}"#),
        (sign, None, r#"{"unknown_key": 1}"#),
    ] {
        let mut bridge = bridge(sent, wanted);
        let datagram = bridge.datagram();
        assert_eq!(
            datagram.windows(8).any(|text| text == b"xxxxxxxx"),
            sent != encrypt
        );
        assert_eq!(bridge.decode(&datagram).messages[0].fields.len(), 3);
        bridge.take(&datagram);
        assert_eq!(bridge.dropped(1), dropped, "{sent:?} to {wanted:?}");
        assert_eq!(bridge.reader(1).forwarded.get(), u64::from(dropped == "{}"));
        assert_eq!(bridge.allocations, 0);
    }
}

#[test]
fn no_changed_byte_and_no_replay_gives_a_sample() {
    let mut bridge = bridge(Some(Mode::SignAndEncrypt), Some(Mode::Sign));
    let datagram = bridge.datagram();
    for bit in 0..8 * datagram.len() {
        let mut forged = datagram.clone();
        forged[bit / 8] ^= 1 << (bit % 8);
        bridge.take(&forged);
        bridge.take(&datagram[..bit / 8]);
    }
    assert_eq!(bridge.reader(1).forwarded.get(), 0);
    bridge.take(&datagram);
    bridge.take(&datagram);
    assert_eq!(bridge.reader(1).forwarded.get(), 1);
    assert_eq!(bridge.reader(1).dropped.reasons()["replay"], 1);
}

#[test]
fn a_fixed_layout_with_an_offset_and_chunks_are_secured_too() {
    let mode = Some(Mode::SignAndEncrypt);
    let fixed = |plan: &mut Plan| {
        group(plan).content_mask -= Mask::PAYLOAD_HEADER;
        (writer(plan).dataset_offset, plan.readers[1].dataset_offset) = (Some(64), Some(64));
    };
    let chunked = |plan: &mut Plan| group(plan).max_network_message_size = Some(140);
    for (change, datagrams) in [(fixed as fn(&mut Plan), 1), (chunked, 2)] {
        let mut bridge = Bridge::new(|plan| {
            secure(plan, mode, mode);
            change(plan);
        });
        bridge.take(&message(1));
        let sent: Vec<_> = (0..datagrams).map(|_| bridge.datagram()).collect();
        sent.iter().rev().for_each(|datagram| bridge.take(datagram));
        assert_eq!(
            (bridge.reader(1).forwarded.get(), bridge.dropped(1).as_str()),
            (1, "{}")
        );
    }
}

#[test]
fn rotation_keeps_the_last_key_for_a_while_and_starts_the_nonces_anew() {
    let mut bridge = bridge(Some(Mode::SignAndEncrypt), Some(Mode::SignAndEncrypt));
    let old = [(); 3].map(|()| bridge.datagram());
    bridge.take(&old[0]);
    let rotate = |bridge: &mut Bridge, token: u8| {
        let groups = keys(token, &[token]);
        bridge.keys.push((
            token.into(),
            Key::new(POLICY, &groups[0].keys[0].1).unwrap(),
        ));
        bridge.keeper.rotate_keys(groups).unwrap();
        bridge.obey();
    };
    rotate(&mut bridge, 2);
    bridge.take(&old[1]);
    let (before, after) = (
        bridge.decode(&old[0]).security.unwrap(),
        bridge.message().security.unwrap(),
    );
    // A skipped cycle spends a nonce, so the first to be seen need not be 1.
    assert_eq!((after.token_id, &after.nonce[6..]), (2, &[0, 0][..]));
    assert_ne!(after.nonce[..4], before.nonce[..4]);
    assert_eq!(bridge.reader(1).forwarded.get(), 3);

    bridge.keeper.look_around(u64::MAX / 2);
    bridge.obey();
    bridge.take(&old[2]);
    assert_eq!(bridge.dropped(1), r#"{"unknown_key": 1}"#);
}

#[test]
fn another_key_under_the_same_token_is_no_replay() {
    let mut bridge = bridge(Some(Mode::Sign), Some(Mode::Sign));
    bridge.message();
    let mut groups = keys(1, &[9]);
    groups[0].keys[0].0 = 1;
    bridge.keeper.rotate_keys(groups).unwrap();
    bridge.obey();
    let datagram = bridge.datagram();
    bridge.take(&datagram);
    assert_eq!(bridge.reader(1).forwarded.get(), 2);
}

#[test]
fn a_schedule_switches_by_itself_and_nothing_is_sent_without_a_key() {
    const HOUR: i64 = 3_600_000_000_000;
    let mode = Some(Mode::SignAndEncrypt);
    let mut bridge = Bridge::new(|plan| {
        secure(plan, mode, mode);
        plan.security_groups = vec![SecurityGroup::scheduled("cell".to_owned())];
    });
    let (start, security) = (
        taktgate_tsn::monotonic_nanos(),
        bridge.plan.readers[1].security,
    );
    let hour = |hours: i64| start.cast_signed() + hours * HOUR;
    let is_silent = |bridge: &mut Bridge| {
        bridge.drain();
        let dropped = |it: &Bridge| it.keeper.counters[0].groups[0].dropped.reasons();
        let before = dropped(bridge).get("no_key").copied();
        while dropped(bridge).get("no_key").copied() == before {
            assert!(bridge.drain().is_empty());
            bridge.tick();
        }
    };
    bridge.take(&message(1));
    is_silent(&mut bridge);
    let lack = |it: &Bridge, at: i64| it.keeper.keys.lack(security, true, at.cast_unsigned());
    assert_eq!(lack(&bridge, hour(0)), Some(State::PreOperational));

    let timed = |(token_id, data): (u32, KeyData)| {
        bridge
            .keys
            .push((token_id, Key::new(POLICY, &data).unwrap()));
        let starts = hour(i64::from(token_id) - 1);
        TimedKey {
            token_id,
            policy: POLICY,
            data,
            starts,
            sent_until: starts + 3 * HOUR,
            accepted_until: starts + 2 * HOUR,
            withdrawn: token_id == 1,
        }
    };
    let keys = keys(1, &[1, 2])
        .remove(0)
        .keys
        .into_iter()
        .map(timed)
        .collect();
    (bridge.keeper.schedule_keys("cell", 7, KeySchedule { keys })).unwrap();
    bridge.obey();
    let first = bridge.message().security.unwrap();
    assert_eq!((first.token_id, first.force_key_reset), (1, true));
    let holding = bridge.keeper.keys.holdings().remove(0);
    assert_eq!((holding.version, holding.doubted), (7, true));
    let late = [(); 2].map(|()| bridge.datagram());

    let go_to = |bridge: &mut Bridge, hours| {
        bridge.keeper.follow_keys(hour(hours).cast_unsigned());
        bridge.obey();
        bridge.drain();
    };
    go_to(&mut bridge, 1);
    let second = bridge.message().security.unwrap();
    assert_eq!((second.token_id, second.force_key_reset), (2, false));
    assert!(!bridge.keeper.keys.holdings()[0].doubted);
    bridge.take(&late[0]);
    go_to(&mut bridge, 2);
    bridge.take(&late[1]);
    assert_eq!(bridge.reader(1).dropped.reasons()["unknown_key"], 1);
    go_to(&mut bridge, 4);
    is_silent(&mut bridge);
    assert_eq!(lack(&bridge, hour(4)), Some(State::Error));
}
