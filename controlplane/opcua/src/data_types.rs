//! A server's own types, learnt from their DataTypeDefinition (Part 3, 5.8.3) when first met.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, LazyLock};

use opcua::types::{
    self as ua, AttributeId, BinaryEncodable, BrowseDirection, ContextOwned, DataTypeId, NodeId,
    ReferenceTypeId, StatusCode,
};
use taktgate_uadp::plain::{DataValue, MAX_DEPTH, Value, Variant};
use taktgate_uadp::{self as uadp, BuiltinType, DataType, Structure};
use tokio::sync::Mutex;

use crate::{Error, Session};

/// The most types that are remembered, and that one type may be made of.
const MAX_TYPES: usize = 4_096;

type Encodings = HashMap<uadp::NodeId, Result<Arc<Structure>, Error>>;

#[derive(Default)]
pub(crate) struct Learnt {
    types: Mutex<HashMap<NodeId, DataType>>,
    encodings: Mutex<Encodings>,
}

/// The same value in the tree that PubSub uses. Structures are left encoded.
pub fn plain(value: &ua::DataValue) -> Result<DataValue, Error> {
    static CONTEXT: LazyLock<ContextOwned> = LazyLock::new(|| {
        let unlimited = ua::DecodingOptions {
            max_string_length: usize::MAX,
            max_byte_string_length: usize::MAX,
            max_array_length: usize::MAX,
            ..Default::default()
        };
        ContextOwned::new_default(ua::NamespaceMap::new(), unlimited)
    });
    let mut bytes = Vec::with_capacity(64);
    value.encode(&mut bytes, &CONTEXT.context())?;
    DataValue::parse(&bytes).map_err(|error| Error::new(StatusCode::BadDecodingError, error))
}

impl Session {
    /// Decodes the ExtensionObjects in `value`, as far as the server describes them, and says why
    /// if one is left. `variable` is where the value came from.
    pub async fn expand(
        &self,
        value: &mut Variant,
        variable: Option<&NodeId>,
    ) -> Result<(), Error> {
        let mut encodings = self.learnt.encodings.lock().await;
        loop {
            let mut fault = None;
            let Some(id) = unwrap_all(value, &encodings, MAX_DEPTH, &mut fault) else {
                return fault.map_or(Ok(()), Err);
            };
            if encodings.len() == MAX_TYPES {
                let text = format!("the server uses more than {MAX_TYPES} structures");
                return Err(Error::new(StatusCode::BadEncodingLimitsExceeded, text));
            }
            match self.structure(&id, variable).await {
                // It says nothing about the type, so the next value tries again.
                Err(error) if error.status() == StatusCode::BadTimeout => return Err(error),
                learnt => encodings.insert(id, learnt),
            };
        }
    }

    async fn structure(
        &self,
        encoding: &uadp::NodeId,
        variable: Option<&NodeId>,
    ) -> Result<Arc<Structure>, Error> {
        let node = taktgate_pubsub::node_id_into(encoding);
        let owner = self.source(&node, ReferenceTypeId::HasEncoding).await.ok();
        // Small servers have no nodes for their encodings.
        let (id, certain) = match (owner.flatten(), variable) {
            (Some(id), _) => (Some(ua::Variant::from(id)), true),
            (None, Some(variable)) => {
                let [id] = self.attributes(variable, [AttributeId::DataType]).await?;
                (id.value, false)
            }
            (None, None) => (None, false),
        };
        if let Some(ua::Variant::NodeId(id)) = id {
            match self.data_type(&id).await? {
                DataType::OptionSet(set) => return Ok(set.structure().into()),
                DataType::Structure(it)
                    if certain || it.encoding_id.as_ref().is_none_or(|id| id == encoding) =>
                {
                    return Ok(it);
                }
                _ => {}
            }
        }
        let text = format!("the server has no usable DataTypeDefinition for the encoding {node}");
        Err(Error::new(StatusCode::BadDataTypeIdUnknown, text))
    }

    /// The type of a DataType node. A structure that is not described is an ExtensionObject.
    pub async fn data_type(&self, id: &NodeId) -> Result<DataType, Error> {
        let mut types = self.learnt.types.lock().await;
        if let Some(known) = types.get(id) {
            return Ok(known.clone());
        }
        let mut meta_data = ua::DataSetMetaDataType::default();
        let (mut wanted, mut seen) = (vec![id.clone()], HashSet::new());
        while let Some(next) = wanted.pop().filter(|_| seen.len() < MAX_TYPES) {
            let is_basic = next.namespace == 0
                && (next.as_u32()).is_some_and(|id| id <= DataTypeId::Enumeration as u32);
            if !is_basic && seen.insert(next.clone()) {
                self.describe(next, &mut meta_data, &mut wanted).await?;
            }
        }
        meta_data.fields = Some(vec![ua::FieldMetaData {
            data_type: id.clone(),
            value_rank: -1,
            ..Default::default()
        }]);
        let dataset = taktgate_pubsub::to_dataset(&meta_data).ok();
        let field = dataset.and_then(|mut dataset| dataset.fields.pop());
        let data_type = field.map_or(BuiltinType::Variant.into(), |field| field.data_type);
        if types.len() < MAX_TYPES {
            types.insert(id.clone(), data_type.clone());
        }
        Ok(data_type)
    }

