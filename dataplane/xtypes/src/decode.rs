//! From XCDR to a value tree.

use crate::types::exceeds;
use crate::{
    ByteOrder, Encapsulation, Error, ErrorKind, Extensibility, Member, MemberHeader, MemberLength,
    Primitive, Representation, StructType, Type, UnionType, Value,
};

impl StructType {
    /// Reads a serialized payload in the encoding that its header names. Bytes after the sample
    /// are ignored.
    ///
    /// A collection may not have more elements than there are bytes left, which bounds memory.
    pub fn decode(&self, payload: &[u8]) -> Result<Value, Error> {
        let (encapsulation, body) = Encapsulation::parse_as(payload, self.extensibility)?;
        if encapsulation.representation == Representation::Xcdr1 && self.needs_xcdr2() {
            return Err(Error {
                kind: ErrorKind::NeedsXcdr2,
                offset: 0,
            });
        }
        let mut decoder = Decoder {
            body,
            at: 0,
            encapsulation,
        };
        decoder.members(self).map_err(|kind| Error {
            kind,
            offset: Encapsulation::LEN + decoder.at,
        })
    }
}

#[derive(Clone)]
struct Decoder<'a> {
    body: &'a [u8],
    at: usize,
    encapsulation: Encapsulation,
}

impl<'a> Decoder<'a> {
    fn members(&mut self, ty: &StructType) -> Result<Value, ErrorKind> {
        let members = ty.all_members();
        let delimited = ty
            .extensibility
            .is_delimited(self.encapsulation.representation);
        let values = match ty.extensibility {
            Extensibility::Mutable => self.mutable(&members),
            _ => self.delimited(delimited, |decoder| {
                let members = members.iter();
                members.map(|member| decoder.member(member)).collect()
            }),
        };
        values.map(Value::Struct)
    }

    fn member(&mut self, member: &Member) -> Result<Value, ErrorKind> {
        if member.optional && self.number()? == [0] {
            return Ok(Value::Absent);
        }
        self.value(&member.ty)
    }

    /// The members may come in any order. Of two with the same id, the later one counts.
    fn mutable(&mut self, members: &[&Member]) -> Result<Vec<Value>, ErrorKind> {
        let len = self.length()?;
        let mut list = self.split(len)?;
        let mut found = vec![None; members.len()];
        while list.at.next_multiple_of(4) < list.body.len() {
            let header = MemberHeader(u32::from_le_bytes(list.number()?));
            let len = match header.length() {
                MemberLength::Fixed(len) => len,
                MemberLength::Next => list.length()?,
                MemberLength::Counted(size) => list
                    .clone()
                    .length()?
                    .saturating_mul(size)
                    .saturating_add(4),
            };
            let content = list.split(len)?;
            match members.iter().position(|member| member.id == header.id()) {
                Some(index) => found[index] = Some(content),
                None if header.must_understand() => return Err(ErrorKind::Member),
                None => {}
            }
        }
        let values = members
            .iter()
            .zip(found)
            .map(|(member, found)| match found {
                Some(mut content) => content.value(&member.ty),
                None if member.optional => Ok(Value::Absent),
                None => Err(ErrorKind::Member),
            });
        values.collect()
    }

    /// Takes `len` bytes, and returns a decoder of them alone.
    fn split(&mut self, len: usize) -> Result<Self, ErrorKind> {
        let mut part = self.clone();
        self.take(len)?;
        part.body = &self.body[..self.at];
        Ok(part)
    }

    fn union(&mut self, ty: &UnionType) -> Result<Value, ErrorKind> {
        let delimited = ty.is_delimited(self.encapsulation.representation);
        self.delimited(delimited, |decoder| {
            let discriminator = decoder.integer(&ty.discriminator)?;
            let case = ty.case(discriminator);
            let value = case.map(|case| decoder.value(&case.ty).map(Box::new));
            Ok(Value::Union(discriminator, value.transpose()?))
        })
    }

    fn integer(&mut self, ty: &Type) -> Result<i64, ErrorKind> {
        let number = match self.primitive(ty.holder().ok_or(ErrorKind::TypeMismatch)?)? {
            Value::Boolean(v) => v.into(),
            Value::Int8(v) => v.into(),
            Value::UInt8(v) => v.into(),
            Value::Int16(v) => v.into(),
            Value::UInt16(v) => v.into(),
            Value::Int32(v) => v.into(),
            Value::UInt32(v) => v.into(),
            Value::Int64(v) => v,
            Value::UInt64(v) => v.cast_signed(),
            _ => return Err(ErrorKind::TypeMismatch),
        };
        let known = match ty {
            Type::Enum(ty) => ty.literal(number).is_some(),
            Type::Bitmask(ty) => ty.holds(number.cast_unsigned()),
            _ => true,
        };
        known.then_some(number).ok_or(ErrorKind::UnknownValue)
    }

