//! Several cells as one: locked without deadlock, read as one snapshot.

use std::ptr;

use bytemuck::NoUninit;

use super::owned_lock::{OwnedLock, Ownership};
use super::{CellGuard, VersionCell};
use crate::lock::{order_snapshots, turns};
use crate::turn::{Contest, Subjects};

/// Reads several cells as they all were at one moment, without locking them.
///
/// It sees all or none of what a [`write_all`] stored. It starts over whenever one of the cells is
/// written meanwhile. If that keeps happening, their writers wait until it has had its turn.
///
/// # Panics
///
/// If this thread holds the guard of one of the cells.
pub fn read_all<G: CellGroup>(cells: G) -> G::Values {
    cells
        .try_snapshot()
        .unwrap_or_else(|| read_contended(&cells))
}

#[cold]
fn read_contended<G: CellGroup>(cells: &G) -> G::Values {
    cells.for_each_lock(&mut OwnedLock::refuse_to_wait_for_self);
    let mut subjects = Subjects::new();
    cells.for_each_lock(&mut |lock| subjects.push(lock.versions().subject()));
    let mut contest = Contest::new(turns());
    loop {
        contest.lost(subjects.iter().copied());
        cells.for_each_lock(&mut |lock| _ = lock.versions().read_wait());
        if let Some(values) = cells.try_snapshot() {
            return values;
        }
    }
}

/// Locks several cells, and returns their guards in the order given.
///
/// Cells are taken in address order, so calls cannot deadlock with each other, provided that the
/// caller holds no other cell. Each guard stores its own cell as it drops, so a panic after one has
/// been dropped discards only the others.
///
/// ```
/// use versionlock::{VersionCell, read_all, write_all};
///
/// let (from, to) = (VersionCell::new(100), VersionCell::new(0));
/// {
///     let (mut from, mut to) = write_all((&from, &to));
///     *from -= 10;
///     *to += 10;
/// }
/// assert_eq!(read_all((&from, &to)), (90, 10));
/// ```
///
/// # Panics
///
/// If a cell is named twice, or this thread already holds one of them. The others are unlocked.
pub fn write_all<G: CellGroup>(cells: G) -> G::Guards {
    // Up front: the wait for an earlier cell could be for a thread that is waiting for us.
    cells.for_each_lock(&mut OwnedLock::refuse_to_wait_for_self);
    // Up front too: a reader whose turn it is could be waiting for a cell that we had taken.
    cells.for_each_lock(&mut |lock| lock.versions().give_way());
    cells.lock()
}

/// What [`read_all`] and [`write_all`] take: a tuple of up to eight references to cells of any
/// types, an array or slice of references, or a slice of cells.
pub trait CellGroup: sealed::Sealed {
    /// The values, as a tuple, an array or a `Vec`.
    type Values;
    /// The guards, in the same shape.
    type Guards;

    #[doc(hidden)]
    fn try_snapshot(&self) -> Option<Self::Values>;
    #[doc(hidden)]
    fn for_each_lock(&self, visit: &mut dyn FnMut(&OwnedLock));
    #[doc(hidden)]
    fn lock(self) -> Self::Guards;
}

mod sealed {
    pub trait Sealed {}
}

struct Request<'a> {
    position: usize,
    lock: &'a OwnedLock,
    granted: Option<Ownership<'a>>,
}

impl<'a> Request<'a> {
    fn new<T>(position: usize, cell: &'a VersionCell<T>) -> Self {
        Self {
            position,
            lock: &cell.lock,
            granted: None,
        }
    }

    fn grant_all(requests: &mut [Self]) {
        requests.sort_unstable_by_key(|request| ptr::from_ref(request.lock));
        for request in &mut *requests {
            request.granted = Some(request.lock.acquire_out_of_turn());
        }
        requests.sort_unstable_by_key(|request| request.position);
    }

