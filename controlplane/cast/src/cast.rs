//! The rules by which a value fits a type.

use std::fmt::Display;
use std::mem;

use taktgate_uadp::plain::{self, Array, Variant};
use taktgate_xtypes::{Member, Primitive, StructType, Type, UnionType, Value};

use crate::Misfit;
use crate::source::{Fields, Source, as_text, dimensions};

/// The most characters of a string that a message quotes.
const MAX_QUOTED: usize = 40;

pub(crate) fn member(source: Source<'_>, member: &Member) -> Result<Value, Misfit> {
    match source {
        Source::Absent | Source::Variant(Variant::Null) if member.optional => Ok(Value::Absent),
        source => cast(source, &member.ty),
    }
}

fn cast(source: Source<'_>, ty: &Type) -> Result<Value, Misfit> {
    let is_string = matches!(ty.resolved(), Type::String { .. } | Type::WideString { .. });
    match (source, ty.resolved()) {
        (Source::Variant(variant), Type::Struct(it)) if has(it, ["array_dimensions", "value"]) => {
            match variant {
                Variant::Scalar(plain::Value::Variant(inner)) => cast(Source::Variant(inner), ty),
                _ => cast(Source::any(variant), ty),
            }
        }
        (Source::Variant(Variant::Null), _) => cast(Source::Absent, ty),
        (Source::Variant(Variant::Scalar(value)), _) => cast(Source::Value(value), ty),
        (Source::Variant(Variant::Array(array)), _) => shaped(array, ty),
        (Source::Value(value), _) if is_string && let Some(it) = as_text(value) => text(&it, ty),
        (Source::Value(plain::Value::Structure(value)), Type::Struct(it))
            if has(it, ["type_id", "body"]) =>
        {
            let object = value.to_extension_object().map_err(Misfit::new)?;
            cast(
                Source::Value(&plain::Value::ExtensionObject(object.into())),
                ty,
            )
        }
        (Source::Value(value), _) => cast(Source::open(value), ty),
        (Source::Boolean(it), _) if is_string => text(&it.to_string(), ty),
        (Source::Integer(it), _) if is_string => text(&it.to_string(), ty),
        (Source::Float(it), _) if is_string => text(&it.to_string(), ty),
        (Source::Double(it), _) if is_string => text(&it.to_string(), ty),
        (Source::Boolean(it), _) => integer(it.into(), ty),
        (Source::Integer(it), _) => integer(it, ty),
        (Source::Float(it), _) => float(it.into(), ty),
        (Source::Double(it), _) => float(it, ty),
        (Source::Text(it), _) => text(it, ty),
        (Source::Bytes(it), Type::Bitmask(_)) if it.len() <= 8 => {
            let bits = it
                .iter()
                .rev()
                .fold(0, |bits, &byte| bits << 8 | i128::from(byte));
            integer(bits, ty)
        }
        (Source::Bytes(it), Type::Sequence { .. } | Type::Array { .. }) => {
            list(it.iter().map(|&byte| Source::Integer(byte.into())), ty)
        }
        (Source::List(it), Type::Sequence { .. } | Type::Array { .. }) => list(it.into_iter(), ty),
        (Source::Builtin(mut fields), Type::Struct(it)) => {
            let value = structure(&mut fields, it)?;
            match fields.iter().find(|it| !matches!(it.1, Source::Absent)) {
                Some((name, _)) => Err(Misfit::new(format_args!("{ty} has no member {name}"))),
                None => Ok(value),
            }
        }
        (Source::Structure(mut fields), Type::Struct(it)) => structure(&mut fields, it),
        (Source::Union(label, name, value), Type::Union(it)) => union(label, name, value, it),
        (source, _) => Err(misfit(source.kind(), ty)),
    }
}

fn misfit(what: impl Display, ty: &Type) -> Misfit {
    Misfit::new(format_args!("{what} does not fit {ty}"))
}

/// Whether a type is one of Table 8.2, by its members: users declare them in modules of their own.
fn has(ty: &StructType, names: [&str; 2]) -> bool {
    ty.members.iter().map(|member| &member.name).eq(names)
}

#[expect(clippy::cast_possible_truncation, reason = "each result is checked")]
fn integer(number: i128, ty: &Type) -> Result<Value, Misfit> {
    let value = match ty.resolved() {
        Type::Primitive(Primitive::Float32) => {
            (number as f32 as i128 == number).then_some(Value::Float32(number as f32))
        }
        Type::Primitive(Primitive::Float64 | Primitive::Float128) => (number as f64 as i128
            == number)
            .then(|| float(number as f64, ty).ok())
            .flatten(),
        _ => ty.integer_value(number),
    };
    value.ok_or_else(|| misfit(number, ty))
}

#[expect(clippy::cast_possible_truncation, reason = "each result is checked")]
fn float(number: f64, ty: &Type) -> Result<Value, Misfit> {
    let value = match ty.resolved() {
        Type::Primitive(Primitive::Float64) => Some(Value::Float64(number)),
        Type::Primitive(Primitive::Float128) => ty.parse_value(&format!("{number:e}")),
        Type::Primitive(Primitive::Float32) => {
            let rounded = number as f32;
            (rounded.is_finite() == number.is_finite()).then_some(Value::Float32(rounded))
        }
        // What saturates here is beyond every integer type.
        _ if number.fract() == 0.0 => ty.integer_value(number as i128),
        _ => None,
    };
    value.ok_or_else(|| misfit(format_args!("{number:?}"), ty))
}

