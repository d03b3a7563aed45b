//! FieldMetaData from the attributes of nodes (Part 14, 6.2.3.2.4 and 9.1.4).

use opcua::types::{
    AttributeId, DataSetMetaDataType, DataTypeDefinition, DataTypeId, EnumDescription,
    FieldMetaData, KeyValuePair, NodeId, NumericRange, ObjectTypeId, PublishedVariableDataType,
    QualifiedName, SimpleAttributeOperand, SimpleTypeDescription, StatusCode, StructureDescription,
    Variant,
};
use taktgate_uadp::BuiltinType;

use super::Variables;
use super::directory::Directory;
use super::sampler::deadband;
use crate::lock;

/// The most types that lie one within the other.
const MAX_DEPTH: usize = 32;

impl Variables {
    /// The field that `variable` gives, but for its name, flags and id. `meta` gains the namespaces
    /// and types that it needs.
    pub(crate) fn describe_variable(
        &self,
        variable: &PublishedVariableDataType,
        meta: &mut DataSetMetaDataType,
    ) -> Result<FieldMetaData, StatusCode> {
        let directory = &self.0.directory;
        if variable.published_variable.is_null() {
            return Err(StatusCode::BadNodeIdInvalid);
        }
        let node = directory.resolve(&variable.published_variable)?;
        let attribute = attribute_id(variable.attribute_id)?;
        let value = directory.attribute(&node, attribute)?;
        deadband(directory, &node, variable)?;
        let mut field = match attribute {
            AttributeId::Value => directory.describe(&node, meta)?,
            _ => of_value(&value),
        };
        cut(&mut field, &variable.index_range)?;
        let properties = variable
            .meta_data_properties
            .iter()
            .flatten()
            .filter_map(|name| {
                let property =
                    directory.child(&node, Some(name.namespace_index), name.name.as_ref())?;
                Some(KeyValuePair {
                    value: directory.attribute(&property, AttributeId::Value).ok()?,
                    key: directory.export_name(name, meta),
                })
            });
        field.properties = Some(properties.collect());
        Ok(field)
    }

    /// As [`describe_variable`](Self::describe_variable). BaseEventType stands for any type of
    /// event, so it is no fault if it lacks the field.
    pub(crate) fn describe_event_field(
        &self,
        operand: &SimpleAttributeOperand,
        meta: &mut DataSetMetaDataType,
    ) -> Result<FieldMetaData, StatusCode> {
        let directory = &self.0.directory;
        let ty = directory.resolve(&operand.type_definition_id)?;
        let step = |from: NodeId, to: &QualifiedName| {
            directory.child(
                &from,
                Some(to.namespace_index).filter(|it| *it != 0),
                to.name.as_ref(),
            )
        };
        let path = operand.browse_path.as_deref().unwrap_or_default();
        let declaration = (directory.lineage(&ty)).find_map(|ty| path.iter().try_fold(ty, step));
        let is_open = ty == ObjectTypeId::BaseEventType || ty == ObjectTypeId::PublishedEventsType;
        let mut field = match (attribute_id(operand.attribute_id)?, declaration) {
            (_, None) if is_open => of_value(&Variant::Empty),
            (_, None) => return Err(StatusCode::BadNodeIdUnknown),
            (AttributeId::Value, Some(node)) => directory.describe(&node, meta)?,
            (AttributeId::NodeId, Some(node)) => of_value(&node.into()),
            _ => return Err(StatusCode::BadAttributeIdInvalid),
        };
        cut(&mut field, &operand.index_range)?;
        Ok(field)
    }
}

pub(super) fn attribute_id(number: u32) -> Result<AttributeId, StatusCode> {
    AttributeId::from_u32(number).or(Err(StatusCode::BadAttributeIdInvalid))
}

/// A field for values like this one. For a null, it takes any.
fn of_value(value: &Variant) -> FieldMetaData {
    let known = value
        .scalar_type_id()
        .and_then(|it| u8::try_from(it as u32).ok());
    let built_in_type = known.unwrap_or(BuiltinType::Variant.id());
    FieldMetaData {
        built_in_type,
        data_type: NodeId::new(0, u32::from(built_in_type)),
        value_rank: if value.is_array() { 1 } else { -1 },
        array_dimensions: value.is_array().then(|| vec![0]),
        ..Default::default()
    }
}

/// How many elements a range has, unless it is the whole.
pub(super) fn span(range: &NumericRange) -> Result<Option<(u32, u32)>, StatusCode> {
    match *range {
        NumericRange::None => Ok(None),
        NumericRange::Index(at) => Ok(Some((at, 1))),
        NumericRange::Range(first, last) if first < last => {
            Ok(Some((first, (last - first).saturating_add(1))))
        }
        _ => Err(StatusCode::BadIndexRangeInvalid),
    }
}

/// Makes `field` that of the part of its values which lies in `range`.
pub(super) fn cut(field: &mut FieldMetaData, range: &NumericRange) -> Result<(), StatusCode> {
    use BuiltinType as B;
    let Some((first, count)) = span(range)? else {
        return Ok(());
    };
    let bound = field.array_dimensions.iter().flatten().next().copied();
    match (field.value_rank, BuiltinType::from_id(field.built_in_type)) {
        (1, _) if bound.is_none_or(|bound| bound == 0 || first < bound) => {
            field.array_dimensions = Some(vec![count]);
            Ok(())
        }
        (-3 | -2 | 0, _) | (-1, Some(B::String | B::ByteString | B::Variant)) => Ok(()),
        _ => Err(StatusCode::BadIndexRangeNoData),
    }
}

