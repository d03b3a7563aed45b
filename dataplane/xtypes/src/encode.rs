//! From a value tree to XCDR.

use crate::key::Part;
use crate::output::Output;
use crate::types::exceeds;
use crate::{
    Encapsulation, Error, ErrorKind, Extensibility, MAX_DEPTH, Member, Primitive, Representation,
    StructType, Type, UnionType, Value,
};

type Written = Result<(), ErrorKind>;

impl Type {
    /// The serialized payload of a sample: header, body, and padding to a multiple of four.
    pub fn encode(&self, sample: &Value, encapsulation: Encapsulation) -> Result<Vec<u8>, Error> {
        let out = Encoder::run(Part::Whole, encapsulation, |it, out| {
            it.value(out, self, sample)
        })?;
        Ok(out.into_payload(self.extensibility()))
    }

    /// The payload that disposes or unregisters the instance of `sample`: its key members alone,
    /// encoded as they are in a sample.
    pub fn encode_key(
        &self,
        sample: &Value,
        encapsulation: Encapsulation,
    ) -> Result<Vec<u8>, Error> {
        let out = Encoder::run(Part::Key, encapsulation, |it, out| {
            it.value(out, self, sample)
        })?;
        Ok(out.into_payload(self.extensibility()))
    }
}

impl StructType {
    /// As [`Type::encode`].
    pub fn encode(&self, sample: &Value, encapsulation: Encapsulation) -> Result<Vec<u8>, Error> {
        let out = Encoder::run(Part::Whole, encapsulation, |it, out| {
            it.members(out, self, sample)
        })?;
        Ok(out.into_payload(self.extensibility))
    }

