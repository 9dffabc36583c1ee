//! The one word that is both a record's value and its version.
//!
//! ```text
//!  reserved --> value <--> tombstone
//!     |           |            |
//!     v           v            v
//!  abandoned    buried <-------+
//! ```
//!
//! An abandoned or buried record is dead, and stays so: a key that is inserted again gets a new one.
//! No room and no box is reused while a transaction that has seen its value is open. So a state that
//! looks unchanged is unchanged.

use std::ptr::{self, NonNull};

use sync_core::reclaim::Epoch;

const KIND: u64 = 0b111;
/// A commit is about to change the state, or to give up.
const CLAIMED: u64 = 0b1000;
/// Above the flags: a box's address, which is a multiple of this, or a number.
const ONE: u64 = 16;

/// The kinds, of which 0 and 1 are the rooms.
const PLAIN: u64 = 2;
const DATED: u64 = 3;
const TOMBSTONE: u64 = 4;
/// It keeps the address of its tombstone, if it had one.
const BURIED: u64 = 5;
/// It counts the transactions that may insert the key.
const RESERVED: u64 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct State(pub(super) u64);

/// One of the two places for a value inside a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Room(bool);

/// Where a state leads.
#[derive(Clone, Copy)]
pub(super) enum Content {
    /// `other_left` is when the other room's value was replaced.
    Room {
        room: Room,
        other_left: Epoch,
    },
    /// A boxed value that was committed while no snapshot was open.
    Plain(NonNull<()>),
    /// A boxed value with a history.
    Dated(NonNull<()>),
    /// A removal with a history.
    Tombstone(NonNull<()>),
    Nothing,
}

impl Room {
    pub(super) const FIRST: Self = Self(false);

    #[inline(always)]
    pub(super) fn other(self) -> Self {
        Self(!self.0)
    }

    #[inline(always)]
    pub(super) fn index(self) -> usize {
        self.0.into()
    }
}

impl State {
    pub(super) const ABANDONED: Self = Self(RESERVED);
    pub(super) const RESERVED_ONCE: Self = Self(RESERVED + ONE);

    /// `Nothing` is a removal that no snapshot has to see past.
    #[inline(always)]
    pub(super) fn of(content: Content) -> Self {
        let boxed = |address: NonNull<()>, kind| address.as_ptr().expose_provenance() as u64 | kind;
        Self(match content {
            Content::Room { room, other_left } => other_left.0 as u64 * ONE + u64::from(room.0),
            Content::Plain(address) => boxed(address, PLAIN),
            Content::Dated(address) => boxed(address, DATED),
            Content::Tombstone(address) => boxed(address, TOMBSTONE),
            Content::Nothing => BURIED,
        })
    }

    #[inline(always)]
    pub(super) fn content(self) -> Content {
        let address = || ptr::with_exposed_provenance_mut((self.0 & !(ONE - 1)) as usize);
        // SAFETY: a state of a boxed kind was made from a pointer that is not null.
        let boxed = || unsafe { NonNull::new_unchecked(address()) };
        match self.kind() {
            0 | 1 => Content::Room {
                room: Room(self.0 & 1 != 0),
                other_left: Epoch((self.0 / ONE) as usize),
            },
            PLAIN => Content::Plain(boxed()),
            DATED => Content::Dated(boxed()),
            TOMBSTONE => Content::Tombstone(boxed()),
            _ => Content::Nothing,
        }
    }

    #[inline(always)]
    pub(crate) fn has_value(self) -> bool {
        self.kind() <= DATED
    }

    pub(crate) fn is_tombstone(self) -> bool {
        self.kind() == TOMBSTONE
    }

    pub(crate) fn is_buried(self) -> bool {
        self.kind() == BURIED
    }

    /// Whether no commit has ever written the record.
    #[inline(always)]
    pub(crate) fn is_unwritten(self) -> bool {
        self.kind() == RESERVED
    }

    #[inline(always)]
    pub(crate) fn is_dead(self) -> bool {
        self.is_buried() || self == Self::ABANDONED
    }

    #[inline(always)]
    pub(crate) fn is_claimed(self) -> bool {
        self.0 & CLAIMED != 0
    }

    /// Whether no commit lies between the two.
    #[inline]
    pub(crate) fn is_same_version(self, other: Self) -> bool {
        self.version() == other.version()
    }

    #[inline(always)]
    pub(super) fn claimed(self) -> Self {
        Self(self.0 | CLAIMED)
    }

    #[inline(always)]
    pub(super) fn unclaimed(self) -> Self {
        Self(self.0 & !CLAIMED)
    }

    /// For a tombstone.
    pub(super) fn buried(self) -> Self {
        Self(self.0 & !KIND | BURIED)
    }

    pub(super) fn with_one_more_reservation(self) -> Self {
        Self(self.0 + ONE)
    }

    pub(super) fn with_one_reservation_less(self) -> Self {
        Self(self.0 - ONE)
    }

    #[inline(always)]
    fn kind(self) -> u64 {
        self.0 & KIND
    }

    #[inline]
    fn version(self) -> Self {
        match self.kind() {
            RESERVED => Self::ABANDONED,
            TOMBSTONE => self.unclaimed().buried(),
            _ => self.unclaimed(),
        }
    }
}
