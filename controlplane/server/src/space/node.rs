//! A node's attributes.

use opcua::nodes::AccessLevel;
use opcua::server::node_manager::NodeMetadata;
use opcua::types::{
    AttributeId, DataTypeDefinition, LocalizedText, NodeClass, NodeId, ObjectTypeId, QualifiedName,
    StatusCode, VariableTypeId, Variant,
};

use super::fixed::TOPIC_TYPE;
use super::id;
use crate::mapping::{NAMESPACE, value_rank};

#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) id: NodeId,
    pub(crate) name: QualifiedName,
    pub(crate) class: NodeClass,
    pub(crate) type_definition: NodeId,
    pub(crate) data_type: NodeId,
    pub(crate) dimensions: Vec<u32>,
    /// A method can be called if this has `CURRENT_WRITE`.
    pub(crate) access: AccessLevel,
    /// That of a stored variable.
    pub(crate) value: Variant,
    pub(crate) definition: Option<DataTypeDefinition>,
}

impl Node {
    pub(crate) fn new(id: NodeId, name: &str, class: NodeClass) -> Self {
        Self {
            id,
            name: QualifiedName::new(NAMESPACE, name),
            class,
            type_definition: match class {
                NodeClass::Object => ObjectTypeId::BaseObjectType.into(),
                NodeClass::Variable => VariableTypeId::BaseDataVariableType.into(),
                _ => NodeId::null(),
            },
            data_type: NodeId::null(),
            dimensions: Vec::new(),
            access: AccessLevel::CURRENT_READ,
            value: Variant::Empty,
            definition: None,
        }
    }

    /// A property of the node whose path is `parent`.
    pub(super) fn property(
        parent: &str,
        name: &str,
        data_type: impl Into<NodeId>,
        value: impl Into<Variant>,
    ) -> Self {
        let (id, value) = (id::node(&format!("{parent}.@{name}")), value.into());
        Self {
            type_definition: VariableTypeId::PropertyType.into(),
            data_type: data_type.into(),
            dimensions: value.is_array().then_some(0).into_iter().collect(),
            value,
            ..Self::new(id, name, NodeClass::Variable)
        }
    }

    /// With a BrowseName that the standard defines.
    pub(crate) fn standard(mut self) -> Self {
        self.name.namespace_index = 0;
        self
    }

    pub(crate) fn of_type(mut self, type_definition: impl Into<NodeId>) -> Self {
        self.type_definition = type_definition.into();
        self
    }

    pub(super) fn path(&self) -> &str {
        id::path(&self.id).unwrap_or_default()
    }

    pub(crate) fn metadata(&self) -> NodeMetadata {
        NodeMetadata {
            node_id: self.id.clone().into(),
            type_definition: self.type_definition.clone().into(),
            browse_name: self.name.clone(),
            display_name: LocalizedText::new("", self.name.name.as_ref()),
            node_class: self.class,
        }
    }

    /// Any attribute but the value of an instance's variable, for an operator or an observer.
    pub(crate) fn attribute(&self, id: AttributeId, operates: bool) -> Result<Variant, StatusCode> {
        use AttributeId as A;
        use NodeClass::{DataType, Method, Object, ObjectType, Variable, VariableType};
        let mut users = self.access;
        users.set(AccessLevel::CURRENT_WRITE, operates && self.is_writable());
        Ok(match (id, self.class) {
            (A::NodeId, _) => self.id.clone().into(),
            (A::NodeClass, _) => (self.class as i32).into(),
            (A::BrowseName, _) => self.name.clone().into(),
            (A::DisplayName, _) => self.metadata().display_name.into(),
            (A::Description, _) => LocalizedText::null().into(),
            (A::WriteMask | A::UserWriteMask, _) => 0_u32.into(),
            (A::EventNotifier, Object) => {
                u8::from(id::path(&self.type_definition) == Some(TOPIC_TYPE)).into()
            }
            (A::IsAbstract, DataType) => self.definition.is_none().into(),
            (A::IsAbstract, ObjectType | VariableType) => false.into(),
            (A::Value, Variable | VariableType) => self.value.clone(),
            (A::DataType, Variable | VariableType) => self.data_type.clone().into(),
            (A::ValueRank, Variable | VariableType) => value_rank(&self.dimensions).into(),
            (A::ArrayDimensions, Variable | VariableType) => match self.dimensions.is_empty() {
                true => Variant::Empty,
                false => self.dimensions.clone().into(),
            },
            (A::AccessLevel, Variable) => self.access.bits().into(),
            (A::UserAccessLevel, Variable) => users.bits().into(),
            (A::MinimumSamplingInterval, Variable) => 0.0_f64.into(),
            (A::Historizing, Variable) => self.access.contains(AccessLevel::HISTORY_READ).into(),
            (A::Executable, Method) => self.is_writable().into(),
            (A::UserExecutable, Method) => users.contains(AccessLevel::CURRENT_WRITE).into(),
            (A::DataTypeDefinition, _) if let Some(definition) = &self.definition => {
                definition.clone().into_extension_object().into()
            }
            _ => return Err(StatusCode::BadAttributeIdInvalid),
        })
    }

    pub(super) fn is_writable(&self) -> bool {
        self.access.contains(AccessLevel::CURRENT_WRITE)
    }
}
