//! What a [`Participant`] does with a datagram.

use std::net::SocketAddrV4;

use super::Participant;
use super::directory::{Directory, instance};
use super::limits::MAX_FRAGMENTED_BYTES;
use super::parameters::pid;
use super::spdp::{self, ParticipantData};
use crate::{Change, Data, DataFrag, Guid, Instant, Message, Sample, Submessage, WireError};

/// When and whence a datagram came.
#[derive(Clone, Copy)]
struct Arrival {
    now: Instant,
    from: SocketAddrV4,
    vendor: [u8; 2],
}

impl Participant {
    /// Takes in a datagram from either discovery port. Any message renews its sender's lease.
    ///
    /// The error is the datagram's first. What came before a broken submessage stands, and an
    /// announcement that cannot be read costs only itself.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        datagram: &[u8],
        from: SocketAddrV4,
    ) -> Result<(), WireError> {
        let message = Message::parse(datagram)?;
        if self.left || message.prefix == self.config.prefix {
            return Ok(());
        }
        let arrival = Arrival {
            now,
            from,
            vendor: message.vendor,
        };
        let mut outcome = Ok(());
        for submessage in message.submessages(self.config.prefix) {
            let result =
                submessage.and_then(|submessage| self.handle_submessage(arrival, &submessage));
            outcome = outcome.and(result);
        }
        if outcome.is_ok()
            && let Some(peer) = self.directory.peers.get_mut(&message.prefix)
        {
            peer.renew(now);
        }
        outcome
    }

    fn handle_submessage(
        &mut self,
        arrival: Arrival,
        submessage: &Submessage<'_>,
    ) -> Result<(), WireError> {
        let now = arrival.now;
        let mut outcome = Ok(());
        match submessage {
            Submessage::Data(data) => return self.handle_data(arrival, data),
            Submessage::DataFrag(fragment) => return self.handle_fragment(arrival, fragment),
            Submessage::Heartbeat(heartbeat) => {
                if let Some(reader) = self.builtin.reader_of(heartbeat.writer.entity) {
                    let deliver = deliver_to(&mut self.directory, &mut outcome);
                    reader.handle_heartbeat(now, heartbeat, &mut self.transmits, deliver);
                    self.request_fragments(now, heartbeat.writer);
                }
            }
            Submessage::Gap(gap) => {
                if let Some(reader) = self.builtin.reader_of(gap.writer.entity) {
                    reader.handle_gap(gap, deliver_to(&mut self.directory, &mut outcome));
                }
            }
            Submessage::AckNack(acknack) => {
                if let Some(peer) = self.directory.peers.get_mut(&acknack.reader.prefix) {
                    peer.stop_greeting();
                }
                self.builtin
                    .handle_acknack(now, acknack, &mut self.transmits);
            }
        }
        outcome
    }

    fn handle_data(&mut self, arrival: Arrival, data: &Data<'_>) -> Result<(), WireError> {
        if data.writer.entity == spdp::WRITER {
            return data
                .change()
                .map_or(Ok(()), |change| self.handle_spdp(arrival, change));
        }
        let mut outcome = Ok(());
        if let Some(reader) = self.builtin.reader_of(data.writer.entity) {
            reader.handle_data(
                arrival.now,
                data,
                deliver_to(&mut self.directory, &mut outcome),
            );
        }
        outcome
    }

    fn handle_spdp(&mut self, arrival: Arrival, change: Change<'_>) -> Result<(), WireError> {
        let Arrival { now, from, vendor } = arrival;
        let Change::Alive(payload) = change else {
            self.remove_peer(now, instance(change, pid::PARTICIPANT_GUID)?.prefix);
            return Ok(());
        };
        let data = ParticipantData::parse(payload, vendor)?;
        if data.is_in(self.config.domain)
            && data.prefix != self.config.prefix
            && let Some(peer) = self.directory.put_peer(now, data, from)
        {
            if peer.take_greeting(now) {
                self.transmits.send(peer.address(), &self.announcement);
            }
            self.builtin.connect(
                now,
                peer.data.prefix,
                peer.data.builtin_endpoints,
                peer.address(),
            );
        }
        Ok(())
    }

    fn handle_fragment(
        &mut self,
        arrival: Arrival,
        fragment: &DataFrag<'_>,
    ) -> Result<(), WireError> {
        let reader = self.builtin.reader_of(fragment.writer.entity);
        let wanted = reader
            .as_ref()
            .is_some_and(|reader| reader.wants(fragment.writer, fragment.sequence.0).is_some());
        if !wanted && fragment.writer.entity != spdp::WRITER {
            return Ok(());
        }
        if fragment.sample_size as usize <= MAX_FRAGMENTED_BYTES {
            let whole = self.fragments.add(arrival.now, fragment);
            return whole.map_or(Ok(()), |whole| self.handle_data(arrival, &whole.data()));
        }
        let mut outcome = Ok(());
        let given_up = reader.map_or(fragment.first_fragment == 1, |reader| {
            reader.handle_data_frag(
                arrival.now,
                fragment,
                deliver_to(&mut self.directory, &mut outcome),
            )
        });
        self.directory.refused.oversized += u64::from(given_up);
        outcome
    }

    /// Asked for a whole sample, Cyclone DDS sends only its first fragment: the rest take a NACK_FRAG.
    fn request_fragments(&mut self, now: Instant, writer: Guid) {
        let Some(reader) = self.builtin.reader_of(writer.entity) else {
            return;
        };
        self.fragments.retain(writer, |sequence, partial| {
            let Some(link) = reader.wants(writer, sequence) else {
                return false;
            };
            if let Some(missing) = partial.request(now) {
                self.nack_frag_count = self.nack_frag_count.wrapping_add(1);
                link.nack_frag(
                    &mut self.transmits,
                    sequence,
                    &missing,
                    self.nack_frag_count,
                );
            }
            true
        });
    }
}

/// Hands a reader's samples to `directory`, and keeps the first error in `outcome`.
fn deliver_to(
    directory: &mut Directory,
    outcome: &mut Result<(), WireError>,
) -> impl FnMut(Sample<'_>) {
    |sample| *outcome = outcome.and(directory.handle_sample(sample))
}
