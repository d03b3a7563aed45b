//! From a definition to its TypeObject (Annex B). Where the text leaves a choice, it is that of
//! Cyclone DDS 11.

use std::collections::HashMap;

use super::codes::{self, flag};
use super::{ENCODING, Equivalence, TypeIdentifier, hash_of};
use crate::encode::primitive;
use crate::output::Output;
use crate::{
    AliasType, BitmaskType, BitsetType, ElementFlags, EnumType, Extensibility, MemberAnnotations,
    Primitive, StructType, Type, TypeAnnotations, UnionType, Value,
};

pub(super) struct Writer<'a> {
    pub(super) equivalence: Equivalence,
    /// Those of the named types that the definition mentions.
    pub(super) ids: &'a HashMap<String, TypeIdentifier>,
}

impl Writer<'_> {
    pub(super) fn object(&self, ty: &Type) -> Vec<u8> {
        let mut out = Output::new(ENCODING);
        out.delimited(|out| {
            out.u8(self.equivalence.code());
            match ty {
                Type::Struct(ty) => self.structure(out, ty),
                Type::Union(ty) => self.union(out, ty),
                Type::Enum(ty) => self.enumeration(out, ty),
                Type::Bitmask(ty) => self.bitmask(out, ty),
                Type::Bitset(ty) => self.bitset(out, ty),
                Type::Alias(ty) => self.alias(out, ty),
                _ => out.u8(codes::NONE),
            }
        });
        out.body
    }

    fn is_complete(&self) -> bool {
        self.equivalence == Equivalence::Complete
    }

    fn structure(&self, out: &mut Output, ty: &StructType) {
        out.u8(codes::STRUCTURE);
        out.u16(type_flags(ty.extensibility, &ty.annotations));
        out.delimited(|out| {
            self.named(out, ty.base.as_ref().map(|base| &*base.name));
            self.type_detail(out, &ty.name, &ty.annotations);
        });
        out.sequence(&ty.members, |out, member| {
            let flags = flag(member.key, codes::IS_KEY) | flag(member.optional, codes::IS_OPTIONAL);
            out.delimited(|out| {
                out.u32(member.id);
                out.u16(flags | member_flags(&member.annotations));
                self.identifier(out, &member.ty);
                self.member_detail(out, &member.name, Some((&member.ty, &member.annotations)));
            });
        });
    }

    fn union(&self, out: &mut Output, ty: &UnionType) {
        out.u8(codes::UNION);
        out.u16(type_flags(ty.extensibility, &ty.annotations));
        out.delimited(|out| self.type_detail(out, &ty.name, &ty.annotations));
        out.delimited(|out| {
            let flags = ElementFlags::default().flags() | codes::IS_MUST_UNDERSTAND;
            out.u16(flags | flag(ty.key, codes::IS_KEY));
            self.identifier(out, &ty.discriminator);
            self.annotations(out, None);
        });
        out.sequence(&ty.cases, |out, case| {
            out.delimited(|out| {
                out.u32(case.id);
                out.u16(flag(case.default, codes::IS_DEFAULT) | member_flags(&case.annotations));
                self.identifier(out, &case.ty);
                out.length(case.labels.len());
                for label in &case.labels {
                    out.bytes(&label.to_le_bytes()[..4]);
                }
                self.member_detail(out, &case.name, Some((&case.ty, &case.annotations)));
            });
        });
    }

    fn enumeration(&self, out: &mut Output, ty: &EnumType) {
        out.u8(codes::ENUM);
        out.u16(ty.extensibility.flags());
        out.delimited(|out| {
            out.u16(ty.bit_bound.into());
            self.type_detail(out, &ty.name, &ty.annotations);
        });
        out.sequence(&sorted(&ty.literals, |it| it.1), |out, (name, value)| {
            out.delimited(|out| {
                out.delimited(|out| {
                    out.u32(value.cast_unsigned());
                    out.u16(flag(ty.default_value() == Some(*value), codes::IS_DEFAULT));
                });
                self.member_detail(out, name, None);
            });
        });
    }

    fn bitmask(&self, out: &mut Output, ty: &BitmaskType) {
        out.u8(codes::BITMASK);
        out.delimited(|out| {
            out.u16(ty.extensibility.flags());
            out.delimited(|out| {
                out.u16(ty.bit_bound.into());
                self.type_detail(out, &ty.name, &ty.annotations);
            });
            out.sequence(&sorted(&ty.flags, |it| it.1), |out, (name, position)| {
                out.delimited(|out| {
                    out.u16((*position).into());
                    out.u16(0);
                    self.member_detail(out, name, None);
                });
            });
        });
    }

    fn bitset(&self, out: &mut Output, ty: &BitsetType) {
        out.u8(codes::BITSET);
        out.delimited(|out| {
            out.u16(0);
            out.delimited(|out| self.type_detail(out, &ty.name, &ty.annotations));
            out.sequence(&sorted(&ty.fields, |it| it.position), |out, field| {
                out.delimited(|out| {
                    out.u16(field.position.into());
                    out.u16(0);
                    out.bytes(&[field.bits, codes::kind(field.holder)]);
                    self.member_detail(out, &field.name, None);
                });
            });
        });
    }

    fn alias(&self, out: &mut Output, alias: &AliasType) {
        out.u8(codes::ALIAS);
        out.u16(0);
        out.delimited(|out| self.type_detail(out, &alias.name, &TypeAnnotations::default()));
        out.delimited(|out| {
            out.u16(0);
            self.identifier(out, &alias.ty);
            self.annotations(out, Some((&alias.ty, &alias.annotations)));
        });
    }

    fn type_detail(&self, out: &mut Output, name: &str, annotations: &TypeAnnotations) {
        if !self.is_complete() {
            return;
        }
        out.optional(annotations.verbatim.as_ref(), |out, it| {
            out.delimited(|out| {
                out.u8(true.into());
                for text in [&it.placement, &it.language, &it.text] {
                    out.string(text);
                }
            });
        });
        out.u8(false.into());
        out.string(name);
    }

    fn member_detail(
        &self,
        out: &mut Output,
        name: &str,
        said: Option<(&Type, &MemberAnnotations)>,
    ) {
        if self.is_complete() {
            out.string(name);
            self.annotations(out, said);
        } else {
            out.bytes(&hash_of(name));
        }
    }

    /// The built-in annotations of a member, and no custom ones.
    fn annotations(&self, out: &mut Output, said: Option<(&Type, &MemberAnnotations)>) {
        if !self.is_complete() {
            return;
        }
        let said = said.filter(|(_, it)| [&it.unit, &it.min, &it.max, &it.hash_id] != [&None; 4]);
        out.optional(said, |out, (ty, said)| {
            out.delimited(|out| {
                out.optional(said.unit.as_deref(), Output::string);
                for limit in [&said.min, &said.max] {
                    out.optional(number(ty, limit.as_deref()), |out, (ty, value)| {
                        out.u8(codes::kind(ty));
                        // The value was made for the type.
                        let _ = primitive(out, ty, &value);
                    });
                }
                out.optional(said.hash_id.as_deref(), Output::string);
            });
        });
        out.u8(false.into());
    }

    fn named(&self, out: &mut Output, name: Option<&str>) {
        match name.and_then(|name| self.ids.get(name)) {
            Some(id) => id.write(out),
            None => out.u8(codes::NONE),
        }
    }

    fn identifier(&self, out: &mut Output, ty: &Type) {
        let (kind, bounds) = match ty {
            Type::Primitive(ty) => return out.u8(codes::kind(*ty)),
            Type::String { bound } => (codes::PLAIN_STRING8, vec![bound.unwrap_or(0)]),
            Type::WideString { bound } => (codes::PLAIN_STRING16, vec![bound.unwrap_or(0)]),
            Type::Sequence { bound, .. } => (codes::PLAIN_SEQUENCE, vec![bound.unwrap_or(0)]),
            Type::Map { bound, .. } => (codes::PLAIN_MAP, vec![bound.unwrap_or(0)]),
            Type::Array { dimensions, .. } => (codes::PLAIN_ARRAY, dimensions.clone()),
            _ => return self.named(out, ty.name()),
        };
        let small: Result<Vec<u8>, _> = bounds.iter().map(|&bound| bound.try_into()).collect();
        out.u8(if small.is_ok() {
            kind
        } else {
            kind | codes::LARGE
        });
        let write_bounds = |out: &mut Output| match &small {
            Ok(small) => out.bytes(small),
            Err(_) => bounds.iter().for_each(|&bound| out.u32(bound)),
        };
        let (Type::Sequence { element, flags, .. }
        | Type::Array { element, flags, .. }
        | Type::Map { element, flags, .. }) = ty
        else {
            return write_bounds(out);
        };
        let is_spelt_out = ty.references().is_empty();
        out.u8(if is_spelt_out {
            codes::BOTH
        } else {
            self.equivalence.code()
        });
        out.u16(flags.flags());
        if kind == codes::PLAIN_ARRAY {
            out.length(bounds.len());
        }
        write_bounds(out);
        self.identifier(out, element);
        if let Type::Map { key, .. } = ty {
            out.u16(ElementFlags::default().flags());
            self.identifier(out, key);
        }
    }
}

/// A limit of a range, as a primitive that an AnnotationParameterValue has in every version.
fn number(ty: &Type, text: Option<&str>) -> Option<(Primitive, Value)> {
    let holder = match ty.holder()? {
        Primitive::Int8 | Primitive::UInt8 => Primitive::Int16,
        holder => holder,
    };
    Some((holder, Type::from(holder).parse_value(text?)?))
}

fn sorted<T, K: Ord>(items: &[T], key: impl Fn(&T) -> K) -> Vec<&T> {
    let mut items: Vec<_> = items.iter().collect();
    items.sort_by_key(|item| key(item));
    items
}

fn type_flags(extensibility: Extensibility, annotations: &TypeAnnotations) -> u16 {
    extensibility.flags()
        | flag(annotations.nested, codes::IS_NESTED)
        | flag(annotations.autoid_hash, codes::IS_AUTOID_HASH)
}

fn member_flags(annotations: &MemberAnnotations) -> u16 {
    let element = ElementFlags {
        try_construct: annotations.try_construct,
        external: annotations.external,
    };
    element.flags() | flag(annotations.must_understand, codes::IS_MUST_UNDERSTAND)
}
