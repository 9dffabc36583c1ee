//! Any value in one word: a primitive as it is, and everything else in a box.
//!
//! **Noted readers.** Whoever removes a boxed value looks for the hazards that name it. With many
//! threads that would read every thread's record, so the pointer notes in its top sixteen bits which
//! groups of threads have read it. Its lowest bit says that it does. A reader adds its group with an
//! exchange and a remover takes the pointer with a swap, so the remover sees every note that a
//! reader relies on, at any ordering.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::{self, MaybeUninit};
use std::ptr::{self, NonNull};

use sync_core::reclaim::{Address, Domain, Hazard, Readers, Unlinked};
use sync_core::shim::atomic::{AtomicPtr, Ordering::Relaxed};

use super::{Owned, Stored};
use crate::racy::{Plain, Racy};

const NOTES_READERS: usize = 1;
const READERS_SHIFT: u32 = usize::BITS - u16::BITS;
const READER_BITS: usize = usize::MAX << READERS_SHIFT;

/// A `T`, or a pointer that owns one.
#[derive(Debug)]
#[repr(transparent)]
pub struct Word<T>(*mut (), PhantomData<*const T>);

impl<T> Clone for Word<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Word<T> {}

impl<T> Word<T> {
    /// Even a zero-sized `T` gets an allocation, so that an address is an identity.
    const LAYOUT: Layout = {
        let align = if align_of::<T>() < 2 {
            2
        } else {
            align_of::<T>()
        };
        let size = if size_of::<T>() < align {
            align
        } else {
            size_of::<T>()
        };
        match Layout::from_size_align(size, align) {
            Ok(layout) => layout,
            Err(_) => panic!("the type is too large to box"),
        }
    };

    /// Other small types can have padding, which an atomic cannot hold, or interior mutability, which
    /// a copy would not share. Nothing tells them apart from those that have neither.
    #[inline(always)]
    fn is_inline() -> bool {
        macro_rules! is_one_of {
            ($($primitive:ty),*) => { $(typeid::of::<T>() == typeid::of::<$primitive>())||* };
        }
        if const { mem::needs_drop::<T>() || size_of::<T>() > size_of::<usize>() } {
            return false;
        }
        size_of::<T>() == 0
            || is_one_of!(
                u64, u32, usize, i64, i32, isize, u16, i16, u8, i8, f64, f32, bool, char
            )
    }

    #[inline(always)]
    fn from_bits(bits: *mut ()) -> Self {
        Self(bits, PhantomData)
    }

    /// For a box that nobody has read.
    #[inline(always)]
    pub(super) fn of_box(object: *mut ()) -> Self {
        let has_room = usize::BITS == 64 && object.addr() & READER_BITS == 0;
        match has_room && Readers::are_worth_noting() {
            true => Self::from_bits(object.with_addr(object.expose_provenance() | NOTES_READERS)),
            false => Self::from_bits(object),
        }
    }

    /// # Safety
    ///
    /// It is a box, and the rest is as for [`Unlinked::new`].
    #[inline(always)]
    pub(super) unsafe fn unlinked(self, domain: Domain) -> Unlinked {
        // SAFETY: as the caller promises.
        unsafe { Unlinked::new(domain, self.object(), self.readers()) }
    }

    #[inline(always)]
    fn notes_readers(self) -> bool {
        self.0.addr() & NOTES_READERS != 0
    }

    #[inline(always)]
    fn object(self) -> *mut () {
        match self.notes_readers() {
            // A late note can put back the provenance of an earlier box at this address.
            true => {
                ptr::with_exposed_provenance_mut(self.0.addr() & !(READER_BITS | NOTES_READERS))
            }
            false => self.0,
        }
    }

    #[inline(always)]
    fn readers(self) -> Readers {
        match self.notes_readers() {
            true => Readers((self.0.addr() >> READERS_SHIFT) as u16),
            false => Readers::EVERYBODY,
        }
    }

