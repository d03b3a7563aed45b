//! Values in OPC UA Binary, as they are within a structure (Part 6, 5.2).

use opcua::types::StatusCode;
use taktgate_xtypes::{BitmaskType, MAX_DEPTH, MAX_VALUES, Primitive, Type, UnionType, Value};

use super::{count, element};

const MALFORMED: StatusCode = StatusCode::BadDecodingError;
const OUT_OF_RANGE: StatusCode = StatusCode::BadOutOfRange;

/// Appends a value that is of its type.
pub(super) fn encode(ty: &Type, value: &Value, out: &mut Vec<u8>) {
    match (ty.resolved(), value) {
        (_, Value::Boolean(it)) => out.push((*it).into()),
        (_, Value::Int8(it)) => out.extend(it.to_le_bytes()),
        (_, Value::UInt8(it)) => out.push(*it),
        (_, Value::Int16(it)) => out.extend(it.to_le_bytes()),
        (_, Value::UInt16(it)) => out.extend(it.to_le_bytes()),
        (_, Value::Int32(it) | Value::Enum(it)) => out.extend(it.to_le_bytes()),
        (_, Value::UInt32(it)) => out.extend(it.to_le_bytes()),
        (_, Value::Int64(it)) => out.extend(it.to_le_bytes()),
        (_, Value::UInt64(it)) => out.extend(it.to_le_bytes()),
        (_, Value::Float32(it)) => out.extend(it.to_le_bytes()),
        (_, Value::Float64(it)) => out.extend(it.to_le_bytes()),
        (_, Value::Float128(bits)) => bytes(&bits.to_le_bytes(), out),
        (Type::WideString { .. }, Value::String(text)) => bytes(&wide(text), out),
        (_, Value::String(text)) => bytes(text.as_bytes(), out),
        (Type::Bitmask(ty), Value::Bitmask(bits)) => {
            let size = usize::from(ty.bit_bound.div_ceil(8)).min(8);
            for bits in [*bits, flags(ty)] {
                bytes(&bits.to_le_bytes()[..size], out);
            }
        }
        (Type::Bitset(ty), Value::Bitmask(bits)) => {
            for field in &ty.fields {
                let value = field.get(*bits).unwrap_or(Value::Absent);
                encode(&Type::Primitive(field.holder), &value, out);
            }
        }
        (Type::Struct(ty), Value::Struct(values)) => {
            let members = ty.all_members();
            let optional = (members.iter().zip(values)).filter(|(member, _)| member.optional);
            let bits = optional.map(|(_, value)| u32::from(*value != Value::Absent));
            let mask = bits.rev().reduce(|mask, bit| mask << 1 | bit);
            out.extend(mask.into_iter().flat_map(u32::to_le_bytes));
            for (member, value) in members.iter().zip(values) {
                encode(&member.ty, value, out);
            }
        }
        (Type::Union(ty), Value::Union(discriminator, member)) => {
            let selected = ty.case(*discriminator).zip(member.as_ref());
            let place =
                selected.and_then(|(case, _)| ty.cases.iter().position(|it| it.id == case.id));
            length(place.map_or(0, |place| place + 1), out);
            if let Some((case, member)) = selected {
                encode(&case.ty, member, out);
            }
        }
        (Type::Sequence { element, .. } | Type::Array { element, .. }, Value::List(values)) => {
            length(values.len(), out);
            values.iter().for_each(|it| encode(element, it, out));
        }
        (Type::Map { key, element, .. }, Value::Map(entries)) => {
            length(entries.len(), out);
            for entry in entries {
                encode(key, &entry.0, out);
                encode(element, &entry.1, out);
            }
        }
        // An optional member that is not there.
        _ => {}
    }
}

fn length(length: usize, out: &mut Vec<u8>) {
    out.extend(u32::try_from(length).unwrap_or(0).to_le_bytes());
}

fn bytes(bytes: &[u8], out: &mut Vec<u8>) {
    length(bytes.len(), out);
    out.extend(bytes);
}

