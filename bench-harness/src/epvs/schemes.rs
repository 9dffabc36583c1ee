//! Ways to share data that is mostly read, behind one interface.

use std::cell::UnsafeCell;
use std::sync::Arc;

use arc_swap::{ArcSwap, Cache};
use crossbeam_utils::sync::ShardedLock;
use epvs::Epvs;
use harness_core::check::{Check, expect_exclusion};
use harness_core::families::locks::{Lock, Locked};
use left_right::{Absorb, ReadHandle, ReadHandleFactory, WriteHandle};
use parking_lot::Mutex;

pub trait Scheme<T>: Sync + 'static {
    /// What a thread keeps between operations.
    type Local<'a>;

    /// Whether a write keeps other threads out.
    const EXCLUDES: bool = true;
    /// Whether a write may end while a reader is still inside, on an older copy.
    const OUTRUNS_READERS: bool = false;

    /// `table_slots` sizes a table of readers, for a scheme that has a fixed one.
    fn new(data: T, table_slots: usize) -> Self;
    fn local(&self) -> Self::Local<'_>;
    fn read<'a, R>(&'a self, local: &mut Self::Local<'a>, look: impl FnOnce(&T) -> R) -> R;
    fn write<'a>(&'a self, local: &mut Self::Local<'a>, change: fn(&mut T));
}

/// A write waits for a reader, where the scheme promises that. It is tried on an instance of its own.
pub fn check_exclusion<S: Scheme<T>, T: Default>() -> Check {
    if !S::EXCLUDES || S::OUTRUNS_READERS {
        return Ok(());
    }
    let scheme = &S::new(T::default(), super::USUAL_TABLE_SLOTS);
    expect_exclusion(
        "a write ends while a reader is inside",
        &|inside| scheme.read(&mut scheme.local(), |_| inside()),
        &|afterwards| {
            scheme.write(&mut scheme.local(), |_| {});
            afterwards();
        },
    )
}

/// Implements [`Scheme`] for a type that keeps nothing for each thread.
macro_rules! stateless {
    (
        impl[$($parameters:tt)*] $type:ty, outruns_readers: $outruns:literal,
        new: $new:expr, read: |$this:ident| $guard:expr, write: |$change:ident| $write:expr
    ) => {
        impl<T: Send + Sync + 'static + $($parameters)*> Scheme<T> for $type {
            type Local<'a> = ();

            const OUTRUNS_READERS: bool = $outruns;

            fn new(data: T, _: usize) -> Self {
                $new(data)
            }

            fn local(&self) {}

            #[inline(always)]
            fn read<R>(&self, (): &mut (), look: impl FnOnce(&T) -> R) -> R {
                let $this = self;
                look(&$guard)
            }

            #[inline]
            fn write(&self, (): &mut (), $change: fn(&mut T)) {
                let $this = self;
                $write;
            }
        }
    };
}

stateless! {
    impl[] Epvs<T>, outruns_readers: false,
    new: Epvs::new, read: |this| this.enter(), write: |change| this.advance(change)
}
stateless! {
    impl[, L: Lock<Data = T>] Locked<L>, outruns_readers: false,
    new: |data| Self(L::around(data)),
    read: |this| this.0.shared(), write: |change| change(&mut this.0.exclusive())
}
stateless! {
    impl[] ShardedLock<T>, outruns_readers: false,
    new: Self::new,
    read: |this| this.read().unwrap(), write: |change| change(&mut this.write().unwrap())
}
stateless! {
    impl[Clone] ArcSwap<T>, outruns_readers: true,
    new: ArcSwap::from_pointee,
    read: |this| this.load(),
    write: |change| this.rcu(|old| {
        let mut new = T::clone(old);
        change(&mut new);
        Arc::new(new)
    })
}

/// Keeps one guard, and refreshes it before each read.
pub struct Pinned<T>(Epvs<T>);

