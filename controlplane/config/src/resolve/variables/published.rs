//! PublishedDataItems and PublishedEvents (Part 14, 6.2.3.7 and 6.2.3.8).

use taktgate_control_plan::subscription::VALUE_ATTRIBUTE;
use taktgate_uadp::Field;

use super::{Checker, Fields, check_types, constant, is_published};
use crate::error::{Mistake, quoted};
use crate::model::variables::{Events, PublishedVariable};
use crate::model::{DataSet, Entry, Writer};
use crate::suggest::hint;

/// The extension fields whose values the gateway gives (Table 249).
const WELL_KNOWN: [&str; 6] = [
    "PublisherId",
    "DataSetName",
    "DataSetClassId",
    "MajorVersion",
    "MinorVersion",
    "DataSetWriterId",
];

impl Checker<'_, '_> {
    pub(super) fn published(&mut self) {
        let (model, datasets) = (self.scope.model, &self.scope.datasets);
        for (index, entry) in model.dataset.values().enumerate() {
            let Some(dataset) = datasets.get(index) else {
                continue;
            };
            let fields = &dataset.plan.fields;
            match (entry.source.variables.located(), &entry.source.events) {
                (Some(variables), Some(events)) => {
                    let mistake =
                        Mistake::new(format!("{} has two sources", entry.title), "keep one");
                    self.report
                        .add(mistake.at(events.origin).and(variables.origin, "the other"));
                }
                (Some(variables), None) => self.variables(entry, &variables.value, fields),
                (None, Some(events)) => self.object(events, self.events(events, fields.len())),
                (None, None) => {}
            }
        }
        for writer in model.writer.values() {
            let dataset = writer.dataset.text().and_then(|it| model.dataset.get(it));
            if let Some(dataset) = dataset.filter(|_| is_published(model, writer)) {
                self.report.ok(check_frames(writer, dataset));
            }
        }
    }

    fn variables(
        &mut self,
        dataset: &Entry<DataSet>,
        variables: &[Entry<PublishedVariable>],
        fields: &[Field],
    ) {
        let (named, mut filled) = (Fields::new(fields), vec![None; fields.len()]);
        for (position, entry) in variables.iter().enumerate().filter(|it| !it.1.incomplete) {
            let outcome = named.place(&entry.field, position).and_then(|place| {
                if let Some(other) = filled[place].replace(entry.origin) {
                    let cause = format!(
                        "the field {} has two variables",
                        quoted(&fields[place].name)
                    );
                    return Err(Mistake::new(cause, "keep one")
                        .at(entry.origin)
                        .and(other, "the other"));
                }
                self.published_variable(dataset, entry, &fields[place])
            });
            self.object(entry, outcome);
        }
        let is_known = variables.iter().all(|it| !it.incomplete) && variables.len() < fields.len();
        if let Some(place) = filled.iter().position(Option::is_none).filter(|_| is_known) {
            let cause = format!("the field {} has no variable", quoted(&fields[place].name));
            let mistake =
                Mistake::new(cause, "give each field one").at(dataset.source.variables.origin());
            self.object(dataset, Err(mistake));
        }
    }

    fn published_variable(
        &self,
        dataset: &DataSet,
        entry: &PublishedVariable,
        field: &Field,
    ) -> Result<(), Mistake> {
        let node = match (entry.node.located(), entry.extension_field.text()) {
            (Some(node), None) => node,
            (None, Some(name)) => {
                return check_extension(dataset, name)
                    .map_err(|it| it.at(entry.extension_field.origin()));
            }
            // Part 14's form for a field that waits for its variable, or that a writer's `from` fills.
            (None, None) if self.is_lenient || entry.substitute_value.value().is_some() => {
                return constant(&entry.substitute_value, field).map(drop);
            }
            _ => {
                let help = "give either `node`, as in \"ns=5;s=Speed\", or `extension_field`";
                return Err(Mistake::new(
                    format!("the field {} needs one source", quoted(&field.name)),
                    help,
                ));
            }
        };
        constant(&entry.substitute_value, field)?;
        let is_value = entry
            .attribute
            .get()
            .is_none_or(|it| it.0 == VALUE_ATTRIBUTE);
        let declared = self.variable(node)?.filter(|_| is_value);
        if let Some(variable) = declared {
            check_types(&variable.field, field, &entry.node)?;
        }
        const PERCENT: u8 = 2;
        let (kind, width) = (
            entry.deadband_type.get().map_or(0, |it| it.0),
            entry.deadband_value.get(),
        );
        let (cause, help) = match (kind, width.map(|it| it.0)) {
            (0, Some(width)) if width > 0.0 => (
                "this deadband has no type",
                "add `deadband_type = \"absolute\"` or \"percent\"",
            ),
            (1.., None) => ("this deadband has no width", "add `deadband_value`"),
            (PERCENT, Some(width)) if width > 100.0 => {
                ("a deadband is at most 100 percent", "give less")
            }
            (PERCENT, _) if declared.is_some_and(|it| it.eu_range.is_none()) => (
                "a percent deadband needs the variable's range",
                "give the variable an `eu_range`",
            ),
            _ => return Ok(()),
        };
        Err(Mistake::new(cause, help).at(entry
            .deadband_value
            .origin()
            .or(entry.deadband_type.origin())))
    }

    fn events(&self, events: &Entry<Events>, fields: usize) -> Result<(), Mistake> {
        let (selected, title) = (events.select.items().len(), &events.title);
        match events.notifier.located() {
            _ if events.incomplete => Ok(()),
            None => Err(Mistake::new(
                format!("{title} has no `notifier`"),
                "name a topic's node, or the Server object: \"i=2253\"",
            )),
            Some(_) if selected != fields => {
                let cause =
                    format!("{title} selects {selected} fields, and the dataset has {fields}");
                Err(Mistake::new(cause, "select one for each, in their order")
                    .at(events.select.origin()))
            }
            Some(notifier) => self.variable(notifier).map(drop),
        }
    }
}

fn check_extension(dataset: &DataSet, name: &str) -> Result<(), Mistake> {
    let given = dataset.extension_fields.pairs().iter();
    let given: Vec<_> = given.map(|it| it.value.0.to_string()).collect();
    let known = given.iter().map(String::as_str).chain(WELL_KNOWN);
    if name == "MessageSequenceNumber" {
        let help = "the header of each DataSetMessage can have its SequenceNumber";
        Err(Mistake::unsupported(
            "the extension field MessageSequenceNumber",
            help,
        ))
    } else if known.clone().any(|it| it == name) {
        Ok(())
    } else {
        let help = hint(name, "the dataset has", known);
        Err(Mistake::new(
            format!("unknown extension field {}", quoted(name)),
            help,
        ))
    }
}

/// 6.2.4.3: events have no key frames, and all else has.
fn check_frames(writer: &Entry<Writer>, dataset: &Entry<DataSet>) -> Result<(), Mistake> {
    let (cause, help) = match (writer.key_frame_count.number(), &dataset.source.events) {
        (Some(1..), Some(_)) => ("events have no key frames", "give 0, or remove this"),
        (Some(0), None) => (
            "variables are sent in key frames",
            "give 1 or more, or remove this",
        ),
        _ => return Ok(()),
    };
    Err(Mistake::new(cause, help).at(writer.key_frame_count.origin()))
}
