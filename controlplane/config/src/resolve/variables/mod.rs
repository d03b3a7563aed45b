//! Declared variables, and the datasets that come from the address space or go into it.
//!
//! The control plane takes those datasets from the Document, so they are only checked here, as far
//! as can be without a running server.

mod declared;
mod published;
mod subscribed;

use std::collections::{BTreeMap, HashMap};

use opcua_types::{self as ua, StatusCode};
use taktgate_control_plan::variables::{FOLDERS, NAMESPACE, NAMESPACE_URI, Variable};
use taktgate_control_plan::{Namespace, Node};
use taktgate_uadp::{BuiltinType, Field, Identifier};

use super::Scope;
use super::named::Named;
use crate::error::{Mistake, Report, quoted};
use crate::model::component::UaValue;
use crate::model::{Entry, Located, Model, Name, Number, Reader, Setting, Writer};
use crate::suggest::hint;

/// Whether a writer with no `from` is fed by the variables or events of its dataset.
pub(super) fn is_published(model: &Model, writer: &Writer) -> bool {
    let dataset = writer.dataset.text().and_then(|it| model.dataset.get(it));
    writer.from.is_none() && dataset.is_some_and(|it| it.source != Default::default())
}

/// Whether a reader's samples go to variables.
pub(super) fn has_targets(reader: &Reader) -> bool {
    reader.sink != Default::default() || reader.subscribed_dataset.value().is_some()
}

/// A reader has the dataset of its standalone one, and a writer of events sends no key frames.
pub(crate) fn imply(model: &mut Model) {
    for reader in model.reader.values_mut().map(|it| &mut it.settings) {
        let standalone = reader
            .subscribed_dataset
            .text()
            .and_then(|it| model.subscribed_dataset.get(it));
        if let Some(standalone) = standalone {
            reader.dataset.inherit(&standalone.dataset);
        }
    }
    for writer in model.writer.values_mut().map(|it| &mut it.settings) {
        let dataset = writer.dataset.text().and_then(|it| model.dataset.get(it));
        if let Some(events) = dataset.and_then(|it| it.source.events.as_ref()) {
            writer
                .key_frame_count
                .inherit(&Setting::new(Number(0), events.origin));
        }
    }
}

pub(super) fn resolve(
    scope: &Scope<'_>,
    report: &mut Report,
) -> Option<BTreeMap<String, Variable>> {
    let model = scope.model;
    let declared = Named::new("variable", &model.variable, |name, entry| {
        declared::resolve(name, entry, report)
    });
    let declared = declared.by_name()?;
    let mut checker = Checker {
        scope,
        declared: &declared,
        is_lenient: model
            .pubsub
            .as_ref()
            .is_some_and(|it| it.lenient.get() == Some(true)),
        report,
    };
    checker.published();
    checker.subscribed();
    Some(declared)
}

struct Checker<'a, 'm> {
    scope: &'a Scope<'m>,
    declared: &'a BTreeMap<String, Variable>,
    /// Part 14 has a status or a state for what would otherwise be a mistake.
    is_lenient: bool,
    report: &'a mut Report,
}

