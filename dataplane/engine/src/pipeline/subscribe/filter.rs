//! Which DataSetMessages a reader takes, and where it finds them.

use taktgate_uadp::{Guid, NetworkHeader, PublisherIdRef};

use super::index::{Ids, publisher_key};
use crate::counters::Reason;
use crate::plan::{self, PublisherFilter, Security};
use crate::time::nanos;

pub(super) struct Filter {
    pub(super) place: Place,
    pub(super) security: Option<Security>,
    publisher: PublisherFilter,
    class_id: Option<Guid>,
    pub(super) ids: Ids,
    /// 7.2.3: twice the MessageReceiveTimeout, after which sequence numbers are forgotten.
    pub(super) forget_after: Option<u64>,
}

/// Where a DataSetMessage is in a NetworkMessage that has no payload header.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    pub(super) writer: Option<u16>,
    pub(super) offset: Option<u16>,
    pub(super) size: Option<u16>,
}

impl Filter {
    pub(super) fn new(reader: &plan::Reader) -> Self {
        let timeout = reader.message_receive_timeout;
        Self {
            place: Place {
                writer: reader.dataset_writer_id,
                offset: reader.dataset_offset,
                size: reader.configured_size,
            },
            security: reader.security,
            publisher: reader.publisher_id.clone(),
            class_id: reader.dataset_class_id,
            ids: Ids {
                publisher: match &reader.publisher_id {
                    PublisherFilter::Any => None,
                    PublisherFilter::Number(number) => Some(*number),
                    PublisherFilter::Exact(id) => Some(publisher_key(id.as_ref())),
                },
                writer_group: reader.writer_group_id,
                network_message: reader.network_message_number,
                writer: reader.dataset_writer_id,
            },
            forget_after: timeout.map(|timeout| nanos(timeout).saturating_mul(2)),
        }
    }

    /// Whether several DataSetWriters can pass it.
    pub(super) fn is_open(&self) -> bool {
        self.ids.publisher.is_none() || self.ids.writer.is_none()
    }

    /// The filters that the index cannot settle.
    #[inline]
    pub(super) fn passes(&self, header: &NetworkHeader<'_>) -> bool {
        let publisher = match &self.publisher {
            PublisherFilter::Any => true,
            PublisherFilter::Number(_) => {
                !matches!(header.publisher_id, Some(PublisherIdRef::String(_)))
            }
            PublisherFilter::Exact(id) => header.publisher_id == Some(id.as_ref()),
        };
        publisher && agree(header.dataset_class_id, self.class_id)
    }

    #[inline]
    pub(super) fn security_group(&self) -> Option<usize> {
        self.security.map(|security| security.group)
    }

    /// Whether a message that was secured in this way is for this reader now. A signed message is
    /// offered once for each security group, so `false` is no drop.
    #[inline]
    pub(super) fn trusts(&self, trust: Option<Security>) -> Result<bool, Reason> {
        match (self.security, trust) {
            (None, trust) => Ok(trust.is_none()),
            (Some(own), Some(trust)) if own.group != trust.group => Ok(false),
            (Some(own), Some(trust)) if trust.mode >= own.mode => Ok(true),
            (Some(_), _) => Err(Reason::Insecure),
        }
    }
}

impl Place {
    /// The DataSetMessage that begins `start` bytes into the payload.
    #[inline]
    pub(super) fn cut(self, payload: &[u8], start: usize) -> Result<&[u8], Reason> {
        let rest = payload.get(start..).ok_or(Reason::Truncated)?;
        // Some publishers leave out the padding of the last DataSetMessage.
        let sized = self.size.and_then(|size| rest.get(..size.into()));
        Ok(sized.unwrap_or(rest))
    }
}

/// True unless both are there and differ.
#[inline]
pub(super) fn agree<T: PartialEq>(seen: Option<T>, expected: Option<T>) -> bool {
    seen.zip(expected)
        .is_none_or(|(seen, expected)| seen == expected)
}
