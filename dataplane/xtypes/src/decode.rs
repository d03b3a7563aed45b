//! From XCDR to a value tree of the reader's type, whichever assignable type the writer has.

use crate::defaults::Defaults;
use crate::input::Input;
use crate::key::Part;
use crate::types::exceeds;
use crate::{
    Encapsulation, Error, ErrorKind, Extensibility, Member, MemberAnnotations, Primitive,
    Representation, StructType, TryConstruct, Type, UnionType, Value,
};

type Read<T = Value> = Result<T, ErrorKind>;

impl Type {
    /// Reads a serialized payload in the encoding that its header names.
    ///
    /// Members that the writer's type lacks take their defaults, those that this one lacks are
    /// skipped unless they must be understood, and values that it cannot hold are treated as
    /// `@try_construct` says. Bytes after the sample are ignored.
    pub fn decode(&self, payload: &[u8]) -> Result<Value, Error> {
        Decoder::run(
            Part::Whole,
            self.extensibility(),
            payload,
            |decoder, input| decoder.value(input, self, false),
        )
    }

    /// Reads what [`encode_key`](Self::encode_key) writes. The other members take their defaults.
    pub fn decode_key(&self, payload: &[u8]) -> Result<Value, Error> {
        let read = |part| {
            Decoder::run(part, self.extensibility(), payload, |decoder, input| {
                decoder.value(input, self, false)
            })
        };
        // Cyclone DDS 0.10 lays a key out as for its hash, with no headers.
        read(Part::Key).or_else(|error| read(Part::Hash).map_err(|_| error))
    }
}

impl StructType {
    /// As [`Type::decode`].
    pub fn decode(&self, payload: &[u8]) -> Result<Value, Error> {
        Decoder::run(
            Part::Whole,
            self.extensibility,
            payload,
            |decoder, input| decoder.nested(|decoder| decoder.members(input, self)),
        )
    }

    /// As [`Type::decode_key`].
    pub fn decode_key(&self, payload: &[u8]) -> Result<Value, Error> {
        Type::from(self.clone()).decode_key(payload)
    }
}

struct Decoder {
    part: Part,
    depth: usize,
    defaults: Defaults,
    /// The first value that was well-formed and that the type cannot hold. Reading goes on, since
    /// a member further out may take its default instead.
    misfit: Option<Error>,
    /// How far the innermost input had come.
    at: usize,
}

