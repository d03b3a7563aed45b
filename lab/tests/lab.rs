//! The lab against the running kernel.
#![allow(clippy::unwrap_used)]

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
use taktgate_lab::{End, Namespace, Process, veth};

const LEFT: Ipv4Addr = Ipv4Addr::new(10, 9, 0, 1);
const RIGHT: Ipv4Addr = Ipv4Addr::new(10, 9, 0, 2);

fn cat() -> Command {
    let mut command = Command::new("cat");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

fn output(mut process: Process) -> String {
    let mut text = String::new();
    process.stdin = None;
    let mut stdout = process.stdout.take().unwrap();
    stdout.read_to_string(&mut text).unwrap();
    assert!(process.wait().unwrap().success());
    text
}

#[test]
fn a_missing_capability_is_named() {
    let error = thread::spawn(|| {
        let mut sets = capabilities(None).unwrap();
        sets.effective.remove(CapabilitySet::NET_ADMIN);
        set_capabilities(None, sets).unwrap();
        Namespace::new().unwrap_err()
    });
    assert!(error.join().unwrap().to_string().contains("CAP_NET_ADMIN"));
}

#[test]
fn a_process_outlives_the_thread_that_started_it() {
    let starter = thread::spawn(|| Process::spawn(&mut cat()).unwrap());
    let mut process = starter.join().unwrap();
    process.stdin.as_mut().unwrap().write_all(b"alive").unwrap();
    assert_eq!(output(process), "alive");
}

#[test]
fn a_dropped_process_is_killed_and_reaped() {
    let process = Process::spawn(Command::new("sleep").arg("600")).unwrap();
    let entry = format!("/proc/{}", process.id());
    assert!(Path::new(&entry).exists());
    drop(process);
    assert!(!Path::new(&entry).exists());
}

#[test]
fn a_missing_program_is_named() {
    let error = Process::spawn(&mut Command::new("/no/such/program")).unwrap_err();
    assert!(error.to_string().contains("/no/such/program"));
}

#[test]
#[ignore = "needs root"]
fn a_veth_carries_unicast_and_multicast_at_once() {
    let (left, right) = (Namespace::new().unwrap(), Namespace::new().unwrap());
    veth(
        End::new(&left, "left0", LEFT, 24),
        End::new(&right, "right0", RIGHT, 24),
    )
    .unwrap();
    let bind = || UdpSocket::bind("0.0.0.0:4840").unwrap();
    let (sender, receiver) = (left.run(bind).unwrap(), right.run(bind).unwrap());
    let group = Ipv4Addr::new(239, 0, 0, 1);
    receiver.join_multicast_v4(&group, &RIGHT).unwrap();
    let patience = Duration::from_secs(10);
    receiver.set_read_timeout(Some(patience)).unwrap();
    for destination in [group, RIGHT] {
        sender.send_to(b"hello", (destination, 4840)).unwrap();
        let received = receiver.recv_from(&mut [0; 16]).unwrap();
        assert_eq!(received, (5, (LEFT, 4840).into()));
    }
}

#[test]
#[ignore = "needs root"]
fn ipv6_addresses_work_at_once() {
    let (left, right) = (Namespace::new().unwrap(), Namespace::new().unwrap());
    let [from, to] = [1, 2].map(|host| Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, host));
    let end = |ns, name, address, address6| End {
        address6: Some(address6),
        ..End::new(ns, name, address, 24)
    };
    let (left_end, right_end) = (
        end(&left, "left0", LEFT, from),
        end(&right, "right0", RIGHT, to),
    );
    veth(left_end, right_end).unwrap();
    let bind = || UdpSocket::bind("[::]:4840").unwrap();
    let (sender, receiver) = (left.run(bind).unwrap(), right.run(bind).unwrap());
    receiver
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    let all_nodes = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
    for (destination, source) in [(to, from), (all_nodes, left_end.link_local())] {
        sender.send_to(b"hello", (destination, 4840)).unwrap();
        assert_eq!(receiver.recv_from(&mut [0; 16]).unwrap().1.ip(), source);
    }
}

#[test]
#[ignore = "needs root and ethtool"]
fn a_process_sees_its_end_as_it_was_asked_for() {
    let (left, right) = (Namespace::new().unwrap(), Namespace::new().unwrap());
    let end = End {
        queues: 2,
        mtu: 9000,
        tx_checksum_offload: false,
        ..End::new(&right, "right0", RIGHT, 24)
    };
    veth(End::new(&left, "left0", LEFT, 24), end).unwrap();
    let script = "cd /sys/class/net; echo *; cd right0; cat address mtu; echo queues/rx-*; \
                  ethtool -k right0 | grep ^tx-checksumming";
    let mut shell = Command::new("sh");
    shell.args(["-c", script]).stdout(Stdio::piped());
    let seen = output(right.spawn(&mut shell).unwrap());
    let (interfaces, settings) = seen.split_once('\n').unwrap();
    assert!(!interfaces.contains("left0"));
    assert_eq!(
        settings,
        "02:00:0a:09:00:02\n9000\nqueues/rx-0 queues/rx-1\ntx-checksumming: off\n"
    );
    assert!(!Path::new("/sys/class/net/right0").exists());
}
