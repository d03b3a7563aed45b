//! The discovery messages (Part 14, 7.2.5.5).

use std::sync::LazyLock;

use opcua_types::{self as ua, BinaryDecodable, BinaryEncodable, ExpandedMessageInfo};
use taktgate_pubsub::{Announcement, Cycle, MAX_ANNOUNCEMENT, node_id_from};
use taktgate_uadp::DateTime;
use taktgate_uadp::plain::{Body, ExtensionObject, Value};

use crate::masks::Encoding;
use crate::read::{self, Reader};
use crate::standard::{self, Standard};
use crate::text::Namespaces;
use crate::tree::Json;
use crate::write::Writer;
use crate::{Error, MAX_VALUES, header};

/// The generated codecs see only bytes that ours wrote or will check.
static CONTEXT: LazyLock<ua::ContextOwned> = LazyLock::new(|| {
    let options = ua::DecodingOptions {
        max_message_size: MAX_ANNOUNCEMENT,
        max_string_length: MAX_ANNOUNCEMENT,
        max_byte_string_length: MAX_ANNOUNCEMENT,
        max_array_length: MAX_VALUES,
        ..ua::DecodingOptions::default()
    };
    ua::ContextOwned::new_default(ua::NamespaceMap::new(), options)
});

trait Generated: BinaryEncodable + BinaryDecodable + ExpandedMessageInfo + Default {
    fn layout() -> Result<&'static Standard, Error> {
        let id = node_id_from(&Self::default().full_data_type_id().node_id);
        standard::find(&id).ok_or(Error::Unsupported("this structure"))
    }
}

impl<T: BinaryEncodable + BinaryDecodable + ExpandedMessageInfo + Default> Generated for T {}

/// What a publisher says of itself, in the compact encoding.
#[derive(Debug, Clone, PartialEq)]
pub struct Discovery {
    /// Unique in the world.
    pub message_id: String,
    /// A number is its digits.
    pub publisher_id: String,
    /// When it was first sent. A status has the time of its cycle instead.
    pub timestamp: Option<DateTime>,
    /// For metadata.
    pub writer_group_name: Option<String>,
    /// For metadata, that of Actions too.
    pub dataset_writer_name: Option<String>,
    /// A list of connections has exactly one. JSON has no WriterConfiguration, and no status code.
    pub announcement: Announcement,
}

impl Discovery {
    /// The whole message.
    pub fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        let message_type = match &self.announcement {
            Announcement::MetaData { .. } => "ua-metadata",
            Announcement::Application { .. } => "ua-application",
            Announcement::Endpoints { .. } => "ua-endpoints",
            Announcement::Status { .. } => "ua-status",
            Announcement::Connections(all) if all.len() == 1 => "ua-connection",
            Announcement::ActionMetaData { .. } => "ua-action-metadata",
            Announcement::ActionResponder(all) if all.len() == 1 => "ua-action-responder",
            _ => return Err(Error::Unsupported("this announcement in JSON")),
        };
        let (mut out, mut outcome) = (Vec::new(), Ok(()));
        Writer::new(&mut out, Encoding::Compact).object(|w| {
            w.name("MessageId").plain(&self.message_id);
            w.name("MessageType").plain(message_type);
            w.name("PublisherId").plain(&self.publisher_id);
            outcome = self.write_members(w);
        });
        outcome.map(|()| out)
    }

    fn write_members(&self, w: &mut Writer) -> Result<(), Error> {
        let timestamp = match &self.announcement {
            Announcement::Status { cycle, .. } => cycle.map(|it| it.timestamp),
            _ => self.timestamp,
        };
        w.optional_time("Timestamp", timestamp);
        match &self.announcement {
            Announcement::MetaData {
                dataset_writer_id,
                meta_data,
                ..
            } => {
                w.name("DataSetWriterId").plain(dataset_writer_id);
                w.optional("WriterGroupName", self.writer_group_name.as_ref());
                w.optional("DataSetWriterName", self.dataset_writer_name.as_ref());
                write_meta_data(w.name("MetaData"), meta_data)?;
            }
            Announcement::Application {
                description,
                capabilities,
            } => {
                write(w.name("Description"), &**description, &Namespaces::NONE)?;
                w.name("ServerCapabilities").plain(capabilities);
            }
            Announcement::Endpoints { endpoints, .. } => write_all(w.name("Endpoints"), endpoints)?,
            Announcement::Status { state, cycle } => {
                w.name("IsCyclic").plain(&cycle.is_some());
                w.name("Status").plain(&(*state as i32));
                w.optional_time("NextReportTime", cycle.map(|it| it.next_report_time));
            }
            Announcement::Connections(all) | Announcement::ActionResponder(all) => {
                for connection in all {
                    write(w.name("Connection"), connection, &Namespaces::NONE)?;
                }
            }
            Announcement::ActionMetaData {
                dataset_writer_id,
                targets,
                request,
                response,
                methods,
            } => {
                w.name("DataSetWriterId").plain(dataset_writer_id);
                w.optional("DataSetWriterName", self.dataset_writer_name.as_ref());
                write_all(w.name("ActionTargets"), targets)?;
                write_meta_data(w.name("Request"), request)?;
                write_meta_data(w.name("Response"), response)?;
                if !methods.is_empty() {
                    write_all(w.name("ActionMethods"), methods)?;
                }
            }
            Announcement::WriterConfiguration { .. } => {}
        }
        Ok(())
    }

    pub(crate) fn read(message_type: &str, json: &Json) -> Result<Self, Error> {
        let reader = &mut Reader::for_discovery();
        let timestamp = json.read("Timestamp", read::date_time)?;
        let writer_id = || json.require("DataSetWriterId", Json::integer);
        let announcement = match message_type {
            "ua-metadata" => Announcement::MetaData {
                dataset_writer_id: writer_id()?,
                meta_data: json.require("MetaData", |it| read_meta_data(reader, it))?,
                status: ua::StatusCode::Good,
            },
            "ua-application" => Announcement::Application {
                description: Box::new(json.require("Description", |it| read_one(reader, it))?),
                capabilities: json
                    .read("ServerCapabilities", strings)?
                    .unwrap_or_default(),
            },
            "ua-endpoints" => Announcement::Endpoints {
                endpoints: read_all(reader, json, "Endpoints")?,
                status: ua::StatusCode::Good,
            },
            "ua-status" => {
                let is_cyclic = json.read("IsCyclic", Json::boolean)?.unwrap_or(false);
                let next = json.read("NextReportTime", read::date_time)?;
                let state = json.read("Status", read::standard_enum)?;
                Announcement::Status {
                    state: state.unwrap_or(ua::PubSubState::Disabled),
                    cycle: is_cyclic.then(|| Cycle {
                        next_report_time: next.unwrap_or_default(),
                        timestamp: timestamp.unwrap_or_default(),
                    }),
                }
            }
            "ua-connection" => Announcement::Connections(connection(reader, json)?),
            "ua-action-responder" => Announcement::ActionResponder(connection(reader, json)?),
            "ua-action-metadata" => Announcement::ActionMetaData {
                dataset_writer_id: writer_id()?,
                targets: read_all(reader, json, "ActionTargets")?,
                methods: read_all(reader, json, "ActionMethods")?,
                request: json.require("Request", |it| read_meta_data(reader, it))?,
                response: json.require("Response", |it| read_meta_data(reader, it))?,
            },
            _ => return Err(Error::Unsupported("this MessageType")),
        };
        let name = |member| Ok(header::name(json, member)?.map(String::from));
        Ok(Self {
            message_id: name("MessageId")?.unwrap_or_default(),
            publisher_id: name("PublisherId")?.unwrap_or_default(),
            timestamp,
            writer_group_name: name("WriterGroupName")?,
            dataset_writer_name: name("DataSetWriterName")?,
            announcement,
        })
    }
}

