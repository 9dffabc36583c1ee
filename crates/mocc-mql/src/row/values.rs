//! Where a record's values live.
//!
//! A record of small values without a destructor has two rooms in its own allocation. Reading such a
//! value costs no further cache miss, and replacing it allocates nothing and leaves no garbage: it
//! stays in its room until that is taken again, some epochs later. Any other value gets a box, and so
//! does one that comes too soon after the last, or while a snapshot is open.

use std::alloc::{self, Layout};
use std::mem::{self, MaybeUninit};
use std::ptr::NonNull;

use sync_core::reclaim::{Epoch, Urgency};
use sync_core::{contain_panic, prefetch};

use super::state::{Content, Room};
use super::versions::History;
use super::{Record, Row, State};
use crate::erased::{Erased, Free, allocate, free_box};

/// Up to here, two rooms take about as much memory as a box does.
const LARGEST_IN_A_ROOM: usize = 24;

/// The alignment leaves a [`State`] its flags.
#[repr(C, align(16))]
pub(super) struct Boxed<H, V> {
    /// When a room of the record last had its value replaced.
    pub(super) rooms_left: Epoch,
    pub(super) history: H,
    pub(super) value: V,
}

/// It is reached only through raw pointers, since one room is written while the other is read.
#[repr(C)]
struct House<V> {
    record: Record,
    rooms: [MaybeUninit<V>; 2],
}

/// Where a new value is to go.
pub(super) enum Placement {
    Room { room: Room, other_left: Epoch },
    Plain { rooms_left: Epoch },
    Dated { rooms_left: Epoch, history: History },
}

/// How the records and values of one table are made and freed.
#[derive(Clone, Copy)]
pub(crate) struct ValueKind {
    /// Of a record with its rooms.
    pub(crate) layout: Layout,
    /// How soon a replaced value should go.
    pub(crate) urgency: Urgency,
    pub(super) has_rooms: bool,
    pub(super) place: unsafe fn(Row<'_>, NonNull<()>, Placement) -> State,
    free_record: Free,
    free_plain: Free,
    free_dated: Free,
    drop_in_place: Option<Free>,
}

impl ValueKind {
    /// The largest alignment of [`layout`](Self::layout).
    pub(crate) const ALIGN: usize = 16;

    pub(crate) fn of<V: Send + 'static>() -> Self {
        let is_light = !mem::needs_drop::<V>() && size_of::<V>() <= 1_024;
        Self {
            layout: House::<V>::layout(),
            urgency: if is_light {
                Urgency::Low
            } else {
                Urgency::High
            },
            has_rooms: House::<V>::HAS_ROOMS,
            place: place::<V>,
            free_record: House::<V>::free,
            free_plain: free_box::<Boxed<(), V>>,
            free_dated: free_box::<Boxed<History, V>>,
            drop_in_place: mem::needs_drop::<V>().then_some(drop_in_place::<V>),
        }
    }

    /// A reserved record in an allocation of its own.
    pub(crate) fn make_record(&self) -> Erased {
        let record = allocate(self.layout).cast();
        // SAFETY: the layout begins with a record, and the allocation is ours.
        unsafe {
            record.write(Record::reserved());
            self.adopt_record(record)
        }
    }

    /// # Safety
    ///
    /// It came from [`make_record`](Self::make_record) of this kind, and the caller owns it.
    pub(crate) unsafe fn adopt_record(&self, record: NonNull<Record>) -> Erased {
        // SAFETY: that function is for this layout, and touches no value.
        unsafe { Erased::from_parts(record.cast(), self.free_record) }
    }

    /// The box of a state, if it has one.
    ///
    /// # Safety
    ///
    /// The state is of a record of this kind, and the caller owns what it leads to.
    #[inline(always)]
    pub(crate) unsafe fn adopt(&self, state: State) -> Option<Erased> {
        let (address, free): (_, Free) = match state.content() {
            Content::Room { .. } | Content::Nothing => return None,
            Content::Plain(address) => (address, self.free_plain),
            Content::Dated(address) => (address, self.free_dated),
            Content::Tombstone(address) => (address, free_box::<super::versions::Tombstone>),
        };
        // SAFETY: the kind of the state says which box it is. Values and keys are `Send`.
        Some(unsafe { Erased::from_parts(address, free) })
    }

