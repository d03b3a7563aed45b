//! Builds each kind of named type.

use std::sync::Arc;

use taktgate_xtypes::{
    AliasType, Bitfield, BitmaskType, BitsetType, Case, EnumType, Extensibility, MAX_MEMBER_ID,
    Member, Primitive, StructType, Type, UnionType, hashed_id,
};

use super::annotations::extensibility;
use super::{Builder, Meaning};
use crate::error::{Result, quoted};
use crate::syntax::{self, Body, Element, Item, Mark, Name, Spec, split};

/// How members get their ids (7.3.1.2.1.1).
struct Numbering {
    is_hashed: bool,
    next: u32,
}

impl<'a> Builder<'a> {
    pub(super) fn build(&mut self, index: usize) -> Result<Type> {
        if let Some(ty) = self.built.get(&index) {
            return Ok(ty.clone());
        }
        let place = &self.definitions[index].name.place;
        let ty = self.nested(place, |it| it.definition(index));
        let ty = ty.map_err(|error| error.at(place))?;
        self.built.insert(index, ty.clone());
        self.order.push(index);
        Ok(ty)
    }

    fn definition(&mut self, index: usize) -> Result<Type> {
        let (definition, site) = (&self.definitions[index], self.site(index));
        let name = definition.name.text.clone();
        Ok(match &definition.body {
            Body::Struct(base, members) => self.structure(index, base.as_ref(), members)?.into(),
            Body::Union(discriminator, cases) => self.union(index, discriminator, cases)?.into(),
            Body::Enum(items) => self.enumeration(index, items)?.into(),
            Body::Bitmask(items) => self.bitmask(index, items)?.into(),
            Body::Bitset(..) => Type::from(BitsetType {
                name,
                fields: self.bitfields(index)?.0,
                annotations: self.plain_annotations(&definition.annotations, site)?,
            }),
            Body::Alias(spec) => Type::from(AliasType {
                name,
                ty: self.ty(spec, site, index)?,
                annotations: self.member_annotations(&definition.annotations, spec, site)?,
            }),
            Body::Constant(..) | Body::Forward | Body::Foreign => Type::forward(name),
        })
    }

    fn extensibility(&self, index: usize, base: Option<Extensibility>) -> Result<Extensibility> {
        let definition = &self.definitions[index];
        let module = split(split(&definition.name.text).0);
        let is_ros = !module.0.is_empty() && matches!(module.1, "msg" | "srv" | "action");
        let stated = extensibility(&definition.annotations)?.or(base);
        let usual = self.loader.default_extensibility;
        Ok(
            (stated.or(is_ros.then_some(Extensibility::Final)).or(usual))
                .unwrap_or(Extensibility::Appendable),
        )
    }

    /// The position of the definition that `name` is, or is an alias of.
    fn base(&mut self, name: &Name, index: usize) -> Result<usize> {
        let kind = std::mem::discriminant(&self.definitions[index].body);
        match self.underlying(&Spec::Named(name.clone()), self.site(index))? {
            Meaning::Defined(base, it) if std::mem::discriminant(&it.body) == kind => {
                self.users.entry(base).or_default().push(index);
                Ok(base)
            }
            _ => {
                let cause = format!("{} is another kind of type", quoted(&name.text));
                Err(name.place.error(cause))
            }
        }
    }

    fn structure(
        &mut self,
        index: usize,
        base: Option<&Name>,
        written: &'a [syntax::Member],
    ) -> Result<StructType> {
        let (definition, site) = (&self.definitions[index], self.site(index));
        let base = base.map(|name| self.base(name, index)).transpose()?;
        let base = base.map(|base| self.build(base)).transpose()?;
        let base = base.as_ref().and_then(Type::as_struct);
        let annotations = self.type_annotations(&definition.annotations, site)?;
        let ancestors = || std::iter::successors(base, |ty| ty.base.as_ref());
        if ancestors().nth(syntax::MAX_NESTING).is_some() {
            return Err(syntax::too_deep(&definition.name.place));
        }
        let count = ancestors().map(|ty| ty.members.len()).sum();
        self.loader.spend(count, &definition.name.place)?;
        let inherited = ancestors().find_map(|ty| ty.members.last());
        let mut numbering = Numbering {
            is_hashed: annotations.autoid_hash,
            next: inherited.map_or(0, |last| last.id + 1),
        };
        let mut members = Vec::new();
        for it in written {
            let mut member = self.member(it, index, &mut numbering)?;
            member.key |= self.keys.contains(&(site.scope, &it.name.text));
            match self.flag(&it.annotations, Mark::NonSerialized, site)? {
                true if member.key => return Err(it.name.place.error("a key must be serialized")),
                true => {}
                false => members.push(member),
            }
        }
        Ok(StructType {
            name: definition.name.text.clone(),
            extensibility: self.extensibility(index, base.map(|ty| ty.extensibility))?,
            base: base.map(Arc::clone),
            members,
            annotations,
        })
    }

    fn member(
        &mut self,
        member: &'a syntax::Member,
        index: usize,
        numbering: &mut Numbering,
    ) -> Result<Member> {
        let (site, all, name) = (self.site(index), &member.annotations, &member.name);
        let ty = self.ty(&member.spec, site, index);
        let ty = ty.map_err(|error| error.at(&name.place))?;
        let annotations = self.member_annotations(all, &member.spec, site)?;
        let stated = self.number(all, Mark::Id, site, 0..=MAX_MEMBER_ID)?;
        let id = match (stated, annotations.hash_id.as_deref()) {
            (Some(id), _) => id,
            (None, Some("")) => hashed_id(&name.text),
            (None, Some(text)) => hashed_id(text),
            (None, None) if numbering.is_hashed => hashed_id(&name.text),
            (None, None) => numbering.next,
        };
        numbering.next = id + 1;
        Ok(Member {
            name: name.text.clone(),
            id,
            ty,
            key: self.flag(all, Mark::Key, site)?,
            optional: self.flag(all, Mark::Optional, site)?,
            annotations,
        })
    }