    fn value(&mut self, ty: &Type) -> Result<Value, ErrorKind> {
        match ty {
            Type::Primitive(primitive) => self.primitive(*primitive),
            Type::String { bound } => self.string(*bound),
            Type::Sequence { element, bound, .. } => {
                self.collection(element, |decoder| match decoder.length()? {
                    count if exceeds(count, *bound) => Err(ErrorKind::BoundExceeded),
                    count => Ok(count),
                })
            }
            Type::Array { .. } => {
                let (element, count) = ty.flatten();
                self.collection(element, |_| Ok(count))
            }
            Type::Struct(ty) => self.members(ty),
            Type::Union(ty) => self.union(ty),
            Type::Enum(_) => i32::try_from(self.integer(ty)?)
                .map(Value::Enum)
                .map_err(|_| ErrorKind::UnknownValue),
            Type::Bitmask(_) => Ok(Value::Bitmask(self.integer(ty)?.cast_unsigned())),
            _ => Err(ErrorKind::TypeMismatch),
        }
    }

    fn primitive(&mut self, primitive: Primitive) -> Result<Value, ErrorKind> {
        Ok(match primitive {
            Primitive::Boolean => Value::Boolean(self.number()? != [0]),
            Primitive::Octet | Primitive::Char8 | Primitive::UInt8 => {
                Value::UInt8(u8::from_le_bytes(self.number()?))
            }
            Primitive::Int8 => Value::Int8(i8::from_le_bytes(self.number()?)),
            Primitive::Int16 => Value::Int16(i16::from_le_bytes(self.number()?)),
            Primitive::Float128 => Value::Float128(u128::from_le_bytes(self.number()?)),
            Primitive::Char16 | Primitive::UInt16 => {
                Value::UInt16(u16::from_le_bytes(self.number()?))
            }
            Primitive::Int32 => Value::Int32(i32::from_le_bytes(self.number()?)),
            Primitive::UInt32 => Value::UInt32(u32::from_le_bytes(self.number()?)),
            Primitive::Int64 => Value::Int64(i64::from_le_bytes(self.number()?)),
            Primitive::UInt64 => Value::UInt64(u64::from_le_bytes(self.number()?)),
            Primitive::Float32 => Value::Float32(f32::from_le_bytes(self.number()?)),
            Primitive::Float64 => Value::Float64(f64::from_le_bytes(self.number()?)),
        })
    }

    fn string(&mut self, bound: Option<u32>) -> Result<Value, ErrorKind> {
        let len = self.length()?;
        let text = match self.take(len)? {
            // A length of zero is against the rules, and can only mean an empty string.
            text @ [] | [text @ .., 0] => text,
            _ => return Err(ErrorKind::String),
        };
        if exceeds(text.len(), bound) {
            return Err(ErrorKind::BoundExceeded);
        }
        match str::from_utf8(text) {
            Ok(text) if !text.contains('\0') => Ok(Value::String(text.to_owned())),
            _ => Err(ErrorKind::String),
        }
    }

    fn collection(
        &mut self,
        element: &Type,
        count: impl FnOnce(&mut Self) -> Result<usize, ErrorKind>,
    ) -> Result<Value, ErrorKind> {
        let delimited = element.is_delimited(self.encapsulation.representation);
        self.delimited(delimited, |decoder| {
            let count = count(decoder)?;
            if count > decoder.body.len() - decoder.at {
                return Err(ErrorKind::Truncated);
            }
            let values = (0..count).map(|_| decoder.value(element));
            values.collect::<Result<_, _>>().map(Value::List)
        })
    }

    /// Reads `content`. If it is `delimited`, its length comes first, and any rest is skipped.
    fn delimited<T>(
        &mut self,
        delimited: bool,
        content: impl FnOnce(&mut Self) -> Result<T, ErrorKind>,
    ) -> Result<T, ErrorKind> {
        let size = delimited.then(|| self.length()).transpose()?;
        let start = self.at;
        let content = content(self)?;
        if let Some(size) = size {
            self.take(
                size.checked_sub(self.at - start)
                    .ok_or(ErrorKind::Delimiter)?,
            )?;
        }
        Ok(content)
    }

    fn length(&mut self) -> Result<usize, ErrorKind> {
        Ok(u32::from_le_bytes(self.number()?) as usize)
    }

    /// The next number, as little-endian bytes.
    fn number<const N: usize>(&mut self) -> Result<[u8; N], ErrorKind> {
        let alignment = self.encapsulation.representation.alignment(N);
        self.take(self.at.next_multiple_of(alignment) - self.at)?;
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N)?);
        if self.encapsulation.byte_order == ByteOrder::Big {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], ErrorKind> {
        let bytes = self.body[self.at..]
            .get(..len)
            .ok_or(ErrorKind::Truncated)?;
        self.at += len;
        Ok(bytes)
    }
}
