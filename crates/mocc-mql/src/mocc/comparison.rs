//! The protocols that the paper compares MOCC with, on the same storage. They are for measurement.
//!
//! All are serializable, since all validate at commit. They differ in which locks they take before. Only MOCC
//! gives a transaction that keeps losing priority; under the others it backs off, and may starve.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use sync_core::CachePadded;
use sync_core::shim::{self, Mutex, MutexGuard};

use super::database::DEFAULT_THRESHOLD;
use super::footprint::Footprint;
use super::lock_list::Wish;
use super::locking::Intent;
use super::{Conflict, Database, Transaction};
use crate::index::Target;
use crate::mql::{Mode, RawRequest};
use crate::row::Row;
use crate::row::temperature::UNREACHABLE;

const BUCKETS: usize = 1_021;

/// A way to keep transactions apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// What [`Database::new`] uses.
    Mocc,
    /// No lock before commit.
    Occ,
    /// Tries to lock every record, goes on without those that it cannot get, and aborts at commit
    /// rather than wait.
    Pcc,
    /// Optimistic at first; after an abort, it locks every record.
    Thomasian,
    /// Locks every record. An older transaction waits for a younger one, and a younger one aborts.
    WaitDie,
    /// Locks every record, and aborts rather than wait.
    NoWait,
}

/// Lower is older. A transaction keeps it over its retries.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Seniority(u64);

/// Who holds or awaits each lock, which the lock itself does not know.
pub(super) struct WaitDie {
    enrolled: CachePadded<AtomicU64>,
    buckets: Box<[CachePadded<Mutex<Vec<Claim>>>]>,
}

struct Claim {
    record: usize,
    seniority: Seniority,
    mode: Mode,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Self] = &[
        Self::Mocc,
        Self::Occ,
        Self::Pcc,
        Self::Thomasian,
        Self::WaitDie,
        Self::NoWait,
    ];

    /// An empty database that uses this protocol.
    pub fn database(self) -> Database {
        let mut database = Database::with_threshold(match self {
            Self::Mocc => DEFAULT_THRESHOLD,
            Self::Occ | Self::Thomasian => UNREACHABLE,
            Self::Pcc | Self::WaitDie | Self::NoWait => 0,
        });
        database.protocol = self;
        database.wait_die = (self == Self::WaitDie).then(|| WaitDie {
            enrolled: CachePadded::default(),
            buckets: (0..BUCKETS).map(|_| CachePadded::default()).collect(),
        });
        database
    }

    /// `None` if it waits, in canonical order.
    #[inline]
    pub(super) fn patience_at_commit(self) -> Option<Duration> {
        matches!(self, Self::Pcc | Self::WaitDie | Self::NoWait).then_some(Duration::ZERO)
    }
}

impl Transaction<'_> {
    pub(super) fn lock_pessimistically(
        &self,
        footprint: &mut Footprint,
        target: Target<'static>,
        intent: Intent,
    ) -> Result<(), Conflict> {
        let (wish, locks) = (
            Wish {
                target,
                mode: intent.mode(),
            },
            &mut footprint.locks,
        );
        if locks.mode_of(target.row) >= Some(wish.mode) {
            return Ok(());
        }
        let is_locked = match self.database.wait_die.as_ref().zip(self.seniority) {
            Some((registry, seniority)) => {
                locks.release(target.row);
                let request = registry.request(wish, seniority);
                request
                    .map(|request| locks.insert(target, request.wait(), false))
                    .is_some()
            }
            None => locks.try_one(wish, Duration::ZERO),
        };
        if is_locked {
            footprint.count(wish);
        } else if self.database.protocol != Protocol::Pcc {
            return Err(footprint.fail(Conflict::Lock));
        }
        Ok(())
    }
}

impl WaitDie {
    pub(super) fn enrol(&self) -> Seniority {
        // Relaxed: only uniqueness and rough order matter.
        Seniority(self.enrolled.fetch_add(1, Relaxed))
    }

    /// Joins the lock's queue, unless that would mean waiting for an older transaction.
    fn request(
        &self,
        Wish { target, mode }: Wish,
        seniority: Seniority,
    ) -> Option<RawRequest<'static>> {
        let (mut claims, record) = (self.claims_but(target.row, seniority), target.row.address());
        let is_older_rival = |claim: &Claim| {
            claim.record == record
                && claim.seniority < seniority
                && claim.mode.max(mode) == Mode::Write
        };
        (!claims.iter().any(is_older_rival)).then(|| {
            claims.push(Claim {
                record,
                seniority,
                mode,
            });
            target.row.record().lock.request(mode)
        })
    }

    /// Every claim is to a record that is locked, or was read before commit gave its lock up.
    pub(super) fn withdraw(&self, seniority: Seniority, footprint: &Footprint) {
        let held = footprint.locks.iter().map(|held| held.target);
        let read = footprint.reads.iter().map(|read| read.target);
        let unlocked = read.filter(|target| footprint.locks.mode_of(target.row).is_none());
        held.chain(unlocked)
            .for_each(|target| drop(self.claims_but(target.row, seniority)));
    }

    /// The bucket of `row`, without this transaction's claim to it.
    fn claims_but(&self, row: Row<'_>, seniority: Seniority) -> MutexGuard<'_, Vec<Claim>> {
        let mut claims = shim::lock(&self.buckets[row.address() % BUCKETS]);
        claims.retain(|claim| (claim.record, claim.seniority) != (row.address(), seniority));
        claims
    }
}
