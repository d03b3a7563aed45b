//! Two appliances on one cell and one domain, of which one dies.

use taktgate_lab::{End, Namespace, Signal, veth};

use crate::harness::uadp::Message;
use crate::harness::{
    Capture, Config, Frame, GROUP, Gateway, Installation, Site, Station, wait_until,
};
use crate::reload::assert_numbered_in_turn;

/// The two appliances and a third station, on one switch that carries both UADP and DDS.
fn switched() -> (Station, [Site; 2]) {
    let switch = Station {
        ns: Namespace::new().unwrap(),
        interface: "switch",
        address: [10, 9, 0, 9].into(),
    };
    switch.run(
        "ip",
        &[
            "link",
            "add",
            "switch",
            "up",
            "type",
            "bridge",
            "mcast_snooping",
            "0",
        ],
    );
    let [active, standby, far] = [(1, "port1"), (2, "port2"), (3, "port3")].map(|(host, port)| {
        let station = Station {
            ns: Namespace::new().unwrap(),
            interface: "eth0",
            address: [10, 1, 0, host].into(),
        };
        let own = End::new(&station.ns, station.interface, station.address, 24);
        veth(own, End::new(&switch.ns, port, [10, 9, 0, host].into(), 24)).unwrap();
        switch.run("ip", &["link", "set", port, "master", "switch"]);
        station
    });
    let sites = [active, standby].map(|port| Site {
        cell: far.clone(),
        cell_port: port.clone(),
        plant_port: port,
        plant: far.clone(),
    });
    (switch, sites)
}

#[test]
#[ignore = "needs root and the peers"]
fn the_standby_is_silent_until_the_active_one_dies() {
    let (_switch, [first, second]) = switched();
    let config = |site, strength| {
        Config::new(site, "auto")
            .both_ways(&["Axis"])
            .with(&format!(
                "writer_group.cycle.publishing_interval = '50ms'
             [reader.Axis.to]
             ownership = 'exclusive'
             ownership_strength = {strength}
             lease_duration = '2s'"
            ))
    };
    let mut active = Gateway::start(&first, &config(&first, 2));
    let standby = config(&second, 1).with("writer_group.cycle.standby_timeout = '2s'");
    let standby = Gateway::start(&second, &standby);
    let capture = Capture::start(&first.cell);
    // Its reader takes only the owner's samples, and counts the others.
    let far = first.for_a_gateway_in_the_cell();
    let consumer = Config::new(&far, "socket").outbound(&["Axis"]).with(
        "connection.cell.address = 'opc.udp://239.0.0.9:4849'
         writer.Axis.from = { topic = 'in/Axis', ownership = 'exclusive', lease_duration = '2s' }",
    );
    let consumer = Gateway::start(&far, &consumer);
    consumer.wait_eq("/writers/Axis/dds/matched", 2);
    for gateway in [&active, &standby] {
        gateway.wait_eq("/readers/Axis/dds/matched", 1);
    }
    let mut publisher = first.cell.publisher(&["Axis"], "--rate 50");
    publisher.write(150);
    consumer.wait_at_least("/writers/Axis/dropped/not_owner", 100);
    standby.wait_eq("/readers/Axis/forwarded", 150);
    assert_eq!(standby.get("/writer_groups/cycle/waiting_for"), "takeover");
    assert_eq!(standby.get("/writer_groups/cycle/sent"), 0);

    active.program.process.signal(Signal::KILL).unwrap();
    active.program.wait();
    standby.wait_eq("/writer_groups/cycle/state", "Operational");
    let accepted = consumer.number("/writers/Axis/accepted");
    wait_until("the reader to switch", || {
        publisher.write(1);
        consumer.number("/writers/Axis/accepted") > accepted
    });
    // Subscribers see one run of sequence numbers.
    let of_the_group = |it: &Frame| it.is_uadp() && !it.is_from(&first.cell);
    capture.at_least(2, |it| of_the_group(it) && it.is_from(&second.cell_port));
    let frames = capture.at_least(0, of_the_group);
    assert_numbered_in_turn(&frames);

    let _back = Gateway::start(&first, &config(&first, 2));
    standby.wait_eq("/writer_groups/cycle/waiting_for", "takeover");
}

#[test]
#[ignore = "needs root"]
fn a_secured_standby_heeds_no_unsigned_message_and_no_replay() {
    let site = Site::new();
    let other = site.for_a_gateway_in_the_cell();
    let start =
        |site, more| {
            let installation = Installation::new();
            installation.write("cell.key", &"11".repeat(52));
            let config = Config::new(site, "socket").outbound(&["Axis"]).with(more).with(
            "security_group.cell = { policy = 'aes128-ctr', token_id = 1, key_file = 'cell.key' }
             writer_group.cycle.security_group = 'cell'",
        );
            Gateway::start_from(installation, site, &config)
        };
    let mut active = start(&other, "");
    let standby = start(&site, "writer_group.cycle.standby_timeout = '2s'");
    let capture = Capture::start(&site.cell);
    // These take longer than the time-out.
    let recorded = capture.at_least(250, Frame::is_uadp);
    assert_eq!(standby.get("/writer_groups/cycle/sent"), 0);

    active.program.process.signal(Signal::KILL).unwrap();
    active.program.wait();
    let (socket, mut replays) = (site.cell.socket(), recorded.iter().cycle());
    wait_until("the takeover", || {
        Message {
            publisher_id: 7,
            ..Message::axis(0)
        }
        .send(&socket);
        socket
            .send_to(&replays.next().unwrap().payload, GROUP)
            .unwrap();
        standby.number("/writer_groups/cycle/sent") > 0
    });
}
