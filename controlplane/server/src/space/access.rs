//! The nodes of DDS for the gateway's own datasets, which have no session.

use opcua::server::node_manager::{ParsedReadValueId, ParsedWriteValue};
use opcua::types::{AttributeId, DataValue, NodeId, StatusCode};

use super::read::attribute;
use super::view::Cursor;
use super::{Space, State, id};
use crate::browse::Visitor;

/// Where a result goes, and what it is of.
type Wanted<'a, 'b> = (
    &'a mut Result<DataValue, StatusCode>,
    &'a (&'b NodeId, AttributeId),
);

impl Space {
    /// As an observer's Read, but SampleState and ViewState stay.
    pub(crate) fn read(&self, wanted: Vec<Wanted<'_, '_>>) {
        let nodes = &self.state().nodes;
        for (result, &(node, attribute_id)) in wanted {
            let wanted = ParsedReadValueId {
                node_id: node.clone(),
                attribute_id,
                ..Default::default()
            };
            *result = attribute(nodes, &wanted, false);
        }
    }

    pub(crate) fn write(&self, values: &[&ParsedWriteValue]) -> Vec<StatusCode> {
        let State { nodes, watches, .. } = &mut *self.state();
        let mut changed = Vec::new();
        let results = nodes.write(values, &mut changed);
        watches.notify(nodes, &mut changed);
        results
    }

    pub(crate) fn browse(&self, id: &NodeId, visitor: &mut impl Visitor) {
        let nodes = &self.state().nodes;
        if let Some(node) = nodes.node(id) {
            _ = nodes.browse(&node, &mut Cursor::default(), visitor);
        }
    }

    pub(crate) fn is_topic(&self, id: &NodeId) -> bool {
        id::path(id).is_some_and(|path| self.state().nodes.topics.contains_key(path))
    }
}
