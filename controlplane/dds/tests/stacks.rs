//! Each stack against the other, in a network namespace.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use taktgate_dds::{InstanceState, Participant, Qos, Reader, Reliability, Sample, Topic, Writer};
use taktgate_lab::{End, Namespace, veth};
use taktgate_plan::plan;
use taktgate_rtps::{Durability, History};
use taktgate_xtypes::{Member, Primitive, StructType, Type, Value};

type Join = fn(&plan::Participant) -> Result<Participant, taktgate_dds::Error>;

/// Two participants at the ends of one link.
fn pair(joins: [Join; 2]) -> ([Participant; 2], [Namespace; 2]) {
    let hosts = [(); 2].map(|()| Namespace::new().unwrap());
    let end = |host: u8| {
        End::new(
            &hosts[usize::from(host)],
            "dds0",
            Ipv4Addr::new(10, 0, 0, host + 1),
            24,
        )
    };
    veth(end(0), end(1)).unwrap();
    let settings = plan::Participant {
        name: "plant".into(),
        domain: 3,
        interface: Some("dds0".into()),
        multicast: true,
        initial_peers: Vec::new(),
        lease_duration: Duration::from_secs(60),
        security: None,
    };
    let join = |host: usize| hosts[host].run(|| joins[host](&settings).unwrap()).unwrap();
    ([join(0), join(1)], hosts)
}

fn topic() -> Topic {
    let id = Member {
        key: true,
        ..Member::new("id", 0, Primitive::UInt32)
    };
    let text = Member::new("text", 1, Type::String { bound: None });
    Topic::new("axes", Arc::new(StructType::new("Axis", vec![id, text])))
}

fn axis(id: u32, text: &str) -> Value {
    Value::Struct(vec![Value::UInt32(id), Value::String(text.into())])
}

#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "timed out");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
fn take(reader: &Reader, count: usize) -> Vec<Sample> {
    let mut batch = Vec::new();
    wait_until(|| {
        reader.try_take(&mut batch);
        batch.len() >= count
    });
    assert_eq!(batch.len(), count);
    batch
}

/// Endpoints that have matched. They are durable, so that no first sample is missed.
fn endpoints(writes: &Participant, reads: &Participant, qos: Qos) -> (Writer, Reader) {
    let qos = Qos {
        durability: Durability::TransientLocal,
        ..qos
    };
    let writer = writes.writer(&topic(), &qos).unwrap();
    let reader = reads.reader(&topic(), &qos).unwrap();
    wait_until(|| writer.status().matched == 1 && reader.status().matched == 1);
    (writer, reader)
}

#[test]
#[ignore = "needs root"]
fn samples_and_the_life_of_instances_cross_between_the_stacks() {
    let ([own, other], _hosts) = pair([Participant::join, Participant::join_on_rustdds]);
    for (writes, reads) in [(&own, &other), (&other, &own), (&own, &own)] {
        let qos = Qos {
            max_sample_size: 1 << 20,
            ..Qos::new(Reliability::Reliable)
        };
        let (writer, reader) = endpoints(writes, reads, qos);
        let values = [axis(1, "a"), axis(1, &"b".repeat(100_000)), axis(2, "c")];
        for value in &values {
            writer
                .write(value, Some(1_700_000_000_000_000_001))
                .unwrap();
        }
        writer.dispose(&values[0], None).unwrap();
        let samples = take(&reader, 4);
        for (sample, value) in samples.iter().zip(&values) {
            assert_eq!(
                &topic().ty.decode(sample.data.as_ref().unwrap()).unwrap(),
                value
            );
            assert_eq!(sample.info.instance, writer.register(value).unwrap());
            assert_eq!(sample.info.source_timestamp, 1_700_000_000_000_000_001);
        }
        let views: Vec<_> = samples.iter().map(|it| it.info.new_view).collect();
        assert_eq!(views, [true, false, true, false]);
        let end = |it: &Sample| (it.info.instance, it.info.state, it.data.is_none());
        assert_eq!(
            end(&samples[3]),
            (samples[0].info.instance, InstanceState::Disposed, true)
        );

        drop(writer);
        let orphan = (samples[2].info.instance, InstanceState::NoWriters, true);
        assert_eq!(end(&take(&reader, 1)[0]), orphan);
        drop(reader);
        wait_until(|| own.topics().is_empty() && other.topics().is_empty());
    }
}

#[test]
#[ignore = "needs root"]
fn topics_are_discovered_with_their_types_and_a_mismatch_is_named() {
    let ([first, second], _hosts) = pair([Participant::join; 2]);
    let changes = second.topics_changed();
    let writer = first
        .writer(&topic(), &Qos::new(Reliability::BestEffort))
        .unwrap();
    let reader = second
        .reader(&topic(), &Qos::new(Reliability::Reliable))
        .unwrap();
    for status in [&|| writer.status(), &|| reader.status()] as [&dyn Fn() -> _; 2] {
        wait_until(|| {
            status()
                .incompatible
                .values()
                .any(|it| it.contains("reliability"))
        });
    }
    wait_until(|| changes.has_changed().unwrap());
    let [found] = &second.topics()[..] else {
        panic!("there is one topic");
    };
    assert_eq!((&*found.name, found.writers, found.readers), ("axes", 1, 0));
    assert_eq!(found.qos.reliability, Reliability::BestEffort);
    // The first participant has no endpoint on this topic, and so has to ask for its type.
    let other = Topic::new(
        "other",
        Arc::new(StructType::new("Other", topic().ty.members.clone())),
    );
    let _writer = second
        .writer(&other, &Qos::new(Reliability::Reliable))
        .unwrap();
    wait_until(|| {
        first
            .topics()
            .iter()
            .any(|it| it.ty.as_ref() == Ok(&other.ty))
    });

    drop((writer, first));
    wait_until(|| second.status().peers.is_empty());
}

#[test]
#[ignore = "needs root"]
fn a_hundred_thousand_instances_arrive_and_end() {
    const COUNT: u32 = 100_000;
    let ([first, second], _hosts) = pair([Participant::join; 2]);
    let qos = Qos {
        history: History::KeepLast(1),
        max_samples: COUNT as usize,
        max_instances: COUNT as usize,
        max_sample_size: 64,
        ..Qos::new(Reliability::Reliable)
    };
    let (writer, reader) = endpoints(&first, &second, qos);
    for id in 0..COUNT {
        writer.write(&axis(id, "x"), None).unwrap();
    }
    assert!(
        take(&reader, COUNT as usize)
            .iter()
            .all(|it| it.info.new_view)
    );
    drop(writer);
    let ends = take(&reader, COUNT as usize);
    assert!(
        ends.iter()
            .all(|it| it.info.state == InstanceState::NoWriters)
    );
}
