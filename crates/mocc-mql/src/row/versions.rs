//! Installing a version, and the older ones that open snapshots still see.
//!
//! A version that is committed while snapshots are open has a [`History`], which lists for each of
//! them the version that it sees. The list never changes, and does not own those versions: each is
//! [`Kept`] until its last snapshot has closed. So the list can name versions that have gone, but a
//! snapshot follows only its own entry.

use std::ptr::NonNull;

use smallvec::SmallVec;
use sync_core::reclaim::{Epoch, Pin, Urgency};

use super::state::{Content, Room};
use super::values::{Boxed, Placement};
use super::{Record, Row, State, ValueKind};
use crate::erased::Erased;

/// Snapshots are numbered from one as they open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SnapshotId(pub(crate) u64);

/// What all the writes of one commit have in common.
#[derive(Clone, Copy)]
pub(crate) struct Commit<'g> {
    pub(crate) epoch: Epoch,
    /// The snapshots that must not see it, oldest first.
    pub(crate) open: &'g [SnapshotId],
}

pub(super) struct History {
    /// Only the snapshots after this one see the version.
    since: SnapshotId,
    /// Newest first. A snapshot sees the first that it may, or no row.
    older: SmallVec<[Older; 1]>,
}

#[derive(Clone, Copy)]
struct Older {
    since: SnapshotId,
    state: State,
}

/// Takes one record out of its index, once that is dead. Its table must still exist.
pub(crate) type Unlinker = Box<dyn Fn(Row<'_>, &Pin, &mut Leftovers)>;
pub(super) type Tombstone = Boxed<History, Unlinker>;

/// A replaced value that the snapshots after `since`, up to and with `until`, see.
///
/// Its record stays linked while one of those is open. Whoever holds this is pinned since before the
/// last of them closed, so the record is not freed either.
pub(crate) struct Kept {
    pub(crate) since: SnapshotId,
    pub(crate) until: SnapshotId,
    record: NonNull<Record>,
    /// `None` for a value in a room.
    value: Option<Erased>,
    urgency: Urgency,
}

// SAFETY: a record is shared between threads, and `Erased` is `Send`.
unsafe impl Send for Kept {}

/// What an operation has unlinked or replaced.
#[derive(Default)]
pub(crate) struct Leftovers {
    /// Transactions may still see these.
    pub(crate) garbage: Vec<Erased>,
    pub(crate) urgency: Urgency,
    /// Snapshots may still see these.
    pub(crate) kept: Vec<Kept>,
}

impl Leftovers {
    #[inline]
    pub(crate) fn discard(&mut self, garbage: Erased, urgency: Urgency) {
        self.garbage.push(garbage);
        self.urgency = self.urgency.max(urgency);
    }
}

impl Commit<'_> {
    /// Makes `value` the record's, and ends the claim.
    ///
    /// # Safety
    ///
    /// The caller is pinned, and claimed the record before the fence after which it read `self`. The
    /// record and the value are of `kind`, and the caller gives up the value.
    #[inline(always)]
    pub(crate) unsafe fn replace(
        self,
        row: Row<'_>,
        kind: &ValueKind,
        value: NonNull<()>,
        left: &mut Leftovers,
    ) {
        let old = row.committed();
        // SAFETY: the state is the record's own, and we are pinned.
        let (spare, spare_left) = unsafe { spare_room(old) };
        let rooms_left = self.rooms_left(old, spare_left);
        let placement = if !self.open.is_empty() {
            // SAFETY: as above.
            let history = unsafe { self.history_after(old) };
            Placement::Dated {
                rooms_left,
                history,
            }
        } else if kind.has_rooms && spare_left.is_long_past(self.epoch) {
            Placement::Room {
                room: spare,
                other_left: rooms_left,
            }
        } else {
            Placement::Plain { rooms_left }
        };
        // SAFETY: no transaction that saw the spare room's value is left, and no snapshot is reading:
        // one that has opened since waits for our claim. Afterwards the old version is ours.
        unsafe {
            row.install((kind.place)(row, value, placement));
            self.let_go(row, kind, old, left);
        }
    }

    /// Removes the record's value, and ends the claim. Returns whether the record is dead.
    ///
    /// # Safety
    ///
    /// As for [`replace`](Self::replace). There is an unlinker if a snapshot is open.
    pub(crate) unsafe fn remove(
        self,
        row: Row<'_>,
        kind: &ValueKind,
        unlinker: Option<Unlinker>,
        left: &mut Leftovers,
    ) -> bool {
        let old = row.committed();
        // SAFETY: the state is the record's own, and we are pinned.
        let (history, (_, spare_left)) = unsafe { (self.history_after(old), spare_room(old)) };
        let content = match unlinker {
            Some(unlinker) if !history.older.is_empty() => {
                let tombstone = Box::leak(Box::new(Tombstone {
                    rooms_left: self.rooms_left(old, spare_left),
                    history,
                    value: unlinker,
                }));
                Content::Tombstone(NonNull::from(tombstone).cast())
            }
            unused => {
                // It owns a key, whose destructor must not run during a commit.
                if let Some(unused) = unused {
                    // SAFETY: it is a box of ours, and the key is `Send`.
                    let unused =
                        unsafe { Erased::from_box(NonNull::from(Box::leak(Box::new(unused)))) };
                    left.discard(unused, Urgency::High);
                }
                Content::Nothing
            }
        };
        row.install(State::of(content));
        // SAFETY: the record has let go of it.
        unsafe { self.let_go(row, kind, old, left) };
        matches!(content, Content::Nothing)
    }

    /// When a room last had its value replaced, once `old` has been.
    #[inline(always)]
    fn rooms_left(self, old: State, spare_left: Epoch) -> Epoch {
        match old.content() {
            Content::Room { .. } => self.epoch,
            _ => spare_left,
        }
    }

    #[inline(always)]
    fn newest(self) -> SnapshotId {
        self.open.last().copied().unwrap_or_default()
    }

    /// # Safety
    ///
    /// As for [`history_of`].
    unsafe fn history_after(self, old: State) -> History {
        // SAFETY: as the caller promises.
        let older = unsafe { seen_by(self.open, old) };
        let since = self.newest();
        History { since, older }
    }

    /// # Safety
    ///
    /// `old` was the state of `row`, which is of `kind`, and the caller owns what it leads to.
    #[inline(always)]
    unsafe fn let_go(self, row: Row<'_>, kind: &ValueKind, old: State, left: &mut Leftovers) {
        // SAFETY: as the caller promises.
        let value = unsafe { kind.adopt(old) };
        // SAFETY: we own it.
        let since = || unsafe { history_of(old) }.map_or_else(SnapshotId::default, |it| it.since);
        if !self.open.is_empty() && old.has_value() && since() < self.newest() {
            left.kept.push(Kept {
                since: since(),
                until: self.newest(),
                record: row.pointer(),
                value,
                urgency: kind.urgency,
            });
        } else if let Some(value) = value {
            // A tombstone owns a key.
            let urgency = if old.is_tombstone() {
                Urgency::High
            } else {
                kind.urgency
            };
            left.discard(value, urgency);
        }
    }
}

