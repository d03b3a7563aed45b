//! The part of the C preprocessor that IDL files use.

use std::collections::{HashMap, HashSet};
use std::iter::Peekable;
use std::sync::Arc;

use super::{Cursor, Kind, Lexer, Token};
use crate::error::{Place, Result, quoted};
use crate::expression::{Constant, Expression, Setting};
use crate::loader::Loader;
use crate::syntax::{Annotation, MAX_NESTING, too_deep};

/// The tokens of a file and of those that it includes.
#[derive(Default)]
pub(super) struct Output {
    /// Pragmas that name keys are among them: a `#`, their words, and a `;`.
    pub(super) tokens: Vec<Token>,
    /// The annotations in comments, by the number of tokens before them.
    pub(super) notes: HashMap<usize, Vec<Annotation>>,
}

pub(super) fn run(loader: &mut Loader, start: &Place) -> Result<Output> {
    let mut preprocessor = Preprocessor {
        loader,
        output: Output::default(),
        macros: HashMap::new(),
        included: HashSet::from([start.file.name.clone()]),
        once: HashSet::new(),
        braces: 0,
    };
    preprocessor.file(start)?;
    Ok(preprocessor.output)
}

struct Preprocessor<'a> {
    loader: &'a mut Loader,
    output: Output,
    /// `None` is a macro with parameters.
    macros: HashMap<Arc<str>, Option<Arc<[Token]>>>,
    /// The files whose definitions are at the top level already. ROS 2 writes no guards.
    included: HashSet<String>,
    once: HashSet<String>,
    braces: usize,
}

/// An `#if` whose `#endif` has not come.
struct Conditional {
    place: Place,
    is_active: bool,
    /// Whether no later branch may be taken.
    is_settled: bool,
}

