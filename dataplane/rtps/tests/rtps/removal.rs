//! Endpoints of ours that come and go.

use taktgate_rtps::*;

use crate::link::{Faults, ms};
use crate::network::*;

const READER: EntityId = EntityId::reader(1, true);

fn writer(key: u32) -> EntityId {
    EntityId::writer(key, true)
}

fn remove(network: &mut Network, node: usize, entity: EntityId) -> bool {
    network.nodes[node]
        .participant
        .remove_endpoint(network.now, entity)
}

fn known_to(network: &Network, node: usize) -> Vec<EntityId> {
    let endpoints = network.nodes[node].participant.remote_endpoints();
    endpoints.map(|endpoint| endpoint.guid.entity).collect()
}

#[test]
fn a_removed_endpoint_is_unmatched_on_both_sides() {
    for (node, entity) in [(0, writer(1)), (1, READER)] {
        let mut network = Network::new(Faults::default(), [config(1), config(2)]);
        network.add(0, endpoint(writer(1), "axis"));
        network.add(1, endpoint(READER, "axis"));
        network.run(ms(1000));
        (0..2).for_each(|node| drop(network.events(node)));

        assert!(remove(&mut network, node, entity) && !remove(&mut network, node, entity));
        network.run(ms(200));
        for (node, local, host, entity) in [(0, writer(1), 2, READER), (1, READER, 1, writer(1))] {
            let prefix = config(host).prefix;
            let remote = Guid { prefix, entity };
            assert_eq!(network.events(node), [Event::Unmatched { local, remote }]);
        }

        network.add(node, endpoint(entity, "axis"));
        network.run(ms(200));
        for node in 0..2 {
            assert_eq!(kinds(&network.events(node)), ["matched"]);
        }
    }
}

#[test]
fn peers_end_up_with_what_is_left_whatever_is_lost() {
    for seed in 0..10 {
        let mut network = Network::new(Faults::nasty(seed), [config(1), config(2)]);
        for key in 1..=500 {
            network.add(0, endpoint(writer(key), "axis"));
            network.run(ms(u64::from(key % 7)));
            if key > 3 && key % 100 != 4 {
                assert!(remove(&mut network, 0, writer(key - 3)));
            }
        }
        network.run(ms(20_000));
        let left = [1, 101, 201, 301, 401, 498, 499, 500].map(writer);
        assert_eq!(known_to(&network, 1), left, "seed {seed}");
    }
}

#[test]
fn a_deaf_peer_learns_of_every_removal_afterwards() {
    let mut network = Network::new(Faults::default(), [config(1), config(2)]);
    (1..=2000).for_each(|key| network.add(0, endpoint(writer(key), "axis")));
    network.run(ms(2000));
    assert_eq!(known_to(&network, 1).len(), 2000);
    network.nodes[1].deaf = true;
    (2..=2000).for_each(|key| assert!(remove(&mut network, 0, writer(key))));
    network.run(ms(2000));
    network.nodes[1].deaf = false;
    network.run(ms(5000));
    assert_eq!(known_to(&network, 1), [writer(1)]);
}

#[test]
fn a_newcomer_pays_nothing_for_a_long_past() {
    let mut network = Network::new(Faults::default(), [config(1)]);
    network.add(0, endpoint(writer(1), "axis"));
    for key in 2..20_000 {
        network.add(0, endpoint(writer(key), "axis"));
        remove(&mut network, 0, writer(key));
    }
    network.add(0, endpoint(writer(20_000), "axis"));
    network.join(config(2));
    network.run(ms(200));
    assert_eq!(known_to(&network, 1), [writer(1), writer(20_000)]);
    let bytes: usize = network.nodes[1].received.iter().map(|&(_, len)| len).sum();
    assert!(bytes < 20_000, "{bytes}");
}
