//! Streams that are heard and match no reader, and the reader that each was likely meant for.

use std::collections::BTreeMap;

use taktgate_uadp::{Guid, NetworkHeader, PublisherId, PublisherIdRef};

use crate::plan::{self, PublisherFilter};
use crate::status::{self, Difference};

/// The most streams of one connection. One more takes the place of the one heard longest ago.
const MAX_STREAMS: usize = 256;
/// How long a stream is listed after it was last heard, in nanoseconds.
const MEMORY: u64 = 60_000_000_000;
/// What is kept of a String PublisherId.
const LONGEST_ID: usize = 255;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Ids {
    publisher: Option<String>,
    writer_group: Option<u16>,
    network_message: Option<u16>,
    writer: Option<u16>,
}

#[derive(Debug)]
struct Sighting {
    publisher: Option<PublisherId>,
    class_id: Option<Guid>,
    at: u64,
}

/// What a reader asks of the headers.
#[derive(Debug, Clone, Copy)]
#[expect(
    missing_docs,
    reason = "each is the member of that name in a reader's settings"
)]
pub struct Filters<'a> {
    pub name: &'a str,
    pub publisher_id: &'a PublisherFilter,
    pub writer_group_id: Option<u16>,
    pub network_message_number: Option<u16>,
    pub dataset_writer_id: Option<u16>,
    pub dataset_class_id: Option<Guid>,
}

impl<'a> From<&'a plan::Reader> for Filters<'a> {
    fn from(reader: &'a plan::Reader) -> Self {
        Self {
            name: &reader.name,
            publisher_id: &reader.publisher_id,
            writer_group_id: reader.writer_group_id,
            network_message_number: reader.network_message_number,
            dataset_writer_id: reader.dataset_writer_id,
            dataset_class_id: reader.dataset_class_id,
        }
    }
}

/// Those of one connection. Times are in nanoseconds.
#[derive(Debug, Default)]
pub struct Unmatched(BTreeMap<Ids, Sighting>);

impl Unmatched {
    /// Enters a DataSetMessage that no reader has taken.
    pub fn note(&mut self, header: &NetworkHeader<'_>, writer: Option<u16>, now: u64) {
        let (group, publisher) = (
            header.group.unwrap_or_default(),
            header.publisher_id.map(owned),
        );
        let ids = Ids {
            publisher: publisher.as_ref().map(describe),
            writer_group: group.writer_group_id,
            network_message: group.network_message_number,
            writer,
        };
        let sighting = Sighting {
            publisher,
            class_id: header.dataset_class_id,
            at: now,
        };
        self.0.insert(ids, sighting);
        if self.0.len() > MAX_STREAMS {
            let oldest = self
                .0
                .iter()
                .min_by_key(|(_, sighting)| sighting.at)
                .map(|(ids, _)| ids.clone());
            oldest.map(|ids| self.0.remove(&ids));
        }
    }

    /// `readers` are those of the connection.
    pub fn report<'a>(
        &self,
        readers: &[impl Into<Filters<'a>> + Copy],
        now: u64,
    ) -> Vec<status::Stream> {
        let recent = self
            .0
            .iter()
            .filter(|(_, sighting)| now.saturating_sub(sighting.at) < MEMORY);
        let stream = |(ids, sighting): (&Ids, &Sighting)| {
            let misses = |reader: &Filters<'_>| misses(ids, sighting, reader);
            let nearest = readers
                .iter()
                .map(|&reader| reader.into())
                .min_by_key(|reader| misses(reader).iter().filter(|&&miss| miss).count());
            let missed = nearest.iter().flat_map(|reader| {
                let compared = compare(ids, sighting, reader)
                    .into_iter()
                    .zip(misses(reader));
                compared.filter_map(|(difference, miss)| miss.then_some(difference))
            });
            status::Stream {
                publisher_id: ids.publisher.clone(),
                writer_group_id: ids.writer_group,
                network_message_number: ids.network_message,
                dataset_writer_id: ids.writer,
                age_ms: now.saturating_sub(sighting.at) / 1_000_000,
                nearest_reader: nearest.map(|reader| reader.name.to_owned()),
                differences: missed.collect(),
            }
        };
        recent.map(stream).collect()
    }
}

/// Which filters the stream does not pass, in the order of [`compare`].
fn misses(ids: &Ids, sighting: &Sighting, reader: &Filters<'_>) -> [bool; 5] {
    fn differ<T: PartialEq>(seen: Option<T>, expected: Option<T>) -> bool {
        seen.zip(expected)
            .is_some_and(|(seen, expected)| seen != expected)
    }
    let seen = sighting.publisher.as_ref();
    [
        match reader.publisher_id {
            PublisherFilter::Any => false,
            PublisherFilter::Number(number) => {
                seen.and_then(|id| id.as_ref().as_u64()) != Some(*number)
            }
            PublisherFilter::Exact(id) => seen != Some(id),
        },
        differ(ids.writer_group, reader.writer_group_id),
        differ(ids.network_message, reader.network_message_number),
        differ(ids.writer, reader.dataset_writer_id),
        differ(sighting.class_id, reader.dataset_class_id),
    ]
}

fn compare(ids: &Ids, sighting: &Sighting, reader: &Filters<'_>) -> [Difference; 5] {
    fn row<T: ToString>(key: &str, seen: Option<T>, expected: Option<T>) -> Difference {
        let text =
            |value: Option<T>| value.map_or_else(|| "none".to_owned(), |value| value.to_string());
        Difference {
            key: key.to_owned(),
            seen: text(seen),
            expected: text(expected),
        }
    }
    let publisher = match reader.publisher_id {
        PublisherFilter::Any => None,
        PublisherFilter::Number(number) => Some(number.to_string()),
        PublisherFilter::Exact(id) => Some(describe(id)),
    };
    [
        row("publisher_id", ids.publisher.clone(), publisher),
        row("writer_group_id", ids.writer_group, reader.writer_group_id),
        row(
            "network_message_number",
            ids.network_message,
            reader.network_message_number,
        ),
        row("dataset_writer_id", ids.writer, reader.dataset_writer_id),
        row(
            "dataset_class_id",
            sighting.class_id,
            reader.dataset_class_id,
        ),
    ]
}

pub(super) fn owned(id: PublisherIdRef<'_>) -> PublisherId {
    match id {
        PublisherIdRef::Byte(number) => PublisherId::Byte(number),
        PublisherIdRef::UInt16(number) => PublisherId::UInt16(number),
        PublisherIdRef::UInt32(number) => PublisherId::UInt32(number),
        PublisherIdRef::UInt64(number) => PublisherId::UInt64(number),
        PublisherIdRef::String(text) => PublisherId::String(
            String::from_utf8_lossy(&text[..text.len().min(LONGEST_ID)]).into_owned(),
        ),
    }
}

fn describe(id: &PublisherId) -> String {
    match id {
        PublisherId::Byte(number) => format!("Byte {number}"),
        PublisherId::UInt16(number) => format!("UInt16 {number}"),
        PublisherId::UInt32(number) => format!("UInt32 {number}"),
        PublisherId::UInt64(number) => format!("UInt64 {number}"),
        PublisherId::String(text) => format!("String {text:?}"),
    }
}
