//! Write sections: locking, commit and abort.

use std::cell::Cell;
use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::mem::{self, needs_drop};
use std::ops::{Deref, DerefMut};

use sync_core::shim::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::section::Mode;
use crate::slot::{Writes, slots};
use crate::stamp::{LockWord, Owner, Stamp};
use crate::turn::{self, Loss, Types};
use crate::version::{Access, Intent, Sequence, VersionRef};
use crate::{Obj, Section, background};

/// A write set keeps room for this many objects between sections.
const KEPT_CAPACITY: usize = 1_024;

sync_core::thread_static! {
    static OPEN: Cell<usize> = Cell::new(0);
}

/// A [`Section`] that can change objects. Its changes become visible together when it commits, and
/// are discarded if it is dropped.
///
/// A lock never waits for another lock: it gives a [`Conflict`], after which the section should be dropped
/// and begun again. [`write`](crate::write()) does that, and gives a turn to a section that keeps losing.
/// A section's first lock may wait for such a turn. If the section is leaked, its objects stay locked.
///
/// ```
/// use mvrlu::{Obj, WriteSection};
///
/// let count = Obj::new(1);
/// let section = WriteSection::begin();
/// *section.lock(&count)? += 1;
/// assert_eq!(*section.get(&count), 2);
/// assert_eq!(mvrlu::read(|s| *s.get(&count)), 1);
/// section.commit();
/// assert_eq!(mvrlu::read(|s| *s.get(&count)), 2);
/// # Ok::<(), mvrlu::Conflict>(())
/// ```
#[derive(Debug)]
#[must_use = "changes are discarded unless the section is committed"]
pub struct WriteSection {
    section: Section,
    pub(crate) outcome: Outcome,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    Abort,
    Commit,
}

/// Access to a section's own copy of an object. The lock itself lasts until the section ends.
///
/// ```compile_fail,E0505
/// let (count, section) = (mvrlu::Obj::new(0), mvrlu::WriteSection::begin());
/// let mut locked = section.lock(&count).unwrap();
/// section.commit();
/// *locked += 1;
/// ```
/// ```compile_fail,E0277
/// fn send(_: impl Send) {}
/// send(mvrlu::WriteSection::begin().lock(&mvrlu::Obj::new(0)));
/// ```
pub struct Locked<'s, T> {
    version: VersionRef<'s>,
    value: PhantomData<&'s mut T>,
}

/// Another section holds the object's lock, or has committed it since this section began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict;

impl WriteSection {
    /// Takes a snapshot, with nothing locked yet.
    #[inline(always)]
    pub fn begin() -> Self {
        Self::begin_as(Mode::Write)
    }

    #[inline(always)]
    pub(crate) fn begin_as(mode: fn(Owner) -> Mode) -> Self {
        let mut section = Section::begin();
        section.mode = mode(section.seat.owner);
        OPEN.with(|open| open.set(open.get() + 1));
        Self {
            section,
            outcome: Outcome::Abort,
        }
    }

    /// Locks the object, and gives this section's own copy of its value. It can be locked again.
    ///
    /// # Errors
    ///
    /// If another section holds the lock, or has committed the object since this one began.
    ///
    /// # Panics
    ///
    /// If the object has been freed, another `Locked` of it is alive, or the section that holds the
    /// lock is this thread's, so that retrying could never end.
    #[inline]
    #[doc(alias = "try_lock")]
    pub fn lock<T>(&self, object: &Obj<T>) -> Result<Locked<'_, T>, Conflict>
    where
        T: Clone + Send + Sync + 'static,
    {
        let version = match self.changeable_copy(object) {
            Some(own) => own,
            None => self.change(object, Intent::Update, T::clone)?,
        };
        Ok(Locked::of(version))
    }

    /// Locks the object without copying it, and gives its value.
    ///
    /// To other writers it counts as a change, also after this section has committed. Locking what a
    /// decision was based on thus rules out write skew.
    ///
    /// # Errors and panics
    ///
    /// As for [`lock`](Self::lock).
    #[inline]
    #[doc(alias = "try_lock_const")]
    pub fn lock_const<'s, T>(&'s self, object: &'s Obj<T>) -> Result<&'s T, Conflict>
    where
        T: Clone + Send + Sync + 'static,
    {
        if self.position_of(object.header()).is_none() {
            self.acquire(object, Intent::Keep, T::clone)?;
        }
        Ok(self.get(object))
    }

