//! Sleeping on a word that has no room for a waiter's mark.
//!
//! Keys are spread over a fixed table of dormitories. A sleeper enters its key there and sets the
//! dormitory's flag. After its store, a waker reads that flag, and does no more unless it is set.
//!
//! The waker has no fence, so it can miss a flag that is being set while the sleeper misses its
//! store. The sleeper closes that gap with an asymmetric barrier and another look. The barrier
//! interrupts other CPUs, so a short nap comes first, and most sleeps end within that. Where the
//! system has no barrier, the sleeper looks again after the nap, and then once a second.

use std::time::{Duration, Instant};

use super::barrier::Flag;
use super::spin::Spin;
use crate::CachePadded;
use crate::shim::atomic::Ordering::SeqCst;
use crate::shim::{self, Condvar, Mutex};

/// Addresses differ between a checker's runs, and the runs must not.
pub(super) const DORMITORIES: usize = if shim::MODEL { 1 } else { 256 };
const LISTED_KEYS: usize = if shim::MODEL { 1 } else { 4 };
const NAP: Duration = Duration::from_micros(500);
const WITHOUT_A_BARRIER: Duration = Duration::from_secs(1);

/// Names what is waited for. Two things that share a key only cause needless wake-ups, unless their
/// waiters stand [in line](super::in_line).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(usize);

/// Calls [`wake`] when it is dropped.
#[derive(Debug)]
pub struct WakeOnDrop(pub Key);

/// Paces one wait.
#[derive(Debug)]
pub struct Wait {
    spin: Spin,
    rounds: u32,
}

struct Table {
    /// Packed, because every waker reads one and they seldom change.
    flags: CachePadded<[Flag; DORMITORIES]>,
    dormitories: [Dormitory; DORMITORIES],
}

#[repr(align(64))]
struct Dormitory {
    roll: Mutex<Roll>,
    alarm: Condvar,
}

/// Who sleeps in a dormitory. An alarm wakes them all, and empties it.
struct Roll {
    /// Keys with their numbers of sleepers.
    listed: [(Key, u32); LISTED_KEYS],
    /// Sleepers whose keys found no room, and who are woken for every key.
    unlisted: u32,
    alarms: u64,
}

/// A sleeper's entry in a roll.
struct Bed {
    dormitory: &'static Dormitory,
    flag: &'static Flag,
    place: Option<usize>,
    alarms: u64,
}

#[cfg(not(any(manycore_loom, manycore_shuttle)))]
crate::global! {
    fn table() -> Table = Table {
        flags: CachePadded::new([const { Flag::new() }; DORMITORIES]),
        dormitories: [const { Dormitory::new() }; DORMITORIES],
    };
}

#[cfg(any(manycore_loom, manycore_shuttle))]
crate::global! {
    fn table() -> Table = Table {
        flags: CachePadded::new([Flag::new()]),
        dormitories: [Dormitory::new()],
    };
}

impl Key {
    /// The address of `thing`. It is never followed, so `thing` may be gone before a [`wake`].
    #[inline(always)]
    pub fn of<T>(thing: *const T) -> Self {
        Self(thing.addr())
    }

    /// For a thing that has a number and no address.
    #[inline(always)]
    pub const fn numbered(number: u64) -> Self {
        Self(number as usize)
    }

    #[inline(always)]
    pub(super) fn dormitory(self) -> usize {
        const GOLDEN_RATIO: u32 = 0x9e37_79b1;
        let hash = u64::from((self.0 as u32).wrapping_mul(GOLDEN_RATIO));
        (hash >> (u32::BITS - DORMITORIES.ilog2())) as usize
    }
}

/// Wakes all who sleep on `key`. It follows every store that can end their wait.
///
/// With no sleeper it is one load of a line that nobody is writing.
#[inline(always)]
pub fn wake(key: Key) {
    if shim::sleeps() && table().flags[key.dormitory()].is_set_after_my_stores() {
        // A checker reports its findings by unwinding.
        if shim::MODEL {
            sound_alarm(key);
        } else {
            sound_alarm_without_unwinding(key.0);
        }
    }
}

impl Drop for WakeOnDrop {
    #[inline]
    fn drop(&mut self) {
        wake(self.0);
    }
}

/// A call that can unwind would add clean-up code to every guard's destructor, which the compiler
/// then no longer inlines.
#[cold]
#[inline(never)]
extern "C" fn sound_alarm_without_unwinding(key: usize) {
    sound_alarm(Key(key));
}

fn sound_alarm(key: Key) {
    let dormitory = &table().dormitories[key.dormitory()];
    let mut roll = shim::lock(&dormitory.roll);
    if roll.unlisted > 0 || roll.place_of(key).is_some() {
        *roll = Roll::after(roll.alarms + 1);
        table().flags[key.dormitory()].set(false);
        drop(roll);
        dormitory.alarm.notify_all();
    }
}

