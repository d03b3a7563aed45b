//! The members of a DDS type that carry status, time and ids.

use std::collections::HashMap;

use taktgate_plan::plan::{Member, Members};

use super::dataset::{DataSet, is_identifier};
use crate::error::{Mistake, quoted};
use crate::model::{self, IdMemberType, Located, Setting};
use crate::source::Origin;

/// `string_id` says whether the route's own PublisherId is a string. A dataset that is still to be
/// learnt is `None`.
pub(super) fn resolve(
    entry: &model::Members,
    dataset: Option<&DataSet>,
    string_id: bool,
) -> Result<Members, Mistake> {
    let mut names = HashMap::new();
    let mut member = |setting: &Setting<model::Member>, role| {
        let Some(given) = setting.located() else {
            return Ok(None);
        };
        let (name, key) = (given.value.name.0.clone(), given.value.key);
        check(given, role, dataset).map_err(|mistake| mistake.at(given.origin))?;
        match names.insert(name.to_ascii_lowercase(), given.origin) {
            None => Ok(Some(Member { name, key })),
            Some(other) => Err(taken(&name).at(given.origin).and(other, "the other")),
        }
    };
    let id_type = entry
        .publisher_id
        .value()
        .and_then(|id| id.id_type.as_ref());
    if let Some(given) = id_type.filter(|ty| string_id && ty.value == IdMemberType::UInt64) {
        let cause = "the reader's PublisherId is a string, which a UInt64 cannot hold";
        return Err(Mistake::new(cause, "remove `type`").at(given.origin));
    }
    Ok(Members {
        status: member(&entry.status, Role::Data)?,
        timestamp: member(&entry.timestamp, Role::Data)?,
        receive_timestamp: member(&entry.receive_timestamp, Role::Data)?,
        sequence_number: member(&entry.sequence_number, Role::Data)?,
        publisher_id: member(&entry.publisher_id, Role::PublisherId)?,
        writer_group_id: member(&entry.writer_group_id, Role::Id)?,
        dataset_writer_id: member(&entry.dataset_writer_id, Role::Id)?,
        publisher_id_as_string: entry.publisher_id.value().is_some()
            && id_type.map_or(string_id, |ty| ty.value == IdMemberType::String),
    })
}

/// Those of a user's type, in which each name is a path.
pub(super) fn of_a_type(entry: &model::Members) -> Result<Members, Mistake> {
    let mut given = all(entry).into_iter().filter_map(Setting::located);
    if let Some(member) = given.find(|it| it.value.key || it.value.id_type.is_some()) {
        let cause = "your type says which members are keys, and what types they have";
        return Err(Mistake::new(cause, "give only the member's path").at(member.origin));
    }
    let member = |setting: &Setting<model::Member>| {
        let name = setting.value()?.name.0.clone();
        Some(Member { name, key: false })
    };
    let [
        status,
        timestamp,
        receive_timestamp,
        sequence_number,
        publisher_id,
        writer_group_id,
        dataset_writer_id,
    ] = all(entry).map(member);
    Ok(Members {
        status,
        timestamp,
        receive_timestamp,
        sequence_number,
        publisher_id,
        writer_group_id,
        dataset_writer_id,
        publisher_id_as_string: false,
    })
}

/// Where the member with this path is given.
pub(super) fn origin(entry: &model::Members, path: &str) -> Option<Origin> {
    let mut given = all(entry).into_iter().filter_map(Setting::located);
    given.find(|it| it.value.name.0 == path).map(|it| it.origin)
}

fn all(entry: &model::Members) -> [&Setting<model::Member>; 7] {
    [
        &entry.status,
        &entry.timestamp,
        &entry.receive_timestamp,
        &entry.sequence_number,
        &entry.publisher_id,
        &entry.writer_group_id,
        &entry.dataset_writer_id,
    ]
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It changes from one sample to the next.
    Data,
    Id,
    PublisherId,
}

fn check(
    given: &Located<model::Member>,
    role: Role,
    dataset: Option<&DataSet>,
) -> Result<(), Mistake> {
    let model::Member { name, key, id_type } = &given.value;
    if !is_identifier(&name.0) {
        return Err(Mistake::new(
            format!("{} cannot be the name of a DDS member", quoted(&name.0)),
            "use an ASCII letter, then letters, digits and `_`",
        ));
    }
    if dataset.is_some_and(|dataset| dataset.members.contains(&name.0.to_ascii_lowercase())) {
        return Err(taken(&name.0));
    }
    if *key && role == Role::Data {
        return Err(Mistake::new(
            "as a key, this would put one device's samples in ever new instances",
            "the keys can be `publisher_id`, `writer_group_id` and `dataset_writer_id`",
        ));
    }
    match id_type {
        Some(ty) if role != Role::PublisherId => {
            Err(Mistake::new("only `publisher_id` has a choice of type", "remove it").at(ty.origin))
        }
        _ => Ok(()),
    }
}

fn taken(name: &str) -> Mistake {
    Mistake::new(
        format!("the DDS type has another member named {}", quoted(name)),
        "rename this one; members must differ in more than case",
    )
}
