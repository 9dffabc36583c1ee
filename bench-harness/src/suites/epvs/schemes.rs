//! Ways to share data that is mostly read, behind one interface.

use std::cell::UnsafeCell;
use std::sync::Arc;

use arc_swap::{ArcSwap, Cache};
use crossbeam_utils::sync::ShardedLock;
use epvs::Epvs;
use left_right::{Absorb, ReadHandle, ReadHandleFactory, WriteHandle};
use parking_lot::Mutex;

pub trait Scheme<T>: Sync + 'static {
    /// What a thread keeps between operations.
    type Local<'a>;

    /// Whether a write keeps other threads out.
    const EXCLUDES: bool = true;

    /// `table_slots` sizes a table of readers, for a scheme that has a fixed one.
    fn new(data: T, table_slots: usize) -> Self;
    fn local(&self) -> Self::Local<'_>;
    fn read<'a, R>(&'a self, local: &mut Self::Local<'a>, look: impl FnOnce(&T) -> R) -> R;
    fn write<'a>(&'a self, local: &mut Self::Local<'a>, change: fn(&mut T));
}

/// Implements [`Scheme`] for a type that keeps nothing for each thread.
macro_rules! stateless {
    ($type:ty, $new:expr, |$this:ident| $guard:expr, |$change:ident| $write:expr $(, $bound:path)?) => {
        impl<T: Send + Sync + 'static $(+ $bound)?> Scheme<T> for $type {
            type Local<'a> = ();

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

stateless!(Epvs<T>, Epvs::new, |this| this.enter(), |change| this
    .advance(change));
stateless!(
    parking_lot::RwLock<T>,
    Self::new,
    |this| this.read(),
    |change| change(&mut this.write())
);
stateless!(
    std::sync::RwLock<T>,
    Self::new,
    |this| this.read().unwrap(),
    |change| change(&mut this.write().unwrap())
);
stateless!(
    ShardedLock<T>,
    Self::new,
    |this| this.read().unwrap(),
    |change| change(&mut this.write().unwrap())
);
stateless!(
    ArcSwap<T>,
    ArcSwap::from_pointee,
    |this| this.load(),
    |change| this.rcu(|old| {
        let mut new = T::clone(old);
        change(&mut new);
        Arc::new(new)
    }),
    Clone
);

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
