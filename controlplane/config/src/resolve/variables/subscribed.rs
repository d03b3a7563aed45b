//! TargetVariables, mirrors and standalone SubscribedDataSets (Part 14, 6.2.10).

use std::collections::HashMap;

use taktgate_control_plan::Node;
use taktgate_control_plan::subscription::VALUE_ATTRIBUTE;
use taktgate_uadp::Field;

use super::{Checker, Fields, check_types, constant, is};
use crate::error::{Mistake, Report, quoted};
use crate::model::variables::{OverrideHandling, Sink, TargetVariable};
use crate::model::{Entry, Name, Reader, Setting};
use crate::resolve::named::Named;
use crate::source::Origin;

/// The namespace of the nodes of DDS.
const DDS: (u16, &str) = (2, "urn:taktgate:dds");

impl Checker<'_, '_> {
    pub(super) fn subscribed(&mut self) {
        let (model, mut mirrors, mut connected) =
            (self.scope.model, HashMap::new(), HashMap::new());
        let standalone = Named::new(
            "subscribed_dataset",
            &model.subscribed_dataset,
            |name, entry| {
                self.scope.datasets.find(entry, &entry.dataset, self.report);
                self.sink(entry, (name, &entry.sink), &entry.dataset, &mut mirrors);
                Some(entry)
            },
        );
        for (table, reader) in &model.reader {
            let name = reader.component.name_or(table);
            self.sink(reader, (name, &reader.sink), &reader.dataset, &mut mirrors);
            let needs_dataset = reader.sink.target_variables.value().is_some();
            if needs_dataset && reader.dataset.value().is_none() && !reader.incomplete {
                let cause = "a reader that learns its dataset has no fields for target variables";
                let help =
                    "give it a `dataset`; `taktgate discover --emit-config` writes the table";
                self.object(reader, Err(Mistake::new(cause, help)));
            }
            if let Some(named) = reader.subscribed_dataset.origin()
                && let Some((index, own)) =
                    standalone.find(reader, &reader.subscribed_dataset, self.report)
            {
                let other = connected.insert(index, named);
                self.report
                    .ok(check_connection(reader, &own.dataset, other).map_err(|it| it.at(named)));
            }
        }
    }

    /// `mirrors` has the place of each mirror so far, by its name.
    fn sink<S>(
        &mut self,
        owner: &Entry<S>,
        (name, sink): (&str, &Sink),
        dataset: &Setting<Name>,
        mirrors: &mut HashMap<String, Origin>,
    ) {
        if let Some(mirror) = &sink.mirror {
            let name = mirror.parent_node_name.text().unwrap_or(name);
            if let Some(other) = mirrors.insert(name.into(), mirror.origin) {
                let cause = format!("two mirrors are named {}", quoted(name));
                let mistake = Mistake::new(cause, "give one another `parent_node_name`");
                self.report
                    .add(mistake.at(mirror.origin).and(other, "the other"));
            }
            if let Some(targets) = sink.target_variables.origin() {
                let cause = format!("{} has target variables and a mirror", owner.title);
                let mistake = Mistake::new(cause, "keep one, or give a second reader the other");
                self.report
                    .add(mistake.at(mirror.origin).and(targets, "the targets"));
            }
        }
        let found = || {
            self.scope
                .datasets
                .find(owner, dataset, &mut Report::default())
        };
        let Some((targets, (_, dataset))) = sink
            .target_variables
            .value()
            .and_then(|it| Some((it, found()?)))
        else {
            return;
        };
        let (fields, mut taken) = (Fields::new(&dataset.plan.fields), HashMap::new());
        for (position, target) in targets.iter().enumerate().filter(|it| !it.1.incomplete) {
            let range = target.write_index_range.value().map(|it| &it.0);
            let other = target
                .node
                .value()
                .and_then(|node| taken.insert((node, range), target.origin));
            let outcome = fields
                .place(&target.field, position)
                .and_then(|place| match other {
                    Some(other) => Err(Mistake::new("this variable is a target twice", "keep one")
                        .at(target.origin)
                        .and(other, "the other")),
                    None => self.target(target, &fields.all[place]),
                });
            self.object(target, outcome);
        }
    }

    fn target(&self, target: &Entry<TargetVariable>, field: &Field) -> Result<(), Mistake> {
        let Some(node) = target.node.located() else {
            let cause = format!("the target of {} has no `node`", quoted(&field.name));
            return Err(Mistake::new(
                cause,
                "add it, as in `node = \"ns=5;s=Speed\"`",
            ));
        };
        if target
            .attribute
            .get()
            .is_some_and(|it| it.0 != VALUE_ATTRIBUTE)
        {
            let mistake =
                Mistake::new("only the Value of a variable can be written", "remove this");
            return Err(mistake.at(target.attribute.origin()));
        }
        if let Some(variable) = self.variable(node)? {
            check_types(field, &variable.field, &target.node)?;
            constant(&target.override_value, &variable.field)?;
        }
        let is_in_dds =
            matches!(&node.value, Node::Id(namespace, _) if is(namespace, DDS.0, DDS.1));
        let handling = target
            .override_value_handling
            .get()
            .unwrap_or(OverrideHandling::Disabled);
        let mistake = match (handling, target.override_value.origin()) {
            (OverrideHandling::OverrideValue, Some(_)) => return Ok(()),
            (OverrideHandling::OverrideValue, None) => Mistake::new(
                "this target has no `override_value`",
                "add it, as in `override_value = 0`",
            ),
            (_, Some(origin)) => {
                let help = "add `override_value_handling = \"override_value\"`, or remove this";
                Mistake::new("this value would never be used", help).at(origin)
            }
            (OverrideHandling::Disabled, None) if is_in_dds => Mistake::new(
                "a member of a DDS instance cannot be marked Bad, so its reader would be in Error",
                "give `override_value_handling` as \"last_usable_value\" or \"override_value\"",
            ),
            (_, None) => return Ok(()),
        };
        Err(mistake)
    }
}

/// That `reader` may have a standalone dataset, which has `dataset` and perhaps an `other` reader.
fn check_connection(
    reader: &Entry<Reader>,
    dataset: &Setting<Name>,
    other: Option<Origin>,
) -> Result<(), Mistake> {
    if other.is_some() {
        let mistake = Mistake::new(
            "two readers have this subscribed dataset",
            "give each its own",
        );
        Err(mistake.and(other, "the other"))
    } else if reader.sink != Sink::default() {
        let cause = format!(
            "{} has target variables or a mirror of its own too",
            reader.title
        );
        Err(Mistake::new(cause, "keep those, or this"))
    } else if reader.dataset != *dataset {
        let cause = format!("{} has another dataset than this", reader.title);
        Err(Mistake::new(cause, "remove its `dataset`").and(reader.dataset.origin(), "its own"))
    } else {
        Ok(())
    }
}
