//! The events that tell of DDS.

use std::sync::Arc;

use opcua::crypto::random;
use opcua::nodes::{BaseEventType, DefaultTypeTree, Event, EventField};
use opcua::types::{
    AttributeId, DataTypeId, DateTime, NodeClass, NodeId, NumericRange, ObjectId, ObjectTypeId,
    QualifiedName, ReferenceTypeId, Variant,
};
use taktgate_dds::InstanceState;

use super::fixed::Fixed;
use super::id;
use super::node::Node;
use super::view::state_name;

const INSTANCE_EVENT_TYPE: &str = "Types.InstanceEventType";
const FIELDS: [&str; 2] = ["TopicName", "InstanceState"];
/// The most events of one topic between two rounds of housekeeping. Further ones are left out.
pub(super) const MAX_TURNS: usize = 1_000;

/// An instance has come to life, or its life has ended.
pub(super) struct Turn {
    pub(super) path: Arc<str>,
    pub(super) state: InstanceState,
    /// In the ticks of OPC UA.
    pub(super) time: i64,
}

pub(super) struct InstanceEvent {
    base: BaseEventType,
    /// The values of [`FIELDS`].
    fields: [String; 2],
}

fn declaration(name: &str) -> Node {
    Node::property(
        INSTANCE_EVENT_TYPE,
        name,
        DataTypeId::String,
        Variant::Empty,
    )
}

pub(super) fn add_type(fixed: &mut Fixed) {
    let base = Node::new(
        ObjectTypeId::BaseEventType.into(),
        "BaseEventType",
        NodeClass::ObjectType,
    );
    fixed.nodes.insert(base.id.clone(), base.standard());
    let ty = Node::new(
        id::node(INSTANCE_EVENT_TYPE),
        id::last(INSTANCE_EVENT_TYPE),
        NodeClass::ObjectType,
    );
    let ty = fixed.add(ObjectTypeId::BaseEventType, ReferenceTypeId::HasSubtype, ty);
    for name in FIELDS {
        let field = fixed.add(ty.clone(), ReferenceTypeId::HasProperty, declaration(name));
        fixed.set_rule(field, ObjectId::ModellingRule_Mandatory);
    }
}

/// The library checks event filters against `types`.
pub(super) fn register_type(types: &mut DefaultTypeTree) {
    let ty = id::node(INSTANCE_EVENT_TYPE);
    types.add_type_node(
        &ty,
        &ObjectTypeId::BaseEventType.into(),
        NodeClass::ObjectType,
    );
    for field in FIELDS.map(declaration) {
        types.add_type_property(&field.id, &ty, &[&field.name], NodeClass::Variable);
    }
}

/// Part 3, 9.32. Each topic's NodeVersion says whether it is one that has changed.
pub(super) fn model_change() -> BaseEventType {
    let (ty, message) = (
        ObjectTypeId::BaseModelChangeEventType,
        "Topics or instances have come or gone",
    );
    BaseEventType {
        source_node: ObjectId::Server.into(),
        source_name: "Server".into(),
        severity: 1,
        ..BaseEventType::new_now(ty, random::byte_string(16), message)
    }
}

impl InstanceEvent {
    pub(super) fn new(topic: &str, Turn { path, state, time }: &Turn) -> Self {
        let (what, severity) = match state {
            InstanceState::Alive => ("is alive", 100),
            InstanceState::Disposed => ("has been disposed", 300),
            InstanceState::NoWriters => ("has no writer", 500),
        };
        let (ty, name) = (id::node(INSTANCE_EVENT_TYPE), id::last(path));
        let base = BaseEventType {
            source_node: id::node(path),
            source_name: name.into(),
            time: (*time).into(),
            severity,
            ..BaseEventType::new_now(
                ty,
                random::byte_string(16),
                format!("{name} of {topic} {what}"),
            )
        };
        let fields = [topic, state_name(*state)].map(Into::into);
        Self { base, fields }
    }
}

impl Event for InstanceEvent {
    fn get_field(
        &self,
        _: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        self.get_value(attribute, range, path)
    }

    fn time(&self) -> &DateTime {
        &self.base.time
    }

    fn event_type_id(&self) -> &NodeId {
        &self.base.event_type
    }
}

impl EventField for InstanceEvent {
    fn get_value(
        &self,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        let is_asked = |name: &&str| matches!(path, [only] if only.name.as_ref() == *name);
        match FIELDS.iter().position(is_asked) {
            Some(at) => self.fields[at].get_value(attribute, range, &[]),
            None => self.base.get_value(attribute, range, path),
        }
    }
}
