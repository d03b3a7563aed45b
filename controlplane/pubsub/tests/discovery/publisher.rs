use std::collections::BTreeSet;

use serde_json::{Value, json};
use taktgate_pubsub::{Body, Descriptions, Names, Probe, ua};

use crate::rig::{PLC, Rig, US, announcement, plan};

pub(crate) const WRITERS: &str = r#"
    dataset.D.fields = [{ name = "a", type = "Double", promoted = true }]
    dataset.E.fields = [{ name = "b", type = "Byte", key = true }]
    writer_group.g = { connection = "c", writer_group_id = 5, publishing_interval = "250us" }
    writer.w1 = { writer_group = "g", dataset = "D", dataset_writer_id = 1, from = { dds = "d", topic = "t1" } }
    writer.w2 = { writer_group = "g", dataset = "E", dataset_writer_id = 2, from = { dds = "d", topic = "t2" } }
"#;
const SECURITY: &str = r#"security_group = "s", security_mode = "sign_and_encrypt""#;

/// A publisher whose first round is over.
fn settled() -> Rig {
    let mut rig = Rig::new(WRITERS);
    rig.run(1000);
    rig.sent.clear();
    rig
}

fn ask(rig: &mut Rig, probes: &[Probe]) -> Vec<Value> {
    let before = rig.sent.len();
    rig.hear(probes.iter().map(|it| it.encode(Some(&US), None).unwrap()));
    let answers = rig.sent[before..].iter();
    answers.map(|(_, it)| announcement(it).to_json()).collect()
}

fn meta_data(ids: impl IntoIterator<Item = u16>) -> Probe {
    Probe::MetaData {
        dataset_writer_ids: ids.into_iter().collect(),
    }
}

fn kinds(rig: &Rig) -> Vec<Value> {
    let sent = rig.sent.iter();
    sent.map(|(_, it)| announcement(it).to_json()["type"].take())
        .collect()
}

#[test]
fn writers_are_announced_at_the_start_and_at_the_rate() {
    let mut rig = Rig::new(WRITERS);
    rig.run(10_000);
    assert_eq!(
        kinds(&rig),
        ["meta_data", "meta_data", "writer_configuration"]
    );

    let mut rig = Rig::new(&[WRITERS, "connection.c.discovery_announce_rate = '2s'"].concat());
    rig.run(4100);
    rig.restart();
    assert_eq!(
        rig.times(),
        [[0; 4], [2000; 4], [4000; 4], [4100; 4]].concat()
    );
    for (expected, (_, message)) in (0..).zip(&rig.sent) {
        assert!(
            matches!(message.body, Body::Announcement { sequence_number, .. } if sequence_number == expected)
        );
    }
    assert_eq!(
        announcement(&rig.sent[2].1).to_json()["next_report_time"],
        "20001000"
    );
}

#[test]
fn an_answer_is_held_off_for_500_ms_and_duplicates_share_it() {
    let mut rig = settled();
    for _ in 0..4 {
        ask(&mut rig, &[meta_data([1, 1]), meta_data([1])]);
        rig.run(100);
    }
    assert_eq!(
        ask(&mut rig, &[meta_data([2])])[0]["meta_data"]["name"],
        "E"
    );
    rig.hear([meta_data([]).encode(Some(&PLC), None).unwrap()]);
    rig.run(2000);
    assert_eq!(rig.times(), [1000, 1400, 1500]);
}

#[test]
fn unknown_writers_are_refused_up_to_a_limit() {
    let answers = ask(&mut settled(), &[meta_data((2..20_000).rev())]);
    let refusals = answers.iter().filter(|it| it["status"] == 0x803e_0000_u32);
    assert_eq!((answers.len(), refusals.count()), (65, 64));
}

#[test]
fn the_writers_of_a_group_are_answered_together() {
    let writer = |id| Probe::WriterConfiguration {
        dataset_writer_ids: vec![id],
    };
    let answers = ask(&mut settled(), &[2, 8, 1].map(writer));
    assert_eq!(answers[0]["dataset_writer_ids"], json!([1, 2]));
    let group = &answers[0]["writer_group"];
    assert_eq!(group["publishing_interval"], 0.25);
    assert_eq!(
        group["message_settings"]["network_message_content_mask"],
        0x41
    );
    assert_eq!(group["dataset_writers"][1]["dataset_name"], "E");
    assert_eq!(answers[1]["statuses"], json!([0x803e_0000_u32]));
}

#[test]
fn announcements_have_the_names_of_the_model() {
    let one = |table: &str, name: &str| [(table.to_owned(), name.to_owned())].into();
    let names = Names {
        connections: one("c", "Cell"),
        groups: one("g", "Fast"),
        writers: one("w2", "Writer 2"),
        datasets: one("E", "Energy"),
        ..Names::default()
    };
    let (mut rig, descriptions) = (settled(), Descriptions::default());
    descriptions.set(Default::default(), names);
    rig.agent.follow(&descriptions);
    rig.run(100);
    let unasked = announcement(&rig.sent[0].1).to_json()["writer_group"].take();
    let writers = &unasked["dataset_writers"];
    assert_eq!(
        [
            &unasked["name"],
            &writers[0]["name"],
            &writers[1]["name"],
            &writers[1]["dataset_name"]
        ],
        ["Fast", "w1", "Writer 2", "Energy"]
    );
    let probe = Probe::Connections {
        transport_profile_uris: Vec::new(),
        include_groups: true,
        include_writers: true,
    };
    let connection = &ask(&mut rig, &[probe])[0]["connections"][0];
    assert_eq!(connection["name"], "Cell");
    assert_eq!(connection["writer_groups"][0], unasked);
}

