//! A value together with its type (7.5.2.11).

use std::borrow::Cow;

use crate::types::exceeds;
use crate::{Bitfield, DataError, Encapsulation, Error, MAX_DEPTH, Primitive, Type, Value};

/// A sample of a type that is known only at run time. It always holds a value of that type.
///
/// A path names a part of it: `pose.position[2]`, `grid[1][0]`, `counts[birch]` in a map, a
/// union's member or its `discriminator`, or a flag or field of a bitmask or bitset.
///
/// ```
/// use taktgate_xtypes::{
///     DynamicData, Encapsulation, EnumType, Extensibility, Library, Member, Primitive,
///     StructType, Type, Value,
/// };
///
/// let mode = EnumType::new("cell::Mode", vec![("IDLE".into(), 0), ("RUN".into(), 1)]);
/// let members = vec![
///     Member { key: true, ..Member::new("id", 0, Primitive::UInt16) },
///     Member::new("mode", 1, mode),
///     Member::new("joints", 2, Type::from(Primitive::Float64).sequence(Some(6))),
/// ];
/// let mut library = Library::new();
/// library.insert(StructType {
///     extensibility: Extensibility::Mutable,
///     ..StructType::new("cell::Robot", members)
/// })?;
/// library.link()?;
/// let robot = library.get("cell::Robot").ok_or("no such type")?;
///
/// let mut sample = DynamicData::new(robot.clone())?;
/// sample.set("id", Value::UInt16(7))?;
/// sample.set_text("mode", "RUN")?;
/// sample.set("joints[0]", Value::Float64(0.5))?;
/// assert!(sample.set_text("id", "70000").is_err());
///
/// let payload = sample.encode(Encapsulation::ALL[3])?;
/// let received = DynamicData::decode(robot.clone(), &payload)?;
/// assert_eq!(received.get("joints[0]")?.value(), &Value::Float64(0.5));
/// assert_eq!(received.get("mode")?.to_json(), "RUN");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct DynamicData {
    ty: Type,
    value: Value,
}

impl DynamicData {
    /// The default value of `ty`.
    pub fn new(ty: Type) -> Result<Self, DataError> {
        let value = ty.default_value().ok_or_else(DataError::too_large)?;
        Ok(Self { ty, value })
    }

    /// As [`Type::decode`].
    pub fn decode(ty: Type, payload: &[u8]) -> Result<Self, Error> {
        let value = ty.decode(payload)?;
        Ok(Self { ty, value })
    }

    /// As [`Type::encode`].
    pub fn encode(&self, encapsulation: Encapsulation) -> Result<Vec<u8>, Error> {
        self.ty.encode(&self.value, encapsulation)
    }

    /// Its type.
    pub fn ty(&self) -> &Type {
        &self.ty
    }

    /// Its value.
    pub fn value(&self) -> &Value {
        &self.value
    }

    /// As [`Type::to_json`].
    pub fn to_json(&self) -> serde_json::Value {
        self.ty.to_json(&self.value)
    }

    /// The number of elements, entries, present members or set flags.
    pub fn item_count(&self) -> usize {
        match (self.ty.resolved(), &self.value) {
            (_, Value::List(items)) => items.len(),
            (_, Value::Map(entries)) => entries.len(),
            (_, Value::Struct(members)) => members.iter().filter(|v| **v != Value::Absent).count(),
            (_, Value::Union(_, selected)) => 1 + usize::from(selected.is_some()),
            (_, Value::String(text)) => text.chars().count(),
            (Type::Bitset(ty), _) => ty.fields.len(),
            (_, Value::Bitmask(bits)) => bits.count_ones() as usize,
            _ => 1,
        }
    }

    /// A copy of the part at `path`. It is an error if that is absent or not selected.
    pub fn get(&self, path: &str) -> Result<Self, DataError> {
        let mut steps = steps(path)?.into_iter();
        let mut part = (Cow::Borrowed(&self.ty), Cow::Borrowed(&self.value));
        while let Some(step) = steps.next() {
            let place =
                Place::find(&part.0, step, &mut steps).map_err(|error| error.within(path))?;
            let value = match &part.1 {
                Cow::Borrowed(value) => place.get(&part.0, value),
                Cow::Owned(value) => place
                    .get(&part.0, value)
                    .map(|it| Cow::Owned(it.into_owned())),
            };
            let value = value.ok_or_else(|| DataError::new("it has no value").within(path))?;
            part = (Cow::Owned(place.ty), value);
        }
        let (ty, value) = (part.0.into_owned(), part.1.into_owned());
        Ok(Self { ty, value })
    }

