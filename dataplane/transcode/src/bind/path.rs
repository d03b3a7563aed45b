//! Fields and members as the binder sees them, and the paths that name them.

use taktgate_uadp::{DataType, Field, StructureKind};

use super::Header;
use super::number::Scalar;
use crate::wire::{Length, Part, Wire, Wires};

/// The most steps in a path.
const MAX_STEPS: usize = 32;
/// The most elements of an array whose elements are bound one by one.
const MAX_INDEXED: usize = 4096;

/// Whether two names differ only in case and punctuation, as `MotorSpeed` and `motor_speed` do.
pub(super) fn same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        let kept = name.chars().filter(|c| c.is_alphanumeric());
        kept.map(|c| c.to_ascii_lowercase())
    }
    letters(a).eq(letters(b))
}

/// The position of `name`, or else of the only name that is [the same](same_name).
pub(super) fn position<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    name: &str,
) -> Option<usize> {
    names.clone().position(|known| known == name).or_else(|| {
        let mut alike = names.enumerate().filter(|(_, it)| same_name(it, name));
        alike
            .next()
            .filter(|_| alike.next().is_none())
            .map(|it| it.0)
    })
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Node<'a> {
    Field(&'a Field),
    /// One element of an array field.
    Element(&'a Field),
    Member(&'a Wires, &'a Part),
}

impl<'a> Node<'a> {
    pub(super) fn name(self) -> &'a str {
        match self {
            Self::Field(field) | Self::Element(field) => &field.name,
            Self::Member(_, part) => &part.name,
        }
    }

    /// Its parts, each with whether it may be absent, if it is a structure.
    pub(super) fn children(self) -> Option<Vec<(Self, bool)>> {
        match self {
            Self::Field(field) if !field.array_dimensions.is_empty() => None,
            Self::Field(field) | Self::Element(field) => match &field.data_type {
                DataType::Structure(it) if it.kind != StructureKind::Union => {
                    let fields = it.fields.iter();
                    Some(
                        fields
                            .map(|f| (Self::Field(f), it.is_optional(f)))
                            .collect(),
                    )
                }
                _ => None,
            },
            Self::Member(wires, part) => match &wires[part] {
                Wire::Struct(it) => {
                    let members = it.members.iter();
                    Some(
                        members
                            .map(|m| (Self::Member(wires, m), m.optional))
                            .collect(),
                    )
                }
                _ => None,
            },
        }
    }

    /// Any of its elements and their number, if it is an array that may be indexed.
    pub(super) fn elements(self) -> Option<(Self, usize)> {
        let (element, len) = match self {
            Self::Field(field) => match field.array_dimensions[..] {
                [len] => (Self::Element(field), len as usize),
                _ => return None,
            },
            Self::Element(_) => return None,
            Self::Member(wires, part) => match &wires[part] {
                Wire::List(list) => match list.length {
                    Length::Exact { count, .. } => (Self::Member(wires, &list.element), count),
                    Length::AtMost(_) => return None,
                },
                _ => return None,
            },
        };
        (1..=MAX_INDEXED).contains(&len).then_some((element, len))
    }

    /// The field that it is, or would be by itself.
    pub(super) fn field(self) -> Option<Field> {
        match self {
            Self::Field(field) => Some(field.clone()),
            Self::Element(field) => Some(Field {
                array_dimensions: Vec::new(),
                ..field.clone()
            }),
            Self::Member(..) => None,
        }
    }

    pub(super) fn scalar(self) -> Option<Scalar> {
        match self {
            Self::Field(field) if !field.array_dimensions.is_empty() => None,
            Self::Field(field) | Self::Element(field) => Scalar::of(&field.data_type),
            Self::Member(wires, part) => wires[part].scalar().cloned(),
        }
    }

    pub(super) fn noun(self) -> &'static str {
        match self {
            Self::Field(_) | Self::Element(_) => "field",
            Self::Member(..) => "member",
        }
    }

    pub(super) fn type_name(self) -> String {
        match self {
            Self::Field(field) if !field.array_dimensions.is_empty() => {
                format!("{}{:?}", field.data_type, field.array_dimensions)
            }
            Self::Field(field) | Self::Element(field) => field.data_type.to_string(),
            Self::Member(wires, part) => wires.name(part).to_owned(),
        }
    }
}

