//! From a PriorityLabel to what frames carry (Part 14, 5.4.6.4).

use std::collections::HashMap;

use taktgate_plan::plan::Marking;

use crate::error::{Mistake, Report, quoted};
use crate::model::{Entries, Entry, Model, Name, Priority, Setting};
use crate::suggest::{listed, nearest};

/// The global PriorityMappingTable, and those of the interfaces.
pub(super) struct Priorities<'m> {
    model: &'m Model,
    /// For each label in an interface's own table, one such interface.
    owners: HashMap<&'m str, &'m str>,
}

impl<'m> Priorities<'m> {
    pub(super) fn new(model: &'m Model, report: &mut Report) -> Self {
        let mut owners = HashMap::new();
        let mut entries: Vec<_> = model.priority.values().collect();
        for (name, interface) in &model.interface {
            owners.extend(interface.priority.keys().map(|label| (&**label, &**name)));
            entries.extend(interface.priority.values());
        }
        for entry in entries {
            if marking(entry) == Marking::default() && !entry.incomplete {
                let cause = format!("{} maps to nothing", entry.title);
                let help = "give `pcp`, `dscp` or `socket_priority`";
                report.add(Mistake::new(cause, help).at(entry.origin));
            }
        }
        Self { model, owners }
    }

    /// What `label` means on `interface`, or `default` if no label is given.
    pub(super) fn marking(
        &self,
        label: &Setting<Name>,
        interface: Option<&str>,
        default: Marking,
        report: &mut Report,
    ) -> Option<Marking> {
        let Some(text) = label.text() else {
            return Some(default);
        };
        if let (None, Some(owner)) = (interface, self.owners.get(text)) {
            let cause = format!("what {} means depends on the interface", quoted(text));
            let help = format!(
                "{owner} has a table of its own, so set `interface` on the connection or participant"
            );
            report.add(Mistake::new(cause, help).at(label.origin()));
            return None;
        }
        let own = interface
            .and_then(|name| self.model.interface.get_key_value(name))
            .filter(|(_, entry)| !entry.priority.is_empty());
        let table = own.map_or(&self.model.priority, |(_, entry)| &entry.priority);
        let found = table.get(text);
        if found.is_none() {
            report.add_with(|| {
                let cause = format!("unknown priority label {}", quoted(text));
                let help = self.hint(text, own.map(|(name, _)| &**name), table);
                Mistake::new(cause, help).at(label.origin())
            });
        }
        found.map(marking)
    }

    fn hint(&self, label: &str, owner: Option<&str>, table: &Entries<Priority>) -> String {
        let labels = table.keys().map(String::as_str);
        let whose = match owner {
            None if table.is_empty() => {
                return format!(
                    "add a [priority.{}] table with `pcp` or `dscp`",
                    quoted(label)
                );
            }
            None => "the priority table".to_owned(),
            Some(name) if self.model.priority.contains_key(label) => {
                format!("the table of {name} replaces the global one, and")
            }
            Some(name) => format!("the table of {name}"),
        };
        let known = nearest(label, labels.clone()).map_or_else(|| listed(labels), quoted);
        format!("{whose} has {known}")
    }
}

fn marking(entry: &Entry<Priority>) -> Marking {
    Marking {
        pcp: entry.pcp.number(),
        dscp: entry.dscp.number(),
        socket_priority: entry.socket_priority.number(),
    }
}
