//! Fields, and the type tables that they name (Part 14, 6.2.3.2).

use std::collections::HashMap;
use std::collections::btree_map::{self, BTreeMap};
use std::fmt::Display;
use std::hash::Hash;

pub(super) use taktgate_control_plan::limits::MAX_FIELDS;
use taktgate_transcode::MAX_STRUCTURE_DEPTH;
use taktgate_uadp::{self as uadp, BuiltinType, DataType, StructureKind};

use crate::error::{Mistake, Report, quoted};
use crate::model::{self, Entry, Labels, Located, Model, Setting, builtin_type, unknown_type};
use crate::source::Origin;

/// The bits of an EncodingMask (Part 6, 5.2.7).
const MAX_OPTIONAL: usize = 32;

/// A type or some fields, and how much they come to when written out.
#[derive(Clone, Default)]
pub(super) struct Measured<T> {
    pub(super) value: T,
    /// How many structures lie one within the other.
    depth: usize,
    /// Fields, values and bits, counted each time that their type is used. It saturates.
    pub(super) parts: usize,
}

#[derive(Clone, Copy)]
enum Table<'m> {
    Structure(&'m Entry<model::Structure>),
    Union(&'m Entry<model::Structure>),
    Enumeration(&'m Entry<model::Enumeration>),
    OptionSet(&'m Entry<model::OptionSet>),
}

pub(super) struct Types<'m> {
    tables: BTreeMap<&'m str, (Table<'m>, Origin)>,
    resolved: HashMap<&'m str, Option<Measured<DataType>>>,
    /// The tables being resolved, outermost first.
    open: Vec<&'m str>,
}

impl<'m> Types<'m> {
    /// Checks every type table, whether or not a field names it.
    pub(super) fn new(model: &'m Model, report: &mut Report) -> Self {
        let structures = (model.structure.iter()).map(|(n, e)| (n, Table::Structure(e), e.origin));
        let unions = model
            .union
            .iter()
            .map(|(n, e)| (n, Table::Union(e), e.origin));
        let enumerations =
            (model.enumeration.iter()).map(|(n, e)| (n, Table::Enumeration(e), e.origin));
        let sets = (model.option_set.iter()).map(|(n, e)| (n, Table::OptionSet(e), e.origin));
        let mut tables = BTreeMap::new();
        for (name, table, origin) in structures.chain(unions).chain(enumerations).chain(sets) {
            if let Some(builtin) = builtin_type(name) {
                let cause = format!(
                    "{} is the name of the built-in type {builtin}",
                    quoted(name)
                );
                report.add(Mistake::new(cause, "give this type another").at(origin));
                continue;
            }
            match tables.entry(name.as_str()) {
                btree_map::Entry::Vacant(free) => drop(free.insert((table, origin))),
                btree_map::Entry::Occupied(taken) => {
                    let cause = format!("two types are named {}", quoted(name));
                    let mistake = Mistake::new(cause, "rename one").at(origin);
                    report.add(mistake.and(taken.get().1, "the other"));
                }
            }
        }
        let names: Vec<_> = tables
            .iter()
            .map(|(name, table)| (*name, table.1))
            .collect();
        let mut types = Self {
            tables,
            resolved: HashMap::new(),
            open: Vec::new(),
        };
        for (name, origin) in names {
            types.named(name, origin, report);
        }
        types
    }

    /// `list` is the `fields` of `owner`.
    pub(super) fn fields<S>(
        &mut self,
        owner: &Entry<S>,
        list: &'m Setting<Vec<Entry<model::Field>>>,
        report: &mut Report,
    ) -> Option<Measured<Vec<uadp::Field>>> {
        let example = "[{ name = \"position\", type = \"Double\" }]";
        let entries = owner.require(list.value(), "fields", example, report)?;
        if entries.len() > MAX_FIELDS {
            let cause = format!("{} has {} fields", owner.title, entries.len());
            report.add(Mistake::new(cause, format!("the most is {MAX_FIELDS}")).at(list.origin()));
            return None;
        }
        let mut names = HashMap::new();
        for entry in entries {
            if let Some(name) = entry.name.text()
                && let Some(other) = names.insert(name, entry.name.origin())
            {
                let cause = format!("{} has two fields named {}", owner.title, quoted(name));
                let mistake = Mistake::new(cause, "rename one").at(entry.name.origin());
                report.add(mistake.and(other, "the first"));
            }
        }
        let fields: Vec<_> = entries.iter().map(|e| self.field(e, report)).collect();
        let fields: Vec<_> = fields.into_iter().collect::<Option<_>>()?;
        Some(Measured {
            depth: fields.iter().map(|field| field.depth).max().unwrap_or(0),
            parts: (fields.iter().map(|field| field.parts))
                .fold(fields.len(), usize::saturating_add),
            value: fields.into_iter().map(|field| field.value).collect(),
        })
    }

    /// As [`Self::fields`], where the list may be left out.
    pub(super) fn optional_fields<S>(
        &mut self,
        owner: &Entry<S>,
        list: &'m Setting<Vec<Entry<model::Field>>>,
        report: &mut Report,
    ) -> Option<Measured<Vec<uadp::Field>>> {
        match list.value() {
            Some(_) => self.fields(owner, list, report),
            None => Some(Measured::default()),
        }
    }

    fn field(
        &mut self,
        entry: &'m Entry<model::Field>,
        report: &mut Report,
    ) -> Option<Measured<uadp::Field>> {
        let name = entry.require(entry.name.text(), "name", "\"position\"", report);
        let given = entry.require(entry.data_type.located(), "type", "\"Double\"", report)?;
        let Measured {
            value: data_type,
            depth,
            parts,
        } = match builtin_type(&given.value.0) {
            Some(builtin) => flat(builtin, 0),
            None => self.named(&given.value.0, given.origin, report)?,
        };
        let max_string_length = entry.max_string_length.non_null();
        if max_string_length.is_some()
            && data_type != BuiltinType::String
            && data_type != BuiltinType::ByteString
        {
            let cause = format!("`max_string_length` has no effect on the type {data_type}");
            let help = "it is for String and ByteString; `array_dimensions` bounds an array";
            report.add(Mistake::new(cause, help).at(entry.max_string_length.origin()));
        }
        let dimensions = entry.array_dimensions.items().iter();
        let value = uadp::Field {
            name: name?.to_owned(),
            data_type,
            array_dimensions: dimensions.map(|length| length.value.0).collect(),
            max_string_length: max_string_length.unwrap_or(0),
            key: entry.key.get().unwrap_or(false),
            promoted: entry.promoted.get().unwrap_or(false),
            optional: entry.optional.get().unwrap_or(false),
        };
        Some(Measured {
            value,
            depth,
            parts,
        })
    }

    /// The type of the table `name`, which is mentioned at `used`.
    fn named(
        &mut self,
        name: &'m str,
        used: Origin,
        report: &mut Report,
    ) -> Option<Measured<DataType>> {
        if let Some(resolved) = self.resolved.get(name) {
            return resolved.clone();
        }
        let Some(&(table, _)) = self.tables.get(name) else {
            report.add_with(|| unknown_type(name, self.tables.keys().copied()).at(used));
            return None;
        };
        if let Some(start) = self.open.iter().position(|open| *open == name) {
            let circle = self.open[start..].join(" > ");
            let cause = format!("a type contains itself: {circle} > {name}");
            let help =
                "a recursive type has no DDS mapping here: use ExtensionObject for this field";
            report.add(Mistake::new(cause, help).at(used));
            return None;
        }
        // This bounds the recursion. The innermost table may be one that is no structure.
        if self.open.len() > MAX_STRUCTURE_DEPTH {
            report.add(too_deep().at(used));
            return None;
        }
        self.open.push(name);
        let resolved = match table {
            Table::Structure(entry) => self.structure(name, entry, StructureKind::Plain, report),
            Table::Union(entry) => self.structure(name, entry, StructureKind::Union, report),
            Table::Enumeration(entry) => enumeration(name, entry, report),
            Table::OptionSet(entry) => option_set(name, entry, report),
        };
        self.open.pop();
        self.resolved.insert(name, resolved.clone());
        resolved
    }

    fn structure(
        &mut self,
        name: &str,
        entry: &'m Entry<model::Structure>,
        kind: StructureKind,
        report: &mut Report,
    ) -> Option<Measured<DataType>> {
        let fields = self.fields(entry, &entry.fields, report)?;
        entry.complete()?;
        let optional = fields.value.iter().filter(|field| field.optional).count();
        let masked = entry.encoding_mask.get().unwrap_or(optional > 0);
        let mistake = if fields.value.is_empty() {
            let cause = format!("{} has no fields", entry.title);
            Mistake::new(cause, "give it one at least").at(entry.fields.origin())
        } else if fields.depth >= MAX_STRUCTURE_DEPTH {
            too_deep()
        } else if optional > MAX_OPTIONAL {
            let cause = format!("{} has {optional} optional fields", entry.title);
            Mistake::new(
                cause,
                format!("an EncodingMask has bits for {MAX_OPTIONAL}"),
            )
        } else if optional > 0 && !masked {
            Mistake::new("optional fields need an EncodingMask", "remove this")
                .at(entry.encoding_mask.origin())
        } else {
            let structure = uadp::Structure {
                name: name.to_owned(),
                kind: if masked {
                    StructureKind::WithOptionalFields
                } else {
                    kind
                },
                fields: fields.value,
                encoding_id: entry.encoding_id.value().cloned(),
            };
            return Some(Measured {
                depth: fields.depth + 1,
                ..flat(structure, fields.parts)
            });
        };
        report.add(mistake.at(entry.origin));
        None
    }
}

fn too_deep() -> Mistake {
    Mistake::new(
        format!("structures are nested more than {MAX_STRUCTURE_DEPTH} deep"),
        "put the fields of an inner structure in the one around it",
    )
}

fn flat(data_type: impl Into<DataType>, parts: usize) -> Measured<DataType> {
    Measured {
        value: data_type.into(),
        depth: 0,
        parts,
    }
}

fn enumeration(
    name: &str,
    entry: &Entry<model::Enumeration>,
    report: &mut Report,
) -> Option<Measured<DataType>> {
    let values = entry.require(
        entry.values.value(),
        "values",
        "{ Off = 0, On = 1 }",
        report,
    )?;
    let values = report.ok(distinct(values, |value| *value))?;
    let (name, parts) = (name.to_owned(), values.len());
    Some(flat(uadp::Enumeration { name, values }, parts))
}

fn option_set(
    name: &str,
    entry: &Entry<model::OptionSet>,
    report: &mut Report,
) -> Option<Measured<DataType>> {
    let base = entry.require(entry.base.get(), "type", "\"UInt16\"", report);
    let bits = entry.require(
        entry.bits.value(),
        "bits",
        "{ Ready = 0, Fault = 1 }",
        report,
    )?;
    let base = base?.0;
    if let Some(width) = base.fixed_size().map(|bytes| 8 * bytes)
        && let Some((_, bit)) = bits
            .0
            .iter()
            .find(|(_, bit)| usize::from(bit.value.0) >= width)
    {
        let cause = format!("a {base} has no bit {}", bit.value.0);
        let help = format!("its bits are numbered from 0 to {}", width - 1);
        report.add(Mistake::new(cause, help).at(bit.origin));
        return None;
    }
    let bits = report.ok(distinct(bits, |bit| bit.0))?;
    let (name, parts) = (name.to_owned(), bits.len());
    Some(flat(uadp::OptionSet { name, base, bits }, parts))
}

/// Each name and its number, if no number has two names.
fn distinct<T, N: Copy + Display + Eq + Hash>(
    labels: &Labels<T>,
    number: impl Fn(&T) -> N,
) -> Result<Vec<(String, N)>, Mistake> {
    let mut seen = HashMap::new();
    let pairs = labels.0.iter().map(|(name, Located { value, origin })| {
        let number = number(value);
        match seen.insert(number, *origin) {
            None => Ok((name.0.clone(), number)),
            Some(other) => Err(Mistake::new(format!("{number} has two names"), "keep one")
                .at(*origin)
                .and(other, "the first")),
        }
    });
    pairs.collect()
}