    /// Replaces the part at `path`. On the way an absent member comes to be, a union's member is
    /// selected, a map gains the key, and a sequence grows by the index just past its end.
    /// After an error nothing has changed.
    pub fn set(&mut self, path: &str, value: Value) -> Result<(), DataError> {
        self.edit(path, &|place| {
            let is_left_out = place.default == Some(Value::Absent) && value == Value::Absent;
            let checked = place.ty.encode(&value, Encapsulation::KEY_HASH);
            (is_left_out || checked.is_ok()).then(|| value.clone())
        })
    }

    /// As [`set`](Self::set), with a value as [`Type::parse_value`] takes it.
    pub fn set_text(&mut self, path: &str, text: &str) -> Result<(), DataError> {
        self.edit(path, &|place| place.ty.parse_value(text))
    }

    /// Gives the part at `path` its default, which for an optional member is to be absent.
    pub fn clear(&mut self, path: &str) -> Result<(), DataError> {
        self.edit(path, &|place| place.default.clone())
    }

    fn edit(&mut self, path: &str, new: New<'_>) -> Result<(), DataError> {
        let mut steps = steps(path)?.into_iter();
        edit(&self.ty, &mut self.value, &mut steps, new).map_err(|error| error.within(path))
    }
}

type New<'a> = &'a dyn Fn(&Place) -> Option<Value>;
type Steps<'a> = std::vec::IntoIter<&'a str>;

fn steps(path: &str) -> Result<Vec<&str>, DataError> {
    let (mut steps, mut rest) = (Vec::new(), path);
    while !rest.is_empty() && steps.len() < MAX_DEPTH {
        let split = match rest.strip_prefix('[') {
            Some(index) => index.split_once(']'),
            None => Some(rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()))),
        };
        let Some((step, after)) = split else { break };
        steps.push(step);
        rest = after.strip_prefix('.').unwrap_or(after);
    }
    match rest.is_empty() && !steps.is_empty() {
        true => Ok(steps),
        false => Err(DataError::new("this is not a path").within(path)),
    }
}

/// Nothing is stored until every step has succeeded.
fn edit(
    ty: &Type,
    whole: &mut Value,
    steps: &mut Steps<'_>,
    new: New<'_>,
) -> Result<(), DataError> {
    let step = steps.next().unwrap_or_default();
    let place = Place::find(ty, step, steps)?;
    let value = if steps.len() == 0 {
        new(&place).ok_or_else(|| DataError::new(format!("expected a value of `{}`", place.ty)))?
    } else if let Some(part) = place.get_mut(ty, whole) {
        return edit(&place.ty, part, steps, new);
    } else {
        let mut part = place.ty.default_value().ok_or_else(DataError::too_large)?;
        edit(&place.ty, &mut part, steps, new)?;
        part
    };
    let stored = place.put(ty, whole, value);
    stored.ok_or_else(|| DataError::new(format!("`{ty}` has no room for it")))
}

/// A part of a value of some type.
struct Place {
    slot: Slot,
    ty: Type,
    default: Option<Value>,
}

enum Slot {
    /// Of a member or element.
    Index(usize),
    Key(Value),
    /// Of a union's member.
    Case(usize),
    Discriminator,
    Bits(Bitfield),
}

