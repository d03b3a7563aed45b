//! What makes a type well-formed (7.2.2), and the limits on its size.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use crate::{
    BitmaskType, BitsetType, EnumType, MAX_MEMBER_ID, MemberAnnotations, Primitive, StructType,
    Type, TypeError, UnionType,
};

/// The deepest that types, and the values of recursive types, may nest.
pub const MAX_DEPTH: usize = 64;
/// The most named types in a [`Library`](crate::Library).
pub const MAX_TYPES: usize = 16_384;
/// The most types that contain each other.
pub const MAX_RECURSION: usize = 32;
/// The most members and elements in a type, those of a shared type counted at each use. It bounds
/// the work of any walk that stops at a recursion.
pub const MAX_EXPANDED: usize = 1 << 20;

/// How large a type is as a tree.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    depth: usize,
    nodes: usize,
}

impl Extent {
    const LEAF: Self = Self { depth: 1, nodes: 1 };

    /// That of a definition, given those of the named types in it.
    pub(crate) fn of(ty: &Type, known: &HashMap<String, Self>) -> Result<Self, TypeError> {
        let extent = Self::measure(ty, known);
        let cause = if extent.depth > MAX_DEPTH {
            format!("it nests more than {MAX_DEPTH} levels deep")
        } else if extent.nodes > MAX_EXPANDED {
            format!("it has more than {MAX_EXPANDED} members, with nested ones")
        } else {
            return Ok(extent);
        };
        Err(TypeError::new(ty, cause))
    }

    fn measure(ty: &Type, known: &HashMap<String, Self>) -> Self {
        ty.parts().iter().fold(Self::LEAF, |whole, part| {
            let part = match part.name() {
                None => Self::measure(part, known),
                Some(_) if matches!(part, Type::Forward(_)) => Self::LEAF,
                Some(name) => known.get(name).copied().unwrap_or(Self::LEAF),
            };
            Self {
                depth: whole.depth.max(part.depth + 1),
                nodes: whole.nodes.saturating_add(part.nodes),
            }
        })
    }
}

/// The named types that are in every value of `ty`.
pub(crate) fn always_contained(ty: &Type) -> Vec<Type> {
    let parts = match ty {
        Type::Struct(ty) => {
            let required = ty.members.iter().filter(|member| !member.optional);
            let base = ty.base.clone().map(Type::Struct);
            required
                .map(|member| member.ty.clone())
                .chain(base)
                .collect()
        }
        Type::Union(ty) => vec![ty.discriminator.clone()],
        _ => ty.parts(),
    };
    let named = parts.into_iter().filter_map(|mut part| {
        while let Type::Array { element, .. } = part {
            part = *element;
        }
        part.name().is_some().then_some(part)
    });
    named.collect()
}

/// The member at fault, if it is one, and the cause.
type Fault<'a> = (Option<&'a str>, String);

/// Checks one definition, whose references are bound.
pub(crate) fn check(ty: &Type) -> Result<(), TypeError> {
    let result = match ty {
        Type::Struct(ty) => structure(ty),
        Type::Union(ty) => union(ty),
        Type::Enum(ty) => enumeration(ty),
        Type::Bitmask(ty) => bitmask(ty),
        Type::Bitset(ty) => bitset(ty),
        Type::Alias(alias) => usage(&alias.ty, &alias.annotations).map_err(|cause| (None, cause)),
        _ => Ok(()),
    };
    result.map_err(|(member, cause)| TypeError {
        member: member.map(str::to_owned),
        ..TypeError::new(ty, cause)
    })
}

fn require<'a>(holds: bool, member: Option<&'a str>, cause: &str) -> Result<(), Fault<'a>> {
    holds
        .then_some(())
        .ok_or_else(|| (member, cause.to_owned()))
}

fn distinct<'a, T: Eq + Hash>(
    what: &str,
    items: impl Iterator<Item = (&'a String, T)>,
) -> Result<(), Fault<'a>> {
    let mut seen = HashMap::new();
    for (name, item) in items {
        if let Some(other) = seen.insert(item, name) {
            return Err((Some(name), format!("`{other}` has the same {what}")));
        }
    }
    Ok(())
}

fn members<'a>(
    members: impl Iterator<Item = (&'a String, u32, &'a Type, &'a MemberAnnotations)> + Clone,
) -> Result<(), Fault<'a>> {
    distinct("name", members.clone().map(|(name, ..)| (name, name)))?;
    distinct("id", members.clone().map(|(name, id, ..)| (name, id)))?;
    for (name, id, ty, annotations) in members {
        require(id <= MAX_MEMBER_ID, Some(name), "an id has at most 28 bits")?;
        usage(ty, annotations).map_err(|cause| (Some(name.as_str()), cause))?;
    }
    Ok(())
}

