//! What makes the way between a structure and its table lose nothing, in either direction.
//!
//! A field that the keys do not give back is stored under `kept`. A key that no field takes
//! becomes a property. Each counts only while it agrees with the rest.

use opcua_types::{self as ua, Variant};
use taktgate_part14::{Described, from_fields};

use super::keys::Keys;
use super::security::{dtls_keys, take_dtls};
use super::tree::{self, Table, Tree};
use super::values::{own_properties, pair, take_own};
use crate::model::component::Kept;

const NOT_PERSISTED: &str = "NotPersisted";
const DTLS: &str = "DtlsConnectionSettings";
/// The standard properties that are Durations, with their keys (Tables 4 and 46).
pub(super) const ERROR_DELAY: (&str, &str) = ("ErrorDelay", "error_delay");
pub(super) const SKS_RETRY: (&str, &str) = ("SksPullRetryInterval", "sks_pull_retry_interval");

/// The keys that may stay beside their field, since they can say more than it does. Such a
/// property lapses once the field says otherwise.
const SHADOWS: [&str; 6] = [
    "discovery_announce_rate",
    "json_dataset_message_content_mask",
    "publisher_id",
    "security_group",
    "target_variables",
    "variables",
];

type Fields = Vec<(&'static str, String)>;

/// A structure, without its name and the elements in it, that has a table.
pub(super) trait Element: Described + Clone {
    /// What its parents, or its dataset, tell.
    type Context<'a>: Copy;

    /// The standard properties that are Durations and have keys in its table.
    const DURATIONS: &'static [(&'static str, &'static str)] = &[ERROR_DELAY];
    /// Whether its table has `not_persisted`, and whether it has `dtls`.
    const HAS: (bool, bool) = (true, false);

    /// Leaves out each key that would have its default value.
    fn to_keys(&self, context: Self::Context<'_>) -> Result<Keys, String>;

    fn from_keys(keys: &mut Keys, context: Self::Context<'_>) -> Self;

    fn properties(&mut self) -> Option<&mut Option<Vec<ua::KeyValuePair>>>;
}

/// Also gives the keys that its properties carry, for [`add_own`].
pub(super) fn import<E: Element>(
    mut element: E,
    context: E::Context<'_>,
) -> Result<(Keys, Table), String> {
    let properties = element.properties().and_then(Option::take);
    let mut properties = properties.unwrap_or_default();
    let own = take_own(&mut properties)?;
    let mut keys = element.to_keys(context)?;
    let rebuilt = fields(&E::from_keys(&mut keys.clone(), context))?;
    let lost = fields(&element)?.into_iter().zip(rebuilt);
    let lost = lost.filter(|(given, rebuilt)| given != rebuilt);
    let kept: Table = (lost.map(|((name, xml), _)| (name.into(), xml.into()))).collect();
    properties.retain(|property| !standard::<E>(property, &mut keys));
    keys.set_pairs("properties", &properties)?;
    keys.set_some("kept", (!kept.is_empty()).then_some(Tree::Table(kept)));
    Ok((keys, own))
}

/// Adds the keys that properties carry. None may change what a field says: the server shows the
/// fields, and checks a client's rights to nodes by them alone.
pub(super) fn add_own<E: Element>(
    keys: &mut Keys,
    own: &Table,
    context: E::Context<'_>,
) -> Result<(), String> {
    if own.is_empty() {
        return Ok(());
    }
    let meaning = |keys: &Keys| fields(&E::from_keys(&mut keys.clone(), context));
    let put = |keys: &mut Keys, (key, value): (&String, &Tree)| match (keys.0.get_mut(key), value) {
        (Some(Tree::Table(given)), Tree::Table(more)) => tree::merge(given, more.clone()),
        _ => keys.set(key, value.clone()),
    };
    let meant = meaning(keys)?;
    let (shadows, others): (Vec<_>, Vec<_>) =
        (own.iter()).partition(|(key, _)| SHADOWS.contains(&key.as_str()));
    for shadow in shadows {
        let mut trial = keys.clone();
        put(&mut trial, shadow);
        if meaning(&trial).as_ref() == Ok(&meant) {
            *keys = trial;
        }
    }
    others.into_iter().for_each(|other| put(keys, other));
    match meaning(keys)?.iter().zip(&meant).find(|(a, b)| a != b) {
        None => Ok(()),
        Some(((field, _), _)) => Err(format!(
            "a `taktgate:` property would change its {field}: set that field instead"
        )),
    }
}

/// Whether the property is a standard one that has become a key.
fn standard<E: Element>(property: &ua::KeyValuePair, keys: &mut Keys) -> bool {
    let name = property.key.name.as_ref();
    let duration = E::DURATIONS.iter().find(|(known, _)| *known == name);
    match (&property.value, name, duration) {
        _ if property.key.namespace_index != 0 => return false,
        (Variant::Boolean(truth), NOT_PERSISTED, _) if E::HAS.0 => {
            keys.set("not_persisted", *truth);
        }
        (Variant::Double(millis), _, Some((_, key))) if *millis > 0.0 => {
            keys.set_period(key, *millis);
        }
        (Variant::ExtensionObject(object), DTLS, _)
            if let (true, Some(settings)) = (E::HAS.1, object.inner_as()) =>
        {
            keys.set("dtls", dtls_keys(settings));
        }
        _ => return false,
    }
    true
}

/// The keys that are left become its properties, if it has any, or else stay in `keys`.
pub(super) fn export<E: Element>(keys: &mut Keys, context: E::Context<'_>) -> E {
    let kept = keys.take::<Kept>("kept").map(|it| it.0).unwrap_or_default();
    let mut element = E::from_keys(keys, context);
    let mut restore = |kept: &[(String, String)]| {
        let restored = restored(&element, kept, context);
        restored.map(|restored| element = restored).is_some()
    };
    if !kept.is_empty() && !restore(&kept) {
        for field in kept.chunks(1) {
            restore(field);
        }
    }
    if let Some(properties) = element.properties() {
        let mut all = keys.pairs("properties");
        let persistence = keys.take::<bool>("not_persisted");
        all.extend(persistence.map(|truth| pair(0, NOT_PERSISTED, truth)));
        for (name, key) in E::DURATIONS {
            all.extend(keys.has(key).then(|| pair(0, name, keys.period(key))));
        }
        all.extend((keys.within("dtls", take_dtls)).map(|settings| pair(0, DTLS, settings)));
        all.extend(own_properties(&std::mem::take(&mut keys.0)));
        *properties = Some(all);
    }
    element
}

/// The element with these fields in place of its own, if that changes none of its keys' meaning.
fn restored<E: Element>(
    element: &E,
    kept: &[(String, String)],
    context: E::Context<'_>,
) -> Option<E> {
    let meaning = |element: &E| {
        let mut keys = element.to_keys(context).ok()?;
        fields(&E::from_keys(&mut keys, context)).ok()
    };
    let own = fields(element).ok()?;
    let trial = from_fields(own.iter().map(|(name, xml)| {
        let kept = kept.iter().find(|(kept, _)| kept == name);
        (*name, kept.map_or(xml, |(_, xml)| xml).as_str())
    }));
    let trial = trial.ok()?;
    (meaning(&trial)? == meaning(element)?).then_some(trial)
}

pub(super) fn fields(value: &impl Described) -> Result<Fields, String> {
    taktgate_part14::fields(value).map_err(|error| error.reason)
}
