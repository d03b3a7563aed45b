//! The grammar of a filter, and the check of its terms against the type.

use std::ops::Range;

use super::field::{Field, choose, is_text};
use super::lexer::{Token, tokens};
use super::operand::Literal;
use super::{Condition, FilterError, Relation, Term};
use crate::{Primitive, Type};

const MAX_LEN: usize = 4096;
const MAX_NESTING: usize = 32;
const RELATIONS: [(&str, Relation); 9] = [
    ("=", Relation::Equal),
    ("==", Relation::Equal),
    ("<>", Relation::Unequal),
    ("!=", Relation::Unequal),
    ("<", Relation::Less),
    ("<=", Relation::AtMost),
    (">", Relation::Greater),
    (">=", Relation::AtLeast),
    ("like", Relation::Like),
];

type Result<T> = std::result::Result<T, FilterError>;

/// One side of a comparison, before the other is known.
#[derive(Clone)]
enum Side {
    Field(Field),
    Constant(Token),
    /// A word that is no member, for which this is the error unless it is an enum's literal.
    Word(String, FilterError),
}

struct Parser<'a> {
    ty: &'a Type,
    parameters: &'a [String],
    tokens: Vec<(Token, Range<usize>)>,
    at: usize,
}

pub(super) fn parse(ty: &Type, expression: &str, parameters: &[String]) -> Result<Condition> {
    if expression.len() > MAX_LEN || parameters.iter().any(|text| text.len() > MAX_LEN) {
        let cause = format!("a filter or a parameter has at most {MAX_LEN} bytes");
        return Err(FilterError::new(cause, &(0..0)));
    }
    let mut parser = Parser {
        ty,
        parameters,
        tokens: tokens(expression)?,
        at: 0,
    };
    let condition = parser.any(0)?;
    match parser.peek() {
        (Token::End, _) => Ok(condition),
        _ => Err(parser.expected("AND, OR or the end")),
    }
}

impl Parser<'_> {
    fn peek(&self) -> &(Token, Range<usize>) {
        &self.tokens[self.at.min(self.tokens.len() - 1)]
    }

    fn next(&mut self) -> (Token, Range<usize>) {
        let token = self.peek().clone();
        self.at += 1;
        token
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek().0.is(text);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        (self.eat(text).then_some(())).ok_or_else(|| self.expected(&format!("`{text}`")))
    }

    fn expected(&self, what: &str) -> FilterError {
        FilterError::new(format!("expected {what}"), &self.peek().1)
    }

    fn any(&mut self, depth: usize) -> Result<Condition> {
        let mut alternatives = Vec::new();
        while alternatives.is_empty() || self.eat("or") {
            let mut parts = Vec::new();
            while parts.is_empty() || self.eat("and") {
                parts.push(self.factor(depth)?);
            }
            alternatives.push(joined(parts, Condition::All));
        }
        Ok(joined(alternatives, Condition::Any))
    }

    fn factor(&mut self, depth: usize) -> Result<Condition> {
        if depth > MAX_NESTING {
            let cause = format!("this is nested more than {MAX_NESTING} deep");
            Err(FilterError::new(cause, &self.peek().1))
        } else if self.eat("not") {
            Ok(Condition::Not(self.factor(depth + 1)?.into()))
        } else if self.eat("(") {
            let condition = self.any(depth + 1)?;
            self.expect(")").map(|()| condition)
        } else {
            self.predicate()
        }
    }

    fn predicate(&mut self) -> Result<Condition> {
        let left = self.side()?;
        let is_negated = self.eat("not");
        let condition = if self.eat("between") {
            let low = compare(left.clone(), Relation::AtLeast, self.side()?)?;
            self.expect("AND")?;
            Condition::All(vec![low, compare(left, Relation::AtMost, self.side()?)?])
        } else if is_negated && !self.peek().0.is("like") {
            return Err(self.expected("BETWEEN or LIKE"));
        } else if let Some((_, relation)) = RELATIONS.into_iter().find(|it| self.eat(it.0)) {
            compare(left, relation, self.side()?)?
        } else {
            return Err(self.expected("=, <>, <, <=, >, >=, LIKE or BETWEEN"));
        };
        Ok(match is_negated {
            true => Condition::Not(condition.into()),
            false => condition,
        })
    }

    fn side(&mut self) -> Result<(Side, Range<usize>)> {
        if matches!(self.peek().0, Token::Symbol(_) | Token::End) {
            return Err(self.expected("a member or a value"));
        }
        let (token, mut range) = self.next();
        let word = match token {
            Token::Parameter(index) => return Ok((self.parameter(index, &range)?, range)),
            Token::Word(word) if !is_constant(&word) => word,
            constant => return Ok((Side::Constant(constant), range)),
        };
        let mut field = Field::whole(self.ty);
        if let Err(cause) = field.member(&word) {
            let error = FilterError::new(cause, &range);
            return match self.peek().0.is(".") || self.peek().0.is("[") {
                true => Err(error),
                false => Ok((Side::Word(word, error), range)),
            };
        }
        while self.peek().0.is(".") || self.peek().0.is("[") {
            let is_member = self.next().0.is(".");
            let (token, place) = self.next();
            let outcome = match (is_member, token) {
                (true, Token::Word(name)) => field.member(&name),
                (true, _) => Err("expected the name of a member".into()),
                (false, Token::Integer(index)) => field.index(index),
                (false, Token::Text(key) | Token::Word(key)) => field.key(&key),
                (false, _) => Err("expected an index, or a key in quotes".into()),
            };
            outcome.map_err(|cause| FilterError::new(cause, &place))?;
            range.end = if is_member {
                place.end
            } else {
                self.peek().1.end
            };
            if !is_member {
                self.expect("]")?;
            }
        }
        (field.check_complete()).map_err(|cause| FilterError::new(cause, &range))?;
        Ok((Side::Field(field), range))
    }

    /// A parameter is one constant, and never a part of the expression. If it is not written as
    /// one, it is a string.
    fn parameter(&self, index: usize, range: &Range<usize>) -> Result<Side> {
        let missing = || FilterError::new(format!("parameter %{index} is not given"), range);
        let text = self.parameters.get(index).ok_or_else(missing)?;
        Ok(Side::Constant(match tokens(text).as_deref() {
            Ok([(token @ Token::Text(_), _), _]) => token.clone(),
            Ok([(token, _), _]) if token.is("null") => token.clone(),
            _ => Token::Text(text.to_owned()),
        }))
    }
}