    /// As [`Type::encode_key`].
    pub fn encode_key(
        &self,
        sample: &Value,
        encapsulation: Encapsulation,
    ) -> Result<Vec<u8>, Error> {
        let out = Encoder::run(Part::Key, encapsulation, |it, out| {
            it.members(out, self, sample)
        })?;
        Ok(out.into_payload(self.extensibility))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Encoder {
    part: Part,
    depth: usize,
}

impl Encoder {
    pub(crate) fn run(
        part: Part,
        encapsulation: Encapsulation,
        write: impl FnOnce(Self, &mut Output) -> Written,
    ) -> Result<Output, Error> {
        let mut out = Output::new(encapsulation);
        let kind = match write(Self { part, depth: 0 }, &mut out) {
            Ok(()) if u32::try_from(out.body.len()).is_ok() => return Ok(out),
            Ok(()) => ErrorKind::Limit,
            Err(kind) => kind,
        };
        let offset = Encapsulation::LEN + out.body.len();
        Err(Error { kind, offset })
    }

    pub(crate) fn value(mut self, out: &mut Output, ty: &Type, value: &Value) -> Written {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(ErrorKind::Limit);
        }
        let representation = out.encapsulation.representation;
        match (ty.resolved(), value) {
            (Type::Primitive(ty), _) => primitive(out, *ty, value),
            (Type::String { bound }, Value::String(text)) => {
                within(text.len(), *bound)?;
                if text.contains('\0') {
                    return Err(ErrorKind::String);
                }
                out.string(text);
                Ok(())
            }
            (Type::WideString { bound }, Value::String(text)) => {
                out.delimited(|out| text.encode_utf16().for_each(|unit| out.u16(unit)));
                within(text.encode_utf16().count(), *bound)
            }
            (Type::Sequence { element, bound, .. }, Value::List(values)) => {
                within(values.len(), *bound)?;
                out.delimited_if(element.is_delimited(representation), |out| {
                    out.length(values.len());
                    (values.iter()).try_for_each(|value| self.value(out, element, value))
                })
            }
            (Type::Array { .. }, Value::List(values)) if ty.flatten().1 == values.len() => {
                let (element, _) = ty.flatten();
                out.delimited_if(element.is_delimited(representation), |out| {
                    (values.iter()).try_for_each(|value| self.value(out, element, value))
                })
            }
            (
                Type::Map {
                    key,
                    element,
                    bound,
                    ..
                },
                Value::Map(entries),
            ) => {
                within(entries.len(), *bound)?;
                // Rule 15 asks for a DHEADER for string keys too, and no peer writes or reads one.
                out.delimited_if(element.is_delimited(representation), |out| {
                    out.length(entries.len());
                    entries.iter().try_for_each(|entry| {
                        self.value(out, key, &entry.0)?;
                        self.value(out, element, &entry.1)
                    })
                })
            }
            (Type::Struct(ty), _) => self.members(out, ty, value),
            (Type::Union(ty), Value::Union(discriminator, value)) => {
                self.union(out, ty, *discriminator, value.as_deref())
            }
            (Type::Enum(_), Value::Enum(number)) => integer(out, ty, (*number).into()),
            (Type::Bitmask(_) | Type::Bitset(_), Value::Bitmask(bits)) => {
                integer(out, ty, bits.cast_signed())
            }
            _ => Err(ErrorKind::TypeMismatch),
        }
    }

    pub(crate) fn members(self, out: &mut Output, ty: &StructType, value: &Value) -> Written {
        let members = ty.all_members();
        let values = match value {
            Value::Struct(values) if values.len() == members.len() => values,
            _ => return Err(ErrorKind::TypeMismatch),
        };
        let extensibility = self.part.extensibility(ty.extensibility);
        aggregate(out, extensibility, |out| {
            let mut members = self.part.select(&members).into_iter();
            members
                .try_for_each(|(at, member)| self.member(out, member, &values[at], extensibility))
        })
    }

    fn member(
        self,
        out: &mut Output,
        member: &Member,
        value: &Value,
        of: Extensibility,
    ) -> Written {
        let is_present = !(member.optional && *value == Value::Absent);
        let content = |out: &mut Output| match is_present {
            true => self.value(out, &member.ty, value),
            false => Ok(()),
        };
        let header = (member.id, member.must_understand());
        match (of, out.encapsulation.representation) {
            (Extensibility::Mutable, _) if !is_present => Ok(()),
            (Extensibility::Mutable, _) => out.parameter(header, member.ty.short_size(), content),
            _ if !member.optional => content(out),
            (_, Representation::Xcdr1) => out.parameter(header, None, content),
            (_, Representation::Xcdr2) => {
                out.u8(is_present.into());
                content(out)
            }
        }
    }

    fn union(self, out: &mut Output, ty: &UnionType, label: i64, value: Option<&Value>) -> Written {
        let extensibility = self.part.extensibility(ty.extensibility);
        let member = |out: &mut Output, header, ty: &Type, content: &dyn Fn(&mut Output) -> _| {
            match extensibility {
                Extensibility::Mutable => out.parameter(header, ty.short_size(), content),
                _ => content(out),
            }
        };
        aggregate(out, extensibility, |out| {
            let switch = &ty.discriminator;
            member(out, (0, true), switch, &|out| integer(out, switch, label))?;
            match (ty.case(label), value) {
                _ if !self.part.has_cases(ty) => Ok(()),
                (Some(case), Some(value)) => {
                    let header = (case.id, case.annotations.must_understand);
                    member(out, header, &case.ty, &|out| {
                        self.value(out, &case.ty, value)
                    })
                }
                (None, None) => Ok(()),
                _ => Err(ErrorKind::TypeMismatch),
            }
        })
    }
}

/// Writes `members` with what goes before and after them.
fn aggregate(
    out: &mut Output,
    extensibility: Extensibility,
    members: impl FnOnce(&mut Output) -> Written,
) -> Written {
    let is_delimited = extensibility.is_delimited(out.encapsulation.representation);
    out.delimited_if(is_delimited, members)?;
    if extensibility == Extensibility::Mutable {
        out.end_parameters();
    }
    Ok(())
}

fn within(len: usize, bound: Option<u32>) -> Written {
    match exceeds(len, bound) {
        true => Err(ErrorKind::BoundExceeded),
        false => Ok(()),
    }
}

/// Writes `number` in the holder of `ty`.
fn integer(out: &mut Output, ty: &Type, number: i64) -> Written {
    let holder = ty.holder().ok_or(ErrorKind::TypeMismatch)?;
    let number = holder.widen(number);
    ty.integer_value(number).ok_or(ErrorKind::UnknownValue)?;
    let value = Type::from(holder).integer_value(number);
    primitive(out, holder, &value.ok_or(ErrorKind::UnknownValue)?)
}

pub(crate) fn primitive(out: &mut Output, ty: Primitive, value: &Value) -> Written {
    match (ty, value) {
        (Primitive::Boolean, Value::Boolean(v)) => out.u8(u8::from(*v)),
        (Primitive::Octet | Primitive::Char8 | Primitive::UInt8, Value::UInt8(v)) => out.u8(*v),
        (Primitive::Int8, Value::Int8(v)) => out.number(v.to_le_bytes()),
        (Primitive::Int16, Value::Int16(v)) => out.number(v.to_le_bytes()),
        (Primitive::Char16 | Primitive::UInt16, Value::UInt16(v)) => out.u16(*v),
        (Primitive::Int32, Value::Int32(v)) => out.number(v.to_le_bytes()),
        (Primitive::UInt32, Value::UInt32(v)) => out.u32(*v),
        (Primitive::Int64, Value::Int64(v)) => out.number(v.to_le_bytes()),
        (Primitive::UInt64, Value::UInt64(v)) => out.number(v.to_le_bytes()),
        (Primitive::Float32, Value::Float32(v)) => out.number(v.to_le_bytes()),
        (Primitive::Float64, Value::Float64(v)) => out.number(v.to_le_bytes()),
        (Primitive::Float128, Value::Float128(v)) => out.number(v.to_le_bytes()),
        _ => return Err(ErrorKind::TypeMismatch),
    }
    Ok(())
}
