//! Browse and TranslateBrowsePaths, for a node manager that can list the references of a node.

use std::collections::HashSet;
use std::ops::ControlFlow;

use opcua::nodes::TypeTree;
use opcua::server::node_manager::{AddReferenceResult, BrowseNode, BrowsePathItem};
use opcua::types::{NodeId, ReferenceTypeId, RelativePathElement};

use crate::space::Node;

/// Takes the references of a node.
pub(crate) trait Visitor {
    fn wants(&self, kind: ReferenceTypeId, forward: bool) -> bool;

    /// `Break` leaves this reference for the next time.
    fn visit(&mut self, kind: ReferenceTypeId, forward: bool, target: &Node) -> ControlFlow<()>;

    /// The BrowseName of the only targets that are of use.
    fn only(&self) -> Option<&str> {
        None
    }
}

/// Fills the result of a Browse.
pub(crate) struct Browsing<'a>(pub(crate) &'a mut BrowseNode, pub(crate) &'a dyn TypeTree);

impl Visitor for Browsing<'_> {
    fn wants(&self, kind: ReferenceTypeId, forward: bool) -> bool {
        let direction = if forward {
            self.0.allows_forward()
        } else {
            self.0.allows_inverse()
        };
        direction && self.0.allows_reference_type(&kind.into(), self.1)
    }

    fn visit(&mut self, kind: ReferenceTypeId, forward: bool, target: &Node) -> ControlFlow<()> {
        match self
            .0
            .add(self.1, target.metadata().into_ref_desc(forward, kind))
        {
            AddReferenceResult::Full(_) => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    }
}

/// One step of a browse path, and where it leads.
pub(crate) struct Following<'a>(&'a RelativePathElement, &'a dyn TypeTree, Vec<NodeId>);

impl Visitor for Following<'_> {
    fn wants(&self, kind: ReferenceTypeId, forward: bool) -> bool {
        let (wanted, kind) = (&self.0.reference_type_id, NodeId::from(kind));
        let is_subtype = || self.0.include_subtypes && self.1.is_subtype_of(&kind, wanted);
        forward != self.0.is_inverse && (wanted.is_null() || *wanted == kind || is_subtype())
    }

    fn visit(&mut self, _: ReferenceTypeId, _: bool, target: &Node) -> ControlFlow<()> {
        if target.name == self.0.target_name {
            self.2.push(target.id.clone());
        }
        ControlFlow::Continue(())
    }

    fn only(&self) -> Option<&str> {
        Some(self.0.target_name.name.as_ref())
    }
}

/// Follows `path` along one manager's `references`. The library gives each node on the way that
/// `is_shared` to the other managers, who may know a way on.
pub(crate) fn follow(
    path: &mut BrowsePathItem,
    types: &dyn TypeTree,
    is_shared: impl Fn(&NodeId) -> bool,
    references: impl Fn(&NodeId, &mut Following<'_>),
) {
    if path.unmatched_browse_name().is_some() {
        return;
    }
    let mut reached = vec![path.node_id().clone()];
    for (depth, step) in path.path().iter().enumerate() {
        let mut following = Following(step, types, Vec::new());
        for id in &reached {
            references(id, &mut following);
        }
        // Ways that meet again would otherwise multiply with each step.
        let mut seen = HashSet::new();
        reached = following.2;
        reached.retain(|id| seen.insert(id.clone()));
        let is_last = depth + 1 == path.path().len();
        for id in reached.iter().filter(|id| is_last || is_shared(id)) {
            path.add_element(id.clone(), depth + 1, None);
        }
    }
}
