//! Writes indented XML.

use std::fmt::Write;

use taktgate_xtypes::idl::{Argument, escape};

use crate::syntax::split;

pub(crate) type Attributes = Vec<(&'static str, String)>;

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

#[derive(Default)]
pub(crate) struct Markup {
    pub(crate) text: String,
    open: Vec<String>,
    /// Whether the last tag still lacks its `>`.
    is_pending: bool,
}

impl Markup {
    fn line(&mut self) {
        if std::mem::take(&mut self.is_pending) {
            self.text += ">\n";
        }
        self.text += &"  ".repeat(self.open.len());
    }

    pub(crate) fn open(&mut self, tag: &str, attributes: &[(&str, impl AsRef<str>)]) {
        self.line();
        let _ = write!(self.text, "<{tag}");
        for (name, value) in attributes {
            let _ = write!(self.text, " {name}=\"{}\"", escaped(value.as_ref()));
        }
        self.open.push(tag.to_owned());
        self.is_pending = true;
    }

    /// Opens an element that has no attributes.
    pub(crate) fn start(&mut self, tag: &str) {
        self.open(tag, &[] as &[(&str, &str)]);
    }

    pub(crate) fn close(&mut self) {
        let tag = self.open.pop().unwrap_or_default();
        if std::mem::take(&mut self.is_pending) {
            self.text += "/>\n";
        } else {
            self.line();
            let _ = writeln!(self.text, "</{tag}>");
        }
    }

    /// Closes the element that has just been opened, with `text` in it.
    pub(crate) fn close_with(&mut self, text: &str) {
        let tag = self.open.pop().unwrap_or_default();
        self.is_pending = false;
        let _ = writeln!(self.text, ">{}</{tag}>", escaped(text));
    }

    pub(crate) fn empty(&mut self, tag: &str, attributes: &[(&str, impl AsRef<str>)]) {
        self.open(tag, attributes);
        self.close();
    }

    pub(crate) fn comment(&mut self, text: &'static str) {
        self.line();
        let _ = writeln!(self.text, "<!-- {text} -->");
    }
}

/// Whether XML 1.0 has a way to write the character.
pub(crate) fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// With a reference for all that a parser would change, or a terminal would act on.
fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => out += "&amp;",
            '<' => out += "&lt;",
            '>' => out += "&gt;",
            '"' => out += "&quot;",
            _ if !is_legal(c) => out.push(char::REPLACEMENT_CHARACTER),
            _ if matches!(c, '\\' | '\'') || c.escape_debug().len() == 1 => out.push(c),
            _ => _ = write!(out, "&#x{:X};", u32::from(c)),
        }
    }
    out
}

/// The value of an annotation or a label, as the value of an attribute.
pub(crate) fn value(argument: &Argument) -> String {
    match argument {
        Argument::None => "true".into(),
        Argument::Word(word) => (*word).into(),
        Argument::Text(text) if text.starts_with('"') || !text.chars().all(is_legal) => {
            taktgate_xtypes::idl::quote(text, '"')
        }
        Argument::Text(text) | Argument::Constant(text) => text.clone(),
        Argument::Literal(name) => match split(name).1 {
            name if name.starts_with('_') || name == "default" => escape(name),
            name if ["true", "false"].contains(&&*name.to_ascii_lowercase()) => escape(name),
            name => name.into(),
        },
    }
}
