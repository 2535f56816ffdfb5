//! Stopwatches and statistics.

use std::time::{Duration, Instant};

use crate::Result;

/// The seconds that `work` takes.
pub fn seconds(work: impl FnOnce() -> Result) -> Result<f64> {
    let started = Instant::now();
    work()?;
    Ok(started.elapsed().as_secs_f64())
}

/// The seconds that each call of `work` takes, over `span`. There is at least one.
pub fn samples(span: Duration, mut work: impl FnMut() -> Result) -> Result<Vec<f64>> {
    let (end, mut samples) = (Instant::now() + span, Vec::new());
    while samples.is_empty() || Instant::now() < end {
        samples.push(seconds(&mut work)?);
    }
    Ok(samples)
}

/// The median seconds for a call of each piece of work. They take turns of 20 ms for `span`, so
/// that other load on the machine affects them equally.
pub fn interleaved_medians<const N: usize>(
    span: Duration,
    mut works: [&mut dyn FnMut() -> Result; N],
) -> Result<[f64; N]> {
    let mut all = [const { Vec::new() }; N];
    samples(span, || {
        for (work, all) in works.iter_mut().zip(&mut all) {
            all.extend(samples(Duration::from_millis(20), work)?);
        }
        Ok(())
    })?;
    Ok(all.map(median))
}

/// The smallest value that `percent` % of the values do not exceed.
pub fn percentile(mut values: Vec<f64>, percent: usize) -> f64 {
    let rank = (values.len() * percent).div_ceil(100).max(1);
    *values.select_nth_unstable_by(rank - 1, f64::total_cmp).1
}

/// The middle value.
pub fn median(values: Vec<f64>) -> f64 {
    percentile(values, 50)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_go_by_rank() {
        let values: Vec<_> = (1..=200).rev().map(f64::from).collect();
        let found = [0, 50, 99, 100].map(|percent| percentile(values.clone(), percent));
        assert_eq!(found, [1.0, 100.0, 198.0, 200.0]);
        assert_eq!(percentile(vec![7.0], 99), 7.0);
    }
}