/// UTF-16, with the low byte first.
pub(super) fn wide(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A `long double` or a `wstring`, from the bytes of its ByteString.
pub(super) fn from_bytes(ty: &Type, bytes: &[u8]) -> Result<Value, StatusCode> {
    let value = match (ty.resolved(), bytes.as_chunks()) {
        (Type::WideString { .. }, (units, [])) => {
            let units: Vec<_> = units.iter().copied().map(u16::from_le_bytes).collect();
            String::from_utf16(&units).ok().map(Value::String)
        }
        (Type::WideString { .. }, _) => None,
        _ => (bytes.try_into().ok()).map(|bits| Value::Float128(u128::from_le_bytes(bits))),
    };
    value.ok_or(OUT_OF_RANGE)
}

/// The bits that have a name.
fn flags(ty: &BitmaskType) -> u64 {
    let bits = ty.flags.iter().map(|flag| 1_u64.checked_shl(flag.1.into()));
    bits.fold(0, |all, bit| all | bit.unwrap_or(0))
}

/// The value that all of `body` holds. What it leaves open is as in `old`.
pub(super) fn decode(ty: &Type, body: &[u8], old: &Value) -> Result<Value, StatusCode> {
    let mut decoder = Decoder {
        rest: body,
        budget: MAX_VALUES + body.len(),
    };
    let value = decoder.value(ty, old, 0)?;
    decoder.rest.is_empty().then_some(value).ok_or(MALFORMED)
}

struct Decoder<'a> {
    rest: &'a [u8],
    /// An empty structure takes no bytes, so they alone do not bound the values.
    budget: usize,
}

