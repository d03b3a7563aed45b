//! The files of a configuration: read in this one place, and kept to be quoted.

use std::io;
use std::ops::Range;
use std::path::Path;

use taktgate_typefiles::text::{self, Flaw, MAX_FILE};

use crate::error::{Mistake, Report};

/// Where a setting came from: a range of bytes in one of the [`Sources`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Origin {
    source: usize,
    start: usize,
    end: usize,
}

impl Origin {
    /// Another range of the same source.
    pub(crate) fn with(self, Range { start, end }: Range<usize>) -> Self {
        Self { start, end, ..self }
    }
}

#[derive(Debug, Clone)]
struct Source {
    name: String,
    text: String,
}

/// The text of each file that has been read.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sources(Vec<Source>);

/// What a file holds.
pub(crate) enum Content {
    /// It is among the [`Sources`], and starts here.
    Text(Origin),
    /// A binary configuration file.
    Part14(Vec<u8>),
}

/// The line on which an [`Origin`] starts, cut in three by it.
pub(crate) struct Excerpt<'a> {
    pub(crate) file: &'a str,
    pub(crate) line: usize,
    pub(crate) before: &'a str,
    pub(crate) marked: &'a str,
    pub(crate) after: &'a str,
}

impl Sources {
    pub(crate) fn read(&mut self, path: &Path, report: &mut Report) -> Option<Content> {
        let name = path.display().to_string();
        let bytes = report.ok(text::read_bytes(path).map_err(|error| unreadable(&name, &error)))?;
        if taktgate_part14::is_binary_file(&bytes) {
            return Some(Content::Part14(bytes));
        }
        let file = text::decode(&bytes);
        file.warning(&name).inspect(|warning| report.warn(warning));
        let start = self.add(name, file.text);
        let Some((flaw, at)) = file.flaw else {
            return Some(Content::Text(start));
        };
        let mistake = match flaw {
            Flaw::Binary => Mistake::new(
                "this is a binary file, and not a Part 14 configuration file",
                "such a file is an ExtensionObject that holds a UABinaryFileDataType",
            ),
            _ => Mistake::new(flaw.cause(), "save the file as UTF-8"),
        };
        report.add(mistake.at(start.with(at..at)));
        None
    }

    /// Keeps a file that was read elsewhere, and gives the origin of its start.
    pub(crate) fn add(&mut self, name: String, text: String) -> Origin {
        self.0.push(Source { name, text });
        Origin {
            source: self.0.len() - 1,
            start: 0,
            end: 0,
        }
    }

    /// The name and the text of the file that an origin is in, and its range there.
    pub(crate) fn whole(&self, origin: Origin) -> (&str, &str, Range<usize>) {
        let Source { name, text } = &self.0[origin.source];
        (name, text, origin.start..origin.end)
    }

    /// Takes time in proportion to the file, so it is for the few mistakes that are shown.
    pub(crate) fn excerpt(&self, origin: Origin) -> Excerpt<'_> {
        let Source { name, text } = &self.0[origin.source];
        let (head, tail) = text.split_at(text.floor_char_boundary(origin.start));
        let rest = tail.split('\n').next().unwrap_or("");
        let length = rest.floor_char_boundary(origin.end.saturating_sub(head.len()));
        let (marked, after) = rest.split_at(length);
        Excerpt {
            file: name,
            line: head.matches('\n').count() + 1,
            before: head.rsplit('\n').next().unwrap_or(""),
            marked,
            after,
        }
    }
}

fn unreadable(name: &str, error: &io::Error) -> Mistake {
    match error.kind() {
        io::ErrorKind::FileTooLarge => Mistake::new(
            format!("{name} is larger than {} MiB", MAX_FILE >> 20),
            "split it up: several files merge into one configuration",
        ),
        _ => Mistake::new(
            format!("cannot read {name}: {error}"),
            "give the path of a TOML, XML or Part 14 file that this user may read",
        ),
    }
}