#[test]
fn a_gateway_with_a_server_gives_its_endpoints_and_its_description() {
    let (mut rig, mut endpoint) = (settled(), ua::EndpointDescription::default());
    endpoint.endpoint_url = "opc.tcp://gateway:4840".into();
    endpoint.server.application_uri = "urn:gateway".into();
    rig.agent.set_endpoints(vec![endpoint]);
    let answers = ask(&mut rig, &[Probe::Endpoints, Probe::FindApplications]);
    assert_eq!(answers[0]["status"], 0);
    assert_eq!(
        answers[0]["endpoints"][0]["endpoint_url"],
        "opc.tcp://gateway:4840"
    );
    assert!(
        answers[1].to_string().contains("urn:gateway"),
        "{}",
        answers[1]
    );
}

#[test]
fn every_other_probe_is_answered() {
    let answer = |probe| ask(&mut settled(), &[probe]).remove(0);
    assert_eq!(answer(Probe::Endpoints)["endpoints"], json!([]));
    for (include_writers, count) in [(false, 0), (true, 2)] {
        let group = answer(Probe::GroupConfiguration {
            writer_group_id: 5,
            include_writers,
        });
        let connection = &answer(Probe::Connections {
            transport_profile_uris: Vec::new(),
            include_groups: true,
            include_writers,
        })["connections"][0];
        assert_eq!(connection["address"]["url"], "opc.udp://239.0.0.1:4840");
        assert_eq!(connection["writer_groups"], json!([group["writer_group"]]));
        assert_eq!(
            group["writer_group"]["dataset_writers"]
                .as_array()
                .unwrap()
                .len(),
            count
        );
    }
    let elsewhere = answer(Probe::Connections {
        transport_profile_uris: vec!["urn:mqtt".into()],
        include_groups: false,
        include_writers: false,
    });
    assert_eq!(elsewhere["connections"], json!([]));

    let mut rig = settled();
    rig.hear([Probe::FindApplications.encode(None, None).unwrap()]);
    assert_eq!(kinds(&rig), ["application_description"]);
}

#[test]
fn an_id_with_two_datasets_is_not_announced() {
    let mut plan = plan(WRITERS);
    let mut twin = plan.writer_groups[0].clone();
    twin.messages[0].writers[0].dataset = twin.messages[0].writers[1].dataset;
    plan.writer_groups.push(twin);
    let rig = Rig::seeded(plan, 1);
    assert_eq!(kinds(&rig), ["meta_data", "writer_configuration"]);
    assert_eq!(
        announcement(&rig.sent[0].1).to_json()["dataset_writer_id"],
        2
    );
}

#[test]
fn a_secured_subscriber_learns_from_a_secured_publisher_after_a_change_of_key() {
    let secured = WRITERS.replace(r#""250us""#, &format!(r#""250us", {SECURITY}"#));
    let mut publisher = Rig::new(&(secured + "connection.c.discovery_max_message_size = 128"));
    let mut groups = publisher.plan.security_groups.clone();
    groups[0].token_id = 2;
    publisher.agent.set_keys(groups);
    publisher.run(500);
    publisher.datagrams.clear();

    let filters = r#"connection = "c", publisher_id = 7, dataset_writer_id = 2"#;
    let mut subscriber = Rig::new(&format!("reader.r = {{ {filters}, {SECURITY} }}"));
    subscriber.run(500);
    assert_eq!(subscriber.sent[0].1.verified_by, [0]);
    publisher.hear(subscriber.datagrams.clone());
    subscriber.hear(publisher.datagrams.clone());
    assert_eq!(subscriber.learnt, [Ok(publisher.plan.datasets[1].clone())]);

    // Signed and not encrypted, under token 2, and each with a nonce of its own.
    let chunks = &publisher.datagrams;
    assert!(
        chunks
            .iter()
            .all(|it| it.len() <= 128 && it[5..11] == [1, 2, 0, 0, 0, 8])
    );
    let nonces: BTreeSet<_> = chunks.iter().map(|it| &it[11..19]).collect();
    assert!(chunks.len() > 1 && nonces.len() == chunks.len());
}

#[test]
fn a_secured_publisher_announces_nothing_while_it_has_no_key() {
    let mut publisher =
        Rig::new(&WRITERS.replace(r#""250us""#, &format!(r#""250us", {SECURITY}"#)));
    let mut groups = publisher.plan.security_groups.clone();
    groups[0].keys.clear();
    publisher.agent.set_keys(groups);
    publisher.datagrams.clear();
    let filters = r#"connection = "c", publisher_id = 7, dataset_writer_id = 2"#;
    let mut subscriber = Rig::new(&format!("reader.r = {{ {filters} }}"));
    subscriber.run(500);
    publisher.run(500);
    publisher.hear(subscriber.datagrams.clone());
    publisher.run(500);
    assert!(publisher.datagrams.is_empty());

    publisher
        .agent
        .set_keys(publisher.plan.security_groups.clone());
    publisher.hear(subscriber.datagrams.clone());
    assert!(!publisher.datagrams.is_empty());
}
