//! The key service and its client: the groups that have no key file, and the push targets.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use taktgate_control_plan::keys::{
    FUTURE_KEY_COUNT, Grantee, LIFETIMES, MAX_KEY_COUNT, MAX_SERVED, MIN_PUSHED_KEYS, Peer,
    PushTarget, RETRY_INTERVAL, ReceivedGroup, ServedGroup,
};
use taktgate_control_plan::server::Role;
use taktgate_control_plan::{ChannelMode, ControlPlan, Login, Node, OpcUaConnection};
use taktgate_plan::plan::{Policy, SecurityGroup};
use taktgate_uadp::Identifier;

use super::named::Named;
use crate::error::{Mistake, Report, quoted};
use crate::model::keys::{self, KeyService, UserToken};
use crate::model::{Entry, Located, Model, Setting, U32, show};
use crate::source::Origin;
use crate::suggest::hint;

/// The least notice of void keys: time for subscribers to see it, and to ask.
const RESET_NOTICE: Duration = Duration::from_secs(2);
/// The bit of that name in a PermissionType.
const CALL: u32 = 1 << 12;

/// A reader or a writer group, as far as its keys go.
struct User<'m> {
    group: &'m str,
    services: &'m [Located<KeyService>],
    connection: Option<&'m str>,
    keep_alive_time: Option<Duration>,
}

/// Those that name a security group.
fn users(model: &Model) -> impl Iterator<Item = User<'_>> {
    let readers = model.reader.values().filter_map(|it| {
        Some(User {
            group: it.security_group.text()?,
            services: it.key_service.items(),
            connection: it.connection.text(),
            keep_alive_time: None,
        })
    });
    let groups = model.writer_group.values().map(|it| &it.settings);
    let requestors = model.requestor.values().map(|it| &it.group);
    let groups = groups.chain(requestors).filter_map(|it| {
        Some(User {
            group: it.security_group.text()?,
            services: it.key_service.items(),
            connection: it.connection.text(),
            keep_alive_time: it.keep_alive_time.duration(),
        })
    });
    readers.chain(groups)
}

fn default_services(model: &Model) -> &[Located<KeyService>] {
    (model.pubsub.as_ref()).map_or(&[], |it| it.key_service.items())
}

/// The names of the groups for which a key service is given.
pub(super) fn with_service(model: &Model) -> BTreeSet<&str> {
    let has_default = !default_services(model).is_empty();
    let users = users(model).filter(|it| has_default || !it.services.is_empty());
    let tables = model.security_group.iter();
    let tables = tables.filter(|(_, it)| has_default || !it.key_service.items().is_empty());
    (users.map(|it| it.group).chain(tables.map(|it| &**it.0))).collect()
}

/// Adds the groups and the push targets to `plan`, with the connections that they need.
pub(super) fn add(
    mut plan: ControlPlan,
    model: &Model,
    groups: &Named<'_, SecurityGroup>,
    report: &mut Report,
) -> Option<ControlPlan> {
    let mut users_of = BTreeMap::<_, Vec<_>>::new();
    users(model).for_each(|it| users_of.entry(it.group).or_default().push(it));
    for group in groups.each() {
        let (group, name) = (group?, group?.name.clone());
        let table = model.security_group.get(&name);
        if !group.is_scheduled() {
            if (users_of.get(&*name).into_iter().flatten()).any(|it| !it.services.is_empty()) {
                report.warn(&format!(
                    "security_group.{name} has a key file, so no `key_service` is asked for it"
                ));
            }
            plan.keys.files.insert(name, group.clone());
        } else if let Some(entry) = table.filter(|it| it.key_lifetime.origin().is_some()) {
            let served = served(&name, entry, &plan, report)?;
            plan.keys.served.insert(name, served);
        } else {
            let users = users_of.remove(&*name).unwrap_or_default();
            let received = report.ok(received(&name, &users, model, &mut plan))?;
            plan.keys.received.insert(name, received);
        }
    }
    for (name, entry) in &model.push_target {
        let target = push_target(name, entry, &mut plan, report)?;
        plan.keys.push_targets.insert(name.clone(), target);
    }
    Some(plan)
}

