//! Durations with a unit, read and shown exactly to the nanosecond.

use std::time::Duration;

use super::{Setting, Text};
use crate::error::{Mistake, quoted};

pub(super) const MICROSECOND: u64 = 1_000;
pub(super) const MILLISECOND: u64 = 1_000 * MICROSECOND;
pub(super) const SECOND: u64 = 1_000 * MILLISECOND;
pub(super) const HOUR: u64 = 3_600 * SECOND;

/// Each unit's nanoseconds and spellings, of which the first is shown. Both the micro sign and the
/// Greek letter mu are in use.
const UNITS: [(u64, &[&str]); 6] = [
    (HOUR, &["h", "hour", "hours"]),
    (60 * SECOND, &["min", "minute", "minutes"]),
    (SECOND, &["s", "sec", "second", "seconds"]),
    (MILLISECOND, &["ms", "msec"]),
    (MICROSECOND, &["us", "\u{b5}s", "\u{3bc}s", "usec"]),
    (1, &["ns", "nsec"]),
];

/// A duration from `MIN` to `MAX` nanoseconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Period<const MIN: u64, const MAX: u64>(pub(crate) Duration);

impl<const MIN: u64, const MAX: u64> Text for Period<MIN, MAX> {
    const EXPECTED: &'static str = "a duration with its unit, in quotes, such as \"10ms\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        match u64::try_from(nanoseconds(text)?) {
            Ok(nanos) if (MIN..=MAX).contains(&nanos) => Ok(Self(Duration::from_nanos(nanos))),
            _ => {
                let [min, max] = [MIN, MAX].map(Duration::from_nanos).map(show);
                Err(Mistake::new(
                    format!("{} is out of range", quoted(text)),
                    format!("give a duration from {min} to {max}"),
                ))
            }
        }
    }
}

impl<const MIN: u64, const MAX: u64> Setting<Period<MIN, MAX>> {
    pub(crate) fn duration(&self) -> Option<Duration> {
        self.value().map(|period| period.0)
    }
}

fn nanoseconds(text: &str) -> Result<u128, Mistake> {
    let wrong = |why: &str, help: &str| Mistake::new(format!("{} {why}", quoted(text)), help);
    let trimmed = text.trim();
    let unit = trimmed.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = &trimmed[..trimmed.len() - unit.len()];
    if unit.starts_with(',') {
        let help = "write a fraction with a point, as in \"0.5ms\", and no thousands separator";
        return Err(wrong("has a comma, which could mean two things", help));
    }
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = format!("{whole}{fraction}").parse::<u64>().ok();
    let scale = u32::try_from(fraction.len()).ok();
    let (Some(digits), Some(scale)) = (digits, scale.and_then(|n| 10_u128.checked_pow(n))) else {
        let help = "write a number that is not negative and a unit, as in \"250us\" or \"0.5ms\"";
        return Err(wrong("is not a duration", help));
    };
    let unit = unit.trim_start().to_lowercase();
    let size = match UNITS.iter().find(|(_, names)| names.contains(&&*unit)) {
        Some(&(size, _)) => size,
        None if unit.is_empty() && digits == 0 => 1,
        None => {
            let why = match unit.as_str() {
                "" => "has no unit",
                _ => "has an unknown unit",
            };
            return Err(wrong(why, "the units are ns, us, ms, s, min and h"));
        }
    };
    let scaled = u128::from(digits) * u128::from(size);
    if !scaled.is_multiple_of(scale) {
        return Err(wrong("is finer than a nanosecond", "round it"));
    }
    Ok(scaled / scale)
}

/// In the largest unit that needs no fraction.
pub(crate) fn show(duration: Duration) -> String {
    let nanos = duration.as_nanos();
    let fits = |size: u64| nanos != 0 && nanos.is_multiple_of(size.into());
    match UNITS.iter().find(|(size, _)| fits(*size)) {
        Some((size, names)) => format!("{}{}", nanos / u128::from(*size), names[0]),
        None => "0s".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_exact_however_they_are_spelled() {
        for (text, nanos) in [
            ("250us", 250_000),
            ("250 \u{b5}s", 250_000),
            (" 250\u{a0}\u{3bc}s ", 250_000),
            ("0.5ms", 500_000),
            (".29 MS", 290_000),
            ("31.25us", 31_250),
            ("1.5min", 90_000_000_000),
            ("0", 0),
        ] {
            assert_eq!(nanoseconds(text).unwrap(), nanos, "{text}");
        }
    }

    #[test]
    fn doubtful_durations_are_refused() {
        for text in [
            "", "ms", "5", "-1ms", "1,5ms", "1.2.3s", "0.5ns", "1m", "1e3us", "1s 5ms",
        ] {
            assert!(nanoseconds(text).is_err(), "{text}");
        }
    }

    #[test]
    fn what_is_shown_reads_back() {
        for text in ["0s", "31250ns", "250us", "1500ms", "90s", "2min", "24h"] {
            assert_eq!(
                show(Period::<0, { u64::MAX }>::parse(text).unwrap().0),
                text
            );
        }
    }
}
