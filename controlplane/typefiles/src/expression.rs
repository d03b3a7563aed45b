//! Constant expressions (IDL 4.2, 7.4.1.4.3), and the conditions of the preprocessor.

use std::sync::Arc;

use crate::error::{Place, Result};
use crate::idl::{Cursor, Kind, Lexer};
use crate::syntax::Name;

/// The operators, from those that bind least.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", ">", "<=", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];
/// The longest text from outside IDL that is tried as an expression.
const MAX_TEXT: usize = 4096;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Constant {
    Integer(i128),
    Float(f64),
    Boolean(bool),
    Char(char),
    Text(Arc<str>),
}

#[derive(Debug)]
enum Step {
    Push(Constant),
    Name(Name),
    Unary(&'static str),
    Binary(&'static str),
}

#[derive(Debug, Clone)]
pub(crate) struct Expression {
    /// In postfix order, so that a long sum needs no deep stack.
    steps: Arc<[Step]>,
    /// What was written, if that was outside IDL, where text needs no quotes.
    pub(crate) raw: Option<Arc<str>>,
    pub(crate) place: Place,
}

/// Where an expression stands, which decides what `>` is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Setting {
    Plain,
    Template,
    Condition,
}

impl Expression {
    pub(crate) fn parse(cursor: &mut Cursor, setting: Setting) -> Result<Self> {
        let mut place = cursor.peek().place.clone();
        let mut steps = Vec::new();
        sum(cursor, setting, &mut steps)?;
        place.range.end = place.range.end.max(cursor.previous().place.range.end);
        Ok(Self {
            steps: steps.into(),
            raw: None,
            place,
        })
    }

    /// Text that is no expression is a string.
    pub(crate) fn from_text(text: &str, place: &Place) -> Self {
        let parsed = (text.len() <= MAX_TEXT).then(|| {
            let mut cursor = Cursor::new(Lexer::of_text(text, place).collect(), place);
            let parsed = Self::parse(&mut cursor, Setting::Plain).ok();
            parsed.filter(|_| cursor.is_done())
        });
        Self {
            raw: Some(text.into()),
            ..(parsed.flatten()).unwrap_or_else(|| Self::string(text, place))
        }
    }

    pub(crate) fn string(text: &str, place: &Place) -> Self {
        Self {
            steps: [Step::Push(Constant::Text(text.into()))].into(),
            raw: None,
            place: place.clone(),
        }
    }

    /// The name or string, if it is only that.
    pub(crate) fn word(&self) -> Option<&str> {
        match &*self.steps {
            [Step::Name(name)] => Some(&name.text),
            [Step::Push(Constant::Text(text))] => Some(text),
            _ => None,
        }
    }

    pub(crate) fn is_string(&self) -> bool {
        matches!(*self.steps, [Step::Push(Constant::Text(_))])
    }

