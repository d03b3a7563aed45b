//! What the methods of 8.5 to 8.7 do to the configuration. The supervisor checks the rest.

use opcua::types::{PubSubKeyPushTargetDataType, SecurityGroupDataType, StatusCode, UAString};
use taktgate_control_plan::keys::{
    FUTURE_KEY_COUNT, KEY_LIFETIME, LIFETIMES, MAX_KEY_COUNT, MIN_PUSHED_KEYS, Policy,
    RETRY_INTERVAL,
};
use taktgate_edit::{Document, Refusal};

use super::folders::{MAX_DEPTH, MAX_FOLDERS, Path, Side, path_of};
use super::tree::{POLICIES, Thing, id_of, milliseconds};

/// The longest name, in bytes.
const MAX_NAME: usize = 255;

fn invalid(reason: &str) -> Refusal {
    Refusal::new(StatusCode::BadInvalidArgument, reason)
}

fn check_name(name: &str) -> Result<(), Refusal> {
    match (1..=MAX_NAME).contains(&name.len()) && !name.contains(char::is_control) {
        true => Ok(()),
        false => Err(invalid(
            "a name has 1 to 255 bytes, and no control character",
        )),
    }
}

/// A Duration argument, of which 0 asks for the default.
fn duration(given: f64, default: std::time::Duration) -> Result<f64, Refusal> {
    match given {
        0.0 => Ok(milliseconds(default)),
        _ if given > 0.0 => Ok(given),
        _ => Err(invalid("a duration is not negative")),
    }
}

/// Fills in the defaults, and brings the rest within our limits (8.5.2).
fn revise_group(group: &SecurityGroupDataType) -> Result<SecurityGroupDataType, Refusal> {
    let policy = match group.security_policy_uri.as_ref() {
        "" => POLICIES[0],
        uri => Policy::from_uri(uri).ok_or_else(|| invalid("that policy is not supported"))?,
    };
    let [shortest, longest] = [*LIFETIMES.start(), *LIFETIMES.end()].map(milliseconds);
    Ok(SecurityGroupDataType {
        key_lifetime: duration(group.key_lifetime, KEY_LIFETIME)?.clamp(shortest, longest),
        security_policy_uri: policy.uri().into(),
        max_future_key_count: match group.max_future_key_count {
            0 => FUTURE_KEY_COUNT,
            count => count.min(MAX_KEY_COUNT),
        },
        max_past_key_count: group.max_past_key_count.min(MAX_KEY_COUNT),
        ..group.clone()
    })
}

fn revise_target(
    target: &PubSubKeyPushTargetDataType,
) -> Result<PubSubKeyPushTargetDataType, Refusal> {
    Ok(PubSubKeyPushTargetDataType {
        retry_interval: duration(target.retry_interval, RETRY_INTERVAL)?,
        requested_key_count: match target.requested_key_count {
            0 => MIN_PUSHED_KEYS,
            1..MIN_PUSHED_KEYS => return Err(invalid("RequestedKeyCount is three at least")),
            count => count,
        },
        ..target.clone()
    })
}

/// The status of an Add method that finds the name taken.
fn found(is_same: bool) -> Result<StatusCode, Refusal> {
    let reason = "one of that name is there, with other settings";
    (is_same.then_some(StatusCode::GoodDataIgnored))
        .ok_or_else(|| Refusal::new(StatusCode::BadNodeIdExists, reason))
}

pub(super) fn add_group(
    document: &mut Document,
    group: &SecurityGroupDataType,
) -> Result<StatusCode, Refusal> {
    check_name(group.name.as_ref())?;
    let new = revise_group(group)?;
    let groups = document.security_groups.get_or_insert_default();
    let Some(old) = (groups.iter()).find(|it| it.name == new.name || id_of(it) == id_of(&new))
    else {
        groups.push(new);
        return Ok(StatusCode::Good);
    };
    let settings = |it: SecurityGroupDataType| {
        let counts = (it.max_future_key_count, it.max_past_key_count);
        (
            id_of(&it).to_owned(),
            it.key_lifetime,
            it.security_policy_uri,
            counts,
        )
    };
    found(settings(revise_group(old)?) == settings(new))
}

