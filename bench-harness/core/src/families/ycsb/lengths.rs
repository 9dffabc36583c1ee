//! How long fields and scans are.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use rand::RngExt;

use super::distribution::Zipf;
use crate::experiment::Rng;
use crate::ring::{self, Ring};

/// Bounds the time that records with very many fields take to draw.
const MOST_DRAWS: u64 = 1 << 22;

#[derive(Clone, Debug)]
pub enum Lengths {
    Constant(u64),
    Uniform(RangeInclusive<u64>),
    /// The shortest is the most common.
    Zipfian(RangeInclusive<u64>),
    Histogram(Arc<Histogram>),
}

#[derive(Debug)]
pub struct Histogram {
    pub path: PathBuf,
    /// Each length that occurs, with the sum of the counts up to it. It is never empty.
    pub buckets: Vec<(u64, u64)>,
}

/// Where a thread begins in a ring of lengths that all threads share.
#[inline(always)]
pub(super) fn start_of(thread: usize) -> u64 {
    7_919 * thread as u64
}

impl Lengths {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Constant(_) => "constant",
            Self::Uniform(_) => "uniform",
            Self::Zipfian(_) => "zipfian",
            Self::Histogram(_) => "histogram",
        }
    }

    pub fn range(&self) -> RangeInclusive<u64> {
        match self {
            Self::Constant(length) => *length..=*length,
            Self::Uniform(range) | Self::Zipfian(range) => range.clone(),
            Self::Histogram(histogram) => {
                let lengths = || histogram.buckets.iter().map(|bucket| bucket.0);
                lengths().min().unwrap_or(0)..=lengths().max().unwrap_or(0)
            }
        }
    }

    /// Sums of `count` independent lengths.
    pub fn sums(&self, count: u64, rng: &mut Rng) -> Ring<usize> {
        let (shortest, longest) = self.range().into_inner();
        if shortest == longest || count == 0 {
            return Ring::from_fn(1, || (count * longest) as usize);
        }
        let ranks = Zipf::new(longest - shortest + 1);
        let mut draw = || match self {
            Self::Constant(_) | Self::Uniform(_) => rng.random_range(shortest..=longest),
            Self::Zipfian(_) => shortest + ranks.draw(rng),
            Self::Histogram(histogram) => {
                let buckets = &histogram.buckets;
                let point = rng.random_range(0..buckets[buckets.len() - 1].1);
                buckets[buckets.partition_point(|bucket| bucket.1 <= point)].0
            }
        };
        let sums = ((MOST_DRAWS / count) as usize).min(ring::SHORTEST);
        Ring::from_fn(sums, || (0..count).map(|_| draw()).sum::<u64>() as usize)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::SeedableRng;

    use super::*;

    #[track_caller]
    fn assert_shape(lengths: Lengths, count: u64, expected: &[(usize, f64)]) {
        let ring = lengths.sums(count, &mut Rng::seed_from_u64(1));
        let mut shares = BTreeMap::<_, f64>::new();
        for position in 0..ring.len() {
            *shares.entry(*ring.at(position)).or_default() += 1.0 / ring.len() as f64;
        }
        assert!(
            shares.keys().eq(expected.iter().map(|it| &it.0)),
            "{shares:?}"
        );
        for (length, share) in expected {
            assert!((shares[length] - share).abs() < 0.01, "{shares:?}");
        }
    }

    #[test]
    fn constant_lengths_are_multiplied() {
        assert_shape(Lengths::Constant(100), 10, &[(1_000, 1.0)]);
        assert_shape(Lengths::Uniform(1..=9), 0, &[(0, 1.0)]);
    }

    #[test]
    fn uniform_lengths_include_both_ends() {
        let each = Vec::from_iter((20..=30).map(|length| (length, 1.0 / 11.0)));
        assert_shape(Lengths::Uniform(20..=30), 1, &each);
    }

    #[test]
    fn each_field_has_a_length_of_its_own() {
        assert_shape(
            Lengths::Uniform(1..=2),
            2,
            &[(2, 0.25), (3, 0.5), (4, 0.25)],
        );
    }

    #[test]
    fn zipfian_lengths_favour_the_shortest() {
        let shares = [(5, 0.543), (6, 0.274), (7, 0.183)];
        assert_shape(Lengths::Zipfian(5..=7), 1, &shares);
    }

    #[test]
    fn a_histogram_gives_each_length_its_count() {
        let histogram = Histogram {
            path: PathBuf::new(),
            buckets: vec![(16, 1), (48, 4)],
        };
        assert_shape(
            Lengths::Histogram(histogram.into()),
            1,
            &[(16, 0.25), (48, 0.75)],
        );
    }
}
