//! The files of a configuration: read and decoded in this one place, and kept to be quoted.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use zeroize::Zeroizing;

use crate::error::Mistake;

/// The largest file, in bytes.
const MAX_FILE: u64 = 16 << 20;

/// Where a setting came from: a range of bytes in one of the [`Sources`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Debug)]
struct Source {
    name: String,
    text: String,
}

/// The text of each file that has been read.
#[derive(Debug, Default)]
pub(crate) struct Sources(Vec<Source>);

/// The line on which an [`Origin`] starts, cut in three by it.
pub(crate) struct Excerpt<'a> {
    pub(crate) file: &'a str,
    pub(crate) line: usize,
    pub(crate) before: &'a str,
    pub(crate) marked: &'a str,
    pub(crate) after: &'a str,
}

impl Sources {
    /// Reads a file, and gives its text and the origin of its start.
    pub(crate) fn read(&mut self, path: &Path) -> Result<(&str, Origin), Mistake> {
        let name = path.display().to_string();
        let bytes = read_bounded(path, &name)?;
        let start = Origin {
            source: self.0.len(),
            start: 0,
            end: 0,
        };
        let (text, fault) = match decode(&bytes) {
            Ok(text) => (text, None),
            Err((text, mistake)) => (text, Some(mistake)),
        };
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        self.0.push(Source { name, text });
        let text = &self.0[start.source].text;
        match fault {
            // Old DOS tools end a file with Ctrl-Z.
            None => Ok((text.trim_end_matches('\x1a'), start)),
            Some(mistake) => {
                let at = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
                Err(mistake.at(start.with(at..at)))
            }
        }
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

fn read_bounded(path: &Path, name: &str) -> Result<Vec<u8>, Mistake> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            Mistake::new(
                format!("cannot read {name}: {error}"),
                "give the path of a TOML file that this user may read",
            )
        })?;
    if bytes.len() as u64 > MAX_FILE {
        return Err(Mistake::new(
            format!("{name} is larger than {} MiB", MAX_FILE >> 20),
            "split it up: several files merge into one configuration",
        ));
    }
    Ok(bytes)
}

/// A failure comes with the text to quote, in which U+FFFD stands for what could not be read.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, (String, Mistake)> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err((String::new(), not_unicode("this file is in UTF-32")))
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // TOML starts with ASCII, which shows the byte order where no mark does.
        [b'\t'..0x7f, 0, 1..=0xff, _, ..] => utf16(bytes, u16::from_le_bytes),
        [0, b'\t'..0x7f, _, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes),
        _ if bytes.iter().take(16).any(|&byte| byte == 0) => Err((
            String::new(),
            Mistake::unsupported(
                "a binary file, such as a Part 14 configuration file,",
                "write the configuration in TOML",
            ),
        )),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<String, (String, Mistake)> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let cause = format!(
            "the byte 0x{:02X} is not UTF-8: the file may be in a code page such as Windows-1252",
            bytes[error.valid_up_to()]
        );
        (String::from_utf8_lossy(bytes).into(), not_unicode(cause))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, (String, Mistake)> {
    let (pairs, odd) = bytes.as_chunks();
    let units = Zeroizing::new(pairs.iter().copied().map(unit).collect::<Vec<_>>());
    match String::from_utf16(&units) {
        Ok(text) if odd.is_empty() => Ok(text),
        _ => Err((
            String::from_utf16_lossy(&units) + "\u{fffd}",
            not_unicode("this file's UTF-16 is damaged or cut off"),
        )),
    }
}

fn not_unicode(cause: impl Into<String>) -> Mistake {
    Mistake::new(cause, "save the file as UTF-8")
}
