//! The same tree on raw pointers, written once against the three calls of the paper's Table 1.

use std::cell::UnsafeCell;
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use harness_core::families::churn::{Caller, Key, Set, Update, in_order};
use parking_lot::{Mutex, MutexGuard};
use sbs::raw::{Domain, Traversal};
use sync_core::{Backoff, CachePadded};

use super::keys::KeyType;

type Pointer<K, C> = Option<NonNull<Node<K, C>>>;

pub struct Coupled<K: KeyType, C: Coupling> {
    coupling: CachePadded<C>,
    root: UnsafeCell<Pointer<K, C>>,
}

struct Node<K: KeyType, C: Coupling> {
    key: K::Stored,
    links: [Pointer<K, C>; 2],
    latch: C::Latch,
}

// SAFETY: the coupling keeps threads apart, and one that does not is never run on several.
unsafe impl<K: KeyType, C: Coupling> Sync for Coupled<K, C> {}

/// Holding a link gives the link, and the key of the node that it leads to. A link comes with the
/// latch of the node that it is in.
pub trait Coupling: Default + Sync + 'static {
    type Latch: Default;
    type Hold<'a>;
    const IS_SHARED: bool = true;

    fn enter(&self, writes: bool) -> Self::Hold<'_>;

    /// Waits until those ahead have left a link below the held one.
    ///
    /// # Safety
    ///
    /// The link and the latch are of a node whose own link is held, or has been waited for.
    unsafe fn wait_for(_hold: &Self::Hold<'_>, _latch: *const Self::Latch, _link: *const ()) {}

    /// Waits likewise, and then holds that link instead.
    ///
    /// # Safety
    ///
    /// They are of the node that the held link leads to.
    unsafe fn step(_hold: &mut Self::Hold<'_>, _latch: *const Self::Latch, _link: *const ()) {}
}

#[derive(Default)]
pub struct Unsync;

impl Coupling for Unsync {
    type Latch = ();
    type Hold<'a> = ();
    const IS_SHARED: bool = false;

    fn enter(&self, _: bool) {}
}

#[derive(Default)]
pub struct GlobalLock(Mutex<()>);

impl Coupling for GlobalLock {
    type Latch = ();
    type Hold<'a> = MutexGuard<'a, ()>;

    #[inline(always)]
    fn enter(&self, _: bool) -> Self::Hold<'_> {
        self.0.lock()
    }
}

#[derive(Default)]
pub struct RawSnapshots(Domain);

impl Coupling for RawSnapshots {
    type Latch = ();
    type Hold<'a> = Traversal<'a>;

    #[inline(always)]
    fn enter(&self, writes: bool) -> Traversal<'_> {
        if writes {
            self.0.move_to_head()
        } else {
            self.0.move_to_head_to_read()
        }
    }

    #[inline(always)]
    unsafe fn wait_for(hold: &Traversal<'_>, _: *const (), link: *const ()) {
        // SAFETY: the caller may use the node.
        unsafe { hold.wait_for_location(link) }
    }

    #[inline(always)]
    unsafe fn step(hold: &mut Traversal<'_>, _: *const (), link: *const ()) {
        // SAFETY: the caller may use the node.
        unsafe { hold.wait_for_location(link) };
        // SAFETY: the link has just been cleared, and the caller goes on from it.
        unsafe { hold.move_to_location(link) }
    }
}

/// The cheapest lock there is: one byte, one exchange to take it, and a plain store to release it.
#[derive(Default)]
pub struct HandOverHand(AtomicBool);

pub struct HeldLatch(*const HandOverHand);

impl HandOverHand {
    #[inline(always)]
    fn wait(&self) {
        let mut backoff = Backoff::new();
        // Acquire: pairs with the release in `HeldLatch::drop`, as does the exchange.
        while self.0.load(Acquire) {
            backoff.wait();
        }
    }

    #[inline(always)]
    fn lock(&self) -> HeldLatch {
        while self
            .0
            .compare_exchange_weak(false, true, Acquire, Relaxed)
            .is_err()
        {
            self.wait();
        }
        HeldLatch(self)
    }
}

impl Drop for HeldLatch {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: a node is not freed while its latch is held.
        unsafe { (*self.0).0.store(false, Release) }
    }
}

impl Coupling for HandOverHand {
    type Latch = Self;
    type Hold<'a> = HeldLatch;

    #[inline(always)]
    fn enter(&self, _: bool) -> HeldLatch {
        self.lock()
    }

