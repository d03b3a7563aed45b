//! Whether the right values crossed both ways.

use crate::ledger::Tally;

pub(crate) const TO_DDS: &str = "UADP → DDS";
pub(crate) const TO_CELL: &str = "DDS → UADP";

/// One value in this many must reach DDS. A busy machine may overflow a queue now and then.
const SHARE_TO_DDS: u64 = 2;
/// And one in this many the cell. A cycle carries only the newest value, so a busy machine, which
/// delivers values in bunches and misses cycles, loses most of them through no fault.
const SHARE_TO_CELL: u64 = 10;

/// The error has a line for each direction that failed.
pub(crate) fn judge(to_dds: &Tally, to_cell: &Tally) -> Result<(), String> {
    let faults = [
        (TO_DDS, fault(to_dds, SHARE_TO_DDS)),
        (TO_CELL, fault(to_cell, SHARE_TO_CELL)),
    ];
    let faults: String = (faults.into_iter())
        .filter_map(|(direction, fault)| Some(format!("\n  {direction}: {}", fault?)))
        .collect();
    match faults.is_empty() {
        true => Ok(()),
        false => Err(format!("the right values did not cross both ways{faults}")),
    }
}

fn fault(tally: &Tally, share: u64) -> Option<String> {
    let Tally {
        sent, right, wrong, ..
    } = *tally;
    if let Some(first) = &tally.first_wrong {
        Some(format!("{wrong} wrong; the first: {first}"))
    } else if right == 0 || right < sent.div_ceil(share) {
        Some(format!("{right} of {sent} values arrived"))
    } else if !tally.drained {
        Some(format!("values stopped arriving after {right} of {sent}"))
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use std::cell::OnceCell;
    use std::time::{Duration, Instant};

    use super::*;
    use crate::ledger::Ledger;
    use crate::machine::{Command, Sample};

    /// Sends 1,000 values and one after the close, over a link that turns each into any number.
    fn over(link: impl Fn(Command) -> Vec<Command>) -> Tally {
        let ledger = Ledger::<Command>::new().unwrap();
        for number in 0..=1000 {
            if number == 1000 {
                ledger.close();
            }
            for value in link(ledger.issue()) {
                ledger.receive(value, Instant::now());
            }
        }
        ledger.tally()
    }

    fn perfect() -> Tally {
        over(|value| vec![value])
    }

    fn only(passes: impl Fn(u64) -> bool) -> Tally {
        over(|value| Vec::from_iter(passes(value.cycle).then_some(value)))
    }

    fn assert_fails_either_way(bad: &Tally, expected: &str) {
        for (verdict, failed, worked) in [
            (judge(bad, &perfect()), TO_DDS, TO_CELL),
            (judge(&perfect(), bad), TO_CELL, TO_DDS),
        ] {
            let text = verdict.unwrap_err();
            assert!(text.contains(&format!("{failed}: {expected}")), "{text}");
            assert!(!text.contains(worked), "{text}");
        }
    }

    #[test]
    fn right_values_pass_even_with_losses_and_repeats() {
        let lossy = only(|cycle| cycle % 10 != 3);
        let repeating = over(|value| vec![value; 3]);
        assert_eq!((lossy.sent, lossy.right), (1000, 900));
        assert_eq!((repeating.right, repeating.latency.count), (1000, 1000));
        assert_eq!(judge(&lossy, &repeating), Ok(()));
    }

    #[test]
    fn one_wrong_bit_fails_even_in_a_repeat() {
        let flipped = over(|value| {
            let mut repeat = value.clone();
            if value.cycle == 500 {
                repeat.target[3] = repeat.target[3].next_up();
            }
            vec![value, repeat]
        });
        assert_fails_either_way(&flipped, "1 wrong; the first: sent Command { cycle: 500");
    }

    #[test]
    fn a_value_that_was_never_sent_fails() {
        let invented = over(|value| vec![Command::at(value.cycle + 1, 0.0)]);
        assert_fails_either_way(&invented, "1001 wrong; the first: received");
    }

    #[test]
    fn values_that_cross_one_way_only_fail() {
        assert_fails_either_way(&only(|_| false), "0 of 1000 values arrived");
        assert_fails_either_way(&Tally::default(), "0 of 0 values arrived");
    }

    #[test]
    fn mostly_missing_values_fail() {
        assert_fails_either_way(&only(|cycle| cycle % 20 == 0), "50 of 1000 values arrived");
    }

    #[test]
    fn only_the_cycle_may_pass_over_most_values() {
        let thinned = only(|cycle| cycle % 5 == 0);
        assert_eq!(judge(&perfect(), &thinned), Ok(()));
        assert!(judge(&thinned, &perfect()).is_err());
    }

    #[test]
    fn a_stuck_value_fails() {
        let first = OnceCell::new();
        let stuck = over(|value| vec![first.get_or_init(|| value).clone()]);
        assert_fails_either_way(&stuck, "1 of 1000 values arrived");
    }

    #[test]
    fn a_direction_that_dies_late_fails() {
        let dying = only(|cycle| cycle < 900);
        assert_fails_either_way(&dying, "values stopped arriving after 900 of 1000");
    }

    #[test]
    fn opening_forgets_early_losses_but_not_wrong_values() {
        let ledger = Ledger::<Command>::new().unwrap();
        let (_lost, late) = (ledger.issue(), ledger.issue());
        ledger.reject("unreadable".into());
        ledger.open();
        let counted = ledger.issue();
        ledger.receive(late, Instant::now());
        ledger.receive(counted, Instant::now() + Duration::from_secs(1));
        let tally = ledger.tally();
        assert_eq!((tally.sent, tally.right, tally.wrong), (1, 1, 1));
        assert!(tally.latency.p50_ns >= 1_000_000_000);
    }
}
