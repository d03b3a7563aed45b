//! An endpoint's QoS: its own settings, then those of its profile and that one's bases.

use std::time::Duration;

use taktgate_plan::plan::Representation;
use taktgate_rtps::{
    Durability, History, Liveliness, Ownership, Qos, Reliability, TypeConsistency, wildcard_matches,
};

use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Entry, Located, Model, Name, QosProfile, Role, Setting};
use crate::source::Origin;
use crate::suggest::hint;

/// The most profiles that one endpoint or profile inherits from.
const MAX_BASES: usize = 32;

/// Reports the bases that do not exist or lead in a circle, and a second default profile.
pub(super) fn check_profiles(model: &Model, report: &mut Report) {
    for (name, profile) in &model.qos_profile {
        let mut reached: Vec<&Located<Name>> = Vec::new();
        for base in bases(profile) {
            find(model, base, report);
            reached.push(base);
        }
        let mut next = 0;
        while let Some(&base) = reached.get(next) {
            next += 1;
            let cause = if base.value.0 == *name {
                "inherits from itself".to_owned()
            } else if next > MAX_BASES {
                format!("inherits from more than {MAX_BASES} profiles")
            } else {
                let further = model.qos_profile.get(&base.value.0).into_iter();
                for base in further.flat_map(|profile| bases(profile)) {
                    if reached.len() <= MAX_BASES && !reached.contains(&base) {
                        reached.push(base);
                    }
                }
                continue;
            };
            let mistake = Mistake::new(format!("{} {cause}", profile.title), "remove a base");
            report.add(mistake.at(base.origin));
            break;
        }
    }
    let mut defaults = defaults(model).map(|profile| profile.default.origin());
    if let (Some(first), Some(second)) = (defaults.next(), defaults.next()) {
        let mistake = Mistake::new("two QoS profiles are the default", "keep one").at(second);
        report.add(mistake.and(first, "the other"));
    }
}

fn defaults(model: &Model) -> impl Iterator<Item = &Entry<QosProfile>> {
    let profiles = model.qos_profile.values();
    profiles.filter(|profile| profile.default.get() == Some(true))
}

/// Each base that a part of the profile names, once.
fn bases(profile: &QosProfile) -> Vec<&Located<Name>> {
    let parts = [
        &profile.datawriter,
        &profile.datareader,
        &profile.topic,
        &profile.publisher,
        &profile.subscriber,
    ];
    let filtered = profile.filtered.value().into_iter().flatten();
    let mut names: Vec<_> = (parts.into_iter().flatten().map(|part| &part.settings))
        .chain(filtered.map(|filtered| &filtered.qos))
        .chain([&profile.common])
        .filter_map(|qos| qos.qos_profile.located())
        .collect();
    names.sort_by_key(|name| &name.value.0);
    names.dedup();
    names
}

fn find<'m>(
    model: &'m Model,
    name: &Located<Name>,
    report: &mut Report,
) -> Option<&'m Entry<QosProfile>> {
    let (text, profiles) = (&name.value.0, &model.qos_profile);
    let found = profiles.get(text);
    if found.is_none() {
        report.add_with(|| {
            let help = if profiles.is_empty() {
                "add a [qos_profile.NAME] table, or give the file that has it".to_owned()
            } else {
                let names = profiles.keys().map(String::as_str);
                hint(text, "the configuration has", names)
            };
            Mistake::new(format!("unknown QoS profile {}", quoted(text)), help).at(name.origin)
        });
    }
    found
}

/// The tables that an endpoint's policies come from. The first that gives a policy decides.
struct Layers<'m> {
    tables: Vec<&'m model::Qos>,
    profiles: Vec<&'m str>,
}

impl<'m> Layers<'m> {
    fn add(&mut self, model: &'m Model, profile: &'m Entry<QosProfile>, role: Role, topic: &str) {
        if self.profiles.len() > MAX_BASES || self.profiles.contains(&&*profile.title) {
            return;
        }
        self.profiles.push(&profile.title);
        let part = |role, unfiltered: &'m Option<Entry<model::Qos>>| {
            let mut filtered = profile.filtered.value().into_iter().flatten();
            filtered
                .find(|it| it.role == role && wildcard_matches(&it.topic_filter.0, topic))
                .map(|it| &it.qos)
                .or(unfiltered.as_deref())
        };
        let (endpoint, group) = match role {
            Role::Writer => (&profile.datawriter, &profile.publisher),
            Role::Reader => (&profile.datareader, &profile.subscriber),
        };
        let parts = [
            part(Some(role), endpoint),
            group.as_deref(),
            part(None, &profile.topic),
            Some(&profile.common),
        ];
        self.tables.extend(parts.into_iter().flatten());
        for part in parts.into_iter().flatten() {
            let base = part.qos_profile.text();
            if let Some(base) = base.and_then(|name| model.qos_profile.get(name)) {
                self.add(model, base, role, topic);
            }
        }
    }

    fn get<T>(&self, key: impl Fn(&'m model::Qos) -> &'m Setting<T>) -> &'m Setting<T> {
        let mut settings = self.tables.iter().map(|&table| key(table));
        let given = settings.find(|setting| setting.value().is_some());
        given.unwrap_or_else(|| key(self.tables[0]))
    }
}

/// The QoS of an endpoint on `topic` whose own settings are `own`. What nothing gives is as in
/// `defaults`, except that a durable endpoint is reliable and keeps the last sample of each instance.
pub(super) fn resolve(
    model: &Model,
    own: &model::Qos,
    role: Role,
    topic: &str,
    defaults: Qos,
    report: &mut Report,
) -> Option<Qos> {
    let mut layers = Layers {
        tables: vec![own],
        profiles: Vec::new(),
    };
    let profile = match own.qos_profile.located() {
        Some(name) => Some(find(model, name, report)?),
        None => self::defaults(model).next(),
    };
    if let Some(profile) = profile {
        layers.add(model, profile, role, topic);
    }
    let qos = merge(&layers, role, defaults);
    let before = report.count();
    check(&qos, &layers, role, report);
    (report.count() == before).then_some(qos)
}

