//! The discovery probes (Part 14, 7.2.4.6.12).

use taktgate_uadp::{NetworkKind, PublisherId};

use crate::binary::{Decoder, Encoder};
use crate::envelope::Envelope;
use crate::{Error, Signer};

// ProbeType (Table 177).
const PUBLISHER_INFORMATION: u8 = 1;
const FIND_APPLICATIONS: u8 = 2;

// InformationType (Table 178).
const ENDPOINTS: u8 = 1;
const META_DATA: u8 = 2;
const WRITER_CONFIGURATION: u8 = 3;
const GROUP_CONFIGURATION: u8 = 4;
const CONNECTIONS: u8 = 5;

/// What a subscriber asks of the publisher whose PublisherId the NetworkMessage has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Probe {
    /// The endpoints of its OPC UA server.
    Endpoints,
    /// The DataSetMetaData of some writers.
    MetaData {
        /// Taktgate takes none to mean all.
        dataset_writer_ids: Vec<u16>,
    },
    /// The settings of some writers, and of their groups.
    WriterConfiguration {
        /// Taktgate takes none to mean all.
        dataset_writer_ids: Vec<u16>,
    },
    /// The settings of a WriterGroup.
    GroupConfiguration {
        /// The group.
        writer_group_id: u16,
        /// Whether its writers are wanted too.
        include_writers: bool,
    },
    /// The settings of its PubSubConnections.
    Connections {
        /// Only connections with one of these are wanted. None means all.
        transport_profile_uris: Vec<String>,
        /// Whether their WriterGroups are wanted too.
        include_groups: bool,
        /// Whether the writers of those groups are.
        include_writers: bool,
    },
    /// The ApplicationDescription of every publisher that hears it. It names no PublisherId.
    FindApplications,
}

impl Probe {
    /// The whole NetworkMessage that asks `publisher_id`. A probe is never sent in chunks.
    pub fn encode(
        &self,
        publisher_id: Option<&PublisherId>,
        signer: Option<&mut Signer>,
    ) -> Result<Vec<u8>, Error> {
        let mut out = Encoder::default();
        match self {
            Self::FindApplications => out.put(&FIND_APPLICATIONS),
            Self::Endpoints => information(&mut out, ENDPOINTS),
            Self::MetaData { dataset_writer_ids } => {
                information(&mut out, META_DATA)?.list(dataset_writer_ids)
            }
            Self::WriterConfiguration { dataset_writer_ids } => {
                information(&mut out, WRITER_CONFIGURATION)?.list(dataset_writer_ids)
            }
            Self::GroupConfiguration {
                writer_group_id,
                include_writers,
            } => (information(&mut out, GROUP_CONFIGURATION)?)
                .put(writer_group_id)?
                .put(include_writers),
            Self::Connections {
                transport_profile_uris,
                include_groups,
                include_writers,
            } => (information(&mut out, CONNECTIONS)?)
                .strings(transport_profile_uris)?
                .put(include_groups)?
                .put(include_writers),
        }?;
        let mut envelope = Envelope {
            kind: NetworkKind::Probe,
            publisher_id,
            signer,
        };
        envelope.whole(&out.0)
    }

    /// Reads a payload, which may end in padding. `addressed` is whether it came with a PublisherId.
    pub(crate) fn decode(payload: &[u8], addressed: bool) -> Result<Self, Error> {
        let mut from = Decoder::new(payload);
        match from.get()? {
            PUBLISHER_INFORMATION => {}
            // The .NET stack leaves out the ProbeType. What then reads as FindApplications has a
            // PublisherId and a list of writers, and the real one has neither.
            FIND_APPLICATIONS => {
                return Ok(match from.list() {
                    Ok(ids) if addressed && !ids.is_empty() => Self::MetaData {
                        dataset_writer_ids: ids,
                    },
                    _ => Self::FindApplications,
                });
            }
            other => return Err(from.unknown("ProbeType", other, 1)),
        }
        Ok(match from.get()? {
            ENDPOINTS => Self::Endpoints,
            META_DATA => Self::MetaData {
                dataset_writer_ids: from.list()?,
            },
            WRITER_CONFIGURATION => Self::WriterConfiguration {
                dataset_writer_ids: from.list()?,
            },
            GROUP_CONFIGURATION => Self::GroupConfiguration {
                writer_group_id: from.get()?,
                include_writers: from.get()?,
            },
            CONNECTIONS => Self::Connections {
                transport_profile_uris: from.strings()?,
                include_groups: from.get()?,
                include_writers: from.get()?,
            },
            other => return Err(from.unknown("InformationType", other, 1)),
        })
    }
}

fn information(out: &mut Encoder, information_type: u8) -> Result<&mut Encoder, Error> {
    out.put(&PUBLISHER_INFORMATION)?.put(&information_type)
}
