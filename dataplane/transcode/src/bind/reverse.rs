//! The dataset of a DDS type, for a writer that is given none.

use std::sync::Arc;

use taktgate_uadp::{BuiltinType, DataSet, DataType, Enumeration, Field, Structure, StructureKind};
use taktgate_xtypes::StructType;

use super::conversion::is_time;
use super::number::{Domain, Kind, Scalar};
use super::{Mismatch, binder::Bound};
use crate::derive::field_type;
use crate::item::Bound as Limit;
use crate::wire::{Length, Part, Wire, Wires};
use crate::{CompileError, MAX_EXPANDED_FIELDS, MAX_STRUCTURE_DEPTH, Members, limits};

/// The built-in types whose DDS types have names of their own.
const STANDARD: [BuiltinType; 9] = [
    BuiltinType::Guid,
    BuiltinType::NodeId,
    BuiltinType::ExpandedNodeId,
    BuiltinType::QualifiedName,
    BuiltinType::LocalizedText,
    BuiltinType::ExtensionObject,
    BuiltinType::DataValue,
    BuiltinType::Variant,
    BuiltinType::DiagnosticInfo,
];

/// A dataset that binds to `ty` by name, with a field for all but the `members` that carry status
/// and time. Nested structures are written out, as in `pose.position.x`, since few subscribers
/// read ExtensionObjects. Its versions are zero.
pub fn derive_dataset(ty: &Arc<StructType>, members: &Members) -> Result<DataSet, CompileError> {
    let wires = Wires::of(ty)?;
    let mut reverse = Reverse {
        wires: &wires,
        left: MAX_EXPANDED_FIELDS,
    };
    let mut fields = Vec::new();
    reverse.flatten(wires.root(), "", 0, &mut fields)?;
    let headers = [&members.status, &members.timestamp].into_iter().flatten();
    for header in headers {
        fields.retain(|field| field.name != header.name);
    }
    let dataset = DataSet {
        name: short(&ty.name).to_owned(),
        fields,
        ..DataSet::default()
    };
    if dataset.fields.is_empty() {
        return Err(Mismatch::new("", format!("{} has no member for a field", ty.name)).into());
    }
    limits::check(&dataset).map(|()| dataset)
}

/// Without its modules, and without the underscore that ROS 2 adds.
fn short(name: &str) -> &str {
    let local = name.rsplit("::").next().unwrap_or(name);
    match name.contains("::dds_::") {
        true => local.strip_suffix('_').unwrap_or(local),
        false => local,
    }
}

struct Reverse<'w> {
    wires: &'w Wires,
    /// How many more fields there may be.
    left: usize,
}

