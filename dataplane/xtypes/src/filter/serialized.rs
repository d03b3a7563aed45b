//! Finds a field in a serialized sample, passing over all else without reading it.

use super::field::{Field, Step, in_number, selects};
use super::operand::{Operand, Text};
use crate::decode::{has_delimiter, is_padding, primitive};
use crate::input::Input;
use crate::{
    ErrorKind, Extensibility, MAX_DEPTH, Member, Primitive, Representation, StructType, Type,
    UnionType,
};

type Read<T = ()> = Result<T, ErrorKind>;

/// Where a step leads.
enum Reached<'t, 'a> {
    Value(&'t Type, Input<'a>),
    Null,
    /// The writer's type lacks it.
    Default,
}

impl Field {
    pub(super) fn in_payload<'a>(
        &'a self,
        mut ty: &Type,
        mut input: Input<'a>,
    ) -> Read<Operand<'a>> {
        for (at, step) in self.steps.iter().enumerate() {
            let reached = match (step, ty.resolved()) {
                (Step::Member(index), Type::Struct(ty)) => member(input, ty, *index, at == 0)?,
                (Step::Case(_, index), Type::Union(ty)) => match open_union(&mut input, ty)? {
                    (label, _) if !selects(ty, label, *index) => Reached::Null,
                    (_, Some(content)) => Reached::Value(&ty.cases[*index].ty, content),
                    (_, None) => return Ok(self.default_from(at + 1)),
                },
                (Step::Discriminator { .. }, Type::Union(ty)) => {
                    let label = open_union(&mut input, ty)?.0;
                    return Ok(in_number(&self.steps[at..], label.into()));
                }
                (Step::Index(index), ty) => element(input, ty, *index)?,
                (Step::Key(key), ty) => entry(input, ty, &Operand::of(key))?,
                _ => return Ok(in_number(&self.steps[at..], integer(&mut input, ty)?)),
            };
            (ty, input) = match reached {
                Reached::Value(ty, input) => (ty, input),
                Reached::Null => return Ok(Operand::Null),
                Reached::Default => return Ok(self.default_from(at)),
            };
        }
        operand(&mut input, ty)
    }
}

fn operand<'a>(input: &mut Input<'a>, ty: &Type) -> Read<Operand<'a>> {
    Ok(match (ty.resolved(), ty.holder()) {
        (_, Some(holder)) => Operand::of_number(&primitive(input, holder)?),
        (Type::String { .. }, _) => Operand::Text(Text::Narrow(input.string()?.chars())),
        (Type::WideString { .. }, _) => {
            let units = input.delimited()?.rest().as_chunks().0;
            Operand::Text(Text::Wide(units, input.encapsulation.byte_order))
        }
        _ => Operand::Present,
    })
}

fn integer(input: &mut Input<'_>, ty: &Type) -> Read<i128> {
    let value = primitive(input, ty.holder().ok_or(ErrorKind::TypeMismatch)?)?;
    value.as_integer().ok_or(ErrorKind::TypeMismatch)
}

/// Calls `visit` with each member, inherited ones first, until it gives a result.
fn members<'t, T>(
    ty: &'t StructType,
    visit: &mut impl FnMut(&'t Member) -> Option<T>,
) -> Option<T> {
    let inherited = ty.base.as_ref().and_then(|base| members(base, visit));
    inherited.or_else(|| ty.members.iter().find_map(visit))
}

fn member<'t, 'a>(
    mut input: Input<'a>,
    ty: &'t StructType,
    index: usize,
    is_top: bool,
) -> Read<Reached<'t, 'a>> {
    let is_delimited = (ty.extensibility).is_delimited(input.encapsulation.representation);
    if is_delimited {
        input = input.delimited()?;
    }
    let mut positions = 0..;
    if ty.extensibility == Extensibility::Mutable {
        let wanted = members(ty, &mut |it| {
            (positions.next() == Some(index)).then_some(it)
        });
        let (wanted, mut reached) = (wanted.ok_or(ErrorKind::TypeMismatch)?, Reached::Default);
        while let Some(parameter) = input.parameter()? {
            if parameter.id == wanted.id {
                reached = Reached::Value(&wanted.ty, parameter.content);
            }
        }
        return Ok(reached);
    }
    // In XCDR1 only the end of the payload tells where the writer's type ends.
    let may_end = ty.extensibility != Extensibility::Final && (is_delimited || is_top);
    let reached = members(ty, &mut |member| {
        let is_last = may_end && is_padding(input.rest());
        if is_last && skip_member(&mut input.clone(), member, 0).is_err() {
            return Some(Ok(Reached::Default));
        }
        if positions.next() != Some(index) {
            return skip_member(&mut input, member, 0).err().map(Err);
        }
        let content = open_member(&mut input, member);
        Some(content.map(|it| it.map_or(Reached::Null, |it| Reached::Value(&member.ty, it))))
    });
    reached.unwrap_or(Err(ErrorKind::TypeMismatch))
}

/// The content of a member of a final or appendable type, unless it is absent.
fn open_member<'a>(input: &mut Input<'a>, member: &Member) -> Read<Option<Input<'a>>> {
    match input.encapsulation.representation {
        _ if !member.optional => Ok(Some(input.clone())),
        Representation::Xcdr2 => input.optional(|input| Ok(input.clone())),
        Representation::Xcdr1 => {
            let content = input.parameter()?.ok_or(ErrorKind::Truncated)?.content;
            Ok(Some(content).filter(|content| !content.rest().is_empty()))
        }
    }
}

