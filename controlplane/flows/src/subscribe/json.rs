//! Messages that arrive in JSON (Part 14, 7.2.5).

use std::sync::Arc;

use taktgate_json::{Codec, DataSetMessage, Discovery, Message, NetworkMask};
use taktgate_pubsub::Announcement;
use taktgate_uadp::{Guid, NetworkHeader, PublisherId};

use super::lessons::Heard;
use super::reader::Label;
use super::streams::Number;
use super::{Arrival, Desk};
use crate::Reason;

/// JSON has only text, in which a number has no leading zeros (Table 183).
pub(super) fn id_from_text(text: &str) -> PublisherId {
    let is_canonical = text == "0" || text.starts_with(|it: char| matches!(it, '1'..='9'));
    match text.parse() {
        Ok(number) if is_canonical => PublisherId::UInt64(number),
        _ => PublisherId::String(text.to_owned()),
    }
}

impl Desk {
    pub(super) fn receive_json(&mut self, body: &[u8], arrival: Arrival<'_>) -> Result<(), Reason> {
        let listeners = self.readers.iter();
        let mut listeners = listeners.filter(|it| it.listens_to(arrival.queue, &self.link));
        let mask = listeners.find_map(|it| it.settings.json_mask);
        let parsed = Message::parse(body, mask.map(NetworkMask::from_bits_truncate));
        match parsed.map_err(|error| error.reason())? {
            Message::Data(network, messages) => {
                let (class_id, has_id) = (network.dataset_class_id, !network.message_id.is_empty());
                let each = messages
                    .iter()
                    .map(|it| self.deliver_json(it, (class_id, has_id), arrival));
                let taken = each.filter(|&taken| taken).count();
                (taken > 0 || messages.is_empty())
                    .then_some(())
                    .ok_or("unmatched")
            }
            Message::Discovery(discovery) => {
                self.hear_json(*discovery, arrival.queue, body.len());
                Ok(())
            }
            // They have a listener of their own.
            Message::Action(..) => Ok(()),
        }
    }

    fn hear_json(&mut self, discovery: Discovery, queue: &str, bytes: usize) {
        self.counts.discovery_received += 1;
        if let Announcement::MetaData {
            dataset_writer_id,
            meta_data,
            ..
        } = &discovery.announcement
            && self.lessons.add(Heard {
                vouched: None,
                publisher_id: id_from_text(&discovery.publisher_id),
                writer: (*dataset_writer_id, discovery.dataset_writer_name),
                meta_data,
                queue,
                bytes,
            })
        {
            self.teach();
        }
    }

    /// False if no reader takes it.
    fn deliver_json(
        &mut self,
        DataSetMessage { header, payload }: &DataSetMessage<'_>,
        (dataset_class_id, has_id): (Option<Guid>, bool),
        arrival: Arrival<'_>,
    ) -> bool {
        let publisher_id = header.publisher_id.as_deref().map(id_from_text);
        let network = NetworkHeader {
            publisher_id: publisher_id.as_ref().map(PublisherId::as_ref),
            dataset_class_id,
            ..NetworkHeader::default()
        };
        let label = Label {
            network: &network,
            writer_id: header.dataset_writer_id,
            writer_name: header.dataset_writer_name.as_deref(),
            kind: header.kind,
            number: header
                .sequence_number
                .map(|value| Number { value, bits: 32 }),
            numbered: true,
            unique: has_id || header.sequence_number.is_some(),
            major_version: header.major_version,
            minor_version: header.minor_version,
            timestamp: header.timestamp,
            status: header.status.unwrap_or_default(),
        };
        let mut taken = false;
        for reader in &mut self.readers {
            if reader.passes(&network, label.writer_id)
                && reader.listens_to(arrival.queue, &self.link)
            {
                taken = true;
                reader.receive(&label, (arrival, &self.lessons, &self.link), |schema| {
                    let codec = schema
                        .json
                        .get_or_init(|| Codec::new(Arc::clone(&schema.dataset)));
                    codec.read(payload).map_err(|error| error.reason())
                });
            }
        }
        if !taken {
            self.unmatched.note(&network, label.writer_id, arrival.time);
        }
        taken
    }
}
