//! What the methods need to know of the server's address space.

use opcua_types::{self as ua, NodeId, StatusCode};

use crate::{Document, Element};

/// The address space, as the caller of a method may see it.
pub trait Nodes: Sync {
    /// The node that stands for an element.
    fn node_id(&self, element: &Element) -> NodeId;

    /// The element that a node stands for, whether or not that exists.
    fn element(&self, id: &NodeId) -> Option<Element>;

    /// The server's NamespaceArray.
    fn namespaces(&self) -> Vec<String>;

    /// The type of a variable as a field. The descriptions that it needs are added to `meta`.
    fn describe_variable(
        &self,
        variable: &ua::PublishedVariableDataType,
        meta: &mut ua::DataSetMetaDataType,
    ) -> Result<ua::FieldMetaData, StatusCode>;

    /// Whether events can be had from `notifier` with this filter.
    fn check_events(&self, notifier: &NodeId, filter: &ua::ContentFilter)
    -> Result<(), StatusCode>;

    /// The type of an event's field. The descriptions that it needs are added to `meta`.
    fn describe_event_field(
        &self,
        field: &ua::SimpleAttributeOperand,
        meta: &mut ua::DataSetMetaDataType,
    ) -> Result<ua::FieldMetaData, StatusCode>;

    /// Whether a field of `meta` can be written to its target.
    fn check_target(
        &self,
        target: &ua::FieldTargetDataType,
        meta: &ua::DataSetMetaDataType,
    ) -> Result<(), StatusCode>;

    /// Whether the caller may read and write the variables that this change makes routes for.
    fn permits(&self, old: &Document, new: &Document) -> Result<(), StatusCode>;
}
