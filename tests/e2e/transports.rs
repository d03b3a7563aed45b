//! Values cross in both directions on each back end, transport and arrangement of interfaces.

use std::net::Ipv6Addr;

use crate::harness::uadp::{self, BODY_AT, Message};
use crate::harness::{
    Axis, Capture, Config, Frame, GROUP, Gateway, Inbound, Outbound, Site, Stack, allowed_cores,
    cross_in_step, cross_with,
};

on_each_backend!(
    udp_multicast,
    ethernet_with_vlan,
    udp_unicast,
    udp_broadcast,
    udp_over_ipv6,
    ip_fragments_in_both_directions,
    cell_and_dds_on_one_interface,
    finished_checksums,
    a_message_in_ip_fragments,
    peers_on_the_gateways_host_and_beyond,
    another_subscriber_on_the_host_still_hears_the_cell,
    two_pipelines,
    the_group_is_joined,
);

fn cross_both_ways(site: &Site, gateway: &Gateway) {
    Inbound::AXIS.cross(site, gateway);
    Outbound::AXIS.cross(site, gateway);
}

/// The kernel's own capture on the gateway's interfaces tells whether AF_XDP carried the frames.
fn cross_on(io: &str, url: &str) {
    let site = Site::new();
    let datasets = &["Scalars"];
    let config = Config::new(&site, io)
        .both_ways(datasets)
        .with(&format!("connection.cell.address = '{url}'"));
    let gateway = Gateway::start(&site, &config);
    assert_eq!(gateway.get("/interfaces/cell0/io"), io);
    assert_eq!(gateway.get("/interfaces/plant0/io"), io);

    let captures = [&site.cell_port, &site.plant_port].map(Capture::start);
    let uadp = &format!("--url {url}");
    let inbound = Inbound {
        datasets,
        uadp,
        ..Inbound::AXIS
    };
    let outbound = Outbound {
        datasets,
        uadp,
        ..Outbound::AXIS
    };
    let (_, sent) = inbound.cross(&site, &gateway);
    outbound.cross(&site, &gateway);

    let is_data = |frame: &Frame| frame.is_uadp() || frame.has_sample();
    let seen = captures.map(|capture| capture.finish(is_data)).concat();
    for sender in [&site.cell, &site.cell_port, &site.plant_port, &site.plant] {
        let count = seen.iter().filter(|frame| frame.is_from(sender)).count();
        // Samples go through the kernel until it has learnt the peer's MAC address.
        let as_expected = match io {
            "af_xdp" if sender.address == site.plant_port.address => count < sent.len() / 2,
            "af_xdp" => count == 0,
            _ => count > 0,
        };
        let from = sender.interface;
        assert!(as_expected, "the kernel saw {count} frames from {from}");
    }
}

fn udp_multicast(io: &str) {
    cross_on(io, &format!("opc.udp://{GROUP}"));
}

fn ethernet_with_vlan(io: &str) {
    cross_on(io, "opc.eth://01-00-5e-00-00-01:100.6");
}

fn udp_unicast(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io).both_ways(&["Axis"]).with(
        "connection.cell.address = 'opc.udp://localhost:4840'
         writer_group.cycle.address = 'opc.udp://10.1.0.2:4841'",
    );
    let gateway = Gateway::start(&site, &config);
    let inbound = Inbound {
        uadp: "--url opc.udp://localhost:4842 --destination opc.udp://10.1.0.1:4840",
        ..Inbound::AXIS
    };
    let outbound = Outbound {
        uadp: "--url opc.udp://localhost:4841",
        ..Outbound::AXIS
    };
    inbound.cross(&site, &gateway);
    outbound.cross(&site, &gateway);
}

fn udp_over_ipv6(io: &str) {
    let site = Site::with_links(|end| {
        let [_, network, _, host] = end.address.octets().map(u16::from);
        end.address6 = Some(Ipv6Addr::new(0xfd00, network, 0, 0, 0, 0, 0, host));
    });
    let url = "opc.udp://[ff05::4840]:4840";
    let config = Config::new(&site, io).both_ways(&["Axis"]);
    let address = format!("connection.cell.address = '{url}'");
    let gateway = Gateway::start(&site, &config.with(&address));
    cross_with(&site, &gateway, &format!("--url {url}"));
}

