//! Write sections: locking, commit and abort.

use std::cell::Cell;
use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use sync_core::shim::atomic::Ordering::{AcqRel, Acquire};

use crate::slot::{Writes, slots};
use crate::stamp::{LockWord, Stamp};
use crate::version::{Access, Change, Intent, VersionRef};
use crate::{Obj, Section, background};

/// A write set keeps room for this many objects between sections.
const KEPT_CAPACITY: usize = 1_024;

sync_core::thread_static! {
    static OPEN: Cell<usize> = Cell::new(0);
}

/// A [`Section`] that can change objects. Its changes become visible together when it commits, and
/// are discarded if it is dropped.
///
/// Locks never wait: they give a [`Conflict`], after which the section should be dropped and begun
/// again. [`write`](crate::write()) does that. If the section is leaked, its objects stay locked.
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
    outcome: Outcome,
}

#[derive(Clone, Copy, Debug)]
enum Outcome {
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
        let mut section = Section::begin();
        section.owner = Some(section.seat.owner);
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
        let copy = |value: &T| Change::Update(value.clone());
        let version = match self.position_of(object.header()) {
            None => self.acquire(object, copy)?,
            Some(position) => match self.own_version(position) {
                own if own.intent == Intent::Update && own.access.get() == Access::None => own,
                _ => self.supersede(position, object, copy),
            },
        };
        version.access.set(Access::Exclusive);
        Ok(Locked {
            version,
            value: PhantomData,
        })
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
            self.acquire(object, |_| Change::Keep)?;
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
        match self.position_of(object.header()) {
            None => self.acquire(object, |_| Change::Free)?,
            Some(position) => self.supersede(position, object, |_| Change::Free),
        };
        Ok(())
    }

    /// Makes every change visible at once, to every section that begins after this returns.
    #[inline(always)]
    #[doc(alias = "read_unlock")]
    pub fn commit(mut self) {
        self.outcome = Outcome::Commit;
    }

    /// Discards every change, as dropping the section does.
    pub fn abort(self) {}

    #[inline(always)]
    fn acquire<T: Clone + Send + Sync + 'static>(
        &self,
        object: &Obj<T>,
        change: impl FnOnce(&T) -> Change<T>,
    ) -> Result<VersionRef<'_>, Conflict> {
        let lock = &object.header().lock;
        let seen = LockWord(lock.load(Acquire));
        let Some(stamp_before) = seen.stamp().ok().filter(|&stamp| stamp <= self.snapshot) else {
            return Err(conflict(seen));
        };
        // User code runs before anything has changed, so it may panic or use this section.
        let change = change(self.get(object));
        let held = LockWord::held(self.seat.owner, self.seat.writes.borrow().set.len());
        // The release shows whose thread the slot is to `conflict`.
        if let Err(found) = lock.compare_exchange(seen.0, held.0, AcqRel, Acquire) {
            return Err(conflict(LockWord(found)));
        }
        let writes = &mut *self.seat.writes.borrow_mut();
        let version = self.append(writes, object, stamp_before, change);
        writes.set.push(version);
        Ok(version)
    }

    /// Puts a new version in place of one that references may still show.
    #[cold]
    fn supersede<T: Clone + Send + Sync + 'static>(
        &self,
        position: usize,
        object: &Obj<T>,
        change: impl FnOnce(&T) -> Change<T>,
    ) -> VersionRef<'_> {
        let change = change(self.get(object));
        let writes = &mut *self.seat.writes.borrow_mut();
        let stamp_before = writes.set[position].stamp_before();
        writes.set[position] = self.append(writes, object, stamp_before, change);
        writes.set[position]
    }

    #[inline(always)]
    fn append<T: Clone + Send + Sync + 'static>(
        &self,
        writes: &mut Writes,
        object: &Obj<T>,
        stamp_before: Stamp,
        change: Change<T>,
    ) -> VersionRef<'static> {
        self.seat.count_bytes(change.bytes());
        let place = writes.tail.reserve(&self.seat.slot.log, change.bytes());
        // SAFETY: the space is fresh. It is published, and so can be reclaimed, only when the
        // section ends, which empties the write set and ends every borrow of the section.
        unsafe { VersionRef::create(place, object, stamp_before, change) }
    }

    fn own_version(&self, position: usize) -> VersionRef<'_> {
        self.seat.writes.borrow().set[position]
    }

    /// Runs while the section is still open, and calls no user code.
    fn release_locks(&self, Writes { tail, set }: &mut Writes) {
        match self.outcome {
            Outcome::Abort => set.iter().for_each(|own| own.unlock_at(own.stamp_before())),
            Outcome::Commit => {
                let stamp = self.link_and_stamp(set);
                set.iter().for_each(|own| own.unlock_at(stamp));
            }
        }
        set.clear();
        set.shrink_to(KEPT_CAPACITY);
        tail.publish();
        background::ensure_running();
    }

    /// Versions are linked as "committing" before the clock is read. A section that is late enough
    /// to see one of them then finds them all.
    #[inline(always)]
    fn link_and_stamp(&self, set: &[VersionRef<'_>]) -> Stamp {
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

#[cold]
fn conflict(word: LockWord) -> Conflict {
    if let Err(holder) = word.stamp() {
        assert!(
            !slots().get(holder.slot()).is_this_threads(),
            "deadlock: another section of this thread has locked the object; use that section"
        );
    }
    Conflict
}

pub(crate) fn is_open_on_this_thread() -> bool {
    OPEN.with(Cell::get) > 0
}

impl Drop for WriteSection {
    #[inline(always)]
    fn drop(&mut self) {
        let writes = &mut *self.seat.writes.borrow_mut();
        if !writes.set.is_empty() {
            self.release_locks(writes);
        }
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
