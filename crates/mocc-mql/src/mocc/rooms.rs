//! Where a record's values live.
//!
//! A record of small values has two rooms in its own allocation, so that reading one costs no further
//! cache miss and writing one allocates nothing. One room holds the current value while the other
//! takes the next. A large value gets a box, and so does a small one while both rooms are taken.
//!
//! A room is vacated as a box is freed: through the garbage, once no transaction can see its value.
//! The record's own removal goes the same way, in any order, and whichever comes last frees the whole.

use std::mem::{ManuallyDrop, MaybeUninit, offset_of};
use std::ptr::NonNull;

use sync_core::shim::atomic::AtomicU8;
use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use sync_core::{contain_panic, prefetch};

use super::record::Record;
use crate::erased::{Erased, Free, free_box};

/// Up to here, two rooms take about as much memory as a box does.
const LARGEST_IN_A_ROOM: usize = 24;
const ROOMS: usize = 2;

/// A value with an address of its own, even if it takes no space.
#[repr(C)]
union Stored<V> {
    value: ManuallyDrop<V>,
    _size: u8,
}

/// It is reached only through raw pointers, since its parts have different owners.
#[repr(C)]
struct House<V> {
    record: Record,
    /// A bit for each [`Tenant`]. Leaving releases; moving in, and leaving last, acquire.
    tenants: AtomicU8,
    rooms: [MaybeUninit<Stored<V>>; ROOMS],
}

#[derive(Clone, Copy)]
struct Tenant(u8);

/// How the records of one table are made and freed.
#[derive(Clone, Copy)]
pub(crate) struct RecordKind {
    make: fn() -> NonNull<Record>,
    free: Free,
}

/// [`adopt`] for the values of one table.
pub(super) type Adopt = unsafe fn(NonNull<Record>, NonNull<()>) -> Erased;

impl Tenant {
    const RECORD: Self = Self(1 << ROOMS);

    const fn of_room(room: usize) -> Self {
        Self(1 << room)
    }
}

impl RecordKind {
    pub(crate) fn of<V>() -> Self {
        if House::<V>::HAS_ROOMS {
            Self {
                make: House::<V>::build,
                // SAFETY: the record came from `build`, and whoever frees it owns it.
                free: |record| unsafe { House::<V>::leave(record.cast(), Tenant::RECORD) },
            }
        } else {
            Self {
                make: || NonNull::from(Box::leak(Box::default())),
                free: free_box::<Record>,
            }
        }
    }

    /// A placeholder.
    pub(crate) fn make(self) -> Erased {
        // SAFETY: it is new.
        unsafe { self.adopt((self.make)()) }
    }

    /// # Safety
    ///
    /// The record is of this kind, and the caller owns it.
    pub(crate) unsafe fn adopt(self, record: NonNull<Record>) -> Erased {
        // SAFETY: `free` is for this kind, and touches no value.
        unsafe { Erased::from_parts(record.cast(), self.free) }
    }
}

/// Puts a value where it can become the record's. The result's address is that of a `V`.
///
/// # Safety
///
/// The record is of the kind for `V`, and is not freed during the call.
#[inline(always)]
pub(super) unsafe fn store<V: Send + 'static>(record: NonNull<Record>, value: V) -> Erased {
    let value = Stored {
        value: ManuallyDrop::new(value),
    };
    // SAFETY: a record of such a kind begins a house.
    let room = House::<V>::HAS_ROOMS.then(|| unsafe { House::<V>::take_room(record.cast()) });
    let place = match room.flatten() {
        Some(room) => {
            // SAFETY: the room is empty, and ours.
            unsafe { room.write(value) };
            room
        }
        None => NonNull::from(Box::leak(Box::new(value))),
    };
    // SAFETY: it has just been stored for this record, and is `Send` and `'static`.
    unsafe { adopt::<V>(record, place.cast()) }
}

/// # Safety
///
/// `value` came from [`store`] for this record and type, and the caller owns it.
#[inline]
pub(super) unsafe fn adopt<V>(record: NonNull<Record>, value: NonNull<()>) -> Erased {
    let offset = value.addr().get().wrapping_sub(record.addr().get());
    let free: Free = match House::<V>::HAS_ROOMS {
        true if offset == House::<V>::offset_of_room(0) => House::<V>::vacate::<0>,
        true if offset == House::<V>::offset_of_room(1) => House::<V>::vacate::<1>,
        _ => free_box::<Stored<V>>,
    };
    // SAFETY: no box lies inside a house, so `free` is the right one.
    unsafe { Erased::from_parts(value, free) }
}

/// A house can reach into the next cache line.
#[inline(always)]
pub(super) fn prefetch_rooms<V>(record: &Record) {
    if House::<V>::HAS_ROOMS {
        prefetch(std::ptr::from_ref(record).cast::<House<V>>());
    }
}

