//! The nodes that are stored: types, domains, topics and their methods (9.3.2, 9.3.3).

use std::collections::HashMap;
use std::sync::Arc;

use opcua::nodes::AccessLevel;
use opcua::types::{
    DataTypeId, ExtensionObject, NodeClass, NodeId, ObjectId, ObjectTypeId, ReferenceTypeId,
    VariableTypeId, Variant,
};

use super::node::Node;
use super::topic::Topic;
use super::write::Method;
use super::{events, id};

const DOMAIN_TYPE: &str = "Types.DomainType";
pub(super) const TOPIC_TYPE: &str = "Types.TopicType";
/// Stands between OptionSet and each bitmask, since asyncua takes OptionSet's own subtypes for
/// integers, and then cannot decode any structure that holds one.
pub(super) const BITMASK: &str = "Types.Bitmask";

pub(crate) struct Reference {
    pub(crate) kind: ReferenceTypeId,
    pub(crate) forward: bool,
    pub(crate) target: NodeId,
}

pub(crate) struct Fixed {
    /// Ours, and those of the standard that ours refer to.
    pub(crate) nodes: HashMap<NodeId, Node>,
    /// All but HasTypeDefinition.
    pub(crate) references: HashMap<NodeId, Vec<Reference>>,
    version: u64,
}

impl Fixed {
    /// With only the standard's nodes that ours commonly refer to.
    pub(crate) fn standard() -> Self {
        use NodeClass::{DataType, Object, ObjectType, VariableType};
        let standard: [(NodeId, _, _); _] = [
            (
                ObjectTypeId::BaseObjectType.into(),
                "BaseObjectType",
                ObjectType,
            ),
            (
                ObjectTypeId::DataTypeEncodingType.into(),
                "DataTypeEncodingType",
                ObjectType,
            ),
            (
                VariableTypeId::BaseDataVariableType.into(),
                "BaseDataVariableType",
                VariableType,
            ),
            (
                VariableTypeId::PropertyType.into(),
                "PropertyType",
                VariableType,
            ),
            (DataTypeId::Structure.into(), "Structure", DataType),
            (DataTypeId::Union.into(), "Union", DataType),
            (DataTypeId::Enumeration.into(), "Enumeration", DataType),
            (DataTypeId::OptionSet.into(), "OptionSet", DataType),
        ];
        let objects = [
            (ObjectId::ObjectsFolder, "Objects", ObjectTypeId::FolderType),
            (
                ObjectId::ModellingRule_Mandatory,
                "Mandatory",
                ObjectTypeId::ModellingRuleType,
            ),
            (
                ObjectId::ModellingRule_Optional,
                "Optional",
                ObjectTypeId::ModellingRuleType,
            ),
        ];
        let objects = objects.map(|(id, name, ty)| Node::new(id.into(), name, Object).of_type(ty));
        let standard = standard.map(|(id, name, class)| Node::new(id, name, class));
        let all = standard.into_iter().chain(objects).map(Node::standard);
        Self {
            nodes: all.map(|node| (node.id.clone(), node)).collect(),
            references: HashMap::new(),
            version: 0,
        }
    }

    pub(super) fn new() -> Self {
        use NodeClass::{DataType, ObjectType};
        let mut fixed = Self::standard();
        events::add_type(&mut fixed);
        let bitmask = Node::new(id::node(BITMASK), id::last(BITMASK), DataType);
        fixed.add(DataTypeId::OptionSet, ReferenceTypeId::HasSubtype, bitmask);
        for (path, property, data_type) in [
            (DOMAIN_TYPE, "DomainId", DataTypeId::Int32),
            (TOPIC_TYPE, "RegisteredTypeName", DataTypeId::String),
        ] {
            let ty = Node::new(id::node(path), id::last(path), ObjectType);
            let ty = fixed.add(
                ObjectTypeId::BaseObjectType,
                ReferenceTypeId::HasSubtype,
                ty,
            );
            let property = Node::property(path, property, data_type, Variant::Empty);
            let property = fixed.add(ty, ReferenceTypeId::HasProperty, property);
            fixed.set_rule(property, ObjectId::ModellingRule_Mandatory);
        }
        fixed
    }

