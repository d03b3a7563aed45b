//! A schedule for people, shells, network controllers and browsers.

pub(crate) mod commands;
mod qcc;
mod text;
mod timeline;

use std::fmt;

/// The most items of a list in a sentence.
const MOST_LISTED: usize = 6;

/// Nanoseconds, exactly, in a form that a configuration takes.
pub(crate) struct Time(pub(crate) u64);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self.0 {
            0 => "0us".to_owned(),
            nanos if nanos.is_multiple_of(1_000_000_000) => decimal(nanos, 9) + "s",
            nanos if nanos >= 1_000_000 && nanos.is_multiple_of(100_000) => {
                decimal(nanos, 6) + "ms"
            }
            nanos => decimal(nanos, 3) + "us",
        };
        f.write_str(&text)
    }
}

/// Bits a second, rounded up to a thousand.
pub(crate) struct Rate(pub(crate) u64);

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.div_ceil(1000) {
            kilobits @ ..1_000_000 => write!(f, "{}Mbit/s", decimal(kilobits, 3)),
            kilobits => write!(f, "{}Gbit/s", decimal(kilobits.div_ceil(1000), 3)),
        }
    }
}

/// `value` divided by ten to the `places`, with no trailing zeros.
fn decimal(value: u64, places: u32) -> String {
    let (unit, width) = (10_u64.pow(places), places as usize);
    let text = format!("{}.{:0width$}", value / unit, value % unit);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

pub(crate) fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    let mut items = items.into_iter();
    let shown: Vec<_> = (items.by_ref().take(MOST_LISTED).map(|it| it.to_string())).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
