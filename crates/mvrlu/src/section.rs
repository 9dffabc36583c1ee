//! Sections: a snapshot, and finding each object's version in it.

use std::fmt;
use std::ptr;
use std::rc::Rc;

use sync_core::shim::MODEL;
use sync_core::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sync_core::shim::atomic::fence;

use crate::grace::Walk;
use crate::object::{FREED, Header, Hold, Obj};
use crate::slot::Seat;
use crate::stamp::{LockWord, Owner, Stamp};
use crate::timeline::Era;
use crate::turn::Types;
use crate::version::{Access, Intent, Sequence, Standing, Version, VersionRef};

/// A section remembers where a walk of this many versions has ended.
const LONG_WALK: usize = if MODEL { 2 } else { 4 };

/// A snapshot of every object: all commits that had returned when it began, and no part of any that
/// began later.
///
/// It holds no writer up. For as long as it is open, or for ever if it is leaked, each object that is
/// changed keeps one older value for it. A section begun inside another is independent of it. Ending one
/// may run the collector, and with it the `Clone` and `Drop` of values that any thread has written.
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
    pub(crate) mode: Mode,
    era: &'static Era,
}

#[derive(Clone, Copy)]
pub(crate) enum Mode {
    /// Such a section compiles to no look at any lock.
    Read,
    Write(Owner),
    Serializable(Owner),
}

/// A section as it was at one time, without the changes that it has made since.
#[derive(Clone, Copy)]
pub(crate) struct Moment<'s> {
    section: &'s Section,
    first_unseen: Sequence,
}

/// A section in parts, which stay in registers.
#[derive(Clone, Copy)]
struct Reader<'s> {
    seat: &'s Seat,
    snapshot: Stamp,
}

/// Where an object's value is, for one section.
enum Place<'s> {
    Master,
    Version(VersionRef<'s>),
    Freed,
}

impl Section {
    /// Takes a snapshot. [`read`](crate::read) does this around a closure.
    #[inline(always)]
    #[doc(alias = "read_lock")]
    pub fn begin() -> Self {
        let seat = Seat::vacant();
        loop {
            let era = Era::current();
            let snapshot = era.now();
            seat.slot.snapshot.store(snapshot, Release);
            // SeqCst: with the fences in `Survey::take` and `set_clock`.
            fence(SeqCst);
            if era.admits(snapshot) {
                return Self {
                    seat,
                    snapshot,
                    mode: Mode::Read,
                    era,
                };
            }
            seat.slot.withdraw();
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
        self.get_before(object, Sequence::AFTER_ALL)
    }

    #[inline(always)]
    pub(crate) fn moment(&self) -> Moment<'_> {
        let mut first_unseen = Sequence::default();
        if !matches!(self.mode, Mode::Read) {
            let writes = &mut *self.seat.writes.borrow_mut();
            (first_unseen, writes.first_changeable) = (writes.tail.next, writes.tail.next);
        }
        Moment {
            section: self,
            first_unseen,
        }
    }

    /// The object's position in the write set, if this section has locked it.
    #[inline(always)]
    pub(crate) fn position_of(&self, header: &Header) -> Option<usize> {
        let (Mode::Write(owner) | Mode::Serializable(owner)) = self.mode else {
            return None;
        };
        // Relaxed: only this thread writes or replaces a word with this owner.
        LockWord(header.lock.load(Relaxed)).position_for(owner)
    }

    #[inline(always)]
    pub(crate) fn era(&self) -> &'static Era {
        self.era
    }

    #[inline(always)]
    fn get_before<'s, T>(&'s self, object: &'s Obj<T>, first_unseen: Sequence) -> Option<&'s T> {
        let header = object.header();
        let is_plain = header.head.load(Acquire).is_null()
            && match self.mode {
                Mode::Read => true,
                Mode::Write(_) => self.position_of(header).is_none(),
                Mode::Serializable(_) => false,
            };
        let value = if is_plain {
            object.value()
        } else {
            let (seat, snapshot) = (&*self.seat, self.snapshot);
            let is_noted = matches!(self.mode, Mode::Serializable(_));
            let position = self.position_of(header);
            Reader { seat, snapshot }.find(object, position, first_unseen, is_noted)?
        };
        // SAFETY: a version that the section sees no longer changes, and is not reclaimed before the
        // section or the handle ends. The master is next changed for a version that this snapshot does
        // not see, and that is not due before then.
        Some(unsafe { &*value })
    }
}

