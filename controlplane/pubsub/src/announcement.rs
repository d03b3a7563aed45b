//! The discovery announcements (Part 14, 7.2.4.6.3 to 7.2.4.6.11).

use opcua_types as ua;
use taktgate_uadp::{DateTime, NetworkKind, PublisherId};

use crate::binary::{Decoder, Encoder};
use crate::envelope::Envelope;
use crate::{Error, Signer};

/// The largest payload of an announcement, whole or in chunks: some ten thousand fields.
pub const MAX_ANNOUNCEMENT: usize = 1 << 20;

// AnnouncementType. Table 167 of 1.05.04 repeats 4 as 6 and has no number for the Action
// announcements. These are the numbers that later releases give them.
const ENDPOINTS: u8 = 1;
const META_DATA: u8 = 2;
const WRITER_CONFIGURATION: u8 = 3;
const CONNECTIONS: u8 = 4;
const APPLICATION_INFORMATION: u8 = 5;
const ACTION_RESPONDER: u8 = 6;
const ACTION_META_DATA: u8 = 7;

// ApplicationInformationType (Table 168).
const DESCRIPTION: u16 = 1;
const STATUS: u16 = 2;

/// What a publisher says of itself. Its text comes from the network.
#[derive(Debug, Clone, PartialEq)]
pub enum Announcement {
    /// The endpoints of its OPC UA server.
    Endpoints {
        /// Empty if it has none.
        endpoints: Vec<ua::EndpointDescription>,
        /// Whether it can tell.
        status: ua::StatusCode,
    },
    /// The dataset of one writer.
    MetaData {
        /// The writer.
        dataset_writer_id: u16,
        /// Meaningless if `status` is Bad. See [`to_dataset`](crate::to_dataset).
        meta_data: Box<ua::DataSetMetaDataType>,
        /// Whether it can tell.
        status: ua::StatusCode,
    },
    /// The settings of one WriterGroup, and of some of its writers.
    WriterConfiguration {
        /// Each DataSetWriterId, and whether it can tell of that writer.
        writers: Vec<(u16, ua::StatusCode)>,
        /// The settings.
        group: Box<ua::WriterGroupDataType>,
    },
    /// The settings of its PubSubConnections.
    Connections(Vec<ua::PubSubConnectionDataType>),
    /// Who it is.
    Application {
        /// Its identity.
        description: Box<ua::ApplicationDescription>,
        /// Identifiers from Part 12.
        capabilities: Vec<String>,
    },
    /// The state of its connection.
    Status {
        /// The state.
        state: ua::PubSubState,
        /// Present if it reports periodically.
        cycle: Option<Cycle>,
    },
    /// The settings of the connections on which it answers Actions.
    ActionResponder(Vec<ua::PubSubConnectionDataType>),
    /// The Actions of one writer.
    ActionMetaData {
        /// The writer.
        dataset_writer_id: u16,
        /// What can be acted on.
        targets: Vec<ua::ActionTargetDataType>,
        /// The fields of a request.
        request: Box<ua::DataSetMetaDataType>,
        /// The fields of a response.
        response: Box<ua::DataSetMetaDataType>,
        /// The Method behind each target, or none.
        methods: Vec<ua::ActionMethodDataType>,
    },
}

/// The times of a periodic [`Announcement::Status`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cycle {
    /// When the next is due.
    pub next_report_time: DateTime,
    /// When this one was sent.
    pub timestamp: DateTime,
}

impl Announcement {
    /// The whole NetworkMessage, or its chunks if it is longer than `max_message_size`.
    pub fn encode(
        &self,
        publisher_id: &PublisherId,
        sequence_number: u16,
        max_message_size: usize,
        signer: Option<&mut Signer>,
    ) -> Result<Vec<Vec<u8>>, Error> {
        let mut out = Encoder::default();
        self.write(out.put(&self.number())?.put(&sequence_number)?)?;
        let mut envelope = Envelope {
            kind: NetworkKind::Announcement,
            publisher_id: Some(publisher_id),
            signer,
        };
        envelope.split(&out.0, sequence_number, max_message_size)
    }

