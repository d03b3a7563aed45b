//! What is wrong with a file, and where.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

/// The most characters of a user's text that a message repeats.
const MAX_QUOTED: usize = 100;

/// A file that has been read.
#[derive(Debug)]
pub struct File {
    /// Its path, as it was given.
    pub name: String,
    /// All of its text.
    pub text: String,
}

/// A range of bytes in a file.
#[derive(Debug, Clone)]
pub struct Place {
    /// The file.
    pub file: Arc<File>,
    /// The bytes of its text.
    pub range: Range<usize>,
}

impl Place {
    /// Another range of the same file.
    pub(crate) fn with(&self, range: Range<usize>) -> Self {
        Self {
            file: self.file.clone(),
            range,
        }
    }

    pub(crate) fn error(&self, cause: impl Into<String>) -> Error {
        Error::new(cause).at(self)
    }
}

/// `file:line`
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let File { name, text } = &*self.file;
        let head = text.bytes().take(self.range.start);
        write!(f, "{name}:{}", head.filter(|&b| b == b'\n').count() + 1)
    }
}

/// The first mistake in the input. It displays as `file:line: cause; help`.
#[derive(Debug, Clone)]
pub struct Error {
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub help: Option<String>,
    /// Absent if a file could not be read at all.
    pub place: Option<Place>,
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            help: None,
            place: None,
        }
    }

    /// Places the mistake, unless it has a more exact place already.
    pub(crate) fn at(mut self, place: &Place) -> Self {
        self.place.get_or_insert_with(|| place.clone());
        self
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Suggests the known word that `word` is a slip for, if there is one.
    pub(crate) fn suggest<'a>(self, word: &str, known: impl Iterator<Item = &'a str>) -> Self {
        let last = |name: &str| name.rsplit(':').next().unwrap_or(name).to_lowercase();
        let word = last(word);
        let near = known.filter(|other| word.len().max(other.len()) <= 2 * MAX_QUOTED);
        let scored = near.map(|other| (strsim::osa_distance(&word, &last(other)), other));
        match scored.min() {
            Some((edits, other)) if edits <= (word.len() / 3).clamp(1, 3) => {
                self.help(format!("did you mean {}?", quoted(other)))
            }
            _ => self,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = &self.place {
            write!(f, "{place}: ")?;
        }
        f.write_str(&self.cause)?;
        self.help.iter().try_for_each(|help| write!(f, "; {help}"))
    }
}

impl std::error::Error for Error {}

/// A user's text in quotes, escaped, and cut short if it is long.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED) {
        None => format!("{text:?}"),
        Some((end, _)) => format!("{:?}…", &text[..end]),
    }
}
