//! Bursts, floods, dead links and sleeping.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::net::SocketAddrV4;
use std::time::{Duration, Instant};

use taktgate_io::{Backend, Listen, Network};

use crate::rig::*;

on_each_backend!(
    a_burst_is_relayed_in_order_without_allocating,
    a_flood_starves_no_other_flow,
    an_overflow_is_counted,
    a_dead_link_wedges_nothing,
    no_wake_is_lost,
    ports_and_queues_are_free_after_drop,
);

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call is passed on unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const NEAR_PORT: SocketAddrV4 = SocketAddrV4::new(NEAR, 4841);
const FLOWS: [Listen; 2] = [Listen::Multicast(GROUP), Listen::Unicast { port: 4841 }];

/// veth keeps frames in order only while one core sends them.
fn stay_on_one_core() {
    let mut cores = rustix::thread::CpuSet::new();
    cores.set(rustix::thread::sched_getcpu());
    rustix::thread::sched_setaffinity(None, &cores).unwrap();
}

fn a_burst_is_relayed_in_order_without_allocating(backend: Backend) {
    const BURST: u32 = 150;
    stay_on_one_core();
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &FLOWS);
    let peer = rig.far_socket(5000);
    let paths =
        [PLAIN, MARKED].map(|marking| path(&network, SocketAddrV4::new(FAR, 5000), marking));
    // Enough rounds for every ring to wrap.
    for (round, path) in (0..20).zip(paths.iter().cycle()) {
        if round == 18 {
            network.start_capture();
        }
        let numbers = round * BURST..(round + 1) * BURST;
        numbers
            .clone()
            .for_each(|number| _ = peer.send_to(&number.to_be_bytes(), GROUP).unwrap());
        let (before, start) = (ALLOCATIONS.get(), Instant::now());
        let mut relayed = 0;
        while relayed < BURST as usize {
            assert!(start.elapsed() < PATIENCE);
            pipeline.receiver.wait(Duration::from_millis(10));
            relayed += pipeline
                .receiver
                .receive(pipeline.now(), 100, |_, payload| {
                    let frame = pipeline.sender.open(path).unwrap();
                    pipeline.sender.payload(&frame)[..4].copy_from_slice(payload);
                    pipeline.sender.send(frame, path, 4);
                });
            pipeline.sender.flush();
        }
        assert_eq!(ALLOCATIONS.get(), before);
        numbers.for_each(|number| assert_eq!(read(&peer), number.to_be_bytes()));
    }
    let mut tapped = 0;
    network.drain_capture(|_| tapped += 1);
    assert_eq!(tapped, 4 * BURST);
}

fn a_flood_starves_no_other_flow(backend: Backend) {
    let _rig = Rig::new();
    let (_network, mut pipeline) = open(backend, &FLOWS);
    let peer = peer_socket(0);
    (0..2000).for_each(|_| _ = peer.send_to(b"flood", GROUP).unwrap());
    assert_eq!(pipeline.next().0, 0);
    peer.send_to(b"rare", NEAR_PORT).unwrap();
    let ahead = std::iter::repeat_with(|| pipeline.next())
        .take_while(|datagram| datagram.0 == 0)
        .count();
    assert!(ahead < 400, "{ahead}");
}

fn an_overflow_is_counted(backend: Backend) {
    const SENT: u64 = 8000;
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &FLOWS);
    let peer = rig.far_socket(0);
    (0..SENT).for_each(|_| _ = peer.send_to(&[0; 1400], GROUP).unwrap());
    let reason = if backend == Backend::AfXdp {
        "dropped_ring_overflow"
    } else {
        "dropped_socket_overflow"
    };
    assert!(counter(&network, reason) > 0);
    eventually(|| {
        while !pipeline.poll(64).is_empty() {}
        peer.send_to(b"after", NEAR_PORT).unwrap();
        (pipeline.next().1 == b"after").then_some(())
    });
}

fn a_dead_link_wedges_nothing(backend: Backend) {
    const SENT: u64 = 3000;
    let rig = Rig::new();
    let (network, mut pipeline) = open(backend, &FLOWS);
    let (peer, path) = (joined(rig.far_socket(4840)), path(&network, GROUP, MARKED));
    for (namespace, end) in [(&rig.near, "near"), (&rig.far, "far")] {
        let before = counter(&network, "dropped_send_failed");
        ip(namespace, &format!("link set {end} down"));
        for number in 1..=SENT {
            pipeline.queue(&path, b"stale");
            if number % 50 == 0 {
                pipeline.sender.flush();
            }
        }
        assert_eq!(counter(&network, "dropped_send_failed") - before, SENT);
        pipeline.assert_quiet();
        ip(namespace, &format!("link set {end} up"));
        peer.set_nonblocking(true).unwrap();
        let mut buffer = [0; 5];
        eventually(|| {
            pipeline.send(&path, b"fresh");
            peer.recv(&mut buffer).ok()
        });
        assert_eq!(&buffer, b"fresh");
        eventually(|| {
            peer.send_to(b"back", NEAR_PORT).ok()?;
            pipeline.poll(64).pop()
        });
        eventually(|| {
            (pipeline.poll(64).is_empty() && peer.recv(&mut buffer).is_err()).then_some(())
        });
    }
}

fn no_wake_is_lost(backend: Backend) {
    let _rig = Rig::new();
    let (_network, mut pipeline) = open(backend, &FLOWS);
    crate::loopback::check_wakes(&mut pipeline);
}

fn ports_and_queues_are_free_after_drop(backend: Backend) {
    let rig = Rig::new();
    let program = || {
        taktgate_io::interfaces()
            .unwrap()
            .iter()
            .find_map(|info| info.xdp_program)
    };
    for _ in 0..3 {
        // A child that another test is starting holds our descriptors until it has started.
        let (network, mut pipelines) =
            eventually(|| Network::open(&spec("near", Some(backend), &FLOWS)).ok());
        let mut pipeline = Pipeline::start(pipelines.remove(0));
        rig.far_socket(0).send_to(b"again", NEAR_PORT).unwrap();
        assert_eq!(pipeline.next(), (1, b"again".to_vec()));
        assert_eq!(program().is_some(), backend == Backend::AfXdp);
        drop(network);
        eventually(|| program().is_none().then_some(()));
    }
}
