//! What becomes of a DDS writer's submessages while their route is shed.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use taktgate_rtps::{
    EntityId, Guid, GuidPrefix, HEADER_LEN, Liveliness, Qos, Reliability, write_header,
};

use super::plans::{Side, nonces};
use crate::dataplane::prepare;
use crate::pipeline::Pipeline;
use crate::pipeline::command::{Command, PathId, Terms};
use crate::plan::{Backend, Source};

const REMOTE: Guid = Guid {
    prefix: GuidPrefix([9; 12]),
    entity: EntityId::writer(1, true),
};
/// The instance 7, with the number 1 and an empty text.
const SAMPLE: [u8; 16] = [0, 1, 0, 0, 7, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0];

/// One DATA or DATA_FRAG, with `fields` after its sequence number and then the `rest`.
fn datagram([id, flags]: [u8; 2], sequence: u8, fields: &[u8], rest: &[u8]) -> Vec<u8> {
    let mut header = [0; HEADER_LEN];
    write_header(REMOTE.prefix, &mut header);
    let to_inline_qos = 16 + u8::try_from(fields.len()).unwrap();
    let start = [id, flags, 0, 0, 0, 0, to_inline_qos, 0, 0, 0, 0, 0];
    let number = [0, 0, 0, 0, sequence, 0, 0, 0];
    [&header[..], &start, &REMOTE.entity.0, &number, fields, rest].concat()
}

fn value(sequence: u8) -> Vec<u8> {
    datagram([0x15, 0x05], sequence, &[], &SAMPLE)
}

fn half(sequence: u8, number: u8) -> Vec<u8> {
    let fields = [number, 0, 0, 0, 1, 0, 8, 0, 16, 0, 0, 0];
    datagram(
        [0x16, 0x01],
        sequence,
        &fields,
        &SAMPLE[8 * usize::from(number - 1)..][..8],
    )
}

fn disposal(sequence: u8) -> Vec<u8> {
    let inline_qos = [0x71, 0, 4, 0, 0, 0, 0, 1, 1, 0, 0, 0];
    datagram(
        [0x15, 0x0b],
        sequence,
        &[],
        &[&inline_qos, &SAMPLE[..8]].concat(),
    )
}

#[test]
fn values_are_shed_and_renew_the_lease_and_a_disposal_passes() {
    let subscriber = UdpSocket::bind("127.0.0.1:0").unwrap();
    let SocketAddr::V4(publishes_to) = subscriber.local_addr().unwrap() else {
        panic!("not IPv4");
    };
    let side = Side {
        io: Backend::Socket,
        interface: "lo",
        domain: 83,
        dds_peers: Vec::new(),
        publishes_to,
        writes: "outward",
        reads: "inward",
    };
    let mut plan = side.plan();
    if let Source::Dds(from) = &mut plan.writer_groups[0].messages[0].writers[0].from {
        from.endpoint.qos.reliability = Reliability::BestEffort;
    }
    let (wiring, _keeper, mut blueprints) = prepare(plan, nonces()).unwrap();
    let (mut pipeline, counters) = blueprints.remove(0).build().unwrap();
    pipeline.begin();
    let (flow, writer) = (
        wiring.participants[0].flows[0].unwrap(),
        &counters.writers[0],
    );
    let offer = |pipeline: &mut Pipeline, liveliness_lease| {
        let qos = Qos {
            liveliness: Liveliness::ManualByTopic,
            liveliness_lease,
            ..Qos::new(Reliability::BestEffort)
        };
        pipeline.command(Command::RemoteWriter {
            writer: 0,
            remote: REMOTE,
            terms: Some(Box::new(Terms {
                path: PathId(0),
                qos,
            })),
        });
    };
    let send = |pipeline: &mut Pipeline, datagrams: &[Vec<u8>]| {
        datagrams.iter().for_each(|it| pipeline.inject(flow, it));
        let shed = writer.dropped.reasons().get("shed").copied().unwrap_or(0);
        (writer.accepted.get(), shed, writer.good_until.get() > 0)
    };
    offer(&mut pipeline, None);
    assert_eq!(
        send(&mut pipeline, &[value(1), half(2, 1), half(2, 2)]),
        (2, 0, true)
    );
    pipeline.set_floor(u16::MAX);
    assert_eq!(
        send(&mut pipeline, &[value(3), half(4, 1), half(4, 2)]),
        (2, 2, true)
    );
    assert_eq!(send(&mut pipeline, &[disposal(5)]), (2, 2, false));

    // Only a lease that has been renewed can run out a second time.
    offer(&mut pipeline, Some(Duration::from_millis(1)));
    let deadline = Instant::now() + Duration::from_secs(60);
    for lost in 1..=2 {
        while writer.dds.liveliness_lost.get() < lost {
            assert!(Instant::now() < deadline, "lease {lost} does not run out");
            pipeline.turn();
        }
        assert_eq!(send(&mut pipeline, &[value(6)]), (2, 2 + lost, false));
    }
}
