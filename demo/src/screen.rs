//! Standard output: redrawn in place on a terminal, and a line a second elsewhere.

use std::io::{self, Write};
use std::time::Duration;

use console::{Term, truncate_str};

use crate::view::{self, Scene};

/// The time between two redraws.
pub(crate) const FRAME: Duration = Duration::from_millis(50);

pub(crate) struct Screen {
    terminal: Option<Term>,
    /// The lines above the cursor that the next output replaces.
    transient: usize,
    /// The scene of the last whole second.
    last_second: Option<Scene>,
    /// Values a second in each direction, over that second.
    rates: Option<[f64; 2]>,
}

impl Screen {
    pub(crate) fn new() -> Self {
        Self {
            terminal: Some(Term::stdout()).filter(|term| term.is_term() && !console::is_dumb()),
            transient: 0,
            last_second: None,
            rates: None,
        }
    }

    /// Writes lines that stay.
    pub(crate) fn print(&mut self, lines: &[String]) {
        self.replace(lines.iter().map(String::as_str));
        self.transient = 0;
    }

    /// On a terminal, writes lines that the next output replaces.
    pub(crate) fn redraw(&mut self, lines: &[String]) {
        let Some((rows, columns)) = self.terminal.as_ref().map(Term::size) else {
            return;
        };
        // The cursor cannot find its way back over lines that wrap or scroll away.
        let fitted: Vec<_> = (lines.iter().take(usize::from(rows).saturating_sub(1)))
            .map(|line| truncate_str(line, usize::from(columns).saturating_sub(1), ""))
            .collect();
        self.replace(fitted.iter().map(AsRef::as_ref));
        self.transient = fitted.len();
    }

    pub(crate) fn show(&mut self, scene: &Scene, duration: Duration) {
        let shown = self.last_second.as_ref();
        if scene.elapsed.as_secs() > shown.map_or(0, |shown| shown.elapsed.as_secs()) {
            let rates = scene.rates_since(shown);
            (self.last_second, self.rates) = (Some(scene.clone()), Some(rates));
            if self.terminal.is_none() {
                self.print(&[view::line(scene, rates)]);
            }
        }
        if self.terminal.is_some() {
            let rates = self.rates.unwrap_or_else(|| scene.rates_since(None));
            self.redraw(&view::live(scene, rates, duration));
        }
    }

    fn replace<'a>(&self, lines: impl Iterator<Item = &'a str>) {
        let (mut text, line_end, end) = match self.transient {
            0 => (String::new(), "\n", ""),
            up => (format!("\r\x1b[{up}A"), "\x1b[K\n", "\x1b[J"),
        };
        text.extend(lines.flat_map(|line| [line, line_end]).chain([end]));
        // With nobody reading, the exit status still gives the verdict.
        let mut out = io::stdout();
        let _ = out.write_all(text.as_bytes()).and_then(|()| out.flush());
    }
}