/// Seven times the MTU, from the cell to a socket in the plant.
fn ip_fragments_in_both_directions(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io).with(
        "dataset.Image.fields = [{ name = 'pixels', type = 'ByteString' }]
         reader.image = { connection = 'cell', dataset = 'Image' }
         [connection.far]
         address = 'opc.udp://localhost:4841'
         interface = 'plant0'
         publisher_id = 7
         [writer_group.far]
         connection = 'far'
         address = 'opc.udp://10.2.0.2:4840'
         publishing_interval = '10ms'
         [writer.image]
         writer_group = 'far'
         dataset_writer_id = 1
         from = { reader = 'image' }",
    );
    let _gateway = Gateway::start(&site, &config);
    let far = site.plant.listen(4840);
    let pixels: Vec<_> = (0..=250).cycle().take(10_000).collect();
    let field = [&[15], &uadp::string(&pixels)[..]].concat();
    let message = Message {
        fields: vec![field.clone()],
        ..Message::axis(0)
    };
    message.send(&site.cell.socket());

    let mut datagram = vec![0; 1 << 16];
    let mut lengths = (0..3000).map(|_| far.recv(&mut datagram).unwrap());
    let len = lengths
        .find(|&len| len > pixels.len())
        .expect("no image came");
    assert!(datagram[BODY_AT + 2..len] == field, "the image has changed");
}

#[test]
#[ignore = "needs root and the peers"]
fn from_ethernet_to_udp_with_no_dds_between() {
    let site = Site::new();
    let ethernet = "opc.eth://01-00-5e-00-00-01:100.6";
    let config = Config::new(&site, "auto").with(&format!(
        "connection.cell.address = '{ethernet}'
         reader.Scalars = {{ connection = 'cell', dataset_writer_id = 1, dataset = 'Scalars' }}
         connection.far = {{ address = 'opc.udp://{GROUP}', interface = 'plant0', publisher_id = 7 }}
         writer_group.far = {{ connection = 'far', publishing_interval = '10ms' }}
         [writer.Scalars]
         writer_group = 'far'
         dataset_writer_id = 1
         from = {{ reader = 'Scalars' }}"
    ));
    let _gateway = Gateway::start(&site, &config);
    let subscriber = site.plant.subscriber(&["Scalars"], "");
    let options = format!("--url {ethernet} --layout periodic-fixed --encoding raw");
    let mut publisher = site.cell.publisher(&["Scalars"], &options);
    cross_in_step("Scalars", &mut publisher, &[&subscriber]);
}

/// open62541 hears broadcasts, but cannot send them.
fn udp_broadcast(io: &str) {
    for address in ["255.255.255.255:4840", "10.1.0.255:4840"] {
        let site = Site::new();
        let config = Config::new(&site, io)
            .both_ways(&["Axis"])
            .with(&format!("connection.cell.address = 'opc.udp://{address}'"));
        let gateway = Gateway::start(&site, &config);

        let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
        let socket = site.cell.socket();
        for message in (0..10).map(Message::axis) {
            socket.send_to(&message.bytes(), address).unwrap();
        }
        reader.expect("Axis", &Axis::samples(0..10));

        let outbound = Outbound {
            uadp: "--url opc.udp://localhost:4840",
            ..Outbound::AXIS
        };
        outbound.cross(&site, &gateway);
    }
}

fn cell_and_dds_on_one_interface(io: &str) {
    let site = Site::one_link();
    let gateway = Gateway::start(&site, &Config::new(&site, io).both_ways(&["Axis"]));
    cross_both_ways(&site, &gateway);
}

/// As on a real wire. Elsewhere the links have the kernel's default, which leaves them unfinished.
fn finished_checksums(io: &str) {
    let site = Site::with_links(|end| end.tx_checksum_offload = false);
    let gateway = Gateway::start(&site, &Config::new(&site, io).both_ways(&["Axis"]));
    cross_both_ways(&site, &gateway);
}