    /// Adds one type to `meta_data`, and those that it uses to `wanted`.
    async fn describe(
        &self,
        data_type_id: NodeId,
        meta_data: &mut ua::DataSetMetaDataType,
        wanted: &mut Vec<NodeId>,
    ) -> Result<(), Error> {
        let attributes = [AttributeId::BrowseName, AttributeId::DataTypeDefinition];
        let [name, definition] = self.attributes(&data_type_id, attributes).await?;
        let Some(ua::Variant::QualifiedName(name)) = name.value else {
            return Ok(());
        };
        let base = self
            .source(&data_type_id, ReferenceTypeId::HasSubtype)
            .await?;
        let (name, base) = (*name, base.unwrap_or_default());
        wanted.push(base.clone());
        let definition = match definition.value {
            Some(ua::Variant::ExtensionObject(definition)) => definition,
            _ => ua::ExtensionObject::null(),
        };
        if let Some(structure) = definition.inner_as::<ua::StructureDefinition>() {
            wanted.extend((structure.fields.iter().flatten()).map(|it| it.data_type.clone()));
            let all = meta_data.structure_data_types.get_or_insert_default();
            all.push(ua::StructureDescription {
                data_type_id,
                name,
                structure_definition: structure.clone(),
            });
        } else if let Some(enumeration) = definition.into_inner_as::<ua::EnumDefinition>() {
            let carrier = match base.as_data_type_id() {
                Ok(DataTypeId::Byte) => BuiltinType::Byte,
                Ok(DataTypeId::UInt16) => BuiltinType::UInt16,
                Ok(DataTypeId::UInt32) => BuiltinType::UInt32,
                Ok(DataTypeId::UInt64) => BuiltinType::UInt64,
                Ok(DataTypeId::OptionSet) => BuiltinType::ExtensionObject,
                _ => BuiltinType::Int32,
            };
            (meta_data.enum_data_types.get_or_insert_default()).push(ua::EnumDescription {
                data_type_id,
                name,
                enum_definition: *enumeration,
                built_in_type: carrier.id(),
            });
        } else {
            let all = meta_data.simple_data_types.get_or_insert_default();
            all.push(ua::SimpleTypeDescription {
                data_type_id,
                name,
                base_data_type: base,
                built_in_type: 0,
            });
        }
        Ok(())
    }

    /// The node that has a reference of this kind to `node`.
    async fn source(&self, node: &NodeId, kind: ReferenceTypeId) -> Result<Option<NodeId>, Error> {
        let mut sources = self.browse(node, BrowseDirection::Inverse, kind).await?;
        Ok(sources.pop().map(|source| source.node_id.node_id))
    }
}

/// Stops at the first encoding that is yet to be learnt, and gives it.
fn unwrap_all(
    variant: &mut Variant,
    encodings: &Encodings,
    depth: usize,
    fault: &mut Option<Error>,
) -> Option<uadp::NodeId> {
    let depth = depth.checked_sub(1)?;
    let values = match variant {
        Variant::Null => return None,
        Variant::Scalar(value) => std::slice::from_mut(value),
        Variant::Array(array) => array.values.as_deref_mut()?,
    };
    values.iter_mut().find_map(|value| {
        if let Value::ExtensionObject(object) = value
            && object.type_id != uadp::NodeId::NULL
        {
            match encodings.get(&object.type_id) {
                None => return Some(object.type_id.clone()),
                Some(Err(error)) => *fault = Some(error.clone()),
                Some(Ok(structure)) => match object.decode_as(structure) {
                    Some(decoded) => *value = decoded,
                    None => {
                        let text = format!("a {} differs from its definition", structure.name);
                        *fault = Some(Error::new(StatusCode::BadDecodingError, text));
                    }
                },
            }
        }
        match value {
            Value::Structure(structure) => (structure.fields.iter_mut())
                .find_map(|(_, field)| unwrap_all(field, encodings, depth, fault)),
            Value::Variant(inner) => unwrap_all(inner, encodings, depth, fault),
            _ => None,
        }
    })
}
