//! Guards, which both locks share.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::RawGuard;

/// The right to read the data of a lock, or a part of it, until it is dropped.
///
/// It behaves as `&T` does: it is covariant, and it crosses threads whenever `T` is `Sync`.
#[must_use = "the lock is released when the guard is dropped"]
pub struct ReadGuard<'a, T: ?Sized> {
    /// Not a reference, which would have to stay valid after the release, to the end of a call.
    data: NonNull<T>,
    held: RawGuard<'a>,
    access: PhantomData<&'a T>,
}

/// What [`ReadGuard::map`] gives. A part of the data needs no other type than the whole.
pub type MappedReadGuard<'a, T> = ReadGuard<'a, T>;

/// The right to write the data of a lock, until it is dropped.
///
/// It can become a reader beside others, so it crosses threads only if they can share the data:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(mocc_mql::RwLock::new(std::cell::Cell::new(0)).write());
/// ```
/// ```compile_fail
/// use mocc_mql::mql::WriteGuard;
/// fn shorten<'a>(guard: WriteGuard<'a, &'static str>) -> WriteGuard<'a, &'a str> { guard }
/// ```
#[must_use = "the lock is released when the guard is dropped"]
pub struct WriteGuard<'a, T: ?Sized> {
    whole: MappedWriteGuard<'a, T>,
    /// `Send` only if `T` is `Sync` too.
    as_a_reader: PhantomData<&'a T>,
}

/// The right to write a part of the data of a lock, until it is dropped.
///
/// It cannot be downgraded: the part may lie inside a `Cell` or an atomic, which other readers
/// could then change under it.
#[must_use = "the lock is released when the guard is dropped"]
pub struct MappedWriteGuard<'a, T: ?Sized> {
    data: NonNull<T>,
    held: RawGuard<'a>,
    access: PhantomData<&'a mut T>,
}

// SAFETY: it gives only `&T`, and any thread may release the lock.
unsafe impl<T: ?Sized + Sync> Send for ReadGuard<'_, T> {}
// SAFETY: a shared guard gives only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for ReadGuard<'_, T> {}
// SAFETY: it gives `&mut T` to the one thread that has it, and any thread may release the lock.
unsafe impl<T: ?Sized + Send> Send for MappedWriteGuard<'_, T> {}
// SAFETY: when it is shared, it gives only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for MappedWriteGuard<'_, T> {}

impl<'a, T: ?Sized> ReadGuard<'a, T> {
    /// # Safety
    ///
    /// `data` can be read, and nobody writes it, for as long as `held` lives.
    #[inline(always)]
    pub(super) unsafe fn new(data: NonNull<T>, held: RawGuard<'a>) -> Self {
        Self {
            data,
            held,
            access: PhantomData,
        }
    }

    /// Narrows the guard to a part of the data.
    ///
    /// ```
    /// use mocc_mql::mql::ReadGuard;
    ///
    /// let person = mocc_mql::RwLock::new(("ada".to_owned(), 36));
    /// let name = ReadGuard::map(person.read(), |person| person.0.as_str());
    /// assert_eq!(&*name, "ada");
    /// ```
    pub fn map<U: ?Sized>(guard: Self, part: impl FnOnce(&T) -> &U) -> MappedReadGuard<'a, U> {
        // SAFETY: the part lasts as long as the borrow of the whole, which the lock keeps valid.
        unsafe { ReadGuard::new(part(&guard).into(), guard.held) }
    }

    /// Narrows the guard to a part of the data, if there is one.
    ///
    /// # Errors
    ///
    /// Otherwise the guard as it was.
    pub fn try_map<U: ?Sized>(
        guard: Self,
        part: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<MappedReadGuard<'a, U>, Self> {
        match part(&guard).map(NonNull::from) {
            // SAFETY: as in `map`.
            Some(part) => Ok(unsafe { ReadGuard::new(part, guard.held) }),
            None => Err(guard),
        }
    }
}

