//! A position in a list of tokens.

use super::lexer::{Kind, Token};
use crate::error::{Error, Place, Result, quoted};
use crate::syntax::{MAX_NAME, MAX_NESTING, Name, too_deep};

pub(crate) struct Cursor {
    tokens: Vec<Token>,
    end: Token,
    pub(crate) at: usize,
    depth: usize,
}

impl Cursor {
    /// `start` is where the end is said to be if there are no tokens.
    pub(crate) fn new(tokens: Vec<Token>, start: &Place) -> Self {
        let end = Token {
            kind: Kind::End,
            place: tokens.last().map_or(start, |last| &last.place).clone(),
            starts_line: true,
        };
        Self {
            tokens,
            end,
            at: 0,
            depth: 0,
        }
    }

    pub(crate) fn peek(&self) -> &Token {
        self.ahead(0)
    }

    pub(crate) fn ahead(&self, distance: usize) -> &Token {
        self.tokens.get(self.at + distance).unwrap_or(&self.end)
    }

    pub(crate) fn previous(&self) -> &Token {
        (self.tokens.get(self.at.wrapping_sub(1))).unwrap_or(&self.end)
    }

    pub(crate) fn is_done(&self) -> bool {
        self.at >= self.tokens.len()
    }

    pub(crate) fn next(&mut self) -> Token {
        let token = self.peek().clone();
        self.at += 1;
        token
    }

    pub(crate) fn eat(&mut self, text: &str) -> bool {
        let found = self.peek().is(text);
        self.at += usize::from(found);
        found
    }

    pub(crate) fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) {
            return Ok(());
        }
        let mut error = self.unexpected(&format!("`{text}`"));
        // What is missing belongs to the line before.
        if self.peek().starts_line && !matches!(self.peek().kind, Kind::Bad(_)) {
            error.place = Some(self.previous().place.clone());
        }
        Err(error)
    }

    pub(crate) fn unexpected(&self, expected: &str) -> Error {
        let found = match &self.peek().kind {
            Kind::Bad(cause) => return self.peek().place.error(*cause),
            Kind::Word(word) => quoted(word),
            Kind::Symbol(symbol) => format!("`{symbol}`"),
            Kind::Integer(_) | Kind::Float(_) => "a number".into(),
            Kind::Char(_) | Kind::Text(_) | Kind::Note => "quoted text".into(),
            Kind::End => "the end".into(),
        };
        let cause = format!("expected {expected}, and found {found}");
        self.peek().place.error(cause)
    }

    /// Without the underscore that escapes a keyword.
    pub(crate) fn identifier(&mut self) -> Result<Name> {
        let token = self.peek();
        let word = token.word().ok_or_else(|| self.unexpected("a name"))?;
        let name = Name::simple(word.strip_prefix('_').unwrap_or(word), token.place.clone());
        self.at += 1;
        name
    }

    pub(crate) fn scoped_name(&mut self) -> Result<Name> {
        let mut place = self.peek().place.clone();
        let mut text = String::from(if self.eat("::") { "::" } else { "" });
        loop {
            let word = self.identifier()?;
            text += &word.text;
            place.range.end = place.range.end.max(word.place.range.end);
            if text.len() > 2 * MAX_NAME || !self.eat("::") {
                return Name::scoped(&text, place);
            }
            text += "::";
        }
    }

    /// Counts one level of recursion, which [`Self::ascend`] ends.
    pub(crate) fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        // Modules, collections and parentheses each have their own share.
        match self.depth > 3 * MAX_NESTING {
            true => Err(too_deep(&self.peek().place)),
            false => Ok(()),
        }
    }

    pub(crate) fn ascend(&mut self) {
        self.depth -= 1;
    }

    /// Passes all up to `end` and that too, except where it is within brackets.
    pub(crate) fn skip_past(&mut self, end: &str) -> Result<()> {
        let mut open = 0_usize;
        while open > 0 || !self.eat(end) {
            match self.peek().kind {
                Kind::Symbol("(" | "{") => open += 1,
                Kind::Symbol(")" | "}") if open > 0 => open -= 1,
                Kind::Symbol(")" | "}") | Kind::End | Kind::Bad(_) => return self.expect(end),
                _ => {}
            }
            self.at += 1;
        }
        Ok(())
    }
}