impl Preprocessor<'_> {
    fn file(&mut self, start: &Place) -> Result<()> {
        let mut lexer = Lexer::of_file(start).peekable();
        let mut open: Vec<Conditional> = Vec::new();
        self.loader.spend_text(start.file.text.len(), start)?;
        while let Some(token) = lexer.next() {
            self.loader.spend(1, &token.place)?;
            if token.starts_line && token.is("#") {
                let line = self.line(&mut lexer)?;
                self.directive(token, &line, &mut open)?;
            } else if open.last().is_none_or(|last| last.is_active) {
                self.emit(token)?;
            }
        }
        match open.pop() {
            Some(last) => Err(last.place.error("this has no `#endif`")),
            None => Ok(()),
        }
    }

    fn line(&mut self, lexer: &mut Peekable<Lexer<'_>>) -> Result<Vec<Token>> {
        let mut line = Vec::new();
        while let Some(token) = lexer.next_if(|token| !token.starts_line) {
            self.loader.spend(1, &token.place)?;
            line.extend((token.kind != Kind::Note).then_some(token));
        }
        Ok(line)
    }

    fn emit(&mut self, token: Token) -> Result<()> {
        match token.kind {
            Kind::Note => {
                self.note(&token);
                return Ok(());
            }
            Kind::Symbol("{") => self.braces += 1,
            Kind::Symbol("}") => self.braces = self.braces.saturating_sub(1),
            _ => {}
        }
        let mut tokens = std::mem::take(&mut self.output.tokens);
        self.expand(token, &mut Vec::new(), &mut tokens)?;
        self.output.tokens = tokens;
        Ok(())
    }

    /// XTypes 7.3.1.2.3.
    fn note(&mut self, token: &Token) {
        let place = &token.place;
        let text = &place.file.text[place.range.clone()];
        let Some(annotation) = Annotation::in_comment(&text["//".len()..], place) else {
            return;
        };
        let tokens = &self.output.tokens;
        let notes = self.output.notes.entry(tokens.len()).or_default();
        let follows_member = matches!(&tokens[..], [.., a, b] if !a.is("}") && b.is(";"));
        if token.starts_line && notes.is_empty() && follows_member {
            self.loader.warn(|| {
                let text = quoted(text.trim_end());
                format!("{place}: {text} annotates the member before it; if not, write `// @`")
            });
        }
        notes.push(annotation);
    }

    fn expand(
        &mut self,
        token: Token,
        active: &mut Vec<Arc<str>>,
        out: &mut Vec<Token>,
    ) -> Result<()> {
        let found = token.word().and_then(|w| self.macros.get_key_value(w));
        let Some((name, body)) = found.filter(|(name, _)| !active.contains(name)) else {
            out.push(token);
            return Ok(());
        };
        let Some(body) = body.clone() else {
            let error = token.place.error("macros with parameters are not expanded");
            return Err(error.help("run the file through `cpp -P` first"));
        };
        if active.len() == MAX_NESTING {
            return Err(too_deep(&token.place));
        }
        active.push(name.clone());
        self.loader.spend(1 + body.len(), &token.place)?;
        for part in &*body {
            self.loader
                .spend_text(part.place.range.len(), &token.place)?;
            let kind = part.kind.clone();
            let part = Token {
                kind,
                ..token.clone()
            };
            self.expand(part, active, out)?;
        }
        active.pop();
        Ok(())
    }

    fn directive(
        &mut self,
        hash: Token,
        line: &[Token],
        open: &mut Vec<Conditional>,
    ) -> Result<()> {
        let Some((first, rest)) = line.split_first() else {
            return Ok(());
        };
        let place = &first.place;
        let is_active = open.last().is_none_or(|last| last.is_active);
        let unopened = || place.error("this has no `#if` before it");
        match first.word().unwrap_or_default() {
            word @ ("if" | "ifdef" | "ifndef") => {
                let holds = is_active
                    && match word {
                        "if" => self.condition(rest, place)?,
                        _ => self.macros.contains_key(name(rest, place)?) == (word == "ifdef"),
                    };
                open.push(Conditional {
                    place: place.clone(),
                    is_active: holds,
                    is_settled: holds || !is_active,
                });
            }
            word @ ("elif" | "else") => {
                let last = open.last_mut().ok_or_else(unopened)?;
                last.is_active =
                    !last.is_settled && (word == "else" || self.condition(rest, place)?);
                last.is_settled |= last.is_active;
            }
            "endif" => _ = open.pop().ok_or_else(unopened)?,
            _ if !is_active => {}
            "define" => {
                let name = name(rest, place)?;
                let has_parameters = matches!(rest, [name, next, ..]
                    if next.is("(") && next.place.range.start == name.place.range.end);
                let body = (!has_parameters).then(|| rest[1..].into());
                self.macros.insert(name.into(), body);
            }
            "undef" => _ = self.macros.remove(name(rest, place)?),
            "include" => self.include(rest, place)?,
            "pragma" => self.pragma(hash, rest),
            "error" => return Err(place.error("the file stops itself with `#error`")),
            "warning" | "line" | "ident" => {}
            // The line markers that `cpp` leaves.
            _ if matches!(first.kind, Kind::Integer(_)) => {}
            word => return Err(place.error(format!("unknown directive {}", quoted(word)))),
        }
        Ok(())
    }

    fn condition(&mut self, line: &[Token], place: &Place) -> Result<bool> {
        let mut tokens = Vec::new();
        let mut line = Cursor::new(line.to_vec(), place);
        while !line.is_done() {
            let mut token = line.next();
            if token.is("defined") {
                let has_parentheses = line.eat("(");
                let is_defined = self.macros.contains_key(name(&[line.next()], place)?);
                token.kind = Kind::Integer(is_defined.into());
                if has_parentheses {
                    line.expect(")")?;
                }
            }
            self.expand(token, &mut Vec::new(), &mut tokens)?;
        }
        for token in tokens.iter_mut().filter(|token| token.word().is_some()) {
            token.kind = Kind::Integer(token.is("true").into());
        }
        let mut cursor = Cursor::new(tokens, place);
        let condition = Expression::parse(&mut cursor, Setting::Condition)?;
        if !cursor.is_done() {
            return Err(cursor.unexpected("the end of the line"));
        }
        Ok(condition.evaluate(&mut |_| Ok(Constant::Integer(0)))? != Constant::Integer(0))
    }

    fn include(&mut self, line: &[Token], place: &Place) -> Result<()> {
        // From the text, since a backslash in a path is no escape.
        let range = line.first().zip(line.last());
        let range = range.map(|(first, last)| first.place.range.start..last.place.range.end);
        let place = range.map_or_else(|| place.clone(), |range| place.with(range));
        let written = &place.file.text[place.range.clone()];
        let path = written.strip_prefix(['"', '<']);
        let Some(path) = path.and_then(|path| path.strip_suffix(['"', '>'])) else {
            return Err(place.error("expected a path in quotes or angle brackets"));
        };
        let Some(start) = self.loader.include_idl(path, &place)? else {
            return Ok(());
        };
        let name = &start.file.name;
        if self.once.contains(name) || (self.braces == 0 && !self.included.insert(name.clone())) {
            return Ok(());
        }
        self.loader.descend(&place)?;
        self.file(&start)?;
        self.loader.ascend();
        Ok(())
    }

    fn pragma(&mut self, hash: Token, line: &[Token]) {
        match line.first() {
            Some(word) if word.is("once") => _ = self.once.insert(hash.place.file.name.clone()),
            Some(word) if word.is("keylist") || word.is("DCPS_DATA_KEY") => {
                let end = Token {
                    kind: Kind::Symbol(";"),
                    ..hash.clone()
                };
                let tokens = &mut self.output.tokens;
                tokens.push(hash);
                for token in &line[1..] {
                    match &token.kind {
                        // OpenDDS puts the same words in quotes.
                        Kind::Text(text) => tokens.extend(Lexer::of_text(text, &token.place)),
                        Kind::Symbol(";") => {}
                        _ => tokens.push(token.clone()),
                    }
                }
                tokens.push(end);
            }
            _ => {}
        }
    }
}

fn name<'a>(line: &'a [Token], place: &Place) -> Result<&'a str> {
    let name = line.first().and_then(Token::word);
    name.ok_or_else(|| place.error("expected the name of a macro after this"))
}
