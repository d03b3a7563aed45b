//! From a value tree to XCDR.

use crate::types::exceeds;
use crate::{
    ByteOrder, Encapsulation, Error, ErrorKind, Extensibility, Member, MemberHeader, Primitive,
    Representation, StructType, Type, UnionType, Value,
};

impl StructType {
    /// The serialized payload of a sample: header, body, and padding to a multiple of four.
    pub fn encode(&self, sample: &Value, encapsulation: Encapsulation) -> Result<Vec<u8>, Error> {
        if encapsulation.representation == Representation::Xcdr1 && self.needs_xcdr2() {
            return Err(Error {
                kind: ErrorKind::NeedsXcdr2,
                offset: 0,
            });
        }
        let mut body = self.encode_body(sample, encapsulation)?;
        let header = encapsulation.header_as(body.len(), self.extensibility);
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
        let members = ty.all_members();
        let values = match value {
            Value::Struct(values) if values.len() == members.len() => values,
            _ => return Err(ErrorKind::TypeMismatch),
        };
        let delimited = ty
            .extensibility
            .is_delimited(self.encapsulation.representation);
        self.delimited(delimited, |encoder| {
            let mut pairs = members.iter().zip(values);
            pairs.try_for_each(|(member, value)| encoder.member(member, value, ty.extensibility))
        })
    }

    fn member(
        &mut self,
        member: &Member,
        value: &Value,
        extensibility: Extensibility,
    ) -> Result<(), ErrorKind> {
        let present = !(member.optional && *value == Value::Absent);
        let size = member.ty.holder().map(Primitive::size);
        let mutable = extensibility == Extensibility::Mutable;
        if member.optional && !mutable {
            self.number([u8::from(present)]);
        }
        if !present {
            return Ok(());
        }
        if mutable {
            self.number(
                MemberHeader::new(member.id, member.key, size)
                    .0
                    .to_le_bytes(),
            );
        }
        self.delimited(mutable && size.is_none(), |encoder| {
            encoder.value(&member.ty, value)
        })
    }

    fn union(
        &mut self,
        ty: &UnionType,
        discriminator: i64,
        value: Option<&Value>,
    ) -> Result<(), ErrorKind> {
        let delimited = ty.is_delimited(self.encapsulation.representation);
        self.delimited(delimited, |encoder| {
            encoder.integer(&ty.discriminator, discriminator)?;
            match (ty.case(discriminator), value) {
                (Some(case), Some(value)) => encoder.value(&case.ty, value),
                (None, None) => Ok(()),
                _ => Err(ErrorKind::TypeMismatch),
            }
        })
    }

    /// Writes as many of the low bytes of `number` as the holder of `ty` has.
    fn integer(&mut self, ty: &Type, number: i64) -> Result<(), ErrorKind> {
        if matches!(ty, Type::Enum(ty) if ty.literal(number).is_none()) {
            return Err(ErrorKind::UnknownValue);
        }
        let bytes @ [a, b, c, d, ..] = number.to_le_bytes();
        match ty.holder().ok_or(ErrorKind::TypeMismatch)?.size() {
            1 => self.number([a]),
            2 => self.number([a, b]),
            4 => self.number([a, b, c, d]),
            _ => self.number(bytes),
        }
        Ok(())
    }

    fn value(&mut self, ty: &Type, value: &Value) -> Result<(), ErrorKind> {
        match (ty, value) {
            (Type::Primitive(primitive), _) => self.primitive(*primitive, value),
            (Type::String { bound }, Value::String(text)) => self.string(text, *bound),
            (Type::Sequence { element, bound, .. }, Value::List(values)) => {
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
            (Type::Union(ty), Value::Union(discriminator, value)) => {
                self.union(ty, *discriminator, value.as_deref())
            }
            (Type::Enum(_), Value::Enum(number)) => self.integer(ty, (*number).into()),
            (Type::Bitmask(mask), Value::Bitmask(bits)) if mask.holds(*bits) => {
                self.integer(ty, bits.cast_signed())
            }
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
        self.delimited(delimited, |encoder| {
            if let Some(count) = count {
                encoder.number(count);
            }
            let mut values = values.iter();
            values.try_for_each(|value| encoder.value(element, value))
        })
    }

    /// Writes `content`, after its length if it is `delimited`.
    fn delimited(
        &mut self,
        delimited: bool,
        content: impl FnOnce(&mut Self) -> Result<(), ErrorKind>,
    ) -> Result<(), ErrorKind> {
        if delimited {
            self.number([0; 4]);
        }
        let start = self.body.len();
        content(self)?;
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
