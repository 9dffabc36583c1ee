//! Which records are asked for.

use std::ops::Range;

use rand::RngExt;

use crate::experiment::Rng;

const YCSB_THETA: f64 = 0.99;
/// YCSB draws over this many items, whatever the number of records, and hashes the draw.
const SCRAMBLED_ITEMS: u64 = 10_000_000_000;
const SCRAMBLED_ZETA: f64 = 26.469_028_201_783_02;

/// YCSB's request distributions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Uniform,
    /// Popular records are scattered over the keys.
    Zipfian,
    /// Zipfian, with the newest record the most popular.
    Latest,
    Sequential,
    /// A share of the operations falls evenly on a share of the records, the first ones.
    Hotspot {
        records: f64,
        operations: f64,
    },
    /// This percentage of the operations falls on a share of the records, the newest ones.
    Exponential {
        percentile: f64,
        records: f64,
    },
}

pub(super) fn hotspot(among: Range<u64>, records: f64, operations: f64, rng: &mut Rng) -> u64 {
    let border = among.start + ((among.end - among.start) as f64 * records) as u64;
    let (hot, cold) = (among.start..border, border..among.end);
    let is_hot = cold.is_empty() || !hot.is_empty() && rng.random_bool(operations);
    rng.random_range(if is_hot { hot } else { cold })
}

/// A distance below `bound`. YCSB draws again until it has one; this inverts the same distribution.
pub(super) fn exponential(bound: u64, percentile: f64, records: f64, rng: &mut Rng) -> u64 {
    let rate = -(-percentile / 100.0).ln_1p() / records;
    let mass = -(-rate).exp_m1();
    let fraction = -(-mass * rng.random::<f64>()).ln_1p() / rate;
    ((fraction * bound as f64) as u64).min(bound - 1)
}

/// Ranks with Zipf's law, by the method of "Quickly Generating Billion-Record Synthetic Databases"
/// (Gray, Sundaresan, Englert, Baclawski and Weinberger), which is the one that YCSB uses.
pub struct Zipf {
    items: u64,
    theta: f64,
    zeta: f64,
    eta: f64,
}

impl Zipf {
    pub fn new(items: u64) -> Self {
        Self::with_theta(items, YCSB_THETA)
    }

    /// `theta` is the skew, above 0 and below 1.
    pub fn with_theta(items: u64, theta: f64) -> Self {
        Self::with_zeta(items, theta, zeta(items, theta))
    }

    pub fn for_scrambling() -> Self {
        Self::with_zeta(SCRAMBLED_ITEMS, YCSB_THETA, SCRAMBLED_ZETA)
    }

    /// A rank below the number of items; 0 is the most popular.
    pub fn draw(&self, rng: &mut Rng) -> u64 {
        let uniform: f64 = rng.random();
        let rank = match uniform * self.zeta {
            ..1.0 => 0,
            mass if mass < 1.0 + 0.5f64.powf(self.theta) => 1,
            _ => {
                let fraction = (1.0 - self.eta * (1.0 - uniform)).powf(1.0 / (1.0 - self.theta));
                (self.items as f64 * fraction) as u64
            }
        };
        rank.min(self.items - 1)
    }

    fn with_zeta(items: u64, theta: f64, zeta_of_items: f64) -> Self {
        let eta =
            (1.0 - (2.0 / items as f64).powf(1.0 - theta)) / (1.0 - zeta(2, theta) / zeta_of_items);
        Self {
            items,
            theta,
            zeta: zeta_of_items,
            eta,
        }
    }
}

/// The sum of `rank^-θ`. Past the first terms the midpoint integral is as good, and takes no time.
fn zeta(items: u64, theta: f64) -> f64 {
    let summed = items.min(10_000);
    let head: f64 = (1..=summed).map(|rank| (rank as f64).powf(-theta)).sum();
    let integral = |rank: u64| (rank as f64 + 0.5).powf(1.0 - theta) / (1.0 - theta);
    head + (integral(items) - integral(summed))
}

/// YCSB's hash of a number: the magnitude of the signed 64-bit FNV-1a hash of its bytes.
pub fn scramble(number: u64) -> u64 {
    let fold = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let hash = number
        .to_le_bytes()
        .into_iter()
        .fold(0xcbf2_9ce4_8422_2325, fold);
    hash.cast_signed().unsigned_abs()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn zeta_agrees_with_ycsbs_constant() {
        assert!((zeta(SCRAMBLED_ITEMS, YCSB_THETA) - SCRAMBLED_ZETA).abs() < 1e-6);
    }

    #[test]
    fn ranks_follow_zipfs_law() {
        const DRAWS: u32 = 400_000;
        let (zipf, rng) = (Zipf::new(1_000), &mut Rng::seed_from_u64(1));
        let ranks = Vec::from_iter((0..DRAWS).map(|_| zipf.draw(rng)));
        for top in [1, 2, 10, 100, 1_000] {
            let share = ranks.iter().filter(|&&rank| rank < top).count() as f64 / f64::from(DRAWS);
            assert!(
                (share - zeta(top, YCSB_THETA) / zeta(1_000, YCSB_THETA)).abs() < 0.02,
                "top {top}: {share}"
            );
        }
    }

    #[test]
    fn tiny_ranges_stay_in_range() {
        let rng = &mut Rng::seed_from_u64(1);
        for items in 1..=3 {
            let zipf = Zipf::new(items);
            assert_eq!((0..1_000).map(|_| zipf.draw(rng)).max(), Some(items - 1));
        }
    }
}
