//! Who may see a mirror, and who may route variables.

use std::collections::HashMap;

use opcua::server::authenticator::UserToken;
use opcua::types::{
    DataSetReaderDataType, DataSetWriterDataType, ObjectId, PermissionType,
    PubSubConfiguration2DataType as Document, PubSubConnectionDataType, PublishedDataItemsDataType,
    PublishedDataSetDataType, RolePermissionType, StatusCode, TargetVariablesDataType,
};
use taktgate_control_plan::server::Role;

use super::Variables;
use super::routes::{self, Publishing, Reading, Subscribing};
use crate::host::Users;

/// The well-known roles (Part 3, 4.9.2), and ours that each stands for.
const ROLES: [(ObjectId, Option<Role>); 7] = [
    (ObjectId::WellKnownRole_Anonymous, None),
    (ObjectId::WellKnownRole_Observer, Some(Role::Observer)),
    (ObjectId::WellKnownRole_Operator, Some(Role::Operator)),
    (ObjectId::WellKnownRole_AuthenticatedUser, None),
    (
        ObjectId::WellKnownRole_ConfigureAdmin,
        Some(Role::ConfigureAdmin),
    ),
    (
        ObjectId::WellKnownRole_SecurityKeyServerAdmin,
        Some(Role::SecurityKeyAdmin),
    ),
    (
        ObjectId::WellKnownRole_SecurityKeyServerAccess,
        Some(Role::SecurityKeyAccess),
    ),
];

/// A bit for each of [`ROLES`] that a session has.
#[derive(Clone, Copy)]
pub(super) struct Rights(pub(super) u8);

impl Rights {
    /// What every observer has.
    pub(super) const OBSERVER: Self = Self(0b011);

    pub(super) fn of(users: &Users, token: &UserToken) -> Self {
        let has = |&(id, role): &(ObjectId, Option<Role>)| match role {
            Some(role) => users.has(token, role),
            None => id == ObjectId::WellKnownRole_Anonymous || !token.is_anonymous(),
        };
        Self(
            ROLES
                .iter()
                .rev()
                .fold(0, |bits, role| bits << 1 | u8::from(has(role))),
        )
    }

    pub(super) fn operates(self) -> bool {
        self.0 & 0b100 != 0
    }

    /// Those of `rules` that are for a role of the session.
    pub(super) fn own(
        self,
        rules: &[RolePermissionType],
    ) -> impl Iterator<Item = &RolePermissionType> {
        rules.iter().filter(move |rule| {
            let role = ROLES.iter().position(|(id, _)| rule.role_id == *id);
            role.is_some_and(|bit| self.0 >> bit & 1 != 0)
        })
    }

    pub(super) fn granted(self, rules: &[RolePermissionType]) -> PermissionType {
        (self.own(rules)).fold(PermissionType::empty(), |all, rule| all | rule.permissions)
    }
}

impl Variables {
    /// Whether a client that `has` these roles may change the configuration from `old` to `new`.
    ///
    /// Whoever says where a dataset goes can read its variables, and whoever says where one comes
    /// from can write its targets. To enable, disable or remove a route gives neither.
    pub(crate) fn permits(
        &self,
        old: &Document,
        new: &Document,
        has: &dyn Fn(Role) -> bool,
    ) -> Result<(), StatusCode> {
        let reads = |it: &PublishedDataSetDataType| {
            let items = it.data_set_source.inner_as::<PublishedDataItemsDataType>();
            items.is_none_or(|it| {
                it.published_data
                    .iter()
                    .flatten()
                    .any(|it| !it.published_variable.is_null())
            })
        };
        let datasets = routes::datasets(old);
        let writers: HashMap<_, _> = routes::publishing(old)
            .into_iter()
            .map(|it| (it.path(), it))
            .collect();
        let is_new = |name, new: &PublishedDataSetDataType| {
            (datasets.get(name)).is_none_or(|old| old.data_set_source != new.data_set_source)
        };
        let is_diverted = |new: &Publishing<'_>| {
            !writers
                .get(&new.path())
                .is_some_and(|old| go_one_way(old, new))
        };
        let reads_more = routes::datasets(new)
            .into_iter()
            .any(|(name, new)| reads(new) && is_new(name, new))
            || routes::publishing(new)
                .iter()
                .any(|new| reads(new.dataset) && is_diverted(new));

        let sinks: HashMap<_, _> = routes::subscribing(old)
            .into_iter()
            .map(|it| (it.path(), it))
            .collect();
        let mut changed = routes::subscribing(new);
        changed.retain(|new| {
            !sinks
                .get(&new.path())
                .is_some_and(|old| come_one_way(old, new))
        });
        let lists = changed
            .iter()
            .filter_map(|it| it.sink.inner_as::<TargetVariablesDataType>());
        let mut targets = lists.flat_map(|it| it.target_variables.iter().flatten());
        let directory = &self.0.directory;
        let writes_more = targets.any(|target| {
            let node = directory.resolve(&target.target_node_id).ok();
            !has(Role::Operator)
                || node.is_some_and(|it| directory.store().is_writable(&it) == Some(false))
        });
        match writes_more || reads_more && !has(Role::Observer) {
            true => Err(StatusCode::BadUserAccessDenied),
            false => Ok(()),
        }
    }
}

/// Whether two structures agree in these fields.
macro_rules! agree {
    ($a:expr, $b:expr; $($field:ident),+) => { $($a.$field == $b.$field)&&+ };
}

fn are_one_connection(a: &PubSubConnectionDataType, b: &PubSubConnectionDataType) -> bool {
    agree!(a, b; address, transport_profile_uri, transport_settings, connection_properties)
}

fn go_one_way(a: &Publishing<'_>, b: &Publishing<'_>) -> bool {
    let writer = DataSetWriterDataType {
        enabled: b.writer.enabled,
        ..a.writer.clone()
    };
    writer == *b.writer
        && are_one_connection(a.connection, b.connection)
        && agree!(a.group, b.group;
            security_mode, security_group_id, security_key_services, transport_settings, group_properties)
}

fn come_one_way(old: &Subscribing<'_>, new: &Subscribing<'_>) -> bool {
    let same = |a: Reading<'_>, b: Reading<'_>| {
        let reader = DataSetReaderDataType {
            enabled: b.reader.enabled,
            ..a.reader.clone()
        };
        reader == *b.reader
            && are_one_connection(a.connection, b.connection)
            && agree!(a.group, b.group;
                security_mode, security_group_id, security_key_services, transport_settings, group_properties)
    };
    // A standalone dataset's metadata says which field fills each target.
    agree!(old, new; sink, meta)
        && (new.reading).is_none_or(|new| old.reading.is_some_and(|old| same(old, new)))
}