    /// What a value owns, such as a string's bytes, was mostly allocated just before its box. Asking
    /// for those lines too saves a reader the miss that would follow the box's.
    #[inline(always)]
    fn prefetch_box(self) {
        sync_core::prefetch(self.object().cast::<u8>());
        if mem::needs_drop::<T>() {
            sync_core::prefetch(self.object().cast::<[u8; 128]>().wrapping_sub(1));
        }
    }

    /// Whether a scan for the value would pass over `hazard`.
    #[inline(always)]
    fn lacks_note_of(self, hazard: &Hazard) -> bool {
        self.notes_readers() && !self.readers().include(hazard.group())
    }

    #[inline(always)]
    fn with_note_of(self, hazard: &Hazard) -> Self {
        let note = usize::from(hazard.group().0) << READERS_SHIFT;
        Self::from_bits(self.0.map_addr(|bits| bits | note))
    }

    #[inline(never)]
    fn add_note(place: &AtomicPtr<()>, hazard: &Hazard) {
        let _ = place.fetch_update(Relaxed, Relaxed, |bits| {
            let word = Self::from_bits(bits);
            let is_needed = word.is_named_by(hazard) && word.lacks_note_of(hazard);
            is_needed.then(|| word.with_note_of(hazard).0)
        });
    }

    #[inline(always)]
    fn is_named_by(self, hazard: &Hazard) -> bool {
        Address::of(self.object()) == hazard.address()
    }

    /// # Safety
    ///
    /// `object` is the box of a `Word<T>`. The caller owns it, and nobody views it.
    unsafe fn free(object: *mut ()) {
        // SAFETY: as the caller promises.
        unsafe { Self::from_bits(object).drop_value() }
    }
}

impl<T> Owned<Word<T>> {
    /// # Panics
    ///
    /// If the value has no box.
    #[inline(always)]
    pub(super) fn get_mut(&mut self) -> &mut T {
        assert!(Word::<T>::is_pointer());
        // SAFETY: `self` owns the box, and is borrowed exclusively.
        unsafe { &mut *self.bits().object().cast() }
    }
}

// SAFETY: a thin pointer has no padding, and a primitive is written over a zeroed one.
unsafe impl<T> Plain for Word<T> {
    #[inline(always)]
    fn is_identical(&self, other: &Self) -> bool {
        match Self::is_inline() {
            true => self.0 == other.0,
            false => self.object() == other.object(),
        }
    }
}

// SAFETY: an inline value owns nothing. A box is freed only by `Domain`'s protocol, whose scan
// covers every group that `is_kept_by` accepts.
unsafe impl<T> Stored for Word<T> {
    type Value = T;
    type Guard = Option<Hazard>;

    #[inline(always)]
    fn new(value: T) -> Self {
        if Self::is_inline() {
            let mut word = Self::from_bits(ptr::null_mut());
            // SAFETY: an inline value is no larger than the word, and has no padding.
            unsafe { (&raw mut word.0).cast::<T>().write_unaligned(value) };
            return word;
        }
        // SAFETY: the layout's size is never zero.
        let object = NonNull::new(unsafe { alloc::alloc(Self::LAYOUT) })
            .unwrap_or_else(|| alloc::handle_alloc_error(Self::LAYOUT));
        // SAFETY: just allocated, with room and alignment for a `T`.
        unsafe { object.cast::<T>().write(value) };
        Self::of_box(object.as_ptr().cast())
    }

    #[inline(always)]
    unsafe fn view(&self) -> &T {
        let value = match Self::is_inline() {
            true if size_of::<T>() == 0 => ptr::dangling(),
            true => (&raw const self.0).cast::<T>(),
            false => self.object().cast_const().cast(),
        };
        // SAFETY: a primitive that fits in a word is aligned there, the caller keeps a box alive,
        // and the map never changes a value.
        unsafe { &*value }
    }