fn served(
    name: &str,
    entry: &Entry<keys::SecurityGroup>,
    plan: &ControlPlan,
    report: &mut Report,
) -> Option<ServedGroup> {
    let id = entry.security_group_id.text().unwrap_or(name);
    let key_lifetime = entry.key_lifetime.duration()?;
    let mistake = if !LIFETIMES.contains(&key_lifetime) {
        let help = format!("give {} or more", show(*LIFETIMES.start()));
        Some(Mistake::new("this lifetime is too short", help).at(entry.key_lifetime.origin()))
    } else if let Some((other, _)) = plan.keys.serving(id) {
        let cause = format!("security_group.{other} has the id {} too", quoted(id));
        Some(Mistake::new(cause, "give each its own `security_group_id`").at(entry.origin))
    } else {
        too_many(
            plan.keys.served.len(),
            "served security groups",
            entry.origin,
        )
    };
    report.ok(mistake.map_or(Ok(()), Err))?;
    let mut count = |setting: &Setting<U32>, key: &str| {
        let count = setting.non_null()?;
        if count > MAX_KEY_COUNT {
            report.warn(&format!(
                "the `{key}` of {} is cut to {MAX_KEY_COUNT}",
                entry.title
            ));
        }
        Some(count.min(MAX_KEY_COUNT))
    };
    let future = count(&entry.max_future_key_count, "max_future_key_count");
    let past = count(&entry.max_past_key_count, "max_past_key_count");
    Some(ServedGroup {
        id: id.into(),
        policy: entry.policy.get().unwrap_or(Policy::Aes256Ctr),
        key_lifetime,
        max_future_key_count: future.unwrap_or(FUTURE_KEY_COUNT),
        max_past_key_count: past.unwrap_or(0),
        grantees: match entry.role_permissions.value().filter(|it| !it.is_empty()) {
            None => vec![Grantee::Role(Role::SecurityKeyAccess)],
            Some(all) => all.iter().filter_map(|it| grantee(it, report)).collect(),
        },
    })
}

fn too_many(count: usize, what: &str, origin: Origin) -> Option<Mistake> {
    let cause = format!("there are more than {MAX_SERVED} {what}");
    (count >= MAX_SERVED)
        .then(|| Mistake::new(cause, "share them out among several gateways").at(origin))
}

/// Whom an entry lets fetch the keys (8.3.2). A role with a String identifier is that user.
fn grantee(entry: &Entry<keys::RolePermission>, report: &mut Report) -> Option<Grantee> {
    let role = entry.require(entry.role.value(), "role", "\"i=25603\"", report)?;
    if entry.require(entry.permissions.number(), "permissions", "4096", report)? & CALL == 0 {
        return None;
    }
    let known = [
        (15_644, Grantee::Anonymous),
        (15_656, Grantee::AuthenticatedUser),
        (15_668, Grantee::Role(Role::Observer)),
        (15_680, Grantee::Role(Role::Operator)),
        (15_716, Grantee::Role(Role::ConfigureAdmin)),
        (25_565, Grantee::Role(Role::SecurityKeyAdmin)),
        (25_584, Grantee::Role(Role::SecurityKeyPush)),
        (25_603, Grantee::Role(Role::SecurityKeyAccess)),
    ];
    if let Node::Id(_, Identifier::String(Some(user))) = role {
        return Some(Grantee::User(user.clone()));
    }
    let found = known.into_iter().find(|it| *role == Node::standard(it.0));
    if found.is_none() {
        let (role, title) = (quoted(&role.to_string()), &entry.title);
        report.warn(&format!("no session can have the role {role} of {title}"));
    }
    found.map(|it| it.1)
}

fn urls(service: &KeyService) -> impl Iterator<Item = &String> {
    let others = service.discovery_urls.iter();
    (service.url.iter()).chain(others.filter(|it| service.url.as_ref() != Some(it)))
}

