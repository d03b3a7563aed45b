//! Cuts the broker's bytes into packets, and passes over those that cannot be used.

use bytes::{Buf, BytesMut};
use mqtt_v5::{FixedHeader, Packet, Publish, QoS};
use taktgate_control_plan::broker::MqttVersion;

use super::v311;
use crate::reason::{MALFORMED, OVERSIZED};

/// What the topic and the properties may add to the largest body.
const HEADROOM: usize = 128 << 10;
const PUBLISH: u8 = 3;

#[derive(Debug, PartialEq)]
pub(super) enum Arrival {
    Packet(Packet),
    /// A message of which no more is known than it takes to acknowledge it.
    Skipped(Publish, &'static str),
}

pub(super) struct Inbox {
    pub(super) bytes: BytesMut,
    version: MqttVersion,
    max_body: usize,
    /// What has yet to come of an oversized packet.
    discard: usize,
}

impl Inbox {
    pub(super) fn new(version: MqttVersion, max_body: usize) -> Self {
        Self {
            bytes: BytesMut::new(),
            version,
            max_body,
            discard: 0,
        }
    }

    /// `None` until more bytes have come.
    pub(super) fn next(&mut self) -> Result<Option<Arrival>, String> {
        let passed = self.discard.min(self.bytes.len());
        self.bytes.advance(passed);
        self.discard -= passed;
        let Some((digits, length)) = remaining_length(&self.bytes)? else {
            return Ok(None);
        };
        let is_cut = length > self.max_body + HEADROOM;
        let kept = 1 + digits + if is_cut { HEADROOM } else { length };
        if self.bytes.len() < kept {
            return Ok(None);
        }
        self.discard = 1 + digits + length - kept;
        let (first, mut packet) = (self.bytes[0], self.bytes.split_to(kept));
        if first >> 4 != PUBLISH {
            let packet = match self.version {
                // A broker that lacks 5.0 says so in its own version.
                _ if packet[..] == v311::VERSION_REFUSED => v311::read(&mut packet),
                MqttVersion::V311 => v311::read(&mut packet),
                MqttVersion::V5 => Packet::read(&mut packet, None).map_err(|it| it.to_string()),
            };
            return Ok(Some(Arrival::Packet(packet.map_err(not_mqtt)?)));
        }
        let packet = packet.freeze();
        let publish = match self.version {
            MqttVersion::V311 => v311::read_publish(first, digits, packet.clone()),
            MqttVersion::V5 => {
                Publish::read(FixedHeader::new(first, digits, length), packet.clone()).ok()
            }
        };
        let publish = publish.ok_or_else(|| identity(first, &packet[1 + digits..]));
        Ok(Some(match publish {
            Ok(publish) | Err(Some(publish)) if is_cut => Arrival::Skipped(publish, OVERSIZED),
            Ok(publish) => Arrival::Packet(Packet::Publish(publish)),
            Err(Some(publish)) => Arrival::Skipped(publish, MALFORMED),
            Err(None) => return Err(not_mqtt("a message has no identifier")),
        }))
    }
}

fn not_mqtt(why: impl std::fmt::Display) -> String {
    format!("the broker sent what is not MQTT: {why}")
}

/// How many bytes the length of the first packet takes, and its value (MQTT 5.0, 1.5.5).
fn remaining_length(bytes: &[u8]) -> Result<Option<(usize, usize)>, String> {
    let mut length = 0;
    for (at, byte) in bytes.iter().skip(1).take(4).enumerate() {
        length |= usize::from(byte & 0x7f) << (7 * at);
        if byte & 0x80 == 0 {
            return Ok(Some((at + 1, length)));
        }
    }
    match bytes.len() {
        ..5 => Ok(None),
        _ => Err(not_mqtt("a length has no end")),
    }
}

/// The QoS and the Packet Identifier of a PUBLISH, whatever its topic and properties are.
fn identity(first: u8, rest: &[u8]) -> Option<Publish> {
    let number = |at: usize| Some(u16::from_be_bytes(*rest.get(at..)?.first_chunk()?));
    let qos = mqtt_v5::qos(first >> 1 & 3).ok()?;
    let pkid = match qos {
        QoS::AtMostOnce => 0,
        _ => number(2 + usize::from(number(0)?))?,
    };
    Some(Publish {
        qos,
        pkid,
        ..Publish::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn publish(pkid: u16, size: usize) -> Vec<u8> {
        let publish = Publish::new("line", QoS::AtLeastOnce, vec![b'x'; size], None);
        let mut bytes = BytesMut::new();
        Publish { pkid, ..publish }.write(&mut bytes).unwrap();
        bytes.to_vec()
    }

    #[test]
    fn bad_messages_are_passed_over_in_bounded_memory() {
        let mut not_utf8 = publish(2, 10);
        not_utf8[4] = 0xff;
        let stream = [publish(1, 5 << 20), not_utf8, publish(3, 10)].concat();
        let (mut inbox, mut seen) = (Inbox::new(MqttVersion::V5, 1000), Vec::new());
        for piece in stream.chunks(777) {
            inbox.bytes.extend(piece);
            assert!(inbox.bytes.len() < HEADROOM + 2000);
            while let Some(arrival) = inbox.next().unwrap() {
                seen.push(match arrival {
                    Arrival::Skipped(it, reason) => (it.pkid, reason),
                    Arrival::Packet(Packet::Publish(it)) => (it.pkid, "good"),
                    Arrival::Packet(other) => panic!("{other:?}"),
                });
            }
        }
        assert_eq!(seen, [(1, OVERSIZED), (2, MALFORMED), (3, "good")]);
    }

    #[test]
    fn no_damage_to_a_packet_causes_a_panic() {
        let mut errors = 0;
        for version in [MqttVersion::V311, MqttVersion::V5] {
            for (first, at, byte) in (0..=255).flat_map(|first| {
                (1..12).flat_map(move |at| [0, 1, 2, 11, 38, 0x80, 0xff].map(|it| (first, at, it)))
            }) {
                let mut packet = publish(1, 4);
                (packet[0], packet[at]) = (first, byte);
                let mut inbox = Inbox::new(version, 1000);
                inbox.bytes.extend(packet);
                errors += usize::from(inbox.next().is_err());
            }
        }
        assert!(errors > 0);
    }
}
