//! Stale or bad data is never passed on as good.

use serde_json::json;
use taktgate_lab::Signal;

use crate::harness::broker::Mosquitto;
use crate::harness::rustdds::{self, Payload, XCDR1_LE};
use crate::harness::uadp::{self, BAD, Header, Message, UNCERTAIN};
use crate::harness::{Axis, Capture, Config, Frame, Gateway, Site, Stack, wait_for, wait_until};

/// Waits until the gateway's latest frame is valid and Good, or else invalid and Bad.
#[track_caller]
pub(crate) fn wait_for_quality(capture: &Capture, good: bool) {
    let header = wait_for(&format!("a frame with valid = {good}"), || {
        let latest = capture.at_least(1, Frame::is_uadp).pop()?;
        Header::parse(&latest.payload).filter(|header| header.valid == good)
    });
    assert_eq!(
        header.status & (BAD | UNCERTAIN),
        if good { 0 } else { BAD }
    );
}

#[test]
#[ignore = "needs root and the peers"]
fn a_writer_is_invalid_before_its_first_sample_and_after_its_timeout() {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .outbound(&["Axis"])
        .with("writer.Axis.from.timeout = '300ms'");
    let gateway = Gateway::start(&site, &config);
    let capture = Capture::start(&site.cell);
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "");
    wait_for_quality(&capture, false);
    assert_eq!(gateway.get("/writers/Axis/state"), "PreOperational");
    assert_eq!(gateway.get("/writers/Axis/sent"), 0);

    writer.write(100_000);
    wait_for_quality(&capture, true);
    gateway.wait_eq("/writers/Axis/state", "Operational");

    writer.program.process.signal(Signal::STOP).unwrap();
    wait_for_quality(&capture, false);
    gateway.wait_eq("/writers/Axis/state", "Error");
    assert_eq!(gateway.get("/writers/Axis/dds/matched"), 1);

    writer.program.process.signal(Signal::CONT).unwrap();
    wait_for_quality(&capture, true);
}

#[test]
#[ignore = "needs root and the peers"]
fn without_a_timeout_a_sample_is_repeated_until_its_writer_leaves() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").outbound(&["Axis"]));
    let capture = Capture::start(&site.cell);
    let mut writer = gateway.writer(Stack::Cyclone, &site.plant, "Axis", "");
    writer.write(1);
    gateway.wait_at_least("/writers/Axis/sent", 20);
    wait_for_quality(&capture, true);

    assert!(writer.program.wait().success());
    wait_for_quality(&capture, false);
    gateway.wait_eq("/writers/Axis/state", "Error");
}

#[test]
#[ignore = "needs root"]
fn a_newer_sample_too_large_to_carry_makes_the_last_one_stale() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").outbound(&["Axis"]));
    let capture = Capture::start(&site.cell);
    let writer = rustdds::Writer::<XCDR1_LE>::start(&site.plant, "out/Axis");
    gateway.wait_eq("/writers/Axis/dds/matched", 1);
    writer.write(0);
    wait_for_quality(&capture, true);

    writer.write_payload(Payload(vec![1; 70_000]));
    gateway.wait_eq("/writers/Axis/dropped", json!({ "oversized": 1 }));
    wait_for_quality(&capture, false);

    writer.write(1);
    wait_for_quality(&capture, true);
}

fn with_receive_timeout(site: &Site, dataset: &str) -> Gateway {
    let timeout = format!("reader.{dataset}.message_receive_timeout = '500ms'");
    let config = Config::new(site, "auto").inbound(&[dataset]);
    Gateway::start(site, &config.with(&timeout))
}

#[test]
#[ignore = "needs root and the peers"]
fn a_silent_publishers_instances_stop_being_alive() {
    for (dataset, instances) in [
        ("Axis", &["Axis id=0", "Axis id=1", "Axis id=2"][..]),
        ("Scalars", &["Scalars"]),
    ] {
        let site = Site::new();
        let gateway = with_receive_timeout(&site, dataset);
        let reader = gateway.reader(Stack::Cyclone, &site.plant, dataset, "--reliable");
        let mut publisher = site.cell.publisher(&[dataset], "");
        publisher.write(6);
        for instance in instances {
            let line = format!("no_writers {instance}");
            reader.program.wait_for_line(&line);
        }
        gateway.wait_eq(&format!("/readers/{dataset}/state"), "Error");

        publisher.write(6);
        reader.expect(dataset, &publisher.written(dataset));
    }
}