impl<'a> Decoder<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], StatusCode> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or(MALFORMED)?;
        self.rest = rest;
        Ok(*bytes)
    }

    /// Null counts as empty.
    fn length(&mut self) -> Result<usize, StatusCode> {
        Ok(usize::try_from(i32::from_le_bytes(self.take()?)).unwrap_or(0))
    }

    fn bytes(&mut self) -> Result<&'a [u8], StatusCode> {
        let length = self.length()?;
        self.rest.split_off(..length).ok_or(MALFORMED)
    }

    fn bits(&mut self) -> Result<u64, StatusCode> {
        let (bytes, mut bits) = (self.bytes()?, [0; 8]);
        let low = bits.get_mut(..bytes.len()).ok_or(OUT_OF_RANGE)?;
        low.copy_from_slice(bytes);
        Ok(u64::from_le_bytes(bits))
    }

    fn value(&mut self, ty: &Type, old: &Value, depth: usize) -> Result<Value, StatusCode> {
        let budget = self.budget.checked_sub(1).filter(|_| depth <= MAX_DEPTH);
        self.budget = budget.ok_or(StatusCode::BadEncodingLimitsExceeded)?;
        let (ty, depth) = (ty.resolved(), depth + 1);
        Ok(match ty {
            Type::WideString { .. } => from_bytes(ty, self.bytes()?)?,
            Type::Primitive(primitive) => self.primitive(*primitive)?,
            Type::String { .. } => {
                Value::String(str::from_utf8(self.bytes()?).or(Err(MALFORMED))?.into())
            }
            Type::Enum(_) => {
                let number = i32::from_le_bytes(self.take()?);
                ty.integer_value(number.into()).ok_or(OUT_OF_RANGE)?
            }
            // Part 3, 8.40: ValidBits says which bits are being written.
            Type::Bitmask(ty) => match (self.bits()?, self.bits()?, old) {
                (1.., 0, _) => return Err(OUT_OF_RANGE),
                (bits, valid, _) if bits & valid & !flags(ty) != 0 => return Err(OUT_OF_RANGE),
                (bits, valid, Value::Bitmask(old)) => Value::Bitmask(bits & valid | old & !valid),
                (bits, valid, _) => Value::Bitmask(bits & valid),
            },
            Type::Bitset(ty) => Value::Bitmask(ty.fields.iter().try_fold(0, |bits, field| {
                (field.set(bits, &self.primitive(field.holder)?)).ok_or(OUT_OF_RANGE)
            })?),
            Type::Struct(ty) => {
                let members = ty.all_members();
                let mut mask = match members.iter().any(|member| member.optional) {
                    true => u32::from_le_bytes(self.take()?),
                    false => 0,
                };
                let mut values = Vec::with_capacity(members.len());
                for (at, member) in members.iter().enumerate() {
                    values.push(match member.optional && mask & 1 == 0 {
                        true => Value::Absent,
                        false => self.value(&member.ty, part(old, at), depth)?,
                    });
                    mask >>= u32::from(member.optional);
                }
                Value::Struct(values)
            }
            Type::Union(ty) => self.union(ty, old, depth)?,
            Type::Map { key, element, .. } => {
                let length = self.length()?;
                let mut next = |ty| self.value(ty, &Value::Absent, depth);
                let entries = (0..length).map(|_| Ok((next(key)?, next(element)?)));
                Value::Map(entries.collect::<Result<_, StatusCode>>()?)
            }
            _ => {
                let (element, length) = (element(ty).ok_or(MALFORMED)?, self.length()?);
                if matches!(ty, Type::Array { .. }) && length != count(ty) as usize {
                    return Err(OUT_OF_RANGE);
                }
                let values = (0..length).map(|at| self.value(element, part(old, at), depth));
                Value::List(values.collect::<Result<_, _>>()?)
            }
        })
    }

    fn primitive(&mut self, primitive: Primitive) -> Result<Value, StatusCode> {
        Ok(match primitive {
            Primitive::Boolean => Value::Boolean(self.take()? != [0]),
            Primitive::Octet | Primitive::Char8 | Primitive::UInt8 => {
                Value::UInt8(u8::from_le_bytes(self.take()?))
            }
            Primitive::Int8 => Value::Int8(i8::from_le_bytes(self.take()?)),
            Primitive::Int16 => Value::Int16(i16::from_le_bytes(self.take()?)),
            Primitive::Char16 | Primitive::UInt16 => {
                Value::UInt16(u16::from_le_bytes(self.take()?))
            }
            Primitive::Int32 => Value::Int32(i32::from_le_bytes(self.take()?)),
            Primitive::UInt32 => Value::UInt32(u32::from_le_bytes(self.take()?)),
            Primitive::Int64 => Value::Int64(i64::from_le_bytes(self.take()?)),
            Primitive::UInt64 => Value::UInt64(u64::from_le_bytes(self.take()?)),
            Primitive::Float32 => Value::Float32(f32::from_le_bytes(self.take()?)),
            Primitive::Float64 => Value::Float64(f64::from_le_bytes(self.take()?)),
            Primitive::Float128 => from_bytes(&Type::Primitive(primitive), self.bytes()?)?,
        })
    }

    /// The discriminator stays if it selects the same member. Otherwise it is the member's first.
    fn union(&mut self, ty: &UnionType, old: &Value, depth: usize) -> Result<Value, StatusCode> {
        let case = match (u32::from_le_bytes(self.take()?) as usize).checked_sub(1) {
            Some(at) => Some(ty.cases.get(at).ok_or(OUT_OF_RANGE)?),
            None => None,
        };
        let selects = |label: &i64| ty.case(*label).map(|it| it.id) == case.map(|it| it.id);
        let (kept, old) = match old {
            Value::Union(label, member) if selects(label) => (Some(*label), member.as_deref()),
            _ => (None, None),
        };
        let literals = match ty.discriminator.resolved() {
            Type::Enum(discriminator) => &discriminator.literals[..],
            _ => &[],
        };
        // One more number than there are labels holds one that is none of them.
        let labels = ty.cases.iter().flat_map(|case| &case.labels).count();
        let mut candidates = (kept.into_iter())
            .chain(case.iter().flat_map(|case| case.labels.iter().copied()))
            .chain(literals.iter().map(|literal| literal.1.into()))
            .chain((0..).take(labels + 1));
        let label = candidates.find(|it| selects(it) && ty.discriminator_value(*it).is_some());
        let member = case.map(|case| self.value(&case.ty, old.unwrap_or(&Value::Absent), depth));
        let member = member.transpose()?.map(Box::new);
        Ok(Value::Union(label.ok_or(OUT_OF_RANGE)?, member))
    }
}

/// A member or an element of `value`, if it has that many.
pub(super) fn part(value: &Value, at: usize) -> &Value {
    match value {
        Value::Struct(parts) | Value::List(parts) => parts.get(at).unwrap_or(&Value::Absent),
        _ => &Value::Absent,
    }
}
