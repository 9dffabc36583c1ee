//! Versions: the entries of a log, and the links of an object's chain.
//!
//! A version is private to its writer until commit links it, newest first. Later the collector
//! *settles* it: if it is still the newest, it is written back to the master and unlinked. A grace
//! period after that it is *reclaimed*.
//!
//! A link to an older version is never cleared, and may dangle. A reader follows it only from a
//! version that is too new for its snapshot, and the older one is not reclaimed while such a
//! snapshot is open.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::{Backoff, contain_panic};

use crate::master::Rivals;
use crate::object::{FREED, Header, Obj};
use crate::stamp::{AtomicStamp, LockWord, Stamp};

/// The stamp of a version that is linked, and whose commit has not got its time yet.
const COMMITTING: Stamp = Stamp::NEVER;

/// Followed in the log by the value, if there is one. Only the writer changes the cells, and no
/// other thread looks at one that it still may change.
#[repr(C, align(8))]
pub(crate) struct Version {
    object: NonNull<Header>,
    kind: &'static Kind,
    /// Until commit, the object's stamp from before it was locked. The commit releases, and whoever
    /// waits for it acquires.
    stamp: AtomicStamp,
    older: Cell<*mut Version>,
    /// The object's stamp from before its chain began. Versions of earlier chains have none later.
    chain_base: Cell<Stamp>,
    bytes: u32,
    pub(crate) intent: Intent,
    pub(crate) access: Cell<Access>,
    is_linked: Cell<bool>,
}

/// What the writer wants for the object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Keep,
    /// Only these versions have a value.
    Update,
    Free,
}

/// What references the writer has to its uncommitted value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    None,
    Exclusive,
    /// They last as long as the section, so the value never changes again.
    Shared,
}

/// [`Intent`], with the value.
pub(crate) enum Change<T> {
    Keep,
    Update(T),
    Free,
}

#[derive(PartialEq, Eq)]
pub(crate) enum Settled {
    Obsolete,
    WrittenBack,
    /// `Clone` panicked, so readers still need this version.
    Stranded,
}

/// The collector's steps that depend on the value's type.
struct Kind {
    write_back: unsafe fn(VersionRef<'_>) -> Settled,
    /// Only for a value that needs dropping.
    evict: Option<unsafe fn(VersionRef<'_>)>,
    reclaim: unsafe fn(VersionRef<'_>),
}

/// A version that is not reclaimed during `'a`. Unlike a reference, it reaches the value too.
#[derive(Clone, Copy)]
pub(crate) struct VersionRef<'a>(NonNull<Version>, PhantomData<&'a Version>);

impl<T> Change<T> {
    /// The log space that it takes, a multiple of the alignment of a version.
    #[inline(always)]
    pub(crate) fn bytes(&self) -> usize {
        let with_value = const {
            let padding = align_of::<T>().saturating_sub(align_of::<Version>());
            let bytes = size_of::<Version>() + padding + size_of::<T>();
            assert!(bytes < 1 << 31, "a value takes less than 2 GiB");
            bytes.next_multiple_of(align_of::<Version>())
        };
        match self {
            Self::Update(_) => with_value,
            Self::Keep | Self::Free => size_of::<Version>(),
        }
    }
}

impl VersionRef<'_> {
    /// # Safety
    ///
    /// `version` is not reclaimed while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn new(version: NonNull<Version>) -> Self {
        Self(version, PhantomData)
    }

