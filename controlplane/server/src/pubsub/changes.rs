//! Call and Write: which object is meant, and whether the session may.

use std::time::Instant;

use opcua::nodes::AccessLevel;
use opcua::server::node_manager::{MethodCall, ParsedWriteValue};
use opcua::types::{
    AttributeId, DiagnosticsLevel, NodeClass, NodeId, NumericRange, StatusCode, Variant,
};
use taktgate_control_plan::server::Role;
use taktgate_edit::{Caller, Element, Refusal};

use super::access::Access;
use super::counters::Counters;
use super::view::{Found, LEVEL, View};

/// What a request is about.
struct Target {
    element: Element,
    way: Vec<&'static str>,
}

impl Target {
    fn of(found: Found<'_>) -> Option<Self> {
        Some(Self {
            element: found.entry.element.clone()?,
            way: found.way,
        })
    }
}

/// The object's own method, by its NodeId or by that of a declaration of it (Part 4, 5.12.2).
fn method(view: View<'_>, object: &NodeId, id: &NodeId) -> Result<Target, StatusCode> {
    let object = view.find(object).ok_or(StatusCode::BadNodeIdUnknown)?;
    let name = match view.find(id) {
        Some(found) => Some(found.member.name),
        None => view.standard.get(id).map(|it| it.node.name.name.as_ref()),
    };
    let method = name
        .and_then(|name| view.member(&object, name))
        .filter(|it| {
            let own = view.node(it);
            own.class == NodeClass::Method
                && (own.id == *id || it.sources.iter().any(|it| it.node.id == *id))
        });
    method
        .and_then(Target::of)
        .ok_or(StatusCode::BadMethodInvalid)
}

impl Access<'_> {
    fn require(&self, role: Role) -> Result<(), StatusCode> {
        (self.has)(role)
            .then_some(())
            .ok_or(StatusCode::BadUserAccessDenied)
    }

    /// `since` is when the request came.
    pub(super) async fn call(
        &self,
        caller: &Caller,
        call: &MethodCall,
        since: Instant,
    ) -> Result<Vec<Variant>, Refusal> {
        let find = |view: View<'_>| method(view, call.object_id(), call.method_id());
        let Target { element, way } = self.shown.view(self.has, find)?;
        let (name, inputs) = (way.last().copied().unwrap_or_default(), call.arguments());
        if element != Element::File || !taktgate_edit::only_reads(name, inputs) {
            self.require(Role::ConfigureAdmin)?;
        }
        if name == "Reset" {
            if !inputs.is_empty() {
                return Err(StatusCode::BadTooManyArguments.into());
            }
            self.diagnose(&element, since, Counters::reset).await?;
            return Ok(Vec::new());
        }
        let pubsub = &self.shown.pubsub;
        if name == "Disable" {
            // The pipeline's counters go with the route.
            pubsub.catch_up(since).await;
        }
        let outputs = pubsub
            .0
            .editor
            .call(caller, self, &element, name, inputs)
            .await;
        // The next change must not hide this one from the counters and events.
        drop(pubsub.model());
        outputs
    }

    pub(super) async fn write(
        &self,
        write: &ParsedWriteValue,
        since: Instant,
    ) -> Result<(), StatusCode> {
        self.require(Role::ConfigureAdmin)?;
        let Target { element, way } = self.shown.view(self.has, |view| {
            let found = view
                .find(&write.node_id)
                .ok_or(StatusCode::BadNodeIdUnknown)?;
            let node = view.node(&found);
            node.attribute(write.attribute_id, true)?;
            let is_writable = write.attribute_id == AttributeId::Value
                && node.access.contains(AccessLevel::CURRENT_WRITE);
            (Target::of(found).filter(|_| is_writable)).ok_or(StatusCode::BadNotWritable)
        })?;
        if !matches!(write.index_range, NumericRange::None) || !write.value.status().is_good() {
            return Err(StatusCode::BadWriteNotSupported);
        }
        let value = write.value.value.as_ref().unwrap_or(&Variant::Empty);
        if way != LEVEL {
            let outcome = self
                .shown
                .pubsub
                .0
                .editor
                .write(self, &element, &way, value)
                .await;
            return outcome.map_err(|refusal| refusal.status);
        }
        let &Variant::Int32(level) = value else {
            return Err(StatusCode::BadTypeMismatch);
        };
        let level = DiagnosticsLevel::try_from(level).or(Err(StatusCode::BadOutOfRange))?;
        self.diagnose(&element, since, |it| it.set_level(level))
            .await
    }

    /// Changes the counters of a component, once they have all that came before the request.
    async fn diagnose(
        &self,
        element: &Element,
        since: Instant,
        change: impl FnOnce(&mut Counters),
    ) -> Result<(), StatusCode> {
        self.shown.pubsub.catch_up(since).await;
        let mut model = self.shown.pubsub.model();
        let entry = super::id::of(element).and_then(|path| model.index.entries.get(&*path));
        let at = entry
            .and_then(|it| it.component)
            .ok_or(StatusCode::BadNodeIdUnknown)?;
        change(&mut model.health[at].counters);
        model.sum_up();
        Ok(())
    }
}
