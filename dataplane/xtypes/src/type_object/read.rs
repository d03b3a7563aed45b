//! From a TypeObject to a definition, in which other types go by their identifiers (Annex B).

use super::{Equivalence, TypeIdentifier, codes, hashed_name};
use crate::decode::primitive;
use crate::input::Input;
use crate::{
    AliasType, Bitfield, BitmaskType, BitsetType, Case, ElementFlags, EnumType, ErrorKind,
    Extensibility, MAX_DEPTH, Member, MemberAnnotations, Primitive, StructType, Type,
    TypeAnnotations, UnionType, Value, Verbatim,
};

type Read<T> = Result<T, ErrorKind>;

/// The definition in `input`, and the identifiers that it mentions.
pub(super) fn object(
    id: TypeIdentifier,
    mut input: Input<'_>,
) -> Read<(Type, Vec<TypeIdentifier>)> {
    let input = &mut input.delimited()?;
    let mut reader = Reader {
        id,
        is_complete: Equivalence::from_code(input.u8()?)? == Equivalence::Complete,
        used: Vec::new(),
    };
    let ty = match input.u8()? {
        codes::STRUCTURE => reader.structure(input)?.into(),
        codes::UNION => reader.union(input)?.into(),
        codes::ENUM => reader.enumeration(input)?.into(),
        codes::BITMASK => reader.bitmask(&mut input.delimited()?)?.into(),
        codes::BITSET => reader.bitset(&mut input.delimited()?)?.into(),
        codes::ALIAS => reader.alias(input)?.into(),
        codes::ARRAY if reader.is_complete => {
            reader.collection(codes::ARRAY, &mut input.delimited()?)?
        }
        kind @ (codes::SEQUENCE | codes::ARRAY | codes::MAP) => reader.collection(kind, input)?,
        _ => return Err(ErrorKind::UnknownValue),
    };
    Ok((ty, reader.used))
}

struct Reader {
    id: TypeIdentifier,
    is_complete: bool,
    used: Vec<TypeIdentifier>,
}

/// A sequence of appendable structures.
fn each<'a, T>(
    input: &mut Input<'a>,
    mut read: impl FnMut(&mut Input<'a>) -> Read<T>,
) -> Read<Vec<T>> {
    input
        .delimited()?
        .sequence(|input| read(&mut input.delimited()?))
}

fn small(input: &mut Input<'_>) -> Read<u8> {
    input
        .u16()?
        .try_into()
        .map_err(|_| ErrorKind::BoundExceeded)
}

fn text(input: &mut Input<'_>) -> Read<String> {
    input.string().map(str::to_owned)
}

fn name(input: &mut Input<'_>) -> Read<String> {
    let name = text(input)?;
    match name.len() {
        1..=super::MAX_NAME_BYTES if !name.contains(char::is_control) => Ok(name),
        _ => Err(ErrorKind::String),
    }
}

impl Reader {
    fn structure(&mut self, input: &mut Input<'_>) -> Read<StructType> {
        let flags = input.u16()?;
        let header = &mut input.delimited()?;
        let base = match header.rest().first() {
            Some(&codes::NONE) => header.u8().map(|_| None)?,
            _ => Some(StructType::new(self.named(header)?, Vec::new()).into()),
        };
        let (name, annotations) = self.type_detail(header, flags)?;
        let members = each(input, |input| {
            let (id, flags, ty) = (input.u32()?, input.u16()?, self.identifier(input, 0)?);
            Ok(Member {
                name: self.member_name(input)?,
                annotations: self.annotations(input, flags)?,
                key: flags & codes::IS_KEY != 0,
                optional: flags & codes::IS_OPTIONAL != 0,
                id,
                ty,
            })
        })?;
        let extensibility = Extensibility::from_flags(flags);
        Ok(StructType {
            name,
            extensibility,
            base,
            members,
            annotations,
        })
    }

    fn union(&mut self, input: &mut Input<'_>) -> Read<UnionType> {
        let flags = input.u16()?;
        let (name, annotations) = self.type_detail(&mut input.delimited()?, flags)?;
        let switch = &mut input.delimited()?;
        let key = switch.u16()? & codes::IS_KEY != 0;
        let discriminator = self.identifier(switch, 0)?;
        let cases = each(input, |input| {
            let (id, flags, ty) = (input.u32()?, input.u16()?, self.identifier(input, 0)?);
            Ok(Case {
                labels: input.sequence(|input| Ok(input.u32()?.cast_signed().into()))?,
                name: self.member_name(input)?,
                annotations: self.annotations(input, flags)?,
                default: flags & codes::IS_DEFAULT != 0,
                id,
                ty,
            })
        })?;
        let extensibility = Extensibility::from_flags(flags);
        Ok(UnionType {
            name,
            extensibility,
            discriminator,
            key,
            cases,
            annotations,
        })
    }