impl<'a, T: ?Sized> WriteGuard<'a, T> {
    /// # Safety
    ///
    /// `data` is the whole of a lock's data, and `held` holds that lock for writing.
    #[inline(always)]
    pub(super) unsafe fn new(data: NonNull<T>, held: RawGuard<'a>) -> Self {
        Self {
            whole: MappedWriteGuard {
                data,
                held,
                access: PhantomData,
            },
            as_a_reader: PhantomData,
        }
    }

    /// Narrows the guard to a part of the data.
    ///
    /// ```
    /// use mocc_mql::mql::WriteGuard;
    ///
    /// let person = mocc_mql::RwLock::new(("ada", 36));
    /// *WriteGuard::map(person.write(), |person| &mut person.1) += 1;
    /// assert_eq!(person.read().1, 37);
    /// ```
    pub fn map<U: ?Sized>(
        guard: Self,
        part: impl FnOnce(&mut T) -> &mut U,
    ) -> MappedWriteGuard<'a, U> {
        MappedWriteGuard::map(guard.whole, part)
    }

    /// Narrows the guard to a part of the data, if there is one.
    ///
    /// # Errors
    ///
    /// Otherwise the guard as it was.
    pub fn try_map<U: ?Sized>(
        guard: Self,
        part: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<MappedWriteGuard<'a, U>, Self> {
        MappedWriteGuard::try_map(guard.whole, part).map_err(|whole| Self {
            whole,
            as_a_reader: PhantomData,
        })
    }

    /// Becomes a reader, with no writer in between. Readers at the front of the queue join it.
    ///
    /// ```
    /// use mocc_mql::mql::WriteGuard;
    ///
    /// let count = mocc_mql::RwLock::new(0);
    /// let mut writer = count.write();
    /// *writer += 1;
    /// let reader = WriteGuard::downgrade(writer);
    /// assert_eq!(*reader, *count.read());
    /// ```
    pub fn downgrade(guard: Self) -> ReadGuard<'a, T> {
        let MappedWriteGuard { data, held, .. } = guard.whole;
        // SAFETY: it is the whole of the data, which the lock now keeps from writers.
        unsafe { ReadGuard::new(data, held.downgrade()) }
    }
}

impl<'a, T: ?Sized> MappedWriteGuard<'a, T> {
    /// Narrows the guard further.
    pub fn map<U: ?Sized>(
        mut guard: Self,
        part: impl FnOnce(&mut T) -> &mut U,
    ) -> MappedWriteGuard<'a, U> {
        MappedWriteGuard {
            data: part(&mut guard).into(),
            held: guard.held,
            access: PhantomData,
        }
    }

    /// Narrows the guard further, if there is such a part.
    ///
    /// # Errors
    ///
    /// Otherwise the guard as it was.
    pub fn try_map<U: ?Sized>(
        mut guard: Self,
        part: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<MappedWriteGuard<'a, U>, Self> {
        match part(&mut guard).map(NonNull::from) {
            Some(data) => Ok(MappedWriteGuard {
                data,
                held: guard.held,
                access: PhantomData,
            }),
            None => Err(guard),
        }
    }
}

impl<T: ?Sized> Deref for ReadGuard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock, which keeps writers out.
        unsafe { self.data.as_ref() }
    }
}

impl<T: ?Sized> Deref for MappedWriteGuard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock alone, and is itself borrowed.
        unsafe { self.data.as_ref() }
    }
}

impl<T: ?Sized> DerefMut for MappedWriteGuard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock alone, and its pointer came from an exclusive borrow.
        unsafe { self.data.as_mut() }
    }
}

impl<T: ?Sized> Deref for WriteGuard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.whole
    }
}

impl<T: ?Sized> DerefMut for WriteGuard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.whole
    }
}

macro_rules! shown_as_their_data {
    ($($Guard:ident),+) => {$(
        impl<T: ?Sized + fmt::Debug> fmt::Debug for $Guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: ?Sized> Unpin for $Guard<'_, T> {}
    )+};
}

shown_as_their_data!(ReadGuard, WriteGuard, MappedWriteGuard);