fn text(text: &str, ty: &Type) -> Result<Value, Misfit> {
    let value = match ty.resolved() {
        // Parsing alone would turn a number that is too large into infinity.
        Type::Primitive(primitive) if primitive.is_float() => (text.parse().ok())
            .filter(|it: &f64| it.is_finite() || !text.contains(|c: char| c.is_ascii_digit()))
            .and_then(|number| float(number, ty).ok()),
        _ => ty.parse_value(text),
    };
    value.ok_or_else(|| match text.chars().nth(MAX_QUOTED) {
        None => misfit(format_args!("{text:?}"), ty),
        Some(_) => misfit(format_args!("a string of {} bytes", text.len()), ty),
    })
}

/// A matrix keeps its shape: it never becomes a flat sequence, or an array of other dimensions.
fn shaped(array: &Array, ty: &Type) -> Result<Value, Misfit> {
    let given = dimensions(array);
    match ty.resolved() {
        Type::Struct(it) if has(it, ["array", "array_dimensions"]) => {
            cast(Source::matrix(array), ty)
        }
        Type::Sequence { .. } if given.len() == 1 => cast(Source::flat(array), ty),
        Type::Array { .. } if given == all_dimensions(ty) => cast(Source::flat(array), ty),
        _ => Err(misfit(format_args!("an array of {given:?}"), ty)),
    }
}

/// Those of an array of arrays too.
fn all_dimensions(mut ty: &Type) -> Vec<u32> {
    let mut all = Vec::new();
    while let Type::Array {
        element,
        dimensions,
        ..
    } = ty.resolved()
    {
        all.extend(dimensions);
        ty = element;
    }
    all
}

fn list<'a>(items: impl ExactSizeIterator<Item = Source<'a>>, ty: &Type) -> Result<Value, Misfit> {
    let (element, fits) = match ty.resolved() {
        Type::Sequence { element, bound, .. } => (
            &**element,
            bound.is_none_or(|bound| items.len() <= bound as usize),
        ),
        _ => (ty.flatten().0, ty.flatten().1 == items.len()),
    };
    if !fits {
        return Err(misfit(format_args!("an array of [{}]", items.len()), ty));
    }
    let values = items.enumerate().map(|(index, item)| {
        cast(item, element).map_err(|misfit| misfit.within(format_args!("[{index}]")))
    });
    values.collect::<Result<_, _>>().map(Value::List)
}

/// Leaves the fields that it has taken absent.
fn structure(fields: &mut Fields<'_>, ty: &StructType) -> Result<Value, Misfit> {
    let (mut values, mut matched) = (Vec::new(), false);
    for (index, wanted) in ty.all_members().into_iter().enumerate() {
        let names = || fields.iter().map(|(name, _)| *name);
        let in_place = names()
            .nth(index)
            .is_some_and(|it| is_derived(&wanted.name, it, index));
        let found = (in_place.then_some(index))
            .or_else(|| names().position(|name| name == wanted.name))
            .or_else(|| names().position(|name| same_name(&wanted.name, name)));
        matched |= found.is_some();
        let source = match found {
            Some(at) => mem::replace(&mut fields[at].1, Source::Absent),
            None if wanted.optional => Source::Absent,
            None => {
                let name = &wanted.name;
                return Err(Misfit::new(format_args!(
                    "the value has no field for {name}"
                )));
            }
        };
        let value = member(source, wanted);
        values.push(value.map_err(|it| it.within(format_args!(".{}", wanted.name)))?);
    }
    if !matched {
        return Err(Misfit::new(format_args!(
            "the value has no field of {}",
            ty.name
        )));
    }
    Ok(Value::Struct(values))
}

fn union(
    label: i64,
    name: Option<&str>,
    value: Option<Box<Source<'_>>>,
    ty: &UnionType,
) -> Result<Value, Misfit> {
    let in_place = ty.case(label).filter(|case| {
        let index = usize::try_from(label - 1).unwrap_or(0);
        name.is_none_or(|name| is_derived(&case.name, name, index))
    });
    let named = || {
        ty.cases
            .iter()
            .find(|case| name.is_some_and(|it| same_name(&case.name, it)))
    };
    match (value, in_place.or_else(named)) {
        (None, None) if ty.discriminator.integer_value(label.into()).is_some() => {
            Ok(Value::Union(label, None))
        }
        (Some(value), Some(case)) => {
            let value = cast(*value, &case.ty);
            let value = value.map_err(|it| it.within(format_args!(".{}", case.name)))?;
            let own = case
                .labels
                .iter()
                .find(|own| **own == label)
                .or(case.labels.first());
            let label = own.copied().unwrap_or_else(|| ty.default_discriminator());
            Ok(Value::Union(label, Some(value.into())))
        }
        _ => {
            let field = name.map_or_else(|| label.to_string(), |name| format!("{name:?}"));
            Err(Misfit::new(format_args!(
                "{} has no case for {field}",
                ty.name
            )))
        }
    }
}

fn letters(name: &str) -> impl Iterator<Item = u8> + '_ {
    (name.bytes().filter(u8::is_ascii_alphanumeric)).map(|byte| byte.to_ascii_lowercase())
}

/// `MaxSpeed` and `max_speed` are one name.
fn same_name(member: &str, field: &str) -> bool {
    letters(member).eq(letters(field))
}

/// Whether `member` is what the field at `index` is called in a type that was derived from it.
fn is_derived(member: &str, field: &str, index: usize) -> bool {
    if member == field {
        return true;
    }
    let starts_well = field.starts_with(|c: char| c.is_ascii_alphabetic());
    let stem = member
        .strip_prefix('x')
        .filter(|_| !starts_well)
        .unwrap_or(member);
    let unnumbered = stem.strip_suffix(&format!("_{index}"));
    same_name(stem, field) || unnumbered.is_some_and(|stem| same_name(stem, field))
}
