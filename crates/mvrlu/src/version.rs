//! Versions: the entries of a log, and the links of an object's [chain](crate::chain).

use std::alloc::Layout;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, needs_drop};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use sync_core::contain_panic;
use sync_core::shim::MODEL;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use sync_core::shim::atomic::{AtomicPtr, AtomicU8, AtomicU32};
use sync_core::wait::{self, Key};

use crate::master::{self, Latched};
use crate::object::{Destroy, Header, Hold, Obj};
use crate::pool::{self, Pool};
use crate::stamp::{AtomicStamp, LockWord, Stamp};

/// The stamp of a version that is linked, and whose commit has not got its time yet.
pub(crate) const COMMITTING: Stamp = Stamp::NEVER;

/// It is followed by the value, if it has one. Only the writer uses the cells, until its section ends.
#[repr(C, align(8))]
pub(crate) struct Version {
    object: NonNull<Header>,
    pub(crate) kind: &'static Kind,
    /// Until commit, the object's stamp from before it was locked. The commit releases, and readers
    /// and collectors acquire.
    pub(crate) stamp: AtomicStamp,
    /// Until commit, the section's earlier version of the object. A collector's change releases, and
    /// readers acquire.
    pub(crate) older: AtomicPtr<Version>,
    pub(crate) earlier_in_log: Cell<*mut Version>,
    /// Until commit, its [`Sequence`]; then the last survey that spared it. Relaxed: that is a hint.
    pub(crate) mark: AtomicU32,
    /// A [`Standing`]. Whoever unlinks the version releases, and its log's collector acquires.
    standing: AtomicU8,
    pub(crate) intent: Intent,
    pub(crate) access: Cell<Access>,
}

#[repr(C)]
struct WithValue<T> {
    version: Version,
    value: T,
}

/// How many versions its section had made before one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sequence(pub(crate) u32);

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

/// Who can reach a version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Nobody but its log, or its writer while that is at work.
    Unreachable,
    Linked,
    /// It is out of its chain, but a walk may be passing through it.
    Bypassed,
    /// It is linked, and belongs to its object, not to a log. So it has no count.
    Resident,
}

/// The collector's steps that depend on the value's type.
pub(crate) struct Kind {
    layout: Layout,
    pub(crate) write_back: unsafe fn(&mut Latched<'_>, VersionRef<'_>) -> bool,
    pub(crate) evict: unsafe fn(&mut Latched<'_>),
    drop_value: Option<unsafe fn(VersionRef<'_>)>,
    destroy_object: Destroy,
}

/// A version that is not reclaimed during `'a`. Unlike a reference, it reaches the value too.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct VersionRef<'a>(NonNull<Version>, PhantomData<&'a Version>);

/// Goes back to the pool if making the value panics.
struct Space<'p>(NonNull<Version>, Layout, &'p Pool);

impl Drop for Space<'_> {
    fn drop(&mut self) {
        // SAFETY: it was taken with this layout, and holds nothing.
        unsafe { self.2.give_back(self.0.cast(), self.1) }
    }
}

impl Kind {
    fn of<T: Clone>() -> &'static Self {
        const {
            &Self {
                layout: Layout::new::<WithValue<T>>(),
                write_back: master::write_back::<T>,
                evict: master::evict::<T>,
                drop_value: match needs_drop::<T>() {
                    true => Some(drop_value::<T>),
                    false => None,
                },
                destroy_object: Obj::<T>::destroy,
            }
        }
    }

    #[inline(always)]
    fn layout(&self, intent: Intent) -> Layout {
        match intent {
            Intent::Update => self.layout,
            Intent::Keep | Intent::Free => Layout::new::<Version>(),
        }
    }
}