    /// Locks the object, and ends its value when this section commits.
    ///
    /// Older snapshots go on seeing the value; then it is dropped, whatever handles remain. That
    /// breaks cycles. An object that no cycle passes through only needs to be unlinked.
    ///
    /// # Errors and panics
    ///
    /// As for [`lock`](Self::lock).
    pub fn free<T>(&self, object: &Obj<T>) -> Result<(), Conflict>
    where
        T: Clone + Send + Sync + 'static,
    {
        self.change(object, Intent::Free, T::clone).map(drop)
    }

    /// Makes every change visible at once, to every section that begins after this returns.
    #[inline(always)]
    #[doc(alias = "read_unlock")]
    pub fn commit(mut self) {
        self.outcome = Outcome::Commit;
    }

    /// Discards every change, as dropping the section does.
    pub fn abort(self) {}

    /// Gives the object a value without cloning the old one. It cannot fail once the object is locked.
    pub(crate) fn set<T>(&self, object: &Obj<T>, value: T) -> Result<(), Conflict>
    where
        T: Clone + Send + Sync + 'static,
    {
        self.change(object, Intent::Update, |_| value).map(drop)
    }

    /// Reads the object with no reference that lasts, so that the next lock need not copy it again.
    #[inline(always)]
    pub(crate) fn inspect<T, R>(&self, object: &Obj<T>, look: impl FnOnce(&T) -> R) -> R {
        let locked = self.changeable_copy(object).map(Locked::<T>::of);
        look(locked.as_deref().unwrap_or_else(|| self.get(object)))
    }

    /// Whether a lock would succeed just now.
    pub(crate) fn could_lock<T>(&self, object: &Obj<T>) -> bool {
        match LockWord(object.header().lock.load(Relaxed)).stamp() {
            Ok(stamp) => stamp <= self.snapshot,
            Err(holder) => holder == self.seat.owner,
        }
    }