    /// What drops a value that was never installed, if that has to be done.
    ///
    /// # Safety
    ///
    /// The value is of this kind, the caller owns it, and its memory outlasts the result.
    #[inline]
    pub(crate) unsafe fn adopt_in_place(&self, value: NonNull<()>) -> Option<Erased> {
        // SAFETY: as the caller promises.
        (self.drop_in_place).map(|drop| unsafe { Erased::from_parts(value, drop) })
    }
}

/// The value that `state` leads to.
///
/// # Safety
///
/// It is a state of `row`, whose values are `V`s, and its room or box is not reused during `'v`.
#[inline(always)]
pub(crate) unsafe fn value_in<'v, V>(row: Row<'_>, state: State) -> Option<&'v V> {
    // SAFETY: the kind of the state says where the value is, and a value never changes.
    unsafe {
        match state.content() {
            Content::Room { room, .. } if House::<V>::HAS_ROOMS => {
                Some(House::room(row, room).as_ref())
            }
            Content::Plain(it) => Some(&it.cast::<Boxed<(), V>>().as_ref().value),
            Content::Dated(it) => Some(&it.cast::<Boxed<History, V>>().as_ref().value),
            _ => None,
        }
    }
}

/// A record's rooms can reach into the next cache line.
#[inline(always)]
pub(crate) fn prefetch_rooms<V>(row: Row<'_>) {
    match House::<V>::HAS_ROOMS {
        true => prefetch(row.pointer().cast::<House<V>>().as_ptr()),
        false => prefetch(row.pointer().as_ptr()),
    }
}

impl<V> House<V> {
    const HAS_ROOMS: bool = !mem::needs_drop::<V>()
        && size_of::<V>() <= LARGEST_IN_A_ROOM
        && align_of::<V>() <= ValueKind::ALIGN;

    fn layout() -> Layout {
        match Self::HAS_ROOMS {
            true => Layout::new::<Self>(),
            false => Layout::new::<Record>(),
        }
    }

    /// # Safety
    ///
    /// The record has rooms for `V`s.
    #[inline(always)]
    unsafe fn room(row: Row<'_>, room: Room) -> NonNull<V> {
        let offset = mem::offset_of!(Self, rooms) + room.index() * size_of::<V>();
        // SAFETY: the room is inside the record's allocation.
        unsafe { row.pointer().byte_add(offset).cast() }
    }

    /// # Safety
    ///
    /// The record has an allocation of this layout to itself, and is not used again.
    unsafe fn free(record: NonNull<()>) {
        // SAFETY: as the caller promises. Nothing in a room has a destructor.
        unsafe {
            record.cast::<Record>().drop_in_place();
            alloc::dealloc(record.cast().as_ptr(), Self::layout());
        }
    }
}

/// Moves a value to its place. It never passes through the stack, for which it may be too large.
///
/// # Safety
///
/// `value` is a `V` that the caller gives up. A room is one of `row`, which nobody can be reading.
unsafe fn place<V>(row: Row<'_>, value: NonNull<()>, placement: Placement) -> State {
    let value = value.cast::<V>();
    // SAFETY: as the caller promises.
    State::of(unsafe {
        match placement {
            Placement::Room { room, other_left } => {
                value.copy_to_nonoverlapping(House::room(row, room), 1);
                Content::Room { room, other_left }
            }
            Placement::Plain { rooms_left } => Content::Plain(move_to_box(rooms_left, (), value)),
            Placement::Dated {
                rooms_left,
                history,
            } => Content::Dated(move_to_box(rooms_left, history, value)),
        }
    })
}

/// # Safety
///
/// The caller gives up `value`.
#[inline]
unsafe fn move_to_box<H, V>(rooms_left: Epoch, history: H, value: NonNull<V>) -> NonNull<()> {
    let boxed = allocate(Layout::new::<Boxed<H, V>>()).cast::<Boxed<H, V>>();
    // SAFETY: the allocation is ours, and has these fields.
    unsafe {
        (&raw mut (*boxed.as_ptr()).rooms_left).write(rooms_left);
        (&raw mut (*boxed.as_ptr()).history).write(history);
        (&raw mut (*boxed.as_ptr()).value).copy_from_nonoverlapping(value.as_ptr(), 1);
    }
    boxed.cast()
}

/// # Safety
///
/// `value` is a `V` that is not used again.
unsafe fn drop_in_place<V>(value: NonNull<()>) {
    // SAFETY: as the caller promises.
    contain_panic(|| unsafe { value.cast::<V>().drop_in_place() });
}
