//! The way from a sample to one value in it (7.6.6.1).

use std::sync::Arc;

use super::operand::{Literal, Operand};
use crate::defaults::Defaults;
use crate::{Bitfield, MAX_DEPTH, MemberAnnotations, Primitive, Type, UnionType, Value};

#[derive(Debug, Clone)]
pub(super) enum Step {
    /// By its position among all members, inherited ones first.
    Member(usize),
    Case(Arc<UnionType>, usize),
    /// With the dimensions of an array flattened.
    Index(usize),
    Key(Value),
    Discriminator {
        is_unsigned: bool,
    },
    Bits(Bitfield),
}

#[derive(Debug, Clone)]
pub(super) struct Field {
    pub(super) steps: Vec<Step>,
    /// That of what the steps lead to, with no alias.
    pub(super) ty: Type,
    /// The indexes into an array that has more dimensions to come.
    pending: Vec<usize>,
    /// Its value within a default value, if it is there.
    default: Literal,
    /// How many steps there are up to the last one that leads nowhere in a default value.
    doubtful: usize,
}

impl Field {
    pub(super) fn whole(ty: &Type) -> Self {
        Self {
            steps: Vec::new(),
            ty: ty.resolved().clone(),
            pending: Vec::new(),
            default: Literal::Present,
            doubtful: 0,
        }
    }

    fn push(&mut self, step: Step, ty: &Type) -> Result<(), String> {
        if self.steps.len() == MAX_DEPTH {
            return Err(format!("a field has at most {MAX_DEPTH} parts"));
        }
        let none = MemberAnnotations::default();
        let (is_there, said) = match (&step, &self.ty) {
            (Step::Member(at), Type::Struct(owner)) => {
                let member = owner.all_members()[*at];
                (!member.optional, &member.annotations)
            }
            (Step::Case(owner, at), _) => {
                let is_selected = selects(owner, owner.default_discriminator(), *at);
                (is_selected, &owner.cases[*at].annotations)
            }
            (_, Type::Sequence { .. } | Type::Map { .. }) => (false, &none),
            _ => (true, &none),
        };
        let only = std::slice::from_ref(&step);
        self.default = match (&step, &self.ty, &self.default) {
            (Step::Bits(_), _, Literal::Integer(bits)) => in_number(only, *bits).into(),
            (Step::Discriminator { .. }, Type::Union(owner), _) => {
                in_number(only, owner.default_discriminator().into()).into()
            }
            _ if ty.holder().is_none() && !is_text(ty.resolved()) => Literal::Present,
            _ => {
                let value = Defaults::new().annotated(ty, said, 0);
                Operand::of(&value.unwrap_or(Value::Absent)).into()
            }
        };
        self.steps.push(step);
        if !is_there {
            self.doubtful = self.steps.len();
        }
        self.ty = ty.resolved().clone();
        Ok(())
    }

