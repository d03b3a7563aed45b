//! From values to JSON text.

mod builtin;
mod structure;

use std::collections::HashMap;
use std::fmt::Display;
use std::io::Write;

use serde::Serialize;
use taktgate_uadp::NodeId;
use taktgate_uadp::plain::Variant;

use crate::masks::Encoding;
use crate::text::Namespaces;

/// The DataType of each structure in a dataset, by name.
pub(crate) type TypeIds = HashMap<String, NodeId>;

/// A value in the VerboseEncoding, with no word of its type.
pub fn verbose_text(value: &Variant) -> String {
    let mut out = Vec::new();
    Writer::new(&mut out, Encoding::Verbose).shaped(value, Writer::value);
    String::from_utf8_lossy(&out).into_owned()
}

/// Appends to a buffer, and places commas by the byte that stands last in it.
pub(crate) struct Writer<'a> {
    out: &'a mut Vec<u8>,
    pub(crate) encoding: Encoding,
    /// RawData: no value says what type it has.
    pub(crate) raw: bool,
    namespaces: &'a Namespaces,
    /// The ids of a dataset's structures, and the namespaces of those ids alone.
    pub(crate) types: Option<(&'a TypeIds, &'a Namespaces)>,
    /// How many binary bodies are being written out as JSON, one within the other.
    unpacking: usize,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>, encoding: Encoding) -> Self {
        Self {
            out,
            encoding,
            raw: false,
            namespaces: const { &Namespaces::NONE },
            types: None,
            unpacking: 0,
        }
    }

    /// A writer to the same buffer, for values whose namespace indices refer to `namespaces`.
    pub(crate) fn with_namespaces<'b>(&'b mut self, namespaces: &'b Namespaces) -> Writer<'b> {
        Writer {
            namespaces,
            ..Writer::new(self.out, self.encoding)
        }
    }

    pub(crate) fn verbatim(&mut self, json: &[u8]) {
        self.out.extend_from_slice(json);
    }

    pub(crate) fn null(&mut self) {
        self.verbatim(b"null");
    }

    /// A string, a finite number or a Boolean.
    pub(crate) fn plain(&mut self, value: &(impl Serialize + ?Sized)) {
        // Neither those values nor a Vec can fail.
        let _ = serde_json::to_writer(&mut *self.out, value);
    }

    /// A string with no character that needs an escape.
    pub(crate) fn quoted(&mut self, text: impl Display) {
        // Writing to a Vec cannot fail.
        let _ = write!(self.out, "\"{text}\"");
    }

    pub(crate) fn object(&mut self, members: impl FnOnce(&mut Self)) {
        self.out.push(b'{');
        members(self);
        self.out.push(b'}');
    }

    /// Starts a member, whose value must follow.
    pub(crate) fn name(&mut self, name: &str) -> &mut Self {
        if self.out.last() != Some(&b'{') {
            self.out.push(b',');
        }
        self.plain(name);
        self.out.push(b':');
        self
    }

    pub(crate) fn optional(&mut self, name: &str, value: Option<impl Serialize>) {
        if let Some(value) = value {
            self.name(name).plain(&value);
        }
    }

    pub(crate) fn array<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        self.out.push(b'[');
        for (position, item) in items.into_iter().enumerate() {
            if position > 0 {
                self.out.push(b',');
            }
            write(self, item);
        }
        self.out.push(b']');
    }
}
