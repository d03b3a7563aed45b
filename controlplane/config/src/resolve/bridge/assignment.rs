//! Which item or constant goes to which member (gateway specification, 8.4.2.4).

use taktgate_cast::{Target, unassigned};
use taktgate_control_plan::subscription::{Assignment, EventField, Input, ItemKind, Part, Source};
use taktgate_uadp::DateTime;
use taktgate_uadp::plain::{Value, Variant};
use taktgate_xtypes::Type;

use crate::error::{Mistake, Report, quoted};
use crate::model::subscription::{self as model, MAX_SELECTED, browse_path};
use crate::model::{Entry, Name, Setting};
use crate::suggest::hint;

/// The inputs of one subscription, in order of name. One that did not resolve keeps its place.
pub(super) struct Inputs<'m>(Vec<(&'m str, &'m Entry<model::Input>, Option<Input>)>);

impl<'m> Inputs<'m> {
    pub(super) fn new(
        subscription: &'m model::Subscription,
        mut resolve: impl FnMut(&str, &Entry<model::Input>) -> Option<Input>,
    ) -> Self {
        let inputs = subscription.input.iter();
        Self(
            inputs
                .map(|(name, entry)| (&**name, entry, resolve(name, entry)))
                .collect(),
        )
    }

    pub(super) fn finish(self) -> Option<Vec<Input>> {
        self.0.into_iter().map(|(_, _, input)| input).collect()
    }

    pub(super) fn assignments(
        &mut self,
        output: &Entry<model::Output>,
        ty: &Type,
        report: &mut Report,
    ) -> Option<Vec<Assignment>> {
        if output.input.value().is_some() {
            self.index(&output.input, report)?;
        }
        let (mut targets, mut assignments) = (Vec::new(), Vec::new());
        for (member, field) in &output.field {
            let Some(target) = target(member, field, output, ty, report) else {
                continue;
            };
            let source = self.source(field, output, &target, report);
            targets.push(target);
            let member = member.clone();
            assignments.extend(source.map(|source| Assignment { member, source }));
        }
        if assignments.len() < output.field.len() {
            return None;
        }
        if let Some(member) = unassigned(ty, &targets) {
            let cause = format!("{} gives the member {member} no value", output.title);
            let help = "assign it an item or a constant, or make it @optional";
            report.add(Mistake::new(cause, help).at(output.origin));
        }
        Some(assignments)
    }

    fn source(
        &mut self,
        field: &Entry<model::Assignment>,
        output: &model::Output,
        target: &Target,
        report: &mut Report,
    ) -> Option<Source> {
        field.complete()?;
        let named = match (field.input.value(), output.input.value()) {
            (Some(_), _) => Some(self.index(&field.input, report)?),
            (None, Some(_)) => self.index(&output.input, report),
            (None, None) => (self.0.len() == 1).then_some(0),
        };
        let input = |report: &mut Report| field.require(named, "input", "\"NAME\"", report);
        let part = field.part.get();
        match (
            field.value.located(),
            field.data_item.text(),
            field.event_field.text(),
            part,
        ) {
            (Some(constant), None, None, None) => {
                report.ok(target.constant(&constant.value).map_err(|misfit| {
                    Mistake::new(
                        misfit.to_string(),
                        "change the constant, or the member's type",
                    )
                    .at(constant.origin)
                }))?;
                Some(Source::Constant(constant.value.clone()))
            }
            (None, Some(name), None, _) => {
                let (input, part) = (input(report)?, part.unwrap_or(Part::Value));
                let item = self.item(input, name, false, &field.data_item, report)?;
                report.ok(check_part(part, target).map_err(|it| it.at(field.part.origin())))?;
                Some(Source::Item { input, item, part })
            }
            (None, None, Some(_), None) => self.event(input(report)?, &field.event_field, report),
            _ => {
                let cause = format!("{} needs exactly one source", field.title);
                let help =
                    "give a `value`, an `event_field`, or a `data_item` and perhaps its `part`";
                report.add(Mistake::new(cause, help).at(field.origin));
                None
            }
        }
    }

    fn index(&self, setting: &Setting<Name>, report: &mut Report) -> Option<usize> {
        let name = setting.text()?;
        let found = self.0.binary_search_by_key(&name, |input| input.0).ok();
        if found.is_none() {
            report.add_with(|| {
                let help = hint(name, "the subscription has", self.0.iter().map(|it| it.0));
                Mistake::new(format!("unknown input {}", quoted(name)), help).at(setting.origin())
            });
        }
        found
    }