fn received(
    name: &str,
    users: &[User<'_>],
    model: &Model,
    plan: &mut ControlPlan,
) -> Result<ReceivedGroup, Mistake> {
    let table = model.security_group.get(name);
    let lists = (table.map(|it| it.key_service.items()).into_iter())
        .chain(users.iter().map(|it| it.services));
    let mut lists = lists.filter(|it| !it.is_empty());
    let list = lists.next().unwrap_or(default_services(model));
    let gist = |list: &[Located<KeyService>]| -> Vec<(Vec<String>, _, _)> {
        let each = list.iter().map(|it| &it.value);
        (each.map(|it| {
            (
                urls(it).cloned().collect(),
                it.application_uri.clone(),
                it.push,
            )
        }))
        .collect()
    };
    if let Some(other) = lists.find(|it| gist(it) != gist(list)) {
        let cause = format!(
            "the security group {} has two lists of key services",
            quoted(name)
        );
        let help = "make them equal; for two services' groups of one id, write two \
                    [security_group.NAME] with that `security_group_id`";
        return Err(Mistake::new(cause, help)
            .at(other[0].origin)
            .and(Some(list[0].origin), "the other"));
    }
    let mut services = Vec::new();
    for Located { value, origin } in list.iter().filter(|it| !it.value.push) {
        if urls(value).next().is_none() {
            let help = "give its `url`, or `push = true` if it calls SetSecurityKeys";
            return Err(Mistake::new("this key service has no address", help).at(*origin));
        }
        for url in urls(value) {
            services.push(peer(url, value, plan).map_err(|it| it.at(*origin))?);
        }
    }
    if services.is_empty() && plan.opcua_servers.is_empty() {
        let mistake = Mistake::new(
            "keys cannot be pushed to a gateway with no server",
            "add an [opcua_server.NAME]",
        );
        return Err(mistake.at(list.first().map(|it| it.origin)));
    }
    let has_push = list.iter().any(|it| it.value.push);
    let pushers = list.iter().filter(|it| it.value.push == has_push);
    let connections = users
        .iter()
        .filter_map(|it| model.connection.get(it.connection?));
    let retry = connections.filter_map(|it| it.sks_pull_retry_interval.duration());
    let notices = users.iter().filter_map(|it| Some(5 * it.keep_alive_time?));
    Ok(ReceivedGroup {
        id: (table
            .and_then(|it| it.security_group_id.text())
            .unwrap_or(name))
        .into(),
        policy: table.and_then(|it| it.policy.get()),
        services,
        pushers: pushers.map(|it| it.value.application_uri.clone()).collect(),
        retry_interval: retry.min().unwrap_or(RETRY_INTERVAL),
        reset_notice: notices.fold(RESET_NOTICE, Duration::max),
    })
}

/// The way to the server at `url`: the encrypted connection with that URL, or else a new one.
fn peer(url: &str, wanted: &KeyService, plan: &mut ControlPlan) -> Result<Peer, Mistake> {
    let has_login = |login: &Login| match wanted.user_token {
        None | Some(UserToken::Anonymous) => true,
        Some(UserToken::UserName) => matches!(login, Login::UserName { .. }),
        Some(UserToken::Certificate) => matches!(login, Login::Certificate { .. }),
        Some(UserToken::IssuedToken) => false,
    };
    let all = &mut plan.opcua_connections;
    let given = all.iter().find(|(name, it)| {
        !name.starts_with(url)
            && it.endpoint_url.trim_end_matches('/') == url.trim_end_matches('/')
            && it.security_mode == ChannelMode::SignAndEncrypt
            && has_login(&it.login)
    });
    let mut settings = given.map_or_else(
        || OpcUaConnection {
            max_reconnect_delay: RETRY_INTERVAL,
            // The ApplicationUri is what names a key service (6.2.5.4).
            check_host_name: wanted.application_uri.is_none(),
            ..OpcUaConnection::new(url.into())
        },
        |(_, it)| it.clone(),
    );
    if !has_login(&settings.login) {
        return Err(Mistake::new(
            format!("there is no login of that kind for {}", quoted(url)),
            "add an encrypted [opcua_connection.NAME] with this `endpoint_url`, and a user name or \
             a certificate; issued tokens are not supported",
        ));
    }
    settings.security_policy = wanted.security_policy.or(settings.security_policy);
    let same = all.iter().find(|(_, it)| **it == settings);
    let connection = same.map(|(name, _)| name.clone()).unwrap_or_else(|| {
        let mut names = std::iter::once(url.into()).chain((2..).map(|n| format!("{url} ({n})")));
        names.find(|it| !all.contains_key(it)).unwrap_or_default()
    });
    all.insert(connection.clone(), settings);
    Ok(Peer {
        connection,
        application_uri: wanted.application_uri.clone(),
    })
}

fn push_target(
    name: &str,
    entry: &Entry<keys::PushTarget>,
    plan: &mut ControlPlan,
    report: &mut Report,
) -> Option<PushTarget> {
    let example = "\"opc.tcp://10.0.0.5:4840\"";
    let url = entry.require(entry.endpoint_url.value(), "endpoint_url", example, report)?;
    entry.complete()?;
    let uri = entry.application_uri.value().map_or(name, |it| &it.0);
    let count = entry.requested_key_count.non_null();
    let mistake = if count.is_some_and(|it| it < MIN_PUSHED_KEYS) {
        let mistake = Mistake::new("a push holds three keys at least", "give 3 or more");
        Some(mistake.at(entry.requested_key_count.origin()))
    } else if let Some((other, _)) = plan.keys.target(uri) {
        let cause = format!(
            "push_target.{other} has the ApplicationUri {} too",
            quoted(uri)
        );
        Some(Mistake::new(cause, "list all of its `security_groups` in one table").at(entry.origin))
    } else {
        too_many(plan.keys.push_targets.len(), "push targets", entry.origin)
    };
    report.ok(mistake.map_or(Ok(()), Err))?;
    let served = &plan.keys.served;
    let groups = entry.security_groups.items().iter().map(|it| {
        let name = it.value.0.as_str();
        let found = plan.keys.serving(name).or(served.get_key_value(name));
        found.map(|it| it.0.clone()).ok_or_else(|| {
            let help = match served.is_empty() {
                true => "a [security_group.NAME] with a `key_lifetime` is served".into(),
                false => hint(name, "it serves", served.keys().map(String::as_str)),
            };
            let cause = format!("this gateway serves no security group {}", quoted(name));
            Mistake::new(cause, help).at(it.origin)
        })
    });
    let security_groups: BTreeSet<_> = report.ok(groups.collect())?;
    let wanted = KeyService {
        application_uri: Some(uri.into()),
        security_policy: entry.security_policy.get(),
        user_token: entry.user_token.get(),
        ..KeyService::default()
    };
    Some(PushTarget {
        peer: report
            .ok(peer(&url.0, &wanted, plan).map_err(|it| it.at(entry.user_token.origin())))?,
        requested_key_count: count.unwrap_or(MIN_PUSHED_KEYS),
        retry_interval: entry.retry_interval.duration().unwrap_or(RETRY_INTERVAL),
        security_groups: security_groups.into_iter().collect(),
    })
}