    /// Writes a private version of `object`, which it keeps alive.
    ///
    /// # Safety
    ///
    /// `place` is `change.bytes()` of aligned log space that nothing else uses, and it is not
    /// reclaimed while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn create<T: Clone + Send + Sync + 'static>(
        place: NonNull<Version>,
        object: &Obj<T>,
        stamp_before: Stamp,
        change: Change<T>,
    ) -> Self {
        let (created, bytes) = (Self(place, PhantomData), change.bytes() as u32);
        let intent = match change {
            Change::Keep => Intent::Keep,
            Change::Free => Intent::Free,
            Change::Update(value) => {
                // SAFETY: the space covers the value at its alignment.
                unsafe { created.value::<T>().write(value) };
                Intent::Update
            }
        };
        let version = Version {
            object: object.clone().into_raw(),
            kind: const {
                &Kind {
                    write_back: write_back::<T>,
                    evict: if needs_drop::<T>() {
                        Some(evict::<T>)
                    } else {
                        None
                    },
                    reclaim: reclaim::<T>,
                }
            },
            stamp: AtomicStamp::new(stamp_before),
            older: Cell::new(ptr::null_mut()),
            chain_base: Cell::new(stamp_before),
            bytes,
            intent,
            access: Cell::new(Access::None),
            is_linked: Cell::new(false),
        };
        // SAFETY: the space begins with room for the header.
        unsafe { place.write(version) };
        created
    }

    /// Where the value is, if this is an update of an `Obj<T>`.
    #[inline(always)]
    pub(crate) fn value<T>(self) -> *mut T {
        let after_header = self.0.as_ptr().wrapping_add(1).cast::<T>();
        if align_of::<T>() <= align_of::<Version>() {
            after_header
        } else {
            after_header.map_addr(|address| address.next_multiple_of(align_of::<T>()))
        }
    }

    /// Puts the version at the head of its chain, where readers wait for its stamp. The caller holds
    /// the object's lock.
    #[inline]
    pub(crate) fn link(self) {
        self.stamp.store(COMMITTING, Relaxed);
        self.is_linked.set(true);
        let (head, version) = (&self.header().head, self.0.as_ptr());
        if let Some(older) = NonNull::new(head.load(Acquire)) {
            // SAFETY: it is the head during our section. A freed object cannot be locked.
            let base = unsafe { Self::new(older) }.chain_base.get();
            let own_base = self.chain_base.replace(base);
            self.older.set(older.as_ptr());
            if head
                .compare_exchange(older.as_ptr(), version, Release, Acquire)
                .is_ok()
            {
                return;
            }
            // Only write-back can get in between, and it leaves null, which only we can change.
            self.older.set(ptr::null_mut());
            self.chain_base.set(own_base);
        }
        head.store(version, Release);
    }

    /// The head of its object's chain, if there is a chain.
    ///
    /// # Safety
    ///
    /// The caller is in a section, which outlasts the result.
    #[inline]
    unsafe fn newest(self) -> Option<Self> {
        let head = Some(self.header().head.load(Acquire)).filter(|&head| head != FREED)?;
        // SAFETY: it was linked during the caller's section.
        Some(unsafe { Self::new(NonNull::new(head)?) })
    }

    /// Makes the version obsolete, by writing it back unless a newer one has been committed.
    ///
    /// # Safety
    ///
    /// Its section has ended and it [is due](Version::is_due). The caller is in a section, and is
    /// the only one to settle it. Unless it was stranded, it has not been settled before.
    #[inline]
    pub(crate) unsafe fn settle(self) -> Settled {
        let header = self.header();
        if !self.is_linked.get() || header.has_one_holder() {
            return Settled::Obsolete;
        }
        let settled = if header.head.load(Acquire) == self.0.as_ptr() {
            // SAFETY: every section sees this version or a newer one, so none reads the master.
            // A newer one is stamped after the caller's snapshot, so it is not due before the
            // caller's section ends: that is the reclamation barrier.
            unsafe { (self.kind.write_back)(self) }
        } else {
            if let Some(evict) = self.kind.evict {
                // SAFETY: the version is due, and the caller is in a section.
                unsafe { evict(self) };
            }
            Settled::Obsolete
        };
        // The grace period must begin after the stamp of the version that supersedes this one.
        // SAFETY: the caller is in a section.
        if let Some(newest) = unsafe { self.newest() } {
            newest.committed_at();
        }
        settled
    }

    /// Drops the value and the hold on the object.
    ///
    /// # Safety
    ///
    /// Every section that was open when it was settled has ended. This is its last use.
    #[inline]
    pub(crate) unsafe fn reclaim(self) {
        // SAFETY: the caller's promise.
        unsafe { (self.kind.reclaim)(self) }
    }
}

