//! Choices drawn in advance and replayed in a loop, so that timed code draws nothing.

use std::ops::Range;

use rand::seq::SliceRandom;

use crate::experiment::Rng;

/// Longer than a branch predictor can learn.
pub const SHORTEST: usize = 1 << 16;

/// A power-of-two number of items.
pub struct Ring<T>(Box<[T]>);

impl<T> Ring<T> {
    pub fn from_fn(at_least: usize, draw: impl FnMut() -> T) -> Self {
        let len = at_least.next_power_of_two();
        Self(std::iter::repeat_with(draw).take(len).collect())
    }

    pub(crate) fn len(&self) -> u64 {
        self.0.len() as u64
    }

    /// The item that a replay meets at this position.
    #[inline(always)]
    pub fn at(&self, position: u64) -> &T {
        &self.0[position as usize & (self.0.len() - 1)]
    }

    /// Replays the ring, from the item that `position` steps would reach.
    pub fn replay_from(&self, position: u64) -> Replay<'_, T> {
        Replay {
            items: &self.0,
            position,
        }
    }

    /// The items at these positions of a replay, each once, with how often it came up.
    pub fn replayed(&self, positions: Range<u64>) -> impl Iterator<Item = (&T, u64)> {
        let (count, len) = (positions.end - positions.start, self.0.len() as u64);
        let mut replay = self.replay_from(positions.start);
        (0..count.min(len)).map(move |step| (replay.advance(), (count - step).div_ceil(len)))
    }
}

/// A fair coin for a position, which does not repeat with the ring.
#[inline(always)]
pub fn toss(position: u64) -> bool {
    let product = u128::from(position) * 0x9e37_79b9_7f4a_7c15;
    ((product >> 64) as u64 ^ product as u64).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 63 == 1
}

impl Ring<bool> {
    /// True at random places, in as nearly this proportion as a hundred of them allow.
    pub fn coin(probability: f64, rng: &mut Rng) -> Self {
        let for_a_hundred = if probability > 0.0 {
            100.0 / probability
        } else {
            0.0
        };
        let mut ring = Self::from_fn(SHORTEST.max(for_a_hundred as usize), || false);
        let heads = (probability * ring.0.len() as f64).round() as usize;
        ring.0[..heads].fill(true);
        ring.0.shuffle(rng);
        ring
    }
}

pub struct Replay<'a, T> {
    items: &'a [T],
    position: u64,
}

impl<'a, T> Replay<'a, T> {
    #[inline(always)]
    pub fn advance(&mut self) -> &'a T {
        let item = &self.items[self.position as usize & (self.items.len() - 1)];
        self.position += 1;
        item
    }

    /// The number of items replayed.
    #[inline(always)]
    pub fn position(&self) -> u64 {
        self.position
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_coin_keeps_even_a_small_proportion() {
        for probability in [0.0, 1e-4, 0.3, 1.0] {
            let ring = Ring::coin(probability, &mut Rng::seed_from_u64(1));
            let heads = ring.0.iter().filter(|&&heads| heads).count();
            let proportion = heads as f64 / ring.0.len() as f64;
            assert!((proportion - probability).abs() <= probability / 100.0);
        }
    }
}
