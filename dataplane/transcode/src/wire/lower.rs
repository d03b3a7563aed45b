//! From the type model to [`Wires`].

use std::collections::HashMap;
use std::sync::Arc;

use taktgate_xtypes::{
    ElementFlags, Extensibility, Member, MemberAnnotations, Primitive, Representation, StructType,
    TryConstruct, Type, UnionType, Value,
};

use super::{Case, Constant, Length, List, Part, Struct, Union, Wire, Wires};
use crate::Mismatch;
use crate::bind::number::{Domain, Kind, Literals, Scalar};
use crate::item::Bound;

/// How many types may lie one within the other before one comes again.
const MAX_NESTING: usize = 4 * taktgate_xtypes::MAX_DEPTH;

type Lowered<T> = Result<T, Box<Mismatch>>;

impl Wires {
    pub(crate) fn of(ty: &Arc<StructType>) -> Lowered<Self> {
        Self::of_member(&Type::Struct(Arc::clone(ty)))
    }

    pub(crate) fn of_member(ty: &Type) -> Lowered<Self> {
        let mut lowering = Lowering::default();
        let root = lowering.part("", ty, &MemberAnnotations::default())?;
        Ok(Self {
            all: lowering.all,
            root,
        })
    }

    /// Makes it the type of a serialized key: the same, with only the members that are in the key.
    /// If it `is_flat`, they are laid out as for the hash.
    pub(crate) fn keep_only_keys(&mut self, is_flat: bool) {
        for (wire, _) in &mut self.all {
            let Wire::Struct(ty) = wire else { continue };
            let (mut kept, mut extensibility) = (Vec::from_iter(ty.keys()), Extensibility::Final);
            if !is_flat {
                kept.sort_unstable();
                extensibility = ty.extensibility;
            }
            *ty = Struct::new(
                extensibility,
                kept.iter().map(|&at| ty.members[at].clone()).collect(),
            );
        }
    }
}

impl Struct {
    fn new(extensibility: Extensibility, members: Box<[Part]>) -> Self {
        let mut by_id: Box<[_]> = members.iter().map(|it| it.id).zip(0..).collect();
        by_id.sort_unstable();
        Self {
            extensibility,
            members,
            by_id,
        }
    }
}

#[derive(Default)]
struct Lowering {
    all: Vec<(Wire, String)>,
    /// Named types, by their address.
    known: HashMap<usize, usize>,
    /// Those that are being lowered, outermost first. A name among them is a recursion.
    open: Vec<usize>,
}

impl Lowering {
    fn part(&mut self, name: &str, ty: &Type, annotations: &MemberAnnotations) -> Lowered<Part> {
        let wire = self.wire(ty)?;
        let scalar = ty.holder().and(self.all[wire].0.scalar());
        let is_text = matches!(self.all[wire].0, Wire::Text { .. }) && ty.as_struct().is_none();
        let default = match &annotations.default {
            Some(text) => ty.parse_value(text),
            None if matches!(ty.definition(), Type::Alias(_)) && (is_text || scalar.is_some()) => {
                ty.default_value()
            }
            None => None,
        };
        let plain = scalar.filter(|it| matches!(it.domain, Domain::All));
        Ok(Part {
            name: name.into(),
            wire,
            id: 0,
            key: false,
            optional: false,
            must_understand: annotations.must_understand,
            try_construct: annotations.try_construct,
            default: default.and_then(|value| constant(value, scalar)),
            plain: plain.map(|it| it.number.size),
        })
    }

    fn element(&mut self, name: &str, ty: &Type, flags: ElementFlags) -> Lowered<Part> {
        let mut part = self.part(name, ty, &MemberAnnotations::default())?;
        part.try_construct = flags.try_construct;
        Ok(part)
    }

    fn member(&mut self, member: &Member) -> Lowered<Part> {
        Ok(Part {
            id: member.id,
            key: member.key,
            optional: member.optional,
            must_understand: member.must_understand(),
            ..self.part(&member.name, &member.ty, &member.annotations)?
        })
    }

    fn wire(&mut self, ty: &Type) -> Lowered<usize> {
        let address = match ty.resolved() {
            Type::Struct(it) => Some(Arc::as_ptr(it).addr()),
            Type::Union(it) => Some(Arc::as_ptr(it).addr()),
            Type::Enum(it) => Some(Arc::as_ptr(it).addr()),
            _ => None,
        };
        let name = address.and(ty.resolved().name());
        let again = self.open.iter().find(|&&at| Some(&*self.all[at].1) == name);
        if let Some(&known) = again.or_else(|| self.known.get(&address?)) {
            return Ok(known);
        }
        if self.open.len() == MAX_NESTING {
            return Err(unusable(ty, "is nested too deeply"));
        }
        // Its place is taken first, for the types within it that refer to it.
        let index = self.push(
            Wire::Number(Scalar::new(Kind::Unsigned, 1)),
            name.map_or_else(|| ty.to_string(), str::to_owned),
        );
        self.known.extend(address.map(|address| (address, index)));
        self.open.push(index);
        self.all[index].0 = self.define(ty.resolved())?;
        self.open.pop();
        Ok(index)
    }

