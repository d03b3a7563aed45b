//! The OPC UA servers as text for people, and the further files that they name.

use std::collections::BTreeSet;
use std::fmt::{self, Formatter};
use std::path::PathBuf;

use taktgate_control_plan::server::{Access, NameFilter, Role, Server};

use crate::error::{Mistake, Report, quoted};
use crate::model::{Choice, Model};

/// A `configuration_file` that is not among those `read`, which it then joins. `Err` has been
/// reported.
pub(crate) fn next_file(
    model: &Model,
    read: &mut BTreeSet<PathBuf>,
    report: &mut Report,
) -> Option<Result<PathBuf, ()>> {
    let mut files = (model.opcua_server.values()).filter_map(|it| it.configuration_file.located());
    let file = files.find(|it| read.insert(it.value.canonicalize().unwrap_or(it.value.clone())))?;
    if !file.value.is_file() {
        let cause = format!("there is no file {}", file.value.display());
        let help = "name a TOML or XML file with this server's settings, relative to this file";
        report.add(Mistake::new(cause, help).at(file.origin));
        return Some(Err(()));
    }
    Some(Ok(file.value.clone()))
}

pub(crate) fn describe(f: &mut Formatter<'_>, name: &str, server: &Server) -> fmt::Result {
    let host = &server.host;
    let modes: Vec<_> = host.security_modes.iter().map(|it| it.label()).collect();
    writeln!(f, "opcua_server {name}")?;
    writeln!(f, "  endpoint {}: {}", host.endpoint, modes.join(", "))?;
    if !host.anonymous_roles.is_empty() {
        writeln!(f, "  login    anonymous: {}", roles(&host.anonymous_roles))?;
    }
    for (name, user) in &host.users {
        writeln!(f, "  login    {}: {}", quoted(name), roles(&user.roles))?;
    }
    for (participant, domain) in &server.domains {
        writeln!(f, "  Domain_{} from dds {participant}", domain.id)?;
        for (name, topic) in &domain.topics {
            let ty = topic
                .ty
                .as_ref()
                .and_then(|ty| ty.name())
                .unwrap_or("a learnt type");
            writeln!(
                f,
                "    topic {} of {ty}: {}",
                quoted(name),
                rights(&topic.access)
            )?;
        }
        for group in &domain.groups {
            let (topics, types) = (patterns(&group.topics), patterns(&group.types));
            writeln!(
                f,
                "    topics {topics} of types {types}: {}",
                rights(&group.access)
            )?;
        }
    }
    writeln!(f)
}

fn roles(roles: &BTreeSet<Role>) -> String {
    Vec::from_iter(roles.iter().map(|role| role.label())).join(", ")
}

fn patterns(filter: &NameFilter) -> String {
    let list = |all: &[String]| Vec::from_iter(all.iter().map(|it| quoted(it))).join(", ");
    match filter.deny.is_empty() {
        true => list(&filter.allow),
        false => format!("{} but not {}", list(&filter.allow), list(&filter.deny)),
    }
}

fn rights(access: &Access) -> String {
    let history = access.read.as_ref().and_then(|read| read.history_memory);
    let all = [
        access.read.as_ref().map(|_| "read"),
        history.map(|_| "history"),
        access.write.as_ref().map(|_| "write"),
    ];
    match Vec::from_iter(all.into_iter().flatten()) {
        rights if rights.is_empty() => "no access".into(),
        rights => rights.join(", "),
    }
}
