//! Default values (7.2.2.4.4.5), and values from text.

use std::collections::HashSet;

use crate::types::exceeds;
use crate::value::float128_from;
use crate::{MAX_DEPTH, MAX_VALUES, Member, MemberAnnotations, Primitive, Type, UnionType, Value};

/// Finding a union's default searches its labels, of which so many count as one more value.
const LABELS_A_VALUE: usize = 16;

impl Member {
    /// What a reader takes for this member when the writer's type lacks it. `None` as for
    /// [`Type::default_value`].
    pub fn default_value(&self) -> Option<Value> {
        Defaults::new().member(self, 0)
    }
}

impl UnionType {
    /// The value of the discriminator that `label` stands for, if its type has one.
    pub fn discriminator_value(&self, label: i64) -> Option<Value> {
        let ty = &self.discriminator;
        ty.integer_value(ty.holder()?.widen(label))
    }

    /// The discriminator of the default value: that of the default case if there is one, else the
    /// lowest label.
    pub fn default_discriminator(&self) -> i64 {
        let labels = || self.cases.iter().flat_map(|case| &case.labels).copied();
        let taken: HashSet<_> = labels().collect();
        let is_free = |value: &i64| !taken.contains(value);
        let free = match self.discriminator.resolved() {
            _ if !self.cases.iter().any(|case| case.default) => None,
            Type::Enum(ty) => ty.literals.iter().map(|it| it.1.into()).find(is_free),
            Type::Primitive(Primitive::Boolean) => (0..2).find(is_free),
            _ => (0..).find(is_free),
        };
        free.or_else(|| labels().min()).unwrap_or(0)
    }
}

impl Type {
    /// Zeros, empty strings and collections, and what `@default` says. `None` if it would exceed
    /// [`MAX_DEPTH`] or [`MAX_VALUES`].
    pub fn default_value(&self) -> Option<Value> {
        Defaults::new().value(self, 0)
    }

    /// The value that `text` stands for: a number, `true` or `false`, a character or string with
    /// no quotes, an enum's literal, or a bitmask's flags joined by `|`.
    pub fn parse_value(&self, text: &str) -> Option<Value> {
        let unscoped = |name: &'_ str| name.rsplit("::").next().unwrap_or(name).trim().to_owned();
        match self.resolved() {
            Self::String { bound } => (!exceeds(text.len(), *bound) && !text.contains('\0'))
                .then(|| Value::String(text.to_owned())),
            Self::WideString { bound } => (!exceeds(text.encode_utf16().count(), *bound))
                .then(|| Value::String(text.to_owned())),
            Self::Primitive(Primitive::Boolean) => match &*text.to_ascii_lowercase() {
                "true" | "1" => Some(Value::Boolean(true)),
                "false" | "0" => Some(Value::Boolean(false)),
                _ => None,
            },
            Self::Primitive(Primitive::Char8 | Primitive::Char16) => {
                self.integer_value(u32::from(text.parse::<char>().ok()?).into())
            }
            Self::Primitive(Primitive::Float32) => text.parse().ok().map(Value::Float32),
            Self::Primitive(Primitive::Float64) => text.parse().ok().map(Value::Float64),
            Self::Primitive(Primitive::Float128) => {
                Some(Value::Float128(float128_from(text.parse().ok()?)))
            }
            _ if let Some(number) = integer(text) => self.integer_value(number),
            Self::Enum(ty) => ty.value(&unscoped(text)).map(Value::Enum),
            Self::Bitmask(ty) => {
                let bits = text.split('|').map(unscoped).try_fold(0, |bits, flag| {
                    let (_, position) = ty.flags.iter().find(|(name, _)| *name == flag)?;
                    Some(bits | 1_u64.checked_shl((*position).into())?)
                });
                bits.map(Value::Bitmask)
            }
            _ => None,
        }
    }