    /// Its value if the steps from `step` on lead through a default value.
    pub(super) fn default_from(&self, step: usize) -> Operand<'_> {
        match step < self.doubtful {
            true => Operand::Null,
            false => self.default.operand(),
        }
    }

    /// Fails if an array still lacks an index.
    pub(super) fn check_complete(&self) -> Result<(), String> {
        match self.pending.is_empty() {
            true => Ok(()),
            false => Err(format!("`{}` takes an index for each dimension", self.ty)),
        }
    }

    pub(super) fn member(&mut self, name: &str) -> Result<(), String> {
        self.check_complete()?;
        let owner = self.ty.clone();
        let mut choices: Vec<(&str, Step, Type)> = Vec::new();
        match &owner {
            Type::Struct(ty) => {
                let members = ty.all_members().into_iter().enumerate();
                choices
                    .extend(members.map(|(at, it)| (&*it.name, Step::Member(at), it.ty.clone())));
            }
            Type::Union(ty) => {
                for (at, case) in ty.cases.iter().enumerate() {
                    choices.push((&case.name, Step::Case(ty.clone(), at), case.ty.clone()));
                }
                let is_unsigned = ty.discriminator.holder() == Some(Primitive::UInt64);
                for name in ["discriminator", "_d"] {
                    let step = Step::Discriminator { is_unsigned };
                    choices.push((name, step, ty.discriminator.clone()));
                }
            }
            Type::Bitset(ty) => {
                for field in &ty.fields {
                    choices.push((&field.name, Step::Bits(field.clone()), field.holder.into()));
                }
            }
            _ => return Err(format!("`{owner}` has no members")),
        }
        let at = choose(name, choices.iter().map(|it| it.0), &owner, "member")?;
        let (_, step, ty) = choices.swap_remove(at);
        self.push(step, &ty)
    }

    pub(super) fn index(&mut self, index: i128) -> Result<(), String> {
        let owner = self.ty.clone();
        let within = |len: u32| {
            let index = usize::try_from(index).ok().filter(|&at| at < len as usize);
            index.ok_or_else(|| format!("`{owner}` has no such element"))
        };
        match &owner {
            Type::Sequence { element, bound, .. } => {
                self.push(Step::Index(within(bound.unwrap_or(u32::MAX))?), element)
            }
            Type::Array { .. } => {
                let lengths = owner.dimensions();
                let len = lengths.get(self.pending.len()).copied().unwrap_or(0);
                self.pending.push(within(len)?);
                if self.pending.len() < lengths.len() {
                    return Ok(());
                }
                let flat = (self.pending.drain(..).zip(lengths))
                    .fold(0_usize, |flat, (at, len)| {
                        flat.saturating_mul(len as usize).saturating_add(at)
                    });
                self.push(Step::Index(flat), owner.flatten().0)
            }
            Type::Map { .. } => self.key(&index.to_string()),
            _ => Err(format!("`{owner}` takes no index")),
        }
    }

    /// The key of a map, or the flag of a bitmask.
    pub(super) fn key(&mut self, text: &str) -> Result<(), String> {
        match &self.ty.clone() {
            Type::Map { key, element, .. } => {
                let wrong = || format!("{text:?} is not a value of `{key}`");
                self.push(Step::Key(key.parse_value(text).ok_or_else(wrong)?), element)
            }
            owner @ Type::Bitmask(ty) => {
                let at = choose(text, ty.flags.iter().map(|it| &*it.0), owner, "flag")?;
                let bit = Bitfield {
                    name: String::new(),
                    position: ty.flags[at].1,
                    bits: 1,
                    holder: Primitive::Boolean,
                };
                self.push(Step::Bits(bit), &Primitive::Boolean.into())
            }
            owner => Err(format!("`{owner}` is no map and no bitmask")),
        }
    }

    pub(super) fn in_value<'a>(&self, sample: &'a Value) -> Operand<'a> {
        follow(&self.steps, sample)
    }
}

pub(super) fn is_text(ty: &Type) -> bool {
    matches!(ty, Type::String { .. } | Type::WideString { .. })
}

fn follow<'a>(steps: &[Step], mut value: &'a Value) -> Operand<'a> {
    for (at, step) in steps.iter().enumerate() {
        let next = match (step, value) {
            (Step::Member(at), Value::Struct(values)) | (Step::Index(at), Value::List(values)) => {
                values.get(*at)
            }
            (Step::Key(key), Value::Map(pairs)) => {
                let pair = pairs.iter().find(|(other, _)| other == key);
                pair.map(|(_, value)| value)
            }
            (Step::Case(ty, at), Value::Union(discriminator, value)) => value
                .as_deref()
                .filter(|_| selects(ty, *discriminator, *at)),
            (_, Value::Union(number, _)) => return in_number(&steps[at..], (*number).into()),
            (_, Value::Bitmask(bits)) => return in_number(&steps[at..], (*bits).into()),
            _ => None,
        };
        value = next.unwrap_or(&Value::Absent);
    }
    Operand::of(value)
}

pub(super) fn selects(ty: &UnionType, discriminator: i64, case: usize) -> bool {
    (ty.case(discriminator)).is_some_and(|selected| std::ptr::eq(selected, &ty.cases[case]))
}

/// Follows the steps into a discriminator, a bitmask or a bitset.
pub(super) fn in_number<'a>(steps: &[Step], number: i128) -> Operand<'a> {
    let number = steps.iter().fold(number, |number, step| match step {
        Step::Discriminator { is_unsigned: true } => number & i128::from(u64::MAX),
        Step::Bits(field) => {
            let value = field.get(Primitive::narrow(number).cast_unsigned());
            value.and_then(|it| it.as_integer()).unwrap_or(0)
        }
        _ => number,
    });
    Operand::Integer(number)
}

/// The position of `name`, or else that of the only name that differs from it in letter case.
pub(super) fn choose<'a>(
    name: &str,
    known: impl Iterator<Item = &'a str> + Clone,
    owner: &Type,
    what: &str,
) -> Result<usize, String> {
    const MAX_LISTED: usize = 16;
    let mut alike = (known.clone().enumerate()).filter(|it| it.1.eq_ignore_ascii_case(name));
    let only = alike.next().filter(|_| alike.next().is_none());
    let found = known.clone().position(|other| other == name);
    found.or(only.map(|it| it.0)).ok_or_else(|| {
        let mut listed: Vec<_> = known.take(MAX_LISTED + 1).collect();
        if let Some(last) = listed.get_mut(MAX_LISTED) {
            *last = "…";
        }
        format!(
            "`{owner}` has no {what} {name:?}; it has {}",
            listed.join(", ")
        )
    })
}