fn structure(ty: &StructType) -> Result<(), Fault<'_>> {
    let is_alike = (ty.base.iter()).all(|base| base.extensibility == ty.extensibility);
    require(is_alike, None, "its base has another extensibility")?;
    let all = ty.all_members();
    for member in &all {
        let is_sound = !(member.key && member.optional);
        require(is_sound, Some(&member.name), "a key cannot be optional")?;
    }
    members(all.iter().map(|m| (&m.name, m.id, &m.ty, &m.annotations)))
}

fn union(ty: &UnionType) -> Result<(), Fault<'_>> {
    let is_discrete = (ty.discriminator.holder()).is_some_and(|holder| !holder.is_float());
    let cause = format!("`{}` cannot be a discriminator", ty.discriminator);
    require(is_discrete, None, &cause)?;
    let cases = || ty.cases.iter();
    let labels = cases().flat_map(|case| case.labels.iter().map(|label| (&case.name, label)));
    distinct("label", labels)?;
    let defaults = cases().filter(|case| case.default);
    distinct("label, `default`", defaults.map(|case| (&case.name, ())))?;
    for case in cases() {
        let is_labelled = case.default || !case.labels.is_empty();
        require(is_labelled, Some(&case.name), "it has no label")?;
    }
    members(cases().map(|c| (&c.name, c.id, &c.ty, &c.annotations)))
}

fn enumeration(ty: &EnumType) -> Result<(), Fault<'_>> {
    let is_bounded = (1..=32).contains(&ty.bit_bound);
    require(is_bounded, None, "the bit bound must be from 1 to 32")?;
    let has_default = (ty.default_value()).is_some_and(|value| ty.literal(value.into()).is_some());
    require(has_default, None, "it has no literal to be its default")?;
    let literals = || ty.literals.iter();
    let bits = 8 * Primitive::unsigned(ty.bit_bound).size();
    for (name, value) in literals() {
        let fits = matches!(i64::from(*value) >> (bits - 1), -1 | 0);
        require(fits, Some(name), "the value exceeds the bit bound")?;
    }
    distinct("name", literals().map(|(name, _)| (name, name)))?;
    distinct("value", literals().map(|(name, value)| (name, value)))
}

fn bitmask(ty: &BitmaskType) -> Result<(), Fault<'_>> {
    let is_bounded = (1..=64).contains(&ty.bit_bound);
    require(is_bounded, None, "the bit bound must be from 1 to 64")?;
    let flags = || ty.flags.iter();
    for (name, position) in flags() {
        let fits = *position < ty.bit_bound;
        require(fits, Some(name), "the position exceeds the bit bound")?;
    }
    distinct("name", flags().map(|(name, _)| (name, name)))?;
    distinct("position", flags().map(|(name, position)| (name, position)))
}

fn bitset(ty: &BitsetType) -> Result<(), Fault<'_>> {
    require(ty.bit_bound() <= 64, None, "it has more than 64 bits")?;
    let (mut taken, mut names) = (0, HashSet::new());
    for field in &ty.fields {
        let width = match field.holder {
            Primitive::Boolean => 1,
            holder if holder.is_integer() => 8 * holder.size(),
            _ => 0,
        };
        let (name, fits) = (Some(&*field.name), (1..=width).contains(&field.bits.into()));
        require(fits, name, "its type cannot hold its bits")?;
        require(taken & field.mask() == 0, name, "it overlaps another field")?;
        require(names.insert(name), name, "another field has the same name")?;
        taken |= field.mask();
    }
    Ok(())
}

/// Checks the type of a member or alias as far as it is anonymous, and the default.
fn usage(ty: &Type, annotations: &MemberAnnotations) -> Result<(), String> {
    match &annotations.default {
        Some(text) if ty.parse_value(text).is_none() => {
            Err(format!("the default {text:?} is not a value of `{ty}`"))
        }
        _ => anonymous(ty),
    }
}

fn anonymous(ty: &Type) -> Result<(), String> {
    let is_key = |key: &Type| match key.resolved() {
        Type::String { .. } | Type::WideString { .. } => true,
        key => key.holder().is_some_and(Primitive::is_integer),
    };
    match ty {
        Type::Array { dimensions, .. } if dimensions.is_empty() || dimensions.contains(&0) => {
            Err("an array cannot be empty".to_owned())
        }
        Type::Array { .. } if ty.dimensions().len() > MAX_DEPTH => {
            Err(format!("an array has at most {MAX_DEPTH} dimensions"))
        }
        Type::Array { .. } if u32::try_from(ty.flatten().1).is_err() => {
            Err("an array has fewer than 2^32 elements".to_owned())
        }
        Type::Map { key, .. } if !is_key(key) => Err(format!("`{key}` cannot be a map's key")),
        _ if ty.name().is_some() => Ok(()),
        _ => ty.parts().iter().try_for_each(anonymous),
    }
}
