//! Sections around closures.

use std::convert::Infallible;

use crate::section::Mode;
use crate::stamp::Owner;
use crate::turn::Losses;
use crate::{Conflict, Section, WriteSection};

/// Why a [`try_write`] closure gave up. `?` makes one from a [`Conflict`].
pub type Abort<E> = sync_core::Abort<Conflict, E>;

/// Runs `body` once, on a snapshot.
#[inline(always)]
pub fn read<R>(body: impl FnOnce(&Section) -> R) -> R {
    body(&Section::begin())
}

/// Runs `body` and commits its changes. After a conflict it waits for the section that it lost to, and
/// runs it again on a new snapshot. A panic discards the changes.
///
/// After four losses it gets a turn, in which other sections wait before they begin to lock objects of the
/// types that it has lost on. So the fifth attempt succeeds, as a rule. If it loses to yet other sections,
/// the third turn holds up all types.
///
/// In case `body` is waiting for one of those sections, a turn lapses when `body` has locked nothing for
/// 50 ms. After a lapse the limit grows, up to 800 ms, and it is at least four times as long as a retry
/// without a turn has taken.
///
/// Pass the section on to helpers. A `body` that commits an object in a section of its own, and
/// then locks it, conflicts with itself for ever.
#[inline(always)]
pub fn write<R>(mut body: impl FnMut(&WriteSection) -> Result<R, Conflict>) -> R {
    let Ok(result) = try_write::<R, Infallible>(|section| Ok(body(section)?));
    result
}

/// As [`write`](write()), for a closure with an error of its own.
///
/// ```
/// use mvrlu::{Abort, Obj};
///
/// let stock = Obj::new(3);
/// let sold = mvrlu::try_write(|s| {
///     let mut stock = s.lock(&stock)?;
///     *stock -= 5;
///     if *stock < 0 { Err(Abort::Error("sold out")) } else { Ok(()) }
/// });
/// assert_eq!(sold, Err("sold out"));
/// assert_eq!(mvrlu::read(|s| *s.get(&stock)), 3);
/// ```
///
/// # Errors
///
/// The closure's own. Its changes are discarded.
#[inline(always)]
pub fn try_write<R, E>(body: impl FnMut(&WriteSection) -> Result<R, Abort<E>>) -> Result<R, E> {
    until_committed(Mode::Write, body)
}

/// As [`write`](write()), in a [`SerializableSection`](crate::SerializableSection): it is also run again
/// if an object that it has only read has changed.
///
/// ```
/// use mvrlu::collections::TreeMap;
///
/// // However many threads try, the room is not booked twice for one hour.
/// let bookings = TreeMap::new();
/// let book = |minute: u32| {
///     mvrlu::write_serializable(|s| {
///         let is_free = bookings.range(s, minute - 59..minute + 60).next().is_none();
///         Ok(is_free && bookings.try_insert(s, minute, ())?)
///     })
/// };
/// assert_eq!([book(600), book(630), book(660)], [true, false, true]);
/// ```
#[inline]
pub fn write_serializable<R>(mut body: impl FnMut(&WriteSection) -> Result<R, Conflict>) -> R {
    let Ok(result) = try_write_serializable::<R, Infallible>(|section| Ok(body(section)?));
    result
}

/// As [`write_serializable`], for a closure with an error of its own.
///
/// # Errors
///
/// The closure's own. Its changes are discarded.
#[inline]
pub fn try_write_serializable<R, E>(
    body: impl FnMut(&WriteSection) -> Result<R, Abort<E>>,
) -> Result<R, E> {
    until_committed(Mode::Serializable, body)
}

#[inline(always)]
fn until_committed<R, E>(
    mode: fn(Owner) -> Mode,
    mut body: impl FnMut(&WriteSection) -> Result<R, Abort<E>>,
) -> Result<R, E> {
    let mut losses = Losses::default();
    loop {
        let mut section = WriteSection::begin_as(mode);
        let discarded = match body(&section) {
            Ok(result) if matches!(section.mode, Mode::Write(_)) => {
                section.commit();
                return Ok(result);
            }
            Ok(result) if section.commit_if_valid().is_ok() => return Ok(result),
            Ok(stale) => Some(stale),
            Err(Abort::Error(error)) => return Err(error),
            Err(Abort::Conflict(_)) => None,
        };
        let loss = section.seat.loss.take();
        drop((section, discarded));
        losses.prepare_a_retry(loss);
    }
}