    fn number(&self) -> u8 {
        match self {
            Self::Endpoints { .. } => ENDPOINTS,
            Self::MetaData { .. } => META_DATA,
            Self::WriterConfiguration { .. } => WRITER_CONFIGURATION,
            Self::Connections(_) => CONNECTIONS,
            Self::Application { .. } | Self::Status { .. } => APPLICATION_INFORMATION,
            Self::ActionResponder(_) => ACTION_RESPONDER,
            Self::ActionMetaData { .. } => ACTION_META_DATA,
        }
    }

    fn write<'a>(&self, out: &'a mut Encoder) -> Result<&'a mut Encoder, Error> {
        match self {
            Self::Endpoints { endpoints, status } => out.list(endpoints)?.put(status),
            Self::MetaData {
                dataset_writer_id,
                meta_data,
                status,
            } => out.put(dataset_writer_id)?.put(&**meta_data)?.put(status),
            Self::WriterConfiguration { writers, group } => {
                let (ids, statuses): (Vec<_>, Vec<_>) = writers.iter().copied().unzip();
                out.list(&ids)?.put(&**group)?.list(&statuses)
            }
            Self::Connections(all) | Self::ActionResponder(all) => out.list(all),
            Self::Application {
                description,
                capabilities,
            } => (out.put(&DESCRIPTION)?.put(&**description)?).strings(capabilities),
            Self::Status { state, cycle } => {
                out.put(&STATUS)?.put(&cycle.is_some())?.put(state)?;
                cycle.iter().try_fold(out, |out, cycle| {
                    out.put(&cycle.next_report_time.0)?.put(&cycle.timestamp.0)
                })
            }
            Self::ActionMetaData {
                dataset_writer_id,
                targets,
                request,
                response,
                methods,
            } => (out.put(dataset_writer_id)?.list(targets)?)
                .put(&**request)?
                .put(&**response)?
                .list(methods),
        }
    }

    /// Reads a payload, which may end in padding, and gives its SequenceNumber too.
    pub(crate) fn decode(payload: &[u8]) -> Result<(u16, Self), Error> {
        let mut from = Decoder::new(payload);
        let (number, sequence_number) = (from.get()?, from.get()?);
        let announcement = match number {
            ENDPOINTS => Self::Endpoints {
                endpoints: from.list()?,
                status: from.get()?,
            },
            META_DATA => Self::MetaData {
                dataset_writer_id: from.get()?,
                meta_data: from.meta_data()?,
                status: from.get()?,
            },
            WRITER_CONFIGURATION => {
                let (ids, group, statuses) = (from.list()?, from.get()?, from.list()?);
                if ids.len() != statuses.len() {
                    let reason = "there is not one status for each DataSetWriterId";
                    return Err(Error::payload(reason, 3));
                }
                Self::WriterConfiguration {
                    writers: ids.into_iter().zip(statuses).collect(),
                    group: Box::new(group),
                }
            }
            CONNECTIONS => Self::Connections(from.list()?),
            APPLICATION_INFORMATION => Self::application_information(&mut from)?,
            ACTION_RESPONDER => Self::ActionResponder(from.list()?),
            ACTION_META_DATA => Self::ActionMetaData {
                dataset_writer_id: from.get()?,
                targets: from.list()?,
                request: from.meta_data()?,
                response: from.meta_data()?,
                methods: from.list()?,
            },
            other => return Err(from.unknown("AnnouncementType", other, 3)),
        };
        Ok((sequence_number, announcement))
    }

    fn application_information(from: &mut Decoder<'_>) -> Result<Self, Error> {
        Ok(match from.get()? {
            DESCRIPTION => Self::Application {
                description: Box::new(from.get()?),
                capabilities: from.strings()?,
            },
            STATUS => {
                let (cyclic, state): (bool, _) = (from.get()?, from.get()?);
                let times = || -> Result<_, Error> {
                    Ok(Cycle {
                        next_report_time: DateTime(from.get()?),
                        timestamp: DateTime(from.get()?),
                    })
                };
                let cycle = cyclic.then(times).transpose()?;
                Self::Status { state, cycle }
            }
            other => return Err(from.unknown("ApplicationInformationType", other, 2)),
        })
    }
}
