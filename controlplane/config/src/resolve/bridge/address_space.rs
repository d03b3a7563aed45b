//! What a server shows of DDS: domains, topics and topic groups (gateway specification, 10.2).

use std::collections::{BTreeMap, HashMap};

use taktgate_control_plan::Participant;
use taktgate_control_plan::server::{
    Access, Domain, NameFilter, Preregistered, ReadAccess, Topic, TopicGroup, WriteAccess,
};
use taktgate_plan::plan::{Qos, Reliability};
use taktgate_rtps::History;
use taktgate_xtypes::Type;

use super::References;
use super::subscription::{declared, registered_type};
use crate::error::{Mistake, Report, quoted};
use crate::model::server as model;
use crate::model::{Entry, Located, Model, Name, Role, Setting};
use crate::resolve::named::Named;
use crate::resolve::{qos, rustdds};

const MAX_TOPICS: usize = 1_000;
const MAX_INSTANCES: usize = 10_000;
const HISTORY_MEMORY: usize = 16 << 20;

/// What the settings of one topic, or of one group, are resolved for.
#[derive(Clone, Copy)]
struct Subject<'a> {
    model: &'a Model,
    participant: &'a Participant,
    /// For the `topic_filter` of a QoS profile. A group has none.
    topic: &'a str,
    /// `None` until it has been learnt.
    ty: Option<&'a Type>,
}

pub(super) fn domains(
    server: &Entry<model::Server>,
    references: &mut References<'_, '_>,
    report: &mut Report,
) -> Option<BTreeMap<String, Domain>> {
    let (model, mut taken) = (references.scope.model, HashMap::new());
    let domains = Named::new("dds", &server.dds, |name, entry| {
        let (mut reference, origin) = (Setting::default(), entry.origin);
        let value = Name(name.into());
        reference.merge(Located { value, origin }).ok()?;
        references.participant(entry, &reference, report)?;
        let participant = references.participants.get(name)?;
        if let Some(other) = taken.insert(participant.domain, origin) {
            let cause = format!("{} shows domain {} twice", server.title, participant.domain);
            let mistake = Mistake::new(cause, "use one participant for it, or two servers");
            report.add(mistake.at(origin).and(other, "the other"));
        }
        let subject = Subject {
            model,
            participant,
            topic: "",
            ty: None,
        };
        domain(entry, subject, report)
    });
    domains.by_name()
}

fn domain(
    entry: &Entry<model::Domain>,
    subject: Subject<'_>,
    report: &mut Report,
) -> Option<Domain> {
    let topics = Named::new("topic", &entry.topic, |topic, entry| {
        self::topic(entry, Subject { topic, ..subject }, report)
    });
    let groups = Named::new("topic_group", &entry.topic_group, |name, entry| {
        let patterns = |setting: &Setting<model::Patterns>| {
            Vec::from_iter(setting.items().iter().map(|it| it.value.0.clone()))
        };
        let filter = |allow: &Setting<_>, deny| NameFilter {
            allow: allow.value().map_or(vec!["*".into()], |_| patterns(allow)),
            deny: patterns(deny),
        };
        Some(TopicGroup {
            name: name.into(),
            topics: filter(
                &entry.allow_topic_name_filter,
                &entry.deny_topic_name_filter,
            ),
            types: filter(&entry.allow_type_name_filter, &entry.deny_type_name_filter),
            access: access(entry, &entry.access, subject, report)?,
        })
    });
    // What is wrong with one of these has been reported with the participant.
    let registered = subject
        .model
        .dds
        .get(&subject.participant.name)?
        .register_type
        .iter();
    let types = registered.filter_map(|(name, it)| {
        let ty = declared(subject.model, &it.type_ref, &mut Report::default())?;
        Some((name.clone(), ty))
    });
    Some(Domain {
        id: subject.participant.domain,
        topics: topics.by_name()?,
        groups: groups.finish(|group| group)?,
        types: types.collect(),
        max_topics: entry.max_topics.number().unwrap_or(MAX_TOPICS),
    })
}

fn topic(entry: &Entry<model::Topic>, subject: Subject<'_>, report: &mut Report) -> Option<Topic> {
    let (model, registered) = (subject.model, &entry.registered_type_name);
    let ty = match (entry.data_type.origin(), registered.origin()) {
        (None, None) => None,
        (Some(_), None) => Some(declared(model, &entry.data_type, report)?),
        (None, Some(_)) => Some(registered_type(
            model,
            &subject.participant.name,
            registered,
            report,
        )?),
        (one, other) => {
            let cause = format!("{} has two types", entry.title);
            let mistake = Mistake::new(cause, "keep `type` or `registered_type_name`");
            report.add(mistake.at(one).and(other, "the other"));
            return None;
        }
    };
    let subject = Subject {
        ty: ty.as_ref(),
        ..subject
    };
    Some(Topic {
        type_name: (entry.type_name.text().or(registered.text())).map(str::to_owned),
        access: access(entry, &entry.access, subject, report)?,
        ty,
    })
}