impl<'s> Moment<'s> {
    #[inline(always)]
    pub(crate) fn get<T>(self, object: &'s Obj<T>) -> &'s T {
        let value = self.section.get_before(object, self.first_unseen);
        value.expect("the object has been freed")
    }
}

impl<'s> Reader<'s> {
    /// `None` if the object has been freed.
    #[cold]
    fn find<T>(
        self,
        object: &'s Obj<T>,
        position: Option<usize>,
        first_unseen: Sequence,
        is_noted: bool,
    ) -> Option<*mut T> {
        if is_noted && position.is_none() {
            self.seat
                .notes
                .borrow_mut()
                .note_read(object.hold(), Types::of::<T>());
            self.seat.ask_for_chores_if(true);
        }
        let own = position.and_then(|position| self.own(position, first_unseen));
        match own.unwrap_or_else(|| self.committed(object.header(), &|| object.hold())) {
            Place::Master => Some(object.value()),
            Place::Version(version) if version.intent == Intent::Update => Some(version.value()),
            Place::Version(_) | Place::Freed => None,
        }
    }

    /// `None` if the section had not changed the object.
    fn own(self, position: usize, first_unseen: Sequence) -> Option<Place<'s>> {
        let mut own = self.seat.writes.borrow().set[position];
        while own.sequence() >= first_unseen {
            // SAFETY: it is another version of this section.
            own = unsafe { VersionRef::new(own.older.load(Relaxed)) }?;
        }
        assert!(
            own.access.get() != Access::Exclusive,
            "the object is in use through a `Locked`; drop that first"
        );
        own.access.set(Access::Shared);
        (own.intent != Intent::Keep).then_some(Place::Version(own))
    }

    fn committed(self, header: &'s Header, hold: &dyn Fn() -> Hold) -> Place<'s> {
        if header.head.load(Acquire).is_null() {
            return Place::Master;
        }
        let noted = self.seat.notes.borrow().end_of_walk(header);
        match noted.unwrap_or_else(|| self.walk(header, hold)) {
            end if end == FREED => Place::Freed,
            // SAFETY: the snapshot sees it, so it stays while the object has a handle or a hold.
            end => unsafe { VersionRef::new(end) }.map_or(Place::Master, Place::Version),
        }
    }

    /// The version that the snapshot sees, null for the master, or `FREED`.
    #[inline(always)]
    fn walk(self, header: &Header, hold: &dyn Fn() -> Hold) -> *mut Version {
        let (walk, mut hops) = (Walk::begin(self.seat.slot), 0);
        let mut link = header.head.load(Acquire);
        while !ptr::eq(link, FREED)
            // SAFETY: it was linked during this walk, and is not older than what the snapshot sees.
            && let Some(version) = unsafe { VersionRef::new(link) }
        {
            // No collection would spare a reader that one.
            hops += usize::from(version.standing() != Standing::Resident);
            if version.committed_at() <= self.snapshot {
                break;
            }
            link = version.older.load(Acquire);
        }
        drop(walk);
        self.seat.slot.counters.chain_hops.add(hops as u64);
        (self.seat).ask_for_chores_if(self.seat.watermarks.count_hops(hops) || hops >= LONG_WALK);
        if hops >= LONG_WALK {
            self.seat.notes.borrow_mut().note_walk(hold(), link);
        }
        link
    }
}

impl Drop for Section {
    #[inline(always)]
    fn drop(&mut self) {
        self.seat.leave();
    }
}

impl fmt::Debug for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Section")
            .field("snapshot", &self.snapshot.0)
            .finish_non_exhaustive()
    }
}