impl Decoder {
    fn run(
        part: Part,
        extensibility: Extensibility,
        payload: &[u8],
        read: impl FnOnce(&mut Self, &mut Input<'_>) -> Read,
    ) -> Result<Value, Error> {
        let (encapsulation, body) = Encapsulation::parse_as(payload, extensibility)?;
        let mut decoder = Self {
            part,
            depth: 0,
            defaults: Defaults::beyond(body.len()),
            misfit: None,
            at: 0,
        };
        let value = read(&mut decoder, &mut Input::new(body, encapsulation));
        let value = value.map_err(|kind| decoder.error(kind))?;
        decoder.misfit.map_or(Ok(value), Err)
    }

    fn error(&self, kind: ErrorKind) -> Error {
        let offset = Encapsulation::LEN + self.at;
        Error { kind, offset }
    }

    fn misfit(&mut self, kind: ErrorKind) {
        self.misfit = self.misfit.or(Some(self.error(kind)));
    }

    fn nested(&mut self, read: impl FnOnce(&mut Self) -> Read) -> Read {
        self.depth += 1;
        let allowed = self.defaults.spend(1, self.depth).ok_or(ErrorKind::Limit);
        let value = allowed.and_then(|()| read(self));
        self.depth -= 1;
        value
    }

    fn default(&mut self, member: &Member) -> Read {
        (self.defaults.member(member, self.depth)).ok_or(ErrorKind::Limit)
    }

    /// A member or element, with its try-construct behaviour (7.2.2.7).
    fn construct(
        &mut self,
        input: &mut Input<'_>,
        ty: &Type,
        behaviour: TryConstruct,
        default: impl FnOnce(&mut Defaults, usize) -> Option<Value>,
    ) -> Read {
        if behaviour != TryConstruct::UseDefault {
            return self.value(input, ty, behaviour == TryConstruct::Trim);
        }
        let earlier = self.misfit.take();
        let value = self.value(input, ty, false);
        // An error may only mean that the writer's type ends here, so `earlier` must outlast it.
        match (std::mem::replace(&mut self.misfit, earlier), value?) {
            (Some(_), _) => default(&mut self.defaults, self.depth).ok_or(ErrorKind::Limit),
            (None, value) => Ok(value),
        }
    }

    fn element(&mut self, input: &mut Input<'_>, ty: &Type, behaviour: TryConstruct) -> Read {
        self.construct(input, ty, behaviour, |defaults, depth| {
            defaults.value(ty, depth)
        })
    }

    fn annotated(&mut self, input: &mut Input<'_>, ty: &Type, said: &MemberAnnotations) -> Read {
        self.construct(input, ty, said.try_construct, |defaults, depth| {
            defaults.annotated(ty, said, depth)
        })
    }

    fn value(&mut self, input: &mut Input<'_>, ty: &Type, trim: bool) -> Read {
        self.at = input.at;
        self.nested(|decoder| match ty.resolved() {
            Type::Primitive(ty) => primitive(input, *ty),
            Type::String { bound } => {
                let text = input.string()?;
                let len = text.floor_char_boundary(decoder.fit(text.len(), *bound, trim));
                Ok(Value::String(text[..len].to_owned()))
            }
            Type::WideString { bound } => {
                let mut text = input.wide_string()?;
                let (len, mut units) = (decoder.fit(text.encode_utf16().count(), *bound, trim), 0);
                text.retain(|character| {
                    units += character.len_utf16();
                    units <= len
                });
                Ok(Value::String(text))
            }
            Type::Sequence {
                element,
                bound,
                flags,
            } => {
                let mut values = collection(input, element, None, |input| {
                    decoder.element(input, element, flags.try_construct)
                })?;
                values.truncate(decoder.fit(values.len(), *bound, trim));
                Ok(Value::List(values))
            }
            Type::Array { flags, .. } => {
                let (element, count) = ty.flatten();
                let values = collection(input, element, Some(count), |input| {
                    decoder.element(input, element, flags.try_construct)
                });
                values.map(Value::List)
            }
            Type::Map {
                key,
                element,
                bound,
                flags,
            } => {
                let mut entries = decoder.entries(input, key, element, flags.try_construct)?;
                entries.truncate(decoder.fit(entries.len(), *bound, trim));
                Ok(Value::Map(entries))
            }
            Type::Struct(ty) => decoder.members(input, ty),
            Type::Union(ty) => decoder.union(input, ty),
            _ => Ok(decoder.integer(input, ty)?.1),
        })
    }

    /// How many of `len` characters or elements to keep.
    fn fit(&mut self, len: usize, bound: Option<u32>, trim: bool) -> usize {
        if exceeds(len, bound) && !trim {
            self.misfit(ErrorKind::BoundExceeded);
        }
        bound.map_or(len, |bound| len.min(bound as usize))
    }

    /// The number as a union's label has it, and the value.
    fn integer(&mut self, input: &mut Input<'_>, ty: &Type) -> Read<(i64, Value)> {
        let held = primitive(input, ty.holder().ok_or(ErrorKind::TypeMismatch)?)?;
        let number = held.as_integer().ok_or(ErrorKind::TypeMismatch)?;
        let value = ty.integer_value(number);
        if value.is_none() {
            self.misfit(ErrorKind::UnknownValue);
        }
        Ok((Primitive::narrow(number), value.unwrap_or(held)))
    }

    fn entries(
        &mut self,
        input: &mut Input<'_>,
        key: &Type,
        element: &Type,
        behaviour: TryConstruct,
    ) -> Read<Vec<(Value, Value)>> {
        let representation = input.encapsulation.representation;
        let is_doubtful = key.is_delimited(representation) && !element.is_delimited(representation);
        if is_doubtful && has_delimiter(input.clone(), key, element).unwrap_or(false) {
            input.u32()?;
        }
        collection(input, element, None, |input| {
            let key = self.value(input, key, false)?;
            Ok((key, self.element(input, element, behaviour)?))
        })
    }

    fn members(&mut self, input: &mut Input<'_>, ty: &StructType) -> Read {
        let members = ty.all_members();
        let sent = self.part.select(&members);
        let mut values = vec![None; members.len()];
        let extensibility = self.part.extensibility(ty.extensibility);
        let is_delimited = extensibility.is_delimited(input.encapsulation.representation);
        let mut inner = is_delimited.then(|| input.delimited()).transpose()?;
        let input = inner.as_mut().unwrap_or(input);
        if extensibility == Extensibility::Mutable {
            self.parameters(input, &sent, &mut values)?;
        } else {
            // In XCDR1 only the end of the payload tells where the writer's type ends.
            let may_end =
                extensibility != Extensibility::Final && (is_delimited || self.depth == 1);
            for (at, member) in sent {
                let rest = input.rest();
                match self.member(input, member) {
                    Err(_) if may_end && is_padding(rest) => break,
                    value => values[at] = Some(value?),
                }
            }
        }
        let values = members.iter().zip(values);
        let values = values.map(|(member, value)| value.map_or_else(|| self.default(member), Ok));
        values.collect::<Read<_>>().map(Value::Struct)
    }

    fn member(&mut self, input: &mut Input<'_>, member: &Member) -> Read {
        let mut read =
            |input: &mut Input<'_>| self.annotated(input, &member.ty, &member.annotations);
        match input.encapsulation.representation {
            _ if !member.optional => read(input),
            Representation::Xcdr2 => Ok(input.optional(read)?.unwrap_or(Value::Absent)),
            Representation::Xcdr1 => match input.parameter()?.ok_or(ErrorKind::Truncated)? {
                parameter if parameter.content.rest().is_empty() => Ok(Value::Absent),
                mut parameter => read(&mut parameter.content),
            },
        }
    }

    /// The members may come in any order. Of two with the same id, the later one counts.
    fn parameters(
        &mut self,
        input: &mut Input<'_>,
        members: &[(usize, &Member)],
        values: &mut [Option<Value>],
    ) -> Read<()> {
        let (mut found, mut next) = (vec![None; members.len()], 0);
        while let Some(parameter) = input.parameter()? {
            self.at = input.at;
            let mut order = (next..members.len()).chain(0..next);
            match order.find(|&index| members[index].1.id == parameter.id) {
                Some(index) => (found[index], next) = (Some(parameter.content), index + 1),
                None if parameter.must_understand => return Err(ErrorKind::Member),
                None => {}
            }
        }
        for (&(at, member), content) in members.iter().zip(found) {
            let read = |mut content| self.annotated(&mut content, &member.ty, &member.annotations);
            values[at] = content.map(read).transpose()?;
        }
        Ok(())
    }

    fn union(&mut self, input: &mut Input<'_>, ty: &UnionType) -> Read {
        let extensibility = self.part.extensibility(ty.extensibility);
        let is_delimited = extensibility.is_delimited(input.encapsulation.representation);
        let mut inner = is_delimited.then(|| input.delimited()).transpose()?;
        let input = inner.as_mut().unwrap_or(input);
        let (label, mut parameter);
        let content = if extensibility == Extensibility::Mutable {
            let mut first = input.parameter()?.ok_or(ErrorKind::Truncated)?;
            label = self.integer(&mut first.content, &ty.discriminator)?.0;
            parameter = input.parameter()?;
            while parameter.is_some() && input.parameter()?.is_some() {}
            let is_needed = parameter.as_ref().is_some_and(|it| it.must_understand);
            if is_needed && ty.case(label).is_none() {
                return Err(ErrorKind::Member);
            }
            parameter.as_mut().map(|parameter| &mut parameter.content)
        } else {
            label = self.integer(input, &ty.discriminator)?.0;
            (!(is_delimited && input.rest().is_empty())).then_some(input)
        };
        let content = content.filter(|_| self.part.has_cases(ty));
        let value = ty.case(label).map(|case| match content {
            Some(content) => self.annotated(content, &case.ty, &case.annotations),
            None => (self
                .defaults
                .annotated(&case.ty, &case.annotations, self.depth))
            .ok_or(ErrorKind::Limit),
        });
        Ok(Value::Union(label, value.transpose()?.map(Box::new)))
    }
}

/// Whether `rest` can be what fills a payload up to a multiple of four.
pub(crate) fn is_padding(rest: &[u8]) -> bool {
    rest.len() < 4 && rest.iter().all(|&byte| byte == 0)
}

/// Whether a map from strings to primitives starts with a DHEADER. Rule 15 asks for one, and the
/// peers that we know leave it out.
pub(crate) fn has_delimiter(mut input: Input<'_>, key: &Type, element: &Type) -> Read<bool> {
    let mut input = input.delimited()?;
    let holder = element.holder().ok_or(ErrorKind::TypeMismatch)?;
    input.sequence(|input| {
        match key.holder() {
            Some(holder) => primitive(input, holder).map(drop),
            None => input.delimited().map(drop),
        }?;
        primitive(input, holder).map(drop)
    })?;
    Ok(input.rest().is_empty())
}

/// The elements of an array of `count`, or else of a sequence or map.
fn collection<'a, T>(
    input: &mut Input<'a>,
    element: &Type,
    count: Option<usize>,
    mut read: impl FnMut(&mut Input<'a>) -> Read<T>,
) -> Read<Vec<T>> {
    let is_delimited = element.is_delimited(input.encapsulation.representation);
    let mut inner = is_delimited.then(|| input.delimited()).transpose()?;
    let input = inner.as_mut().unwrap_or(input);
    let count = count.map_or_else(|| input.length(), Ok)?;
    (0..count).map(|_| read(input)).collect()
}

pub(crate) fn primitive(input: &mut Input<'_>, ty: Primitive) -> Read {
    Ok(match ty {
        Primitive::Boolean => Value::Boolean(input.u8()? != 0),
        Primitive::Octet | Primitive::Char8 | Primitive::UInt8 => Value::UInt8(input.u8()?),
        Primitive::Int8 => Value::Int8(i8::from_le_bytes(input.number()?)),
        Primitive::Int16 => Value::Int16(i16::from_le_bytes(input.number()?)),
        Primitive::Char16 | Primitive::UInt16 => Value::UInt16(input.u16()?),
        Primitive::Int32 => Value::Int32(i32::from_le_bytes(input.number()?)),
        Primitive::UInt32 => Value::UInt32(input.u32()?),
        Primitive::Int64 => Value::Int64(i64::from_le_bytes(input.number()?)),
        Primitive::UInt64 => Value::UInt64(u64::from_le_bytes(input.number()?)),
        Primitive::Float32 => Value::Float32(f32::from_le_bytes(input.number()?)),
        Primitive::Float64 => Value::Float64(f64::from_le_bytes(input.number()?)),
        Primitive::Float128 => Value::Float128(u128::from_le_bytes(input.number()?)),
    })
}
