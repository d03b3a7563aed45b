//! The Payload of a DataSetMessage (Part 14, 7.2.5.4), with the status rules of Table 34.

use std::collections::HashMap;
use std::sync::Arc;

use taktgate_pubsub::{from_dataset, node_id_from};
use taktgate_uadp::plain::{DataValue, Value, Variant};
use taktgate_uadp::{
    BuiltinType, DataSet, DataSetFieldContentMask as Content, DataType, Field, MessageKind,
    StructureKind,
};

use crate::header::{self, DataSetHeader};
use crate::masks::{Encoding, Masks, NetworkMask};
use crate::read::{self, Reader};
use crate::text::Namespaces;
use crate::tree::Json;
use crate::write::{TypeIds, Writer};
use crate::{Error, MAX_VALUES};

const UNCERTAIN: u32 = 1 << 30;
const BAD: u32 = 1 << 31;
/// The members of a DataValue or a Variant.
const WRAPPER: [&str; 13] = [
    "UaType",
    "Value",
    "Dimensions",
    "Type",
    "Body",
    "Status",
    "StatusCode",
    "SourceTimestamp",
    "SourcePicoseconds",
    "SourcePicoSeconds",
    "ServerTimestamp",
    "ServerPicoseconds",
    "ServerPicoSeconds",
];

/// The fields of a message that has arrived, which only a [`Codec`] can read.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Payload<'a> {
    json: Json<'a>,
    /// How many values reading it may make.
    budget: usize,
}

impl<'a> Payload<'a> {
    /// One of `count` in a message, which share the limit on defaults.
    pub(crate) fn new(json: Json<'a>, count: usize) -> Self {
        // A value that names its type is made in two steps.
        let budget = (MAX_VALUES / count + 2 * json.size()).min(MAX_VALUES);
        Self { json, budget }
    }
}

/// Writes and reads the messages of one dataset.
#[derive(Debug, Clone)]
pub struct Codec {
    dataset: Arc<DataSet>,
    indices: HashMap<String, u16>,
    /// As the dataset's metadata has them.
    type_ids: TypeIds,
    namespaces: Namespaces,
}

impl Codec {
    /// Takes time in proportion to the dataset, so keep it.
    pub fn new(dataset: Arc<DataSet>) -> Self {
        let meta = from_dataset(&dataset);
        let structures = meta
            .structure_data_types
            .iter()
            .flatten()
            .map(|it| (&it.name, &it.data_type_id));
        let option_sets = meta
            .enum_data_types
            .iter()
            .flatten()
            .map(|it| (&it.name, &it.data_type_id));
        Self {
            indices: dataset
                .fields
                .iter()
                .map(|it| it.name.clone())
                .zip(0..=u16::MAX)
                .collect(),
            type_ids: (structures.chain(option_sets))
                .map(|(name, id)| (name.name.as_ref().into(), node_id_from(id)))
                .collect(),
            namespaces: Namespaces {
                uris: meta
                    .namespaces
                    .iter()
                    .flatten()
                    .take(1)
                    .map(|it| it.as_ref().into())
                    .collect(),
                grows: false,
            },
            dataset,
        }
    }

    /// The dataset that it was made for.
    pub fn dataset(&self) -> &Arc<DataSet> {
        &self.dataset
    }

    /// Appends one DataSetMessage, for [`NetworkHeader::write`](crate::NetworkHeader::write).
    ///
    /// Each field comes after its index in the dataset, with its status and times: the masks decide
    /// what is written of them and of `header`. A keep-alive has no payload, so with no
    /// DataSetMessage header it is an empty object.
    pub fn write(
        &self,
        out: &mut Vec<u8>,
        masks: Masks,
        header: &DataSetHeader,
        fields: &[(u16, DataValue)],
    ) {
        let w = &mut Writer::new(out, masks.encoding());
        let content = match header.kind {
            MessageKind::Event => masks.field & Content::RAW_DATA,
            _ => masks.field,
        };
        if !masks.network.contains(NetworkMask::DATASET_MESSAGE_HEADER) {
            return self.write_payload(w, content, fields);
        }
        w.object(|w| {
            header.write_members(w, masks, header::kind_name(header.kind));
            if header.kind != MessageKind::KeepAlive {
                self.write_payload(w.name("Payload"), content, fields);
            }
        });
    }

