//! Numbers and tables for people.

use std::fmt;

/// Shows a count with its thousands set apart.
#[derive(Debug, Clone, Copy)]
pub struct Count(pub u64);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = self.0.to_string();
        for at in (1..text.len()).rev().skip(2).step_by(3) {
            text.insert(at, ',');
        }
        f.pad(&text)
    }
}

/// Shows a time to three digits, in the unit that suits it.
#[derive(Debug, Clone, Copy)]
pub struct Nanoseconds(pub u64);

impl fmt::Display for Nanoseconds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scale, unit) = match self.0 {
            0..1_000 => return f.pad(&format!("{} ns", self.0)),
            1_000..999_500 => (1e3, "µs"),
            999_500..999_500_000 => (1e6, "ms"),
            _ => (1e9, "s"),
        };
        let value = self.0 as f64 / scale;
        let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
        f.pad(&format!("{value:.decimals$} {unit}"))
    }
}

/// Escapes all that a terminal would act on or hide, since peers choose some of the text.
pub(super) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '"' | '\'' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    shown
}

/// Cuts text from the network, so that it cannot push a table off the screen.
pub(super) fn shortened(text: &str) -> String {
    match text.char_indices().nth(64) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

/// Aligned columns, with notes under a row. A table with no rows shows nothing.
pub(super) struct Table<const N: usize> {
    /// A heading that starts with `>` aligns its column to the right.
    headings: [&'static str; N],
    rows: Vec<([String; N], Vec<String>)>,
}

impl<const N: usize> Table<N> {
    pub(super) fn new(headings: [&'static str; N]) -> Self {
        Self {
            headings,
            rows: Vec::new(),
        }
    }

    pub(super) fn row(&mut self, cells: [&dyn fmt::Display; N]) {
        let cells = cells.map(|cell| printable(&cell.to_string()));
        self.rows.push((cells, Vec::new()));
    }

    /// Adds a line under the last row, unless `text` is empty.
    pub(super) fn note(&mut self, label: &str, text: &str) {
        if let Some((_, notes)) = self.rows.last_mut().filter(|_| !text.is_empty()) {
            notes.push(printable(&format!("{label}: {text}")));
        }
    }
}

impl<const N: usize> fmt::Display for Table<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.rows.is_empty() {
            return Ok(());
        }
        let titles = self
            .headings
            .map(|text| text.trim_start_matches('>').into());
        let head = (titles, Vec::new());
        let lines = || [&head].into_iter().chain(&self.rows);
        let mut widths = [0; N];
        for (cells, _) in lines() {
            for (width, cell) in widths.iter_mut().zip(cells) {
                *width = cell.chars().count().max(*width);
            }
        }
        writeln!(f)?;
        for (cells, notes) in lines() {
            let mut line = String::new();
            for ((cell, width), heading) in cells.iter().zip(widths).zip(self.headings) {
                // Not by format width, which panics past 65,535.
                let gap = " ".repeat(width - cell.chars().count());
                match heading.starts_with('>') {
                    true => line.extend([&gap, cell, "  "]),
                    false => line.extend([cell, &gap, "  "]),
                }
            }
            writeln!(f, "{}", line.trim_end())?;
            for note in notes {
                writeln!(f, "  {note}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_grouped_by_thousands() {
        let shown = [0, 999, 1000, 123_456, 1_234_567].map(|n| Count(n).to_string());
        assert_eq!(shown, ["0", "999", "1,000", "123,456", "1,234,567"]);
    }

    #[test]
    fn times_keep_three_digits() {
        let times = [999, 1_234, 9_996, 99_960, 999_600, 12_300_000_000];
        assert_eq!(
            times.map(|ns| Nanoseconds(ns).to_string()),
            [
                "999 ns", "1.23 µs", "10.0 µs", "100 µs", "1.00 ms", "12.3 s"
            ]
        );
    }

    #[test]
    fn columns_align_and_control_characters_are_escaped() {
        let mut table = Table::new(["NAME", ">SENT"]);
        table.row([&"\u{1b}[2J", &1]);
        table.note("why", "a\nb\u{9b}\u{202e} \"é\"");
        table.note("dropped", "");
        let expected = r#"
NAME       SENT
\u{1b}[2J     1
  why: a\nb\u{9b}\u{202e} "é"
"#;
        assert_eq!(table.to_string(), expected);
    }
}