fn joined(parts: Vec<Condition>, join: fn(Vec<Condition>) -> Condition) -> Condition {
    <[Condition; 1]>::try_from(parts).map_or_else(join, |[only]| only)
}

fn is_constant(word: &str) -> bool {
    ["true", "false", "null"]
        .iter()
        .any(|it| word.eq_ignore_ascii_case(it))
}

fn compare(
    left: (Side, Range<usize>),
    relation: Relation,
    right: (Side, Range<usize>),
) -> Result<Condition> {
    let whole = left.1.start..right.1.end;
    let (field, relation, (other, range)) = match (left, right) {
        ((Side::Field(field), _), other) => (field, relation, other),
        (other, (Side::Field(field), _)) if relation != Relation::Like => {
            (field, relation.mirrored(), other)
        }
        ((Side::Word(_, error), _), _) | (_, (Side::Word(_, error), _)) => return Err(error),
        _ => return Err(FilterError::new("expected a member on the left", &whole)),
    };
    let ty = &field.ty;
    if relation == Relation::Like && !is_text(ty) {
        let cause = format!("LIKE is for strings, and not for `{ty}`");
        return Err(FilterError::new(cause, &whole));
    }
    let placed = |cause| FilterError::new(cause, &range);
    let term = match other {
        Side::Field(other) => {
            let are_numbers = ty.holder().and(other.ty.holder()).is_some();
            if !(are_numbers || is_text(ty) && is_text(&other.ty)) {
                return Err(placed(format!(
                    "`{ty}` does not compare with `{}`",
                    other.ty
                )));
            }
            Term::Field(other.into())
        }
        Side::Word(_, error) if !matches!(ty, Type::Enum(_)) => return Err(error),
        Side::Word(word, _) => Term::Literal(literal(ty, Token::Text(word)).map_err(placed)?),
        Side::Constant(token) => Term::Literal(literal(ty, token).map_err(placed)?),
    };
    Ok(Condition::Compare(field.into(), relation, term))
}

fn literal(ty: &Type, token: Token) -> std::result::Result<Literal, String> {
    let mismatch = || format!("this does not compare with `{ty}`");
    let holder = ty.holder();
    Ok(match token {
        _ if token.is("null") => Literal::Null,
        Token::Text(text) if is_text(ty) => Literal::Text(text),
        _ if holder.is_none() => return Err(mismatch()),
        Token::Word(_) if holder == Some(Primitive::Boolean) => {
            Literal::Integer(token.is("true").into())
        }
        Token::Integer(number) => Literal::Integer(number),
        // 0.1 as a `float` is not 0.1 as a `double`.
        Token::Float(number) if holder == Some(Primitive::Float32) => {
            Literal::Float(number.to_string().parse::<f32>().map_or(number, f64::from))
        }
        Token::Float(number) => Literal::Float(number),
        Token::Text(text) => {
            let named = ty.parse_value(&text).and_then(|value| value.as_integer());
            match (named, tokens(&text).as_deref(), ty) {
                (Some(number), ..) => Literal::Integer(number),
                (_, Ok([(number @ (Token::Integer(_) | Token::Float(_)), _), _]), _) => {
                    return literal(ty, number.clone());
                }
                (_, _, Type::Enum(it)) => {
                    let at = choose(&text, it.literals.iter().map(|it| &*it.0), ty, "literal")?;
                    Literal::Integer(it.literals[at].1.into())
                }
                _ => return Err(mismatch()),
            }
        }
        _ => return Err(mismatch()),
    })
}
