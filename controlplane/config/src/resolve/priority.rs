//! From a QosCategory and a PriorityLabel to what frames carry (Part 14, 5.4.6.4).

use std::collections::HashMap;

use taktgate_plan::plan::Marking;

use crate::error::{Mistake, Report, quoted};
use crate::model::{Entries, Entry, Model, Name, Priority, Setting};
use crate::suggest::{listed, nearest};

/// The category of a label for which none is given (Table 117).
const PRIORITY: &str = "opc.qos.cat://priority";

/// The global PriorityMappingTable, and those of the interfaces.
pub(super) struct Priorities<'m> {
    model: &'m Model,
    /// For each label in an interface's own table, one such interface.
    owners: HashMap<&'m str, &'m str>,
}

impl<'m> Priorities<'m> {
    pub(super) fn new(model: &'m Model, report: &mut Report) -> Self {
        let mut owners = HashMap::new();
        check(&model.priority, report);
        for (name, interface) in &model.interface {
            owners.extend(keyed(&interface.priority).map(|(label, _)| (label, &**name)));
            check(&interface.priority, report);
        }
        Self { model, owners }
    }

    /// What `label` means on `interface` in the standard category, or `default` if none is given.
    pub(super) fn marking(
        &self,
        label: &Setting<Name>,
        interface: Option<&str>,
        default: Marking,
        report: &mut Report,
    ) -> Option<Marking> {
        self.marking_in((&Setting::default(), label), interface, default, report)
    }

    /// The same in a given category.
    pub(super) fn marking_in(
        &self,
        (category, label): (&Setting<Name>, &Setting<Name>),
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
        let settings = interface.and_then(|name| self.model.interface.get_key_value(name));
        let own = settings.filter(|(_, entry)| !entry.priority.is_empty());
        let table = own.map_or(&self.model.priority, |(_, entry)| &entry.priority);
        let labelled = || {
            keyed(table)
                .filter(|&(label, _)| label == text)
                .map(|it| it.1)
        };
        let wanted = category.text().unwrap_or(PRIORITY);
        let Some(found) = labelled().find(|it| category_of(it).eq_ignore_ascii_case(wanted)) else {
            report.add_with(|| {
                let mistake = if labelled().next().is_some() {
                    let categories: Vec<_> = labelled().map(|it| category_of(it)).collect();
                    Mistake::new(
                        format!(
                            "{} is not mapped in the category {}",
                            quoted(text),
                            quoted(wanted)
                        ),
                        format!("its `qos_category` is {}", listed(categories.into_iter())),
                    )
                } else {
                    let cause = format!("unknown priority label {}", quoted(text));
                    Mistake::new(cause, self.hint(text, own.map(|(name, _)| &**name), table))
                };
                mistake.at(label.origin())
            });
            return None;
        };
        if let (Some(queue), Some((name, entry))) = (found.queue.number(), settings)
            && let Some(queues) = entry.queues.number().filter(|&queues| queue >= queues)
        {
            let cause = format!("this label means queue {queue}, and {name} has {queues} queues");
            let mistake = Mistake::new(cause, "queues are numbered from 0").at(label.origin());
            report.add(mistake.and(found.queue.origin(), "the queue"));
            return None;
        }
        Some(marking(found))
    }

    fn hint(&self, label: &str, owner: Option<&str>, table: &Entries<Priority>) -> String {
        let labels = keyed(table).map(|(label, _)| label);
        let whose = match owner {
            None if table.is_empty() => {
                return format!(
                    "add a [priority.{}] table with `pcp` or `dscp`",
                    quoted(label)
                );
            }
            None => "the priority table".to_owned(),
            Some(name) if keyed(&self.model.priority).any(|it| it.0 == label) => {
                format!("the table of {name} replaces the global one, and")
            }
            Some(name) => format!("the table of {name}"),
        };
        let known = nearest(label, labels.clone()).map_or_else(|| listed(labels), quoted);
        format!("{whose} has {known}")
    }
}

/// Each entry with its label, which is its name unless it gives another.
fn keyed(table: &Entries<Priority>) -> impl Iterator<Item = (&str, &Entry<Priority>)> + Clone {
    (table.iter()).map(|(name, entry)| (entry.priority_label.text().unwrap_or(name), entry))
}

fn category_of(entry: &Priority) -> &str {
    entry.qos_category.text().unwrap_or(PRIORITY)
}

fn check(table: &Entries<Priority>, report: &mut Report) {
    let mut seen = HashMap::new();
    for (label, entry) in keyed(table).filter(|(_, entry)| !entry.incomplete) {
        let (marking, title) = (marking(entry), &entry.title);
        let twin = seen.insert((category_of(entry).to_ascii_lowercase(), label), entry);
        let mistake = if marking == Marking::default() {
            let help = "give `pcp`, `dscp` or `socket_priority`";
            Mistake::new(format!("{title} maps to nothing"), help)
        } else if let (Some(_), None, None) = (marking.queue, marking.pcp, marking.socket_priority)
        {
            let cause = "the kernel picks the queue by the socket priority, and there is none";
            Mistake::new(cause, "add `pcp` or `socket_priority`").at(entry.queue.origin())
        } else if let Some(twin) = twin {
            let cause = format!("{title} maps the same category and label as {}", twin.title);
            Mistake::new(cause, "remove one, or give it another `qos_category`")
        } else {
            continue;
        };
        report.add(mistake.at(entry.origin));
    }
}

pub(super) fn marking(entry: &Entry<Priority>) -> Marking {
    Marking {
        pcp: entry.pcp.number(),
        dscp: entry.dscp.number(),
        socket_priority: entry.socket_priority.number(),
        queue: entry.queue.number(),
    }
}
