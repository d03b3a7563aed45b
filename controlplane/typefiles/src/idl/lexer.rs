//! The tokens of IDL (IDL 4.2, 7.2).

use std::ops::Range;
use std::sync::Arc;

use crate::error::Place;

/// The longer come first. `>>` is two tokens, since it also ends two templates.
const SYMBOLS: [&str; 34] = [
    "::", "<<", "&&", "||", "==", "!=", "<=", ">=", ";", "{", "}", ":", ",", "=", "+", "-", "(",
    ")", "<", ">", "[", "]", "|", "^", "&", "*", "/", "%", "~", "@", "#", "!", ".", "?",
];

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind {
    Word(Arc<str>),
    Integer(u64),
    Float(f64),
    Char(char),
    Text(Arc<str>),
    Symbol(&'static str),
    /// A comment that starts with `//@`.
    Note,
    /// Says what is wrong. It is no error in a part that the preprocessor leaves out.
    Bad(&'static str),
    End,
}

#[derive(Debug, Clone)]
pub(crate) struct Token {
    pub(crate) kind: Kind,
    pub(crate) place: Place,
    pub(crate) starts_line: bool,
}

impl Token {
    pub(crate) fn word(&self) -> Option<&str> {
        match &self.kind {
            Kind::Word(word) => Some(word),
            _ => None,
        }
    }

    /// Whether it is this symbol, or this keyword in any letter case.
    pub(crate) fn is(&self, text: &str) -> bool {
        match &self.kind {
            Kind::Symbol(symbol) => *symbol == text,
            Kind::Word(word) => word.eq_ignore_ascii_case(text),
            _ => false,
        }
    }
}

pub(crate) struct Lexer<'a> {
    text: &'a str,
    at: usize,
    place: &'a Place,
    /// Whether `text` is that of the file. If not, each token is placed at all of `place`.
    is_file: bool,
}

impl<'a> Lexer<'a> {
    pub(crate) fn of_file(start: &'a Place) -> Self {
        Self {
            is_file: true,
            ..Self::of_text(&start.file.text, start)
        }
    }

    pub(crate) fn of_text(text: &'a str, place: &'a Place) -> Self {
        Self {
            text,
            at: 0,
            place,
            is_file: false,
        }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn bump(&mut self) -> Option<char> {
        let c = self.rest().chars().next()?;
        self.at += c.len_utf8();
        Some(c)
    }

    /// Passes white space and comments, and says whether a line ended.
    fn skip(&mut self) -> bool {
        let mut has_break = self.at == 0;
        loop {
            has_break |= self.take_while(char::is_whitespace).contains('\n');
            let rest = self.rest();
            if rest.starts_with("//") && !rest.starts_with("//@") {
                self.take_while(|c| c != '\n');
            } else if let Some(comment) = rest.strip_prefix("/*") {
                match comment.find("*/") {
                    Some(len) => self.at += len + "/**/".len(),
                    None => return has_break,
                }
            } else if !self.eat("\\\n") {
                return has_break;
            }
        }
    }

    fn kind(&mut self) -> Kind {
        let rest = self.rest();
        let digit = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
        if self.eat("//@") {
            self.take_while(|c| c != '\n' && c != '/');
            if !self.rest().starts_with("//") {
                self.take_while(|c| c != '\n');
            }
            Kind::Note
        } else if self.eat("/*") {
            self.at = self.text.len();
            Kind::Bad("this comment has no end")
        } else if self.eat("\"") || self.eat("L\"") {
            let text = self.quoted('"');
            text.map_or_else(Kind::Bad, |text| Kind::Text(text.into()))
        } else if self.eat("'") || self.eat("L'") {
            let one = |text: String| text.parse().or(Err("this is not one character"));
            let c = self.quoted('\'').and_then(one);
            c.map_or_else(Kind::Bad, Kind::Char)
        } else if digit(rest) || rest.strip_prefix('.').is_some_and(digit) {
            self.number().unwrap_or(Kind::Bad(
                "this is not a number, or it has more than 64 bits",
            ))
        } else if rest.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            Kind::Word(self.take_while(|c| c.is_alphanumeric() || c == '_').into())
        } else if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| self.eat(symbol)) {
            Kind::Symbol(symbol)
        } else {
            Kind::Bad(match self.bump() {
                Some('“' | '”' | '„' | '‘' | '’') => "this is a typographic quote",
                Some('\x1b') => "this is a terminal's colour code",
                Some('`') => "backticks are Markdown, and not IDL",
                _ => "this character has no meaning in IDL",
            })
        }
    }

    fn number(&mut self) -> Option<Kind> {
        let start = self.at;
        let part = |c: char| c.is_ascii_alphanumeric() || c == '.';
        let head = self.take_while(part).to_ascii_lowercase();
        let integer = |digits: &str, radix| {
            let digits = digits.trim_end_matches(['u', 'l']);
            u64::from_str_radix(digits, radix).ok().map(Kind::Integer)
        };
        if let Some(digits) = head.strip_prefix("0x") {
            return integer(digits, 16);
        }
        if !head.contains(['.', 'e', 'd']) {
            return integer(&head, if head.starts_with('0') { 8 } else { 10 });
        }
        if head.ends_with('e') && (self.eat("+") || self.eat("-")) {
            self.take_while(part);
        }
        let digits = self.text[start..self.at].trim_end_matches(['d', 'D', 'f', 'F']);
        digits.parse().ok().map(Kind::Float)
    }

    fn quoted(&mut self, quote: char) -> Result<String, &'static str> {
        let mut text = Ok(String::new());
        loop {
            if self.rest().is_empty() || self.rest().starts_with('\n') {
                return Err("this quote is not closed on its line");
            }
            let c = match self.bump() {
                Some(c) if c == quote => return text,
                Some('\\') => self.escape(),
                other => other,
            };
            match (&mut text, c) {
                (Ok(text), Some(c)) => text.push(c),
                _ => text = Err("this has an escape that stands for no character"),
            }
        }
    }

    fn escape(&mut self) -> Option<char> {
        let (radix, most) = match self.bump()? {
            'x' => (16, 2),
            'u' => (16, 4),
            '0'..='7' => {
                self.at -= 1;
                (8, 3)
            }
            'n' => return Some('\n'),
            't' => return Some('\t'),
            'v' => return Some('\x0b'),
            'b' => return Some('\x08'),
            'r' => return Some('\r'),
            'f' => return Some('\x0c'),
            'a' => return Some('\x07'),
            other => return Some(other),
        };
        let rest = self.rest();
        let digits = rest.chars().take(most).take_while(|c| c.is_digit(radix));
        let digits = &rest[..digits.count()];
        self.at += digits.len();
        char::from_u32(u32::from_str_radix(digits, radix).ok()?)
    }

    fn place(&self, range: Range<usize>) -> Place {
        match self.is_file {
            true => self.place.with(range),
            false => self.place.clone(),
        }
    }
}

impl Iterator for Lexer<'_> {
    type Item = Token;

    fn next(&mut self) -> Option<Token> {
        let starts_line = self.skip();
        let start = self.at;
        (start < self.text.len()).then(|| Token {
            kind: self.kind(),
            place: self.place(start..self.at),
            starts_line,
        })
    }
}
