//! What `taktgate-edit` asks of the address space, for one session.

use opcua::types::{self as ua, NodeId, StatusCode};
use taktgate_control_plan::server::Role;
use taktgate_edit::{Document, Element, Nodes};

use super::index::list;
use super::{Shown, id};
use crate::keys::{Thing, id_of};
use crate::variables::mirror_id;

pub(super) struct Access<'a> {
    pub(super) shown: &'a Shown,
    pub(super) has: &'a (dyn Fn(Role) -> bool + Sync),
}

impl Nodes for Access<'_> {
    fn node_id(&self, element: &Element) -> NodeId {
        match element {
            Element::Mirror(name) => mirror_id(name),
            Element::SecurityGroup(name) => {
                let document = self.shown.pubsub.0.editor.document();
                let group = list(&document.security_groups)
                    .iter()
                    .find(|it| it.name.as_ref() == name);
                Thing::Group(group.map_or(name.as_str(), id_of).into()).id()
            }
            Element::PushTarget(uri) => Thing::Target(uri.clone()).id(),
            _ => id::of(element).map_or_else(NodeId::null, |it| self.shown.standard().id(&it)),
        }
    }

    fn element(&self, id: &NodeId) -> Option<Element> {
        id::element(self.shown.standard().path(id)?)
    }

    fn namespaces(&self) -> Vec<String> {
        self.shown.variables.namespaces()
    }

    fn describe_variable(
        &self,
        variable: &ua::PublishedVariableDataType,
        meta: &mut ua::DataSetMetaDataType,
    ) -> Result<ua::FieldMetaData, StatusCode> {
        self.shown.variables.describe_variable(variable, meta)
    }

    fn check_events(
        &self,
        notifier: &NodeId,
        filter: &ua::ContentFilter,
    ) -> Result<(), StatusCode> {
        self.shown.variables.check_events(notifier, filter)
    }

    fn describe_event_field(
        &self,
        field: &ua::SimpleAttributeOperand,
        meta: &mut ua::DataSetMetaDataType,
    ) -> Result<ua::FieldMetaData, StatusCode> {
        self.shown.variables.describe_event_field(field, meta)
    }

    fn check_target(
        &self,
        target: &ua::FieldTargetDataType,
        meta: &ua::DataSetMetaDataType,
    ) -> Result<(), StatusCode> {
        self.shown.variables.check_target(target, meta)
    }

    fn permits(&self, old: &Document, new: &Document) -> Result<(), StatusCode> {
        self.shown.variables.permits(old, new, self.has)
    }
}