impl<'a> Checker<'a, '_> {
    /// Reports what will not work, though all else could run.
    fn object<S>(&mut self, owner: &Entry<S>, outcome: Result<(), Mistake>) {
        match outcome {
            Ok(()) => {}
            Err(mistake) if self.is_lenient => {
                self.report
                    .warn(&format!("{}: {}", owner.title, mistake.one_line()));
            }
            Err(mistake) => self.report.add(mistake.at(owner.origin)),
        }
    }

    /// The declared variable that a node is, if it is one.
    fn variable(&self, node: &Located<Node>) -> Result<Option<&'a Variable>, Mistake> {
        let name = match &node.value {
            Node::Id(namespace, identifier) if is(namespace, NAMESPACE, NAMESPACE_URI) => {
                match identifier {
                    Identifier::String(Some(name)) => name,
                    _ => "",
                }
            }
            _ if self.scope.model.opcua_server.is_empty() => {
                let help = "add an [opcua_server.NAME], or name a declared variable, as in \"ns=5;s=Speed\"";
                return Err(
                    Mistake::new("this is a node of a server, and there is none", help)
                        .at(node.origin),
                );
            }
            _ => return Ok(None),
        };
        if FOLDERS.contains(&name.split('.').next().unwrap_or(name)) {
            return Ok(None);
        }
        self.declared.get(name).map(Some).ok_or_else(|| {
            let help = match self.declared.is_empty() {
                true => "declare it in a [variable.NAME] table".into(),
                false => hint(
                    name,
                    "the configuration has",
                    self.declared.keys().map(String::as_str),
                ),
            };
            Mistake::new(format!("unknown variable {}", quoted(name)), help).at(node.origin)
        })
    }
}

fn is(namespace: &Namespace, index: u16, uri: &str) -> bool {
    match namespace {
        Namespace::Index(given) => *given == index,
        Namespace::Uri(given) => given == uri,
    }
}

/// The fields of a dataset, as the entries of a list name them.
struct Fields<'a> {
    all: &'a [Field],
    places: HashMap<&'a str, usize>,
}

impl<'a> Fields<'a> {
    fn new(all: &'a [Field]) -> Self {
        let places = all.iter().map(|it| it.name.as_str()).zip(0..).collect();
        Self { all, places }
    }

    /// The place of the field `name`, or else `position`.
    fn place(&self, name: &Setting<Name>, position: usize) -> Result<usize, Mistake> {
        match name.text() {
            Some(text) => self.places.get(text).copied().ok_or_else(|| {
                let help = hint(text, "it has", self.all.iter().map(|it| it.name.as_str()));
                Mistake::new(format!("the dataset has no field {}", quoted(text)), help)
                    .at(name.origin())
            }),
            None if position < self.all.len() => Ok(position),
            None => Err(Mistake::new(
                format!("the dataset has no field number {}", position + 1),
                "name one with `field`, or remove this",
            )),
        }
    }
}

/// That the values of `from` have a type which `to` takes.
fn check_types(from: &Field, to: &Field, node: &Setting<Node>) -> Result<(), Mistake> {
    let (given, taken) = (from.data_type.builtin(), to.data_type.builtin());
    let is_bytes = (given, taken) == (BuiltinType::ByteString, BuiltinType::Byte);
    if given == taken || taken == BuiltinType::Variant || is_bytes {
        return Ok(());
    }
    let cause = format!(
        "{} is of the type {given}, and {} of the type {taken}",
        quoted(&from.name),
        quoted(&to.name)
    );
    Err(Mistake::new(cause, "give both one type: values are not converted").at(node.origin()))
}

/// A value that must suit `field`, if one is given.
fn constant(given: &Setting<UaValue>, field: &Field) -> Result<Option<ua::Variant>, Mistake> {
    let Some(value) = given.value().filter(|it| !it.0.is_empty()) else {
        return Ok(None);
    };
    taktgate_pubsub::values::constant(&value.0, field)
        .map(Some)
        .map_err(|status| {
            let (name, ty) = (quoted(&field.name), &field.data_type);
            let mistake = match (status, field.array_dimensions.is_empty()) {
                (StatusCode::BadOutOfRange, _) => Mistake::new(
                    format!("this value is beyond the bounds of {name}"),
                    "give a smaller one",
                ),
                (_, true) => Mistake::new(
                    format!("this is no value of {name}"),
                    format!(
                        "give one of the type {ty}, if need be as {{ type = \"{}\", value = ... }}",
                        ty.builtin()
                    ),
                ),
                (_, false) => Mistake::new(
                    format!("this is no value of {name}"),
                    format!("give a list of the type {ty}"),
                ),
            };
            mistake.at(given.origin())
        })
}