impl VersionRef<'_> {
    /// # Safety
    ///
    /// `version` is null, or is not reclaimed while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn new(version: *mut Version) -> Option<Self> {
        Some(Self(NonNull::new(version)?, PhantomData))
    }

    /// A private version of `object`, which it keeps alive. `value` is called for an update only. It
    /// lasts until it is [reclaimed](Self::reclaim).
    #[inline(always)]
    pub(crate) fn create<T: Clone + Send + Sync + 'static>(
        pool: &Pool,
        object: &Obj<T>,
        intent: Intent,
        value: impl FnOnce() -> T,
    ) -> Self {
        let kind = Kind::of::<T>();
        let layout = kind.layout(intent);
        let space = Space(pool.take(layout).cast(), layout, pool);
        let created = Self(space.0, PhantomData);
        if intent == Intent::Update {
            // SAFETY: the space is that of a `WithValue<T>`.
            unsafe { created.value::<T>().write(value()) };
        }
        mem::forget(space);
        let version = Version {
            object: object.hold().into_raw(),
            kind,
            stamp: AtomicStamp::new(Stamp::ORIGIN),
            older: AtomicPtr::new(ptr::null_mut()),
            earlier_in_log: Cell::new(ptr::null_mut()),
            mark: AtomicU32::new(0),
            standing: AtomicU8::new(Standing::Unreachable as u8),
            intent,
            access: Cell::new(Access::None),
        };
        // SAFETY: the space begins with room for it.
        unsafe { created.0.write(version) };
        created
    }

    #[inline(always)]
    pub(crate) fn as_ptr(self) -> *mut Version {
        self.0.as_ptr()
    }

    /// Where the value is, if this is an update of an `Obj<T>`.
    #[inline(always)]
    pub(crate) fn value<T>(self) -> *mut T {
        let offset = mem::offset_of!(WithValue<T>, value);
        self.as_ptr().wrapping_byte_add(offset).cast()
    }

    /// Takes over the version's count.
    ///
    /// # Safety
    ///
    /// It has one, and is from now on resident or reclaimed.
    #[inline]
    pub(crate) unsafe fn take_hold(self) -> Hold {
        // SAFETY: the kind is that of the object, and the count is spent once.
        unsafe { Hold::from_raw(self.object, self.kind.destroy_object) }
    }

    /// Drops the value and the hold on the object. Its space goes to `pool`, or else is freed.
    ///
    /// # Safety
    ///
    /// It is not resident, and nobody can reach it any more. This is its last use.
    #[inline]
    pub(crate) unsafe fn reclaim(self, pool: Option<&Pool>) {
        // SAFETY: as the caller promises.
        unsafe {
            let hold = self.take_hold();
            self.free(pool);
            contain_panic(|| drop(hold));
        }
    }

    /// # Safety
    ///
    /// It has no count, and nobody can reach it any more. This is its last use.
    #[inline]
    pub(crate) unsafe fn free(self, pool: Option<&Pool>) {
        let layout = self.kind.layout(self.intent);
        // SAFETY: an update has a value of its kind, and the space was taken with this layout.
        unsafe {
            if let (Some(drop_value), Intent::Update) = (self.kind.drop_value, self.intent) {
                drop_value(self);
            }
            // A walk that comes too late then takes the dropped value, which a checker notices.
            if MODEL {
                self.stamp.store(Stamp::ORIGIN, Relaxed);
            }
            self.0.drop_in_place();
            match pool {
                Some(pool) => pool.give_back(self.0.cast(), layout),
                None => pool::free(self.0.cast(), layout),
            }
        }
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

impl Sequence {
    pub(crate) const AFTER_ALL: Self = Self(u32::MAX);
}

impl Version {
    /// The pointer reaches the whole master.
    #[inline(always)]
    pub(crate) fn object(&self) -> NonNull<Header> {
        self.object
    }

    #[inline(always)]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: the version holds a count, or else its object holds the version.
        unsafe { self.object.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> usize {
        self.kind.layout(self.intent).size()
    }

    #[inline(always)]
    pub(crate) fn standing(&self) -> Standing {
        const ALL: [Standing; 4] = [
            Standing::Unreachable,
            Standing::Linked,
            Standing::Bypassed,
            Standing::Resident,
        ];
        ALL[usize::from(self.standing.load(Acquire)) % ALL.len()]
    }

    /// For a private version.
    #[inline(always)]
    pub(crate) fn sequence(&self) -> Sequence {
        Sequence(self.mark.load(Relaxed))
    }

    /// For a private version: when its object was last committed.
    #[inline]
    pub(crate) fn stamp_before(&self) -> Stamp {
        self.stamp.load(Relaxed)
    }

    /// For a linked version: its stamp. A commit runs no user code, so the wait is short.
    #[inline(always)]
    pub(crate) fn committed_at(&self) -> Stamp {
        let attempt = || Some(self.stamp.load(Acquire)).filter(|&stamp| stamp != COMMITTING);
        attempt().unwrap_or_else(|| wait::until(Key::of(self), attempt))
    }

    /// Stamps the version, and unlocks its object as last committed at `object_stamp`.
    #[inline]
    pub(crate) fn unlock(&self, stamp: Stamp, object_stamp: Stamp) {
        self.stamp.store(stamp, Release);
        let word = LockWord::free_since(object_stamp);
        self.header().lock.store(word.0, Release);
        wait::wake(Key::of(self));
    }
}

impl VersionRef<'_> {
    /// Its log's collector may reclaim it as soon as it is unreachable.
    #[inline(always)]
    pub(crate) fn set_standing(self, standing: Standing) {
        self.standing.store(standing as u8, Release);
    }
}

/// # Safety
///
/// `version` is an update of an `Obj<T>`, whose value is not used again.
unsafe fn drop_value<T>(version: VersionRef<'_>) {
    // SAFETY: as the caller promises.
    contain_panic(|| unsafe { version.value::<T>().drop_in_place() });
}