impl Reverse<'_> {
    fn flatten(
        &mut self,
        part: &Part,
        path: &str,
        depth: usize,
        all: &mut Vec<Field>,
    ) -> Bound<()> {
        match &self.wires[part] {
            Wire::Struct(ty) if depth == 0 || self.builtin(part).is_none() => {
                self.spend(part, path, depth)?;
                let dot = if path.is_empty() { "" } else { "." };
                ty.members.iter().try_for_each(|member| {
                    self.flatten(
                        member,
                        &format!("{path}{dot}{}", member.name),
                        depth + 1,
                        all,
                    )
                })
            }
            _ => self.field(part, path, depth).map(|field| all.push(field)),
        }
    }

    fn spend(&mut self, part: &Part, path: &str, depth: usize) -> Bound<()> {
        self.left = self.left.saturating_sub(1);
        match (self.left, depth) {
            (0, _) => Err(self.refusal(part, path, "with it, there are too many fields")),
            (_, MAX_STRUCTURE_DEPTH..) => Err(self.refusal(part, path, "it is nested too deeply")),
            _ => Ok(()),
        }
    }

    fn refusal(&self, part: &Part, path: &str, why: &str) -> Box<Mismatch> {
        let ty = self.wires.name(part);
        Mismatch::new("", format!("member {path:?} ({ty}) can be no field: {why}"))
    }

    /// The built-in type that a structure stands for.
    fn builtin(&self, part: &Part) -> Option<BuiltinType> {
        if is_time(self.wires, &self.wires[part]) {
            return Some(BuiltinType::DateTime);
        }
        let name = short(self.wires.name(part));
        STANDARD.into_iter().find(|builtin| {
            builtin.name() == name
                && Wires::of_member(&field_type(&Field::new("", *builtin)))
                    .is_ok_and(|it| self.wires.same(part, &it, it.root()))
        })
    }

    fn field(&mut self, part: &Part, name: &str, depth: usize) -> Bound<Field> {
        self.spend(part, name, depth)?;
        let wires = self.wires;
        let text = |builtin: BuiltinType, max_string_length| Field {
            max_string_length,
            ..Field::new(name, builtin)
        };
        Ok(match &wires[part] {
            Wire::Number(scalar) => {
                let data_type = number(scalar, short(wires.name(part)));
                Field::new(
                    name,
                    data_type.ok_or_else(|| self.refusal(part, name, "it is too wide"))?,
                )
            }
            // A unit of UTF-16 takes three bytes of UTF-8 at most.
            Wire::Text { bound, is_wide } => text(
                BuiltinType::String,
                bound.0.saturating_mul(if *is_wide { 3 } else { 1 }),
            ),
            Wire::List(list) => {
                let array_dimensions = match &list.length {
                    Length::AtMost(Limit(bound)) if wires.name(&list.element) == "octet" => {
                        return Ok(text(BuiltinType::ByteString, *bound));
                    }
                    Length::AtMost(Limit(bound)) => vec![*bound],
                    Length::Exact { dimensions, .. } => dimensions.clone(),
                };
                let element = self.field(&list.element, name, depth)?;
                if !element.array_dimensions.is_empty() {
                    return Err(self.refusal(part, name, "OPC UA has no arrays of arrays"));
                }
                Field {
                    array_dimensions,
                    ..element
                }
            }
            Wire::Struct(_) if let Some(builtin) = self.builtin(part) => Field::new(name, builtin),
            Wire::Struct(ty) => {
                let kind = match ty.members.iter().any(|member| member.optional) {
                    true => StructureKind::WithOptionalFields,
                    false => StructureKind::Plain,
                };
                Field::new(name, self.structure(part, kind, ty.members.iter(), depth)?)
            }
            Wire::Union(ty) => {
                let cases = ty.cases.iter().map(|case| &case.part);
                Field::new(
                    name,
                    self.structure(part, StructureKind::Union, cases, depth)?,
                )
            }
        })
    }

    fn structure<'a>(
        &mut self,
        part: &Part,
        kind: StructureKind,
        parts: impl Iterator<Item = &'a Part>,
        depth: usize,
    ) -> Bound<Structure> {
        let fields = parts.map(|member| {
            Ok(Field {
                optional: member.optional,
                ..self.field(member, &member.name, depth + 1)?
            })
        });
        Ok(Structure {
            fields: fields.collect::<Bound<_>>()?,
            name: short(self.wires.name(part)).to_owned(),
            kind,
            encoding_id: None,
        })
    }
}

fn number(scalar: &Scalar, name: &str) -> Option<DataType> {
    use BuiltinType as B;
    if let Domain::Listed(literals) = &scalar.domain {
        let (name, values) = (name.to_owned(), literals.named.clone());
        return Some(Enumeration { name, values }.into());
    }
    let by_size = match scalar.number.kind {
        Kind::Boolean => [B::Boolean; 4],
        Kind::Signed => [B::SByte, B::Int16, B::Int32, B::Int64],
        Kind::Unsigned => [B::Byte, B::UInt16, B::UInt32, B::UInt64],
        Kind::Float => [B::Float, B::Float, B::Float, B::Double],
    };
    by_size
        .get(scalar.number.size.ilog2() as usize)
        .map(|&it| it.into())
}