fn skip_member(input: &mut Input<'_>, member: &Member, depth: usize) -> Read {
    let is_parameter =
        member.optional && input.encapsulation.representation == Representation::Xcdr1;
    match open_member(input, member)? {
        Some(_) if !is_parameter => skip(input, &member.ty, depth),
        _ => Ok(()),
    }
}

/// The discriminator, and what follows it if the writer sent anything.
fn open_union<'a>(input: &mut Input<'a>, ty: &UnionType) -> Read<(i64, Option<Input<'a>>)> {
    let is_delimited = ty.is_delimited(input.encapsulation.representation);
    if is_delimited {
        *input = input.delimited()?;
    }
    let label = |input: &mut Input<'_>| integer(input, &ty.discriminator).map(Primitive::narrow);
    if ty.extensibility == Extensibility::Mutable {
        let label = label(&mut input.parameter()?.ok_or(ErrorKind::Truncated)?.content)?;
        return Ok((label, input.parameter()?.map(|it| it.content)));
    }
    let label = label(input)?;
    Ok((
        label,
        (!is_delimited || !input.rest().is_empty()).then(|| input.clone()),
    ))
}

/// The key and the element of a collection, and its length if that is fixed.
fn shape(ty: &Type) -> Read<(Option<&Type>, &Type, Option<usize>)> {
    match ty {
        Type::Sequence { element, .. } => Ok((None, element, None)),
        Type::Map { key, element, .. } => Ok((Some(key), element, None)),
        Type::Array { .. } => Ok((None, ty.flatten().0, Some(ty.flatten().1))),
        _ => Err(ErrorKind::TypeMismatch),
    }
}

/// Moves to the first element of a collection, and gives their number.
fn open_collection(input: &mut Input<'_>, ty: &Type) -> Read<usize> {
    let (key, element, count) = shape(ty)?;
    let representation = input.encapsulation.representation;
    if element.is_delimited(representation) {
        *input = input.delimited()?;
    } else if let Some(key) = key.filter(|key| key.is_delimited(representation))
        && has_delimiter(input.clone(), key, element).unwrap_or(false)
    {
        input.u32()?;
    }
    count.map_or_else(|| input.length(), Ok)
}

fn element<'t, 'a>(mut input: Input<'a>, ty: &'t Type, index: usize) -> Read<Reached<'t, 'a>> {
    if index >= open_collection(&mut input, ty)? {
        return Ok(Reached::Null);
    }
    skip_elements(&mut input, ty, index, 0)?;
    Ok(Reached::Value(shape(ty)?.1, input))
}

fn entry<'t, 'a>(
    mut input: Input<'a>,
    ty: &'t Type,
    wanted: &Operand<'_>,
) -> Read<Reached<'t, 'a>> {
    let (Some(key), element, _) = shape(ty)? else {
        return Err(ErrorKind::TypeMismatch);
    };
    for _ in 0..open_collection(&mut input, ty)? {
        if operand(&mut input, key)?
            .compare(wanted)
            .is_some_and(|it| it.is_eq())
        {
            return Ok(Reached::Value(element, input));
        }
        skip(&mut input, element, 0)?;
    }
    Ok(Reached::Null)
}

fn skip_elements(input: &mut Input<'_>, ty: &Type, count: usize, depth: usize) -> Read {
    let (key, element, _) = shape(ty)?;
    if let (None, Some(holder), 1..) = (key, element.holder(), count) {
        input.align(holder.size())?;
        return input.take(count.saturating_mul(holder.size())).map(drop);
    }
    for _ in 0..count {
        let start = input.at;
        (key.into_iter().chain([element])).try_for_each(|ty| skip(input, ty, depth))?;
        // An empty structure, of which any number fit.
        if input.at == start {
            break;
        }
    }
    Ok(())
}

fn skip(input: &mut Input<'_>, ty: &Type, depth: usize) -> Read {
    if depth > MAX_DEPTH {
        return Err(ErrorKind::Limit);
    }
    let (ty, depth) = (ty.resolved(), depth + 1);
    let representation = input.encapsulation.representation;
    let has_length = matches!(ty, Type::String { .. } | Type::WideString { .. })
        || ty.extensibility().is_delimited(representation)
        || shape(ty).is_ok_and(|(_, element, _)| element.is_delimited(representation));
    match ty {
        _ if let Some(holder) = ty.holder() => primitive(input, holder).map(drop),
        _ if has_length => input.delimited().map(drop),
        _ if ty.extensibility() == Extensibility::Mutable => {
            while input.parameter()?.is_some() {}
            Ok(())
        }
        Type::Struct(ty) => {
            members(ty, &mut |member| skip_member(input, member, depth).err()).map_or(Ok(()), Err)
        }
        Type::Union(ty) => {
            let case = ty.case(open_union(input, ty)?.0);
            case.map_or(Ok(()), |case| skip(input, &case.ty, depth))
        }
        _ => {
            let count = open_collection(input, ty)?;
            skip_elements(input, ty, count, depth)
        }
    }
}
