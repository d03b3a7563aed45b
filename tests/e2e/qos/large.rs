//! Samples that travel as fragments on one side and as chunks on the other.

use std::collections::BTreeMap;
use std::thread;

use rustix::net::sockopt::set_socket_recv_buffer_size_force;

use super::{Rig, Routes, Stack, blob};
use crate::harness::uadp::{NETWORK_HEADER_LEN, network_header};
use crate::harness::{GROUP, Site};
use crate::reliability::{lose_five_percent, lost};

on_each_stack!(four_mebibytes_cross_both_ways_despite_loss);

const SIZE: usize = 4 << 20;
/// Those of the dynamic layout, for a chunk. Its payload header is only the writer's id.
const CHUNK_FLAGS: [u8; 3] = [0xd1, 0x83, 0x01];
const CHUNK: usize = 1400;
/// As many as a socket's buffer is sure to hold.
const CHUNKS_AT_ONCE: usize = 100;

fn publish_in_chunks(rig: &mut Rig, reader: &str, value: u8) {
    let message = rig.message(reader, "a", value, SIZE);
    let whole = &message.bytes()[NETWORK_HEADER_LEN..];
    let plain = network_header(message.publisher_id);
    let header = [&CHUNK_FLAGS, &plain[2..10], &plain[11..]].concat();
    let number = |number: usize| u32::try_from(number).unwrap().to_le_bytes();
    let received = "/connections/cell/received";
    let before = rig.gateway.number(received);
    for (index, data) in whole.chunks(CHUNK).enumerate() {
        let place = [index * CHUNK, whole.len(), data.len()]
            .map(number)
            .concat();
        let frame = [
            &header,
            &message.sequence_number.to_le_bytes()[..],
            &place,
            data,
        ]
        .concat();
        rig.socket.send_to(&frame, GROUP).unwrap();
        if index % CHUNKS_AT_ONCE == CHUNKS_AT_ONCE - 1 {
            rig.gateway.wait_at_least(received, before + index as u64);
        }
    }
}

fn four_mebibytes_cross_both_ways_despite_loss(stack: Stack) {
    let site = Site::new();
    let mut routes = Routes::new(&site, stack);
    let large = format!("reliability=reliable max_sample_size={}", SIZE + 100);
    routes.inbound("large", &large);
    routes.outbound("big", &large);
    routes.outbound("usual", "reliability=reliable");
    routes.add(&format!(
        "writer.big.repeat = false
         connection.direct = {{ address = 'opc.udp://localhost:4842', publisher_id = 7, interface = '{}' }}
         writer_group.cycle = {{ connection = 'direct', address = 'opc.udp://{}:4841' }}",
site.cell_port.interface, site.cell.address
    ));
    let subscriber = site.cell.listen(4841);
    set_socket_recv_buffer_size_force(&subscriber, 8 * SIZE).unwrap();
    let mut rig = routes.start(&site, stack);
    rig.read("large", "");
    rig.offer("big", "");
    rig.offer("usual", "");
    // A volatile reader is owed nothing from before the first heartbeat that it hears.
    rig.publish("large", "a", 0);
    rig.hear("sample large a 0 0");

    // An ordinary route takes fragments up to its limit, and goes on after a sample beyond it.
    for size in [20_000, 70_000, 30_000] {
        rig.tell(&format!("write usual a 1 {size}"));
    }
    rig.gateway.wait_eq("/writers/usual/accepted", 2);
    rig.gateway.wait_eq("/writers/usual/dropped/oversized", 1);

    lose_five_percent(&site.plant);
    publish_in_chunks(&mut rig, "large", 1);
    rig.hear(&format!("sample large a 1 {SIZE}"));
    assert!(lost(&site.plant, "in") > 100);
    rig.gateway.wait_at_least("/readers/large/dds/resent", 1);

    let collector = thread::spawn(move || {
        let (mut buffer, mut chunks, mut len) = (vec![0; 65_536], BTreeMap::new(), 0);
        for _ in 0..10_000 {
            let size = subscriber.recv(&mut buffer).unwrap();
            if buffer.starts_with(&CHUNK_FLAGS) {
                let number = |at: usize| u32::from_le_bytes(*buffer[at..].first_chunk().unwrap());
                // The chunk's offset, total size and own size follow its sequence number.
                let (place, data) = (NETWORK_HEADER_LEN + 2, NETWORK_HEADER_LEN + 14);
                chunks.insert(number(place), buffer[data..size].to_vec());
                len += size - data;
                if len == number(place + 4) as usize {
                    break;
                }
            }
        }
        chunks.into_values().flatten().collect::<Vec<u8>>()
    });
    let before = lost(&site.plant, "out");
    rig.tell(&format!("write big a 2 {SIZE}"));
    rig.gateway.wait_eq("/writers/big/accepted", 1);
    assert!(collector.join().unwrap().ends_with(&blob(2, SIZE)));
    assert!(lost(&site.plant, "out") > before);
}
