//! Text files as people save them. Every format that users write is decoded here.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, WINDOWS_1252};

/// The largest file, in bytes.
pub const MAX_FILE: u64 = 16 << 20;

/// The text of a file, with no byte-order mark, and with `\n` at the end of each line.
#[derive(Debug)]
pub struct Text {
    /// U+FFFD stands for what could not be read.
    pub text: String,
    /// Why the file is not to be used, and where in `text` that shows.
    pub flaw: Option<(Flaw, usize)>,
    /// Whether any of it was read as Windows-1252 for not being Unicode.
    pub is_guessed: bool,
    /// The first character of a value that another code page would have made another one.
    guess: Option<usize>,
}

/// Why a file is not text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    /// It has NUL bytes.
    Binary,
    /// It is in UTF-32.
    Utf32,
    /// Its UTF-16 ends within a character, or has half of a pair.
    Damaged,
}

impl Flaw {
    /// What a user is told.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Binary => "this is a binary file",
            Self::Utf32 => "this file is in UTF-32",
            Self::Damaged => "this file's UTF-16 is damaged or cut off",
        }
    }
}

impl Text {
    /// What to tell the user of the file `name`, if its code page had to be guessed and matters.
    pub fn warning(&self, name: &str) -> Option<String> {
        let (head, tail) = self.text.split_at(self.guess?);
        Some(format!(
            "{name}:{}: the file is not UTF-8, and {:?} is how Windows-1252 reads it; \
             save the file as UTF-8",
            head.matches('\n').count() + 1,
            tail.chars().next()?
        ))
    }
}

/// Fails with [`io::ErrorKind::FileTooLarge`] beyond [`MAX_FILE`].
pub fn read(path: &Path) -> io::Result<Text> {
    read_bytes(path).map(|bytes| decode(&bytes))
}

/// The same, for a file that may not be text.
pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    (File::open(path)?.take(MAX_FILE + 1)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE {
        let cause = format!("it is larger than {} MiB", MAX_FILE >> 20);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause));
    }
    Ok(bytes)
}

/// Reads UTF-8, UTF-16, the encoding that an XML declaration names, or else Windows-1252.
///
/// Unless there is an XML declaration, the result is the only copy made, so a caller can wipe it.
pub fn decode(bytes: &[u8]) -> Text {
    let mut out = Lines {
        // No byte makes more than three, so it never moves.
        text: String::with_capacity(3 * bytes.len()),
        after_return: false,
        is_guessed: false,
        guess: None,
        context: Context::Plain,
    };
    let flaw = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Some((Flaw::Utf32, 0)),
        [0xef, 0xbb, 0xbf, rest @ ..] => out.bytes(rest),
        [0xff, 0xfe, rest @ ..] => out.utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => out.utf16(rest, u16::from_be_bytes),
        // Each format starts with ASCII, which shows the byte order where no mark does.
        [b'\t'..0x7f, 0, 1..=0xff, _, ..] => out.utf16(bytes, u16::from_le_bytes),
        [0, b'\t'..0x7f, _, 1..=0xff, ..] => out.utf16(bytes, u16::from_be_bytes),
        _ if bytes.iter().take(16).any(|&byte| byte == 0) => Some((Flaw::Binary, 0)),
        _ => match declared(bytes) {
            Some(encoding) => out.bytes(encoding.decode_without_bom_handling(bytes).0.as_bytes()),
            None => out.bytes(bytes),
        },
    };
    // Old DOS tools end a file with Ctrl-Z.
    out.text.truncate(out.text.trim_end_matches('\x1a').len());
    Text {
        text: out.text,
        flaw,
        is_guessed: out.is_guessed,
        guess: out.guess,
    }
}

/// The code page in an XML declaration. One that the bytes belie is not believed, since editors
/// convert a file and leave its declaration.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let rest = bytes.strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(rest.split(|&byte| byte == b'>').next()?).ok()?;
    let label = declaration.split_once("encoding")?.1.split(['"', '\'']);
    let encoding = Encoding::for_label(label.into_iter().nth(1)?.as_bytes())?;
    let is_code_page = encoding.output_encoding() != encoding_rs::UTF_8;
    (is_code_page && str::from_utf8(bytes).is_err()).then_some(encoding)
}

/// Where in its line a character is, in terms that hold for every format.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    Plain,
    /// Within quotes or an XML element, up to this character.
    Value(char),
    Comment,
}

struct Lines {
    text: String,
    after_return: bool,
    is_guessed: bool,
    guess: Option<usize>,
    context: Context,
}

impl Lines {
    fn push(&mut self, c: char) {
        let is_second_half = self.after_return && c == '\n';
        self.after_return = c == '\r';
        // Files that were joined have a byte-order mark at the start of a line.
        let is_mark = c == '\u{feff}' && self.text.chars().next_back().is_none_or(|c| c == '\n');
        if is_second_half || is_mark {
            return;
        }
        self.context = match (self.context, c) {
            (_, '\r' | '\n') => Context::Plain,
            (Context::Value(end), _) if c == end => Context::Plain,
            (Context::Plain, '"' | '\'') => Context::Value(c),
            (Context::Plain, '>') if self.text.starts_with('<') => Context::Value('<'),
            (Context::Plain, '#' | '!') => Context::Comment,
            (Context::Plain, '/' | '*') if self.text.ends_with('/') => Context::Comment,
            (context, _) => context,
        };
        self.text.push(if c == '\r' { '\n' } else { c });
    }

    fn bytes(&mut self, bytes: &[u8]) -> Option<(Flaw, usize)> {
        for chunk in bytes.utf8_chunks() {
            chunk.valid().chars().for_each(|c| self.push(c));
            let (guessed, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
            for c in guessed.chars() {
                self.is_guessed = true;
                // The Windows code pages of one byte agree on these.
                let is_sure = matches!(c, '\u{b5}' | '\u{b0}' | '\u{a0}');
                if matches!(self.context, Context::Value(_)) && !is_sure {
                    self.guess.get_or_insert(self.text.len());
                }
                self.push(c);
            }
        }
        None
    }

    fn utf16(&mut self, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<(Flaw, usize)> {
        let (pairs, odd) = bytes.as_chunks();
        let chars = char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok);
        let mut flaw = None;
        for c in chars.chain(odd.first().map(|_| None)) {
            if c.is_none() {
                flaw.get_or_insert((Flaw::Damaged, self.text.len()));
            }
            self.push(c.unwrap_or(char::REPLACEMENT_CHARACTER));
        }
        flaw
    }
}