    /// This section's value for the object, if nothing else refers to it.
    #[inline(always)]
    fn changeable_copy<T>(&self, object: &Obj<T>) -> Option<VersionRef<'_>> {
        let position = self.position_of(object.header())?;
        let writes = self.seat.writes.borrow();
        Some(writes.set[position]).filter(|own| {
            (own.intent, own.access.get()) == (Intent::Update, Access::None)
                && own.sequence() >= writes.first_changeable
        })
    }

    #[inline(always)]
    fn change<T: Clone + Send + Sync + 'static>(
        &self,
        object: &Obj<T>,
        intent: Intent,
        value: impl FnOnce(&T) -> T,
    ) -> Result<VersionRef<'_>, Conflict> {
        match self.position_of(object.header()) {
            None => self.acquire(object, intent, value),
            Some(position) => Ok(self.supersede(position, object, intent, value)),
        }
    }

    #[inline(always)]
    fn acquire<T: Clone + Send + Sync + 'static>(
        &self,
        object: &Obj<T>,
        intent: Intent,
        value: impl FnOnce(&T) -> T,
    ) -> Result<VersionRef<'_>, Conflict> {
        if !self.seat.slot.is_locking() {
            turn::begin_locking(self.seat.slot, Types::of::<T>());
        }
        let lock = &object.header().lock;
        let seen = LockWord(lock.load(Acquire));
        let Some(stamp_before) = seen.stamp().ok().filter(|&stamp| stamp <= self.snapshot) else {
            return Err(self.conflict(seen, Types::of::<T>()));
        };
        let version = self.append(object, intent, value);
        version.stamp.store(stamp_before, Relaxed);
        let set = &mut self.seat.writes.borrow_mut().set;
        let held = LockWord::held(self.seat.owner, set.len());
        // The release shows whose thread the slot is to `conflict`.
        if let Err(found) = lock.compare_exchange(seen.0, held.0, AcqRel, Acquire) {
            return Err(self.conflict(LockWord(found), Types::of::<T>()));
        }
        set.push(version);
        self.seat.slot.counters.locks.add(1);
        Ok(version)
    }

    /// Puts a new version in place of one that references may still show.
    #[inline(never)]
    fn supersede<T: Clone + Send + Sync + 'static>(
        &self,
        position: usize,
        object: &Obj<T>,
        intent: Intent,
        value: impl FnOnce(&T) -> T,
    ) -> VersionRef<'_> {
        let version = self.append(object, intent, value);
        let earlier = mem::replace(&mut self.seat.writes.borrow_mut().set[position], version);
        version.stamp.store(earlier.stamp_before(), Relaxed);
        version.older.store(earlier.as_ptr(), Relaxed);
        version
    }

    /// User code runs before anything has changed, so it may panic or use this section. The version is
    /// published, and so can be reclaimed, only when the section ends.
    #[inline(always)]
    fn append<T: Clone + Send + Sync + 'static>(
        &self,
        object: &Obj<T>,
        intent: Intent,
        value: impl FnOnce(&T) -> T,
    ) -> VersionRef<'static> {
        let (seat, old) = (&*self.seat, self.get(object));
        let version = VersionRef::create(&seat.pool, object, intent, || value(old));
        seat.writes.borrow_mut().tail.push(version);
        seat.ask_for_chores_if(seat.watermarks.count_bytes(version.bytes()));
        seat.ask_for_chores_if(needs_drop::<T>() && seat.watermarks.count_owner());
        version
    }

    /// Notes what the section has lost to.
    #[cold]
    pub(crate) fn conflict(&self, word: LockWord, types: Types) -> Conflict {
        let holder = word.stamp().err().map(|holder| slots().get(holder.slot()));
        assert!(
            !holder.is_some_and(|slot| slot.is_this_threads()),
            "deadlock: another section of this thread has locked the object; use that section"
        );
        self.seat.loss.set(Loss {
            types: types | self.seat.slot.locking(),
            holder: holder.map(|slot| (slot, slot.snapshot.load(Relaxed))),
        });
        Conflict
    }

    /// Runs while the section is still open, and calls no user code.
    #[inline]
    fn release_locks(&self, writes: &mut Writes) {
        let set = &mut writes.set;
        let stamp = match self.outcome {
            Outcome::Commit if !set.is_empty() => Some(self.link_and_stamp(set)),
            _ => None,
        };
        for own in set.drain(..) {
            let stamp = stamp.unwrap_or_else(|| own.stamp_before());
            own.unlock(stamp, stamp);
        }
        set.shrink_to(KEPT_CAPACITY);
        writes.first_changeable = Sequence::default();
        self.seat.slot.log.publish(mem::take(&mut writes.tail));
        background::ensure_running();
    }

    /// Versions are linked as "committing" before the clock is read. A section that is late enough
    /// to see one of them then finds them all.
    #[inline(always)]
    pub(crate) fn link_and_stamp(&self, set: &[VersionRef<'_>]) -> Stamp {
        let changes = set.iter().filter(|own| own.intent != Intent::Keep);
        #[cfg(all(test, not(any(manycore_loom, manycore_shuttle))))]
        if let Some(stamp) = crate::history::stamp_too_early(self.era()) {
            changes.for_each(|own| own.link());
            return stamp;
        }
        changes.for_each(|own| own.link());
        self.era().advance()
    }
}

pub(crate) fn is_open_on_this_thread() -> bool {
    OPEN.with(Cell::get) > 0
}

impl Drop for WriteSection {
    #[inline(always)]
    fn drop(&mut self) {
        let writes = &mut *self.seat.writes.borrow_mut();
        if !writes.tail.is_empty() {
            self.release_locks(writes);
        }
        self.seat.slot.set_locking(Types::NONE);
        let counters = &self.seat.slot.counters;
        match self.outcome {
            Outcome::Abort => counters.aborts.add(1),
            Outcome::Commit => counters.commits.add(1),
        }
        OPEN.with(|open| open.set(open.get() - 1));
    }
}

impl Deref for WriteSection {
    type Target = Section;

    #[inline(always)]
    fn deref(&self) -> &Section {
        &self.section
    }
}

impl<'s, T> Locked<'s, T> {
    /// The version is a private update of an `Obj<T>`, to which nothing else refers.
    #[inline(always)]
    fn of(version: VersionRef<'s>) -> Self {
        version.access.set(Access::Exclusive);
        Self {
            version,
            value: PhantomData,
        }
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the version is a private update of an `Obj<T>`.
        unsafe { &*self.version.value() }
    }
}

impl<T> DerefMut for Locked<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: `Access::Exclusive` keeps the section from making another reference to it.
        unsafe { &mut *self.version.value() }
    }
}

impl<T> Drop for Locked<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.version.access.set(Access::None);
    }
}

impl<T: fmt::Debug> fmt::Debug for Locked<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("another section has locked or changed the object")
    }
}

impl Error for Conflict {}
