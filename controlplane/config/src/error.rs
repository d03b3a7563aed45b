//! Mistakes: how they are collected, and how they are shown.

use std::fmt::{self, Write};

pub(crate) use taktgate_typefiles::quoted;

use crate::key_file;
use crate::source::{Excerpt, Origin, Sources};

/// The most mistakes that are shown. Further ones are counted.
const MAX_SHOWN: usize = 20;
/// The most characters of a line that are quoted before, in and after the marked part.
const CONTEXT: usize = 100;

/// One thing that is wrong, and what to do about it.
#[derive(Debug)]
pub(crate) struct Mistake {
    cause: String,
    help: Option<String>,
    origin: Option<Origin>,
    other: Option<Box<(Origin, &'static str)>>,
}

impl Mistake {
    pub(crate) fn new(cause: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..Self::bare(cause)
        }
    }

    /// For a cause that already says what to do.
    pub(crate) fn bare(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            help: None,
            origin: None,
            other: None,
        }
    }

    pub(crate) fn unsupported(what: impl fmt::Display, help: impl Into<String>) -> Self {
        Self::new(format!("{what} is not supported in this release"), help)
    }

    /// The cause and the hint, for a value that is in no file.
    pub(crate) fn one_line(&self) -> String {
        let parts: Vec<_> = [&self.cause]
            .into_iter()
            .chain(&self.help)
            .cloned()
            .collect();
        printable(&parts.join(": ")).collect()
    }

    /// For one that is in no file.
    pub(crate) fn alone(self) -> Errors {
        Errors(render(&self, &Sources::default()))
    }

    /// Places the mistake, unless it has a more exact place already.
    pub(crate) fn at(mut self, origin: impl Into<Option<Origin>>) -> Self {
        self.origin = self.origin.or(origin.into());
        self
    }

    /// Shows the other half of a contradiction.
    pub(crate) fn and(mut self, origin: impl Into<Option<Origin>>, note: &'static str) -> Self {
        self.other = origin.into().map(|origin| Box::new((origin, note)));
        self
    }
}

/// The mistakes found so far.
#[derive(Debug, Default)]
pub(crate) struct Report {
    shown: Vec<Mistake>,
    count: usize,
    /// What is allowed, but may not be meant.
    pub(crate) warnings: Vec<String>,
}

impl Report {
    pub(crate) fn add(&mut self, mistake: Mistake) {
        self.add_with(|| mistake);
    }

    /// Builds the mistake only if it will be shown. A hint that searches all names goes through
    /// here, so that many mistakes among many names do not take quadratic time.
    pub(crate) fn add_with(&mut self, mistake: impl FnOnce() -> Mistake) {
        self.count += 1;
        if self.shown.len() < MAX_SHOWN {
            self.shown.push(mistake());
        }
    }

    pub(crate) fn warn(&mut self, warning: &str) {
        self.warnings.push(printable(warning).collect());
    }

    pub(crate) fn ok<T>(&mut self, result: Result<T, Mistake>) -> Option<T> {
        result.map_err(|mistake| self.add(mistake)).ok()
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn render(mut self, sources: &Sources) -> Errors {
        self.shown.sort_by_key(|mistake| mistake.origin);
        let mut blocks: Vec<_> = self.shown.iter().map(|m| render(m, sources)).collect();
        match self.count - blocks.len() {
            0 => {}
            rest => blocks.push(format!("and {rest} more, not shown")),
        }
        Errors(blocks.join("\n\n"))
    }
}

/// What is wrong with a configuration. It displays as up to 20 mistakes in the order of the files,
/// each with its cause, place, source line and a hint, in plain text with no final newline.
#[derive(Clone, PartialEq, Eq)]
pub struct Errors(String);

impl fmt::Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Errors {}

/// Whether a character would steer a terminal, or change how the text around it is shown.
pub(crate) fn is_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200b}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

fn printable(text: &str) -> impl DoubleEndedIterator<Item = char> {
    text.chars().map(|c| match c {
        '\t' => ' ',
        c if is_control(c) => char::REPLACEMENT_CHARACTER,
        c => c,
    })
}

fn render(mistake: &Mistake, sources: &Sources) -> String {
    let first = mistake.origin.map(|origin| (origin, ""));
    let places: Vec<_> = (first.iter().chain(mistake.other.as_deref()))
        .map(|&(origin, note)| (sources.excerpt(origin), note))
        .collect();
    let last_line = places.iter().map(|(excerpt, _)| excerpt.line).max();
    let gutter = last_line.unwrap_or(1).to_string().len();
    let mut out = String::from("error: ");
    out.extend(printable(&mistake.cause));
    for (excerpt, note) in &places {
        out += &render_place(excerpt, note, gutter);
    }
    if let Some(help) = &mistake.help {
        let _ = write!(out, "\n{:gutter$} = help: ", "");
        out.extend(printable(help));
    }
    out
}

fn render_place(excerpt: &Excerpt<'_>, note: &str, gutter: usize) -> String {
    let file: String = printable(excerpt.file).collect();
    let (line, column) = (excerpt.line, excerpt.before.chars().count() + 1);
    let cut = (column - 1).saturating_sub(CONTEXT);
    let whole = key_file::masked(&[excerpt.before, excerpt.marked, excerpt.after].concat());
    let quote: String = printable(&whole)
        .take(column - 1 + 2 * CONTEXT)
        .skip(cut)
        .collect();
    let indent = column - 1 - cut;
    let marks = "^".repeat(excerpt.marked.chars().count().clamp(1, CONTEXT));
    let place = format!(
        "\n{0:gutter$} ┌─ {file}:{line}:{column}\
         \n{line:gutter$} │ {quote}\
         \n{0:gutter$} │ {0:indent$}{marks} {note}",
        ""
    );
    place.trim_end().to_owned()
}
