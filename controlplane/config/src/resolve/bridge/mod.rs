//! From the model to the control plane's work.

pub(crate) mod actions;
mod address_space;
mod assignment;
mod connection;
mod input;
mod server;
mod service_set;
mod subscription;

use std::collections::BTreeMap;

use taktgate_control_plan::{ControlPlan, OpcUaConnection, Participant};
use taktgate_plan::plan::{Plan, Source, Wait};

use super::Scope;
use super::named::Named;
use crate::error::Report;
use crate::model::{Entry, Model, Name, Setting};

/// What bridges refer to.
struct References<'a, 'm> {
    scope: &'a Scope<'m>,
    connections: Named<'m, OpcUaConnection>,
    /// Those that have been referred to, and those under DDS Security, which live nowhere else.
    participants: BTreeMap<String, Participant>,
}

impl References<'_, '_> {
    /// The name that the required `dds` of `from` gives.
    fn participant<S>(
        &mut self,
        from: &Entry<S>,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<String> {
        let plan = &self.scope.participants.find(from, setting, report)?.1.plan;
        (self.participants.entry(plan.name.clone())).or_insert_with(|| plan.clone());
        Some(plan.name.clone())
    }

    /// The name that the required `opcua_connection` of `from` gives.
    fn connection<S>(
        &self,
        from: &Entry<S>,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<String> {
        self.connections.find(from, setting, report)?;
        setting.text().map(str::to_owned)
    }
}

pub(super) fn control_plan<'m>(
    model: &'m Model,
    scope: &Scope<'m>,
    report: &mut Report,
) -> Option<ControlPlan> {
    let participants = (0..model.dds.len()).filter_map(|index| scope.participants.get(index));
    let secured = participants
        .map(|it| &it.plan)
        .filter(|it| it.security.is_some());
    let mut references = References {
        scope,
        connections: Named::new("opcua_connection", &model.opcua_connection, |_, entry| {
            connection::resolve(entry, report)
        }),
        participants: secured.map(|it| (it.name.clone(), it.clone())).collect(),
    };
    let service_sets = Named::new("service_set", &model.service_set, |_, entry| {
        service_set::resolve(entry, &mut references, report)
    });
    subscription::check_registered_types(model, report);
    let mut shared = subscription::Shared::default();
    let subscriptions = Named::new("subscription", &model.subscription, |_, entry| {
        subscription::resolve(entry, &mut references, &mut shared, report)
    });
    server::check_endpoints(&model.opcua_server, report);
    let servers = Named::new("opcua_server", &model.opcua_server, |_, entry| {
        server::resolve(entry, &mut references, report)
    });
    let actions = actions::resolve(&mut references, report);
    Some(ControlPlan {
        actions,
        http: model.http.as_ref().map(|http| http.address()),
        participants: references.participants,
        opcua_connections: references.connections.by_name()?,
        service_sets: service_sets.by_name()?,
        subscriptions: subscriptions.by_name()?,
        opcua_servers: servers.by_name()?,
        ..ControlPlan::default()
    })
}

/// The cores of the pipelines, if those have work or spin.
pub(super) fn pipeline_cores(plan: &Plan) -> Option<Vec<usize>> {
    let idle = plan.readers.is_empty() && plan.writer_groups.is_empty();
    (!idle || plan.dataplane.wait == Wait::Spin).then(|| plan.dataplane.cores.clone())
}

/// Takes the participants that only bridges use out of the data plane's Plan.
pub(super) fn withdraw_participants(plan: &mut Plan, control: &ControlPlan) {
    let to = plan.readers.iter_mut().filter_map(|it| it.to.as_mut());
    let messages = plan
        .writer_groups
        .iter_mut()
        .flat_map(|it| &mut it.messages);
    let from = messages.flat_map(|it| &mut it.writers);
    let from = from.filter_map(|writer| match &mut writer.from {
        Source::Dds(reader) => Some(&mut reader.endpoint.participant),
        _ => None,
    });
    let to = to.map(|writer| &mut writer.endpoint.participant);
    let mut uses: Vec<_> = to.chain(from).collect();
    for index in (0..plan.participants.len()).rev() {
        let bridged = (control.participants).contains_key(&plan.participants[index].name);
        if bridged && uses.iter().all(|used| **used != index) {
            plan.participants.remove(index);
            (uses.iter_mut()).for_each(|used| **used -= usize::from(**used > index));
        }
    }
}