    pub(crate) fn write_payload<'a>(
        &'a self,
        w: &mut Writer<'a>,
        content: Content,
        fields: &[(u16, DataValue)],
    ) {
        w.raw = content.contains(Content::RAW_DATA) && w.encoding.is_current();
        w.types = Some((&self.type_ids, &self.namespaces));
        let content = content - Content::RAW_DATA;
        w.object(|w| {
            for (index, value) in fields {
                if let Some(field) = self.dataset.fields.get(usize::from(*index)) {
                    write_field(w.name(&field.name), field, value, content);
                }
            }
        });
    }

    /// The fields that `payload` has, each after its index, in order. Other members are passed over,
    /// but it is an error if there are only such.
    ///
    /// A Bad status in a value's place, or a DataValue there, becomes the field's status. A value
    /// that names its type keeps it, even if the field has another.
    pub fn read(&self, payload: &Payload) -> Result<Vec<(u16, DataValue)>, Error> {
        let reader = &mut Reader::for_data(payload.budget);
        let mut fields = Vec::new();
        for (name, json) in payload.json.members() {
            if let Some(&index) = self.indices.get(name) {
                let field = &self.dataset.fields[usize::from(index)];
                let value = read_field(reader, field, json).map_err(|error| error.within(name))?;
                fields.push((index, value));
            }
        }
        // A keep-alive whose header was too sparse to be told from a payload is no error.
        if fields.is_empty() && !payload.json.names().all(header::is_member) {
            return Err(Error::expected(format_args!(
                "a field of {:?}",
                self.dataset.name
            )));
        }
        fields.sort_unstable_by_key(|(index, _)| *index);
        Ok(fields)
    }
}

fn write_field(w: &mut Writer, field: &Field, it: &DataValue, content: Content) {
    let variant = it.value.as_ref().unwrap_or(&Variant::Null);
    let carrier = match variant {
        Variant::Null => None,
        Variant::Scalar(value) => Some(value.data_type()),
        Variant::Array(array) => Some(array.data_type),
    };
    // The value goes without its type only where the metadata gives that.
    let is_concrete =
        carrier == Some(field.data_type.builtin()) && field.data_type != BuiltinType::Variant;
    let bare = is_concrete && (w.raw || w.encoding.is_wordy());
    let element = |w: &mut Writer, value: &Value| match w.raw {
        true => w.known(&field.data_type, value),
        false => w.untyped(&field.data_type, value),
    };
    let members = |w: &mut Writer, variant: &Variant| match (bare, w.encoding) {
        (true, Encoding::NonReversible) => w.name("Value").shaped(variant, element),
        (true, _) => w.flat_members("Value", variant, element),
        (false, _) => w.variant_members(variant),
    };
    let status = it.status.filter(|_| !w.raw).unwrap_or(0);
    if !content.is_empty() {
        w.data_value(it, content, members);
    } else if status & (BAD | UNCERTAIN) == 0 {
        match bare {
            true => w.shaped(variant, element),
            false => w.variant(variant),
        }
    } else if w.encoding.is_wordy() && status & BAD != 0 {
        w.status(status);
    } else if w.encoding.is_wordy() {
        w.data_value(it, Content::STATUS_CODE, members);
    } else if status & BAD != 0 {
        w.variant(&Variant::Scalar(Value::StatusCode(status)));
    } else {
        let inner = DataValue {
            status: it.status,
            ..variant.clone().into()
        };
        w.variant(&Variant::Scalar(Value::DataValue(inner.into())));
    }
}