    /// Gives the id of `node`.
    pub(crate) fn add(
        &mut self,
        parent: impl Into<NodeId>,
        kind: ReferenceTypeId,
        node: Node,
    ) -> NodeId {
        let id = node.id.clone();
        self.nodes.insert(id.clone(), node);
        self.link(parent.into(), kind, id.clone());
        id
    }

    pub(crate) fn link(&mut self, parent: NodeId, kind: ReferenceTypeId, child: NodeId) {
        self.refer(child.clone(), kind, false, parent.clone());
        self.refer(parent, kind, true, child);
    }

    pub(crate) fn add_property(&mut self, parent: &NodeId, property: Node) {
        self.add(parent.clone(), ReferenceTypeId::HasProperty, property);
    }

    pub(super) fn set_rule(&mut self, declaration: NodeId, rule: ObjectId) {
        self.refer(
            declaration,
            ReferenceTypeId::HasModellingRule,
            true,
            rule.into(),
        );
    }

    fn refer(&mut self, source: NodeId, kind: ReferenceTypeId, forward: bool, target: NodeId) {
        self.references.entry(source).or_default().push(Reference {
            kind,
            forward,
            target,
        });
    }

    /// Removes a node and all below it.
    pub(crate) fn remove(&mut self, id: &NodeId) {
        self.nodes.remove(id);
        for reference in self.references.remove(id).unwrap_or_default() {
            if reference.forward {
                self.remove(&reference.target);
            } else if let Some(siblings) = self.references.get_mut(&reference.target) {
                siblings.retain(|it| it.target != *id);
            }
        }
    }

    pub(super) fn add_domain(&mut self, path: &str, domain: u16) {
        let node =
            Node::new(id::node(path), path, NodeClass::Object).of_type(id::node(DOMAIN_TYPE));
        let node = self.add(ObjectId::ObjectsFolder, ReferenceTypeId::Organizes, node);
        let property = Node::property(path, "DomainId", DataTypeId::Int32, i32::from(domain));
        self.add_property(&node, property);
    }

    pub(super) fn add_topic(&mut self, topic: &Topic) {
        let (path, domain) = (&topic.id, id::node(id::split(&topic.id, 1).0));
        let node = Node::new(id::node(path), &topic.dds.name, NodeClass::Object);
        let node = node.of_type(id::node(TOPIC_TYPE));
        let node = self.add(domain, ReferenceTypeId::HasComponent, node);
        let (text, type_name) = (DataTypeId::String, topic.dds.type_name.as_str());
        self.add_property(
            &node,
            Node::property(path, "RegisteredTypeName", text, type_name),
        );
        self.add_property(
            &node,
            Node::property(path, "NodeVersion", text, "0").standard(),
        );
        if topic.key.is_empty() {
            return;
        }
        let arguments = topic.key.arguments(&topic.names);
        let arguments: Vec<_> = arguments.map(ExtensionObject::from_message).collect();
        for (name, _) in Method::ALL {
            let path = format!("{path}.{name}");
            let mut method = Node::new(id::node(&path), name, NodeClass::Method);
            (method.access).set(AccessLevel::CURRENT_WRITE, topic.writer.is_some());
            let method = self.add(node.clone(), ReferenceTypeId::HasComponent, method);
            let inputs = Node::property(
                &path,
                "InputArguments",
                DataTypeId::Argument,
                arguments.clone(),
            );
            self.add_property(&method, inputs.standard());
        }
    }

    /// Gives a topic a new NodeVersion, and gives the path of that property.
    pub(super) fn next_version(&mut self, topic: &str) -> Arc<str> {
        let path = format!("{topic}.@NodeVersion");
        self.version += 1;
        if let Some(property) = self.nodes.get_mut(&id::node(&path)) {
            property.value = self.version.to_string().into();
        }
        path.into()
    }
}
