//! From XCDR to a value tree.

use crate::types::exceeds;
use crate::{ByteOrder, Encapsulation, Error, ErrorKind, Primitive, StructType, Type, Value};

impl StructType {
    /// Reads a serialized payload in the encoding that its header names. Bytes after the sample
    /// are ignored.
    ///
    /// A collection may not have more elements than there are bytes left, which bounds memory.
    pub fn decode(&self, payload: &[u8]) -> Result<Value, Error> {
        let (encapsulation, body) = Encapsulation::parse(payload)?;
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

struct Decoder<'a> {
    body: &'a [u8],
    at: usize,
    encapsulation: Encapsulation,
}

impl<'a> Decoder<'a> {
    fn members(&mut self, ty: &StructType) -> Result<Value, ErrorKind> {
        ty.members
            .iter()
            .map(|member| self.value(&member.ty))
            .collect::<Result<_, _>>()
            .map(Value::Struct)
    }

    fn value(&mut self, ty: &Type) -> Result<Value, ErrorKind> {
        match ty {
            Type::Primitive(primitive) => self.primitive(*primitive),
            Type::String { bound } => self.string(*bound),
            Type::Sequence { element, bound } => {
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
            Primitive::UInt16 => Value::UInt16(u16::from_le_bytes(self.number()?)),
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
        let size = delimited.then(|| self.length()).transpose()?;
        let start = self.at;
        let count = count(self)?;
        if count > self.body.len() - self.at {
            return Err(ErrorKind::Truncated);
        }
        let values = (0..count)
            .map(|_| self.value(element))
            .collect::<Result<_, _>>()?;
        if let Some(size) = size {
            self.take(
                size.checked_sub(self.at - start)
                    .ok_or(ErrorKind::Delimiter)?,
            )?;
        }
        Ok(Value::List(values))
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
