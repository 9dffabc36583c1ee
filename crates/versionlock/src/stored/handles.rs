//! Who has a stored value outside its table: its owner, a reader, or its remover.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};

use sync_core::reclaim::Domain;

use super::Stored;
use crate::racy::Racy;

/// A value that nobody else can see.
pub(crate) struct Owned<S: Stored>(S);

/// A value that was in a table, which is borrowed for `'t`, and that stays alive for this reader.
#[expect(missing_debug_implementations, reason = "users cannot name it")]
pub struct Kept<'t, S: Stored> {
    bits: S,
    guard: S::Guard,
    table: PhantomData<&'t ()>,
    /// The guard can drop the value, so what that borrows has to outlive it.
    drops: PhantomData<Box<S::Value>>,
}

/// A value that has just left a table. Dropping this retires it, which can run its destructor.
pub(crate) struct Removed<'t, S: Stored> {
    bits: S,
    domain: &'t Domain,
}

/// What an operation wants of a value: a [`Kept`], or `()` to spare the work.
pub(crate) trait Access<'t, S: Stored>: Sized {
    type Guard;
    type Copy;

    fn needs_publishing() -> bool;
    fn guard(place: &Racy<S>, domain: Domain) -> Self::Guard;
    fn copy(place: &Racy<S>) -> Self::Copy;

    /// `None` if the guard is for another value.
    ///
    /// # Safety
    ///
    /// The copy is of an occupied slot in the guard's table, was made after the guard was
    /// published, and has been validated.
    unsafe fn accept(copy: Self::Copy, guard: Self::Guard) -> Option<Self>;

    /// Gives the bits to put in the table.
    ///
    /// # Safety
    ///
    /// The caller puts them in the table of `domain`.
    unsafe fn entrust(value: Owned<S>, domain: Domain) -> (S, Self);

    /// The value on which a decision was based, if any.
    fn expected(&self) -> Option<S>;
}

impl<S: Stored> Owned<S> {
    #[inline(always)]
    pub(crate) fn new(value: S::Value) -> Self {
        Self(S::new(value))
    }

    /// # Safety
    ///
    /// The caller owns the value, and nobody views it.
    #[inline(always)]
    pub(crate) unsafe fn adopt(bits: S) -> Self {
        Self(bits)
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &S::Value {
        // SAFETY: only `self` can drop the value, and it is borrowed.
        unsafe { self.0.view() }
    }

    #[inline(always)]
    pub(super) fn bits(&self) -> S {
        self.0
    }

    /// Gives up ownership to whoever gets the bits.
    #[inline(always)]
    pub(crate) fn release(self) -> S {
        ManuallyDrop::new(self).0
    }

    #[inline(always)]
    pub(crate) fn into_value(self) -> S::Value {
        // SAFETY: we owned the value, and `release` keeps `drop` from taking it again.
        unsafe { self.release().into_value() }
    }
}

impl<S: Stored> Drop for Owned<S> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: we own the value, and this is its last use.
        unsafe { self.0.drop_value() }
    }
}

impl<S: Stored> Kept<'_, S> {
    #[inline(always)]
    fn new(bits: S, guard: S::Guard) -> Self {
        Self {
            bits,
            guard,
            table: PhantomData,
            drops: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &S::Value {
        // SAFETY: the guard keeps writers from dropping the value, and the borrow keeps the table
        // from doing so.
        unsafe { self.bits.view() }
    }

    /// They stand for no other value while this is kept, since its address is not reused.
    #[inline(always)]
    pub(crate) fn bits(&self) -> S {
        self.bits
    }

    #[inline(always)]
    pub(crate) fn is_same_as(&self, other: &Kept<'_, S>) -> bool {
        self.bits.is_identical(&other.bits)
    }

    #[inline(always)]
    pub(crate) fn into_parts(self) -> (S, S::Guard) {
        (self.bits, self.guard)
    }
}

impl<'t, S: Stored> Removed<'t, S> {
    /// # Safety
    ///
    /// As for [`Stored::retire`].
    #[inline(always)]
    pub(crate) unsafe fn new(bits: S, domain: &'t Domain) -> Self {
        Self { bits, domain }
    }

    /// Puts off the retirement until the result is dropped.
    #[inline(always)]
    pub(crate) fn keep(self) -> Kept<'t, S> {
        let (bits, domain) = self.into_parts();
        // SAFETY: `new`'s caller promised it, and `drop` does not run.
        Kept::new(bits, unsafe { bits.adopt(domain) })
    }

    #[inline(always)]
    pub(super) fn bits(&self) -> S {
        self.bits
    }

    /// Leaves the retirement to the caller.
    #[inline(always)]
    pub(super) fn into_parts(self) -> (S, Domain) {
        let this = ManuallyDrop::new(self);
        (this.bits, *this.domain)
    }
}

impl<S: Stored> Drop for Removed<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: `new`'s caller promised it, and this is the last use.
        unsafe { self.bits.retire(*self.domain) }
    }
}

impl<'t, S: Stored> Access<'t, S> for Kept<'t, S> {
    type Guard = S::Guard;
    type Copy = MaybeUninit<S>;

    #[inline(always)]
    fn needs_publishing() -> bool {
        S::is_pointer()
    }

    #[inline(always)]
    fn guard(place: &Racy<S>, domain: Domain) -> S::Guard {
        S::guard(place, domain)
    }

    #[inline(always)]
    fn copy(place: &Racy<S>) -> MaybeUninit<S> {
        place.load()
    }

    #[inline(always)]
    unsafe fn accept(copy: MaybeUninit<S>, guard: S::Guard) -> Option<Self> {
        // SAFETY: a validated copy of an occupied slot is whole.
        let bits = unsafe { copy.assume_init() };
        match bits.is_kept_by(&guard) {
            true => Some(Self::new(bits, guard)),
            false => None,
        }
    }

    #[inline(always)]
    unsafe fn entrust(value: Owned<S>, domain: Domain) -> (S, Self) {
        let mut bits = value.release();
        let guard = bits.guard_unshared(domain);
        (bits, Self::new(bits, guard))
    }

    #[inline(always)]
    fn expected(&self) -> Option<S> {
        Some(self.bits)
    }
}

impl<S: Stored> Access<'_, S> for () {
    type Guard = ();
    type Copy = ();

    #[inline(always)]
    fn needs_publishing() -> bool {
        false
    }

    /// A writer that never read the value would otherwise miss the cache when it drops it.
    #[inline(always)]
    fn guard(place: &Racy<S>, _: Domain) {
        S::prefetch(place);
    }

    #[inline(always)]
    fn copy(_: &Racy<S>) {}

    #[inline(always)]
    unsafe fn accept((): (), (): ()) -> Option<()> {
        Some(())
    }

    #[inline(always)]
    unsafe fn entrust(value: Owned<S>, _: Domain) -> (S, ()) {
        (value.release(), ())
    }

    #[inline(always)]
    fn expected(&self) -> Option<S> {
        None
    }
}