    fn guard<T: NoUninit>(&mut self, cell: &'a VersionCell<T>) -> CellGuard<'a, T> {
        cell.guard(self.granted.take().expect("every request was granted"))
    }
}

macro_rules! tuple_group {
    ($($T:ident $index:tt),+) => {
        impl<$($T),+> sealed::Sealed for ($(&VersionCell<$T>,)+) {}

        impl<'a, $($T: NoUninit),+> CellGroup for ($(&'a VersionCell<$T>,)+) {
            type Values = ($($T,)+);
            type Guards = ($(CellGuard<'a, $T>,)+);

            fn try_snapshot(&self) -> Option<Self::Values> {
                let reads = ($(self.$index.try_read_versioned()?,)+);
                order_snapshots();
                ($(self.$index.is_at(reads.$index.1))&&+).then_some(($(reads.$index.0,)+))
            }

            fn for_each_lock(&self, visit: &mut dyn FnMut(&OwnedLock)) {
                $(visit(&self.$index.lock);)+
            }

            fn lock(self) -> Self::Guards {
                let mut requests = [$(Request::new($index, self.$index)),+];
                Request::grant_all(&mut requests);
                ($(requests[$index].guard(self.$index),)+)
            }
        }
    };
}

tuple_group!(A 0, B 1);
tuple_group!(A 0, B 1, C 2);
tuple_group!(A 0, B 1, C 2, D 3);
tuple_group!(A 0, B 1, C 2, D 3, E 4);
tuple_group!(A 0, B 1, C 2, D 3, E 4, F 5);
tuple_group!(A 0, B 1, C 2, D 3, E 4, F 5, G 6);
tuple_group!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7);

impl<T, const N: usize> sealed::Sealed for [&VersionCell<T>; N] {}

impl<'a, T: NoUninit, const N: usize> CellGroup for [&'a VersionCell<T>; N] {
    type Values = [T; N];
    type Guards = [CellGuard<'a, T>; N];

    fn try_snapshot(&self) -> Option<[T; N]> {
        let reads = self.map(VersionCell::try_read_versioned);
        order_snapshots();
        let is_current = |index: usize| reads[index].is_some_and(|read| self[index].is_at(read.1));
        (0..N)
            .all(is_current)
            .then(|| reads.map(|read| read.expect("it is current").0))
    }

    fn for_each_lock(&self, visit: &mut dyn FnMut(&OwnedLock)) {
        self.iter().for_each(|cell| visit(&cell.lock));
    }

    fn lock(self) -> Self::Guards {
        let mut requests: [_; N] = std::array::from_fn(|index| Request::new(index, self[index]));
        Request::grant_all(&mut requests);
        std::array::from_fn(|index| requests[index].guard(self[index]))
    }
}

impl<T> sealed::Sealed for &[&VersionCell<T>] {}

impl<'a, T: NoUninit> CellGroup for &[&'a VersionCell<T>] {
    type Values = Vec<T>;
    type Guards = Vec<CellGuard<'a, T>>;

    fn try_snapshot(&self) -> Option<Vec<T>> {
        try_snapshot_each(self.iter().copied())
    }

    fn for_each_lock(&self, visit: &mut dyn FnMut(&OwnedLock)) {
        self.iter().for_each(|cell| visit(&cell.lock));
    }

    fn lock(self) -> Self::Guards {
        let request = |(index, &cell)| Request::new(index, cell);
        let mut requests: Vec<_> = self.iter().enumerate().map(request).collect();
        Request::grant_all(&mut requests);
        let granted = requests.iter_mut().zip(self);
        granted.map(|(request, cell)| request.guard(cell)).collect()
    }
}

impl<T> sealed::Sealed for &[VersionCell<T>] {}

impl<'a, T: NoUninit> CellGroup for &'a [VersionCell<T>] {
    type Values = Vec<T>;
    type Guards = Vec<CellGuard<'a, T>>;

    fn try_snapshot(&self) -> Option<Vec<T>> {
        try_snapshot_each(self.iter())
    }

    fn for_each_lock(&self, visit: &mut dyn FnMut(&OwnedLock)) {
        self.iter().for_each(|cell| visit(&cell.lock));
    }

    fn lock(self) -> Self::Guards {
        // A slice is already in address order.
        let write = |cell: &'a VersionCell<T>| cell.guard(cell.lock.acquire_out_of_turn());
        self.iter().map(write).collect()
    }
}

fn try_snapshot_each<'a, T: NoUninit>(
    cells: impl Iterator<Item = &'a VersionCell<T>> + Clone,
) -> Option<Vec<T>> {
    let (values, versions): (Vec<_>, Vec<_>) = cells
        .clone()
        .map(VersionCell::try_read_versioned)
        .collect::<Option<_>>()?;
    order_snapshots();
    let is_current = cells.zip(versions).all(|(cell, at)| cell.is_at(at));
    is_current.then_some(values)
}