fn write<T: Generated>(w: &mut Writer, value: &T, namespaces: &Namespaces) -> Result<(), Error> {
    let layout = T::layout()?;
    let mut bytes = Vec::new();
    value
        .encode(&mut bytes, &CONTEXT.context())
        .or(Err(Error::TooComplex))?;
    let object = ExtensionObject {
        type_id: layout.data_type_id.clone(),
        body: Body::Binary(Some(bytes)),
    };
    let Some(Value::Structure(structure)) = object.decode_as(&layout.definition) else {
        return Err(Error::TooComplex);
    };
    w.with_namespaces(namespaces).structure(&structure);
    Ok(())
}

fn write_all<T: Generated>(w: &mut Writer, values: &[T]) -> Result<(), Error> {
    let mut outcome = Ok(());
    w.array(values, |w, it| {
        if outcome.is_ok() {
            outcome = write(w, it, &Namespaces::NONE);
        }
    });
    outcome
}

fn write_meta_data(w: &mut Writer, it: &ua::DataSetMetaDataType) -> Result<(), Error> {
    let uris = it
        .namespaces
        .iter()
        .flatten()
        .map(|uri| uri.as_ref().into())
        .collect();
    write(w, it, &Namespaces { uris, grows: false })
}

fn read_one<T: Generated>(reader: &mut Reader, json: &Json) -> Result<T, Error> {
    let structure = reader.structure(&T::layout()?.definition, json.object()?)?;
    let Ok(Body::Binary(Some(bytes))) = structure.to_extension_object().map(|it| it.body) else {
        return Err(Error::TooComplex);
    };
    if bytes.len() > MAX_ANNOUNCEMENT {
        return Err(Error::TooComplex);
    }
    T::decode(&mut &bytes[..], &CONTEXT.context())
        .map_err(|_| Error::expected(format_args!("a valid {}", structure.definition.name)))
}

fn read_all<T: Generated>(reader: &mut Reader, json: &Json, name: &str) -> Result<Vec<T>, Error> {
    let all = |it: &Json| it.items()?.iter().map(|it| read_one(reader, it)).collect();
    Ok(json.read(name, all)?.unwrap_or_default())
}

fn connection(
    reader: &mut Reader,
    json: &Json,
) -> Result<Vec<ua::PubSubConnectionDataType>, Error> {
    json.require("Connection", |it| Ok(vec![read_one(reader, it)?]))
}

/// JSON names namespaces by URI, so publishers need not list them. Those are added.
fn read_meta_data(reader: &mut Reader, json: &Json) -> Result<Box<ua::DataSetMetaDataType>, Error> {
    let uris = json.read("Namespaces", strings)?.unwrap_or_default();
    reader.namespaces = Namespaces { uris, grows: true };
    let mut meta_data: ua::DataSetMetaDataType = read_one(reader, json)?;
    let uris = std::mem::take(&mut reader.namespaces).uris;
    if !uris.is_empty() {
        meta_data.namespaces = Some(uris.into_iter().map(Into::into).collect());
    }
    Ok(meta_data.into())
}

fn strings(json: &Json) -> Result<Vec<String>, Error> {
    let one = |it: &Json| {
        if it.is_null() {
            Ok(String::new())
        } else {
            it.string()
        }
    };
    json.items()?.iter().map(one).collect()
}