    /// The value of an integer, Boolean, character, enum, bitmask or bitset with this number, if
    /// the type has one.
    pub fn integer_value(&self, number: i128) -> Option<Value> {
        Some(match self.resolved() {
            Self::Primitive(primitive) => match primitive {
                Primitive::Boolean if matches!(number, 0 | 1) => Value::Boolean(number == 1),
                Primitive::Octet | Primitive::Char8 | Primitive::UInt8 => {
                    Value::UInt8(number.try_into().ok()?)
                }
                Primitive::Char16 | Primitive::UInt16 => Value::UInt16(number.try_into().ok()?),
                Primitive::Int8 => Value::Int8(number.try_into().ok()?),
                Primitive::Int16 => Value::Int16(number.try_into().ok()?),
                Primitive::Int32 => Value::Int32(number.try_into().ok()?),
                Primitive::UInt32 => Value::UInt32(number.try_into().ok()?),
                Primitive::Int64 => Value::Int64(number.try_into().ok()?),
                Primitive::UInt64 => Value::UInt64(number.try_into().ok()?),
                _ => return None,
            },
            Self::Enum(ty) => {
                let number: i32 = number.try_into().ok()?;
                ty.literal(number.into()).map(|_| Value::Enum(number))?
            }
            Self::Bitmask(ty) => Value::Bitmask(number.try_into().ok().filter(|&b| ty.holds(b))?),
            Self::Bitset(_) => Value::Bitmask(number.try_into().ok()?),
            _ => return None,
        })
    }
}

fn integer(text: &str) -> Option<i128> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// Makes default values, as long as its allowance lasts.
pub(crate) struct Defaults {
    left: usize,
}

impl Defaults {
    pub(crate) fn new() -> Self {
        Self::beyond(0)
    }

    /// With one value more for each of the `bytes` of a sample.
    pub(crate) fn beyond(bytes: usize) -> Self {
        Self {
            left: MAX_VALUES.saturating_add(bytes),
        }
    }

    /// Counts values that are made elsewhere against the allowance.
    pub(crate) fn spend(&mut self, count: usize, depth: usize) -> Option<()> {
        self.left = self.left.checked_sub(count)?;
        (depth <= MAX_DEPTH).then_some(())
    }

    pub(crate) fn member(&mut self, member: &Member, depth: usize) -> Option<Value> {
        if member.optional {
            return self.spend(1, 0).map(|()| Value::Absent);
        }
        self.annotated(&member.ty, &member.annotations, depth)
    }

    pub(crate) fn annotated(
        &mut self,
        ty: &Type,
        annotations: &MemberAnnotations,
        depth: usize,
    ) -> Option<Value> {
        match &annotations.default {
            Some(text) => self.spend(1, depth).and_then(|()| ty.parse_value(text)),
            None => self.value(ty, depth),
        }
    }

    pub(crate) fn value(&mut self, ty: &Type, depth: usize) -> Option<Value> {
        self.spend(1, depth)?;
        let depth = depth + 1;
        Some(match ty.definition() {
            Type::Alias(alias) => self.annotated(&alias.ty, &alias.annotations, depth)?,
            Type::Primitive(Primitive::Float32) => Value::Float32(0.0),
            Type::Primitive(Primitive::Float64) => Value::Float64(0.0),
            Type::Primitive(Primitive::Float128) => Value::Float128(0),
            Type::Primitive(_) | Type::Bitmask(_) | Type::Bitset(_) => ty.integer_value(0)?,
            Type::Enum(ty) => Value::Enum(ty.default_value()?),
            Type::String { .. } | Type::WideString { .. } => Value::String(String::new()),
            Type::Sequence { .. } => Value::List(Vec::new()),
            Type::Map { .. } => Value::Map(Vec::new()),
            Type::Array { .. } => {
                let (element, count) = ty.flatten();
                self.left.checked_sub(count)?;
                let values = (0..count).map(|_| self.value(element, depth));
                Value::List(values.collect::<Option<_>>()?)
            }
            Type::Struct(ty) => {
                let members = ty.all_members().into_iter();
                let values = members.map(|member| self.member(member, depth));
                Value::Struct(values.collect::<Option<_>>()?)
            }
            Type::Union(ty) => {
                let labels: usize = ty.cases.iter().map(|case| case.labels.len()).sum();
                self.spend(labels / LABELS_A_VALUE, 0)?;
                let discriminator = ty.default_discriminator();
                let value = match ty.case(discriminator) {
                    Some(case) => Some(self.annotated(&case.ty, &case.annotations, depth)?.into()),
                    None => None,
                };
                Value::Union(discriminator, value)
            }
            Type::Forward(_) => return None,
        })
    }
}
