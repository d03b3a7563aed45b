//! Listens, for a WriterGroup on standby, to the publisher that sends the same group.

use std::sync::Arc;

use taktgate_uadp::{DataSetHeader, MessageKind, NetworkHeader, NetworkKind, PublisherId};

use super::replay::{ReplayGuard, Sender};
use super::sources::Source;
use crate::counters::GroupCounters;
use crate::pipeline::context::Context;
use crate::pipeline::publish::Writer;
use crate::plan::{Plan, Quirks};
use crate::setup::Share;

/// The keys under which the other publisher is remembered.
const KEYS: usize = 4;

pub(in crate::pipeline) struct Sentry {
    publisher_id: Option<PublisherId>,
    writer_group_id: u16,
    security_group: Option<usize>,
    /// The DataSetWriterIds of the group, each with its writer's slot.
    writers: Vec<(u16, usize)>,
    replays: ReplayGuard,
    counters: Arc<GroupCounters>,
}

impl Sentry {
    /// `group` is an index in the Plan.
    pub(in crate::pipeline) fn new(
        plan: &Plan,
        share: &Share,
        group: usize,
        counters: Arc<GroupCounters>,
    ) -> Self {
        let group = &plan.writer_groups[group];
        let writers = share.writers.iter().map(|it| it.find(plan)).zip(0..);
        let writers = writers.filter(|((of, _), _)| of.name == group.name);
        Self {
            publisher_id: group.publisher_id.clone(),
            writer_group_id: group.writer_group_id,
            security_group: group.security.map(|it| it.group),
            writers: writers
                .map(|((_, it), slot)| (it.dataset_writer_id, slot))
                .collect(),
            replays: ReplayGuard::new(KEYS),
            counters,
        }
    }

    /// Notes a message of the group, and its sequence numbers, from which a takeover goes on.
    #[inline(never)]
    pub(in crate::pipeline) fn hear(
        &mut self,
        datagram: &[u8],
        writers: &mut [Writer],
        cx: &mut Context,
    ) -> Option<()> {
        let (header, header_len) = NetworkHeader::parse(datagram, Quirks::empty()).ok()?;
        self.is_ours(&header).then_some(())?;
        let mut payload = &datagram[header.payload_range(header_len, datagram.len()).ok()?];
        if let Some(security_group) = self.security_group {
            let security = header.security.as_ref().filter(|it| it.signed)?;
            let nonce = <[u8; 8]>::try_from(security.nonce).ok()?;
            let (key, fingerprint) = cx.keyrings[security_group]
                .verify(security, datagram)
                .ok()?;
            let sender = Sender {
                security_group,
                key: fingerprint,
                source: Source {
                    publisher: 0,
                    writer_group: 0,
                    writer: 0,
                },
            };
            let number = u32::from_le_bytes(*nonce.last_chunk()?);
            (self.replays.admit(sender, number, cx.now, u64::MAX)).then_some(())?;
            if security.encrypted {
                let plaintext = cx.scratch.get_mut(..payload.len())?;
                key.crypt_to(nonce, payload, plaintext);
                payload = plaintext;
            }
        }
        self.counters.heard_at.set(cx.now);
        if let Some(number) = header.group.and_then(|group| group.sequence_number) {
            self.counters.next_number.set(number.wrapping_add(1).into());
        }
        if !header.chunk {
            match header.messages(payload).ok()? {
                Some(messages) => messages.for_each(|(id, it)| self.follow(Some(id), it, writers)),
                // With no payload header every writer sends in every cycle, so all count alike.
                None => self.follow(None, payload, writers),
            }
        }
        Some(())
    }

    fn is_ours(&self, header: &NetworkHeader<'_>) -> bool {
        let names_a_writer = || {
            let is_own = |id| self.writers.iter().any(|&(own, _)| own == id);
            (header.writer_ids).is_none_or(|ids| ids.iter().any(|id| is_own(id.get())))
        };
        let group = header.group.and_then(|group| group.writer_group_id);
        header.kind == NetworkKind::DataSet
            && header.publisher_id == self.publisher_id.as_ref().map(PublisherId::as_ref)
            && group.map_or_else(names_a_writer, |id| id == self.writer_group_id)
    }

    fn follow(&self, writer: Option<u16>, message: &[u8], writers: &mut [Writer]) {
        let Ok((header, _)) = DataSetHeader::parse(message) else {
            return;
        };
        // A keep-alive has the number of the next message (7.2.4.5.8).
        let step = u16::from(header.kind != MessageKind::KeepAlive);
        for &(id, slot) in &self.writers {
            if let Some(number) = header
                .sequence_number
                .filter(|_| writer.is_none_or(|it| it == id))
            {
                writers[slot].number_from(number.wrapping_add(step));
            }
        }
    }
}
