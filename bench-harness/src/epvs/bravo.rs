//! The lock of "BRAVO: Biased Locking for Reader-Writer Locks" (Dice and Kogan), over `parking_lot`.

use std::cell::UnsafeCell;
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use harness_core::families::Hasher;
use parking_lot::{Mutex, RwLock};
use sync_core::{Backoff, ThreadTag};

use super::schemes::Scheme;

/// Bias stays off for this many times as long as revoking it took.
const INHIBIT_FACTOR: u32 = 9;
const NO_READER: usize = 0;

/// The address of the lock that each visible reader holds.
type VisibleReaders = Arc<[AtomicUsize]>;

pub struct Bravo<T> {
    /// SeqCst with the table: either a reader sees the revocation, or the writer sees the reader.
    is_biased: AtomicBool,
    readers: VisibleReaders,
    /// The underlying lock, with the time until which bias is inhibited.
    inhibit_until: RwLock<Instant>,
    data: UnsafeCell<T>,
}

// SAFETY: it is a reader-writer lock around the data.
unsafe impl<T: Send + Sync> Sync for Bravo<T> {}

/// All locks share one table, as in the paper; here, one of each size.
fn table(slots: usize) -> VisibleReaders {
    static TABLES: LazyLock<Mutex<HashMap<usize, VisibleReaders>>> = LazyLock::new(Mutex::default);
    let empty = || (0..slots).map(|_| AtomicUsize::new(NO_READER)).collect();
    Arc::clone(TABLES.lock().entry(slots).or_insert_with(empty))
}

impl<T> Bravo<T> {
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl<T: Send + Sync + 'static> Scheme<T> for Bravo<T> {
    /// The slot that this thread and this lock hash to.
    type Local<'a> = &'a AtomicUsize;

    fn new(data: T, table_slots: usize) -> Self {
        Self {
            is_biased: AtomicBool::new(false),
            readers: table(table_slots),
            inhibit_until: RwLock::new(Instant::now()),
            data: UnsafeCell::new(data),
        }
    }

    fn local(&self) -> &AtomicUsize {
        let hash = Hasher::default().hash_one((ThreadTag::current(), self.address()));
        &self.readers[hash as usize % self.readers.len()]
    }

    #[inline(always)]
    fn read<R>(&self, slot: &mut &AtomicUsize, look: impl FnOnce(&T) -> R) -> R {
        if self.is_biased.load(Relaxed)
            && slot
                .compare_exchange(NO_READER, self.address(), SeqCst, Relaxed)
                .is_ok()
        {
            if self.is_biased.load(SeqCst) {
                // SAFETY: a writer revokes the bias and then waits for this slot.
                let result = look(unsafe { &*self.data.get() });
                // Release: pairs with the writer's scan.
                slot.store(NO_READER, Release);
                return result;
            }
            slot.store(NO_READER, Release);
        }
        let inhibit_until = self.inhibit_until.read();
        if !self.is_biased.load(Acquire) && Instant::now() >= *inhibit_until {
            self.is_biased.store(true, SeqCst);
        }
        // SAFETY: we hold the underlying lock for reading.
        look(unsafe { &*self.data.get() })
    }

    fn write(&self, _: &mut &AtomicUsize, change: fn(&mut T)) {
        let mut inhibit_until = self.inhibit_until.write();
        if self.is_biased.load(Relaxed) {
            self.is_biased.store(false, SeqCst);
            let start = Instant::now();
            for slot in &*self.readers {
                let mut backoff = Backoff::new();
                while slot.load(SeqCst) == self.address() {
                    backoff.wait();
                }
            }
            let end = Instant::now();
            *inhibit_until = end + (end - start) * INHIBIT_FACTOR;
        }
        // SAFETY: we hold the underlying lock, the bias is off, and the visible readers have left.
        change(unsafe { &mut *self.data.get() });
    }
}
