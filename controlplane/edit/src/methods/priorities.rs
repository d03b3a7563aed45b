//! PriorityMappingTables (Part 22, 5.5.2), which are properties of the whole configuration.

use opcua_types::{
    KeyValuePair, PriorityMappingEntryType as Entry, QualifiedName, StatusCode, UAString,
};

use super::{Call, Outputs, check_name};
use crate::arguments::{Argument, arguments};
use crate::item::{items, set_value};
use crate::refusal::{Refusal, Result};
use crate::{Document, Element};

/// The name of the table of all interfaces. That of one adds `:` and the interface.
const TABLE: &str = "PriorityMappingTable";

fn interface_of(pair: &KeyValuePair) -> Option<&str> {
    match pair.key.name.as_ref().strip_prefix(TABLE)? {
        "" => Some(""),
        rest => rest.strip_prefix(':'),
    }
}

fn property<'a>(document: &'a Document, interface: &str) -> Option<&'a KeyValuePair> {
    let mut properties = items(&document.configuration_properties).iter();
    properties.find(|it| interface_of(it) == Some(interface))
}

/// The names of the tables: first the empty one, and then each interface that has its own.
pub fn priority_interfaces(document: &Document) -> Vec<String> {
    let names = items(&document.configuration_properties).iter();
    let names = names.filter_map(interface_of).filter(|it| !it.is_empty());
    [""].into_iter().chain(names).map(String::from).collect()
}

/// The entries of one table.
pub fn priority_table(document: &Document, interface: &str) -> Vec<Entry> {
    let entries = property(document, interface).and_then(|it| Argument::of(&it.value));
    entries.unwrap_or_default()
}

impl Call<'_> {
    pub(super) fn add_priority(&mut self, interface: &str) -> Outputs {
        let (mapping_uri, priority_label, pcp, dscp): (UAString, UAString, _, _) =
            arguments(self.inputs)?;
        check_name(mapping_uri.as_ref())?;
        check_name(priority_label.as_ref())?;
        if !matches!((pcp, dscp), (0..=7 | u8::MAX, 0..=63 | u32::MAX)) {
            return Err(Refusal::invalid("a PCP is 0 to 7, and a DSCP 0 to 63"));
        }
        self.change_table(interface, |table| {
            if position(table, &mapping_uri, &priority_label).is_some() {
                let reason = "the table has that label already";
                return Err(Refusal::new(StatusCode::BadIndexRangeInvalid, reason));
            }
            table.push(Entry {
                mapping_uri,
                priority_label,
                priority_value_pcp: pcp,
                priority_value_dscp: dscp,
            });
            Ok(())
        })
    }

    pub(super) fn delete_priority(&mut self, interface: &str) -> Outputs {
        let (mapping_uri, priority_label) = arguments(self.inputs)?;
        self.change_table(interface, |table| {
            let at = position(table, &mapping_uri, &priority_label);
            table.remove(at.ok_or(StatusCode::BadBrowseNameInvalid)?);
            Ok(())
        })
    }

    fn change_table(
        &mut self,
        interface: &str,
        change: impl FnOnce(&mut Vec<Entry>) -> Result<()>,
    ) -> Outputs {
        let root: &mut Document = self.tree.get_mut(&Element::Root)?;
        let key = match (property(root, interface), interface) {
            (Some(pair), _) => pair.key.clone(),
            (None, "") => QualifiedName::new(1, TABLE),
            (None, _) => QualifiedName::new(1, format!("{TABLE}:{interface}")),
        };
        let mut table = priority_table(root, interface);
        change(&mut table)?;
        // An interface's table stays, so that its node does.
        let value = (!table.is_empty() || !interface.is_empty()).then(|| table.into());
        set_value(&mut root.configuration_properties, &key, value);
        Ok(vec![])
    }
}

fn position(table: &[Entry], uri: &UAString, label: &UAString) -> Option<usize> {
    (table.iter()).position(|it| it.mapping_uri == *uri && it.priority_label == *label)
}
