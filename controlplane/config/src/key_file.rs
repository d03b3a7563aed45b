//! Key files, and keeping what they hold out of messages. A mistake gives a place in a key file,
//! and never any of its text.

use std::fs::{self, File};
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use taktgate_plan::plan::{KeyData, MAX_KEYS, Policy};
use taktgate_typefiles::text;
use zeroize::Zeroizing;

use crate::error::Mistake;
use crate::model::Choice;

/// The largest key file, in bytes.
const MAX_FILE: usize = 1 << 20;
/// So many hexadecimal digits in a row are taken for a key, or a part of one.
const SUSPECT_DIGITS: usize = 32;

pub(crate) struct KeyFile {
    /// From 1 to [`MAX_KEYS`].
    pub(crate) keys: Vec<KeyData>,
    /// Whether users who are neither its owner nor in its group may read it.
    pub(crate) is_public: bool,
}

pub(crate) fn read(path: &Path, policy: Policy) -> Result<KeyFile, Mistake> {
    let name = path.display();
    let layout = || {
        let len = policy.key_len();
        format!(
            "a key for {} is {} hexadecimal digits (signing key, encrypting key, key nonce), \
             as `openssl rand -hex {len}` makes them",
            policy.label(),
            2 * len
        )
    };
    let (bytes, is_public) = contents(path).map_err(|error| {
        Mistake::new(
            format!("cannot read {name}: {error}"),
            format!("the path is relative to this file; {}", layout()),
        )
    })?;
    // A comment may be in any code page. Elsewhere, what cannot be decoded is no digit.
    let text = Zeroizing::new(text::decode(&bytes).text);
    let digits = digits(&text).map_err(|(line, column)| {
        Mistake::new(
            format!("{name}:{line}:{column} is not a hexadecimal digit"),
            "a key file holds only digits, white space and `#` comments: no `0x`, and no labels",
        )
    })?;
    let fits = |policy: Policy| digits.len().is_multiple_of(2 * policy.key_len());
    if digits.is_empty() {
        let cause = format!("{name} holds no key in hexadecimal");
        return Err(Mistake::new(cause, layout()));
    }
    if !fits(policy) {
        let cause = format!(
            "{name} has {} digits, which are not whole keys",
            digits.len()
        );
        let help = match Policy::ALL.into_iter().find(|&other| fits(other)) {
            Some(other) => format!(
                "they would suit `policy = \"{}\"`; {}",
                other.label(),
                layout()
            ),
            None => layout(),
        };
        return Err(Mistake::new(cause, help));
    }
    let pairs = digits.as_chunks().0.iter();
    let material = Zeroizing::new(pairs.map(|[high, low]| high << 4 | low).collect::<Vec<_>>());
    let keys = material.chunks(policy.key_len());
    if keys.len() > MAX_KEYS {
        return Err(Mistake::new(
            format!(
                "{name} holds {} keys, and the most is {MAX_KEYS}",
                keys.len()
            ),
            "remove the oldest, and raise `first_token_id` by as many",
        ));
    }
    let keys = keys
        .map(|key| KeyData::new(policy, key))
        .collect::<Result<_, _>>();
    let keys = keys.map_err(|error| Mistake::new(error.to_string(), layout()))?;
    Ok(KeyFile { keys, is_public })
}

/// Also says whether everyone may read the file.
pub(crate) fn contents(path: &Path) -> io::Result<(Zeroizing<Vec<u8>>, bool)> {
    // Asked before opening, which would wait for the writer of a pipe.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    // Never grown, since that would leave a copy behind.
    let len = usize::try_from(metadata.len()).map_or(MAX_FILE, |len| len.min(MAX_FILE));
    let mut bytes = Zeroizing::new(Vec::with_capacity(len + 1));
    File::open(path)?
        .take(MAX_FILE as u64 + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() > MAX_FILE {
        return Err(io::Error::other(format!(
            "it is larger than {} MiB",
            MAX_FILE >> 20
        )));
    }
    Ok((bytes, metadata.permissions().mode() & 0o004 != 0))
}

/// The value of each digit outside the comments, or the line and column of what is not one.
fn digits(text: &str) -> Result<Zeroizing<Vec<u8>>, (usize, usize)> {
    let mut digits = Zeroizing::new(Vec::with_capacity(text.len()));
    for (line, number) in text.lines().zip(1..) {
        for (c, column) in line.chars().take_while(|&c| c != '#').zip(1..) {
            match c.to_digit(16).and_then(|digit| u8::try_from(digit).ok()) {
                Some(digit) => digits.push(digit),
                // Files that were joined have a byte-order mark, or a Ctrl-Z, in the middle.
                None if c.is_whitespace() || matches!(c, '\u{feff}' | '\x1a') => {}
                None => return Err((number, column)),
            }
        }
    }
    Ok(digits)
}

/// Whether this is what a key file holds, given where something else was expected.
pub(crate) fn resembles(text: &str) -> bool {
    digits(text).is_ok_and(|digits| digits.len() >= SUSPECT_DIGITS)
}

/// A line of a configuration, with `*` for each digit of what may be a key that was pasted there,
/// and for each character of a password.
pub(crate) fn masked(line: &str) -> String {
    let mut chars: Vec<_> = line.chars().collect();
    if let Some(secret) = password(line) {
        let first = line[..secret.start].chars().count();
        chars[first..][..line[secret].chars().count()].fill('*');
    }
    let in_key = |c: &char| c.is_ascii_hexdigit() || matches!(c, ' ' | '\t' | ':' | 'x');
    for run in chars.split_mut(|c| !in_key(c)) {
        if run.iter().filter(|c| c.is_ascii_hexdigit()).count() >= SUSPECT_DIGITS {
            (run.iter_mut().filter(|c| c.is_ascii_hexdigit())).for_each(|c| *c = '*');
        }
    }
    chars.into_iter().collect()
}

/// Where a line holds the login of a URL, or the value of a key or element named `password`.
fn password(line: &str) -> Option<Range<usize>> {
    let in_url = line.find("://").map(|at| at + 3).zip(line.rfind('@'));
    let in_url = in_url.map(|(start, end)| start..end);
    let as_value = line.match_indices("password").find_map(|(at, word)| {
        let value = line[at + word.len()..]
            .trim_start()
            .strip_prefix(['=', '>'])?;
        (!line[..at].ends_with('_')).then_some(line.len() - value.len()..line.len())
    });
    as_value.or(in_url.filter(|login| line.get(login.clone()).is_some_and(|it| !it.contains(' '))))
}