/// A node, and the way to it from the structure that is being bound.
#[derive(Debug, Clone)]
pub(super) struct Place<'a> {
    pub(super) node: Node<'a>,
    pub(super) steps: Vec<usize>,
    /// As a user would write it.
    pub(super) path: String,
    pub(super) optional: bool,
    /// The innermost node on the way that may be absent, after the number of steps to it.
    pub(super) guard: Option<(usize, Node<'a>)>,
    /// What it stands for, if that is no field but a part of the headers.
    pub(super) header: Option<Header>,
}

/// Where a path leads no further.
pub(super) struct DeadEnd<'a> {
    pub(super) last: Place<'a>,
    pub(super) step: String,
}

impl<'a> Place<'a> {
    pub(super) fn root(node: Node<'a>, path: &str) -> Self {
        Self {
            node,
            steps: Vec::new(),
            path: path.to_owned(),
            optional: false,
            guard: None,
            header: None,
        }
    }

    pub(super) fn child(&self, index: usize, (node, optional): (Node<'a>, bool)) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        self.step(index, node, optional, format!("{dot}{}", node.name()))
    }

    pub(super) fn element(&self, index: usize) -> Option<Self> {
        let (node, _) = self.node.elements().filter(|&(_, len)| index < len)?;
        Some(self.step(index, node, false, format!("[{index}]")))
    }

    fn step(&self, index: usize, node: Node<'a>, optional: bool, suffix: String) -> Self {
        Self {
            node,
            steps: [&self.steps[..], &[index]].concat(),
            path: self.path.clone() + &suffix,
            optional,
            guard: optional
                .then_some((self.steps.len() + 1, node))
                .or(self.guard),
            header: None,
        }
    }

    /// Follows a path such as `pose.position[2]`. A field's own name may hold dots and brackets.
    pub(super) fn follow(&self, path: &str) -> Result<Self, Box<DeadEnd<'a>>> {
        let (mut place, mut rest) = (self.clone(), path);
        loop {
            let next = place.next(rest).filter(|_| place.steps.len() < MAX_STEPS);
            let Some((next, after)) = next else {
                let step = rest.split('.').next().unwrap_or(rest).to_owned();
                return Err(Box::new(DeadEnd { last: place, step }));
            };
            if after.is_empty() {
                return Ok(next);
            }
            (place, rest) = (next, after.strip_prefix('.').unwrap_or(after));
        }
    }

    /// Takes the first step of `path`, and gives the rest.
    fn next<'p>(&self, path: &'p str) -> Option<(Self, &'p str)> {
        let Some(children) = self.node.children() else {
            let (index, rest) = path.strip_prefix('[')?.split_once(']')?;
            return Some((self.element(index.parse().ok()?)?, rest));
        };
        let names = children.iter().map(|(node, _)| node.name());
        let ends = path.rmatch_indices(['.', '[']).map(|(end, _)| end);
        let mut ends = [path.len()].into_iter().chain(ends);
        let exact = |end| Some((names.clone().position(|it| it == &path[..end])?, end));
        let (index, end) = (ends.clone().find_map(exact))
            .or_else(|| ends.find_map(|end| Some((position(names.clone(), &path[..end])?, end))))?;
        Some((self.child(index, children[index]), &path[end..]))
    }

    /// As in `member "pose.x" (double)`.
    pub(super) fn describe(&self) -> String {
        let noun = match self.header {
            Some(_) => "header",
            None => self.node.noun(),
        };
        format!("{noun} {:?} ({})", self.path, self.node.type_name())
    }
}