fn read_field(reader: &mut Reader, field: &Field, json: &Json) -> Result<DataValue, Error> {
    let has = |name| json.member(name).is_some();
    let only = |names: &[&str]| json.is_object() && json.names().all(|name| names.contains(&name));
    if !has("UaType") && is_own_form(field, json) {
        // A structure may have members that are named like a DataValue's.
        match reader.shaped(field, json) {
            Err(Error::Value { .. }) if only(&WRAPPER) => {}
            outcome => return outcome.map(|it| unbox(it).into()),
        }
    }
    let value = if has("Code") && only(&["Code", "Symbol"]) {
        Variant::Scalar(Value::StatusCode(read::status(json)?)).into()
    } else if has("UaType") || only(&WRAPPER) && read::typed(json)?.is_none() {
        reader.data_value(json, |reader, it| read_variant(reader, field, it))?
    } else {
        read_variant(reader, field, json)?.into()
    };
    Ok(match (value.value.as_ref(), field.data_type.builtin()) {
        (_, BuiltinType::StatusCode | BuiltinType::DataValue) => value,
        (Some(Variant::Scalar(Value::StatusCode(code))), _) if code & BAD != 0 => DataValue {
            value: None,
            status: Some(*code),
            ..value
        },
        (Some(Variant::Scalar(Value::DataValue(inner))), _) => (**inner).clone(),
        _ => value,
    })
}

/// Whether an object may be the field's value itself, though it looks like something around it.
fn is_own_form(field: &Field, json: &Json) -> bool {
    let only = |is_member: &dyn Fn(&str) -> bool| json.is_object() && json.names().all(is_member);
    match &field.data_type {
        _ if !field.array_dimensions.is_empty() => false,
        DataType::Structure(it) => only(&|name| it.fields.iter().any(|it| it.name == name)),
        DataType::OptionSet(it) if it.base == BuiltinType::ExtensionObject => {
            json.member("ValidBits").is_some()
        }
        DataType::Builtin(BuiltinType::DataValue) => only(&|_| read::typed(json) == Ok(None)),
        DataType::Builtin(
            BuiltinType::StatusCode | BuiltinType::LocalizedText | BuiltinType::DiagnosticInfo,
        ) => only(&|_| false),
        _ => false,
    }
}

/// A value of `field`, with or without its type.
fn read_variant(reader: &mut Reader, field: &Field, json: &Json) -> Result<Variant, Error> {
    let carrier = field.data_type.builtin();
    let element = |reader: &mut Reader, it: &Json| reader.known(&field.data_type, it);
    // `Type` and `Body` could be a structure's own.
    let typed = match json.member("UaType").is_none() && is_own_form(field, json) {
        true => None,
        false => read::typed(json)?,
    };
    match typed {
        Some((data_type, body)) if data_type == carrier && carrier != BuiltinType::Variant => {
            reader.body(carrier, json, body, element)
        }
        Some((BuiltinType::DataValue, body)) if body.is_object() => {
            let inner = reader.data_value(body, |reader, it| read_variant(reader, field, it))?;
            Ok(Variant::Scalar(Value::DataValue(inner.into())))
        }
        Some(_) => reader.variant(json),
        None => match (json.get("Value"), json.get("Dimensions")) {
            (Some(flat @ Json::Array(_)), Some(_)) if field.array_dimensions.len() > 1 => {
                reader.body(carrier, json, flat, element)
            }
            _ if json.is_null() && !is_nullable(field) => Ok(Variant::Null),
            _ => reader.shaped(field, json).map(unbox),
        },
    }
}

/// Whether null is a value of its type, and not the lack of one.
fn is_nullable(field: &Field) -> bool {
    use BuiltinType::{
        ByteString, ExtensionObject, LocalizedText, QualifiedName, String, XmlElement,
    };
    match &field.data_type {
        _ if !field.array_dimensions.is_empty() => true,
        DataType::Structure(it) => it.kind == StructureKind::Union,
        DataType::Builtin(it) => {
            matches!(
                it,
                String | ByteString | XmlElement | QualifiedName | LocalizedText | ExtensionObject
            )
        }
        _ => false,
    }
}

/// A field of any type holds its Variant directly.
fn unbox(variant: Variant) -> Variant {
    match variant {
        Variant::Scalar(Value::Variant(inner)) => *inner,
        other => other,
    }
}
