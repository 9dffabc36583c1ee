//! The lock word: who holds the lock, and the two ends of the queue.

use super::Mode;
use super::node::NodeId;

const ID_BITS: u32 = 22;
const READER_BITS: u32 = 19;
const WRITER: u64 = 1 << READER_BITS;
const HEAD_SHIFT: u32 = READER_BITS + 1;
const TAIL_SHIFT: u32 = HEAD_SHIFT + ID_BITS;
const ID_MASK: u64 = (1 << ID_BITS) - 1;

/// How many readers can hold one lock: 524,287.
pub const MOST_READERS: u32 = (1 << READER_BITS) - 1;
/// How many requests can wait at once, over all locks: 4,194,303.
pub const MOST_WAITERS: u32 = (1 << ID_BITS) - 1;

/// From the top: tail, head, one bit for the writer, and the number of readers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Word(pub(super) u64);

impl Word {
    pub(super) const FREE: Self = Self(0);

    /// What one holder adds to the word.
    #[inline(always)]
    pub(super) fn share(mode: Mode) -> u64 {
        match mode {
            Mode::Read => 1,
            Mode::Write => WRITER,
        }
    }

    #[inline(always)]
    pub(super) fn readers(self) -> u32 {
        self.0 as u32 & MOST_READERS
    }

    #[inline(always)]
    pub(super) fn has_writer(self) -> bool {
        self.0 & WRITER != 0
    }

    #[inline(always)]
    pub(super) fn head(self) -> Option<NodeId> {
        NodeId::new((self.0 >> HEAD_SHIFT & ID_MASK) as u32)
    }

    pub(super) fn tail(self) -> Option<NodeId> {
        NodeId::new((self.0 >> TAIL_SHIFT) as u32)
    }

    /// Whether the holders leave room for one more.
    #[inline(always)]
    pub(super) fn has_room_for(self, mode: Mode) -> bool {
        !self.has_writer() && self.readers() < if mode == Mode::Read { MOST_READERS } else { 1 }
    }

    /// Whether there is room, and nobody to overtake.
    #[inline(always)]
    pub(super) fn admits_newcomer(self, mode: Mode) -> bool {
        match mode {
            Mode::Read => self.0 < MOST_READERS.into(),
            Mode::Write => self == Self::FREE,
        }
    }

    #[inline(always)]
    pub(super) fn with_holder(self, mode: Mode) -> Self {
        Self(self.0 + Self::share(mode))
    }

    pub(super) fn with_head(self, head: Option<NodeId>) -> Self {
        self.with_id(HEAD_SHIFT, head)
    }

    pub(super) fn with_tail(self, tail: Option<NodeId>) -> Self {
        self.with_id(TAIL_SHIFT, tail)
    }

    fn with_id(self, shift: u32, id: Option<NodeId>) -> Self {
        Self(self.0 & !(ID_MASK << shift) | u64::from(NodeId::number(id)) << shift)
    }
}