fn access<S>(
    entry: &Entry<S>,
    settings: &model::Access,
    subject: Subject<'_>,
    report: &mut Report,
) -> Option<Access> {
    entry.complete()?;
    let (read, write) = (
        settings.read_access.as_ref(),
        settings.write_access.as_ref(),
    );
    // A table that does not say would have settings with no effect.
    if let Some(read) = read {
        read.require(read.enabled.get(), "enabled", "true", report)?;
    }
    if let Some(write) = write {
        write.require(write.enabled.get(), "enabled", "true", report)?;
    }
    let given = settings.max_instances.number();
    let usual = |reliability| Qos {
        max_instances: given.unwrap_or(MAX_INSTANCES),
        ..Qos::new(reliability)
    };
    let read = read.filter(|it| it.enabled.get() == Some(true));
    let read =
        read.map(|it| read_access(it, usual(Reliability::BestEffort), subject, report).ok_or(()));
    let write = write.filter(|it| it.enabled.get() == Some(true));
    let write =
        write.map(|it| write_access(it, usual(Reliability::Reliable), subject, report).ok_or(()));
    let (read, write) = (read.transpose().ok()?, write.transpose().ok()?);
    let limits = (read.iter().map(|it| &it.qos)).chain(write.iter().map(|it| &it.qos));
    let limit = given.or(limits.map(|qos| qos.max_instances).max());
    Some(Access {
        max_instances: limit.unwrap_or(MAX_INSTANCES),
        remove_after: settings.remove_after.duration(),
        read,
        write,
    })
}

fn endpoint_qos<S>(
    (entry, own): (&Entry<S>, &crate::model::Qos),
    (role, usual): (Role, Qos),
    subject: Subject<'_>,
    report: &mut Report,
) -> Option<Qos> {
    let qos = qos::resolve(subject.model, own, role, subject.topic, usual, report)?;
    let kind = (role == Role::Writer, subject.ty.is_none_or(Type::is_keyed));
    rustdds::check_qos(subject.participant, &qos, kind, entry.origin, report);
    Some(qos)
}

fn read_access(
    entry: &Entry<model::ReadAccess>,
    usual: Qos,
    subject: Subject<'_>,
    report: &mut Report,
) -> Option<ReadAccess> {
    let qos = endpoint_qos((entry, &entry.qos), (Role::Reader, usual), subject, report)?;
    let historical = entry.historical_access.get() == Some(true);
    for (origin, missing) in [
        (
            entry.history_memory.origin(),
            (!historical).then_some("historical_access"),
        ),
        (
            entry.filter_parameters.origin(),
            entry.filter.value().is_none().then_some("filter"),
        ),
    ] {
        if let (Some(origin), Some(missing)) = (origin, missing) {
            let cause = format!("this has no effect without `{missing}`");
            report.add(Mistake::new(cause, "add that, or remove this").at(origin));
        }
    }
    if historical && qos.history == History::KeepLast(1) {
        let title = &entry.title;
        report.warn(&format!(
            "{title} keeps one sample of each instance: raise its `history`"
        ));
    }
    let parameters = entry
        .filter_parameters
        .items()
        .iter()
        .map(|it| it.value.0.clone());
    let access = ReadAccess {
        qos,
        history_memory: historical.then(|| entry.history_memory.number().unwrap_or(HISTORY_MEMORY)),
        filter: (entry.filter.value()).map(|text| (text.0.clone(), parameters.collect())),
    };
    if let Some(Err(cause)) = subject.ty.map(|ty| access.filter_for(ty)) {
        let help = "write a condition on the type's members, as in \"x > 10 AND color = 'RED'\"";
        report.add(Mistake::new(cause, help).at(entry.filter.origin()));
    }
    Some(access)
}

fn write_access(
    entry: &Entry<model::WriteAccess>,
    usual: Qos,
    subject: Subject<'_>,
    report: &mut Report,
) -> Option<WriteAccess> {
    let qos = endpoint_qos((entry, &entry.qos), (Role::Writer, usual), subject, report)?;
    let mut keys = HashMap::new();
    let instances = Named::new("instance", &entry.instance, |name, own| {
        let fields = own.require(own.fields.value(), "fields", "{ id = 1 }", report)?;
        let fields = fields
            .0
            .iter()
            .map(|(path, text)| (path.0.clone(), text.value.0.clone()));
        let instance = Preregistered(fields.collect());
        if let Some(ty) = subject.ty {
            let sample = report.ok(instance.sample(ty).map_err(|why| {
                let help = "give each member by its path, such as `id` or \"place.row\"";
                Mistake::new(format!("the instance {}: {why}", quoted(name)), help).at(own.origin)
            }))?;
            if let Some(other) = keys.insert(ty.key_hash(&sample).ok(), own.origin) {
                let mistake = Mistake::new("two instances have one key", "remove one of them");
                report.add(mistake.at(own.origin).and(other, "the other"));
            }
        }
        Some(instance)
    });
    let instances = instances.finish(|instance| instance)?;
    Some(WriteAccess { qos, instances })
}