fn merge(layers: &Layers<'_>, role: Role, mut qos: Qos) -> Qos {
    macro_rules! take {
        ($($key:ident $(as $field:ident)? $(=> $convert:expr)?),* $(,)?) => {$(
            if let Some(value) = layers.get(|table| &table.$key).get() {
                take!(@field $key $($field)?, take!(@value value $(, $convert)?));
            }
        )*};
        (@field $key:ident, $value:expr) => { qos.$key = $value };
        (@field $key:ident $field:ident, $value:expr) => { qos.$field = $value };
        (@value $value:ident) => { $value };
        (@value $value:ident, $convert:expr) => { Some($value).map($convert).unwrap_or_default() };
    }
    take!(durability);
    if qos.is_durable() {
        (qos.reliability, qos.history) = (Reliability::Reliable, History::KeepLast(1));
    }
    take!(liveliness);
    if qos.liveliness == Liveliness::Automatic {
        // The default lease is meant for the default kind.
        qos.liveliness_lease = None;
    }
    take! {
        reliability, history, ownership, destination_order, type_information,
        deadline => |span| span.0,
        latency_budget => |span| span.0.unwrap_or(Duration::MAX),
        lease_duration as liveliness_lease => |span| span.0,
        history_depth as max_samples => |depth| depth.0 as usize,
        max_instances => |number| number.0,
        max_sample_size => |number| number.0,
    }
    if role == Role::Writer {
        take! {
            ownership_strength, autodispose,
            lifespan => |span| span.0,
            instance_timeout => |span| span.0,
            fragment_size => |size| Some(size.0),
            heartbeat_period => |period| period.0,
        }
    }
    if role == Role::Reader {
        qos.type_consistency = consistency(layers, qos.type_consistency);
    }
    if let History::KeepLast(depth) = qos.history
        && layers.get(|table| &table.history_depth).value().is_none()
    {
        qos.max_samples = qos.max_samples.max(depth as usize);
    }
    let partition = layers.get(|table| &table.partition);
    if partition.value().is_some() {
        let names = partition.items().iter();
        qos.partitions = names.map(|name| name.value.0.clone()).collect();
    }
    let representations = layers.get(|table| &table.data_representation).items();
    if !representations.is_empty() {
        let ids = representations.iter().map(|it| match it.value {
            Representation::Xcdr1 => Qos::XCDR1,
            Representation::Xcdr2 => Qos::XCDR2,
        });
        qos.representations = ids.collect();
    }
    qos
}

fn consistency(layers: &Layers<'_>, usual: TypeConsistency) -> TypeConsistency {
    macro_rules! policy {
        ($($field:ident: $key:ident),*) => {
            TypeConsistency { $($field: layers.get(|table| &table.$key).get().unwrap_or(usual.$field)),* }
        };
    }
    policy!(coercion: type_coercion,
        ignore_sequence_bounds: ignore_sequence_bounds,
        ignore_string_bounds: ignore_string_bounds,
        ignore_member_names: ignore_member_names,
        prevent_type_widening: prevent_type_widening,
        force_type_validation: force_type_validation)
}

/// A profile serves many endpoints, so only an endpoint's own settings must all have an effect.
fn check(qos: &Qos, layers: &Layers<'_>, role: Role, report: &mut Report) {
    let own = layers.tables[0];
    let mut refuse = |wrong: bool, origins: &[Option<Origin>], cause: &str, help: &str| {
        for &origin in origins.iter().flatten().filter(|_| wrong) {
            report.add(Mistake::new(cause, help).at(origin));
        }
    };
    if role == Role::Reader {
        refuse(
            !qos.type_information,
            &own.of_readers(),
            "this has no effect on a reader that matches by the type's name",
            "remove it, or `type_information = false`",
        );
        let cause = "this is a policy of a DDS writer, and the endpoint reads";
        return refuse(true, &own.of_writers(), cause, "remove it");
    }
    let cause = "this is a policy of a DDS reader, and the endpoint writes";
    refuse(true, &own.of_readers(), cause, "remove it");
    refuse(
        qos.reliability == Reliability::BestEffort,
        &[
            own.history.origin(),
            own.history_depth.origin(),
            own.heartbeat_period.origin(),
        ],
        "this has no effect on a best-effort writer, which repairs nothing",
        "remove it, or set `reliability = \"reliable\"`",
    );
    refuse(
        qos.ownership == Ownership::Shared,
        &[own.ownership_strength.origin()],
        "strength has no effect where ownership is shared",
        "remove it, or set `ownership = \"exclusive\"`",
    );
    refuse(
        qos.durability > Durability::TransientLocal,
        &[layers.get(|table| &table.durability).origin()],
        "the gateway stores no samples beyond the life of their writer",
        "use \"transient_local\"",
    );
    refuse(
        qos.fragment_size.is_some_and(|size| size % 4 != 0),
        &[layers.get(|table| &table.fragment_size).origin()],
        "this fragment size is not a multiple of 4",
        "round it down; 1344 fits an Ethernet frame",
    );
    refuse(
        matches!(qos.history, History::KeepLast(depth) if depth as usize > qos.max_samples),
        &[layers.get(|table| &table.history_depth).origin()],
        "the whole history is smaller than what it is to keep of each instance",
        "raise this to the depth times the number of instances",
    );
}