fn a_message_in_ip_fragments(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).inbound(&["Axis"]));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let mut padded = Message::axis(3).bytes();
    padded.resize(9000, 0);
    site.cell.socket().send_to(&padded, GROUP).unwrap();
    reader.expect("Axis", &Axis::samples([3]));
}

fn peers_on_the_gateways_host_and_beyond(io: &str) {
    let site = Site::new();
    let config = Config::new(&site, io)
        .both_ways(&["Axis", "Scalars"])
        .with("reader.Scalars.publisher_id = 2");
    let gateway = Gateway::start(&site, &config);

    let second = "--publisher-id 2 --dataset-writer-id 2";
    for (dataset, station, options) in [
        ("Axis", &site.cell_port, ""),
        ("Scalars", &site.cell, second),
    ] {
        let readers = [&site.plant_port, &site.plant]
            .map(|station| gateway.reader(Stack::Cyclone, station, dataset, ""));
        let mut publisher = station.publisher(&[dataset], options);
        publisher.write(12);
        for reader in &readers {
            reader.expect(dataset, &publisher.written(dataset));
        }
    }

    let [local, remote] =
        [&site.cell_port, &site.cell].map(|station| station.subscriber(&["Axis", "Scalars"], ""));
    for (dataset, station) in [("Axis", &site.plant_port), ("Scalars", &site.plant)] {
        let mut writer = gateway.writer(Stack::Cyclone, station, dataset, "");
        cross_in_step(dataset, &mut writer, &[&local, &remote]);
    }
}

fn another_subscriber_on_the_host_still_hears_the_cell(io: &str) {
    let site = Site::new();
    let gateway = Gateway::start(&site, &Config::new(&site, io).inbound(&["Axis"]));
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    let neighbour = site.cell_port.subscriber(&["Axis"], "--publisher-id 1");
    if io == "af_xdp" {
        gateway.wait_eq("/connections/cell/shared", true);
    }
    let mut publisher = site.cell.publisher(&["Axis"], "");
    publisher.write(12);
    reader.expect("Axis", &publisher.written("Axis"));
    neighbour.expect("Axis", &publisher.written("Axis"));
}

fn start_two_pipelines(io: &str) -> (Site, Gateway) {
    let site = Site::with_links(|end| end.queues = 2);
    let [first, second] = allowed_cores();
    let config = Config::new(&site, io).both_ways(&["Axis"]).with(&format!(
        "dataplane.cores = [{first}, {second}]
         connection.cell.core = {first}
         writer_group.cycle.core = {second}"
    ));
    let gateway = Gateway::start(&site, &config);
    (site, gateway)
}

fn two_pipelines(io: &str) {
    let (site, gateway) = start_two_pipelines(io);
    assert_eq!(gateway.get("/readers/Axis/pipeline"), 0);
    assert_eq!(gateway.get("/writer_groups/cycle/pipeline"), 1);
    cross_both_ways(&site, &gateway);
}

#[test]
#[ignore = "needs root and the peers"]
fn a_frame_on_another_pipelines_queue_is_handed_over() {
    let (site, gateway) = start_two_pipelines("af_xdp");
    let reader = gateway.reader(Stack::Cyclone, &site.plant, "Axis", "");
    // Each source port picks a queue at random. One frame at a time, since queues keep no order.
    for counter in 0..48 {
        Message::axis(counter).send(&site.cell.socket());
        reader.expect("Axis", &Axis::samples(0..=counter));
    }
    gateway.wait_at_least("/pipelines/1/handed_over", 1);
    assert!(gateway.number("/pipelines/1/handed_over") < 48);
}

/// A veth delivers multicast unasked, but a switch does not.
fn the_group_is_joined(io: &str) {
    let site = Site::new();
    let capture = Capture::start(&site.cell);
    let _gateway = Gateway::start(&site, &Config::new(&site, io).inbound(&["Axis"]));
    capture.at_least(1, |frame| {
        let mut words = frame.payload.chunks(4);
        frame.is_from(&site.cell_port)
            && frame.is_igmp()
            && words.any(|word| word == GROUP.ip().octets())
    });
}