/// Repeats an attempt that has failed until it succeeds. Whoever makes it fail wakes `key` afterwards.
#[cold]
pub fn until<R>(key: Key, mut attempt: impl FnMut() -> Option<R>) -> R {
    let (mut wait, mut result) = (Wait::new(), None);
    loop {
        wait.pause(key, &mut || {
            result = attempt();
            result.is_none()
        });
        if let Some(result) = result.take().or_else(&mut attempt) {
            return result;
        }
    }
}

/// Waits while `is_blocked`, and gives up after one sleep of at most `limit`.
#[cold]
pub fn briefly(limit: Duration, key: Key, is_blocked: &mut dyn FnMut() -> bool) {
    // A checker has no time, so the sleep would not end.
    if shim::MODEL {
        return shim::give_way(0);
    }
    let mut spin = Spin::new();
    while is_blocked() {
        if !spin.pause() {
            return sleep(key, Instant::now().checked_add(limit), is_blocked);
        }
    }
}

impl Wait {
    /// Starts a wait.
    #[inline]
    pub const fn new() -> Self {
        Self {
            spin: Spin::new(),
            rounds: 0,
        }
    }

    /// Whether it has stopped spinning, so that the next pause is a sleep.
    pub fn would_sleep(&self) -> bool {
        self.spin.is_over()
    }

    /// Spins a little, or sleeps on `key` if `is_blocked`. It may return early, so callers loop.
    /// `is_blocked` is not called again once it has returned `false`.
    pub fn pause(&mut self, key: Key, is_blocked: &mut dyn FnMut() -> bool) {
        self.pause_at_most(Duration::MAX, key, is_blocked);
    }

    /// As [`pause`](Self::pause), for a wait that the passing of time can end too.
    pub fn pause_at_most(
        &mut self,
        limit: Duration,
        key: Key,
        is_blocked: &mut dyn FnMut() -> bool,
    ) {
        if !shim::sleeps() {
            shim::give_way(self.rounds);
            self.rounds += 1;
            self.spin.pause();
        } else if self.spin.is_over() {
            sleep(key, Instant::now().checked_add(limit), is_blocked);
        } else {
            self.spin.pause();
        }
    }
}

impl Default for Wait {
    fn default() -> Self {
        Self::new()
    }
}

fn sleep(key: Key, deadline: Option<Instant>, is_blocked: &mut dyn FnMut() -> bool) {
    let bed = Bed::take(key);
    let within = |time| deadline.into_iter().chain([Instant::now() + time]).min();
    if !shim::MODEL {
        // SeqCst: makes a missed wake-up rare, though only the barrier below rules it out.
        shim::atomic::fence(SeqCst);
        if !is_blocked()
            || bed.sleep_until(within(NAP))
            || deadline.is_some_and(|it| Instant::now() >= it)
        {
            return;
        }
    }
    let deadline = match bed.flag.heavy() {
        true => deadline,
        false => within(WITHOUT_A_BARRIER),
    };
    if is_blocked() {
        bed.sleep_until(deadline);
    }
}

impl Dormitory {
    crate::const_fn! {
        fn new() -> Self {
            Self { roll: Mutex::new(Roll::after(0)), alarm: Condvar::new() }
        }
    }
}

impl Roll {
    const fn after(alarms: u64) -> Self {
        Self {
            listed: [(Key(0), 0); LISTED_KEYS],
            unlisted: 0,
            alarms,
        }
    }

    fn place_of(&self, key: Key) -> Option<usize> {
        let is_its = |&(listed, sleepers): &(Key, u32)| listed == key && sleepers > 0;
        self.listed.iter().position(is_its)
    }

    fn sleepers(&mut self, place: Option<usize>) -> &mut u32 {
        match place {
            Some(place) => &mut self.listed[place].1,
            None => &mut self.unlisted,
        }
    }
}

impl Bed {
    fn take(key: Key) -> Self {
        let (table, index) = (table(), key.dormitory());
        let (dormitory, flag) = (&table.dormitories[index], &table.flags[index]);
        let mut roll = shim::lock(&dormitory.roll);
        let vacant = roll.listed.iter().position(|&(_, sleepers)| sleepers == 0);
        let place = roll.place_of(key).or(vacant);
        if let Some(place) = place {
            roll.listed[place].0 = key;
        }
        *roll.sleepers(place) += 1;
        flag.set(true);
        Self {
            dormitory,
            flag,
            place,
            alarms: roll.alarms,
        }
    }

    /// Returns whether the alarm has gone since the bed was taken.
    fn sleep_until(&self, deadline: Option<Instant>) -> bool {
        let mut roll = shim::lock(&self.dormitory.roll);
        while roll.alarms == self.alarms {
            match shim::sleep_on(&self.dormitory.alarm, roll, deadline) {
                Some(relocked) => roll = relocked,
                None => return false,
            }
        }
        true
    }
}

impl Drop for Bed {
    fn drop(&mut self) {
        let mut roll = shim::lock(&self.dormitory.roll);
        if roll.alarms == self.alarms {
            *roll.sleepers(self.place) -= 1;
            let is_occupied = roll.unlisted > 0 || roll.listed.iter().any(|entry| entry.1 > 0);
            self.flag.set(is_occupied);
        }
    }
}
