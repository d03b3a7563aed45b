//! The KeyValuePairs of a connection, its WriterGroups and its DataSetWriters.

use std::collections::BTreeMap;

use taktgate_control_plan::broker::{Broker, Property};
use taktgate_ports::Destination;
use taktgate_uadp::plain::{DataValue, Variant};

type Pairs = Vec<(String, Variant)>;

pub(crate) struct Properties {
    connection: Pairs,
    groups: BTreeMap<String, Pairs>,
    writers: BTreeMap<String, Pairs>,
}

fn decode(properties: &[Property]) -> Pairs {
    const HAS_VALUE: &[u8] = &[1];
    let pair = |it: &Property| {
        let wrapped = DataValue::parse(&[HAS_VALUE, &it.value].concat());
        Some((it.name.clone(), wrapped.ok()?.value?))
    };
    properties.iter().filter_map(pair).collect()
}

impl Properties {
    pub(crate) fn new(broker: &Broker) -> Self {
        let each = |owners: &BTreeMap<String, Vec<Property>>| {
            let owners = owners.iter();
            (owners.map(|(name, it)| (name.clone(), decode(it)))).collect()
        };
        Self {
            connection: decode(&broker.properties),
            groups: each(&broker.group_properties),
            writers: each(&broker.writer_properties),
        }
    }

    /// Those named `PREFIX-NAME` that apply to `to`, by NAME. A writer's go before its group's,
    /// and those before the connection's. Among prefixes the later goes first.
    pub(crate) fn of(&self, to: &Destination, prefixes: &[&str]) -> BTreeMap<&str, &Variant> {
        let group = to.writer_group.as_ref().and_then(|it| self.groups.get(it));
        let writer = to.writer.as_ref().and_then(|it| self.writers.get(it));
        let mut found = BTreeMap::new();
        for pairs in [Some(&self.connection), group, writer]
            .into_iter()
            .flatten()
        {
            for prefix in prefixes {
                found.extend(pairs.iter().filter_map(|(name, value)| {
                    Some((name.strip_prefix(prefix)?.strip_prefix('-')?, value))
                }));
            }
        }
        found
    }

    /// The connection's own that are named `PREFIX-NAME`, by NAME.
    pub(crate) fn of_connection(&self, prefix: &str) -> BTreeMap<&str, &Variant> {
        self.of(&Destination::default(), &[prefix])
    }
}
