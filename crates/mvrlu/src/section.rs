//! Sections: a snapshot, and finding each object's version in it.

use std::fmt;
use std::ptr::NonNull;
use std::rc::Rc;

use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::fence;

use crate::collector;
use crate::grace::BEGINNING;
use crate::object::{FREED, Header, Obj};
use crate::slot::Seat;
use crate::stamp::{LockWord, Owner, Stamp};
use crate::timeline::Era;
use crate::version::{Access, Intent, VersionRef};

/// A snapshot of every object: all commits that had returned when it began, and no part of any that
/// began later.
///
/// It holds no writer up, but logs grow for as long as it is open; if it is leaked, for ever. A
/// section begun inside another is independent of it. Ending one may run the collector, and with it
/// the `Clone` and `Drop` of values that any thread has written.
///
/// It stays on its thread, and references end with it:
///
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(mvrlu::Section::begin());
/// ```
/// ```compile_fail
/// let text = mvrlu::Obj::new(String::new());
/// let escaped = mvrlu::read(|s| s.get(&text));
/// ```
/// ```compile_fail,E0505
/// let (text, section) = (mvrlu::Obj::new(String::new()), mvrlu::Section::begin());
/// let borrowed = section.get(&text);
/// drop(text);
/// borrowed.len();
/// ```
#[must_use = "the snapshot ends when the section is dropped"]
pub struct Section {
    pub(crate) seat: Rc<Seat>,
    pub(crate) snapshot: Stamp,
    /// `None` in a section that only reads, which then compiles to no look at any lock.
    pub(crate) owner: Option<Owner>,
    era: NonNull<Era>,
}

/// Where an object's value is, for one section.
enum Place<'s> {
    Master,
    Version(VersionRef<'s>),
}

impl Section {
    /// Takes a snapshot. [`read`](crate::read) does this around a closure.
    #[inline(always)]
    #[doc(alias = "read_lock")]
    pub fn begin() -> Self {
        let seat = Seat::vacant();
        let announced = &seat.slot.snapshot;
        let era = loop {
            announced.store(BEGINNING, Release);
            // SeqCst: with the fences in `grace::detect` and `set_clock`.
            fence(SeqCst);
            if let Some(era) = Era::current() {
                break era;
            }
            seat.slot.withdraw();
            Era::establish();
        };
        // SAFETY: the slot is marked, which keeps the era.
        let snapshot = unsafe { era.as_ref() }.now();
        announced.store(snapshot, Release);
        Self {
            owner: None,
            seat,
            snapshot,
            era,
        }
    }

    /// The object's value in this snapshot, or as this section has changed it.
    ///
    /// The reference keeps showing that value, even if the section changes the object afterwards.
    ///
    /// # Panics
    ///
    /// If the object has been [freed](crate::WriteSection::free), or while a
    /// [`Locked`](crate::Locked) of it from this section is alive.
    #[inline(always)]
    #[track_caller]
    #[doc(alias = "dereference")]
    pub fn get<'s, T>(&'s self, object: &'s Obj<T>) -> &'s T {
        self.try_get(object).expect("the object has been freed")
    }

    /// As [`get`](Self::get), but `None` if the object has been freed.
    #[inline(always)]
    pub fn try_get<'s, T>(&'s self, object: &'s Obj<T>) -> Option<&'s T> {
        let header = object.header();
        let is_plain = header.head.load(Acquire).is_null() && self.position_of(header).is_none();
        if !is_plain
            && let Place::Version(version) =
                Self::find(&self.seat, self.snapshot, self.position_of(header), header)?
        {
            // SAFETY: it is an update of this object, it no longer changes, and it is not reclaimed
            // before the section ends.
            return Some(unsafe { &*version.value() });
        }
        // SAFETY: the master is next written for a version that this snapshot does not see, and that
        // is not due before the section ends. The handle keeps it allocated.
        Some(unsafe { &*object.room().get() })
    }

    /// The object's position in the write set, if this section has locked it.
    #[inline(always)]
    pub(crate) fn position_of(&self, header: &Header) -> Option<usize> {
        let owner = self.owner?;
        // Relaxed: only this thread writes or replaces a word with this owner.
        LockWord(header.lock.load(Relaxed)).position_for(owner)
    }

    /// `None` if the object has been freed. It takes the section in parts, which keeps that in registers.
    #[cold]
    fn find<'s>(
        seat: &'s Seat,
        snapshot: Stamp,
        position: Option<usize>,
        header: &'s Header,
    ) -> Option<Place<'s>> {
        if let Some(position) = position {
            let own = seat.writes.borrow().set[position];
            match own.intent {
                Intent::Keep => {}
                Intent::Free => return None,
                Intent::Update => {
                    assert!(
                        own.access.get() != Access::Exclusive,
                        "the object is in use through a `Locked`; drop that first"
                    );
                    own.access.set(Access::Shared);
                    return Some(Place::Version(own));
                }
            }
        }
        let mut link = Some(header.head.load(Acquire)).filter(|&head| head != FREED)?;
        while let Some(version) = NonNull::new(link) {
            seat.count_hop();
            // SAFETY: it was the head during this section, or was replaced after this snapshot. Its
            // grace period begins later than that.
            let version = unsafe { VersionRef::new(version) };
            if version.committed_at() <= snapshot {
                return (version.intent == Intent::Update).then_some(Place::Version(version));
            }
            link = version.older();
        }
        Some(Place::Master)
    }

    #[inline(always)]
    pub(crate) fn era(&self) -> &Era {
        // SAFETY: the clock is not changed while a section is open.
        unsafe { self.era.as_ref() }
    }
}

impl Drop for Section {
    #[inline(always)]
    fn drop(&mut self) {
        self.seat.slot.withdraw();
        if self.seat.is_due.get() {
            collector::attend(&self.seat);
        }
    }
}

impl fmt::Debug for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Section")
            .field("snapshot", &self.snapshot.0)
            .finish_non_exhaustive()
    }
}