impl Kept {
    /// Follows the closing of its last snapshot, and a `SeqCst` fence. If the row has been removed, and
    /// none of the `open` snapshots sees it, that is its end.
    ///
    /// # Safety
    ///
    /// The record has not been freed, and `pin` is of its database.
    pub(crate) unsafe fn release<'g>(
        self,
        open: impl Fn() -> &'g [SnapshotId],
        pin: &Pin,
        left: &mut Leftovers,
    ) {
        if let Some(value) = self.value {
            left.discard(value, self.urgency);
        }
        // SAFETY: as the caller promises.
        let row = unsafe { Row::new(self.record) };
        // A commit that is removing the row may believe that the snapshot is still open.
        while let state = row.settled()
            && let Content::Tombstone(tombstone) = state.content()
            // SAFETY: it was the record's state while we were pinned. It is read first, so that the
            // snapshots include those that its commit knew.
            && unsafe { seen_by(open(), state) }.is_empty()
        {
            if row.bury(state) {
                let tombstone = tombstone.cast::<Tombstone>();
                // SAFETY: burying has made the box ours. If a key panics, the dead record stays
                // until its key is next inserted.
                unsafe {
                    sync_core::contain_panic(|| (tombstone.as_ref().value)(row, pin, left));
                    left.discard(Erased::from_box(tombstone), Urgency::High);
                }
            }
        }
    }
}

impl Row<'_> {
    /// The version that a snapshot sees. It may be a state without a value, which leads nowhere.
    ///
    /// # Safety
    ///
    /// The caller is pinned, and the snapshot is open.
    #[inline(always)]
    pub(crate) unsafe fn version_for(self, snapshot: SnapshotId) -> State {
        // A commit that has missed the snapshot's opening is a part of it, and claimed before that.
        let state = self.settled();
        // SAFETY: it was the record's state while we were pinned.
        match unsafe { history_of(state) } {
            Some(history) if history.since >= snapshot => {
                let seen = history.older.iter().find(|it| it.since < snapshot);
                seen.map_or(State::ABANDONED, |it| it.state)
            }
            _ => state,
        }
    }
}

/// # Safety
///
/// The state's box, if it has one, is not freed during `'g`.
#[inline(always)]
unsafe fn history_of<'g>(state: State) -> Option<&'g History> {
    match state.content() {
        Content::Dated(it) | Content::Tombstone(it) => {
            // SAFETY: both boxes begin as this one does.
            Some(unsafe { &(*it.cast::<Boxed<History, ()>>().as_ptr()).history })
        }
        _ => None,
    }
}

/// A room that does not hold the state's value, and when its last value was replaced.
///
/// # Safety
///
/// As for [`history_of`].
#[inline(always)]
unsafe fn spare_room(state: State) -> (Room, Epoch) {
    match state.content() {
        Content::Room { room, other_left } => (room.other(), other_left),
        Content::Plain(it) | Content::Dated(it) | Content::Tombstone(it) => {
            // SAFETY: every box begins with it.
            (Room::FIRST, unsafe { it.cast::<Epoch>().read() })
        }
        Content::Nothing => (Room::FIRST, Epoch::LONG_AGO),
    }
}

/// Those of `newest` and its older versions that one of `open` sees. It is empty if none sees a value.
///
/// # Safety
///
/// As for [`history_of`].
unsafe fn seen_by(mut open: &[SnapshotId], newest: State) -> SmallVec<[Older; 1]> {
    // SAFETY: as the caller promises.
    let history = unsafe { history_of(newest) };
    let newest = Older {
        since: history.map_or_else(SnapshotId::default, |it| it.since),
        state: newest,
    };
    let older = history.iter().flat_map(|it| it.older.iter().copied());
    let is_seen = |version: &Older| {
        let (too_early, seeing) = open.split_at(open.partition_point(|&it| it <= version.since));
        open = too_early;
        !seeing.is_empty()
    };
    let mut seen = SmallVec::from_iter(std::iter::once(newest).chain(older).filter(is_seen));
    let last_value = seen.iter().rposition(|it: &Older| it.state.has_value());
    seen.truncate(last_value.map_or(0, |last| last + 1));
    seen
}
