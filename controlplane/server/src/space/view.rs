//! Any node, its value and its references, from its NodeId.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use opcua::nodes::AccessLevel;
use opcua::types::{
    AttributeId, DataTypeId, DataValue, DateTime, NodeId, ReferenceTypeId, StatusCode, Variant,
};
use taktgate_dds::InstanceState;
use taktgate_xtypes::Value;

use super::fixed::Fixed;
use super::id;
use super::instances::{Changed, Instance, Snapshot};
use super::node::Node;
use super::place::Place;
use super::topic::Topic;
use super::types::Types;
use crate::browse::Visitor;
use crate::mapping::is_object;

/// Table 9.52.
const PROPERTIES: [(&str, DataTypeId); 6] = [
    ("SampleState", DataTypeId::String),
    ("ViewState", DataTypeId::String),
    ("InstanceState", DataTypeId::String),
    ("SourceTimestamp", DataTypeId::DateTime),
    ("InstanceHandle", DataTypeId::String),
    ("ValidData", DataTypeId::Boolean),
];

pub(super) struct Nodes {
    pub(super) fixed: Fixed,
    pub(super) types: Types,
    /// By the paths of their nodes.
    pub(super) topics: HashMap<String, Topic>,
    /// Whether a node has come or gone since this was cleared.
    pub(super) reshaped: bool,
}

/// A node of an instance, which need not exist.
pub(super) struct Located<'a> {
    pub(super) topic: &'a Topic,
    pub(super) instance: &'a Instance,
    /// From the instance to the node.
    way: Option<&'a str>,
}

/// How far the references of a node have been given.
#[derive(Default)]
pub(super) struct Cursor {
    /// Of those that come before the children.
    others: usize,
    children: usize,
    /// The last instance. Others may come and go without one being skipped or repeated.
    instance: Option<Arc<str>>,
}

impl Nodes {
    pub(super) fn new() -> Self {
        Self {
            fixed: Fixed::new(),
            types: Types::default(),
            topics: HashMap::new(),
            reshaped: false,
        }
    }

    pub(super) fn locate<'a>(&'a self, path: &'a str) -> Option<Located<'a>> {
        let (topic, (instance, way)) = (self.topics.get(id::topic(path))?, id::instance(path));
        Some(Located {
            topic,
            instance: topic.instances.at(instance)?,
            way,
        })
    }

    pub(super) fn node(&self, id: &NodeId) -> Option<Cow<'_, Node>> {
        if let Some(node) = self.fixed.nodes.get(id) {
            return Some(Cow::Borrowed(node));
        }
        let path = id::path(id)?;
        let found = self.locate(path)?;
        let node = match found.property() {
            Some(name) => found.property_node(*PROPERTIES.iter().find(|it| it.0 == name)?),
            None => found.with(&found.instance.now, |place| found.node(&place, path))?,
        };
        Some(Cow::Owned(node))
    }

    /// The present value of a variable.
    pub(super) fn value(&self, id: &NodeId) -> Result<DataValue, StatusCode> {
        match id::path(id).and_then(|path| self.locate(path)) {
            Some(found) if found.topic.reader.is_none() => Err(StatusCode::BadNotReadable),
            Some(found) => found.value(&found.instance.now),
            None => {
                let node = self
                    .fixed
                    .nodes
                    .get(id)
                    .ok_or(StatusCode::BadNodeIdUnknown)?;
                (node.attribute(AttributeId::Value, false)).map(DataValue::new_now)
            }
        }
    }

    /// Notes that a client has read the data at `id`, for SampleState and ViewState.
    pub(super) fn mark_read(&mut self, id: &NodeId, changed: &mut Changed) -> Option<()> {
        let path = id::path(id)?;
        let found = self.locate(path).filter(|it| it.property().is_none())?;
        let handle = (!found.instance.now.was_read).then_some(found.instance.handle)?;
        let instance = self
            .topics
            .get_mut(id::topic(path))?
            .instances
            .get_mut(handle)?;
        (instance.now.was_read, instance.now.new_view) = (true, false);
        changed.push(Arc::clone(&instance.path));
        Some(())
    }

    /// Gives the references of `node` from `cursor` on. `Break` says that more are to come.
    pub(super) fn browse(
        &self,
        node: &Node,
        cursor: &mut Cursor,
        visitor: &mut impl Visitor,
    ) -> ControlFlow<()> {
        let (path, found) = (node.path(), self.locate(node.path()));
        let stored = self.fixed.references.get(&node.id).into_iter().flatten();
        let stored = stored.map(|it| (it.kind, it.forward, it.target.clone()));
        let ty = (
            ReferenceTypeId::HasTypeDefinition,
            true,
            node.type_definition.clone(),
        );
        let ty = (!path.is_empty()).then_some(ty);
        let computed = found.iter().flat_map(|found| found.references(path));
        for (kind, forward, target) in ty
            .into_iter()
            .chain(stored)
            .chain(computed)
            .skip(cursor.others)
        {
            if visitor.wants(kind, forward)
                && let Some(target) = self.node(&target)
            {
                visitor.visit(kind, forward, &target)?;
            }
            cursor.others += 1;
        }
        if let Some(topic) = self.topics.get(path) {
            return browse_instances(topic, cursor, visitor);
        }
        let children = found.and_then(|found| {
            found.with(&found.instance.now, |place| {
                while visitor.wants(place.link(), true)
                    && let Some((step, child)) = place.child(cursor.children)
                {
                    visitor.visit(
                        place.link(),
                        true,
                        &found.node(&child, &format!("{path}.{step}")),
                    )?;
                    cursor.children += 1;
                }
                ControlFlow::Continue(())
            })
        });
        children.unwrap_or(ControlFlow::Continue(()))
    }
}

