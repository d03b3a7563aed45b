//! Order statistics, which a stall in one round does not move.

fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let values = sorted(values);
    let upper = values.get(values.len() / 2)?;
    Some(upper.midpoint(values[(values.len() - 1) / 2]))
}

/// The 95% confidence interval of the median, by the sign test's normal approximation. It needs
/// eight values.
pub(super) fn median_interval(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let values = sorted(values);
    let count = values.len() as f64;
    let rank = count / 2.0 - 0.98 * count.sqrt();
    let outside = (0..values.len()).rfind(|&at| (at + 1) as f64 <= rank)?;
    Some([values[outside], values[values.len() - 1 - outside]])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn medians() {
        assert_eq!(median([]), None);
        assert_eq!(median([9.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([9.0, 1.0, 4.0, 2.0]), Some(3.0));
    }

    #[test]
    fn the_interval_has_the_ranks_of_the_sign_test() {
        assert_eq!(
            median_interval((1..=100).map(f64::from)),
            Some([40.0, 61.0])
        );
        assert_eq!(median_interval((1..=5).map(f64::from)), None);
    }
}