impl<T: Send + Sync + 'static> Scheme<T> for Pinned<T> {
    type Local<'a> = epvs::Guard<'a, T>;

    fn new(data: T, _: usize) -> Self {
        Self(Epvs::new(data))
    }

    fn local(&self) -> Self::Local<'_> {
        self.0.enter()
    }

    #[inline(always)]
    fn read<R>(&self, guard: &mut Self::Local<'_>, look: impl FnOnce(&T) -> R) -> R {
        guard.refresh();
        look(guard)
    }

    #[inline]
    fn write(&self, guard: &mut Self::Local<'_>, change: fn(&mut T)) {
        while guard.try_advance(change).is_err() {}
    }
}

/// Each thread keeps the last value, and checks before each read that it is still current.
pub struct Cached<T>(ArcSwap<T>);

impl<T: Clone + Send + Sync + 'static> Scheme<T> for Cached<T> {
    type Local<'a> = Cache<&'a ArcSwap<T>, Arc<T>>;

    const OUTRUNS_READERS: bool = true;

    fn new(data: T, _: usize) -> Self {
        Self(ArcSwap::from_pointee(data))
    }

    fn local(&self) -> Self::Local<'_> {
        Cache::new(&self.0)
    }

    #[inline(always)]
    fn read<R>(&self, cache: &mut Self::Local<'_>, look: impl FnOnce(&T) -> R) -> R {
        look(cache.load())
    }

    #[inline]
    fn write(&self, _: &mut Self::Local<'_>, change: fn(&mut T)) {
        self.0.write(&mut (), change);
    }
}

pub struct LeftRight<T: Clone> {
    writer: Mutex<WriteHandle<Replica<T>, Change<T>>>,
    readers: ReadHandleFactory<Replica<T>>,
}

#[derive(Clone)]
pub struct Replica<T>(T);

type Change<T> = fn(&mut T);

impl<T: Clone> Absorb<Change<T>> for Replica<T> {
    fn absorb_first(&mut self, change: &mut Change<T>, _: &Self) {
        change(&mut self.0);
    }

    fn sync_with(&mut self, first: &Self) {
        self.clone_from(first);
    }
}

impl<T: Clone + Send + Sync + 'static> Scheme<T> for LeftRight<T> {
    type Local<'a> = ReadHandle<Replica<T>>;

    const OUTRUNS_READERS: bool = true;

    fn new(data: T, _: usize) -> Self {
        let (writer, reader) = left_right::new_from_empty(Replica(data));
        Self {
            writer: Mutex::new(writer),
            readers: reader.factory(),
        }
    }

    fn local(&self) -> Self::Local<'_> {
        self.readers.handle()
    }

    #[inline(always)]
    fn read<R>(&self, reader: &mut Self::Local<'_>, look: impl FnOnce(&T) -> R) -> R {
        look(&reader.enter().expect("the writer is alive").0)
    }

    fn write(&self, _: &mut Self::Local<'_>, change: Change<T>) {
        self.writer.lock().append(change).publish();
    }
}

/// No synchronization. Contenders refuse to run it with writes on more than one thread.
pub struct Unsync<T>(UnsafeCell<T>);

// SAFETY: `EXCLUDES` is false, so it is either only read, or used by one thread at a time.
unsafe impl<T: Send + Sync> Sync for Unsync<T> {}

impl<T: Send + Sync + 'static> Scheme<T> for Unsync<T> {
    type Local<'a> = ();

    const EXCLUDES: bool = false;

    fn new(data: T, _: usize) -> Self {
        Self(UnsafeCell::new(data))
    }

    fn local(&self) {}

    #[inline(always)]
    fn read<R>(&self, (): &mut (), look: impl FnOnce(&T) -> R) -> R {
        // Keeps the read inside the timed loop.
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        // SAFETY: no other thread writes, and this one does not write while it looks.
        look(unsafe { &*self.0.get() })
    }

    #[inline]
    fn write(&self, (): &mut (), change: fn(&mut T)) {
        // SAFETY: a run with writes has one thread, which is not reading now.
        change(unsafe { &mut *self.0.get() });
    }
}
