//! One event as one entry of the log.

use std::fmt::{self, Write};
use std::time::SystemTime;

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Level};

/// The longest message or field, in bytes.
const LONGEST: usize = 32 << 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Format {
    Text {
        colour: bool,
    },
    /// Text with no time, and with the level as the journal's priority.
    Journal,
    Json,
}

pub(super) struct Entry {
    level: Level,
    /// The module that it comes from.
    target: String,
    message: String,
    fields: Vec<(&'static str, Value)>,
}

impl Entry {
    pub(super) fn new(level: Level, message: String) -> Self {
        Self {
            level,
            target: module_path!().into(),
            message,
            fields: Vec::new(),
        }
    }

    pub(super) fn of(event: &Event<'_>) -> Self {
        let mut entry = Self::new(*event.metadata().level(), String::new());
        entry.target = event.metadata().target().into();
        event.record(&mut entry);
        entry
    }

    /// It ends with a line feed.
    pub(super) fn render(self, format: Format, process: &str) -> String {
        let time = humantime::format_rfc3339_micros(SystemTime::now().max(SystemTime::UNIX_EPOCH));
        let (priority, hue) = match self.level {
            Level::ERROR => (3, 31),
            Level::WARN => (4, 33),
            Level::INFO => (6, 32),
            _ => (7, 34),
        };
        let level = self.level.as_str();
        // A line that is indented belongs to the one before, so no text can pose as an entry.
        let (head, indent) = match format {
            Format::Json => return self.json(&time.to_string(), process),
            Format::Journal => (format!("<{priority}>"), format!("<{priority}>    ")),
            Format::Text { colour: false } => (format!("{time} {level:>5} "), "    ".into()),
            Format::Text { colour: true } => (
                format!("\x1b[2m{time}\x1b[0m \x1b[{hue}m{level:>5}\x1b[0m "),
                "    ".into(),
            ),
        };
        let mut text = match self.level > Level::INFO {
            true => format!("{}: {}", self.target, self.message),
            false => self.message,
        };
        for (name, value) in &self.fields {
            let _ = write!(text, " {name}={value}");
        }
        let mut line = head;
        for character in text.trim_end().chars() {
            match character {
                '\n' => line.extend(["\n", &indent]),
                '"' | '\'' | '\\' => line.push(character),
                _ => line.extend(character.escape_debug()),
            }
        }
        line + "\n"
    }

    fn json(self, time: &str, process: &str) -> String {
        let fixed = [
            ("time", time),
            ("level", &self.level.as_str().to_lowercase()),
            ("process", process),
            ("target", &self.target),
            ("message", &self.message),
        ]
        .map(|(name, text)| (name, Value::from(text)));
        let members = self.fields.into_iter().chain(fixed);
        let object = Map::from_iter(members.map(|(name, value)| (name.to_owned(), value)));
        format!("{}\n", Value::Object(object))
    }
}

impl Visit for Entry {
    fn record_str(&mut self, field: &Field, text: &str) {
        let mut kept = text[..text.floor_char_boundary(LONGEST)].to_owned();
        if kept.len() < text.len() {
            kept.push('…');
        }
        match field.name() {
            "message" => self.message = kept,
            // These say where in a library that uses the `log` crate it comes from.
            "log.target" => self.target = kept,
            name if name.starts_with("log.") => {}
            name => self.fields.push((name, kept.into())),
        }
    }

    fn record_u64(&mut self, field: &Field, number: u64) {
        if !field.name().starts_with("log.") {
            self.fields.push((field.name(), number.into()));
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAME: &str = "\x1b[2J\u{9b}\u{202e}\r\n<3>\"é\"";

    fn render(format: Format) -> String {
        let mut entry = Entry::new(Level::WARN, format!("found {NAME}"));
        entry.fields.push(("item", "a\nb".into()));
        entry.render(format, "dataplane")
    }

    #[test]
    fn a_name_can_neither_steer_a_terminal_nor_pose_as_an_entry() {
        let expected = r#"<4>found \u{1b}[2J\u{9b}\u{202e}\r
<4>    <3>"é" item="a\nb"
"#;
        assert_eq!(render(Format::Journal), expected);
        let text = render(Format::Text { colour: false });
        let (_, text) = text.split_once("Z  WARN ").unwrap();
        assert_eq!(text, expected.replace("<4>", ""));
    }

    #[test]
    fn json_is_one_line_that_keeps_the_name() {
        let line = render(Format::Json);
        assert_eq!(line.lines().count(), 1);
        let entry: Value = serde_json::from_str(&line).unwrap();
        assert_eq!(entry["message"], format!("found {NAME}"));
        assert_eq!([&entry["level"], &entry["item"]], ["warn", "a\nb"]);
    }
}
