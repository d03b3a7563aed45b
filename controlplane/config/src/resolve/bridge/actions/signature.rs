//! Published Actions (Part 14, 6.2.3.10).

use std::collections::{BTreeMap, HashMap};

use taktgate_control_plan::actions::{Signature, Target};
use taktgate_uadp::DataSet;

use crate::error::{Mistake, Report, quoted};
use crate::model::{Entry, Name, Setting, action};
use crate::resolve::{Scope, check_dataset};

/// By the name of their dataset. One that did not resolve keeps its place.
pub(super) struct Signatures<'a, 'm>(&'a Scope<'m>, BTreeMap<&'m str, Option<Signature>>);

impl Signatures<'_, '_> {
    /// The one that the required `dataset` of `from` names.
    pub(super) fn find<S>(
        &self,
        from: &Entry<S>,
        setting: &Setting<Name>,
        report: &mut Report,
    ) -> Option<&Signature> {
        let (_, dataset) = self.0.datasets.find(from, setting, report)?;
        let found = self.1.get(setting.text()?);
        if found.is_none() {
            let cause = format!("the dataset {} is no Action", quoted(&dataset.plan.name));
            let help = "give it an `action` table, with `request` and `targets`";
            report.add(Mistake::new(cause, help).at(setting.origin()));
        }
        found?.as_ref()
    }
}

pub(super) fn all<'a, 'm>(scope: &'a Scope<'m>, report: &mut Report) -> Signatures<'a, 'm> {
    let each = scope.model.dataset.iter().filter_map(|(table, entry)| {
        let action = entry.action.as_ref()?;
        let signature = scope.datasets.named(table).and_then(|dataset| {
            let response = DataSet {
                name: entry.name.text().unwrap_or(table).into(),
                ..dataset.plan.clone()
            };
            let request = DataSet {
                fields: dataset.request.clone(),
                ..response.clone()
            };
            report.ok(check_dataset(&request).map_err(|it| it.at(action.request.origin())))?;
            let targets = targets(action, report)?;
            Some(Signature {
                request,
                response,
                targets,
            })
        });
        Some((table.as_str(), signature))
    });
    Signatures(scope, each.collect())
}

fn targets(action: &Entry<action::Action>, report: &mut Report) -> Option<Vec<Target>> {
    let example = "[{ id = 1, name = \"Motor_1\" }]";
    let entries = action.require(action.targets.value(), "targets", example, report)?;
    let (mut ids, mut names) = (HashMap::new(), HashMap::new());
    let target = |entry: &Entry<action::Target>| {
        let id = entry.require(entry.id.number(), "id", "1", report)?;
        let name = entry
            .name
            .text()
            .map_or_else(|| id.to_string(), String::from);
        let twin = (ids.insert(id, entry.origin)).or(names.insert(name.clone(), entry.origin));
        if let Some(other) = twin {
            let cause = format!("{} has the id or the name of another target", entry.title);
            let mistake = Mistake::new(cause, "give each its own").at(entry.origin);
            report.add(mistake.and(other, "the other"));
        }
        let method = match (entry.object_id.value(), entry.method_id.value()) {
            (None, None) => None,
            (object, method) => {
                let object = entry.require(object, "object_id", "\"nsu=urn:plc;s=Motor\"", report);
                let method = entry.require(method, "method_id", "\"nsu=urn:plc;s=Start\"", report);
                Some((object?.clone(), method?.clone()))
            }
        };
        Some(Target {
            id,
            name,
            description: entry.description.value().map(|it| it.0.clone()),
            method,
        })
    };
    Vec::from_iter(entries.iter().map(target))
        .into_iter()
        .collect()
}
