//! A histogram of nanoseconds that can be read while it is written.
//!
//! `hdrhistogram` needs exclusive access, so a pipeline could share one only through a lock or by
//! handing it over. The buckets here are the same log-linear kind, as single-writer counters.

use super::Counter;
use crate::status::Percentiles;

/// Each power of two is cut into 2^5 buckets, so a bucket is at most 3.2% wide.
const SUB_BITS: u32 = 5;
/// Values from 2^32 ns, about 4 s, share the last bucket.
const BUCKETS: usize = ((u32::BITS - SUB_BITS + 1) << SUB_BITS) as usize;

#[derive(Debug)]
pub(crate) struct Histogram {
    max: Counter,
    buckets: [Counter; BUCKETS],
}

impl Default for Histogram {
    fn default() -> Self {
        Self {
            max: Counter::default(),
            buckets: std::array::from_fn(|_| Counter::default()),
        }
    }
}

impl Histogram {
    #[inline]
    pub(crate) fn record(&self, nanos: u64, times: u64) {
        let value = u32::try_from(nanos).unwrap_or(u32::MAX);
        let shift = (value | 1).ilog2().saturating_sub(SUB_BITS);
        self.buckets[((shift << SUB_BITS) + (value >> shift)) as usize].add(times);
        if nanos > self.max.get() {
            self.max.set(nanos);
        }
    }

    pub(crate) fn percentiles(&self) -> Percentiles {
        let counts: Vec<u64> = self.buckets.iter().map(Counter::get).collect();
        let (count, max_ns) = (counts.iter().sum::<u64>(), self.max.get());
        let at = |per_mille: u64| {
            let rank = count.saturating_mul(per_mille).div_ceil(1000);
            let mut seen = 0;
            let bucket = counts.iter().position(|count| {
                seen += count;
                seen >= rank
            });
            bucket.map_or(0, |bucket| highest_in(bucket).min(max_ns))
        };
        let mut sum_ns = 0_u64;
        let mut buckets = Percentiles::default().buckets;
        for (bucket, &times) in counts.iter().enumerate().filter(|it| *it.1 > 0) {
            let highest = highest_in(bucket);
            let lowest = bucket.checked_sub(1).map_or(0, |it| highest_in(it) + 1);
            let middle = lowest.midpoint(highest.min(max_ns));
            sum_ns = sum_ns.saturating_add(middle.saturating_mul(times));
            for (index, below) in buckets.iter_mut().enumerate() {
                *below += times * u64::from(highest < Percentiles::bound(index));
            }
        }
        Percentiles {
            count,
            p50_ns: at(500),
            p99_ns: at(990),
            p999_ns: at(999),
            max_ns,
            sum_ns,
            buckets,
        }
    }
}

fn highest_in(bucket: usize) -> u64 {
    if bucket == BUCKETS - 1 {
        return u64::MAX;
    }
    let shift = (bucket >> SUB_BITS).saturating_sub(1);
    (((bucket - (shift << SUB_BITS)) as u64 + 1) << shift) - 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_never_low_and_at_most_a_bucket_high() {
        let around_powers =
            (0..32).flat_map(|power| [(1 << power) - 1, 1 << power, 3 << power >> 1]);
        for value in around_powers.chain([1234, 56_789]) {
            let histogram = Histogram::default();
            histogram.record(value, 99);
            histogram.record(u64::MAX, 1);
            let found = histogram.percentiles();
            assert!(
                (value..=value + value / 32).contains(&found.p99_ns),
                "{value}: {found:?}"
            );
            assert_eq!((found.count, found.p999_ns), (100, u64::MAX));
        }
    }

    #[test]
    fn the_buckets_are_exact_and_the_sum_is_close() {
        let histogram = Histogram::default();
        for (value, times) in [(511, 1), (512, 2), (2047, 4), (100_000, 8)] {
            histogram.record(value, times);
        }
        let found = histogram.percentiles();
        assert_eq!(found.buckets[..10], [1, 3, 7, 7, 7, 7, 7, 7, 15, 15]);
        assert!(found.sum_ns.abs_diff(809_723) < 809_723 / 64, "{found:?}");
    }

    #[test]
    fn an_empty_histogram_gives_zeros() {
        assert_eq!(Histogram::default().percentiles(), Percentiles::default());
    }
}
