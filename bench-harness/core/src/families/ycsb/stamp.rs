//! What values hold, so that an answer shows where it came from.

use super::records::Number;
use crate::cli::MOST_THREADS;

const IS_INSERTED: u64 = 1 << 16;
const WRITER_SHIFT: u32 = 17;
const STEP_MASK: u64 = (u64::MAX >> WRITER_SHIFT) / MOST_THREADS;

/// The first word of a value. From the top: the number of steps that its writer had begun, the
/// writer, whether the record was inserted during the run, and the low bits of its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp(pub(super) u64);

impl Stamp {
    /// For a record that has not been updated. The first `loaded` ones were there from the start.
    #[inline(always)]
    pub(super) fn original(number: Number, loaded: u64) -> Self {
        Self(u64::from(number as u16) | (u64::from(u64::from(number) >= loaded) * IS_INSERTED))
    }

    /// As written by the step at this position of a thread's script.
    #[inline(always)]
    pub(super) fn written(self, thread: usize, position: u64) -> Self {
        let writer = (position + 1) * MOST_THREADS + thread as u64;
        Self(writer << WRITER_SHIFT | self.0 & ((1 << WRITER_SHIFT) - 1))
    }

    #[inline(always)]
    pub(super) fn is_of(self, number: Number) -> bool {
        self.0 as u16 == number as u16
    }

    /// `None` for a record that has not been updated.
    pub(super) fn writer(self) -> Option<usize> {
        let writer = self.0 >> WRITER_SHIFT;
        (writer != 0).then_some((writer % MOST_THREADS) as usize)
    }

    /// The position that wrote it, among the writer's first `steps`. Only its low bits are stored.
    pub(super) fn position(self, steps: u64) -> Option<u64> {
        let age = steps.wrapping_sub((self.0 >> WRITER_SHIFT) / MOST_THREADS) & STEP_MASK;
        steps.checked_sub(age + 1)
    }
}

/// What a scan has shown. Records that were inserted during the run may or may not have been there
/// yet, so they are only counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Scanned {
    pub(super) rows: u32,
    pub(super) loaded_rows: u32,
    /// Of the loaded rows, in their order.
    pub(super) digest: u32,
}

impl Scanned {
    #[inline(always)]
    pub(super) fn add(&mut self, row: Stamp) {
        self.rows += 1;
        if row.0 & IS_INSERTED == 0 {
            self.loaded_rows += 1;
            self.digest = self.digest.rotate_left(5) ^ u32::from(row.0 as u16);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_names_its_writer_even_after_hours_of_steps() {
        assert_eq!(Stamp::original(7, 5).writer(), None);
        for position in [0, 9, 1 << 40] {
            let stamp = Stamp::original(70_000, 5).written(4_095, position);
            assert!(stamp.is_of(70_000) && !stamp.is_of(70_001));
            assert_eq!(stamp.writer(), Some(4_095));
            assert_eq!(stamp.position(position + 1_000), Some(position));
        }
    }
}