    #[inline(always)]
    unsafe fn into_value(self) -> T {
        // SAFETY: the caller owns the value, so it is moved out once.
        let value = unsafe { ptr::read(self.view()) };
        if Self::is_pointer() {
            // SAFETY: `new` allocated it with this layout, and nobody views it.
            unsafe { alloc::dealloc(self.object().cast(), Self::LAYOUT) };
        }
        value
    }

    #[inline(always)]
    unsafe fn drop_value(self) {
        /// Frees the box, also after a destructor that panics.
        struct Allocation(*mut u8, Layout);

        impl Drop for Allocation {
            #[inline(always)]
            fn drop(&mut self) {
                // SAFETY: `new` allocated it with this layout, and its value is gone.
                unsafe { alloc::dealloc(self.0, self.1) }
            }
        }

        if Self::is_pointer() {
            let _allocation = Allocation(self.object().cast(), Self::LAYOUT);
            // SAFETY: the caller owns the value, so it is dropped once.
            unsafe { self.object().cast::<T>().drop_in_place() };
        }
    }

    #[inline(always)]
    fn is_pointer() -> bool {
        !Self::is_inline()
    }

    fn domain() -> Domain {
        Domain::new(Self::free)
    }

    #[inline(always)]
    fn guard(place: &Racy<Self>, domain: Domain) -> Option<Hazard> {
        if Self::is_inline() {
            return None;
        }
        let guess = Self::from_bits(place.only_word().load(Relaxed));
        guess.prefetch_box();
        let hazard = Hazard::announce(domain, Address::of(guess.object()));
        if guess.lacks_note_of(&hazard) {
            Self::add_note(place.only_word(), &hazard);
        }
        Some(hazard)
    }

    #[inline(always)]
    fn is_kept_by(&self, guard: &Option<Hazard>) -> bool {
        match guard {
            Some(hazard) => self.is_named_by(hazard) && !self.lacks_note_of(hazard),
            None => Self::is_inline(),
        }
    }

    #[inline(always)]
    fn guard_unshared(&mut self, domain: Domain) -> Option<Hazard> {
        if Self::is_inline() {
            return None;
        }
        let hazard = Hazard::announce(domain, Address::of(self.object()));
        if self.notes_readers() {
            *self = self.with_note_of(&hazard);
        }
        Some(hazard)
    }

    #[inline(always)]
    fn prefetch(place: &Racy<Self>) {
        if Self::is_pointer() {
            let guess = Self::from_bits(place.only_word().load(Relaxed));
            guess.prefetch_box();
        }
    }

    #[inline(always)]
    fn take(place: &Racy<Self>) -> MaybeUninit<Self> {
        let word = Self::from_bits(place.only_word().load(Relaxed));
        match Self::is_pointer() && word.notes_readers() {
            true => MaybeUninit::new(Self::from_bits(
                place.only_word().swap(ptr::null_mut(), Relaxed),
            )),
            false => MaybeUninit::new(word),
        }
    }

    #[inline(always)]
    unsafe fn adopt(self, domain: Domain) -> Option<Hazard> {
        // SAFETY: as in `retire`.
        Self::is_pointer().then(|| unsafe { Hazard::adopt(domain, self.object(), self.readers()) })
    }

    #[inline(always)]
    unsafe fn retire(self, domain: Domain) {
        if Self::is_pointer() {
            // SAFETY: the caller owns the box, and took it out with all its notes. Another thread
            // has a hazard here only if it shares the map, so `T` is `Send`; and a `Ref` cannot be
            // dropped after what `T` borrows.
            unsafe { domain.retire(self.object(), self.readers()) };
        }
    }

    unsafe fn drop_retired(domain: Domain) {
        if Self::is_pointer() {
            // SAFETY: a recalled box is ours, and the caller rules out its readers.
            let own = |object| unsafe { Owned::adopt(Self::from_bits(object)) };
            // A `Vec` goes on after a destructor that panics.
            drop(Vec::from_iter(domain.recall().into_iter().map(own)));
        }
    }
}
