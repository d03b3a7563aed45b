use std::collections::BTreeSet;

use serde_json::json;
use taktgate_plan::status::Status;
use taktgate_pubsub::{Announcement, Body, Probe, Signer, from_dataset, ua};
use taktgate_uadp::{DataSet, PublisherId};

use crate::rig::{PLC, Rig, US, datagram, dataset, meta_data, plan};

const NAMED: &str = r#"reader.r = { connection = "c", publisher_id = 9, dataset_writer_id = 1 }"#;
const OPEN: &str = r#"reader.r.connection = "c""#;
const SECURED: &str = r#"
    reader.r = { connection = "c", security_group = "s", security_mode = "sign_and_encrypt" }
"#;
const OTHER: PublisherId = PublisherId::UInt16(10);

fn probe(writers: &[u16]) -> Probe {
    Probe::MetaData {
        dataset_writer_ids: writers.into(),
    }
}

fn gaps(rig: &Rig) -> Vec<u64> {
    rig.times()
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .collect()
}

fn signed(rig: &Rig, dataset: &DataSet) -> Vec<Vec<u8>> {
    let mut signer = Signer::new(&rig.plan.security_groups[0], 1);
    let announcement = meta_data(1, from_dataset(dataset));
    announcement.encode(&PLC, 0, 4096, signer.as_mut()).unwrap()
}

#[test]
fn the_first_probe_leaves_after_100_to_500_ms_at_random() {
    let plan = plan(NAMED);
    let first = |seed| {
        let mut rig = Rig::seeded(plan.clone(), seed);
        rig.run(500);
        assert_eq!(rig.sent[0].1.publisher_id, Some(PLC));
        assert_eq!(rig.sent[0].1.body, Body::Probe(probe(&[1])));
        rig.sent[0].0
    };
    let times: BTreeSet<_> = (0..50).map(first).collect();
    assert!(times.len() > 20 && times.first() >= Some(&100), "{times:?}");
}

#[test]
fn the_wait_doubles_until_there_is_an_answer() {
    let mut rig = Rig::new(NAMED);
    rig.run(100_000);
    assert_eq!(
        gaps(&rig),
        [500, 1000, 2000, 4000, 8000, 16_000, 32_000, 32_000]
    );
    rig.hear_of(&PLC, 1, &dataset("D", 1));
    assert_eq!(rig.learnt, [Ok(dataset("D", 1))]);
    rig.run(100_000);
    assert_eq!(rig.sent.len(), 9);
}

#[test]
fn a_probe_is_skipped_once_answered_and_put_off_by_anothers() {
    let mut rig = Rig::new(NAMED);
    rig.run(90);
    rig.hear_of(&PLC, 1, &dataset("D", 1));
    rig.run(2000);
    assert_eq!(rig.sent, []);

    let mut rig = Rig::new(NAMED);
    rig.run(90);
    rig.hear([probe(&[1, 2]).encode(Some(&PLC), None).unwrap()]);
    rig.run(900);
    assert_eq!(rig.times(), [590]);
}

#[test]
fn the_writers_of_one_publisher_share_probes_that_fit() {
    let reader = |id| {
        format!(
            "reader.r{id} = {{ connection = 'c', publisher_id = 9, dataset_writer_id = {id} }}\n"
        )
    };
    let readers: String = (1..=100).map(reader).collect();
    let mut rig = Rig::new(&(readers + "connection.c.discovery_max_message_size = 128"));
    rig.run(500);
    let ids: Vec<_> = (1..=100).collect();
    let sent: Vec<_> = rig.sent.iter().map(|(_, it)| it.body.clone()).collect();
    assert_eq!(
        sent,
        [&ids[..50], &ids[50..]].map(|ids| Body::Probe(probe(ids)))
    );
}

#[test]
fn a_refusal_ends_the_probes_and_shows_in_status() {
    let mut rig = Rig::new(NAMED);
    let refusal = Announcement::MetaData {
        dataset_writer_id: 1,
        meta_data: Box::default(),
        status: ua::StatusCode::BadNotFound,
    };
    rig.hear([datagram(&PLC, &refusal), datagram(&PLC, &refusal)]);
    rig.run(5000);
    let why = "the metadata of writer 1 of publisher 9 (UInt16) is refused: BadNotFound";
    assert_eq!((rig.sent, rig.learnt), (vec![], vec![Err(why.into())]));
}

#[test]
fn an_open_reader_asks_whom_it_hears_for_a_minute() {
    let mut rig = Rig::new(OPEN);
    rig.run(1000);
    assert_eq!(rig.sent, []);
    rig.want(&PLC, Some(4));
    rig.run(200_000);
    assert_eq!(rig.sent[0].1.body, Body::Probe(probe(&[4])));
    assert_eq!(gaps(&rig), [500, 1000, 2000, 4000, 8000, 16_000]);
}

