//! What each QoS policy does to samples.

use taktgate_rtps::*;

use crate::link::{Faults, ms};
use crate::network::{Network, config, endpoint};
use crate::pair::{READER, WRITER};
use crate::topic::Seen::{Disposed, NoWriters, Unregistered, Value, WriterLost};
use crate::topic::{Seen, Topic, sample, writer_guid};

const NOT_OWNER: Seen = Seen::Ignored(Ignored::NotOwner);

fn reliable(change: impl FnOnce(&mut Qos)) -> Qos {
    let mut qos = Qos::new(Reliability::Reliable);
    change(&mut qos);
    qos
}

fn durable(depth: u32) -> Qos {
    reliable(|qos| {
        (qos.durability, qos.history) = (Durability::TransientLocal, History::KeepLast(depth))
    })
}

fn matched(offers: &[Qos], request: &Qos) -> Topic {
    Topic::matched(offers, request, Faults::default())
}

#[test]
fn a_late_joiner_gets_the_last_samples_of_each_instance_despite_loss() {
    for seed in 0..20 {
        let mut topic = Topic::unmatched(&[durable(2)], &durable(1), Faults::nasty(seed));
        topic.write(0, 1, 1);
        for value in (0..=255).cycle().take(20 * 256) {
            topic.write(0, 2 + value % 2, value);
        }
        topic.join();
        let last = [
            Value(1, 1),
            Value(2, 252),
            Value(3, 253),
            Value(2, 254),
            Value(3, 255),
        ];
        assert_eq!(topic.run(ms(20_000)), last, "{seed}");
        assert!(topic.writers[0].0.is_acknowledged());
    }
}

#[test]
fn a_volatile_reader_of_a_durable_writer_gets_only_what_is_new() {
    let mut topic = Topic::unmatched(&[durable(2)], &reliable(|_| ()), Faults::default());
    topic.write(0, 1, 1);
    topic.join();
    topic.write(0, 1, 2);
    assert_eq!(topic.run(ms(1000)), [Value(1, 2)]);
}

#[test]
fn instances_that_come_and_go_do_not_push_a_quiet_one_out_of_the_history() {
    let offer = Qos {
        max_samples: 4,
        max_instances: 2,
        ..durable(1)
    };
    let mut topic = Topic::unmatched(&[offer], &durable(1), Faults::default());
    topic.write(0, 1, 1);
    for instance in 2..50 {
        topic.write(0, instance, 0);
        let third = topic.write_bytes(0, &sample(99, 0, 8));
        assert_eq!(third, Err(WriteError::TooManyInstances));
        topic.retire(0, instance, Status::UNREGISTERED);
    }
    topic.join();
    let seen = topic.run(ms(1000));
    assert_eq!(
        (&seen[0], seen.last()),
        (&Value(1, 1), Some(&Unregistered(49)))
    );
}

#[test]
fn a_sample_is_neither_kept_nor_taken_after_its_lifespan() {
    let offer = Qos {
        lifespan: Some(ms(100)),
        ..durable(1)
    };
    let mut topic = Topic::unmatched(&[offer], &durable(1), Faults::default());
    topic.write(0, 1, 1);
    topic.run(ms(80));
    topic.write(0, 2, 2);
    topic.run(ms(40));
    topic.join();
    assert_eq!(topic.run(ms(20)), [Value(2, 2)]);
    topic.act(0, |writer, now, _, out| {
        let long_ago = Time::from_unix_nanos(1);
        writer
            .write(now, [3; 16], long_ago, &sample(3, 3, 8), out)
            .unwrap();
    });
    assert_eq!(topic.run(ms(20)), [Seen::Ignored(Ignored::Expired)]);
}

#[test]
fn each_period_that_an_instance_misses_is_counted_at_both_ends() {
    let qos = reliable(|qos| qos.deadline = Some(ms(100)));
    let mut topic = matched(std::slice::from_ref(&qos), &qos);
    topic.write(0, 1, 0);
    topic.write(0, 3, 0);
    topic.retire(0, 3, Status::DISPOSED);
    for value in 0..7 {
        topic.write(0, 2, value);
        topic.run(ms(50));
    }
    assert_eq!(topic.writers[0].0.deadlines_missed(), 3);
    assert_eq!(topic.reader.deadlines_missed(), 3);
}

/// Writer 0 is the weak one. Both have written instance 1, which writer 1 owns.
fn contested(change: impl Fn(&mut Qos)) -> Topic {
    let [request, weak, strong] = [0, 1, 2].map(|strength| {
        reliable(|qos| {
            (qos.ownership, qos.ownership_strength) = (Ownership::Exclusive, strength);
            change(qos);
        })
    });
    let mut topic = matched(&[weak, strong], &request);
    for (writer, instance, value) in [(0, 1, 1), (1, 1, 2), (0, 1, 3), (0, 2, 4)] {
        topic.write(writer, instance, value);
    }
    topic.retire(0, 1, Status::DISPOSED);
    let seen = [Value(1, 1), Value(1, 2), NOT_OWNER, Value(2, 4)];
    assert_eq!(topic.run(ms(10)), seen);
    topic
}

#[test]
fn ownership_passes_when_the_owner_unregisters_goes_or_grows_weak() {
    let ends: [fn(&mut Topic); 3] = [
        |topic| topic.retire(1, 1, Status::UNREGISTERED),
        |topic| topic.unmatch(1),
        |topic| {
            topic.writers[1].1.ownership_strength = 0;
            topic.join();
        },
    ];
    for end in ends {
        let mut topic = contested(|_| ());
        end(&mut topic);
        topic.write(0, 1, 5);
        assert_eq!(topic.run(ms(10)), [Value(1, 5)]);
    }
}