    fn push(&mut self, wire: Wire, name: String) -> usize {
        self.all.push((wire, name));
        self.all.len() - 1
    }

    /// Every value must take a byte, or a length could keep a program busy for nothing.
    fn define(&mut self, ty: &Type) -> Lowered<Wire> {
        let bounded = |bound: &Option<u32>| Bound(bound.unwrap_or(0));
        let is_delimited = |element: &Type| element.is_delimited(Representation::Xcdr2);
        Ok(match ty {
            Type::String { bound } | Type::WideString { bound } => Wire::Text {
                bound: bounded(bound),
                is_wide: matches!(ty, Type::WideString { .. }),
            },
            Type::Sequence {
                element,
                bound,
                flags,
            } => Wire::List(List {
                element: self.element("", element, *flags)?,
                length: Length::AtMost(bounded(bound)),
                is_delimited: is_delimited(element),
            }),
            Type::Array { .. } if ty.flatten().1 == 0 => return Err(unusable(ty, "is empty")),
            Type::Array { flags, .. } => {
                let (element, count) = ty.flatten();
                Wire::List(List {
                    element: self.element("", element, *flags)?,
                    length: Length::Exact {
                        count,
                        dimensions: ty.dimensions(),
                    },
                    is_delimited: is_delimited(element),
                })
            }
            Type::Map {
                key,
                element,
                bound,
                flags,
            } => {
                let key_part = self.element("key", key, ElementFlags::default())?;
                let mut value = self.element("value", element, *flags)?;
                value.id = 1;
                let pair = Struct::new(Extensibility::Final, [key_part.clone(), value].into());
                Wire::List(List {
                    element: Part {
                        wire: self.push(Wire::Struct(pair), format!("an entry of {ty}")),
                        try_construct: TryConstruct::Discard,
                        default: None,
                        plain: None,
                        ..key_part
                    },
                    length: Length::AtMost(bounded(bound)),
                    // Rule 15 asks for a DHEADER for string keys too, and no peer has one.
                    is_delimited: is_delimited(element),
                })
            }
            Type::Struct(it) => {
                let members = it.all_members().into_iter().map(|it| self.member(it));
                match members.collect::<Lowered<Box<[_]>>>()? {
                    members if members.is_empty() => return Err(unusable(ty, "has no members")),
                    members => Wire::Struct(Struct::new(it.extensibility, members)),
                }
            }
            Type::Union(it) => Wire::Union(self.union(it)?),
            _ => Wire::Number(scalar(ty).ok_or_else(|| unusable(ty, "is not defined"))?),
        })
    }

    fn union(&mut self, ty: &UnionType) -> Lowered<Union> {
        let cases = ty.cases.iter().map(|case| {
            let part = self.part(&case.name, &case.ty, &case.annotations)?;
            Ok(Case {
                labels: case.labels.clone(),
                is_default: case.default,
                part: Part {
                    id: case.id,
                    ..part
                },
            })
        });
        let cases = cases.collect::<Lowered<_>>()?;
        let is_free = |value: &i64| !ty.cases.iter().any(|case| case.labels.contains(value));
        let unlabelled = match ty.discriminator.resolved() {
            Type::Enum(it) => it.literals.iter().map(|it| it.1.into()).find(is_free),
            other => (0..)
                .find(is_free)
                .filter(|&it| other.integer_value(it.into()).is_some()),
        };
        let discriminator = self.part("", &ty.discriminator, &MemberAnnotations::default())?;
        Ok(Union {
            extensibility: ty.extensibility,
            discriminator: Part {
                must_understand: true,
                key: ty.key,
                ..discriminator
            },
            cases,
            initial: ty.default_discriminator(),
            unlabelled,
        })
    }
}

fn unusable(ty: &Type, why: &str) -> Box<Mismatch> {
    Mismatch::new("", format!("the type {ty} {why}"))
}

fn scalar(ty: &Type) -> Option<Scalar> {
    use Primitive as P;
    let holder = ty.holder()?;
    let kind = match holder {
        P::Boolean => Kind::Boolean,
        P::Int8 | P::Int16 | P::Int32 | P::Int64 => Kind::Signed,
        P::Float32 | P::Float64 | P::Float128 => Kind::Float,
        _ => Kind::Unsigned,
    };
    let mut scalar = Scalar::new(kind, u8::try_from(holder.size()).ok()?);
    match ty {
        Type::Enum(it) => {
            let mut named = it.literals.clone();
            named.sort_by_key(|(_, value)| Some(*value) != it.default_value());
            scalar.domain = Domain::Listed(Literals::new(&it.name, named));
        }
        Type::Bitmask(it) if usize::from(it.bit_bound) < 8 * holder.size() => {
            scalar.domain = Domain::AtMost((1 << it.bit_bound) - 1);
        }
        _ => {}
    }
    Some(scalar)
}

fn constant(value: Value, scalar: Option<&Scalar>) -> Option<Constant> {
    Some(match value {
        Value::String(text) => Constant::Text(text.into()),
        Value::Float32(number) => Constant::Bits(number.to_bits().into()),
        Value::Float64(number) => Constant::Bits(number.to_bits()),
        other => Constant::Bits(scalar?.number.bits(other.as_integer()?)),
    })
}
