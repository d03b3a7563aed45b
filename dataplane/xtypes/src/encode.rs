//! From a value tree to XCDR.

use crate::types::exceeds;
use crate::{ByteOrder, Encapsulation, Error, ErrorKind, Primitive, StructType, Type, Value};

impl StructType {
    /// The serialized payload of a sample: header, body, and padding to a multiple of four.
    pub fn encode(&self, sample: &Value, encapsulation: Encapsulation) -> Result<Vec<u8>, Error> {
        let mut body = self.encode_body(sample, encapsulation)?;
        let header = encapsulation.header(body.len());
        body.resize(body.len().next_multiple_of(4), 0);
        Ok([&header[..], &body].concat())
    }

    pub(crate) fn encode_body(
        &self,
        sample: &Value,
        encapsulation: Encapsulation,
    ) -> Result<Vec<u8>, Error> {
        let mut encoder = Encoder {
            body: Vec::new(),
            encapsulation,
        };
        match encoder.members(self, sample) {
            Ok(()) => Ok(encoder.body),
            Err(kind) => Err(Error {
                kind,
                offset: Encapsulation::LEN + encoder.body.len(),
            }),
        }
    }
}

struct Encoder {
    body: Vec<u8>,
    encapsulation: Encapsulation,
}

impl Encoder {
    fn members(&mut self, ty: &StructType, value: &Value) -> Result<(), ErrorKind> {
        match value {
            Value::Struct(values) if values.len() == ty.members.len() => ty
                .members
                .iter()
                .zip(values)
                .try_for_each(|(member, value)| self.value(&member.ty, value)),
            _ => Err(ErrorKind::TypeMismatch),
        }
    }

    fn value(&mut self, ty: &Type, value: &Value) -> Result<(), ErrorKind> {
        match (ty, value) {
            (Type::Primitive(primitive), _) => self.primitive(*primitive, value),
            (Type::String { bound }, Value::String(text)) => self.string(text, *bound),
            (Type::Sequence { element, bound }, Value::List(values)) => {
                if exceeds(values.len(), *bound) {
                    return Err(ErrorKind::BoundExceeded);
                }
                self.collection(element, Some(length(values.len())?), values)
            }
            (Type::Array { .. }, Value::List(values)) => match ty.flatten() {
                (element, count) if count == values.len() => self.collection(element, None, values),
                _ => Err(ErrorKind::TypeMismatch),
            },
            (Type::Struct(ty), _) => self.members(ty, value),
            _ => Err(ErrorKind::TypeMismatch),
        }
    }

    fn primitive(&mut self, primitive: Primitive, value: &Value) -> Result<(), ErrorKind> {
        match (primitive, value) {
            (Primitive::Boolean, Value::Boolean(v)) => self.number([u8::from(*v)]),
            (Primitive::Octet | Primitive::Char8 | Primitive::UInt8, Value::UInt8(v)) => {
                self.number([*v])
            }
            (Primitive::Int8, Value::Int8(v)) => self.number(v.to_le_bytes()),
            (Primitive::Int16, Value::Int16(v)) => self.number(v.to_le_bytes()),
            (Primitive::UInt16, Value::UInt16(v)) => self.number(v.to_le_bytes()),
            (Primitive::Int32, Value::Int32(v)) => self.number(v.to_le_bytes()),
            (Primitive::UInt32, Value::UInt32(v)) => self.number(v.to_le_bytes()),
            (Primitive::Int64, Value::Int64(v)) => self.number(v.to_le_bytes()),
            (Primitive::UInt64, Value::UInt64(v)) => self.number(v.to_le_bytes()),
            (Primitive::Float32, Value::Float32(v)) => self.number(v.to_le_bytes()),
            (Primitive::Float64, Value::Float64(v)) => self.number(v.to_le_bytes()),
            _ => return Err(ErrorKind::TypeMismatch),
        }
        Ok(())
    }

    fn string(&mut self, text: &str, bound: Option<u32>) -> Result<(), ErrorKind> {
        if exceeds(text.len(), bound) {
            return Err(ErrorKind::BoundExceeded);
        }
        if text.contains('\0') {
            return Err(ErrorKind::String);
        }
        self.number(length(text.len() + 1)?);
        self.body.extend(text.bytes().chain([0]));
        Ok(())
    }

    fn collection(
        &mut self,
        element: &Type,
        count: Option<[u8; 4]>,
        values: &[Value],
    ) -> Result<(), ErrorKind> {
        let delimited = element.is_delimited(self.encapsulation.representation);
        if delimited {
            self.number([0; 4]);
        }
        let start = self.body.len();
        if let Some(count) = count {
            self.number(count);
        }
        values
            .iter()
            .try_for_each(|value| self.value(element, value))?;
        if delimited {
            let header = self.ordered(length(self.body.len() - start)?);
            self.body[start - 4..start].copy_from_slice(&header);
        }
        Ok(())
    }

    fn number<const N: usize>(&mut self, little_endian: [u8; N]) {
        let alignment = self.encapsulation.representation.alignment(N);
        self.body
            .resize(self.body.len().next_multiple_of(alignment), 0);
        self.body.extend(self.ordered(little_endian));
    }

    fn ordered<const N: usize>(&self, mut little_endian: [u8; N]) -> [u8; N] {
        if self.encapsulation.byte_order == ByteOrder::Big {
            little_endian.reverse();
        }
        little_endian
    }
}

fn length(len: usize) -> Result<[u8; 4], ErrorKind> {
    u32::try_from(len)
        .map(u32::to_le_bytes)
        .map_err(|_| ErrorKind::BoundExceeded)
}