impl Place {
    /// The part of a `whole` that `step` names. An array takes a step for each dimension.
    fn find<'a>(whole: &Type, step: &'a str, more: &mut Steps<'a>) -> Result<Self, DataError> {
        let plain = |slot, ty: &Type| Self {
            slot,
            ty: ty.clone(),
            default: ty.default_value(),
        };
        let field = |field: Bitfield| plain(Slot::Bits(field.clone()), &field.holder.into());
        let place = match whole.resolved() {
            Type::Struct(ty) => {
                let mut members = ty.all_members().into_iter().enumerate();
                let member = members.find(|(_, member)| member.name == step);
                member.map(|(at, member)| Self {
                    default: member.default_value(),
                    ..plain(Slot::Index(at), &member.ty)
                })
            }
            Type::Union(ty) => match ty.cases.iter().position(|case| case.name == step) {
                Some(at) => Some(plain(Slot::Case(at), &ty.cases[at].ty)),
                None => {
                    (step == "discriminator").then(|| plain(Slot::Discriminator, &ty.discriminator))
                }
            },
            Type::Sequence { element, .. } => {
                step.parse().ok().map(|at| plain(Slot::Index(at), element))
            }
            Type::Array { .. } => {
                let mut indices = [step].into_iter().chain(more);
                let at = whole.dimensions().into_iter().try_fold(0, |at, len| {
                    let index: u32 = indices.next()?.parse().ok().filter(|&it| it < len)?;
                    Some(at * len as usize + index as usize)
                });
                at.map(|at| plain(Slot::Index(at), whole.flatten().0))
            }
            Type::Map { key, element, .. } => key
                .parse_value(step)
                .map(|key| plain(Slot::Key(key), element)),
            Type::Bitset(ty) => ty
                .fields
                .iter()
                .find(|it| it.name == step)
                .cloned()
                .map(field),
            Type::Bitmask(ty) => {
                let flag = ty.flags.iter().find(|(name, _)| name == step).cloned();
                flag.map(|(name, position)| {
                    field(Bitfield {
                        name,
                        position,
                        bits: 1,
                        holder: Primitive::Boolean,
                    })
                })
            }
            _ => None,
        };
        place.ok_or_else(|| DataError::new(format!("`{whole}` has no part {step:?}")))
    }

    fn get<'a>(&self, ty: &Type, whole: &'a Value) -> Option<Cow<'a, Value>> {
        let part = match (&self.slot, whole) {
            (Slot::Index(at), Value::Struct(parts) | Value::List(parts)) => parts.get(*at)?,
            (Slot::Key(key), Value::Map(entries)) => &entries.iter().find(|it| it.0 == *key)?.1,
            (Slot::Case(at), Value::Union(label, part)) if selects(ty, *label, *at) => {
                part.as_ref()?
            }
            (Slot::Discriminator, Value::Union(label, _)) => {
                return self
                    .ty
                    .integer_value(self.ty.holder()?.widen(*label))
                    .map(Cow::Owned);
            }
            (Slot::Bits(field), Value::Bitmask(bits)) => return field.get(*bits).map(Cow::Owned),
            _ => return None,
        };
        (*part != Value::Absent).then_some(Cow::Borrowed(part))
    }

    fn get_mut<'a>(&self, ty: &Type, whole: &'a mut Value) -> Option<&'a mut Value> {
        let part = match (&self.slot, whole) {
            (Slot::Index(at), Value::Struct(parts) | Value::List(parts)) => parts.get_mut(*at)?,
            (Slot::Key(key), Value::Map(entries)) => {
                &mut entries.iter_mut().find(|it| it.0 == *key)?.1
            }
            (Slot::Case(at), Value::Union(label, part)) if selects(ty, *label, *at) => {
                part.as_mut()?
            }
            _ => return None,
        };
        (*part != Value::Absent).then_some(part)
    }

    fn put(self, ty: &Type, whole: &mut Value, value: Value) -> Option<()> {
        if let Some(part) = self.get_mut(ty, whole) {
            *part = value;
            return Some(());
        }
        match (self.slot, ty.resolved(), whole) {
            (Slot::Index(at), _, Value::Struct(parts)) => *parts.get_mut(at)? = value,
            (Slot::Index(at), Type::Sequence { bound, .. }, Value::List(items))
                if at == items.len() && !exceeds(at + 1, *bound) =>
            {
                items.push(value)
            }
            (Slot::Key(key), Type::Map { bound, .. }, Value::Map(entries))
                if !exceeds(entries.len() + 1, *bound) =>
            {
                entries.push((key, value))
            }
            (Slot::Case(at), Type::Union(ty), whole) => {
                let label = ty.cases[at].labels.first().copied();
                let label = label.unwrap_or_else(|| ty.default_discriminator());
                *whole = Value::Union(label, Some(value.into()));
            }
            (Slot::Discriminator, Type::Union(ty), Value::Union(label, part)) => {
                let new = Primitive::narrow(value.as_integer()?);
                match ty.case(new) {
                    Some(case) if ty.case(*label) == Some(case) => {}
                    Some(case) => *part = Some(case.ty.default_value()?.into()),
                    None => *part = None,
                }
                *label = new;
            }
            (Slot::Bits(field), _, Value::Bitmask(bits)) => *bits = field.set(*bits, &value)?,
            _ => return None,
        }
        Some(())
    }
}

fn selects(union: &Type, label: i64, case: usize) -> bool {
    matches!(union.resolved(), Type::Union(ty) if ty.case(label) == ty.cases.get(case))
}