    fn union(
        &mut self,
        index: usize,
        discriminator: &'a Element,
        written: &'a [syntax::Case],
    ) -> Result<UnionType> {
        let (definition, site) = (&self.definitions[index], self.site(index));
        let annotations = self.type_annotations(&definition.annotations, site)?;
        let mut numbering = Numbering {
            is_hashed: annotations.autoid_hash,
            next: 0,
        };
        let mut cases = Vec::new();
        for case in written {
            let member = self.member(&case.member, index, &mut numbering)?;
            if member.key {
                let cause = "only the discriminator of a union can be a key";
                return Err(case.member.name.place.error(cause));
            }
            let labels = case.labels.iter().flatten();
            let labels = labels.map(|label| self.label(label, &discriminator.spec, site));
            cases.push(Case {
                name: member.name,
                id: member.id,
                labels: labels.collect::<Result<_>>()?,
                default: case.labels.iter().any(Option::is_none),
                ty: member.ty,
                annotations: member.annotations,
            });
        }
        Ok(UnionType {
            name: definition.name.text.clone(),
            extensibility: self.extensibility(index, None)?,
            discriminator: self.ty(&discriminator.spec, site, index)?,
            key: self.flag(&discriminator.annotations, Mark::Key, site)?,
            cases,
            annotations,
        })
    }

    /// An enum or a bitmask is never mutable, whatever the default is.
    fn enumerated_extensibility(&self, index: usize) -> Result<Extensibility> {
        Ok(match self.extensibility(index, None)? {
            Extensibility::Final => Extensibility::Final,
            _ => Extensibility::Appendable,
        })
    }

    fn enumeration(&mut self, index: usize, items: &[Item]) -> Result<EnumType> {
        let (definition, site) = (&self.definitions[index], self.site(index));
        let (mut literals, mut default, mut next) = (Vec::new(), None, Some(0));
        for Item { name, annotations } in items {
            let stated = self.number(annotations, Mark::Value, site, i32::MIN..=i32::MAX)?;
            let overflow = || name.place.error("the value of this exceeds 32 bits");
            let value = stated.or(next).ok_or_else(overflow)?;
            if self.flag(annotations, Mark::DefaultLiteral, site)?
                && default.replace(value).is_some()
            {
                return Err(name.place.error("another literal is the default already"));
            }
            literals.push((name.text.clone(), value));
            next = value.checked_add(1);
        }
        let all = &definition.annotations;
        Ok(EnumType {
            name: definition.name.text.clone(),
            extensibility: self.enumerated_extensibility(index)?,
            bit_bound: (self.number(all, Mark::BitBound, site, 1..=32)?).unwrap_or(32),
            literals,
            default,
            annotations: self.plain_annotations(all, site)?,
        })
    }

    fn bitmask(&mut self, index: usize, items: &[Item]) -> Result<BitmaskType> {
        let (definition, site) = (&self.definitions[index], self.site(index));
        let (mut flags, mut next) = (Vec::new(), 0);
        for Item { name, annotations } in items {
            let position = self.number(annotations, Mark::Position, site, 0..=63)?;
            let position = position.or((next < 64).then_some(next));
            let position = position.ok_or_else(|| name.place.error("this is past bit 63"))?;
            flags.push((name.text.clone(), position));
            next = position + 1;
        }
        let all = &definition.annotations;
        Ok(BitmaskType {
            name: definition.name.text.clone(),
            extensibility: self.enumerated_extensibility(index)?,
            bit_bound: (self.number(all, Mark::BitBound, site, 1..=64)?).unwrap_or(32),
            flags,
            annotations: self.plain_annotations(all, site)?,
        })
    }

    /// The named fields with the inherited ones, and the position after the last field.
    fn bitfields(&mut self, index: usize) -> Result<(Vec<Bitfield>, u8)> {
        let Body::Bitset(base, written) = &self.definitions[index].body else {
            return Ok(Default::default());
        };
        let site = self.site(index);
        let (mut fields, mut next) = match base {
            None => Default::default(),
            Some(name) => self.nested(&name.place, |it| {
                let base = it.base(name, index)?;
                it.bitfields(base)
            })?,
        };
        for field in written {
            let bits = self.integer(&field.bits, site, 1..=64)?;
            let position = match &field.position {
                Some(position) => self.integer(position, site, 0..=63)?,
                None => next,
            };
            next = position + bits;
            if next > 64 {
                return Err(field.bits.place.error("a bitset has at most 64 bits"));
            }
            let holder = field.holder.as_ref().map(|it| self.underlying(it, site));
            let holder = match holder.transpose()? {
                Some(Meaning::Basic(Spec::Primitive(holder))) => holder,
                Some(_) => return Err(field.bits.place.error("a bitfield is an integer")),
                // IDL 4.2, 7.4.13.4.3.2.
                None => match bits {
                    1 => Primitive::Boolean,
                    2..=8 => Primitive::Octet,
                    9..=16 => Primitive::UInt16,
                    17..=32 => Primitive::UInt32,
                    _ => Primitive::UInt64,
                },
            };
            fields.extend(field.name.as_ref().map(|name| Bitfield {
                name: name.text.clone(),
                position,
                bits,
                holder,
            }));
        }
        Ok((fields, next))
    }
}
