//! Between DataSetMetaData (Part 14, 6.2.3.2) and the [`DataSet`](taktgate_uadp::DataSet) that
//! messages are decoded with.

mod describe;
mod descriptions;
mod names;
mod resolve;
mod standard;

use opcua_types as ua;
use taktgate_uadp::{Guid, Identifier, NodeId, PublisherId, Quirks};

pub use self::describe::from_dataset;
pub use self::descriptions::Descriptions;
pub use self::names::Names;
pub use self::resolve::{MetaDataError, to_dataset, weighed_dataset};
use crate::binary::{items, text};

/// The namespace of the types that Taktgate describes, and of [`KEY_PROPERTY`].
const NAMESPACE: &str = "urn:taktgate:types";
/// The Property that is true for a field of the DDS key, which OPC UA has no word for.
const KEY_PROPERTY: &str = "Key";

/// Named by the devices and the library that put a FieldCount before RawData key frames.
const SIEMENS_ENERGY: &str = "http://siemens.com/energy/schema/opcua/ps/v2";

/// The deviations to expect in the DataSetMessages of whoever announced `meta_data`.
pub fn quirks(meta_data: &ua::DataSetMetaDataType) -> Quirks {
    let mut namespaces = items(&meta_data.namespaces).iter();
    match namespaces.any(|uri| text(uri) == SIEMENS_ENERGY) {
        true => Quirks::RAW_FIELD_COUNT,
        false => Quirks::empty(),
    }
}

pub(crate) fn guid_from(guid: &ua::Guid) -> Guid {
    Guid::from_le_bytes(guid.to_bytes())
}

pub(crate) fn guid_into(guid: Guid) -> ua::Guid {
    ua::Guid::from_bytes(guid.to_le_bytes())
}

/// The same id, in the form that PubSub messages use.
pub fn node_id_from(id: &ua::NodeId) -> NodeId {
    NodeId {
        namespace: id.namespace,
        identifier: match &id.identifier {
            ua::Identifier::Numeric(number) => Identifier::Numeric(*number),
            ua::Identifier::String(text) => Identifier::String(text.value().clone()),
            ua::Identifier::Guid(guid) => Identifier::Guid(guid_from(guid)),
            ua::Identifier::ByteString(bytes) => {
                Identifier::Opaque((!bytes.is_null()).then(|| bytes.as_ref().into()))
            }
        },
    }
}

/// The same id, in the form that the standard's structures use.
pub fn node_id_into(id: &NodeId) -> ua::NodeId {
    ua::NodeId {
        namespace: id.namespace,
        identifier: match &id.identifier {
            Identifier::Numeric(number) => ua::Identifier::Numeric(*number),
            Identifier::String(text) => ua::Identifier::String(text.clone().into()),
            Identifier::Guid(guid) => ua::Identifier::Guid(guid_into(*guid)),
            Identifier::Opaque(bytes) => {
                ua::Identifier::ByteString(bytes.clone().map(Into::into).unwrap_or_default())
            }
        },
    }
}

/// The PublisherId as the standard's structures have it.
pub fn publisher_variant(id: &PublisherId) -> ua::Variant {
    match id {
        PublisherId::Byte(id) => (*id).into(),
        PublisherId::UInt16(id) => (*id).into(),
        PublisherId::UInt32(id) => (*id).into(),
        PublisherId::UInt64(id) => (*id).into(),
        PublisherId::String(id) => id.as_str().into(),
    }
}
