//! Chooses the addresses to which a DDS writer sends each sample.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddrV4;

/// Where a remote reader listens.
#[derive(Debug, Clone)]
pub struct Locators {
    /// Its unicast locator, or a group if it has no other.
    pub direct: SocketAddrV4,
    /// The groups through which we may reach it as well.
    pub groups: Vec<SocketAddrV4>,
}

impl Locators {
    /// Why an endpoint that has none does not match.
    pub const NONE: &str = "it announces no UDP over IPv4 locator";
}

/// As few addresses as reach all the readers: a group wherever it replaces two or more.
pub fn destinations<'a>(readers: impl Iterator<Item = &'a Locators>) -> BTreeSet<SocketAddrV4> {
    // Readers that share a socket all get what is sent to it, so they can only move together.
    let mut sockets = BTreeMap::new();
    for reader in readers {
        let groups = sockets
            .entry(reader.direct)
            .or_insert_with(|| reader.groups.clone());
        groups.retain(|group| reader.groups.contains(group));
    }
    let mut chosen = BTreeSet::new();
    loop {
        let mut members = BTreeMap::<SocketAddrV4, usize>::new();
        for group in sockets.values().flatten() {
            *members.entry(*group).or_default() += 1;
        }
        match members.into_iter().max_by_key(|&(_, count)| count) {
            Some((group, 2..)) => {
                chosen.insert(group);
                sockets.retain(|_, groups| !groups.contains(&group));
            }
            _ => break,
        }
    }
    chosen.extend(sockets.into_keys());
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(readers: &[(&str, &[&str])]) -> Vec<String> {
        let parse = |text: &&str| format!("{text}:7401").parse().unwrap();
        let locators = |(direct, groups): &(&str, &[&str])| Locators {
            direct: parse(direct),
            groups: groups.iter().map(parse).collect(),
        };
        let readers: Vec<_> = readers.iter().map(locators).collect();
        let chosen = destinations(readers.iter());
        chosen
            .iter()
            .map(|address| address.ip().to_string())
            .collect()
    }

    #[test]
    fn one_socket_is_served_by_unicast() {
        let group: &[&str] = &["239.0.0.1"];
        assert_eq!(
            chosen(&[("10.0.0.1", group), ("10.0.0.1", group)]),
            ["10.0.0.1"]
        );
    }

    #[test]
    fn a_shared_group_replaces_its_members_and_no_others() {
        let readers: &[(&str, &[&str])] = &[
            ("10.0.0.1", &["239.0.0.1"]),
            ("10.0.0.2", &["239.0.0.2", "239.0.0.1"]),
            ("10.0.0.3", &["239.0.0.2"]),
            ("10.0.0.4", &["239.0.0.1"]),
            ("10.0.0.5", &["239.0.0.1"]),
            ("10.0.0.5", &[]),
        ];
        assert_eq!(chosen(readers), ["10.0.0.3", "10.0.0.5", "239.0.0.1"]);
    }
}
