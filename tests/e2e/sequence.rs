//! Sequence numbers follow Part 14, 7.2.3.

use serde_json::json;

use crate::harness::uadp::Message;
use crate::harness::{Axis, Config, Gateway, Site, Stack, wait_until};

/// Sends `numbers`, asserts that just `forwarded` reach DDS, and gives the gateway to look at.
fn filter(numbers: &[u16], forwarded: &[u16]) -> (Site, Gateway) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, "auto").inbound(&["Axis"]));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let socket = site.cell.socket();
    for &number in numbers {
        Message::axis(number).send(&socket);
    }
    reader.expect("Axis", &Axis::samples(forwarded.iter().copied()));
    gateway.wait_eq("/readers/Axis/forwarded", forwarded.len());
    (site, gateway)
}

#[test]
#[ignore = "needs root and the peers"]
fn duplicates_and_old_messages_are_dropped_and_gaps_counted() {
    let (_site, gateway) = filter(&[10, 11, 11, 9, 15, 13, 16], &[10, 11, 15, 16]);
    let reader = gateway.get("/readers/Axis");
    let reasons = json!({ "duplicate": 1, "out_of_order": 2 });
    assert_eq!(reader["dropped"], reasons);
    assert_eq!(reader["lost"], 3);
    assert_eq!(reader["received"], 7);
}

#[test]
#[ignore = "needs root and the peers"]
fn numbers_roll_over() {
    let (_site, gateway) = filter(&[65534, 65535, 0, 65535, 1], &[65534, 65535, 0, 1]);
    assert_eq!(gateway.get("/readers/Axis/lost"), 0);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_jump_of_more_than_a_quarter_of_the_range_is_ignored() {
    filter(&[0, 16385, 40000, 1, 16385], &[0, 1, 16385]);
}

#[test]
#[ignore = "needs root"]
fn a_restarted_publisher_is_heard_again() {
    let site = Site::new();
    let config = Config::new(&site, "auto")
        .inbound(&["Axis"])
        .with("reader.Axis.message_receive_timeout = '200ms'");
    let gateway = Gateway::start(&site, &config);
    let socket = site.cell.socket();
    Message::axis(10_000).send(&socket);
    gateway.wait_eq("/readers/Axis/forwarded", 1);

    let mut numbers = 0..10_000;
    wait_until("the new numbers to be taken", || {
        Message::axis(numbers.next().unwrap()).send(&socket);
        gateway.number("/readers/Axis/forwarded") > 1
    });
    gateway.wait_at_least("/readers/Axis/restarts", 1);
    assert_eq!(gateway.get("/readers/Axis/lost"), 0);
}