    pub(crate) fn len(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn evaluate(
        &self,
        lookup: &mut dyn FnMut(&Name) -> Result<Constant>,
    ) -> Result<Constant> {
        let mut stack = Vec::new();
        for step in &*self.steps {
            let value = match step {
                Step::Push(value) => Some(value.clone()),
                Step::Name(name) => Some(lookup(name)?),
                Step::Unary(operator) => stack.pop().and_then(|value| unary(operator, value)),
                Step::Binary(operator) => (stack.pop().zip(stack.pop()))
                    .and_then(|(right, left)| binary(operator, left, right)),
            };
            stack.push(value.ok_or_else(|| {
                let help = "it overflows, divides by zero, or does arithmetic on what is no number";
                self.place.error("this has no value").help(help)
            })?);
        }
        stack.pop().ok_or_else(|| self.place.error("this is empty"))
    }
}

fn sum(cursor: &mut Cursor, setting: Setting, steps: &mut Vec<Step>) -> Result<()> {
    let mut waiting: Vec<(usize, &str)> = Vec::new();
    loop {
        operand(cursor, setting, steps)?;
        let next = operator(cursor, setting);
        let level = next.map_or(0, |(level, _)| level);
        while let Some((_, operator)) = waiting.pop_if(|(other, _)| *other >= level) {
            steps.push(Step::Binary(operator));
        }
        match next {
            Some(next) => waiting.push(next),
            None => return Ok(()),
        }
    }
}

fn operator(cursor: &mut Cursor, setting: Setting) -> Option<(usize, &'static str)> {
    let Kind::Symbol(symbol) = cursor.peek().kind else {
        return None;
    };
    let is_shift = symbol == ">" && cursor.ahead(1).is(">") && setting != Setting::Template;
    let symbol = if is_shift { ">>" } else { symbol };
    let level = LEVELS.iter().position(|level| level.contains(&symbol))?;
    if setting != Setting::Condition && matches!(level, 0 | 1 | 5 | 6) {
        return None;
    }
    cursor.at += 1 + usize::from(is_shift);
    Some((level, symbol))
}

fn operand(cursor: &mut Cursor, setting: Setting, steps: &mut Vec<Step>) -> Result<()> {
    let mut signs = Vec::new();
    while let Kind::Symbol(sign @ ("-" | "+" | "~" | "!")) = cursor.peek().kind {
        signs.push(Step::Unary(sign));
        cursor.at += 1;
    }
    if cursor.eat("(") {
        cursor.descend()?;
        let inner = match setting {
            Setting::Template => Setting::Plain,
            other => other,
        };
        sum(cursor, inner, steps)?;
        cursor.ascend();
        cursor.expect(")")?;
    } else {
        steps.push(atom(cursor)?);
    }
    steps.extend(signs.into_iter().rev());
    Ok(())
}

fn atom(cursor: &mut Cursor) -> Result<Step> {
    let token = cursor.peek();
    let constant = match &token.kind {
        Kind::Integer(number) => Constant::Integer((*number).into()),
        Kind::Float(number) => Constant::Float(*number),
        Kind::Char(c) => Constant::Char(*c),
        Kind::Text(_) => {
            let mut joined = String::new();
            while let Kind::Text(part) = &cursor.peek().kind {
                joined += part;
                cursor.at += 1;
                if joined.len() > 16 * MAX_TEXT {
                    return Err(cursor.previous().place.error("this is longer than 64 KiB"));
                }
            }
            return Ok(Step::Push(Constant::Text(joined.into())));
        }
        _ if token.is("true") || token.is("false") => Constant::Boolean(token.is("true")),
        Kind::Word(_) | Kind::Symbol("::") => return cursor.scoped_name().map(Step::Name),
        _ => return Err(cursor.unexpected("a value")),
    };
    cursor.at += 1;
    Ok(Step::Push(constant))
}

fn unary(operator: &str, value: Constant) -> Option<Constant> {
    Some(match (operator, value) {
        ("+", value @ (Constant::Integer(_) | Constant::Float(_))) => value,
        ("-", Constant::Float(number)) => Constant::Float(-number),
        ("-", Constant::Integer(number)) => Constant::Integer(number.checked_neg()?),
        ("~", Constant::Integer(number)) => Constant::Integer(!number),
        ("!", Constant::Integer(number)) => Constant::Integer((number == 0).into()),
        _ => return None,
    })
}

fn binary(operator: &str, left: Constant, right: Constant) -> Option<Constant> {
    let (&Constant::Integer(a), &Constant::Integer(b)) = (&left, &right) else {
        let (a, b) = (left.float()?, right.float()?);
        let result = match operator {
            "+" => a + b,
            "-" => a - b,
            "*" => a * b,
            "/" => a / b,
            _ => return None,
        };
        return result.is_finite().then_some(Constant::Float(result));
    };
    let shift = u32::try_from(b).ok().filter(|&shift| shift < 64);
    Some(Constant::Integer(match operator {
        "+" => a.checked_add(b)?,
        "-" => a.checked_sub(b)?,
        "*" => a.checked_mul(b)?,
        "/" => a.checked_div(b)?,
        "%" => a.checked_rem(b)?,
        "<<" => a.checked_mul(1 << shift?)?,
        ">>" => a >> shift?,
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "||" => (a != 0 || b != 0).into(),
        "&&" => (a != 0 && b != 0).into(),
        "==" => (a == b).into(),
        "!=" => (a != b).into(),
        "<" => (a < b).into(),
        ">" => (a > b).into(),
        "<=" => (a <= b).into(),
        _ => (a >= b).into(),
    }))
}

impl Constant {
    pub(crate) fn float(&self) -> Option<f64> {
        match *self {
            Self::Integer(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            _ => None,
        }
    }
}
