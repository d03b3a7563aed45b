//! The tokens of a filter.

use std::ops::Range;

use super::FilterError;

const SYMBOLS: [&str; 13] = [
    "<>", "!=", "<=", ">=", "==", "=", "<", ">", "(", ")", "[", "]", ".",
];

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Token {
    Word(String),
    Integer(i128),
    Float(f64),
    Text(String),
    Parameter(usize),
    Symbol(&'static str),
    End,
}

impl Token {
    /// Whether it is this symbol, or this keyword in any letter case.
    pub(super) fn is(&self, text: &str) -> bool {
        match self {
            Self::Symbol(symbol) => *symbol == text,
            Self::Word(word) => word.eq_ignore_ascii_case(text),
            _ => false,
        }
    }
}

/// The last is [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(Token, Range<usize>)>, FilterError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    loop {
        let start = text.len() - rest.len();
        let Some(first) = rest.chars().next() else {
            tokens.push((Token::End, start..start));
            return Ok(tokens);
        };
        let (token, len) = token(rest, first);
        let range = start..start + len;
        let token = token.map_err(|cause| FilterError::new(cause, &range))?;
        tokens.push((token, range));
        rest = rest[len..].trim_start();
    }
}

fn token(text: &str, first: char) -> (Result<Token, &'static str>, usize) {
    let run = |is_part: fn(&u8) -> bool| 1 + text.bytes().skip(1).take_while(is_part).count();
    let is_number = text.trim_start_matches(['+', '-', '.']);
    match first {
        '\'' | '`' => string(text),
        '%' => {
            let len = run(u8::is_ascii_digit);
            let index = text[1..len].parse().ok().filter(|&index| index < 100);
            (
                index
                    .map(Token::Parameter)
                    .ok_or("a parameter is %0 to %99"),
                len,
            )
        }
        _ if is_number.starts_with(|c: char| c.is_ascii_digit()) => {
            let len = run(|b| b.is_ascii_alphanumeric() || matches!(b, b'.' | b'+' | b'-'));
            (number(&text[..len]).ok_or("this is not a number"), len)
        }
        'a'..='z' | 'A'..='Z' | '_' => {
            let len = run(|b| b.is_ascii_alphanumeric() || matches!(b, b'_' | b':'));
            (Ok(Token::Word(text[..len].to_owned())), len)
        }
        _ => match SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol)) {
            Some(symbol) => (Ok(Token::Symbol(symbol)), symbol.len()),
            None if "\"“”‘’".contains(first) => (
                Err("a string goes in straight single quotes"),
                first.len_utf8(),
            ),
            None => (Err("this has no meaning in a filter"), first.len_utf8()),
        },
    }
}

/// As in SQL, two quotes within it stand for one.
fn string(text: &str) -> (Result<Token, &'static str>, usize) {
    let mut end = 1;
    while let Some(len) = text[end..].find('\'') {
        end += len + 1;
        if !text[end..].starts_with('\'') {
            return (Ok(Token::Text(text[1..end - 1].replace("''", "'"))), end);
        }
        end += 1;
    }
    (Err("this string has no closing quote"), text.len())
}

fn number(text: &str) -> Option<Token> {
    let whole = text.trim_end_matches(['l', 'L']).to_ascii_lowercase();
    let integer = match whole.split_once("0x") {
        Some((sign @ ("" | "+" | "-"), digits)) => {
            i128::from_str_radix(&format!("{sign}{digits}"), 16).ok()
        }
        _ => whole.parse().ok(),
    };
    (integer.map(Token::Integer)).or_else(|| text.parse().ok().map(Token::Float))
}