impl<V> House<V> {
    const HAS_ROOMS: bool = size_of::<Stored<V>>() <= LARGEST_IN_A_ROOM;

    const fn offset_of_room(room: usize) -> usize {
        offset_of!(Self, rooms) + room * size_of::<Stored<V>>()
    }

    fn build() -> NonNull<Record> {
        let house = Self {
            record: Record::default(),
            tenants: AtomicU8::new(Tenant::RECORD.0),
            rooms: [const { MaybeUninit::uninit() }; ROOMS],
        };
        NonNull::from(Box::leak(Box::new(house))).cast()
    }

    /// # Safety
    ///
    /// The house's record is not freed during the call.
    #[inline(always)]
    unsafe fn take_room(house: NonNull<Self>) -> Option<NonNull<Stored<V>>> {
        // SAFETY: the record keeps the house.
        let tenants = unsafe { &(*house.as_ptr()).tenants };
        let seen = tenants.load(Relaxed);
        let room = Some(seen.trailing_ones() as usize).filter(|&room| room < ROOMS)?;
        // Acquire: pairs with `leave`, so the last value has been dropped. A loser takes a box.
        tenants
            .compare_exchange(seen, seen | Tenant::of_room(room).0, Acquire, Relaxed)
            .ok()?;
        // SAFETY: the room is inside the house.
        Some(unsafe { house.byte_add(Self::offset_of_room(room)) }.cast())
    }

    /// # Safety
    ///
    /// `value` is in that room of a house, and is not used again.
    unsafe fn vacate<const ROOM: usize>(value: NonNull<()>) {
        // SAFETY: the room is occupied, and the caller owns what is in it.
        contain_panic(|| unsafe { value.cast::<Stored<V>>().drop_in_place() });
        // SAFETY: the pointer was derived from the house's, and the room's tenant is the caller.
        unsafe {
            let house = value.byte_sub(Self::offset_of_room(ROOM)).cast();
            Self::leave(house, Tenant::of_room(ROOM));
        }
    }

    /// # Safety
    ///
    /// The caller is that tenant, and does not use the house again.
    #[inline]
    unsafe fn leave(house: NonNull<Self>, Tenant(bit): Tenant) {
        // SAFETY: the caller's bit keeps the house until it is taken out.
        if unsafe { &(*house.as_ptr()).tenants }.fetch_sub(bit, AcqRel) == bit {
            // SAFETY: it is a box, and nobody moves in once the record has left.
            drop(unsafe { Box::from_raw(house.as_ptr()) });
        }
    }
}

impl<V> Drop for Stored<V> {
    fn drop(&mut self) {
        // SAFETY: it is only ever made from a value.
        unsafe { ManuallyDrop::drop(&mut self.value) }
    }
}

#[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
mod tests {
    use std::sync::Arc;

    use super::*;

    /// The record, three values and a fourth, which comes after the first has gone.
    fn fill<V: Send + 'static>(value: impl Fn() -> V) -> [Erased; 4] {
        let record = RecordKind::of::<V>().make();
        // SAFETY: the record is of this kind, and outlives the calls.
        let store = || unsafe { store(record.address().cast(), value()) };
        let [first, second, third] = [store(), store(), store()];
        drop(first);
        let fourth = store();
        [record, second, third, fourth]
    }

    fn rooms_taken<V: Send + 'static>(value: impl Fn() -> V) -> [bool; 3] {
        let owners = fill(value);
        let [record, values @ ..] = owners.each_ref().map(|owner| owner.address().addr().get());
        assert!(values[0] != values[1] && values[0] != values[2] && values[1] != values[2]);
        assert!(values.iter().all(|it| it.is_multiple_of(align_of::<V>())));
        let house = record..record + size_of::<House<V>>();
        values.map(|value| House::<V>::HAS_ROOMS && house.contains(&value))
    }

    #[test]
    fn small_values_take_the_rooms_that_are_empty() {
        assert_eq!(rooms_taken(|| ()), [true, false, true]);
        assert_eq!(rooms_taken(|| 0u128), [true, false, true]);
        assert_eq!(rooms_taken(|| "text".to_owned()), [true, false, true]);
        assert_eq!(rooms_taken(|| [0u8; 25]), [false; 3]);
    }

    /// AddressSanitizer sees a house that goes too early, or never.
    #[test]
    fn a_record_and_its_values_go_in_any_order() {
        let token = Arc::new(());
        for last in 0..4 {
            let mut owners = fill(|| Arc::clone(&token));
            owners.swap(last, 3);
            let [others @ .., kept] = owners;
            drop(others);
            assert_eq!(Arc::strong_count(&token), if last == 0 { 1 } else { 2 });
            drop(kept);
            assert_eq!(Arc::strong_count(&token), 1);
        }
    }
}