/// Table 9.52 has this one spelling.
pub(super) fn state_name(state: InstanceState) -> &'static str {
    match state {
        InstanceState::Alive => "Alive",
        InstanceState::Disposed => "NOT_ALIVE_DISPOSED",
        InstanceState::NoWriters => "NOT_ALIVE_NO_WRITERS",
    }
}

fn browse_instances(
    topic: &Topic,
    cursor: &mut Cursor,
    visitor: &mut impl Visitor,
) -> ControlFlow<()> {
    let kind = ReferenceTypeId::HasComponent;
    let node = |path| {
        Place::root(&topic.ty, &Value::Absent, path).node(path, &topic.names, topic.access())
    };
    if !visitor.wants(kind, true) {
        return ControlFlow::Continue(());
    }
    if let Some(name) = visitor.only() {
        let instance = topic.instances.at(&format!("{}.{name}", topic.id));
        return instance.map_or(ControlFlow::Continue(()), |it| {
            visitor.visit(kind, true, &node(&it.path))
        });
    }
    let last = cursor.instance.clone().unwrap_or_default();
    for path in topic.instances.after(&last) {
        visitor.visit(kind, true, &node(path))?;
        cursor.instance = Some(Arc::clone(path));
    }
    ControlFlow::Continue(())
}

impl Located<'_> {
    fn property(&self) -> Option<&str> {
        self.way?.strip_prefix('@')
    }

    fn property_node(&self, (name, data_type): (&str, DataTypeId)) -> Node {
        Node {
            access: self.topic.access() - AccessLevel::CURRENT_WRITE,
            ..Node::property(&self.instance.path, name, data_type, Variant::Empty)
        }
    }

    fn node(&self, place: &Place<'_>, path: &str) -> Node {
        place.node(path, &self.topic.names, self.topic.access())
    }

    /// Lets `look` see the node's part of the sample of `snapshot`, if it has that part.
    fn with<T>(&self, snapshot: &Snapshot, look: impl FnOnce(Place<'_>) -> T) -> Option<T> {
        let sample = self.topic.decode(&snapshot.data)?;
        let root = Place::root(&self.topic.ty, &sample, &self.instance.path);
        root.find(self.way).map(look)
    }

    /// The one from its parent, and those to its properties.
    fn references(&self, path: &str) -> Vec<(ReferenceTypeId, bool, NodeId)> {
        let parent = id::node(path.rsplit_once('.').unwrap_or_default().0);
        let Some(way) = self.way else {
            let to = |(name, _)| {
                (
                    ReferenceTypeId::HasProperty,
                    true,
                    id::node(&format!("{path}.@{name}")),
                )
            };
            let up = (ReferenceTypeId::HasComponent, false, parent);
            return PROPERTIES.map(to).into_iter().chain([up]).collect();
        };
        let above = Located {
            way: way.rsplit_once('.').map(|(way, _)| way),
            ..*self
        };
        let kind = match self.property() {
            Some(_) => Some(ReferenceTypeId::HasProperty),
            None => above.with(&self.instance.now, |place| place.link()),
        };
        kind.map(|kind| (kind, false, parent)).into_iter().collect()
    }

    /// What the variable was at the time of `snapshot`.
    pub(super) fn value(&self, snapshot: &Snapshot) -> Result<DataValue, StatusCode> {
        let (value, status) = match self.property() {
            Some(name) => self
                .sample_info(name, snapshot)
                .map(|it| Ok((it, StatusCode::Good))),
            None => self.with(snapshot, |place| self.data(&place, snapshot)),
        }
        .ok_or(StatusCode::BadNodeIdUnknown)??;
        Ok(DataValue {
            value: Some(value),
            status: Some(status),
            source_timestamp: Some(snapshot.source_time.into()),
            server_timestamp: Some(snapshot.server_time.into()),
            ..Default::default()
        })
    }

    fn data(
        &self,
        place: &Place<'_>,
        snapshot: &Snapshot,
    ) -> Result<(Variant, StatusCode), StatusCode> {
        let status = match (snapshot.has_value, snapshot.state) {
            _ if is_object(place.ty) => return Err(StatusCode::BadAttributeIdInvalid),
            _ if place.is_key() => StatusCode::Good,
            (true, InstanceState::Alive) => StatusCode::Good,
            (true, _) => StatusCode::UncertainLastUsableValue,
            // A Write of one member sends these values of the others.
            (false, _) if self.topic.writer.is_some() => StatusCode::UncertainInitialValue,
            (false, _) => return Ok((Variant::Empty, StatusCode::BadWaitingForInitialData)),
        };
        Ok((self.topic.names.variant(place.ty, place.value), status))
    }

    fn sample_info(&self, property: &str, snapshot: &Snapshot) -> Option<Variant> {
        Some(match property {
            "SampleState" => if snapshot.was_read {
                "READ"
            } else {
                "NOT_READ"
            }
            .into(),
            "ViewState" => if snapshot.new_view { "NEW" } else { "NOT_NEW" }.into(),
            "InstanceState" => state_name(snapshot.state).into(),
            "SourceTimestamp" => DateTime::from(snapshot.source_time).into(),
            "InstanceHandle" => self.instance.handle.to_string().into(),
            "ValidData" => snapshot.valid_data.into(),
            _ => return None,
        })
    }
}