impl Deref for VersionRef<'_> {
    type Target = Version;

    #[inline(always)]
    fn deref(&self) -> &Version {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }
}

impl Version {
    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: the version holds a count.
        unsafe { self.object.as_ref() }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.bytes as usize
    }

    #[inline(always)]
    pub(crate) fn older(&self) -> *mut Self {
        self.older.get()
    }

    /// For a private version: when its object was last committed.
    #[inline]
    pub(crate) fn stamp_before(&self) -> Stamp {
        self.stamp.load(Relaxed)
    }

    /// For a linked version: its stamp. A commit runs no user code, so the wait is short.
    #[inline(always)]
    pub(crate) fn committed_at(&self) -> Stamp {
        let mut backoff = Backoff::new();
        loop {
            match self.stamp.load(Acquire) {
                COMMITTING => backoff.wait(),
                stamp => return stamp,
            }
        }
    }

    /// Whether every section at `horizon` or later is past whatever this version replaced.
    #[inline]
    pub(crate) fn is_due(&self, horizon: Stamp) -> bool {
        !self.is_linked.get() || self.committed_at() <= horizon
    }

    /// Stamps the version, and unlocks its object with that stamp.
    #[inline]
    pub(crate) fn unlock_at(&self, stamp: Stamp) {
        self.stamp.store(stamp, Release);
        self.header()
            .lock
            .store(LockWord::free_since(stamp).0, Release);
    }
}

/// # Safety
///
/// `version` is of an `Obj<T>` and is due. No newer one becomes due meanwhile.
unsafe fn write_back<T: Clone>(version: VersionRef<'_>) -> Settled {
    // SAFETY: the version's count is only borrowed.
    let object = ManuallyDrop::new(unsafe { Obj::<T>::from_raw(version.object) });
    let (copy, unlinked) = if version.intent == Intent::Free {
        (None, FREED)
    } else {
        // SAFETY: a linked version that is no free has a value, and it no longer changes.
        let value = unsafe { &*version.value::<T>() };
        let Some(copy) = contain_panic(|| value.clone()) else {
            return Settled::Stranded;
        };
        (Some(copy), ptr::null_mut())
    };
    // Only versions of this chain evict. An earlier chain's collector either fails its first look, or
    // began before this version's stamp and so has ended its section.
    let rivals = if version.older().is_null() {
        Rivals::None
    } else {
        Rivals::Possible
    };
    let Header { head, tenure, .. } = object.header();
    // If a commit got there first, the version is obsolete anyway. None follows a free.
    let unlink = || _ = head.compare_exchange(version.0.as_ptr(), unlinked, Release, Relaxed);
    // SAFETY: no section reads the master, and only older versions are being settled.
    let replaced = unsafe { object.room().replace(tenure, copy, rivals, unlink) };
    contain_panic(|| drop(replaced));
    Settled::WrittenBack
}

/// # Safety
///
/// `version` is of an `Obj<T>` and is due. The caller is in a section.
unsafe fn evict<T>(version: VersionRef<'_>) {
    // SAFETY: the version's count is only borrowed.
    let object = ManuallyDrop::new(unsafe { Obj::<T>::from_raw(version.object) });
    let is_in_the_chain = || {
        // SAFETY: the caller is in a section.
        let newest = unsafe { version.newest() };
        newest.is_some_and(|newest| newest.chain_base.get() < version.committed_at())
    };
    // SAFETY: every section stops at a due version in the chain, or before it.
    let evicted = unsafe {
        object
            .room()
            .evict(&object.header().tenure, is_in_the_chain)
    };
    contain_panic(|| drop(evicted));
}

/// # Safety
///
/// `version` is of an `Obj<T>`, and nobody uses it again.
unsafe fn reclaim<T>(version: VersionRef<'_>) {
    // SAFETY: the version's count is spent here, once.
    let object = unsafe { Obj::<T>::from_raw(version.object) };
    if version.intent == Intent::Update {
        // SAFETY: an update has a value, and this is its last use.
        contain_panic(|| unsafe { version.value::<T>().drop_in_place() });
    }
    contain_panic(|| drop(object));
}