impl Directory {
    /// The value of the variable `node`.
    pub(super) fn describe(
        &self,
        node: &NodeId,
        meta: &mut DataSetMetaDataType,
    ) -> Result<FieldMetaData, StatusCode> {
        use AttributeId as A;
        let get = |attribute| self.attribute(node, attribute);
        let (Variant::NodeId(data_type), Variant::Int32(value_rank)) =
            (get(A::DataType)?, get(A::ValueRank)?)
        else {
            return Err(StatusCode::BadAttributeIdInvalid);
        };
        let dimensions = get(A::ArrayDimensions)
            .unwrap_or_default()
            .try_cast_to::<Vec<u32>>();
        let rank = usize::try_from(value_rank).ok().filter(|rank| *rank > 0);
        let bounds = |rank| {
            dimensions
                .ok()
                .filter(|it| it.len() == rank)
                .unwrap_or(vec![0; rank])
        };
        let (data_type, builtin) = self.describe_type(&data_type, meta, MAX_DEPTH);
        Ok(FieldMetaData {
            description: match get(A::Description) {
                Ok(Variant::LocalizedText(text)) => *text,
                _ => Default::default(),
            },
            built_in_type: builtin.id(),
            data_type,
            value_rank,
            array_dimensions: rank.map(bounds),
            max_string_length: (self.store().cells.get(node))
                .map_or(0, |it| it.field.max_string_length),
            ..Default::default()
        })
    }

    fn export(&self, id: &NodeId, meta: &mut DataSetMetaDataType) -> NodeId {
        NodeId {
            namespace: lock(&self.namespaces).export(id.namespace, meta),
            identifier: id.identifier.clone(),
        }
    }

    fn export_name(&self, name: &QualifiedName, meta: &mut DataSetMetaDataType) -> QualifiedName {
        let namespace = lock(&self.namespaces).export(name.namespace_index, meta);
        QualifiedName::new(namespace, name.name.clone())
    }

    /// The built-in type that carries the values of `ty`.
    fn carrier(&self, ty: &NodeId) -> BuiltinType {
        let builtin = |ty: NodeId| match ty.as_data_type_id().ok()? {
            DataTypeId::Enumeration => Some(BuiltinType::Int32),
            id => BuiltinType::from_id(u8::try_from(id as u32).ok()?),
        };
        self.lineage(ty)
            .find_map(builtin)
            .unwrap_or(BuiltinType::Variant)
    }

    /// Adds the descriptions that `ours` needs to `meta`, and gives its id there.
    fn describe_type(
        &self,
        ours: &NodeId,
        meta: &mut DataSetMetaDataType,
        depth: usize,
    ) -> (NodeId, BuiltinType) {
        let (id, builtin) = (self.export(ours, meta), self.carrier(ours));
        let is_basic = ours.namespace == 0 && ours.as_u32().is_some_and(|number| number <= 29);
        if is_basic || depth == 0 || is_described(meta, &id) {
            return (id, builtin);
        }
        let Ok(Variant::QualifiedName(name)) = self.attribute(ours, AttributeId::BrowseName) else {
            return (id, builtin);
        };
        let (data_type_id, name) = (id.clone(), self.export_name(&name, meta));
        let definition = match self.attribute(ours, AttributeId::DataTypeDefinition) {
            Ok(Variant::ExtensionObject(it)) => DataTypeDefinition::from_extension_object(it).ok(),
            _ => None,
        };
        match definition {
            Some(DataTypeDefinition::Structure(mut definition)) => {
                // It takes its place first, since it may hold itself.
                let all = meta.structure_data_types.get_or_insert_default();
                let at = all.len();
                all.push(StructureDescription {
                    data_type_id,
                    name,
                    ..Default::default()
                });
                for field in definition.fields.iter_mut().flatten() {
                    field.data_type = self.describe_type(&field.data_type, meta, depth - 1).0;
                }
                definition.default_encoding_id = self.export(&definition.default_encoding_id, meta);
                definition.base_data_type = self.export(&definition.base_data_type, meta);
                meta.structure_data_types.get_or_insert_default()[at].structure_definition =
                    definition;
            }
            Some(DataTypeDefinition::Enum(enum_definition)) => {
                meta.enum_data_types
                    .get_or_insert_default()
                    .push(EnumDescription {
                        data_type_id,
                        name,
                        enum_definition,
                        built_in_type: builtin.id(),
                    });
            }
            None => meta
                .simple_data_types
                .get_or_insert_default()
                .push(SimpleTypeDescription {
                    data_type_id,
                    name,
                    base_data_type: NodeId::new(0, u32::from(builtin.id())),
                    built_in_type: builtin.id(),
                }),
        }
        (id, builtin)
    }
}

fn is_described(meta: &DataSetMetaDataType, id: &NodeId) -> bool {
    (meta.structure_data_types.iter().flatten()).any(|it| it.data_type_id == *id)
        || (meta.enum_data_types.iter().flatten()).any(|it| it.data_type_id == *id)
        || (meta.simple_data_types.iter().flatten()).any(|it| it.data_type_id == *id)
}