pub(super) fn add_target(
    document: &mut Document,
    target: &PubSubKeyPushTargetDataType,
) -> Result<StatusCode, Refusal> {
    check_name(target.application_uri.as_ref())?;
    let new = revise_target(target)?;
    let targets = document.pub_sub_key_push_targets.get_or_insert_default();
    let Some(old) = (targets.iter()).find(|it| it.application_uri == new.application_uri) else {
        targets.push(new);
        return Ok(StatusCode::Good);
    };
    let settings = |it: PubSubKeyPushTargetDataType| {
        let texts = [it.endpoint_url, it.security_policy_uri].map(|it| it.as_ref().to_owned());
        let token = it.user_token_type.token_type;
        (texts, token, it.requested_key_count, it.retry_interval)
    };
    found(settings(revise_target(old)?) == settings(new))
}

pub(super) fn add_folder(document: &mut Document, side: Side, path: &Path) -> Result<(), Refusal> {
    check_name(path.last().map_or("", |it| it))?;
    let mut folders = side.folders(document);
    if !folders.insert(path.clone()) {
        return Err(StatusCode::BadBrowseNameDuplicated.into());
    }
    if path.len() > MAX_DEPTH || folders.len() > MAX_FOLDERS {
        return Err(invalid("there may be 256 folders, 32 deep"));
    }
    side.keep(document, &folders);
    Ok(())
}

/// Removes a group, a target, or a folder with all that is in it. The folders around it stay.
pub(super) fn remove(document: &mut Document, side: Side, thing: &Thing) {
    let is_within = |path: &Path| matches!(thing, Thing::Folder(_, it) if path.starts_with(it));
    let mut folders = side.folders(document);
    folders.retain(|it| !is_within(it));
    side.keep(document, &folders);
    if side == Side::Targets {
        if let Some(targets) = &mut document.pub_sub_key_push_targets {
            targets.retain(|it| {
                *thing != Thing::Target(it.application_uri.as_ref().into())
                    && !is_within(&path_of(&it.push_target_folder))
            });
        }
        return;
    }
    let is_gone = |it: &mut SecurityGroupDataType| {
        *thing == Thing::Group(id_of(it).into()) || is_within(&path_of(&it.security_group_folder))
    };
    let groups = document.security_groups.get_or_insert_default();
    let gone: Vec<_> = groups.extract_if(.., is_gone).collect();
    let targets = document.pub_sub_key_push_targets.iter_mut().flatten();
    for pushed in targets.filter_map(|it| it.security_groups.as_mut()) {
        pushed.retain(|entry| !gone.iter().any(|group| is_named(group, entry)));
    }
}

fn is_named(group: &SecurityGroupDataType, entry: &UAString) -> bool {
    entry.as_ref() == id_of(group) || *entry == group.name
}

/// Connects a group to a target or disconnects it, and gives the operation's result (8.6.3, 8.6.4).
pub(super) fn connect(document: &mut Document, uri: &str, id: &str, wanted: bool) -> StatusCode {
    let mut targets = document.pub_sub_key_push_targets.iter_mut().flatten();
    let mut groups = document.security_groups.iter().flatten();
    let (Some(target), Some(group)) = (
        targets.find(|it| it.application_uri.as_ref() == uri),
        groups.find(|it| id_of(it) == id),
    ) else {
        return StatusCode::BadNodeIdUnknown;
    };
    let pushed = target.security_groups.get_or_insert_default();
    match (pushed.iter().position(|it| is_named(group, it)), wanted) {
        (Some(_), true) => return StatusCode::GoodEntryReplaced,
        (None, false) => return StatusCode::BadNodeIdUnknown,
        (None, true) => pushed.push(id.into()),
        (Some(at), false) => drop(pushed.remove(at)),
    }
    StatusCode::Good
}
