//! Finds which of many changes can be made together, when all that can be asked is whether a
//! selection of them is valid.

use std::ops::Range;

/// The most selections that are tried. Each may cost a resolution of the whole configuration.
const MAX_TRIALS: usize = 64;

/// Tries all changes, and halves each run that fails. Earlier changes have precedence.
#[derive(Debug)]
pub struct Sieve<E> {
    /// For each change, why it is left out.
    faults: Vec<Option<E>>,
    /// The runs that are not judged yet, the next one last.
    pending: Vec<Range<usize>>,
    trials: usize,
}

impl<E: Clone> Sieve<E> {
    /// For `count` changes.
    pub fn new(count: usize) -> Self {
        Self {
            faults: vec![None; count],
            pending: Vec::from_iter((count > 0).then_some(0..count)),
            trials: 0,
        }
    }

    /// For each change, whether it is part of the next trial. `None` once all are judged.
    pub fn trial(&self) -> Option<Vec<bool>> {
        let end = self.pending.last()?.end;
        let each = self.faults.iter().enumerate();
        Some(
            each.map(|(at, fault)| at < end && fault.is_none())
                .collect(),
        )
    }

    /// Takes the outcome of [`Self::trial`].
    pub fn judge(&mut self, outcome: Result<(), E>) {
        self.trials += 1;
        let (Some(run), Err(fault)) = (self.pending.pop(), outcome) else {
            return;
        };
        if run.len() == 1 || self.trials >= MAX_TRIALS {
            self.faults[run].fill(Some(fault));
        } else {
            let middle = run.start.midpoint(run.end);
            self.pending.extend([middle..run.end, run.start..middle]);
        }
    }

    /// For each change, why it is left out.
    pub fn faults(self) -> Vec<Option<E>> {
        self.faults
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn left_out(count: usize, valid: impl Fn(&[bool]) -> bool) -> (Vec<usize>, usize) {
        let mut sieve = Sieve::new(count);
        while let Some(trial) = sieve.trial() {
            sieve.judge(valid(&trial).then_some(()).ok_or(()));
        }
        let (trials, faults) = (sieve.trials, sieve.faults());
        (
            (0..count).filter(|&at| faults[at].is_some()).collect(),
            trials,
        )
    }

    #[test]
    fn it_leaves_out_the_bad_ones_and_the_later_of_two_that_clash() {
        assert_eq!(left_out(1000, |_| true), (vec![], 1));
        assert_eq!(
            left_out(1000, |it| !(it[7] || it[3] && it[900])).0,
            [7, 900]
        );
        let (all, trials) = left_out(1000, |_| false);
        assert!(all.len() == 1000 && trials < MAX_TRIALS + 11);
    }
}
