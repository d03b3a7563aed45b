//! What Part 14's model calls the things that a Plan knows by the names of their tables.

use std::collections::HashMap;

use opcua_types as ua;

type ByTable = HashMap<String, String>;

/// Each by the name of its table. What is not listed is called as its table is.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Names {
    /// Of PubSubConnections.
    pub connections: ByTable,
    /// Of WriterGroups.
    pub groups: ByTable,
    /// Of DataSetWriters.
    pub writers: ByTable,
    /// Of PublishedDataSets.
    pub datasets: ByTable,
    /// The SecurityGroupIds.
    pub security_groups: ByTable,
}

impl Names {
    pub(crate) fn connection(
        &self,
        mut connection: ua::PubSubConnectionDataType,
    ) -> ua::PubSubConnectionDataType {
        rename(&mut connection.name, &self.connections);
        connection
    }

    /// With its writers.
    pub(crate) fn group(&self, mut group: ua::WriterGroupDataType) -> ua::WriterGroupDataType {
        rename(&mut group.name, &self.groups);
        rename(&mut group.security_group_id, &self.security_groups);
        for writer in group.data_set_writers.iter_mut().flatten() {
            rename(&mut writer.name, &self.writers);
            rename(&mut writer.data_set_name, &self.datasets);
        }
        group
    }
}

fn rename(name: &mut ua::UAString, names: &ByTable) {
    if let Some(own) = names.get(name.as_ref()) {
        *name = own.into();
    }
}
