//! What rustdds has told of peers and matches.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use rustdds::{DomainParticipantStatusEvent as Event, EndpointDescription, QosPolicies};
use taktgate_plan::status;
use taktgate_rtps::{Durability, Guid, GuidPrefix, Qos, Reliability, vendor_name};

use super::endpoints::guid;
use crate::topic::{DiscoveredTopic, gather};

/// How long a reader is waited for. rustdds sends a heartbeat at least once a second, and does not
/// tell which reader has yet to answer: it may be another, which has died.
const GREETING: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub(super) struct Directory {
    peers: BTreeMap<GuidPrefix, status::Peer>,
    remotes: BTreeMap<Guid, EndpointDescription>,
    /// By our endpoint.
    pub(super) matches: HashMap<Guid, Matches>,
}

#[derive(Default)]
pub(super) struct Matches {
    /// Of a reader that has been asked for, the time from which it counts as reached.
    pub(super) matched: BTreeMap<Guid, Option<Instant>>,
    pub(super) incompatible: BTreeMap<Guid, String>,
}

impl Matches {
    /// Whether a reader of `participant` has seen a heartbeat, as it has once all is `acknowledged`.
    ///
    /// A volatile reader of Cyclone DDS starts after the last sample of the first heartbeat that
    /// it sees, so it never asks for an earlier one that was lost or that the heartbeat overtook.
    pub(super) fn reach(
        &mut self,
        participant: GuidPrefix,
        acknowledged: bool,
        now: Instant,
    ) -> bool {
        let mut readers = (self.matched.iter_mut()).filter(|it| it.0.prefix == participant);
        readers.any(|(_, reached)| {
            let reached = reached.get_or_insert(now + GREETING);
            if acknowledged {
                *reached = now;
            }
            *reached <= now
        })
    }
}

impl Directory {
    /// Gives the remote endpoints that have gone.
    pub(super) fn note(&mut self, name: &str, ours: GuidPrefix, event: Event) -> Vec<Guid> {
        match event {
            Event::ParticipantDiscovered { dpd } if guid(dpd.guid).prefix != ours => {
                let prefix = guid(dpd.guid).prefix;
                let peer = status::Peer {
                    guid_prefix: prefix.to_string(),
                    vendor: vendor_name(dpd.vendor_id.as_bytes()),
                    name: dpd.entity_name,
                    locators: Vec::new(),
                };
                tracing::info!("dds {name:?} found {prefix} ({})", peer.vendor);
                self.peers.insert(prefix, peer);
            }
            Event::ParticipantLost { id, .. } => {
                let lost = GuidPrefix(id.as_ref().try_into().unwrap_or_default());
                tracing::info!("dds {name:?} lost {lost}");
                self.peers.remove(&lost);
                return self.forget(|remote| remote.prefix == lost);
            }
            Event::ReaderDetected { reader: remote } | Event::WriterDetected { writer: remote }
                if guid(remote.guid).prefix != ours =>
            {
                self.remotes.insert(guid(remote.guid), remote);
            }
            Event::ReaderLost { guid: lost, .. } | Event::WriterLost { guid: lost, .. } => {
                return self.forget(|remote| remote == guid(lost));
            }
            Event::RemoteReaderMatched {
                local_writer: local,
                remote_reader: remote,
            }
            | Event::RemoteWriterMatched {
                local_reader: local,
                remote_writer: remote,
            } => {
                if let Some(matches) = self.matches.get_mut(&guid(local)) {
                    matches.incompatible.remove(&guid(remote));
                    matches.matched.entry(guid(remote)).or_default();
                }
            }
            Event::RemoteReaderQosIncompatible {
                local_writer: local,
                remote_reader: remote,
                requested_qos,
                offered_qos,
            }
            | Event::RemoteWriterQosIncompatible {
                local_reader: local,
                remote_writer: remote,
                requested_qos,
                offered_qos,
            } => {
                let (remote, why) = (guid(remote), mismatch(&offered_qos, &requested_qos));
                tracing::warn!("dds {name:?}: {remote} does not match: {why}");
                if let Some(matches) = self.matches.get_mut(&guid(local)) {
                    matches.incompatible.insert(remote, why);
                }
            }
            Event::Authentication {
                participant,
                status,
            } => {
                // The type of `status` is not exported.
                let prefix = GuidPrefix(participant.as_ref().try_into().unwrap_or_default());
                tracing::info!("dds {name:?}: {prefix} is {status:?}");
            }
            _ => {}
        }
        Vec::new()
    }

    pub(super) fn peers(&self) -> Vec<status::Peer> {
        self.peers.values().cloned().collect()
    }

    pub(super) fn topics(&self) -> Vec<DiscoveredTopic> {
        gather(self.remotes.iter().map(|(guid, remote)| {
            let mut qos = Qos::new(if remote.qos.is_reliable() {
                Reliability::Reliable
            } else {
                Reliability::BestEffort
            });
            if remote.qos.durability().is_some() && !remote.qos.is_volatile() {
                qos.durability = Durability::TransientLocal;
            }
            let ty = Err("types are not looked up under DDS Security".to_owned());
            let names = (remote.topic_name.clone(), remote.type_name.clone());
            DiscoveredTopic::of_one(*guid, names, qos, ty)
        }))
    }

    fn forget(&mut self, is_lost: impl Fn(Guid) -> bool) -> Vec<Guid> {
        self.remotes.retain(|&remote, _| !is_lost(remote));
        let mut lost = Vec::new();
        for matches in self.matches.values_mut() {
            matches.incompatible.retain(|&remote, _| !is_lost(remote));
            let gone = matches.matched.extract_if(.., |&remote, _| is_lost(remote));
            lost.extend(gone.map(|it| it.0));
        }
        lost.sort_unstable();
        lost.dedup();
        lost
    }
}

fn mismatch(offered: &QosPolicies, requested: &QosPolicies) -> String {
    match offered.compliance_failure_wrt(requested) {
        Some(policy) => {
            format!("the writer does not offer the {policy:?} that the reader requests")
        }
        None => "its QoS or its protection differs".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_is_reached_once_all_have_answered_or_after_a_while() {
        let [prompt, late, unknown] = [1, 2, 3].map(|byte| Guid::from_bytes([byte; 16]));
        let mut matches = Matches::default();
        matches.matched.extend([(prompt, None), (late, None)]);
        let start = Instant::now();
        let mut reach = |reader: Guid, acknowledged, millis| {
            let now = start + Duration::from_millis(millis);
            matches.reach(reader.prefix, acknowledged, now)
        };

        assert!(!reach(unknown, true, 0) && !reach(prompt, false, 0));
        assert!(reach(prompt, true, 5) && reach(prompt, false, 5));
        // Its time runs from when it is first asked for.
        assert!(!reach(late, false, 9000) && !reach(late, false, 10_499));
        assert!(reach(late, false, 10_500));
    }
}
