//! Which back end an interface gets, and what is said when it cannot have one.

use std::net::SocketAddrV4;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet as Set, capabilities, set_capabilities};
use taktgate_io::{Backend, Listen, Network, Report};

use crate::rig::*;

const FLOWS: [Listen; 1] = [Listen::Multicast(GROUP)];

/// Runs `work` on a thread of the gateway's namespace that has only these capabilities.
fn with_only(rig: &Rig, kept: Set, work: impl FnOnce() + Send) {
    let restricted = || {
        let mut sets = capabilities(None).unwrap();
        sets.effective = kept;
        set_capabilities(None, sets).unwrap();
        work();
    };
    rig.near.run(restricted).unwrap();
}

fn outcome(interface: &str, io: Option<Backend>) -> Result<Report, String> {
    let (network, _) =
        Network::open(&spec(interface, io, &FLOWS)).map_err(|error| error.to_string())?;
    Ok(network.report(Some(0)))
}

#[test]
#[ignore = "needs root"]
fn auto_takes_native_xdp_with_the_documented_capabilities() {
    with_only(
        &Rig::new(),
        Set::NET_RAW | Set::NET_ADMIN | Set::BPF | Set::IPC_LOCK,
        || {
            let report = outcome("near", None).unwrap();
            assert_eq!(
                (report.backend, &*report.mode, report.queues),
                (Backend::AfXdp, "copy", 1)
            );
            assert!(report.reason.contains("no zero-copy"), "{report:?}");
        },
    );
}

#[test]
#[ignore = "needs root"]
fn generic_xdp_is_only_for_those_who_insist() {
    let rig = Rig::new();
    ip(
        &rig.near,
        "link add virtual link near up type macvlan mode bridge",
    );
    let report = outcome("virtual", None).unwrap();
    assert_eq!(
        (report.backend, &*report.reason),
        (Backend::IoUring, "no af_xdp: the driver has no native XDP")
    );
    assert_eq!(outcome("lo", None).unwrap().backend, Backend::IoUring);

    let (network, mut pipeline) = start(&spec("virtual", Some(Backend::AfXdp), &FLOWS));
    assert_eq!(network.report(Some(0)).mode, "generic");
    rig.far_socket(0).send_to(b"generic", GROUP).unwrap();
    assert_eq!(pipeline.next(), (0, b"generic".to_vec()));
    assert_eq!(counter(&network, "received_fast"), 1);
}

#[test]
#[ignore = "needs root"]
fn a_missing_capability_is_named() {
    let rig = Rig::new();
    for (missing, name) in [
        (Set::NET_RAW, "CAP_NET_RAW"),
        (Set::NET_ADMIN, "CAP_NET_ADMIN"),
        (Set::BPF, "CAP_BPF"),
    ] {
        with_only(
            &rig,
            (Set::NET_RAW | Set::NET_ADMIN | Set::BPF | Set::IPC_LOCK) - missing,
            || {
                let lack = format!("this process lacks {name}");
                assert_eq!(
                    outcome("near", Some(Backend::AfXdp)),
                    Err(format!("near cannot use af_xdp: {lack}"))
                );
                let report = outcome("near", None).unwrap();
                assert_eq!(
                    (report.backend, report.reason),
                    (Backend::IoUring, format!("no af_xdp: {lack}"))
                );
            },
        );
    }
}

#[test]
#[ignore = "needs root"]
fn the_memlock_limit_is_named_with_the_numbers() {
    // The limit is the whole process's, but every other test holds CAP_IPC_LOCK or needs little.
    setrlimit(
        Resource::Memlock,
        Rlimit {
            current: Some(4 << 20),
            ..getrlimit(Resource::Memlock)
        },
    )
    .unwrap();
    with_only(
        &Rig::new(),
        Set::NET_RAW | Set::NET_ADMIN | Set::BPF,
        || {
            let refusal = outcome("near", Some(Backend::AfXdp)).unwrap_err();
            assert!(
                ["6144 KiB", "4096 KiB", "CAP_IPC_LOCK"]
                    .iter()
                    .all(|part| refusal.contains(part)),
                "{refusal}"
            );
        },
    );
}

#[test]
#[ignore = "needs root"]
fn another_program_in_the_way_is_named() {
    let _rig = Rig::new();
    let _first = taktgate_io::xdp::Filter::attach("near", &[]).unwrap();
    let refusal = outcome("near", Some(Backend::AfXdp)).unwrap_err();
    assert!(refusal.contains("another XDP program (id "), "{refusal}");
    assert_eq!(outcome("near", None).unwrap().backend, Backend::IoUring);
}

#[test]
#[ignore = "needs root"]
fn marking_does_what_the_capabilities_allow() {
    for (kept, tag) in [(Set::NET_RAW, Some((6, 0))), (Set::empty(), None)] {
        let rig = Rig::new();
        let tap = rig.far_tap();
        with_only(&rig, kept, || {
            let (network, mut pipeline) = open(Backend::Socket, &FLOWS);
            let to = SocketAddrV4::new(FAR, 4840);
            if tag.is_none() {
                // With no capability, only the traffic itself makes the kernel look for the peer.
                let early = network.path(
                    0,
                    taktgate_io::FlowId(0),
                    taktgate_io::Destination::Udp(to),
                    MARKED,
                );
                pipeline.send(&early.unwrap(), b"early");
            }
            let path = path(&network, to, MARKED);
            assert_eq!(path.marks_pcp(), tag.is_some());
            pipeline.send(&path, b"marked");
        });
        let seen = tap.find(b"marked");
        assert_eq!((seen.tag, seen.bytes[15] >> 2), (tag, 46));
    }
}