    /// The place of an item among those of an input.
    fn item(
        &self,
        input: usize,
        name: &str,
        is_event: bool,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<usize> {
        let (input_name, entry, resolved) = &self.0[input];
        let (data, events) = resolved.as_ref()?.items.split_at(entry.data_item.len());
        let (kind, first, items) = match is_event {
            false => ("data item", 0, data),
            true => ("event item", data.len(), events),
        };
        let found = items.binary_search_by_key(&name, |item| &item.name).ok();
        if found.is_none() {
            report.add_with(|| {
                let cause = format!("the input {input_name} has no {kind} {}", quoted(name));
                let help = match items {
                    [] => "add it there".into(),
                    _ => hint(name, "it has", items.iter().map(|item| &*item.name)),
                };
                Mistake::new(cause, help).at(setting.origin())
            });
        }
        found.map(|at| first + at)
    }

    /// `Item::Field`, or `Item::2`. An item with no select clauses gains the field.
    fn event(
        &mut self,
        input: usize,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<Source> {
        let wrong = |cause: String, help: String| Mistake::new(cause, help).at(setting.origin());
        let text = setting.text()?;
        let (name, field) = report.ok(text.split_once("::").ok_or_else(|| {
            let help = "write the item's name and the field's, as in \"Alarms::Message\"";
            wrong(format!("{} names no field", quoted(text)), help.into())
        }))?;
        let item = self.item(input, name, true, setting, report)?;
        let path = browse_path(&field.replace("::", "/")).map_err(|it| it.at(setting.origin()));
        let path = report.ok(path)?;
        let (_, entry, resolved) = &mut self.0[input];
        let is_open = entry.event_item[name].select.items().is_empty();
        let ItemKind::Event { select, .. } = &mut resolved.as_mut()?.items[item].kind else {
            return None;
        };
        let by_name = |it: &EventField| {
            let names = it.path.iter().map(|step| &step.name);
            !is_open
                && path.iter().all(|step| step.namespace.is_none())
                && names.eq(path.iter().map(|step| &step.name))
        };
        let index = match field.parse::<usize>() {
            Ok(index) => Some(index).filter(|&index| !is_open && index < select.len()),
            Err(_) => (select.iter().position(|it| it.path == path))
                .or_else(|| select.iter().position(by_name))
                .or_else(|| {
                    (is_open && select.len() < MAX_SELECTED).then(|| {
                        select.push(EventField::at(path.clone()));
                        select.len() - 1
                    })
                }),
        };
        let part = report.ok(index.map(Part::EventField).ok_or_else(|| {
            let names = select.iter().filter_map(|it| Some(&*it.path.last()?.name));
            let cause = format!("{name} does not select the field {}", quoted(field));
            wrong(cause, hint(field, "it selects", names))
        }))?;
        Some(Source::Item { input, item, part })
    }
}

fn target(
    member: &str,
    field: &Entry<model::Assignment>,
    output: &model::Output,
    ty: &Type,
    report: &mut Report,
) -> Option<Target> {
    let mut outer = member.match_indices('.').map(|(end, _)| &member[..end]);
    if let Some(whole) = outer.find_map(|outer| output.field.get(outer)) {
        let mistake = Mistake::new(
            format!("{member} is assigned twice"),
            "remove one of the two",
        );
        report.add(
            mistake
                .at(field.origin)
                .and(whole.origin, "as a part of this"),
        );
        return None;
    }
    let found = Target::find(ty, member);
    if let Err((name, members)) = &found {
        report.add_with(|| {
            let help = match members.as_slice() {
                [] => "only a struct has members".into(),
                _ => hint(
                    name,
                    "the members there are",
                    members.iter().map(String::as_str),
                ),
            };
            Mistake::new(format!("{ty} has no member {}", quoted(member)), help).at(field.origin)
        });
    }
    found.ok()
}

/// The type of a status or a time is known already, so a member that is too small shows now.
fn check_part(part: Part, target: &Target) -> Result<(), Mistake> {
    let (largest, help) = match part {
        Part::Status => (Value::StatusCode(u32::MAX), "a status needs a uint32"),
        Part::Value | Part::EventField(_) => return Ok(()),
        _ => (Value::DateTime(DateTime(i64::MAX)), "a time needs an int64"),
    };
    let cast = target.cast(&Variant::Scalar(largest));
    cast.map(drop)
        .map_err(|_| Mistake::new("the member cannot hold this", help))
}
