//! What a [`Participant`] does with a datagram.

use std::net::SocketAddrV4;

use super::Participant;
use super::directory::{Directory, instance};
use super::parameters::pid;
use super::spdp::{self, ParticipantData};
use crate::{
    Accepted, Change, Data, DataFrag, Instant, Liveliness, Message, Sample, Submessage, WireError,
};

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
        self.handle_mail(now);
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
        let (now, (sender, _)) = (arrival.now, submessage.endpoints());
        let mut outcome = Ok(());
        match submessage {
            Submessage::Data(data) if sender.entity == spdp::WRITER => {
                return self.handle_spdp_data(arrival, data);
            }
            Submessage::DataFrag(fragment) if sender.entity == spdp::WRITER => {
                return self.handle_spdp_fragment(arrival, fragment);
            }
            Submessage::AckNack(acknack) => {
                if let Some(peer) = self.directory.peers.get_mut(&sender.prefix) {
                    peer.stop_greeting();
                }
                self.builtin
                    .handle_acknack(now, acknack, &mut self.transmits);
                self.lookup
                    .handle_acknack(now, acknack, &mut self.transmits);
            }
            _ => {
                if let Some(reader) = self.builtin.reader_of(sender.entity) {
                    let deliver = deliver_to(&mut self.directory, &mut outcome);
                    let accepted = reader.handle(now, submessage, &mut self.transmits, deliver);
                    let oversized = accepted == Some(Accepted::Oversized);
                    self.directory.refused.oversized += u64::from(oversized);
                }
            }
        }
        outcome
    }

    fn handle_spdp_data(&mut self, arrival: Arrival, data: &Data<'_>) -> Result<(), WireError> {
        data.change()
            .map_or(Ok(()), |change| self.handle_spdp(arrival, change))
    }

    fn handle_spdp(&mut self, arrival: Arrival, change: Change<'_>) -> Result<(), WireError> {
        let Arrival { now, from, vendor } = arrival;
        let Change::Alive(payload) = change else {
            self.remove_peer(now, instance(change, pid::PARTICIPANT_GUID)?.prefix);
            return Ok(());
        };
        let data = ParticipantData::parse(payload, vendor)?;
        self.directory
            .leases
            .renew(data.prefix, Liveliness::Automatic);
        if data.is_in(self.config.domain)
            && data.prefix != self.config.prefix
            && let Some(peer) = self.directory.put_peer(now, data, from)
        {
            if peer.take_greeting(now) {
                self.transmits.send(peer.address(), &self.announcement);
            }
            let (data, to) = (&peer.data, peer.address());
            self.builtin.connect(
                now,
                data.prefix,
                (data.builtin_endpoints, data.stack.edition()),
                to,
            );
            self.lookup
                .connect(now, data.prefix, data.builtin_endpoints, to);
        }
        Ok(())
    }

    fn handle_spdp_fragment(
        &mut self,
        arrival: Arrival,
        fragment: &DataFrag<'_>,
    ) -> Result<(), WireError> {
        if !self.fragments.can_hold(fragment) {
            self.directory.refused.oversized += u64::from(fragment.first_fragment == 1);
            return Ok(());
        }
        let mut fragments = std::mem::take(&mut self.fragments);
        let partial = fragments.add(arrival.now, fragment, false);
        let whole = partial.and_then(|partial| partial.whole());
        let outcome = whole.map(|whole| self.handle_spdp_data(arrival, &whole));
        if outcome.is_some() {
            fragments.release(fragment.writer, fragment.sequence.0);
        }
        self.fragments = fragments;
        outcome.unwrap_or(Ok(()))
    }
}

/// Hands a reader's samples to `directory`, and keeps the first error in `outcome`.
fn deliver_to(
    directory: &mut Directory,
    outcome: &mut Result<(), WireError>,
) -> impl FnMut(Sample<'_>) {
    |sample| *outcome = outcome.and(directory.handle_sample(sample))
}
