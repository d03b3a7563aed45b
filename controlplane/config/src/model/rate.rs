//! Bit rates with a unit.

use super::Text;
use crate::error::{Mistake, quoted};

/// From 1 Mbit/s to 1 Tbit/s, in bits a second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct BitRate(pub(crate) u64);

impl Text for BitRate {
    const EXPECTED: &'static str = "a bit rate with its unit, in quotes, such as \"1Gbit/s\"";

    fn parse(text: &str) -> Result<Self, Mistake> {
        let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        let number = &text[..text.len() - unit.len()];
        let exponent = match unit.trim().to_lowercase().as_str() {
            "mbit/s" | "mbit" | "mbps" => Some(6),
            "gbit/s" | "gbit" | "gbps" => Some(9),
            _ => None,
        };
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits = exponent.filter(|&exponent| fraction.len() <= exponent);
        digits
            .and_then(|width| format!("{whole}{fraction:0<width$}").parse().ok())
            .filter(|rate| (1_000_000..=1_000_000_000_000).contains(rate))
            .map(Self)
            .ok_or_else(|| {
                let help = "give 1Mbit/s to 1000Gbit/s, as in \"100Mbit/s\" or \"2.5Gbit/s\"";
                Mistake::new(
                    format!("{} is not a link speed or bandwidth", quoted(text)),
                    help,
                )
            })
    }
}