    fn enumeration(&mut self, input: &mut Input<'_>) -> Read<EnumType> {
        let extensibility = Extensibility::from_flags(input.u16()?);
        let header = &mut input.delimited()?;
        let (bit_bound, (name, annotations)) = (small(header)?, self.type_detail(header, 0)?);
        let mut default = None;
        let literals = each(input, |input| {
            let common = &mut input.delimited()?;
            let value = common.u32()?.cast_signed();
            if common.u16()? & codes::IS_DEFAULT != 0 {
                default = Some(value);
            }
            Ok((self.member_name(input)?, value))
        })?;
        let default = default.filter(|&value| literals[0].1 != value);
        Ok(EnumType {
            name,
            extensibility,
            bit_bound,
            literals,
            default,
            annotations,
        })
    }

    fn bitmask(&mut self, input: &mut Input<'_>) -> Read<BitmaskType> {
        let extensibility = Extensibility::from_flags(input.u16()?);
        let header = &mut input.delimited()?;
        let (bit_bound, (name, annotations)) = (small(header)?, self.type_detail(header, 0)?);
        let flags = each(input, |input| {
            let (position, _flags) = (small(input)?, input.u16()?);
            Ok((self.member_name(input)?, position))
        })?;
        Ok(BitmaskType {
            name,
            extensibility,
            bit_bound,
            flags,
            annotations,
        })
    }

    fn bitset(&mut self, input: &mut Input<'_>) -> Read<BitsetType> {
        input.u16()?;
        let (name, annotations) = self.type_detail(&mut input.delimited()?, 0)?;
        let fields = each(input, |input| {
            let (position, _flags, bits) = (small(input)?, input.u16()?, input.u8()?);
            let holder = codes::primitive(input.u8()?).ok_or(ErrorKind::UnknownValue)?;
            Ok(Bitfield {
                name: self.member_name(input)?,
                position,
                bits,
                holder,
            })
        })?;
        Ok(BitsetType {
            name,
            fields,
            annotations,
        })
    }

    fn alias(&mut self, input: &mut Input<'_>) -> Read<AliasType> {
        input.u16()?;
        let (name, _) = self.type_detail(&mut input.delimited()?, 0)?;
        let body = &mut input.delimited()?;
        let (_flags, ty) = (body.u16()?, self.identifier(body, 0)?);
        Ok(AliasType {
            name,
            ty,
            annotations: self.annotations(body, 0)?,
        })
    }

    /// A collection that has a TypeObject of its own becomes an alias.
    fn collection(&mut self, kind: u8, input: &mut Input<'_>) -> Read<Type> {
        input.u16()?;
        let header = &mut input.delimited()?;
        let bounds = match kind {
            codes::ARRAY => header.sequence(Input::u32)?,
            _ => vec![header.u32()?],
        };
        let mut element = || {
            let input = &mut input.delimited()?;
            Ok((input.u16()?, self.identifier(input, 0)?))
        };
        let key = (kind == codes::MAP).then(&mut element).transpose()?;
        let (flags, element) = element()?;
        let ty = collection(
            kind == codes::ARRAY,
            bounds,
            key.map(|key| key.1),
            element,
            flags,
        );
        Ok(AliasType::new(self.made_up_name(), ty).into())
    }

    fn made_up_name(&self) -> String {
        format!("Type_{}", self.id)
    }

    fn type_detail(&self, input: &mut Input<'_>, flags: u16) -> Read<(String, TypeAnnotations)> {
        let mut annotations = TypeAnnotations {
            nested: flags & codes::IS_NESTED != 0,
            autoid_hash: flags & codes::IS_AUTOID_HASH != 0,
            verbatim: None,
        };
        if !self.is_complete {
            return Ok((self.made_up_name(), annotations));
        }
        let verbatim = input.optional(|input| {
            input.delimited()?.optional(|input| {
                let (placement, language) = (text(input)?, text(input)?);
                Ok(Verbatim {
                    placement,
                    language,
                    text: text(input)?,
                })
            })
        })?;
        annotations.verbatim = verbatim.flatten();
        let _custom = input.optional(Input::delimited)?;
        let name = name(input)?;
        Ok((
            name.strip_prefix("::").unwrap_or(&name).to_owned(),
            annotations,
        ))
    }

