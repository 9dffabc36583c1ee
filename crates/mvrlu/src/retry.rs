//! Sections around closures.

use std::convert::Infallible;

use sync_core::Backoff;

use crate::{Conflict, Section, WriteSection};

/// Why a [`try_write`] closure gave up. `?` makes one from a [`Conflict`].
pub type Abort<E> = sync_core::Abort<Conflict, E>;

/// Runs `body` once, on a snapshot.
#[inline(always)]
pub fn read<R>(body: impl FnOnce(&Section) -> R) -> R {
    body(&Section::begin())
}

/// Runs `body` and commits its changes. After a conflict it backs off and runs it again, on a new
/// snapshot. A panic discards the changes.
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
pub fn try_write<R, E>(mut body: impl FnMut(&WriteSection) -> Result<R, Abort<E>>) -> Result<R, E> {
    let mut backoff = Backoff::new();
    loop {
        let section = WriteSection::begin();
        match body(&section) {
            Ok(result) => {
                section.commit();
                return Ok(result);
            }
            Err(Abort::Error(error)) => return Err(error),
            Err(Abort::Conflict(_)) => section.abort(),
        }
        backoff.wait();
    }
}