#[test]
fn changes_are_followed_and_repeats_and_other_sources_are_not() {
    let mut rig = Rig::new(OPEN);
    for (publisher, writer, name, version) in [
        (PLC, 1, "A", 2),
        (PLC, 1, "A", 2),
        (PLC, 2, "B", 3),
        (OTHER, 1, "C", 3),
        (PLC, 1, "A", 1),
    ] {
        rig.hear_of(&publisher, writer, &dataset(name, version));
    }
    rig.want(&OTHER, Some(1));
    rig.run(2000);
    assert_eq!(rig.learnt, [Ok(dataset("A", 2)), Ok(dataset("A", 1))]);
    assert_eq!(rig.sent, []);
}

#[test]
fn a_new_version_in_the_data_is_asked_for_ever_more_slowly() {
    let mut rig = Rig::new(OPEN);
    rig.hear_of(&PLC, 1, &dataset("A", 1));
    for _ in 0..80 {
        rig.run(250);
        rig.want(&PLC, Some(1));
        if rig.times().last().is_some_and(|&ms| ms + 250 > rig.ms) {
            rig.hear_of(&PLC, 1, &dataset("A", 1));
        }
    }
    assert_eq!(gaps(&rig)[1..], [1000, 2000, 4000, 8000]);
    assert_eq!(rig.learnt.len(), 1);
}

#[test]
fn what_was_heard_before_a_start_is_used_at_once() {
    let mut rig = Rig::new(NAMED);
    rig.hear_of(&OTHER, 1, &dataset("B", 1));
    rig.hear_of(&PLC, 1, &dataset("A", 1));
    rig.restart();
    rig.plan = plan(&NAMED.replace('9', "10"));
    rig.restart();
    assert_eq!(rig.learnt, ["A", "A", "B"].map(|name| Ok(dataset(name, 1))));
}

#[test]
fn the_cache_forgets_the_longest_unheard() {
    let mut rig = Rig::new(&NAMED.replace('9', "11"));
    rig.hear_of(&PLC, 1, &dataset("A", 1));
    let described = |writer| datagram(&OTHER, &meta_data(writer, Default::default()));
    rig.hear((1..=4096).map(described));
    for (tables, learnt) in [(NAMED.into(), 0), (NAMED.replace('9', "10"), 1)] {
        rig.plan = plan(&tables);
        rig.restart();
        assert_eq!(rig.learnt.len(), learnt);
    }
}

#[test]
fn a_reader_of_a_group_waits_to_see_which_writer_is_in_it() {
    let mut rig = Rig::new(r#"reader.r = { connection = "c", writer_group_id = 5 }"#);
    rig.hear_of(&PLC, 1, &dataset("A", 1));
    rig.hear_of(&PLC, 2, &dataset("B", 1));
    rig.want(&PLC, None);
    assert!(
        rig.learnt
            .remove(0)
            .unwrap_err()
            .contains("dataset_writer_id")
    );
    rig.want(&PLC, Some(2));
    assert_eq!(rig.learnt, [Ok(dataset("B", 1))]);
}

#[test]
fn a_source_whose_data_never_comes_gives_way_to_one_whose_does() {
    for (forwarded, expected) in [(0, "B"), (1, "A")] {
        let mut rig = Rig::new(OPEN);
        rig.hear_of(&OTHER, 1, &dataset("A", 1));
        rig.hear_of(&PLC, 1, &dataset("B", 2));
        rig.run(5000);
        rig.want(&PLC, Some(1));
        let counters = json!({ "r": {
            "state": "PreOperational", "pipeline": 0, "received": 20 + forwarded,
            "forwarded": forwarded, "keep_alives": 0, "dropped": { "version_mismatch": 20 },
            "lost": 0, "restarts": 0,
        }});
        rig.agent.handle_status(&Status {
            readers: serde_json::from_value(counters).unwrap(),
            ..Status::default()
        });
        rig.want(&PLC, Some(1));
        assert_eq!(rig.asked_for_status, 1);
        assert_eq!(rig.learnt.pop().unwrap().unwrap().name, expected);
    }
}

#[test]
fn an_open_reader_does_not_learn_from_our_own_echo() {
    let mut rig = Rig::new(&[crate::publisher::WRITERS, OPEN].concat());
    rig.hear_of(&US, 1, &dataset("A", 1));
    assert_eq!(rig.learnt, []);
}

#[test]
fn a_secured_reader_takes_only_signed_metadata_and_never_goes_back() {
    let mut rig = Rig::new(SECURED);
    let mut forged = signed(&rig, &dataset("A", 9));
    *forged[0].last_mut().unwrap() ^= 1;
    rig.hear(forged);
    assert!(rig.learnt.remove(0).unwrap_err().contains("is not signed"));

    rig.hear(signed(&rig, &dataset("A", 2)));
    rig.hear_of(&PLC, 1, &dataset("A", 9));
    rig.hear(signed(&rig, &dataset("A", 1)));
    rig.restart();
    rig.hear(signed(&rig, &dataset("A", 3)));
    assert_eq!(
        rig.learnt,
        [2, 2, 3].map(|version| Ok(dataset("A", version)))
    );
}