#[test]
fn ownership_passes_on_a_missed_deadline_or_lease_and_comes_back() {
    let policies: [fn(&mut Qos); 2] = [
        |qos| qos.deadline = Some(ms(100)),
        |qos| (qos.liveliness, qos.liveliness_lease) = (Liveliness::ManualByTopic, Some(ms(100))),
    ];
    for policy in policies {
        let mut topic = contested(policy);
        topic.run(ms(50));
        topic.write(0, 1, 5);
        assert_eq!(topic.run(ms(50)), [NOT_OWNER]);
        for (writer, value) in [(0, 6), (1, 7), (0, 8)] {
            topic.write(writer, 1, value);
        }
        assert_eq!(topic.run(ms(10)), [Value(1, 6), Value(1, 7), NOT_OWNER]);
    }
}

#[test]
fn an_older_sample_is_ignored_by_source_timestamp() {
    let qos = reliable(|qos| qos.destination_order = DestinationOrder::BySourceTimestamp);
    let mut topic = matched(&[qos.clone(), qos.clone()], &qos);
    for (writer, instance, nanos) in [(0, 1, 50), (1, 1, 40), (1, 2, 40), (1, 1, 60)] {
        topic.act(writer, |writer, now, _, out| {
            let (time, sample) = (
                Time::from_unix_nanos(nanos.into()),
                sample(instance, nanos, 8),
            );
            writer
                .write(now, [instance; 16], time, &sample, out)
                .unwrap();
        });
    }
    let seen = [
        Value(1, 50),
        Seen::Ignored(Ignored::Outdated),
        Value(2, 40),
        Value(1, 60),
    ];
    assert_eq!(topic.run(ms(10)), seen);
}

#[test]
fn an_instance_has_no_writers_once_its_last_has_left() {
    let plain = reliable(|qos| qos.max_instances = 2);
    let disposing = reliable(|qos| qos.autodispose = true);
    let mut topic = Topic::unmatched(&[plain.clone(), disposing], &plain, Faults::default());
    topic.reader = DataReader::with_instances(READER.entity, &plain);
    topic.join();
    for (writer, instance) in [(0, 1), (1, 1), (1, 2), (1, 3)] {
        topic.write(writer, instance, 0);
    }
    assert_eq!(
        topic.run(ms(10))[3],
        Seen::Ignored(Ignored::TooManyInstances)
    );
    topic.retire(0, 1, Status::UNREGISTERED);
    topic.retire(1, 2, Status::UNREGISTERED);
    assert_eq!(topic.run(ms(10)), [Disposed(2)]);
    topic.unmatch(1);
    assert_eq!(topic.run(ms(10)), [NoWriters(1)]);
}

#[test]
fn a_silent_instance_is_unregistered_and_the_others_stay() {
    let offer = reliable(|qos| qos.instance_timeout = Some(ms(100)));
    let mut topic = matched(&[offer], &reliable(|_| ()));
    topic.write(0, 1, 0);
    topic.run(ms(60));
    topic.write(0, 2, 0);
    assert_eq!(topic.run(ms(60)), [Value(2, 0), Unregistered(1)]);
}

#[test]
fn a_lease_is_renewed_only_by_what_its_kind_allows() {
    for (_, kind) in Liveliness::NAMED {
        let offer = reliable(|qos| (qos.liveliness, qos.liveliness_lease) = (*kind, Some(ms(100))));
        let mut topic = matched(&[offer], &reliable(|_| ()));
        topic.run(ms(60));
        topic.act(0, |writer, _, _, out| writer.assert_liveliness(out));
        assert_eq!(topic.run(ms(60)), []);
        topic.reader.renew(topic.now, writer_guid(0));
        let by_topic = *kind == Liveliness::ManualByTopic;
        assert_eq!(topic.run(ms(60)) == [WriterLost], by_topic);
        assert_eq!(topic.run(ms(600)) == [WriterLost], !by_topic);
        assert_eq!(topic.reader.liveliness_lost(), 1);
    }
}

#[test]
fn a_participant_renews_automatic_leases_itself_and_manual_ones_when_told() {
    let mut network = Network::new(Faults::default(), [config(1), config(2)]);
    let manual = EntityId::writer(2, true);
    for (entity, kind) in [
        (WRITER.entity, Liveliness::Automatic),
        (manual, Liveliness::ManualByParticipant),
    ] {
        let mut writer = endpoint(entity, "axis");
        (writer.qos.liveliness, writer.qos.liveliness_lease) = (kind, Some(ms(40)));
        network.add(0, writer);
    }
    network.add(1, endpoint(READER.entity, "axis"));
    network.run(ms(5000));
    network.events(1);
    let renewed = |network: &mut Network| {
        network.run(ms(15));
        let assertions = std::iter::from_fn(|| network.nodes[1].participant.poll_assertion());
        assertions
            .map(|(_, writer)| writer.entity)
            .collect::<Vec<_>>()
    };
    for _ in 0..10 {
        assert_eq!(renewed(&mut network), [WRITER.entity]);
    }
    network.nodes[0].participant.assert_liveliness(network.now);
    assert_eq!(renewed(&mut network), [WRITER.entity, manual]);
}