#[test]
#[ignore = "needs root"]
fn keep_alives_hold_off_the_timeout() {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .inbound(&["Axis", "Silent"])
        .with(
            "reader.Axis.message_receive_timeout = '3s'
         [reader.Silent]
         publisher_id = 2
         dataset_writer_id = 1
         dataset = 'Axis'
         message_receive_timeout = '3s'",
        );
    let gateway = Gateway::start(&site, &config);
    let socket = site.cell.socket();
    for publisher_id in [1, 2] {
        let mut message = Message::axis(0);
        message.publisher_id = publisher_id;
        message.send(&socket);
    }
    gateway.wait_eq("/readers/Silent/forwarded", 1);

    // The second publisher, which spoke last and sends no keep-alives, is the stopwatch.
    wait_until("the silent publisher to time out", || {
        Message::keep_alive(1).send(&socket);
        let readers = gateway.get("/readers");
        assert_eq!(readers["Axis"]["state"], "Operational");
        readers["Silent"]["state"] == "Error"
    });
}

#[test]
#[ignore = "needs root and the peers"]
fn bad_and_uncertain_values_are_not_forwarded() {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");

    let mut messages: Vec<_> = (0..9).map(Message::axis).collect();
    messages[1].valid = false;
    messages[2].status = BAD;
    messages[3].status = UNCERTAIN;
    for (index, status) in [(4, BAD), (5, UNCERTAIN)] {
        messages[index].data_values = true;
        for (field, status) in messages[index].fields.iter_mut().zip([0, status, 0, 0]) {
            *field = uadp::data_value(field, status);
        }
    }
    // Among Variants, a StatusCode stands for a Bad value, and a DataValue holds an Uncertain one.
    messages[6].fields[1] = vec![19, 0, 0, 0, 0x80];
    let uncertain = uadp::data_value(&messages[7].fields[1], UNCERTAIN);
    messages[7].fields[1] = [&[23], &uncertain[..]].concat();
    let socket = site.cell.socket();
    messages.iter().for_each(|message| message.send(&socket));

    reader.expect("Axis", &Axis::samples([0, 8]));
    let reasons = json!({ "invalid": 1, "bad_status": 3, "uncertain_status": 3 });
    gateway.wait_eq("/readers/Axis/dropped", reasons);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_newer_sample_beyond_a_fields_bound_makes_the_last_one_stale() {
    let site = Site::new();
    let broker = Mosquitto::start(&site.plant);
    let mut text = "
        dataset.Note.fields = [{ name = 'text', type = 'String', max_string_length = 4 }]
        connection.cell.publisher_id = 7
        connection.cloud.address = 'mqtt://10.2.0.2'
        reader.near = { connection = 'cell', publisher_id = 1, dataset = 'Note' }
        reader.far = { connection = 'cloud', queue_name = 'in', dataset = 'Note' }
        writer_group.cycle = { connection = 'cell', writer_group_id = 1, publishing_interval = '10ms' }
        "
    .to_owned();
    let writers = [("first", "near"), ("second", "near"), ("third", "far")];
    for ((name, reader), id) in writers.iter().zip(1..) {
        text += &format!(
            "[writer.{name}]\nwriter_group = 'cycle'\ndataset_writer_id = {id}\ndataset = 'Note'
             from = {{ reader = '{reader}' }}\n"
        );
    }
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").with(&text));
    broker.wait_subscribed("in");

    let socket = site.cell.socket();
    let turns = [
        ("ok", "Operational"),
        ("too long", "Error"),
        ("fits", "Operational"),
    ];
    for ((text, state), number) in turns.into_iter().zip(1..) {
        let message = Message {
            fields: vec![[vec![12], uadp::string(text.as_bytes())].concat()],
            ..Message::axis(number)
        };
        message.send(&socket);
        broker.publish("in", json!({ "text": text }).to_string());
        for (name, _) in writers {
            gateway.wait_eq(&format!("/writers/{name}/state"), state);
        }
    }
    for (name, _) in writers {
        let dropped = gateway.get(&format!("/writers/{name}/dropped"));
        assert_eq!(dropped, json!({ "oversized": 1 }), "{name}");
    }
}
