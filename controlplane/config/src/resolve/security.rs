//! SecurityGroups, and how readers and WriterGroups use them (Part 14, 7.2.4.4.3).

use taktgate_plan::plan::{Mode, Security, SecurityGroup};

use super::keys;
use super::named::Named;
use crate::error::{Mistake, Report};
use crate::key_file;
use crate::model::{self, Entry, Model, Name, Setting};

pub(super) fn groups<'m>(model: &'m Model, report: &mut Report) -> Named<'m, SecurityGroup> {
    let with_service = keys::with_service(model);
    let mut groups = Named::new("security_group", &model.security_group, |name, entry| {
        report.ok(check_kind(entry))?;
        let has_service = entry.key_lifetime.origin().is_some() || with_service.contains(name);
        if entry.key_file.origin().is_some() || !has_service {
            return with_file(name, entry, report);
        }
        if entry
            .token_id
            .origin()
            .or(entry.first_token_id.origin())
            .is_some()
        {
            let title = &entry.title;
            report.warn(&format!(
                "a key service gives the token ids of {title}: remove its own"
            ));
        }
        (entry.complete()).map(|()| SecurityGroup::scheduled(name.into()))
    });
    for name in with_service {
        groups.imply(name, SecurityGroup::scheduled(name.into()));
    }
    groups
}

/// A group has one source of keys, and only the settings of that one.
fn check_kind(entry: &Entry<model::SecurityGroup>) -> Result<(), Mistake> {
    let (file, lifetime) = (entry.key_file.origin(), entry.key_lifetime.origin());
    let mut sources = [file, lifetime, entry.key_service.origin()]
        .into_iter()
        .flatten();
    if let (first, Some(second)) = (sources.next(), sources.next()) {
        let cause = format!("{} has two sources of keys", entry.title);
        let help = "keep one: `key_file`, `key_lifetime` to serve them, or `key_service`";
        return Err(Mistake::new(cause, help).at(second).and(first, "the other"));
    }
    let when_served = [
        entry.max_future_key_count.origin(),
        entry.max_past_key_count.origin(),
        entry.folder.origin(),
        entry.role_permissions.origin(),
        file.and(entry.security_group_id.origin()),
    ];
    match when_served.into_iter().flatten().next() {
        Some(origin) if lifetime.is_none() && !entry.incomplete => {
            let cause = "this has no effect on a group that the gateway does not serve";
            Err(Mistake::new(cause, "remove it, or serve the group with `key_lifetime`").at(origin))
        }
        _ => Ok(()),
    }
}

fn with_file(
    name: &str,
    entry: &Entry<model::SecurityGroup>,
    report: &mut Report,
) -> Option<SecurityGroup> {
    let policy = entry.require(entry.policy.get(), "policy", "\"aes256-ctr\"", report);
    let token_id = entry.require(entry.token_id.number(), "token_id", "1", report);
    let path = entry.require(entry.key_file.value(), "key_file", "\"cell.key\"", report)?;
    let (policy, token_id) = (policy?, token_id?);
    entry.complete()?;
    let file = report.ok(key_file::read(path, policy).map_err(|m| m.at(entry.key_file.origin())))?;
    if file.is_public {
        let (title, path) = (&entry.title, path.display());
        report.warn(&format!(
            "other users can read {path}, which holds the keys of {title}: `chmod 600` it"
        ));
    }
    let (first, count) = (
        entry.first_token_id.number().unwrap_or(token_id),
        file.keys.len(),
    );
    let keys: Vec<_> = (first..=u32::MAX).zip(file.keys).collect();
    let last = keys.last()?.0;
    let mistake = if keys.len() < count {
        Mistake::new(
            format!("the ids of the file's {count} keys would pass {last}"),
            "start from a lower id",
        )
        .at(entry.first_token_id.origin())
    } else if !(first..=last).contains(&token_id) {
        Mistake::new(
            format!("the key file has no key {token_id}: its ids run from {first} to {last}"),
            "append the new key to the file before you raise `token_id`",
        )
        .and(entry.first_token_id.origin(), "the id of its first key")
    } else {
        if count > 1 && entry.first_token_id.value().is_none() {
            report.warn(&format!(
                "{} has {count} keys and no `first_token_id`, so raising `token_id` would \
                 renumber them and not rotate: add `first_token_id = {first}`",
                entry.title
            ));
        }
        return Some(SecurityGroup {
            name: name.to_owned(),
            policy,
            token_id,
            keys,
        });
    };
    report.add(mistake.at(entry.token_id.origin()));
    None
}

/// What the `security_group` and `security_mode` of `user` ask for, which may be nothing.
pub(super) fn of<S>(
    user: &Entry<S>,
    (group, mode): (&Setting<Name>, &Setting<Option<Mode>>),
    groups: &Named<'_, SecurityGroup>,
    report: &mut Report,
) -> Option<Option<Security>> {
    match (group.origin(), mode.get()) {
        (None, None | Some(None)) => Some(None),
        (Some(origin), Some(None)) => {
            let cause = "`security_group` has no effect with the mode none";
            let mistake = Mistake::new(cause, "remove it, or choose another mode").at(origin);
            report.add(mistake.and(mode.origin(), "the mode"));
            None
        }
        (_, mode) => Some(Some(Security {
            group: groups.index(user, group, report)?,
            mode: mode.flatten().unwrap_or(Mode::SignAndEncrypt),
        })),
    }
}
