//! OPC UA servers: their endpoints, users and limits.

use std::collections::{BTreeMap, BTreeSet};

use argon2::password_hash::phc::PasswordHash;
use argon2::{Algorithm, Params};
use openssl::x509::X509;
use taktgate_control_plan::server::{Host, Role, Server, User};
use taktgate_control_plan::{ChannelMode, OpcUaConnection, Secret};

use super::{References, address_space};
use crate::error::{Mistake, Report};
use crate::model::server as model;
use crate::model::{Entries, Entry, Setting};
use crate::resolve::named::Named;
use crate::secret_file;

/// Anybody who can connect can have a hash worked out, so its memory in KiB and its passes are bounded.
const MAX_COST: (u32, u32) = (256 << 10, 16);

pub(super) fn resolve(
    entry: &Entry<model::Server>,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<Server> {
    let host = host(entry, report);
    let domains = address_space::domains(entry, references, report);
    Some(Server {
        host: host?,
        domains: domains?,
    })
}

/// Reports two servers with one host and port.
pub(super) fn check_endpoints(servers: &Entries<model::Server>, report: &mut Report) {
    let mut taken = BTreeMap::new();
    for endpoint in servers.values().filter_map(|it| it.endpoint.located()) {
        let authority = endpoint.value.0.split('/').nth(2).unwrap_or_default();
        if let Some(other) = taken.insert(authority.trim_end_matches(":4840"), endpoint.origin) {
            let mistake = Mistake::new("two servers have this port", "give each one of its own");
            report.add(mistake.at(endpoint.origin).and(other, "the other"));
        }
    }
}

fn host(entry: &Entry<model::Server>, report: &mut Report) -> Option<Host> {
    let example = "\"opc.tcp://0.0.0.0:4840\"";
    let endpoint = entry.require(entry.endpoint.value(), "endpoint", example, report);
    let users = Named::new("user", &entry.user, |_, it| user(it, report)).by_name();
    let (endpoint, users) = (endpoint?.0.clone(), users?);
    check_certificates(entry, &users, report);
    let anonymous_roles = roles(&entry.anonymous_roles);
    if anonymous_roles.is_empty() && users.is_empty() {
        let title = &entry.title;
        report.warn(&format!(
            "nobody can log in to {title}: add a user, or `anonymous_roles`"
        ));
    }
    let allowed = [
        (ChannelMode::SignAndEncrypt, Some(true)),
        (ChannelMode::Sign, entry.allow_sign_only.get()),
        (ChannelMode::None, entry.allow_unsecured.get()),
    ];
    let require_crl = entry.require_crl.get().unwrap_or(true);
    let discovery_server = entry.discovery_server.value().map(|url| {
        let usual = OpcUaConnection::new(url.0.clone());
        OpcUaConnection {
            security_mode: (entry.discovery_security_mode.get()).unwrap_or(usual.security_mode),
            require_crl,
            ..usual
        }
    });
    if let (None, Some(origin)) = (&discovery_server, entry.discovery_security_mode.origin()) {
        let cause = "this has no effect without a `discovery_server`";
        report.add(Mistake::new(cause, "name one, or remove this").at(origin));
    }
    Some(Host {
        endpoint,
        security_modes: (allowed
            .iter()
            .filter(|it| it.1 == Some(true))
            .map(|it| it.0))
        .collect(),
        require_crl,
        anonymous_roles,
        users,
        discovery_server,
        max_sessions: entry.max_sessions.number().unwrap_or(100),
        max_subscriptions: entry.max_subscriptions.number().unwrap_or(100),
        max_monitored_items: entry.max_monitored_items.number().unwrap_or(100_000),
        max_queue_memory: entry.max_queue_memory.number().unwrap_or(512 << 20),
    })
}

fn roles(setting: &Setting<model::Roles>) -> BTreeSet<Role> {
    setting.items().iter().map(|role| role.value).collect()
}

fn user(entry: &Entry<model::User>, report: &mut Report) -> Option<User> {
    entry.complete()?;
    let (hash, file) = (entry.password_hash.value(), &entry.certificate_file);
    if hash.is_none() && file.value().is_none() {
        let cause = format!("{} has no way to log in", entry.title);
        let help = "give a `password_hash` from `taktgate hash-password`, or a `certificate_file`";
        report.add(Mistake::new(cause, help).at(entry.origin));
    }
    if let Some(Err(fault)) = hash.map(|hash| check_hash(&hash.0)) {
        // Not placed, since the line may hold the password itself.
        let cause = format!("the `password_hash` of {} {fault}", entry.title);
        report.add(Mistake::new(
            cause,
            "make one with `taktgate hash-password`",
        ));
    }
    let roles = Some(roles(&entry.roles)).filter(|roles| !roles.is_empty());
    let roles = entry.require(roles, "roles", "[\"observer\"]", report);
    let certificate = match file.value() {
        Some(path) => {
            let bytes = secret_file::read_public(file, report)?;
            let parsed = X509::from_pem(&bytes).or_else(|_| X509::from_der(&bytes));
            Some(report.ok(parsed.and_then(|it| it.to_der()).map_err(|_| {
                let cause = format!("{} holds no X.509 certificate", path.display());
                Mistake::new(cause, "give one in PEM or DER").at(file.origin())
            }))?)
        }
        None => None,
    };
    Some(User {
        password_hash: hash.map(|hash| Secret::new(hash.0.clone().into_bytes())),
        certificate,
        roles: roles?,
    })
}

fn check_hash(text: &str) -> Result<(), String> {
    let hash = PasswordHash::new(text).ok().filter(|it| it.hash.is_some());
    let hash = hash.filter(|it| Algorithm::new(it.algorithm.as_str()).is_ok());
    let params = hash.and_then(|hash| Params::try_from(&hash).ok());
    let (params, (memory, passes)) = (params.ok_or("is not an Argon2 hash")?, MAX_COST);
    match params.m_cost() <= memory && params.t_cost() <= passes {
        true => Ok(()),
        false => Err(format!("costs more than m={memory},t={passes}")),
    }
}

fn check_certificates(
    entry: &Entry<model::Server>,
    users: &BTreeMap<String, User>,
    report: &mut Report,
) {
    let mut taken = BTreeMap::new();
    for (user, own) in users.values().zip(entry.user.values()) {
        let origin = own.certificate_file.origin();
        if let Some(other) = user
            .certificate
            .as_ref()
            .and_then(|it| taken.insert(it, origin))
        {
            let mistake = Mistake::new("two users have this certificate", "give each their own");
            report.add(mistake.at(origin).and(other, "the other"));
        }
    }
}
