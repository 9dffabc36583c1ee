//! Old strings and byte buffers, which a thread keeps for its next writes.
//!
//! Only these can wait: nobody can tell when one is dropped, it borrows nothing, and its size is
//! known. Waiting lets several share one scan for their readers, which is otherwise most of what a
//! write costs, and reuse spares the allocator.

use std::cell::RefCell;
use std::mem::{self, ManuallyDrop};
use std::ptr;

use sync_core::reclaim::{self, Unlinked};
use sync_core::shim;

use super::{Owned, Removed, Stored, Word};

const VALUES_IN_A_SCAN: usize = if shim::MODEL { 1 } else { 16 };
/// What a thread may keep for good, of each of the two types.
const MOST_BYTES: usize = 64 << 10;

trait Buffer: Clone + Send + 'static {
    /// `None` as the thread ends, or if an allocator has come back here.
    fn with_spares<R>(work: impl FnOnce(&mut Spares<Self>) -> R) -> Option<R>;
    fn len(&self) -> usize;
    fn capacity(&self) -> usize;
    fn clear(&mut self);
}

struct Spares<B: Buffer> {
    /// The boxes of `Word<B>`s that readers may still have.
    waiting: Vec<Unlinked>,
    waiting_bytes: usize,
    ready: Vec<Owned<Word<B>>>,
}

macro_rules! buffers {
    ($($type:ty),*) => {$(
        impl Buffer for $type {
            #[inline(always)]
            fn with_spares<R>(work: impl FnOnce(&mut Spares<Self>) -> R) -> Option<R> {
                sync_core::thread_static! {
                    static SPARES: RefCell<Spares<$type>> = RefCell::new(Spares::new());
                }
                let borrow = |it: &RefCell<_>| Some(work(&mut *it.try_borrow_mut().ok()?));
                SPARES.try_with(borrow).ok()?
            }

            #[inline]
            fn len(&self) -> usize {
                <$type>::len(self)
            }

            #[inline]
            fn capacity(&self) -> usize {
                <$type>::capacity(self)
            }

            #[inline]
            fn clear(&mut self) {
                <$type>::clear(self);
            }
        }
    )*};
}

buffers!(String, Vec<u8>);

impl<S: Stored> Owned<S> {
    /// A copy of `value`, in a spare if there is one.
    #[inline(always)]
    pub(crate) fn copy_of<T: ToOwned<Owned = S::Value> + ?Sized>(value: &T) -> Self {
        let reused = if is_word_of::<S, String>() {
            reuse::<S, String, T>(value)
        } else if is_word_of::<S, Vec<u8>>() {
            reuse::<S, Vec<u8>, T>(value)
        } else {
            None
        };
        reused.unwrap_or_else(|| Self::new(value.to_owned()))
    }
}

impl<S: Stored> Removed<'_, S> {
    /// Keeps the value as a spare if it can be one, and retires it otherwise.
    #[inline(always)]
    pub(crate) fn recycle(self) {
        if is_word_of::<S, String>() {
            keep::<S, String>(self);
        } else if is_word_of::<S, Vec<u8>>() {
            keep::<S, Vec<u8>>(self);
        }
    }
}

/// Drops this thread's spares, or leaves them to their readers, if `S` is a type that has any.
pub(crate) fn drop_spares<S: Stored>() {
    if is_word_of::<S, String>() {
        String::with_spares(|spares| *spares = Spares::new());
    } else if is_word_of::<S, Vec<u8>>() {
        Vec::with_spares(|spares| *spares = Spares::new());
    }
}

/// It is a constant once optimised. A buffer has no lifetimes, which this would not compare.
#[inline(always)]
fn is_word_of<S: Stored, B: Buffer>() -> bool {
    (const { size_of::<S::Value>() == size_of::<B>() })
        && typeid::of::<S>() == typeid::of::<Word<B>>()
}

#[inline(always)]
fn as_word<S: Stored, B: Buffer>(bits: S) -> Word<B> {
    assert!(is_word_of::<S, B>());
    // SAFETY: they are one type.
    unsafe { mem::transmute_copy(&bits) }
}

#[inline(always)]
fn reuse<S, B, T>(value: &T) -> Option<Owned<S>>
where
    S: Stored,
    B: Buffer,
    T: ToOwned<Owned = S::Value> + ?Sized,
{
    assert!(is_word_of::<S, B>());
    let mut spare = B::with_spares(|spares| spares.ready.pop())??;
    let buffer = spare.get_mut();
    buffer.clear();
    // SAFETY: `S` is `Word<B>`, so its value is a `B`.
    value.clone_into(unsafe { &mut *ptr::from_mut(buffer).cast::<S::Value>() });
    // Or a long value's capacity would pass from key to key.
    if buffer.capacity() > buffer.len() + buffer.len() / 4 + 8 {
        *buffer = buffer.clone();
    }
    // SAFETY: they are one type, and the original is not dropped.
    Some(unsafe { mem::transmute_copy(&ManuallyDrop::new(spare)) })
}

#[inline(always)]
fn keep<S: Stored, B: Buffer>(old: Removed<'_, S>) {
    // SAFETY: `old` is not retired yet, so its value lives.
    let bytes = unsafe { as_word::<S, B>(old.bits()).view().capacity() };
    if bytes <= MOST_BYTES / 4 {
        B::with_spares(|spares| {
            let (bits, domain) = old.into_parts();
            // SAFETY: the removal gave us the box, and any thread can drop a `B` at any time.
            spares.add(unsafe { as_word::<S, B>(bits).unlinked(domain) }, bytes);
        });
    }
}

impl<B: Buffer> Spares<B> {
    const fn new() -> Self {
        Self {
            waiting: Vec::new(),
            waiting_bytes: 0,
            ready: Vec::new(),
        }
    }

    /// Each of the two lists stays within half of `MOST_BYTES`.
    #[inline]
    fn add(&mut self, old: Unlinked, bytes: usize) {
        self.waiting.push(old);
        self.waiting_bytes += bytes;
        if self.waiting.len() >= VALUES_IN_A_SCAN || self.waiting_bytes > MOST_BYTES / 4 {
            self.scan();
        }
    }

    #[inline(never)]
    fn scan(&mut self) {
        self.ready.clear();
        self.waiting_bytes = 0;
        // SAFETY: each was the box of a `Word<B>`, and is now ours alone.
        let own = |object| unsafe { Owned::adopt(Word::of_box(object)) };
        (self.ready).extend(reclaim::hand_over_all(&mut self.waiting).map(own));
    }
}

impl<B: Buffer> Drop for Spares<B> {
    fn drop(&mut self) {
        if !self.waiting.is_empty() {
            self.scan();
        }
    }
}