    #[inline(always)]
    unsafe fn wait_for(_: &HeldLatch, latch: *const Self, _: *const ()) {
        // SAFETY: the node is alive, and the latch that is held above keeps newcomers from it.
        unsafe { (*latch).wait() }
    }

    #[inline(always)]
    unsafe fn step(hold: &mut HeldLatch, latch: *const Self, _: *const ()) {
        // SAFETY: the held link keeps the node alive.
        *hold = unsafe { (*latch).lock() };
    }
}

impl<K: KeyType, C: Coupling> Coupled<K, C> {
    /// Holds the link at which `key` is, or would be.
    #[inline(always)]
    fn seek(&self, key: &K::Borrowed, writes: bool) -> (C::Hold<'_>, *mut Pointer<K, C>) {
        let (mut hold, mut link) = (self.coupling.enter(writes), self.root.get());
        // SAFETY: `link` is always the held one, which gives its node's key and the step below it.
        unsafe {
            while let Some(node) = (*link).map(NonNull::as_ptr)
                && let Some(side) = K::side(key, &(*node).key)
            {
                link = &raw mut (*node).links[side];
                C::step(&mut hold, &raw const (*node).latch, link.cast());
            }
        }
        (hold, link)
    }

    /// # Safety
    ///
    /// `link` is held for writing, and is not empty.
    #[inline(always)]
    unsafe fn remove(hold: &C::Hold<'_>, mut link: *mut Pointer<K, C>) {
        // SAFETY: every link is waited for before it is used, from the top down, and both of a node's
        // links before it is freed.
        unsafe {
            let child = |link: *mut Pointer<K, C>, side: usize| {
                let node = (*link).unwrap_unchecked().as_ptr();
                let below = &raw mut (*node).links[side];
                C::wait_for(hold, &raw const (*node).latch, below.cast());
                below
            };
            let found = (*link).unwrap_unchecked().as_ptr();
            if (*child(link, 0)).is_some() && (*child(link, 1)).is_some() {
                link = child(link, 1);
                while (*child(link, 0)).is_some() {
                    link = child(link, 0);
                }
                std::ptr::swap(
                    &raw mut (*found).key,
                    &raw mut (*(*link).unwrap_unchecked().as_ptr()).key,
                );
            }
            let only = (*child(link, 0)).or(*child(link, 1));
            drop(link.replace(only).map(|node| Box::from_raw(node.as_ptr())));
        }
    }

    fn nodes(&mut self) -> Vec<NonNull<Node<K, C>>> {
        in_order(*self.root.get_mut(), |link| {
            // SAFETY: nobody else is in the tree.
            link.map(|node| (node, unsafe { node.as_ref() }.links))
        })
    }
}

impl<K: KeyType, C: Coupling> Set for Coupled<K, C> {
    type Variant = ();

    const IS_LIST: bool = false;

    fn unsupported(threads: usize, (): ()) -> Option<&'static str> {
        (threads > 1 && !C::IS_SHARED).then_some("it is not safe for concurrent writes")
    }

    fn new(_: usize, _: usize, (): ()) -> Self {
        Self {
            coupling: CachePadded::default(),
            root: UnsafeCell::new(None),
        }
    }

    #[inline(always)]
    fn contains(&self, _: &mut Caller, _: usize, key: Key) -> bool {
        let (_hold, link) = K::spell(key, |key| self.seek(key, false));
        // SAFETY: it is held.
        unsafe { (*link).is_some() }
    }

    #[inline(always)]
    fn update(&self, _: &mut Caller, _: usize, update: Update, key: Key) -> bool {
        K::spell(key, |key| {
            let (hold, link) = self.seek(key, true);
            let leaf = || {
                Box::new(Node {
                    key: key.to_owned(),
                    links: [None; 2],
                    latch: C::Latch::default(),
                })
            };
            // SAFETY: the link is held for writing.
            unsafe {
                match (update, *link) {
                    (Update::Insert, None) => *link = NonNull::new(Box::into_raw(leaf())),
                    (Update::Remove, Some(_)) => Self::remove(&hold, link),
                    _ => return false,
                }
            }
            true
        })
    }

    fn keys(&mut self, _: usize) -> Vec<Key> {
        // SAFETY: nobody else is in the tree.
        self.nodes()
            .iter()
            .map(|node| K::number(unsafe { &node.as_ref().key }))
            .collect()
    }
}

impl<K: KeyType, C: Coupling> Drop for Coupled<K, C> {
    fn drop(&mut self) {
        // SAFETY: each is a box that is linked once.
        self.nodes()
            .into_iter()
            .for_each(|node| drop(unsafe { Box::from_raw(node.as_ptr()) }));
    }
}
