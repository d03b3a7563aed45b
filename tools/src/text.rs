//! Text for a terminal, whatever the network sent.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value as Json;

/// A longer cell does not widen its column.
const MAX_COLUMN: usize = 64;
/// The most bytes shown of an opaque value.
const MAX_BYTES: usize = 64;

/// Control characters, and those that hide or reorder their neighbours.
fn is_hidden(c: char) -> bool {
    !matches!(c, '\\' | '\'' | '"') && c.escape_debug().len() > 1
}

/// `text` on one line, with all that a terminal would act on escaped.
pub(crate) fn safe(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match is_hidden(c) {
            true => out.extend(c.escape_debug()),
            false => out.push(c),
        }
    }
    out
}

/// One line of JSON. JSON itself lets C1 controls and direction overrides stand unescaped.
pub(crate) fn write_json(out: &mut impl Write, json: &Json) -> io::Result<()> {
    let mut line = String::new();
    for c in json.to_string().chars() {
        if is_hidden(c) {
            for unit in c.encode_utf16(&mut [0; 2]) {
                let _ = write!(line, "\\u{unit:04x}");
            }
        } else {
            line.push(c);
        }
    }
    writeln!(out, "{line}")
}

/// Leaves out the members that are null.
pub(crate) fn present(mut object: Json) -> Json {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, member| !member.is_null());
    }
    object
}

/// JSON without the quotes around names.
pub(crate) fn compact(json: &Json) -> String {
    match json {
        Json::Object(members) => {
            let member = |(name, value): (&String, _)| format!("{name}: {}", compact(value));
            format!("{{{}}}", join(members.iter().map(member), ", "))
        }
        Json::Array(items) => format!("[{}]", join(items.iter().map(compact), ", ")),
        other => other.to_string(),
    }
}

pub(crate) fn join(items: impl IntoIterator<Item = impl ToString>, between: &str) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(between)
}

/// `name value`, if there is a value.
pub(crate) fn named(name: &str, value: Option<impl ToString>) -> Option<String> {
    Some(format!("{name} {}", value?.to_string()))
}

/// `word`, if it applies.
pub(crate) fn flag(applies: bool, word: &str) -> Option<String> {
    applies.then(|| word.to_owned())
}

/// The facts that there are, on one line.
pub(crate) fn facts(all: impl IntoIterator<Item = Option<String>>) -> String {
    join(all.into_iter().flatten(), ", ")
}

/// `1 frame`, `2 frames`.
pub(crate) fn count<N: ToString>(number: N, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// The start of an opaque value in hex.
pub(crate) fn bytes(bytes: &[u8]) -> String {
    match bytes.get(..MAX_BYTES).filter(|_| bytes.len() > MAX_BYTES) {
        Some(start) => format!("0x{}... ({} bytes)", hex::encode(start), bytes.len()),
        None => format!("0x{}", hex::encode(bytes)),
    }
}

/// RFC 3339 without trailing zeros, for the years 1970 to 9999.
pub(crate) fn time(since_1970: Duration) -> Option<String> {
    let mut text = String::new();
    let time = humantime::format_rfc3339_nanos(UNIX_EPOCH.checked_add(since_1970)?);
    write!(text, "{time}").ok()?;
    let text = text.trim_end_matches('Z').trim_end_matches('0');
    Some(format!("{}Z", text.trim_end_matches('.')))
}

/// Lines for people. All text passes through [`safe`] here, so its makers need not care.
#[derive(Debug, Default)]
pub(crate) struct Page(String);

impl Page {
    pub(crate) fn line(&mut self, depth: usize, text: impl AsRef<str>) {
        self.0.extend(std::iter::repeat_n("  ", depth));
        self.0.push_str(safe(text.as_ref()).trim_end());
        self.0.push('\n');
    }

    /// Aligns the columns, and leaves out those that are empty.
    pub(crate) fn table<const N: usize>(
        &mut self,
        depth: usize,
        rows: impl IntoIterator<Item = [String; N]>,
    ) {
        let rows: Vec<_> = (rows.into_iter())
            .map(|row| row.map(|cell| safe(&cell)))
            .collect();
        let widths: [_; N] = std::array::from_fn(|column| {
            let widest = rows.iter().map(|row| row[column].chars().count()).max();
            widest.unwrap_or(0).min(MAX_COLUMN)
        });
        for row in &rows {
            let cells = row.iter().zip(widths).filter(|(_, width)| *width > 0);
            let cells = cells.map(|(cell, width)| format!("{cell:width$}"));
            self.line(depth, join(cells, "  "));
        }
    }

    /// All of `bytes` in hex.
    pub(crate) fn dump(&mut self, depth: usize, bytes: &[u8]) {
        for row in bytes.chunks(32) {
            self.line(depth, join(row.chunks(4).map(hex::encode), " "));
        }
    }

    pub(crate) fn finish(self) -> String {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_are_escaped_and_letters_are_not() {
        let text = "Straße \"a\"\n\x1b[2J\u{9b}\u{202e}";
        assert_eq!(safe(text), r#"Straße "a"\n\u{1b}[2J\u{9b}\u{202e}"#);
        let mut line = Vec::new();
        write_json(&mut line, &text.into()).unwrap();
        assert_eq!(serde_json::from_slice::<String>(&line).unwrap(), text);
        assert!(!String::from_utf8(line).unwrap().contains('\u{9b}'));
    }

    #[test]
    fn times_lose_only_zeros_and_have_a_limit() {
        let at = |millis| time(Duration::from_millis(millis));
        assert_eq!(at(10_000).unwrap(), "1970-01-01T00:00:10Z");
        assert_eq!(at(1_250).unwrap(), "1970-01-01T00:00:01.25Z");
        assert_eq!(at(u64::MAX), None);
    }
}
