//! Content filters: the SQL subset of DDS 1.4, Annex B, with the extensions of XTypes 7.6.6.

mod field;
mod lexer;
mod operand;
mod parser;
mod serialized;

use std::cmp::Ordering;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::field::Field;
use self::operand::{Literal, Operand};
use crate::input::Input;
use crate::{Encapsulation, Type, Value};

/// A condition on the samples of one type.
///
/// An optional member that is absent is null. So is an element past the end of a sequence, a key
/// that a map lacks, and a case that the discriminator does not select. Null equals only null, and
/// is neither less nor greater than anything.
///
/// ```
/// use taktgate_xtypes::{Filter, Member, Primitive, StructType, Type, Value};
///
/// let speeds = Type::from(Primitive::Int32).sequence(None);
/// let ty = Type::from(StructType::new("Axis", vec![Member::new("speeds", 0, speeds)]));
/// let filter = Filter::compile(&ty, "speeds[0] BETWEEN 1 AND %0", &["9"])?;
/// assert!(filter.matches(&Value::Struct(vec![Value::List(vec![Value::Int32(5)])])));
/// # Ok::<(), taktgate_xtypes::FilterError>(())
/// ```
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(into = "Source", try_from = "Source")]
pub struct Filter {
    source: Source,
    condition: Condition,
}

/// What a filter is compiled from, which is how it is stored and compared.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Source {
    ty: Type,
    expression: String,
    parameters: Vec<String>,
}

impl TryFrom<Source> for Filter {
    type Error = FilterError;

    fn try_from(source: Source) -> Result<Self, FilterError> {
        let condition = parser::parse(&source.ty, &source.expression, &source.parameters)?;
        Ok(Self { source, condition })
    }
}

impl From<Filter> for Source {
    fn from(filter: Filter) -> Self {
        filter.source
    }
}

impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

/// Why an expression is no filter for a type.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct FilterError {
    /// What is wrong.
    pub cause: String,
    /// The bytes of the expression that are at fault.
    pub range: Range<usize>,
}

impl FilterError {
    fn new(cause: impl Into<String>, range: &Range<usize>) -> Self {
        Self {
            cause: cause.into(),
            range: range.clone(),
        }
    }
}

#[derive(Debug, Clone)]
enum Condition {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    Compare(Box<Field>, Relation, Term),
}

#[derive(Debug, Clone)]
enum Term {
    Field(Box<Field>),
    Literal(Literal),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Relation {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Like,
}

impl Filter {
    /// `parameters` stand for `%0` to `%99`. The expression and each of them hold up to 4,096
    /// bytes, and parentheses nest up to 32 deep.
    pub fn compile(ty: &Type, expression: &str, parameters: &[&str]) -> Result<Self, FilterError> {
        Self::try_from(Source {
            ty: ty.clone(),
            expression: expression.to_owned(),
            parameters: parameters.iter().map(|&it| it.to_owned()).collect(),
        })
    }

    /// The text that it was compiled from.
    pub fn expression(&self) -> &str {
        &self.source.expression
    }

    /// Whether a value of the type passes. It allocates nothing.
    pub fn matches(&self, sample: &Value) -> bool {
        self.condition.holds(&|field| Some(field.in_value(sample))) == Some(true)
    }

    /// Whether a serialized sample passes, or `None` if it is malformed before a field.
    ///
    /// It reads only as far as the fields, and allocates nothing unless the type is recursive. A
    /// member that the writer's type lacks has its default. `@try_construct` is not applied.
    pub fn matches_payload(&self, payload: &[u8]) -> Option<bool> {
        let (encapsulation, body) =
            Encapsulation::parse_as(payload, self.source.ty.extensibility()).ok()?;
        let input = Input::new(body, encapsulation);
        (self.condition).holds(&|field| field.in_payload(&self.source.ty, input.clone()).ok())
    }
}

impl Condition {
    /// `None` if `fetch` cannot read a field.
    fn holds<'a>(&'a self, fetch: &impl Fn(&'a Field) -> Option<Operand<'a>>) -> Option<bool> {
        let (parts, decisive) = match self {
            Self::All(parts) => (parts, false),
            Self::Any(parts) => (parts, true),
            Self::Not(part) => return part.holds(fetch).map(|holds| !holds),
            Self::Compare(field, relation, term) => {
                let right = match term {
                    Term::Field(other) => fetch(other)?,
                    Term::Literal(literal) => literal.operand(),
                };
                return Some(relation.holds(fetch(field)?, right));
            }
        };
        for part in parts {
            if part.holds(fetch)? == decisive {
                return Some(decisive);
            }
        }
        Some(!decisive)
    }
}

impl Relation {
    fn holds(self, left: Operand<'_>, right: Operand<'_>) -> bool {
        let order = || left.compare(&right);
        let is_equal = || {
            matches!((&left, &right), (Operand::Null, Operand::Null))
                || order() == Some(Ordering::Equal)
        };
        match self {
            Self::Equal => is_equal(),
            Self::Unequal => !is_equal(),
            Self::Less => order().is_some_and(Ordering::is_lt),
            Self::AtMost => order().is_some_and(Ordering::is_le),
            Self::Greater => order().is_some_and(Ordering::is_gt),
            Self::AtLeast => order().is_some_and(Ordering::is_ge),
            Self::Like => left.is_like(&right),
        }
    }

    /// The relation that holds with the sides swapped.
    fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
            other => other,
        }
    }
}