    fn member_name(&self, input: &mut Input<'_>) -> Read<String> {
        if self.is_complete {
            name(input)
        } else {
            input.array().map(hashed_name)
        }
    }

    fn annotations(&self, input: &mut Input<'_>, flags: u16) -> Read<MemberAnnotations> {
        let ElementFlags {
            try_construct,
            external,
        } = ElementFlags::from_flags(flags);
        let mut said = MemberAnnotations {
            // A key must be understood anyway, and only some implementations say so.
            must_understand: flags & (codes::IS_MUST_UNDERSTAND | codes::IS_KEY)
                == codes::IS_MUST_UNDERSTAND,
            external,
            try_construct,
            ..MemberAnnotations::default()
        };
        if self.is_complete
            && let Some(input) = &mut input.optional(Input::delimited)?
        {
            // One that cannot be read costs only those after it.
            let _ = builtin(input, &mut said);
        }
        Ok(said)
    }

    fn named(&mut self, input: &mut Input<'_>) -> Read<String> {
        let id = TypeIdentifier::read(input)?;
        self.used.push(id);
        Ok(id.to_string())
    }

    fn identifier(&mut self, input: &mut Input<'_>, depth: usize) -> Read<Type> {
        let code = input.clone().u8()?;
        if depth > MAX_DEPTH {
            return Err(ErrorKind::Limit);
        } else if code >= codes::COMPONENT {
            return self.named(input).map(Type::forward);
        }
        input.u8()?;
        let bound = |input: &mut Input<'_>| match code & codes::LARGE {
            0 => input.u8().map(u32::from),
            _ => input.u32(),
        };
        let limit = |input: &mut Input<'_>| Ok(Some(bound(input)?).filter(|&bound| bound > 0));
        Ok(match code & !codes::LARGE {
            codes::PLAIN_STRING8 => Type::String {
                bound: limit(input)?,
            },
            codes::PLAIN_STRING16 => Type::WideString {
                bound: limit(input)?,
            },
            kind @ (codes::PLAIN_SEQUENCE | codes::PLAIN_ARRAY | codes::PLAIN_MAP) => {
                let (_equivalence, flags) = (input.u8()?, input.u16()?);
                let is_array = kind == codes::PLAIN_ARRAY;
                let bounds = if is_array {
                    input.sequence(bound)?
                } else {
                    vec![bound(input)?]
                };
                let element = self.identifier(input, depth + 1)?;
                let key = (kind == codes::PLAIN_MAP).then(|| {
                    input.u16()?;
                    self.identifier(input, depth + 1)
                });
                collection(is_array, bounds, key.transpose()?, element, flags)
            }
            _ => codes::primitive(code)
                .ok_or(ErrorKind::UnknownValue)?
                .into(),
        })
    }
}

fn collection(
    is_array: bool,
    bounds: Vec<u32>,
    key: Option<Type>,
    element: Type,
    flags: u16,
) -> Type {
    let (element, flags) = (element.into(), ElementFlags::from_flags(flags));
    let bound = bounds.first().copied().filter(|&bound| bound > 0);
    match key {
        Some(key) => Type::Map {
            key: key.into(),
            element,
            bound,
            flags,
        },
        None if is_array => Type::Array {
            element,
            dimensions: bounds,
            flags,
        },
        None => Type::Sequence {
            element,
            bound,
            flags,
        },
    }
}

fn builtin(input: &mut Input<'_>, said: &mut MemberAnnotations) -> Read<()> {
    said.unit = input.optional(text)?;
    said.min = input.optional(parameter_value)?;
    said.max = input.optional(parameter_value)?;
    said.hash_id = input.optional(text)?;
    Ok(())
}

fn parameter_value(input: &mut Input<'_>) -> Read<String> {
    let holder = match input.u8()? {
        codes::STRING8 => return text(input),
        codes::ENUM => Primitive::Int32,
        code => codes::primitive(code).ok_or(ErrorKind::UnknownValue)?,
    };
    Ok(match primitive(input, holder)? {
        Value::Float32(number) => number.to_string(),
        value if let Some(number) = value.as_float() => number.to_string(),
        value => value.as_integer().unwrap_or(0).to_string(),
    })
}
