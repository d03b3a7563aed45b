//! From the model to the Plan: defaults, references, and all that must hold between settings.
//!
//! A function here that returns `None` has reported why, or depends on something that has been
//! reported. So a mistake is shown once, and does not hide the others.

mod binding;
mod bridge;
mod connection;
mod dataplane;
mod dataset;
mod dds;
mod dds_security;
mod described;
mod discovery;
mod feed;
mod filter;
mod flows;
mod keys;
mod layout;
mod members;
mod named;
mod pipelines;
mod priority;
mod qos;
mod reader;
mod ros2;
mod rustdds;
mod schedule;
mod scheduling;
mod security;
mod timing;
mod types;
mod variables;
mod writer;
mod writer_group;

use taktgate_control_plan::ControlPlan;
use taktgate_control_plan::limits::MAX_ROUTES;
use taktgate_plan::plan::{Plan, SecurityGroup};

use self::binding::{Fits, Implied};
pub(crate) use self::bridge::actions;
use self::connection::Connection;
pub(crate) use self::connection::MAX_ETHERNET_MESSAGE;
pub(crate) use self::dataset::check as check_dataset;
use self::dataset::{Bodies, DataSet};
use self::dds::{Participant, Topics};
pub(crate) use self::described::{Described, request};
use self::named::Named;
use self::pipelines::Pipelines;
use self::priority::Priorities;
pub(crate) use self::variables::imply;
use crate::error::{Mistake, Report};
use crate::model::Model;

/// What routes refer to.
struct Scope<'m> {
    model: &'m Model,
    priorities: Priorities<'m>,
    datasets: Named<'m, DataSet>,
    implied: Implied<'m>,
    security_groups: Named<'m, SecurityGroup>,
    participants: Named<'m, Participant<'m>>,
    connections: Named<'m, Connection<'m>>,
}

/// What builds up as one route after another is resolved.
struct Progress<'m, 'r> {
    pipelines: Pipelines<'m>,
    topics: Topics<'m>,
    bodies: Bodies,
    fits: Fits,
    report: &'r mut Report,
}

/// Gives the work of both planes only if the report is empty, and stays so.
pub(crate) fn plan(model: &Model, report: &mut Report) -> Option<(Plan, ControlPlan)> {
    report.ok(count_routes(model))?;
    let dataplane = dataplane::resolve(model, report);
    timing::check_sync(model, report);
    let interfaces = dataplane::interfaces(model, dataplane.io, report);
    let mut pipelines = Pipelines::new(model, report);
    let priorities = Priorities::new(model, report);
    let scheduling = scheduling::resolve(model, report);
    qos::check_profiles(model, report);
    let scope = Scope {
        model,
        datasets: dataset::resolve(model, report),
        implied: Implied::new(model, report),
        security_groups: security::groups(model, report),
        participants: dds::participants(model, &priorities, report),
        connections: connection::resolve(model, &priorities, &mut pipelines, report),
        priorities,
    };
    let mut progress = Progress {
        pipelines,
        topics: Topics::default(),
        bodies: Bodies::default(),
        fits: Fits::default(),
        report,
    };
    let readers = reader::resolve(model, &scope, &mut progress);
    let writer_groups = writer_group::resolve(model, &readers, &scope, &mut progress);
    let flows = flows::resolve(&readers, &scope, &mut progress);
    let control_plan = bridge::control_plan(model, &scope, report);
    let groups = &scope.security_groups;
    let control_plan = control_plan.and_then(|it| keys::add(it, model, groups, report));
    let variables = variables::resolve(&scope, report);
    if report.count() > 0 {
        return None;
    }
    let writer_groups = writer_groups?;
    let mut connections = scope.connections.finish(|connection| connection.plan)?;
    discovery::add_subscribers(&mut connections, &writer_groups);
    let mut plan = Plan {
        interfaces,
        scheduling,
        dataplane,
        datasets: scope.datasets.finish(|dataset| dataset.plan)?,
        participants: scope.participants.finish(|participant| participant.plan)?,
        security_groups: scope.security_groups.finish(|group| group)?,
        connections,
        readers: readers.finish(|reader| reader)?,
        writer_groups,
    };
    plan.datasets.extend(scope.implied.finish());
    let mut control_plan = control_plan?;
    control_plan.variables = variables?;
    flows::finish(model, flows?, (&mut plan, &mut control_plan));
    control_plan.pipeline_cores = bridge::pipeline_cores(&plan);
    bridge::withdraw_participants(&mut plan, &control_plan);
    Some((plan, control_plan))
}

fn count_routes(model: &Model) -> Result<(), Mistake> {
    let readers = model.reader.values().map(|entry| entry.origin);
    let writers = model.writer.values().map(|entry| entry.origin);
    match readers.chain(writers).nth(MAX_ROUTES) {
        None => Ok(()),
        origin => Err(Mistake::new(
            format!("there are more than {MAX_ROUTES} readers and writers"),
            "share them out among several gateways",
        )
        .at(origin)),
    }
}
